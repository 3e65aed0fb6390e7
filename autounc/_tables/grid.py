"""The cells of a table, whatever its file format, and where each came from."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from autounc._errors import InputError
from autounc._tables.advice import ReaderOptions, Unsettled

MOST_CELLS = 10_000_000
MOST_COLUMNS = 1000
MOST_ROWS_ABOVE = 1000
BLANKS = " \t\n\u00a0\u202f\u2009\u3000\u200b\ufeff"
TOO_LARGE = "Remove what is not needed, or load it with NumPy and pass it to observations()."

# "#N/A" and "#DIV/0!" are failed readings, and a lone "#" heads an index column.
_COMMENT = re.compile(r"#(?!$|N/?[AV]\b|[A-ZÀ-Ü¡/0]+[!?]|#+$)|//|```")
_RULE = re.compile(r":?[-=_]+:?")

GridRow = tuple[str, ...]


class Stored(str):
    """A number that a workbook holds as such, so that its decimal mark is not in doubt."""


class Scaled(Stored):
    """A number that a workbook shows in per cent, but holds as a fraction."""


class Prefixed(Stored):
    """A number whose format picks a multiple of its unit, as where 2000 is shown as 2 kHz."""


class Aggregate(Stored):
    """A number that a workbook computes from a range of its own column, such as their mean."""


class ParsedMiddle(NamedTuple):
    """The rows that follow row `after` and have its shape, as the numbers of each column."""

    after: int
    mark: str
    values: dict[int, np.ndarray]


@dataclass(frozen=True)
class Grid:
    """Rows of trimmed text, with the row numbers that an editor or spreadsheet shows.

    `delimiter` is None for a workbook, and `sample` is the text on which a delimiter is on trial.
    """

    place: str
    delimiter: str | None = None
    sample: str = ""
    rows: list[GridRow] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    comments: dict[int, GridRow] = field(default_factory=dict)
    middle: ParsedMiddle | None = None

    def fill(self, numbered_rows: Iterable[tuple[int, GridRow]]) -> "Grid":
        """Take in rows, leaving out the empty ones and setting comments aside."""
        for number, row in numbered_rows:
            first = next(filter(None, row), "")
            if not first:
                continue
            if first[0] in "#/`" and self._is_comment(first, row):
                self.comments[number] = row
            else:
                self.rows.append(row)
                self.numbers.append(number)
        # Where they close the file and start with #1, such rows are numbered, and no comments.
        last = [(n, x) for n, x in self.comments.items() if n > (self.numbers or [0])[-1]]
        if last and last[0][1][0] == "#1" and all(re.match(r"#\d+$", x[0]) for _, x in last):
            self.fill((n, (self.comments.pop(n)[0][1:], *x[1:])) for n, x in last)
        return self

    def _is_comment(self, first: str, row: GridRow) -> bool:
        if first == "#":
            return self.delimiter == " " or not any(row[1:])
        return bool(_COMMENT.match(first))

    def row(self, number: int) -> GridRow:
        """The cells of that row, unless it is empty or a comment."""
        at = bisect_left(self.numbers, number)
        return self.rows[at] if self.numbers[at : at + 1] == [number] else ()

    def comment(self, number: int) -> GridRow:
        """The cells of that row without its #, if it is such a comment."""
        row = self.comments.get(number)
        if not row or not row[0].startswith("#"):
            return ()
        first = row[0].lstrip("# ")
        return (first, *row[1:]) if first or self.delimiter != " " else row[1:]

    def where(self, row: int | None = None, column: str | int | None = None) -> str:
        """File, row and column for a message. A column is its heading, or its index from 0."""
        parts = [self.place]
        if row is not None:
            parts.append(f"row {row}")
        if column is not None:
            parts.append(f"column {quote(column) if isinstance(column, str) else column + 1}")
        return ", ".join(parts)

    def error(
        self,
        cause: str | InputError,
        row: int | None = None,
        column: str | int | None = None,
        choices: Sequence[ReaderOptions] = (),
    ) -> InputError:
        """A refusal with its place, and with any sets of options that would settle it."""
        message = f"{self.where(row, column)}: {cause}"
        choices = cause.choices if isinstance(cause, Unsettled) else choices
        return Unsettled(message, choices) if choices else InputError(message)


def quote(cell: str) -> str:
    """A cell as a message shows it."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def cell_at(row: Sequence[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def width(row: GridRow) -> int:
    """The number of cells up to the last that is filled."""
    count = len(row)
    while count and not row[count - 1]:
        count -= 1
    return count


def is_dashes(*cells: str) -> bool:
    """Whether these hold only pieces of a ruled line."""
    return all(map(_RULE.fullmatch, filter(None, cells)))


def require_size(place: str, cells: int, columns: int = 0) -> None:
    """Refuse a table that is too large to hold as text."""
    if cells > MOST_CELLS:
        raise InputError(
            f"{place}: the table has more than {MOST_CELLS:,} cells, which is the limit. "
            + TOO_LARGE
        )
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{place}: the table has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. "
            "Repeated readings run down a column, with one column for each input."
        )
