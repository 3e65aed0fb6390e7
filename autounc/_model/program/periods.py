"""Outputs that are angles, and so jump by a whole period where they pass a cut."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from autounc._arrays import Array, is_traced
from autounc._doubts import DoubtKind, warn
from autounc._errors import InputError
from autounc._model.outputs import Outputs
from autounc._stated.parameters import positive
from autounc._units.si import known_in_si

Period: TypeAlias = float | Mapping[str | int, float]
"""The period of every output, or of some by name."""

# Those that are detected automatically, as a user writes them: angles, axes, turns and hours.
USUAL_PERIODS = {
    2 * math.pi: "2 * math.pi",
    math.pi: "math.pi",
    360.0: "360",
    180.0: "180",
    400.0: "400",
    1.0: "1",
    24.0: "24",
}
# With a period taken off one side, the two sides must be opposite to within this share of a step.
# A real step beside a slope would have to be a period long by chance.
SMOOTH_ACROSS = 0.5


def flat_periods(outputs: Outputs, period: Any) -> np.ndarray:
    """0 for an output that has none."""
    periods = np.zeros(outputs.size)
    each = period.items() if isinstance(period, Mapping) else [(None, period)]
    for key, given in each:
        length = positive("period" if key is None else f"period[{key!r}]", given)
        if length.shape or is_traced(length):
            raise InputError(
                'period= takes one plain number, or a mapping from outputs: {"phase": 360}.'
            )
        periods[slice(None) if key is None else outputs.select(key)[1]] = length
    return periods


def likely_periods(outputs: Outputs) -> list[float]:
    """The usual ones, and a turn and half a turn in each unit of angle that the outputs have."""
    units = map(known_in_si, {unit for leaf, _ in outputs.leaves() for unit in leaf.units if unit})
    angles = sorted(x.factor for x in units if x and x.radians == 1 and not any(x.dimension))
    own = (float(f"{turn / factor:.15g}") for factor in angles for turn in (math.tau, math.pi))
    new = (x for x in own if not any(math.isclose(x, usual) for usual in USUAL_PERIODS))
    return [*USUAL_PERIODS, *new]


def as_typed(period: float) -> str:
    return USUAL_PERIODS.get(period) or f"{period:.15g}"


def periods_jumped(changes: Array, outputs: Outputs) -> np.ndarray:
    """From the changes to either side of a point, (2, ...): the period that one includes, or 0."""
    found = np.zeros(changes.shape[1:])
    with np.errstate(invalid="ignore"):
        largest = np.fmax.reduce(abs(changes), axis=None, initial=0.0)
        for period in (period for period in likely_periods(outputs) if period < 2 * largest):
            turns = np.round(changes / period)
            up, down = changes - period * turns
            smooth = abs(up + down) < SMOOTH_ACROSS * np.minimum(abs(up), abs(down))
            near = np.maximum(abs(up), abs(down)) < period / 4
            is_jump = (abs(turns).sum(axis=0) == 1) & smooth & near
            found = np.where((found == 0) & is_jump, period, found)
    return found


def warn_of_wrap(outputs: Outputs, periods: np.ndarray, consequence: str, where: str = "") -> None:
    """`periods` has one for each flat output, or 0."""
    if len(places := np.flatnonzero(periods)):
        period = periods[places[0]]
        text = (
            f"{outputs.first_of(places, where)} wraps round like an angle with the period "
            f"{period:.6g}, {consequence} Give period={as_typed(period)} to unwrap it, or a "
            "mapping from outputs if only some are angles."
        )
        warn(outputs.doubt(text, DoubtKind.WRAP, places))
