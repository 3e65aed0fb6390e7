"""From raw data to inputs: fits, weighted means, analysis of variance, and conformity.

Start at `fit`. It gathers the data in `points` and the priors and bounds in `constraints`, and
traces the user's function in `curve`. `estimation` finds the parameters with their sources, for
`weighted_mean` too: `adjustment` takes turns between the weights (`replicates`, `widths`,
`weighting`) and `least_squares`, and `misfit` says what is doubtful. A finished fit is a
`fit_record` behind a `fit_result`, which `prediction` and `inversion` use. `anova` and `conformity`
stand alone.
"""
