"""Expressions as LaTeX and as plain text. Start at `equations`.

`symbols` and `naming` choose the letters, `reading` the order, and `latex` and `plain_text` write.
"""
