"""Propagation of distributions. Start at `method` and `result`.

`sampling` draws the causes, and `schedule` says which draws a trial gets. `trials` runs the model
on them, in batches that `workers` spread and `run` merges by their `summaries`; `traced` does the
same inside `jit`. `resampling` feeds a next stage. `sobol` and `validation` build on all this;
the latter has the `linearised` model as a `control_variate`.
"""
