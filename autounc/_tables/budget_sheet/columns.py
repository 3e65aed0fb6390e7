"""Which column of a budget sheet gives which parameter."""

from dataclasses import dataclass, replace
from typing import Any

from autounc._doubts import warn
from autounc._errors import InputError, listing, suggest
from autounc._tables.budget_sheet.header import Glossary, Header
from autounc._tables.budget_sheet.shapes import stated_shape
from autounc._tables.budget_sheet.vocabulary import DERIVED, STATED_WIDTHS, SYNONYMS, WORKING, Field
from autounc._tables.grid import Grid, cell_at, quote
from autounc._tables.headings import NOTE_WORDS, ColumnHeading, word
from autounc._tables.numerals import unit_behind
from autounc._tables.units import unit_symbol

_UNREAD = NOTE_WORDS | {"no", "nr", "index", "row", "unnamed0"}

Claims = dict[str, list[Field]]


@dataclass(frozen=True)
class SheetColumns:
    """The column of each parameter, and those that the sheet computes from them.

    `open_value` is a column called just "Value", which some sheets use for a width.
    """

    fields: dict[str, Field]
    derived: list[tuple[str, Field]]
    open_value: Field | None

    @property
    def is_worked(self) -> bool:
        return bool(self.derived or self.fields.keys() & {"width", *WORKING})


def map_columns(header: Header, grid: Grid, glossary: Glossary, ignore: list[str]) -> SheetColumns:
    """Every heading is either understood or reported."""
    claims, ignored = _claims(header, grid, glossary, ignore)
    open_value = _settle_value(claims, ignored, glossary)
    _settle_capital_u(claims, header, grid, glossary)
    _settle_names(claims)
    derived = [(name, field) for name in DERIVED for field in claims.pop(name, [])]
    # After the sensitivity, a second standard uncertainty is the contribution.
    if len(claims.get("u", [])) == 2 and "sensitivity" in claims:
        first, second = claims["u"]
        if first.index < claims["sensitivity"][0].index < second.index:
            derived.insert(0, ("contribution", claims["u"].pop()))
    for name, fields in claims.items():
        if len(fields) > 1:
            one, other = (quote(field.heading.text) for field in fields[:2])
            cause = f"the columns {one} and {other} both give {name!r}. Rename or remove one."
            raise grid.error(cause, header.number)
    if "name" not in claims:
        raise grid.error("there is no column 'name' to name the inputs.", header.number)
    if derived and not claims.keys() & {"u", "scale", *STATED_WIDTHS}:
        raise grid.error(
            "this column is computed from the inputs' uncertainties, and no column gives those. "
            "If it holds them itself, say so.",
            header.number,
            derived[0][1].heading.text,
            [{"headings": {derived[0][1].heading.text: ...}}],
        )
    return SheetColumns({name: fields[0] for name, fields in claims.items()}, derived, open_value)


def _claims(
    header: Header, grid: Grid, glossary: Glossary, ignore: list[str]
) -> tuple[Claims, Claims]:
    """The columns that claim each parameter, and the same for those that are to be left out."""
    for key in glossary.headings.keys() - set(map(glossary.key_for, header.cells)):
        cure = suggest(key, filter(None, header.cells))
        raise grid.error(
            f"headings= names {key!r}, which is not in the header. {cure}", header.number
        )
    claims: Claims = {}
    ignored: Claims = {}
    unknown = []
    beside = _columns_of_units(header, grid, glossary)
    for index, cell in enumerate(header.cells):
        name, field = glossary.meaning(index, cell)
        if glossary.key_for(cell) is None and _is_unread(cell):
            cells = _cells_under(header, grid, index)
            name = "share" if cells and all(x.endswith("%") for x in cells) else ""
        if not cell or name == "" or index in beside:
            continue
        if _is_ignored(cell, ignore):
            ignored.setdefault(name or "", []).append(field)
        elif name is None:
            unknown.append(index)
        else:
            units = index + 1 if index + 1 in beside else None
            claims.setdefault(name, []).append(replace(field, units=units))
    if unknown:
        first = header.cells[unknown[0]]
        cause = "this is not a column of a budget sheet."
        if (nearest := suggest(first, SYNONYMS)).endswith("?"):
            cause += f" {nearest}"
        if others := [header.cells[index] for index in unknown[1:]]:
            cause += f" Nor is {listing(others)} known."
        raise unknown_headings(cause, header, grid, glossary, ignore, first)
    return claims, ignored


def _is_unread(cell: str) -> bool:
    return cell == "#" or word(cell) in _UNREAD


def _is_ignored(cell: str, ignore: list[str]) -> bool:
    return cell in ignore or ColumnHeading.of(cell, any_bracket=True).name in ignore


def unknown_headings(
    cause: str,
    header: Header,
    grid: Grid,
    glossary: Glossary,
    ignore: list[str],
    column: str | None = None,
) -> InputError:
    """A refusal that names them all. Text may show what it is, but numbers are never guessed."""
    known = {glossary.parameter(cell) for cell in header.cells}
    headings: dict[str, Any] = dict(glossary.headings)
    left_out = list(ignore)
    for index, cell in enumerate(header.cells):
        if not cell or _is_unread(cell) or glossary.parameter(cell) or _is_ignored(cell, ignore):
            continue
        guess = _guess(_cells_under(header, grid, index), known)
        if guess is None:
            left_out.append(cell)
        else:
            headings[cell] = guess
            known.add(guess)
    return grid.error(
        f"{cause} Say what a heading means with headings=, such as 'value', 'u', 'half_width', "
        "'expanded', 'k', 'dof', 'divisor', 'sensitivity' or 'contribution'. Only a column on "
        "which no estimate or uncertainty depends may be left out, with ignore=.",
        header.number,
        column,
        [{"headings": headings or None, "ignore": left_out or None}],
    )


def _guess(cells: list[str], known: set[Any]) -> Any:
    """A parameter; None for a column of remarks; or Ellipsis where only the user can tell."""
    if not cells:
        return None
    if any(unit_behind(cell.lstrip("±√")) is not None for cell in cells):
        return ...
    if any(stated_shape(cell) for cell in cells if len(cell) > 2):
        return ... if "distribution" in known else "distribution"
    if not known & {"name", "symbol", "label"}:
        return "name"
    if _are_units(cells):
        return ... if "unit" in known else "unit"
    return None


def _are_units(cells: list[str]) -> bool:
    return 2 * sum(unit_symbol(cell) is not None for cell in cells) >= len(cells) > 0


def _cells_under(header: Header, grid: Grid, index: int) -> list[str]:
    rows = grid.rows[header.start : header.start + 200]
    return [row[index] for row in rows if cell_at(row, index).strip("-–—")]


def _columns_of_units(header: Header, grid: Grid, glossary: Glossary) -> set[int]:
    """Where units stand in several columns, or under no heading, each is of the number before."""
    meanings = [glossary.parameter(cell) if cell else "" for cell in header.cells] + [""]
    numeric = {"value", "u", "sensitivity", *STATED_WIDTHS, *DERIVED}
    after_numbers = [i for i in range(1, len(meanings)) if meanings[i - 1] in numeric]
    headed = {i for i in after_numbers if meanings[i] == "unit"}
    unheaded = (i for i in after_numbers if meanings[i] == "")
    bare = {i for i in unheaded if _are_units(_cells_under(header, grid, i))}
    return bare | (headed if meanings.count("unit") > 1 or bare else set())


def _settle_value(claims: Claims, ignored: Claims, glossary: Glossary) -> Field | None:
    """Beside a divisor, "Value" is what it divides, unless another column is."""
    values = claims.get("value", [])
    plain = [field for field in values if word(field.heading.name) in ("value", "wert", "valeur")]
    is_alone = len(values) == 1
    if "divisor" in claims:
        for field in [f for f in claims.get("u", []) if _is_vague(f, glossary)][:1]:
            if len(claims["u"]) > 1 or not claims.keys() & STATED_WIDTHS:
                _move(claims, field, "u", "width")
    if len(plain) != 1 or claims.keys() & STATED_WIDTHS:
        return None
    if "divisor" in claims or "divisor" in ignored:
        # Leaving these out would not make an estimate of a width.
        claims.update(
            {name: ignored[name] for name in ("divisor", "sensitivity") if name in ignored}
        )
        _move(claims, plain[0], "value", "width")
    return plain[0] if is_alone else None


def _settle_names(claims: Claims) -> None:
    """Symbols name the inputs where nothing else does, and failing them the sources."""
    for other in ("symbol", "label"):
        if "name" not in claims and other in claims:
            _move(claims, claims[other][0], other, "name")
    del claims.get("label", [])[1:]


def _move(claims: Claims, field: Field, old: str, new: str) -> None:
    claims[old].remove(field)
    if not claims[old]:
        del claims[old]
    claims.setdefault(new, []).append(field)


def _is_capital_u(field: Field) -> bool:
    name = field.heading.name
    return name.startswith("U") and word(name) in ("u", "ui", "ux", "uxi")


def _is_vague(field: Field, glossary: Glossary) -> bool:
    vague = _is_capital_u(field) or word(field.heading.name) in ("uncertainty", "unc")
    return vague and glossary.key_for(field.heading.text) is None


def _settle_capital_u(claims: Claims, header: Header, grid: Grid, glossary: Glossary) -> None:
    """The GUM's U is expanded, but a header in capitals writes u that way too."""
    fields = claims.get("u", [])
    vague = [field for field in fields if _is_vague(field, glossary)]
    if len(vague) != 1 or claims.keys() & {"expanded", "width"}:
        return
    (field,) = vague
    deliberate = _is_capital_u(field) and any(
        cell.islower() and len(cell) > 2 for cell in header.cells
    )
    shapes = [_cells_under(header, grid, f.index) for f in claims.get("distribution", [])]
    if any((said := stated_shape(x)) and said.divisor for cells in shapes for x in cells):
        _move(claims, field, "u", "width")
    elif (
        deliberate or len(fields) > 1 or "k" in claims or ("p" in claims and "limit" not in claims)
    ):
        is_general = not _is_capital_u(field) and "sensitivity" in claims
        _move(claims, field, "u", "width" if is_general else "expanded")
    else:
        warn(
            f"{grid.where(header.number, field.heading.text)} was taken as the standard "
            "uncertainty. Name it 'u' if it is, or else 'expanded' or 'half_width'."
        )
