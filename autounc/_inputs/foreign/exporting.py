"""Inputs as numbers of `uncertainties`, which are correlated with all that went out or came in."""

import dataclasses
import threading
from collections.abc import Hashable
from typing import Any

import numpy as np

from autounc._inputs.copula import matrix_root
from autounc._inputs.foreign.homes import Home, settle, settled_as
from autounc._inputs.foreign.libraries import UncertaintiesVariable
from autounc._inputs.joint import CorrelationBlock, Joint, offsets

# The numbers that stand for the elements of each cause that has gone out.
_stand_ins: dict[Hashable, np.ndarray] = {}
_lock = threading.Lock()


def as_uncertainties(joint: Joint, package: Any) -> list[np.ndarray]:
    """For each entry, an array of objects with a last axis for its real and imaginary part."""
    with _lock:
        draws = _draws(joint, package)
    arrays = []
    for entry, terms in zip(joint.entries, joint.terms_by_entry, strict=True):
        value = entry.value
        parts = [value.real, value.imag] if entry.is_complex else [value]
        numbers = [
            part + package.core.to_affine_scalar(0.0) * np.ones((), object) for part in parts
        ]
        for term in terms:
            effect, z = term.effect, draws[term.cause]
            moved = effect.u @ z if effect.dense else effect.u * z.reshape(effect.draw)
            numbers[effect.imaginary] = numbers[effect.imaginary] + moved
        arrays.append(np.stack([np.asarray(part, object) for part in numbers], axis=-1))
    return arrays


def _draws(joint: Joint, package: Any) -> list[np.ndarray]:
    """A number with mean 0 and u = 1 for each element of each cause."""
    # A block that was cut goes out whole, so that its other members can follow.
    for owner in (*(tie.whole() for tie in joint.ties), joint):
        for block in owner.blocks:
            _add_block(owner, block, package)
    draws = []
    for number, cause in enumerate(joint.causes):
        if cause.key not in _stand_ins:
            _stand_ins[cause.key] = _independent(joint, number, package)
        z = _stand_ins[cause.key]
        draws.append(z if cause.basis is None else cause.basis.T @ z)
    return draws


def _independent(joint: Joint, number: int, package: Any) -> np.ndarray:
    own = [x.variable for x in settled_as(joint, number) if isinstance(x, UncertaintiesVariable)]
    if own:
        return np.array([(x - x.nominal_value) / x.std_dev for x in own])
    cause = joint.causes[number]
    if cause.basis is not None:
        whole = dataclasses.replace(cause, basis=None, shape=(len(cause.basis),))
        joint, number, cause = Joint((), (whole,), ()), 0, whole
    tag = cause.shared or cause.name
    homes = [Home(joint, [(number, element, 1.0)]) for element in range(cause.size)]
    return np.array([_variable(package, tag, home) for home in homes])


def _variable(package: Any, tag: str | None, home: Home) -> Any:
    variable = package.ufloat(0.0, 1.0, tag)
    settle(UncertaintiesVariable(variable), home)
    return variable


def _add_block(joint: Joint, block: CorrelationBlock, package: Any) -> None:
    """Each cause that is new is its regression on those that have gone out, plus new variables."""
    causes = [joint.causes[number] for number in block.causes]
    if all(cause.key in _stand_ins for cause in causes):
        return
    sizes = [cause.size for cause in causes]
    r = np.kron(block.matrix, np.eye(sizes[0])) if block.elementwise else block.matrix
    rows = [
        (n, element) for n, size in zip(block.causes, sizes, strict=True) for element in range(size)
    ]
    for number, cause in zip(block.causes, causes, strict=True):
        if cause.key not in _stand_ins and settled_as(joint, number):
            _stand_ins[cause.key] = _independent(joint, number, package)
    old = np.repeat([cause.key in _stand_ins for cause in causes], sizes)
    slopes = r[np.ix_(~old, old)] @ np.linalg.pinv(r[np.ix_(old, old)], 1e-12, hermitian=True)
    root = matrix_root(r[np.ix_(~old, ~old)] - slopes @ r[np.ix_(old, ~old)])
    # The new variables in terms of the causes, for when they come back.
    back = np.zeros((len(root), len(rows)))
    back[:, ~old] = np.linalg.pinv(root, 1e-7, hermitian=True)
    back[:, old] = -back[:, ~old] @ slopes
    homes = [Home(joint, [(*row, w) for row, w in zip(rows, x, strict=True) if w]) for x in back]
    z = np.empty(len(rows), object)
    z[old] = [x for cause in causes for x in _stand_ins.get(cause.key, ())]
    z[~old] = root @ np.array([_variable(package, None, home) for home in homes], object)
    z[~old] += slopes @ z[old] if old.any() else 0.0
    for cause, piece in zip(causes, np.split(z, offsets(sizes)[1:-1]), strict=True):
        _stand_ins.setdefault(cause.key, piece)
