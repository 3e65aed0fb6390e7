"""A sheet of a workbook in any format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from autounc._tables.grid import GridRow
from autounc._tables.numerals import unit_behind

NumberedRows = Iterator[tuple[int, GridRow]]


@dataclass(frozen=True)
class Sheet:
    """`rows` takes the place for messages, and reads only as far as it is asked to.

    `written` does the same without the results of formulas, where that is quicker.
    """

    title: str
    is_visible: bool
    rows: Callable[[str], NumberedRows]
    written: Callable[[str], NumberedRows] | None = None

    def has_numbers(self, place: str) -> bool:
        cells = (cell for _, row in (self.written or self.rows)(place) for cell in row if cell)
        return any(cell[0] == "=" or unit_behind(cell) is not None for cell in cells)
