"""A Monte Carlo result without its trials, from which a report still prints the same.

Each output's cdf is kept as a few hundred of its sorted trials, and a report's convolution as that
many of its knots. Between those a curve is only close, so the report is first laid out once, and
each point that it asks for is kept exactly.
"""

import dataclasses
import itertools
from collections import defaultdict
from typing import Any

import numpy as np

from autounc._arrays import Array, keyword_pytree, special, static
from autounc._first_order.methods.convolution import Convolution, FlatConvolution
from autounc._monte_carlo.result import FlatMonteCarlo, MonteCarlo, PairRegions
from autounc._report.report import Report
from autounc._results.curves import KnotCurve, Knots, SampleCurve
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


@dataclasses.dataclass(eq=False)
class _Queries:
    """By output, the probabilities whose quantiles were asked for, and the points of its cdf."""

    p: defaultdict[str, list[float]] = dataclasses.field(default_factory=lambda: defaultdict(list))
    x: defaultdict[str, list[float]] = dataclasses.field(default_factory=lambda: defaultdict(list))


class _RecordingCurve:
    def __init__(self, curve: Any, names: tuple[str, ...], asked: _Queries) -> None:
        self._curve, self._names, self._asked = curve, names, asked
        self.shortest = curve.shortest

    def quantile(self, p: Array) -> Array:
        for name in self._names:
            self._asked.p[name] += np.ravel(p).tolist()
        return self._curve.quantile(p)

    def cdf(self, x: Array, *, strictly: bool = False) -> Array:
        for n, name in enumerate(self._names):
            self._asked.x[name] += np.ravel(x[..., n]).tolist()
        return self._curve.cdf(x, strictly=strictly)


@keyword_pytree
class _RecordingMonteCarlo(FlatMonteCarlo):
    asked: _Queries = static()

    @property
    def curve(self) -> SampleCurve | KnotCurve:
        recording: Any = _RecordingCurve(super().curve, self.names, self.asked)
        return recording


@keyword_pytree
class _RecordingConvolution(FlatConvolution):
    asked: _Queries = static()

    @property
    def curve(self) -> KnotCurve:
        recording: Any = _RecordingCurve(super().curve, self.names, self.asked)
        return recording


def without_samples(thing: Any) -> Any:
    """A report or a Monte Carlo result, condensed. Nothing else holds trials of its own."""
    if isinstance(thing, MonteCarlo):
        return MonteCarlo(_condensed(flat_of(thing), _USUAL_P, _Queries()))
    if not isinstance(thing, Report) or flat_of(thing.monte_carlo).pair_regions is not None:
        return thing
    sampled, of_sampled, of_convolved = flat_of(thing.monte_carlo), _Queries(), _Queries()
    convolved = flat_of(thing.convolution) if thing.convolution else None
    recording = dataclasses.replace(
        thing,
        monte_carlo=MonteCarlo(_RecordingMonteCarlo(**_fields(sampled), asked=of_sampled)),
        convolution=Convolution(_RecordingConvolution(**_fields(convolved), asked=of_convolved))
        if convolved
        else None,
    )
    recording.to_text(compare_k=True)
    if convolved:
        knots = _all_thinned(convolved.knots, convolved.names, thing.p, of_convolved)
        convolved = dataclasses.replace(convolved, knots=knots)
    return dataclasses.replace(
        thing,
        monte_carlo=MonteCarlo(_condensed(sampled, thing.p, of_sampled)),
        convolution=Convolution(convolved) if convolved else None,
    )


def _fields(flat: Any) -> dict[str, Any]:
    return {field.name: getattr(flat, field.name) for field in dataclasses.fields(flat)}


def _condensed(flat: FlatMonteCarlo, p: float, asked: _Queries) -> FlatMonteCarlo:
    if flat.pair_regions is not None:
        return flat
    size, knots, correlation = flat.outputs.size, flat.knots, flat.gathered_correlation
    if knots is None:
        knots = tuple(
            _knots(flat, place, p, asked.p[name], asked.x[name])
            for place, name in enumerate(flat.names)
        )
        correlation = flat.scaled_covariance()[0] if size <= _MOST_CORRELATED else None
    else:
        knots = _all_thinned(knots, flat.names, p, asked)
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


def _all_thinned(
    knots: tuple[Knots, ...], names: tuple[str, ...], p: float, asked: _Queries
) -> tuple[Knots, ...]:
    pairs = zip(knots, names, strict=False)
    return tuple(_thinned(one, p, asked.p[name], asked.x[name]) for one, name in pairs)


def _thinned(knots: Knots, p: float, asked_p: list[float], asked_x: list[float]) -> Knots:
    """The knots on either side of each point that matters, those at steps, and some between."""
    if len(knots.x) <= 2 * _MOST_STEPS:
        return knots
    shortest = knots.cdf(np.array(knots.shortest(np.array(p))))
    exact = np.array([*_usual(p), *asked_p, *shortest])
    after = np.concatenate([np.searchsorted(knots.p, exact), np.searchsorted(knots.x, asked_x)])
    steps = np.flatnonzero((np.diff(knots.x) == 0) & (np.diff(knots.p) > 1 / _MOST_STEPS))
    spread = np.searchsorted(knots.p, _spread(_FAR_TAIL))
    kept = np.concatenate([after - 1, after, steps, steps + 1, spread, [0, len(knots.x) - 1]])
    kept = np.unique(np.clip(kept, 0, len(knots.x) - 1))
    return Knots(knots.x[kept], knots.p[kept], None if knots.errors is None else knots.errors[kept])


def _usual(p: float) -> list[float]:
    return [(1 - p) / 2, 1 - p, 0.5, p, (1 + p) / 2]


def _spread(least: float) -> np.ndarray:
    """Probabilities in even steps, and in even steps of a normal variable out to the least."""
    reach = special().ndtri(least)
    tails = special().ndtr(np.linspace(reach, -reach, _TAIL_KNOTS))
    return np.concatenate([np.linspace(0, 1, _EVEN_KNOTS + 1), tails])


def _knots(
    flat: FlatMonteCarlo, place: int, p: float, asked_p: list[float], asked_x: list[float]
) -> Knots:
    """Sorted trials at the probabilities (r − ½)/M, as in `SampleCurve`, and some exact points."""
    row = flat.samples[place]
    ordered = np.sort(row[~np.isnan(row)])
    count = len(ordered)
    steps = np.flatnonzero(np.diff(ordered))
    if len(steps) < _MOST_STEPS and 2 * len(steps) < count:
        points, x, shares = ordered[[0, *(steps + 1)]], np.empty(0), np.empty(0)
    else:
        ranks = _kept_ranks(ordered, p, asked_p)
        x, shares = ordered[ranks], (ranks + 0.5) / count
        # A value that many trials share, as at a limit, is a step of the cdf.
        is_tied = np.searchsorted(ordered, x, "right") - np.searchsorted(ordered, x, "left") > 1
        inside = [point for point in asked_x if ordered[0] < point < ordered[-1]]
        points, x, shares = np.unique([*x[is_tied], *inside]), x[~is_tied], shares[~is_tied]
    below, up_to = (np.searchsorted(ordered, points, side) / count for side in ("left", "right"))
    both = np.stack([np.concatenate([x, points, points]), np.concatenate([shares, below, up_to])])
    x, shares = np.unique(both, axis=1)
    return Knots(x, shares, _cdf_errors(flat, row, x))


def _kept_ranks(ordered: np.ndarray, p: float, asked_p: list[float]) -> np.ndarray:
    count = len(ordered)
    exact = np.array([*_usual(p), *asked_p]) * count - 0.5
    spread = _spread(0.5 / count) * count - 0.5
    shortest = np.searchsorted(ordered, SampleCurve(ordered[None], count).shortest(np.array(p))[0])
    ranks = np.concatenate([np.floor(exact), np.ceil(exact), spread.round(), shortest])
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
