"""The ends of a coverage interval, with the linearised model as a control variate.

The same draws give trials of the model and of its tangent. Sorted, the two sets carry nearly the
same sampling noise, so the shift from one to the other is the effect of non-linearity alone. That
shift is smoothed over the ranks near an end, and added to the tangent's end, which is known.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from autounc._arrays import norm, root
from autounc._limits import short_slices
from autounc._monte_carlo.drawing.schedule import Schedule
from autounc._results.curves import beyond

# The ranks that are smoothed over, to either side of an end, as shares of the tail beyond it. A
# wide window has less noise, and a narrow one follows a sharp bend.
WINDOWS = (0.02, 0.15, 0.7)
# A smoother estimate is kept while it is within this many standard errors of a rougher one. Noise
# goes so far once in 16,000 times, so a greater distance is the bias of smoothing. The roughest is
# not held against the plain end, whose noise far exceeds its bias.
CONSISTENT = 4.0
# With fewer trials than this in a tail, there are no neighbouring ranks to either side of its end.
LEAST_IN_TAIL = 4
# A slope, and then a bend, is fitted to the shift for each so many ranks; fewer fit only noise.
_RANKS_PER_TERM = 30
# A model whose trials differ from its tangent's by this share of U differs by rounding alone.
_EXACT = 1e-9
# The first trials of a long run get a try of their own, if their tail holds this many.
_FIRST_IN_TAIL = 3200


class End(NamedTuple):
    """One end of an interval, and its standard error."""

    value: float
    error: float


def _sampling_error(influence: np.ndarray, trials: np.ndarray, count: int, plan: Schedule) -> float:
    """The standard error of a mean over `count` trials, of which all but those listed have 0."""
    if plan.sampler != "random":  # Only whole replicates are independent.
        stops = np.array([batch.stop for batch in plan.batches() if batch.stop <= count])
        if len(stops) > 1:
            sums = np.bincount(stops.searchsorted(trials, "right"), influence, len(stops))
            means = sums[: len(stops)] / np.diff(stops, prepend=0)
            return float(norm(means - means.mean())) / (len(stops) * (len(stops) - 1)) ** 0.5
    squares = np.einsum("i,i", influence, influence) - influence.sum() ** 2 / count
    return float(root(squares)) / count


class _Paired:
    """The trials of a model, and in the same order those of its tangent less the estimate."""

    def __init__(self, model: np.ndarray, linear: np.ndarray, estimate: float, sign: int) -> None:
        self.model, self.linear, self.estimate, self.sign = model, linear, estimate, sign
        self.valid = len(linear) - int(np.count_nonzero(np.isnan(model)))

    def bound(self, most: float) -> float:
        """The farthest that a trial lies from its tangent's; or infinity, once that is too far."""
        farthest = 0.0
        for n in short_slices(len(self.linear), 4):
            shifts = self.model[n] - self.estimate - self.linear[n]
            if not (farthest := float(np.max([farthest, shifts.max(), -shifts.min()]))) <= most:
                return math.inf
        return farthest

    def lowest(self, depth: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Places that include the lowest `depth` of both kinds times the sign, and those trials."""
        sign = self.sign
        chosen = beyond(self.model, sign, depth) | beyond(self.linear, sign, depth)
        near = np.flatnonzero(chosen)
        return near, sign * (self.model[near] - self.estimate), sign * self.linear[near]


def controlled_end(
    model: np.ndarray,
    linear: np.ndarray,
    tail: float,
    known: float,
    plain: End,
    plan: Schedule,
    *,
    estimate: float = 0.0,
    sign: int = 1,
    is_enough: Callable[[End], bool] = lambda end: False,
) -> End:
    """The model's quantile at a low probability, or `plain` where that is the better estimate.

    `known` is the tangent's quantile. The sign −1 gives the high end, which is the low end of −y.
    Where the end from a run's first trials `is_enough`, the others are not looked at.
    """

    def from_the_first(count: int) -> End:
        pair = _Paired(model[:count], linear[:count], estimate, sign)
        moved = End(sign * (plain.value - estimate), plain.error)
        end = _low_end(pair, tail, sign * (known - estimate), moved, plan)
        return End(estimate + sign * end.value, end.error)

    few = first_few(len(linear), tail, plan)
    if few and is_enough(early := from_the_first(few)):
        return early
    return from_the_first(len(linear))


def first_few(count: int, tail: float, plan: Schedule) -> int | None:
    """So many trials are worth a try of their own, unless the whole run is hardly longer."""
    few = math.ceil(_FIRST_IN_TAIL / tail)
    return few if plan.sampler == "random" and 4 * few <= count else None


def _low_end(pair: _Paired, tail: float, known: float, plain: End, plan: Schedule) -> End:
    # If no trial moves by more than some distance, no quantile among the trials does.
    bound, count = pair.bound(plain.error), len(pair.linear)
    is_reached = tail * count >= 1 or bound <= _EXACT * abs(known)
    best = End(known, bound) if bound <= plain.error and is_reached else plain
    if not best.error or tail * count < LEAST_IN_TAIL:
        return best
    smoothed = _smoother(pair, tail, known, plan)
    rougher: End | None = None
    narrow = [x for x in WINDOWS[:-1] if x * tail * count >= _RANKS_PER_TERM]
    for window in (*narrow, WINDOWS[-1]):
        end = smoothed(window)
        if end is None or (rougher is not None and not _consistent(rougher, end)):
            break
        rougher, best = end, end if end.error < best.error else best
    return best


def _consistent(a: End, b: End) -> bool:
    return bool(abs(a.value - b.value) <= CONSISTENT * np.hypot(a.error, b.error))


def _smoother(
    pair: _Paired, tail: float, known: float, plan: Schedule
) -> Callable[[float], End | None]:
    count = len(pair.linear)
    depth = min(count, int(tail * count * (1 + WINDOWS[-1])) + 3)
    near, *both = pair.lowest(depth)
    (sorted_model, model_ranks), (sorted_linear, linear_ranks) = map(_ranked, both)
    sorted_model, sorted_linear = sorted_model[:depth], sorted_linear[:depth]
    # Trials that were left out sort last, and the others share their probability.
    if pair.valid < count:
        ranks, share = np.arange(depth), pair.valid / count
        sorted_model = np.interp((ranks + 0.5) * share - 0.5, ranks, sorted_model)
        model_ranks = ((model_ranks + 0.5) / share).astype(int)

    def smoothed(window: float) -> End | None:
        reach, middle = max(window * tail * count, LEAST_IN_TAIL - 1), tail * count - 0.5
        inside = slice(max(0, math.ceil(middle - reach)), math.floor(middle + reach) + 1)
        y, x = sorted_model[inside], sorted_linear[inside]
        span, linear_gaps, model_gaps = x[-1] - x[0], np.diff(x), np.diff(y)
        if 2 * min(map(np.count_nonzero, (linear_gaps, model_gaps))) < len(linear_gaps):
            return None  # Between separate values there is no curve to fit.
        place = (x - known) / span
        terms = 1 + min(2, len(x) // _RANKS_PER_TERM)
        powers = np.array([np.ones_like(place), place, place * place][:terms])
        inverse = np.linalg.pinv(np.einsum("ik,jk", powers, powers))
        shift = np.zeros(3)
        shift[:terms] = inverse @ np.einsum("ik,k", powers, (y - x) / span)
        # The estimate is a weighted sum of order statistics. A trial's influence on such a sum is
        # the weighted length of the gaps above it.
        each = np.einsum("i,ik", inverse[0], powers)
        weights = count / 2 / span * (each[1:] + each[:-1])
        slopes = 1 + shift[1] + shift[2] * (place[1:] + place[:-1])
        influence = _above(model_ranks - inside.start, weights * model_gaps)
        influence -= _above(linear_ranks - inside.start, weights * slopes * linear_gaps)
        return End(known + span * shift[0], span * _sampling_error(influence, near, count, plan))

    return smoothed


def _ranked(trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The trials in order, and the rank of each."""
    order, ranks = np.argsort(trials), np.empty(len(trials), int)
    ranks[order] = np.arange(len(trials))
    return trials[order], ranks


def _above(ranks: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    lengths = np.append(np.cumsum(gaps[::-1])[::-1], 0.0)
    return lengths.take(ranks, mode="clip")
