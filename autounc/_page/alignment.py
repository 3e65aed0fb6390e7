"""The numbers of a column: lined up on their decimal sign, and with one power of ten."""

import dataclasses
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from autounc._page.blocks import Line, Number, Table
from autounc._text.notation import WIDE

# In characters: how much wider than its widest number a column may grow by being lined up.
_SLACK = 4


class Places(NamedTuple):
    """The room that the numbers of a column need."""

    signed: bool
    whole: int
    decimals: int
    # The exponent that they share, such as "e-7".
    power: str

    def lacking(self, number: Number) -> str:
        """What would have to follow a number for it to end where the longest does."""
        mantissa, e, _ = number.digits.partition("e")
        _, point, decimals = mantissa.partition(".")
        zeros = "0" * (self.decimals - len(decimals))
        return ("." if zeros and not point else "") + zeros + ("" if e else self.power)


def number_in(cell: Line) -> Number | None:
    return cell[0] if len(cell) == 1 and isinstance(cell[0], Number) else None


def places_in(table: Table, column: int) -> Places | None:
    """None for a column that is better set flush right, as one with several exponents is."""
    if table.columns[column].align != "point":
        return None
    numbers = [n.digits for row in table.rows if (n := number_in(row.cells[column]))]
    matches = [m for x in numbers if (m := re.fullmatch(r"(-?)(\d+)\.?(\d*)(e.*|)", x))]
    powers = {match[4] for match in matches if match[4]}
    if not numbers or len(matches) < len(numbers) or len(powers) > 1:
        return None
    sign, whole, decimals, power = (max(len(match[n]) for match in matches) for n in (1, 2, 3, 4))
    fits = sign + whole + bool(decimals) + decimals + power <= max(map(len, numbers)) + _SLACK
    return Places(bool(sign), whole, decimals, "".join(powers)) if fits else None


# A number is written to the column's exponent if that takes no more zeros than this.
MOST_ZEROS = 9
# In one unit, a number that is more than so many powers of ten below the largest is negligible.
MOST_POWERS = 6

_Cell = tuple[int, int]


def in_one_notation(table: Table, columns: Sequence[int], *, one_unit: bool = False) -> Table:
    """With the same exponent, or none, throughout these columns.

    Numbers in `one_unit` that are too small for it are negligible, and become 0. Where numbers in
    several units lie too far apart, a row has its own, which those indented under it share.
    """
    groups: list[dict[_Cell, Number]] = []
    for n, row in enumerate(table.rows):
        if not (row.indented and groups):
            groups.append({})
        for column in columns:
            if (number := number_in(row.cells[column])) and number.digits[-1].isdigit():
                groups[-1][n, column] = number
    if not any("e" in number.digits for group in groups for number in group.values()):
        return table
    sized = [(x, max(x.values(), key=lambda y: _exact(y).copy_abs())) for x in groups if x]
    largest = [number for _, number in sized if _exact(number)]
    top = max((_exact(number).adjusted() for number in largest), default=0)
    kept = {x for x in largest if not one_unit or _exact(x).adjusted() >= top - MOST_POWERS}
    tried = [0, top] if any("e" not in x.digits for x in kept) else [top]
    common = next((n for n in tried if all(_zeros(x, n) <= MOST_ZEROS for x in kept)), None)
    cells = [list(row.cells) for row in table.rows]
    for group, number in sized:
        exponent = _exact(number).adjusted() if common is None else common
        for (n, column), each in group.items():
            digits = _written(each, exponent) if number in kept else "0"
            cells[n][column] = (dataclasses.replace(each, digits=digits),)
    rows = [row._replace(cells=own) for row, own in zip(table.rows, cells, strict=True)]
    return table._replace(rows=rows)


def _exact(number: Number) -> Decimal:
    """With just the digits that count."""
    value = Decimal(number.digits)
    if number.place is None:
        return value
    return value.quantize(Decimal((0, (1,), number.place)), context=WIDE)


def _zeros(number: Number, exponent: int) -> int:
    """How many it is padded with, before or after its digits, when it has this exponent."""
    value = _exact(number)
    return max(exponent - value.adjusted(), int(value.as_tuple().exponent) - exponent)


def _written(number: Number, exponent: int) -> str:
    value = _exact(number)
    if not value and number.place is None:  # It is exactly 0.
        return "0"
    digits = format(value.scaleb(-exponent, WIDE), "f")
    return f"{digits}e{exponent}" if exponent else digits
