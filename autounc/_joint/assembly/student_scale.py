"""Reconciling a Student-t source used both directly and through an earlier Monte Carlo result.

First order takes the scale of a t for its u, but the outputs of Monte Carlo keep the u that their
trials had. So such a cause is divided by the spread of its draws, and its effects are multiplied
by that. If copies with different spreads are joined, all return to the scale, and so can cancel.
Intervals are always found from the scale, or Student's factor would be applied twice.
"""

import dataclasses
import functools
from collections.abc import Hashable, Sequence

import numpy as np

from autounc._arrays import is_traced, namespace
from autounc._joint.identity import keys_in_conflict
from autounc._joint.joint import Joint
from autounc._joint.sources import Cause, Effect, Source


def on_one_scale(sources: Sequence[Source]) -> Sequence[Source]:
    """The sources, with each t whose copies differ in their spread put back on its scale."""
    if all(source.cause.spread is None for source in sources):
        return sources
    by_name = is_traced([source.cause.identity for source in sources])

    def group(cause: Cause) -> Hashable:
        return cause.shared or (cause.name if by_name else cause.key)

    students = (source.cause for source in sources if source.cause.law.is_student)
    unlike = keys_in_conflict((group(cause), cause.spread) for cause in students)

    def needs_rescaling(cause: Cause) -> bool:
        return cause.spread is not None and group(cause) in unlike

    @functools.cache
    def with_rescaled_tables(joint: Joint) -> Joint:
        factors = [c.flat(c.spread if needs_rescaling(c) else np.ones(())) for c in joint.causes]
        xp = namespace(*factors)
        tables = []
        for table in joint.tables:
            column = xp.concatenate([factors[n] for n in table.causes])[:, None]
            tables.append(dataclasses.replace(table, draws=table.draws * column))
        return dataclasses.replace(joint, tables=tuple(tables))

    def rescaled(source: Source) -> Source:
        cause, effect, origin = source.cause, source.effect, source.origin
        if origin and any(map(needs_rescaling, origin.joint.causes)):
            origin = origin._replace(joint=with_rescaled_tables(origin.joint))
        if needs_rescaling(cause):
            effect, cause = _per_scale(effect, cause), dataclasses.replace(cause, spread=None)
        return Source(effect, cause, origin)

    return list(map(rescaled, sources)) if unlike else sources


def _per_scale(effect: Effect, cause: Cause) -> Effect:
    if cause.spread is None:
        return effect
    spread = cause.flat(cause.spread)
    return effect.times(1 / (spread if effect.dense else spread.reshape(effect.draw)))


def with_scales(joint: Joint) -> Joint:
    """For first order only: the joint in which each t has its scale for its u."""
    return joint.with_effects(lambda term: _per_scale(term.effect, joint.causes[term.cause]))
