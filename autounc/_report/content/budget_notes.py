"""What stands under a budget: how to read its unusual rows, and the result (JCGM 100 7.2.3)."""

import math
from collections.abc import Iterator, Sequence

from autounc._report.content import voice as words
from autounc._report.content.blocks import Line, Strong, joined, say
from autounc._report.content.voice import NU_EFF, U_C, Voice, equals, letter
from autounc._report.rows import Account, Row, Summary

_MOST_NAMED = 6


def notes(account: Account, voice: Voice, columns: Sequence[str]) -> list[Line]:
    sentences = [*_shared(account.rows, voice), *_special(account, columns)]
    return [joined(sentences, " ", None)] if sentences else []


def _shared(rows: Sequence[Row], voice: Voice) -> Iterator[Line]:
    shared = [row for row in rows if row.role == "shared"]
    for row in shared:
        if row.effects:
            sizes = [say("{} in {}", voice.u(u, x), voice.input(n)) for n, u, x in row.effects]
            reach = say("has a standard uncertainty of {}", joined(sizes))
        else:
            moved: list[Line] = [(voice.input(name),) for name in row.inputs[:_MOST_NAMED]]
            if len(row.inputs) > _MOST_NAMED:
                moved.append((f"{len(row.inputs) - _MOST_NAMED} more",))
            elements = "the elements of " if len(moved) == 1 else ""
            reach = say(f"is shared by {elements}{{}}", joined(moved))
        yield say("The source “{}” {}.", row.source or "", reach)
    if shared:
        yield ("The effects of a shared source add linearly, and make one row.",)


def _special(account: Account, columns: Sequence[str]) -> Iterator[Line]:
    rows, u = account.rows, account.summary.u
    if any(row.role == "source" and row.count > 1 for row in rows):
        yield (
            "A row for several elements has the root sum of squares of their contributions, and "
            "is blank where they differ.",
        )
    if any(row.role == "higher order" for row in rows):
        yield ("A row marked × is a higher-order term (JCGM 100, 5.1.2).",)
    if "share" in columns and not 0 < u < math.inf:
        yield (f"There are no shares, since the uncertainty is {'0' if u == 0 else 'not finite'}.",)
    elif "share" in columns and any(row.role == "correlation" for row in rows):
        yield ("The correlation row is the share of the variance that comes from covariances.",)


def totals(summary: Summary, voice: Voice, p: float) -> Line:
    """u, ν, k and U."""
    u = equals(U_C, voice.u(summary.u, summary.unit))
    if not 0 < summary.u < math.inf or summary.k is None or summary.expanded is None:
        return say("Combined standard uncertainty {}.", u)
    convolved = summary.method == "convolution"
    return say(
        "Combined standard uncertainty {}, with {}. Expanded uncertainty {}, with {} from {} for a "
        "coverage probability of {}.",
        u,
        equals(NU_EFF, words.dof(summary.dof or math.inf)),
        equals(letter("U"), voice.u(summary.expanded, summary.unit)),
        equals(letter("k"), words.fixed(summary.k, 2)),
        "convolution" if convolved else _assumed(summary),
        words.percent(p),
    )


def _assumed(summary: Summary) -> Line:
    if summary.dof == math.inf:
        return ("the normal distribution",)
    return say("Student’s {}", letter("t"))


def statement(summary: Summary, voice: Voice) -> Line:
    symbol, unit, expanded = voice.output(summary.name), summary.unit, summary.expanded or 0.0
    lead = Strong("Result:")
    standard = equals(symbol, voice.measured(summary.estimate, summary.u, unit))
    if not 0 < expanded < math.inf or summary.low is None or summary.high is None:
        return say("{} {}.", lead, standard)
    # Convolution may give an interval that is not centred on the estimate.
    centred = abs((summary.low + summary.high) / 2 - summary.estimate) <= 0.002 * expanded
    if voice.options.style == "concise" or not (centred or summary.method != "convolution"):
        interval = voice.interval(summary)
        return say(
            f"{{}} {{}}, with a coverage interval {{}}. {voice.meaning()}.",
            lead,
            standard,
            interval,
        )
    result = equals(symbol, voice.measured(summary.estimate, expanded, unit, expanded=True))
    return say("{} {}, where the number after ± is {}.", lead, result, letter("U"))
