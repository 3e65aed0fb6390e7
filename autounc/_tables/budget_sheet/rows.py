"""The cells of a budget sheet as parameters: numbers, widths with units, and words."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from autounc._errors import InputError, warn
from autounc._tables.budget_sheet.columns import Field, Header
from autounc._tables.grid import Grid, GridRow, quote
from autounc._tables.headings import is_failed_reading, python_name, require_unit, word
from autounc._tables.numerals import Numerals

MOST_SOURCES = 10_000
WIDTHS = ("u", "half_width", "expanded", "limit", "scale", "d", "step")
POSITIONS = ("value", "low", "high", "bound")
RELATIVE = ("%", "‰", "ppm", "ppb")

_RATIOS = ("p", "reliability", "beta")
_NUMERIC = (*WIDTHS, *POSITIONS, *_RATIOS, "k", "dof", "sides")
_DASHES = ("-", "–", "—", "--")
_INFINITE = ("inf", "∞", "infinity", "infinite", "oo")


@dataclass(frozen=True)
class SourceRow:
    """One row. `given` holds its filled cells by parameter, other than name, shape and unit."""

    number: int
    name: str
    shape: str
    unit: str
    given: dict[str, Any]


def parse_rows(
    grid: Grid, header: Header, fields: dict[str, Field], decimal: str | None
) -> list[SourceRow]:
    """Every row below the header."""
    if len(grid.rows) - header.start > MOST_SOURCES:
        raise grid.error(
            f"the sheet has more than {MOST_SOURCES:,} rows, which is the limit. Repeated "
            "readings belong in read_observations(), and long arrays in Normal(values, u)."
        )
    _warn_of_numbered_labels(grid, header)
    rows = list(_filled_cells(grid, header, fields))
    numeric = (_bare(cells[name]) for _, cells in rows for name in _NUMERIC if name in cells)
    reader = _RowReader(grid, fields, Numerals.of(numeric, grid, decimal))
    return [reader.read(number, cells) for number, cells in rows]


def _warn_of_numbered_labels(grid: Grid, header: Header) -> None:
    for number, row in grid.comments.items():
        if number > header.number and re.match(r"#\d", row[0]) and any(row[1:]):
            warn(
                f"{grid.where(number)} begins with {quote(row[0])} and was left out as a comment. "
                "Remove the # if it is a source, or put a space after the # if it is not."
            )


def _filled_cells(
    grid: Grid, header: Header, fields: dict[str, Field]
) -> Iterator[tuple[int, dict[str, str]]]:
    for number, row in zip(grid.numbers[header.start :], grid.rows[header.start :], strict=True):
        if all(set(cell) <= set(":-=") for cell in row):  # a ruled line
            continue
        _require_aligned(row, number, header, grid)
        cells = {name: row[f.index] for name, f in fields.items() if f.index < len(row)}
        cells = {name: cell for name, cell in cells.items() if not _is_blank(name, cell)}
        if cells:
            yield number, cells


def _require_aligned(row: GridRow, number: int, header: Header, grid: Grid) -> None:
    if grid.delimiter == " " and len(row) != len(header.cells):
        raise grid.error(
            f"there are {len(row)} cells under {len(header.cells)} headings. Between spaces, "
            'write - for an empty cell, and put "several words" in quotation marks.',
            number,
        )
    for index, cell in enumerate(row):
        is_row_number = index == 0 and cell.isdecimal()
        if cell and not any(header.cells[index : index + 1]) and not is_row_number:
            raise grid.error(
                f"{quote(cell)} has no heading above it. Add one; if a cell of this row holds "
                "the delimiter, put that cell in quotation marks.",
                number,
                index,
            )


def _is_blank(name: str, cell: str) -> bool:
    # An uncertainty that is "not available" must not turn into an exact input.
    not_applicable = cell.lower() == "n/a" and name not in (*WIDTHS, *POSITIONS, "name")
    return not cell or cell in _DASHES or not_applicable


def _bare(cell: str) -> str:
    """A width without its leading ±."""
    for sign in ("±", "+/-", "+/−"):
        if cell.startswith(sign):
            return cell.removeprefix(sign).strip()
    return cell


@dataclass(frozen=True)
class _RowReader:
    grid: Grid
    fields: dict[str, Field]
    numerals: Numerals

    def read(self, number: int, cells: dict[str, str]) -> SourceRow:
        if "name" not in cells:
            raise self.grid.error(
                "the name is missing. Repeat the name on each row of its input, merged cells "
                "included, and start a row of totals with #.",
                number,
                self.fields["name"].heading.text,
            )
        unit, given = cells.get("unit", ""), {}
        for name in sorted(cells, key=lambda name: name not in POSITIONS):
            try:
                if name in POSITIONS:
                    given[name], unit = self._position(name, cells[name], unit)
                elif name not in ("name", "unit", "distribution"):
                    given.update(self._parameter(name, cells, unit))
            except InputError as error:
                raise self.grid.error(str(error), number, self.fields[name].heading.text) from None
        shape = cells.get("distribution", "")
        return SourceRow(number, python_name(cells["name"]), shape, unit, given)

    def _position(self, name: str, cell: str, unit: str) -> tuple[float, str]:
        """A number in the unit of its row, which the cell or its heading may supply."""
        above = self.fields[name].heading.unit
        if above and unit and python_name(above) != python_name(unit):
            raise InputError(f"the heading gives the unit {above!r}, but the row has {unit!r}.")
        if name != "value" and cell.lstrip("+-−").lower() in _INFINITE:
            return -math.inf if cell[0] in "-−" else math.inf, unit
        number, written = self.numerals.quantity(cell)
        require_unit(cell, written, unit or above)
        return number, unit or above or written

    def _parameter(self, name: str, cells: dict[str, str], unit: str) -> dict[str, Any]:
        cell, k = cells[name], self.fields[name].k
        if name in WIDTHS:
            if k is not None and "k" in cells and self._number("k", cells["k"]) != k:
                raise InputError(f"the heading gives k = {k:g}, but the row has {cells['k']}.")
            return {name: self._width(name, cell, unit)} | ({} if k is None else {"k": k})
        if name in _NUMERIC:
            return {name: self._number(name, cell)}
        if cell.startswith(("=", "#")) and is_failed_reading(cell) and not cell[1:2].isdigit():
            raise InputError(f"{quote(cell)} is a formula without a result. Enter its text.")
        if name in ("kind", "evaluation"):
            key = word(cell).removeprefix("type")
            return {name: key.upper() if key in ("a", "b") else key}
        return {name: str(cell)}

    def _width(self, name: str, cell: str, unit: str) -> float | str:
        number, written = self.numerals.quantity(_bare(cell))
        written = written or self.fields[name].heading.unit
        if number < 0:
            raise InputError(f"{quote(cell)} is negative. A width is zero or positive.")
        is_plain = not written or not number or (written == unit and unit not in RELATIVE)
        return number if is_plain else f"{number!r} {written}"

    def _number(self, name: str, cell: str) -> float:
        if name == "dof" and cell.lower().lstrip("+") in _INFINITE:
            return math.inf
        number, written = self.numerals.quantity(cell)
        written = written or self.fields[name].heading.unit
        if name in _RATIOS and written == "%":
            return float(f"{number / 100:.15g}")
        if written:
            raise InputError(f"{quote(cell)} must be a plain number, without {written!r}.")
        return int(number) if name == "sides" and number.is_integer() else number
