"""Giving the causes of new inputs their identities, and noticing a description that was reused."""

import collections
import dataclasses
import weakref
from collections.abc import Mapping

import numpy as np

from autounc._arrays import Array, is_traced
from autounc._errors import listing
from autounc._joint.identity import DESCRIPTION, ENSEMBLE, new_numbers, random_number
from autounc._joint.joint import Joint
from autounc._joint.sources import Cause

_marks: weakref.WeakKeyDictionary[object, float] = weakref.WeakKeyDictionary()


def mark_of(description: object) -> float:
    """A number for one object, for as long as that lives."""
    return _marks.get(description) or _marks.setdefault(description, random_number())


def identified(joint: Joint, marks: Mapping[int, float] | None = None) -> Joint:
    """The joint, with an identity for each cause that lacks one.

    A cause joins the ensemble of those that have its ensemble's number here. `marks` says which
    object described each entry; it is negative where the user made `Inputs` of that on purpose.
    """
    lacking = [n for n, cause in enumerate(joint.causes) if _lacks_identity(cause)]
    if not lacking:
        return joint
    causes = list(joint.causes)
    ensembles = {
        cause.ensemble: _identity(cause)[ENSEMBLE]
        for cause in causes
        if isinstance(cause.ensemble, int) and not _lacks_identity(cause)
    }
    for number, new in zip(lacking, new_numbers(len(lacking)).tolist(), strict=True):
        cause = causes[number]
        mark = marks.get(joint.terms_by_cause[number][0].entry, 0.0) if marks else 0.0
        if cause.identity is not None:
            new, _, mark = cause.identity
        ensemble = ensembles.setdefault(cause.ensemble, new) if type(cause.ensemble) is int else 0.0
        # An ensemble that came into `jit` as data has no number that could be copied.
        identity = np.array([new, ensemble if isinstance(ensemble, float) else 0.0, mark])
        causes[number] = cause.changed(identity=identity)
    return dataclasses.replace(joint, causes=tuple(causes))


def _identity(cause: Cause) -> Array:
    """That of a cause which is known to have one."""
    return cause.identity


def _lacks_identity(cause: Cause) -> bool:
    if cause.identity is None:
        return True
    newly_joined = isinstance(cause.ensemble, int) and isinstance(cause.identity, np.ndarray)
    return newly_joined and not cause.identity[ENSEMBLE]


def reused_descriptions(joint: Joint) -> list[str]:
    """A warning if one object went into two of the results or dicts that meet here."""
    if not any(term.effect.carried for term in joint.terms):
        return []
    marks = collections.defaultdict(list)
    for cause, terms in zip(joint.causes, joint.terms_by_cause, strict=True):
        if cause.shared or is_traced(cause.identity) or not _identity(cause)[DESCRIPTION]:
            continue
        if any(is_traced(term.effect.u) or term.effect.u.any() for term in terms):
            mark = float(_identity(cause)[DESCRIPTION])
            marks[cause.name, abs(mark)].append(mark)
    twice = [name for (name, _), uses in marks.items() if len(uses) > 1 and max(uses) > 0]
    if not twice:
        return []
    return [
        f"One description of {listing(dict.fromkeys(map(str, twice)), 6)} was used more than once "
        "on the way here, and each use counts as an independent quantity. If it is one quantity, "
        "make one au.Inputs of it and take it from there each time. If each is a new one, "
        "describe it anew."
    ]
