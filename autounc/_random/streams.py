"""Uniform random numbers as a pure function of the seed, the source and the trial.

The generator is Philox 4x32-10 (Salmon and others, 2011), as in `jax.random`'s "philox4x32" keys.
It is spelt out here for three reasons. `jax.random.bits` yields 64 of each call's 128 bits. XLA
folds the splitting of keys into the loop over trials, where it blocks vectorisation. And the way
JAX combines the bits changes between versions, and with it every draw.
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


def seed_words(given: Any) -> Array:
    """Two 32-bit words from an integer or a JAX key; `7` and `jax.random.key(7)` agree."""
    seed = given
    if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    seed = seed if isinstance(seed, int) else to_host(seed)
    if isinstance(seed, int) or (seed.shape == () and seed.dtype.kind in "iu"):
        if is_traced(seed):
            return jnp.stack([jnp.asarray(seed, jnp.int64) >> 32, seed]).astype(jnp.uint32)
        if -(2**63) <= seed < 2**64:
            return np.array(divmod(int(seed) % 2**64, 2**32), np.uint32)
    elif seed.dtype == np.uint32 and seed.shape in ((2,), (4,)):
        return seed if len(seed) == 2 else seed[:2] ^ (seed[2:] * np.uint32(0x9E3779B1))
    raise InputError(f"seed={given!r} must be a 64-bit integer or a single JAX key.")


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
    """Random numbers for a column of sources, in `size` trials from `first` on."""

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
        trials = jnp.asarray(self.first, jnp.uint64) + jnp.arange(self.size, dtype=jnp.uint64)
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
        return jnp.where(np.array([True, False]), even[..., None], odd[..., None])


def in_order(draws: Array, size: int) -> Array:
    """What a law has drawn, as (sources, trials)."""
    return draws.reshape(len(draws), -1)[:, :size]


def _fraction(bits: Array) -> Array:
    one_to_two = jax.lax.bitcast_convert_type((bits >> 12) | _BITS_OF_ONE, jnp.float64)
    return one_to_two - (1 - 2.0**-53)
