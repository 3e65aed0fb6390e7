"""A trace with some of its steps replaced by the steps that they stand for."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Var

from autounc._arrays import Array, constant
from autounc._model.packing import FEW_INPUTS, SMALL_INPUT
from autounc._model.trace import Trace
from autounc._public_calls import lenient

_COMBINED_BY = {
    "dot_general": jax.lax.add,
    "reduce_sum": jax.lax.add,
    "reduce_prod": jax.lax.mul,
    "reduce_max": jax.lax.max,
    "reduce_min": jax.lax.min,
}


def inlined(trace: Trace, body_of: Callable[[Any], Any]) -> Trace:
    """`body_of` gives a closed jaxpr to put in an equation's place, or None to keep it."""
    jaxpr = trace.closed.jaxpr
    if not any(map(body_of, jaxpr.eqns)):
        return trace
    equations: list[Any] = []
    constants: dict[Any, Array] = {}

    def copy(closed: Any, arguments: Sequence[Any]) -> list[Any]:
        own = closed.jaxpr
        fresh = [Var(variable.aval) for variable in own.constvars]
        constants.update(zip(fresh, closed.consts, strict=True))
        names = dict(zip([*own.constvars, *own.invars], [*fresh, *arguments], strict=True))

        def renamed(atoms: Sequence[Any]) -> list[Any]:
            return [names[atom] if isinstance(atom, Var) else atom for atom in atoms]

        for equation in own.eqns:
            if body := body_of(equation):
                results = copy(body, renamed(equation.invars))
            else:
                results = [Var(variable.aval) for variable in equation.outvars]
                equations.append(equation.replace(invars=renamed(equation.invars), outvars=results))
            names.update(zip(equation.outvars, results, strict=True))
        return renamed(own.outvars)

    results = copy(ClosedJaxpr(jaxpr, trace.constants), jaxpr.invars)
    opened = jaxpr.replace(constvars=list(constants), eqns=equations, outvars=results)
    values = tuple(constants.values())
    return dataclasses.replace(trace, closed=ClosedJaxpr(opened, values), constants=values)


def calls(equation: Any, is_wanted: Callable[[Any], bool]) -> bool:
    """Whether this is a `jit` with such an equation in it, outside any loop or custom rule."""
    inner = equation.params["jaxpr"].jaxpr.eqns if equation.primitive.name == "jit" else ()
    return any(is_wanted(each) or calls(each, is_wanted) for each in inner)


def with_short_sums_written_out(trace: Trace) -> Trace:
    """For a model of many inputs: plain arithmetic for each sum or extreme of a few elements.

    XLA would make a piece of code for each, in a time that grows with the cube of their number.
    """
    if len(trace.positions) <= FEW_INPUTS:
        return trace

    def body_of(equation: Any) -> Any:
        if _is_short_sum(equation):
            kinds = tuple(atom.aval for atom in equation.invars)
            return _written_out(equation.primitive.name, kinds, _axes(equation))
        return equation.params["jaxpr"] if calls(equation, _is_short_sum) else None

    return inlined(trace, body_of)


def _axes(equation: Any) -> Any:
    """Of each operand: those that are summed over, and those that are shared with the other."""
    if equation.primitive.name != "dot_general":
        return ((tuple(equation.params["axes"]),), ((),))
    return tuple(tuple(map(tuple, pair)) for pair in equation.params["dimension_numbers"])


def _is_short_sum(equation: Any) -> bool:
    if equation.primitive.name not in _COMBINED_BY:
        return False
    kinds = [atom.aval for atom in (*equation.invars, *equation.outvars)]
    is_plain = len({kind.dtype for kind in kinds}) == 1 and kinds[0].dtype.kind in "fc"
    terms = math.prod(kinds[0].shape[axis] for axis in _axes(equation)[0][0])
    return is_plain and 1 < terms <= SMALL_INPUT and kinds[-1].size <= SMALL_INPUT


@functools.lru_cache(maxsize=256)
@lenient
def _written_out(name: str, operands: tuple[Any, ...], axes: Any) -> Any:
    def combined(*given: Array) -> Array:
        x, *other = (
            jnp.moveaxis(array, (*summed, *shared), range(len(summed) + len(shared)))
            for array, summed, shared in zip(given, *axes, strict=True)
        )
        count, leading = len(axes[0][0]), len(axes[0][0]) + len(axes[1][0])
        for y in other:  # The free axes of the first operand come before those of the second.
            y = jnp.expand_dims(y, tuple(range(leading, x.ndim)))
            x = jnp.expand_dims(x, tuple(range(x.ndim, y.ndim))) * y
        x = x.reshape(-1, *x.shape[count:])
        terms = [jax.lax.index_in_dim(x, n, keepdims=False) for n in range(len(x))]
        found = functools.reduce(_COMBINED_BY[name], terms)
        return _with_even_slopes(found, terms) if name in ("reduce_max", "reduce_min") else found

    return jax.make_jaxpr(combined)(*operands)


def _with_even_slopes(extreme: Array, terms: Sequence[Array]) -> Array:
    """Terms that tie share its derivative equally, as in `jnp.max`. Pair by pair they would not."""
    extreme = constant(extreme)
    ties = [(term == extreme) & jnp.isfinite(term) for term in terms]
    moves = (jnp.where(tie, x - constant(x), 0) for tie, x in zip(ties, terms, strict=True))
    return extreme + sum(moves) / jnp.maximum(sum(tie.astype(extreme.dtype) for tie in ties), 1)
