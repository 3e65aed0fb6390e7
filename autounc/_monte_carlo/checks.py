"""What Monte Carlo warns of, and the further calls of the model that find it."""

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np

from autounc._arrays import EPSILON, Array, nonzero, special
from autounc._doubts import DoubtKind, warn
from autounc._errors import InputError, ModelError, listing
from autounc._joint.joint import Joint, to_flat
from autounc._joint.propagation.pointwise import entry_u
from autounc._limits import WORKING_ELEMENTS
from autounc._model.equations.implicit import has_search
from autounc._model.program.periods import likely_periods
from autounc._model.program.program import Program
from autounc._monte_carlo.drawing.sampling import Sampler
from autounc._monte_carlo.drawing.schedule import Batch, Schedule
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.trials import Evaluator, evaluator, input_values
from autounc._results.result import coverage_probability
from autounc._text.notation import numerical_tolerance

# Probes are spread this much wider than the inputs, and so reach events of about one in 1e10.
_WIDER = 2.0
# A wrap matters if unwrapping leaves less than this share of u: the 5 % by which U may be rounded.
WRAP_MATTERS = 0.95
# The number of first trials that are searched for a cut or a gap.
_SUBSAMPLE = 2**14
_MOST_BISECTED = 8
# In units of u: the smallest jump between two roots that causes a warning.
_GAP = 0.5


def far_outputs(ready: Evaluator, most: int) -> np.ndarray:
    """The outputs at the estimates, and then at fixed points far into the inputs' tails."""
    sampler, joint = ready.sampler, ready.sampler.joint
    variates = sum(sampler.recipe.widths)
    count = max(2, min(most, WORKING_ELEMENTS // max(1, joint.size, variates)))
    scores = _WIDER * np.random.default_rng(0).normal(size=(variates, count))
    scores[:, 0] = 0.0
    points = np.clip(special().ndtr(scores), 1e-12, 1 - 1e-12)
    picks = np.tile(np.linspace(0, 1, count, endpoint=False), (len(joint.tables), 1))
    with np.errstate(all="ignore"):
        found = sampler.recipe.draws(count, np.concatenate([points, picks]))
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
    # The subsample may miss a few trials across the cut, but those make the tails heavy.
    heavy = (result.errors[1] > 2 * result.errors[0]).any()
    samples = samples if heavy else samples[:, :_SUBSAMPLE]
    spans = np.fmax.reduce(samples, axis=1) - np.fmin.reduce(samples, axis=1)
    suspects = {
        int(place): period
        for period in sorted(likely_periods(result.outputs), reverse=True)
        for place in np.flatnonzero((spans > 0.75 * period) & (spans < period))
        if _narrower_unwrapped(samples[place], period, result.value[place], result.u[place])
    }
    # The first few of an array's elements that have one period stand for the rest of those.
    verdicts: dict[tuple[str, float], list[bool]] = collections.defaultdict(list)
    for place, period in suspects.items():
        known = verdicts[result.outputs.path_at(place)[-1], period]
        if is_tried := len(known) < _MOST_BISECTED:
            known.append(abs(_jump(result, samples[place], place, ready)[0] / period - 1) < 1e-6)
        periods[place] = period if (known[-1] if is_tried else all(known)) else 0.0
    return periods


def _narrower_unwrapped(values: np.ndarray, period: float, mean: float, u: float) -> bool:
    """Whether the trials' spread shrinks once all lie within half a period of their direction."""
    turns = 2 * np.pi / period * values[:_SUBSAMPLE]
    direction = np.arctan2(np.nansum(np.sin(turns)), np.nansum(np.cos(turns)))
    centre = direction * period / (2 * np.pi)
    centre += period * np.round((mean - centre) / period)
    # Unwrapping moves these alone, and they are mostly few.
    far = values[(values > centre + period / 2) | (values < centre - period / 2)]
    moves = -period * np.round((far - centre) / period)
    gained = (moves * (moves + 2 * (far - mean))).sum() / len(values)
    return bool(gained - (moves.sum() / len(values)) ** 2 < (WRAP_MATTERS**2 - 1) * u**2)


def warn_of_other_roots(result: FlatMonteCarlo, ready: Evaluator) -> None:
    """Warn of a gap in the trials at which `implicit` jumps from one root to another."""
    program, samples = ready.program, result.samples
    if not (samples.size and has_search(program.trace)):
        return
    ends = np.fmin.reduce(samples, axis=1), np.fmax.reduce(samples, axis=1)
    some = np.sort(np.column_stack([samples[:, :_SUBSAMPLE], *ends]), axis=1)
    gaps = np.nan_to_num(np.diff(some, axis=1)) / nonzero(result.u)[:, None]
    place, at = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
    middle, u = some[place, at : at + 2].mean(), result.u[place]
    if gaps[place, at] <= _GAP:
        return
    jump, sides = _jump(result, samples[place], place, ready, middle)
    if not jump > _GAP * u:
        return
    # A jump in the model itself remains when both searches start from the root on one side.
    low, high = ([x.ravel() for x in side] for side in sides)
    moved = {number: np.stack([low[number], high[number]]) for number in program.joint.uncertain}
    if np.ptp(dataclasses.replace(program, centre=tuple(low)).at(moved)[:, place]) < jump / 2:
        warn(
            f"{result.outputs.name_at(place)} jumps between trials, as it does where implicit "
            "finds another root of its equation. Keep to one with implicit(…, bounds=(low, high))."
        )


def _jump(
    result: FlatMonteCarlo, values: np.ndarray, place: int, ready: Evaluator, middle: Array = None
) -> tuple[float, list[list[Array]]]:
    """An output's jump where it crosses `middle`, by bisection between its extreme trials.

    The inputs to either side of the crossing are returned too.
    """
    ends = []
    for trial in (np.nanargmin(values), np.nanargmax(values)):
        batch = next(batch for batch in result.schedule.batches() if trial < batch.stop)
        drawn = input_values(ready.sampler, result.seed, result.schedule, batch)
        ends.append([x[:, [trial - batch.start]] if x.ndim == 2 else x for x in drawn])
    middle = (np.nanmin(values) + np.nanmax(values)) / 2 if middle is None else middle

    def between(share: float) -> list[Array]:
        return [a + share * (b - a) for a, b in zip(*ends, strict=True)]

    def output(share: float) -> float:
        return float(ready.at(between(share), 1)[place, 0])

    low, high = 0.0, 1.0
    try:
        for _ in range(34):
            half = (low + high) / 2
            low, high = (low, half) if output(half) > middle else (half, high)
        return output(high) - output(low), [between(low), between(high)]
    except ModelError:  # As for an input that must be a whole number.
        return 0.0, []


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
        tables[number] = dataclasses.replace(table, draws=np.roll(table.draws, count // 3 | 1, 1))
        both = np.array([plain, outputs(dataclasses.replace(joint, tables=tuple(tables)))])
        both = both[:, :, np.isfinite(both).all(axis=(0, 1))]
        both = (both - both[0, :, :1]) / nonzero(np.ptp(both, axis=(0, 2)))[:, None]
        spread = both.var(axis=(0, 2))
        squares = ((both[0] - both[1]) ** 2).mean(axis=1)
        share = np.where(spread > 0, squares / nonzero(2 * spread), 1.0)
        total = total + np.minimum(share, 1.0) * (1 / count + table.inherited)
    return total


# With fewer trials, a large standard error of u says more of their number than of the tails.
_ENOUGH_TO_SETTLE = 10**4


def warn_if_unsettled(result: FlatMonteCarlo) -> None:
    unsettled = result.unsettled
    if result.trials >= _ENOUGH_TO_SETTLE and unsettled.any():
        warn(
            f"The u of {result.outputs.name_at(int(unsettled.argmax()))} rests on a few extreme "
            "trials, and will change with the seed; it may not exist. Quote the interval instead.",
            DoubtKind.TRIALS,
        )


def warn_of_inputs(joint: Joint) -> None:
    if wild := [
        joint.cause_name(number)
        for number, cause in enumerate(joint.causes)
        if cause.law.is_student and (cause.parameters[0] <= 2).any()
    ]:
        warn(
            f"The t distribution of {listing(wild)} has 2 degrees of freedom or fewer, and so no "
            "standard deviation. Monte Carlo's u will not settle; quote its interval instead.",
            DoubtKind.NO_VARIANCE,
            inputs=wild,
        )
    for number, (entry, value) in enumerate(zip(joint.entries, joint.flat_values(), strict=True)):
        u = entry_u(joint, number)
        if ((u > 0) & (u < 2 * EPSILON * abs(value))).any():
            warn(
                f"The uncertainty of {entry.name!r} is near the spacing of float64 at its "
                "estimate, so its draws are coarse. Make the deviation from a nominal value the "
                "input.",
                DoubtKind.PRECISION,
                inputs=[entry.name],
            )


def warn_of_invalid_p(p: object) -> None:
    try:
        coverage_probability(p)
    except InputError as error:
        warn(f"{error} Without digits= it has no effect here; give it to .interval(p).")


def warn_of_rare_events(result: FlatMonteCarlo, places: Sequence[int]) -> None:
    if places:
        warn(
            f"{listing(map(result.outputs.name_at, places[:5]), 4)} was the same in all "
            f"{result.trials:,} trials, but changes in the far tails of the inputs, so its u is "
            f"not 0. The chance of that is below about {3 / result.trials:.0e}; to measure it, run "
            "many more trials.",
            DoubtKind.TRIALS,
        )


def warn_of_earlier_trials(result: FlatMonteCarlo, digits: int) -> None:
    tolerance = np.array([numerical_tolerance(u, digits) for u in result.u])
    limited = 2 * result.u * np.sqrt(result.inherited) > tolerance
    if limited.any():
        warn(
            f"{result.outputs.name_at(int(limited.argmax()))} cannot be good to {digits} digits, "
            "because an earlier Monte Carlo stage had too few trials. Run that with more.",
            DoubtKind.TRIALS,
        )
