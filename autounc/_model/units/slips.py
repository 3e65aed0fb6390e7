"""Finding mistakes with units in the steps that `flow` records.

A plain model converts nothing, so its mistake is a missing factor. Those of a model in SI are
unlike dimensions, a dimension that meets a bare constant, and a conversion by hand.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping

from autounc._doubts import DoubtKind, warn
from autounc._errors import listing
from autounc._joint.joint import Joint
from autounc._model.jaxprs import opened
from autounc._model.outputs import Outputs, Powers, element_units, with_leaves
from autounc._model.trace import RecentResults, Trace
from autounc._model.units.flow import (
    UNKNOWN_NUMBER,
    Act,
    Flow,
    Step,
    Tracked,
    flow_of,
    is_guard,
    is_multiple_of_pi,
    products,
)
from autounc._units.si import PURE, SIUnit, derived_unit, in_si, spelt, worth
from autounc._units.spelling import is_plainly_coherent

Units = Mapping[str, str | None]

_CURE = "A plain model converts nothing: write it in SI and wrap it in au.with_units(model)"
_COUNTING_TURNS = ' A turn is 2π; to count turns, give "1/min" or "Hz".'
# Labels that people also write for degrees of temperature, for gravity and for acidity.
_TWO_MEANINGS = frozenset({"C", "F", "G", "pH", "mil"})
# Twice an angle and half of one are geometry, and not conversions.
_OF_GEOMETRY = (0.25, 0.5, 1.0, 2.0, 3.0, 4.0)


def with_their_units(names: Iterable[str], units: Units) -> str:
    """Inputs for a message, in the order of the model's: 'a' (mm), 'b' (no unit)."""
    chosen = set(names)
    shown = [f"{name!r} ({unit or 'no unit'})" for name, unit in units.items() if name in chosen]
    return ", ".join(shown[:8]) + (f" and {len(shown) - 8} more" if len(shown) > 8 else "")


def _mismatch(have: Powers, want: Powers, numbers: frozenset[float]) -> tuple[SIUnit, ...]:
    """The two units, if they differ and none of these constants can be what converts them."""
    texts = dict(have + want)
    if set(have) == set(want) or _TWO_MEANINGS.intersection(texts) or numbers >= UNKNOWN_NUMBER:
        return ()
    if (numbers or not want) and all(map(is_plainly_coherent, texts)):
        return ()
    a, b = worth(have), worth(want)
    if not a or not b or a.decibels or b.decibels or a.same_size(b):
        return ()
    if a.dimension != b.dimension:
        return () if numbers else (a, b)
    # A constant may have a π folded into it.
    readings = [
        [x / math.pi**n for n in range(-2, 3) if not n or is_multiple_of_pi(x)] for x in numbers
    ]
    if a.dimension == PURE:  # Any other constant may itself be an angle or a percentage.
        converts = not all(any(is_among(x, _OF_GEOMETRY) for x in each) for each in readings)
    else:
        needed = math.log(a.factor / b.factor)
        converts = any(math.log(x) / needed > 0.5 for each in readings for x in each if x)
    return () if converts or is_among(a.factor / b.factor, numbers) else (a, b)


def is_among(factor: float, numbers: Iterable[float]) -> bool:
    """To the three or four digits to which people type a conversion."""
    return any(math.isclose(factor, number, rel_tol=1e-3) for number in numbers)


_analyses = RecentResults(256)


def with_implied_units(trace: Trace, joint: Joint) -> Trace:
    """Warn of a plain model's slips, and record in its outputs the units that the inputs imply."""
    units = {joint.entries[n].name: joint.entries[n].unit for n in trace.positions}
    if not any(units.values()):
        return trace

    def analyse() -> tuple[list[str], Outputs]:
        # The key leaves out the values of constant arrays, so the analysis must not see them.
        flow = flow_of(opened(trace.closed), units, in_si=False)
        leaves = [
            dataclasses.replace(leaf, implied=(x.unit, x.numbers), is_shifted=is_shifted(x, flow))
            if x.inputs and x.unit is not None and not x.is_free
            else leaf
            for (leaf, _), x in zip(trace.outputs.leaves(), flow.outputs, strict=True)
        ]
        slips = dict.fromkeys(filter(None, (_plain_slip(step, units) for step in flow.steps)))
        return list(slips)[:3], with_leaves(trace.outputs, leaves)

    key = trace.fingerprint.key, trace.outputs.key, *units.items(), *map(type, units.values())
    slips, outputs = _analyses.get(key, analyse)
    for text in slips:
        warn(text, DoubtKind.UNITS)
    return trace.with_outputs(outputs)


def _plain_slip(step: Step, units: Units) -> str | None:
    first, last = step.operands[0], step.operands[-1]
    if first.unit is None or last.unit is None or step.act is Act.MULTIPLIES:
        return None
    if first.is_free or last.is_free or is_among(math.pi / 180, first.numbers):
        return None
    if step.act in (Act.TAKES_ANGLE, Act.TAKES_NUMBER):
        is_angle = step.act is Act.TAKES_ANGLE
        is_rounding = step.name in ("ceil", "floor", "round")
        found = () if is_rounding else _mismatch(first.unit, (), first.numbers)
        if not found or found[0].dimension != PURE:
            return None
        return (
            f"The model hands {with_their_units(first.inputs, units)} straight to {step.name}, "
            f"which takes {'radians' if is_angle else 'a pure number'}. {_CURE}, or multiply by "
            f"{found[0].factor:.6g}."
        )
    numbers = products(first.numbers, last.numbers, -1)
    if not (first.inputs and last.inputs):
        # A bare number is in the unit of its partner, unless it is the 1 of 1 + x.
        own, bare = (first, last) if first.inputs else (last, first)
        is_one = step.act is Act.ADDS and bare.size == 1 and len(bare.numbers) < 2
        found = _mismatch(own.unit or (), (), own.numbers | {1.0}) if is_one else ()
        if not found or found[0].radians:
            return None
    elif not _mismatch(first.unit, last.unit, numbers):
        return None
    terms = " and ".join(_term(x, units) if x.inputs else "1" for x in step.operands)
    return f"The model {step.act.value} {terms} as they are. {_CURE}, or convert by hand."


def _term(value: Tracked, units: Units) -> str:
    names = [name for name in units if name in value.inputs]
    if len(names) == 1 and value.unit == ((units[names[0]], 1.0),):
        return with_their_units(names, units)
    return f"a term in {_as_text(value.unit or ())} from {listing(names, 6)}"


def _as_text(powers: Powers) -> str:
    if len(powers) == 1 and powers[0][1] == 1:
        return powers[0][0]
    return spelt(dict(powers)) or "the unit one"


def is_shifted(output: Tracked, flow: Flow) -> bool:
    """Whether a bare number may have been added to a part of it that is not a pure number."""
    return any(
        any(not (x.inputs or x.is_free) for x in step.operands)
        and any(x.inputs and x.dimension != PURE for x in step.operands)
        for step in flow.steps
        if step.act is Act.ADDS and step.inputs <= output.inputs
    )


def with_implied(outputs: Outputs, units: Mapping[str, str]) -> dict[str, str]:
    """Units by name, and for the outputs that lack one, any that follows from the inputs' alone."""
    implied = {}
    for leaf, _ in outputs.leaves():
        powers, constants = leaf.implied or ((), frozenset())
        if powers and not (constants or leaf.is_shifted or any(element_units(units, leaf))):
            implied[leaf.name] = _as_text(powers)
    return implied | dict(units)


def contradictions(outputs: Outputs, units: Mapping[str, str]) -> Iterator[str]:
    """A warning for each output of a plain model whose label is not the unit that it has."""
    for leaf, _ in outputs.leaves() if units else ():
        if leaf.implied is None:
            continue
        powers, numbers = leaf.implied
        for label in dict.fromkeys(filter(None, element_units(units, leaf))):
            if found := _mismatch(powers, ((label, 1.0),), numbers):
                own, stated = found
                size = f"{own.factor:.6g} {derived_unit(own.dimension)}".strip()
                if own.dimension == stated.dimension:
                    size = f"{own.factor / stated.factor:.6g} {label}"
                yield (
                    f"{leaf.name} is labelled {label!r}, but its inputs give it in "
                    f"{_as_text(powers)}, which is {size}, and no constant of the model converts "
                    "that. units= only labels. To convert, write the model in SI and use "
                    "with_units(model, units)."
                )


def clashes(flow: Flow, units: Units) -> Iterator[tuple[Step, str]]:
    """The steps of a model in SI that are right in one system of units at most."""

    def term(value: Tracked) -> str:
        unit = derived_unit(value.dimension or PURE) or "the unit one"
        return f"in {unit}, from {with_their_units(value.inputs, units)}"

    for step in flow.steps:
        first, last = step.operands[0], step.operands[-1]
        if step.act is Act.MULTIPLIES or first.dimension is None or last.dimension is None:
            continue
        own, bare = (first, last) if first.inputs else (last, first)
        if len(step.operands) == 1 and first.dimension != PURE:
            text = f"{step.name} takes a number without dimension, but the model hands it a term"
            yield step, f"{text} {term(first)}."
        elif bare.inputs and first.dimension != last.dimension:
            text = f"The model {step.act.value} terms of unlike dimension"
            yield step, f"{text}: one {term(first)}, and one {term(last)}."
        elif not bare.inputs and _needs_a_unit(bare, own, step.act):
            number = "constant" if bare.numbers >= UNKNOWN_NUMBER else f"{bare.size:.6g}"
            yield step, f"The model {step.act.value} a bare {number} and a term {term(own)}."


def _needs_a_unit(bare: Tracked, partner: Tracked, act: Act) -> bool:
    if is_guard(bare) or (act is Act.CHOOSES and bare.size == 1):
        return False
    if partner.dimension != PURE:
        return True
    # An angle or a ratio reaches the model as radians or a fraction, which are seldom so large.
    unit = partner.unit or ()
    is_converted = len(unit) == 1 and in_si(unit[0][0]).factor ** unit[0][1] < 1
    is_large = bare.size > 1.001 * math.tau and not is_multiple_of_pi(bare.size)
    return is_converted and is_large and not partner.numbers


def converted_inputs(step: Step, units: Units) -> Iterator[tuple[str, str]]:
    """Each unit that a product in SI converts again, with a warning."""
    value = step.operands[0]
    for text, power in value.unit or () if step.act is Act.MULTIPLIES and value.numbers else ():
        unit = in_si(text)
        by_hand = [unit.factor, math.tau] if unit.has("turn|revolution") else [unit.factor]
        for factor in (x**power for x in by_hand if x != 1 and not unit.decibels):
            if is_among(factor, value.numbers):
                named = with_their_units((x for x in value.inputs if units[x] == text), units)
                turns = _COUNTING_TURNS if by_hand[1:] else ""
                yield (
                    text,
                    f"The model multiplies {named} by {factor:.5g}, which looks like a conversion. "
                    f"with_units has already converted it to SI, so take the factor out.{turns} "
                    "If it is no conversion, make it an input.",
                )


def converted_output(name: str, label: str, value: Tracked) -> str:
    """A warning if a model in SI gives an output in its declared unit already; or empty text."""
    unit = in_si(label)
    factors = [x / unit.factor for x in (_OF_GEOMETRY if unit.dimension == PURE else [1])]
    if unit.same_size(SIUnit(dimension=unit.dimension)) or unit.decibels:
        return ""
    if not any(is_among(x, value.numbers) for x in factors if x not in _OF_GEOMETRY):
        return ""
    return (
        f"The model seems to have converted {name} to {label!r} already, by a factor of "
        f"{1 / unit.factor:.5g}, and with_units converts it again. Take the factor out, so that "
        "the model returns SI. If it is no conversion, make it an input."
    )
