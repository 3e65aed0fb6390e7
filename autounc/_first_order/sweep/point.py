"""The inputs of a sweep as they are at one of its points."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np

from autounc._arrays import Array, Shape
from autounc._errors import InputError
from autounc._joint.joint import Joint, Term
from autounc._joint.sources import Cause
from autounc._stated.labels import Axes, padded


def checked_index(index: Any, points: Shape, axes: Axes) -> tuple[int, ...]:
    """Whole numbers are positions. Anything else, and any value of a mapping, is a label."""
    axes = padded(axes, points)
    if by_label := isinstance(index, Mapping):
        names = [axis and axis.name for axis in axes]
        if set(index) != set(names):
            raise InputError(f"index={index!r} must have a label for each of {names}.")
        index = tuple(index[name] for name in names)
    # A label of a MultiIndex is a tuple too.
    items = index if isinstance(index, tuple) and len(index) == len(points) else (index,)
    found = []
    for item, size, axis in zip(items, points, axes, strict=False):
        if isinstance(item, int | np.integer) and not by_label:
            places = [int(item)] if -size <= item < size else []
        else:
            places = axis.places_of(item) if axis else []
        found += places if len(places) == 1 else []
    if len(found) != len(points) or (not points and index != ()):
        raise InputError(
            f"index={index!r} must be a whole number within each axis of the points, whose shape "
            f"is {points}, or a label that occurs there once."
        )
    return tuple(found)


def at_point(joint: Joint, points: Shape, whole: Collection[int], index: tuple[int, ...]) -> Joint:
    """Every cause stays the same quantity, so the point stays correlated with the others."""

    def picked(array: Array, own: Shape = ()) -> Array:
        return np.array(np.broadcast_to(array, points + own)[index])

    def element(term: Term) -> int | None:
        """The one element of its cause that a term has here."""
        if term.entry in whole or term.effect.dense:
            return None
        return int(picked(np.arange(joint.causes[term.cause].size).reshape(term.effect.draw)))

    elements = [{element(term) for term in terms} for terms in joint.terms_by_cause]
    alone = {n for n, found in enumerate(elements) if len(found) == 1 and None not in found}
    # What links single elements needs its causes whole.
    for table in joint.tables:
        alone -= set(table.causes)
    for block in joint.blocks:
        if not (block.elementwise and alone.issuperset(block.causes)):
            alone -= set(block.causes)

    def moved(term: Term) -> Term:
        effect, size = term.effect, joint.causes[term.cause].size
        if term.entry in whole:
            return term
        changes: dict[str, Any] = {"draw": (), "share": None, "u": None}
        if effect.divisor is not None:
            changes["divisor"] = picked(effect.divisor)
        if effect.dense:
            changes["u"] = np.asarray(jax.tree.map(lambda x: picked(x, x.shape[-1:]), effect.u))
        elif size == 1:
            changes["u"] = picked(effect.u)
        elif term.cause in alone:
            changes |= {"u": picked(effect.u)[None], "dense": True}
        else:
            u = picked(effect.u) * (np.arange(size) == element(term))
            changes |= {"u": u, "dense": True, "carried": True, "divisor": None}
        return dataclasses.replace(term, effect=dataclasses.replace(effect, **changes))

    entries = (
        entry
        if n in whole
        else dataclasses.replace(entry, value=picked(entry.value), shape=(), axes=())
        for n, entry in enumerate(joint.entries)
    )
    causes = (
        _one_element(cause, *elements[n]) if n in alone and cause.size > 1 else cause
        for n, cause in enumerate(joint.causes)
    )
    terms = tuple(map(moved, joint.terms))
    return dataclasses.replace(joint, entries=tuple(entries), causes=tuple(causes), terms=terms)


def _one_element(cause: Cause, place: Any) -> Cause:
    """Its basis says which of the array's elements it is, for when they turn up again."""
    parameters = cause.flat_parameters()
    if not cause.law.is_tabulated:
        parameters = tuple(np.array(each[place]) for each in parameters)
    basis = 1.0 * (np.arange(cause.size) == place)[:, None]
    return dataclasses.replace(
        cause,
        parameters=parameters,
        dof=np.array(cause.flat(cause.dof)[place]),
        shape=(),
        basis=basis if cause.basis is None else cause.basis @ basis,
    )
