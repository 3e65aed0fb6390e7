"""Checks on the numbers that a user states. Checks of value are skipped for tracers."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, Shape, is_traced
from autounc._doubts import warn
from autounc._errors import InputError, suggest
from autounc._precision import is_single_host
from autounc._stated.libraries import expander

NOT_FINITE = "is not a finite number. Correct it or leave it out"


def is_pint(given: object) -> bool:
    """Whether it is a quantity of Pint's, which need not be imported to tell."""
    return hasattr(given, "magnitude") and hasattr(given, "units")


def as_numbers(name: str, given: Any, *, complex_too: bool = False) -> Array:
    """A private float64 (or complex128) copy of a number or array."""
    if isinstance(given, float):
        return np.array(given)
    if is_pint(given):
        raise InputError(
            f"{name}={given} carries a unit, which would be lost. Give the plain number, and "
            'unit="..." for its unit.'
        )
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked elements. Remove or fill them first.")
    try:
        array: Array = jnp.asarray(given) if _holds_tracer(given) else np.array(given)
        if array.dtype == jnp.bfloat16:  # NumPy does not count it among its numbers.
            array = array.astype(float)
        if array.dtype == object and given is not None:
            array = np.array([_as_float(item) for item in array.flat]).reshape(array.shape)
    except (TypeError, ValueError, OverflowError):
        array = np.array(None)
    if array.dtype.kind not in "biufc" and _is_foreign(given):
        raise InputError(
            f"{name}={_brief(given)} has an uncertainty of its own. Give it as an input. To add "
            'sources to it, write Inputs({"x": it})["x"] + Normal(0, u).'
        )
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name}={_brief(given)} is not a number or an array of numbers.")
    is_single = isinstance(given, jax.Array) and array.dtype in (np.float32, np.complex64)
    if is_single and not is_single_host():
        warn(
            f"{name} is a JAX array of float32, good to 7 digits only. Import autounc before "
            "making it, or make it with NumPy."
        )
    if array.dtype.kind != "c":
        return array.astype(float, copy=False)
    if not complex_too:
        raise InputError(
            f"{name}={_brief(given)} is complex. Write Complex(z, u=...), or Complex(real, imag)."
        )
    return array.astype(complex, copy=False)


def _is_foreign(given: Any) -> bool:
    items = given.flat if isinstance(given, np.ndarray) else given
    return any(map(expander, items if isinstance(items, list | tuple | np.flatiter) else [given]))


def _holds_tracer(given: Any) -> bool:
    return isinstance(given, jax.core.Tracer | list | tuple) and is_traced(given)


def _as_float(item: Any) -> float:
    if isinstance(item, str | bytes):
        raise TypeError
    return float(item)


def _brief(given: Any) -> str:
    text = " ".join(repr(given).split())
    return text if len(text) <= 60 else text[:57] + "..."


def require(name: str, array: Array, holds: Callable[[Array], Array], rule: str) -> Array:
    """Return the array, or name its first element for which `holds` is false."""
    if isinstance(array, jax.core.Tracer):
        return array
    good = holds(array)
    if good is np.True_ or isinstance(good, jax.core.Tracer) or good.all():
        return array
    index = np.unravel_index(np.argmin(good), good.shape)
    where = f"[{','.join(map(str, index))}]" if np.ndim(array) else ""
    value = np.broadcast_to(array, good.shape)[index]
    raise InputError(f"{name}{where}={value:.12g} {rule}.")


def finite(name: str, given: Any, *, complex_too: bool = False) -> Array:
    array = as_numbers(name, given, complex_too=complex_too)
    return require(name, array, np.isfinite, NOT_FINITE)


def non_negative(name: str, given: Any) -> Array:
    rule = "is negative. Give its magnitude, or 0 for an exact value"
    return require(name, finite(name, given), lambda x: x >= 0, rule)


def positive(name: str, given: Any) -> Array:
    return require(name, finite(name, given), lambda x: x > 0, "must be greater than 0")


def probability(name: str, given: Any, *, one_too: bool = False) -> Array:
    rule = "is not a probability between 0 and 1. Write 95 % as 0.95"
    array = as_numbers(name, given)
    return require(name, array, lambda p: (p > 0) & ((p <= 1) if one_too else (p < 1)), rule)


def whole_number(name: str, given: Any, least: int) -> int:
    """An integer argument, which may be written as 1e6."""
    plain = isinstance(given, int | float | np.integer | np.floating) and given is not True
    if not plain or not least <= given < float("inf") or given != int(given):
        raise InputError(f"{name}={given!r} must be a whole number, at least {least}.")
    return int(given)


def text(name: str, given: Any) -> str | None:
    if given is not None and not isinstance(given, str):
        raise InputError(f"{name}={given!r} must be text.")
    return given or None


def require_names(keyword: str, given: Iterable[str], names: Collection[str], lack: str) -> None:
    """Refuse a key of a mapping that is not among the names. `lack` says what it is instead."""
    for name in given:
        if name not in names:
            raise InputError(f"{keyword}= names {name!r}, which is {lack}. {suggest(name, names)}")


def common_shape(**arrays: Array) -> Shape:
    shapes = {name: getattr(array, "shape", ()) for name, array in arrays.items()}
    if not any(shapes.values()):
        return ()
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        stated = " and ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise InputError(
            f"The shapes of {stated} do not fit. Give one number, or one for each element."
        ) from None
