"""The search for the least sum of squares within bounds, whatever the sizes of the parameters.

It is Levenberg and Marquardt's method with a trust region, as Moré describes it (1978). It is
written here because SciPy's cannot run inside `jit`, and Optimistix's takes no bounds and needs
seconds to compile. For concrete numbers this runs in NumPy, and only the curve is compiled.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from autounc._arrays import EPSILON, Array, is_traced, namespace, nonzero, norm

# The residuals at some parameters, and their Jacobian: (residuals, parameters).
Residuals = Callable[[Array], tuple[Array, Array]]
_State = TypeVar("_State")

# Singular values below this share of the largest mean that parameters cannot be separated.
SINGULAR = 1e-12
# A search has settled if a further step would change the residuals by under this share of them.
_SETTLED = 1e-6
# It then goes on to this share, for as long as the steps still shrink.
_REFINED = 1e-12
# A rough search stops when what a step would gain has fallen to this share of what it was.
_ROUGH = 0.2
# The narrowest valleys among NIST's reference problems take about a fifth as many.
_MOST_STEPS = 1500
# The first step may change the parameters, or the residuals, by this share of themselves.
_FIRST_RADIUS = 0.1
# Dampings to choose from, as shares of one that is sure to keep a step within the trust region.
_DAMPINGS = 2.0 ** -np.arange(0, 120, 0.25)


def repeat(
    goes_on: Callable[[_State], Array], step: Callable[[_State], _State], state: _State
) -> _State:
    """A while loop, in Python for concrete numbers and in JAX for traced ones."""
    if is_traced(state):
        return jax.lax.while_loop(goes_on, step, state)
    with np.errstate(all="ignore"):
        while goes_on(state):
            state = step(state)
    return state


def rounding(slopes: Array, p: Array, noise: Array) -> Array:
    """How much of the residuals rounding may account for. `noise` is the size of the data."""
    return 64 * np.finfo(slopes.dtype).eps * (noise + norm(abs(slopes) @ abs(p)))


def unit_columns(slopes: Array) -> Array:
    return slopes / nonzero(norm(slopes))


def is_held(p: Array, downhill: Array, bounds: Array) -> Array:
    """Which parameters lie on a bound that a move in this direction would cross."""
    return ((p <= bounds[0]) & (downhill < 0)) | ((p >= bounds[1]) & (downhill > 0))


class _Search(NamedTuple):
    p: Array
    residuals: Array
    slopes: Array
    # The greatest length that each column of the Jacobian has had.
    columns: Array
    radius: Array
    # What a full step would change the residuals by, at the point before this one and at the start.
    gain: Array
    first_gain: Array
    settled: Array
    done: Array
    steps: Array


class _Attempts(NamedTuple):
    """The best that has been found so far."""

    p: Array
    size: Array
    settled: Array
    done: Array
    count: Array


def minimum(
    residuals: Residuals, start: Array, bounds: Array, noise: Array, *, roughly: bool = False
) -> tuple[Array, Array]:
    """Where the search ended, and whether that is a minimum. `bounds` has a low and a high row.

    The trust region is first scaled by the parameters' own sizes, which keeps the search off the
    plateaus where a term has decayed. If that fails, it starts again with the Jacobian's columns as
    the scale, which suits a parameter with an arbitrary origin, such as a date. `roughly` is for
    weights that are about to change, and stops once most of the gain has been made.
    """
    first, slopes = residuals(start)
    xp = namespace(first, slopes)
    begun = _Search(
        p=start,
        residuals=first,
        slopes=slopes,
        columns=norm(slopes),
        radius=_FIRST_RADIUS * norm(first),
        gain=np.array(np.inf),
        first_gain=np.array(np.inf),
        settled=np.array(False),
        done=~(xp.isfinite(first).all() & xp.isfinite(slopes).all()),
        steps=np.array(0),
    )

    def attempt(best: _Attempts) -> _Attempts:
        search = _searched(residuals, begun, bounds, noise, best.count > 0, _ROUGH * roughly)
        size = norm(search.residuals)
        sizes = xp.linalg.svd(unit_columns(search.slopes), compute_uv=False)
        sound = search.settled & (sizes[-1] > SINGULAR * sizes[0])
        better = (best.count == 0) | (size < (1 - _SETTLED) * best.size)
        better |= sound & (size <= (1 + _SETTLED) * best.size)
        return _Attempts(
            p=xp.where(better, search.p, best.p),
            size=xp.where(better, size, best.size),
            settled=xp.where(better, search.settled, best.settled),
            done=sound | (best.count > 0),
            count=best.count + 1,
        )

    none = _Attempts(start, norm(first), np.array(False), begun.done, np.array(0))
    best = repeat(lambda best: ~best.done, attempt, none)
    return best.p, best.settled


def _searched(
    residuals: Residuals,
    begun: _Search,
    bounds: Array,
    noise: Array,
    by_effect: Array,
    enough: float,
) -> _Search:
    start, first_size, xp = begun.p, norm(begun.residuals), namespace(*begun)

    def advance(at: _Search) -> _Search:
        size, floor = norm(at.residuals), rounding(at.slopes, at.p, noise)
        relative = first_size / nonzero(xp.maximum(abs(start), abs(at.p)))
        metric = nonzero(xp.where(by_effect | (start == 0), at.columns, relative))
        full, gain = _step(at, metric, bounds)
        trial = _within(at.p, full, bounds)
        moved = trial - at.p
        left, slopes = residuals(trial)

        change, unit = at.slopes @ moved, nonzero(size)
        predicted = -(change / unit) @ ((2 * at.residuals + change) / unit)
        gained = 1 - (norm(left) / unit) ** 2
        usable = xp.isfinite(gained) & xp.isfinite(slopes).all()
        # Near the minimum the sum of squares is too flat to judge a step, but the slopes are not.
        resolution = 4 * EPSILON + 2 * floor / unit
        ratio = xp.where(
            (predicted <= resolution) & (gained >= -resolution), 1.0, gained / nonzero(predicted)
        )
        taken = usable & (ratio > 1e-4) & (gained >= -resolution)

        length = norm(metric * full)
        growth = xp.where(abs(ratio - 1) < 1e-3, 10.0, xp.where(ratio > 0.75, 2.0, 1.0))
        wider = xp.maximum(at.radius, growth * length)
        radius = xp.where(taken & (ratio > 0.25), wider, norm(metric * moved) / 3)
        first_gain = xp.where(at.steps == 0, gain, at.first_gain)
        near = gain <= _REFINED * size + enough * first_gain
        settled = near | (gain <= _SETTLED * size + floor)
        finished = near | (settled & (gain >= 0.99 * at.gain))
        stuck = ~xp.isfinite(gain) | (moved == 0).all() | (radius <= EPSILON**2 * size)
        return _Search(
            p=xp.where(taken, trial, at.p),
            residuals=xp.where(taken, left, at.residuals),
            slopes=xp.where(taken, slopes, at.slopes),
            columns=xp.where(taken, xp.maximum(at.columns, norm(slopes)), at.columns),
            radius=radius,
            gain=gain,
            first_gain=first_gain,
            settled=settled,
            done=finished | stuck | (at.steps >= _MOST_STEPS),
            steps=at.steps + 1,
        )

    return repeat(lambda at: ~at.done, advance, begun)


def _step(at: _Search, metric: Array, bounds: Array) -> tuple[Array, Array]:
    """The best step within the trust region, and what one without that limit would gain."""
    xp, columns = namespace(at.slopes, at.residuals), nonzero(norm(at.slopes))
    left, triangle = xp.linalg.qr(at.slopes / columns)
    target = -left.T @ at.residuals

    def solved(held: Array) -> tuple[Array, Array]:
        left, sizes, right = xp.linalg.svd(triangle * ~held, full_matrices=False)
        seen = sizes > SINGULAR * sizes[0]
        reached = (left.T @ target) * seen
        whole = right.T @ (reached / xp.where(seen, sizes, 1.0)) / columns * ~held
        fits = norm(metric * whole) <= at.radius
        if xp is np and fits:
            return whole, norm(reached)
        damped = _damped(triangle * ~held * (columns / metric), target, at.radius) / metric * ~held
        return xp.where(fits, whole, damped), norm(reached)

    held = is_held(at.p, triangle.T @ target, bounds)
    step, gain = solved(held)
    blocked = is_held(at.p, step, bounds)
    if is_traced(blocked) or blocked.any():
        step = solved(held | blocked)[0]
    return step * ~is_held(at.p, step, bounds), gain


def _damped(matrix: Array, target: Array, radius: Array) -> Array:
    """The z of length up to `radius` that brings matrix·z nearest to the target."""
    xp = namespace(matrix, target)
    left, sizes, right = xp.linalg.svd(matrix, full_matrices=False)
    largest = nonzero(sizes[0])  # Squares of the sizes themselves might overflow.
    sizes, pull = sizes / largest, sizes / largest * (left.T @ target) / nonzero(radius * largest)
    steps = pull / nonzero(sizes**2 + norm(pull) * _DAMPINGS[:, None])
    fitting = ((steps**2).sum(axis=1) <= 1).sum()
    return right.T @ steps[xp.maximum(fitting - 1, 0)] * radius


def _within(p: Array, step: Array, bounds: Array) -> Array:
    """The end of a step, cut short where it first meets a bound."""
    xp = namespace(p, step, bounds)
    ahead = xp.where(step < 0, bounds[0], bounds[1])
    room = xp.where(step == 0, np.inf, (ahead - p) / nonzero(step))
    share = xp.minimum(room.min(), 1.0)
    return xp.where(room <= share, ahead, xp.clip(p + share * step, bounds[0], bounds[1]))
