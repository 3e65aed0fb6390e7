"""Derivatives by central differences, with a step chosen for each element and output.

SciPy's `differentiate` only shrinks one absolute step. Here an argument may have any magnitude,
and a noisy function needs a longer step.
"""

from collections.abc import Callable, Iterator

import numpy as np

from autounc._arrays import EPSILON, nonzero
from autounc._limits import points_at_once

# Flat arguments by number, each (points, elements).
Points = dict[int, np.ndarray]
# From some of a block's items and their moves, (moves, items), to (moves, items, outputs).
Changes = Callable[[np.ndarray, np.ndarray], np.ndarray]

# In units of the step. They are exact in binary, and uneven, so that a rounded function cannot
# look linear. The polynomial through them gives the slope, and its two highest terms the error.
_NODES = np.array([-256, -181, -97, 97, 181, 256]) / 256
_ONE_SIDED = np.array([23, 61, 113, 167, 223, 256]) / 256
# A search ends at the first relative error. Beyond the second, a slope is no better than 0.
_ACCURATE, _USABLE = 1e-8, 0.02
# Steps as shares of the argument: the first, the shortest and the longest; and their ratio.
_FIRST, _SHORTEST, _LONGEST, _RATIO = 2.0**-9, 2.0**-44, 2.0**-4, 16.0
# An argument this small may be what rounding has left of 0, and then says nothing of the scale.
_TINY = 2.0**-40


def element_blocks(
    at: Callable[[Points], np.ndarray], points: Points, number: int, centre: np.ndarray
) -> Iterator[tuple[tuple[np.ndarray, np.ndarray], Changes]]:
    """Move the elements of one argument singly, as many in one call of `at` as memory allows.

    An item is an element at a point. Each block is the indices of its items and their `Changes`
    from `centre`, the outputs at the points.
    """
    total, elements = points[number].size, points[number].shape[1]
    size = points_at_once(len(_NODES) * (centre.shape[1] + sum(x[0].size for x in points.values())))
    for start in range(0, total, size):
        items = np.divmod(np.arange(start, min(total, start + size)), elements)

        def changes(chosen: np.ndarray, moves: np.ndarray, items: tuple = items) -> np.ndarray:
            point, element = (np.tile(index[chosen], len(moves)) for index in items)
            moved = {n: x[point] for n, x in points.items()}
            moved[number][np.arange(len(point)), element] += moves.ravel()
            return (at(moved) - centre[point]).reshape(*moves.shape, -1)

        yield items, changes


def searched_slopes(changes: Changes, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The slopes, (items, outputs), where the items' arguments are x and their outputs y.

    On the edge of the function's domain they are one-sided, or NaN if those do not converge.
    """
    slopes = _search(changes, x, y, _NODES)[0]
    if not len(edge := np.flatnonzero((np.isnan(slopes) & np.isfinite(y)).any(axis=1))):
        return slopes
    up, down = np.isfinite(changes(edge, np.outer([1, -1], _SHORTEST * nonzero(abs(x[edge])))))
    sides = np.sign(up.sum(axis=1) - down.sum(axis=1))
    if len(edge := edge[sides != 0]):
        sides = sides[sides != 0]
        inward, error = _search(
            lambda n, moves: changes(edge[n], sides[n] * moves), x[edge], y[edge], _ONE_SIDED
        )
        is_found = np.isnan(slopes[edge]) & ((error <= _ACCURATE**0.5) | (inward == 0))
        slopes[edge] = np.where(is_found, sides[:, None] * inward, slopes[edge])
    return slopes


def _search(
    changes: Changes, x: np.ndarray, y: np.ndarray, nodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best slopes over a range of steps, and their relative errors.

    A smooth function needs the first step alone. Otherwise the step shrinks, past a kink or into
    a narrow peak, until noise or rounding takes over; and then it grows, to rise above those.
    """
    weights = np.linalg.inv(nodes[:, None] ** np.arange(1, 7))[[0, 4, 5]]
    slopes = np.full(y.shape, np.nan)
    relative, absolute = np.full((2, *y.shape), np.inf)

    def attempt(chosen: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Keep what is better. Return which outputs did not move, and which need no more steps."""
        found = changes(chosen, nodes[:, None] * steps[chosen])
        (slope, odd, even), step = np.tensordot(weights, found, 1), steps[chosen, None]
        response, rounding = abs(found).max(axis=0), EPSILON * abs(y[chosen])
        is_flat, miss = response <= 8 * rounding, (abs(odd) + abs(even)) / 16 + rounding
        error = np.where(is_flat, _USABLE, np.minimum(miss / response, 2 * _USABLE))
        best = relative[chosen]
        is_better = (error < best) | ((error == best) & (miss / step < absolute[chosen]))
        slopes[chosen] = np.where(is_better, np.where(is_flat, 0.0, slope / step), slopes[chosen])
        absolute[chosen] = np.where(is_better, miss / step, absolute[chosen])
        relative[chosen] = np.where(is_better, error, best)
        is_past_best = (best < _USABLE / 16) & ~(error < 4 * best)
        return is_flat, (relative[chosen] <= _ACCURATE) | is_past_best | ~np.isfinite(y[chosen])

    first = _FIRST * 2.0 ** np.floor(np.log2(nonzero(abs(x))))
    is_flat, is_done = attempt(np.arange(len(x)), first)
    # An output that is constant while others change does not depend on the element.
    is_idle = is_flat & (~is_flat.all(axis=1) & ((x == 0) | (abs(x) > _TINY)))[:, None]
    for ratio, is_open in ((1 / _RATIO, ~is_done & ~is_flat), (_RATIO, ~is_done & ~is_idle)):
        steps, is_open = first * ratio, is_open & (relative > _ACCURATE)
        while True:
            is_allowed = steps >= _SHORTEST * np.where(x == 0, _TINY, abs(x))
            is_allowed &= steps <= _LONGEST * np.maximum(abs(x), 1.0)
            if not len(chosen := np.flatnonzero(is_open.any(axis=1) & is_allowed)):
                break
            is_still, is_done = attempt(chosen, steps)
            is_open[chosen] &= ~(is_done | (is_still & (ratio < 1)))
            steps = steps * ratio
    return slopes, relative
