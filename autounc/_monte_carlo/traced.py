"""Monte Carlo as pure JAX, for use inside `jit`, `vmap` and `grad`. The draws are the same."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, constant, namespace, nonzero, root
from autounc._model.trace import FlatModel, Trace
from autounc._monte_carlo.drawing.sampling import Sampler, Sampling
from autounc._monte_carlo.drawing.schedule import Schedule, replicate_points
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.run import MOST_INVALID, with_inherited
from autounc._monte_carlo.trials import Chunk, chunk_outputs
from autounc._random.keys import stream_seed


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
        places = _points(sum(recipe.sizes) + len(recipe.tables), seed, schedule, size)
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
    spoilt = jnp.where(invalid > MOST_INVALID * schedule.trials, jnp.nan, 0.0)
    return jnp.where(valid, samples, jnp.nan), invalid, value + spoilt, u + spoilt, errors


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
        return np.moveaxis(points.reshape(dimensions, shape[0], size), 1, 0)

    kind = jax.ShapeDtypeStruct(shape, np.float64)
    return jax.pure_callback(make, kind, seed, vmap_method="sequential")
