"""A Monte Carlo result without its trials, from which a report still prints the same.

Each output's cdf is kept as a few hundred of its sorted trials, and a report's convolution as that
many of its knots. Between those a curve is only close, so the report is first laid out once, and
each point that it asks for is kept exactly.
"""

import dataclasses
import itertools
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import Array, keyword_pytree, special, static
from autounc._first_order.methods.convolution import Convolution, FlatConvolution
from autounc._monte_carlo.result import FlatMonteCarlo, MonteCarlo, PairRegions
from autounc._report.report import Report
from autounc._results.curves import Knots, SampleCurve
from autounc._results.flat import flat_of

# With these, a quantile of a normal output is within about 0.003 u of that of all the trials.
_EVEN_KNOTS, _TAIL_KNOTS = 100, 100
# An output with no more values than this is discrete, and keeps each step of its cdf.
_MOST_STEPS = 1000
# The plot of outputs in pairs shows this many trials, of at most so many outputs.
_PLOTTED_TRIALS, _MOST_PAIRED = 2000, 4
# Beyond this, the matrix of correlations would be most of the file.
_MOST_CORRELATED = 2000
_USUAL_P = 0.95
_FAR_TAIL = 1e-7


class _Asked(NamedTuple):
    """Of one output: the probabilities whose quantiles were asked for, and points of its cdf."""

    p: list[float]
    x: list[float]


_Queries = defaultdict[str, _Asked]


def _no_queries() -> _Queries:
    return defaultdict(lambda: _Asked([], []))


class _RecordingCurve:
    def __init__(self, curve: Any, asked: list[_Asked]) -> None:
        self._curve, self._asked, self.shortest = curve, asked, curve.shortest

    def quantile(self, p: Array) -> Array:
        for asked in self._asked:
            asked.p.extend(np.ravel(p).tolist())
        return self._curve.quantile(p)

    def cdf(self, x: Array, *, strictly: bool = False) -> Array:
        for place, asked in enumerate(self._asked):
            asked.x.extend(np.ravel(x[..., place]).tolist())
        return self._curve.cdf(x, strictly=strictly)


@keyword_pytree
class _RecordingMonteCarlo(FlatMonteCarlo):
    queries: _Queries = static()

    @property
    def curve(self) -> Any:
        return _RecordingCurve(super().curve, [self.queries[name] for name in self.names])


@keyword_pytree
class _RecordingConvolution(FlatConvolution):
    queries: _Queries = static()

    @property
    def curve(self) -> Any:
        return _RecordingCurve(super().curve, [self.queries[name] for name in self.names])


def _recording(kind: Any, flat: Any) -> Any:
    fields = {field.name: getattr(flat, field.name) for field in dataclasses.fields(flat)}
    return kind(**fields, queries=_no_queries())


def without_samples(thing: Any) -> Any:
    """A report or a Monte Carlo result, condensed. Nothing else holds trials of its own."""
    sampled = thing.monte_carlo if isinstance(thing, Report) else thing
    if not isinstance(sampled, MonteCarlo) or flat_of(sampled).pair_regions is not None:
        return thing
    if sampled is thing:
        return MonteCarlo(_condensed(flat_of(sampled), _USUAL_P, _no_queries()))
    trials = _recording(_RecordingMonteCarlo, flat_of(sampled))
    convolved = thing.convolution and _recording(_RecordingConvolution, flat_of(thing.convolution))
    parts = {"monte_carlo": MonteCarlo(trials), "convolution": convolved and Convolution(convolved)}
    dataclasses.replace(thing, **parts).to_text(compare_k=True)
    parts["monte_carlo"] = MonteCarlo(_condensed(flat_of(sampled), thing.p, trials.queries))
    if convolved:
        knots = _all_thinned(convolved, thing.p, convolved.queries)
        convolved = dataclasses.replace(flat_of(thing.convolution), knots=knots)
        parts["convolution"] = Convolution(convolved)
    return dataclasses.replace(thing, **parts)


def _condensed(flat: FlatMonteCarlo, p: float, queries: _Queries) -> FlatMonteCarlo:
    size, correlation = flat.outputs.size, flat.gathered_correlation
    if flat.knots is None:
        knots = tuple(_knots(flat, n, p, queries[name]) for n, name in enumerate(flat.names))
        correlation = flat.scaled_covariance()[0] if size <= _MOST_CORRELATED else None
    else:
        knots = _all_thinned(flat, p, queries)
    plotted = _PLOTTED_TRIALS * min(size, _MOST_PAIRED) // size if size > 1 else 0
    return dataclasses.replace(
        flat,
        samples=flat.samples[:, :plotted],
        knots=knots,
        gathered_correlation=correlation,
        followed=None,
        pair_regions=PairRegions(np.array(p), _pair_factors(flat, p)),
    )


def _pair_factors(flat: FlatMonteCarlo, p: float) -> np.ndarray:
    size = flat.outputs.size
    if size > _MOST_PAIRED or not flat.samples.size:
        return np.empty((0, 0))
    factors = np.full((size, size), np.nan)
    for i, j in itertools.combinations(range(size), 2):
        pair = flat.at([i, j])
        if np.isfinite(pair.u).all() and pair.u.all():
            factors[i, j] = factors[j, i] = pair.region_factor(pair.metric("ellipsoid"), p)
    return factors


def _all_thinned(flat: Any, p: float, queries: _Queries) -> tuple[Knots, ...]:
    pairs = zip(flat.knots, flat.names, strict=False)
    return tuple(_thinned(knots, p, queries[name]) for knots, name in pairs)


def _thinned(knots: Knots, p: float, asked: _Asked) -> Knots:
    """The knots on either side of each point that matters, those at steps, and some between."""
    if len(knots.x) <= 2 * _MOST_STEPS:
        return knots
    shortest = knots.cdf(np.array(knots.shortest(np.array(p))))
    exact = np.array([*_usual_probabilities(p), *asked.p, *shortest])
    after = np.concatenate([np.searchsorted(knots.p, exact), np.searchsorted(knots.x, asked.x)])
    steps = np.flatnonzero((np.diff(knots.x) == 0) & (np.diff(knots.p) > 1 / _MOST_STEPS))
    grid = np.searchsorted(knots.p, _probability_grid(_FAR_TAIL))
    kept = np.concatenate([after - 1, after, steps, steps + 1, grid, [0, len(knots.x) - 1]])
    kept = np.unique(np.clip(kept, 0, len(knots.x) - 1))
    return Knots(knots.x[kept], knots.p[kept], None if knots.errors is None else knots.errors[kept])


def _usual_probabilities(p: float) -> list[float]:
    return [(1 - p) / 2, 1 - p, 0.5, p, (1 + p) / 2]


def _probability_grid(least: float) -> np.ndarray:
    """Probabilities in even steps, and in even steps of a normal variable out to the least."""
    reach = special().ndtri(least)
    tails = special().ndtr(np.linspace(reach, -reach, _TAIL_KNOTS))
    return np.concatenate([np.linspace(0, 1, _EVEN_KNOTS + 1), tails])


def _knots(flat: FlatMonteCarlo, place: int, p: float, asked: _Asked) -> Knots:
    """Sorted trials at the probabilities (r − ½)/M, as in `SampleCurve`, and some exact points."""
    row = flat.samples[place]
    ordered = np.sort(row[~np.isnan(row)])
    count = len(ordered)
    steps = np.flatnonzero(np.diff(ordered))
    if len(steps) < _MOST_STEPS and 2 * len(steps) < count:
        points, x, shares = ordered[[0, *(steps + 1)]], np.empty(0), np.empty(0)
    else:
        ranks = _kept_ranks(ordered, p, asked)
        x, shares = ordered[ranks], (ranks + 0.5) / count
        # A value that many trials share, as at a limit, is a step of the cdf.
        is_tied = np.searchsorted(ordered, x, "right") - np.searchsorted(ordered, x, "left") > 1
        inside = [point for point in asked.x if ordered[0] < point < ordered[-1]]
        points, x, shares = np.unique([*x[is_tied], *inside]), x[~is_tied], shares[~is_tied]
    below, up_to = (np.searchsorted(ordered, points, side) / count for side in ("left", "right"))
    both = np.stack([np.concatenate([x, points, points]), np.concatenate([shares, below, up_to])])
    x, shares = np.unique(both, axis=1)
    return Knots(x, shares, _cdf_errors(flat, row, x))


def _kept_ranks(ordered: np.ndarray, p: float, asked: _Asked) -> np.ndarray:
    count = len(ordered)
    exact = np.array([*_usual_probabilities(p), *asked.p]) * count - 0.5
    grid = _probability_grid(0.5 / count) * count - 0.5
    shortest = np.searchsorted(ordered, SampleCurve(ordered[None], count).shortest(np.array(p))[0])
    ranks = np.concatenate([np.floor(exact), np.ceil(exact), grid.round(), shortest])
    # With both ends of each interval kept, none between the knots is shorter than the shortest.
    others = np.concatenate([ranks - p * count, ranks + p * count])
    others = others[(others > -1) & (others < count)]
    ranks = np.concatenate([ranks, np.floor(others), np.ceil(others)])
    return np.unique(np.clip(ranks, 0, count - 1)).astype(int)


def _cdf_errors(flat: FlatMonteCarlo, row: np.ndarray, x: np.ndarray) -> np.ndarray | None:
    """From the scatter between replicates, where the points of each are not independent."""
    if flat.schedule.sampler == "random":
        return None
    batches = (np.sort(row[batch.start : batch.stop]) for batch in flat.schedule.batches())
    shares = np.array([np.searchsorted(batch, x, "right") / len(batch) for batch in batches])
    return shares.std(axis=0, ddof=1) / len(shares) ** 0.5
