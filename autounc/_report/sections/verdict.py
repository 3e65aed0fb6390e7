"""In plain words: whether first order can be trusted, why not, and what to quote."""

import math
from collections.abc import Iterator, Sequence

from autounc._budget import formatter as words
from autounc._budget.formatter import Formatter, equals, letter
from autounc._monte_carlo.validation_result import Verdict
from autounc._page.blocks import Block, Code, Line, Math, Paragraph, Strong, joined, say
from autounc._report.findings import Finding, GapCause
from autounc._report.review import Review

_MOST_DISCUSSED = 4
_MOST_NAMED = 8


def verdict_blocks(review: Review, formatter: Formatter) -> list[Block]:
    failed = [finding for finding in review.findings if finding.verdict is Verdict.FAILED]
    lines = [_verdict(review, failed, formatter)]
    lines += [_failure(finding, review, formatter) for finding in failed[:_MOST_DISCUSSED]]
    if rest := failed[_MOST_DISCUSSED:]:
        lines.append(say("The tables below give the same figures for {}.", named(rest, formatter)))
    lines += [*_spreads(review.findings, formatter), _recommendation(review, formatter)]
    return [Paragraph(lines[0], review.validation.verdict.value), *map(Paragraph, lines[1:])]


def named(findings: Sequence[Finding], formatter: Formatter) -> Line:
    names: list[Line] = [(formatter.output(x.first.name),) for x in findings[:_MOST_NAMED]]
    more = len(findings) - _MOST_NAMED
    return joined([*names, (f"{more} more",)] if more > 0 else names)


def _sentences(lines: Sequence[Line]) -> Line:
    return joined([line for line in lines if line], " ", None)


def _verdict(review: Review, failed: Sequence[Finding], formatter: Formatter) -> Line:
    validation = review.validation
    digits = f"{validation.digits} significant digit{'s' * (validation.digits > 1)}"
    intervals = say("{} coverage intervals", words.percent(review.report.p))
    if validation.verdict is Verdict.PASSED:
        return say(
            f"{{}} Its {{}} agree with those of Monte Carlo, to {digits} of the uncertainty.",
            Strong("Validation passed: first order can be trusted here."),
            intervals,
        )
    if validation.verdict is Verdict.UNDECIDED:
        return say(
            "{} First order and Monte Carlo differ by no more than the tolerance and the sampling "
            f"noise together, but that noise is too large to confirm {digits} of the uncertainty. "
            "About {} should settle it.",
            Strong("Validation undecided."),
            Code(f"trials={validation.trials_needed:_}"),
        )
    if failed and all(finding.recommended is finding.first for finding in failed):
        return (Strong("Validation failed, but only because first order is the more cautious."),)
    if failed:
        lead = Strong("Validation failed: first order is not to be trusted here.")
        if len(failed) == len(review.findings) == review.size:
            return (lead,)
        subject = "It" if len(review.findings) == review.size else "Of the outputs shown, it"
        return say(f"{{}} {subject} fails for {{}}.", lead, named(failed, formatter))
    if validation.verdict_on([validation.ends]) is Verdict.FAILED:
        lead = Strong("Validation failed: first order is not to be trusted for every output.")
        return say("{} It fails for outputs that are not shown here.", lead)
    return _joint_failure(review, formatter)


def _joint_failure(review: Review, formatter: Formatter) -> Line:
    validation = review.validation
    subjects = {
        "a correlation coefficient": validation.correlation,
        "the coverage factor of the joint region": validation.region,
    }
    gaps = [
        say(f"{subject} differs by {{}}", formatter.u(float(comparison.difference)))
        for subject, comparison in subjects.items()
        if comparison is not None and validation.verdict_on([comparison]) is Verdict.FAILED
    ]
    return say(
        "{} Monte Carlo contradicts no single output’s interval, but {}. The likely cause is "
        "non-linearity, or sources that are not normal.",
        Strong(
            "Validation failed: first order is not to be trusted for the outputs taken together."
        ),
        joined(gaps),
    )


def _failure(finding: Finding, review: Review, formatter: Formatter) -> Line:
    first, sampled, unit = finding.first, finding.sampled, finding.first.unit
    symbol = formatter.output(first.name)
    if not math.isfinite(first.u):
        return say(
            "For {}, first order gives no uncertainty at all, because a sensitivity coefficient is "
            "not finite at the estimates. The cause is non-linearity.",
            symbol,
        )
    own, other = formatter.u(first.u, unit), formatter.u(sampled.u, unit)
    spread = say("first order gives a standard uncertainty of {}", own)
    if finding.is_settled:
        rest = say(", against {} from", other) if own != other else (", as does",)
        spread = say("{}{} Monte Carlo", spread, rest)
    sentences = [
        say("For {}, {}.", symbol, spread),
        say(
            "The ends of the two methods’ {} intervals differ by up to {}, where {} is allowed.",
            words.percent(review.report.p),
            formatter.u(max(finding.differences), unit),
            words.short(finding.tolerance, 1, unit),
        ),
    ]
    leads = ("The likely cause is {}.", "A further cause is {}.")
    causes = zip(leads, finding.causes, strict=False)
    return _sentences(
        sentences + [say(x, _cause(cause, finding, formatter)) for x, cause in causes]
    )


def _cause(cause: GapCause, finding: Finding, formatter: Formatter) -> Line:
    if cause == GapCause.NON_LINEARITY:
        return (
            "non-linearity: over the range of its inputs, the model departs from its tangent at "
            "the estimates",
        )
    if cause == GapCause.FEW_DOF or finding.makeup.dominant is None:
        why = (
            "first order widens its interval for uncertainties that are themselves uncertain, and "
            "the draws do not"
            if finding.ignores_dof
            else "the Welch–Satterthwaite formula only approximates a sum of such sources"
        )
        nu = equals(words.NU_EFF, words.dof(finding.first.dof or math.inf))
        return say(f"few degrees of freedom ({{}}): {why}", nu)
    name, distribution, share = finding.makeup.dominant
    return say(
        "{}: {} ({}) gives {} of the variance, so the result does not have the shape that the "
        "coverage factor assumes",
        "a dominant non-normal source" if share > 0.4 else "sources that are not normal",
        formatter.source(name),
        distribution,
        words.fixed(100 * share, 0, "%"),
    )


def _spreads(findings: Sequence[Finding], formatter: Formatter) -> Iterator[Line]:
    """Why two standard uncertainties differ where the intervals may not."""
    if wider := [x for x in findings if x.wider_by_student or x.makeup.student_dof <= 2]:
        nu = min(finding.makeup.student_dof for finding in wider)
        lead = say(
            "Monte Carlo’s standard uncertainty is larger for {} because it draws some inputs from "
            "Student’s {}",
            named(wider, formatter),
            letter("t"),
        )
        least = equals(Math(r"\nu", "ν"), words.dof(nu))
        if nu <= 2:
            yield say(
                "{}, which has no standard deviation at {}. That figure will not settle however "
                "many trials are run, so compare the intervals only.",
                lead,
                least,
            )
        else:
            yield say(
                "{}, whose standard deviation is {}, or {} times {} at {}. First order allows for "
                "this in the coverage factor instead, so it is the intervals that should agree.",
                lead,
                Math(r"u\sqrt{\nu/(\nu-2)}", "u·√(ν/(ν−2))"),
                words.fixed(math.sqrt(nu / (nu - 2)), 2),
                letter("u"),
                least,
            )
    if odd := [x for x in findings if x.verdict is not Verdict.FAILED and x.spread_differs]:
        yield say(
            "Although the intervals are close, the standard uncertainty of {} from Monte Carlo is "
            "not that of a linear model. Take care if it is to be propagated further.",
            named(odd, formatter),
        )


def _recommendation(review: Review, formatter: Formatter) -> Line:
    findings, verdict = review.findings, review.validation.verdict
    kept = [finding for finding in findings if finding.recommended is finding.first]
    replaced = [finding for finding in findings if finding.recommended is not finding.first]
    sentences: list[Line] = [(Strong("Recommendation:"),)]
    if replaced:
        quotes = [_quote(x, review.report.p, formatter) for x in replaced[:_MOST_DISCUSSED]]
        more = ", and likewise for the others that fail" * (len(replaced) > _MOST_DISCUSSED)
        sentences.append(say(f"quote Monte Carlo: {{}}{more}.", joined(quotes, "; ", None)))
    if kept and replaced:
        sentences.append(say("For {}, quote first order.", named(kept, formatter)))
    elif kept and verdict is Verdict.UNDECIDED:
        doubted = any(finding.spread_differs for finding in kept)
        caveat = "but run more trials first" if doubted else "which nothing here contradicts"
        sentences.append((f"quote first order, {caveat}.",))
    elif kept and verdict is Verdict.FAILED and all(x.verdict is not Verdict.FAILED for x in kept):
        sentences.append(
            ("quote first order for each output above alone, and Monte Carlo for anything more.",)
        )
    elif kept:
        sentences.append(("quote first order.",))
    if any(finding.ignores_dof for finding in replaced):
        sentences.append(
            say(
                "Monte Carlo makes no allowance for the {} of these inputs. To include one, state "
                "them with {}.",
                Code("dof"),
                Code("StudentT"),
            )
        )
    return _sentences(sentences)


def _quote(finding: Finding, p: float, formatter: Formatter) -> Line:
    result, symbol = finding.sampled, formatter.output(finding.sampled.name)
    interval = say(
        "a {} coverage interval {}",
        words.percent(p),
        formatter.interval(result),
    )
    if not finding.is_settled:
        return say("for {}, {}", symbol, interval)
    return say(
        "{}, with {} and {}",
        equals(symbol, formatter.value(result.estimate, result.u, result.unit)),
        equals(letter("u"), formatter.u(result.u, result.unit)),
        interval,
    )
