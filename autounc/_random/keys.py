"""Seeds, and uniform bits from `jax.random` with a key's own generator."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, is_traced, to_host
from autounc._errors import InputError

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
                return jnp.stack([jnp.asarray(seed, jnp.int64) >> 32, seed]).astype(jnp.uint32)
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


def key_bits(key: Array, trials: Array, sources: Array, number: Array) -> tuple[Array, Array]:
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
