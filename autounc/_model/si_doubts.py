"""What can be meant in two ways in a model in SI: temperatures, turns, and conversions left in.

To SI, a temperature and a difference of two have one dimension, and so do a turn and a radian.
"""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from autounc._arrays import is_traced
from autounc._inputs.joint import Entry
from autounc._inputs.si import TEMPERATURE, Angle, SIUnit
from autounc._model.unit_flow import Act, Flow, Step

_NAMED_AS_DIFFERENCE = re.compile(
    r"(^|[._\[])([dD]_?(T|[tT]emp|theta)|dt(_|\d|$))|[Δδ]|(?i:delta|(^|[\W_])(rise|drop|drift|"
    r"diff(erence)?|correction|offset|gradient|superheat|subcooling)([\W_]|$))"
)
_PER_KELVIN = tuple(-power + 0.0 for power in TEMPERATURE)
DIFFERENCE_CURE = 'give it the unit "delta_degC", "delta_degF" or "K"'


class StatedInput(NamedTuple):
    entry: Entry
    unit: SIUnit

    def __str__(self) -> str:
        return f"{self.entry.name!r} ({self.entry.unit})"


def input_doubts(inputs: Mapping[str, StatedInput], flow: Flow | None) -> list[str]:
    found: dict[str, str] = {}
    for name, x in inputs.items():
        if x.unit.offset and _NAMED_AS_DIFFERENCE.search(name):
            found[name] = _taken_as_absolute(x, "is named like a difference")
    for step in flow.steps if flow else ():
        for name, doubt in itertools.chain(_of_sum(step, inputs), _of_product(step, inputs)):
            found.setdefault(name, doubt)
    return list(found.values())


def _taken_as_absolute(x: StatedInput, reason: str) -> str:
    return (
        f"{x} {reason}, but is taken as an absolute temperature, so that 0 is "
        f"{x.unit.offset:.5g} K. If it is a difference, or the number of degrees is meant, "
        f'{DIFFERENCE_CURE}. If it is absolute, give it in "K".'
    )


def _of_sum(step: Step, inputs: Mapping[str, StatedInput]) -> Iterator[tuple[str, str]]:
    """A correction of 0 °C that is added to a temperature."""
    terms = [term for x in step.operands for term in x.terms] if step.act is Act.ADDS else []
    warm = [(name, sign) for name, sign in terms if inputs[name].unit.offset]
    if sum(sign for _, sign in warm) > 1:
        for name, _ in warm:
            value = inputs[name].entry.value
            if not is_traced(value) and not value.any():
                yield name, _taken_as_absolute(inputs[name], "is 0 and added to a temperature")


def _of_product(step: Step, inputs: Mapping[str, StatedInput]) -> Iterator[tuple[str, str]]:
    if step.act is not Act.MULTIPLIES:
        return
    (value,) = step.operands
    factors = [inputs[name] for name, power in value.factors if power == 1]
    # A heat capacity or a gas constant in kelvins may well multiply a temperature.
    per_degree = [
        x
        for x in factors
        if x.unit.dimension == _PER_KELVIN
        or (x.unit.has_difference and x.unit.dimension[TEMPERATURE.index(1)] == -1)
    ]
    for x in factors:
        name, angle = x.entry.name, x.unit.angle
        if x.unit.offset and per_degree:
            yield name, _taken_as_absolute(x, f"is multiplied by {per_degree[0]}")
        by_hand = [x.unit.factor] + [2 * math.pi] * (angle is Angle.TURNS)
        if angle in (Angle.TURNS, Angle.OTHER) and _is_among(value.number, by_hand):
            yield (
                name,
                f"The model multiplies {x} by {value.number:.5g}, which looks like a conversion. "
                "with_units has already converted it to radians, a turn being 2π. Take the factor "
                'out of the model, or give a rate of turns in "1/min" or "Hz".',
            )


def _is_among(number: float, others: list[float]) -> bool:
    return any(math.isclose(number, other, rel_tol=1e-3) for other in others)


def turns_as_hertz(
    name: str, factors: Mapping[str, float], inputs: Mapping[str, StatedInput]
) -> str:
    """A doubt, or empty text, for an output in hertz that has these factors and no π."""
    for x in (inputs[factor] for factor, power in factors.items() if power == 1):
        if x.unit.angle is not Angle.NONE and any(x.unit.dimension):
            return (
                f"{name} is to be in hertz, but is proportional to {x}, which the model has in "
                "radians a second. For turns a second, divide by 2π in the model."
            )
    return ""
