"""The ends of a coverage interval, with the linearised model as a control variate.

The same draws give trials of the model and of its tangent. Sorted, the two sets carry nearly the
same sampling noise, so the shift from one to the other is the effect of non-linearity alone. That
shift is smoothed over the ranks near an end, and added to the tangent's end, which is known.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from autounc._arrays import norm
from autounc._monte_carlo.schedule import Schedule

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
    mean = influence.sum() / count
    rest = abs(mean) * (count - len(trials)) ** 0.5
    return float(np.hypot(norm(influence - mean), rest)) / count


def controlled_end(
    model: np.ndarray, linear: np.ndarray, tail: float, known: float, plain: End, plan: Schedule
) -> End:
    """The model's quantile at a low probability, or `plain` where that is the better estimate.

    `known` is the tangent's quantile, and the trials of the two models are in the same order.
    """
    # If no trial moves by more than some distance, no quantile among the trials does.
    shifts = model - linear
    bound = float(np.maximum(shifts.max(), -shifts.min()))
    is_reached = tail * len(linear) >= 1 or bound <= _EXACT * abs(known)
    best = End(known, bound) if bound <= plain.error and is_reached else plain
    if not best.error or tail * len(linear) < LEAST_IN_TAIL:
        return best
    smoothed = _smoother(model, linear, tail, known, plan)
    rougher: End | None = None
    narrow = [x for x in WINDOWS[:-1] if x * tail * len(linear) >= _RANKS_PER_TERM]
    for window in (*narrow, WINDOWS[-1]):
        found = smoothed(window)
        if found is None or (rougher is not None and not _consistent(rougher, found)):
            break
        rougher, best = found, found if found.error < best.error else best
    return best


def _consistent(a: End, b: End) -> bool:
    return bool(abs(a.value - b.value) <= CONSISTENT * np.hypot(a.error, b.error))


def _candidates(model: np.ndarray, linear: np.ndarray, depth: int) -> np.ndarray:
    """Trials that include the lowest `depth` of both kinds. A glimpse tells how high those go."""
    chosen = np.zeros(len(linear), bool)
    for x in (model, linear):
        glimpse = np.sort(x[:: len(x) // 8192 | 1])
        expected = len(glimpse) * depth / len(x)
        low = x <= glimpse[min(len(glimpse) - 1, int(expected + 4 * expected**0.5) + 4)]
        if np.count_nonzero(low) < depth:
            return np.arange(len(linear))
        chosen |= low
    return np.flatnonzero(chosen)


def _smoother(
    model: np.ndarray, linear: np.ndarray, tail: float, known: float, plan: Schedule
) -> Callable[[float], End | None]:
    count = len(linear)
    valid = count - int(np.isnan(model).sum())
    depth = min(count, int(tail * count * (1 + WINDOWS[-1])) + 3)
    near = _candidates(model, linear, depth)
    near_model, near_linear = model[near], linear[near]
    sorted_model, sorted_linear = np.sort(near_model)[:depth], np.sort(near_linear)[:depth]
    # Trials that were left out sort last, and the others share their probability.
    ranks = np.arange(depth)
    sorted_model = np.interp((ranks + 0.5) * valid / count - 0.5, ranks, sorted_model)
    near = near[(near_model <= sorted_model[-1]) | (near_linear <= sorted_linear[-1])]
    near = near[np.argsort(linear[near])]  # Looking up is several times quicker in order.
    near_model, near_linear = np.nan_to_num(model[near], nan=np.inf), linear[near]

    def smoothed(window: float) -> End | None:
        reach = max(window * tail * count, LEAST_IN_TAIL - 1)
        inside = abs(ranks + 0.5 - tail * count) <= reach
        y, x = sorted_model[inside], sorted_linear[inside]
        if max((np.diff(x) == 0).mean(), (np.diff(y) == 0).mean()) > 0.5:
            return None  # Between separate values there is no curve to fit.
        span = x[-1] - x[0]
        place = (x - known) / span
        powers = np.vander(place, 1 + min(2, len(x) // _RANKS_PER_TERM), increasing=True)
        solution = np.linalg.pinv(powers)
        shift = np.polynomial.Polynomial(solution @ ((y - x) / span))
        # The estimate is a weighted sum of order statistics. A trial's influence on such a sum is
        # the weighted length of the gaps above it.
        weights = count * (solution[0, 1:] + solution[0, :-1]) / 2
        slopes = 1 + shift.deriv()((place[1:] + place[:-1]) / 2)
        influence = _above(near_model, y, weights) - _above(near_linear, x, weights * slopes)
        return End(known + span * shift.coef[0], _sampling_error(influence, near, count, plan))

    return smoothed


def _above(trials: np.ndarray, ordered: np.ndarray, weights: np.ndarray) -> np.ndarray:
    lengths = np.append(np.cumsum((weights * np.diff(ordered))[::-1])[::-1], 0.0)
    return np.interp(trials, ordered, lengths)
