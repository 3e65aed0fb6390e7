"""One way of writing the numbers of a column: all with a power of ten, or none."""

import dataclasses
from collections.abc import Sequence
from decimal import Decimal

from autounc._page.alignment import number_in
from autounc._page.blocks import Number, Table
from autounc._text.notation import WIDE

# Beside plain numbers, one is written out if that takes no more zeros than a reader can count.
MOST_ZEROS = 6
# An exponent that is shared puts zeros into the smaller number too, so more are put up with.
MOST_ZEROS_IF_SHARED = 9

_Cell = tuple[int, int]


def in_one_notation(table: Table, columns: Sequence[int]) -> Table:
    """Within these columns, a row and those indented under it also share one exponent."""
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
    most = MOST_ZEROS_IF_SHARED if len(columns) > 1 else MOST_ZEROS
    is_plain = any("e" not in x.digits for x in largest) and max(map(_zeros, largest)) <= most
    cells = [list(row.cells) for row in table.rows]
    for group, number in sized:
        exponent = None if is_plain or not _exact(number) else _exact(number).adjusted()
        for (n, column), each in group.items():
            cells[n][column] = (dataclasses.replace(each, digits=_written(each, exponent)),)
    rows = [row._replace(cells=own) for row, own in zip(table.rows, cells, strict=True)]
    return table._replace(rows=rows)


def _exact(number: Number) -> Decimal:
    """With just the digits that count."""
    value = Decimal(number.digits)
    if number.place is None:
        return value
    return value.quantize(Decimal((0, (1,), number.place)), context=WIDE)


def _zeros(number: Number) -> int:
    """How many it is padded with, before or after its digits, when it is written out."""
    value = _exact(number)
    return max(-value.adjusted(), int(value.as_tuple().exponent))


def _written(number: Number, exponent: int | None) -> str:
    value = _exact(number)
    if not value and number.place is None:  # It is exactly 0.
        return "0"
    digits = format(value.scaleb(-(exponent or 0), WIDE), "f")
    return digits if exponent is None else f"{digits}e{exponent}"
