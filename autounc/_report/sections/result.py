"""The opening of a report: one statement of the result for each output."""

import math
from collections.abc import Iterator, Sequence

from autounc._budget import formatter as words
from autounc._budget.formatter import Formatter, equals, letter
from autounc._page.blocks import Block, Code, Line, Paragraph, Statements, joined, say
from autounc._report.findings import Finding
from autounc._report.review import Review

_MOST_NAMED = 6


def listed(names: Sequence[Line]) -> Line:
    more = len(names) - _MOST_NAMED
    return joined([*names[:_MOST_NAMED], (f"{more} more",)] if more > 1 else names)


def named(findings: Sequence[Finding], formatter: Formatter) -> Line:
    return listed([(formatter.output(x.first.name),) for x in findings])


def result_blocks(review: Review, formatter: Formatter) -> Iterator[Block]:
    """Only what is to be quoted, so that nobody copies a figure that was found wanting."""
    findings = review.findings
    yield Statements([(formatter.output(x.first.name), _statement(x, formatter)) for x in findings])
    notes: list[Line] = []
    if any(x.recommended.u > 0 for x in findings):
        notes.append((formatter.meaning(),))
        if any(_has_expanded(x) for x in findings):
            text = ", and {} is the expanded uncertainty for the coverage probability {}"
            notes[0] += say(text, letter("U"), letter("p"))
        notes[0] += (".",)
    if len(findings) < review.size:
        which = "" if review.is_chosen else ": the first few, and the one that agrees least"
        shown = f"Of the {words.count(review.size)} outputs, this report shows {len(findings)}"
        notes.append(say(f"{shown}{which}. The option {{}} chooses others.", Code("outputs")))
    if notes:
        yield Paragraph(joined(notes, " ", None))


def _has_expanded(finding: Finding) -> bool:
    return finding.is_symmetric and 0 < finding.recommended.u < math.inf


def _statement(finding: Finding, formatter: Formatter) -> Line:
    result = finding.recommended
    p = words.percent(finding.p) if result.coverage is None else words.coverage(result.coverage)
    if math.isnan(result.u):
        estimate = formatter.value(result.estimate, result.grain, result.unit)
        return say("{}, with a {} interval {}", estimate, p, formatter.interval(result))
    measured = formatter.measured(result.estimate, result.u, result.unit)
    if result.u == 0:
        return (measured,)
    if not _has_expanded(finding):
        return say("{}, with a {} interval {}", measured, p, formatter.interval(result))
    return say(
        "{}, {} ({}, {})",
        measured,
        equals(letter("U"), formatter.u(result.expanded or 0.0, result.unit)),
        equals(letter("k"), words.factor(result)),
        equals(letter("p"), p),
    )
