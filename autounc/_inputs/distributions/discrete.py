"""Distributions that take separate values."""

import math
from typing import Any, Unpack

import jax
import numpy as np

from autounc._arguments import Numbers
from autounc._arrays import (
    Array,
    computed_by_scipy,
    constant,
    is_traced,
    namespace,
    nonzero,
    norm,
    root,
    special,
)
from autounc._doubts import Doubt, DoubtKind, warn
from autounc._errors import InputError
from autounc._inputs.distributions.distribution import Distribution, Keywords
from autounc._joint.joint import Joint, with_doubts
from autounc._random import variates
from autounc._random.streams import Stream
from autounc._stated.parameters import finite, non_negative

# How near, in standard deviations, a number must be to a possible value to count as it.
_NEAR = 1e-9


class Discrete(Distribution):
    """A quantity that takes one of some `values`, equally likely unless `probabilities` differ.

    Args:
        values: The possible values.
        probabilities: One for each value; they sum to 1.
        %(keywords)s

    >>> import autounc as au
    >>> die = au.Discrete([1, 2, 3, 4, 5, 6])
    >>> print(f"{die.value:.1f} {die.u:.3f} {die.pdf(2):.3f}")
    3.5 1.708 0.167
    """

    _name = "discrete"
    _is_discrete = _is_tabulated = True

    def __init__(
        self, values: Numbers, probabilities: Numbers | None = None, **keywords: Unpack[Keywords]
    ) -> None:
        values = finite("values", values)
        if values.ndim != 1 or values.size == 0:
            raise InputError(f"values has the shape {values.shape}, but must be a list of numbers.")
        weights = _weights(probabilities, len(values))
        xp = namespace(values, weights)
        order = xp.argsort(values)
        values, weights = xp.asarray(values)[order], xp.asarray(weights)[order]
        middle = constant(values[len(values) // 2])
        mean = middle + weights @ (values - middle)
        u = norm((values - mean) * root(weights))
        cumulative = xp.cumsum(weights)
        table = [(values - mean) / nonzero(u), cumulative / cumulative[-1]]
        self._state(mean, [(u, "")], table, keywords)

    @staticmethod
    def _cdf(z: Array, atoms: Array, cumulative: Array) -> Array:
        xp = namespace(z, atoms, cumulative)
        count = xp.searchsorted(atoms, z + _NEAR, side="right")
        return xp.where(count == 0, 0.0, xp.asarray(cumulative)[count - 1])

    @classmethod
    def _pdf(cls, z: Array, *table: Array) -> Array:
        return cls._cdf(z, *table) - cls._cdf(z - 2 * _NEAR, *table)

    @staticmethod
    def _quantile(p: Array, atoms: Array, cumulative: Array) -> Array:
        xp = namespace(p, atoms, cumulative)
        return xp.asarray(atoms)[xp.searchsorted(cumulative, p * (1 - 1e-15))]

    @classmethod
    def _support(cls, atoms: Array, cumulative: Array) -> tuple[Array, Array]:
        return atoms[0], atoms[-1]

    @classmethod
    def _cumulants(cls, atoms: Array, cumulative: Array) -> tuple[Array, Array]:
        weights = namespace(cumulative).diff(cumulative, prepend=0.0)
        return atoms**3 @ weights, atoms**4 @ weights - 3

    @staticmethod
    def _atoms(atoms: Array, cumulative: Array) -> tuple[Array, Array]:
        """The possible values and their probabilities."""
        return atoms, np.diff(cumulative, prepend=0.0)


def _weights(probabilities: Any, count: int) -> Array:
    if probabilities is None:
        return np.full(count, 1 / count)
    weights = non_negative("probabilities", probabilities)
    if weights.shape != (count,):
        raise InputError(f"probabilities has the shape {weights.shape}, for {count} values.")
    if not is_traced(weights) and abs(weights.sum() - 1) > 1e-6:
        raise InputError(
            f"probabilities sum to {weights.sum():.9g}, not 1. Divide weights by their sum."
        )
    return weights / weights.sum()


def warn_if_probabilities_vary(joint: Joint) -> None:
    """Whenever JAX takes a derivative in the probabilities of a `Discrete` that is being drawn."""
    for cause in joint.causes:
        if cause.law.distribution is Discrete and is_traced(cause.parameters):
            _drawn_with(cause.parameters[1])


@jax.custom_jvp
def _drawn_with(probabilities: Array) -> Array:
    return probabilities


@_drawn_with.defjvp
def _drawn_with_tangent(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    warn(
        "A trial of Discrete does not move with its probabilities, so Monte Carlo's derivative in "
        "them comes out as 0. Run each value as an exact input, and weigh the results by their "
        "probabilities; or differentiate linear."
    )
    return primals[0], tangents[0]


class Empirical(Discrete):
    """A quantity known by a sample of its distribution, from which Monte Carlo draws.

    u is the spread of the samples themselves. For their mean, use `observations`.

    Args:
        samples: Two values or more.
        %(keywords)s

    >>> import autounc as au
    >>> au.Empirical([1.0, 3.0])
    Empirical(value=2, u=1)
    """

    _name = "empirical"

    def __init__(self, samples: Numbers, **keywords: Unpack[Keywords]) -> None:
        samples = finite("samples", samples)
        if samples.ndim != 1 or samples.size < 2:
            raise InputError(
                f"samples has the shape {samples.shape}, but must be a list of 2 numbers or more."
            )
        if "probabilities" in keywords:  # The quick quantile below is for equal ones only.
            self.__class__ = Discrete  # type: ignore[assignment]
        Discrete.__init__(self, samples, **keywords)

    @staticmethod
    def _quantile(p: Array, atoms: Array, cumulative: Array) -> Array:
        xp = namespace(p, atoms)
        return xp.asarray(atoms)[xp.maximum(xp.ceil(p * len(atoms)).astype(int) - 1, 0)]


ZERO_COUNT = Doubt(
    "A Poisson count of 0 has u = 0, and so is taken as exact, although its expectation may well "
    "be 1 or 2. For q counted objects, Gamma(q + 1, sqrt(q + 1)) allows for that (JCGM 101 "
    "6.4.11).",
    DoubtKind.ZERO_COUNT,
)


class Poisson(Distribution):
    """A count with the expectation `mean`, and so with u = √mean. Its `kind` is random.

    Args:
        mean: The expected count, or an array of independent ones.
        %(keywords)s

    >>> import autounc as au
    >>> au.Poisson(400)
    Poisson(value=400, u=20)
    """

    _name = "Poisson"
    _is_discrete = True

    def __init__(self, mean: Numbers, **keywords: Unpack[Keywords]) -> None:
        mean = non_negative("mean", mean)
        keywords.setdefault("kind", "random")
        # A count has no derivative. With the shape held fixed, mean and u still have theirs.
        self._state(mean, [(root(mean), "")], [constant(nonzero(mean))], keywords)
        if not is_traced(mean) and not mean.any():
            self._known = with_doubts(self._known, [ZERO_COUNT])

    @staticmethod
    def _cdf(z: Array, mean: Array) -> Array:
        xp = namespace(z, mean)
        count = xp.floor(xp.minimum(mean + (z + _NEAR) * xp.sqrt(mean), 1e300))
        return xp.where(count < 0, 0.0, special(count).gammaincc(xp.maximum(count, 0) + 1, mean))

    @staticmethod
    def _pdf(z: Array, mean: Array) -> Array:
        xp = namespace(z, mean)
        x = mean + z * xp.sqrt(mean)
        count = xp.round(x)
        mass = xp.exp(count * xp.log(mean) - mean - special(count).gammaln(count + 1))
        return xp.where((count >= 0) & (abs(x - count) <= _NEAR * xp.sqrt(mean)), mass, 0.0)

    @staticmethod
    def _quantile(p: Array, mean: Array) -> Array:
        return (computed_by_scipy(_count_at, p, mean) - mean) / namespace(mean).sqrt(mean)

    @classmethod
    def _draw(cls, stream: Stream, mean: Array) -> Array:
        return (variates.poisson(stream, mean) - mean) / namespace(mean).sqrt(mean)

    @classmethod
    def _support(cls, mean: Array) -> tuple[Array, Array]:
        return -namespace(mean).sqrt(mean), math.inf

    @classmethod
    def _cumulants(cls, mean: Array) -> tuple[Array, Array]:
        return mean**-0.5, 1 / mean

    @classmethod
    def _atoms(cls, mean: Array) -> tuple[Array, Array]:
        counts = np.arange(_count_at(1e-15, mean), _count_at(1 - 1e-15, mean) + 1)
        atoms = (counts - mean) / np.sqrt(mean)
        return atoms, np.diff(cls._cdf(atoms, mean), prepend=0.0)


def has_zero_count(joint: Joint) -> bool:
    """A list of scalars has a u of 0 in every place but each source's own."""
    return any(
        joint.causes[term.cause].law.distribution is Poisson
        and not (term.effect.carried or is_traced(term.effect.u))
        and np.count_nonzero(term.effect.u) < joint.causes[term.cause].size
        for term in joint.terms
    )


def _count_at(p: Array, mean: Array) -> Array:
    from scipy.stats import poisson

    return np.maximum(poisson.ppf(p, mean), 0.0)
