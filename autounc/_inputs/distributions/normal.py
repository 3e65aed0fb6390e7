"""The normal distribution and its relatives."""

import functools
import math
from abc import abstractmethod
from typing import Any, Literal, Unpack

import numpy as np

from autounc._arguments import Numbers, Width
from autounc._arrays import Array, constant, namespace, special
from autounc._errors import InputError
from autounc._inputs.distributions.distribution import (
    Distribution,
    Keywords,
    Labels,
    degrees_of_freedom,
)
from autounc._joint.student import student_cdf, student_pdf, student_quantile
from autounc._random import variates
from autounc._random.streams import Stream
from autounc._stated.parameters import as_numbers, common_shape, finite, positive, require


class Normal(Distribution):
    """A normal distribution (JCGM 101 6.4.7), the default choice.

    Give one width. With a finite `dof`, a limit is converted by Student's t.

    Args:
        %(estimate)s
        %(widths)s
        %(keywords)s

    >>> import autounc as au
    >>> au.Normal(100.0, expanded=0.4, k=2, unit="g")
    Normal(value=100, u=0.2, unit='g')
    """

    _name = "normal"
    _is_normal = True

    def __init__(
        self,
        value: Numbers,
        u: Width | None = None,
        *,
        expanded: Width | None = None,
        k: Numbers | None = None,
        limit: Width | None = None,
        p: Numbers | None = None,
        sides: Literal[1, 2] = 2,
        **keywords: Unpack[Keywords],
    ) -> None:
        self._require_known(keywords)

        def quantile(q: Array) -> Array:
            dof = degrees_of_freedom(keywords.get("dof"), keywords.get("reliability"))
            return student_quantile(q, dof)

        ways = {"u": u, "expanded": expanded, "limit": limit}
        self._state(value, [self._standard_width(ways, k, p, sides, quantile)], [], keywords)

    @staticmethod
    def _pdf(z: Array) -> Array:
        return namespace(z).exp(-(z**2) / 2) / math.sqrt(2 * math.pi)

    @staticmethod
    def _cdf(z: Array) -> Array:
        return special(z).ndtr(z)

    @staticmethod
    def _quantile(p: Array) -> Array:
        return special(p).ndtri(p)

    @classmethod
    def _draw(cls, stream: Stream) -> Array:
        return stream.two_from_each_pair(variates.two_normals)

    @classmethod
    def _from_normal(cls, score: Array) -> Array:
        return score


class TransformedNormal(Distribution):
    """An increasing function of a normal variable. A subclass supplies that function."""

    @classmethod
    @abstractmethod
    def _from_normal(cls, score: Array, /, *parameters: Any, **none: Any) -> Array: ...

    @classmethod
    def _quantile(cls, p: Array, *parameters: Array) -> Array:
        return cls._from_normal(Normal._quantile(p), *parameters)

    @classmethod
    def _draw(cls, stream: Stream, *parameters: Array) -> Array:
        return cls._from_normal(variates.normal(*stream.pair()), *parameters)


class StudentT(Distribution):
    """A scaled and shifted t distribution (JCGM 101 6.4.9).

    First order takes u = `scale`, as the GUM does. The draws are t, so their standard deviation
    is wider by √(ν/(ν − 2)).

    Args:
        %(estimate)s
        scale: The scale, which first order takes as u. Give this or one other width.
        dof: The degrees of freedom ν, which shape the draws too.
        %(widths)s
        %(keywords)s

    >>> import autounc as au
    >>> print(f"{au.StudentT(0, 1, 4).quantile(0.975):.3f}")
    2.776
    """

    _name = "t"
    _is_student = True

    def __init__(
        self,
        value: Numbers,
        scale: Width | None = None,
        dof: Numbers | None = None,
        *,
        u: Width | None = None,
        expanded: Width | None = None,
        k: Numbers | None = None,
        limit: Width | None = None,
        p: Numbers | None = None,
        sides: Literal[1, 2] = 2,
        **keywords: Unpack[Labels],
    ) -> None:
        self._require_known(keywords)
        if dof is None and keywords.get("reliability") is None:
            raise InputError("StudentT needs its degrees of freedom: StudentT(value, scale, dof).")
        dof = degrees_of_freedom(dof, keywords.pop("reliability", None))
        ways = {"scale": scale, "u": u, "expanded": expanded, "limit": limit}
        width = self._standard_width(ways, k, p, sides, lambda q: student_quantile(q, dof))
        self._state(value, [width], [dof], {**keywords, "dof": dof})

    _pdf = staticmethod(student_pdf)
    _cdf = staticmethod(student_cdf)
    _quantile = staticmethod(student_quantile)

    @classmethod
    def _draw(cls, stream: Stream, dof: Array) -> Array:
        return variates.student(*stream.pair(), dof)


@functools.cache
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(128)


def _truncated_moments(low: Array, high: Array) -> tuple[Array, Array]:
    """By quadrature, since the closed forms cancel badly for narrow or distant limits."""
    xp = namespace(low, high)
    nodes, weights = _quadrature()
    peak = constant(xp.clip(0.0, low, high))
    reach = 10 / xp.maximum(1.0, abs(peak) / 4)
    start, stop = xp.maximum(low, peak - reach), xp.minimum(high, peak + reach)
    x = (start + stop)[..., None] / 2 + (stop - start)[..., None] / 2 * nodes
    mass = weights * xp.exp((peak[..., None] ** 2 - x**2) / 2)
    mass = mass / mass.sum(axis=-1, keepdims=True)
    mean = (mass * x).sum(axis=-1)
    return mean, xp.sqrt((mass * (x - mean[..., None]) ** 2).sum(axis=-1))


class TruncatedNormal(Distribution):
    """A normal distribution cut off at `low` and `high`, either of which may be infinite.

    `.value` and `.u` are those of what is left.

    Args:
        loc: The mean of the whole normal distribution.
        scale: Its standard deviation.
        low: The lower limit.
        high: The upper limit.
        %(keywords)s

    >>> import autounc as au
    >>> print(f"{au.TruncatedNormal(0, 1, 0, float('inf')).value:.4f}")
    0.7979
    """

    _name = "truncated normal"

    def __init__(
        self,
        loc: Numbers,
        scale: Numbers,
        low: Numbers = -math.inf,
        high: Numbers = math.inf,
        **keywords: Unpack[Keywords],
    ) -> None:
        loc, scale = finite("loc", loc), positive("scale", scale)
        low, high = as_numbers("low", low), as_numbers("high", high)
        common_shape(loc=loc, scale=scale, low=low, high=high)
        require("low", low, lambda low: low < high, "must be below high")
        xp = namespace(loc, scale, low, high)
        # Nothing lies beyond 1e3 standard deviations, and infinities would spoil derivatives.
        far = constant(1e3 * scale)
        a, b = (xp.clip(limit - loc, -far, far) / scale for limit in (low, high))
        rule = "is over 30 scales from the limits, which leaves no probability between them"
        require("loc", loc, lambda _: (a < 30) & (b > -30), rule)
        mean, spread = _truncated_moments(a, b)
        self._state(loc + scale * mean, [(scale * spread, "")], [a, b, mean, spread], keywords)

    @staticmethod
    def _tails(a: Array, b: Array) -> tuple[Array, Array, Array]:
        """A side on which the normal cdf keeps its digits, and that cdf at each limit."""
        side = namespace(a, b).where(a + b > 0, -1.0, 1.0)
        return side, special(a, b).ndtr(side * a), special(a, b).ndtr(side * b)

    @classmethod
    def _pdf(cls, z: Array, a: Array, b: Array, mean: Array, spread: Array) -> Array:
        x = mean + spread * z
        _, first, last = cls._tails(a, b)
        return spread * Normal._pdf(x) / abs(last - first) * ((x >= a) & (x <= b))

    @classmethod
    def _cdf(cls, z: Array, a: Array, b: Array, mean: Array, spread: Array) -> Array:
        x = mean + spread * z
        side, first, last = cls._tails(a, b)
        return namespace(x).clip((Normal._cdf(side * x) - first) / (last - first), 0.0, 1.0)

    @classmethod
    def _quantile(cls, p: Array, a: Array, b: Array, mean: Array, spread: Array) -> Array:
        side, first, last = cls._tails(a, b)
        x = side * Normal._quantile(first * (1 - p) + last * p)
        return namespace(x).clip((x - mean) / spread, *cls._support(a, b, mean, spread))

    @classmethod
    def _support(cls, a: Array, b: Array, mean: Array, spread: Array) -> tuple[Array, Array]:
        xp = namespace(a, b, mean, spread)
        low, high = (a - mean) / spread, (b - mean) / spread
        return xp.where(a < -999, -np.inf, low), xp.where(b > 999, np.inf, high)
