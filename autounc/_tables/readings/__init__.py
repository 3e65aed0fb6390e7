"""Columns of repeated readings. Start at `reader`.

`layout` finds the header and the data, and `side_columns` sets clocks and counters aside.
"""
