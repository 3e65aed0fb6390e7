"""Working inside a program that keeps JAX in float32, with `JAX_ENABLE_X64=0`.

Outside JAX's transformations a public call switches float64 on for itself, and off again for the
model. Inside one, that is not possible, since the code is lowered after the call has returned. All
is then in float32, apart from what `in_float64` is given.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.extend.core
import numpy as np
from jax.interpreters import batching, mlir

from autounc._arrays import Array

SINGLE_EPSILON = float(np.finfo(np.float32).eps)
FLOAT32_CURE = (
    "Importing autounc turns JAX's float64 on. For a program in float32, set the environment "
    "variable JAX_ENABLE_X64=0 before it starts; or else give all of the model's arrays one type."
)

current_trace: Any = getattr(jax.extend.core, "get_opaque_trace_state", None)
current_trace = current_trace or vars(jax.core)["get_opaque_trace_state"]
with jax.core.eval_context():
    _OUTSIDE = current_trace()

_has_switched = contextvars.ContextVar("has_switched", default=False)


def is_transforming() -> bool:
    """Whether this runs inside `jit`, `vmap`, `grad` or the like."""
    return bool(current_trace() != _OUTSIDE)


def has_float64() -> bool:
    return bool(jax.enable_x64.value)


def is_single_host() -> bool:
    """Whether the user's own code runs in float32."""
    return _has_switched.get() or not has_float64()


@contextlib.contextmanager
def host_precision(is_single: bool) -> Iterator[None]:
    """Switch float64 on, and record whether the user's code is still to run in float32."""
    token = _has_switched.set(is_single)
    try:
        with jax.enable_x64(True):
            yield
    finally:
        _has_switched.reset(token)


def is_unresolved(magnitudes: Array, u: Array) -> Array:
    """Whether rounding to float32 would show in the second digit of each u."""
    return (u > 0) & (u < 8 * SINGLE_EPSILON * magnitudes + np.finfo(np.float32).tiny)


def in_hosts_precision(arrays: Any) -> Any:
    """JAX arrays as the user's code expects them."""

    def narrowed(x: Array) -> Array:
        return x.astype(np.complex64 if x.dtype.kind == "c" else np.float32)

    return jax.tree.map(narrowed, arrays) if is_single_host() else arrays


def in_float64(function: Callable[..., Array], *arguments: Any) -> Array:
    """The one real array that a function of pytrees gives, which needs 64 bits to compute it.

    Where those are off, it is called through a primitive that turns them on when it is lowered.
    """
    if has_float64():
        return function(*arguments)
    leaves, tree = jax.tree.flatten(arguments)

    def flat(*given: Array) -> list[Array]:
        return [function(*jax.tree.unflatten(tree, given))]

    def pulled_back(weights: Array, *given: Array) -> list[Array]:
        pulls = jax.vjp(flat, *given)[1]([weights])
        return [x for x in pulls if x.dtype != jax.dtypes.float0]

    def backward(given: Sequence[Array], weights: Array) -> tuple[Array, ...]:
        pulls = iter(_WIDE.bind(weights, *given, function=pulled_back))
        return tuple(next(pulls) if _is_real(x) else None for x in given)

    call = jax.custom_vjp(lambda *given: _WIDE.bind(*given, function=flat)[0])
    call.defvjp(lambda *given: (call(*given), given), backward)
    return call(*map(jax.numpy.asarray, leaves))


def _is_real(array: Array) -> bool:
    return bool(jax.numpy.issubdtype(array.dtype, np.floating))


def _widened(*arrays: Array, function: Callable[..., Sequence[Array]]) -> list[Array]:
    with jax.enable_x64(True):
        results = function(*(x.astype(float) if _is_real(x) else x for x in arrays))
        return [x.astype(np.float32) for x in results]


def _result_types(*arrays: Any, function: Any) -> list[Any]:
    return jax.make_jaxpr(functools.partial(_widened, function=function))(*arrays).out_avals


def _batched(arrays: Sequence[Array], axes: Sequence[int | None], *, function: Any) -> Any:
    results = _WIDE.bind(*arrays, function=jax.vmap(function, tuple(axes)))
    return results, [0] * len(results)


def _lowered(context: Any, *operands: Any, function: Any) -> Any:
    with jax.enable_x64(True):
        return mlir.lower_fun(functools.partial(_widened, function=function))(context, *operands)


_WIDE = jax.extend.core.Primitive("in_float64")
_WIDE.multiple_results = True
_WIDE.def_impl(_widened)
_WIDE.def_abstract_eval(_result_types)
batching.primitive_batchers[_WIDE] = _batched
mlir.register_lowering(_WIDE, _lowered)
