"""A value with unequal uncertainties below and above it, as papers often state one."""

import math
from typing import Unpack

from autounc._arguments import Numbers, Width
from autounc._arrays import Array, namespace, nonzero, root
from autounc._inputs.distributions.distribution import Keywords
from autounc._inputs.distributions.normal import Normal, TransformedNormal
from autounc._stated.parameters import common_shape, finite, require, text
from autounc._units.widths import instrument_of, parse_width, width_factor


def _side(name: str, given: Width, median: Array, keywords: Keywords) -> Array:
    """A width as a number. Text cannot wait for a whole sum, since the expectation rests on it."""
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
        below, above = (
            _side("minus", minus, median, keywords),
            _side("plus", plus, median, keywords),
        )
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
    def _from_normal(cls, score: Array, *parameters: Array) -> Array:
        (skew,) = parameters
        shift, spread = cls._offset_and_spread(skew)
        width = namespace(score, skew).where(score < 0, 1 - skew, 1 + skew)
        return (score * width - shift) / spread
