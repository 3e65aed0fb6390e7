"""What stands under a budget: how to read its unusual rows, and the result (JCGM 100 7.2.3)."""

import math
from collections.abc import Iterator, Sequence

from autounc._budget import formatter as words
from autounc._budget.formatter import NU_EFF, U_C, Formatter, equals, letter
from autounc._budget.rows import OutputBudget, OutputSummary, Row
from autounc._page.blocks import Line, Strong, joined, say
from autounc._results.flat import Method

_MOST_NAMED = 6
# A scale that is this close to u, as a share of it, hardly changes the two decimals of k.
SAME_SCALE = 1e-3


def notes(budget: OutputBudget, formatter: Formatter, columns: Sequence[str]) -> list[Line]:
    sentences = [*_shared(budget.rows, formatter), *_special(budget, columns)]
    if budget.is_converted and "sensitivity" in columns and any(x.formula for x in budget.rows):
        sentences.append(
            (
                "The formulas hold in coherent SI units, and each coefficient in the table is in "
                "the unit of the result per that of its row.",
            )
        )
    return [joined(sentences, " ", None)] if sentences else []


def _shared(rows: Sequence[Row], formatter: Formatter) -> Iterator[Line]:
    shared = [row for row in rows if row.role == "shared"]
    for inputs in dict.fromkeys(row.inputs for row in shared if row.is_earlier):
        alike = [row for row in shared if row.is_earlier and row.inputs == inputs]
        verb = "sources {} enter" if len(alike) > 1 else "source {} enters"
        sources = _some([(f"“{row.source}”",) for row in alike])
        yield say(f"The {verb} through {{}}.", sources, _inputs(alike[0], formatter))
    for row in (row for row in shared if not row.is_earlier):
        if row.effects:
            sizes = [
                say("{} in {}", formatter.u(abs(u), x), formatter.input(n))
                for n, u, x in row.effects
            ]
            reach = say("has a standard uncertainty of {}", joined(sizes))
            against = [formatter.input(name) for name, u, _ in row.effects if u < 0]
            if 0 < len(against) < len(sizes):
                reach += say(", and moves {} the other way", joined(against))
        else:
            elements = "the elements of " if len(row.inputs) == 1 else ""
            reach = say(f"is shared by {elements}{{}}", _inputs(row, formatter))
        yield say("The source “{}” {}.", row.source or "", reach)
    if any(not row.is_earlier or len(row.inputs) > 1 for row in shared):
        yield ("The effects of a shared source add linearly, and make one row.",)


def _inputs(row: Row, formatter: Formatter) -> Line:
    return _some([(formatter.input(name),) for name in row.inputs])


def _some(names: list[Line]) -> Line:
    more = len(names) - _MOST_NAMED
    return joined([*names[:_MOST_NAMED], (f"{more} more",)] if more > 0 else names)


def _special(budget: OutputBudget, columns: Sequence[str]) -> Iterator[Line]:
    rows, u = budget.rows, budget.summary.u
    if any(row.role == "source" and row.count > 1 for row in rows):
        yield (
            "A row for several elements has their combined contribution, and is blank where they "
            "differ.",
        )
    if any(row.role == "higher order" for row in rows):
        yield ("A row marked × is a higher-order term (JCGM 100, 5.1.2).",)
    if "share" in columns and not 0 < u < math.inf:
        yield (f"There are no shares, since the uncertainty is {'0' if u == 0 else 'not finite'}.",)
    elif "share" in columns and any(row.role == "correlation" for row in rows):
        yield ("The correlation row is the share of the variance that comes from covariances.",)


def totals(summary: OutputSummary, formatter: Formatter, p: float) -> Line:
    """u, ν, k and U."""
    u = equals(U_C, formatter.u(summary.u, summary.unit))
    if not 0 < summary.u < math.inf or summary.k is None or summary.expanded is None:
        return say("Combined standard uncertainty {}.", u)
    return say(
        "Combined standard uncertainty {}, with {}. Expanded uncertainty {}, with {}{}.",
        u,
        equals(NU_EFF, words.dof(summary.dof or math.inf)),
        equals(letter("U"), formatter.u(summary.expanded, summary.unit)),
        equals(letter("k"), words.factor(summary)),
        _coverage(summary, formatter, p),
    )


def _coverage(summary: OutputSummary, formatter: Formatter, p: float) -> Line:
    """What follows k: the probability that goes with it, and the distribution that links them."""
    is_fixed = summary.coverage is not None
    held = words.percent(p) if summary.coverage is None else words.coverage(summary.coverage)
    origin = _assumed(summary)
    if abs(summary.scale_per_u - 1) > SAME_SCALE:
        return say(
            f"{', which gives' if is_fixed else ' for'} a coverage probability of {{}}. That is by "
            "{} with a scale of {} in place of {}, which already has the wider spread that an "
            "earlier Monte Carlo stage gave to sources with few degrees of freedom",
            held,
            origin,
            formatter.u(summary.scale_per_u * summary.u, summary.unit),
            U_C,
        )
    lead = ", which by {} gives" if is_fixed else " from {} for"
    return say(lead + " a coverage probability of {}", origin, held)


def _assumed(summary: OutputSummary) -> Line:
    if summary.method is Method.CONVOLUTION:
        return ("convolution",)
    if summary.dof == math.inf:
        return ("the normal distribution",)
    return say("Student’s {}", letter("t"))


def statement(summary: OutputSummary, formatter: Formatter) -> Line:
    symbol, unit, expanded = formatter.output(summary.name), summary.unit, summary.expanded or 0.0
    lead = Strong("Result:")
    standard = equals(symbol, formatter.measured(summary.estimate, summary.u, unit))
    if not 0 < expanded < math.inf or summary.low is None or summary.high is None:
        return say("{} {}.", lead, standard)
    # Convolution may give an interval that is not centred on the estimate.
    centred = abs((summary.low + summary.high) / 2 - summary.estimate) <= 0.002 * expanded
    is_skewed = summary.method is Method.CONVOLUTION and not centred
    if formatter.options.style == "concise" or is_skewed:
        interval = formatter.interval(summary)
        return say(
            f"{{}} {{}}, with a coverage interval {{}}. {formatter.meaning()}.",
            lead,
            standard,
            interval,
        )
    result = equals(symbol, formatter.measured(summary.estimate, expanded, unit, expanded=True))
    return say("{} {}, where the number after ± is {}.", lead, result, letter("U"))
