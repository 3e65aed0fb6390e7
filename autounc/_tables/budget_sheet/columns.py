"""The header of a budget sheet: which column gives which parameter."""

import re
from dataclasses import dataclass, replace

from autounc._errors import suggest, warn
from autounc._tables.grid import Grid, GridRow, quote
from autounc._tables.headings import NOTE_WORDS, ColumnHeading, word

_SYNONYMS = {
    "name": "input, quantity, input quantity, input name, variable, parameter",
    "value": "estimate, best estimate, estimated value, nominal, nominal value, xi",
    "distribution": "dist, distr, shape, pdf, probability distribution, distribution type",
    "u": "standard uncertainty, std uncertainty, std unc, standard u, ux, uxi, ui, sigma, sd, "
    "standard deviation, std, std dev, uncertainty, unc",
    "half_width": "semi range, half range, semi width, tolerance, a",
    "expanded": "expanded uncertainty, expanded u, u expanded",
    "k": "coverage factor",
    "limit": "",
    "p": "probability, coverage probability, confidence, confidence level, level of confidence",
    "sides": "",
    "low": "lower, lower limit, lower bound, min, minimum",
    "high": "upper, upper limit, upper bound, max, maximum",
    "beta": "β",
    "d": "",
    "scale": "",
    "bound": "",
    "step": "resolution",
    "dof": "degrees of freedom, df, nu, ν, νi, dofs",
    "reliability": "",
    "unit": "units",
    "label": "description, source, source of uncertainty, uncertainty source, component",
    "symbol": "latex",
    "kind": "effect",
    "evaluation": "type, evaluation type, type of evaluation, type a/b",
    "shared": "shared source, common",
    "ensemble": "",
}
_FIELDS = {
    word(spelling): field
    for field, others in _SYNONYMS.items()
    for spelling in [field, *filter(None, others.split(", "))]
}
_UNREAD = NOTE_WORDS | {"no", "nr", "index", "row", "unnamed0"}
_COVERAGE = re.compile(
    r"(?P<name>.+?)[ ,]*[\[(]? *k *= *(?P<k>\d+(?:[.,]\d+)?) *[\])]?(?P<rest>.*)"
)
_LONGEST_PREAMBLE = 1000


@dataclass(frozen=True)
class Field:
    """A column of a budget sheet. `k` is a coverage factor written in its heading."""

    index: int
    heading: ColumnHeading
    k: float | None = None


@dataclass(frozen=True)
class Header:
    """The header row as written, its number, and the index of the first row of sources."""

    cells: GridRow
    number: int
    start: int


def find_header(grid: Grid) -> Header | None:
    """The first row that names most of the known columns, and at least two."""
    candidates = [
        Header(row, grid.numbers[index], index + 1)
        for index, row in enumerate(grid.rows[:_LONGEST_PREAMBLE])
    ]
    if grid.rows:
        first = grid.numbers[0]
        candidates.append(Header(grid.comment_above(first), first - 1, 0))
    best = max(candidates, key=_known_count, default=None)
    return best if best and _known_count(best) >= 2 else None


def _known_count(header: Header) -> int:
    cells = [cell for cell in header.cells[:100] if cell and len(cell) < 100]
    if any(cell.endswith((",", ";")) for cell in cells[:-1]):
        return 0
    return len({_meaning(0, cell)[0] for cell in cells} - {None})


def map_columns(header: Header, grid: Grid, ignore: list[str]) -> dict[str, Field]:
    """The column of each parameter. Every heading is either understood or reported."""
    claims: dict[str, list[Field]] = {}
    for index, cell in enumerate(header.cells):
        if not cell or cell == "#" or word(cell) in _UNREAD or _is_ignored(cell, ignore):
            continue
        name, field = _meaning(index, cell)
        if name is None:
            raise grid.error(
                f"this is not a column of a budget sheet. {suggest(cell, _SYNONYMS)} "
                f"To leave it out, give ignore={quote(cell)}.",
                header.number,
                cell,
            )
        claims.setdefault(name, []).append(field)
    _settle_capital_u(claims, header, grid)
    if "name" not in claims and "symbol" in claims:
        claims["name"] = claims.pop("symbol")
    for name, fields in claims.items():
        if len(fields) > 1:
            first, second = (quote(field.heading.text) for field in fields[:2])
            cause = f"the columns {first} and {second} both give {name!r}. Rename or remove one."
            raise grid.error(cause, header.number)
    if "name" not in claims:
        raise grid.error("there is no column 'name' to name the inputs.", header.number)
    return {name: fields[0] for name, fields in claims.items()}


def _is_ignored(cell: str, ignore: list[str]) -> bool:
    return cell in ignore or ColumnHeading.of(cell).name in ignore


def _meaning(index: int, cell: str) -> tuple[str | None, Field]:
    if coverage := _COVERAGE.fullmatch(cell[:200]):
        heading = ColumnHeading.of(f"{coverage['name']} {coverage['rest']}")
        k = float(coverage["k"].replace(",", "."))
        if _lookup(heading.name) in ("u", "expanded"):
            return "expanded", Field(index, replace(heading, text=cell), k)
    heading = ColumnHeading.of(cell)
    # In "estimate (x)" and "standard uncertainty (u)" the bracket holds a symbol, not a unit.
    if word(heading.unit) in ("x", "xi", "u", "ui", "k", "p", "ν", "a") and (
        heading.unit.islower() or word(heading.unit) == "u"
    ):
        heading = replace(heading, unit="")
    if re.match(r"[\d.,]+ ?(%|σ|sigma)", heading.unit):  # "U (95 %)" does not tell k
        return None, Field(index, heading)
    return _lookup(heading.name), Field(index, heading)


def _lookup(name: str) -> str | None:
    """The parameter that a name stands for, also where its symbol follows: `Coverage factor k`."""
    if "%" in name:
        return None
    if word(name) in _FIELDS:
        return _FIELDS[word(name)]
    words, _, symbol = name.rpartition(" ")
    meaning = _FIELDS.get(word(words))
    meanings_of_symbol = {_FIELDS.get(word(symbol)), "expanded" if symbol == "U" else None}
    if word(words) in ("uncertainty", "unc"):
        return "u" if symbol == "u" else None
    return meaning if meaning in meanings_of_symbol else None


def _is_capital_u(field: Field) -> bool:
    name = field.heading.name
    return name.startswith("U") and word(name) in ("u", "ui", "ux", "uxi")


def _settle_capital_u(claims: dict[str, list[Field]], header: Header, grid: Grid) -> None:
    """The GUM's U is expanded, but a header in capitals writes u that way too."""
    fields = claims.get("u", [])
    vague = [
        field
        for field in fields
        if _is_capital_u(field) or word(field.heading.name) in ("uncertainty", "unc")
    ]
    if len(vague) != 1 or "expanded" in claims:
        return
    (field,) = vague
    deliberate = _is_capital_u(field) and any(
        cell.islower() and len(cell) > 2 for cell in header.cells
    )
    if deliberate or len(fields) > 1 or "k" in claims or ("p" in claims and "limit" not in claims):
        claims["expanded"] = [field]
        fields.remove(field)
        if not fields:
            del claims["u"]
    else:
        warn(
            f"{grid.where(header.number, field.heading.text)} was taken as the standard "
            "uncertainty. Name it 'u' if it is, or else 'expanded' or 'half_width'."
        )
