"""Running the model for a batch of trials."""

import threading
from collections.abc import Sequence
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array
from autounc._inputs.joint import Joint
from autounc._inputs.sampling import Sampler
from autounc._inputs.schedule import (
    Batch,
    Schedule,
    batch_draws,
    places,
    power_of_two_below,
    standard_draws,
)
from autounc._model.binding import Model
from autounc._model.black_box import BlackBox
from autounc._model.derivatives import batch_size, failed_to_run, outputs_at
from autounc._model.outputs import Outputs
from autounc._model.tracing import FlatModel, Trace, trace_model


def outputs_of(model: FlatModel, values: Sequence[Array], size: int) -> Array:
    """The model at `size` trials, (outputs, trials), from `Sampler.input_values`."""
    axes = [1 if value.ndim == 2 else None for value in values]
    return jax.vmap(model, in_axes=(axes,), out_axes=1, axis_size=size)(list(values))


def chunk_outputs(model: FlatModel, sizes: tuple[int, int], sampler: Sampler, place: Any) -> Array:
    """A kernel: draws and model for one chunk of trials."""
    block, size = sizes
    draws = standard_draws(sampler, block, size, place)
    return outputs_of(model, sampler.input_values(draws, size), size)


def chunk_size(trace: Trace, schedule: Schedule) -> int:
    """The trials that are evaluated at once, which is fewer for a larger model."""
    most = schedule.batch if schedule.sampler == "random" else 2 * schedule.batch - 1
    return min(schedule.block, power_of_two_below(most), max(1, batch_size(trace) // 4))


class Evaluator(Protocol):
    """A model that is ready to run trials."""

    outputs: Outputs

    def fill(self, samples: np.ndarray, seed: Array, schedule: Schedule, batch: Batch) -> None:
        """Write a batch's outputs into (outputs, trials)."""

    def at_estimates(self) -> np.ndarray: ...


def evaluator(model: Model, sampler: Sampler, black_box: bool) -> Evaluator:
    if black_box:
        return OneByOne(model, sampler)
    return Compiled(trace_model(model, sampler.joint), sampler)


class Compiled:
    def __init__(self, trace: Trace, sampler: Sampler) -> None:
        self.trace, self.sampler, self.outputs = trace, sampler, trace.outputs
        self._programs: dict[tuple[int, int], Any] = {}
        self._lock = threading.Lock()

    def fill(self, samples: np.ndarray, seed: Array, schedule: Schedule, batch: Batch) -> None:
        size = chunk_size(self.trace, schedule)
        try:
            for number, place in enumerate(places(self.sampler, seed, schedule, batch, size)):
                part = samples[:, number * size : (number + 1) * size]
                part[...] = np.asarray(self._run((schedule.block, size), place))[:, : part.shape[1]]
        except jax.errors.JaxRuntimeError as error:
            raise failed_to_run(error) from error

    def _run(self, sizes: tuple[int, int], place: Any) -> Array:
        if sizes not in self._programs:
            # One thread compiles while the others wait for its code.
            with self._lock:
                if sizes not in self._programs:
                    run = self.trace.compiled(chunk_outputs, sizes, self.sampler, place)
                    fixed = jax.device_put((self.trace.constants, self.sampler))
                    first = run(*fixed, place)
                    self._programs[sizes] = run, fixed
                    return first
        run, fixed = self._programs[sizes]
        return run(*fixed, place)

    def at_estimates(self) -> np.ndarray:
        values = self.sampler.joint.flat_values()
        return np.asarray(self.trace.run(outputs_at, 1, values, {-1: jnp.zeros(1)}))[0]


class OneByOne:
    def __init__(self, model: Model, sampler: Sampler) -> None:
        self._box, self._sampler = BlackBox(model, sampler.joint), sampler
        self.outputs = self._box.outputs

    def fill(self, samples: np.ndarray, seed: Array, schedule: Schedule, batch: Batch) -> None:
        values = input_values(self._sampler, seed, schedule, batch)
        rows = {number: x.T.copy() for number, x in enumerate(values) if x.ndim == 2}
        with np.errstate(all="ignore"):  # Invalid trials are counted, and reported once.
            for trial in range(samples.shape[1]):
                point = {number: x[trial] for number, x in rows.items()}
                samples[:, trial] = self._box(point, forgiving=True)

    def at_estimates(self) -> np.ndarray:
        return self._box.value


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
