"""The rows of a budget sheet: which are sources and which totals, and the numbers in them."""

import enum
import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from autounc._doubts import warn
from autounc._errors import InputError
from autounc._tables.advice import Unsettled
from autounc._tables.budget_sheet.headings import DERIVED, STATED_WIDTHS, Field, SheetColumns
from autounc._tables.budget_sheet.shapes import as_factor, coverage_factor_in
from autounc._tables.cells import Numerals, is_summary, python_name, unit_behind, word
from autounc._tables.grid import GridRow, Stored, cell_at, is_dashes, quote
from autounc._tables.units import conversion, in_unit, require_unit, unit_symbol
from autounc._units.si import same_unit
from autounc._units.spelling import RATIOS
from autounc._units.widths import Basis, WidthTerm, parts_of_sum, term_of, terms_of

MOST_SOURCES = 10_000
# In the order in which they give a row's unit: a u beside another width is computed from it.
WIDTHS = ("width", "half_width", "expanded", "limit", "scale", "d", "step", "u")
# What widths such as "0.05 % FS" and "3 digits" refer to. A `digit` stands in the column `step`.
SPANS = ("full_scale", "digit")
POSITIONS = ("value", "low", "high", "bound")
_FRACTIONS = ("p", "reliability", "beta")
_NUMERIC = (*WIDTHS, *SPANS, *POSITIONS, *_FRACTIONS, "k", "dof", "sides")
# Other cells are often empty for good reason, as the unit of a pure number is.
_TELLING = ("distribution", "evaluation", "divisor", "contribution")
_FACTORS = ("sensitivity", "divisor")
# Up to Student's t for 95.45 % and one degree of freedom. Other numbers are a p, or a U.
_LEAST_K, _GREATEST_K = 1, 14
_DASHES = ("-", "–", "—", "--")
_INFINITE = ("inf", "∞", "infinity", "infinite", "oo")
# A last row whose figure is this near the root sum of squares of the others is their total.
_NEAR_TOTAL = 0.05


class RowRole(enum.Enum):
    SOURCE = enum.auto()
    RESULT = enum.auto()  # the measurand, as in the last row of a budget in EA-4/02
    COMBINED = enum.auto()
    EXPANDED = enum.auto()
    K = enum.auto()  # the coverage factor
    DOF = enum.auto()
    REMARK = enum.auto()


_TOTALS = set(RowRole) - {RowRole.SOURCE, RowRole.REMARK}
_LABELS = {
    RowRole.REMARK: r"relative(combined|expanded|standard|unc)"
    r"|.*(variance|sumof|sumsq|probability|confidence|subtotal)",
    RowRole.EXPANDED: r"(combined|total|overall)?(expanded|erweiterte)|.*élargie|u(95|k\d+)$",
    RowRole.K: r"coveragefactor|erweiterungsfaktor|k$",
    RowRole.DOF: r"effective(d(eg|of?))|[νv]eff|degreesoffreedom",
    RowRole.COMBINED: r"(combined|total|overall)($|st|unc|meas|u$|uc|rss)|kombinierte|gesamt(uns|$)"
    r"|rss|rootsum|ucy?$|uy$|sum$|incertitude(type)?composée|standarduncertainty$",
    RowRole.RESULT: r"(result|ergebnis|measurand|output)$",
}


class SheetFigure(NamedTuple):
    """A number in a sheet's own arithmetic. `step` is one unit of its last digit."""

    number: float
    unit: str
    step: float
    text: str
    column: str


@dataclass
class SourceRow:
    """One row. `given` holds its filled cells by parameter, other than name, shape and unit.

    A worked sheet adds `figures` by parameter, and what it has `derived` from them, by kind.
    """

    number: int
    name: str
    shape: str
    unit: str
    given: dict[str, Any]
    figures: dict[str, SheetFigure]
    derived: list[tuple[str, SheetFigure]]


class TotalRow(NamedTuple):
    """A closing row. `figure` is what its role names, and `k` a factor stated beside that."""

    number: int
    role: RowRole
    name: str
    estimate: SheetFigure | None
    figure: SheetFigure | None
    k: float | None


def terms_in(width: Any) -> list[WidthTerm]:
    """Those of a row's width, if that is text."""
    return terms_of(width.partition(" ")[2]) if isinstance(width, str) else []


def _bare(cell: str) -> str:
    """A width without its leading ±."""
    return re.sub(r"^(±|\+/[-−])\s*", "", cell) if cell[:1] in ("±", "+") else cell


def _is_figure(cell: str) -> bool:
    return unit_behind(parts_of_sum(_bare(cell))[0]) is not None or as_factor(cell) is not None


def _cell(row: GridRow, column: Field) -> str:
    """A cell, with the unit that stands beside it; empty where it only says so."""
    cell, unit = cell_at(row, column.index), cell_at(row, column.units or len(row))
    # An uncertainty that is "not available" must not turn into an exact input.
    may_lack = column.name not in (*WIDTHS, *POSITIONS, "name")
    if cell in _DASHES or (cell.lower() == "n/a" and may_lack):
        return ""
    if unit in ("", "1", *_DASHES) or unit_behind(_bare(cell)) != "":
        return cell
    return (Stored if isinstance(cell, Stored) else str)(f"{cell} {unit}")


class _Line:
    """A row as it is written, with its filled `cells` by parameter and the role of its `label`."""

    def __init__(self, number: int, row: GridRow, columns: SheetColumns) -> None:
        self.number, self.row = number, row
        fields = [*reversed(columns.derived), *columns.fields.values()]
        self.cells = cells = {f.name: cell for f in fields if (cell := _cell(row, f))}
        self.name = cells.get("name", "")
        self.numeric = {name for name, cell in cells.items() if _is_figure(cell)}
        # The K beside a temperature is no coverage factor.
        words = [x for x in row if x and x != cells.get("unit") and not _is_figure(x)]
        self.labels = [x for x in words if x == self.name or not unit_symbol(x)]
        own = [x for x in self.labels if x != cells.get("distribution") or len(x) > 12]
        keys = [word(x) for x in own]
        roles = (role for role, x in _LABELS.items() if any(re.match(x, key) for key in keys))
        self.label = next(roles, None)
        first = own[0] if own else ""
        self.is_sum = first[:1].isupper() and word(first) in ("total", "totals", "sum")
        if not self.label and re.fullmatch(r"U\W*(\(y\)\W*)?", first) and not self.has("value"):
            self.label = RowRole.EXPANDED
        # A factor has no uncertainty, so this is a quantity that is called k or V_eff.
        is_quantity = self.has("value") and self.has("u", "contribution")
        if is_quantity and self.label in (RowRole.K, RowRole.DOF):
            self.label = None
        # A whole row has a width or an estimate, and what the sheet multiplies or divides it by.
        factor = next((name for name in _FACTORS if name in columns.fields), None)
        others = ["u"] if not factor else ["u", "value"]
        others = [] if factor == "divisor" and "width" in columns.fields else others
        has_width = not self.numeric.isdisjoint([*STATED_WIDTHS, *others])
        self.is_whole = has_width and (not factor or factor in self.numeric)
        self.role = self._role("value" in columns.fields) if columns.is_worked else RowRole.SOURCE

    def has(self, *names: str) -> bool:
        return not self.cells.keys().isdisjoint(names)

    def _role(self, has_estimates: bool) -> RowRole:
        """What the row is on its own. A source that lacks a cell stays one, to be reported."""
        if self.is_sum and not self.has("value"):  # It may sum every column.
            return RowRole.REMARK if self.is_whole and self.has(*_FACTORS) else RowRole.COMBINED
        has_width, has_figures = self.has(*STATED_WIDTHS), any(map(_is_figure, self.row[1:]))
        if self.is_whole:
            # An expanded uncertainty may have its k under the sensitivities.
            may_have_k = self.label is RowRole.EXPANDED and has_estimates
            is_source = not self.numeric.isdisjoint([*STATED_WIDTHS, "value"])
            is_source = is_source or (self.has("sensitivity") and not may_have_k)
        elif self.label is RowRole.REMARK:
            is_source = has_width or (self.has("value") and self.has("u"))
        elif self.label:
            is_source = has_width and self.has("distribution")
        elif not has_width and not has_figures and not self.has("distribution", "value", "u"):
            return RowRole.REMARK
        else:
            is_bare = not (self.labels or has_width or self.has("value"))
            return RowRole.COMBINED if is_bare and self.has("u", "contribution") else RowRole.SOURCE
        return RowRole.SOURCE if is_source or not self.label else self.label


class SheetRows:
    """The `sources` of a sheet, and its `totals`."""

    def __init__(self, columns: SheetColumns, decimal: str | None) -> None:
        self.columns, self.fields, self.grid = columns, columns.fields, columns.grid
        if len(columns.rows) > MOST_SOURCES:
            raise self.grid.error(
                f"the sheet has more than {MOST_SOURCES:,} rows, which is the limit. Repeated "
                "readings belong in read_observations(), and long arrays in Normal(values, u)."
            )
        for number, row in self.grid.comments.items():
            line, has_reason = _Line(number, row, columns), " " in row[0].lstrip("# ")
            is_source = re.match(r"#\d", row[0]) or (line.is_whole and not has_reason)
            if number > columns.number and line.numeric and is_source and not line.label:
                warn(
                    f"{self.grid.where(number)} has the shape of a source, but was left out as a "
                    "comment. Remove the # if it is one; if not, write the reason after it."
                )
        lines = [_Line(n, row, columns) for n, row in columns.rows.items() if not is_dashes(*row)]
        numeric = (*_NUMERIC, *_FACTORS, *DERIVED)
        cells = (_bare(x.cells[name]) for x in lines for name in numeric if name in x.cells)
        terms = ([part] for cell in cells for part in parts_of_sum(cell))
        self.numerals = Numerals.of(terms, self.grid, decimal)
        self._settle_roles(lines)
        sources = [self._source(line) for line in lines if line.role is RowRole.SOURCE]
        self.sources = [source for source in sources if source]
        self.totals = [self._total(line) for line in lines if line.role in _TOTALS]
        if not self.sources:
            raise self.grid.error("there are no rows below the header.", columns.number)

    def _settle_roles(self, lines: list[_Line]) -> None:
        """A row that lacks what all the sources have is a total, or else is reported."""
        sources = [x for x in lines if x.role is RowRole.SOURCE and x.cells]
        while sources[1:] and (role := self._as_total(sources[-1], sources[:-1])):
            sources.pop().role = role
        whole = [x for x in sources if x.is_whole]
        closing = (x.number for x in lines if x.role in (RowRole.COMBINED, RowRole.EXPANDED))
        closed = next((n for n in closing if whole and n > whole[-1].number), math.inf)
        has_result = any(line.role is RowRole.RESULT for line in lines)
        for line in reversed(lines) if whole and self.columns.is_worked else ():
            is_below = line.number > whole[-1].number
            is_outside = is_below or line.number < whole[0].number
            if line.role is not RowRole.SOURCE:
                line.role = line.role if is_below or line.role is RowRole.RESULT else RowRole.REMARK
            elif line.number > closed and not line.has("value"):
                line.role = RowRole.REMARK
            elif is_outside and not has_result and self._is_result(line, whole, is_below):
                line.role, has_result = RowRole.RESULT, True
        self._warn_of_odd_rows([x for x in sources if x.role is RowRole.SOURCE])

    def _warn_of_odd_rows(self, rows: list[_Line]) -> None:
        sources = [row for row in rows if row.has("u", *STATED_WIDTHS)]
        names = Counter(row.name for row in rows)
        common = [x for x in _TELLING if sum(row.has(x) for row in sources) == len(sources) - 1 > 1]
        for line in sources if sources[1:] else ():
            lacking = [name for name in common if not line.has(name)]
            reason = f"lacks the {lacking[0]} that the others have" if lacking else ""
            is_named = is_summary(line.name) and line.name[0].isupper() and not line.has(*_FACTORS)
            if line is sources[-1] and (line.is_sum or is_named or self._adds_up(line, sources)):
                reason = "looks like the total of those above"
            # A missing sensitivity has a warning of its own.
            is_told = "sensitivity" in self.fields and not line.has("sensitivity")
            if reason and names[line.name] == 1 and not is_told:
                warn(
                    f"{self.grid.where(line.number)}: {line.name!r} was read as an input, not as a "
                    f"summary, but it {reason}. Complete the row, or else remove it."
                )

    def _as_total(self, last: _Line, sources: list[_Line]) -> RowRole | None:
        """The role of a last row that lacks a cell, if its label or its figure shows it a total."""
        others = [x for x in sources if x.has("value") or not x.label]
        lacking = self._lacking(last, others) & {"value", "distribution", "divisor"}
        is_further = any(x.name == last.name for x in sources)
        if not lacking or is_further:
            return None
        if last.has("value") and "divisor" not in lacking:
            is_total = last.label and not last.has("sensitivity") and self._sums_up(last, others)
            return RowRole.RESULT if last.is_sum or is_total else None
        if last.has("distribution") and last.has(*STATED_WIDTHS, "sensitivity"):
            return None
        if last.label and not last.has(*STATED_WIDTHS, "sensitivity", "value"):
            return last.label
        is_total = "distribution" in lacking or not last.has("sensitivity", "distribution")
        return RowRole.COMBINED if is_total and self._sums_up(last, others) else None

    def _lacking(self, line: _Line, sources: list[_Line]) -> set[str]:
        """The parameters that all other sources with a width have, and this row has not."""
        others = [x for x in sources if x is not line and x.has("u", *STATED_WIDTHS)]
        absent = self.fields.keys() - line.cells.keys() if others else ()
        return {name for name in absent if all(name in x.cells for x in others)}

    def _is_result(self, line: _Line, sources: list[_Line], is_below: bool) -> bool:
        has_own = line.has("u", *STATED_WIDTHS)
        if line.has("contribution") and not has_own and not line.has("sensitivity"):
            return True
        if not is_below or line.has("sensitivity", *STATED_WIDTHS):
            return False
        is_apart = not has_own or "distribution" in self._lacking(line, sources)
        is_apart = is_apart and line.has("value") and not line.has("distribution")
        return is_apart or self._sums_up(line, sources)

    def _sizes(self, rows: list[_Line], *names: str) -> list[float]:
        """Each row's number under the first of these names that it has, in the first row's unit."""
        cells = [next(filter(None, map(row.cells.get, names)), "0") for row in rows]
        try:
            sizes = list(map(self.numerals.quantity, cells))
        except InputError:
            return [0.0]
        return [x * (conversion(unit, sizes[0][1]) or 1) for x, unit in sizes]

    def _sums_up(self, line: _Line, sources: list[_Line]) -> bool:
        """Whether a row's u is the root sum of squares of two or more others."""
        own, *others = self._sizes([line, *sources], "contribution", "u")
        is_near = math.isclose(own, math.hypot(*others), rel_tol=_NEAR_TOTAL)
        return len(others) > 1 and own > 0 and is_near

    def _adds_up(self, last: _Line, sources: list[_Line]) -> bool:
        """Whether the last row's estimate is the sum of the others, and its u at least theirs."""
        value, *values = self._sizes(sources[::-1], "value")
        u, *others = self._sizes(sources[::-1], "contribution", "u")
        if not last.has("value") or not math.isclose(value, sum(values), abs_tol=abs(u) / 2):
            return False
        is_telling = sum(map(bool, values)) > 1 and abs(u) > math.hypot(*others)
        return is_telling or self._sums_up(last, sources[:-1])

    def _require_aligned(self, line: _Line) -> None:
        headings, row = self.columns.cells, line.row
        if self.grid.delimiter == " " and len(row) != len(headings):
            raise self.grid.error(
                f"there are {len(row)} cells under {len(headings)} headings. Between spaces, "
                'write - for an empty cell, and put "several words" in quotation marks.',
                line.number,
            )
        for i, cell in enumerate(row if "" not in self.columns.ignore else ()):
            # Before the first heading stand the rows' numbers, and the names of groups.
            is_word = not _is_figure(cell) and not (cell[1:] and unit_symbol(cell))
            is_label = not any(headings[:i]) and (cell.isdecimal() or is_word)
            is_known = is_label or any(field.units == i for field in self.columns.all)
            if cell and not cell_at(headings, i) and not is_known:
                is_slid = self.grid.delimiter == "," and i == len(headings) and _is_figure(cell)
                raise self.grid.error(
                    f"{quote(cell)} has no heading above it. Add one, or leave it out with "
                    "ignore=['']. A cell that holds the delimiter needs quotation marks.",
                    line.number,
                    i,
                    [] if is_slid else [{"ignore": [*self.columns.ignore, ""]}],
                )

    def _source(self, line: _Line) -> SourceRow | None:
        self._require_aligned(line)
        if not (cells := line.cells):
            return None
        name = cells.get("name") or ("" if "value" in self.fields else cells.get("label"))
        if not name:
            raise self.grid.error(
                "the name is missing. Repeat the name on each row of its input, merged cells "
                "included, and start a row of totals with #.",
                line.number,
                self.fields["name"].heading.text,
            )
        if cells.get("u", "")[:1] in ("=", "#") and line.has("width", "half_width", "expanded"):
            del cells["u"]  # It was only a figure to check.
        shape, unit = cells.get("distribution", ""), cells.get("unit", "")
        row = SourceRow(line.number, python_name(name), shape, unit, {}, {}, [])
        for key in sorted(filter(cells.get, self.fields), key=lambda x: x not in POSITIONS):
            try:
                self._read_cell(row, key, cells)
            except InputError as error:
                raise self.grid.error(error, line.number, self.fields[key].heading.text) from None
        bases = {term.basis for key in WIDTHS for term in terms_in(row.given.get(key))}
        if Basis.DIGITS in bases and "step" in row.given:
            row.given["digit"] = row.given.pop("step")
            row.figures.pop("step", None)
        row.derived = [(f.name, x) for f in self.columns.derived if (x := self._stated(line, f))]
        return row

    def _read_cell(self, row: SourceRow, name: str, cells: dict[str, str]) -> None:
        cell, column = cells[name], self.fields[name]
        above = column.heading.unit
        if name in POSITIONS:
            if above and row.unit and not same_unit(above, row.unit):
                raise InputError(
                    f"the heading gives the unit {above!r}, but the row has {row.unit!r}."
                )
            if name != "value" and cell.lstrip("+-−").lower() in _INFINITE:
                row.given[name] = -math.inf if cell[0] in "-−" else math.inf
                return
            unit = row.unit or above
            row.given[name], written = in_unit(cell, *self.numerals.quantity(cell), unit)
            require_unit(cell, written, unit)
            row.unit = unit or written
        elif name in (*WIDTHS, *SPANS):
            if column.k and "k" in cells and self._number("k", cells["k"]) != column.k:
                raise InputError(
                    f"the heading gives k = {column.k:g}, but the row has {cells['k']}."
                )
            row.given[name] = self._width(cell, column, row.unit)
            row.given |= {"k": column.k} if column.k else {}
        elif name in _NUMERIC:
            row.given[name] = self._number(name, cell)
        elif name not in ("name", "unit", "distribution", *_FACTORS):
            if re.match(r"=(?!\d)|#\D", cell):
                raise InputError(f"{quote(cell)} is a formula without a result. Enter its text.")
            key = word(cell).removeprefix("type")
            key = key.upper() if key in ("a", "b") else key
            row.given[name] = key if name in ("kind", "evaluation") else str(cell)
        is_plain = name in WIDTHS and not _is_from_data_sheet(_bare(cell))
        if is_plain or name in (*_FACTORS, "value"):
            row.figures[name] = self._figure(cell, column)

    def _width(self, cell: str, column: Field, unit: str) -> float | str:
        """As a distribution takes it: a number in the row's unit, or else text."""
        terms = [self.numerals.quantity(part) for part in parts_of_sum(_bare(cell))]
        if any(number < 0 for number, _ in terms):
            choices = [{"headings": {column.heading.text: "estimate"}}]
            cause = f"{quote(cell)} is negative, or has such a term. A width is zero or positive."
            raise Unsettled(cause, choices if column is self.columns.open_value else ())
        if terms[1:]:
            unit = column.heading.unit or unit
            texts = (
                f"{x!r} {own or ('' if unit in RATIOS else unit)}".rstrip() for x, own in terms
            )
            return f"1.0 ({' + '.join(texts)})"
        number, written = terms[0][0], terms[0][1] or column.heading.unit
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

    def _total(self, line: _Line) -> TotalRow:
        """A total stands under the contributions, or else wherever there was room for it."""
        role, row, unit = line.role, line.row, line.cells.get("unit", "")
        has_estimate = role is RowRole.RESULT or line.has("u", "contribution")
        estimate = self._stated(line, self.fields.get("value"), unit) if has_estimate else None
        places = [f for f in self.columns.derived if f.name == "contribution"]
        places += [self.fields[name] for name in ("u", "expanded", "width") if name in self.fields]
        taken = ["variance", "share"]
        taken += [] if role in (RowRole.DOF, RowRole.K) else ["dof", "divisor", "k"]
        for i in range(0 if estimate else len(row) - 1, 0, -1):
            if not any(f.index == i and f.name in taken for f in self.columns.all):
                units = None if _is_figure(cell_at(row, i + 1)) else i + 1
                places.append(replace(Field.of(i, "", {}), units=units))
        figures = filter(None, (self._stated(line, f, "" if estimate else unit) for f in places))
        figure = next(figures, None)
        if figure and role is RowRole.K:  # Its row may hold a probability too.
            first = figure
            factors = (x for x in [first, *figures] if _LEAST_K <= x.number <= _GREATEST_K)
            if not (figure := next(factors, None)):
                warn(
                    f"{self.grid.where(line.number)} was left out: it is labelled as the coverage "
                    f"factor, but {first.text} is not between {_LEAST_K} and {_GREATEST_K}. If it "
                    "is a quantity, give it another name."
                )
        beside = (self._stated(line, self.fields.get(name)) for name in ("k", "divisor"))
        k = coverage_factor_in(" ".join(row)) or next((x.number for x in beside if x), None)
        return TotalRow(line.number, role, python_name(line.name), estimate, figure, k)

    def _stated(self, line: _Line, column: Field | None, unit: str = "") -> SheetFigure | None:
        """A figure that is only to be checked, so that its absence does no harm."""
        if not column or not _is_figure(cell := _cell(line.row, column)):
            return None
        try:
            figure = self._figure(cell, column)
        except InputError as error:
            raise self.grid.error(error, line.number, column.heading.text or column.index) from None
        return figure._replace(unit=figure.unit or unit)

    def _figure(self, cell: str, column: Field) -> SheetFigure:
        if (factor := as_factor(cell)) is not None:
            return SheetFigure(factor, "", 0.0, cell, column.heading.text)
        number, unit = self.numerals.quantity(_bare(cell))
        step = self.numerals.last_digit(_bare(cell))
        return SheetFigure(number, unit or column.heading.unit, step, cell, column.heading.text)


def _is_from_data_sheet(cell: str) -> bool:
    """Whether it is more than a number with a unit, and so no figure of the sheet's arithmetic."""
    basis = term_of(1.0, unit_behind(cell) or "").basis
    is_counted = basis is Basis.DIGITS and "count" not in cell.lower()
    return len(parts_of_sum(cell)) > 1 or basis is Basis.FULL_SCALE or is_counted
