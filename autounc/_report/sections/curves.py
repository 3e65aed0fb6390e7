"""A curve or an image in a few lines."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from autounc._budget import formatter as words
from autounc._budget.formatter import equals, letter
from autounc._budget.notes import listed
from autounc._page.blocks import Block, Code, Line, Math, Number, Paragraph, Strong, joined, say
from autounc._report.causes import GapCause
from autounc._report.curves import OutputCurve
from autounc._report.findings import QuotedFrom
from autounc._report.review import Review
from autounc._report.sections.result import (
    CHIEF_SHARE,
    is_rough,
    probability_in_words,
    share_of_expanded,
)
from autounc._results.flat import flat_of
from autounc._stated.labels import LabelledAxis

_MOST_NAMED = 3


def curve_blocks(review: Review, curve: OutputCurve) -> Iterator[Block]:
    quotes, places = review.quotes, curve.places
    is_doubted = (quotes.basis[places] == QuotedFrom.MONTE_CARLO) & quotes.matters[places]
    is_unsure = quotes.matters[places].any() and review.report.method == "first order"
    is_unsure |= not quotes.matters[places].any() and _is_rough(review, curve)
    yield Paragraph(joined([*_ranges(review, curve), *_chief_sources(curve)], " ", None))
    line = joined([*_methods(review, curve), *_agreement(review, curve)], " ", None)
    yield Paragraph(line, "bad" if is_doubted.any() else "unsure" if is_unsure else "good")
    yield from _decision(review, curve)


def _between(low: Number | str, high: Number | str) -> Line:
    """A unit that both have is written once."""
    if low == high:
        return (low,)
    if isinstance(low, Number) and isinstance(high, Number) and low.unit == high.unit:
        low = Number(low.digits, None, low.place)
    return say("from {} to {}", low, high)


def _coordinate(axis: LabelledAxis, index: int) -> Number | str:
    assert axis.labels is not None
    label = axis.labels[index]
    if axis.labels.dtype.kind in "iuf":
        return words.short(float(f"{label:.7g}"), 7, axis.unit)
    is_time = axis.labels.dtype.kind == "M"
    return str(np.datetime_as_string(label, "auto") if is_time else label)


def _element(review: Review, curve: OutputCurve, place: int) -> Line:
    """By name, and with its coordinates if it has any."""
    index = np.unravel_index((place - curve.places[0]) // (1 + curve.leaf.is_complex), curve.shape)
    where = [
        equals(curve.formatter.input(axis.name), at) if axis.name else say("at {}", at)  # type: ignore[arg-type]
        for axis, n in zip(curve.axes, index, strict=True)
        if axis.labels is not None and (at := _coordinate(axis, int(n)))
    ]
    symbol = curve.formatter.output(review.quotes.outputs.name_at(place))
    return say("{} ({})", symbol, joined(where, last=None)) if where else (symbol,)


def _ranges(review: Review, curve: OutputCurve) -> Iterator[Line]:
    quotes, formatter, leaf = review.quotes, curve.formatter, curve.leaf

    def span(figure: str, places: np.ndarray, show: Callable[..., Number]) -> Line:
        values = quotes.figures[figure][places]
        if np.isnan(values).all():
            return ("not known",)
        ends = (quotes.summary(places[at(values)]) for at in (np.nanargmin, np.nanargmax))
        return _between(*(show(formatter.rounded(x)) for x in ends))

    along = [
        say("{} {}", formatter.input(x.name) if x.name else "coordinates", ends)
        for x in curve.axes
        if x.labels is not None and (ends := _between(_coordinate(x, 0), _coordinate(x, -1)))
    ]
    size = " × ".join(map(words.count, leaf.shape)) + (" complex" if leaf.is_complex else "")
    where = say(", at {}", joined(along)) if along else ()
    yield say(f"{{}} has {size} elements{{}}.", formatter.output(leaf.name), where)
    names = ("real part", "imaginary part") if leaf.is_complex else ("estimate",)
    for n, name in enumerate(names):
        places = curve.places[n :: len(names)]
        estimates = span("estimate", places, formatter.estimate)
        u = span("u", places, lambda x: formatter.u(x.u, x.unit))
        yield say(f"The {name} is {{}}, with {{}} {{}}.", estimates, letter("u"), u)
    if len(varied := curve.places[quotes.figures["expanded"][curve.places] > 0]):
        expanded = span("expanded", curve.places, lambda x: formatter.u(x.expanded, x.unit))
        k, p = span("k", varied, words.factor), review.report.p
        held = span(
            "coverage" if review.report.k else "expanded", varied, lambda x: words.probability(x, p)
        )
        figures = _stated(letter("k"), k), _stated(letter("p"), held)
        yield say("{} is {} ({}, {}).", letter("U"), expanded, *figures)


def _stated(symbol: Math, span: Line) -> Line:
    return say("{} {}", symbol, span) if span[1:] else say("{}\u00a0=\u00a0{}", symbol, span)


def _chief_sources(curve: OutputCurve) -> Iterator[Line]:
    """Those that are chief anywhere. The shares of correlated sources would not add up."""
    sources, parts = curve.known_sources, list[Line]()
    chief = [x for x in sources if curve.shares(x).max() >= CHIEF_SHARE]
    for source in chief[:_MOST_NAMED] or sources[:1]:
        shares, name = curve.shares(source), curve.source_name(source)
        name = say("“{}”", name) if source.input is None else name[:1]
        name = say("“{}” in {}", source.label, name) if source.input and source.label else name
        low, high = (words.fixed(100 * end(shares), 0, "%") for end in (np.min, np.max))
        size = say(" ({}{})", _between(low, high), "" if parts else " of the variance")
        parts.append(say("{}{}", name, size if sources[1:] and curve.adds_up else ()))
    if parts:
        how = "chiefly from {}" if sources[1:] else "from {}"
        how = how if chief else f"from {len(sources)} sources, of which the largest is {{}}"
        caveat = "" if curve.adds_up else ", and the sources are correlated"
        yield say(f"At first order the uncertainty comes {how}{caveat}.", joined(parts))


def _methods(review: Review, curve: OutputCurve) -> Iterator[Line]:
    """How many elements are quoted on each basis."""
    basis, is_chosen = review.quotes.basis[curve.places], review.report.method is not None
    is_apart = review.quotes.matters[curve.places].any()
    found = "interval" if review.report.k is None else "coverage probability"
    doubt = ", as requested, though Monte Carlo does not confirm it"
    wording = {
        QuotedFrom.MONTE_CARLO: (
            "Monte Carlo is quoted",
            ", as requested" if is_chosen else ", because first order is not to be trusted there",
        ),
        QuotedFrom.SHAPE: (f"Monte Carlo gives the {found}", ", to allow for non-normal sources"),
        QuotedFrom.FIRST_ORDER: ("First order is quoted", doubt if is_chosen and is_apart else ""),
    }
    noun = "real and imaginary parts" if curve.leaf.is_complex else "elements"
    for kind, (lead, why) in wording.items():
        if count := int((basis == kind).sum()):
            some = f"{words.count(count)} of the {noun} of" if count < len(basis) else "all of"
            yield say(
                f"{{}} for {some} {{}}{why}.", Strong(lead), curve.formatter.output(curve.leaf.name)
            )
    if unknown := int(np.isnan(curve.band.u).sum()):
        yield (f"For {words.count(unknown)}, the tails are too heavy for a standard uncertainty.",)


def _is_rough(review: Review, curve: OutputCurve) -> bool:
    agreement, noise = review.quotes.agreement[curve.places], review.quotes.noise[curve.places]
    return bool(is_rough(agreement, noise, review.report.tolerance).any())


def _agreement(review: Review, curve: OutputCurve) -> Iterator[Line]:
    quotes, places = review.quotes, curve.places
    if not (curve.band.u.any() or quotes.matters[places].any()):
        return
    worst = int(places[np.lexsort((quotes.agreement[places], quotes.matters[places]))[-1]])
    where, gap = _element(review, curve, worst), quotes.agreement[worst]
    if gap < 0.001 and not quotes.matters[worst]:
        text = "The ends of the two methods’ intervals agree to within {} of {}."
        yield say(text, share_of_expanded(0.001), letter("U"))
    elif gap == math.inf:
        yield say(
            "The methods agree least at {}, where first order finds no usable {}.",
            where,
            letter("u"),
        )
    else:
        text = (
            "The methods agree least at {}, where the ends of their intervals differ by {} of {}."
        )
        yield say(text, where, share_of_expanded(gap), letter("U"))
    inputs = review.report.non_linear_inputs.get(quotes.outputs.name_at(worst), ())
    if quotes.matters[worst] and inputs and quotes.cause[worst] == GapCause.NON_LINEARITY.value:
        yield say(
            "The cause is non-linearity in {}.",
            listed([(curve.formatter.input(x),) for x in inputs]),
        )
    elif not quotes.matters[worst] and _is_rough(review, curve):
        text = "The noise of so few trials can explain that. Give more {} for a closer check."
        yield say(text, Code("trials"))


def _decision(review: Review, curve: OutputCurve) -> Iterator[Block]:
    """How many elements get each statement of conformity, and the least likely to conform."""
    if review.report.conformity is None:
        return
    flat = flat_of(review.report.conformity)
    places = curve.places[np.isfinite(flat.tolerance[:, curve.places]).any(axis=0)]
    if len(places):
        kinds, counts = np.unique(flat.decisions[places], return_counts=True)
        each = [
            f"“{kind}” for {words.count(int(n))}" for kind, n in zip(kinds, counts, strict=True)
        ]
        worst = int(places[flat.probability[places].argmin()])
        line = say(
            "Of the elements of {} that have limits, the decision is {}. The least likely to "
            "conform is {}, with a probability of {}.",
            curve.formatter.output(curve.leaf.name),
            joined(each),
            _element(review, curve, worst),
            probability_in_words(flat.probability[worst]),
        )
        yield Paragraph(
            line, "bad" if "fail" in kinds else "good" if list(kinds) == ["pass"] else "unsure"
        )
