"""The one choice of how a model's Jacobian is found, and the routes themselves."""

import dataclasses
import enum
import functools
from collections.abc import Sequence

import numpy as np

from autounc._arrays import Array, is_staging, is_traced, nonzero
from autounc._doubts import DoubtKind, warn
from autounc._errors import ModelError
from autounc._joint.joint import Joint
from autounc._joint.propagation.pointwise import entry_u
from autounc._limits import TOO_MANY_OUTPUTS, WORKING_ELEMENTS, require_dense
from autounc._model.batching import at_points, is_slow_to_compile, value_at
from autounc._model.jacobian.blockwise import BlockwiseJacobian
from autounc._model.jacobian.dense import Jacobian, finite
from autounc._model.jacobian.derivatives import (
    MOST_REPAIR_WORK,
    Linearisation,
    Mode,
    Product,
    attempted,
    differentiate,
    first_that_works,
    joined_rows,
    prefers_reverse,
    uncompiled_rows,
)
from autounc._model.jacobian.sparse import SparseJacobian
from autounc._model.jacobian.sparsity import SparseParts, low_rank_parts, sparse_parts
from autounc._model.jaxprs import ELEMENTWISE, REARRANGEMENTS, equations_within
from autounc._model.outputs import require_finite
from autounc._model.packing import Packed, Rows
from autounc._model.trace import Trace

# The most coefficients that are kept as dense arrays: for the uncertain inputs together, and for
# each exact input.
_MOST_KEPT, _MOST_KEPT_FOR_EXACT = 2 * WORKING_ELEMENTS, 2**14
# Many inputs times the model's largest array. Up to this, running the model once for each input
# takes less time than compiling reverse mode for them all.
_MOST_FORWARD_WORK = 2**28
# With fewer inputs or outputs than this, blocks take no more passes than finding the sparsity.
_LEAST_SPARSE = 256
# From so many coefficients on, finding a sparse Jacobian is quicker than computing a dense one.
_LEAST_WORTH_SEARCHING = 2**20
# Operations in which each element of the result depends on few elements of the operands.
_LOCAL = {
    *ELEMENTWISE,
    *REARRANGEMENTS,
    "conv_general_dilated",
    "gather",
    "iota",
    "jit",
    "pad",
    "rev",
}
# Each separate pass is another copy of the model to compile.
_MOST_PASSES = 16


class Route(enum.Enum):
    FORWARD = "dense, in forward mode"
    REVERSE = "dense, in reverse mode"
    JOINED = "dense, with many small inputs joined in one array"
    UNCOMPILED = "the same, without compiling"
    LOW_RANK = "sparse, with a low-rank part"
    SPARSE = "sparse"
    BLOCKWISE = "a block at a time"


_LARGE = (Route.LOW_RANK, Route.SPARSE, Route.BLOCKWISE)


def routes_for(trace: Trace, joint: Joint) -> list[Route]:
    """The routes to the Jacobian, from the cheapest. The first that suits the model is taken.

    - A dense Jacobian takes a pass of the model for each input element in forward mode, or a
      costlier one for each output in reverse mode. Either falls back on the other, since a
      `custom_vjp` or a `while_loop` allows only one. Inside `jit`, `vmap` and `grad` there is no
      other route.
    - With many small inputs, compiling takes longer than running. They are joined in one array,
      and a model with many long sums besides is not compiled at all.
    - One that is too large to keep is tried as a sparse matrix, which takes some dozens of passes
      to find. A mean or the like that would fill it is first split off as a low-rank part. So is a
      smaller one of over a million coefficients, if all the model's operations are local.
    - Otherwise it is computed a block at a time whenever it is needed, and never kept.
    """
    values, outputs = joint.flat_values(), trace.outputs.size
    size = sum(len(values[number]) for number in joint.uncertain)
    dense = Route.REVERSE if prefers_reverse(size, outputs) else Route.FORWARD
    if is_traced(joint, trace.constants) or is_staging():
        require_dense(size, outputs, "The Jacobian", "Outside jit, linear works in blocks.")
        return [dense]
    is_long = min(size, outputs) >= _LEAST_SPARSE
    if size * outputs > _MOST_KEPT:
        return list(_LARGE) if is_long else [Route.BLOCKWISE]
    if 0 < sum(Packed.of(dict(enumerate(values))).sizes) * trace.width <= _MOST_FORWARD_WORK:
        return [Route.UNCOMPILED if is_slow_to_compile(trace) else Route.JOINED, dense]
    are_local = (x.primitive.name in _LOCAL for x in equations_within(trace.closed.jaxpr))
    if is_long and size * outputs > _LEAST_WORTH_SEARCHING and all(are_local):
        return [Route.SPARSE, dense]
    return [dense]


def value_and_jacobian(trace: Trace, joint: Joint) -> tuple[Array, Jacobian]:
    """The flat outputs at the estimates, and T there."""
    routes, values, outputs = routes_for(trace, joint), joint.flat_values(), trace.outputs.size
    if large := [route for route in routes if route in _LARGE]:
        require_finite(trace.outputs, y := value_at(trace, values))
        if found := _large(trace, joint, large):
            return y, _with_deferred(found, trace, joint)
    is_concrete = not is_traced(joint, trace.constants)
    most = _MOST_KEPT_FOR_EXACT if is_concrete else _MOST_KEPT
    wanted = [
        n for n in trace.positions if joint.terms_by_entry[n] or len(values[n]) * outputs <= most
    ]
    attempts = (_dense(trace, joint, wanted, route) for route in routes[len(large) :])
    y, rows = next(filter(None, attempts))
    require_finite(trace.outputs, y)
    is_concrete &= not is_traced(y)
    rows = _without_spurious_nan(trace, values, rows) if is_concrete else rows
    jacobian = Jacobian(tuple(map(rows.get, range(len(values)))), range(outputs))
    is_whole = len(rows) == len(trace.positions)
    return y, jacobian if is_whole or not is_concrete else _with_deferred(jacobian, trace, joint)


def _large(trace: Trace, joint: Joint, routes: Sequence[Route]) -> Jacobian | None:
    """Inputs whose u is 0 are left out like exact ones, since their derivative may be infinite."""
    varied = [n for n in joint.uncertain if _has_zero_u(joint, n) is None] or joint.uncertain
    whole = Linearisation(trace, joint.flat_values(), varied).freeze()
    kept, columns = (None,) * len(joint.entries), range(trace.outputs.size)
    searches = {Route.LOW_RANK: low_rank_parts, Route.SPARSE: sparse_parts}
    for route in routes:
        if route is Route.BLOCKWISE:
            return BlockwiseJacobian(kept, columns, linearisation=whole)
        with np.errstate(all="ignore"):
            parts = searches[route](whole, np.concatenate([entry_u(joint, n) for n in varied]))
        if parts is not None:
            exact = Route.BLOCKWISE not in routes
            return SparseJacobian(
                kept, columns, linearisation=whole, parts=parts, has_exact_rows=exact
            )
    return None


def _dense(
    trace: Trace, joint: Joint, wanted: list[int], route: Route
) -> tuple[Array, Rows] | None:
    """The outputs and the rows of some inputs. None if the route does not suit the model."""
    if route in (Route.FORWARD, Route.REVERSE):
        return _in_passes(trace, joint, wanted, route is Route.REVERSE)
    values = joint.flat_values()
    packed = Packed.of(dict(enumerate(values)))
    if not (small := [number for number in wanted if number not in packed.apart]):
        return None
    find = joined_rows if route is Route.JOINED else uncompiled_rows
    rows = attempted(lambda: find(trace, values, small))
    if isinstance(rows, Exception) or np.isnan(np.concatenate(list(rows.values()))).any():
        return None
    if not (large := [number for number in wanted if number in packed.apart]):
        # The checks go on to use the same code.
        return at_points(trace, values)({n: values[n][None] for n in joint.uncertain})[0], rows
    size = sum(len(values[number]) for number in large if joint.terms_by_entry[number])
    y, others = _in_passes(trace, joint, large, prefers_reverse(size, trace.outputs.size))
    return y, rows | others


def _in_passes(trace: Trace, joint: Joint, wanted: list[int], reverse: bool) -> tuple[Array, Rows]:
    """An input whose u is or may be 0 gets its own pass, since its derivative may be infinite."""
    uncertain = [number for number in wanted if joint.terms_by_entry[number]]
    exact = [number for number in wanted if not joint.terms_by_entry[number]]
    idle = {n: flag for n in uncertain if (flag := _has_zero_u(joint, n)) is not None}
    idle = idle if len(idle) <= _MOST_PASSES else {}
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


def _has_zero_u(joint: Joint, number: int) -> Array | None:
    """Whether all of an input's u are 0, or None if it is known that they are not."""
    flags = [~term.effect.u.any() for term in joint.terms_by_entry[number]]
    if any(isinstance(flag, np.bool_) and not flag for flag in flags):
        return None
    return functools.reduce(lambda a, b: a & b, flags)


def _without_spurious_nan(trace: Trace, values: Sequence[Array], rows: Rows) -> Rows:
    """Where `repaired` leaves NaN, each input gets a forward pass in which the rest are fixed."""
    if not (with_nan := [number for number, piece in rows.items() if np.isnan(piece).any()]):
        return rows
    whole, matrix = (
        Linearisation(trace, values, with_nan),
        np.concatenate([rows[n] for n in with_nan]),
    )
    matrix = whole.repaired(matrix, np.arange(whole.size), np.arange(whole.outputs))
    rows = rows | whole.split(matrix)
    groups = [[number] for number in with_nan if np.isnan(rows[number]).any()]
    if groups and sum(len(values[n]) for (n,) in groups) * trace.width <= MOST_REPAIR_WORK:
        apart = attempted(lambda: differentiate(trace, values, groups, reverse=False)[1])
        if not isinstance(apart, Exception):
            rows |= {n: np.where(np.isnan(rows[n]), apart[n], rows[n]) for (n,) in groups}
    return rows


def _with_deferred(jacobian: Jacobian, trace: Trace, joint: Joint) -> Jacobian:
    """The rows of large exact inputs, which few users ask for, are computed on demand."""
    trace, values = trace.snapshot(), joint.flat_values()

    def deferred(entries: Sequence[int], columns: np.ndarray) -> Rows:
        size = sum(len(values[number]) for number in entries)
        require_dense(size, len(columns), "The Jacobian", TOO_MANY_OUTPUTS)
        if trace.fingerprint.hides_rules and joint.uncertain:
            _warn_if_rules_changed(jacobian, trace, joint)
        rows = {}
        for number in set(entries).intersection(trace.positions):
            try:
                rows[number] = Linearisation(trace, values, [number]).rows(columns=columns)
            except ModelError:  # The model has no derivative in this input.
                continue
        return rows

    return dataclasses.replace(jacobian, deferred=deferred)


def _warn_if_rules_changed(jacobian: Jacobian, trace: Trace, joint: Joint) -> None:
    """A custom rule is traced anew for deferred rows, and may read a global that has changed."""
    places = np.unique(np.linspace(0, trace.outputs.size - 1, 8).astype(int))
    u = np.concatenate([entry_u(joint, number) for number in joint.uncertain])[:, None]
    rows: Array = jacobian.selected(places).rows(joint.uncertain)
    before = u * finite(np.concatenate(rows))
    again = Linearisation(trace, joint.flat_values(), joint.uncertain)
    now = u * finite(again.rows(columns=places))
    if (abs(now - before) > 1e-6 * nonzero(abs(before).max(axis=0))).any():
        warn(
            "A custom derivative rule of the model has changed since this result was computed. The "
            "coefficients of exact inputs follow the new rule; run the method again.",
            DoubtKind.DERIVATIVES,
        )


def detached(jacobian: Jacobian, joint: Joint, most: int) -> Jacobian:
    """The Jacobian without its model, for a file or a pickle. A sparse one stays sparse.

    Deferred rows are computed now if they fit in `most` numbers, those of uncertain inputs first.
    """
    outputs, kept, uncertain = len(jacobian.columns), list(jacobian.kept), set(joint.uncertain)
    exact, sparse = set(range(len(kept))) - uncertain, None
    if (
        isinstance(jacobian, SparseJacobian)
        and not jacobian.has_exact_rows
        and jacobian.selected_parts.count <= most
    ):
        sparse, most = jacobian, most - jacobian.selected_parts.count
        uncertain -= set(sparse.linearisation.entries)
    for group in map(sorted, filter(None, (uncertain, exact))):
        most -= outputs * sum(joint.entries[number].size for number in group)
        for number, rows in zip(group, jacobian.rows(group), strict=True) if most >= 0 else ():
            kept[number] = rows
    if sparse is None:
        return Jacobian(tuple(kept), range(outputs))
    return from_parts(sparse.selected_parts, sparse.linearisation.entries, joint, kept)


def from_parts(
    parts: SparseParts, entries: Sequence[int], joint: Joint, kept: Sequence[Array | None]
) -> Jacobian:
    """The columns of `parts` are the elements of the `entries`. Other inputs' rows are `kept`."""
    whole = _MatrixLinearisation(parts, entries, joint)
    return SparseJacobian(tuple(kept), range(whole.outputs), linearisation=whole, parts=parts)


class _MatrixLinearisation(Linearisation):
    """Takes its products from a matrix in place of a model."""

    def __init__(self, parts: SparseParts, entries: Sequence[int], joint: Joint) -> None:
        self._set_up(joint.flat_values(), entries, parts.matrix.shape[0])
        self._parts, self.width = parts, max(parts.matrix.shape)

    def _mode(self, mode: Mode) -> Product:
        parts = self._parts
        if mode is not Mode.FORWARD:
            parts = SparseParts(parts.matrix.T, parts.right.T, parts.left.T)
        return lambda vectors: np.asarray(parts.times(vectors[0].T)).T
