"""Some inputs as uncorrelated variables of unit variance, and the shapes of their sources."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from autounc._arrays import Array, constant, is_traced, namespace, nonzero, norm
from autounc._joint.correlation.copula import matrix_root
from autounc._joint.joint import Joint
from autounc._joint.propagation.components import input_components, mix
from autounc._joint.sources import Cause


class Whitening(NamedTuple):
    """The inputs move by `factor @ w`, where w = `rotation @ e` and e is independent noise.

    e has an element for each element of a cause. It is that element itself if it is in no block.
    """

    factor: Array
    rotation: Array
    # The product of the two, with its own derivatives: how each element of e moves the inputs.
    loadings: Array


def whitening(joint: Joint, entries: Sequence[int]) -> Whitening:
    """The variables that lie closest to the inputs themselves, so that they can bear their names.

    It is the symmetric square root of their correlation. That matrix is never formed, since the
    parameters of a fit far from its origin can have an r within 1e-18 of 1.
    """
    components = input_components(joint, entries)
    loadings = mix(joint, components.own, [matrix_root(b.matrix) for b in joint.blocks]).T
    size = constant(norm(loadings, axis=1))
    xp = namespace(loadings)
    left, _, right = xp.linalg.svd(constant(loadings) / nonzero(size)[:, None], full_matrices=False)
    rotation = left @ right
    loadings = components.scale[:, None] * loadings
    return Whitening(loadings @ rotation.T, rotation, loadings)


class SourceShapes(NamedTuple):
    """The independent elements that are not normal: their rows, and third and fourth cumulants."""

    rows: np.ndarray
    cumulants: Array  # (elements, 2)


def source_shapes(joint: Joint) -> SourceShapes:
    """A t counts as normal, as at first order, where its dof allow for its tails."""
    blocked = {
        cause
        for block in joint.blocks
        if is_traced(block) or np.triu(block.matrix, 1).any()
        for cause in block.causes
    }
    shaped = [
        number
        for number, cause in enumerate(joint.causes)
        if number not in blocked and not (cause.law.is_normal or cause.law.is_student)
    ]
    each = [_cumulants(joint.causes[number]) for number in shaped]
    cumulants = namespace(*each).concatenate(each) if each else np.zeros((0, 2))
    return SourceShapes(joint.rows_of(shaped), cumulants)


def _cumulants(cause: Cause) -> Array:
    third, fourth = cause.law.cumulants(*cause.flat_parameters())
    xp = namespace(third, fourth)
    return xp.stack([xp.broadcast_to(x, (cause.size,)) for x in (third, fourth)], axis=1)
