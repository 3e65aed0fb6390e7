"""A sheet with a row for each source of uncertainty. Start at `reader`.

`header` and `columns` read the headings by the `vocabulary`. `rows` reads the cells into `records`,
and `shapes` makes a distribution of each row, and
`quantities` an input of the rows with one name.

A worked sheet also holds its own arithmetic. `totals` parts its closing rows from the sources,
`divisors` turns a stated width into a distribution's, `coefficients` gives the `linear_model`,
and `checks` compares the sheet's figures with ours.
"""
