"""How to read a budget's unusual rows, and the statement of a result (JCGM 100 7.2.3)."""

import math
from collections.abc import Iterator, Sequence

from autounc._budget import formatter as words
from autounc._budget.formatter import NU_EFF, U_C, Formatter, equals, letter
from autounc._budget.rows import OutputBudget, OutputSummary, Row
from autounc._page.blocks import Line, Measured, Strong, joined, say
from autounc._results.flat import Method

_MOST_NAMED = 6
# A scale that is this close to u, as a share of it, hardly changes the two decimals of k.
SAME_SCALE = 1e-3


def notes(
    budget: OutputBudget, idle: Sequence[Row], formatter: Formatter, columns: Sequence[str]
) -> list[Line]:
    sentences = [*_shared(budget.rows, formatter), *_special(budget, columns)]
    sentences += left_out(idle, formatter)
    if budget.is_converted and "sensitivity" in columns and any(x.formula for x in budget.rows):
        text = "Each coefficient is in the unit of the result per that of its row."
        sentences.append((f"{text} Formulas hold in coherent SI units.",))
    return [joined(sentences, " ", None)] if sentences else []


def left_out(idle: Sequence[Row], formatter: Formatter) -> list[Line]:
    """A reader must be able to tell a source that has no effect from one that was forgotten."""
    names = [
        words.row_name(row, formatter)
        for row in idle
        if row.role in ("source", "shared", "subtotal")
    ]
    lead = "Left out, with no contribution at first order: {}."
    between = "; " if any(len(name) > 1 for name in names) else ", "
    return [say(lead, listed(names, between))] if names else []


def _shared(rows: Sequence[Row], formatter: Formatter) -> Iterator[Line]:
    members = dict(formatter.options.subtotals)
    for row in (row for row in rows if row.role == "subtotal"):
        names = listed([(formatter.source(name),) for name in members[row.name]])
        yield say("“{}” is the subtotal of {}.", row.name, names)
    shared = [row for row in rows if row.role == "shared"]
    for inputs in dict.fromkeys(row.inputs for row in shared if row.is_earlier):
        alike = [row for row in shared if row.is_earlier and row.inputs == inputs]
        verb = "sources {} enter" if len(alike) > 1 else "source {} enters"
        sources = listed([(f"“{row.source}”",) for row in alike])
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


def _inputs(row: Row, formatter: Formatter) -> Line:
    return listed([(formatter.input(name),) for name in row.inputs])


def listed(names: Sequence[Line], between: str = ", ") -> Line:
    more = len(names) - _MOST_NAMED
    return joined([*names[:_MOST_NAMED], (f"{more} more",)] if more > 1 else names, between)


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


def statement(result: OutputSummary, formatter: Formatter, p: float) -> Line:
    """What an output equals, with all its figures."""
    quoted, shown = formatter.quoted(result), formatter.rounded(result)
    if not result.has_interval:
        return (quoted,)
    held = words.probability(result, p)
    if not result.has_expanded:
        has_u = formatter.options.quotes_expanded and not math.isnan(result.u)
        u = say("{} and ", equals(U_C, formatter.u(shown.u, shown.unit))) if has_u else ()
        return say("{}, with {}a {} interval {}", quoted, u, held, formatter.interval(result))
    coverage = say("{}, {}", equals(letter("k"), words.factor(result)), equals(letter("p"), held))
    if formatter.options.quotes_expanded:
        return say("{} ({})", quoted, coverage)
    expanded = equals(letter("U"), formatter.u(shown.expanded or 0.0, shown.unit))
    return say("{}, {} ({})", quoted, expanded, coverage)


def result_lines(results: Sequence[OutputSummary], formatter: Formatter) -> list[Line]:
    lines = [equals(formatter.output(x.name), formatter.quoted(x)) for x in results]
    return [*lines, (formatter.meaning(), ".")]


def certificate(results: Sequence[OutputSummary], formatter: Formatter, p: float) -> Line:
    """The sentence on k and the coverage that goes with ± U (EA-4/02, section 6)."""
    endings = {
        say("{}{}", equals(letter("k"), words.factor(x)), _coverage(x, formatter, p, named=True))
        for x in results
    }
    several = say("{}, which gives the coverage probability {}", letter("k"), letter("p"))
    return say(
        "The number after ± is the expanded uncertainty: the standard uncertainty multiplied by "
        "the coverage factor {}.",
        endings.pop() if len(endings) == 1 else several,
    )


def foot(budget: OutputBudget, formatter: Formatter, p: float, *, with_result: bool) -> list[Line]:
    """u, ν, k and U of the result that is quoted, and on request its statement."""
    result, shown = budget.result, formatter.rounded(budget.result)
    is_certified = with_result and formatter.options.quotes_expanded and result.has_expanded
    sentences: list[Line] = []
    if not budget.adds_up:
        sentences.append(("The rows are those of first order, and the result is Monte Carlo’s.",))
    if not (math.isnan(result.u) and result.has_interval):
        has_dof = result.has_interval and result.method is not Method.MONTE_CARLO
        nu = say(", with {}", equals(NU_EFF, words.dof(result.dof or math.inf))) if has_dof else ()
        u = equals(U_C, formatter.u(shown.u, shown.unit))
        sentences.append(say("Combined standard uncertainty {}{}.", u, nu))
    if result.has_expanded:
        factor = equals(letter("k"), words.factor(result))
        sentences.append(
            say(
                "Expanded uncertainty {}{}.",
                equals(letter("U"), formatter.u(shown.expanded or 0.0, shown.unit)),
                () if is_certified else say(", with {}{}", factor, _coverage(result, formatter, p)),
            )
        )
    elif result.has_interval:
        held, ends = words.probability(result, p), formatter.interval(result)
        sentences.append(say("The {} coverage interval is {}.", held, ends))
    lines = [joined(sentences, " ", None)]
    if with_result:
        quoted = formatter.quoted(result)
        meaning = (
            certificate([result], formatter, p) if is_certified else (formatter.meaning(), ".")
        )
        stated = say("{} {}.", Strong("Result:"), equals(formatter.output(result.name), quoted))
        lines.append((*stated, " ", *meaning) if isinstance(quoted, Measured) else stated)
    return lines


def _coverage(summary: OutputSummary, formatter: Formatter, p: float, named: bool = False) -> Line:
    """What follows k: the probability that goes with it, and the distribution that links them.

    `named` is for a sentence that stands alone, and so must give the degrees of freedom.
    """
    held, origin = words.probability(summary, p), _assumed(summary, named)
    gives = named or summary.coverage is not None
    if abs(summary.scale_per_u - 1) > SAME_SCALE:
        return say(
            f"{', which gives' if gives else ' for'} a coverage probability of {{}}. That is by "
            "{} with a scale of {} in place of {}, which already has the wider spread that an "
            "earlier Monte Carlo stage gave to sources with few degrees of freedom",
            held,
            origin,
            formatter.u(summary.scale_per_u * summary.u, summary.unit),
            U_C,
        )
    lead = ", which by {} gives" if gives else " from {} for"
    return say(lead + " a coverage probability of {}", origin, held)


def _assumed(summary: OutputSummary, with_dof: bool) -> Line:
    if summary.method in (Method.CONVOLUTION, Method.MONTE_CARLO):
        return (summary.method.value,)
    if summary.dof in (None, math.inf):
        return ("the normal distribution",)
    dof = say(" with {}", equals(NU_EFF, words.dof(summary.dof or 0.0))) if with_dof else ()
    return say("Student’s {}{}", letter("t"), dof)
