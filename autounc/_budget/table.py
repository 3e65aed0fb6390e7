"""The table of one output's budget or Sobol indices, and the equations that go with it."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from autounc._budget import formatter as words
from autounc._budget.formatter import Formatter, input_name, row_name
from autounc._budget.notes import notes
from autounc._budget.rows import OutputBudget, OutputSummary, Row, by_input, relative
from autounc._page.alignment import in_one_notation, places_in
from autounc._page.blocks import (
    Block,
    Column,
    Equations,
    Expression,
    Line,
    Math,
    Paragraph,
    Span,
    Table,
    TableRow,
    Unit,
    say,
    width,
)
from autounc._results.flat import Method
from autounc._symbolic.formula import typeset_of

if TYPE_CHECKING:
    from autounc._symbolic.typeset.equations import Equation, Typeset

# A smaller relative uncertainty would need a power of ten even in per cent.
LEAST_PER_CENT = 1e-6
# In ems: the widest formula that goes in a cell.
_FORMULA_ROOM = 11.0
_CONTRIBUTIONS = ("contribution", "signed_contribution")
_IN_ONE_NOTATION = (("estimate", "u"), ("width",), ("relative_u",), ("sensitivity",))
_OF_THE_INPUT = ("label", "estimate", "formula", "sensitivity")
# What a table gives up, in order, to fit a page or a column. None is the words of its headings.
_FOR_A_PAGE = (None, "evaluation", "dof", "label")
_FOR_A_COLUMN = (None, "evaluation", "dof", "share")


class _Heading(NamedTuple):
    word: str
    # What stands under the word, or alone where room is short.
    symbol: str
    in_plain_text: str
    align: str


_HEADINGS = {
    "name": _Heading("Quantity", "X_i", "Quantity", "left"),
    "label": _Heading("Description", "", "Description", "left"),
    "estimate": _Heading("Estimate", "x_i", "Estimate", "point"),
    "width": _Heading("Width", "", "Width", "right"),
    "u": _Heading("Uncertainty", "u(x_i)", "u", "point"),
    "unit": _Heading("Unit", "", "Unit", "left"),
    "relative_u": _Heading("Relative", r"u_{\mathrm{r}}", "u_r", "point"),
    "distribution": _Heading("Distribution", "", "Shape", "left"),
    "divisor": _Heading("Divisor", "", "Divisor", "centre"),
    "evaluation": _Heading("Type", "", "Type", "centre"),
    "kind": _Heading("Kind", "", "Kind", "left"),
    "dof": _Heading("DoF", r"\nu_i", "ν", "right"),
    "formula": _Heading("Formula", r"\partial f/\partial x_i", "Formula", "left"),
    "sensitivity": _Heading("Sensitivity", "c_i", "c", "point"),
    "contribution": _Heading("Contribution", r"|c_i|\,u(x_i)", "|c|·u", "point"),
    "signed_contribution": _Heading("Contribution", r"c_i\,u(x_i)", "c·u", "point"),
    "share": _Heading("Share", "", "Share", "right"),
}


def _column(name: str, summary: OutputSummary, formatter: Formatter, scale: float) -> Column:
    """`scale` is 100 where relative uncertainties are in per cent."""
    word, symbol, text, align = _HEADINGS[name]
    units = {"share": "%", "relative_u": "%" if scale == 100 else None}
    unit = summary.unit if name in _CONTRIBUTIONS else units.get(name)
    if formatter.narrow:
        return Column((say("{}/{}", text, Unit(unit, True)) if unit else (text,),), align)
    sign: Line = (Math(symbol, text),) if symbol else ()
    in_unit: Line = (Unit(unit),) if unit else ()
    below = say("{}/{}", sign, Unit(unit, True)) if unit and sign else sign or in_unit
    return Column(
        heading=((word,), below),
        align=align,
        brief=(sign or (text,), in_unit),
        is_key=name in (*_CONTRIBUTIONS, "share"),
        name="" if name == "label" else f"{word}/%" if name == "relative_u" and unit else word,
    )


def budget_blocks(
    budget: OutputBudget, formatter: Formatter, closing: list[Line], *, alone: bool = False
) -> list[Block]:
    """The table with `closing` among its notes; then, unless it is `alone`, the formulas."""
    summary, options = budget.summary, formatter.options
    is_of_inputs = options.columns and {*_CONTRIBUTIONS, "share"}.isdisjoint(options.columns)
    idle = [] if is_of_inputs else budget.idle
    left_out = set(map(id, idle))
    budget = dataclasses.replace(
        budget, rows=tuple(x for x in budget.rows if id(x) not in left_out)
    )
    chosen, equations = options.columns, _equations(budget, formatter)
    scale = _relative_scale(budget)
    lines = list(_lines(budget, formatter, equations, scale))
    usual = (name for name in options.usual_columns if name not in ("kind", "formula"))
    names = list(chosen or (name for name in usual if any(x.get(name) for x, _ in lines)))
    table = Table(
        say(f"Uncertainty budget of {{}}{_by(summary)}.", formatter.output(summary.name)),
        [_column(name, summary, formatter, scale) for name in names],
        [look._replace(cells=[cells.get(name, ()) for name in names]) for cells, look in lines],
        [*(notes(budget, idle, formatter, names) if options.notes else ()), *closing],
        is_chosen=chosen is not None,
    )
    for together in (*_IN_ONE_NOTATION, *zip(_CONTRIBUTIONS)):
        places = [names.index(name) for name in together if name in names]
        table = in_one_notation(table, places, one_unit=together[0] in _CONTRIBUTIONS)

    if {"estimate", "u"} <= set(names) and not places_in(table, names.index("estimate")):
        # Flush right, as the estimates then are, each u ends in the same place as its estimate.
        flush = [
            x._replace(align="right") if n == "u" else x
            for n, x in zip(names, table.columns, strict=True)
        ]
        table = table._replace(columns=flush)

    def savings(order: Sequence[str | None]) -> list[int | None]:
        return [
            names.index(x) if x else None for x in order if not x or (x in names and not chosen)
        ]

    table = table._replace(savings=savings(_FOR_A_PAGE), column_savings=savings(_FOR_A_COLUMN))
    if alone or not options.notes or "formula" not in (chosen or options.usual_columns):
        return [table]
    # Numbers would only repeat the coefficients.
    listed = [e for e in equations.values() if not (_is_number(e) and "sensitivity" in names)]
    listed = [e for e in listed if "formula" not in names or not _fits(e, formatter)]
    lead = say("Sensitivity coefficients of {}:", formatter.output(summary.name))
    return [table, Paragraph(lead), Equations(listed)] if listed else [table]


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


def _lines(
    budget: OutputBudget, formatter: Formatter, equations: dict[str, "Equation"], scale: float
) -> Iterator[tuple[dict[str, Line], TableRow]]:
    """The cells of each line, and how the line is set."""

    def ratio(u: float | None, estimate: float | None) -> dict[str, Line]:
        size = relative(u, estimate)
        return {} if size is None else {"relative_u": (formatter.u(scale * size),)}

    # Where one width has a unit of its own, each says which it has.
    with_units = any(row.width_unit not in (None, row.unit) for row in budget.rows)

    for run in by_input(budget.rows):
        first = run[0]
        cells = [_cells(x, formatter, equations, with_units) | ratio(x.u, x.estimate) for x in run]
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
    total = _totals(budget.summary, formatter, scale)
    if budget.adds_up:
        yield total, TableRow((), above="rule")
        return
    # The last line is always the result that is quoted.
    shown = {name: total[name] for name in (*_CONTRIBUTIONS, "share")}
    yield shown | {"name": (budget.summary.method.heading,)}, TableRow((), above="rule")
    total = _totals(budget.result, formatter, scale)
    yield {x: total[x] for x in total if x not in (*shown, "dof")}, TableRow((), above="rule")


def _cells(
    row: Row, formatter: Formatter, equations: dict[str, "Equation"], with_units: bool
) -> dict[str, Line]:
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
    if (signed := row.signed_contribution) is not None:
        spans["signed_contribution"] = formatter.u(signed)
    if row.width is not None:
        spans["width"] = _width(
            row, formatter, (row.width_unit or row.unit) if with_units else None
        )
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


def _width(row: Row, formatter: Formatter, unit: str | None) -> Span:
    """With the digits that it was typed with; or like a u, if it was computed, as from readings."""
    typed = float(f"{row.width:.6g}")
    if math.isclose(typed, row.width or 0.0, rel_tol=1e-12):
        return words.short(typed, 6, unit)
    return formatter.u(row.width or 0.0, unit)


def _divisor(divisor: float) -> Span:
    """A root is written as one, as in EA-4/02."""
    square = round(divisor**2)
    if math.isclose(divisor**2, square, rel_tol=1e-12) and math.isqrt(square) ** 2 != square:
        return Math(rf"\sqrt{{{square}}}", f"√{square}")
    return words.short(divisor, 4 if divisor == round(divisor, 3) else 3)


def _totals(summary: OutputSummary, formatter: Formatter, scale: float) -> dict[str, Line]:
    known, size = 0 < summary.u < math.inf, relative(summary.u, summary.estimate)
    shown = formatter.rounded(summary)
    lacks_u = math.isnan(summary.u) and summary.has_interval
    u = () if lacks_u else (formatter.u(shown.u),)
    return dict.fromkeys(("u", *_CONTRIBUTIONS), u) | {
        "name": (formatter.output(summary.name),),
        "estimate": (formatter.value(summary.estimate, shown.grain if lacks_u else shown.u),),
        "unit": (Unit(summary.unit),) if summary.unit else (),
        "relative_u": (formatter.u(formatter.raised(scale * size)),)
        if u and size is not None
        else (),
        "dof": (words.dof(summary.dof),) if known and summary.dof else (),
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
        words.equals(symbol, formatter.quoted(summary)),
    )
    meaning = (
        "A first-order index is the share of the variance that a quantity causes alone. A total "
        "index includes its interactions with the others."
    )
    return Table(
        say("Sobol indices of {}.", symbol),
        [Column((("Quantity",), ())), *columns],
        rows,
        [*([(meaning,), result] if formatter.options.notes else []), *closing],
    )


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
