"""The law of propagation of uncertainty, with exact sensitivity coefficients."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from autounc._arrays import Array, is_staging, is_traced
from autounc._doubts import GatheredDoubts
from autounc._errors import ModelError
from autounc._first_order.checks.diagnostics import diagnose, warn_of_infinite_slopes
from autounc._first_order.checks.probes import CheckedPoint
from autounc._first_order.flat import DeferredRows, FlatFirstOrder
from autounc._first_order.large.blockwise import deferred_rows, spread_by_blocks
from autounc._first_order.large.low_rank import PooledRows
from autounc._first_order.large.sparse import SparseRows
from autounc._first_order.result import FirstOrder
from autounc._inputs.inputs import as_joint
from autounc._inputs.quantity import NamedInputs
from autounc._joint.joint import Joint
from autounc._joint.propagation.pointwise import entry_u
from autounc._limits import WORKING_ELEMENTS, require_dense
from autounc._model.binding import Model
from autounc._model.inlining import with_short_sums_written_out
from autounc._model.jacobian.colouring import sparse_jacobian
from autounc._model.jacobian.derivatives import (
    Rows,
    differentiate,
    first_that_works,
    prefers_reverse,
    without_stray_nan,
)
from autounc._model.jacobian.low_rank import pooled_jacobian
from autounc._model.many_inputs import at_points, joined_rows
from autounc._model.outputs import require_finite
from autounc._model.packing import Packed
from autounc._model.program.tracing import trace_model
from autounc._model.trace import Trace
from autounc._results.flat import Method

# A larger Jacobian is not kept, but computed again if it is asked for.
_MOST_KEPT = 2 * WORKING_ELEMENTS
_MOST_KEPT_FOR_EXACT = 2**14
# Many inputs times the model's largest array. Up to this, running the model once for each input
# takes less time than compiling reverse mode for them all.
_MOST_FORWARD_WORK = 2**28
# With fewer inputs or outputs than this, blocks take no more passes than a search for a pattern.
_LEAST_SPARSE = 256


def linear(
    model: Model, inputs: NamedInputs, *, truncate: bool = False, check: bool = True
) -> FirstOrder:
    """Propagate uncertainty to first order (JCGM 100 5.1 and 5.2; JCGM 102 6.2).

    The outputs' covariance is V = TᵀHT, where H is that of the inputs. The sensitivity coefficients
    T come from `jax.jacfwd`, or from reverse mode where that is cheaper or the only way.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        truncate: Whether the effective degrees of freedom are rounded down before they give a
            coverage factor.
        check: Whether to evaluate the model to either side of the estimates too, and warn of a zero
            slope, a kink or a derivative that misses the response.

    Raises:
        InputError: If the inputs do not fit the model's parameters.
        ModelError: If the model cannot be traced, or is not finite at the estimates.

    >>> import autounc as au
    >>> print(au.linear(lambda d, t: d / t, {"d": au.Normal(100, 2.5), "t": au.Uniform(10, 0.2)}))
    y = 10.00 ± 0.28
    """
    return traced_linear(model, as_joint(inputs), truncate=truncate, check=check)[0]


def traced_linear(
    model: Model,
    joint: Joint,
    *,
    truncate: bool,
    check: bool = True,
    once_traced: Callable[[Trace], object] = bool,
) -> tuple[FirstOrder, Trace]:
    """`linear`, with the trace for other methods to use; `once_traced` may start their work."""
    with GatheredDoubts() as warnings:
        trace = trace_model(model, joint)
        once_traced(trace)
        quick = with_short_sums_written_out(trace)
        result = first_order(quick, joint, truncate=truncate)
        if check and not is_traced(result.u, result.value, joint, trace.constants):
            diagnose(quick, CheckedPoint.of(result))
    return FirstOrder(result.warned(warnings)), trace


def first_order(trace: Trace, joint: Joint, *, truncate: bool = False) -> FlatFirstOrder:
    values, outputs = joint.flat_values(), trace.outputs.size
    uncertain = [number for number in trace.positions if joint.terms_by_entry[number]]
    exact = [number for number in trace.positions if not joint.terms_by_entry[number]]
    size = sum(len(values[number]) for number in uncertain)
    concrete = not is_traced(joint, trace.constants)
    in_blocks = concrete and size * outputs > _MOST_KEPT and not is_staging()
    if not in_blocks:
        require_dense(size, outputs, "The Jacobian", "Outside jit, linear works in blocks.")
    most = _MOST_KEPT_FOR_EXACT if concrete else _MOST_KEPT
    exact = [number for number in exact if len(values[number]) * outputs <= most]

    wanted = ([], []) if in_blocks else (uncertain, exact)
    found = _of_many(trace, joint, *wanted) if concrete else None
    y, rows = found or _value_and_rows(trace, joint, *wanted, prefers_reverse(size, outputs))
    require_finite(trace.outputs, y)
    rows = without_stray_nan(trace, values, rows)
    deferred = None
    if concrete and len(rows) < len(trace.positions) and not is_traced(y):
        later = functools.partial(deferred_rows, trace.snapshot(), values)
        is_large = in_blocks and min(size, outputs) >= _LEAST_SPARSE
        sparse = _sparse(trace, joint, uncertain, later) if is_large else None
        deferred = DeferredRows(sparse or later, range(outputs))
    kept = tuple(rows.get(number) for number in range(len(values)))
    result = FlatFirstOrder(
        value=y,
        joint=joint,
        outputs=trace.outputs,
        method=Method.FIRST_ORDER,
        rows=kept,
        truncate=truncate,
        deferred=deferred,
    )
    if result.sparse is not None:
        result = dataclasses.replace(result, u=result.sparse.u, known_dof=result.sparse.dof)
    elif in_blocks:
        u, dof = spread_by_blocks(trace, joint, uncertain)
        result = dataclasses.replace(result, u=u, known_dof=dof)
    else:
        result = result.with_u()
    warn_of_infinite_slopes(result)
    return result


def _sparse(
    trace: Trace, joint: Joint, uncertain: list[int], others: Callable[..., Rows]
) -> SparseRows | None:
    """None too if the model has a derivative in reverse mode only."""
    scales = {number: entry_u(joint, number) for number in uncertain}
    given = trace, joint.flat_values(), scales
    with contextlib.suppress(ModelError), np.errstate(all="ignore"):
        if pools := first_that_works([lambda: pooled_jacobian(*given)]):
            return PooledRows(pools.direct, others, pools.effects, pools.slopes)
    with contextlib.suppress(ModelError), np.errstate(all="ignore"):
        if slopes := first_that_works([lambda: sparse_jacobian(*given)]):
            return SparseRows(slopes, others)
    return None


def _of_many(
    trace: Trace, joint: Joint, uncertain: list[int], exact: list[int]
) -> tuple[Array, Rows] | None:
    """The quick way for many small inputs; None if there are few, or one needs more care."""
    values = joint.flat_values()
    packed = Packed.of(dict(enumerate(values)))
    small = [number for number in (*uncertain, *exact) if number not in packed.apart]
    if not small or sum(packed.sizes) * trace.width > _MOST_FORWARD_WORK or is_staging():
        return None
    with contextlib.suppress(ModelError):
        rows = first_that_works([lambda: joined_rows(trace, packed, small)])
        if np.isnan(np.concatenate(list(rows.values()))).any():
            return None
        large = [[number for number in own if number in packed.apart] for own in (uncertain, exact)]
        if not any(large):  # The checks go on to use the same code.
            return at_points(trace, values)({n: values[n][None] for n in uncertain})[0], rows
        size = sum(len(values[number]) for number in large[0])
        reverse = prefers_reverse(size, trace.outputs.size)
        y, others = _value_and_rows(trace, joint, large[0], large[1], reverse)
        return y, rows | others
    return None


def _value_and_rows(
    trace: Trace, joint: Joint, uncertain: list[int], exact: list[int], reverse: bool
) -> tuple[Array, Rows]:
    """Keep apart the inputs whose u is or may be 0, since their derivative may be infinite."""
    idle = {n: flag for n in uncertain if (flag := _is_idle(joint, n)) is not None}
    if len(idle) > 16:
        idle = {}  # Each pass is a copy of the model to compile.
    together = [number for number in uncertain if number not in idle]

    def attempt(mode: bool, extra: list[int]) -> tuple[Array, Rows]:
        groups = [uncertain + extra] if mode else [together, *([n] for n in idle), extra]
        given = {} if mode else idle
        return differentiate(trace, joint.flat_values(), groups, reverse=mode, idle=given)

    # A model may have no derivative in an exact input, such as the order of a special function.
    return first_that_works(
        functools.partial(attempt, mode, extra)
        for extra in ([exact, []] if exact else [[]])
        for mode in (reverse, not reverse)
    )


def _is_idle(joint: Joint, number: int) -> Array | None:
    """Whether all of an input's u are 0, or None if it is known that they are not."""
    flags = [~term.effect.u.any() for term in joint.terms_by_entry[number]]
    if any(isinstance(flag, np.bool_) and not flag for flag in flags):
        return None
    return functools.reduce(lambda a, b: a & b, flags)
