"""A sheet of a workbook in any format."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from autounc._tables.grid import GridRow
from autounc._tables.numerals import unit_behind

NumberedRows = Iterator[tuple[int, GridRow]]

# In Excel's spelling, A2:A9, or in OpenDocument's, [.A2:.A9].
_OVER_A_RANGE = re.compile(
    r"\b(?:AVERAGE|SUM|SUBTOTAL|MEDIAN|STDEV|VAR|MIN|MAX|COUNT)[A-Z.]*"
    r"\((?:\d+[,;])?(?:\[\.)?\$?([A-Z]+)\$?\d+:\.?\$?\1\$?\d+\]?\)"
)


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


def sums_up_column(formula: str, index: int) -> bool:
    """Whether any part of a formula takes a mean, or the like, of a range in this column."""
    return any(_index_of(letters) == index for letters in _OVER_A_RANGE.findall(formula))


def _index_of(letters: str) -> int:
    return sum((ord(x) - ord("@")) * 26**i for i, x in enumerate(reversed(letters))) - 1
