"""Where each foreign variable lives among our causes. That is settled when it is first seen."""

import math
import threading
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from autounc._arrays import Shape
from autounc._inputs.blocks import require_factorisable
from autounc._inputs.distributions import Normal
from autounc._inputs.foreign.libraries import Primary
from autounc._inputs.identity import random_number
from autounc._inputs.joint import CorrelationBlock, Joint
from autounc._inputs.laws import law_of
from autounc._inputs.sources import Cause

# More new independent variables than this in one input become the elements of one cause.
_MOST_APART = 16


class Home(NamedTuple):
    """A variable as a weighted sum of elements of causes: (cause, element, weight)."""

    joint: Joint
    elements: Sequence[tuple[int, int, float]]


# The variables are held too, since no library lets them be referred to weakly, and the
# address of one that had gone might be given to another.
_homes: dict[Hashable, tuple[Primary, Home]] = {}
_by_cause: dict[Hashable, list[Primary]] = {}
_lock = threading.RLock()


def settle(primary: Primary, home: Home) -> None:
    with _lock:
        _homes[primary.key] = primary, home


def settled_as(joint: Joint, number: int) -> list[Primary]:
    """The variables that a cause was made for, by element; if it came from another library."""
    return _by_cause.get(joint.causes[number].key, [])


def homes_of(
    primaries: Mapping[Hashable, Primary], name: str, shape: Shape
) -> dict[Hashable, Home]:
    """Those that are new are named after the input, of this name and shape, that brings them."""
    with _lock:
        alone = []
        for key, primary in primaries.items():
            if key not in _homes and any(primary.partners()):
                _settle_family(primary, name)
            elif key not in _homes:
                alone.append(primary)
        is_array = len(alone) == math.prod(shape) > 1 and not any(x.label for x in alone)
        if is_array or len(alone) > _MOST_APART:
            _settle_together(
                alone, name, shape if len(alone) == math.prod(shape) else (len(alone),)
            )
        else:
            for number, primary in enumerate(alone, 1):
                own = primary.label or (name if len(primaries) == 1 else f"{name}.{number}")
                _settle_together([primary], own, ())
        return {key: _homes[key][1] for key in primaries}


def _cause(primaries: Sequence[Primary], name: str, shape: Shape, ensemble: float = 0.0) -> Cause:
    dof = np.array([primary.dof for primary in primaries]).reshape(shape)
    identity = np.array([random_number(), ensemble, 0.0])
    joined = 0 if ensemble else None
    return Cause((), dof, law_of(Normal), shape, ensemble=joined, identity=identity, name=name)


def _settle_together(primaries: Sequence[Primary], name: str, shape: Shape) -> None:
    joint = Joint((), (_cause(primaries, name, shape),), ())
    _by_cause[joint.causes[0].key] = list(primaries)
    for element, primary in enumerate(primaries):
        settle(primary, Home(joint, [(0, element, 1.0)]))


def _settle_family(first: Primary, name: str) -> None:
    """All that are linked to a variable get their causes with it, in case they come later."""
    family, places, pairs = [first], {first.key: 0}, []
    for place, primary in enumerate(family):
        require_factorisable(len(family))
        for other, r in primary.partners():
            if places.setdefault(other.key, len(family)) == len(family):
                family.append(other)
            pairs.append((place, places[other.key], r))
    matrix = np.eye(len(family))
    for row, column, r in pairs:
        matrix[row, column] = r
    one_sample = len({primary.dof for primary in family}) == 1 and math.isfinite(first.dof)
    ensemble = random_number() if one_sample else 0.0
    causes = tuple(
        _cause([primary], primary.label or f"{name}.{number}", (), ensemble)
        for number, primary in enumerate(family, 1)
    )
    joint = Joint((), causes, (), (CorrelationBlock(matrix, tuple(range(len(causes)))),))
    for number, primary in enumerate(family):
        settle(primary, Home(joint, [(number, 0, 1.0)]))
