"""Reading tables: `readings/` for repeated readings, and `budget_sheet/` for budgets.

Both start from `opening`, which takes a file through `decoding` or `workbook` to a `grid`. `cells`
and `units` say what a cell means. Where a file leaves something open, `advice` finds the calls
that read it.
"""
