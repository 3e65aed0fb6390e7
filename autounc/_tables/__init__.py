"""Reading tables: `readings/` for repeated readings, and `budget_sheet/` for budgets.

Both start from `opening`, which takes a file through `decoding` and `delimited`, or through
`workbook` and `spreadsheets/`, to a `grid` of cells. `headings`, `units` and `numerals` say what
the cells mean. Where a file leaves something open, `advice` finds the calls that read it.
"""
