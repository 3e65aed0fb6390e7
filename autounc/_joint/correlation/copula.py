"""The Gaussian copula whose draws have a stated Pearson correlation.

Each cause is an increasing function of a normal score. Expanded in Hermite polynomials, with
coefficients a and b, two such causes have r = Σ aₖbₖρᵏ when their scores have the correlation ρ
(Mehler's formula). That series is solved for ρ.
"""

import functools
from typing import NamedTuple

import numpy as np

from autounc._arrays import EPSILON, Array, assign, invert, is_traced, namespace, nonzero
from autounc._doubts import warn
from autounc._errors import InputError, listing
from autounc._joint.correlation.blocks import is_possible, nearest_possible
from autounc._joint.correlation.operators import AxesBlock, Block, matrix_root
from autounc._joint.joint import Joint
from autounc._joint.sources import Cause
from autounc._limits import require_dense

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


def _is_joint_student(joint: Joint, block: Block) -> bool:
    """Whether the block lies within one multivariate t distribution."""
    causes = [joint.causes[cause] for cause in block.causes]
    return all(is_student_in_ensemble(c) and c.ensemble == causes[0].ensemble for c in causes)


def is_student_in_ensemble(cause: Cause) -> bool:
    return cause.law.is_student and cause.ensemble is not None


def needs_copula(joint: Joint, block: Block) -> bool:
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


def _pairs(joint: Joint, block: Block) -> _Pairs:
    causes = [joint.causes[cause] for cause in block.causes]
    has_steps = any(cause.law.is_discrete for cause in causes)
    points = _POINTS_FOR_STEPS if has_steps else _POINTS
    _, weights, polynomials = _grid(points)
    profiles = [_profile(cause, points) for cause in causes]
    xp = namespace(*profiles)
    if block.elementwise:
        rows = xp.stack(xp.broadcast_arrays(*profiles), axis=1)
    elif isinstance(block, AxesBlock) and len(profiles[0]) == 1:
        rows = xp.stack(profiles * 2, axis=1)  # One pair stands for all.
    else:
        full = [xp.broadcast_to(p, (c.size, points)) for p, c in zip(profiles, causes, strict=True)]
        rows = xp.concatenate(full)[None]
    size = rows.shape[1]
    is_full = is_traced(block) or size < len(joint.block_owners(block))
    i, j = np.nonzero(np.triu(np.ones((size, size)) if is_full else abs(block.matrix) > EPSILON, 1))
    cure = "Give the elements one shape of distribution, or make them normal."
    require_dense(_ORDERS, len(i), "The series that correlates these distributions", cure)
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


def require_reachable(joint: Joint, block: Block) -> None:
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


def score_root(joint: Joint, block: Block) -> Array:
    """The root of the correlation of the normal scores: (1 or elements, rows, rows)."""
    pairs, stated = _pairs(joint, block), block.matrix
    xp = namespace(stated, pairs.series)
    if isinstance(block, AxesBlock) and pairs.series.shape[-1] == 1:
        # One function serves every pair, so it is tabulated.
        grid = np.sin(np.linspace(-np.pi / 2, np.pi / 2, _POINTS_FOR_STEPS))
        reached = pairs.pearson(grid).reshape(-1)
        matrix = xp.where(stated == 1, 1.0, xp.interp(stated, reached, grid))[None]

        def missed(rho: np.ndarray) -> float:
            return abs(np.interp(rho, grid, reached) - stated).max()
    else:
        r = stated[pairs.rows, pairs.columns]
        rho = xp.where(abs(r) == 1, r, invert(pairs.pearson, r, -1.0, 1.0))
        matrix = np.tile(np.eye(len(stated)), (len(rho), 1, 1))
        matrix = assign(matrix, (slice(None), pairs.rows, pairs.columns), rho)
        matrix = assign(matrix, (slice(None), pairs.columns, pairs.rows), rho)

        def missed(rho: np.ndarray) -> float:
            miss = abs(pairs.pearson(rho[:, pairs.rows, pairs.columns]) - r).max(initial=0.0)
            return max(miss, abs(rho[matrix == 0]).max(initial=0.0))

    if is_traced(matrix):
        return matrix_root(matrix)
    repaired = matrix if is_possible(matrix) else nearest_possible(matrix)
    miss = missed(repaired)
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
    return matrix_root(repaired)
