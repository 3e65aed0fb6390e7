"""The slips in units that are certain in a plain model, which converts nothing.

A bare number, or an input without a unit, may be a conversion by hand. Nothing is said of a value
that one has touched.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

from autounc._errors import listing
from autounc._model.outputs import Outputs, Powers, element_units, with_leaves
from autounc._model.units.flow import Act, Step, Tracked, flow_of
from autounc._units.si import BASES, PURE, SIUnit, derived_unit, known_in_si, spelt

_CURE = "A plain model converts nothing: write it in SI and wrap it in au.with_units(model)"
# Labels that people also write for degrees of temperature, for gravity and for acidity.
_TWO_MEANINGS = frozenset({"C", "F", "G", "pH", "mil"})
# Twice an angle and half of one are geometry, and not conversions.
_OF_GEOMETRY = (0.25, 0.5, 1.0, 2.0, 3.0, 4.0)


def _worth(powers: Powers) -> SIUnit | None:
    """What a product of units is worth, if all are known and none is a level."""
    parts = [(known_in_si(text), power) for text, power in powers]
    known = [(unit, power) for unit, power in parts if unit and not unit.decibels]
    if len(known) < len(parts):
        return None
    return SIUnit(
        dimension=tuple(
            round(sum(unit.dimension[n] * power for unit, power in known), 9) + 0.0
            for n in range(len(BASES))
        ),
        factor=math.prod(unit.factor**power for unit, power in known),
        radians=sum(unit.radians for unit, power in known if power == 1),
    )


def _certainly(powers: Powers) -> SIUnit | None:
    return None if _TWO_MEANINGS.intersection(dict(powers)) else _worth(powers)


def with_their_units(names: Iterable[str], units: Mapping[str, str | None]) -> str:
    """Inputs for a message, in the order of the model's: 'a' (mm), 'b' (no unit)."""
    chosen = set(names)
    shown = [f"{name!r} ({unit or 'no unit'})" for name, unit in units.items() if name in chosen]
    return ", ".join(shown[:8]) + (f" and {len(shown) - 8} more" if len(shown) > 8 else "")


def slips(jaxpr: Any, units: Mapping[str, str | None]) -> tuple[list[str], list[Tracked]]:
    """Warnings of the model's own steps, and what is known of each output array."""
    flow = flow_of(jaxpr, units)
    found = (_slip(step, units) for step in flow.steps)
    return list(dict.fromkeys(filter(None, found)))[:3], flow.outputs


def with_implied_units(outputs: Outputs, found: Iterable[Tracked]) -> Outputs:
    leaves = [
        dataclasses.replace(leaf, implied=x.unit if x.inputs and abs(x.number) == 1 else None)
        for (leaf, _), x in zip(outputs.leaves(), found, strict=True)
    ]
    return with_leaves(outputs, leaves)


def _slip(step: Step, units: Mapping[str, str | None]) -> str | None:
    first, last = step.operands[0], step.operands[-1]
    if first.unit is None or last.unit is None:
        return None
    if step.act is Act.TAKES_ANGLE and abs(first.number) in _OF_GEOMETRY:
        unit = None if dict(first.unit).keys() <= {"rad"} else _certainly(first.unit)
        if unit and unit.radians and unit.dimension == PURE and not unit.same_size(SIUnit()):
            return (
                f"The model hands {with_their_units(first.inputs, units)} straight to "
                f"{step.name}, which takes radians. {_CURE}, or convert by hand, as with "
                "jnp.deg2rad."
            )
    as_they_are = abs(first.number) == abs(last.number) == 1
    if step.act in (Act.ADDS, Act.COMPARES) and as_they_are and set(first.unit) != set(last.unit):
        a, b = _certainly(first.unit), _certainly(last.unit)
        if a and b and not a.same_size(b):
            terms = " and ".join(_term(x, units) for x in step.operands)
            return f"The model {step.act.value} {terms} as they are. {_CURE}, or convert by hand."
    return None


def _term(value: Tracked, units: Mapping[str, str | None]) -> str:
    names = [name for name in units if name in value.inputs]
    if len(names) == 1 and value.unit == ((units[names[0]], 1.0),):
        return with_their_units(names, units)
    return f"a term in {_as_text(value.unit or ())} from {listing(names, 6)}"


def _as_text(powers: Powers) -> str:
    if len(powers) == 1 and powers[0][1] == 1:
        return powers[0][0]
    return spelt(dict(powers)) or "the unit one"


def with_implied(outputs: Outputs, units: Mapping[str, str]) -> dict[str, str]:
    """Units by name, and for the outputs that lack one, any that follows from the inputs' alone."""
    lacking = (leaf for leaf, _ in outputs.leaves() if not any(element_units(units, leaf)))
    return {leaf.name: _as_text(leaf.implied) for leaf in lacking if leaf.implied} | dict(units)


def contradictions(outputs: Outputs, units: Mapping[str, str]) -> list[str]:
    """A warning for each output whose label is not the unit that its inputs give it."""
    found = []
    for leaf, _ in outputs.leaves() if units else ():
        if leaf.implied is None:
            continue
        for label in dict.fromkeys(filter(None, element_units(units, leaf))):
            if leaf.implied == ((label, 1.0),):
                continue
            own, stated = _certainly(leaf.implied), _certainly(((label, 1.0),))
            if own and stated and not own.same_size(stated):
                worth = f"{own.factor:.6g} {derived_unit(own.dimension)}".strip()
                if own.dimension == stated.dimension:
                    worth = f"{own.factor / stated.factor:.6g} {label}"
                found.append(
                    f"{leaf.name} is labelled {label!r}, but the model has no constants, and its "
                    f"inputs give it in {_as_text(leaf.implied)}, which is {worth}. units= only "
                    "labels. To convert, write the model in SI and use with_units(model, units)."
                )
    return found
