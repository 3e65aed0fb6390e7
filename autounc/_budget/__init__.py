"""A budget as data, and as blocks. Start at `budget`.

`rows` declares the data, which `output_budgets` and `groups` compute. `table`, `matrix` and `notes`
turn it into blocks with a `formatter`, `records` into CSV, and `macros` into what a paper cites.
`printable` hands those to the formats, for reports too. `options` checks the keywords.
"""
