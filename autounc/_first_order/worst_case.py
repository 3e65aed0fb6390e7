"""The limiting error: every source at its limit, and all in the same direction."""

import numpy as np

from autounc._arrays import Array, norm
from autounc._first_order.bounds import FlatWorstCase, WorstCase
from autounc._first_order.linear import linear
from autounc._inputs.joint import Joint
from autounc._inputs.parameters import positive
from autounc._inputs.quantity import NamedInputs
from autounc._inputs.sources import Cause
from autounc._model.binding import Model
from autounc._results.flat import flat_of


def worst_case(model: Model, inputs: NamedInputs, *, k: float = 2.0) -> WorstCase:
    """The limiting error Σ|c|·a over sources with half-widths a; k·u stands in where none exists.

    A source counts once, however many inputs or earlier stages it enters by, so it can cancel.
    Correlation coefficients play no part.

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
    components, starts = first.component_matrix, joint.cause_offsets
    named = sorted(((*_owner(joint, n), n) for n in range(len(joint.causes))), key=lambda x: x[0])
    for _, name, number in named:
        bound = _bound(
            joint.causes[number], components[starts[number] : starts[number + 1]], factor
        )
        terms[name] = terms.get(name, 0.0) + bound
    matrix = np.array(list(terms.values())).reshape(len(terms), first.outputs.size)
    return WorstCase(
        FlatWorstCase(value=first.value, outputs=first.outputs, terms=matrix, sources=tuple(terms))
    )


def _owner(joint: Joint, cause: int) -> tuple[int, str]:
    """A place in the list and a name: its input's, or its own if it moves several."""
    terms = joint.terms_by_cause[cause]
    moved = {term.entry for term in terms if term.effect.u.any()} or {terms[0].entry}
    if len(moved) == 1:
        return min(moved), joint.entries[min(moved)].name
    if joint.causes[cause].shared or joint.causes[cause].name:
        return len(joint.entries), joint.cause_name(cause)
    return len(joint.entries), ", ".join(joint.entries[number].name for number in sorted(moved))


def _bound(cause: Cause, components: np.ndarray, k: Array) -> np.ndarray:
    """The most that one cause can do to each output."""
    if cause.basis is not None:
        return k * abs(cause.basis @ components).sum(axis=0)
    low, high = cause.law.support(*cause.parameters)
    if np.isinf(high - low).all():
        # The elements of a cause that a method made, such as a fit's scatter, are only axes.
        stated = cause.name or cause.shared
        return k * (abs(components).sum(axis=0) if stated else norm(components))
    reach = cause.flat(np.maximum(-low, high))
    return np.where(np.isfinite(reach), reach, k) @ abs(components)
