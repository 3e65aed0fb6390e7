"""Columns of repeated readings. Start at `reader`.

`tables` finds a table by its `row_kinds`, `header_rows` reads its names and units, and `layout`
splits it into columns. `side_columns` sets clocks, counters and settings aside, with the help of
`column_names`, and `cells` reads the rest. `unnamed` explains a file that has no header.
"""
