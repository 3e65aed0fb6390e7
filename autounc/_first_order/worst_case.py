"""The limiting error: every source at its limit, and all in the same direction."""

import numpy as np

from autounc._arrays import Array
from autounc._first_order.bounds import FlatWorstCase, WorstCase
from autounc._first_order.contributions import contributions
from autounc._first_order.linear import linear
from autounc._inputs.parameters import positive
from autounc._inputs.quantity import NamedInputs
from autounc._inputs.sources import Cause
from autounc._model.binding import Model
from autounc._results.flat import flat_of


def worst_case(model: Model, inputs: NamedInputs, *, k: float = 2.0) -> WorstCase:
    """The limiting error Σ|c|·a over sources with half-widths a; k·u stands in where none exists.

    A shared source counts once, so it can cancel. Correlation coefficients play no part.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        k: How many u stand in for the half-width of an unbounded source.

    >>> import autounc as au
    >>> inputs = {"U": au.Uniform(10, "1 %"), "i": au.Uniform(2, "1 %")}
    >>> print(f"{au.worst_case(lambda U, i: U * i, inputs).relative_bound:.1%}")
    2.0%
    """
    factor = positive("k", k)
    first = flat_of(linear(model, inputs)).concrete("worst_case")
    joint = first.joint
    terms: dict[str, Array] = {}
    for part in contributions(joint, first.uncertain_rows):
        shared = part.entry is None
        name = (
            joint.cause_name(part.terms[0].cause) if shared else joint.entries[part.entry or 0].name
        )
        terms[name] = terms.get(name, 0.0) + (_limit(part.cause, factor) * abs(part.amounts)).sum(0)
    matrix = np.array(list(terms.values())).reshape(len(terms), first.outputs.size)
    return WorstCase(
        FlatWorstCase(value=first.value, outputs=first.outputs, terms=matrix, sources=tuple(terms))
    )


def _limit(cause: Cause | None, k: Array) -> Array:
    """The greatest deviation of each element, in units of u."""
    if cause is None:
        return k
    low, high = cause.law.support(*cause.parameters)
    if np.isinf(high - low).all():
        return k
    reach = cause.flat(np.maximum(-low, high))
    limit: Array = np.where(np.isfinite(reach), reach, k)
    return limit[:, None]
