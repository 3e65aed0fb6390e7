"""The Gaussian copula whose draws have a stated Pearson correlation.

Each cause is an increasing function of a normal score. Expanded in Hermite polynomials, with
coefficients a and b, two such causes have r = Σ aₖbₖρᵏ when their scores have the correlation ρ
(Mehler's formula). That series is solved for ρ.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from autounc._arrays import EPSILON, Array, assign, invert, is_traced, namespace, nonzero
from autounc._doubts import warn
from autounc._errors import InputError, listing
from autounc._joint.correlation.blocks import is_possible, nearest_possible
from autounc._joint.correlation.operators import AnyBlock, AxesBlock, matrix_root
from autounc._joint.joint import Joint
from autounc._joint.sources import Cause
from autounc._limits import short_slices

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


def _is_joint_student(joint: Joint, block: AnyBlock) -> bool:
    """Whether the block lies within one multivariate t distribution."""
    causes = [joint.causes[cause] for cause in block.causes]
    return all(is_student_in_ensemble(c) and c.ensemble == causes[0].ensemble for c in causes)


def is_student_in_ensemble(cause: Cause) -> bool:
    return cause.law.is_student and cause.ensemble is not None


def needs_copula(joint: Joint, block: AnyBlock) -> bool:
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


class _PearsonSeries(NamedTuple):
    """For the rows of a block, what gives the r of any pair as a power series in ρ."""

    coefficients: Array  # (orders, 1 or elements, rows)
    # The r at ρ = −1 and 1: (1 or elements, rows, rows).
    lowest: Array
    highest: Array
    tolerance: float

    @classmethod
    def of(cls, joint: Joint, block: AnyBlock) -> "_PearsonSeries":
        """Where all elements along some axes have one shape, one row stands for them."""
        causes = [joint.causes[cause] for cause in block.causes]
        has_steps = any(cause.law.is_discrete for cause in causes)
        points = _POINTS_FOR_STEPS if has_steps else _POINTS
        _, weights, polynomials = _grid(points)
        profiles = [_profile(cause, points) for cause in causes]
        xp = namespace(*profiles)
        if block.elementwise:
            rows = xp.stack(xp.broadcast_arrays(*profiles), axis=1)
        elif isinstance(block, AxesBlock):
            rows = profiles[0][None]
        else:
            each = zip(profiles, causes, strict=True)
            rows = xp.concatenate([xp.broadcast_to(p, (c.size, points)) for p, c in each])[None]
        weighted = rows * weights
        ends = (weighted @ xp.swapaxes(x, 1, 2) for x in (rows[..., ::-1], rows))
        coefficients = xp.moveaxis(weighted @ polynomials.T, -1, 0)
        return cls(coefficients, next(ends), next(ends), 1e-3 if has_steps else 1e-6)

    def pearson(self, i: np.ndarray, j: np.ndarray) -> Callable[[Array], Array]:
        """The r of some pairs of rows as a function of their ρ: (1 or elements, pairs)."""
        series = self.coefficients[..., i] * self.coefficients[..., j]
        highest, lowest = self.highest[:, i, j], self.lowest[:, i, j]
        # Two more terms stand for the rest of the series, and make it exact at ρ = ±1.
        odd = (highest - lowest) / 2 - series[0::2].sum(axis=0)
        even = (highest + lowest) / 2 - series[1::2].sum(axis=0)
        terms = [even, odd, *series[::-1]]
        return lambda rho: functools.reduce(lambda total, x: (total + x) * rho, terms, 0.0)

    def mapped(self, matrix: Array, stated: Array, inverse: bool) -> Array:
        """The r for a matrix of ρ, or the inverse; exactly for the pairs that have a stated r."""
        xp = namespace(matrix, self.coefficients)
        if self.highest.shape[-1] == 1:  # One function serves every pair, so it is tabulated.
            grid = np.sin(np.linspace(-np.pi / 2, np.pi / 2, _POINTS_FOR_STEPS))
            table = grid, self.pearson(*np.zeros((2, 1), int))(grid)[0]
            return xp.interp(matrix, *(table[::-1] if inverse else table))
        is_stated = np.ones(stated.shape) if is_traced(stated) else abs(stated) > EPSILON
        rows, columns = np.nonzero(np.triu(is_stated, 1))
        mapped = xp.broadcast_to(matrix, self.highest.shape).copy()
        for n in short_slices(len(rows), _ORDERS) if xp is np else [slice(None)]:
            i, j = rows[n], columns[n]
            pearson, given = self.pearson(i, j), matrix[:, i, j]
            new = invert(pearson, given, -1.0, 1.0) if inverse else pearson(given)
            mapped = assign(assign(mapped, (slice(None), i, j), new), (slice(None), j, i), new)
        return mapped


def require_reachable(joint: Joint, block: AnyBlock) -> None:
    causes = [joint.causes[cause] for cause in block.causes]
    if not needs_copula(joint, block) or is_traced(block, [c.parameters for c in causes]):
        return
    if block.elementwise and len({c.size for c in causes if any(map(np.ndim, c.parameters))}) > 1:
        return  # Meant for sweep alone, which draws nothing.
    r, (_, low, high, tolerance) = np.triu(block.matrix, 1), _PearsonSeries.of(joint, block)
    if len(beyond := np.argwhere((r < low - tolerance) | (r > high + tolerance))):
        pair = tuple(beyond[0])
        first, second = joint.block_owners(block)[beyond[0, 1:]]
        raise InputError(
            f"r({joint.cause_name(first)}, {joint.cause_name(second)})={r[pair[1:]]:.6g} is out of "
            f"reach for a {joint.causes[first].law.name} and a {joint.causes[second].law.name} "
            f"distribution of these shapes, which allow {low[pair]:.5g} to {high[pair]:.5g}. "
            "Change r, or the distributions."
        )


def score_root(joint: Joint, block: AnyBlock) -> Array:
    """The root of the correlation of the normal scores: (1 or elements, rows, rows)."""
    series, stated = _PearsonSeries.of(joint, block), block.matrix
    matrix = series.mapped(stated[None], stated, inverse=True)
    matrix = namespace(matrix).where(abs(stated) == 1, stated, matrix)
    if is_traced(matrix):
        return matrix_root(matrix)
    repaired = matrix if is_possible(matrix) else nearest_possible(matrix)
    miss = abs(series.mapped(repaired, stated, inverse=False) - stated).max()
    names = listing(dict.fromkeys(map(joint.cause_name, block.causes)))
    if miss > MOST_MISS:
        raise InputError(
            f"Monte Carlo cannot draw {names} with both their distributions and their "
            f"correlations; some r would be off by {miss:.2g}. Describe what they have in common "
            "by shared sources, or make them normal."
        )
    if miss > series.tolerance:
        warn(
            f"The draws of {names} miss a stated correlation by {miss:.1g}, because their "
            "distributions allow no closer match. Normal or shared sources are drawn exactly."
        )
    return matrix_root(repaired)
