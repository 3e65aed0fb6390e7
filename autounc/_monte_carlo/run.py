"""A run of trials: on the host, where it can be extended, or as pure JAX with the same draws."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, constant, namespace, nonzero, root
from autounc._doubts import warn
from autounc._errors import ModelError, explained_nan
from autounc._limits import OUTPUTS_WITH_HISTOGRAMS, WORKING_ELEMENTS
from autounc._model.binding import point_text
from autounc._model.trace import FlatModel, Trace
from autounc._monte_carlo.drawing.sampling import Sampler, Sampling
from autounc._monte_carlo.drawing.schedule import Batch, Schedule, replicate_points
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.summaries import (
    BatchRequest,
    BatchSummary,
    Histogram,
    Moments,
    bin_edges,
    summarise,
)
from autounc._monte_carlo.trials import Chunk, Evaluator, chunk_outputs, input_values
from autounc._monte_carlo.workers import Job, summaries
from autounc._progress import ProgressCallback
from autounc._random.streams import stream_seed
from autounc._results.curves import Knots
from autounc._threads import on_all_cores

# Leaving out more than this share of the trials would take a fifth of a 95 % interval's tails.
MOST_INVALID = 0.01
_MOST_PILOT = 2**20
_MOST_OUTPUTS_WITH_PRODUCTS = 2048


class Run:
    """Keeps samples up to `most_kept` trials. Past that it keeps the first, and histograms."""

    def __init__(
        self, job: Job, ready: Evaluator, schedule: Schedule, executor: Any, most_kept: int
    ) -> None:
        self._job, self._ready, self._executor = job, ready, executor
        self.schedule, self._most_kept = schedule, most_kept
        self._outputs = ready.outputs.size
        self._samples = np.empty((self._outputs, 0))
        self._moments = Moments.of(self._samples, with_products=False)
        self._replicates: list[tuple[np.ndarray, np.ndarray]] = []
        self._keeping = True
        self._edges: np.ndarray | None = None
        self._histogram: Histogram | None = None
        self._batches = self.done = self._invalid = 0
        self._example: tuple[Batch, int] | None = None

    def extend(self, trials: int, report: ProgressCallback) -> None:
        """Go on to this many trials in all."""
        self.schedule = dataclasses.replace(self.schedule, trials=trials)
        batches = list(self.schedule.batches(self._batches))
        if self._keeping:
            kept = batches
            if trials > self._most_kept:
                pilot = max(1024, min(_MOST_PILOT, 2 * WORKING_ELEMENTS // self._outputs))
                pilot = pilot if self._outputs <= OUTPUTS_WITH_HISTOGRAMS else 0
                kept = list(itertools.takewhile(lambda batch: batch.start < pilot, batches))
            self._gather(kept, report)
            batches = batches[len(kept) :]
            if trials > self._most_kept:
                self._start_summaries(pilot)
        self._gather(batches, report)
        self._require_few_invalid(self.done)

    def _request(self) -> BatchRequest:
        products = not self._keeping and self._outputs <= _MOST_OUTPUTS_WITH_PRODUCTS
        return BatchRequest(self._keeping, products, self._edges, self.schedule.sampler != "random")

    def _gather(self, batches: list[Batch], report: ProgressCallback) -> None:
        if not batches:
            return
        request, store = self._request(), None
        if request.samples:
            store = np.empty((self._outputs, batches[-1].stop))
            store[:, : self.done] = self._samples
            self._samples = store
        arguments = (self._executor, self.schedule, request, batches, store)
        with contextlib.closing(summaries(self._job, self._ready, *arguments)) as stream:
            for batch, summary in zip(batches, stream, strict=True):
                if store is not None and not np.may_share_memory(store, summary.samples):
                    store[:, batch.start : batch.stop] = summary.samples
                self._add(batch, summary)
                report(self.done, self.schedule.trials)

    def _add(self, batch: Batch, summary: BatchSummary) -> None:
        self._merge(summary)
        if self.schedule.sampler != "random":
            self._replicates.append((summary.moments.mean, summary.moments.u))
        if self._example is None and summary.first_invalid is not None:
            self._example = batch, summary.first_invalid
        self._batches, self.done = batch.number + 1, batch.stop
        self._invalid += summary.invalid
        self._require_few_invalid(self.schedule.trials)

    def _merge(self, summary: BatchSummary) -> None:
        self._moments = self._moments.merged(summary.moments)
        if (new := summary.histogram) is not None:
            self._histogram = new if self._histogram is None else self._histogram.merged(new)

    def _start_summaries(self, pilot: int) -> None:
        samples, self._keeping = self._samples, False
        self._samples = samples[:, :pilot].copy()
        if pilot:
            valid = self._samples
            valid = valid[:, ~np.isnan(valid[0])] if self._invalid else valid
            self._require_few_invalid(self.done if valid.shape[1] < 2 else self.schedule.trials)
            self._edges = bin_edges(valid)
        self._moments = Moments.of(samples[:, :0], with_products=False)
        batches = itertools.islice(self.schedule.batches(), self._batches)
        pieces = [samples[:, batch.start : batch.stop] for batch in batches]
        for summary in on_all_cores(lambda x: summarise(x, self._request()), pieces):
            self._merge(summary)

    def _invalid_trials(self) -> str:
        assert self._example is not None
        batch, trial = self._example
        values = input_values(self._job.sampler, self._job.seed, self.schedule, batch)
        moved = {number: x[:, trial] for number, x in enumerate(values) if x.ndim == 2}
        if self._job.program.trace.boxes:  # Its exception may have been raised on a worker.
            self._job.program.at({number: x[None] for number, x in moved.items()})
        entries = self._job.sampler.joint.entries
        example = point_text((entries[n], x) for n, x in moved.items()) or "the estimates"
        return (
            f"{self._invalid:,} of {self.done:,} trials ({100 * self._invalid / self.done:.2g} %) "
            f"gave an output that is not finite, for example at {example}."
        )

    def _require_few_invalid(self, trials: int) -> None:
        if self._invalid > MOST_INVALID * trials:
            raise ModelError(
                f"{self._invalid_trials()} Over 1 % cannot be left out. Keep the inputs within "
                "the model's domain, as with LogNormal or TruncatedNormal; if the model solves an "
                "equation, try a better guess."
            )

    def warn_of_invalid(self) -> None:
        if self._invalid:
            text = f"{self._invalid_trials()} They are left out, which may bias the result."
            warn(explained_nan(text))

    def result(self, inherited: Array = 0.0) -> FlatMonteCarlo:
        """`inherited` is as in the result, whose standard errors then allow for it."""
        moments = self._moments
        knots: tuple[Knots, ...] | None = None if self._keeping else ()
        errors = moments.standard_errors
        if self._replicates:
            # Scaled first, so that the squares of tiny or huge numbers are not formed.
            scale = np.where(moments.u > 0, moments.u, 1.0)
            scatter = ((np.array(self._replicates) - self._replicates[0]) / scale).std(0, ddof=1)
            errors = tuple(scatter * scale / len(self._replicates) ** 0.5)
        if self._histogram is not None and self._edges is not None:
            knots = self._histogram.knots(self._edges, moments.trials, self._batches)
        return FlatMonteCarlo(
            value=moments.mean,
            u=moments.u,
            joint=self._job.sampler.joint,
            outputs=self._ready.outputs,
            invalid=np.array(self._invalid),
            errors=with_inherited(errors, moments.standard_errors, moments.trials, inherited),
            inherited=np.asarray(inherited),
            samples=self._samples,
            knots=knots,
            gathered_correlation=moments.correlation,
            seed=self._job.seed,
            schedule=self.schedule,
        )


def with_inherited(
    own: Sequence[Array], independent: Sequence[Array], trials: Array, inherited: Array
) -> tuple[Array, Array]:
    """The standard errors of the mean and of u, given those of as many independent trials."""
    xp = namespace(*own, *independent, inherited)
    mean, u = (
        xp.hypot(error, each * root(trials * inherited))
        for error, each in zip(own, independent, strict=True)
    )
    return mean, u


def traced_run(trace: Trace, sampler: Sampler, seed: Array, schedule: Schedule) -> FlatMonteCarlo:
    options = (schedule, Chunk.of(trace, schedule.chunk(sampler.joint)))
    samples, invalid, value, u, errors = trace.run(
        _all_trials, options, sampler.sampling, seed, _inherited(sampler)
    )
    return FlatMonteCarlo(
        value=value,
        u=u,
        joint=sampler.joint,
        outputs=trace.outputs,
        invalid=invalid,
        errors=errors,
        inherited=_inherited(sampler),
        samples=samples,
        seed=seed,
        schedule=schedule,
    )


def _inherited(sampler: Sampler) -> Array:
    """As if each output were owed wholly to the earlier stage with the fewest trials."""
    each = [1 / table.draws.shape[1] + table.inherited for table in sampler.joint.tables]
    return namespace(*each).asarray([0.0, *each]).max()


def _all_trials(
    model: FlatModel,
    options: tuple[Schedule, Chunk],
    sampling: Sampling,
    seed: Array,
    inherited: Array,
) -> tuple[Any, ...]:
    schedule, chunk = options
    size, recipe = chunk.size, sampling.recipe
    starts = np.arange(0, schedule.trials, size)
    if schedule.sampler == "random":
        key = stream_seed(seed, schedule.generator)
        places: Any = (jnp.broadcast_to(key, (len(starts), *key.shape)), starts)
    else:
        places = _points(sum(recipe.widths) + len(recipe.tables), seed, schedule, size)
    # Reverse mode then draws each chunk again, where it would have stored all of them.
    run = jax.checkpoint(functools.partial(chunk_outputs, model, chunk, sampling))
    chunks = jax.lax.map(run, places)
    samples = jnp.moveaxis(chunks, 0, 1).reshape(chunks.shape[1], -1)[:, : schedule.trials]

    valid = jnp.isfinite(samples).all(axis=0)
    invalid = schedule.trials - valid.sum()
    value, u, errors = _moments(samples, valid)
    independent = errors
    if schedule.sampler != "random":
        _, firsts, stops = np.array(list(schedule.batches())).T
        spans = firsts[:, None] + jnp.arange((stops - firsts).max())
        inside = valid[spans] & (spans < stops[:, None])
        each = jnp.stack(jax.vmap(_moments, (1, 0))(samples[:, spans], inside)[:2], axis=1)
        scatter = ((each - each[0]) / nonzero(u)).std(axis=0, ddof=1)
        errors = tuple(constant(scatter * u) / len(spans) ** 0.5)
    if recipe.tables:
        errors = with_inherited(errors, independent, schedule.trials, inherited)
    # No error can be raised from here, so too many invalid trials give NaN.
    nan_or_zero = jnp.where(invalid > MOST_INVALID * schedule.trials, jnp.nan, 0.0)
    return jnp.where(valid, samples, jnp.nan), invalid, value + nan_or_zero, u + nan_or_zero, errors


def _moments(samples: Array, valid: Array) -> tuple[Array, Array, tuple[Array, ...]]:
    count = valid.sum()
    first = constant(samples[:, jnp.argmax(valid), None])
    moved = jnp.where(valid, samples - first, 0.0)
    shift = moved.sum(axis=1, keepdims=True) / count
    scale = nonzero(constant(abs(moved).max(axis=1)))
    squares = jnp.where(valid, (moved - shift) / scale[:, None], 0.0) ** 2
    u = scale * root(squares.sum(axis=1) / (count - 1))
    kurtosis = count * (squares**2).sum(axis=1) / nonzero(squares.sum(axis=1)) ** 2
    error = u / jnp.sqrt(count.astype(float))
    return (first + shift)[:, 0], u, (error, error * root(kurtosis - 1) / 2)


def _points(dimensions: int, seed: Array, schedule: Schedule, size: int) -> Array:
    """Sobol or LHS points in chunks, which SciPy makes on the host."""
    shape = (-(-schedule.trials // size), dimensions, size)

    def make(words: np.ndarray) -> np.ndarray:
        pieces = [
            replicate_points(schedule.sampler, dimensions, b.stop - b.start, words, b.number)
            for b in schedule.batches()
        ]
        padding = np.full((dimensions, shape[0] * size - schedule.trials), 0.5)
        points = np.concatenate([*pieces, padding], axis=1)
        points = np.minimum(points, 1 - np.finfo(kind.dtype).epsneg).astype(kind.dtype)
        return np.moveaxis(points.reshape(dimensions, shape[0], size), 1, 0)

    kind = jax.ShapeDtypeStruct(shape, jnp.result_type(float))
    return jax.pure_callback(make, kind, seed, vmap_method="sequential")
