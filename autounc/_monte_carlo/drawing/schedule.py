"""Which draws each trial gets. It depends on the seed and the schedule, and on nothing else."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from autounc._arrays import Array
from autounc._errors import InputError
from autounc._joint.joint import Joint
from autounc._limits import WORKING_ELEMENTS, power_of_two_below
from autounc._model.trace import cached
from autounc._monte_carlo.drawing.sampling import Sampler, dimensions, variate_counts
from autounc._public_calls import lenient
from autounc._random.streams import stream_seed
from autounc._tuning import Tuning

SAMPLERS = ("random", "sobol", "lhs", "jax")
LONGEST_CHUNK = 2**18
_LEAST_REPLICATES = 32
_MOST_SOBOL_DIMENSIONS = 21201


class Batch(NamedTuple):
    """A numbered run of trials: a worker's unit of work, and a replicate of Sobol or LHS."""

    number: int
    start: int
    stop: int


def _elements(joint: Joint) -> int:
    return max(1, joint.size, sum(variate_counts(joint)))


@dataclasses.dataclass(frozen=True)
class Schedule:
    trials: int
    sampler: str
    # The trials of a batch. Replicates are equal instead, and have at most this many.
    batch: int
    # The kind of JAX key that the seed is, if `jax.random` makes the draws. They count as random.
    generator: Any = dataclasses.field(default=None, repr=False)

    @classmethod
    def of(
        cls, joint: Joint, outputs: int, trials: int, sampler: str, generator: Any = None
    ) -> "Schedule":
        elements = _elements(joint)
        batch = power_of_two_below(min(2**18, 2**26 // elements, WORKING_ELEMENTS // outputs))
        if sampler in ("random", "jax"):
            return cls(trials, "random", max(2, batch), generator)
        if sampler == "sobol" and elements > _MOST_SOBOL_DIMENSIONS:
            raise InputError(
                f"Sobol points exist for up to {_MOST_SOBOL_DIMENSIONS:,} sources, but there are "
                f'{elements:,}. Use sampler="lhs" or "random".'
            )
        if trials < 2 * _LEAST_REPLICATES:
            raise InputError(
                f"trials={trials} is too few for sampler={sampler!r}, whose standard errors need "
                f"{_LEAST_REPLICATES} replicates. Use at least {2 * _LEAST_REPLICATES}."
            )
        batch = min(batch, power_of_two_below(WORKING_ELEMENTS // elements))
        return cls(trials, sampler, max(2, min(batch, trials // _LEAST_REPLICATES)))

    def chunk(self, joint: Joint) -> int:
        """The most trials to draw at once. There are few sizes, since each is compiled anew."""
        most = next(
            (size for size in (2**8, 2**12, 2**15) if self.trials < 8 * size), LONGEST_CHUNK
        )
        return power_of_two_below(min(most, 2**21 // _elements(joint), 2 * self.batch - 1))

    @property
    def count(self) -> int:
        return -(-self.trials // self.batch)

    def batches(self, first: int = 0) -> Iterator[Batch]:
        count = self.count
        for number in range(first, count):
            if self.sampler == "random":
                start = number * self.batch
                yield Batch(number, start, min(self.trials, start + self.batch))
            else:
                yield Batch(number, *(n * self.trials // count for n in (number, number + 1)))


def replicate_points(
    sampler: str, width: int, size: int, seed: np.ndarray, number: int
) -> np.ndarray:
    """One independently scrambled set of points inside the unit cube: (width, size)."""
    from scipy.stats import qmc

    generator = np.random.default_rng([*np.asarray(seed).tolist(), int(number)])
    if not width:
        return np.zeros((0, size))
    if sampler == "lhs":
        points = qmc.LatinHypercube(width, rng=generator).random(size)
    else:
        engine = qmc.Sobol(width, rng=generator)
        # SciPy warns unless it starts with a power of two. Any run of points is unbiased.
        head = engine.random(power_of_two_below(size))
        points = np.concatenate([head, engine.random(size - len(head))]) + 2.0**-31
    return np.clip(points.T, 2.0**-53, 1 - 2.0**-53)


def places(
    sampler: Sampler, seed: Array, schedule: Schedule, batch: Batch, size: int
) -> Iterator[Array]:
    """For each chunk of a batch, the `place` that `Recipe.draws` takes. The last may overrun."""
    if schedule.sampler == "random":
        key = stream_seed(seed, schedule.generator)
        for start in range(batch.start, batch.stop, size):
            yield key, np.int64(start)
        return
    length, width = batch.stop - batch.start, dimensions(sampler.joint)
    points = replicate_points(schedule.sampler, width, length, seed, batch.number)
    for start in range(0, length, size):
        yield points[:, np.minimum(np.arange(start, start + size), length - 1)]


def chunk_draws(sampler: Sampler, causes: Sequence[int], size: int, place: Array) -> Array:
    """One chunk's draws of some causes, (elements, trials), by code that serves any model."""
    chosen = tuple(causes)
    program = lenient(lambda recipe, place: recipe.draws(size, place).of(chosen))
    return cached((chunk_draws, chosen, size), program, Tuning.LONG_RUN)(sampler.recipe, place)


def batch_draws(
    sampler: Sampler, seed: Array, schedule: Schedule, causes: Sequence[int], batch: Batch
) -> np.ndarray:
    """A batch's draws of some causes, made again: (elements, trials)."""
    size = schedule.chunk(sampler.joint)
    with jax.core.eval_context():
        chunks = [
            np.asarray(chunk_draws(sampler, causes, size, place))
            for place in places(sampler, seed, schedule, batch, size)
        ]
    return np.concatenate(chunks, axis=1)[:, : batch.stop - batch.start]


def cause_draws(
    sampler: Sampler, seed: Array, schedule: Schedule, causes: Sequence[int], count: int
) -> np.ndarray:
    """The same for the first `count` trials of a run."""
    batches = itertools.takewhile(lambda batch: batch.start < count, schedule.batches())
    pieces = [batch_draws(sampler, seed, schedule, causes, batch) for batch in batches]
    return np.concatenate(pieces, axis=1)[:, :count]
