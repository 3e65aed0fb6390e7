"""Lining numbers up on their decimal sign."""

import re

from autounc._report.content.blocks import Line, Number, Table

# In characters: how much wider than its widest number a column may grow by being lined up.
_SLACK = 4


def number_in(cell: Line) -> Number | None:
    return cell[0] if len(cell) == 1 and isinstance(cell[0], Number) else None


def parts(number: Number) -> tuple[str, str, str]:
    """The sign with the whole digits, the decimals, and the exponent."""
    match = re.fullmatch(r"([^.e]*)\.?(\d*)e?(.*)", number.digits)
    assert match is not None
    return match[1], match[2], match[3]


def widest_parts(table: Table, column: int) -> tuple[str, str, str] | None:
    """The longest of each of `parts` in a column, or None if it is better set flush right."""
    numbers = [n for row in table.rows if (n := number_in(row.cells[column]))]
    if table.columns[column].align != "point" or not numbers:
        return None
    if not all(number.digits[-1].isdigit() for number in numbers):
        return None
    whole, decimals, exponent = (max(x, key=len) for x in zip(*map(parts, numbers), strict=True))
    aligned = len(whole) + len(decimals) + len(exponent) + bool(decimals) + bool(exponent)
    fits = aligned <= max(len(number.digits) for number in numbers) + _SLACK
    return (whole, decimals, exponent) if fits else None
