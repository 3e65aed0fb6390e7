"""The limiting error: every source at its limit, and all in the same direction."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from autounc._arrays import Array
from autounc._inputs.parameters import positive
from autounc._inputs.sources import Cause
from autounc._methods.linear import linear
from autounc._model.binding import Model
from autounc._results.bounds import WorstCase
from autounc._results.contributions import contributions


def worst_case(model: Model, inputs: Mapping[str, Any], *, k: float = 2.0) -> WorstCase:
    """The limiting error Σ|c|·a over sources with half-widths a; k·u stands in where none exists.

    A shared source counts once, so it can cancel. Correlation coefficients play no part.

    >>> import autounc as au
    >>> inputs = {"U": au.Uniform(10, "1 %"), "i": au.Uniform(2, "1 %")}
    >>> print(f"{au.worst_case(lambda U, i: U * i, inputs).relative_bound:.1%}")
    2.0%
    """
    factor = positive("k", k)
    first = linear(model, inputs)
    first._require_concrete("worst_case")
    joint = first._joint
    terms: dict[str, Array] = {}
    for part in contributions(joint, first._uncertain_rows):
        shared = part.entry is None
        name = (
            joint.cause_name(part.terms[0].cause) if shared else joint.entries[part.entry or 0].name
        )
        terms[name] = terms.get(name, 0.0) + (_limit(part.cause, factor) * abs(part.amounts)).sum(0)
    matrix = np.array(list(terms.values())).reshape(len(terms), first._outputs.size)
    return WorstCase(first._value, first._outputs, matrix, tuple(terms))


def _limit(cause: Cause | None, k: Array) -> Array:
    """The greatest deviation of each element, in units of u."""
    if cause is None:
        return k
    low, high = cause.law._support(*cause.parameters)
    if np.isinf(high - low).all():
        return k
    reach = cause.flat(np.maximum(-low, high))
    limit: Array = np.where(np.isfinite(reach), reach, k)
    return limit[:, None]
