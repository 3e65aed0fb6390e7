"""How many copies of the model run side by side."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib.version

from autounc._arrays import Array
from autounc._limits import WORKING_ELEMENTS, power_of_two_below
from autounc._model.tracing import Trace

# Before 0.12, jaxlib spreads a large batch of LAPACK calls over the thread pool that it is itself
# running on, and waits. As many such batches at once as there are cores wait for ever. Up to
# about this many matrices times their order cubed, it stays on one thread.
_LAPACK_CAN_HANG = tuple(map(int, jaxlib.version.__version__.split(".")[:2])) < (0, 12)
_MOST_LAPACK_WORK = 8192


def batch_size(trace: Trace) -> int:
    """How many copies of the model's arrays fit in working memory; a power of two."""
    return power_of_two_below(WORKING_ELEMENTS // trace.width)


def lapack_batch(trace: Trace) -> int | None:
    """How many copies are sure not to hang LAPACK, which may be 0; None if any number is."""
    if not _LAPACK_CAN_HANG:
        return None
    known = _lapack_users(trace.fingerprint.key)
    if not known:
        jaxpr = trace.closed.jaxpr
        program = jax.jit(lambda constants, x: jax.core.eval_jaxpr(jaxpr, constants, *x))
        kinds = [jax.ShapeDtypeStruct(x.aval.shape, x.aval.dtype) for x in jaxpr.invars]
        constants = [jax.ShapeDtypeStruct(x.aval.shape, x.aval.dtype) for x in jaxpr.constvars]
        known.append("lapack_" in program.lower(constants, kinds).as_text())
    return int(_MOST_LAPACK_WORK / trace.width**1.5) if known[0] else None


@functools.lru_cache(maxsize=256)
def _lapack_users(key: Hashable) -> list[bool]:
    """A place to remember the answer for one trace."""
    return []


def in_batches(function: Callable[[Any], Any], items: Any, batch: int) -> Any:
    """`vmap`, a batch at a time. The last is padded, so that one copy of the code serves."""
    count = len(jax.tree_util.tree_leaves(items)[0])
    if count <= batch:
        return jax.vmap(function)(items)
    rounds = -(-count // batch)
    size = -(-count // rounds)

    def split(array: Array) -> Array:
        padding = jnp.broadcast_to(array[-1], (rounds * size - count, *array.shape[1:]))
        return jnp.concatenate([array, padding]).reshape(rounds, size, *array.shape[1:])

    results = jax.lax.map(jax.vmap(function), jax.tree.map(split, items))
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:count], results)
