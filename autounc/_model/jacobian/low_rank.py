"""A Jacobian that is sparse but for a few pools, as that of `x / x.mean()`.

A pool is a small value that the model makes from a large array, and then uses in large outputs: a
mean, a norm, or the coefficients of a baseline. With the pools held fixed the Jacobian is sparse,
and by the chain rule the rest is the outputs' slopes in the pools times the pools' own slopes.
"""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import ClosedJaxpr, Var

from autounc._arrays import Array
from autounc._joint.joint import offsets
from autounc._model.inlining import inlined
from autounc._model.jacobian.colouring import (
    ROW_TOLERANCE,
    Sparse,
    moving_all,
    responder,
    sparse_jacobian,
)
from autounc._model.jacobian.derivatives import differentiate
from autounc._model.jaxprs import CALLS
from autounc._model.packing import SMALL_INPUT
from autounc._model.trace import Trace, equations_within

# Real numbers in all pools together. The time for degrees of freedom grows with the fourth power.
MOST_POOLED = 16
_PICKS = ("slice", "dynamic_slice", "gather")


class Pools(NamedTuple):
    """The Jacobian for the input n is `direct[n] + effects @ slopes[n]`."""

    direct: dict[int, Sparse]  # (outputs, elements)
    effects: np.ndarray  # (outputs, pools)
    slopes: dict[int, np.ndarray]  # (pools, elements)


def pooled_jacobian(
    trace: Trace, values: Sequence[Array], scales: Mapping[int, np.ndarray]
) -> Pools | None:
    """For the inputs whose elements are given a scale; None if it is not of this kind."""
    opened = inlined(trace, _opened_for_pools)
    pools = _pools(opened)
    starts = offsets([pool.aval.size * (1 + (pool.aval.dtype.kind == "c")) for pool in pools])
    if not 0 < starts[-1] <= MOST_POOLED:
        return None
    to_pools = opened.up_to(pools)
    at, slopes = differentiate(to_pools, values, [list(scales)], reverse=True)
    added = range(len(values), len(values) + len(pools))
    held = _with_inputs_for(pools, opened, added)
    given = [*values, *(at[a:b] for a, b in itertools.pairwise(starts))]
    if (direct := sparse_jacobian(held, given, scales)) is None:
        return None
    effects = differentiate(held, given, [added], reverse=False)[1]
    found = Pools(
        direct,
        np.concatenate([effects[number] for number in added]).T,
        {number: rows.T for number, rows in slopes.items()},
    )
    return found if _predicts(found, trace, values, scales) else None


def _is_pool(equation: Any, variable: Any) -> bool:
    kind, largest = variable.aval, max((x.aval.size for x in equation.invars), default=0)
    is_narrow = 0 < kind.size <= SMALL_INPUT < largest and equation.primitive.name not in _PICKS
    return is_narrow and kind.dtype in (np.float64, np.complex128)


def _makes_a_pool(equation: Any) -> bool:
    return any(_is_pool(equation, variable) for variable in equation.outvars)


def _opened_for_pools(equation: Any) -> Any:
    """A call with only small results, such as `std`, is best left as one pool.

    A custom rule is dropped with its call. If that changes a derivative, `_predicts` will see it.
    """
    is_wide = any(variable.aval.size > SMALL_INPUT for variable in equation.outvars)
    if not is_wide or equation.primitive.name not in CALLS:
        return None
    body = equation.params.get("jaxpr") or equation.params["call_jaxpr"]
    body = body if isinstance(body, ClosedJaxpr) else ClosedJaxpr(body, ())
    return body if any(map(_makes_a_pool, equations_within(body.jaxpr))) else None


def _pools(trace: Trace) -> list[Any]:
    """The first that are met on the way back from the large outputs."""
    jaxpr, found = trace.closed.jaxpr, []
    needed = {id(variable) for variable in jaxpr.outvars if variable.aval.size > SMALL_INPUT}
    for equation in reversed(jaxpr.eqns):
        used = [x for x in equation.outvars if id(x) in needed and id(x) in trace.varying]
        pools = [variable for variable in used if _is_pool(equation, variable)]
        found += pools
        if len(pools) < len(used):
            needed.update(map(id, equation.invars))
    return found


def _with_inputs_for(pools: Sequence[Any], trace: Trace, positions: Sequence[int]) -> Trace:
    """The model with the pools as further inputs. What it made of them is left unused."""
    jaxpr, cut = trace.closed.jaxpr, set(map(id, pools))
    equations = [
        each.replace(outvars=[Var(x.aval) if id(x) in cut else x for x in each.outvars])
        for each in jaxpr.eqns
    ]
    inputs = [*jaxpr.invars, *pools]
    unnamed = jaxpr.debug_info._replace(arg_names=("",) * len(inputs))
    held = jaxpr.replace(invars=inputs, eqns=equations, debug_info=unnamed)
    return dataclasses.replace(
        trace, closed=ClosedJaxpr(held, trace.constants), positions=(*trace.positions, *positions)
    )


def _predicts(
    found: Pools, trace: Trace, values: Sequence[Array], scales: Mapping[int, np.ndarray]
) -> bool:
    """Whether it gives the model's response to a random move, which NaN never does."""
    random = np.random.default_rng([len(values), 0x5EED_9001])
    moves = {number: moving_all(x) * random.normal(size=len(x)) for number, x in scales.items()}
    miss = responder(trace, values, tuple(scales))(np.concatenate(list(moves.values())))
    sizes = np.zeros(len(miss))
    for number, move in moves.items():
        direct, slopes = found.direct[number], found.slopes[number]
        miss = miss - direct @ move - found.effects @ (slopes @ move)
        sizes += abs(direct) @ abs(move) + abs(found.effects) @ (abs(slopes) @ abs(move))
    return bool(np.isfinite(sizes).all() and (abs(miss) <= ROW_TOLERANCE * sizes).all())
