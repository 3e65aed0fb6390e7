"""The table of one output's budget or Sobol indices, and the equations that go with it."""

import collections
import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from autounc._budget import formatter as words
from autounc._budget.formatter import Formatter, input_name, row_name
from autounc._budget.notes import notes
from autounc._budget.options import USUAL_COLUMNS
from autounc._budget.rows import OutputBudget, OutputSummary, Row, by_input, relative
from autounc._page.alignment import number_in, places_in
from autounc._page.blocks import (
    Block,
    Column,
    Equations,
    Expression,
    Line,
    Math,
    Paragraph,
    Saving,
    Span,
    Table,
    TableRow,
    Unit,
    joined,
    say,
    width,
)
from autounc._page.powers import in_one_notation
from autounc._results.flat import Method
from autounc._symbolic.formula import typeset_of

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


if TYPE_CHECKING:
    from autounc._symbolic.typeset.equations import Equation

# In ems: the widest formula that goes in a cell.
_FORMULA_ROOM = 11.0
_MOST_BESIDE_FORMULAS = 20
# As a share of u: a thousand times the precision of a float.
_ROUNDING_ERROR = 2e-13
_IN_ONE_NOTATION = (("estimate", "u"), ("relative_u",), ("sensitivity",), ("contribution",))
_OF_THE_INPUT = ("label", "estimate", "formula", "sensitivity")


def budget_blocks(
    budget: OutputBudget, formatter: Formatter, closing: list[Line], *, alone: bool = False
) -> list[Block]:
    """The table with `closing` among its notes; then, unless it is `alone`, the other formulas."""
    summary, chosen = budget.summary, formatter.options.columns
    equations = _equations(budget, formatter)
    if chosen is None and (alone or all(map(_is_number, equations.values()))):
        equations = {}  # Numbers would only repeat the coefficients.
    names = _chosen_columns(formatter, equations)
    scale = _relative_scale(budget)
    lines = list(_lines(budget, formatter, equations, scale))
    if chosen is None:
        names = [name for name in names if any(cells.get(name) for cells, _ in lines)]
    table = Table(
        say(f"Uncertainty budget of {{}}{_by(summary)}.", formatter.output(summary.name)),
        [column(name, summary, formatter, scale) for name in names],
        [look._replace(cells=[cells.get(name, ()) for name in names]) for cells, look in lines],
        [*notes(budget, formatter, names), *closing],
        is_chosen=chosen is not None,
    )
    for together in _IN_ONE_NOTATION:
        table = in_one_notation(table, [names.index(name) for name in together if name in names])

    if {"estimate", "u"} <= set(names) and not places_in(table, names.index("estimate")):
        # Flush right, as the estimates then are, each u ends in the same place as its estimate.
        flush = [
            x._replace(align="right") if n == "u" else x
            for n, x in zip(names, table.columns, strict=True)
        ]
        table = table._replace(columns=flush)

    def listing(listed: list["Equation"]) -> list[Paragraph | Equations]:
        listed = [e for e in listed if not _is_number(e) or "sensitivity" not in names]
        lead = say("Sensitivity coefficients of {}:", formatter.output(summary.name))
        return [Paragraph(lead), Equations(listed)] if listed else []

    everything = list(equations.values())
    outside = [e for e in everything if "formula" not in names or not _fits(e, formatter)]
    inside = [e for e in everything if e not in outside]
    if not formatter.narrow:  # Plain text goes on in a second panel instead.
        table = table._replace(savings=savings(table, names, listing(inside)))
    if alone or "formula" not in (chosen or ["formula"]):
        return [table]
    return [table, *listing(outside)]


def _relative_scale(budget: OutputBudget) -> float:
    """100 for a column in per cent; 1 where even that would need a power of ten."""
    sizes = [row.relative_u for row in budget.rows]
    sizes.append(relative(budget.summary.u, budget.summary.estimate))
    return 100.0 if max(filter(None, sizes), default=1.0) >= LEAST_PER_CENT else 1.0


def _by(summary: OutputSummary) -> str:
    return "" if summary.method is Method.FIRST_ORDER else f" ({summary.method.value})"


def _equations(budget: OutputBudget, formatter: Formatter) -> dict[str, "Equation"]:
    if formatter.formula is None:
        return {}
    known = typeset_of(formatter.formula).coefficients.get(budget.summary.name, {})
    return {row.inputs[0]: known[row.inputs[0]] for row in budget.rows if row.formula}


def _is_number(equation: "Equation") -> bool:
    return equation.right.removeprefix("-").replace(".", "").isdigit()


def _fits(equation: "Equation", formatter: Formatter) -> bool:
    if formatter.narrow:
        return len(equation.right_text) <= 3 * _FORMULA_ROOM
    return width(equation.right) <= _FORMULA_ROOM and equation.right.count(r"\frac") <= 2


def _chosen_columns(formatter: Formatter, equations: dict[str, "Equation"]) -> list[str]:
    if formatter.options.columns is not None:
        return list(formatter.options.columns)
    fitting = sum(_fits(equation, formatter) for equation in equations.values())
    left_out = {"kind"}
    if formatter.narrow or 2 * fitting <= len(equations) or len(equations) > _MOST_BESIDE_FORMULAS:
        left_out.add("formula")
    return [name for name in USUAL_COLUMNS if name not in left_out]


def _lines(
    budget: OutputBudget, formatter: Formatter, equations: dict[str, "Equation"], scale: float
) -> Iterator[tuple[dict[str, Line], TableRow]]:
    """The cells of each line, and how the line is set."""

    def ratio(u: float | None, estimate: float | None) -> dict[str, Line]:
        size = relative(u, estimate)
        return {} if size is None else {"relative_u": (formatter.u(scale * size),)}

    for run in by_input(tuple(_without_noise(row) for row in budget.rows)):
        first = run[0]
        cells = [_cells(row, formatter, equations) | ratio(row.u, row.estimate) for row in run]
        if len(run) == 1:
            yield cells[0], TableRow(())
            continue
        whole = {name: cell for name, cell in cells[0].items() if name in (*_OF_THE_INPUT, "unit")}
        whole["name"] = input_name(first, formatter)
        whole["u"] = () if first.input_u is None else (formatter.u(first.input_u),)
        yield whole | ratio(first.input_u, first.estimate), TableRow(())
        for row, own in zip(run, cells, strict=True):
            own = {name: cell for name, cell in own.items() if name not in _OF_THE_INPUT}
            yield own | {"name": (row.source or "",)}, TableRow((), indented=True)
    summary = budget.summary
    totals = _totals(summary, formatter) | ratio(summary.u, summary.estimate)
    yield totals, TableRow((), above="rule")


def _without_noise(row: Row) -> Row:
    """Effects that cancel leave a rounding error, which would give a whole column exponents."""
    if row.role == "shared" and row.contribution and row.share < _ROUNDING_ERROR**2:
        return dataclasses.replace(row, contribution=0.0, sensitivity=row.sensitivity and 0.0)
    return row


def _cells(row: Row, formatter: Formatter, equations: dict[str, "Equation"]) -> dict[str, Line]:
    spans: dict[str, Span | None] = {
        "label": row.label,
        "estimate": None if row.estimate is None else formatter.value(row.estimate, row.input_u),
        "u": None if row.u is None else formatter.u(row.u),
        "unit": row.unit and Unit(row.unit),
        "distribution": {"exact": "exact", "input": "shared"}.get(row.role, row.distribution),
        "divisor": None if row.divisor is None else _divisor(row.divisor),
        "evaluation": row.evaluation,
        "kind": row.kind,
        "dof": None if row.dof is None else words.dof(row.dof),
        "contribution": None if row.contribution is None else formatter.u(row.contribution),
    }
    if row.distribution == "t":
        spans["distribution"] = words.letter("t")
    if row.sensitivity is not None:
        spans["sensitivity"] = words.short(
            row.sensitivity, min(formatter.options.digit_count + 2, 17)
        )
    if row.role != "input" and not math.isnan(row.share):
        spans["share"] = words.fixed(100 * row.share, formatter.options.share_places)
    if row.formula and equations:
        equation = equations[row.inputs[0]]
        fits = _fits(equation, formatter)
        spans["formula"] = Expression(equation.right, row.formula) if fits else "see text"
    return {"name": row_name(row, formatter)} | {
        name: (span,) for name, span in spans.items() if span
    }


def _divisor(divisor: float) -> Span:
    """A root is written as one, as in EA-4/02."""
    square = round(divisor**2)
    if math.isclose(divisor**2, square, rel_tol=1e-12) and math.isqrt(square) ** 2 != square:
        return Math(rf"\sqrt{{{square}}}", f"√{square}")
    return words.short(divisor, 3)


def _totals(summary: OutputSummary, formatter: Formatter) -> dict[str, Line]:
    known = 0 < summary.u < math.inf
    return {
        "name": (formatter.output(summary.name),),
        "estimate": (formatter.value(summary.estimate, summary.u),),
        "u": (formatter.u(summary.u),),
        "unit": (Unit(summary.unit),) if summary.unit else (),
        "dof": (words.dof(summary.dof),) if known and summary.dof else (),
        "contribution": (formatter.u(summary.u),),
        "share": (words.fixed(100, formatter.options.share_places),) if known else (),
    }


def index_table(
    budget: OutputBudget, formatter: Formatter, trials: int, closing: list[Line]
) -> Table:
    """Sobol indices with their standard errors."""
    summary, rows = budget.summary, []
    places = formatter.options.share_places
    for row in budget.rows:
        name = row_name(row, formatter)
        shares = (row.share, row.share_error, row.total, row.total_error)
        cells = [
            () if x is None else (words.fixed(100 * x, places + n % 2),)
            for n, x in enumerate(shares)
        ]
        rows.append(TableRow([name, *cells], above=None if row.inputs else "rule"))
    headings = ("First-order index", "Standard error", "Total index", "Standard error")
    columns = [Column(((heading,), (Unit("%"),)), "right") for heading in headings]
    symbol = formatter.output(summary.name)
    result = say(
        f"{{}} from {words.count(trials)} trials. {formatter.meaning()}.",
        words.equals(symbol, formatter.measured(summary.estimate, summary.u, summary.unit)),
    )
    meaning = (
        "A first-order index is the share of the variance that a quantity causes alone. A total "
        "index includes its interactions with the others."
    )
    return Table(
        say("Sobol indices of {}.", symbol),
        [Column((("Quantity",), ())), *columns],
        rows,
        [(meaning,), result, *closing],
    )


if TYPE_CHECKING:
    from autounc._symbolic.typeset.equations import Equation, Typeset


def model_blocks(formatter: Formatter, outputs: Sequence[str]) -> list[Block]:
    """The equations of some outputs, with those of the symbols that their formulas use."""
    if formatter.formula is None:
        return []
    page, reason = typeset_of(formatter.formula), formatter.formula.reason
    needed = _needed(page, outputs)
    blocks: list[Block] = []
    if model := [equation for equation in page.model.values() if equation in needed]:
        blocks.append(Equations(model))
    if definitions := [equation for equation in page.definitions if equation in needed]:
        blocks += [
            Paragraph(("Here, and in the sensitivity coefficients,",)),
            Equations(definitions),
        ]
    return [*blocks, Paragraph((reason,))] if reason else blocks


def definition_blocks(formatter: Formatter, outputs: Sequence[str]) -> list[Block]:
    """The same for a budget that stands alone."""
    blocks = model_blocks(formatter, outputs)
    has_equations = any(isinstance(block, Equations) for block in blocks)
    return [Paragraph(("The model is",)), *blocks] if has_equations else blocks


def _needed(page: "Typeset", outputs: Sequence[str]) -> set["Equation"]:
    """A formula may use a named sub-expression or another output, and those may use more."""
    names = [name for name in outputs if name in page.model]
    fresh = {page.model[name] for name in names}
    fresh |= {equation for name in names for equation in page.coefficients[name].values()}
    rest, needed = {*page.model.values(), *page.definitions}, set()
    while fresh:
        needed |= fresh
        rest -= fresh
        used = {name for equation in fresh for name in equation.uses}
        fresh = {equation for equation in rest if equation.names in used}
    return needed
