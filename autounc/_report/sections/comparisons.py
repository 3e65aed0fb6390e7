"""The tables that set one method beside another."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from autounc._budget import formatter as words
from autounc._budget.formatter import NU_EFF, U_C, Formatter, letter
from autounc._budget.notes import listed
from autounc._budget.rows import OutputSummary
from autounc._monte_carlo.validation.comparison import Comparison
from autounc._page.alignment import in_one_notation
from autounc._page.blocks import (
    Block,
    Code,
    Column,
    Line,
    Math,
    Number,
    Paragraph,
    Span,
    Table,
    TableRow,
    Unit,
    say,
    without_empty_columns,
)
from autounc._report.findings import QuotedFrom
from autounc._report.review import Review
from autounc._report.sections.result import cause_in_words, named, share_of_expanded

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
        first, sampled, gap = formatter.rounded(finding.first), finding.by_trials, finding.gap
        is_drawn = finding.basis is QuotedFrom.MONTE_CARLO
        sampled = formatter.rounded(sampled)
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
        if (
            finding.drawn if is_drawn else gap
        ).makeup.student_dof <= 2:  # Monte Carlo's mean and u do not exist.
            lines[1][1:3] = None, None
        known = math.isfinite(gap.agreement)
        lines[0].append(None)
        lines[1].append(Number(share_of_expanded(gap.agreement).digits) if known else None)
        # The ends of the shortest interval are noisy, so it is shown only where it is shorter.
        low, high = float(shortest[0][n]), float(shortest[1][n])
        shorter = 0.995 * (finding.sampled.expanded or 0.0) - 2 * finding.drawn.end_error
        if (
            not finding.keeps_first_order
            and sampled.low == finding.sampled.low
            and high - low < 2 * shorter
        ):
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
    text = "The gap is the greater distance between the ends, as a share of {}"
    notes = [say(text, letter("U"))]
    if any(x.first.u > 0 and (x.first.dof or math.inf) < math.inf for x in review.findings):
        notes[0] += (", without the allowance for degrees of freedom",)
    notes[0] += say(
        ". First order is recommended up to {}.", words.percent(review.report.tolerance)
    )
    notes += _for_few_readings(review, formatter)
    return _tidied(Table(caption, columns, rows, notes), together=True)


def _for_few_readings(review: Review, formatter: Formatter) -> list[Line]:
    """How much JCGM 101's own interval differs from those above, if by more than the tolerance."""
    growths = [
        (x.sampled.expanded or 0.0) * x.allowance(x.drawn) / x.by_trials.expanded - 1
        if x.by_trials.expanded and x.basis is not QuotedFrom.MONTE_CARLO
        else 0.0
        for x in review.findings
    ]
    most = max(range(len(growths)), key=growths.__getitem__)
    if not growths[most] > review.report.tolerance:
        return []
    return [
        say(
            "JCGM 101 draws sources with few degrees of freedom from Student’s {}, and its "
            "interval for {} is {} wider.",
            letter("t"),
            named([review.findings[most]], formatter),
            share_of_expanded(growths[most]),
        )
    ]


def validation_blocks(review: Review, formatter: Formatter) -> Iterator[Block]:
    if review.places:
        yield _validation_table(review, formatter)
    for leaf, places in review.arrays:
        ends = Comparison(*(array[:, places] for array in review.validation.ends))
        text = "For all of {}, the verdict of JCGM 101, clause 8, is “{}”."
        verdict = review.validation.verdict_on([ends]).value
        yield Paragraph(say(text, formatter.output(leaf.name), verdict))


def _validation_table(review: Review, formatter: Formatter) -> Table:
    validation = review.validation
    rows = [
        _row(
            [
                formatter.output(x.first.name),
                *map(formatter.u, abs(x.drawn.ends - x.drawn.expected)),
                words.short(x.tolerance, 1),
                formatter.u(x.drawn.end_error),
                _unit(x.first),
                x.verdict.value,
            ]
        )
        for x in review.findings
    ]
    low, high = (Math(rf"d_{{\mathrm{{{end}}}}}", f"d_{end}") for end in ("low", "high"))
    digits = "digits" if validation.digits > 1 else "digit"
    delta = Math(r"\delta", "δ")
    columns = [_column("Output", "left")]
    columns += [_column(heading, "point") for heading in (low, high, delta, "Noise")]
    columns += [_column(heading, "left") for heading in ("Unit", "Verdict")]
    notes = [
        say(
            "{} and {} are the distances between the ends of the two intervals, and the noise is "
            "their standard error. The tolerance {} is half a unit in the last of "
            f"{validation.digits} significant {digits} of {{}}, so "
            "this test depends on the unit, and it does not decide what is quoted.",
            low,
            high,
            delta,
            letter("u"),
        )
    ]
    explained = [x for x in review.findings if x.blames and not x.gap.matters][:_MOST_EXPLAINED]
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
        first = formatter.rounded(finding.stated)
        is_quoted = finding.keeps_first_order
        cells: list[Span | None] = [formatter.output(first.name)]
        for part in (random, systematic, first):
            cells += [formatter.u(part.u), words.dof(part.dof) if part.u and part.dof else None]
        cells += [_factor(first.k), formatter.u(first.expanded or 0.0)] if is_quoted else [None] * 2
        rows.append(_row([*cells, _unit(first)]))
    columns = [_column("Output", "left")]
    for u, nu in (
        (letter("s"), Math(r"\nu_s", "ν_s")),
        (letter("b"), Math(r"\nu_b", "ν_b")),
        (U_C, NU_EFF),
    ):
        columns += [_column(u, "point"), _column(nu)]
    columns += [_column(letter("k")), _column(letter("U"), "point"), _column("Unit", "left")]
    caption = say(
        "The random part {} and the systematic part {} at first order.", *map(letter, "sb")
    )
    notes = []
    if names := review.unsorted:
        text = "A Type A source is in {} unless it has {}. That applies here to {}."
        sources = listed([(formatter.source(name),) for name in names])
        notes.append(say(text, letter("b"), Code('kind="random"'), sources))
    return [_tidied(Table(caption, columns, rows, notes))]
