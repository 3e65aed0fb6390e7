"""Tests on the residuals of a fit or a mean: for outliers, a pattern, and uneven scatter.

The residuals are standardised, so that they should be independent and alike. `basis` has
orthonormal columns for what the fit has taken out of them, which for a mean is a constant. Their
variance is never taken to be below `least`, which stands for a stated u or for rounding. Each test
gives its p-value as a `chance`, which is 1 if the effect is too small to matter.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from autounc._arrays import nonzero, norm, special

# The significance level of each test.
FALSE_ALARMS = 0.002
# Slow changes must have this many times the power of the rest. A lag-one correlation of 0.15 has
# about that, and makes u 14 % too small.
SLOW_EXCESS = 1.5
# An outlier must add this share to the sum of squares, or the same to the square of an estimate's
# error in units of its u. The first makes u 12 % larger, and the second is a move of half a u.
GROSS = 0.25
# Outliers hide each other, so up to this many are set aside in turn.
_MOST_OUTLIERS = 3
# Two values are adjacent on a display if one of up to this many steps shows them this few apart.
_DISPLAY_STEPS, _ADJACENT = 1000, 5
# The trends of the scatter that are tried: the ratio of its two ends.
_RATIOS = np.array([2.0, 4.0, 12.0, 50.0, 400.0])


def basis_of_mean(count: int) -> np.ndarray:
    return np.full((count, 1), count**-0.5)


class Outliers(NamedTuple):
    chance: float = 1.0
    places: tuple[int, ...] = ()
    # How far the last of them lies from the fit of the rest, in standard deviations.
    distance: float = 0.0


def outliers(residuals: np.ndarray, basis: np.ndarray, least: float) -> Outliers:
    """By the residual of a point that is left out of the fit, which follows Student's t."""
    count, dof = len(basis), len(basis) - basis.shape[1]
    found, places = Outliers(), tuple[int, ...]()
    for removed in range(1, min(_MOST_OUTLIERS, dof // 3) + 1):
        # A point that decides a parameter alone has no residual but rounding.
        free = np.maximum(1 - np.einsum("ij,ij->i", basis, basis), 1e-9)
        worst = int((residuals**2 / free).argmax())
        own = ((np.arange(count) == worst) - basis @ basis[worst]) / free[worst] ** 0.5
        size, rest = own @ residuals, dof - removed
        residuals, basis = residuals - size * own, np.column_stack([basis, own])
        places = (*places, worst)
        t = abs(size) / max(residuals @ residuals / rest, least, 1e-300) ** 0.5
        chance = 2 * math.comb(count, removed) * special().stdtr(rest, -t)
        matters = t > (GROSS * min(rest, free[worst] / max(1 - free[worst], 1e-300))) ** 0.5
        # The first outlier has half of the false alarms, the second a quarter, and so on.
        if matters and (chance := chance * 2**removed) < FALSE_ALARMS:
            found = Outliers(min(chance, found.chance), places, t)
    return found


def outliers_among(readings: np.ndarray) -> Outliers:
    """Readings may agree only because a display hides their scatter, so its step is the least."""
    values = np.unique(readings)

    def on_scale(x: np.ndarray, step: float) -> Outliers:
        size = np.ptp(x)
        return outliers((x - x.mean()) / size, basis_of_mean(len(x)), (step / size) ** 2 / 2)

    if len(values) < 3:
        return on_scale(readings, _display_step(*values)) if len(values) == 2 else Outliers()
    found = on_scale(readings, np.diff(values).min())
    # Readings that are skewed by nature, as lognormal ones are, have none on a logarithmic scale.
    if values[0] > 0 and len(steps := np.diff(np.unique(np.log(values)))):
        chance = on_scale(np.log(readings), steps.min()).chance
        return found._replace(chance=max(found.chance, chance))
    return found


def _display_step(low: float, high: float) -> float:
    """Where there are only two values, their gap is the step only if both are near multiples."""
    smaller, larger = sorted((low, high), key=abs)
    ratio = Fraction(smaller / larger).limit_denominator(_DISPLAY_STEPS)
    is_adjacent = ratio.denominator - ratio.numerator <= _ADJACENT
    return high - low if is_adjacent else abs(larger) / _DISPLAY_STEPS


def _chance_of_excess(
    part: tuple[np.ndarray, int], rest: tuple[np.ndarray, float], least: float, excess: float
) -> np.ndarray:
    """Fisher's F test of two parts of each column, given with their degrees of freedom."""
    if part[1] < 1 or rest[1] < 2:  # With one dof, rounded data often leave a residual of 0.
        return np.ones(part[0].shape[1])
    above, below = (np.einsum("ij,ij->j", table, table) / dof for table, dof in (part, rest))
    ratio = above / np.maximum(below, max(least, 1e-200))
    return np.where(ratio > excess, special().fdtrc(part[1], rest[1], ratio), 1.0)


def spanning(terms: np.ndarray) -> np.ndarray:
    """An orthonormal basis of some columns, which have at most unit length."""
    if terms.shape[1] == 1:  # LAPACK's threads would go on spinning after so small a job.
        return (terms / nonzero(size := norm(terms)))[:, size > 1e-9]
    directions, sizes, _ = np.linalg.svd(terms, full_matrices=False)
    return directions[:, sizes > 1e-9]


def regressed(table: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, int]:
    """The residuals of each column of a table on such columns, and their degrees of freedom."""
    directions = spanning(terms)
    fitted = np.einsum("ik,...k", directions, np.einsum("ik,i...", directions, table)).T
    return table - fitted, len(table) - directions.shape[1]


def chance_of_pattern(
    table: np.ndarray, basis: np.ndarray, least: float = 0.0, excess: float = SLOW_EXCESS
) -> np.ndarray:
    """For each column of residuals, the chance that independent ones change slowly by so much.

    The cosine components of independent readings are independent and alike, so the power of the
    slowest 1, 4, 16, … against that of the rest follows Fisher's F. The first is close to a drift.
    """
    from scipy.fft import dct

    count = len(basis)
    table, basis = (dct(x.T, norm="ortho").T for x in (table, basis))
    cuts = [*(1 + 4**k for k in range(int(math.log(max(count / 4, 1), 4)) + 1)), 1 + count // 2]
    chances = []
    for cut in cuts:
        # Weights such as 1/y² put the noise itself into the basis, so no more of it is taken out.
        fast = table[cut:], round(count - cut - np.einsum("ij,ij", basis[cut:], basis[cut:]), 6)
        chances.append(_chance_of_excess(regressed(table[:cut], basis[:cut]), fast, least, excess))
    return np.min(chances, axis=0) * len(cuts)


def chance_of_terms(
    residuals: np.ndarray, basis: np.ndarray, least: float, terms: np.ndarray
) -> float:
    """The F test for adding some further terms to the fit."""
    table, dof = residuals[:, None], len(basis) - basis.shape[1]
    rest, left = regressed(table, np.hstack([basis, terms / nonzero(norm(terms))]))
    return _chance_of_excess((table - rest, dof - left), (rest, left), least, SLOW_EXCESS)[0]


def uneven_scatter(
    residuals: np.ndarray, basis: np.ndarray, least: float, level: np.ndarray
) -> tuple[float, bool]:
    """The chance of such a trend of the scatter with some level, and whether it is a rise.

    It is the ratio of restricted likelihoods, which allow for what the fit has taken out. The
    squares of the residuals alone would miss that a fit passes close to its farthest points.
    """
    dof, share = len(basis) - basis.shape[1], (level - level.min()) / nonzero(np.ptp(level))
    rising = 1 + np.outer(_RATIOS**2 - 1, share**2)
    variances = np.concatenate([np.ones((1, len(level))), rising, 1 / rising])
    both = np.column_stack([basis, residuals])
    products = np.array([(both.T / variance) @ both for variance in variances])
    of_basis, of_both = (np.linalg.slogdet(x)[1] for x in (products[:, :-1, :-1], products))
    deviances = dof * (of_both - of_basis) + of_basis + np.log(variances).sum(axis=1)
    best = int(deviances.argmin())
    largest = np.exp(of_both - of_basis)[best] / dof * variances[best].max()
    if dof < 3 or not largest > _RATIOS[0] ** 2 * least:
        return 1.0, True
    return float(special().chdtrc(1, deviances[0] - deviances[best])), best <= len(_RATIOS)
