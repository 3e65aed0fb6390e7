"""Columns of repeated readings. Start at `reader`.

`layout` finds the table by the types of its cells, and `header` reads the names and units above it.
`columns` tells the readings from the clocks, counters, settings and notes beside them.
"""
