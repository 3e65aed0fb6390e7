"""Which draws each trial gets. It depends on the seed and the schedule, and on nothing else."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array
from autounc._errors import InputError
from autounc._inputs.joint import Joint
from autounc._limits import WORKING_ELEMENTS, power_of_two_below
from autounc._monte_carlo.sampling import Sampler

SAMPLERS = ("random", "sobol", "lhs")
_LEAST_REPLICATES = 32
_MOST_SOBOL_DIMENSIONS = 21201


class Batch(NamedTuple):
    """A numbered run of trials: a worker's unit of work, and a replicate of Sobol or LHS."""

    number: int
    start: int
    stop: int


def _elements(joint: Joint) -> int:
    return max(1, joint.size, joint.cause_offsets[-1])


@dataclasses.dataclass(frozen=True)
class Schedule:
    trials: int
    sampler: str
    # The trials of a batch. Replicates are equal instead, and have at most this many.
    batch: int

    @classmethod
    def of(cls, joint: Joint, outputs: int, trials: int, sampler: str) -> "Schedule":
        elements = _elements(joint)
        batch = power_of_two_below(min(2**18, 2**26 // elements, WORKING_ELEMENTS // outputs))
        if sampler == "random":
            return cls(trials, sampler, max(2, batch))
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
        most = next((size for size in (2**8, 2**12, 2**15) if self.trials <= 8 * size), 2**18)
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
    sampler: str, dimensions: int, size: int, seed: np.ndarray, number: int
) -> np.ndarray:
    """One independently scrambled set of points inside the unit cube: (dimensions, size)."""
    from scipy.stats import qmc

    generator = np.random.default_rng([*np.asarray(seed).tolist(), int(number)])
    if not dimensions:
        return np.zeros((0, size))
    if sampler == "lhs":
        points = qmc.LatinHypercube(dimensions, rng=generator).random(size)
    else:
        engine = qmc.Sobol(dimensions, rng=generator)
        # SciPy warns unless it starts with a power of two. Any run of points is unbiased.
        head = engine.random(power_of_two_below(size))
        points = np.concatenate([head, engine.random(size - len(head))]) + 2.0**-31
    return np.clip(points.T, 2.0**-53, 1 - 2.0**-53)


def standard_draws(sampler: Sampler, size: int, place: Array) -> list[Array]:
    """Draws of each cause for `size` trials: from points, or from a seed and a first trial."""
    if not isinstance(place, tuple):
        return sampler.from_points(place)
    seed, first = place
    return sampler.from_seed(seed, first, size)


def places(
    sampler: Sampler, seed: Array, schedule: Schedule, batch: Batch, size: int
) -> Iterator[Array]:
    """What `standard_draws` needs for each chunk of a batch. The last may run past its end."""
    if schedule.sampler == "random":
        for start in range(batch.start, batch.stop, size):
            yield seed, np.int64(start)
        return
    length = batch.stop - batch.start
    points = replicate_points(schedule.sampler, sampler.dimensions, length, seed, batch.number)
    for start in range(0, length, size):
        yield points[:, np.minimum(np.arange(start, start + size), length - 1)]


@functools.partial(jax.jit, static_argnums=(1, 2))
def _chosen_draws(sampler: Sampler, causes: tuple[int, ...], size: int, place: Array) -> Array:
    draws = standard_draws(sampler, size, place)
    return jnp.concatenate([draws[cause] for cause in causes])


def batch_draws(
    sampler: Sampler, seed: Array, schedule: Schedule, causes: Sequence[int], batch: Batch
) -> np.ndarray:
    """A batch's draws of some causes, made again: (elements, trials)."""
    size = schedule.chunk(sampler.joint)
    with jax.ensure_compile_time_eval():
        chunks = [
            np.asarray(_chosen_draws(sampler, tuple(causes), size, place))
            for place in places(sampler, seed, schedule, batch, size)
        ]
    return np.concatenate(chunks, axis=1)[:, : batch.stop - batch.start]


def cause_draws(
    sampler: Sampler, seed: Array, schedule: Schedule, causes: Sequence[int], count: int
) -> np.ndarray:
    """The same for the first `count` trials of a run."""
    pieces = []
    for batch in schedule.batches():
        if batch.start >= count:
            break
        pieces.append(batch_draws(sampler, seed, schedule, causes, batch))
    return np.concatenate(pieces, axis=1)[:, :count]
