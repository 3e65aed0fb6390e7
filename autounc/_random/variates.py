"""Fast random variates in float64, from uniform ones.

XLA calls the C library for each float64 logarithm and sine, one number at a time, and JAX's
own t, gamma and Poisson samplers are slower still. The series here vectorise, and are accurate
to rounding on the ranges that they are given.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammainc, gammaln

from autounc._arrays import Array, constant, nonzero
from autounc._random.streams import Stream

_ROOT_HALF = 0x3FE6_A09E_667F_3BCD
_ATANH_SERIES = [1 / (2 * n + 1) for n in range(11)]
_SINE_SERIES = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]


def log(x: Array) -> Array:
    """The logarithm of positive, normal numbers."""
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)
    return exponent.astype(jnp.int32) * math.log(2) + 2 * s * _series(_ATANH_SERIES, s * s)


def sine(angle: Array) -> Array:
    """The sine of angles within ±π/2."""
    return angle * _series(_SINE_SERIES, angle * angle)


def _series(coefficients: list[float], x: Array) -> Array:
    total: Array = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def arcsine(uniform: Array) -> Array:
    """The sine of a random phase."""
    return sine(math.pi * (uniform - 0.5))


def normal(radius: Array, phase: Array) -> Array:
    """Box and Muller's method, which reaches 8.5 standard deviations."""
    return jnp.sqrt(-2 * log(radius)) * arcsine(phase)


def two_normals(radius: Array, phase: Array) -> tuple[Array, Array]:
    """Both coordinates of Box and Muller's point, which are independent."""
    half = math.pi * (phase - 0.5)
    length, s, c = jnp.sqrt(-2 * log(radius)), sine(half), sine(math.pi / 2 - abs(half))
    return length * (c - s) * (c + s), length * 2 * s * c


def student(radius: Array, phase: Array, dof: Array) -> Array:
    """Bailey's polar method, which needs no rejection and tends to `normal` for large dof."""
    dof = jnp.minimum(dof, 1e100)
    return jnp.sqrt(dof * jnp.expm1(-2 / dof * log(radius))) * arcsine(phase)


def _until_accepted(stream: Stream, propose: Callable[[Array], tuple[Array, Array]]) -> Array:
    """Rejection sampling for a whole array at once. Attempts are numbered from 1."""

    def again(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        attempt, kept, done = state
        proposal, accepted = propose(attempt)
        return attempt + 1, jnp.where(done, kept, proposal), done | accepted

    start = (np.uint64(1), jnp.zeros(stream.shape), jnp.zeros(stream.shape, bool))
    return jax.lax.while_loop(lambda state: ~state[2].all(), again, start)[1]


def gamma(stream: Stream, alpha: Array) -> Array:
    """Marsaglia and Tsang's method for alpha + 1, scaled down to alpha."""
    fixed = constant(alpha)
    d = fixed + 2 / 3

    def propose(attempt: Array) -> tuple[Array, Array]:
        n = normal(*stream.pair(2 * attempt))
        t = n / jnp.sqrt(9 * d)
        bound = n * n / 2 + d * (3 * (jnp.log1p(t) - t) - t * t * (3 + t))
        # Written so that a NaN parameter ends the loop.
        return d * (1 + t) ** 3, ~((t <= -1) | (log(stream.pair(2 * attempt + 1)[0]) >= bound))

    larger = _until_accepted(stream, propose)
    return at_fixed_probability(larger * jnp.exp(log(stream.pair()[0]) / fixed), alpha)


@jax.custom_jvp
def at_fixed_probability(x: Array, alpha: Array) -> Array:
    """A gamma variate, given the derivative in alpha that keeps its probability fixed."""
    return x


@at_fixed_probability.defjvp
def _at_fixed_probability_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    x, alpha = primals
    alphas = jnp.broadcast_to(alpha, x.shape)
    _, slope = jax.jvp(lambda a: gammainc(a, x), (alphas,), (jnp.ones_like(x),))
    density = jnp.exp((alpha - 1) * jnp.log(nonzero(x)) - x - gammaln(alpha))
    return x, tangents[0] - slope / nonzero(density) * tangents[1]


def poisson(stream: Stream, mean: Array) -> Array:
    """Inversion for small means, and Hörmann's transformed rejection from a mean of 10."""
    small = _poisson_by_inversion(stream.pair()[0], jnp.minimum(mean, 10.0))
    return jnp.where(mean < 10, small, _poisson_by_rejection(stream, mean))


def _poisson_by_inversion(target: Array, mean: Array) -> Array:
    term = total = jnp.exp(-mean)
    count = jnp.zeros_like(target)
    for n in range(1, 48):  # Beyond this lies less than 1e-17.
        count += total < target
        term = term * mean / n
        total = total + term
    return count


def _poisson_by_rejection(stream: Stream, wanted: Array) -> Array:
    mean = jnp.maximum(wanted, 10.0)
    b = 0.931 + 2.53 * jnp.sqrt(mean)
    a = -0.059 + 0.02483 * b
    height = 1.1239 + 1.1328 / (b - 3.4)

    def propose(attempt: Array) -> tuple[Array, Array]:
        first, second = stream.pair(attempt)
        centred = first - 0.5
        edge = 0.5 - abs(centred)
        count = jnp.floor((2 * a / edge + b) * centred + mean + 0.43)
        level = log(second * height / (a / edge**2 + b))
        rejected = (count < 0) | (level > count * jnp.log(mean) - mean - gammaln(count + 1))
        return count, ~rejected | (wanted < 10)

    return _until_accepted(stream, propose)
