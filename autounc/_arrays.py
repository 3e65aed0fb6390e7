"""Arithmetic that works on both concrete and traced numbers.

Concrete numbers are NumPy arrays, because NumPy needs no compilation. Anything that holds a JAX
tracer is computed by `jax.numpy` instead, so the same code works under `jit`, `vmap` and `grad`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

# A NumPy array or scalar, a JAX array or a tracer. Their stubs have no useful union.
Array: TypeAlias = Any
Shape: TypeAlias = tuple[int, ...]

EPSILON = float(np.finfo(np.float64).eps)

_Class = TypeVar("_Class")


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """A field of a `pytree` that is structure, not numbers."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
def pytree(cls: type[_Class]) -> type[_Class]:
    """Make a frozen dataclass that JAX can take apart."""
    frozen = dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    return jax.tree_util.register_dataclass(frozen)


@dataclass_transform(
    frozen_default=True, eq_default=False, kw_only_default=True, field_specifiers=(static,)
)
def keyword_pytree(cls: type[_Class]) -> type[_Class]:
    """A `pytree` with so many fields that they are given by name."""
    frozen = dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)(cls)
    return jax.tree_util.register_dataclass(frozen)


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree_util.tree_leaves(trees))


def is_staging() -> bool:
    """Whether this runs inside `jit`, where even arithmetic on concrete numbers gives tracers."""
    return isinstance(jax.lax.stop_gradient(0.0), jax.core.Tracer)


def namespace(*arrays: Array) -> Any:
    """`jax.numpy` if any argument belongs to JAX, and otherwise `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def special(*arrays: Array) -> Any:
    """The special functions that go with `namespace`."""
    if namespace(*arrays) is jnp:
        import jax.scipy.special

        return jax.scipy.special
    import scipy.special

    return scipy.special


def to_host(array: Array) -> Array:
    """A NumPy array, unless this is a tracer."""
    return array if isinstance(array, jax.core.Tracer) else np.asarray(array)


def frozen(array: Array) -> Array:
    """What a user is handed: a scalar where there are no axes, and else a read-only view."""
    if not isinstance(array, np.ndarray):
        return array
    view = array.view()
    view.flags.writeable = False
    return view[()]


def constant(array: Array) -> Array:
    """The same numbers, with no derivative."""
    return jax.lax.stop_gradient(array) if isinstance(array, jax.Array) else array


def assign(array: Array, index: Any, values: Array) -> Array:
    """`array[index] = values`. A NumPy array is changed in place; use the one returned."""
    if namespace(array, values) is jnp:
        return jnp.asarray(array).at[index].set(values)
    array[index] = values
    return array


def root(square: Array) -> Array:
    """The square root of a variance: 0 with a finite derivative at or below 0, and NaN for NaN."""
    xp = namespace(square)
    vanishes = square <= 0
    return xp.where(vanishes, 0.0, xp.sqrt(xp.where(vanishes, 1.0, square)))


def nonzero(divisor: Array) -> Array:
    """The divisor, with 1 in place of 0."""
    return namespace(divisor).where(divisor == 0, 1.0, divisor)


def sign(array: Array) -> Array:
    """1 or -1, and never 0."""
    return namespace(array).where(array < 0, -1.0, 1.0)


def norm(array: Array, axis: int = 0) -> Array:
    """The root sum of squares, scaled first so that 1e±170 survives squaring."""
    xp = namespace(array)
    scale = nonzero(constant(xp.max(abs(array), axis=axis, keepdims=True, initial=0.0)))
    return xp.squeeze(scale, axis) * root(xp.sum((array / scale) ** 2, axis=axis))


def snap_to_integers(x: Array, scale: Array) -> Array:
    """Undo the rounding in what should be a whole number, so that it compares as equal."""
    xp = namespace(x)
    whole = xp.round(x)
    near = abs(x - whole) <= 8 * EPSILON * (abs(scale) + abs(x))
    return xp.where(near, constant(whole) + (x - constant(x)), x)


def invert(increasing: Callable[[Array], Array], target: Array, low: Array, high: Array) -> Array:
    """Solve `increasing(x) = target` between two limits by bisection, with derivatives."""
    middle = increasing((low + high) / 2) - target
    xp = namespace(middle)

    def halve(_: int, limits: tuple[Array, Array]) -> tuple[Array, Array]:
        x = (limits[0] + limits[1]) / 2
        above = increasing(x) >= target
        return xp.where(above, limits[0], x), xp.where(above, x, limits[1])

    zeros = xp.zeros(xp.shape(middle))
    limits = (constant(low + zeros), constant(high + zeros))
    if xp is np:
        for step in range(60):
            limits = halve(step, limits)
        return limits[1]
    x = constant(jax.lax.fori_loop(0, 60, halve, limits)[1])
    reached, slope = jax.jvp(increasing, (x,), (jnp.ones_like(x),))
    return as_root(x, reached - target, slope)


def as_root(x: Array, miss: Array, slope: Array) -> Array:
    """Give a constant root x of `miss` its implicit derivative, by a Newton step of length 0."""
    return x - (miss - constant(miss)) / nonzero(constant(slope))


def computed_by_scipy(function: Callable[..., Array], *arrays: Array) -> Array:
    """A function that JAX lacks, called back on the host where its arguments belong to JAX."""
    if namespace(*arrays) is np:
        return function(*arrays)
    full = [constant(array.astype(float)) for array in jnp.broadcast_arrays(*arrays)]
    kind = full[0].dtype

    # The numbers travel as bits, since float64 may be on in the caller's thread alone.
    def on_bits(*given: Array) -> np.ndarray:
        found = function(*(np.array(x, order="C").view(kind)[..., 0] for x in given))
        return np.array(found, kind, order="C")[..., None].view(np.uint16)

    bits = [jax.lax.bitcast_convert_type(array, np.uint16) for array in full]
    found = jax.pure_callback(on_bits, bits[0], *bits, vmap_method="broadcast_all")
    return jax.lax.bitcast_convert_type(found, kind)
