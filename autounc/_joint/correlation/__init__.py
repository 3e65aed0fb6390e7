"""From `statements` of correlation to `blocks`, and the `copula` that draws them."""
