"""The cells of a budget sheet as parameters: numbers, widths with units, and words."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from autounc._doubts import warn
from autounc._errors import InputError
from autounc._tables.advice import Unsettled
from autounc._tables.budget_sheet.columns import SheetColumns
from autounc._tables.budget_sheet.header import Header
from autounc._tables.budget_sheet.records import RowRole, SheetFigure, SourceRow, TotalRow
from autounc._tables.budget_sheet.shapes import as_root, coverage_factor_in
from autounc._tables.budget_sheet.totals import is_figure, roles_of
from autounc._tables.budget_sheet.vocabulary import DERIVED, POSITIONS, SPANS, WIDTHS, Field
from autounc._tables.grid import Grid, GridRow, Stored, cell_at, is_dashes, quote
from autounc._tables.headings import ColumnHeading, is_failed_reading, python_name, word
from autounc._tables.numerals import Numerals, unit_behind
from autounc._tables.units import in_unit, require_unit
from autounc._units.si import same_unit
from autounc._units.spelling import RATIOS
from autounc._units.widths import Basis, WidthTerm, parts_of_sum, term_of, terms_of


def is_from_data_sheet(cell: str) -> bool:
    """Whether it is more than a number with a unit, and so no figure of the sheet's arithmetic."""
    basis = term_of(1.0, unit_behind(cell) or "").basis
    is_counted = basis is Basis.DIGITS and "count" not in cell.lower()
    return len(parts_of_sum(cell)) > 1 or basis is Basis.FULL_SCALE or is_counted


def sum_as_text(cell: str, numerals: Numerals, unit: str) -> str:
    """As a distribution takes it. A bare number among the terms is in `unit`."""
    terms = []
    for part in parts_of_sum(cell):
        number, written = numerals.quantity(part)
        if number < 0:
            raise InputError(f"{quote(cell)} has a negative term. A width is zero or positive.")
        terms.append(f"{number!r} {written or ('' if unit in RATIOS else unit)}".rstrip())
    return f"1.0 ({' + '.join(terms)})"


def terms_in(width: Any) -> list[WidthTerm]:
    """Those of a row's width, if that is text."""
    return terms_of(width.partition(" ")[2]) if isinstance(width, str) else []


MOST_SOURCES = 10_000
_FRACTIONS = ("p", "reliability", "beta")
_NUMERIC = (*WIDTHS, *SPANS, *POSITIONS, *_FRACTIONS, "k", "dof", "sides")
_FIGURES = ("divisor", "sensitivity")
# Up to Student's t for 95.45 % and one degree of freedom. Other numbers are a p, or a U.
_LEAST_K, _GREATEST_K = 1, 14
_DASHES = ("-", "–", "—", "--")
_INFINITE = ("inf", "∞", "infinity", "infinite", "oo")


def parse_rows(
    grid: Grid, header: Header, columns: SheetColumns, decimal: str | None
) -> tuple[list[SourceRow], list[TotalRow]]:
    """Every row below the header: the sources, and the totals of a worked sheet."""
    if len(grid.rows) - header.start > MOST_SOURCES:
        raise grid.error(
            f"the sheet has more than {MOST_SOURCES:,} rows, which is the limit. Repeated "
            "readings belong in read_observations(), and long arrays in Normal(values, u)."
        )
    _warn_of_numbered_labels(grid, header)
    rows = list(_filled_cells(grid, header, columns))
    roles = roles_of([(row, cells) for _, row, cells in rows], columns)
    numeric = (*_NUMERIC, *_FIGURES, *DERIVED)
    samples = (_bare(cells[name]) for *_, cells in rows for name in numeric if name in cells)
    terms = (part for cell in samples for part in parts_of_sum(cell))
    reader = _RowReader(grid, columns, Numerals.of(terms, grid, decimal))
    sources, totals = [], []
    for (number, row, cells), role in zip(rows, roles, strict=True):
        if role is RowRole.SOURCE:
            _require_aligned(row, number, header, columns, grid)
            sources += [reader.source(number, row, cells)] if cells else []
        elif role is not RowRole.REMARK:
            totals.append(reader.total(number, role, row, cells))
    return sources, totals


def _warn_of_numbered_labels(grid: Grid, header: Header) -> None:
    for number, row in grid.comments.items():
        if number > header.number and re.match(r"#\d", row[0]) and any(row[1:]):
            warn(
                f"{grid.where(number)} begins with {quote(row[0])} and was left out as a comment. "
                "Remove the # if it is a source, or put a space after the # if it is not."
            )


def _filled_cells(
    grid: Grid, header: Header, columns: SheetColumns
) -> Iterator[tuple[int, GridRow, dict[str, str]]]:
    fields = dict(reversed(columns.derived)) | columns.fields
    for number, row in zip(grid.numbers[header.start :], grid.rows[header.start :], strict=True):
        if not is_dashes(*row):
            cells = {name: _cell(row, column) for name, column in fields.items()}
            yield number, row, {name: x for name, x in cells.items() if not _is_blank(name, x)}


def _cell(row: GridRow, column: Field) -> str:
    """A cell, with the unit that stands beside it."""
    cell = cell_at(row, column.index)
    unit = "" if column.units is None else cell_at(row, column.units)
    if unit in ("", "1", *_DASHES) or unit_behind(_bare(cell)) != "":
        return cell
    return (Stored if isinstance(cell, Stored) else str)(f"{cell} {unit}")


def _require_aligned(
    row: GridRow, number: int, header: Header, columns: SheetColumns, grid: Grid
) -> None:
    if grid.delimiter == " " and len(row) != len(header.cells):
        raise grid.error(
            f"there are {len(row)} cells under {len(header.cells)} headings. Between spaces, "
            'write - for an empty cell, and put "several words" in quotation marks.',
            number,
        )
    units = {f.units for f in (*columns.fields.values(), *dict(columns.derived).values())}
    for index, cell in enumerate(row):
        is_known = index in units or (index == 0 and cell.isdecimal())
        if cell and not any(header.cells[index : index + 1]) and not is_known:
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
    columns: SheetColumns
    numerals: Numerals

    @property
    def fields(self) -> dict[str, Field]:
        return self.columns.fields

    def source(self, number: int, row: GridRow, cells: dict[str, str]) -> SourceRow:
        if "value" not in self.fields and "name" not in cells and "label" in cells:
            cells = cells | {"name": cells["label"]}
        if "name" not in cells:
            raise self.grid.error(
                "the name is missing. Repeat the name on each row of its input, merged cells "
                "included, and start a row of totals with #.",
                number,
                self.fields["name"].heading.text,
            )
        has_failed = cells.get("u", "")[:1] in ("=", "#")
        if has_failed and cells.keys() & {"width", "half_width", "expanded"}:
            # That u was only a figure to check.
            cells = {name: x for name, x in cells.items() if name != "u"}
        unit, given, figures = cells.get("unit", ""), {}, {}
        for name in sorted(
            cells.keys() & self.fields, key=lambda n: (n not in POSITIONS, self.fields[n].index)
        ):
            try:
                if name in POSITIONS:
                    given[name], unit = self._position(name, cells[name], unit)
                elif name not in ("name", "unit", "distribution", *_FIGURES):
                    given.update(self._parameter(name, cells, unit))
                is_plain = name not in WIDTHS or not is_from_data_sheet(_bare(cells[name]))
                if name in (*_FIGURES, *WIDTHS, "value") and is_plain:
                    figures[name] = self._figure(cells[name], self.fields[name])
            except InputError as error:
                raise self.grid.error(error, number, self.fields[name].heading.text) from None
        bases = {term.basis for name in WIDTHS for term in terms_in(given.get(name))}
        if Basis.DIGITS in bases and "step" in given:
            given["digit"] = given.pop("step")
            figures.pop("step", None)
        derived = [(kind, self._stated(number, row, f)) for kind, f in self.columns.derived]
        return SourceRow(
            number=number,
            name=python_name(cells["name"]),
            shape=cells.get("distribution", ""),
            unit=unit,
            given=given,
            figures=figures,
            derived=tuple((kind, figure) for kind, figure in derived if figure),
        )

    def total(self, number: int, role: RowRole, row: GridRow, cells: dict[str, str]) -> TotalRow:
        """A total stands under the contributions, or else wherever there was room for it."""
        estimate = None
        if "value" in cells and (role is RowRole.RESULT or {"u", "contribution"} & cells.keys()):
            estimate = self._stated(number, row, self.fields["value"])
        usual = [f for kind, f in self.columns.derived if kind == "contribution"]
        usual += [self.fields[name] for name in ("u", "expanded", "width") if name in self.fields]
        taken = {self.fields[n].index for n in ("dof", "divisor", "k") if n in self.fields}
        taken = set() if role in (RowRole.DOF, RowRole.COVERAGE_FACTOR) else taken
        taken |= {f.index for kind, f in self.columns.derived if kind != "contribution"}
        others = [
            Field(i, ColumnHeading("", ""), units=None if is_figure(cell_at(row, i + 1)) else i + 1)
            for i in range(len(row) - 1, 0, -1)
            if i not in taken
        ]
        places = usual if estimate else usual + others
        figures = filter(None, (self._stated(number, row, f) for f in places))
        is_factor = role is RowRole.COVERAGE_FACTOR
        figure = self._coverage_factor(number, list(figures)) if is_factor else next(figures, None)
        if figure and not figure.unit and not estimate:
            figure = figure._replace(unit=cells.get("unit", ""))
        if estimate and not estimate.unit:
            estimate = estimate._replace(unit=cells.get("unit", ""))
        factors = [
            self._stated(number, row, self.fields[n]) for n in ("k", "divisor") if n in cells
        ]
        k = coverage_factor_in(" ".join(row)) or next((x.number for x in factors if x), None)
        return TotalRow(number, role, python_name(cells.get("name", "")), estimate, figure, k)

    def _coverage_factor(self, number: int, figures: list[SheetFigure]) -> SheetFigure | None:
        """Its row may hold a probability too."""
        found = next((x for x in figures if _LEAST_K <= x.number <= _GREATEST_K), None)
        if figures and not found:
            warn(
                f"{self.grid.where(number)} was left out: it is labelled as the coverage factor, "
                f"but {figures[0].text} is not between {_LEAST_K} and {_GREATEST_K}. If it is a "
                "quantity, give it another name."
            )
        return found

    def _stated(self, number: int, row: GridRow, column: Field) -> SheetFigure | None:
        """A figure that is only to be checked, so that its absence does no harm."""
        cell = _cell(row, column)
        try:
            return self._figure(cell, column) if is_figure(cell) else None
        except InputError as error:
            raise self.grid.error(error, number, column.heading.text or column.index) from None

    def _figure(self, cell: str, column: Field) -> SheetFigure:
        if (root := as_root(cell)) is not None:
            return SheetFigure(root, "", 0.0, cell, column.heading.text)
        number, unit = self.numerals.quantity(_bare(cell))
        step = self.numerals.last_digit(_bare(cell))
        return SheetFigure(number, unit or column.heading.unit, step, cell, column.heading.text)

    def _position(self, name: str, cell: str, unit: str) -> tuple[float, str]:
        """A number in the unit of its row, which the cell or its heading may supply."""
        above = self.fields[name].heading.unit
        if above and unit and not same_unit(above, unit):
            raise InputError(f"the heading gives the unit {above!r}, but the row has {unit!r}.")
        if name != "value" and cell.lstrip("+-−").lower() in _INFINITE:
            return -math.inf if cell[0] in "-−" else math.inf, unit
        number, written = in_unit(cell, *self.numerals.quantity(cell), unit or above)
        require_unit(cell, written, unit or above)
        return number, unit or above or written

    def _parameter(self, name: str, cells: dict[str, str], unit: str) -> dict[str, Any]:
        cell, k = cells[name], self.fields[name].k
        if name in (*WIDTHS, *SPANS):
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
        if len(parts_of_sum(_bare(cell))) > 1:
            return sum_as_text(_bare(cell), self.numerals, self.fields[name].heading.unit or unit)
        number, written = self.numerals.quantity(_bare(cell))
        written = written or self.fields[name].heading.unit
        if number < 0 and self.fields[name] == self.columns.open_value:
            cause = f"{quote(cell)} is negative, so this is no width, though beside a divisor."
            raise Unsettled(cause, [{"headings": {self.fields[name].heading.text: "estimate"}}])
        if number < 0:
            raise InputError(f"{quote(cell)} is negative. A width is zero or positive.")
        is_plain = not written or not number or (written == unit and unit not in RATIOS)
        return number if is_plain else f"{number!r} {written}"

    def _number(self, name: str, cell: str) -> float:
        if name == "dof" and cell.lower().lstrip("+") in _INFINITE:
            return math.inf
        number, written = self.numerals.quantity(cell)
        written = written or self.fields[name].heading.unit
        if name in _FRACTIONS and written == "%":
            return float(f"{number / 100:.15g}")
        if written:
            raise InputError(f"{quote(cell)} must be a plain number, without {written!r}.")
        return int(number) if name == "sides" and number.is_integer() else number
