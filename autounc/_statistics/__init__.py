"""From raw data to inputs: fits, weighted means, analysis of variance, and conformity.

Start at `fit`. It gathers the data in `points` and traces the user's function in `curve`.
`estimation` finds the parameters with their sources, for `weighted_mean` too: `adjustment` takes
turns between the weights (`replicates`, `widths`, `weighting`) and `least_squares`, and `misfit`
says what is doubtful. `prediction` uses a finished fit. `anova` and `conformity` stand alone.
"""
