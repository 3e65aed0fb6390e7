"""The data's sources as a fit takes them.

The data are one `Joint`, whose entries are y, x, and then the priors. A width that depends on the
value is taken at the fitted curve. Taken at the reading, it would give low readings more weight
than high ones, and pull the curve down (Peelle's puzzle; Neyman's χ² for counts).
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from autounc._arrays import Array, is_traced, namespace, nonzero, root, sign
from autounc._inputs.distributions import Normal, Poisson
from autounc._joint.joint import Entry, Joint, Term, from_flat, to_flat
from autounc._joint.laws import law_of
from autounc._joint.propagation.pointwise import entry_u
from autounc._joint.sources import Cause, Effect

Y, X = 0, 1
# A curve that gives no counts at all would have infinite weight there.
FEWEST_COUNTS = 1e-9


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
    # In a list of inputs, a count of 0 has no effect to tell its place by.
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
    # A point with no counts hardly pulls until the curve expects one there.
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
