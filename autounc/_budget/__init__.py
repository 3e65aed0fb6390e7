"""A budget as data, and as blocks. Start at `budget`.

`rows` declares the data, which `source_rows` and `output_budgets` compute. `table`, `notes` and
`equations` turn it into blocks with the help of a `formatter`, and `records` into CSV.
"""
