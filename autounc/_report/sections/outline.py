"""A report from its title to its last line."""

import itertools
import math
from collections.abc import Iterator

from autounc._budget import formatter as words
from autounc._budget.equations import model_blocks
from autounc._budget.formatter import Formatter
from autounc._budget.notes import statement, totals
from autounc._budget.options import Options
from autounc._budget.records import (
    CsvRecord,
    budget_records,
    summary_record,
    warning_records,
)
from autounc._budget.rows import OutputBudget
from autounc._budget.table import budget_blocks
from autounc._page.blocks import (
    Block,
    Bullets,
    Code,
    Heading,
    Line,
    Paragraph,
    Statements,
    Strong,
    say,
)
from autounc._report.charts.figures import joint_picture, output_picture
from autounc._report.review import Review
from autounc._report.sections.comparisons import (
    factor_table,
    method_table,
    split_blocks,
    validation_table,
)
from autounc._report.sections.correlations import correlation_blocks, output_correlations
from autounc._report.sections.verdict import named, verdict_blocks
from autounc._results.flat import Method

_MOST_PICTURED = 6


def report_blocks(review: Review, options: Options, narrow: bool) -> list[Block]:
    report = review.report
    formatter = Formatter(options, review.first.joint, report.formula, narrow)
    budgets = review.output_budgets(options)
    comparison: list[Block] = [method_table(review, formatter), validation_table(review, formatter)]
    if options.compare_k:
        comparison.append(factor_table(review, formatter))
    sections: dict[str, list[Block]] = {
        "Result": [*_results(review, formatter), *verdict_blocks(review, formatter)],
        "Warnings": [Bullets([(text,) for text in report.warnings])] if report.warnings else [],
        "Model": model_blocks(formatter, review.first.names),
        "Budget": [*_budgets(review, budgets, formatter), *split_blocks(review, formatter)],
        "Correlation": correlation_blocks(review, formatter),
        "Comparison with Monte Carlo": comparison,
        "Computation": [Paragraph(_computation(review))],
    }
    if options.plots:
        comparison += _pictures(review, budgets, formatter)
    blocks: list[Block] = [Heading((report.title or "Uncertainty report",), 0)]
    for heading, content in sections.items():
        blocks += [Heading((heading,)), *content] if content else []
    return blocks


def _results(review: Review, formatter: Formatter) -> Iterator[Block]:
    """The results to quote, so that nobody copies one from the top that was found wanting."""
    findings = review.findings
    if len(findings) < review.size:
        which = "" if review.is_chosen else ": the first few, and the one that agrees least"
        shown = f"Of the {words.count(review.size)} outputs, this report shows {len(findings)}"
        yield Paragraph(say(f"{shown}{which}. The option {{}} chooses others.", Code("outputs")))
    unsettled = [x for x in findings if x.recommended is x.sampled and not x.is_settled]
    quoted = [x for x in findings if x.recommended is x.first or x.is_settled]
    if results := [finding.recommended for finding in quoted]:
        yield Statements(
            [
                (formatter.output(x.name), formatter.measured(x.estimate, x.u, x.unit))
                for x in results
            ]
        )
    sampled = [finding for finding in quoted if finding.recommended is finding.sampled]
    origin: Line = (f"from {'Monte Carlo' if sampled else review.first.method.value}",)
    if 0 < len(sampled) < len(quoted):
        origin = say("from Monte Carlo for {}, else from first order", named(sampled, formatter))
    if any(result.u for result in results):
        yield Paragraph(say(f"{formatter.meaning()}, {{}}.", origin))
    for result in (finding.sampled for finding in unsettled):
        yield Paragraph(
            say(
                "The tails of {} are too heavy for Monte Carlo to settle on a mean or a standard "
                "uncertainty. Its {} coverage interval is {}.",
                formatter.output(result.name),
                words.percent(review.report.p),
                formatter.interval(result),
            )
        )


def _budgets(review: Review, budgets: list[OutputBudget], formatter: Formatter) -> Iterator[Block]:
    if not budgets:
        yield Paragraph(
            say(
                "The sensitivity coefficients of this model are too many to keep. Name the outputs "
                "whose budgets you want with the option {}, on a report that is newly evaluated.",
                Code("outputs"),
            )
        )
    for budget, finding in zip(budgets, review.findings, strict=False):
        closing = statement(budget.summary, formatter)
        if finding.recommended is not finding.first:
            text = "{} these are first-order figures. Quote the result at the top of this report."
            closing = say(text, Strong("Not confirmed by Monte Carlo:"))
        yield from budget_blocks(
            budget, formatter, [totals(budget.summary, formatter, review.report.p), closing]
        )


def _pictures(review: Review, budgets: list[OutputBudget], formatter: Formatter) -> Iterator[Block]:
    varied = [n for n, x in enumerate(review.findings) if 0 < x.sampled.u < math.inf]
    for n in varied[:_MOST_PICTURED]:
        yield output_picture(review, n, budgets[n] if budgets else None, formatter)
    if len(varied) > _MOST_PICTURED:
        text = f"Only {_MOST_PICTURED} outputs are drawn. The option {{}} chooses others."
        yield Paragraph(say(text, Code("outputs")))
    if len(varied) > 1 and Method.MONTE_CARLO in output_correlations(review):
        yield joint_picture(review, varied, formatter)


def _computation(review: Review) -> Line:
    report, sampled = review.report, review.sampled
    high, low = map(int, sampled.seed)
    kind = {"sobol": " at scrambled Sobol points", "lhs": " in Latin hypercubes"}
    text = f"Monte Carlo ran {words.count(sampled.trials)} trials"
    text += f"{kind.get(sampled.schedule.sampler, '')} with seed {high << 32 | low}"
    if sampled.invalid:
        text += f", of which {words.count(int(sampled.invalid))} were not finite and were left out"
    derivatives = (
        "are exact derivatives of the model"
        if review.first.method is Method.FIRST_ORDER
        else f"come from {review.first.method.value}"
    )
    versions = ", ".join(f"{name} {version}" for name, version in report.versions.items())
    software = f" Software: {versions}." if versions else ""
    return (f"The sensitivity coefficients {derivatives}. {text}.{software}",)


def report_records(review: Review, options: Options) -> list[CsvRecord]:
    report, records = review.report, list[CsvRecord]()
    budgets = review.output_budgets(options)
    for n, finding in enumerate(review.findings):
        name = finding.first.name
        records += list(budget_records(budgets[n], report.p))[:-1] if budgets else []
        for x in (finding.first, finding.sampled, options.compare_k and finding.convolved):
            note = "recommended" if x is finding.recommended else None
            records += [summary_record(x, report.p) | {"note": note}] if x else []
        if isinstance(review.parts, tuple):
            for kind, part in zip(("random", "systematic"), review.parts, strict=True):
                records.append(summary_record(part[n], report.p) | {"role": f"{kind} part"})
        verdict = ": ".join([finding.verdict.value, *(cause.value for cause in finding.causes[:1])])
        records.append({"output": name, "role": "validation", "note": verdict})
    names = review.first.names
    for method, r in output_correlations(review).items():
        for (i, a), (j, b) in itertools.combinations(enumerate(names), 2):
            pair = {"output": a, "name": b, "correlation": float(r[i, j]), "note": method.value}
            records.append(pair | {"role": "output correlation"})
    records.append({"role": "validation", "note": review.validation.verdict.value})
    if len(names) < review.size:
        records += warning_records([f"Only {len(names)} of {review.size} outputs are listed."])
    records += warning_records(report.warnings)
    return [*records, {"role": "computation", "note": _computation(review)[0]}]
