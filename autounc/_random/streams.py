"""Uniform random numbers as a pure function of the seed, the source and the trial.

The generator is Philox 4x32-10 (Salmon and others, 2011), as in `jax.random`'s "philox4x32" keys.
It is spelt out here for three reasons. `jax.random.bits` yields 64 of each call's 128 bits. XLA
folds the splitting of keys into the loop over trials, where it blocks vectorisation. And the way
JAX combines the bits changes between versions, and with it every draw. A JAX key may bring its own
generator instead.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, is_traced, to_host
from autounc._errors import InputError

_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEPS = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)
_LOW_WORD = np.uint64(0xFFFF_FFFF)
_BITS_OF_ONE = np.uint64(0x3FF0_0000_0000_0000)
# Under `vmap` any other generator may do as "rbg" does, and use the first key for the whole batch.
_MAPPABLE = frozenset({"threefry2x32", "threefry4x32", "philox2x32", "philox4x32"})
_BY_LENGTH = {1: "philox2x32", 2: "threefry2x32", 4: "rbg"}


def is_key(seed: Any) -> bool:
    return isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key)


def seed_words(given: Any) -> Array:
    """Two 32-bit words from an integer or a JAX key; `7` and `jax.random.key(7)` agree."""
    if is_key(given) and given.shape == ():
        return _two_words(to_host(jax.random.key_data(given)).reshape(-1))
    if not is_key(given):
        seed: Any = given if isinstance(given, int) else to_host(given)
        if isinstance(seed, int) or (seed.shape == () and seed.dtype.kind in "iu"):
            if is_traced(seed):
                return jnp.stack([jnp.asarray(seed, int) >> 32, seed]).astype(jnp.uint32)
            if -(2**63) <= seed < 2**64:
                return np.array(divmod(int(seed) % 2**64, 2**32), np.uint32)
        elif seed.dtype == np.uint32 and seed.ndim == 1 and len(seed) in _BY_LENGTH:
            return _two_words(seed)
    raise InputError(f"seed={given!r} must be a 64-bit integer or a single JAX key.")


def _two_words(words: Array) -> Array:
    if len(words) % 2:
        words = (jnp if is_traced(words) else np).concatenate([0 * words[:1], words])
    return words if len(words) == 2 else words[:2] ^ (_two_words(words[2:]) * np.uint32(0x9E3779B1))


def key_parts(given: Any) -> tuple[Array, Any]:
    """The words of a key, and its generator. An integer stands for `jax.random.key` of it."""
    words = seed_words(given)
    with jax.ensure_compile_time_eval():
        if is_key(given):
            key = given
        elif np.ndim(given):
            usual = jax.random.key_data(jax.random.key(0)).shape == given.shape
            key = jax.random.wrap_key_data(given, impl=None if usual else _BY_LENGTH[len(given)])
        else:
            key = jax.random.key((words[0].astype(np.int64) << 32) | words[1].astype(np.int64))
        return to_host(jax.random.key_data(key)), jax.random.key_impl(key)


def stream_seed(words: Array, generator: Any) -> Array:
    """What a `Stream` takes: a key of the generator, or with None the words as they are."""
    if generator is None:
        return words
    try:
        return jax.random.wrap_key_data(words, impl=generator)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"These trials were drawn by the generator {generator}, which this JAX does not have. "
            "Run monte_carlo again."
        ) from error


def _key_bits(key: Array, trials: Array, sources: Array, number: Array) -> tuple[Array, Array]:
    """128 bits for each trial, source and number, which are broadcast together.

    The source is folded in last. Where keys are so short that two coincide, a trial is then
    repeated, which is harmless, while two sources would have become one.
    """
    mappable = jax.random.key_impl(key) in _MAPPABLE

    def mapped(function: Any, keys: Array, *words: Array) -> Array:
        shape = jnp.broadcast_shapes(keys.shape, *map(jnp.shape, words))
        flat = [jnp.broadcast_to(x, shape).reshape(-1) for x in (keys, *words)]
        each = function if mappable else jax.custom_batching.sequential_vmap(function)
        results = jax.vmap(each)(*flat)
        return results.reshape(shape + results.shape[1:])

    for word in (number, trials >> 32, trials, sources):
        key = mapped(jax.random.fold_in, key, jnp.asarray(word).astype(jnp.uint32))
    bits = mapped(lambda one: jax.random.bits(one, (2,), jnp.uint64), key)
    return bits[..., 0], bits[..., 1]


@jax.jit
def philox(seed: Array, *counter: Array) -> tuple[Array, Array]:
    """128 random bits for each counter of four words.

    Words sit in the low halves of 64-bit lanes, where one multiplication gives both halves of a
    product. What gathers in the high halves is masked off before it can matter.
    """
    a, b, c, d = (jnp.asarray(word, jnp.uint64) for word in counter)
    first, second = seed.astype(jnp.uint64)
    for _ in range(10):
        p, q = (a & _LOW_WORD) * _MULTIPLIERS[0], (c & _LOW_WORD) * _MULTIPLIERS[1]
        a, b, c, d = (q >> 32) ^ b ^ first, q, (p >> 32) ^ d ^ second, p
        first, second = first + _KEY_STEPS[0], second + _KEY_STEPS[1]
    return (a << 32) | (b & _LOW_WORD), (c << 32) | (d & _LOW_WORD)


class Stream(NamedTuple):
    """Random numbers for a column of sources, in `size` trials from `first` on.

    The seed is two words, or a JAX key if `jax.random` is to make them.
    """

    seed: Array
    sources: Array
    first: Array
    size: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sources), self.size

    def pair(self, number: Array = 0) -> tuple[Array, Array]:
        """Two independent uniform variates, on 2**52 points that lie symmetrically in (0, 1).

        A sampler that needs more asks for further numbered pairs.
        """
        return self.pair_at(jnp.arange(self.size, dtype=jnp.uint64)[None], number)

    def pair_at(self, places: Array, number: Array) -> tuple[Array, Array]:
        """The same at some places among the trials, which may differ from source to source."""
        trials = jnp.asarray(self.first, jnp.uint64) + places
        if is_key(self.seed):
            first, second = _key_bits(self.seed, trials, self.sources, number)
        else:
            first, second = philox(self.seed, trials, trials >> 32, self.sources, number)
        return _fraction(first), _fraction(second)

    def two_from_each_pair(self, transform: Callable[[Array, Array], Sequence[Array]]) -> Array:
        """Variates for an even trial and the next from one pair, at half the cost.

        Unless there is one trial only, the first is even. The result is (sources, pairs, 2), for
        `in_order` to flatten.
        """
        halves = self._replace(first=self.first // 2, size=(self.size + 1) // 2)
        even, odd = transform(*halves.pair())
        if self.size == 1:
            return jnp.where(self.first % 2 == 0, even, odd)
        # Unlike a stack, this is one loop, in which the two share their work.
        return jnp.where(np.array([[[True, False]]]), even[..., None], odd[..., None])


def in_order(draws: Array, size: int) -> Array:
    """What a law has drawn, as (sources, trials)."""
    return draws.reshape(len(draws), -1)[:, :size]


def _fraction(bits: Array) -> Array:
    one_to_two = jax.lax.bitcast_convert_type((bits >> 12) | _BITS_OF_ONE, jnp.float64)
    return one_to_two - (1 - 2.0**-53)
