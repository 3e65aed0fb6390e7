"""A sheet with a row for each source of uncertainty. Start at `reader`.

`headings` says what each column means, and `rows` tells the sources from the totals and reads their
cells. `sources` makes inputs of them. A worked sheet also holds its own `arithmetic`, which gives a
linear model and is checked.
"""
