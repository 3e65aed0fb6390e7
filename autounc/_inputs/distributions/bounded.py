"""Symmetric distributions with hard limits (JCGM 100 4.3; JCGM 101 6.4)."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Literal, Self, Unpack

import jax.numpy as jnp

from autounc._arguments import Numbers, Width
from autounc._arrays import Array, frozen, invert, namespace, nonzero, special
from autounc._errors import InputError
from autounc._inputs.distributions.distribution import Distribution, Keywords
from autounc._random import variates
from autounc._random.streams import Stream
from autounc._stated.parameters import common_shape, finite, require
from autounc._units.widths import parse_width

PI = math.pi


class BetweenKeywords(Keywords, total=False):
    p: Numbers
    sides: Literal[1, 2]
    beta: Numbers
    d: Width


class Bounded(Distribution):
    """A subclass describes its shape between -1 and 1, and the scaling is done here."""

    @classmethod
    @abstractmethod
    def _spread(cls, *parameters: Any, **none: Any) -> Array:
        """The standard deviation of the shape."""

    @classmethod
    @abstractmethod
    def _height(cls, x: Array, /, *parameters: Any, **none: Any) -> Array:
        """The density at x, from 0 to 1."""

    @classmethod
    @abstractmethod
    def _tail(cls, x: Array, /, *parameters: Any, **none: Any) -> Array:
        """The probability beyond x, from 0 to 1."""

    def __init__(
        self,
        value: Numbers,
        half_width: Width | None = None,
        *,
        u: Width | None = None,
        expanded: Width | None = None,
        k: Numbers | None = None,
        limit: Width | None = None,
        p: Numbers | None = None,
        sides: Literal[1, 2] = 2,
        **keywords: Unpack[Keywords],
    ) -> None:
        ways = {"half_width": half_width, "u": u, "expanded": expanded, "limit": limit}
        self._state_bounded(value, ways, (k, p, sides), [], keywords)

    def _state_bounded(
        self, value: Any, ways: dict[str, Any], coverage: tuple, others: list[Array], keywords: Any
    ) -> None:
        self._require_known(keywords)
        k, p, sides = coverage

        def quantile(q: Array) -> Array:
            return 1 / self._spread(*others) if p is None else self._quantile(q, *others)

        width = self._standard_width(ways, k, p, sides, quantile, bounded=True)
        self._state(value, [width], others, keywords)

    @classmethod
    def between(
        cls, low: Numbers, high: Numbers, *shape: Width, **keywords: Unpack[BetweenKeywords]
    ) -> Self:
        """The distribution with these limits.

        Args:
            low: The lower limit.
            high: The upper limit.
            *shape: What the class takes after its width, such as `beta`.
            **keywords: Those of the class. With `p`, the limits hold only that much probability.
        """
        low, high = finite("low", low), finite("high", high)
        common_shape(low=low, high=high)
        require("low", low, lambda low: low <= high, "is above high. Give the lower limit first")
        middle, half = low / 2 + high / 2, high / 2 - low / 2
        make: Callable[..., Self] = cls  # Subclasses differ in what follows the width.
        if "p" in keywords:
            return make(middle, None, *shape, limit=half, **keywords)
        return make(middle, half, *shape, **keywords)

    @property
    def half_width(self) -> Array:
        """The distance from the estimate to either limit."""
        _, u, parameters = self._parts()
        return frozen(u / self._spread(*parameters))

    @classmethod
    def _support(cls, *parameters: Array) -> tuple[Array, Array]:
        limit = 1 / cls._spread(*parameters)
        return -limit, limit

    @classmethod
    def _pdf(cls, z: Array, *parameters: Array) -> Array:
        spread = cls._spread(*parameters)
        x = abs(z) * spread
        xp = namespace(x)
        return xp.where(x > 1 + 1e-15, 0.0, spread * cls._height(xp.minimum(x, 1.0), *parameters))

    @classmethod
    def _cdf(cls, z: Array, *parameters: Array) -> Array:
        x = abs(z) * cls._spread(*parameters)
        xp = namespace(x)
        tail = xp.where(x >= 1, 0.0, cls._tail(xp.minimum(x, 1.0), *parameters))
        return xp.where(z < 0, tail, 1 - tail)

    @classmethod
    def _quantile(cls, p: Array, *parameters: Array) -> Array:
        xp = namespace(p, *parameters)
        tail = xp.minimum(p, 1 - p)
        reach = xp.where(tail == 0, 1.0, cls._reach(tail, *parameters))
        return xp.where(p < 0.5, -reach, reach) / cls._spread(*parameters)

    @classmethod
    def _reach(cls, tail: Array, *parameters: Array) -> Array:
        """The inverse of `_tail`, by bisection unless a subclass has a closed form."""
        return invert(lambda x: -cls._tail(x, *parameters), -tail, 0.0, 1.0)


class Uniform(Bounded):
    """A rectangular distribution: for resolution, quantization and phase.

    Like every bounded shape, it can also be made from its limits, by `between`.

    Args:
        %(bounded)s

    >>> import autounc as au
    >>> au.Uniform.between(2, 5)
    Uniform(value=3.5, u=0.8660254038)
    """

    _name = "uniform"
    _spread = staticmethod(lambda: 1 / math.sqrt(3))
    _height = staticmethod(lambda x: 0.5 + 0 * x)
    _tail = staticmethod(lambda x: (1 - x) / 2)

    @classmethod
    def _quantile(cls, p: Array, *parameters: Array) -> Array:
        return (p - 0.5) * math.sqrt(12)


class Triangular(Bounded):
    """A triangular distribution: for interpolation, and the sum of two equal rectangles.

    Args:
        %(bounded)s

    >>> import autounc as au
    >>> print(f"{au.Triangular(100, 0.1).u:.4f}")
    0.0408
    """

    _name = "triangular"
    _spread = staticmethod(lambda: 1 / math.sqrt(6))
    _height = staticmethod(lambda x: 1 - x)
    _tail = staticmethod(lambda x: (1 - x) ** 2 / 2)

    @classmethod
    def _reach(cls, tail: Array, *parameters: Array) -> Array:
        return 1 - namespace(tail).sqrt(2 * tail)


class Quadratic(Bounded):
    """A parabolic distribution: hard limits with a mild central tendency.

    Args:
        %(bounded)s

    >>> import autounc as au
    >>> print(f"{au.Quadratic(0, limit=1, p=0.9).u:.4f}")
    0.6132
    """

    _name = "quadratic"
    _spread = staticmethod(lambda: 1 / math.sqrt(5))
    _height = staticmethod(lambda x: 0.75 * (1 - x * x))
    _tail = staticmethod(lambda x: (1 - x) ** 2 * (2 + x) / 4)

    @classmethod
    def _reach(cls, tail: Array, *parameters: Array) -> Array:
        return 2 * namespace(tail).sin(namespace(tail).arcsin(1 - 2 * tail) / 3)


class Cosine(Bounded):
    """A raised cosine: hard limits with a clear central tendency.

    Args:
        %(bounded)s

    >>> import autounc as au
    >>> print(f"{au.Cosine(0, 1).u:.4f}")
    0.3615
    """

    _name = "cosine"
    _spread = staticmethod(lambda: math.sqrt(1 / 3 - 2 / PI**2))
    _height = staticmethod(lambda x: (1 + namespace(x).cos(PI * x)) / 2)
    _tail = staticmethod(lambda x: (1 - x - namespace(x).sin(PI * x) / PI) / 2)

    @classmethod
    def _draw(cls, stream: Stream) -> Array:
        # The sine of an angle with density cos² is one coordinate of a point in a disc.
        radius, phase = stream.pair()
        coordinate = jnp.sqrt(radius) * variates.arcsine(phase)
        return jnp.arcsin(coordinate) * (2 / PI / cls._spread())


class HalfCosine(Bounded):
    """One arch of a cosine: hard limits, flatter than `Cosine`.

    Args:
        %(bounded)s

    >>> import autounc as au
    >>> print(f"{au.HalfCosine(0, 1).u:.4f}")
    0.4352
    """

    _name = "half-cosine"
    _spread = staticmethod(lambda: math.sqrt(1 - 8 / PI**2))
    _height = staticmethod(lambda x: PI / 4 * namespace(x).cos(PI / 2 * x))
    _tail = staticmethod(lambda x: (1 - namespace(x).sin(PI / 2 * x)) / 2)

    @classmethod
    def _reach(cls, tail: Array, *parameters: Array) -> Array:
        return 2 / PI * namespace(tail).arcsin(1 - 2 * tail)


class Arcsine(Bounded):
    """The U-shaped distribution of a sinusoid: for mismatch, and cycling thermostats.

    Args:
        %(bounded)s

    >>> import autounc as au
    >>> print(f"{au.Arcsine(0, 0.5).u:.4f}")
    0.3536
    """

    _name = "arcsine"
    _spread = staticmethod(lambda: 1 / math.sqrt(2))
    _height = staticmethod(lambda x: 1 / (PI * namespace(x).sqrt(1 - x * x)))
    _tail = staticmethod(lambda x: namespace(x).arccos(x) / PI)

    @classmethod
    def _reach(cls, tail: Array, *parameters: Array) -> Array:
        return namespace(tail).cos(PI * tail)

    @classmethod
    def _draw(cls, stream: Stream) -> Array:
        return variates.arcsine(stream.pair()[0]) * math.sqrt(2)


class FlatTopped(Bounded):
    """The sum of a rectangle of half-width (1 + β)/2 and a `_side` of half-width (1 − β)/2."""

    @staticmethod
    @abstractmethod
    def _side() -> type[Bounded]:
        """The shape whose cdf each sloping side follows."""

    @staticmethod
    @abstractmethod
    def _side_area(s: Array, /) -> Array:
        """The area under a side, from its foot over a share s of its width."""

    def __init__(
        self,
        value: Numbers,
        half_width: Width | None = None,
        beta: Numbers | None = None,
        *,
        u: Width | None = None,
        expanded: Width | None = None,
        k: Numbers | None = None,
        limit: Width | None = None,
        p: Numbers | None = None,
        sides: Literal[1, 2] = 2,
        **keywords: Unpack[Keywords],
    ) -> None:
        rule = "the flat top's share of the width, from 0 to 1"
        if beta is None:
            raise InputError(f"{type(self).__name__} needs beta, {rule}.")
        beta = finite("beta", beta)
        require("beta", beta, lambda b: (b >= 0) & (b <= 1), f"must be {rule}")
        ways = {"half_width": half_width, "u": u, "expanded": expanded, "limit": limit}
        self._state_bounded(value, ways, (k, p, sides), [beta], keywords)

    @classmethod
    def _spread(cls, beta: Array) -> Array:
        side = (1 - beta) * cls._side()._spread()
        return namespace(beta).sqrt((1 + beta) ** 2 / 3 + side**2) / 2

    @classmethod
    def _height(cls, x: Array, beta: Array) -> Array:
        share = (1 - x) / nonzero(1 - beta)
        rise = cls._side()._cdf((2 * share - 1) / cls._side()._spread())
        return namespace(x, beta).where(x <= beta, 1.0, rise) / (1 + beta)

    @classmethod
    def _tail(cls, x: Array, beta: Array) -> Array:
        side = (1 - beta) * cls._side_area((1 - x) / nonzero(1 - beta))
        return namespace(x, beta).where(x <= beta, 0.5 - x / (1 + beta), side / (1 + beta))

    @classmethod
    def _draw(cls, stream: Stream, beta: Array) -> Array:
        first, second = stream.pair()
        top = (1 + beta) * (first - 0.5)
        side = (1 - beta) / 2 * cls._side()._spread() * cls._side()._quantile(second)
        return (top + side) / cls._spread(beta)


class Trapezoid(FlatTopped):
    """A trapezoid whose flat top is the share `beta` of its width (JCGM 101 6.4.4).

    Args:
        %(estimate)s
        %(half_width)s
        beta: The flat top's share of the width, from 0 to 1.
        %(widths)s
        %(keywords)s

    >>> import autounc as au
    >>> print(f"{au.Trapezoid(0, 4, 0.5).u:.4f}")
    1.8257
    """

    _name = "trapezoid"
    _side = staticmethod(lambda: Uniform)
    _side_area = staticmethod(lambda s: s * s / 2)


class Utility(FlatTopped):
    """A flat top, the share `beta` of the width, with sides that fall as cos².

    Args:
        %(estimate)s
        %(half_width)s
        beta: The flat top's share of the width, from 0 to 1.
        %(widths)s
        %(keywords)s

    >>> import autounc as au
    >>> print(f"{au.Utility(0, 3, 1 / 3).u:.4f}")
    1.2340
    """

    _name = "utility"
    _side = staticmethod(lambda: HalfCosine)
    _side_area = staticmethod(lambda s: (s - namespace(s).sin(PI * s) / PI) / 2)


class CurvilinearTrapezoid(Bounded):
    """A rectangle whose `half_width` is itself known only to ±`d` (JCGM 101 6.4.3).

    Args:
        %(estimate)s
        half_width: The stated distance from the estimate to either limit.
        d: How far that distance may itself be off.
        %(keywords)s

    >>> import autounc as au
    >>> print(f"{au.CurvilinearTrapezoid(0, 0.05, 0.025).u:.4f}")
    0.0300
    """

    _name = "curvilinear trapezoid"

    def __init__(
        self, value: Numbers, half_width: Width, d: Width, **keywords: Unpack[Keywords]
    ) -> None:
        widths = [parse_width("half_width", half_width), parse_width("d", d)]
        self._state(value, widths, [], keywords)

    @classmethod
    def _standardise(cls, half_width: Array, d: Array) -> tuple[Array, tuple[Array, ...]]:
        require("d", d, lambda d: d <= half_width, "must not exceed half_width")
        # The parameter is the least half-width as a share of the greatest.
        beta = 1 - 2 * d / nonzero(half_width + d)
        return (half_width + d) * cls._spread(beta), (beta,)

    @property
    def half_width(self) -> Array:
        """The half-width that was stated; the limits lie `d` further out."""
        _, u, (beta,) = self._parts()
        return frozen(u / self._spread(beta) * (1 + beta) / 2)

    @staticmethod
    def _spread(beta: Array) -> Array:
        return namespace(beta).sqrt(1 + beta + beta**2) / 3

    @staticmethod
    def _height(x: Array, beta: Array) -> Array:
        xp = namespace(x, beta)
        return xp.where(beta == 1, 0.5, -xp.log(xp.maximum(x, beta)) / (2 * nonzero(1 - beta)))

    @staticmethod
    def _tail(x: Array, beta: Array) -> Array:
        xp = namespace(x, beta)
        edge = xp.maximum(x, beta)
        tail = (1 - edge + special(edge).xlogy(x, edge)) / (2 * nonzero(1 - beta))
        return xp.where(beta == 1, (1 - x) / 2, tail)

    @classmethod
    def _draw(cls, stream: Stream, beta: Array) -> Array:
        first, second = stream.pair()
        half_width = beta + (1 - beta) * first
        return half_width * (second - 0.5) * (2 / cls._spread(beta))
