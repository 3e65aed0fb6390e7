"""Distributions with a bound on one side, or with unequal uncertainties below and above."""

import math
from typing import Self, Unpack

import numpy as np

from autounc._arguments import Numbers, Width
from autounc._arrays import (
    Array,
    as_root,
    computed_by_scipy,
    frozen,
    invert,
    namespace,
    nonzero,
    root,
    special,
)
from autounc._inputs.distributions.distribution import Distribution, Keywords
from autounc._inputs.distributions.normal import Normal, TransformedNormal
from autounc._random import variates
from autounc._random.streams import Stream
from autounc._stated.parameters import common_shape, finite, positive, probability, require, text
from autounc._units.widths import instrument_of, parse_width, width_factor


def _ratio(u: Array, distance: Array) -> Array:
    """u as a share of the distance from the bound. Any shape will do for an exact value."""
    return nonzero(u / distance)


class LogNormal(TransformedNormal):
    """A lognormal distribution with expectation `value`, kept to one side of a physical `bound`.

    It is left-handed where the bound lies above the value.

    Args:
        %(estimate)s
        u: The standard uncertainty, as a number or as text such as "5 %".
        bound: The limit that no value passes.
        %(keywords)s

    >>> import autounc as au
    >>> x = au.LogNormal.from_limits(mode=10, low=9.8, high=11.0, p=0.95)
    >>> print(f"{x.value:.3f} {x.u:.3f} {x.bound:.3f}")
    10.190 0.318 9.621
    """

    _name = "lognormal"

    def __init__(
        self, value: Numbers, u: Width, *, bound: Numbers = 0, **keywords: Unpack[Keywords]
    ) -> None:
        value, bound = finite("value", value), finite("bound", bound)
        common_shape(value=value, bound=bound)
        rule = "lies on the bound. Give the expectation, or another bound="
        require("value", value, lambda value: value != bound, rule)
        self._state(value, [parse_width("u", u)], [value - bound], keywords)

    @classmethod
    def from_mode(
        cls, mode: Numbers, bound: Numbers, shape: Numbers, **keywords: Unpack[Keywords]
    ) -> Self:
        """From the most likely value, the bound, and the standard deviation of the logarithm.

        Args:
            mode: The most likely value.
            bound: The limit that no value passes.
            shape: The standard deviation of the logarithm of the distance from the bound.
            **keywords: As for the class.
        """
        mode, bound, shape = finite("mode", mode), finite("bound", bound), positive("shape", shape)
        common_shape(mode=mode, bound=bound, shape=shape)
        require("mode", mode, lambda mode: mode != bound, "lies on the bound, but must be off it")
        require("shape", shape, lambda shape: shape < 15, "is too large: u would overflow")
        xp = namespace(mode, bound, shape)
        distance = (mode - bound) * xp.exp(1.5 * shape**2)
        u = abs(distance) * xp.sqrt(xp.expm1(shape**2))
        return cls(bound + distance, u, bound=bound, **keywords)

    @classmethod
    def from_limits(
        cls, mode: Numbers, low: Numbers, high: Numbers, p: Numbers, **keywords: Unpack[Keywords]
    ) -> Self:
        """From the most likely value and unequal limits that leave (1 − p)/2 in each tail.

        Args:
            mode: The most likely value.
            low: The lower limit.
            high: The upper limit.
            p: The probability between the limits.
            **keywords: As for the class.
        """
        mode, low, high = finite("mode", mode), finite("low", low), finite("high", high)
        common_shape(mode=mode, low=low, high=high)
        require("mode", mode, lambda m: (low < m) & (m < high), "must lie between low and high")
        k = Normal._quantile((1 + probability("p", p)) / 2)
        xp = namespace(mode, low, high, k)
        near, far = xp.minimum(mode - low, high - mode), xp.maximum(mode - low, high - mode)
        rule = "is midway between the limits, so there is no skew. Use Normal(mode, limit=, p=)"
        require("mode", mode, lambda _: far - near > 1e-6 * far, rule)
        # Limits lie at bound + (mode − bound)·exp(σ² ± kσ).
        shape = invert(
            lambda s: xp.expm1(s * (s - k)) / xp.expm1(s * (s + k)), -near / far, 1e-9, k
        )
        distance = xp.sign(high + low - 2 * mode) * far / xp.expm1(shape * (shape + k))
        return cls.from_mode(mode, mode - distance, shape, **keywords)

    @property
    def bound(self) -> Array:
        """The physical limit that no value passes."""
        value, u, (sigma,) = self._parts()
        return frozen(value - u / self._relative_u(sigma))

    @property
    def shape(self) -> Array:
        """The standard deviation of the logarithm of the distance from the bound."""
        return frozen(abs(self._parts()[2][0]))

    @property
    def mode(self) -> Array:
        """The most likely value."""
        shrink = namespace(self.shape).exp(-1.5 * self.shape**2)
        return frozen(self.bound + (self.value - self.bound) * shrink)

    # The one parameter is the shape σ, which is negative for a left-handed distribution.
    @classmethod
    def _standardise(cls, u: Array, distance: Array) -> tuple[Array, tuple[Array, ...]]:
        ratio = _ratio(u, distance)
        xp = namespace(ratio)
        return u, (xp.sign(ratio) * xp.sqrt(xp.log1p(ratio**2)),)

    @classmethod
    def _rescaled(cls, factor: Array, sigma: Array) -> tuple[Array, ...]:
        return cls._standardise(factor, 1 / cls._relative_u(sigma))[1]

    @classmethod
    def _cumulants(cls, sigma: Array) -> tuple[Array, Array]:
        r = cls._relative_u(sigma)
        return 3 * r + r**3, r**2 * (16 + r**2 * (15 + r**2 * (6 + r**2)))

    @staticmethod
    def _relative_u(sigma: Array) -> Array:
        xp = namespace(sigma)
        return xp.sign(sigma) * xp.sqrt(xp.expm1(sigma**2))

    @classmethod
    def _normal_score(cls, z: Array, sigma: Array) -> tuple[Array, Array]:
        growth = z * cls._relative_u(sigma)
        xp = namespace(growth)
        return xp.log1p(xp.maximum(growth, -1.0)) / sigma + sigma / 2, 1 + growth

    @classmethod
    def _pdf(cls, z: Array, sigma: Array) -> Array:
        score, distance = cls._normal_score(z, sigma)
        density = Normal._pdf(score) * cls._relative_u(sigma) / (sigma * distance)
        return namespace(density).where(distance > 0, density, 0.0)

    @classmethod
    def _cdf(cls, z: Array, sigma: Array) -> Array:
        return Normal._cdf(cls._normal_score(z, sigma)[0])

    @classmethod
    def _from_normal(cls, score: Array, sigma: Array) -> Array:
        return namespace(score, sigma).expm1(sigma * (score - sigma / 2)) / cls._relative_u(sigma)

    @classmethod
    def _support(cls, sigma: Array) -> tuple[Array, Array]:
        bound = -1 / cls._relative_u(sigma)
        xp = namespace(bound)
        return xp.where(bound < 0, bound, -np.inf), xp.where(bound > 0, bound, np.inf)


class Exponential(Distribution):
    """A positive quantity of which only the expectation is known (JCGM 101 6.4.10).

    Args:
        %(estimate)s
        %(keywords)s

    >>> import autounc as au
    >>> au.Exponential(2.0)
    Exponential(value=2, u=2)
    """

    _name = "exponential"

    def __init__(self, value: Numbers, **keywords: Unpack[Keywords]) -> None:
        value = positive("value", value)
        self._state(value, [(value, "")], [], keywords)

    _pdf = staticmethod(lambda z: namespace(z).where(z < -1, 0.0, namespace(z).exp(-1 - z)))
    _cdf = staticmethod(lambda z: -namespace(z).expm1(-namespace(z).maximum(z + 1, 0.0)))
    _quantile = staticmethod(lambda p: -namespace(p).log1p(-p) - 1)

    @classmethod
    def _draw(cls, stream: Stream) -> Array:
        return -variates.log(stream.pair()[0]) - 1

    @classmethod
    def _support(cls) -> tuple[Array, Array]:
        return -1.0, math.inf


class Gamma(Distribution):
    """A gamma distribution with expectation `value` (JCGM 101 6.4.11).

    For q counted objects, the expected count has value q + 1 and u √(q + 1).

    Args:
        %(estimate)s
        u: The standard uncertainty, as a number or as text such as "5 %".
        %(keywords)s

    >>> import autounc as au
    >>> print(f"{au.Gamma(4, 2).quantile(0.5):.3f}")
    3.672
    """

    _name = "gamma"

    def __init__(self, value: Numbers, u: Width, **keywords: Unpack[Keywords]) -> None:
        value = positive("value", value)
        self._state(value, [parse_width("u", u)], [value], keywords)

    # The one parameter is value/u, the square root of the usual shape α.
    @classmethod
    def _standardise(cls, u: Array, value: Array) -> tuple[Array, tuple[Array, ...]]:
        return u, (1 / _ratio(u, value),)

    @classmethod
    def _rescaled(cls, factor: Array, ratio: Array) -> tuple[Array, ...]:
        return (ratio / nonzero(abs(factor)),)

    @classmethod
    def _cumulants(cls, ratio: Array) -> tuple[Array, Array]:
        return 2 / ratio, 6 / ratio**2

    @staticmethod
    def _unit_density(x: Array, alpha: Array) -> Array:
        functions = special(x, alpha)
        return namespace(x, alpha).exp(functions.xlogy(alpha - 1, x) - x - functions.gammaln(alpha))

    @classmethod
    def _pdf(cls, z: Array, ratio: Array) -> Array:
        x = ratio * (z + ratio)
        outside = (x < 0) | (x == np.inf)
        return namespace(x).where(outside, 0.0, ratio * cls._unit_density(x, ratio**2))

    @staticmethod
    def _cdf(z: Array, ratio: Array) -> Array:
        x = ratio * (z + ratio)
        return special(x).gammainc(ratio**2, namespace(x).maximum(x, 0.0))

    @classmethod
    def _quantile(cls, p: Array, ratio: Array) -> Array:
        alpha = ratio**2
        x = computed_by_scipy(special().gammaincinv, alpha, p)
        if namespace(x) is not np:
            x = as_root(variates.at_fixed_probability(x, alpha), -p, cls._unit_density(x, alpha))
        return x / ratio - ratio

    @classmethod
    def _draw(cls, stream: Stream, ratio: Array) -> Array:
        return variates.gamma(stream, ratio**2) / ratio - ratio

    @classmethod
    def _support(cls, ratio: Array) -> tuple[Array, Array]:
        return -ratio, math.inf


def _side(name: str, given: Width, median: Array, keywords: Keywords) -> Array:
    """A width as a number. Text is resolved at once, since the expectation depends on it."""
    size, scale = parse_width(name, given)
    unit = text("unit", keywords.get("unit"))
    instrument = instrument_of(keywords.get("full_scale"), keywords.get("step"))
    width = size * width_factor(scale, median, unit, instrument) if scale else size
    rule = "is relative to a median of 0. Give a plain number"
    require(name, size, lambda size: (size == 0) | (width > 0), rule)
    return width


class Asymmetric(TransformedNormal):
    """A median with the widths −`minus` and +`plus`, which reach the 15.87 % and 84.13 % points.

    Each side is half of a normal distribution, with half of the probability. `.value` is the
    expectation, which lies (plus − minus)/√(2π) above the median, and `.u` the standard deviation.

    Args:
        median: The stated value, or an array of independent ones.
        minus: The width below it, as a positive number. A relative width is a share of the median.
        plus: The width above it.
        %(keywords)s

    >>> import autounc as au
    >>> x = au.Asymmetric(5.0, 0.1, 0.3)
    >>> print(f"{x.value:.3f} {x.u:.3f}", x.quantile([0.158655, 0.5, 0.841345]).round(4))
    5.080 0.209 [4.9 5.  5.3]
    """

    _name = "asymmetric"

    def __init__(
        self, median: Numbers, minus: Width, plus: Width, **keywords: Unpack[Keywords]
    ) -> None:
        median = finite("median", median)
        below = _side("minus", minus, median, keywords)
        above = _side("plus", plus, median, keywords)
        common_shape(median=median, minus=below, plus=above)
        rule = "leaves half of the probability at one value. For a limit, use TruncatedNormal"
        require("minus", below, lambda _: (below > 0) | (above == 0), rule)
        require("plus", above, lambda _: (above > 0) | (below == 0), rule)
        middle = (above + below) / 2
        skew = (above - below) / 2 / nonzero(middle)
        shift, spread = self._offset_and_spread(skew)
        self._state(median + middle * shift, [(middle * spread, "")], [skew], keywords)

    # The one parameter is (plus − minus)/(plus + minus). With it, a normal score g gives the
    # deviation g + skew·|g| from the median, in units of the mean width.
    @staticmethod
    def _offset_and_spread(skew: Array) -> tuple[Array, Array]:
        return skew * math.sqrt(2 / math.pi), root(1 + skew**2 * (1 - 2 / math.pi))

    @classmethod
    def _normal_score(cls, z: Array, skew: Array) -> tuple[Array, Array]:
        """The score at z, and its slope."""
        shift, spread = cls._offset_and_spread(skew)
        x = shift + spread * z
        width = namespace(x).where(x < 0, 1 - skew, 1 + skew)
        return x / width, spread / width

    @classmethod
    def _pdf(cls, z: Array, skew: Array) -> Array:
        score, slope = cls._normal_score(z, skew)
        return Normal._pdf(score) * slope

    @classmethod
    def _cdf(cls, z: Array, skew: Array) -> Array:
        return Normal._cdf(cls._normal_score(z, skew)[0])

    @classmethod
    def _from_normal(cls, score: Array, skew: Array) -> Array:
        shift, spread = cls._offset_and_spread(skew)
        width = namespace(score, skew).where(score < 0, 1 - skew, 1 + skew)
        return (score * width - shift) / spread
