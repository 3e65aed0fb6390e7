"""A sheet with a row for each source of uncertainty. Start at `reader`.

`columns` reads the header, `rows` the cells, and `shapes` makes a distribution of each row.
"""
