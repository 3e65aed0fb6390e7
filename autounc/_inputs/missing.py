"""Data with gaps: entries that are masked, or NaN where the user has said to omit them."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from autounc._arrays import Array, is_traced
from autounc._errors import InputError, require_choice
from autounc._inputs.parameters import as_numbers, require
from autounc._inputs.quantity import Quantity

NanPolicy: TypeAlias = Literal["raise", "omit"]


def omits(nan_policy: NanPolicy) -> bool:
    require_choice("nan_policy", nan_policy, get_args(NanPolicy))
    return nan_policy == "omit"


def with_gaps(name: str, given: Any, omit: bool) -> Array:
    """Real or complex numbers, which are finite but for a NaN at each entry to leave out."""
    masked: Any = False
    if isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given)):
        given = np.ma.stack(given) if len({np.shape(item) for item in given}) == 1 else given
    if np.ma.isMaskedArray(given):
        masked, given = np.ma.getmaskarray(given), given.filled(0)
    elif omit and hasattr(given, "isna") and given.isna().to_numpy().any():
        given = given.to_numpy(dtype=object, na_value=np.nan).tolist()
    elif omit and isinstance(given, list | tuple):
        given = [np.nan if item is None else item for item in given]
    array = as_numbers(name, given, complex_too=True)
    if is_traced(array):
        return array
    require(name, array, lambda x: ~np.isinf(x), "is not a finite number. Correct it or mask it")
    rule = 'is not a finite number. Correct it, or pass nan_policy="omit" to leave it out'
    require(name, array, lambda x: omit | ~np.isnan(x), rule)
    return np.where(masked, np.nan, array)


def filled(name: str, given: Any, omit: bool) -> tuple[Any, np.ndarray]:
    """Numbers or an input with a stand-in at each entry to leave out, and where those are."""
    items = given if isinstance(given, list | tuple) else [given]
    if any(isinstance(item, Quantity) for item in items):
        return given, np.array(False)
    array = with_gaps(name, given, omit)
    gaps = np.array(False) if is_traced(array) else np.isnan(array)
    if gaps.any() and gaps.all():
        raise InputError(f"{name} has no entry that is not missing.")
    return (np.where(gaps, array[~gaps][0], array) if gaps.any() else array), gaps
