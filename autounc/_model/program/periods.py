"""Outputs that are angles, and so jump by a whole period where they pass a cut."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from autounc._arrays import Array, constant, is_traced, namespace, nonzero
from autounc._errors import InputError
from autounc._joint.joint import Joint
from autounc._model.binding import Model
from autounc._model.jacobian.derivatives import value_at
from autounc._model.outputs import Outputs, flat_vector, take_apart, with_leaves
from autounc._model.program.black_box import BlackBox
from autounc._model.program.tracing import trace_model
from autounc._model.units.with_units import ModelInSI
from autounc._stated.parameters import positive

Period: TypeAlias = float | Mapping[str | int, float]
"""The period of every output, or of some by name."""

# Those that are looked for unasked, each as a user would write it: angles, axes, turns and hours.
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


def unwrapped(
    model: Model, joint: Joint, period: Period | None, *, black_box: bool = False
) -> Model:
    """The model, with each periodic output moved to within half a period of its estimate."""
    if period is None:
        return model
    if black_box:
        box = BlackBox(model, joint)
        outputs, centre = box.outputs, box.value
    else:
        trace = trace_model(model, joint)
        outputs, centre = trace.outputs, constant(value_at(trace, joint.flat_values()))
    periods = _flat_periods(outputs, period)
    # The structure alone, as the model's return value shows it.
    bare = [dataclasses.replace(leaf, units=(), axes=()) for leaf, _ in outputs.leaves()]
    plain = with_leaves(outputs, bare)

    def around_the_estimate(returned: Any) -> Any:
        structure, arrays = take_apart(returned)
        if structure != plain:
            return returned  # The caller has the message for this.
        y = flat_vector(arrays)
        turns = namespace(y, centre).round((y - centre) / nonzero(periods))
        return outputs.build(y - periods * turns)

    if isinstance(model, ModelInSI):
        return dataclasses.replace(model, finish=(*model.finish, around_the_estimate))

    @functools.wraps(model)
    def whole(*arguments: Any, **inputs: Any) -> Any:
        return around_the_estimate(model(*arguments, **inputs))

    return whole


def _flat_periods(outputs: Outputs, period: Any) -> np.ndarray:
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


def periods_jumped(changes: Array) -> np.ndarray:
    """From the changes to either side of a point, (2, ...): the period that one includes, or 0."""
    found = np.zeros(changes.shape[1:])
    with np.errstate(invalid="ignore"):
        largest = np.fmax.reduce(abs(changes), axis=None, initial=0.0)
        for period in (period for period in USUAL_PERIODS if period < 2 * largest):
            turns = np.round(changes / period)
            up, down = changes - period * turns
            smooth = abs(up + down) < SMOOTH_ACROSS * np.minimum(abs(up), abs(down))
            near = np.maximum(abs(up), abs(down)) < period / 4
            found = np.where(
                (found == 0) & (abs(turns).sum(axis=0) == 1) & smooth & near, period, found
            )
    return found


def wrap_message(name: str, period: float, consequence: str) -> str:
    written = USUAL_PERIODS[period]
    return (
        f"{name} wraps round like an angle with the period {period:.6g}, {consequence} Give "
        f"period={written} to unwrap it, or a mapping from outputs if only some are angles."
    )
