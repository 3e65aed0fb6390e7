"""Units in a model. Start at `flow`, which follows them through a trace, and `slips`, which judges.

`with_units` is the public face of `conversion`. That falls back on `dimensions` where the trace
does not tell, and asks `ambiguities` what could be meant in two ways.
"""
