"""The `comparison` of first order with Monte Carlo, which the `linearised` model sharpens."""
