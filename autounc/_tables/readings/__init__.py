"""Columns of repeated readings. Start at `reader`.

`layout` chooses among the `tables` that are found by their kinds of row, and `header_rows` reads
names and units. Of the table's `columns`, `side_columns` sets aside `clocks`, settings and notes,
with the help of `column_names`, and `cells` reads the rest. `unnamed` explains a file that has no
header.
"""
