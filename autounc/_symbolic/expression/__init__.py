"""Expressions that keep the author's order.

Read `nodes`, and then `algebra`, `conditions` and `functions`, which build them. `derivatives`
and `evaluation` work on them. `model` holds a whole model's formulas, which `mapping`, `to_sympy`
and `as_data` hand out.
"""
