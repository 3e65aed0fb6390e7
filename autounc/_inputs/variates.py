"""Fast random variates in float64, from the bits of `jax.random`.

XLA calls the C library for each float64 logarithm and sine, one number at a time, and JAX's
own t, gamma and Poisson samplers are slower still. The series here vectorise, and are accurate
to rounding on the ranges that they are given.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.special import gammainc, gammaln

from autounc._arrays import Array, Shape, constant, nonzero

_ONE = 0x3FF0_0000_0000_0000
_ROOT_HALF = 0x3FE6_A09E_667F_3BCD
_ATANH_SERIES = [1 / (2 * n + 1) for n in range(11)]
_SINE_SERIES = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]


def uniform(key: Array, shape: Shape) -> Array:
    """Uniform on 2**52 points that lie symmetrically inside (0, 1)."""
    bits = jax.random.bits(key, shape, jnp.uint64)
    one_to_two = jax.lax.bitcast_convert_type((bits >> 12) | jnp.uint64(_ONE), jnp.float64)
    return one_to_two - (1 - 2.0**-53)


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


def arcsine(key: Array, shape: Shape) -> Array:
    """The sine of a random phase."""
    return sine(math.pi * (uniform(key, shape) - 0.5))


def normal(key: Array, shape: Shape) -> Array:
    """Box and Muller's method, which reaches 8.5 standard deviations."""
    radius, phase = jax.random.split(key)
    return jnp.sqrt(-2 * log(uniform(radius, shape))) * arcsine(phase, shape)


def student(key: Array, shape: Shape, dof: Array) -> Array:
    """Bailey's polar method, which needs no rejection and tends to `normal` for large dof."""
    radius, phase = jax.random.split(key)
    dof = jnp.minimum(dof, 1e100)
    square = dof * jnp.expm1(-2 / dof * log(uniform(radius, shape)))
    return jnp.sqrt(square) * arcsine(phase, shape)


def _until_accepted(key: Array, shape: Shape, propose: Callable[..., tuple[Array, Array]]) -> Array:
    """Rejection sampling for a whole array at once."""

    def again(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        key, kept, done = state
        key, first, second = jax.random.split(key, 3)
        proposal, accepted = propose(first, second)
        return key, jnp.where(done, kept, proposal), done | accepted

    start = (key, jnp.zeros(shape), jnp.zeros(shape, bool))
    return jax.lax.while_loop(lambda state: ~state[2].all(), again, start)[1]


def gamma(key: Array, shape: Shape, alpha: Array) -> Array:
    """Marsaglia and Tsang's method for alpha + 1, scaled down to alpha."""
    key, reduction = jax.random.split(key)
    fixed = constant(alpha)
    d = fixed + 2 / 3

    def propose(first: Array, second: Array) -> tuple[Array, Array]:
        n = normal(first, shape)
        t = n / jnp.sqrt(9 * d)
        bound = n * n / 2 + d * (3 * (jnp.log1p(t) - t) - t * t * (3 + t))
        # Written so that a NaN parameter ends the loop.
        return d * (1 + t) ** 3, ~((t <= -1) | (log(uniform(second, shape)) >= bound))

    larger = _until_accepted(key, shape, propose)
    return at_fixed_probability(larger * jnp.exp(log(uniform(reduction, shape)) / fixed), alpha)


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


def poisson(key: Array, shape: Shape, mean: Array) -> Array:
    """Inversion for small means, and Hörmann's transformed rejection from a mean of 10."""
    for_small, for_large = jax.random.split(key)
    small = _poisson_by_inversion(uniform(for_small, shape), jnp.minimum(mean, 10.0))
    return jnp.where(mean < 10, small, _poisson_by_rejection(for_large, shape, mean))


def _poisson_by_inversion(target: Array, mean: Array) -> Array:
    term = total = jnp.exp(-mean)
    count = jnp.zeros_like(target)
    for n in range(1, 48):  # Beyond this lies less than 1e-17.
        count += total < target
        term = term * mean / n
        total = total + term
    return count


def _poisson_by_rejection(key: Array, shape: Shape, wanted: Array) -> Array:
    mean = jnp.maximum(wanted, 10.0)
    b = 0.931 + 2.53 * jnp.sqrt(mean)
    a = -0.059 + 0.02483 * b
    height = 1.1239 + 1.1328 / (b - 3.4)

    def propose(first: Array, second: Array) -> tuple[Array, Array]:
        centred = uniform(first, shape) - 0.5
        edge = 0.5 - abs(centred)
        count = jnp.floor((2 * a / edge + b) * centred + mean + 0.43)
        level = log(uniform(second, shape) * height / (a / edge**2 + b))
        rejected = (count < 0) | (level > count * jnp.log(mean) - mean - gammaln(count + 1))
        return count, ~rejected | (wanted < 10)

    return _until_accepted(key, shape, propose)
