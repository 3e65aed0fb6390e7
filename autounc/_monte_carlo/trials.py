"""Running the model for a batch of trials."""

import contextlib
import functools
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from autounc._arrays import Array
from autounc._joint.joint import Joint
from autounc._model.batching import batch_size, is_slow_to_batch, lapack_batch, trials_at_once
from autounc._model.binding import Model
from autounc._model.equations.starting_points import for_trials
from autounc._model.jacobian.derivatives import failed_to_run, outputs_at
from autounc._model.many_inputs import at_points
from autounc._model.outputs import Outputs
from autounc._model.packing import by_number, for_many_calls
from autounc._model.program.black_box import BlackBox
from autounc._model.program.tracing import trace_model
from autounc._model.trace import FlatModel, Trace
from autounc._monte_carlo.drawing.placing import Draws, Placing
from autounc._monte_carlo.drawing.sampling import Sampler, Sampling
from autounc._monte_carlo.drawing.schedule import Batch, Schedule, batch_draws, chunk_draws, places
from autounc._tuning import Tuning

# Is shown the number of a chunk's first trial, and its draws: (elements, trials).
Onlooker = Callable[[int, np.ndarray], None]


class Chunk(NamedTuple):
    """How many trials are drawn at once, and for how many of those the model runs at once."""

    size: int
    batch: int
    one_by_one: bool

    @classmethod
    def of(cls, trace: Trace, most: int) -> "Chunk":
        """A larger model gets smaller chunks."""
        size = min(most, trials_at_once(trace))
        return cls(size, min(size, batch_size(trace)), is_slow_to_batch(trace))


def outputs_of(model: FlatModel, placing: Placing, draws: Draws, chunk: Chunk) -> Array:
    """The model at a chunk of trials, (outputs, trials)."""
    if chunk.one_by_one and placing.bundles:
        packs = placing.by_trial(draws, chunk.size)
        return jax.lax.map(lambda own: model(by_number(placing.exact, *own)), packs).T
    values = placing.values(draws, chunk.size)
    moved = {number: x.T for number, x in enumerate(values) if x.ndim == 2}
    if chunk.batch < chunk.size and moved:
        return outputs_at(model, chunk.batch, values, moved).T
    axes = [1 if number in moved else None for number in range(len(values))]
    return jax.vmap(model, in_axes=(axes,), out_axes=1, axis_size=chunk.size)(values)


def chunk_outputs(model: FlatModel, chunk: Chunk, sampling: Sampling, place: Any) -> Array:
    """A kernel: draws and model for one chunk of trials."""
    return outputs_of(model, sampling.placing, sampling.recipe.draws(chunk.size, place), chunk)


def _outputs_of_draws(model: FlatModel, chunk: Chunk, sampling: Sampling, rows: Array) -> Array:
    """A kernel: the same from the draws of all causes."""
    sizes = sampling.recipe.sizes
    draws = Draws(sizes, truth=(rows[0, 0] != 0) | (rows[0, 0] != 1))
    draws.put(range(len(sizes)), rows)
    return outputs_of(model, sampling.placing, draws, chunk)


class Evaluator(Protocol):
    """A model that is ready to run trials."""

    outputs: Outputs

    def fill(self, samples: np.ndarray, seed: Array, schedule: Schedule, batch: Batch) -> None:
        """Write a batch's outputs into (outputs, trials)."""

    def at(self, values: Sequence[Array], count: int) -> np.ndarray:
        """The outputs, (outputs, count), at inputs that are laid out as by `input_values`."""


def evaluator(model: Model, sampler: Sampler, black_box: bool) -> Evaluator:
    if black_box:
        return OneByOne(model, sampler)
    return Compiled(trace_model(model, sampler.joint), sampler)


# For models of which even one copy may spread LAPACK over all cores; see `lapack_batch`.
_ONE_AT_A_TIME = threading.Lock()
_has_run: weakref.WeakKeyDictionary[Any, set[Any]] = weakref.WeakKeyDictionary()


class Compiled:
    """With an onlooker, draws come from code of their own, which `batch_draws` uses too.

    Those of the first chunk may then have been `drawn` already.
    """

    def __init__(
        self,
        trace: Trace,
        sampler: Sampler,
        onlooker: Onlooker | None = None,
        drawn: np.ndarray | None = None,
    ) -> None:
        self._onlooker, self._drawn = onlooker if sampler.joint.causes else None, drawn
        self.trace = for_trials(trace, sampler.joint.flat_values())
        self.sampler, self.outputs = sampler, trace.outputs
        self._programs: dict[Chunk, Any] = {}
        self._lock = threading.Lock()

    def fill(self, samples: np.ndarray, seed: Array, schedule: Schedule, batch: Batch) -> None:
        most = schedule.chunk(self.sampler.joint)
        with self._lock:
            chunk = Chunk.of(self.trace, most)
        size, causes = chunk.size, range(len(self.sampler.joint.causes))
        try:
            for number, place in enumerate(places(self.sampler, seed, schedule, batch, size)):
                part = samples[:, number * size : (number + 1) * size]
                if self._onlooker:
                    start, drawn = batch.start + number * size, self._drawn
                    if start or drawn is None or drawn.shape[1] != size:
                        drawn = chunk_draws(self.sampler, causes, size, place)
                    place = drawn
                    self._onlooker(start, np.asarray(place)[:, : part.shape[1]])
                part[...] = self._run(chunk, place)[:, : part.shape[1]]
        except jax.errors.JaxRuntimeError as error:
            raise failed_to_run(error) from error

    def _run(self, chunk: Chunk, place: Any) -> np.ndarray:
        with self._lock:
            if chunk not in self._programs:
                self._programs[chunk] = self._prepare(chunk, place)
        run, turn = self._programs[chunk]
        with turn:
            return np.asarray(run(place))

    def _prepare(self, chunk: Chunk, place: Any) -> tuple[Callable[..., Array], Any]:
        kernel = _outputs_of_draws if self._onlooker else chunk_outputs
        run = self.trace.compiled(
            kernel, chunk, self.sampler.sampling, place, tuning=Tuning.LONG_RUN
        )
        fixed = for_many_calls((self.trace.constants, self.sampler.sampling))
        turn = _ONE_AT_A_TIME if lapack_batch(self.trace) == 0 else contextlib.nullcontext()
        # If there is compiling to do, this thread does it while the others wait for its code.
        known, structure = _has_run.setdefault(run, set()), jax.tree.structure((fixed, place))
        if structure not in known:
            with turn:
                run(*fixed, place).block_until_ready()
            known.add(structure)
        return functools.partial(run, *fixed), turn

    def at(self, values: Sequence[Array], count: int) -> np.ndarray:
        moved = {number: x.T for number, x in enumerate(values) if x.ndim == 2}
        try:
            return at_points(self.trace, self.sampler.joint.flat_values())(moved, count).T
        except jax.errors.JaxRuntimeError as error:
            raise failed_to_run(error) from error


class OneByOne:
    def __init__(self, model: Model, sampler: Sampler) -> None:
        self._box, self._sampler = BlackBox(model, sampler.joint), sampler
        self.outputs = self._box.outputs

    def fill(self, samples: np.ndarray, seed: Array, schedule: Schedule, batch: Batch) -> None:
        samples[...] = self.at(input_values(self._sampler, seed, schedule, batch), samples.shape[1])

    def at(self, values: Sequence[Array], count: int) -> np.ndarray:
        rows = {number: x.T.copy() for number, x in enumerate(values) if x.ndim == 2}
        samples = np.empty((self.outputs.size, count))
        with np.errstate(all="ignore"):  # Invalid trials are counted, and reported once.
            for trial in range(count):
                point = {number: x[trial] for number, x in rows.items()}
                samples[:, trial] = self._box(point, forgiving=True)
        return samples


def input_values(sampler: Sampler, seed: Array, schedule: Schedule, batch: Batch) -> list[Array]:
    """The inputs of a batch's trials, on the host."""
    joint, draws = sampler.joint, []
    if joint.causes:
        rows = batch_draws(sampler, seed, schedule, range(len(joint.causes)), batch)
        draws = np.split(rows, joint.cause_offsets[1:-1])
    return sampler.input_values(draws, batch.stop - batch.start)


def describe_trial(joint: Joint, values: Sequence[Array], trial: int) -> str:
    """The uncertain inputs of one trial, for a message."""
    shown = [
        f"{entry.name_at(element)}={x[element, trial]:.6g}"
        for entry, x in zip(joint.entries, values, strict=True)
        if x.ndim == 2
        for element in range(min(len(x), 13))
    ]
    return ", ".join(shown[:12]) + (", …" if len(shown) > 12 else "")
