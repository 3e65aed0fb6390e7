"""The user's function. A method enters by `tracing.trace_model`, or by `black_box.BlackBox`.

`binding` calls the function and explains its failures, and `outputs` records the structure of
what it returns. `fingerprint` says when compiled code can be used again. `derivatives` and
`batching` hold what kernels share. `implicit` makes a model from an equation, which `roots` solves
from the `starting_points`. `sparse_jacobian`, by `colouring`, and `pools` serve large Jacobians.

For units, start at `with_units` and then `conversion`, which asks `dimensions` how the outputs
scale, and `temperatures` and `si_doubts` what could be meant in two ways. `unit_flow` follows units
through a trace, from which `unit_slips` warns a plain model. `traced_units` applies them all.
"""
