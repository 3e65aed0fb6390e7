"""First order for a one-point model, at every element of array inputs."""

import dataclasses
import functools
import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, Shape, is_traced, namespace, nonzero, to_host
from autounc._doubts import DoubtKind, GatheredDoubts, warn
from autounc._errors import InputError, ModelError, suggest
from autounc._first_order.checks.diagnostics import checked, with_secants
from autounc._first_order.checks.probes import CheckedPoint
from autounc._first_order.sweep.result import FlatSweep, Sweep, swept_components
from autounc._inputs.inputs import as_joint
from autounc._inputs.quantity import NamedInputs
from autounc._joint.gaps import MASKED, NanPolicy, gaps_in, omits, require_no_gaps, without_gaps
from autounc._joint.joint import Joint, to_flat
from autounc._model.batching import batch_size, in_batches, lapack_batch
from autounc._model.binding import Model
from autounc._model.jacobian.dense import Jacobian
from autounc._model.jacobian.derivatives import Pass, first_that_works, pass_rows
from autounc._model.outputs import require_finite
from autounc._model.packing import SMALL_INPUT
from autounc._model.program.lookups import checked_lookups
from autounc._model.program.program import Program
from autounc._model.trace import FlatModel, Trace
from autounc._results.flat import Method
from autounc._stated.parameters import common_shape


class _Plan(NamedTuple):
    points: Shape
    whole: tuple[int, ...]
    passes: tuple[Pass, ...]
    batch: int


def sweep(
    model: Model,
    inputs: NamedInputs,
    *,
    whole: Collection[str] = (),
    check: bool = True,
    nan_policy: NanPolicy = "raise",
) -> Sweep:
    """Apply `linear` to a model of one point, at every element of the array inputs.

    The arrays broadcast together, as in NumPy, or by label if they come from pandas or xarray. The
    model sees one element of each. Memory and time are linear in the number of points.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        whole: The names of array inputs, or of trees of them, that are passed as they are, such as
            a vector of coefficients.
        check: Whether to run `linear`'s diagnostics at the most suspect points.
        nan_policy: "omit" gives NaN at the points where an input is NaN or the model fails, with
            one warning that counts them. Points where an input is masked always get NaN.

    Raises:
        InputError: If the inputs do not fit the model's parameters.
        ModelError: If the model cannot be traced, or is not finite at the estimates.

    >>> import autounc as au
    >>> inputs = {"x": au.Normal([1.0, 2.0, 3.0], 0.1), "gain": au.Normal(2.0, 0.02)}
    >>> print(au.sweep(lambda x, gain: gain * x, inputs).u.round(3))
    [0.201 0.204 0.209]
    """
    whole = [whole] if isinstance(whole, str) else whole
    omit, joint = omits(nan_policy), as_joint(inputs, gaps=True, apart=whole)
    kept = _positions(joint, [leaf for name in whole for leaf in joint.names_under(name)])
    points = common_shape(**{e.name: e.value for n, e in enumerate(joint.entries) if n not in kept})
    with GatheredDoubts() as warnings:
        swept = [n for n, entry in enumerate(joint.entries) if entry.shape and n not in kept]
        program = Program.of(model, _one_point(joint, kept), varied=swept, check=False)
        trace = program.trace
        absent, filled = _absent_points(joint, kept, points, omit), without_gaps(joint)
        each = _swept_values(filled, kept, points)
        each = {n: x[~absent.ravel()] for n, x in each.items()} if absent.any() else each
        values = [each.get(n, x) for n, x in enumerate(filled.flat_values())]
        trace = checked_lookups(program.trace, values)
        y, rows, u, suspects = _differentiated(trace, filled, kept, points, absent)
        if omit or absent.any():
            y, rows, u = _with_nan(trace, (y, rows, u), absent, omit)
        else:
            _require_finite(trace, y)
        result = FlatSweep(
            value=y,
            u=u,
            joint=joint,
            outputs=trace.outputs,
            method=Method.SWEEP,
            jacobian=Jacobian(rows, range(trace.outputs.size)),
            points=points,
            whole=kept,
        )
        if not is_traced(y, rows, u, suspects, joint, trace.constants):
            _warn_of_infinite_slopes(result)
            if check or trace.boxes:
                result = _reviewed(program, result, suspects, check)
    return Sweep(result.warned(warnings))


def _positions(joint: Joint, names: Collection[str]) -> tuple[int, ...]:
    for name in names:
        if name not in joint.positions:
            raise InputError(
                f"whole= names {name!r}, which is no input. {suggest(name, joint.positions)}"
            )
    return tuple(sorted({joint.positions[name] for name in names}))


def _absent_points(joint: Joint, whole: Sequence[int], points: Shape, omit: bool) -> np.ndarray:
    """Where some input is missing."""
    absent = np.zeros((), bool)
    for number, entry in enumerate(joint.entries):
        if number in whole or not omit:
            require_no_gaps(entry.name, entry.value, but_masked=number not in whole)
        if (gaps := gaps_in(entry.value)).any():
            absent = np.broadcast_to(absent | gaps, points)
    return absent


def _require_finite(trace: Trace, y: Array) -> None:
    try:
        require_finite(trace.outputs, y)
    except ModelError as error:
        raise ModelError(f'{error} For NaN at such points, pass nan_policy="omit".') from None


def _with_nan(trace: Trace, found: Any, absent: np.ndarray, omit: bool) -> Any:
    """The outputs, T and u, with NaN wherever an input is missing or an output is not finite."""
    y, rows, u = found
    xp = namespace(y)
    failed = ~xp.isfinite(y) & ~absent[..., None]
    if not omit:
        _require_finite(trace, xp.where(failed, y, 0.0))
    lost = failed | absent[..., None]
    if not is_traced(lost) and lost.any():
        counts = {
            "an input is missing": int(absent.sum()),
            "the model is not finite": int(failed.any(axis=-1).sum()),
        }
        why = " and ".join(f"{count:,} where {what}" for what, count in counts.items() if count)
        warn(
            f"The result is NaN at {sum(counts.values()):,} of {math.prod(y.shape[:-1]):,} points: "
            f"{why}. The first is {np.argwhere(lost)[0, :-1].tolist()}."
        )
    rows = tuple(x if x is None else xp.where(lost[..., None, :], np.nan, x) for x in rows)
    # What was masked stays so for the next stage.
    return xp.where(lost, np.nan if omit else MASKED, y), rows, xp.where(lost, np.nan, u)


def _one_point(joint: Joint, whole: Sequence[int]) -> Joint:
    """The joint with the shapes that the model sees, for tracing."""
    entries = (
        entry if number in whole else dataclasses.replace(entry, shape=(), axes=())
        for number, entry in enumerate(joint.entries)
    )
    return dataclasses.replace(joint, entries=tuple(entries))


def _differentiated(
    trace: Trace, joint: Joint, whole: tuple[int, ...], points: Shape, absent: np.ndarray
) -> Any:
    uncertain = [number for number in trace.positions if joint.terms_by_entry[number]]
    exact = [number for number in trace.positions if number not in uncertain]
    size = sum(joint.entries[n].size if n in whole else 1 for n in trace.positions)
    safe = lapack_batch(trace)
    most = batch_size(trace) if safe is None else safe
    batch = min(2**17, max(1, most // (1 + size)))

    def attempt(reverse: bool, extra: list[int]) -> Any:
        # A pass for each input, as any of them may be exact and singular at some point.
        groups = [uncertain + extra] if reverse else [[n] for n in uncertain + extra]
        passes = tuple(Pass(tuple(group), reverse, batch_size(trace)) for group in groups if group)
        return trace.run(_swept, _Plan(points, whole, passes, batch), joint, absent)

    small = [n for n in exact if n not in whole or joint.entries[n].size <= SMALL_INPUT]
    found = first_that_works(
        functools.partial(attempt, reverse, extra)
        for extra in ([small, []] if small else [[]])
        for reverse in (False, True)
    )
    return jax.tree.map(to_host, found)


def _swept_values(joint: Joint, whole: Sequence[int], points: Shape) -> dict[int, Array]:
    """(points, flat elements) for each input that differs between the points."""
    return {
        number: to_flat(namespace(x.value).broadcast_to(x.value, points)).reshape(-1, x.parts)
        for number, x in enumerate(joint.entries)
        if x.shape and number not in whole
    }


def _swept(model: FlatModel, plan: _Plan, joint: Joint, absent: Array) -> tuple[Array, ...]:
    """A kernel: the outputs, T and u at every point, and the points most likely to be doubtful."""
    count, fixed = math.prod(plan.points), joint.flat_values()
    swept = _swept_values(joint, plan.whole, plan.points)

    def at(point: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        values = [point.get(number, value) for number, value in enumerate(fixed)]
        rows: dict[int, Array] = {}
        for run in plan.passes:
            rows |= run.split(values, pass_rows(model, values, run))
        return model(values), rows

    found = in_batches(at, swept or {-1: jnp.zeros(count)}, plan.batch)
    y, by_entry = jax.tree.map(lambda x: x.reshape(plan.points + x.shape[1:]), found)
    rows = tuple(by_entry.get(number) for number in range(len(fixed)))
    u = swept_components(joint, rows, plan.whole, y.shape).u
    # A zero slope shows as a dip in u, and the commonest kinks lie where an output is 0.
    usable = jnp.isfinite(y) & ~absent[..., None]
    sizes = [jnp.where(usable, abs(x), np.nan).reshape(count, -1) for x in (u, y)]
    lows = [jnp.nan_to_num(x / nonzero(jnp.nanmax(x, axis=0)), nan=2.0) for x in sizes]
    return y, rows, u, jnp.stack([low.min(axis=1).argmin() for low in lows])


def _warn_of_infinite_slopes(result: FlatSweep) -> None:
    if np.isfinite(result.u).all():
        return
    failed = np.argwhere(~np.isfinite(result.u) & ~np.isnan(result.value))
    if len(failed):
        *point, place = failed[0].tolist()
        text = (
            f"A derivative is not finite for {len(failed):,} values, such as "
            f"{result.outputs.name_at(place)} at the point {point}, so they have no u. Use "
            "monte_carlo there."
        )
        warn(result.outputs.doubt(text, DoubtKind.DERIVATIVES, np.unique(failed[:, -1])))


def _reviewed(program: Program, result: FlatSweep, suspects: Array, check: bool) -> FlatSweep:
    """Check the suspect points. Where a black box has no usable slope, take secants at all."""
    filled = without_gaps(result.joint)
    everywhere = CheckedPoint.of(dataclasses.replace(result, joint=filled))
    for point in np.unique(suspects):
        index = tuple(map(int, np.unravel_index(point, result.points)))
        if not np.isfinite(result.value[index]).all():
            continue
        there = _at_point(result, everywhere, index)
        near = dataclasses.replace(program, centre=there.values)
        if rough := checked(near, there, check):
            jacobian = with_secants(near, _at_point(result, everywhere, ()), rough)
            u = swept_components(filled, jacobian.kept, result.whole, result.value.shape).u
            return dataclasses.replace(result, jacobian=jacobian, u=u)
    return result


def _at_point(result: FlatSweep, everywhere: CheckedPoint, index: tuple[int, ...]) -> CheckedPoint:
    """The empty index keeps all points, whose axes then come first in each array."""
    joint = result.joint

    def pick(number: int, flat: Array) -> Array:
        parts = flat if number in result.whole else flat.reshape(*joint.entries[number].shape, -1)
        return np.broadcast_to(parts, (*result.points, parts.shape[-1]))[index]

    return dataclasses.replace(
        everywhere,
        joint=None,
        entries=_one_point(joint, result.whole).entries,
        values=tuple(pick(number, flat) for number, flat in enumerate(everywhere.values)),
        input_u={number: pick(number, u) for number, u in everywhere.input_u.items()},
        jacobian=result.jacobian_at(index),
        y=result.value[index],
        u=result.u[index],
        where=f" at the point {list(index)}",
    )
