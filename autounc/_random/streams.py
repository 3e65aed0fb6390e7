"""Uniform random numbers as a pure function of the seed, the source and the trial.

The generator is Philox 4x32-10 (Salmon and others, 2011), as in `jax.random`'s "philox4x32" keys.
It is spelt out here for three reasons. `jax.random.bits` yields 64 of each call's 128 bits. XLA
folds the splitting of keys into the loop over trials, where it blocks vectorisation. And the way
JAX combines the bits changes between versions, and with it every draw.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array
from autounc._random.keys import is_key, key_bits

_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEPS = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)
_LOW_WORD = np.uint64(0xFFFF_FFFF)
_BITS_OF_ONE = np.uint64(0x3FF0_0000_0000_0000)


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
            first, second = key_bits(self.seed, trials, self.sources, number)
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
