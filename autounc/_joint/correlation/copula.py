"""The Gaussian copula whose draws have a stated Pearson correlation.

Each cause is an increasing function of a normal score. Expanded in Hermite polynomials, with
coefficients a and b, two such causes have r = Σ aₖbₖρᵏ when their scores have the correlation ρ
(Mehler's formula). That series is solved for ρ.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import EPSILON, Array, assign, invert, is_traced, namespace, nonzero
from autounc._doubts import warn
from autounc._errors import InputError, listing
from autounc._joint.correlation.blocks import is_possible, nearest_possible
from autounc._joint.joint import CorrelationBlock, Joint
from autounc._joint.sources import Cause
from autounc._public_calls import lenient

# Draws may miss a stated r by this much, with a warning: it moves u by about 1 %.
MOST_MISS = 0.02

_ORDERS = 64
_POINTS = 4001
_POINTS_FOR_STEPS = 40001


@functools.cache
def _grid(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Normal scores, their weights, and the orthonormal Hermite polynomials from order 1."""
    scores = np.linspace(-8.0, 8.0, points)
    weights = np.exp(-(scores**2) / 2)
    polynomials = [np.ones(points), scores]
    for n in range(1, _ORDERS):
        polynomials.append((scores * polynomials[n] - n**0.5 * polynomials[n - 1]) / (n + 1) ** 0.5)
    return scores, weights / weights.sum(), np.array(polynomials[1:])


def _is_joint_student(joint: Joint, block: CorrelationBlock) -> bool:
    """Whether the block lies within one multivariate t distribution."""
    causes = [joint.causes[cause] for cause in block.causes]
    return all(is_student_in_ensemble(c) and c.ensemble == causes[0].ensemble for c in causes)


def is_student_in_ensemble(cause: Cause) -> bool:
    return cause.law.is_student and cause.ensemble is not None


def needs_copula(joint: Joint, block: CorrelationBlock) -> bool:
    """Normal and multivariate t causes are correlated by a matrix product alone."""
    all_normal = all(joint.causes[cause].law.is_normal for cause in block.causes)
    return not all_normal and not _is_joint_student(joint, block)


def _profile(cause: Cause, points: int) -> Array:
    """The cause at each score, with mean 0 and variance 1: (1 or elements, points)."""
    scores, weights, _ = _grid(points)
    parameters = cause.mapped_parameters(lambda p: cause.flat(p)[:, None] if np.ndim(p) else p)
    values = cause.law.from_normal(scores, *parameters)
    xp = namespace(values)
    if cause.law.is_student:
        # Without a variance there is no Pearson r, and ρ is taken as it is stated.
        values = xp.where(parameters[0] > 2, values, scores)
    values = xp.atleast_2d(values)
    values = values - (values @ weights)[:, None]
    return values / nonzero(xp.sqrt(values**2 @ weights))[:, None]


class _Pairs(NamedTuple):
    """The correlated pairs of a block, and each one's r as a power series in ρ."""

    rows: np.ndarray
    columns: np.ndarray
    series: Array  # (orders, 1 or elements, pairs)
    tolerance: float

    def pearson(self, rho: Array) -> Array:
        total: Array = 0.0
        for coefficient in self.series[::-1]:
            total = (total + coefficient) * rho
        return total


def _pairs(joint: Joint, block: CorrelationBlock) -> _Pairs:
    causes = [joint.causes[cause] for cause in block.causes]
    has_steps = any(cause.law.is_discrete for cause in causes)
    points = _POINTS_FOR_STEPS if has_steps else _POINTS
    _, weights, polynomials = _grid(points)
    profiles = [_profile(cause, points) for cause in causes]
    xp = namespace(*profiles)
    if block.elementwise:
        rows = xp.stack(xp.broadcast_arrays(*profiles), axis=1)
    else:
        full = [xp.broadcast_to(p, (c.size, points)) for p, c in zip(profiles, causes, strict=True)]
        rows = xp.concatenate(full)[None]
    size = len(block.matrix)
    i, j = np.nonzero(np.triu(np.ones((size, size)) if is_traced(block) else block.matrix, 1))
    coefficients = xp.moveaxis((rows * weights) @ polynomials.T, -1, 0)
    series = coefficients[..., i] * coefficients[..., j]
    highest = ((rows * weights) @ xp.swapaxes(rows, 1, 2))[:, i, j]
    lowest = ((rows * weights) @ xp.swapaxes(rows[..., ::-1], 1, 2))[:, i, j]
    # Two more terms stand for the rest of the series, and make it exact at ρ = ±1.
    odd = (highest - lowest) / 2 - series[0::2].sum(axis=0)
    even = (highest + lowest) / 2 - series[1::2].sum(axis=0)
    return _Pairs(
        i, j, xp.concatenate([series, odd[None], even[None]]), 1e-3 if has_steps else 1e-6
    )


def require_reachable(joint: Joint, block: CorrelationBlock) -> None:
    causes = [joint.causes[cause] for cause in block.causes]
    if not needs_copula(joint, block) or is_traced(block, [c.parameters for c in causes]):
        return
    if block.elementwise and len({c.size for c in causes if any(map(np.ndim, c.parameters))}) > 1:
        return  # Meant for sweep alone, which draws nothing.
    pairs = _pairs(joint, block)
    r, low, high = block.matrix[pairs.rows, pairs.columns], pairs.pearson(-1.0), pairs.pearson(1.0)
    beyond = np.argwhere((r < low - pairs.tolerance) | (r > high + pairs.tolerance))
    if len(beyond):
        element, pair = beyond[0]
        owners = joint.block_owners(block)
        first, second = owners[pairs.rows[pair]], owners[pairs.columns[pair]]
        raise InputError(
            f"r({joint.cause_name(first)}, {joint.cause_name(second)})={r[pair]:.6g} is out of "
            f"reach for a {joint.causes[first].law.name} and a {joint.causes[second].law.name} "
            f"distribution of these shapes, which allow {low[element, pair]:.5g} to "
            f"{high[element, pair]:.5g}. Change r, or the distributions."
        )


def score_correlation(joint: Joint, block: CorrelationBlock) -> Array:
    """The correlation of the normal scores: (1 or elements, rows, rows)."""
    pairs = _pairs(joint, block)
    r = block.matrix[pairs.rows, pairs.columns]
    xp = namespace(r, pairs.series)
    rho = invert(pairs.pearson, r, -1.0, 1.0)
    rho = xp.where(abs(r) == 1, r, rho)
    matrix = np.tile(np.eye(len(block.matrix)), (len(rho), 1, 1))
    matrix = assign(matrix, (slice(None), pairs.rows, pairs.columns), rho)
    matrix = assign(matrix, (slice(None), pairs.columns, pairs.rows), rho)
    if is_traced(matrix) or is_possible(matrix):
        return matrix
    repaired = nearest_possible(matrix)
    miss = abs(pairs.pearson(repaired[:, pairs.rows, pairs.columns]) - r).max()
    miss = max(miss, abs(repaired[matrix == 0]).max(initial=0.0))
    names = listing(dict.fromkeys(map(joint.cause_name, block.causes)))
    if miss > MOST_MISS:
        raise InputError(
            f"Monte Carlo cannot draw {names} with both their distributions and their "
            f"correlations; some r would be off by {miss:.2g}. Describe what they have in common "
            "by shared sources, or make them normal."
        )
    if miss > pairs.tolerance:
        warn(
            f"The draws of {names} miss a stated correlation by {miss:.1g}, because their "
            "distributions allow no closer match. Shared sources would be drawn exactly."
        )
    return repaired


def matrix_root(matrix: Array) -> Array:
    """The symmetric square root, which exists for singular matrices too, unlike Cholesky's."""
    return _traced_root(matrix) if isinstance(matrix, jax.Array) else _root_and_basis(matrix)[0]


def _root_and_basis(matrix: Array) -> tuple[Array, Array, Array]:
    xp = namespace(matrix)
    values, vectors = xp.linalg.eigh(matrix)
    noise = 8 * EPSILON * matrix.shape[-1] * values[..., -1:]
    roots = xp.sqrt(xp.where(values > noise, values, 0.0))
    return (vectors * roots[..., None, :]) @ xp.swapaxes(vectors, -1, -2), roots, vectors


@jax.custom_jvp
def _traced_root(matrix: Array) -> Array:
    return _root_and_basis(matrix)[0]


@_traced_root.defjvp
@lenient
def _traced_root_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # The derivative of eigh is not finite where eigenvalues coincide, as they do at r = 0.
    result, roots, vectors = _root_and_basis(primals[0])
    back = jnp.swapaxes(vectors, -1, -2)
    sums = roots[..., :, None] + roots[..., None, :]
    return result, vectors @ (back @ tangents[0] @ vectors * (sums > 0) / nonzero(sums)) @ back
