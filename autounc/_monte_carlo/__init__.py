"""Propagation of distributions. Start at `method` and `result`.

`drawing/` gives each trial its draws, and `trials` runs the model on them, in batches that
`workers` spread and `run` merges by their `summaries`. `checks` warns, and `resampling` feeds a
next stage. `sobol` and `validation/` build on all this.
"""
