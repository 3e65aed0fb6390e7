"""A report from its title to its last line."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

from autounc._budget import formatter as words
from autounc._budget.formatter import Formatter
from autounc._budget.matrix import matrix_table
from autounc._budget.notes import foot, listed
from autounc._budget.options import SECTIONS, Options
from autounc._budget.records import (
    CsvRecord,
    csv_row,
    part_records,
    summary_record,
    warning_records,
)
from autounc._budget.rows import OutputBudget
from autounc._budget.table import budget_blocks, model_blocks
from autounc._page.blocks import Block, Bullets, Code, Heading, Line, Paragraph, Table, say
from autounc._report.curves import OutputCurve
from autounc._report.evaluated import report_formatter
from autounc._report.findings import correlated_rows
from autounc._report.review import Review
from autounc._report.sections.comparisons import (
    factor_table,
    method_table,
    split_blocks,
    validation_blocks,
)
from autounc._report.sections.correlations import correlation_blocks, output_correlations
from autounc._report.sections.curves import curve_blocks
from autounc._report.sections.result import result_blocks
from autounc._results.flat import Method, flat_of

_MOST_PICTURED = 6
_USUAL_SECTIONS = [name for name in SECTIONS if name != "validation"]


def report_blocks(review: Review, options: Options, narrow: bool) -> list[Block]:
    report = review.report
    formatter = report_formatter(report, options, narrow)
    budgets, curves = review.output_budgets(options), review.curves(formatter)
    # A curve's first element stands for all in the model.
    modelled = [*review.first.names, *(curve.leaf.name_at(0) for curve in curves)]
    sections: dict[str, tuple[str, Callable[[], Iterable[Block]]]] = {
        "result": (
            "Result",
            lambda: result_blocks(review, budgets, formatter, _curves(review, curves)),
        ),
        "warnings": ("Warnings", lambda: [Bullets([(text,) for text in report.warnings])]),
        "model": ("Model", lambda: model_blocks(formatter, modelled)),
        "budget": ("Budget", lambda: _budgets(review, budgets, formatter)),
        "correlation": ("Correlation", lambda: correlation_blocks(review, formatter)),
        "comparison": (
            "Comparison with Monte Carlo",
            lambda: _comparison(review, budgets, formatter),
        ),
        "validation": ("Validation", lambda: validation_blocks(review, formatter)),
        "computation": ("Computation", lambda: [Paragraph(_computation(review))]),
    }
    chosen = list(options.sections or _USUAL_SECTIONS)
    if report.warnings:  # No choice of sections leaves them out.
        chosen.insert(1, "warnings")
    blocks: list[Block] = [Heading((report.title or "Uncertainty report",), 0)]
    for heading, make in map(sections.__getitem__, chosen):
        if content := list(make()):
            blocks += [Heading((heading,)), *content]
    if options.notes:
        return blocks
    return [x._replace(notes=()) if isinstance(x, Table) else x for x in blocks]


def _curves(review: Review, curves: list[OutputCurve]) -> Iterator[Block]:
    for curve in curves:
        yield from curve_blocks(review, curve)
    if curves and curves[0].formatter.options.plots and not curves[0].formatter.narrow:
        from autounc._report.charts.figures import curve_pictures

        yield from itertools.chain.from_iterable(map(curve_pictures, curves[:_MOST_PICTURED]))
        yield from _not_drawn(len(curves))


def _not_drawn(count: int) -> Iterator[Block]:
    if count > _MOST_PICTURED:
        text = f"Only {_MOST_PICTURED} outputs are drawn. The option {{}} chooses others."
        yield Paragraph(say(text, Code("outputs")))


def _comparison(
    review: Review, budgets: list[OutputBudget], formatter: Formatter
) -> Iterator[Block]:
    if not review.places:
        return
    yield method_table(review, formatter)
    if formatter.options.compare_k:
        yield factor_table(review, formatter)
    if formatter.options.plots and not formatter.narrow:
        yield from _pictures(review, budgets, formatter)


def _budgets(review: Review, budgets: list[OutputBudget], formatter: Formatter) -> Iterator[Block]:
    if review.places and not budgets:
        yield Paragraph(
            say(
                "The sensitivity coefficients of this model are too many to keep. Name the outputs "
                "whose budgets you want with the option {}, on a report that is newly evaluated.",
                Code("outputs"),
            )
        )
    # Without the section of results, each budget states its own.
    with_result = "result" not in (formatter.options.sections or SECTIONS)
    if budgets and formatter.options.layout == "matrix":
        yield matrix_table(budgets, formatter, review.report.p)
        budgets = []
    for place, budget in enumerate(budgets):
        closing = list(_cancellations(review, place, budget, formatter))
        closing += foot(budget, formatter, review.report.p, with_result=with_result)
        yield from budget_blocks(budget, formatter, closing)
    yield from split_blocks(review, formatter)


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
    if review.arrays:  # Beside curves, a scalar is drawn only if the methods differ on it.
        varied = [n for n in varied if review.findings[n].gap.matters]
    for n in varied[:_MOST_PICTURED]:
        yield output_picture(review, n, budgets[n] if budgets else None, formatter)
    yield from _not_drawn(len(varied))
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
        records += (
            [*map(csv_row, budgets[n].rows), *part_records(budgets[n].result)] if budgets else []
        )
        for x in (finding.stated, finding.sampled, options.compare_k and finding.convolved):
            if x is finding.sampled and not finding.keeps_first_order:
                x = finding.recommended
            note = "recommended" if x is finding.recommended else None
            records += [summary_record(x, report.p) | {"note": note}] if x else []
        if isinstance(review.parts, tuple):
            for kind, part in zip(("random", "systematic"), review.parts, strict=True):
                records.append(summary_record(part[n], report.p) | {"role": f"{kind} part"})
        records.append({"output": name, "role": "agreement", "share": finding.gap.agreement})
        verdict = ": ".join([finding.verdict.value, *(x.cause.value for x in finding.blames[:1])])
        records.append({"output": name, "role": "validation", "note": verdict})
    for place in review.curved:
        summary, agreement = review.quotes.summary(place), float(review.quotes.agreement[place])
        records.append(summary_record(summary, report.p) | {"note": "recommended"})
        records.append({"output": summary.name, "role": "agreement", "share": agreement})
    names = review.first.names
    if report.conformity is not None:
        flat = flat_of(report.conformity)
        decisions = flat.decisions
        for n in review.places + review.curved:
            low, high = flat.tolerance[:, n].tolist()
            figures = {"low": low, "high": high, "p": float(flat.probability[n])}
            decision = {
                "output": flat.outputs.name_at(n),
                "role": "conformity",
                "note": str(decisions[n]),
            }
            records += [decision | figures] if math.isfinite(low) or math.isfinite(high) else []
        records.append({"role": "decision rule", "note": flat.rule_in_words})
    for method, r in output_correlations(review).items():
        for (i, a), (j, b) in itertools.combinations(enumerate(names), 2):
            pair = {"output": a, "name": b, "correlation": float(r[i, j]), "note": method.value}
            records.append(pair | {"role": "output correlation"})
    records.append({"role": "validation", "note": review.validation.verdict.value})
    if (count := int((~review.hidden).sum())) < review.size:
        records += warning_records([f"Only {count} of {review.size} outputs are listed."])
    records += warning_records(report.warnings)
    return [*records, {"role": "computation", "note": _computation(review)[0]}]
