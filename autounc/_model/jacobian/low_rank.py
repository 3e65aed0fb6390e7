"""A Jacobian that is a sparse matrix plus a low-rank part, as that of `x / x.mean()`.

The low-rank part comes from reductions: small values that the model makes from a large array and
then uses in large outputs, such as a mean, a norm or the coefficients of a baseline. With those
held fixed the Jacobian is sparse. By the chain rule, the rest is the derivative of the outputs by
the reductions times the derivative of the reductions by the inputs.
"""

import dataclasses
import itertools
from typing import Any

import numpy as np

from autounc._joint.joint import offsets
from autounc._model.jacobian.colouring import SparseParts, random_moves, sparse_parts
from autounc._model.jacobian.products import Linearisation
from autounc._model.jaxprs import (
    called,
    equations_within,
    inlined,
    live_equations,
    with_arguments_for,
)
from autounc._model.packing import SMALL_INPUT
from autounc._model.points import value_at
from autounc._model.trace import Trace

# The time for degrees of freedom grows with the fourth power of the rank.
MAX_RANK = 16
_INDEXING = ("slice", "dynamic_slice", "gather")


def low_rank_parts(whole: Linearisation, u: np.ndarray) -> SparseParts | None:
    """None if the Jacobian is not of this kind. `u` is that of the elements."""
    trace, values = whole.trace, whole.values
    opened = trace.rewritten(inlined, _body_with_reductions)
    reductions = _reductions(opened)
    starts = offsets([x.aval.size * (2 if x.aval.dtype.kind == "c" else 1) for x in reductions])
    if not 0 < starts[-1] <= MAX_RANK or not whole.has_reverse_mode():
        return None
    to_reductions = opened.up_to(reductions)
    at = value_at(to_reductions, values)
    added = range(len(values), len(values) + len(reductions))
    held = opened.rewritten(with_arguments_for, reductions)
    held = dataclasses.replace(held, positions=(*trace.positions, *added))
    given = [*values, *(at[a:b] for a, b in itertools.pairwise(starts))]
    if (direct := sparse_parts(Linearisation(held, given, whole.entries), u)) is None:
        return None
    left = Linearisation(held, given, added).rows().T
    right = Linearisation(to_reductions, values, whole.entries).rows().T
    parts = SparseParts(direct.matrix, left, right)
    moves = random_moves(u, np.concatenate([values[number] for number in whole.entries]))
    responses = [x[0] for move in moves if (x := whole.forward(move[None])) is not None]
    return parts if responses and not parts.misses(moves, responses).any() else None


def _is_reduction(equation: Any, result: Any) -> bool:
    kind, largest = result.aval, max((x.aval.size for x in equation.invars), default=0)
    is_narrow = 0 < kind.size <= SMALL_INPUT < largest and equation.primitive.name not in _INDEXING
    return is_narrow and kind.dtype in (np.float64, np.complex128)


def _body_with_reductions(equation: Any) -> Any:
    """The body of a call that hides a reduction. A call such as `std` is itself one, and is kept.

    A custom rule is dropped with its call. If that changes a derivative, the random moves show it.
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
