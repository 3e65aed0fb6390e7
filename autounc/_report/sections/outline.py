"""A report from its title to its last line."""

import itertools
import math
from collections.abc import Iterator

from autounc._budget import formatter as words
from autounc._budget.formatter import Formatter
from autounc._budget.notes import totals
from autounc._budget.options import Options
from autounc._budget.records import CsvRecord, budget_records, summary_record, warning_records
from autounc._budget.rows import OutputBudget
from autounc._budget.table import budget_blocks, model_blocks
from autounc._page.blocks import Block, Bullets, Code, Heading, Line, Paragraph, Strong, say
from autounc._report.evaluated import report_formatter
from autounc._report.findings import correlated_rows
from autounc._report.review import Review
from autounc._report.sections.comparisons import (
    factor_table,
    method_table,
    split_blocks,
    validation_table,
    verdict_blocks,
)
from autounc._report.sections.correlations import correlation_blocks, output_correlations
from autounc._report.sections.result import listed, result_blocks
from autounc._results.flat import Method

_MOST_PICTURED = 6


def report_blocks(review: Review, options: Options, narrow: bool) -> list[Block]:
    report = review.report
    formatter = report_formatter(report, options, narrow)
    budgets = review.output_budgets(options)
    comparison: list[Block] = [method_table(review, formatter), validation_table(review, formatter)]
    if options.compare_k:
        comparison.append(factor_table(review, formatter))
    sections: dict[str, list[Block]] = {
        "Result": [*result_blocks(review, formatter), *verdict_blocks(review, budgets, formatter)],
        "Warnings": [Bullets([(text,) for text in report.warnings])] if report.warnings else [],
        "Model": model_blocks(formatter, review.first.names),
        "Budget": [*_budgets(review, budgets, formatter), *split_blocks(review, formatter)],
        "Correlation": correlation_blocks(review, formatter),
        "Comparison with Monte Carlo": comparison,
        "Computation": [Paragraph(_computation(review))],
    }
    if options.plots and not narrow:
        comparison += _pictures(review, budgets, formatter)
    blocks: list[Block] = [Heading((report.title or "Uncertainty report",), 0)]
    for heading, content in sections.items():
        blocks += [Heading((heading,)), *content] if content else []
    return blocks


def _budgets(review: Review, budgets: list[OutputBudget], formatter: Formatter) -> Iterator[Block]:
    if not budgets:
        yield Paragraph(
            say(
                "The sensitivity coefficients of this model are too many to keep. Name the outputs "
                "whose budgets you want with the option {}, on a report that is newly evaluated.",
                Code("outputs"),
            )
        )
    for place, (budget, finding) in enumerate(zip(budgets, review.findings, strict=False)):
        closing = list(_cancellations(review, place, budget, formatter))
        closing.append(totals(budget.summary, formatter, review.report.p))
        if not finding.keeps_first_order:
            text = "{} these are first-order figures. Quote the result at the top of this report."
            closing.append(say(text, Strong("Not confirmed by Monte Carlo:")))
        yield from budget_blocks(budget, formatter, closing)


def _cancellations(
    review: Review, place: int, budget: OutputBudget, formatter: Formatter
) -> Iterator[Line]:
    for group in correlated_rows(review.first, place, budget):
        if group.cancels:
            names = listed([(formatter.input(name),) for name in group.inputs])
            of = "the elements of " * (len(group.inputs) == 1)
            yield say(
                f"The effects of {of}{{}} largely cancel through their correlation. Their shares "
                "add up to {}, but together they give {} of the variance.",
                names,
                words.fixed(100 * math.fsum(row.share for row in group.rows), 0, "%"),
                words.fixed(100 * group.share, 0, "%"),
            )


def _pictures(review: Review, budgets: list[OutputBudget], formatter: Formatter) -> Iterator[Block]:
    from autounc._report.charts.figures import joint_picture, output_picture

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
    if (generator := sampled.schedule.generator) is None:
        seed = f"seed {int(sampled.seed[0]) << 32 | int(sampled.seed[1])}"
    else:
        seed = f"the key {sampled.seed.tolist()} of JAX's generator {generator}"
    kind = {"sobol": " at scrambled Sobol points", "lhs": " in Latin hypercubes"}
    text = f"Monte Carlo ran {words.count(sampled.trials)} trials"
    text += f"{kind.get(sampled.schedule.sampler, '')} with {seed}"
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
        for x in (finding.stated, finding.sampled, options.compare_k and finding.convolved):
            if x is finding.sampled and not finding.keeps_first_order:
                x = finding.recommended
            note = "recommended" if x is finding.recommended else None
            records += [summary_record(x, report.p) | {"note": note}] if x else []
        if isinstance(review.parts, tuple):
            for kind, part in zip(("random", "systematic"), review.parts, strict=True):
                records.append(summary_record(part[n], report.p) | {"role": f"{kind} part"})
        records.append({"output": name, "role": "agreement", "share": finding.agreement})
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
