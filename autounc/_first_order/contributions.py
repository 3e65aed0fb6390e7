"""The sources of a result as a reader counts them: the rows of a budget."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from autounc._arrays import Array
from autounc._joint.joint import Entry, Joint, Term
from autounc._joint.propagation.components import effect_components, weigh
from autounc._joint.propagation.pointwise import entry_components
from autounc._joint.sources import Cause


class Contribution(NamedTuple):
    """Rows that belong together: one source, over the elements that it moves independently."""

    # None for a shared source that moves several inputs.
    entry: int | None
    # The flat element of the input that each row moves; None where a row moves several.
    elements: np.ndarray | None
    label: str | None
    # None for what was carried over from an earlier result, if it mixes unlike causes.
    cause: Cause | None
    # NaN where a row has no single u, because it moves several elements by different amounts.
    u: np.ndarray
    dof: np.ndarray
    # c·u, with its sign: (rows, outputs).
    amounts: np.ndarray
    terms: tuple[Term, ...]


def contributions(
    joint: Joint, rows: Sequence[Array], *, origins: bool = False
) -> Iterator[Contribution]:
    """Each input's own sources in order, and then the sources that several inputs share.

    What an input carries over from an earlier stage is one row of it, unless `origins` asks for the
    sources that were first stated.
    """
    several = [n for n in range(len(joint.causes)) if _stands_apart(joint, n, origins)]
    for number, terms in enumerate(joint.terms_by_entry):
        terms = [term for term in terms if term.cause not in several]
        carried = [t for t in terms if t.effect.carried and not joint.causes[t.cause].shared]
        if carried:
            yield _carried(joint, number, carried, rows[number])
        own = [term for term in terms if term not in carried]
        for cause in dict.fromkeys(term.cause for term in own):
            yield _source(joint, [term for term in own if term.cause == cause], rows)
    for cause in several:
        yield _apart(joint, cause, rows)


def _stands_apart(joint: Joint, number: int, origins: bool) -> bool:
    """Whether a cause gets one row for all that it does, as its effects may cancel."""
    cause, terms = joint.causes[number], joint.terms_by_cause[number]
    ways_in = {(term.entry, term.effect.carried) for term in terms}
    if cause.shared:
        return len({entry for entry, _ in ways_in}) > 1
    if all(carried for _, carried in ways_in):
        return origins and cause.name is not None
    return len(ways_in) > 1


def _amounts(joint: Joint, terms: Sequence[Term], rows: Sequence[Array]) -> Array:
    return sum(effect_components(joint.entries[t.entry], t.effect, rows[t.entry]) for t in terms)


def _apart(joint: Joint, number: int, rows: Sequence[Array]) -> Contribution:
    cause, terms = joint.causes[number], joint.terms_by_cause[number]
    if cause.shared:
        return _source(joint, terms, rows)
    named = dataclasses.replace(cause, shared=joint.cause_name(number))
    amounts = _amounts(joint, terms, rows)
    moving = tuple(term for term in terms if term.effect.u.any()) or tuple(terms)
    u, dof = np.full(1, np.nan), cause.flat(cause.dof)
    return Contribution(None, None, named.shared, named, u, dof, amounts, moving)


def loading(entry: Entry, term: Term) -> np.ndarray:
    """The u of a term on each flat element of its input."""
    u = term.effect.u[..., 0] if term.effect.dense else term.effect.u
    flat = np.zeros((entry.size // (1 + entry.is_complex), 1 + entry.is_complex))
    flat[:, int(term.effect.imaginary)] = np.broadcast_to(u, entry.shape).reshape(-1)
    return flat.reshape(-1)


def _source(joint: Joint, terms: Sequence[Term], rows: Sequence[Array]) -> Contribution:
    cause = joint.causes[terms[0].cause]
    amounts = _amounts(joint, terms, rows)
    entries = {term.entry for term in terms}
    labels = {term.effect.label for term in terms} - {None}
    label = labels.pop() if len(labels) == 1 else cause.shared
    dof = cause.flat(cause.dof)
    first = joint.entries[terms[0].entry]
    if len(entries) > 1:
        u = np.concatenate([loading(joint.entries[term.entry], term) for term in terms])
        one_unit = len({joint.entries[number].unit for number in entries}) == 1
        common = _common(u) if one_unit else np.nan
        return Contribution(
            None, None, label, cause, np.full(1, common), dof, amounts, tuple(terms)
        )

    u = np.sum([loading(first, term) for term in terms], axis=0)
    step = 1 + first.is_complex
    elements: np.ndarray | None = np.arange(int(terms[0].effect.imaginary), first.size, step)
    if cause.size * step != first.size or len({term.effect.imaginary for term in terms}) > 1:
        moved = np.flatnonzero(u)
        elements = moved if len(moved) == cause.size == 1 else None
    u = np.full(cause.size, _common(u)) if elements is None else u[elements]
    signs = np.where(u < 0, -1.0, 1.0)[:, None]
    found = (cause, abs(u), dof, amounts * signs, tuple(terms))
    return Contribution(terms[0].entry, elements, label, *found)


def _common(u: np.ndarray) -> float:
    moved = u[u != 0]
    if not len(moved):
        return 0.0
    return moved[0] if np.allclose(moved, moved[0], rtol=1e-12, atol=0) else np.nan


def _carried(joint: Joint, number: int, terms: Sequence[Term], rows: Array) -> Contribution:
    entry = joint.entries[number]
    components = entry_components(joint, number, terms)
    u, dof = components.u.reshape(-1), components.dof.reshape(-1)
    amounts = weigh(rows, u[:, None])
    causes = [joint.causes[term.cause] for term in terms]
    # A sum of normal causes is normal, and a combination within one multivariate t is a t.
    forms = {(c.law.name, c.evaluation, c.kind, c.law.is_student and c.ensemble) for c in causes}
    name, *_, ensemble = next(iter(forms))
    alike = len(forms) == 1 and (name == "normal" or (name == "t" and ensemble is not None))
    cause = causes[0] if alike else None
    return Contribution(number, np.arange(entry.size), None, cause, u, dof, amounts, tuple(terms))
