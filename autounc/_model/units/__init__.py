"""Units in a model. Start at `flow`, which follows them through a trace; `slips` finds mistakes.

`with_units` is the public function for `conversion`. That falls back on `dimensions` where the
trace does not tell, and leaves temperatures and turns to `ambiguities`.
"""
