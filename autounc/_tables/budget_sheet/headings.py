"""The header of a budget sheet, and which column gives which parameter."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import Any

from autounc._doubts import warn
from autounc._errors import InputError, listing, suggest
from autounc._tables.advice import ReaderOptions
from autounc._tables.budget_sheet.shapes import stated_shape
from autounc._tables.cells import NOTE_WORDS, ColumnHeading, unit_behind, word
from autounc._tables.grid import MOST_ROWS_ABOVE, Grid, GridRow, cell_at, quote
from autounc._tables.units import is_unit, unit_symbol

SYNONYMS = {
    "name": "input, quantity, input quantity, input name, variable, parameter, größe, "
    "eingangsgröße, grandeur",
    "value": "estimate, best estimate, estimated value, nominal, nominal value, xi, expected "
    "value, wert, schätzwert, valeur, estimation",
    "distribution": "dist, distr, shape, pdf, probability distribution, distribution type, "
    "prob dist, prob distribution, assumed distribution, verteilung, loi",
    "u": "standard uncertainty, std uncertainty, std unc, standard u, ux, uxi, ui, sigma, sd, "
    "standard deviation, std, std dev, uncertainty, unc, std uncert, standardunsicherheit, "
    "standardmessunsicherheit, incertitude type",
    "half_width": "semi range, half range, semi width, tolerance, a, halbweite",
    "expanded": "expanded uncertainty, expanded u, u expanded",
    "k": "coverage factor",
    "p": "probability, coverage probability, confidence, confidence level, level of confidence",
    "low": "lower, lower limit, lower bound, min, minimum",
    "high": "upper, upper limit, upper bound, max, maximum",
    "beta": "β",
    "step": "resolution",
    "full_scale": "fs, measuring range, messbereich",
    "dof": "degrees of freedom, df, nu, ν, νi, dofs, vi, νeff, veff, vi or veff, νi or νeff, "
    "deg of freedom, deg freedom, freiheitsgrad, freiheitsgrade",
    "unit": "units, einheit, unité",
    "label": "description, source, source of uncertainty, uncertainty source, component, "
    "sources of uncertainty, uncertainty component, contributor, influence, influence quantity, "
    "error source, beschreibung",
    "symbol": "latex",
    "kind": "effect",
    "evaluation": "type, evaluation type, type of evaluation, type a/b",
    "shared": "shared source, common",
    # The columns of a worked sheet.
    "width": "limits, uncertainty value, stated uncertainty, quoted uncertainty, magnitude",
    "divisor": "div, teiler, diviseur, k or divisor, divisor or k, distribution divisor",
    "sensitivity": "sensitivity coefficient, sensitivity coeff, sens coeff, sens coef, "
    "sensitivity factor, ci, c, sensitivitätskoeffizient, empfindlichkeitskoeffizient, "
    "coefficient de sensibilité",
    "contribution": "uncertainty contribution, contribution to the standard uncertainty, "
    "contribution to standard uncertainty, contribution to uncertainty, standard uncertainty "
    "contribution, uiy, uy, ciui, ciuxi, cu, unsicherheitsbeitrag, beitrag",
    "variance": "square, squared, u2, ui2, ui2y, uiy2, u2y, u2x, u2xi, ciui2, cu2, ciuxi2, "
    "contribution squared, varianz",
    "share": "percent, percentage, percent contribution, relative contribution, significance, "
    "share of variance, percent of total, anteil",
} | dict.fromkeys(["limit", "sides", "d", "scale", "bound", "reliability", "ensemble"], "")
_FIELDS = {
    word(spelling): field
    for field, others in SYNONYMS.items()
    for spelling in [field, *filter(None, others.split(", "))]
}
# Those from which a sheet works out a standard uncertainty.
STATED_WIDTHS = ("width", "half_width", "expanded", "limit", "step", "low")
DERIVED = ("contribution", "variance", "share")
_UNREAD = NOTE_WORDS | {"no", "nr", "index", "row", "unnamed0"}
_UNKNOWN = "?"
_ROWS = MOST_ROWS_ABOVE + 1
# The number of a header's first row, its cells, and the number of its last row.
SheetHeader = tuple[int, GridRow, int]
_COVERAGE = re.compile(
    r"(?P<name>.+?)[ ,]*[\[(]? *k *= *(?P<k>\d+(?:[.,]\d+)?) *[\])]?(?P<rest>.*)"
)
_SYMBOL = re.compile(r"[xuvν]i?|[kpac]|ci|ux|uxi|ui?y")


@dataclass
class Field:
    """A column. `name` is its parameter or `_UNKNOWN`, and empty if it is not read.

    `k` is a coverage factor written in its heading, and `units` a column of units for it alone.
    `is_said` is true where the user has said what it means.
    """

    index: int
    heading: ColumnHeading
    name: str
    k: float | None = None
    units: int | None = None
    is_said: bool = False

    @classmethod
    def of(cls, index: int, cell: str, said: Mapping[str, str]) -> "Field":
        coverage = _COVERAGE.fullmatch(cell[:200])
        bare = _heading(f"{coverage['name']} {coverage['rest']}") if coverage else None
        name: str | None
        if coverage and bare and _lookup(bare.name) in ("u", "expanded"):
            heading, name, k = bare, "expanded", float(coverage["k"].replace(",", "."))
        else:
            plain, signs = re.subn(r"[(\[] *(?:±|\+/-) *[)\]]|± *|\+/- *", "", cell)
            heading, k = _heading(plain), None
            name = _lookup(heading.name)
            if re.match(r"[\d.,]+ ?(%|σ|sigma)", heading.unit):  # "U (95 %)" does not tell k
                name = None
            elif name == "u" and word(plain).endswith(("uiy", "uy")):
                name = "contribution"
            elif signs and (name == "value" or not plain):
                name = "width"
        if (key := _key_for(cell, said)) is None:
            return cls(index, ColumnHeading(cell, heading.name, heading.unit), name or _UNKNOWN, k)
        meant = cls.of(index, said[key], {})
        heading = ColumnHeading(cell, meant.heading.name, meant.heading.unit or heading.unit)
        k = meant.k or (k if meant.name == "expanded" else None)
        return cls(index, heading, meant.name, k, is_said=True)

    @property
    def key(self) -> str:
        return word(self.heading.name)

    @property
    def is_capital_u(self) -> bool:
        return self.heading.name[:1] == "U" and self.key in ("u", "ui", "ux", "uxi")

    @property
    def is_vague(self) -> bool:
        """Whether the heading leaves open which kind of uncertainty this is."""
        is_general = self.is_capital_u or self.key in ("uncertainty", "unc")
        return self.name == "u" and is_general and not self.is_said


def checked(headings: Any) -> dict[str, str] | None:
    """The option `headings`, each of whose meanings must be known."""
    if not isinstance(headings, Mapping | None):
        raise InputError(f"headings={headings!r} must be a dict, such as {{'Größe': 'name'}}.")
    for key, said in (headings or {}).items():
        if not isinstance(key, str) or not isinstance(said, str) or not _score((said,), {})[0]:
            cause = f"headings= gives {said!r} for {key!r}, which is no column of a budget sheet."
            raise InputError(f"{cause} {suggest(said, SYNONYMS)}")
    return dict(headings) if headings else None


def _key_for(cell: str, keys: Mapping[str, str]) -> str | None:
    if not keys or cell in keys:
        return cell if keys else None
    spellings = {word(cell), word(ColumnHeading.of(cell, any_bracket=True).name)} - {""}
    return next((key for key in keys if word(key) in spellings), None)


def _heading(cell: str) -> ColumnHeading:
    """In `estimate (x)` the bracket holds a symbol, and in `ui(y) mm` the unit has no bracket."""
    heading = ColumnHeading.of(cell, any_bracket=True)
    is_symbol = heading.unit.islower() or heading.unit in ("U", "Ci")
    if is_symbol and _SYMBOL.fullmatch(word(heading.unit)) and "°" not in heading.unit:
        return ColumnHeading(cell, heading.name)
    name, _, unit = heading.name.rpartition(" ")
    is_split = not heading.unit and not _lookup(heading.name) and is_unit(unit) and _lookup(name)
    return ColumnHeading(cell, name, unit) if is_split else heading


def _lookup(name: str) -> str | None:
    """The parameter that a name stands for, also where its symbol follows: `Coverage factor k`."""
    if "%" in name:
        return "share" if word(name) in ("", "oftotal", "ofvariance", "contribution") else None
    if word(name) in _FIELDS:
        return _FIELDS[word(name)]
    if re.fullmatch(r"u_?i?\(\w{1,8}\)", name):  # the standard uncertainty of a named result
        return "u" if name.startswith(("ui", "u_i")) else None
    words, _, symbol = name.rpartition(" ")
    if word(words) in ("uncertainty", "unc"):
        return "u" if symbol in ("u", "u(x)", "u(xi)") else None
    of_words, of_symbol = _FIELDS.get(word(words)), _FIELDS.get(word(symbol))
    if (of_words, of_symbol) in (("u", "contribution"), ("contribution", "u")):
        return "contribution"
    if of_words and (of_symbol == "unit" or (of_words, word(symbol)) == ("name", "value")):
        return of_symbol if of_words == "name" else None
    pairs = (("name", "value"), ("divisor", "k"), ("divisor", "d"))
    if word(symbol) == "value" or (of_words, of_symbol) in pairs:
        return of_words
    return of_words if of_words in (of_symbol, "expanded" if symbol == "U" else None) else None


def _score(row: GridRow, said: Mapping[str, str]) -> tuple[int, int]:
    """How many parameters a row names, and minus the number of its other cells."""
    cells = [cell for cell in row[:100] if cell and len(cell) < 100]
    names = [Field.of(0, cell, said).name for cell in cells]
    is_cut = any(cell.endswith((",", ";")) for cell in cells[:-1])  # at the wrong delimiter
    return 0 if is_cut else len(set(names) - {_UNKNOWN}), -names.count(_UNKNOWN)


def _is_words(row: GridRow) -> bool:
    return all(unit_behind(cell) is None for cell in row)


def _joined(upper: GridRow, lower: GridRow, said: Mapping[str, str]) -> GridRow:
    """Each heading with the rest of its words, its symbol or its unit from the row below."""

    def join(top: str, bottom: str) -> str:
        if top and unit_symbol(unit := bottom.strip("()[] ")):
            return f"{top} [{unit}]"
        spellings = (f"{top} {bottom}".strip(), top, bottom)
        return next((x for x in spellings if _score((x,), said)[0]), top or bottom)

    return tuple(join(*pair) for pair in zip_longest(upper, lower, fillvalue=""))


def find_header(grid: Grid, said: Mapping[str, str]) -> SheetHeader | None:
    """The first row that names most parameters, with any row that completes it."""
    rows = dict(zip(grid.numbers[:_ROWS], grid.rows, strict=False))
    rows |= {number - 1: grid.comment(number - 1) for number in grid.numbers[:1]}
    first = last = max(rows, key=lambda number: _score(rows[number], said)[0], default=0)
    cells, above, below = (rows.get(first + i, ()) for i in (0, -1, 1))
    if _score(cells, said)[0] < 2:
        return None
    if first - 1 in grid.numbers and _is_words(above):
        unknown = _score(joined := _joined(above, cells, said), said)[1]
        if unknown > _score(cells, said)[1] or (_score(above, said)[0] > 1 and not unknown):
            first, cells = first - 1, joined
    if below and _is_words(below):
        is_better = _score(joined := _joined(cells, below, said), said)[1] > _score(cells, said)[1]
        says_units = any(unit_symbol(cell.strip("()[]")) for cell in below) and not below[0]
        if is_better or says_units or _score(below, said)[0] > 1:
            last, cells = last + 1, joined
    return first, cells, last


def foreign_header(grid: Grid) -> SheetHeader | None:
    """The first row of words above a row with a name and numbers, whatever the words are."""
    for number, (row, below) in zip(grid.numbers[:_ROWS], pairwise(grid.rows), strict=False):
        are_numbers = [unit_behind(cell) is not None for cell in below if cell]
        is_wide = sum(map(bool, row)) >= max(len(are_numbers), 3)
        if is_wide and len(set(are_numbers)) == 2 and _is_words(row):
            return number, row, number
    return None


class SheetColumns:
    """The column of each parameter in `fields`, and those that the sheet computes in `derived`.

    Every heading is either understood or reported. `open_value` is a column called just "Value",
    which some sheets use for a width, and `by_source` tells that the rows are not named as inputs.
    """

    def __init__(self, grid: Grid, header: SheetHeader, options: ReaderOptions) -> None:
        self.grid, (self.number, self.cells, last) = grid, header
        self.rows = {n: row for n, row in zip(grid.numbers, grid.rows, strict=True) if n > last}
        self.said, self.ignore = options["headings"] or {}, options["ignore"] or []
        self.all = [Field.of(i, cell, self.said) for i, cell in enumerate(self.cells)]
        for key in self.said.keys() - {_key_for(cell, self.said) for cell in self.cells}:
            cure = suggest(key, filter(None, self.cells))
            raise self._error(f"headings= names {key!r}, which is not in the header. {cure}")
        ignored = self._leave_out()
        if unknown := self._named(_UNKNOWN):
            raise self._unknown(unknown)
        self.open_value = self._settle_value(ignored)
        self._settle_vague_u()
        self.by_source = not self._named("name")
        for field in (self._named("symbol") + self._named("label"))[: int(self.by_source)]:
            field.name = "name"
        for field in self._named("label")[1:]:
            field.name = ""
        # After the sensitivity, a second standard uncertainty is the contribution.
        ordered = self._named("u", "sensitivity")
        if [field.name for field in ordered] == ["u", "sensitivity", "u"]:
            ordered[-1].name = "contribution"
        self.derived = [field for name in DERIVED for field in self._named(name)]
        self.fields = {f.name: f for f in self.all if f.name and f.name not in DERIVED}
        self.is_worked = bool(self._named("width", "divisor", "sensitivity", *DERIVED))
        self._require_one_of_each()

    def _named(self, *names: str) -> list[Field]:
        return [field for field in self.all if field.name in names]

    def _under(self, index: int) -> list[str]:
        return [row[index] for row in self.rows.values() if cell_at(row, index).strip("-–—")][:200]

    def _are_units(self, index: int) -> bool:
        cells = self._under(index)
        return 2 * sum(unit_symbol(cell) is not None for cell in cells) >= len(cells) > 0

    def _error(self, cause: str, at: Field | None = None, *choices: ReaderOptions) -> InputError:
        return self.grid.error(cause, self.number, at.heading.text if at else None, choices)

    def _leave_out(self) -> list[Field]:
        """Set aside notes, row numbers, units of single columns and what `ignore` names."""
        numeric = self._named("value", "u", "sensitivity", *STATED_WIDTHS, *DERIVED)
        unheaded = [f for f in numeric if not cell_at(self.cells, f.index + 1)]
        bare = [f for f in unheaded if self._are_units(f.index + 1)]
        units = [field.index for field in self._named("unit")]
        # Where units stand in several columns, or under no heading, each is of the number before.
        for field in bare + [f for f in numeric if f.index + 1 in units and (bare or units[1:])]:
            field.units = field.index + 1
        ignored = []
        for field, cell in zip(self.all, self.cells, strict=True):
            if {cell, ColumnHeading.of(cell, any_bracket=True).name or cell} & set(self.ignore):
                ignored.append(Field(**vars(field)))
                field.name = ""
            elif not cell or field.index in (f.units for f in numeric):
                field.name = ""
            elif not field.is_said and (cell == "#" or word(cell) in _UNREAD):
                are_shares = {x[-1] for x in self._under(field.index)} == {"%"}
                field.name = "share" if are_shares else ""
        return ignored

    def _unknown(self, unknown: list[Field]) -> InputError:
        """Text may show what it is. Numbers are offered as what the sheet lacks."""
        first, *others = (field.heading.text for field in unknown)
        nearest = suggest(first, SYNONYMS)
        cause = ["this is not a column of a budget sheet."]
        cause += [nearest] if nearest.endswith("?") else []
        cause += [f"Nor is {listing(others)} known."] if others else []
        headings: dict[str, Any] = {}
        ignore, open_columns = list(self.ignore), []
        for field in unknown:
            cells, text, field.name = self._under(field.index), field.heading.text, ""
            if any(unit_behind(cell.lstrip("±√")) is not None for cell in cells):
                field.name = "u" if self._named("value") else "value"
            elif any(stated_shape(cell) for cell in cells if len(cell) > 2):
                field.name = "distribution"
            elif cells and not self._named("name", "symbol", "label"):
                field.name = "name"
            elif self._are_units(field.index):
                field.name = "unit"
            rivals = self._named(field.name, *(STATED_WIDTHS if field.name == "u" else ()))
            if field.name and rivals == [field]:
                headings[text] = field.name
            if field.name in ("value", "u") or (field.name and text not in headings):
                open_columns.append(text)
            elif not field.name:
                ignore.append(text)
        rest = [text for text in open_columns if text not in headings]
        tried = {"headings": headings or None, "ignore": ignore + rest or None}
        dotted = {"headings": headings | dict.fromkeys(open_columns, ...), "ignore": ignore or None}
        return self._error(
            f"{' '.join(cause)} Say what a heading means with headings=, such as 'value', 'u', "
            "'half_width', 'expanded', 'k', 'dof', 'divisor', 'sensitivity' or 'contribution'. "
            "Only a column on which no estimate or uncertainty depends is for ignore=.",
            unknown[0],
            *([tried, dotted] if open_columns else [tried]),
        )

    def _settle_value(self, ignored: list[Field]) -> Field | None:
        """Beside a divisor, "Value" is what it divides, unless another column is."""
        values, divisors = self._named("value"), self._named("divisor")
        for field in divisors if any(f.key == "divisorvalue" for f in divisors) else ():
            field.name = field.name if field.key == "divisorvalue" else ""  # It spells that out.
        # In a header in capitals, U(XI) is the sheet's own result.
        vague = [f for f in self.all if f.is_vague and f.heading.text.replace(" ", "")[:3] != "U(X"]
        if divisors and vague and (self._named("u")[1:] or not self._named(*STATED_WIDTHS)):
            vague[0].name = "width"
        plain = [f for f in values if re.fullmatch("(input)?value|wert|valeur", f.key)]
        if len(plain) != 1 or self._named(*STATED_WIDTHS):
            return None
        if divisors or any(field.name == "divisor" for field in ignored):
            plain[0].name = "width"
            # Leaving these out would not make an estimate of a width.
            for field in ignored:
                if field.name in ("divisor", "sensitivity") and not self._named(field.name):
                    self.all[field.index] = field
        return plain[0] if len(values) == 1 else None

    def _settle_vague_u(self) -> None:
        """The GUM's U is expanded, but a header in capitals writes u that way too."""
        vague = [field for field in self.all if field.is_vague]
        if len(vague) != 1 or self._named("expanded", "width"):
            return
        (field,) = vague
        is_meant = field.is_capital_u and any(x.islower() and len(x) > 2 for x in self.cells)
        has_coverage = self._named("k") or (self._named("p") and not self._named("limit"))
        cells = (cell for f in self._named("distribution") for cell in self._under(f.index))
        if any(shape and shape.divisor for shape in map(stated_shape, cells)):
            field.name = "width"
        elif is_meant or has_coverage or len(self._named("u")) > 1:
            is_general = not field.is_capital_u and self._named("sensitivity")
            field.name = "width" if is_general else "expanded"
        else:
            warn(
                f"{self.grid.where(self.number, field.heading.text)} was taken as the standard "
                "uncertainty. Name it 'u' if it is, or else 'expanded' or 'half_width'."
            )

    def _require_one_of_each(self) -> None:
        for name in self.fields:
            if len(texts := [field.heading.text for field in self._named(name)]) > 1:
                cause = f"the columns {quote(texts[0])} and {quote(texts[1])} both give {name!r}."
                choices = ({"ignore": [*self.ignore, text]} for text in reversed(texts))
                raise self._error(f"{cause} Rename or remove one.", None, *choices)
        if "name" not in self.fields:
            raise self._error("there is no column 'name' to name the inputs.")
        for field in self.derived[: int(not self._named("u", "scale", *STATED_WIDTHS))]:
            raise self._error(
                "this column is computed from the inputs' uncertainties, and no column gives "
                "those. If it holds them itself, say so.",
                field,
                {"headings": {field.heading.text: "u"}},
            )
