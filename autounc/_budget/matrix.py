"""One table for several outputs or points: a row for each source, and a column for each of them."""

import collections
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from autounc._budget import formatter as words
from autounc._budget.formatter import U_C, Formatter, letter, row_name
from autounc._budget.notes import left_out
from autounc._budget.options import Options
from autounc._budget.rows import OutputBudget, Row, in_order, relative
from autounc._page.alignment import in_one_notation
from autounc._page.blocks import Column, Line, Table, TableRow, Unit, say

_CROSS_TERMS = {"correlation": "Correlation", "higher order": "Higher order"}
_WITH_CONTRIBUTION = ("source", "shared", "subtotal")


def _sources(budgets: Sequence[OutputBudget], sort: str | None) -> list[tuple[Row, list[float]]]:
    """Each source with its contribution to each output, which for cross terms is a signed root."""
    lines: dict[tuple[str, str, int], tuple[Row, list[float]]] = {}
    for place, budget in enumerate(budgets):
        seen: collections.Counter[str] = collections.Counter()
        own = [(x, x.contribution or 0.0) for x in budget.rows if x.role in _WITH_CONTRIBUTION]
        for role, name in _CROSS_TERMS.items():
            if shares := [row.share for row in budget.rows if row.role == role]:
                share = math.fsum(shares) if budget.summary.u else 0.0
                size = math.copysign(math.sqrt(abs(share)), share) * budget.summary.u
                own.append((Row(budget.summary.name, name, role, share), size))
        for row, size in own:
            seen[row.name] += 1
            key = (row.role, row.name, seen[row.name])
            first, sizes = lines.get(key, (row, [0.0] * len(budgets)))
            sizes[place] = size
            lines[key] = row if abs(row.share) > abs(first.share) else first, sizes
    by_row = {id(row): sizes for row, sizes in lines.values()}
    rows = in_order(tuple(row for row, _ in lines.values()), sort)
    return [(row, by_row[id(row)]) for row in sorted(rows, key=lambda x: x.role in _CROSS_TERMS)]


def _scaled(size: float | None, budget: OutputBudget, options: Options) -> float | None:
    if size is None or not options.relative:
        return size
    return relative(100 * size, budget.result.estimate)


def matrix_grid(budgets: Sequence[OutputBudget], options: Options) -> list[list[Any]]:
    """The same for CSV, unrounded."""
    results = [budget.result for budget in budgets]
    lines: list[tuple[str, str, Sequence[Any]]]
    lines = [(row.role, row.name, sizes) for row, sizes in _sources(budgets, options.sort)]
    if not all(budget.adds_up for budget in budgets):
        lines.append(("first order", "u", [budget.summary.u for budget in budgets]))
    lines += [("total", name, [getattr(x, name) for x in results]) for name in ("u", "expanded")]
    unit = "%" if options.relative else None
    grid: list[list[Any]] = [["role", "name", "unit", *(x.name for x in results)]]
    for points in zip(*(budget.point for budget in budgets), strict=True):
        grid.append(["point", points[0].name, points[0].unit, *(x.value for x in points)])
    for role, name, sizes in lines:
        scaled = (_scaled(x, budget, options) for x, budget in zip(sizes, budgets, strict=True))
        grid.append([role, name, unit, *scaled])
    figures = ("k", "estimate", "unit")
    return grid + [["result", x, None, *(getattr(y, x) for y in results)] for x in figures]


def matrix_table(
    budgets: Sequence[OutputBudget], formatter: Formatter, p: float, closing: Sequence[Line] = ()
) -> Table:
    options, sources = formatter.options, _sources(budgets, formatter.options.sort)
    results = [budget.result for budget in budgets]
    adds_up = all(budget.adds_up for budget in budgets)
    is_sound = adds_up and all(x.summary.u > 0 and not x.doubted for x in budgets)
    idle = [row for row, sizes in sources if is_sound and not any(sizes)]
    sources = [(row, sizes) for row, sizes in sources if any(sizes) or not is_sound]

    def line(
        name: Line, sizes: Sequence[Any], rounded: Callable[[float], float] = float
    ) -> TableRow:
        scaled = (_scaled(x, budget, options) for x, budget in zip(sizes, budgets, strict=True))
        return TableRow([name, *(() if x is None else (formatter.u(rounded(x)),) for x in scaled)])

    rows = [line(_name(row, formatter), sizes) for row, sizes in sources]
    totals = [] if adds_up else [line(("First order",), [x.summary.u for x in budgets])]
    totals.append(line(say("Total, {}", U_C), [x.u for x in results], formatter.raised))
    if options.quotes_expanded:
        expanded = [x.expanded if x.has_expanded else None for x in results]
        totals.append(line(say("Expanded, {}", letter("U")), expanded, formatter.raised_expanded))
    rows += [totals[0]._replace(above="rule" if rows else None), *totals[1:]]
    units = ["%" if options.relative else x.unit for x in results]
    names: list[Line] = [("Source",), *((formatter.output(x.name),) for x in results)]
    tiers = [names, [(), *((Unit(x),) if x else () for x in units)]] if any(units) else [names]
    columns = [Column(x, "point" if n else "left") for n, x in enumerate(zip(*tiers, strict=True))]
    kind = "Relative contributions" if options.relative else "Contributions"
    table = Table((f"{kind} to the standard uncertainty.",), columns, rows)
    for n in range(1, len(columns)):
        table = in_one_notation(table, [n], one_unit=True)
    # These are in other units or far larger, so each cell is text that does not line up.
    head = [TableRow(cells) for cells in _points(budgets, formatter)]
    foot = [TableRow(cells) for cells in _results(budgets, formatter, p)]
    first, *rest = table.rows
    rows = [*head, first._replace(above="rule" if head else None), *rest, *foot]
    notes = [*_notes(budgets, [row for row, _ in sources], options), *left_out(idle, formatter)]
    return table._replace(rows=rows, notes=[*(notes if options.notes else ()), *closing])


def _name(row: Row, formatter: Formatter) -> Line:
    if row.role in _CROSS_TERMS:
        return (row.name,)
    name = row_name(dataclasses.replace(row, count=1), formatter)
    return say("{}, {}", name, row.label) if row.label and not row.source else name


def _points(budgets: Sequence[OutputBudget], formatter: Formatter) -> Iterator[list[Line]]:
    for points in zip(*(budget.point for budget in budgets), strict=True):
        symbol, unit = formatter.input(points[0].name), points[0].unit
        values = (x.value if isinstance(x.value, str) else words.short(x.value, 7) for x in points)
        yield [
            say("{}/{}", symbol, Unit(unit, True)) if unit else (symbol,),
            *((x, "") for x in values),
        ]


def _results(
    budgets: Sequence[OutputBudget], formatter: Formatter, p: float
) -> Iterator[list[Line]]:
    results = [budget.result for budget in budgets]
    if formatter.options.quotes_expanded:
        factors = [(words.factor(x), "") if x.has_expanded else () for x in results]
        yield [say("Factor, {}", letter("k")), *factors]
        held = [(words.probability(x, p), "") if x.has_expanded else () for x in results]
        yield [say("Coverage, {}", letter("p")), *held]
    estimates = [formatter.estimate(x) for x in results]
    units, name = {x.unit for x in results}, say("Estimate")
    if len(units) == 1 or not formatter.options.relative:  # The unit is then in a heading.
        estimates = [dataclasses.replace(x, unit=None) for x in estimates]
        if formatter.options.relative and (unit := units.pop()):
            name = say("Estimate/{}", Unit(unit, True))
    yield [name, *((x, "") for x in estimates)]


def _notes(
    budgets: Sequence[OutputBudget], rows: Sequence[Row], options: Options
) -> Iterator[Line]:
    for row in (row for row in rows if row.role in _CROSS_TERMS):
        yield (
            f"The square of “{row.name}” adds to the variance, or is taken from it if negative.",
        )
    if not all(budget.adds_up for budget in budgets):
        yield ("The rows are those of first order. Where the total differs, it is Monte Carlo’s.",)
    if options.relative and not all(budget.result.estimate for budget in budgets):
        yield ("An estimate of 0 has no relative uncertainty.",)
