"""Exact sensitivity coefficients, by forward or reverse automatic differentiation."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, to_host
from autounc._errors import InputError, ModelError
from autounc._joint.joint import offsets
from autounc._limits import WORKING_ELEMENTS
from autounc._model.batching import batch_size, in_batches, tuning_for
from autounc._model.binding import users_line
from autounc._model.packing import Packed, Rows, by_number
from autounc._model.points import failures_explained, joined_blocks
from autounc._model.trace import FlatModel, Trace

_Result = TypeVar("_Result")


class Pass(NamedTuple):
    """Inputs that are differentiated together.

    In forward mode one infinite derivative spreads NaN to all the inputs of its pass. Inputs of
    other passes are constants to it, and are spared.
    """

    entries: tuple[int, ...]
    reverse: bool
    batch: int

    def split(self, values: Sequence[Array], rows: Array) -> Rows:
        """This pass's rows of T, by input."""
        starts = offsets([len(values[entry]) for entry in self.entries])
        return {entry: rows[starts[n] : starts[n + 1]] for n, entry in enumerate(self.entries)}


def prefers_reverse(inputs: int, outputs: int) -> bool:
    return inputs > 32 and 2 * outputs <= inputs


def of_some(
    model: FlatModel, values: Sequence[Array], entries: Sequence[int]
) -> tuple[Callable[[Array], Array], Array]:
    """The model as a function of one vector, which holds some of its inputs; and that vector."""
    sizes = [len(values[entry]) for entry in entries]

    def function(x: Array) -> Array:
        moved = dict(zip(entries, jax.lax.split(x, sizes), strict=True))
        return model([moved.get(number, value) for number, value in enumerate(values)])

    return function, jnp.concatenate([values[entry] for entry in entries])


def pass_rows(model: FlatModel, values: Sequence[Array], run: Pass) -> Array:
    """The rows of T, (elements, outputs), for one pass."""
    function, x = of_some(model, values, run.entries)
    if run.reverse:
        y, pull = jax.vjp(function, x)
        return in_batches(lambda j: pull(_unit(j, y))[0], jnp.arange(len(y)), run.batch).T
    if len(x) <= run.batch:
        return jax.jacfwd(function)(x).T
    return in_batches(
        lambda j: jax.jvp(function, (x,), (_unit(j, x),))[1], jnp.arange(len(x)), run.batch
    )


def _unit(index: Array, like: Array) -> Array:
    return (jnp.arange(len(like)) == index).astype(like.dtype)


def _value_and_rows(
    model: FlatModel, passes: Sequence[Pass], packed: Packed, idle: dict
) -> tuple[Array, list[Array]]:
    pieces, values = [], by_number(packed)
    for run in passes:
        given = (model, values)
        if (unused := idle.get(run.entries[0])) is not None:
            # Rows that are multiplied by u = 0 may be infinite. This keeps the 0·inf that their
            # derivative would give away from the caller's gradients.
            given = jax.tree.map(lambda x, unused=unused: _held(unused, x), given)
        pieces.append(pass_rows(*given, run))
    return model(values), pieces


def _held(condition: Array, x: Array) -> Array:
    inexact = jnp.issubdtype(x.dtype, jnp.inexact)
    return jnp.where(condition, jax.lax.stop_gradient(x), x) if inexact else x


def differentiate(
    trace: Trace,
    values: Sequence[Array],
    groups: Sequence[Sequence[int]],
    *,
    reverse: bool,
    idle: dict[int, Array] | None = None,
) -> tuple[Array, Rows]:
    """The flat outputs, and the rows of T for each group of inputs, in one mode.

    `idle` says, for inputs that are alone in their group, whether their u is 0.
    """
    batch = batch_size(trace)
    passes = tuple(Pass(tuple(group), reverse, batch) for group in groups if group)
    packed = Packed.of(dict(enumerate(values)))
    given = packed, idle or {}
    copies = trace.outputs.size if reverse else sum(len(values[n]) for x in groups for n in x)
    run = trace.compiled(_value_and_rows, passes, *given, tuning=tuning_for(trace, copies, given))
    y, pieces = run(trace.constants, *given)
    rows: Rows = {}
    for one, piece in zip(passes, map(to_host, pieces), strict=True):
        rows |= one.split(values, piece)
    return to_host(y), rows


def first_that_works(attempts: Iterable[Callable[[], _Result]]) -> _Result:
    """Some models have a derivative in one mode only: `custom_vjp`, or `while_loop`."""
    failures = []
    for attempt in attempts:
        if not isinstance(outcome := attempted(attempt), Exception):
            return outcome
        failures.append(outcome)
    raise cannot_differentiate(failures[0]) from failures[0]


def attempted(differentiation: Callable[[], _Result]) -> _Result | Exception:
    """The result, or JAX's refusal to differentiate. JAX has no one type of error for that."""
    try:
        with failures_explained():
            return differentiation()
    except (InputError, ModelError, MemoryError):
        raise
    except Exception as refusal:
        return refusal


def cannot_differentiate(refusal: Exception) -> ModelError:
    reason = str(refusal).strip().partition("\n")[0]
    return ModelError(
        f"JAX cannot differentiate the model: {reason}{users_line(refusal)}\nperturbation "
        "and monte_carlo need no derivatives."
    )


def in_either_mode(compute: Callable[[bool], _Result], reverse: bool) -> _Result:
    return first_that_works(functools.partial(compute, mode) for mode in (reverse, not reverse))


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
    blocks = joined_blocks(len(elements), max(len(point), trace.outputs.size))
    points, slopes = np.tile(point, (len(blocks[0]), 1)), []
    given, tuning = (packed, points, points), tuning_for(trace, len(points), packed)
    run = trace.compiled(_slopes_along, tuple(entries), *given, tuning=tuning)
    for block in blocks:
        steps = (np.arange(len(point)) == elements[block, None]).astype(float)
        slopes.append(np.asarray(run(trace.constants, packed, points, steps)))
    ends = offsets([sizes[number] for number in entries])[1:]
    return dict(zip(entries, np.split(np.concatenate(slopes), ends), strict=False))


def uncompiled_rows(trace: Trace, packed: Packed, entries: Sequence[int]) -> Rows:
    """The same by one operation after another, for a model that is slow to compile."""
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
