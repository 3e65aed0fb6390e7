"""Exact sensitivity coefficients, by forward or reverse automatic differentiation."""

import dataclasses
import enum
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, to_host
from autounc._errors import InputError, ModelError
from autounc._joint.joint import offsets
from autounc._limits import WORKING_ELEMENTS, equal_blocks, points_at_once
from autounc._model.batching import (
    at_points,
    batch_size,
    failures_explained,
    in_batches,
    joined_blocks,
    tuning_for,
)
from autounc._model.binding import users_line
from autounc._model.jacobian.dense import is_all
from autounc._model.jaxprs import flat_size
from autounc._model.outputs import Outputs
from autounc._model.packing import Packed, Rows, by_number
from autounc._model.trace import FlatModel, Trace

_Result = TypeVar("_Result")


class Pass(NamedTuple):
    """Inputs that are differentiated together.

    In forward mode one infinite derivative spreads NaN to all the inputs of its pass. Inputs of
    other passes are constants to it, and are not affected.
    """

    entries: tuple[int, ...]
    reverse: bool
    batch: int

    def split(self, values: Sequence[Array], rows: Array) -> Rows:
        """This pass's rows of T, by input."""
        return _by_input(values, self.entries, rows)


def _by_input(values: Sequence[Array], entries: Sequence[int], rows: Array) -> Rows:
    starts = offsets([len(values[entry]) for entry in entries])
    return {entry: rows[starts[n] : starts[n + 1]] for n, entry in enumerate(entries)}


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
        return _at_unit_vectors(lambda weights: pull(weights)[0], y, run.batch).T
    if len(x) <= run.batch:
        return jax.jacfwd(function)(x).T
    return _at_unit_vectors(lambda step: jax.jvp(function, (x,), (step,))[1], x, run.batch)


def _at_unit_vectors(product: Callable[[Array], Array], like: Array, batch: int) -> Array:
    indices = jnp.arange(len(like))
    return in_batches(lambda j: product((indices == j).astype(like.dtype)), indices, batch)


def _value_and_rows(
    model: FlatModel, passes: Sequence[Pass], packed: Packed, idle: dict
) -> tuple[Array, list[Array]]:
    pieces, values = [], by_number(packed)
    for run in passes:
        given = (model, values)
        if (unused := idle.get(run.entries[0])) is not None:
            # Rows that are multiplied by u = 0 may be infinite. This keeps the 0·inf that their
            # derivative would give away from the caller's gradients.
            given = jax.tree.map(lambda x, unused=unused: _stopped_if(unused, x), given)
        pieces.append(pass_rows(*given, run))
    return model(values), pieces


def _stopped_if(condition: Array, x: Array) -> Array:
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
    failures = []
    for attempt in attempts:
        if not isinstance(outcome := attempted(attempt), Exception):
            return outcome
        failures.append(outcome)
    raise _cannot_differentiate(failures[0]) from failures[0]


def in_either_mode(compute: Callable[[bool], _Result], reverse: bool) -> _Result:
    """Some models have a derivative in one mode only: `custom_vjp`, or `while_loop`."""
    return first_that_works(functools.partial(compute, mode) for mode in (reverse, not reverse))


def attempted(differentiation: Callable[[], _Result]) -> _Result | Exception:
    """The result, or JAX's refusal to differentiate. JAX has no one type of error for that."""
    try:
        with failures_explained():
            return differentiation()
    except (InputError, ModelError, MemoryError):
        raise
    except Exception as refusal:
        return refusal


def _cannot_differentiate(refusal: Exception) -> ModelError:
    reason = str(refusal).strip().partition("\n")[0]
    return ModelError(
        f"JAX cannot differentiate the model: {reason}{users_line(refusal)}\nperturbation "
        "and monte_carlo need no derivatives."
    )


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


def joined_rows(trace: Trace, values: Sequence[Array], entries: Sequence[int]) -> Rows:
    """The rows of T for some of the joined inputs, in forward mode.

    XLA compiles a piece of code for each input if it is asked for reverse mode, or for the outputs
    as well, or if it can tell that the point is constant. So each step gets a copy of the point.
    """
    packed = Packed.of(dict(enumerate(values)))
    point = np.asarray(packed.joined)
    places = _by_input(values, packed.numbers, np.arange(len(point)))
    elements = np.concatenate([places[number] for number in entries])
    blocks = joined_blocks(len(elements), max(len(point), trace.outputs.size))
    points, slopes = np.tile(point, (len(blocks[0]), 1)), []
    given, tuning = (packed, points, points), tuning_for(trace, len(points), packed)
    run = trace.compiled(_slopes_along, tuple(entries), *given, tuning=tuning)
    for block in blocks:
        steps = (np.arange(len(point)) == elements[block, None]).astype(float)
        slopes.append(np.asarray(run(trace.constants, packed, points, steps)))
    return _by_input(values, entries, np.concatenate(slopes))


def uncompiled_rows(trace: Trace, values: Sequence[Array], entries: Sequence[int]) -> Rows:
    """The same by one operation after another, for a model that is slow to compile."""
    starts = offsets([len(values[number]) for number in entries])

    def model(moved: Rows) -> Array:
        return trace.uncompiled([moved.get(number, x) for number, x in enumerate(values)])

    def slope(steps: Rows) -> Array:
        return jax.jvp(model, [{number: values[number] for number in entries}], [steps])[1]

    size, slopes = max(1, WORKING_ELEMENTS // max(starts[-1], trace.width)), []
    for first in range(0, starts[-1], size):
        steps = np.eye(starts[-1], min(size, starts[-1]), -first)
        slopes.append(np.asarray(jax.vmap(slope, 1)(_by_input(values, entries, steps))))
    return _by_input(values, entries, np.concatenate(slopes))


# A row may miss a response by this share of its terms' sizes, which leaves u good to 8 digits.
ROW_TOLERANCE = 1e-9
# Passes times the model's largest array, for a repair that gives more than `jax.jacfwd` would.
MOST_REPAIR_WORK = 64 * WORKING_ELEMENTS

# From {0: (count, length)} to the products of those vectors with T.
Product = Callable[[Rows], np.ndarray]


class Mode(enum.Enum):
    FORWARD = "forward"
    REVERSE = "reverse"
    FINITE_REVERSE = "reverse, with finite residuals"


class Linearisation:
    """T at a point, for the elements of some inputs taken as one vector.

    It keeps its own copy of the model's constants. A custom derivative rule may read anything when
    it is traced, so whatever outlives the user's call must `freeze` it.
    """

    def __init__(self, trace: Trace, values: Sequence[Array], entries: Sequence[int]) -> None:
        self.trace, self.width = trace.snapshot(), trace.width
        self._set_up(values, entries, sum(map(flat_size, trace.closed.jaxpr.outvars)))

    def _set_up(self, values: Sequence[Array], entries: Sequence[int], outputs: int) -> None:
        self.values, self.entries, self.outputs = values, tuple(entries), outputs
        self.starts = offsets([len(values[number]) for number in entries])
        self.size = self.starts[-1]
        # For each mode: its function of the vectors, or why JAX refused it.
        self._modes: dict[Mode, Product | Exception] = {}

    def freeze(self) -> "Linearisation":
        if self.trace.fingerprint.hides_rules:
            self._mode(Mode.FORWARD), self._mode(Mode.REVERSE)
        return self

    def span(self, entry: int) -> slice:
        """Where an input's elements lie in the vector."""
        place = self.entries.index(entry)
        return slice(self.starts[place], self.starts[place + 1])

    def split(self, rows: np.ndarray) -> Rows:
        return _by_input(self.values, self.entries, rows)

    def joined(self, steps: Rows) -> np.ndarray:
        """From (count, elements) for each input. One that is left out does not move."""
        vectors = np.zeros((len(next(iter(steps.values()))), self.size))
        for number in steps.keys() & set(self.entries):
            vectors[:, self.span(number)] = steps[number]
        return vectors

    def forward(self, steps: np.ndarray) -> np.ndarray | None:
        """The outputs' first-order changes for (count, elements); None without forward mode."""
        return self._products(Mode.FORWARD, steps)

    def reverse(self, weights: np.ndarray) -> np.ndarray | None:
        """The gradients of weighted sums, given as (count, outputs); None without reverse mode."""
        return self._products(Mode.REVERSE, weights)

    def has_reverse_mode(self) -> bool:
        return not isinstance(self._mode(Mode.REVERSE), Exception)

    def _mode(self, mode: Mode) -> Product | Exception:
        if mode not in self._modes:
            self._modes[mode] = attempted(functools.partial(self._traced, mode))
        return self._modes[mode]

    def _traced(self, mode: Mode) -> Product:
        """The product as a model of its own, whose one input is the vector."""
        packed = Packed.of(dict(enumerate(self.values)))

        def product(vector: Array) -> Array:
            function, x = of_some(self.trace.uncompiled, by_number(packed), self.entries)
            if mode is Mode.FORWARD:
                return jax.jvp(function, (x,), (vector,))[1]
            pull = jax.vjp(function, x)[1]
            return (pull if mode is Mode.REVERSE else jax.tree.map(_finite, pull))(vector)[0]

        given = self.size if mode is Mode.FORWARD else self.outputs
        closed = jax.make_jaxpr(product)(jax.ShapeDtypeStruct((given,), np.float64))
        outputs = Outputs("", shape=closed.out_avals[0].shape)
        trace = Trace(closed, ("vector",), (0,), outputs, tuple(closed.consts))
        return at_points(trace.snapshot() if self.trace.fingerprint.hides_rules else trace, [None])

    def _products(self, mode: Mode, vectors: np.ndarray) -> np.ndarray | None:
        if isinstance(run := self._mode(mode), Exception):
            return None
        # JAX refuses some derivatives only when it compiles them.
        if isinstance(products := attempted(lambda: run({0: vectors})), Exception):
            self._modes[mode] = products
            return None
        return products

    def _unit_products(
        self, mode: Mode, elements: np.ndarray, columns: np.ndarray
    ) -> np.ndarray | None:
        """A part of T, (elements, columns), from a pass for each element or for each column."""
        is_forward, pieces = mode is Mode.FORWARD, []
        passes, kept = (elements, columns) if is_forward else (columns, elements)
        for block in equal_blocks(len(passes), self._block_size(len(passes))):
            vectors = np.zeros((len(block), self.size if is_forward else self.outputs))
            vectors[np.arange(len(block)), passes[block]] = 1.0
            if (piece := self._products(mode, vectors)) is None:
                return None
            pieces.append(piece if is_all(kept, piece.shape[1]) else piece[:, kept])
        rows = (np.concatenate(pieces) if pieces[1:] else pieces[0])[: len(passes)]
        return rows if is_forward else rows.T

    def _block_size(self, count: int) -> int:
        return min(count, points_at_once(max(self.size, self.outputs)))

    def blocks(
        self, elements: np.ndarray, columns: np.ndarray
    ) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """A part of T, a block at a time, in the cheaper mode that the model has.

        Each block comes with its place among the elements and among the columns.
        """
        reverse = prefers_reverse(len(elements), len(columns)) or len(columns) == len(elements) > 32
        for mode in (Mode.REVERSE, Mode.FORWARD) if reverse else (Mode.FORWARD, Mode.REVERSE):
            is_forward = mode is Mode.FORWARD
            count = len(elements if is_forward else columns)
            for block in equal_blocks(count, self._block_size(count)):
                given = (elements[block], columns) if is_forward else (elements, columns[block])
                if (rows := self._unit_products(mode, *given)) is None:
                    break
                done = slice(block[0], block[-1] + 1)
                down, across = (done, slice(None)) if is_forward else (slice(None), done)
                part = elements[down], columns[across]
                yield down, across, self.repaired(rows[: len(part[0]), : len(part[1])], *part)
            else:
                return
        refusal = next(x for x in self._modes.values() if isinstance(x, Exception))
        raise _cannot_differentiate(refusal) from refusal

    def rows(self, elements: slice = slice(None), columns: np.ndarray | None = None) -> np.ndarray:
        """A part of T as one matrix, (elements, columns)."""
        indices = np.arange(self.size)[elements]
        columns = np.arange(self.outputs) if columns is None else columns
        matrix = np.empty((len(indices), len(columns)))
        for down, across, block in self.blocks(indices, columns):
            matrix[down, across] = block
        return matrix

    def repaired(self, rows: np.ndarray, elements: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Some rows of T without the NaN that only the mode of differentiation put there.

        In forward mode, one element's infinite slope times its step of 0 makes all the others of
        that output NaN. In reverse mode, that happens to an output that does not use the element,
        as in a branch that `where` discards. So each mode is used where the other failed. Forward
        mode would take a pass for each element, but one pass can confirm a guess at all of them.
        """
        if not np.isnan(rows.sum()) or not (has_nan := np.isnan(rows).any(axis=0)).any():
            return rows
        rows, guess = np.array(rows), np.zeros((len(rows), has_nan.sum()))
        part, wanted = rows[:, has_nan], columns[has_nan]
        if len(wanted) * self.width <= MOST_REPAIR_WORK:
            if (again := self._unit_products(Mode.REVERSE, elements, wanted)) is not None:
                part = np.where(np.isnan(part), again, part)
            if np.isnan(part).any() and again is not None:
                again = self._unit_products(Mode.FINITE_REVERSE, elements, wanted)
                guess = guess if again is None else np.nan_to_num(again, nan=0.0)
        lacking = np.isnan(part)
        if len(moved := np.flatnonzero(lacking.any(axis=1))):
            guess = np.where(lacking, guess, part)[moved]
            part[moved] = self._confirmed(part[moved], guess, elements[moved], wanted)
        rows[:, has_nan] = part
        return rows

    def _confirmed(
        self, rows: np.ndarray, guess: np.ndarray, elements: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """The guess where forward mode confirms it, and otherwise what forward mode gives."""
        step = np.zeros((1, self.size))
        step[0, elements] = move = np.random.default_rng(0).uniform(1, 2, len(elements))
        if (response := self.forward(step)) is None:
            return rows
        with np.errstate(all="ignore"):
            miss = abs(move @ guess - response[0, columns])
            is_right = np.isfinite(miss) & (miss <= ROW_TOLERANCE * (move @ abs(guess)))
        rows = np.where(is_right, guess, rows)
        if (np.isfinite(response[0, columns]) & ~is_right).any():
            again: Array = self._unit_products(Mode.FORWARD, elements, columns)
            rows = np.where(np.isnan(rows), again, rows)
        return rows


def _finite(residual: Array) -> Array:
    """A factor or a divisor that reverse mode has stored, with 1 in place of NaN and infinity."""
    if not jnp.issubdtype(jnp.result_type(residual), jnp.inexact):
        return residual
    return jnp.where(jnp.isfinite(residual), residual, jnp.ones_like(residual))
