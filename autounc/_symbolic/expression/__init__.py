"""Expressions that keep the author's order. Start at `algebra`.

`model` holds a whole model's formulas, which `to_sympy` and `as_data` convert.
"""
