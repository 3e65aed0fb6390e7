"""Running the model for a batch of trials."""

import contextlib
import functools
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from autounc._arrays import Array
from autounc._model.batching import (
    batch_size,
    failures_explained,
    in_batches,
    is_slow_to_batch,
    lapack_batch,
    trials_at_once,
)
from autounc._model.packing import Rows, by_number, for_many_calls
from autounc._model.program.program import Program
from autounc._model.trace import FlatModel, Trace
from autounc._monte_carlo.drawing.sampling import Draws, Placing, Sampler, Sampling
from autounc._monte_carlo.drawing.schedule import Batch, Schedule, batch_draws, chunk_draws, places
from autounc._precision import has_float64, in_float64
from autounc._tuning import Tuning

# It is given the number of a chunk's first trial, and its draws: (elements, trials).
DrawCallback = Callable[[int, np.ndarray], None]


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

        def one(trial: Rows) -> Array:
            return model([trial.get(number, x) for number, x in enumerate(values)])

        return in_batches(one, moved, chunk.batch).T
    axes = [1 if number in moved else None for number in range(len(values))]
    return jax.vmap(model, in_axes=(axes,), out_axes=1, axis_size=chunk.size)(values)


def chunk_outputs(model: FlatModel, chunk: Chunk, sampling: Sampling, place: Any) -> Array:
    """A kernel: draws and model for one chunk of trials."""
    if has_float64() or not sampling.recipe.sizes:
        return outputs_of(model, sampling.placing, sampling.recipe.draws(chunk.size, place), chunk)
    causes = range(len(sampling.recipe.sizes))
    rows = in_float64(lambda x, at: x.draws(chunk.size, at).of(causes), sampling.recipe, place)
    return _outputs_of_draws(model, chunk, sampling, rows)


def _outputs_of_draws(model: FlatModel, chunk: Chunk, sampling: Sampling, rows: Array) -> Array:
    """A kernel: the same from the draws of all causes."""
    sizes = sampling.recipe.sizes
    draws = Draws(sizes, opaque_true=(rows[0, 0] != 0) | (rows[0, 0] != 1))
    draws.put(range(len(sizes)), rows)
    return outputs_of(model, sampling.placing, draws, chunk)


class Evaluator:
    """Runs a program's trials."""

    def __init__(self, program: Program, sampler: Sampler) -> None:
        self.program, self.sampler, self.outputs = program, sampler, program.outputs

    def fill(self, samples: np.ndarray, seed: Array, schedule: Schedule, batch: Batch) -> None:
        """Write a batch's outputs into (outputs, trials)."""
        samples[...] = self.at(input_values(self.sampler, seed, schedule, batch), samples.shape[1])

    def at(self, values: Sequence[Array], count: int) -> np.ndarray:
        """The outputs, (outputs, count), at inputs that are laid out as by `input_values`."""
        points = {number: x.T for number, x in enumerate(values) if x.ndim == 2}
        return np.broadcast_to(self.program.at(points), (count, self.outputs.size)).T


class Observation(NamedTuple):
    """For a caller that wants to see a run's draws. It may have made the first chunk already."""

    callback: DrawCallback
    first_draws: np.ndarray | None = None


def evaluator(
    program: Program, sampler: Sampler, observation: Observation | None = None
) -> Evaluator:
    if program.trace.boxes:  # Compiled chunks have few sizes, and would waste its calls.
        return Evaluator(program, sampler)
    return _Compiled(program, sampler, observation)


# For models of which even one copy may spread LAPACK over all cores; see `lapack_batch`.
_ONE_AT_A_TIME = threading.Lock()
_has_run: weakref.WeakKeyDictionary[Any, set[Any]] = weakref.WeakKeyDictionary()


class _Compiled(Evaluator):
    """Draws and model in one piece of code, unless the draws are to be observed."""

    def __init__(self, program: Program, sampler: Sampler, observation: Observation | None) -> None:
        super().__init__(program, sampler)
        self.trace = program.nearby
        self._observation = observation if sampler.joint.causes else None
        self._programs: dict[Chunk, Any] = {}
        self._lock = threading.Lock()

    def fill(self, samples: np.ndarray, seed: Array, schedule: Schedule, batch: Batch) -> None:
        most = schedule.chunk(self.sampler.joint)
        with self._lock:
            chunk = Chunk.of(self.trace, most)
        size, causes = chunk.size, range(len(self.sampler.joint.causes))
        with failures_explained():
            for number, place in enumerate(places(self.sampler, seed, schedule, batch, size)):
                part = samples[:, number * size : (number + 1) * size]
                if self._observation:
                    start, (callback, drawn) = batch.start + number * size, self._observation
                    if start or drawn is None or drawn.shape[1] != size:
                        drawn = chunk_draws(self.sampler, causes, size, place)
                    place = drawn
                    callback(start, np.asarray(place)[:, : part.shape[1]])
                part[...] = self._run(chunk, place)[:, : part.shape[1]]

    def _run(self, chunk: Chunk, place: Any) -> np.ndarray:
        with self._lock:
            if chunk not in self._programs:
                self._programs[chunk] = self._prepare(chunk, place)
        run, guard = self._programs[chunk]
        with guard:
            return np.asarray(run(place))

    def _prepare(self, chunk: Chunk, place: Any) -> tuple[Callable[..., Array], Any]:
        kernel = _outputs_of_draws if self._observation else chunk_outputs
        run = self.trace.compiled(
            kernel, chunk, self.sampler.sampling, place, tuning=Tuning.LONG_RUN
        )
        fixed = for_many_calls((self.trace.constants, self.sampler.sampling))
        guard = _ONE_AT_A_TIME if lapack_batch(self.trace) == 0 else contextlib.nullcontext()
        # If there is compiling to do, this thread does it while the others wait for its code.
        known, structure = _has_run.setdefault(run, set()), jax.tree.structure((fixed, place))
        if structure not in known:
            with guard:
                run(*fixed, place).block_until_ready()
            known.add(structure)
        return functools.partial(run, *fixed), guard


def input_values(sampler: Sampler, seed: Array, schedule: Schedule, batch: Batch) -> list[Array]:
    """The inputs of a batch's trials, on the host."""
    joint, draws = sampler.joint, []
    if joint.causes:
        rows = batch_draws(sampler, seed, schedule, range(len(joint.causes)), batch)
        draws = np.split(rows, joint.cause_offsets[1:-1])
    return sampler.input_values(draws, batch.stop - batch.start)
