"""Moving the elements of an input, each with its sources."""

import dataclasses
import math
from collections.abc import Collection

import jax
import numpy as np

from autounc._arrays import Array, Shape
from autounc._errors import InputError, recorded_warnings
from autounc._inputs.assembly import Description
from autounc._inputs.joint import Joint
from autounc._inputs.labels import Move, matched
from autounc._inputs.sources import Cause, Effect, Source, Statement
from autounc._inputs.trees import is_under

# A cause that is known elsewhere keeps its own order, so each element needs a row of all of them.
_MOST_SHUFFLED = 2000


def rearranged(name: str, known: Description, move: Move) -> Description:
    sources = tuple(_source(name, source, known.value.shape, move) for source in known.sources)
    value = move.applied(known.value)
    return dataclasses.replace(known, value=value, sources=sources, axes=move.axes)


def broadcast_by_name(joint: Joint, apart: Collection[str]) -> Joint:
    """The joint with the labelled axes of its entries lined up, except for those `apart`."""
    labelled = {e.name: e.axes for e in joint.entries if not is_under(e.name, apart)}
    with recorded_warnings() as doubts:
        moves = matched(labelled, broadcast=True)
    joint = dataclasses.replace(joint, warnings=(*joint.warnings, *doubts)) if doubts else joint
    entries, terms = list(joint.entries), list(joint.terms)
    for name, move in moves.items():
        number = joint.positions[name]
        entry, value = entries[number], move.applied(entries[number].value)
        entries[number] = dataclasses.replace(entry, value=value, shape=value.shape, axes=move.axes)
        for place, term in enumerate(terms):
            if term.entry == number:
                effect = _in_place(name, term.effect, entry.shape, move)
                terms[place] = dataclasses.replace(term, effect=effect)
    return (
        dataclasses.replace(joint, entries=tuple(entries), terms=tuple(terms)) if moves else joint
    )


def _source(name: str, source: Source | Statement, shape: Shape, move: Move) -> Source | Statement:
    if isinstance(source, Statement):
        tabulated = source.cause.law.is_tabulated
        return dataclasses.replace(
            source,
            widths=tuple(map(move.applied, source.widths)),
            others=source.others if tabulated else tuple(map(move.applied, source.others)),
            cause=_cause(source.cause, move),
            divisor=move.applied(source.divisor),
            instrument=jax.tree.map(move.applied, source.instrument),
        )
    effect, cause = source.effect, source.cause
    if source.origin or cause.identity is not None or effect.draw != cause.shape:
        return dataclasses.replace(source, effect=_in_place(name, effect, shape, move))
    return Source(_effect(effect, move), _cause(cause, move))


def _cause(cause: Cause, move: Move) -> Cause:
    if not cause.shape and not any(map(np.ndim, cause.parameters)):
        return cause
    own = cause.parameters if cause.law.is_tabulated else tuple(map(move.applied, cause.parameters))
    shape = move.shape(cause.shape)
    return dataclasses.replace(cause, parameters=own, dof=move.applied(cause.dof), shape=shape)


def _effect(effect: Effect, move: Move) -> Effect:
    return dataclasses.replace(
        effect,
        u=jax.tree.map(lambda x: move.applied(x, int(effect.dense)), effect.u),
        draw=move.shape(effect.draw),
        share=move.applied(effect.share, int(effect.dense)) if effect.share is not None else None,
        divisor=move.applied(effect.divisor),
        floor=move.applied(effect.floor),
    )


def _in_place(name: str, effect: Effect, shape: Shape, move: Move) -> Effect:
    """The effect on the moved elements, of a cause whose own elements stay where they are."""
    count = math.prod(effect.draw)
    elements: Array = np.arange(count).reshape(effect.draw)
    if effect.dense or (move.applied(elements).reshape(-1) == np.arange(count)).all():
        return _effect(effect, move)
    if count > _MOST_SHUFFLED:
        raise InputError(
            f"The axes or labels of {name} are in another order than those beside it, and it is "
            "already part of Inputs. Transpose or reindex its data before you describe it."
        )
    u = effect.u[..., None] * (elements[..., None] == np.arange(count))
    return _effect(Effect(u, (), effect.label, effect.imaginary, dense=True, carried=True), move)
