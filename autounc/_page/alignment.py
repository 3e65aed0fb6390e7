"""Lining numbers up on their decimal sign."""

import re
from typing import NamedTuple

from autounc._page.blocks import Line, Number, Table

# In characters: how much wider than its widest number a column may grow by being lined up.
_SLACK = 4


class Places(NamedTuple):
    """The room that the numbers of a column need."""

    signed: bool
    whole: int
    decimals: int

    def lacking(self, number: Number) -> str:
        """What would have to follow a number for it to end where the longest does."""
        _, point, decimals = number.digits.partition(".")
        return "." * bool(self.decimals and not point) + "0" * (self.decimals - len(decimals))


def number_in(cell: Line) -> Number | None:
    return cell[0] if len(cell) == 1 and isinstance(cell[0], Number) else None


def places_in(table: Table, column: int) -> Places | None:
    """None for a column that is better set flush right, as one with powers of ten is."""
    if table.columns[column].align != "point":
        return None
    numbers = [n.digits for row in table.rows if (n := number_in(row.cells[column]))]
    matches = [m for number in numbers if (m := re.fullmatch(r"(-?)(\d+)\.?(\d*)", number))]
    if not numbers or len(matches) < len(numbers):
        return None
    sign, whole, decimals = (max(len(match[n]) for match in matches) for n in (1, 2, 3))
    fits = sign + whole + bool(decimals) + decimals <= max(map(len, numbers)) + _SLACK
    return Places(bool(sign), whole, decimals) if fits else None


def lacking_powers(table: Table, column: int) -> list[str]:
    """For each row, what its exponent lacks of the column's longest, such as "-0"."""
    numbers = (number_in(row.cells[column]) for row in table.rows)
    powers = [number.digits.partition("e")[2] if number else "" for number in numbers]
    signed, size = any("-" in x for x in powers), max(len(x.lstrip("-")) for x in ["", *powers])
    return [
        x and "-" * (signed and "-" not in x) + "0" * (size - len(x.lstrip("-"))) for x in powers
    ]
