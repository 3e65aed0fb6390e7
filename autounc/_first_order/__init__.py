"""The methods that linearise the model, each beside its result.

Start at `linear` and `result`. `diagnostics` notices where first order misleads, from `probes` and
`whole_draws`. `sparse`, `pooled` and `blockwise` serve Jacobians too large to keep. The other
methods build on these, and `contributions` splits a result into the rows of a budget.
"""
