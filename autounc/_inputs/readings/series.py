"""Series of readings that need more than a mean: autocorrelated ones (JCGM 100 4.2.7), and angles.

The variance of the mean of n such readings is σ²·τ/n, where τ = Σρₖ over all lags, so that n/τ is
the effective number of readings. Each series is given less its mean.

Angles are unwrapped around their circular mean. Their functions take the readings along the first
axis of `column`, and `present` marks those that count.
"""

import math
from typing import NamedTuple

import numpy as np

from autounc._arrays import Array, constant, is_traced, namespace, special
from autounc._inputs.readings.residuals import FALSE_ALARMS, basis_of_mean, chance_of_pattern
from autounc._units.spelling import si_symbol

# Fewer readings than this cannot show serial correlation clearly, and are often listed by size.
FEWEST_TO_TEST = 15
# Books list up to about this many readings by size. Such an order says nothing about time.
MOST_SORTED_BY_HAND = 50
# With fewer effective readings than this, the series may just as well drift for ever.
FEWEST_EFFECTIVE = 3.0
# The chance below which a correlation that decays geometrically does not describe the series.
_GEOMETRIC_LEVEL = 0.05
# Low-frequency noise is sought in so many cosine components, and estimated from at least so many.
_SLOWEST, _FEWEST_SLOW = 2 ** np.arange(1, 7), 3
# The significance level for it. That widens the interval of one series in six that has none, but at
# half this level, weak low-frequency noise would lower the coverage to under 85 %.
_LOW_FREQUENCY_LEVEL = 0.08
_PERIODS = {
    "°": 360.0,
    "deg": 360.0,
    "gon": 400.0,
    "grad": 400.0,
    "rad": math.tau,
    "mrad": 1e3 * math.tau,
}
# Unwrapping must shrink the scatter of angles by this factor to show a wrap. Two real modes that
# are 90° or more apart across the cut do not shrink so much.
TIGHTER = 3.0
# Readings with no unit may be no angles at all, so they must come together far more closely.
TIGHTER_WITHOUT_UNIT = 12.0
# Readings whose unit vectors have a mean shorter than this have no clear direction. It is that of
# a normal scatter of 89°, of which 4 % lies more than half a turn from the mean.
LEAST_RESULTANT = 0.3


class Effective(NamedTuple):
    """The correction for autocorrelation: a factor on s/√n, the dof, and the effective count."""

    factor: float
    dof: float
    readings: float


def effective(series: np.ndarray) -> Effective:
    """From a geometric decay of the correlation where that fits, and else from its sum."""
    n = len(series)
    if n < 4 or not series.any():
        return Effective(1.0, n - 1.0, float(n))
    rho = _autocorrelation(series)
    # The usual estimate of ρ₁ is low by (1 + 4ρ₁)/n.
    first = float(np.clip((n * rho[1] + 1) / max(n - 4, 1), -0.99, 1 - 1 / n))
    if -3 / math.sqrt(n) < first < 0:
        first = 0.0  # Chance alone must not make u smaller than that of independent readings.
    tau = _geometric_sum(first, n)
    dof = (n - 1) / (2 * max(tau, 1.0)) if first else n - 1.0
    if not _is_white(series[1:] - rho[1] * series[:-1], tau):
        summed, lags = _initial_sum(rho)
        # A fixed window would have n/(2·lags + 1) degrees of freedom. This one tends to stop early
        # where it is too small, and half as many restore the coverage in simulations.
        tau, dof = max(summed, min(tau, 1.0)), min(dof, n / (4 * lags + 2))
    if n >= FEWEST_TO_TEST and (slow := _low_frequency_sum(series, tau)):
        tau, dof = max(tau, slow[0]), min(dof, slow[1])
    count = max(n / tau, 1.25)
    # Correlated readings also scatter less about their own mean than about the true one.
    return Effective(math.sqrt((n - 1) / (count - 1)), max(dof, 1.0), count)


def _low_frequency_sum(series: np.ndarray, tau: float) -> tuple[float, int] | None:
    """τ and its dof from the slowest cosine components alone, if they show more than `tau`.

    Weak low-frequency noise hardly shows at any one lag, although it may dominate the error of the
    mean. The power of each component below its frequencies estimates τ, as a batch mean does.
    """
    from scipy.fft import dct

    n, counts = len(series), _SLOWEST[len(series) / 4 > _SLOWEST]
    power = dct(series / series.std(), norm="ortho")[1 : _SLOWEST[-1] + 1] ** 2
    # The series scatters less about its own mean, which `effective` allows for afterwards.
    power *= max(1 - tau / n, 0.2)
    chances = special().chdtrc(counts, power.cumsum()[counts - 1] / tau)
    used = max(_FEWEST_SLOW, int(counts[chances.argmin()]) // 4)
    return (power[:used].mean(), used) if chances.min() < _LOW_FREQUENCY_LEVEL else None


def _autocorrelation(series: np.ndarray) -> np.ndarray:
    length = 1 << (2 * len(series) - 1).bit_length()
    power = abs(np.fft.rfft(series / abs(series).max(), length)) ** 2
    covariance = np.fft.irfft(power, length)[: len(series)]
    return covariance / covariance[0]


def _geometric_sum(first: float, n: int) -> float:
    """τ for ρₖ = ρ₁ᵏ, over the lags that n readings have."""
    return (1 + first) / (1 - first) - 2 * first * (1 - first**n) / (n * (1 - first) ** 2)


def _initial_sum(rho: np.ndarray) -> tuple[float, int]:
    """τ, summed until noise takes over, and the last lag (Geyer's initial positive sequence)."""
    n = len(rho)
    pairs = rho[: n - n % 2].reshape(-1, 2).sum(axis=1)
    kept = max(int(np.argmax(np.append(pairs, 0.0) <= 0)), 1)
    lags, total = 2 * kept - 1, 2 * pairs[:kept].sum() - 1
    # Taking the mean away lowers the covariance at every lag by the variance of the mean.
    left = (n - lags) * (n - lags - 1) / n**2
    return float(total / (left + total / n)), lags


def _is_white(innovations: np.ndarray, tau: float) -> bool:
    """Whether the residuals of the first-order autoregression are uncorrelated."""
    innovations = innovations - innovations.mean()
    n = len(innovations)
    if n < FEWEST_TO_TEST or not innovations.any():
        return True
    lags = np.arange(1, int(min(max(2 * tau, 6), n / 4)) + 1)
    # Ljung and Box's statistic sees short memory, and the slow components see long memory.
    statistic = n * (n + 2) * (_autocorrelation(innovations)[lags] ** 2 / (n - lags)).sum()
    (slow,) = chance_of_pattern(innovations[:, None], basis_of_mean(n), excess=1.0)
    return min(special().chdtrc(len(lags) - 1, statistic), slow) > _GEOMETRIC_LEVEL


def clearly_dependent(table: np.ndarray) -> int | None:
    """The column whose readings most clearly drift or follow each other, if any does."""
    if len(table) < FEWEST_TO_TEST:
        return None
    chances = chance_of_pattern(table, basis_of_mean(len(table))) * table.shape[1]
    unlikely = (n for n in np.argsort(chances) if chances[n] < FALSE_ALARMS)
    return next((int(n) for n in unlikely if not _is_sorted_sample(table[:, n])), None)


def _is_sorted_sample(series: np.ndarray) -> bool:
    """In order of size, and closer to a sorted normal sample than to a steady drift."""
    n, steps = len(series), np.diff(series)
    if n > MOST_SORTED_BY_HAND or ((steps > 0).any() and (steps < 0).any()):
        return False
    ranks = (np.arange(n) + 0.5) / n
    normal, steady = abs(np.corrcoef([series, special().ndtri(ranks), ranks])[0, 1:])
    return bool(normal > max(steady, 0.95))


def correlation_of_means(table: np.ndarray) -> np.ndarray:
    """A covariance of the columns' means, up to a scale for each. The columns have unit length.

    What the columns share may be slower or faster than the rest, so each principal component gets
    its own effective number of readings.
    """
    series, sizes, directions = np.linalg.svd(table, full_matrices=False)
    loadings = directions.T * sizes * [effective(one).factor for one in series.T]
    return loadings @ loadings.T


def _resultant(column: Array, present: Array, period: Array) -> Array:
    turns = constant(column / period)
    return (namespace(turns).exp(2j * math.pi * turns) * present).sum(axis=0) / present.sum(axis=0)


def unwrapped(column: Array, present: Array, period: Array) -> Array:
    """The readings, moved by whole periods to lie around their circular mean.

    Their mean stays within 0 to one period, or within ± half a period, if all of them do.
    """
    xp = namespace(column, period)
    centre = xp.angle(_resultant(column, present, period)) / (2 * math.pi)
    turns = constant(column / period)
    moves = xp.round(centre - turns)
    moves = moves - moves[0]
    mean = ((turns + moves) * present).sum(axis=0) / present.sum(axis=0)
    start = xp.where(turns.min(axis=0) < 0, -0.5, 0.0)
    in_range = ((turns >= start) & (turns <= start + 1)).all(axis=0) & moves.any(axis=0)
    # A mean that is 0 but for rounding must not become a whole period.
    return column + (moves - xp.where(in_range, xp.floor(mean - start + 1e-12), 0.0)) * period


def lacks_direction(column: Array, present: Array, period: Array) -> bool:
    if is_traced(column, period):
        return False
    return bool((abs(_resultant(column, present, period)) < LEAST_RESULTANT).any())


def period_of_wrap(column: Array, present: Array, unit: str | None) -> float | None:
    """The period at whose ends the readings gather, if they do."""
    unit = unit and (si_symbol(unit) or unit)
    if is_traced(column) or (unit and unit not in _PERIODS):
        return None
    if unit:
        periods = [_PERIODS[unit]]
    elif len(column) < 3:
        return None
    else:
        # Whole numbers such as 0 and 6 are counts or scores, and not radians.
        periods = [360.0] if (column == np.round(column)).all() else [360.0, 2 * math.pi]
    low, high = column.min(axis=0), column.max(axis=0)
    for period in periods:
        # Rounding may put a reading just past the cut, as 3.142 is past π.
        start = np.where(low < 0, -period / 2, 0.0)
        across = (high - low > period / 2) & (low >= start - period / 100)
        across &= high <= start + 1.01 * period
        if across.any():
            left = unwrapped(column, present, period).std(axis=0)
            tighter = TIGHTER if unit else TIGHTER_WITHOUT_UNIT
            if (across & (column.std(axis=0) > tighter * left)).any():
                return period
    return None
