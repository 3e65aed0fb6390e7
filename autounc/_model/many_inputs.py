"""Outputs and derivatives on the host, from code that compiles quickly for many small inputs.

Such inputs are joined in one array, and the model runs at one point after another. If even that
would take long to compile, the model is not compiled at all.
"""

import dataclasses
from collections.abc import Callable, Hashable, Sequence

import jax
import numpy as np

from autounc._arrays import Array
from autounc._joint.joint import offsets
from autounc._limits import WORKING_ELEMENTS
from autounc._model.batching import batch_size, in_batches, is_slow_to_compile, tuning_for
from autounc._model.jacobian.derivatives import Rows
from autounc._model.packing import Packed, by_number, for_many_calls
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
    if is_slow_to_compile(trace):
        return _uncompiled_rows(trace, packed, entries)
    point = np.asarray(packed.joined)
    starts = dict(zip(packed.numbers, offsets(packed.sizes), strict=False))
    sizes = dict(zip(packed.numbers, packed.sizes, strict=True))
    elements = np.concatenate([starts[number] + np.arange(sizes[number]) for number in entries])
    blocks = _blocks(len(elements), max(len(point), trace.outputs.size))
    points, slopes = np.tile(point, (len(blocks[0]), 1)), []
    given, tuning = (packed, points, points), tuning_for(trace, len(points), packed)
    run = trace.compiled(_slopes_along, tuple(entries), *given, tuning=tuning)
    for block in blocks:
        steps = (np.arange(len(point)) == elements[block, None]).astype(float)
        slopes.append(np.asarray(run(trace.constants, packed, points, steps)))
    ends = offsets([sizes[number] for number in entries])[1:]
    return dict(zip(entries, np.split(np.concatenate(slopes), ends), strict=False))


def _uncompiled_rows(trace: Trace, packed: Packed, entries: Sequence[int]) -> Rows:
    pieces = np.split(np.asarray(packed.joined), offsets(packed.sizes)[1:-1])
    values = packed.apart | dict(zip(packed.numbers, pieces, strict=True))
    starts = offsets([len(values[number]) for number in entries])

    def model(*moved: Array) -> Array:
        given = values | dict(zip(entries, moved, strict=True))
        return trace.uncompiled([given[number] for number in range(len(given))])

    def slope(steps: list[Array]) -> Array:
        return jax.jvp(model, [values[number] for number in entries], steps)[1]

    size, slopes = max(1, WORKING_ELEMENTS // max(starts[-1], trace.width)), []
    for first in range(0, starts[-1], size):
        steps = np.eye(min(size, starts[-1]), starts[-1], first)
        slopes.append(np.asarray(jax.vmap(slope)(np.split(steps, starts[1:-1], axis=1))))
    return dict(zip(entries, np.split(np.concatenate(slopes), starts[1:]), strict=False))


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
        return np.asarray(programs[kind](constants, fixed, moved))

    def at_point(point: Rows) -> Array:
        return trace.uncompiled([point.get(number, x) for number, x in enumerate(values)])

    def outputs(moved: Rows, count: int = 1) -> np.ndarray:
        """`count` is for when nothing is moved."""
        if moved and is_slow_to_compile(trace):
            return np.asarray(jax.vmap(at_point)(moved))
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
