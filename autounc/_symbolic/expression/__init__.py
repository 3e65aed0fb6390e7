"""Expressions that keep the author's order.

Read `nodes`, and then `algebra` and `functions`, which build and evaluate them. `derivatives` and
`rewriting` work on them, and `chain_rule` finds the short forms that are printed. `model` holds a
whole model's formulas, which `to_sympy` and `as_data` convert.
"""
