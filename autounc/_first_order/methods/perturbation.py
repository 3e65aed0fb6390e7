"""Sensitivity coefficients from differences, for models that cannot be traced (JCGM 100 5.1.3)."""

import bisect
from collections.abc import Mapping
from typing import Any

import numpy as np

from autounc._arguments import Width
from autounc._arrays import EPSILON
from autounc._doubts import DoubtKind, GatheredDoubts, warn
from autounc._errors import InputError, ModelError
from autounc._first_order.checks.diagnostics import NOISY, diagnose, rough_slopes
from autounc._first_order.checks.probes import CheckedPoint
from autounc._first_order.methods.bounds import amounts_by_entry
from autounc._first_order.result import FirstOrder, FlatFirstOrder
from autounc._inputs.inputs import as_joint
from autounc._inputs.quantity import NamedInputs
from autounc._joint.joint import Entry, Joint, offsets
from autounc._joint.propagation.pointwise import entry_u
from autounc._limits import points_at_once, require_dense
from autounc._model.binding import Model
from autounc._model.boxes.black_box import black_box
from autounc._model.boxes.differences import element_blocks
from autounc._model.jacobian.dense import Jacobian
from autounc._model.outputs import require_finite
from autounc._model.packing import Rows
from autounc._model.program.periods import Period, periods_jumped, warn_of_wrap
from autounc._model.program.program import Program
from autounc._results.flat import Method
from autounc._stated.parameters import positive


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
    program = Program.of(black_box(model), as_joint(inputs), period=period)
    return FirstOrder(perturbed(program, step))


def perturbed(program: Program, step: Any = None) -> FlatFirstOrder:
    joint, outputs = program.joint, program.outputs
    if not program.is_concrete:
        raise InputError(
            "perturbation cannot run inside jit, vmap or grad. Use linear(black_box(model), ...)."
        )
    with GatheredDoubts() as doubts:
        require_finite(outputs, program.value)
        u = {n: entry_u(joint, n) for n in joint.uncertain}
        size = sum(map(len, u.values()))
        require_dense(size, outputs.size, "The Jacobian", "Return fewer outputs.")
        steps, periods = _steps(joint, u, step), np.zeros(outputs.size)
        rows = _rows(program, {number: steps[number] for number in u}, periods) if u else {}
        warn_of_wrap(outputs, periods, "so a step across its cut makes its u far too large.")
        jacobian = Jacobian(tuple(map(rows.get, range(len(joint.entries)))), range(outputs.size))
        # Some outputs at a time, since the sums of variance take copies of the Jacobian.
        count = -(-outputs.size // points_at_once(size + 1))
        blocks = np.array_split(np.arange(outputs.size), count)
        result = FlatFirstOrder(
            value=program.value,
            u=np.concatenate([jacobian.selected(x).spread(joint).u for x in blocks]),
            joint=joint,
            outputs=outputs,
            method=Method.PERTURBATION if step is None else Method.DITHERING,
            jacobian=jacobian,
        )
        if u:
            _warn_of_rounding(result, u, steps)
        point = CheckedPoint.of(result)
        if not doubts and not rough_slopes(program, point, are_local=False):
            diagnose(program, point)
            # A cut beyond the steps does not affect them.
            doubts[:] = [doubt for doubt in doubts if doubt.kind is not DoubtKind.WRAP]
    return result.warned((*program.doubts, *doubts))


def _steps(joint: Joint, u: Rows, step: Any) -> Rows:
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


def _rows(program: Program, by_input: Rows, periods: np.ndarray) -> Rows:
    """The inputs' rows of T, with NaN where there is no step. `periods` gains those jumped.

    The inputs are joined in one vector, since each call of the program costs time for every input.
    """
    joint, starts = program.joint, offsets([len(x) for x in by_input.values()])
    values, steps = joint.flat_values(), np.concatenate(list(by_input.values()))
    x = np.concatenate([values[number] for number in by_input])

    def split(array: np.ndarray, axis: int) -> Rows:
        return dict(zip(by_input, np.split(array, starts[1:-1], axis), strict=True))

    def owner(element: int) -> tuple[Entry, int]:
        place = bisect.bisect(starts, element) - 1
        return joint.entries[list(by_input)[place]], element - starts[place]

    spans = (x + steps) - (x - steps)
    if (is_lost := (spans == 0) & (steps > 0)).any():
        name = owner(int(is_lost.argmax()))[0].name
        raise InputError(
            f"The step for {name!r} is lost in the rounding of its estimate. Give a larger "
            f"one: step={{{name!r}: ...}}."
        )
    rows, y = np.full((len(x), program.outputs.size), np.nan), program.value[None]
    blocks = element_blocks(lambda points: program.at(split(points[0], 1)), {0: x[None]}, 0, y)
    for (_, elements), changes in blocks:
        if not len(chosen := np.flatnonzero(steps[elements])):
            continue
        elements = elements[chosen]
        found = changes(chosen, moves := np.outer([1, -1], steps[elements]))
        for place, side in np.argwhere(~np.isfinite(found).all(axis=2).T)[:1]:
            (entry, element), moved = owner(elements[place]), x[elements] + moves[side]
            raise ModelError(
                f"The model is not finite at {entry.name_at(element)}={moved[place]:.6g}, one "
                "step from the estimate. Give a smaller step=, or use monte_carlo."
            )
        rows[elements] = (found[0] - found[1]) / spans[elements, None]
        np.maximum(periods, periods_jumped(found, program.outputs).max(axis=0), out=periods)
    return split(rows, 0)


def _warn_of_rounding(result: FlatFirstOrder, u: Rows, steps: Rows) -> None:
    gain = max((u[n] / np.where(steps[n] > 0, steps[n], np.inf)).max() for n in u)
    noisy = (EPSILON * abs(result.value) * gain > NOISY * result.u) & (result.u > 0)
    if noisy.any():
        warn(
            f"The steps change {result.outputs.name_at(int(noisy.argmax()))} by little more than "
            "its rounding, so its u is unreliable. Give a larger step=.",
            DoubtKind.PRECISION,
        )
