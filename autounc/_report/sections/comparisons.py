"""The tables that set one method beside another."""

import collections
import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from autounc._budget import formatter as words
from autounc._budget.formatter import NU_EFF, U_C, Formatter, equals, letter, row_name
from autounc._budget.rows import OutputBudget, OutputSummary, Row
from autounc._monte_carlo.validation.comparison import STABLE
from autounc._page.blocks import (
    Block,
    Code,
    Column,
    Line,
    Math,
    Number,
    Paragraph,
    Span,
    Strong,
    Table,
    TableRow,
    Unit,
    joined,
    say,
    without_empty_columns,
)
from autounc._page.powers import in_one_notation
from autounc._report.causes import Blame, GapCause
from autounc._report.findings import Finding, merged_rows
from autounc._report.review import Review
from autounc._report.sections.result import listed, named

# A source is called the chief limit of a result from this share of the variance on. Below it,
# halving that source would take less than 12 % off u.
CHIEF_SHARE = 0.3
# An allowance for `dof=` is mentioned from this factor on, where it can show in two digits of U.
NOTICEABLE_ALLOWANCE = 1.005

_MOST_DISCUSSED = 3
_NU = Math(r"\nu", "ν")


def verdict_blocks(
    review: Review, budgets: Sequence[OutputBudget], formatter: Formatter
) -> list[Block]:
    findings = review.findings
    kept = [x for x in findings if x.keeps_first_order]
    replaced = [x for x in findings if not x.keeps_first_order]
    blocks: list[Block] = []
    if replaced:
        which = say(" for {}", named(replaced, formatter)) if kept else ()
        lead = "Monte Carlo is quoted" if kept else "Monte Carlo is quoted, because"
        rest = ", where first order is not to be trusted." * bool(kept)
        opening = (
            Strong(lead + " first order is not to be trusted here." * (not kept)),
            *which,
            rest,
        )
        first, *others = (_failure(x, formatter) for x in replaced[:_MOST_DISCUSSED])
        if more := replaced[_MOST_DISCUSSED:]:
            others.append(
                say("The comparison below has the figures for {}.", named(more, formatter))
            )
        blocks += [Paragraph(_sentences([opening, first]), "failed"), *map(Paragraph, others)]
    if kept:
        which = say(" for {}.", named(kept, formatter)) if replaced else ()
        opening = (Strong("First order is quoted" + "." * (not replaced)), *which)
        is_rough = any(_is_rough(x) for x in kept)
        lines = [opening, _confirmation(kept, review), _limits(review, budgets, formatter)]
        blocks.append(Paragraph(_sentences(lines), "undecided" if is_rough else "passed"))
    cautions = _sentences(list(_cautions(review, formatter)))
    return blocks + [Paragraph(cautions)] * bool(cautions)


def share_of_expanded(share: float) -> Number:
    """In per cent, with two digits at most."""
    percent = 100 * share
    return words.fixed(percent, 1 if percent < 9.95 else 0, "%")


def _sentences(lines: Sequence[Line]) -> Line:
    return joined([line for line in lines if line], " ", None)


def _is_rough(finding: Finding) -> bool:
    """Whether the noise is large, and could carry the agreement past what is allowed."""
    reach = finding.agreement + finding.noise
    return finding.agreement > finding.allowed or (
        reach > finding.allowed and finding.noise > STABLE * finding.allowed
    )


def _confirmation(kept: Sequence[Finding], review: Review) -> Line:
    if not any(x.first.u for x in kept):
        return ("Neither method finds any uncertainty.",)
    worst = max(x.agreement + x.noise for x in kept)
    intervals = "the intervals" if len(kept) > 1 else "the interval"
    if any(_is_rough(x) for x in kept):
        is_inherited = review.sampled.inherited.max() * review.sampled.count > 1
        where = ", where the inputs' draws were made," * bool(is_inherited)
        return say(
            f"Monte Carlo does not contradict it, but these trials confirm {intervals} only to "
            f"{{}} of {{}}. Give more {{}}{where} for a closer check.",
            share_of_expanded(worst),
            letter("U"),
            Code("trials"),
        )
    worst = max(0.001, *(x.agreement for x in kept))
    text = f"Monte Carlo confirms {intervals} to within {{}} of {{}}."
    return say(text, share_of_expanded(worst), letter("U"))


def _limits(review: Review, budgets: Sequence[OutputBudget], formatter: Formatter) -> Line:
    """The largest source of each output that is quoted at first order."""
    led: dict[Line, list[tuple[Finding, float]]] = {}
    for place, (finding, budget) in enumerate(zip(review.findings, budgets, strict=False)):
        if not finding.keeps_first_order or not finding.first.u:
            continue
        rows = [x for x in merged_rows(review.first, place, budget) if x.role != "correlation"]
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
    return row_name(top, formatter), top.share


def _failure(finding: Finding, formatter: Formatter) -> Line:
    first, sampled, unit = finding.first, finding.sampled, finding.first.unit
    symbol = formatter.output(first.name)
    own, other = formatter.u(first.u, unit), formatter.u(sampled.u, unit)
    if not math.isfinite(first.u):
        text = "For {}, first order gives no uncertainty at all, since a derivative is not finite."
        lines = [say(text, symbol)]
    else:
        gaps: list[Line] = []
        if finding.spread_differs or not first.u:
            against = say(", against {} from Monte Carlo", other) if finding.is_settled else ()
            gaps.append(say("first order gives a standard uncertainty of {}{}", own, against))
        if finding.allowed < finding.agreement < math.inf:
            text = "the ends of the two methods’ intervals differ by {} of {}, where {} is allowed"
            share, allowed = share_of_expanded(finding.agreement), words.percent(finding.allowed)
            gaps.append(say(text, share, letter("U"), allowed))
        gaps = gaps or [("the derivatives miss how the model responds; see the warning below",)]
        lines = [say("For {}, {}.", symbol, joined(gaps, last=", and "))]
    for lead, blame in zip(("The cause", "A further cause"), finding.blames, strict=False):
        lines.append(say(f"{lead} is {{}}.", cause_in_words(blame, finding, formatter)))
    if finding.allowance >= NOTICEABLE_ALLOWANCE:
        text = "The interval is widened for the {} of the inputs, as {} would be by a factor of {}."
        lines.append(say(text, Code("dof"), letter("k"), words.fixed(finding.allowance, 2)))
    if not finding.is_settled and not finding.borrows_u:
        lines.append(
            (
                "The tails are too heavy for Monte Carlo to settle on a mean or a standard "
                "uncertainty, so the estimate is the model’s value at the inputs’ estimates.",
            )
        )
    return _sentences(lines)


def cause_in_words(blame: Blame, finding: Finding, formatter: Formatter) -> Line:
    if blame.cause is GapCause.NON_LINEARITY:
        inputs: list[Line] = [(formatter.input(name),) for name in finding.non_linear_inputs]
        return say("non-linearity in {}", listed(inputs)) if inputs else (blame.cause.value,)
    if blame.cause is GapCause.FEW_DOF:
        sources = [
            say("{} ({})", formatter.source(x.name), equals(_NU, words.dof(x.dof)))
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
    return say("the non-normal source" + "s" * (len(sources) > 1) + " {}", listed(sources))


def _cautions(review: Review, formatter: Formatter) -> Iterator[Line]:
    findings = review.findings
    if borrowed := [x for x in findings if x.borrows_u and not x.keeps_first_order]:
        yield say(
            "The estimate and the standard uncertainty of {} are those of first order. {}",
            named(borrowed, formatter),
            _unsettled(borrowed, formatter),
        )
    if odd := [x for x in findings if x.keeps_first_order and x.spread_differs]:
        yield say(
            "Although the intervals are close, the standard uncertainty of {} from Monte Carlo is "
            "not that of a linear model. Take care if it is to be propagated further.",
            named(odd, formatter),
        )
    if review.hidden_failures:
        count = words.count(review.hidden_failures)
        yield (f"First order is not to be trusted for {count} of the outputs that are not shown.",)
    if all(x.keeps_first_order for x in findings) and review.joint_gaps:
        gaps = [say(f"{x} differs by {{}}", formatter.u(y)) for x, y in review.joint_gaps.items()]
        yield say(
            "First order is not to be trusted for the outputs taken together: {}. Use Monte Carlo "
            "for a joint region, or for a quantity that depends on several of them.",
            joined(gaps),
        )


def _unsettled(findings: Sequence[Finding], formatter: Formatter) -> Line:
    nu = min(x.makeup.student_dof for x in findings)
    names = dict.fromkeys(s.name for x in findings for s in x.makeup.students if s.dof == nu)
    return say(
        "Monte Carlo draws {} from Student’s {} with {}, whose tails keep its mean and its "
        "standard deviation from settling.",
        listed([(formatter.source(name),) for name in names]),
        letter("t"),
        equals(_NU, words.dof(nu)),
    )


def spread_note(findings: Sequence[Finding], formatter: Formatter) -> Line:
    """Why two standard uncertainties differ where the intervals may not."""
    if unbounded := [x for x in findings if x.makeup.student_dof <= 2]:
        text = "{} So for {} it is the intervals alone that can be compared."
        return say(text, _unsettled(unbounded, formatter), named(unbounded, formatter))
    wider = [x for x in findings if x.wider_by_student]
    if not wider:
        return ()
    nu = min(finding.makeup.student_dof for finding in wider)
    return say(
        "Monte Carlo’s standard uncertainty is larger for {} because it draws some inputs from "
        "Student’s {}, whose standard deviation is {}, or {} times {} at {}. First order allows "
        "for this in the coverage factor instead, so it is the intervals that should agree.",
        named(wider, formatter),
        letter("t"),
        Math(r"u\sqrt{\nu/(\nu-2)}", "u·√(ν/(ν−2))"),
        words.fixed(math.sqrt(nu / (nu - 2)), 2),
        letter("u"),
        equals(_NU, words.dof(nu)),
    )


_MOST_EXPLAINED = 8


def _column(heading: Span | Line, align: str = "right") -> Column:
    return Column((say("{}", heading),), align)


def _row(cells: Sequence[Span | Line | None], above: str | None = None) -> TableRow:
    return TableRow([say("{}", cell) if cell else () for cell in cells], above=above)


def _unit(summary: OutputSummary) -> Unit | None:
    return Unit(summary.unit) if summary.unit else None


def _factor(k: float | None) -> Span | None:
    return words.fixed(k, 2) if k is not None and math.isfinite(k) else None


def _tidied(table: Table, *, together: bool = False) -> Table:
    """With one notation in each column of numbers; `together`, also along each row."""
    numbers = [n for n, column in enumerate(table.columns) if column.align == "point"]
    for columns in [numbers] if together else [[n] for n in numbers]:
        table = in_one_notation(table, columns)
    return without_empty_columns(table)


def _grouped(name: Span, lines: list[list[Span | Line | None]], is_first: bool) -> list[TableRow]:
    """Several lines for one output, whose name is on the first."""
    head = _row([name, *lines[0]], None if is_first else "space")
    return [head, *(_row([None, *line]) for line in lines[1:])]


def method_table(review: Review, formatter: Formatter) -> Table:
    shortest = review.sampled.interval(np.array(review.report.p), "shortest")
    rows: list[TableRow] = []
    for n, finding in enumerate(review.findings):
        first, sampled = finding.first, finding.sampled
        first = dataclasses.replace(first, low=finding.expected[0], high=finding.expected[1])
        grain = min((x for x in (first.u, sampled.grain) if x > 0), default=0.0)
        grain = max(grain, sampled.grain / 10)
        lines: list[list[Span | Line | None]] = [
            [
                summary.method.heading,
                formatter.value(summary.estimate, grain),
                formatter.u(summary.u),
                formatter.value(summary.low or 0.0, grain),
                formatter.value(summary.high or 0.0, grain),
                _unit(summary),
            ]
            for summary in (first, sampled)
        ]
        if finding.makeup.student_dof <= 2:  # Monte Carlo's mean and u do not exist.
            lines[1][1:3] = None, None
        known = math.isfinite(finding.agreement)
        lines[0].append(None)
        lines[1].append(Number(share_of_expanded(finding.agreement).digits) if known else None)
        # The ends of the shortest interval are noisy, so it is shown only where it is shorter.
        low, high = float(shortest[0][n]), float(shortest[1][n])
        if (high - low) / 2 < 0.995 * (sampled.expanded or 0.0) - 2 * finding.end_error:
            ends = formatter.value(low, grain), formatter.value(high, grain)
            lines.append(["Monte Carlo, shortest", None, None, *ends, _unit(sampled), None])
        rows += _grouped(formatter.output(first.name), lines, n == 0)
    columns = [_column("Output", "left"), _column("Method", "left")]
    columns += [_column(heading, "point") for heading in ("Estimate", letter("u"), "Low", "High")]
    caption = say(
        "First order beside Monte Carlo, with the ends of their {} coverage intervals.",
        words.percent(review.report.p),
    )
    columns += [_column("Unit", "left"), _column(say("Gap/{}", Unit("%")))]
    notes = [
        say(
            "The gap is the greater distance between the ends, as a share of {}. First order is "
            "recommended up to {}.",
            letter("U"),
            words.percent(review.report.tolerance),
        )
    ]
    if any(x.expected != (x.first.low, x.first.high) for x in review.findings if x.first.u > 0):
        text = " The allowance for {} is set aside here, since the draws do not make it."
        notes[0] += say(text, Code("dof"))
    notes += filter(None, [spread_note(review.findings, formatter)])
    return _tidied(Table(caption, columns, rows, notes), together=True)


def validation_table(review: Review, formatter: Formatter) -> Table:
    validation = review.validation
    rows = [
        _row(
            [
                formatter.output(x.first.name),
                *map(formatter.u, x.differences),
                words.short(x.tolerance, 1),
                formatter.u(x.end_error),
                _unit(x.first),
                x.verdict.value,
            ]
        )
        for x in review.findings
    ]
    low, high = (Math(rf"d_{{\mathrm{{{end}}}}}", f"d_{end}") for end in ("low", "high"))
    delta = Math(r"\delta", "δ")
    columns = [_column("Output", "left")]
    columns += [_column(heading, "point") for heading in (low, high, delta, "Noise")]
    columns += [_column(heading, "left") for heading in ("Unit", "Verdict")]
    notes = [
        say(
            "{} and {} are the distances between the ends of the two intervals, and the noise is "
            "their standard error. The tolerance {} is half a unit in the last of "
            f"{validation.digits} significant digit{'s' * (validation.digits > 1)} of {{}}, so "
            "this test depends on the unit, and it does not decide what is quoted.",
            low,
            high,
            delta,
            letter("u"),
        )
    ]
    explained = [x for x in review.findings if x.keeps_first_order and x.blames][:_MOST_EXPLAINED]
    for x in explained:
        cause = cause_in_words(x.blames[0], x, formatter)
        notes.append(say("For {}, the cause is {}.", formatter.output(x.first.name), cause))
    if needed := validation.trials_needed:
        notes.append(say("About {} would decide it.", Code(f"trials={needed:_}")))
    subjects = {
        "The correlation coefficients differ by up to": validation.correlation,
        "The coverage factors of the joint ellipsoid differ by": validation.region,
    }
    for subject, comparison in subjects.items():
        if comparison is not None:
            gap, allowed = float(comparison.difference), float(comparison.tolerance)
            verdict = validation.verdict_on([comparison]).value
            text = f"{subject} {{}}, where {{}} is allowed: {verdict}."
            notes.append(say(text, formatter.u(gap), words.short(allowed, 1)))
    caption = ("Validation of first order (JCGM 101, clause 8).",)
    return _tidied(Table(caption, columns, rows, notes))


def factor_table(review: Review, formatter: Formatter) -> Table:
    """Four ways to an expanded uncertainty, and how many trials each interval really holds."""
    rows: list[TableRow] = []
    for n, finding in enumerate(review.findings):
        first, unit = finding.first, _unit(finding.first)
        twice = (2.0, 2 * first.u, first.estimate - 2 * first.u, first.estimate + 2 * first.u)
        ways: list[tuple[Line, tuple]] = [(words.equals(letter("k"), Number("2")), twice)]
        for name, x in (
            (say("Student’s {}", letter("t")), first),
            (("Convolution",), finding.convolved),
            (("Monte Carlo",), finding.sampled),
        ):
            if x is not None:
                k = (x.expanded or 0.0) / first.u if first.u else None
                ways.append((name, (k, x.expanded, x.low, x.high)))
        lines: list[list[Span | Line | None]] = [
            [name, _factor(k), formatter.u(expanded), unit, _held(review, n, low, high)]
            for name, (k, expanded, low, high) in ways
        ]
        rows += _grouped(formatter.output(first.name), lines, n == 0)
    columns = [_column("Output", "left"), _column("Method", "left"), _column(letter("k"))]
    columns += [_column(letter("U"), "point"), _column("Unit", "left")]
    columns.append(_column(say("Trials inside/{}", Unit("%"))))
    caption = say(
        "Coverage factors for {}, as multiples of the first-order {}.",
        words.percent(review.report.p),
        U_C,
    )
    lacking = review.findings[0].convolved is None
    notes: list[Line] = [("Convolution was not applied to this model.",)] if lacking else []
    return _tidied(Table(caption, columns, rows, notes))


def _held(review: Review, n: int, low: float, high: float) -> Span | None:
    if not math.isfinite(high - low):
        return None
    ends = (np.full(len(review.places), end) for end in (low, high))
    places = 1 if review.report.p < 0.99 else 2 if review.report.p < 0.999 else 4
    return words.fixed(100 * float(review.sampled.probability(*ends)[n]), places)


def split_blocks(review: Review, formatter: Formatter) -> list[Block]:
    """The random and systematic parts, where the sources are of both kinds."""
    parts = review.parts
    if parts is None or isinstance(parts, str):
        return [Paragraph((parts,))] if parts else []
    rows = []
    for finding, random, systematic in zip(review.findings, *parts, strict=True):
        first = finding.stated
        cells: list[Span | None] = [formatter.output(first.name)]
        for part in (random, systematic, first):
            cells += [formatter.u(part.u), words.dof(part.dof) if part.u and part.dof else None]
        rows.append(
            _row([*cells, _factor(first.k), formatter.u(first.expanded or 0.0), _unit(first)])
        )
    columns = [_column("Output", "left")]
    for u, nu in (
        (letter("s"), Math(r"\nu_s", "ν_s")),
        (letter("b"), Math(r"\nu_b", "ν_b")),
        (U_C, NU_EFF),
    ):
        columns += [_column(u, "point"), _column(nu)]
    columns += [_column(letter("k")), _column(letter("U"), "point"), _column("Unit", "left")]
    caption = say(
        "The random part {} and the systematic part {} at first order, with {} for {}.",
        *map(letter, "sbU"),
        words.percent(review.report.p)
        if review.report.k is None
        else say("a fixed {}", letter("k")),
    )
    notes = []
    if names := review.unsorted:
        text = "A Type A source is in {} unless it has {}. That applies here to {}."
        sources = listed([(formatter.source(name),) for name in names])
        notes.append(say(text, letter("b"), Code('kind="random"'), sources))
    return [_tidied(Table(caption, columns, rows, notes))]
