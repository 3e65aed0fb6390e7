"""From `statements` of correlation to `blocks`, which are `operators`; and the `copula`."""
