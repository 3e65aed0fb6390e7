"""Keeping XLA's compile time short for a model of many small inputs.

XLA fuses arithmetic on separate arguments into one loop with as many operands. The time and memory
that LLVM needs for that loop grow far faster than their number, while slices of an array are cheap.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, constant, namespace, pytree, static
from autounc._model.jaxprs import inlined, jit_body_with
from autounc._model.trace import Trace
from autounc._public_calls import lenient

# An array for each of some inputs, by number: flat values, moves, or rows of the Jacobian T.
Rows = dict[int, Array]

# Up to this many inputs compile quickly as they are, and run fastest so.
FEW_INPUTS = 24
# An input with more elements than this is worth an argument of its own.
SMALL_INPUT = 16


@pytree
class Packed:
    """Numbered arrays. If many are small, those are joined along their last axis."""

    joined: Array | None
    apart: dict[int, Array]
    numbers: tuple[int, ...] = static(default=())
    sizes: tuple[int, ...] = static(default=())

    @classmethod
    def of(cls, arrays: Mapping[int, Array]) -> "Packed":
        small = {number: x for number, x in arrays.items() if x.shape[-1] <= SMALL_INPUT}
        if len(small) <= FEW_INPUTS:
            return cls(None, dict(arrays))
        return cls(
            joined=namespace(*small.values()).concatenate(list(small.values()), axis=-1),
            apart={number: x for number, x in arrays.items() if number not in small},
            numbers=tuple(small),
            sizes=tuple(x.shape[-1] for x in small.values()),
        )

    def unpacked(self) -> dict[int, Array]:
        if self.joined is None:
            return self.apart
        pieces = jax.lax.split(self.joined, self.sizes, self.joined.ndim - 1)
        return self.apart | dict(zip(self.numbers, pieces, strict=True))


def by_number(*packs: Packed) -> list[Array]:
    """The arrays by number, where a later pack replaces those of an earlier one."""
    found = {number: x for pack in packs for number, x in pack.unpacked().items()}
    return [found[number] for number in range(len(found))]


def for_many_calls(arguments: Any) -> Any:
    """Large arrays go to the device once. Small ones are quicker to pass with every call."""
    return jax.tree.map(lambda x: jax.device_put(x) if np.size(x) > 1024 else x, arguments)


_COMBINED_BY = {
    "dot_general": jax.lax.add,
    "reduce_sum": jax.lax.add,
    "reduce_prod": jax.lax.mul,
    "reduce_max": jax.lax.max,
    "reduce_min": jax.lax.min,
}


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
        return jit_body_with(_is_short_sum, equation)

    return trace.rewritten(inlined, body_of)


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
        return _with_ties_shared(found, terms) if name in ("reduce_max", "reduce_min") else found

    return jax.make_jaxpr(combined)(*operands)


def _with_ties_shared(extreme: Array, terms: Sequence[Array]) -> Array:
    """Share the derivative equally among tied terms, as `jnp.max` does and nested pairs do not."""
    extreme = constant(extreme)
    ties = [(term == extreme) & jnp.isfinite(term) for term in terms]
    moves = (jnp.where(tie, x - constant(x), 0) for tie, x in zip(ties, terms, strict=True))
    return extreme + sum(moves) / jnp.maximum(sum(tie.astype(extreme.dtype) for tie in ties), 1)
