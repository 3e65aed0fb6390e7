"""Sensitivity coefficients from differences, for models that cannot be traced (JCGM 100 5.1.3)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from autounc._arguments import Width
from autounc._arrays import EPSILON, Array
from autounc._doubts import DoubtKind, GatheredDoubts, warn
from autounc._errors import InputError, ModelError
from autounc._first_order.checks.diagnostics import warn_of_flat_responses
from autounc._first_order.checks.probes import CheckedPoint
from autounc._first_order.methods.bounds import amounts_by_entry
from autounc._first_order.result import FirstOrder, FlatFirstOrder
from autounc._inputs.inputs import as_joint
from autounc._inputs.quantity import NamedInputs
from autounc._joint.joint import Joint
from autounc._joint.propagation.pointwise import entry_u
from autounc._limits import require_dense
from autounc._model.binding import Model
from autounc._model.jacobian.dense import Jacobian
from autounc._model.outputs import require_finite
from autounc._model.program.periods import Period, periods_jumped, warn_of_wrap
from autounc._model.program.program import BlackBox
from autounc._results.flat import Method
from autounc._stated.parameters import positive

# Rounding that is this share of u begins to show in its second digit.
NOISY = 0.01


def perturbation(
    model: Model,
    inputs: NamedInputs,
    *,
    step: float | Mapping[str, Width] | None = None,
    period: Period | None = None,
) -> FirstOrder:
    """First order with (f(x + u) − f(x − u))/2 in place of c·u. Any Python callable will do.

    Args:
        model: Any function of the inputs by name.
        inputs: What is known of each of its parameters.
        step: Gives dithering: a small step instead of u. One number is a share of each input's u. A
            mapping gives inputs their own steps, each in the input's unit or as text such as "0.1
            %".
        period: For outputs that are angles: one period for all, or a mapping from their names.
            Each is unwrapped around its estimate.

    Raises:
        ModelError: If the model is not finite one step from the estimates.

    >>> import autounc as au
    >>> import math
    >>> print(au.perturbation(lambda x: math.log(x), {"x": au.Normal(2.0, 0.1)}))
    y = 0.693 ± 0.050
    """
    return FirstOrder(perturbed(BlackBox.of(model, as_joint(inputs), period=period), step))


def perturbed(box: BlackBox, step: Any = None) -> FlatFirstOrder:
    joint, outputs = box.joint, box.outputs
    with GatheredDoubts() as doubts:
        require_finite(outputs, box.value)
        u = {n: entry_u(joint, n) for n in joint.uncertain}
        size = sum(map(len, u.values()))
        require_dense(size, outputs.size, "The Jacobian", "Return fewer outputs.")
        steps = _steps(joint, u, step)
        rows: list[Array] = [None] * len(joint.entries)
        at_u, periods = {}, np.zeros(outputs.size)
        for number in u:
            changes, spans = _responses(box, number, steps[number], forgiving=False)
            rows[number] = (changes[0] - changes[1]) / spans[:, None]
            periods = np.maximum(periods, periods_jumped(changes, outputs).max(axis=0))
            if step is not None:
                changes, _ = _responses(box, number, u[number], forgiving=True)
            at_u[number] = changes
        warn_of_wrap(outputs, periods, "so a step across its cut makes its u far too large.")
        result = FlatFirstOrder(
            value=box.value,
            joint=joint,
            outputs=outputs,
            method=Method.PERTURBATION if step is None else Method.DITHERING,
            jacobian=Jacobian(tuple(rows), range(outputs.size)),
        ).with_u()
        if u:
            _warn_of_doubts(result, u, steps, at_u)
    return result.warned((*box.doubts, *doubts))


def _steps(joint: Joint, u: dict[int, Array], step: Any) -> dict[int, Array]:
    if step is None:
        return u
    if isinstance(step, Mapping):
        given = amounts_by_entry(joint, step, "step")
        for number, size in given.items():
            positive(f"step[{joint.entries[number].name!r}]", size)
        return u | given
    if isinstance(step, str):
        raise InputError(f'step={step!r} needs an input to refer to: step={{"x": {step!r}}}.')
    share, values = positive("step", step), joint.flat_values()
    # A step near the spacing of float64 at the estimate would be mostly rounding.
    least = {n: np.minimum(u[n], EPSILON**0.5 * abs(values[n])) for n in u}
    return {n: np.maximum(share * u[n], least[n]) for n in u}


def _responses(
    box: BlackBox, number: int, steps: Array, *, forgiving: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The changes of the outputs to both sides of each element, and the distances between them.

    An element with no step has no coefficient, and gets NaN.
    """
    entry, value = box.joint.entries[number], box.joint.flat_values()[number]
    changes = np.full((2, len(value), box.outputs.size), np.nan)
    for element in np.flatnonzero(steps).tolist():
        for side, sign in enumerate((1, -1)):
            x = value.copy()
            x[element] += sign * steps[element]
            with np.errstate(all="ignore"):
                y = box.at({number: x[None]})[0] if forgiving else box.at_point({number: x})
                changes[side, element] = y - box.value
            if not forgiving and not np.isfinite(changes[side, element]).all():
                raise ModelError(
                    f"The model is not finite at {entry.name_at(element)}={x[element]:.6g}, one "
                    "step from the estimate. Give a smaller step=, or use monte_carlo."
                )
    spans = (value + steps) - (value - steps)
    if ((spans == 0) & (steps > 0)).any():
        raise InputError(
            f"The step for {entry.name!r} is lost in the rounding of its estimate. Give a larger "
            f"one: step={{{entry.name!r}: ...}}."
        )
    return changes, np.where(spans == 0, 1.0, spans)


def _warn_of_doubts(
    result: FlatFirstOrder, u: dict[int, Array], steps: dict[int, Array], at_u: dict[int, Array]
) -> None:
    rows: Array = result.rows
    amounts = np.concatenate([np.nan_to_num(rows[n]) * u[n][:, None] for n in u])
    changes = np.concatenate(list(at_u.values()), axis=1)
    warn_of_flat_responses(CheckedPoint.of(result), amounts, changes)
    gain = max((u[n] / np.where(steps[n] > 0, steps[n], np.inf)).max() for n in u)
    noisy = (EPSILON * abs(result.value) * gain > NOISY * result.u) & (result.u > 0)
    if noisy.any():
        warn(
            f"The steps change {result.outputs.name_at(int(noisy.argmax()))} by little more than "
            "its rounding, so its u is unreliable. Give a larger step=.",
            DoubtKind.PRECISION,
        )
