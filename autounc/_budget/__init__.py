"""A budget as data, and as blocks. Start at `budget`.

`rows` declares the data, which `source_rows`, `output_budgets` and `along_sweep` compute. `table`,
`index_table`, `notes` and `equations` turn it into blocks with the help of a `formatter`, `records`
into CSV, and `macros` into what a paper cites. `printable` hands those to the formats, for reports
too. `options` and `choices` check what a user asks for.
"""
