"""From raw data to inputs: fits, weighted means, analysis of variance, and conformity.

`weighted_mean` is the fit of a constant, and uses `fitting/`. `anova` and `conformity` stand alone.
"""
