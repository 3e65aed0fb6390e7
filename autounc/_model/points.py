"""Running a traced model at given points.

Many small inputs are joined in one array, and the model then runs at one point after another, which
compiles quickly. If even that would take long to compile, the model is not compiled at all.
"""

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterator, Sequence

import jax
import numpy as np

from autounc._arrays import Array, to_host
from autounc._errors import ModelError
from autounc._limits import equal_blocks, points_at_once
from autounc._model.batching import batch_size, in_batches, is_slow_to_compile, tuning_for
from autounc._model.packing import Packed, Rows, by_number, for_many_calls
from autounc._model.trace import FlatModel, Trace

# Joined points go in blocks of one size, so that one compilation serves any number of them.
_BLOCK = 32


def joined_blocks(count: int, width: int) -> list[np.ndarray]:
    return equal_blocks(count, min(_BLOCK, points_at_once(width)))


def _outputs(model: FlatModel, batch: int, fixed: Packed, moved: Packed) -> Array:
    def one(point: Packed) -> Array:
        return model(by_number(fixed, point))

    if moved.joined is not None:
        return jax.lax.map(one, moved)
    return in_batches(one, moved, batch) if moved.apart else one(moved)[None]


def at_points(trace: Trace, values: Sequence[Array]) -> Callable[..., np.ndarray]:
    """The outputs, (points, outputs), as a function of (points, elements) for some inputs."""
    programs: dict[Hashable, Callable[..., Array]] = {}
    constants = for_many_calls(trace.constants)

    def run(fixed: Packed, moved: Packed) -> np.ndarray:
        kind = moved.numbers, tuple(moved.apart), tuple(x.shape for x in jax.tree.leaves(moved))
        if kind not in programs:
            copies = max(map(len, jax.tree.leaves(moved)), default=1)
            tuning = tuning_for(trace, copies, (fixed, moved))
            programs[kind] = trace.compiled(
                _outputs, batch_size(trace), fixed, moved, tuning=tuning
            )
        with failures_explained():
            return to_host(programs[kind](constants, fixed, moved))

    def at_point(point: Rows) -> Array:
        return trace.uncompiled([point.get(number, x) for number, x in enumerate(values)])

    def outputs(moved: Rows) -> np.ndarray:
        """If nothing is moved, there is one point."""
        if moved and is_slow_to_compile(trace):
            return np.asarray(jax.vmap(at_point)(moved))
        # A black box takes its inputs apart, and its calls are too dear to pad blocks with.
        pack = functools.partial(Packed, None) if trace.boxes else Packed.of
        fixed = pack({number: x for number, x in enumerate(values) if number not in moved})
        packed = pack(moved)
        if packed.joined is None:
            return run(fixed, packed)
        count, width = len(packed.joined), sum(x.shape[1] for x in moved.values())
        pieces = [
            run(fixed, jax.tree.map(lambda x, block=block: x[block], packed))
            for block in joined_blocks(count, max(width, trace.outputs.size))
        ]
        return np.concatenate(pieces)[:count]

    return outputs


def value_at(trace: Trace, values: Sequence[Array]) -> Array:
    """The flat outputs at one point, also inside `jit`."""
    return at_points(trace, values)({})[0]


@contextlib.contextmanager
def failures_explained() -> Iterator[None]:
    """Compiled code fails where a callback or a library's own check raises an error."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip()]
        reason = next((line for line in reversed(lines) if "Error: " in line), lines[0])
        raise ModelError(f"The model failed while it ran: {reason}") from error
