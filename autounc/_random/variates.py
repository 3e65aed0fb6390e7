"""Fast random variates in float64, from uniform ones.

XLA calls the C library for each float64 logarithm and sine, one number at a time, and JAX's
own t, gamma and Poisson samplers are slower still. The series here vectorise, and are accurate
to rounding on the ranges that they are given.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammainc, gammaln

from autounc._arrays import Array, constant, is_staging, is_traced, nonzero
from autounc._limits import power_of_two_below
from autounc._precision import in_float64
from autounc._public_calls import lenient
from autounc._random.streams import Stream, in_order
from autounc._threads import on_all_cores
from autounc._tuning import Tuning, compiler_options

_ROOT_HALF = 0x3FE6_A09E_667F_3BCD
_ATANH_SERIES = [1 / (2 * n + 1) for n in range(11)]
_STIRLING_SERIES = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188]
_SINE_SERIES = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]
# From some trials of a stream, and the number of the attempt at each (from 1), to their proposals.
# Rejections are marked in that array, since for a second array XLA would do the work twice.
_Proposer = Callable[[Array, Array], Array]
_REJECTED = -np.inf
# The trials that one 64-bit word keeps track of.
_LANE = 64
# So many variates stay in a core's cache.
_CHUNK = 2**16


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


def _log1p(x: Array) -> Array:
    """The second term puts back what was lost in rounding 1 + x."""
    rounded = jnp.maximum(1 + x, 1e-300)
    return log(rounded) + (x - (rounded - 1)) / rounded


def _log_factorial(n: Array) -> Array:
    """Stirling's series for whole numbers, of which the small ones are first raised by 16."""
    small = n < 16
    x = jnp.where(small, n + 17, n + 1)
    raised = jnp.where(small, math.prod(n + k for k in range(1, 17)), 1.0)
    series = _series(_STIRLING_SERIES, 1 / (x * x)) / x
    return (x - 0.5) * log(x) - x + (math.log(2 * math.pi) / 2 + series - log(raised))


def _pair(stream: Stream, places: Array, number: Array) -> list[Array]:
    """`Stream.pair_at`, divided by 1 so that XLA computes it only once.

    XLA fuses the generator into every loop that needs its result, but does not duplicate a
    division. That nearly halves the time of these samplers.
    """
    return [x / jnp.ceil(x) for x in stream.pair_at(places, number)]


def _until_accepted(stream: Stream, propose: _Proposer, squeeze: _Proposer | None = None) -> Array:
    """Rejection sampling that retries only the rejected: each trial's draw, (sources, trials).

    After one attempt at all of them, the trials form lanes, each with a word whose bits mark those
    that are still wanted. Every lane then works through its own, one attempt a round.

    `squeeze` is a cheaper test for that first attempt, which leaves doubtful cases to `propose`.
    """
    sources, size = stream.shape
    width = min(_LANE, max(1, size))
    lanes, one = -(-size // width), np.uint64(1)
    values = (squeeze or propose)(jnp.arange(lanes * width, dtype=jnp.uint64)[None], one)
    bits = one << np.arange(width, dtype=np.uint64)[None, None]
    rejected = values.reshape(sources, lanes, width) == _REJECTED
    wanted = jnp.where(rejected, bits, np.uint64(0)).sum(axis=2)
    resumed = np.uint64(1 if squeeze else 2)
    firsts = jnp.arange(lanes, dtype=jnp.uint64)[None] * np.uint64(width)

    def again(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        values, wanted, attempt = state
        lowest = jax.lax.population_count((wanted - one) & ~wanted)
        proposal = propose(firsts + lowest, attempt)
        accepted = proposal != _REJECTED
        # A lane that has finished writes past the end, which is dropped.
        places = jnp.where(wanted != 0, firsts + lowest, np.uint64(lanes * width))
        values = values.at[jnp.arange(sources)[:, None], places.astype(int)].set(
            proposal, mode="drop"
        )
        wanted = jnp.where(accepted, wanted & (wanted - one), wanted)
        return values, wanted, jnp.where(accepted, resumed, attempt + one)

    start = (values, wanted, jnp.full(wanted.shape, resumed, jnp.uint64))
    return jax.lax.while_loop(lambda state: state[1].any(), again, start)[0][:, :size]


def gamma(stream: Stream, alpha: Array) -> Array:
    """Marsaglia and Tsang's method for alpha + 1, scaled down to alpha."""
    fixed = constant(alpha)
    d = fixed + 2 / 3

    def propose(places: Array, attempt: Array) -> Array:
        n = normal(*_pair(stream, places, 2 * attempt))
        t = n / jnp.sqrt(9 * d)
        bound = n * n / 2 + d * (3 * (_log1p(t) - t) - t * t * (3 + t))
        level = log(_pair(stream, places, 2 * attempt + 1)[0])
        # Written so that a NaN parameter ends the loop.
        return jnp.where((t <= -1) | (level >= bound), _REJECTED, d * (1 + t) ** 3)

    def squeeze(places: Array, attempt: Array) -> Array:
        """The bound is over −¾·d·t⁴/min(1, 1 + t), and a logarithm is under its argument less 1."""
        t = normal(*_pair(stream, places, 2 * attempt)) / jnp.sqrt(9 * d)
        room = 1 - stream.pair_at(places, 2 * attempt + 1)[0]
        is_sure = room * jnp.minimum(1, 1 + t) > 0.75 * d * t**4
        return jnp.where(is_sure, d * (1 + t) ** 3, _REJECTED)

    larger = _until_accepted(stream, propose, squeeze)
    return at_fixed_probability(larger * jnp.exp(log(stream.pair()[0]) / fixed), alpha)


@jax.custom_jvp
def at_fixed_probability(x: Array, alpha: Array) -> Array:
    """A gamma variate, given the derivative in alpha that keeps its probability fixed."""
    return x


@at_fixed_probability.defjvp
@lenient
def _at_fixed_probability_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    x, alpha = primals
    alphas = jnp.broadcast_to(alpha, x.shape)
    _, slope = jax.jvp(lambda a: gammainc(a, x), (alphas,), (jnp.ones_like(x),))
    density = jnp.exp((alpha - 1) * jnp.log(nonzero(x)) - x - gammaln(alpha))
    return x, tangents[0] - slope / nonzero(density) * tangents[1]


def poisson(stream: Stream, mean: Array) -> Array:
    """Inversion for small means, and Hörmann's transformed rejection from a mean of 10."""
    mean = constant(jnp.asarray(mean))
    by_rejection = functools.partial(_poisson_by_rejection, stream, mean)
    counts = jax.lax.cond((mean < 10).all(), lambda: jnp.zeros(stream.shape), by_rejection)

    def with_small() -> Array:
        small = _poisson_by_inversion(stream.pair()[0], jnp.minimum(mean, 10.0))
        return jnp.where(mean < 10, small, counts)

    return jax.lax.cond((mean < 10).any(), with_small, lambda: counts)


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

    def propose(places: Array, attempt: Array) -> Array:
        first, second = _pair(stream, places, attempt)
        centred = first - 0.5
        edge = 0.5 - abs(centred)
        count = jnp.floor((2 * a / edge + b) * centred + mean + 0.43)
        level = log(second * height / (a / edge**2 + b))
        rejected = (count < 0) | (level > count * log(mean) - mean - _log_factorial(count))
        return jnp.where(rejected & (wanted >= 10), _REJECTED, count)

    return _until_accepted(stream, propose)


@lenient
def _variates(draw: Any, sources: int, size: int, seed: Array, first: Array, given: Any) -> Array:
    stream = Stream(seed, jnp.arange(sources)[:, None], first, size)
    return in_order(draw(stream, *given), size).T


@functools.cache
def _program(tuning: Tuning) -> Callable[..., Array]:
    return jax.jit(_variates, static_argnums=(0, 1, 2), compiler_options=compiler_options(tuning))


def in_bulk(
    draw: Callable[..., Array], seed: Array, sources: int, trials: int, parameters: Sequence[Array]
) -> Array:
    """(trials, sources) from `draw(stream, *parameters)`. The chunks do not change them."""
    size = max(2, power_of_two_below(_CHUNK // sources))
    if trials <= size or is_traced(seed, parameters) or is_staging():
        whole = functools.partial(_program(Tuning.PLAIN), draw, sources, trials)
        return in_float64(whole, seed, 0, parameters)
    run, draws = _program(Tuning.LONG_RUN), np.empty((trials, sources))

    def fill(first: int) -> None:
        with jax.enable_x64(True):  # The caller may have set it for its own thread only.
            chunk = run(draw, sources, size, seed, first, parameters)
        draws[first : first + size] = np.asarray(chunk)[: trials - first]

    fill(0)  # This compiles, for the threads too.
    on_all_cores(fill, range(size, trials, size))
    return draws
