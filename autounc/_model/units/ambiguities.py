"""Two ambiguities of a model in SI: a temperature or a difference, and turns or radians.

To SI, a temperature and a difference of two have one dimension, and so do a turn and a radian.

If all the temperatures that go in rise by 1 K, a temperature rises too, and a difference stays.
"""

import functools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from autounc._arrays import is_traced
from autounc._joint.joint import Entry
from autounc._model.units.dimensions import Probe
from autounc._model.units.flow import Act, Flow, Step, Tracked, is_multiple_of_pi
from autounc._model.units.slips import converted_inputs, is_among
from autounc._units.si import BASES, TEMPERATURE, SIUnit, in_si, turn_factor, worth

_NAMED_AS_DIFFERENCE = re.compile(
    r"(^|[._\[])([dD]_?(T|[tT]emp|theta)|dt(_|\d|$))|[Δδ]|(?i:delta|(^|[\W_])(rise|drop|drift|"
    r"diff(erence)?|correction|offset|gradient|superheat|subcooling)([\W_]|$))"
)
_PER_KELVIN = tuple(-power + 0.0 for power in TEMPERATURE)
RATE = tuple(-1.0 if base == "time" else 0.0 for base in BASES)
DIFFERENCE_CURE = 'give it the unit "delta_degC", "delta_degF" or "K"'


class StatedInput(NamedTuple):
    entry: Entry
    unit: SIUnit

    def __str__(self) -> str:
        return f"{self.entry.name!r} ({self.entry.unit})"


def input_doubts(inputs: Mapping[str, StatedInput], flow: Flow | None, check: bool) -> list[str]:
    """Without `check` it is an empirical formula, which may well scale to units of its own."""
    found: dict[str, str] = {}
    for name, x in inputs.items():
        if x.unit.offset and _NAMED_AS_DIFFERENCE.search(name):
            found[name] = _taken_as_absolute(x, "is named like a difference")
    units = {name: x.entry.unit for name, x in inputs.items()}
    for step in flow.steps if flow else ():
        by_hand = (x for x in converted_inputs(step, units) if check or in_si(x[0]).radians)
        for name, doubt in (*_of_sum(step, inputs), *_of_product(step, inputs), *by_hand):
            found.setdefault(name, doubt)
    return list(found.values())


def _taken_as_absolute(x: StatedInput, reason: str) -> str:
    return (
        f"{x} {reason}, but is taken as an absolute temperature, so that 0 is "
        f"{x.unit.offset:.5g} K. If it is a difference, or the number of degrees is meant, "
        f'{DIFFERENCE_CURE}. If it is absolute, give it in "K".'
    )


def _of_sum(step: Step, inputs: Mapping[str, StatedInput]) -> Iterator[tuple[str, str]]:
    """A correction of 0 °C that is added to a temperature, and a bare 0 meant as 0 °C."""
    is_comparison = step.name in ("ge", "gt", "le", "lt", "max", "min")
    if is_comparison and any(x.is_free for x in step.operands):
        for name in (x.terms[0][0] for x in step.operands if len(x.terms) == 1 == len(x.inputs)):
            if (stated := inputs[name]).unit.offset:
                cure = f"Make the limit an input, as in Exact(0, unit={stated.entry.unit!r})."
                yield name, f"{stated} is compared with 0, which in SI is absolute zero. {cure}"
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
        if x.unit.offset and per_degree:
            yield x.entry.name, _taken_as_absolute(x, f"is multiplied by {per_degree[0]}")


def turns(
    name: str,
    unit: SIUnit,
    inputs: Sequence[StatedInput],
    tracked: Tracked | None,
    probe: Probe,
    elements: slice,
) -> tuple[float, str]:
    """The power of 2π that a rate lacks if the model has no π, and a doubt or empty text.

    A rate that the model only passes on, adds or averages is converted as a width is, so 1 Hz is
    60 rpm. Any other factor in the model may be an angle, so the number is then left as SI has it.
    """
    used = [n for n in probe.dimensions if not tracked or inputs[n].entry.name in tracked.inputs]
    rates = [n for n in used if _counts_otherwise(inputs[n].unit, unit)]
    meaning = worth(tracked.unit) if tracked and tracked.unit is not None else None
    if not rates or (meaning and meaning.radians == unit.radians):
        return 1.0, ""
    point = next(probe.points())
    y, step = probe.elements(point), 1e-3 * (max(abs(point[n]).max() for n in rates) or 1.0)

    def slope(numbers: Sequence[int], shape: Callable[[int], np.ndarray] = np.ones) -> float:
        moved = {n: point[n] + step * shape(point[n].size) for n in numbers}
        return float(abs(probe.elements({**point, **moved}) - y)[elements].max() / step)

    if not tracked:
        # Elements that are moved unequally show in a difference too.
        used = [n for n in used if slope([n], lambda size: np.arange(1.0, size + 1))]
        rates = [n for n in rates if n in used and not is_multiple_of_pi(slope([n]))]
    if not rates:
        return 1.0, ""
    first = inputs[rates[0]]
    factor = turn_factor(first.unit, unit)
    are_rates = all(
        x.dimension == RATE and not _is_bare_rate(x) for x in (inputs[n].unit for n in used)
    )
    if are_rates and rates == used:
        shapes = np.ones, lambda size: np.eye(1, size)[0]
        is_sum = all(is_among(1, (slope([n], shape) for shape in shapes)) for n in rates)
        is_unscaled = tracked and tracked.unit and not tracked.numbers
        if is_unscaled or is_sum or is_among(1, [slope(rates)]):
            return factor, ""
    if factor < 1:
        return 1.0, (
            f"{name} is in a unit that counts turns, but depends on {first}, which the model "
            "has in radians. If it is a rate of turns, divide by 2π in the model."
        )
    return 1.0, (
        f"{name} is converted from radians a second, but depends on {first}, and the model has "
        'no 2π. If that input counts turns, multiply it by 2π there. If not, give it in "rad/s".'
    )


def _counts_otherwise(source: SIUnit, rate: SIUnit) -> bool:
    """Whether one unit counts turns where the other, a rate, counts radians."""
    if _is_bare_rate(rate) or turn_factor(source, rate) == 1:
        return False
    return source.dimension == RATE or bool(source.radians and any(source.dimension))


def _is_bare_rate(unit: SIUnit) -> bool:
    """1/s is written both for turns and for radians a second."""
    return unit.is_coherent and not unit.radians and not unit.has("hertz")


# In a model that uses °C, fewer kelvins than this are more likely a difference than a temperature.
# People who work below −100 °C use kelvins.
IMPLAUSIBLY_COLD = 173.15


class Temperatures:
    """A model's temperature inputs. The model is evaluated only if an output needs that."""

    def __init__(self, probe: Probe, inputs: Sequence[StatedInput]) -> None:
        found = {n: inputs[n] for n, x in probe.dimensions.items() if x == TEMPERATURE}
        self._probe = probe
        self._absolute = [n for n, x in found.items() if x.unit.offset]
        self._kelvins = [
            n for n, x in found.items() if not (x.unit.offset or x.unit.has_difference)
        ]
        # Only its size tells whether an input in kelvins is a temperature or a difference.
        self._is_certain = not is_traced([found[n].entry for n in self._kelvins])

    @functools.cached_property
    def _warming(self) -> tuple[np.ndarray, np.ndarray]:
        """Each output in kelvins, and its change when all temperatures rise by 1 K.

        The change is NaN for an output that depends on no temperature.
        """
        probe, random = self._probe, np.random.default_rng(0)
        for point in probe.points():
            if np.isfinite(y := probe.elements(point).real).any():
                break
        warm = self._absolute + [
            n for n in self._kelvins if not self._is_certain or (point[n] >= IMPLAUSIBLY_COLD).all()
        ]
        if not warm:
            return y, y * np.nan
        together = probe.elements({**point, **{n: point[n] + 1 for n in warm}}).real
        uneven = {n: point[n] + random.uniform(0, 1, point[n].shape) for n in warm}
        apart = probe.elements({**point, **uneven}).real
        with np.errstate(invalid="ignore"):
            limit = 1e-9 + 10 * probe.tolerance * abs(y)
            gain, whole = together - y, np.round(together - y)
            gain = np.where(abs(gain - whole) <= limit, whole, gain)
            return y, np.where(abs(apart - y) > limit, gain, np.nan)

    def settled(self, name: str, label: str, elements: slice) -> tuple[str, str]:
        """The unit that some elements are given in, and a doubt or empty text."""
        unit = in_si(label)
        if not (self._absolute or unit.offset):
            return label, ""
        value, gain = (x[elements] for x in self._warming)
        gain = gain[np.isfinite(gain)]
        difference = "delta_degC" if unit.factor == 1 else "delta_degF"
        if unit.offset and gain.size and not gain.any() and in_si(difference).same_size(unit):
            if not self._is_certain:
                return label, (
                    f"{name} is given as an absolute temperature, but is a difference if the "
                    f"inputs in kelvins are absolute. Declare it as {difference!r} if so, or else "
                    'give those that are differences the unit "delta_degC".'
                )
            return difference, (
                f"{name} stays the same when all temperatures rise together, so it is a "
                f"difference, and is given in {difference!r}. {label!r} would be an absolute "
                f"temperature. Declare it as {difference!r}."
            )
        is_known = bool(self._absolute and self._is_certain and gain.size)
        if is_known and unit.has_difference and (gain == 1).all():
            return label, (
                f"{name} rises with the input temperatures, so it is absolute, and in {label!r} "
                'it is counted from absolute zero. Declare it as "degC", "degF" or "K".'
            )
        if is_known and (gain == round(gain[0])).all() and gain[0] not in (0, 1):
            return label, (
                f"{name} adds up absolute temperatures, each counted from absolute zero. If one "
                f"of them is a difference, {DIFFERENCE_CURE}."
            )
        follows = is_known and (gain > 0.5).all()
        is_cold = self._probe.is_actual and (value < IMPLAUSIBLY_COLD).any()
        if unit.offset and is_cold and not follows:
            kelvins = np.nanmin(value)
            return label, (
                f"{name} is {kelvins:.3g} K, and as an absolute temperature that is "
                f"{unit.from_si(kelvins):.4g} {label}. If it is a difference, or the model gives "
                f'degrees already, declare it as {difference!r}. If it is that cold, use "K".'
            )
        return label, ""
