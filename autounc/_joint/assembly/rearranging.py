"""Changing assembled inputs: moving their elements, or replacing some while correlation is kept."""

import dataclasses
import math
from collections.abc import Collection, Mapping

import jax
import numpy as np

from autounc._arrays import Array, Shape, assign, is_traced, namespace, nonzero
from autounc._doubts import GatheredDoubts
from autounc._errors import InputError
from autounc._joint.assembly.descriptions import Description, assemble, describe
from autounc._joint.correlation.along_axes import moved_block
from autounc._joint.correlation.operators import AnyBlock, AxesBlock
from autounc._joint.correlation.statements import look_up, spread_over_sources, with_blocks
from autounc._joint.joint import Joint, with_doubts
from autounc._joint.sources import Cause, Effect, Source, Statement
from autounc._stated.labels import Move, matched, reordering
from autounc._stated.trees import leaves_under

# A cause that is known elsewhere keeps its own order, so each element needs a row of all of them.
_MOST_SHUFFLED = 2000
_KEPT_BY_SOURCE = (
    "The sources of {name!r} keep their correlations, so with other widths that of the whole "
    "input changes. To fix the latter, make new Inputs and state the correlation again."
)


def rearranged(name: str, known: Description, move: Move) -> Description:
    sources = tuple(
        _moved_source(name, source, known.value.shape, move) for source in known.sources
    )
    value = move.applied(known.value)
    return dataclasses.replace(known, value=value, sources=sources, axes=move.axes)


def broadcast_by_name(joint: Joint, apart: Collection[str]) -> Joint:
    """The joint with the labelled axes of its entries lined up, except for those `apart`."""
    fixed = leaves_under(joint.trees, apart)
    labelled = {e.name: e.axes for e in joint.entries if e.name not in fixed}
    with GatheredDoubts() as doubts:
        moves = matched(labelled, broadcast=True)
    joint = with_doubts(joint, doubts, issued=True)
    if not moves:
        return joint
    entries, terms = list(joint.entries), list(joint.terms)
    for name, move in moves.items():
        number = joint.positions[name]
        entry, value = entries[number], move.applied(entries[number].value)
        entries[number] = dataclasses.replace(entry, value=value, shape=value.shape, axes=move.axes)
        for place, term in enumerate(terms):
            if term.entry == number:
                effect = _moved_without_cause(name, term.effect, entry.shape, move)
                terms[place] = dataclasses.replace(term, effect=effect)
    return dataclasses.replace(joint, entries=tuple(entries), terms=tuple(terms))


def _moved_source(
    name: str, source: Source | Statement, shape: Shape, move: Move
) -> Source | Statement:
    if isinstance(source, Statement):
        tabulated = source.cause.law.is_tabulated
        return dataclasses.replace(
            source,
            widths=tuple(map(move.applied, source.widths)),
            others=source.others if tabulated else tuple(map(move.applied, source.others)),
            cause=_moved_cause(source.cause, move),
            divisor=move.applied(source.divisor),
            instrument=jax.tree.map(move.applied, source.instrument),
        )
    effect, cause = source.effect, source.cause
    if source.origin or cause.identity is not None or effect.draw != cause.shape:
        return dataclasses.replace(source, effect=_moved_without_cause(name, effect, shape, move))
    return Source(_moved_effect(effect, move), _moved_cause(cause, move))


def _moved_cause(cause: Cause, move: Move) -> Cause:
    if not cause.shape and not any(map(np.ndim, cause.parameters)):
        return cause
    if isinstance(cause.correlation, AxesBlock):
        cause = cause.changed(correlation=moved_block(cause.correlation, cause.shape, move))
    return dataclasses.replace(
        cause,
        parameters=cause.mapped_parameters(move.applied),
        dof=move.applied(cause.dof),
        shape=move.shape(cause.shape),
    )


def _moved_effect(effect: Effect, move: Move) -> Effect:
    trailing = 1 if effect.dense else 0
    return dataclasses.replace(
        effect,
        u=jax.tree.map(lambda x: move.applied(x, trailing), effect.u),
        draw=move.shape(effect.draw),
        share=move.applied(effect.share, trailing) if effect.share is not None else None,
        divisor=move.applied(effect.divisor),
        floor=move.applied(effect.floor),
    )


def _moved_without_cause(name: str, effect: Effect, shape: Shape, move: Move) -> Effect:
    """The effect on the moved elements, of a cause whose own elements stay where they are."""
    count = math.prod(effect.draw)
    elements: Array = np.arange(count).reshape(effect.draw)
    if effect.dense or (move.applied(elements).reshape(-1) == np.arange(count)).all():
        return _moved_effect(effect, move)
    if count > _MOST_SHUFFLED:
        raise InputError(
            f"The axes or labels of {name} are in another order than those beside it, and it is "
            "already part of Inputs. Transpose or reindex its data before you describe it."
        )
    u = effect.u[..., None] * (elements[..., None] == np.arange(count))
    return _moved_effect(
        Effect(u, (), effect.label, effect.imaginary, dense=True, carried=True), move
    )


def replaced(old: Joint, changes: Mapping[str, Description]) -> Joint:
    """The joint with some inputs described anew, and a doubt for each link that is not kept."""
    described = {name: describe(old, number) for name, number in old.positions.items()}
    doubts: list[str] = []
    relinked = []
    for name, new in changes.items():
        if move := reordering(new.axes, described[name].axes):
            new = rearranged(name, new, move)
        sources = _with_old_links(name, described[name], new, doubts)
        if sources is not None:
            new = dataclasses.replace(new, sources=sources)
            relinked.append(name)
        described[name] = new
    joint = assemble(described, trees=old.trees)
    blocks = list(joint.blocks)
    for name in relinked:
        blocks = [_spread_anew(old, joint, name, block, doubts) for block in blocks]
    return with_doubts(with_blocks(joint, blocks), doubts)


def _with_old_links(
    name: str, old: Description, new: Description, doubts: list[str]
) -> tuple[Source, ...] | None:
    """The new sources with the links of the old; None if there is nothing to hand on."""
    before = [source.resolved(old.value, old.unit) for source in old.sources]
    after = [source.resolved(new.value, new.unit) for source in new.sources]
    linked = [source for source in before if source.origin or source.effect.carried]
    kept = {(source.cause.key, source.origin) for source in after}
    if not after or all((source.cause.key, source.origin) in kept for source in linked):
        return None
    same_layout = len(after) == len(before) and all(
        (a.cause.shape, a.cause.shared) == (b.cause.shape, b.cause.shared)
        and not (a.effect.carried or b.effect.carried or b.origin)
        for a, b in zip(before, after, strict=True)
    )
    if not same_layout:
        raise InputError(
            f"{name!r} is correlated with other inputs, and its new sources do not match the old "
            "ones. Make new Inputs, and state the correlation again."
        )
    return tuple(_with_old_link(name, a, b, doubts) for a, b in zip(before, after, strict=True))


def _with_old_link(name: str, before: Source, after: Source, doubts: list[str]) -> Source:
    old, cause = before.cause, after.cause
    if before.origin and old.ensemble is not None and cause.ensemble is None:
        if is_traced(old.dof, cause.dof) or np.allclose(old.dof, cause.dof, rtol=1e-9):
            cause = dataclasses.replace(cause, ensemble=old.ensemble)
        elif before.origin.term.cause in before.origin.joint.linked:
            doubts.append(
                f"{name!r} came from one sample with other inputs, and keeps its correlation with "
                f"them but not their {np.max(old.dof):g} degrees of freedom. A result's dof and "
                "coverage factor are then unreliable. Give it that dof, or make new Inputs."
            )
    return Source(after.effect, cause, before.origin)


def _spread_anew(old: Joint, new: Joint, name: str, block: AnyBlock, doubts: list[str]) -> AnyBlock:
    """An r that was stated for a whole input is spread over its sources by their widths."""
    terms = new.terms_by_entry[new.positions[name]]
    causes = [term.cause for term in terms if term.cause in block.causes]
    if not causes or isinstance(block, AxesBlock):
        return block
    if new.entries[terms[0].entry].size > 1:
        if len({term.cause for term in terms if not term.effect.imaginary} & set(causes)) > 1:
            doubts.append(_KEPT_BY_SOURCE.format(name=name))
        return block
    before, after = _weights_by_source(old, name), _weights_by_source(new, name)
    if before.keys() != after.keys() or [terms[place].cause for place in after] != causes:
        return block  # It was stated for single sources.
    owners = new.block_owners(block)
    rows, others = np.isin(owners, causes), ~np.isin(owners, causes)
    xp = namespace(block.matrix, *before.values(), *after.values())
    weights = [xp.stack(list(each.values()))[:, None] for each in (before, after)]
    coefficients = block.matrix[np.ix_(rows, others)]
    r = (weights[0] * coefficients).sum(axis=0) / nonzero((weights[0] ** 2).sum())
    if not is_traced(r) and not np.allclose(weights[0] * r, coefficients, rtol=1e-9, atol=1e-12):
        return block
    if len(causes) == 1 < len(terms):
        # Beside shared sources, there is no telling whether r was for the sum or for this one.
        if not is_traced(weights) and not np.allclose(weights[0], weights[1], rtol=0.01):
            doubts.append(_KEPT_BY_SOURCE.format(name=name))
        return block
    spread: Array = weights[1] * r
    matrix = assign(block.matrix.copy(), np.ix_(rows, others), spread)
    return dataclasses.replace(block, matrix=assign(matrix, np.ix_(others, rows), spread.T))


def _weights_by_source(joint: Joint, name: str) -> dict[int, Array]:
    """The share that each numbered source of an input gets of an r stated for the whole."""
    reference = look_up(joint, name)
    spread = spread_over_sources(joint, reference, whole=True, is_pair=False)
    return {reference.terms.index(term): weight for term, weight in spread}
