"""Many variates of one law at once, on all cores."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, is_staging, is_traced
from autounc._limits import power_of_two_below
from autounc._public_calls import lenient
from autounc._random.streams import Stream, in_order
from autounc._threads import on_all_cores
from autounc._tuning import Tuning, compiler_options

# So many variates stay in a core's cache.
_CHUNK = 2**16


@functools.cache
def _program(tuning: Tuning) -> Callable[..., Array]:
    @lenient
    def variates(
        draw: Any, sources: int, size: int, seed: Array, first: Array, given: Any
    ) -> Array:
        stream = Stream(seed, jnp.arange(sources)[:, None], first, size)
        return in_order(draw(stream, *given), size).T

    return jax.jit(variates, static_argnums=(0, 1, 2), compiler_options=compiler_options(tuning))


def in_bulk(
    draw: Callable[..., Array],
    seed: Array,
    sources: int,
    trials: int,
    parameters: tuple[Array, ...],
) -> Array:
    """(trials, sources) from `draw(stream, *parameters)`. The chunks do not change them."""
    size = max(2, power_of_two_below(_CHUNK // sources))
    if trials <= size or is_traced(seed, parameters) or is_staging():
        return _program(Tuning.PLAIN)(draw, sources, trials, seed, 0, parameters)
    run, draws = _program(Tuning.LONG_RUN), np.empty((trials, sources))

    def fill(first: int) -> None:
        with jax.enable_x64(True):  # The caller may have set it for its own thread only.
            chunk = run(draw, sources, size, seed, first, parameters)
        draws[first : first + size] = np.asarray(chunk)[: trials - first]

    fill(0)  # This compiles, for the threads too.
    on_all_cores(fill, range(size, trials, size))
    return draws
