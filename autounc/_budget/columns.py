"""The columns of a budget: their headings, and how they give way on a narrow page."""

import collections
import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from autounc._budget.formatter import Formatter
from autounc._budget.rows import OutputSummary
from autounc._page.alignment import number_in
from autounc._page.blocks import (
    Column,
    Equations,
    Line,
    Math,
    Paragraph,
    Saving,
    Table,
    Unit,
    joined,
    say,
)

# A smaller relative uncertainty would need a power of ten even in per cent.
LEAST_PER_CENT = 1e-6
# A note that names more quantities is several, so that a page can end between them.
_MOST_IN_A_NOTE = 12


class _Heading(NamedTuple):
    word: str
    # What stands under the word, or alone where room is short.
    symbol: str
    in_plain_text: str
    align: str
    meaning: str = ""


_HEADINGS = {
    "name": _Heading("Quantity", "X_i", "Quantity", "left"),
    "label": _Heading("Description", "", "Description", "left"),
    "estimate": _Heading("Estimate", "x_i", "Estimate", "point", "estimate"),
    "u": _Heading("Uncertainty", "u(x_i)", "u", "point", "standard uncertainty"),
    "unit": _Heading("Unit", "", "Unit", "left"),
    "relative_u": _Heading("Relative", r"u_{\mathrm{r}}", "u_r", "point", "relative uncertainty"),
    "distribution": _Heading("Distribution", "", "Shape", "left"),
    "divisor": _Heading("Divisor", "", "Divisor", "centre"),
    "evaluation": _Heading("Type", "", "Type", "centre", "Type of evaluation"),
    "kind": _Heading("Kind", "", "Kind", "left"),
    "dof": _Heading("DoF", r"\nu_i", "ν", "right", "degrees of freedom"),
    "formula": _Heading("Formula", r"\partial f/\partial x_i", "Formula", "left"),
    "sensitivity": _Heading("Sensitivity", "c_i", "c", "point", "sensitivity coefficient"),
    "contribution": _Heading("Contribution", r"|c_i|\,u(x_i)", "|c|·u", "point", "contribution"),
    "share": _Heading("Share", "", "Share", "right"),
}
_KEY = ("contribution", "share")
# The columns that can become notes, in the order in which they do.
_TO_NOTES = ("evaluation", "dof", "label", "distribution", "sensitivity")


def column(name: str, summary: OutputSummary, formatter: Formatter, scale: float) -> Column:
    """`scale` is 100 where relative uncertainties are in per cent."""
    word, symbol, text, align, meaning = _HEADINGS[name]
    units = {"contribution": summary.unit, "share": "%", "relative_u": "%" * (scale == 100)}
    unit = units.get(name)
    if formatter.narrow:
        return Column((say("{}/{}", text, Unit(unit, True)) if unit else (text,),), align)
    sign: Line = (Math(symbol, text),) if symbol else ()
    in_unit: Line = (Unit(unit),) if unit else ()
    below = say("{}/{}", sign, Unit(unit, True)) if unit and sign else sign or in_unit
    return Column(
        heading=((word,), below),
        align=align,
        brief=(sign or (text,), in_unit),
        meaning=say("{}, {}", sign, meaning) if sign and meaning else (),
        is_key=name in _KEY,
        name="" if name == "label" else word + "/%" * (name == "relative_u" and scale == 100),
    )


def savings(
    table: Table, names: Sequence[str], formulas: Sequence[Paragraph | Equations]
) -> list[Saving]:
    """Formulas go first, then what is the same in every row, then the words of the headings."""
    if table.is_chosen:
        return [Saving(None)]
    first = [Saving(names.index("formula"), blocks=formulas)] if "formula" in names else []
    later = [Saving(None)]
    for name in _TO_NOTES:
        if name in names:
            entries = list(_entries(table, names.index(name)))
            is_constant = len({cell for _, cell in entries}) <= 1 and name != "label"
            saving = Saving(names.index(name), _as_notes(name, entries))
            (first if is_constant and name != "sensitivity" else later).append(saving)
    if {"estimate", "u"} <= set(names):
        estimates = list(_entries(_with_units(table, names), names.index("estimate")))
        if len(estimates) <= _MOST_IN_A_NOTE:
            later.append(Saving(names.index("estimate"), _as_notes("estimate", estimates)))
    return first + later


def _with_units(table: Table, names: Sequence[str]) -> Table:
    """With its unit after each estimate."""
    rows = []
    for row in table.rows:
        cells = dict(zip(names, row.cells, strict=True))
        number, (unit, *_) = number_in(cells["estimate"]), cells.get("unit") or (None,)
        if number and isinstance(unit, Unit):
            cells["estimate"] = (dataclasses.replace(number, unit=unit.name),)
        rows.append(row._replace(cells=list(cells.values())))
    return table._replace(rows=rows)


def _entries(table: Table, n: int) -> Iterator[tuple[Line, Line]]:
    """The name of each row but the total, with what it has in a column."""
    whole: Line = ()
    for row in table.rows[:-1]:
        whole = whole if row.indented else row.cells[0]
        if row.cells[n]:
            yield say("{} ({})", whole, row.cells[0]) if row.indented else whole, row.cells[n]


def _as_notes(name: str, entries: list[tuple[Line, Line]]) -> list[Line]:
    heading = _HEADINGS[name]
    lead = heading.meaning.capitalize() or heading.word
    if name == "label":
        clauses = [say("{}, {}", *entry) for entry in entries]
    elif name in ("sensitivity", "estimate"):
        # A longer list would be unreadable, and only its signs do not follow from the table.
        listed = entries if len(entries) <= _MOST_IN_A_NOTE else []
        clauses = [say("{} for {}", cell, who) for who, cell in listed]
    else:
        clauses = _by_value(entries)
    pieces = (clauses[n : n + _MOST_IN_A_NOTE] for n in range(0, len(clauses), _MOST_IN_A_NOTE))
    opening = "" if name == "label" else f"{lead}: "
    return [say("{}{}.", opening, joined(piece, "; ", None)) for piece in pieces]


def _by_value(entries: list[tuple[Line, Line]]) -> list[Line]:
    """As in "uniform for a and b; otherwise normal"."""
    groups = collections.defaultdict(list)
    for who, cell in entries:
        groups[cell].append(who)
    if len(groups) <= 1:
        return [say("{} throughout", cell) for cell in groups]
    usual = max(groups, key=lambda cell: len(groups[cell]))
    rest = [say("otherwise {}", usual)] if len(groups[usual]) > 2 and groups.pop(usual) else []
    return [
        say("{} for {}", cell, joined(named[n : n + _MOST_IN_A_NOTE]))
        for cell, named in groups.items()
        for n in range(0, len(named), _MOST_IN_A_NOTE)
    ] + rest
