"""Weights for points that are means of a few replicates.

The variance of a few readings is mostly noise. As a weight it favours the points that happened to
scatter little, and their small u then gives intervals that cover far too rarely. So the weights
come from a pooled variance. The parameters still get each point's own sources, so their u holds
even where the pooling is not apt.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from autounc._arrays import Array, constant, is_traced, namespace, nonzero, norm, root, special
from autounc._doubts import warn
from autounc._joint.correlation.operators import CorrelationBlock
from autounc._joint.joint import Joint, Term
from autounc._statistics.fitting.widths import X, Y, are_own, spread_over, with_own_source

# From this many degrees of freedom on, the noise in a weight costs under 2 % of coverage. A
# correlation matrix needs as many for each of its rows.
ENOUGH_DOF = 30
# From this many on, variances that clearly differ serve as weights, with an allowance for noise.
USABLE_DOF = 9
# Variances clearly differ if Bartlett's test gives them a chance below this.
CLEARLY_UNLIKE = 1e-3
# A trend of the variance with the value costs little if it is false, so it needs less proof.
_LIKELY_TREND = 0.01
# It is sought only where the values span this many u.
_SPAN = 20.0
# The trends that are tried: a constant, plus a part that passes it at these shares of the top.
_KNEES = np.geomspace(1e-6, 3, 40)


class Pooled(NamedTuple):
    """The data with the sources that give the weights."""

    joint: Joint
    # The degrees of freedom of those weights, for judging χ².
    dof: Array
    # For each flat y, the u that noisy weights add (Meier, Biometrics 9 (1953), 59), at most.
    allowance: Array


def pooled(joint: Joint, kept: np.ndarray) -> Pooled:
    """`kept` says which flat elements of y count."""
    stated = [joint.causes[t.cause].dof.min() for t in joint.terms if not _is_sample(joint, t)]
    dofs, allowance = [np.array(np.inf), *stated], np.zeros(joint.entries[Y].size)
    if any(_is_sample(joint, term) for term in joint.terms):
        pointwise, joint = _are_pointwise(joint), _without_noisy_correlation(joint)
        for number in (Y, X):
            counted = kept if joint.entries[number].size == len(kept) else np.array(True)
            if any(_is_sample(joint, term) for term in joint.terms_by_entry[number]):
                joint, dof, extra = _pooled_entry(joint, number, pointwise, counted)
                dofs.append(dof)
                allowance = extra if number == Y else allowance
    return Pooled(joint, namespace(*dofs).stack(dofs).min(), allowance)


def _is_sample(joint: Joint, term: Term) -> bool:
    cause = joint.causes[term.cause]
    from_readings = cause.law.is_student and cause.evaluation == "A" and not cause.shared
    # An earlier fit's scatter has no name. It is no mean of readings, whose number is its dof + 1.
    return from_readings and term.entry in (Y, X) and cause.name is not None


def _are_pointwise(joint: Joint) -> list[Array]:
    """For each cause, whether each of its elements moves one point, also after an earlier model."""
    flags = are_own(joint)
    for term in joint.terms:
        if term.effect.dense and _is_sample(joint, term):
            moved = term.effect.u.reshape(-1, term.effect.u.shape[-1]) != 0
            flags[term.cause] = flags[term.cause] & (moved.sum(axis=0) <= 1).all()
    return flags


def _without_noisy_correlation(joint: Joint) -> Joint:
    blocks = []
    for block in joint.blocks:
        terms = (term for cause in block.causes for term in joint.terms_by_cause[cause])
        if isinstance(block, CorrelationBlock) and all(_is_sample(joint, t) for t in terms):
            size = len(block.matrix)
            noisy = joint.causes[block.causes[0]].dof.min() < ENOUGH_DOF * size
            if not is_traced(noisy) and noisy:
                continue
            matrix = namespace(noisy, block.matrix).where(noisy, np.eye(size), block.matrix)
            block = dataclasses.replace(block, matrix=matrix)
        blocks.append(block)
    return dataclasses.replace(joint, blocks=tuple(blocks))


def _pooled_entry(
    joint: Joint, number: int, pointwise: list[Array], kept: np.ndarray
) -> tuple[Joint, Array, Array]:
    entry = joint.entries[number]
    terms = [term for term in joint.terms_by_entry[number] if _is_sample(joint, term)]
    xp = namespace(
        *(a for t in terms for a in (t.effect.u, joint.causes[t.cause].dof)), entry.value
    )
    each = xp.stack([spread_over(entry, t.effect) * pointwise[t.cause] for t in terms])
    dofs = xp.stack([_dof_over(joint, term) for term in terms])
    u, largest = norm(each), constant(nonzero(each.max()))
    # A point whose readings were all the same has no effect to tell its place in a list by.
    silent = xp.stack([(term.effect.u == 0).all() for term in terms]).any()
    in_array = any(term.effect.draw == entry.shape for term in terms)
    dof = xp.where(u > 0, xp.where(each > 0, dofs, np.inf).min(axis=0), dofs.min(axis=0))
    counted = kept & ((u > 0) | silent | in_array) & xp.isfinite(dof)
    few = (counted & (dof < ENOUGH_DOF)).any()

    dof = xp.where(counted, dof, 0.0)
    level = abs(joint.flat_values()[number])
    variances = _smoothed((u / largest) ** 2 * (dof + 1), dof, level / largest)
    least = xp.where(counted, dof, np.inf).min()
    keeps_own = ~few | (variances.are_unlike & (least >= USABLE_DOF))
    if not is_traced(keeps_own, variances) and variances.are_unlike and not keeps_own:
        warn(
            "The points' replicates clearly differ in scatter, but are too few to give weights, so "
            "they were pooled. The u holds, but true weights would make it smaller: take ten "
            "replicates or more, or state what is known of each u, as in Normal(means, u)."
        )
    replaced, samples = counted & ~keeps_own, set(terms)
    joint = joint.with_effects(
        lambda t: t.effect.times(keeps_own | ~pointwise[t.cause]) if t in samples else t.effect
    )
    smooth = largest * root(variances.smooth / (dof + 1)) * replaced
    joint = with_own_source(joint, number, smooth)
    allowance = u * root(4 / nonzero(dof)) * (counted & few & keeps_own)
    return joint, xp.where(keeps_own | variances.are_unlike, least, dof.sum()), allowance


def _dof_over(joint: Joint, term: Term) -> Array:
    entry, dof = joint.entries[term.entry], joint.causes[term.cause].dof
    xp = namespace(dof)
    if term.effect.dense or not dof.ndim:
        return xp.broadcast_to(dof.min(), (entry.size,))
    dof = dof.reshape(
        dof.shape + (1,) * (len(term.effect.draw) - len(joint.causes[term.cause].shape))
    )
    return xp.repeat(xp.broadcast_to(dof, entry.shape).reshape(-1), entry.parts)


class _Variances(NamedTuple):
    smooth: Array
    # Whether they differ in a way that no trend with the value accounts for.
    are_unlike: Array


def _smoothed(variance: Array, dof: Array, level: Array) -> _Variances:
    """The variance of one reading at each point: constant, or else rising with the value."""
    xp = namespace(variance, dof, level)
    total, count = nonzero(dof.sum()), (dof > 0).sum()
    mean = (dof * variance).sum() / total
    top = nonzero(xp.where(dof > 0, level, 0.0).max())
    rise = constant(level / top) / _KNEES[:, None]
    trends = xp.concatenate([xp.ones_like(rise[:1]), 1 + rise, 1 + rise**2])
    fitted = trends * ((dof * variance / trends).sum(axis=1, keepdims=True) / total)
    # Readings that are all the same say that the scatter is small, and not that it is 0.
    seen = constant(xp.where(variance > 0, variance, nonzero(mean) / 20))
    correction = 1 + (((dof > 0) / nonzero(dof)).sum() - 1 / total) / (3 * nonzero(count - 1))
    misfits = (dof * xp.log(nonzero(constant(fitted)) / seen)).sum(axis=1) / correction

    def chance(statistic: Array, freedom: Array) -> Array:
        tail = special(statistic, freedom).gammaincc
        return tail(xp.maximum(freedom, 1) / 2, xp.maximum(statistic, 0) / 2)

    spans = top - xp.where(dof > 0, level, top).min() > _SPAN * root(mean * count / (total + count))
    best = xp.where(spans, xp.argmin(misfits), 0)
    taken = xp.where(chance(misfits[0] - misfits[best], 1) < _LIKELY_TREND, best, 0)
    return _Variances(fitted[taken], chance(misfits[best], count - 1 - spans) < CLEARLY_UNLIKE)
