"""The numbers that a paper's text can cite: those of each result, and of each input."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from autounc._budget import formatter as words
from autounc._budget.formatter import Formatter
from autounc._budget.rows import OutputSummary, relative
from autounc._budget.table import LEAST_PER_CENT
from autounc._joint.joint import Joint
from autounc._joint.propagation.pointwise import entry_u
from autounc._page.blocks import Citable, Line, Math, Measured, Span, Unit, say

# Nobody cites the elements of a longer array one by one.
_MOST_ELEMENTS = 100


class Citations(NamedTuple):
    """What a budget or a report gives a paper to cite."""

    results: Sequence[OutputSummary]
    p: float
    joint: Joint | None
    formatter: Formatter
    warnings: Sequence[str]


def package(cited: Citations, stem: str) -> str:
    """The content of a .sty file with this name."""
    from autounc._page import latex_package

    outputs = [_output(summary, cited) for summary in cited.results]
    names = {summary.name for summary in cited.results}
    inputs = [x for x in _inputs(cited.joint, cited.formatter) if x.name not in names]
    return latex_package.render(stem, outputs + inputs, cited.formatter.options, cited.warnings)


def _output(summary: OutputSummary, cited: Citations) -> Citable:
    formatter, unit = cited.formatter, summary.unit
    figures: dict[str, Span | Line] = dict(_names(formatter.output(summary.name), unit))
    shown = formatter.rounded(summary)
    figures["value"] = formatter.estimate(summary)
    # Where the tails are too heavy for a standard uncertainty, there is still an interval.
    if not math.isnan(summary.u):
        figures["u"] = formatter.u(shown.u, unit)
        figures |= _relative(summary.estimate, summary.u, formatter, formatter.raised)
    if isinstance(quoted := formatter.quoted(summary), Measured) or not summary.has_interval:
        figures["result"] = quoted
    if summary.dof is not None and not math.isnan(summary.dof):
        figures["dof"] = words.dof(summary.dof)
    if shown.expanded is not None and summary.low is not None and summary.high is not None:
        ends = [formatter.value(end, summary.grain) for end in (summary.low, summary.high)]
        between = "; " if formatter.options.decimal == "," else ", "
        after: Line = ("\u202f", Unit(unit)) if unit and unit != "1" else ()
        figures["interval"] = say(f"[{{}}{between}{{}}]{{}}", *ends, after)
        figures["U"] = formatter.u(shown.expanded, unit)
        figures["p"] = words.probability(summary, cited.p)
        if summary.k is not None and math.isfinite(summary.k):
            figures["k"] = words.factor(summary)
        # An interval that is not centred on the estimate cannot be written with ±.
        if summary.has_expanded or summary.u == 0:
            pair = formatter.measured(summary.estimate, shown.expanded, unit, expanded=True)
            figures["expanded"] = pair
    return Citable(summary.name, _as_lines(figures), is_output=True)


def _inputs(joint: Joint | None, formatter: Formatter) -> Iterator[Citable]:
    if joint is None:
        return
    for number, (entry, values) in enumerate(zip(joint.entries, joint.flat_values(), strict=True)):
        if entry.size <= _MOST_ELEMENTS:
            us = np.ravel(entry_u(joint, number))
            for name, value, u in zip(entry.names, values.tolist(), us.tolist(), strict=True):
                figures = _names(formatter.input(name), entry.unit)
                pair = formatter.measured(value, u, entry.unit)
                if isinstance(pair, Measured) and formatter.options.quotes_expanded:
                    pair = dataclasses.replace(pair, concise=True)  # Since ± is then U.
                figures["result"] = pair
                figures["value"] = formatter.value(value, u, entry.unit)
                figures["u"] = formatter.u(u, entry.unit)
                figures |= _relative(value, u, formatter)
                yield Citable(name, _as_lines(figures), is_output=False)


def _names(symbol: Math, unit: str | None) -> dict[str, Span | Line]:
    return {"symbol": symbol, "unit": Unit(unit) if unit else ()}


def _relative(
    value: float, u: float, formatter: Formatter, raised: Callable[[float], float] = float
) -> dict[str, Span | Line]:
    if (size := relative(u, value)) is None:
        return {}
    if 0 < size < LEAST_PER_CENT:
        return {"relative": formatter.u(raised(size))}
    return {"relative": formatter.u(raised(100 * size), "%")}


def _as_lines(figures: Mapping[str, Span | Line]) -> dict[str, Line]:
    return {name: say("{}", figure) for name, figure in figures.items()}
