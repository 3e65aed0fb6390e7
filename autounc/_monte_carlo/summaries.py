"""Summaries of batches that merge into the summary of a run, in memory that does not grow."""

from typing import NamedTuple

import jax
import numpy as np

from autounc._arrays import nonzero, special
from autounc._limits import short_slices
from autounc._results.curves import Knots

# From so many outputs on, BLAS would spread their products over threads, which then go on spinning
# and take the cores from the other batches. XLA's threads do not.
_MANY_OUTPUTS = 32
_compiled_products = jax.jit(lambda rows: rows @ rows.T)


def _products(rows: np.ndarray) -> np.ndarray:
    if len(rows) < _MANY_OUTPUTS:
        return rows @ rows.T
    with jax.enable_x64(True):
        return np.asarray(_compiled_products(rows))


class Moments(NamedTuple):
    """Sums of powers of the deviations from the mean, in units of `scale`."""

    trials: int
    mean: np.ndarray
    scale: np.ndarray
    squares: np.ndarray
    # About a point near each batch's mean, which is close enough for the standard error of u.
    fourth_powers: np.ndarray
    products: np.ndarray | None

    @classmethod
    def of(cls, samples: np.ndarray, with_products: bool) -> "Moments":
        """Where a trial is not finite, neither is the mean."""
        count = max(1, samples.shape[1])
        with np.errstate(all="ignore"):
            # Sums about a point near the mean lose no digits, and spare a pass over the samples.
            first = samples[:, :1] if samples.size else np.zeros((len(samples), 1))
            near = first + (samples[:, :512] - first).sum(axis=1, keepdims=True) / min(count, 512)
            moved, scale = samples - near, np.ones(len(samples))
            size = abs(moved[:, :512]).max(axis=1, initial=0.0)
            if not ((size > 1e-30) & (size < 1e30)).all():
                scale = abs(moved).max(axis=1, initial=0.0)
                moved /= nonzero(scale)[:, None]
            shift = np.einsum("ij->i", moved) / count  # Quicker than sum, and it is near 0 anyway.
            products = _products(moved) - count * np.outer(shift, shift) if with_products else None
            moved *= moved
            squares = np.maximum(moved.sum(axis=1) - count * shift**2, 0.0)
            fourth_powers = np.einsum("ij,ij->i", moved, moved)
            mean = near[:, 0] + scale * shift
        return cls(samples.shape[1], mean, scale, squares, fourth_powers, products)

    def merged(self, other: "Moments") -> "Moments":
        """Chan's formula for pooling two sets."""
        if not self.trials or not other.trials:
            return self if self.trials else other
        trials, gap = self.trials + other.trials, other.mean - self.mean
        scale = np.maximum(np.maximum(self.scale, other.scale), abs(gap))
        a, b, step = (x / nonzero(scale) for x in (self.scale, other.scale, gap))
        weight, products = self.trials * other.trials / trials, None
        if self.products is not None and other.products is not None:
            products = self.products * np.outer(a, a) + other.products * np.outer(b, b)
            products += weight * np.outer(step, step)
        return Moments(
            trials,
            self.mean + gap * (other.trials / trials),
            scale,
            self.squares * a**2 + other.squares * b**2 + weight * step**2,
            self.fourth_powers * a**4 + other.fourth_powers * b**4,
            products,
        )

    @property
    def u(self) -> np.ndarray:
        return self.scale * np.sqrt(self.squares / max(1, self.trials - 1))

    @property
    def correlation(self) -> np.ndarray | None:
        if self.products is None:
            return None
        size = nonzero(np.sqrt(self.squares))
        return self.products / size[:, None] / size

    @property
    def standard_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the mean and of u, for independent trials."""
        kurtosis = self.trials * self.fourth_powers / nonzero(self.squares) ** 2
        error = self.u / np.sqrt(self.trials)
        return error, error * np.sqrt(np.maximum(kurtosis - 1, 0.0)) / 2


def scaled_moments(
    samples: np.ndarray, near: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of (samples − near)/scale, which are roughly their mean and u."""
    outputs, count = samples.shape
    total, products = np.zeros(outputs), np.zeros((outputs, outputs))
    # Where the squares are sure to exist, it is quicker to divide them afterwards.
    is_early = not ((scale > 1e-100) & (scale < 1e100)).all()
    for piece in short_slices(count, outputs**2):
        moved = samples[:, piece] - near[:, None] if near.any() else samples[:, piece]
        moved = moved / scale[:, None] if is_early else moved
        total += np.einsum("ij->i", moved)
        # BLAS is slow on a few long rows.
        products += moved @ moved.T if outputs > 4 else np.einsum("ik,jk", moved, moved)
    if not is_early:
        total, products = total / scale, products / np.outer(scale, scale)
    return total / count, (products - np.outer(total, total) / count) / max(1, count - 1)


def bin_edges(pilot: np.ndarray) -> np.ndarray:
    """Edges for each output at quantiles of a pilot run, so that bins are fine in probability.

    Beyond the pilot's range, and across gaps in it, evenly and geometrically spaced edges fill in.
    """
    count = int(np.clip(min(2**20 // len(pilot), 2 * pilot.shape[1]), 256, 2048))
    scores = np.linspace(-1, 1, count) * special().ndtri(1 - 0.5 / pilot.shape[1])
    ranks = (special().ndtr(scores) * pilot.shape[1]).astype(int)
    inner = np.sort(pilot, axis=1)[:, np.minimum(ranks, pilot.shape[1] - 1)]
    low, high = inner[:, :1], inner[:, -1:]
    beyond = (high - low) * np.geomspace(1e-5, 1e5, count // 8)
    even = low + (high - low) * np.linspace(0, 1, count // 8)[1:-1]
    return np.sort(np.concatenate([low - beyond, inner, even, high + beyond], axis=1), axis=1)


class Histogram(NamedTuple):
    """For each output and edge, how many trials lie below it, and how many at or below it."""

    counts: np.ndarray  # (outputs, edges, 2)
    # The sum over batches of count²/trials, for the scatter between replicates.
    squares: np.ndarray | None
    lowest: np.ndarray
    highest: np.ndarray

    @classmethod
    def of(cls, samples: np.ndarray, edges: np.ndarray, replicate: bool) -> "Histogram":
        ordered = np.sort(samples, axis=1)
        counts = np.zeros((*edges.shape, 2), np.int64)
        for values, at, count in zip(ordered, edges, counts, strict=True) if samples.size else ():
            count[:, 0] = count[:, 1] = below = values.searchsorted(at, "left")
            tied = np.flatnonzero(values.take(below, mode="clip") == at)
            count[tied, 1] = values.searchsorted(at[tied], "right")
        squares = counts**2 / max(1, samples.shape[1]) if replicate else None
        lowest = ordered[:, :1].min(axis=1, initial=np.inf)
        return cls(counts, squares, lowest, ordered[:, -1:].max(axis=1, initial=-np.inf))

    def merged(self, other: "Histogram") -> "Histogram":
        return Histogram(
            self.counts + other.counts,
            None if self.squares is None else self.squares + other.squares,
            np.minimum(self.lowest, other.lowest),
            np.maximum(self.highest, other.highest),
        )

    def knots(self, edges: np.ndarray, trials: int, batches: int) -> tuple[Knots, ...]:
        by_output = []
        for row, (low, high) in enumerate(zip(self.lowest, self.highest, strict=True)):
            x = np.concatenate([[low], np.clip(np.repeat(edges[row], 2), low, high), [high]])
            p = np.concatenate([[0.0], self.counts[row].ravel() / trials, [1.0]])
            rising = np.maximum.accumulate(p)  # An edge that is repeated counts back down.
            new = np.append(True, (np.diff(x) > 0) | (np.diff(rising) > 0))
            errors = None
            if self.squares is not None:
                scatter = np.concatenate([[0.0], self.squares[row].ravel() / trials, [1.0]]) - p**2
                errors = np.sqrt(np.maximum(scatter[new], 0.0) / (batches - 1))
            by_output.append(Knots(x[new], rising[new], errors))
        return tuple(by_output)


class BatchRequest(NamedTuple):
    """What is wanted of a batch besides its moments."""

    samples: bool
    products: bool
    edges: np.ndarray | None
    replicate: bool


class BatchSummary(NamedTuple):
    moments: Moments
    histogram: Histogram | None
    samples: np.ndarray | None
    invalid: int
    first_invalid: int | None


def summarise(samples: np.ndarray, request: BatchRequest) -> BatchSummary:
    """Invalid trials are left out of the summary, and set to NaN in `samples`."""
    valid, first_invalid = samples, None
    moments = Moments.of(samples, request.products)
    if not np.isfinite(moments.mean).all():
        good = np.isfinite(samples).all(axis=0)
        samples[:, ~good] = np.nan
        valid, first_invalid = samples[:, good], None if good.all() else int(np.argmin(good))
        moments = Moments.of(valid, request.products)
    edges = request.edges
    histogram = None if edges is None else Histogram.of(valid, edges, request.replicate)
    invalid = samples.shape[1] - valid.shape[1]
    kept = samples if request.samples else None
    return BatchSummary(moments, histogram, kept, invalid, first_invalid)
