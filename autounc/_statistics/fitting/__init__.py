"""Least-squares fits. Start at `fit`.

It gathers the data in `points` and the priors and bounds in `constraints`, and traces the user's
function in `curve`. `estimation` finds the parameters with their sources: `adjustment` alternates
between the weights (`replicates`, `widths`) and `least_squares`, and `misfit` says
what is doubtful. A finished fit is a `record` behind a `result`, which `prediction` uses.
"""
