"""Distribution functions of single outputs: from sorted samples, or from a table of knots.

A quantile is one trial, whose derivative is as noisy as a single draw; a probability is a count,
whose derivative is 0. The true derivative of a quantile is the mean derivative of the trials that
land there (Hong, Operations Research 57 (2009), 118), so it is averaged over neighbouring ranks.
Only derivatives come from here. The figures themselves pass through as they are.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import (
    EPSILON,
    Array,
    as_root,
    constant,
    is_traced,
    namespace,
    nonzero,
    pytree,
    special,
)
from autounc._public_calls import lenient
from autounc._threads import on_all_cores

# Where a tail has this many trials or fewer, the window takes all of it. Beyond, it narrows as the
# fifth root, which balances the noise of a local average against its bias.
_WHOLE_TAIL = 800
_LEAST_WINDOW = 4.0


def _weights(size: int, rank: Array, count: Array, narrowed: float) -> Array:
    """Epanechnikov's, over the ranks: (..., size)."""
    tail = jnp.maximum(jnp.minimum(rank, count - 1 - rank), 1.0)
    half = narrowed * tail * jnp.minimum(1.0, (tail / _WHOLE_TAIL) ** -0.2)
    ranks = jnp.arange(size)
    away = (ranks - rank[..., None]) / jnp.maximum(half, _LEAST_WINDOW)[..., None]
    weights = jnp.where(ranks < count, jnp.maximum(1 - away**2, 0.0), 0.0)
    return weights / weights.sum(axis=-1, keepdims=True)


def _line(weights: Array, x: Array, y: Array, at: Array) -> tuple[Array, Array]:
    """A weighted straight line of y in x: its value at a point, and its slope."""
    x, y = (jnp.where(weights > 0, values, 0.0) for values in (x, y))
    centre = (weights * x).sum(axis=-1)
    away = x - centre[..., None]
    size = nonzero((weights * abs(away)).sum(axis=-1))
    away = away / size[..., None]
    spread = (weights * away**2).sum(axis=-1)
    # Trials that are all equal differ from their mean by rounding alone.
    varied = size > 1e-14 * abs(centre)
    slope = (weights * away * y).sum(axis=-1) * (varied / (nonzero(spread) * size))
    return (weights * y).sum(axis=-1) + slope * (at - centre), slope


def _drift(ordered: Array, change: Array, rank: Array, count: Array, value: Array) -> Array:
    """The mean change of the trials that lie at a value, which has this rank."""
    return _line(_weights(ordered.shape[-1], rank, count, 1.0), ordered, change, value)[0]


def _spacing(ordered: Array, rank: Array, count: Array) -> Array:
    """The gap between neighbouring trials at a rank. Against normal scores they lie straighter."""
    size, ndtri = ordered.shape[-1], special(jnp.asarray(ordered)).ndtri
    scores = ndtri(jnp.minimum(jnp.arange(size) + 0.5, count - 0.5) / count)
    score = ndtri(jnp.clip(rank + 0.5, 0.5, count - 0.5) / count)
    _, slope = _line(_weights(size, rank, count, 0.5), scores, ordered, score)
    return slope * jnp.exp(score**2 / 2) * (2 * jnp.pi) ** 0.5 / count


@jax.custom_jvp
def as_quantile(value: Array, ordered: Array, rank: Array, count: Array) -> Array:
    """`value` is that of the sorted trials at `rank`. `ordered` has the trials last."""
    return value


@as_quantile.defjvp
@lenient
def _quantile_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value, ordered, rank, count = primals
    _, change, shift, _ = tangents
    drift = _drift(ordered, change, rank, count, value)
    return value, drift + _spacing(ordered, rank, count) * shift


@jax.custom_jvp
def as_share_below(share: Array, values: Array, x: Array, count: Array) -> Array:
    """`share` is that of the trials, (outputs, trials), below x, (..., outputs)."""
    return share


@as_share_below.defjvp
@lenient
def _share_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    share, values, x, count = primals
    order = jnp.argsort(values, axis=-1)
    ordered, change = (jnp.take_along_axis(a, order, axis=-1) for a in (values, tangents[1]))
    inside, rank = (share > 0) & (share < 1), jnp.clip(share * count - 0.5, 0, count - 1)
    spacing = _spacing(ordered, rank, count)
    density = jnp.where(inside & (spacing > 0), 1 / (count * nonzero(spacing)), 0.0)
    drift = _drift(ordered, change, rank, count, jnp.where(inside, x, 0.0))
    return share, density * (tangents[2] - drift)


# With fewer ranks than this to either side, the shortest interval is taken to lie against an end.
_LEAST_STEP = 20


class SampleCurve:
    """Sorted values at the probabilities (r − ½)/M, joined by straight lines (JCGM 101 7.5).

    `values` has one row for each output. Trials that were left out are NaN, and sort last.
    """

    def __init__(self, values: Array, count: Array) -> None:
        self._values, self._count = values, count
        self._ends: Array = None

    def _sorted_ends(self, depth: int) -> tuple[Array, Array]:
        """At least `depth` sorted values from each end, and how many are skipped between them."""
        size = self._values.shape[-1]
        if is_traced(self._values, self._count):
            return namespace(self._values).sort(self._values, axis=-1), 0
        ends = self._ends
        if ends is None or ends.shape[-1] < min(size, 2 * depth):
            # An interval needs the tails alone, and those sort in a fraction of the time.
            partial = size == self._count and size > 50_000 and 6 * depth < size
            if partial:
                sides = [(row, sign) for row in self._values for sign in (1, -1)]
                tails = on_all_cores(lambda side: _tail(side[0], side[1], depth), sides)
                ends = np.reshape(tails, (-1, 2 * depth))
            else:
                ends = np.sort(self._values, axis=-1)
            self._ends = ends
        return ends, size - ends.shape[-1]

    def _at(self, rank: Array, depth: int) -> Array:
        """The values at fractional ranks, which lie within `depth` of either end."""
        ends, skipped = self._sorted_ends(depth)
        xp = namespace(ends, rank)
        rank = xp.clip(rank, 0, self._count - 1)
        below = xp.floor(rank).astype(int)
        above, share = xp.minimum(below + 1, self._count - 1), rank - below
        first, second = (
            xp.asarray(ends)[:, xp.where(index < depth, index, index - skipped)]
            for index in (below, above)
        )
        return first + share * (second - first)

    def _depth(self, tail: Array) -> int:
        size = self._values.shape[-1]
        return size if is_traced(tail) else min(size, math.ceil(np.max(tail) * size) + 3)

    def sort_tails(self, tail: float) -> None:
        """Once, for all the quantiles and shortest intervals that lie within a tail of the ends."""
        self._sorted_ends(self._depth(tail))

    def quantile(self, p: Array) -> Array:
        """Of shape (outputs, *p.shape)."""
        rank = p * self._count - 0.5
        if is_traced(self._values, rank):
            ordered = self._sorted_ends(self._values.shape[-1])[0]
            return self._with_gradient(ordered, jnp.broadcast_to(rank, (len(ordered), *rank.shape)))
        return self._at(rank, self._depth(namespace(p).minimum(p, 1 - p)))

    def _with_gradient(self, ordered: Array, ranks: Array) -> Array:
        """Each output's values at its own ranks, (outputs, ...), with usable derivatives."""
        count = jnp.asarray(self._count, float)
        ranks = jnp.clip(ranks, 0, count - 1)
        rows = ranks.reshape(len(ordered), -1)
        below = jnp.floor(rows).astype(int)
        first, second = (
            jnp.take_along_axis(jnp.asarray(ordered), index, axis=1)
            for index in (below, jnp.minimum(below + 1, self._count - 1))
        )
        values = constant(first + (rows - below) * (second - first))
        return as_quantile(values, ordered[:, None, :], rows, count).reshape(ranks.shape)

    def _shortest_with_gradient(self, ordered: Array, start: Array, span: Array) -> Array:
        """Both ends, with the start moving so that the interval stays the shortest."""
        room = self._count - 1 - span
        step = constant(jnp.maximum(jnp.minimum(start, room - start) / 2, 0.0))
        starts = start[:, None] + step[:, None] * np.array([-1.0, 0.0, 1.0])
        lengths = self._with_gradient(ordered, starts + span) - self._with_gradient(ordered, starts)
        bend = constant(lengths[:, 0] - 2 * lengths[:, 1] + lengths[:, 2])
        free = (step >= _LEAST_STEP) & (bend > 0)
        tilt = jnp.where(free, step * (lengths[:, 2] - lengths[:, 0]) / 2, 0.0)
        start = as_root(start, tilt, bend)
        return self._with_gradient(ordered, jnp.stack([start, start + span], axis=1))

    def shortest(self, p: Array) -> tuple[Array, Array]:
        depth, span = self._depth(1 - p), p * self._count
        ends, skipped = self._sorted_ends(depth)
        xp = namespace(ends, span)
        if xp is np:
            whole, share = divmod(min(float(span), self._count - 1), 1)
            starts = max(1, int(self._count - whole) - (share > 0))
            upper = ends[:, int(whole) - skipped :][:, : starts + 1]
            high = upper[:, :starts] + (share * np.diff(upper) if share else 0.0)
            low, length = ends, high - ends[:, :starts]
        else:
            ranks = np.arange(depth)
            low, high = ends[:, :depth], self._at(ranks + span, depth)
            length = xp.where((ranks + span <= self._count - 1) | (ranks == 0), high - low, np.inf)
        best = (np.arange(len(ends)), xp.argmin(length, axis=1))
        if xp is np:
            return low[best], high[best]
        both = self._shortest_with_gradient(ends, best[1].astype(float), span)
        return both[:, 0], both[:, 1]

    def cdf(self, x: Array, *, strictly: bool = False) -> Array:
        """The share of trials at or below x, or strictly below; x is (..., outputs)."""
        slack = 4 * EPSILON * abs(namespace(x).nan_to_num(x, posinf=0.0, neginf=0.0))
        x = x - slack if strictly else x + slack
        if x.ndim == 1 or is_traced(x, self._values):
            inside = self._values < x[..., None] if strictly else self._values <= x[..., None]
            share = inside.sum(axis=-1) / self._count
            if not is_traced(x, self._values):
                return share
            return as_share_below(share, *map(jnp.asarray, (self._values, x, 1.0 * self._count)))
        ends, _ = self._sorted_ends(self._values.shape[-1])
        side = "left" if strictly else "right"
        counts = [np.searchsorted(row, x[..., n], side) for n, row in enumerate(ends)]  # type: ignore[call-overload]
        return np.stack(counts, axis=-1) / self._count


def beyond(values: np.ndarray, sign: int, depth: int) -> np.ndarray:
    """Marks the lowest `depth` values, or with the sign −1 the highest, and a few more.

    A glimpse tells how far in those reach, which spares sorting them all.
    """
    glimpse = np.sort(sign * values[:: len(values) // 8192 | 1])
    expected = len(glimpse) * depth / len(values)
    limit = glimpse[min(len(glimpse) - 1, int(expected + 4 * math.sqrt(expected)) + 4)]
    marked = values <= limit if sign > 0 else values >= -limit
    return marked if np.count_nonzero(marked) >= depth else np.ones(len(values), bool)


def _tail(values: np.ndarray, sign: int, depth: int) -> np.ndarray:
    """The lowest `depth` values, or with the sign −1 the highest, sorted."""
    tail = values.take(np.flatnonzero(beyond(values, sign, depth)))
    tail.sort()
    return tail[:depth] if sign > 0 else tail[-depth:]


@pytree
class Knots:
    """One output's cdf as straight lines between knots. A repeated x is a step."""

    x: Array
    p: Array
    # The standard error of p, where it comes from the scatter between replicates.
    errors: Array | None = None

    def quantile(self, p: Array) -> Array:
        # Rounding must not carry a probability that ends a step over to the next one.
        upper = np.clip(np.searchsorted(self.p, p - 4 * EPSILON), 1, len(self.p) - 1)
        share = (p - self.p[upper - 1]) / nonzero(self.p[upper] - self.p[upper - 1])
        return self.x[upper - 1] + np.clip(share, 0, 1) * (self.x[upper] - self.x[upper - 1])

    def cdf(self, x: Array, *, strictly: bool = False) -> Array:
        slack = 8 * EPSILON * max(abs(self.x[0]), abs(self.x[-1]))
        x = x - slack if strictly else x + slack
        after = np.searchsorted(self.x, x, "left" if strictly else "right")
        upper = np.clip(after, 1, len(self.x) - 1)
        with np.errstate(invalid="ignore"):
            share = (x - self.x[upper - 1]) / nonzero(self.x[upper] - self.x[upper - 1])
            inside = self.p[upper - 1] + share * (self.p[upper] - self.p[upper - 1])
        return np.where(after == 0, 0.0, np.where(after == len(self.x), 1.0, inside))

    def shortest(self, p: Array) -> tuple[Array, Array]:
        # The least length is reached with one of the two ends at a knot.
        starts = np.flatnonzero(self.p <= 1 - p)
        stops = np.flatnonzero(self.p >= p)
        low = np.concatenate([self.x[starts], self.quantile(self.p[stops] - p)])
        high = np.concatenate([self.quantile(self.p[starts] + p), self.x[stops]])
        best = np.argmin(high - low)
        even = self.quantile(np.array([1 - p, 1 + p]) / 2)
        is_tie = even[1] - even[0] <= (high[best] - low[best]) * (1 + 1e-8)
        return (even[0], even[1]) if is_tie else (low[best], high[best])


class KnotCurve:
    """`Knots` for each output, with the methods of `SampleCurve`."""

    def __init__(self, knots: tuple[Knots, ...]) -> None:
        self._knots = knots

    def quantile(self, p: Array) -> Array:
        return np.stack([knots.quantile(p) for knots in self._knots])

    def shortest(self, p: Array) -> tuple[Array, Array]:
        low, high = np.array([knots.shortest(p) for knots in self._knots]).T
        return low, high

    def cdf(self, x: Array, *, strictly: bool = False) -> Array:
        each = [knots.cdf(x[..., n], strictly=strictly) for n, knots in enumerate(self._knots)]
        return np.stack(each, axis=-1)
