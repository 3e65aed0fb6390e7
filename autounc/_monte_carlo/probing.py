"""Questions about a run that its trials cannot answer, but a few more calls of the model can."""

import dataclasses

import numpy as np

from autounc._arrays import EPSILON, Array, nonzero, special
from autounc._errors import ModelError
from autounc._joint.joint import Joint, to_flat
from autounc._limits import WORKING_ELEMENTS
from autounc._model.program.periods import USUAL_PERIODS
from autounc._model.program.program import Program
from autounc._monte_carlo.drawing.sampling import Sampler
from autounc._monte_carlo.drawing.schedule import Batch, Schedule
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.trials import Evaluator, evaluator, input_values

# Probes are spread this much wider than the inputs, and so reach events of about one in 1e10.
_WIDER = 2.0
# A wrap matters if unwrapping leaves less than this share of u: the 5 % by which U may be rounded.
WRAP_MATTERS = 0.95
_GLIMPSE = 2**14
_MOST_BISECTED = 8


def far_outputs(ready: Evaluator, most: int) -> np.ndarray:
    """The outputs at the estimates, and then at fixed points far into the inputs' tails."""
    sampler, joint = ready.sampler, ready.sampler.joint
    count = max(2, min(most, WORKING_ELEMENTS // max(1, joint.size, joint.cause_offsets[-1])))
    scores = _WIDER * np.random.default_rng(0).normal(size=(joint.cause_offsets[-1], count))
    scores[:, 0] = 0.0
    points = np.clip(special().ndtr(scores), 1e-12, 1 - 1e-12)
    points = np.concatenate(
        [points, np.linspace(0, 1, count, endpoint=False)[None].repeat(len(joint.tables), 0)]
    )
    with np.errstate(all="ignore"):
        found = sampler.recipe.draws(count, points)
        draws = [np.array(found[cause]) for cause in range(len(joint.causes))]
    values = sampler.input_values(draws, count)
    for x, entry in zip(values, joint.entries, strict=True):
        if x.ndim == 2:
            x[:, 0] = to_flat(entry.value)
    return ready.at(values, count)


def rarely_moved(result: FlatMonteCarlo, ready: Evaluator) -> list[int]:
    """The outputs that were the same in every trial, but would not be in the inputs' far tails."""
    still = result.u == 0
    if not still.any() or not result.joint.causes:
        return []
    try:
        change = abs(far_outputs(ready, ready.program.spare_calls) - result.value[:, None])
    except ModelError:  # The model refuses such points, which says nothing of the trials.
        return []
    largest = max(abs(x).max() for x in (result.value, *result.joint.flat_values()))
    return np.flatnonzero(still & (change > 64 * EPSILON * largest).any(axis=1)).tolist()


def wraps(result: FlatMonteCarlo, ready: Evaluator) -> np.ndarray:
    """For each output, its period if its trials lie to both sides of a cut, and otherwise 0.

    Two real modes look the same in a histogram. But between the lowest trial and the highest, only
    a wrapped output jumps by its whole range at a single point.
    """
    samples, periods = result.samples, np.zeros(result.outputs.size)
    if not samples.size:
        return periods
    # So few trials across the cut that a glimpse may miss them make the tails heavy.
    heavy = (result.errors[1] > 2 * result.errors[0]).any()
    samples = samples if heavy else samples[:, :_GLIMPSE]
    spans = np.fmax.reduce(samples, axis=1) - np.fmin.reduce(samples, axis=1)
    suspects = {
        int(place): period
        for period in sorted(USUAL_PERIODS, reverse=True)
        for place in np.flatnonzero((spans > 0.75 * period) & (spans < period))
        if _narrower_unwrapped(samples[place], period, result.value[place], result.u[place])
    }
    verdicts = {
        place: abs(_jump(result, samples[place], place, ready) / period - 1) < 1e-6
        for place, period in list(suspects.items())[:_MOST_BISECTED]
    }
    for place, period in suspects.items():
        periods[place] = period if verdicts.get(place, all(verdicts.values())) else 0.0
    return periods


def _narrower_unwrapped(values: np.ndarray, period: float, mean: float, u: float) -> bool:
    """Whether the trials' spread shrinks once all lie within half a period of their direction."""
    turns = 2 * np.pi / period * values[:_GLIMPSE]
    direction = np.arctan2(np.nansum(np.sin(turns)), np.nansum(np.cos(turns)))
    centre = direction * period / (2 * np.pi)
    centre += period * np.round((mean - centre) / period)
    # Unwrapping moves these alone, and they are mostly few.
    far = values[(values > centre + period / 2) | (values < centre - period / 2)]
    moves = -period * np.round((far - centre) / period)
    gained = (moves * (moves + 2 * (far - mean))).sum() / len(values)
    return bool(gained - (moves.sum() / len(values)) ** 2 < (WRAP_MATTERS**2 - 1) * u**2)


def _jump(result: FlatMonteCarlo, values: np.ndarray, place: int, ready: Evaluator) -> float:
    """How far an output leaps as it passes its middle, between its lowest and highest trials."""
    ends = []
    for trial in (np.nanargmin(values), np.nanargmax(values)):
        batch = next(batch for batch in result.schedule.batches() if trial < batch.stop)
        drawn = input_values(ready.sampler, result.seed, result.schedule, batch)
        ends.append([x[:, [trial - batch.start]] if x.ndim == 2 else x for x in drawn])
    middle = (np.nanmin(values) + np.nanmax(values)) / 2

    def output(share: float) -> float:
        between = [a + share * (b - a) for a, b in zip(*ends, strict=True)]
        return float(ready.at(between, 1)[place, 0])

    low, high = 0.0, 1.0
    try:
        for _ in range(34):
            half = (low + high) / 2
            low, high = (low, half) if output(half) > middle else (half, high)
        return output(high) - output(low)
    except ModelError:  # As for an input that must be a whole number.
        return 0.0


def inherited_variance(
    program: Program, sampler: Sampler, seed: Array, schedule: Schedule
) -> Array:
    """What the finite trials of earlier stages add to the variance of each mean, in units of u².

    It is each table's own, times the share of the variance that is owed to the table. That share
    is found by running some trials again with other columns of it (Jansen's estimator).
    """
    joint = sampler.joint

    def outputs(joint: Joint) -> np.ndarray:
        ready = evaluator(program, dataclasses.replace(sampler, joint=joint))
        batch = Batch(0, 0, min(program.spare_calls, next(schedule.batches()).stop))
        samples = np.empty((ready.outputs.size, batch.stop))
        ready.fill(samples, seed, schedule, batch)
        return samples

    total, plain = np.zeros(()), outputs(joint) if joint.tables else None
    for number, table in enumerate(joint.tables):
        count = table.draws.shape[1]
        tables = list(joint.tables)
        tables[number] = dataclasses.replace(
            table, draws=np.roll(table.draws, count // 3 | 1, axis=1)
        )
        both = np.array([plain, outputs(dataclasses.replace(joint, tables=tuple(tables)))])
        both = both[:, :, np.isfinite(both).all(axis=(0, 1))]
        both = (both - both[0, :, :1]) / nonzero(np.ptp(both, axis=(0, 2)))[:, None]
        spread = both.var(axis=(0, 2))
        share = np.where(
            spread > 0, ((both[0] - both[1]) ** 2).mean(axis=1) / nonzero(2 * spread), 1.0
        )
        total = total + np.minimum(share, 1.0) * (1 / count + table.inherited)
    return total
