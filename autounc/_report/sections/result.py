"""The opening of a report: each result, where it comes from, and any decision on it."""

import collections
import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from autounc._arrays import Array
from autounc._budget import formatter as words
from autounc._budget.formatter import Formatter, equals, letter, row_name
from autounc._budget.notes import certificate, listed, statement
from autounc._budget.rows import OutputBudget, Row
from autounc._monte_carlo.validation.comparison import STABLE
from autounc._page.blocks import (
    Block,
    Code,
    Line,
    Math,
    Number,
    Paragraph,
    Statements,
    Strong,
    joined,
    say,
)
from autounc._report.causes import Blame, GapCause
from autounc._report.findings import Finding, QuotedFrom, merged_rows
from autounc._report.review import Review
from autounc._results.flat import flat_of
from autounc._text.notation import percentage

# A source is called the chief limit of a result from this share of the variance on. Below it,
# halving that source would take less than 12 % off u.
CHIEF_SHARE = 0.3
# An allowance for `dof=` is mentioned from this factor on, where it can show in two digits of U.
NOTICEABLE_ALLOWANCE = 1.005

_MOST_DISCUSSED = 3
NU = Math(r"\nu", "ν")


def result_blocks(
    review: Review, budgets: Sequence[OutputBudget], formatter: Formatter, curves: Iterable[Block]
) -> list[Block]:
    """Only what is to be quoted, so that nobody copies a figure that was found wanting."""
    results, p = review.quoted(formatter.options), review.report.p
    stated = [(formatter.output(x.name), statement(x, formatter, p)) for x in results]
    return [
        *([Statements(stated)] if stated else []),
        *_paragraph(_meaning(review, formatter)),
        *_decisions(review, formatter),
        *_origins(review, budgets, formatter),
        *curves,
        *_paragraph(_cautions(review, formatter)),
    ]


def named(findings: Sequence[Finding], formatter: Formatter) -> Line:
    return listed([(formatter.output(x.first.name),) for x in findings])


def share_of_expanded(share: float) -> Number:
    """In per cent, with two digits at most."""
    percent = 100 * share
    return words.fixed(percent, 1 if percent < 9.95 else 0, "%")


def _paragraph(sentences: Iterable[Line], tone: str | None = None) -> list[Block]:
    line = joined([sentence for sentence in sentences if sentence], " ", None)
    return [Paragraph(line, tone)] if line else []


def _meaning(review: Review, formatter: Formatter) -> Iterator[Line]:
    results = [x.recommended for x in review.findings]
    expanded = [x for x in results if x.has_expanded]
    if formatter.options.quotes_expanded:
        yield certificate(expanded, formatter, review.report.p) if expanded else ()
    elif any(x.u > 0 for x in results):
        text = ", and {} is the expanded uncertainty for the coverage probability {}."
        yield formatter.meaning(), *(say(text, letter("U"), letter("p")) if expanded else ".")
    if review.hidden.any():
        count = words.count(int((~review.hidden).sum()))
        shown = f"Of the {words.count(review.size)} outputs, this report shows {count}"
        yield say(f"{shown}. The option {{}} chooses others.", Code("outputs"))


def _decisions(review: Review, formatter: Formatter) -> Iterator[Block]:
    """A statement of conformity for each output that has limits, and the rule (ILAC-G8)."""
    if review.report.conformity is None:
        return
    flat = flat_of(review.report.conformity)
    decisions, is_limited = flat.decisions, np.isfinite(flat.tolerance).any(axis=0)
    for place, result in zip(review.places, (x.recommended for x in review.findings), strict=True):
        if not is_limited[place]:
            continue
        limits = [formatter.value(x, 0, result.unit) for x in flat.tolerance[:, place]]
        accepting = [
            formatter.value(x, result.grain, result.unit) for x in flat.acceptance[:, place]
        ]
        line = say(
            "{} {} must be {}, and the probability that it conforms is {}.",
            Strong(f"{decisions[place].capitalize()}:"),
            formatter.output(result.name),
            _span(*limits),
            probability_in_words(flat.probability[place]),
        )
        is_none = np.isnan(flat.acceptance[0, place])
        passing = say("A measured value passes if it is {}.", _span(*accepting))
        passing = ("No measured value would pass.",) if is_none else passing
        tone = {"pass": "good", "fail": "bad"}.get(decisions[place], "unsure")
        yield from _paragraph([line, () if flat.rule == "simple" else passing], tone)
    counts = f"Of all {words.count(int(is_limited.sum()))} outputs that have limits, "
    counts += f"{words.count(int(flat.accepted[is_limited].sum()))} pass."
    has_others = is_limited[review.hidden].any()
    yield Paragraph((f"Decision rule: {flat.rule_in_words}.", f" {counts}" if has_others else ""))


def _span(low: Number, high: Number) -> Line:
    if low.digits == "-inf":
        return say("at most {}", high)
    return say("at least {}", low) if high.digits == "inf" else say("from {} to {}", low, high)


def probability_in_words(p: float) -> Line:
    bound, digits = percentage(p)
    return say(bound + "{}", Number(digits, "%"))


def _origins(
    review: Review, budgets: Sequence[OutputBudget], formatter: Formatter
) -> Iterator[Block]:
    """A paragraph for each basis on which outputs are quoted."""
    findings, is_chosen = review.findings, review.report.method is not None
    for basis in reversed(QuotedFrom):
        if not (own := [x for x in findings if x.basis is basis]):
            continue
        which = say(" for {}", named(own, formatter)) if own != findings or review.arrays else ()
        apart = [x for x in own if x.gap.matters]
        reasons = [_reason(x, formatter, bool(findings[1:])) for x in apart[:_MOST_DISCUSSED]]
        if more := apart[_MOST_DISCUSSED:]:
            reasons.append(say("The methods also differ for {}.", named(more, formatter)))
        if basis is QuotedFrom.SHAPE:
            found = "interval" if review.report.k is None else "coverage probability"
            lead, tone = Strong(f"Monte Carlo gives the {found}"), "good"
            rest = say(", and the budget gives the estimate and {}.", letter("u"))
            sentences = [(lead, *which, *rest), *reasons]
        elif basis is QuotedFrom.FIRST_ORDER:
            doubt = ", as requested, though Monte Carlo does not confirm it." if apart else "."
            tone = "unsure" if apart or any(map(_is_rough, own)) else "good"
            opening = Strong("First order is quoted"), *which, doubt
            sentences = [opening, *(reasons or [_confirmation(own, review)])]
            sentences.append(_chief_sources(review, budgets, formatter))
        else:
            why = "as requested" if is_chosen else "because first order is not to be trusted here"
            opening = Strong("Monte Carlo is quoted"), *which, f", {why}."
            remarks = [_remark(x, formatter) for x in own[:_MOST_DISCUSSED] if not x.gap.matters]
            sentences, tone = [opening, *reasons, *remarks], "good" if is_chosen else "bad"
            sentences += _of_trials(own, formatter)
        yield from _paragraph(sentences, tone)


def is_rough(agreement: Array, noise: Array, allowed: float) -> Array:
    """Whether the noise is large, and could carry the agreement past what is allowed."""
    return (agreement > allowed) | ((agreement + noise > allowed) & (noise > STABLE * allowed))


def _is_rough(finding: Finding) -> bool:
    return is_rough(finding.gap.agreement, finding.gap.noise, finding.gap.allowed)


def _confirmation(kept: Sequence[Finding], review: Review) -> Line:
    if not any(x.first.u for x in kept):
        return ("Neither method finds any uncertainty.",)
    intervals = "the intervals" if len(kept) > 1 else "the interval"
    if any(map(_is_rough, kept)):
        is_inherited = review.sampled.inherited.max() * review.sampled.count > 1
        where = ", where the inputs' draws were made," if is_inherited else ""
        return say(
            f"Monte Carlo does not contradict it, but these trials confirm {intervals} only to "
            f"{{}} of {{}}. Give more {{}}{where} for a closer check.",
            share_of_expanded(max(x.gap.agreement + x.gap.noise for x in kept)),
            letter("U"),
            Code("trials"),
        )
    worst = max(0.001, *(x.gap.agreement for x in kept))
    text = f"Monte Carlo confirms {intervals} to within {{}} of {{}}."
    return say(text, share_of_expanded(worst), letter("U"))


def _remark(finding: Finding, formatter: Formatter) -> Line:
    """What first order gives, where it is sound but was not asked for."""
    first = formatter.rounded(finding.stated)
    u, expanded = (formatter.u(x or 0.0, first.unit) for x in (first.u, first.expanded))
    figures = equals(letter("u"), u), equals(letter("U"), expanded)
    return say("For {}, first order gives {} and {}.", formatter.output(first.name), *figures)


def _chief_sources(review: Review, budgets: Sequence[OutputBudget], formatter: Formatter) -> Line:
    """The largest source of each output that is quoted at first order."""
    led: dict[Line, list[tuple[Finding, float]]] = {}
    for place, (finding, budget) in enumerate(zip(review.findings, budgets, strict=False)):
        if not finding.keeps_first_order or not 0 < finding.first.u < math.inf:
            continue
        rows = merged_rows(review.first, place, budget, every=True)
        rows = [row for row in rows if row.role != "correlation"]
        name, share = _largest(rows, formatter)
        if share >= CHIEF_SHARE and (len(rows) > 1 or rows[0].role == "group"):
            led.setdefault(name, []).append((finding, share))
    if not 0 < len(led) <= _MOST_DISCUSSED:
        return ()
    parts = []
    for name, members in led.items():
        of = (
            ()
            if len(members) == len(review.findings)
            else say(" for {}", named([finding for finding, _ in members], formatter))
        )
        low, high = (round(100 * end(share for _, share in members)) for end in (min, max))
        size = say(" ({} of the variance)", words.fixed(low, 0, "%")) if low == high < 100 else ()
        parts.append((*name, *size, *of))
    return say("The uncertainty comes chiefly from {}.", joined(parts, ", from ", ", and from "))


def _largest(rows: Sequence[Row], formatter: Formatter) -> tuple[Line, float]:
    """A source that gives most of the variance; or else the input or group that gives most."""
    top = max(rows, key=lambda row: row.share)
    if top.share <= 0.5:
        totals: dict[str, float] = collections.defaultdict(float)
        for row in (x for x in rows if x.role == "source"):
            totals[row.inputs[0]] += row.share
        if totals and totals[name := max(totals, key=totals.__getitem__)] > top.share:
            return (formatter.input(name),), totals[name]
    if top.role == "group":
        inputs = listed([(formatter.input(name),) for name in top.inputs])
        text = "the simultaneous readings of {}" if top.distribution == "t" else "{} together"
        return say(text, inputs), top.share
    if top.role == "source" and top.source:
        return say("“{}” in {}", top.source, formatter.input(top.inputs[0])), top.share
    return row_name(dataclasses.replace(top, count=1), formatter), top.share


def _reason(finding: Finding, formatter: Formatter, is_one_of_several: bool) -> Line:
    """How the methods differ for one output, and why."""
    first, gap, symbol = finding.first, finding.gap, formatter.output(finding.first.name)
    causes = [cause_in_words(blame, finding, formatter) for blame in gap.blames[:2]]
    if finding.basis is QuotedFrom.SHAPE:
        lead = say("For {}, that", symbol) if is_one_of_several else "That"
        return say("{} allows for {}.", lead, joined(causes, last=", and for "))
    gaps: list[Line] = []
    if not math.isfinite(first.u):
        gaps.append(("first order gives no uncertainty at all, since a derivative is not finite",))
    elif gap.spread_differs or not first.u:
        own, other = (
            formatter.u(formatter.raised(x), first.unit) for x in (first.u, finding.by_trials.u)
        )
        against = say(", against {} from Monte Carlo", other) if finding.is_settled else ()
        gaps.append(say("first order gives a standard uncertainty of {}{}", own, against))
    if gap.allowed < gap.agreement < math.inf:
        text = "the ends of the two methods’ intervals differ by {} of {}, where {} is allowed"
        share, allowed = share_of_expanded(gap.agreement), words.percent(gap.allowed)
        gaps.append(say(text, share, letter("U"), allowed))
    gaps = gaps or [("the derivatives miss how the model responds; see the warning below",)]
    line = say("For {}, {}.", symbol, joined(gaps, last=", and "))
    for opening, cause in zip(("The cause", "A further cause"), causes, strict=False):
        line += say(f" {opening} is {{}}.", cause)
    return line


def cause_in_words(blame: Blame, finding: Finding, formatter: Formatter) -> Line:
    if blame.cause is GapCause.NON_LINEARITY:
        inputs: list[Line] = [(formatter.input(name),) for name in finding.non_linear_inputs]
        return say("non-linearity in {}", listed(inputs)) if inputs else (blame.cause.value,)
    if blame.cause is GapCause.FEW_DOF:
        sources = [
            say("{} ({})", formatter.source(x.name), equals(NU, words.dof(x.dof)))
            for x in blame.sources
        ]
        return say("few degrees of freedom in {}", listed(sources))
    sources = [
        say(
            "{} ({}, {} of the variance)",
            formatter.source(x.name),
            x.distribution or "from an earlier Monte Carlo run",
            words.fixed(100 * x.share, 0, "%"),
        )
        for x in blame.sources
    ]
    return say("the non-normal {} {}", "sources" if sources[1:] else "source", listed(sources))


def _of_trials(findings: Sequence[Finding], formatter: Formatter) -> Iterator[Line]:
    """What a reader must know of figures that are Monte Carlo's."""
    if any(x.allowance(x.drawn) >= NOTICEABLE_ALLOWANCE for x in findings):
        yield ("The interval is widened for the inputs’ degrees of freedom.",)
    if borrowed := [x for x in findings if x.borrows_u]:
        nu = min(x.drawn.makeup.student_dof for x in borrowed)
        names = {s.name: None for x in borrowed for s in x.drawn.makeup.students if s.dof == nu}
        yield say(
            "The estimate and {} of {} are those of first order, since Monte Carlo draws {} from "
            "Student’s {} with {}, whose tails keep its own from settling.",
            letter("u"),
            named(borrowed, formatter),
            listed([(formatter.source(name),) for name in names]),
            letter("t"),
            equals(NU, words.dof(nu)),
        )
    if heavy := [x for x in findings if not x.is_settled and not x.borrows_u]:
        yield say(
            "The tails of {} are too heavy for Monte Carlo to settle on a mean or a standard "
            "uncertainty, so the estimate is the model’s value at the inputs’ estimates.",
            named(heavy, formatter),
        )


def _cautions(review: Review, formatter: Formatter) -> Iterator[Line]:
    findings = review.findings
    kept = [x for x in findings if x.keeps_first_order and not x.gap.matters]
    if odd := [x for x in kept if x.gap.spread_differs]:
        yield say(
            "Although the intervals are close, the standard uncertainty of {} from Monte Carlo is "
            "not that of a linear model. Take care if it is to be propagated further.",
            named(odd, formatter),
        )
    if review.hidden_failures:
        count = words.count(review.hidden_failures)
        yield (f"The methods differ for {count} of the outputs that are not shown.",)
    if len(kept) == len(findings) and review.joint_gaps:
        gaps = [say(f"{x} differs by {{}}", formatter.u(y)) for x, y in review.joint_gaps.items()]
        yield say(
            "First order is not to be trusted for the outputs taken together: {}. Use Monte Carlo "
            "for a joint region, or for a quantity that depends on several of them.",
            joined(gaps),
        )
