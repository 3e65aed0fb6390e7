"""The data's sources as a fit takes them.

The data are one `Joint`, whose entries are y, x, and then the priors. A width that depends on the
value is taken at the fitted curve. Taken at the reading, it would give low readings more weight
than high ones, and pull the curve down (Peelle's puzzle; Neyman's χ² for counts).

The variance of a few replicates is mostly noise. As a weight it favours the points that happened to
scatter little, and their small u then gives intervals that cover far too rarely. So the weights
come from a `pooled` variance. The parameters still get each point's own sources, so their u holds
even where the pooling is not apt.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from autounc._arrays import (
    Array,
    constant,
    is_traced,
    namespace,
    nonzero,
    norm,
    root,
    sign,
    special,
)
from autounc._doubts import warn
from autounc._inputs.distributions import Normal, Poisson
from autounc._joint.correlation.operators import CorrelationBlock
from autounc._joint.joint import Entry, Joint, Term, from_flat, to_flat
from autounc._joint.laws import law_of
from autounc._joint.propagation.pointwise import entry_u
from autounc._joint.sources import Cause, Effect

Y, X = 0, 1
# A curve that gives no counts at all would have infinite weight there.
FEWEST_COUNTS = 1e-9
# From this many degrees of freedom on, the noise in a weight costs under 2 % of coverage. A
# correlation matrix needs as many for each of its rows.
ENOUGH_DOF = 30
# From this many on, variances that clearly differ serve as weights, with a correction for noise.
USABLE_DOF = 9
# Variances clearly differ if Bartlett's test gives them a chance below this.
CLEARLY_UNLIKE = 1e-3
# A trend of the variance with the value costs little if it is false, so it needs less proof.
_LIKELY_TREND = 0.01
# It is sought only where the values span this many u.
_SPAN = 20.0
# The trends that are tried: a constant plus a rising part, equal at these shares of the top value.
_KNEES = np.geomspace(1e-6, 3, 40)


def spread_over(entry: Entry, effect: Effect) -> Array:
    """A measure of how far an effect moves each flat element: |u|, unless it is dense."""
    xp = namespace(effect.u)
    size = xp.broadcast_to(abs(effect.u).sum(-1) if effect.dense else abs(effect.u), entry.shape)
    if not entry.is_complex:
        return size.reshape(-1)
    return xp.outer(size, np.eye(2)[1 if effect.imaginary else 0]).reshape(-1)


def are_own(joint: Joint) -> list[Array]:
    """For each cause, whether it belongs to single points, and not to several or to a prior."""
    flags = []
    for cause, terms in zip(joint.causes, joint.terms_by_cause, strict=True):
        is_own: Array = np.bool_(bool(terms) and all(term.entry in (Y, X) for term in terms))
        for number in {term.entry for term in terms}:
            entry = joint.entries[number]
            moved: Array = sum(spread_over(entry, t.effect) for t in terms if t.entry == number)
            points = moved.reshape(-1, entry.parts).sum(axis=1)
            is_own = is_own & ((points != 0).sum() <= cause.size)
        flags.append(is_own)
    return flags


def rescaled(joint: Joint, factors: Sequence[Array]) -> Joint:
    """With the effects of each cause multiplied by its factor."""
    return joint.with_effects(lambda term: term.effect.times(factors[term.cause]))


def with_own_source(joint: Joint, number: int, u: Array, like: Cause | None = None) -> Joint:
    """With a new independent source for each flat element of an entry, unless every u is 0."""
    if not is_traced(u) and not np.any(u):
        return joint
    entry, causes, terms = joint.entries[number], list(joint.causes), list(joint.terms)
    like = like or Cause((), np.array(np.inf), law_of(Normal), kind="random", evaluation="A")
    parts = namespace(u).broadcast_to(u, (entry.size,)).reshape(*entry.shape, -1)
    for part in range(parts.shape[-1]):
        effect = Effect(parts[..., part], entry.shape, imaginary=bool(part))
        terms.append(Term(effect, number, len(causes)))
        causes.append(dataclasses.replace(like, shape=entry.shape))
    return dataclasses.replace(joint, causes=tuple(causes), terms=tuple(terms))


def joined(cause: Cause, is_own: Array, scatter: Cause) -> Cause:
    """A point's own cause, in the ensemble of the scatter that was found and with its dof."""
    # A mean of readings, or a member of a named ensemble, has degrees of freedom of its own.
    apart = cause.shared or cause.law.is_student or isinstance(cause.ensemble, str)
    if apart or not (is_traced(is_own) or is_own):
        return cause
    xp = namespace(is_own, scatter.dof, cause.dof)
    least = xp.where(is_own, xp.minimum(cause.dof, scatter.dof), cause.dof)
    return dataclasses.replace(cause, dof=least, ensemble=scatter.ensemble)


def _is_count(joint: Joint, term: Term) -> bool:
    cause = joint.causes[term.cause]
    plain = term.entry == Y and not (term.effect.carried or joint.entries[Y].is_complex)
    # One count that is added to several points, such as a background, says nothing of theirs.
    effect, shape = term.effect, joint.entries[Y].shape
    apart = effect.draw == shape or (not effect.draw and np.shape(effect.u) == shape)
    return plain and apart and cause.law is law_of(Poisson) and not cause.shared


def depends_on_value(joint: Joint) -> bool:
    return any(
        _is_count(joint, term) or (term.entry in (Y, X) and term.effect.share is not None)
        for term in joint.terms
    )


def counts_of(joint: Joint) -> tuple[Array, Array]:
    """The count within each element of y, and whether it has one."""
    entry, terms = joint.entries[Y], [term for term in joint.terms if _is_count(joint, term)]
    counts = sum((spread_over(entry, term.effect) ** 2 for term in terms), np.zeros(entry.size))
    if any(term.effect.draw == entry.shape for term in terms):
        return counts, np.ones(entry.size, bool)
    # In a list of inputs, a count of 0 has u = 0, so only its value shows which point it is.
    return counts, (counts > 0) | (bool(terms) & (to_flat(entry.value) == 0))


def taken_at(joint: Joint, y: Array, x: Array, fewest: Array = FEWEST_COUNTS) -> Joint:
    """With relative widths and those of counts as they are where y and x have these flat values."""
    if not depends_on_value(joint):
        return joint
    entry, observed = joint.entries[Y], joint.flat_values()[Y]
    (counts, counted), xp = counts_of(joint), namespace(y, x, observed)
    y = xp.where(xp.isfinite(y), y, observed)  # A point that is left out may be off the domain.
    expected = xp.maximum(abs(counts + (y - observed)), fewest)
    growth = root(expected / nonzero(counts)).reshape(*entry.shape, -1)[..., 0]
    # Where the curve crosses 0, a relative width must not vanish altogether.
    y = sign(y) * xp.maximum(
        abs(y), 1e-9 * xp.where(observed == 0, abs(observed).mean(), abs(observed))
    )
    values = [
        from_flat(flat, e.shape, e.is_complex)
        for flat, e in zip((y, x), joint.entries, strict=False)
    ]

    def effect_of(term: Term) -> Effect:
        if _is_count(joint, term):
            return term.effect.times(growth)
        return term.effect.taken_at(values[term.entry]) if term.entry in (Y, X) else term.effect

    moved = joint.with_effects(effect_of)
    if not any(_is_count(joint, term) for term in moved.terms):
        return moved
    mean = expected.reshape(entry.shape)
    empty = Cause((mean,), np.array(np.inf), law_of(Poisson), kind="random", evaluation="A")
    return with_own_source(moved, Y, root(expected) * (counted & (counts == 0)), empty)


def reweighting(joint: Joint, y: Array, change: Array, x: Array) -> Array:
    """By what share a change of the curve from y alters each point's variance, to first order."""
    xp, counts = namespace(y, change), counts_of(joint)[0]
    # A point with no counts has little influence until the curve expects one there.
    fewest, small = xp.where(counts > 0, FEWEST_COUNTS, 1.0), 1e-7
    before, after = (entry_u(taken_at(joint, at, x, fewest), Y) for at in (y, y + small * change))
    # A curve on the wrong side of 0 must be free to cross it, although a width vanishes there.
    same_side = sign(y) == sign(joint.flat_values()[Y])
    return 2 * abs(after / nonzero(before) - 1) / small * (before > 0) * same_side


def as_if_at(joint: Joint, y: Array, kept: Array) -> Joint | None:
    """With each width that is in exact proportion to the readings, or to their roots, moved to y.

    None if there is no such width. All numbers must be concrete.
    """
    entry, observed = joint.entries[Y], abs(joint.flat_values()[Y])
    seen = kept[observed[kept] > 0]
    # Among fewer readings, or equal ones, a proportion could be chance.
    if entry.is_complex or len(np.unique(observed[seen])) < 2 or len(seen) < 4:
        return None
    growth = np.where(observed > 0, nonzero(abs(y)) / nonzero(observed), 1.0).reshape(entry.shape)

    def moved(term: Term) -> Term:
        effect = term.effect
        if term.entry != Y or effect.share is not None or _is_count(joint, term):
            return term
        u = spread_over(entry, effect)[seen]
        for power in (1.0, 0.5):
            ratio = u / observed[seen] ** power
            if ratio.min() > (1 - 1e-9) * ratio.max():
                factor = growth[..., None] if effect.dense else growth
                return dataclasses.replace(term, effect=effect.times(factor**power))
        return term

    terms = tuple(map(moved, joint.terms))
    return None if terms == joint.terms else dataclasses.replace(joint, terms=terms)


class Pooled(NamedTuple):
    """The data with the sources that give the weights."""

    joint: Joint
    # The degrees of freedom of those weights, for judging χ².
    dof: Array
    # For each flat y, the most u that noisy weights add (Meier, Biometrics 9 (1953), 59).
    weight_noise: Array


def pooled(joint: Joint, kept: np.ndarray) -> Pooled:
    """`kept` says which flat elements of y count."""
    stated = [joint.causes[t.cause].dof.min() for t in joint.terms if not _is_sample(joint, t)]
    dofs, weight_noise = [np.array(np.inf), *stated], np.zeros(joint.entries[Y].size)
    if any(_is_sample(joint, term) for term in joint.terms):
        pointwise, joint = _are_pointwise(joint), _without_noisy_correlation(joint)
        for number in (Y, X):
            counted = kept if joint.entries[number].size == len(kept) else np.array(True)
            if any(_is_sample(joint, term) for term in joint.terms_by_entry[number]):
                joint, dof, extra = _pooled_entry(joint, number, pointwise, counted)
                dofs.append(dof)
                weight_noise = extra if number == Y else weight_noise
    return Pooled(joint, namespace(*dofs).stack(dofs).min(), weight_noise)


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
    # In a list of inputs, a point whose readings were all the same has u = 0, but still counts.
    has_constant = xp.stack([(term.effect.u == 0).all() for term in terms]).any()
    in_array = any(term.effect.draw == entry.shape for term in terms)
    dof = xp.where(u > 0, xp.where(each > 0, dofs, np.inf).min(axis=0), dofs.min(axis=0))
    counted = kept & ((u > 0) | has_constant | in_array) & xp.isfinite(dof)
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
    weight_noise = u * root(4 / nonzero(dof)) * (counted & few & keeps_own)
    return joint, xp.where(keeps_own | variances.are_unlike, least, dof.sum()), weight_noise


def _dof_over(joint: Joint, term: Term) -> Array:
    entry, cause = joint.entries[term.entry], joint.causes[term.cause]
    xp, dof = namespace(cause.dof), cause.dof
    if term.effect.dense or not dof.ndim:
        return xp.broadcast_to(dof.min(), (entry.size,))
    dof = dof.reshape(dof.shape + (1,) * (len(term.effect.draw) - len(cause.shape)))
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
