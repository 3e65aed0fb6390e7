"""Derivatives for figures that are read from sorted trials.

A quantile is one trial, whose derivative is as noisy as a single draw; a probability is a count,
whose derivative is 0. The true derivative of a quantile is the mean derivative of the trials that
land there (Hong, Operations Research 57 (2009), 118), so it is averaged over neighbouring ranks.
Only derivatives come from here. The figures themselves pass through as they are.
"""

import jax
import jax.numpy as jnp

from autounc._arrays import Array, nonzero, special
from autounc._strictness import lenient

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
