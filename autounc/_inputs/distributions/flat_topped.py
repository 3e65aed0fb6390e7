"""Bounded distributions with a flat top and sloping sides."""

from abc import abstractmethod
from typing import Literal, Unpack

from autounc._arguments import Numbers, Width
from autounc._arrays import Array, frozen, namespace, nonzero, special
from autounc._errors import InputError
from autounc._inputs.distributions.bounded import PI, Bounded, HalfCosine, Uniform
from autounc._inputs.distributions.distribution import Keywords
from autounc._inputs.parameters import finite, require
from autounc._inputs.units import parse_width
from autounc._random.streams import Stream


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
        beta = require(
            "beta", finite("beta", beta), lambda b: (b >= 0) & (b <= 1), f"must be {rule}"
        )
        ways = {"half_width": half_width, "u": u, "expanded": expanded, "limit": limit}
        self._state_bounded(value, ways, (k, p, sides), [beta], keywords)

    @classmethod
    def _spread(cls, beta: Array) -> Array:
        return (
            namespace(beta).sqrt((1 + beta) ** 2 / 3 + ((1 - beta) * cls._side()._spread()) ** 2)
            / 2
        )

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
    def _draw(cls, stream: Stream, *parameters: Array) -> Array:
        (beta,) = parameters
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
        self._state(
            value, [parse_width("half_width", half_width), parse_width("d", d)], [], keywords
        )

    @classmethod
    def _standardise(cls, *stated: Array) -> tuple[Array, tuple[Array, ...]]:
        half_width, d = stated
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
    def _draw(cls, stream: Stream, *parameters: Array) -> Array:
        (beta,) = parameters
        first, second = stream.pair()
        half_width = beta + (1 - beta) * first
        return half_width * (second - 0.5) * (2 / cls._spread(beta))
