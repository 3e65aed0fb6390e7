"""In plain words: whether first order can be trusted, why not, and what to quote."""

import math
from collections.abc import Iterator, Sequence

from autounc._report.content import voice as words
from autounc._report.content.blocks import Block, Code, Line, Math, Paragraph, Strong, joined, say
from autounc._report.content.voice import Voice, equals, letter
from autounc._report.findings import FEW_DOF, NON_LINEARITY, Finding
from autounc._report.review import Review

_MOST_DISCUSSED = 4
_MOST_NAMED = 8


def verdict_blocks(review: Review, voice: Voice) -> list[Block]:
    failed = [finding for finding in review.findings if finding.verdict == "failed"]
    lines = [_verdict(review, failed, voice)]
    lines += [_failure(finding, review, voice) for finding in failed[:_MOST_DISCUSSED]]
    if rest := failed[_MOST_DISCUSSED:]:
        lines.append(say("The tables below give the same figures for {}.", named(rest, voice)))
    lines += [*_spreads(review.findings, voice), _recommendation(review, voice)]
    return [Paragraph(lines[0], review.report.verdict), *map(Paragraph, lines[1:])]


def named(findings: Sequence[Finding], voice: Voice) -> Line:
    names: list[Line] = [(voice.output(x.first.name),) for x in findings[:_MOST_NAMED]]
    more = len(findings) - _MOST_NAMED
    return joined([*names, (f"{more} more",)] if more > 0 else names)


def _sentences(lines: Sequence[Line]) -> Line:
    return joined([line for line in lines if line], " ", None)


def _verdict(review: Review, failed: Sequence[Finding], voice: Voice) -> Line:
    validation = review.report.validation
    digits = f"{validation.digits} significant digit{'s' * (validation.digits > 1)}"
    intervals = say("{} coverage intervals", words.percent(review.report.p))
    if validation.verdict == "passed":
        return say(
            f"{{}} Its {{}} agree with those of Monte Carlo, to {digits} of the uncertainty.",
            Strong("Validation passed: first order can be trusted here."),
            intervals,
        )
    if validation.verdict == "undecided":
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
        return say(f"{{}} {subject} fails for {{}}.", lead, named(failed, voice))
    if validation._verdict([validation._ends]) == "failed":
        lead = Strong("Validation failed: first order is not to be trusted for every output.")
        return say("{} It fails for outputs that are not shown here.", lead)
    return _joint_failure(review, voice)


def _joint_failure(review: Review, voice: Voice) -> Line:
    validation = review.report.validation
    subjects = {
        "a correlation coefficient": validation.correlation,
        "the coverage factor of the joint region": validation.region,
    }
    gaps = [
        say(f"{subject} differs by {{}}", voice.u(float(comparison.difference)))
        for subject, comparison in subjects.items()
        if comparison is not None and validation._verdict([comparison]) == "failed"
    ]
    return say(
        "{} Monte Carlo contradicts no single output’s interval, but {}. The likely cause is "
        "non-linearity, or sources that are not normal.",
        Strong(
            "Validation failed: first order is not to be trusted for the outputs taken together."
        ),
        joined(gaps),
    )


def _failure(finding: Finding, review: Review, voice: Voice) -> Line:
    first, sampled, unit = finding.first, finding.sampled, finding.first.unit
    symbol = voice.output(first.name)
    if not math.isfinite(first.u):
        return say(
            "For {}, first order gives no uncertainty at all, because a sensitivity coefficient is "
            "not finite at the estimates. The cause is non-linearity.",
            symbol,
        )
    own, other = voice.u(first.u, unit), voice.u(sampled.u, unit)
    spread = say("first order gives a standard uncertainty of {}", own)
    if finding.is_settled:
        rest = say(", against {} from", other) if own != other else (", as does",)
        spread = say("{}{} Monte Carlo", spread, rest)
    sentences = [
        say("For {}, {}.", symbol, spread),
        say(
            "The ends of the two methods’ {} intervals differ by up to {}, where {} is allowed.",
            words.percent(review.report.p),
            voice.u(max(finding.differences), unit),
            words.short(finding.tolerance, 1, unit),
        ),
    ]
    leads = ("The likely cause is {}.", "A further cause is {}.")
    causes = zip(leads, finding.causes, strict=False)
    return _sentences(sentences + [say(x, _cause(cause, finding, voice)) for x, cause in causes])


def _cause(cause: str, finding: Finding, voice: Voice) -> Line:
    if cause == NON_LINEARITY:
        return (
            "non-linearity: over the range of its inputs, the model departs from its tangent at "
            "the estimates",
        )
    if cause == FEW_DOF or finding.makeup.dominant is None:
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
        voice.source(name),
        distribution,
        words.fixed(100 * share, 0, "%"),
    )


def _spreads(findings: Sequence[Finding], voice: Voice) -> Iterator[Line]:
    """Why two standard uncertainties differ where the intervals may not."""
    if wider := [x for x in findings if x.wider_by_student or x.makeup.student_dof <= 2]:
        nu = min(finding.makeup.student_dof for finding in wider)
        lead = say(
            "Monte Carlo’s standard uncertainty is larger for {} because it draws some inputs from "
            "Student’s {}",
            named(wider, voice),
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
    if odd := [x for x in findings if x.verdict != "failed" and x.spread_differs]:
        yield say(
            "Although the intervals are close, the standard uncertainty of {} from Monte Carlo is "
            "not that of a linear model. Take care if it is to be propagated further.",
            named(odd, voice),
        )


def _recommendation(review: Review, voice: Voice) -> Line:
    findings, verdict = review.findings, review.report.verdict
    kept = [finding for finding in findings if finding.recommended is finding.first]
    replaced = [finding for finding in findings if finding.recommended is not finding.first]
    sentences: list[Line] = [(Strong("Recommendation:"),)]
    if replaced:
        quotes = [_quote(x, review.report.p, voice) for x in replaced[:_MOST_DISCUSSED]]
        more = ", and likewise for the others that fail" * (len(replaced) > _MOST_DISCUSSED)
        sentences.append(say(f"quote Monte Carlo: {{}}{more}.", joined(quotes, "; ", None)))
    if kept and replaced:
        sentences.append(say("For {}, quote first order.", named(kept, voice)))
    elif kept and verdict == "undecided":
        doubted = any(finding.spread_differs for finding in kept)
        caveat = "but run more trials first" if doubted else "which nothing here contradicts"
        sentences.append((f"quote first order, {caveat}.",))
    elif kept and verdict == "failed" and all(x.verdict != "failed" for x in kept):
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


def _quote(finding: Finding, p: float, voice: Voice) -> Line:
    result, symbol = finding.sampled, voice.output(finding.sampled.name)
    interval = say(
        "a {} coverage interval {}",
        words.percent(p),
        voice.interval(result),
    )
    if not finding.is_settled:
        return say("for {}, {}", symbol, interval)
    return say(
        "{}, with {} and {}",
        equals(symbol, voice.value(result.estimate, result.u, result.unit)),
        equals(letter("u"), voice.u(result.u, result.unit)),
        interval,
    )
