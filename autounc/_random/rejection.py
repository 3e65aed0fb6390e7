"""Rejection sampling for whole arrays, in which only the rejected are tried again."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array
from autounc._random.streams import Stream

# From places among a stream's trials and the number of the attempt at each, counted from 1, to the
# proposals there. The rejected are marked in that array, since XLA would do the work twice for two.
Proposer = Callable[[Array, Array], Array]
REJECTED = -np.inf

_LANE = 64


def until_accepted(stream: Stream, propose: Proposer, hasty: Proposer | None = None) -> Array:
    """Each trial's first accepted proposal, (sources, trials).

    After one attempt at all of them, the trials form lanes, each with a word whose bits mark those
    that are still wanted. Every lane then works through its own, one attempt a round.

    `hasty` may make that first attempt. What it is not sure of, it leaves to `propose`.
    """
    sources, size = stream.shape
    width = min(_LANE, max(1, size))
    lanes, one = -(-size // width), np.uint64(1)
    values = (hasty or propose)(jnp.arange(lanes * width, dtype=jnp.uint64)[None], one)
    bits = one << np.arange(width, dtype=np.uint64)[None, None]
    wanted = jnp.where(values.reshape(sources, lanes, width) == REJECTED, bits, np.uint64(0)).sum(
        axis=2
    )
    resumed = np.uint64(1 if hasty else 2)
    firsts = jnp.arange(lanes, dtype=jnp.uint64)[None] * np.uint64(width)

    def again(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        values, wanted, attempt = state
        lowest = jax.lax.population_count((wanted - one) & ~wanted)
        proposal = propose(firsts + lowest, attempt)
        accepted = proposal != REJECTED
        # A lane that has finished writes past the end, which is dropped.
        places = jnp.where(wanted != 0, firsts + lowest, np.uint64(lanes * width))
        values = values.at[jnp.arange(sources)[:, None], places.astype(int)].set(
            proposal, mode="drop"
        )
        wanted = jnp.where(accepted, wanted & (wanted - one), wanted)
        return values, wanted, jnp.where(accepted, resumed, attempt + one)

    start = (values, wanted, jnp.full(wanted.shape, resumed, jnp.uint64))
    return jax.lax.while_loop(lambda state: state[1].any(), again, start)[0][:, :size]
