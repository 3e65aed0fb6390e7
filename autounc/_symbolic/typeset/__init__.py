"""Expressions as LaTeX and as plain text. Start at `notation`.

`symbols` and `chosen` choose the letters, `reading` the order, and `latex`, `line_breaks`
and `plain_text` write. `equations` hands the outcome to reports, and `fragment` to a paper.
"""
