"""Outputs and derivatives on the host, from code that compiles quickly for many small inputs.

Such inputs are joined in one array, and the model runs at one point after another.
"""

import dataclasses
from collections.abc import Callable, Hashable, Sequence

import jax
import numpy as np

from autounc._arrays import Array
from autounc._inputs.joint import offsets
from autounc._limits import WORKING_ELEMENTS
from autounc._model.batching import batch_size, in_batches
from autounc._model.derivatives import Rows
from autounc._model.packing import Packed, by_number
from autounc._model.trace import FlatModel, Trace

# Joined points go in blocks of one size, so that one compilation serves any number of them.
_BLOCK = 32


def _blocks(count: int, width: int) -> list[np.ndarray]:
    """The last block repeats the last point."""
    size = min(_BLOCK, max(1, WORKING_ELEMENTS // 4 // width))
    return [np.minimum(np.arange(n, n + size), count - 1) for n in range(0, count, size)]


def _slopes_along(
    model: FlatModel, varied: tuple[int, ...], packed: Packed, points: Array, steps: Array
) -> Array:
    """A kernel: the slopes at each point of the joined inputs, along its step."""

    def one(given: tuple[Array, Array]) -> Array:
        values, moves = (dataclasses.replace(packed, joined=x).unpacked() for x in given)
        return jax.jvp(
            lambda *x: model(by_number(Packed(None, values | dict(zip(varied, x, strict=True))))),
            [values[number] for number in varied],
            [moves[number] for number in varied],
        )[1]

    return jax.lax.map(one, (points, steps))


def joined_rows(trace: Trace, packed: Packed, entries: Sequence[int]) -> Rows:
    """The rows of T for some of the joined inputs, in forward mode.

    XLA compiles a piece of code for each input if it is asked for reverse mode, or for the outputs
    as well, or if it can tell that the point stays the same. So each step has its own copy of that.
    """
    point = np.asarray(packed.joined)
    starts = dict(zip(packed.numbers, offsets(packed.sizes), strict=False))
    sizes = dict(zip(packed.numbers, packed.sizes, strict=True))
    elements = np.concatenate([starts[number] + np.arange(sizes[number]) for number in entries])
    blocks = _blocks(len(elements), max(len(point), trace.outputs.size))
    points, slopes = np.tile(point, (len(blocks[0]), 1)), []
    run = trace.compiled(_slopes_along, tuple(entries), packed, points, points)
    for block in blocks:
        steps = (np.arange(len(point)) == elements[block, None]).astype(float)
        slopes.append(np.asarray(run(trace.constants, packed, points, steps)))
    ends = offsets([sizes[number] for number in entries])[1:]
    return dict(zip(entries, np.split(np.concatenate(slopes), ends), strict=False))


def _outputs(model: FlatModel, batch: int, fixed: Packed, moved: Packed) -> Array:
    def one(point: Packed) -> Array:
        return model(by_number(fixed, point))

    if moved.joined is not None:
        return jax.lax.map(one, moved)
    return in_batches(one, moved, batch) if moved.apart else one(moved)[None]


def at_points(trace: Trace, values: Sequence[Array]) -> Callable[..., np.ndarray]:
    """The outputs, (points, outputs), as a function of (points, elements) for some inputs."""
    programs: dict[Hashable, Callable[..., Array]] = {}
    # Large arrays go to the device once. Small ones are quicker to pass with every call.
    constants = tuple(jax.device_put(x) if np.size(x) > 1024 else x for x in trace.constants)

    def run(fixed: Packed, moved: Packed) -> np.ndarray:
        kind = moved.numbers, tuple(moved.apart), tuple(x.shape for x in jax.tree.leaves(moved))
        if kind not in programs:
            programs[kind] = trace.compiled(_outputs, batch_size(trace), fixed, moved)
        return np.asarray(programs[kind](constants, fixed, moved))

    def outputs(moved: Rows, count: int = 1) -> np.ndarray:
        """`count` is for when nothing is moved."""
        fixed = Packed.of({number: x for number, x in enumerate(values) if number not in moved})
        packed = Packed.of(moved)
        if packed.joined is None:
            return run(fixed, packed) if moved else run(fixed, packed).repeat(count, axis=0)
        count, width = len(packed.joined), sum(x.shape[1] for x in moved.values())
        pieces = [
            run(fixed, jax.tree.map(lambda x, block=block: x[block], packed))
            for block in _blocks(count, max(width, trace.outputs.size))
        ]
        return np.concatenate(pieces)[:count]

    return outputs
