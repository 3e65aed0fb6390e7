"""Reading tables: `readings/` for repeated readings, and `budget_sheet/` for budgets.

Both start from `opening.read_grid`, which takes a file through `decoding` and then `delimited` or
`workbook` to a `grid` of cells. `headings` and `numerals` say what the cells mean.
"""
