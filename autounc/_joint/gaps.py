"""Array inputs with missing elements, which `sweep`, `fit` and `weighted_mean` can leave out.

A missing element has the estimate NaN, so sums and chains keep track of it. A masked one has a NaN
with a payload, as R's NA has, which arithmetic passes on (IEEE 754, 6.2).
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, get_args

import jax
import numpy as np

from autounc._arrays import Array
from autounc._errors import InputError, require_choice
from autounc._joint.joint import Entry, Joint
from autounc._stated.names import element_name
from autounc._stated.parameters import NOT_FINITE, as_numbers, is_pint, require

NanPolicy: TypeAlias = Literal["raise", "omit"]

_MARK = 0x6D61736B
MASKED = np.array(0x7FF8 << 48 | _MARK, np.uint64).view(np.float64)


def omits(nan_policy: NanPolicy) -> bool:
    require_choice("nan_policy", nan_policy, get_args(NanPolicy))
    return nan_policy == "omit"


def gaps_in(value: Array) -> np.ndarray:
    """Where an estimate is missing; nowhere, as far as one can tell, if it is traced."""
    return np.zeros((), bool) if isinstance(value, jax.core.Tracer) else np.isnan(value)


def _unmasked_gaps(value: Array) -> np.ndarray:
    bits = np.array(np.real(value)).view(np.uint64)
    return gaps_in(value) & (bits & np.uint64(0xFFFFFFFF) != _MARK)


def marked(given: Any) -> Any:
    """What was given, with NaN for what is masked or is pandas's NA."""
    if isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given)):
        given = np.ma.stack(given) if len({np.shape(item) for item in given}) == 1 else given
    if np.ma.is_masked(given) and given.dtype.kind in "biufc":
        return np.where(given.mask, MASKED, given.data)
    if hasattr(given, "iloc") and given.isna().to_numpy().any():
        return given.to_numpy(dtype=object, na_value=np.nan).tolist()
    return given


def numbers_with_gaps(name: str, given: Any) -> Array:
    """Real or complex numbers, which are finite but for the missing elements of an array."""
    array = as_numbers(name, marked(given), complex_too=True)
    return require(name, array, lambda x: ~np.isinf(x) if x.ndim else np.isfinite(x), NOT_FINITE)


def readings_with_gaps(name: str, given: Any, omit: bool) -> Array:
    """The same, with NaN only for what is masked, unless NaN and None are to be omitted."""
    if omit and isinstance(given, list | tuple):
        given = [np.nan if item is None else item for item in given]
    array = numbers_with_gaps(name, given)
    if not omit:
        require_no_gaps(name, array, but_masked=True)
    return array


def require_no_gaps(name: str, value: Array, *, but_masked: bool = False) -> None:
    if not np.count_nonzero(gaps_in(value)):
        return
    refused = _unmasked_gaps(value) if but_masked else gaps_in(value)
    if not refused.any():
        return
    index = int(refused.argmax())
    where = element_name(name, refused.shape, False, index)
    state = "=nan is not a finite number" if _unmasked_gaps(value).flat[index] else " is masked"
    cure = (
        'or pass nan_policy="omit" to leave it out'
        if but_masked
        else 'or leave it out. Only sweep and the data of a fit can skip it, with nan_policy="omit"'
    )
    raise InputError(f"{where}{state}. Correct it, {cure}.")


def with_stand_ins(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], np.ndarray | None]:
    """A distribution's arguments with a complete element in place of each that has a gap.

    Also what to add to its estimates: NaN there, and else 0; or None if nothing is missing.
    """
    arrays = {name: array for name, x in arguments.items() if (array := _floats(x)) is not None}
    if not any(np.isnan(array).any() for array in arrays.values()):
        return dict(arguments), None
    try:
        full = dict(zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True))
    except ValueError:
        return dict(arguments), None  # The distribution has the message for this.
    missing = np.any([np.isnan(array) for array in full.values()], axis=0)
    if missing.all():
        return dict(arguments), None
    # Whatever lies under a mask may be NaN in the other arguments.
    masked = np.any([np.isnan(x) & ~_unmasked_gaps(x) for x in full.values()], axis=0)
    whole = {name: np.where(missing, array[~missing][0], array) for name, array in full.items()}
    return {**arguments, **whole}, np.where(masked, MASKED, np.where(missing, np.nan, 0.0))


def _floats(given: Any) -> np.ndarray | None:
    """An argument as an array of real numbers, if it is one with an axis."""
    if isinstance(given, str | jax.core.Tracer) or is_pint(given):
        return None
    try:
        array = np.asarray(marked(given))
    except (TypeError, ValueError):
        return None
    return array.astype(float, copy=False) if array.ndim and array.dtype.kind in "iuf" else None


def without_gaps(joint: Joint) -> Joint:
    """With finite stand-ins for the missing elements, for a method that then leaves them out."""
    if not any(gaps_in(entry.value).any() for entry in joint.entries):
        return joint

    def filled(array: Array) -> Array:
        gaps = gaps_in(array)
        return np.where(gaps, array[~gaps][0], array) if gaps.any() and not gaps.all() else array

    def whole(entry: Entry) -> Entry:
        return dataclasses.replace(entry, value=filled(entry.value))

    # A relative width, or a shape that follows from one, is missing with its estimate.
    causes, terms = jax.tree.map(filled, (joint.causes, joint.terms))
    entries = tuple(map(whole, joint.entries))
    return dataclasses.replace(joint, entries=entries, causes=causes, terms=terms)
