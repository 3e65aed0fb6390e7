"""A Jacobian that is a sparse matrix plus a low-rank part, as that of `x / x.mean()`.

The low-rank part comes from reductions: small values that the model makes from a large array and
then uses in large outputs, such as a mean, a norm or the coefficients of a baseline. With those
held fixed the Jacobian is sparse. By the chain rule, the rest is the derivative of the outputs by
the reductions times the derivative of the reductions by the inputs.
"""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import Array
from autounc._joint.joint import offsets
from autounc._model.jacobian.colouring import (
    ROW_TOLERANCE,
    Sparse,
    moving_all,
    responder,
    sparse_jacobian,
)
from autounc._model.jacobian.derivatives import differentiate
from autounc._model.jaxprs import (
    called,
    equations_within,
    inlined,
    live_equations,
    with_arguments_for,
)
from autounc._model.packing import SMALL_INPUT
from autounc._model.trace import Trace

# The time for degrees of freedom grows with the fourth power of the rank.
MAX_RANK = 16
_INDEXING = ("slice", "dynamic_slice", "gather")


class Pools(NamedTuple):
    """The Jacobian for the input n is `direct[n] + effects @ slopes[n]`."""

    direct: dict[int, Sparse]  # (outputs, elements)
    effects: np.ndarray  # (outputs, rank)
    slopes: dict[int, np.ndarray]  # (rank, elements)


def pooled_jacobian(
    trace: Trace, values: Sequence[Array], scales: Mapping[int, np.ndarray]
) -> Pools | None:
    """The Jacobian for the inputs whose elements have a scale; None if it is not of this kind."""
    opened = trace.rewritten(inlined, _body_with_reductions)
    reductions = _reductions(opened)
    starts = offsets([x.aval.size * (2 if x.aval.dtype.kind == "c" else 1) for x in reductions])
    if not 0 < starts[-1] <= MAX_RANK:
        return None
    at, slopes = differentiate(opened.up_to(reductions), values, [list(scales)], reverse=True)
    added = range(len(values), len(values) + len(reductions))
    held = opened.rewritten(with_arguments_for, reductions)
    held = dataclasses.replace(held, positions=(*trace.positions, *added))
    given = [*values, *(at[a:b] for a, b in itertools.pairwise(starts))]
    if (direct := sparse_jacobian(held, given, scales)) is None:
        return None
    effects = differentiate(held, given, [added], reverse=False)[1]
    jacobian = Pools(
        direct,
        np.concatenate([effects[number] for number in added]).T,
        {number: rows.T for number, rows in slopes.items()},
    )
    return jacobian if _predicts(jacobian, trace, values, scales) else None


def _is_reduction(equation: Any, result: Any) -> bool:
    kind, largest = result.aval, max((x.aval.size for x in equation.invars), default=0)
    is_narrow = 0 < kind.size <= SMALL_INPUT < largest and equation.primitive.name not in _INDEXING
    return is_narrow and kind.dtype in (np.float64, np.complex128)


def _body_with_reductions(equation: Any) -> Any:
    """The body of a call that hides a reduction. A call such as `std` is itself one, and is kept.

    A custom rule is dropped with its call. If that changes a derivative, `_predicts` will see it.
    """
    is_wide = any(result.aval.size > SMALL_INPUT for result in equation.outvars)
    body = called(equation) if is_wide else None
    inner = equations_within(body.jaxpr) if body else ()
    return body if any(_is_reduction(x, result) for x in inner for result in x.outvars) else None


def _reductions(trace: Trace) -> list[Any]:
    """The first reductions of the inputs that are met on the way back from the large outputs."""
    jaxpr, reductions = trace.closed.jaxpr, []

    def is_live(equation: Any, needed: set[int]) -> bool:
        used = [x for x in equation.outvars if id(x) in needed and id(x) in trace.varying]
        reduced = [x for x in used if _is_reduction(equation, x)]
        reductions.extend(reduced)
        return len(reduced) < len(used)

    live_equations(jaxpr, [x for x in jaxpr.outvars if x.aval.size > SMALL_INPUT], is_live)
    return reductions


def _predicts(
    jacobian: Pools, trace: Trace, values: Sequence[Array], scales: Mapping[int, np.ndarray]
) -> bool:
    """Whether the Jacobian is finite, and gives the model's response to a random move."""
    random = np.random.default_rng([len(values), 0x5EED_9001])
    moves = {number: moving_all(x) * random.normal(size=len(x)) for number, x in scales.items()}
    miss = responder(trace, values, tuple(scales))(np.concatenate(list(moves.values())))
    sizes = np.zeros(len(miss))
    for number, move in moves.items():
        direct, slopes = jacobian.direct[number], jacobian.slopes[number]
        miss = miss - direct @ move - jacobian.effects @ (slopes @ move)
        sizes += abs(direct) @ abs(move) + abs(jacobian.effects) @ (abs(slopes) @ abs(move))
    return bool(np.isfinite(sizes).all() and (abs(miss) <= ROW_TOLERANCE * sizes).all())
