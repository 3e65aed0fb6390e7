"""Any other distribution, by way of SciPy."""

from collections.abc import Callable
from typing import Any, Protocol, Unpack

import numpy as np

from autounc._arrays import Array, invert, namespace, nonzero
from autounc._doubts import quietly
from autounc._errors import InputError
from autounc._inputs.distributions.discrete import Discrete
from autounc._inputs.distributions.distribution import Distribution, Keywords, with_common_entries
from autounc._inputs.distributions.normal import Normal, TransformedNormal

_REACH = 8.0
_KNOTS = 4097
_MOST_VALUES = 10**7


class Tabulated(TransformedNormal):
    """A continuous law, as a rising cubic spline from normal scores to values.

    The table compiles, travels to workers and can be saved, none of which a SciPy object can.
    """

    _name = "tabulated"
    _is_tabulated = True

    def __init__(
        self, value: float, u: float, table: list[Array], **keywords: Unpack[Keywords]
    ) -> None:
        self._state(value, [(np.array(u), "")], table, keywords)

    @staticmethod
    def _spline(score: Array, knots: Array, slopes: Array) -> tuple[Array, Array]:
        xp = namespace(score, knots)
        step = 2 * _REACH / (len(knots) - 1)
        place = (xp.clip(score, -_REACH, _REACH) + _REACH) / step
        cell = xp.clip(xp.floor(xp.nan_to_num(place)).astype(int), 0, len(knots) - 2)
        t, knots, slopes = place - cell, xp.asarray(knots), xp.asarray(slopes) * step
        rise, first, last = knots[cell + 1] - knots[cell], slopes[cell], slopes[cell + 1]
        square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
        value = knots[cell] + t * (first + t * (square + t * cube))
        return value, (first + t * (2 * square + 3 * t * cube)) / step

    @classmethod
    def _from_normal(cls, score: Array, *parameters: Array) -> Array:
        return cls._spline(score, *parameters[:2])[0]

    @classmethod
    def _normal_score(cls, z: Array, *table: Array) -> Array:
        return invert(lambda score: cls._from_normal(score, *table), z, -_REACH, _REACH)

    @classmethod
    def _pdf(cls, z: Array, knots: Array, slopes: Array, limits: Array) -> Array:
        score = cls._normal_score(z, knots, slopes)
        density = Normal._pdf(score) / nonzero(cls._spline(score, knots, slopes)[1])
        return namespace(density).where((z < knots[0]) | (z > knots[-1]), 0.0, density)

    @classmethod
    def _cdf(cls, z: Array, knots: Array, slopes: Array, limits: Array) -> Array:
        below = Normal._cdf(cls._normal_score(z, knots, slopes))
        return namespace(below).where((z <= knots[0]) | (z >= knots[-1]), z > 0, below)

    @classmethod
    def _quantile(cls, p: Array, *parameters: Array) -> Array:
        z, limits = super()._quantile(p, *parameters), parameters[2]
        xp = namespace(z, limits)
        return xp.where(p == 0, limits[0], xp.where(p == 1, limits[1], z))

    @classmethod
    def _support(cls, *parameters: Array) -> tuple[Array, Array]:
        return parameters[2][0], parameters[2][1]


class ScipyDistribution(Protocol):
    """A frozen distribution of `scipy.stats`, in its classic or its newer interface."""

    @property
    def support(self) -> Callable[..., Any]: ...


@with_common_entries
def from_scipy(frozen: ScipyDistribution, **keywords: Unpack[Keywords]) -> Distribution:
    """A distribution from a frozen scalar one of `scipy.stats`, which must have a variance.

    Args:
        frozen: A distribution with its parameters, such as `scipy.stats.beta(2, 5)`.
        %(keywords)s

    >>> import autounc as au
    >>> from scipy import stats
    >>> x = au.from_scipy(stats.beta(2, 5))
    >>> print(f"{x.value:.4f} {x.u:.4f}")
    0.2857 0.1597
    """
    return _from_frozen(frozen, keywords)


def _from_frozen(frozen: Any, keywords: Keywords) -> Distribution:
    import scipy.stats

    unfrozen = isinstance(frozen, scipy.stats.rv_continuous | scipy.stats.rv_discrete)
    if not (hasattr(frozen, "ppf") or hasattr(frozen, "icdf")) or (unfrozen and frozen.numargs):
        raise InputError(
            f"from_scipy needs a distribution with its parameters, such as scipy.stats.beta(2, 5),"
            f" but got a {type(frozen).__name__}."
        )
    classic = hasattr(frozen, "ppf")
    lower, upper = (frozen.ppf, frozen.isf) if classic else (frozen.icdf, frozen.iccdf)
    with quietly(), np.errstate(all="ignore"):
        # SciPy grumbles about the far tails, checked below.
        mean, u = frozen.mean(), frozen.std() if classic else frozen.standard_deviation()
        if np.ndim(mean) or not (np.isfinite(mean) and 0 < u < np.inf):
            raise InputError(
                f"The SciPy distribution has mean={mean} and standard deviation={u}, but each "
                "must be one finite number. Check its parameters. For a t, use StudentT; for a "
                "vector, give a list with a distribution for each element."
            )
        # In the newer interface every distribution has a pmf, which some cannot compute.
        is_continuous = any(x.__name__ == "ContinuousDistribution" for x in type(frozen).__mro__)
        if not is_continuous and hasattr(frozen, "pmf") and frozen.pmf(lower(0.5)) > 0:
            values = _possible_values(frozen, lower(1e-15), upper(1e-15))
            return Discrete(values, frozen.pmf(values), **keywords)
        tails = Normal._cdf(np.linspace(-_REACH, 0.0, _KNOTS // 2 + 1))
        x = np.concatenate([lower(tails), upper(tails[-2::-1])])
        density = frozen.pdf(x)
    limits = (np.array(frozen.support(), dtype=float) - mean) / u
    return Tabulated(mean, u, [*_rising_spline((x - mean) / u, density * u), limits], **keywords)


def _possible_values(frozen: Any, first: float, last: float) -> np.ndarray:
    listed = getattr(getattr(frozen, "dist", frozen), "xk", None)
    if listed is not None:
        return listed + (frozen.support()[0] - listed[0])
    if not last - first < _MOST_VALUES:
        raise InputError(
            f"The SciPy distribution spreads over more than {_MOST_VALUES:,} values. Use a "
            "continuous one in its place."
        )
    return np.arange(first, last + 1)


def _rising_spline(knots: np.ndarray, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scores = np.linspace(-_REACH, _REACH, _KNOTS)
    good = np.isfinite(knots)
    if not good[abs(scores) < 6].all():
        raise InputError("SciPy gives no finite quantiles for this distribution. Use Empirical.")
    knots = np.maximum.accumulate(np.interp(scores, scores[good], knots[good]))
    with np.errstate(all="ignore"):
        slopes = np.nan_to_num(Normal._pdf(scores) / density)
    # Fritsch and Carlson's limit, which keeps the spline rising across a gap in the density.
    secants = np.diff(knots) / np.diff(scores)
    steepest = 3 * np.minimum(np.append(secants, np.inf), np.append(np.inf, secants))
    return knots, np.minimum(slopes, steepest)
