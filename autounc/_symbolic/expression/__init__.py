"""Expressions that keep the author's order.

Read `nodes`, and then `algebra`, `conditions` and `functions`, which build them. `derivatives`,
`rewriting` and `evaluation` work on them, and `chain_rule` finds the `short_forms` that are
printed. `model` holds a whole model's formulas, which `mapping`, `to_sympy` and `as_data` hand out.
"""
