"""Whether several outputs agree in their correlations and in their ellipsoid (JCGM 102 8)."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from autounc._arrays import nonzero, root
from autounc._first_order.flat import FlatFirstOrder
from autounc._inputs.components import correlation_of
from autounc._limits import short_slices
from autounc._monte_carlo.control_variate import End, controlled_end, first_few
from autounc._monte_carlo.flat import FlatMonteCarlo
from autounc._monte_carlo.summaries import scaled_moments
from autounc._monte_carlo.validation_result import Comparison, is_settled
from autounc._notation import numerical_tolerance
from autounc._results.curves import SampleCurve
from autounc._results.flat import FlatResult
from autounc._results.regions import Metric, first_order_factor

# Below this, the k of Hotelling's ellipsoid exceeds that of the trials' own by about δ.
LEAST_DOF_FOR_REGIONS = 100
# So many trials give the standard error of r to about 1 %.
_ENOUGH_FOR_SCATTER = 2**17


class _Cloud(NamedTuple):
    """Trials, (outputs, trials), with their own mean, u and correlation."""

    trials: np.ndarray
    metric: Metric

    @classmethod
    def of(cls, trials: np.ndarray, near: np.ndarray, scale: np.ndarray) -> "_Cloud":
        mean, covariance = scaled_moments(trials, near, scale)
        u = scale * root(np.diag(covariance))
        return cls(trials, Metric(near + scale * mean, u, correlation_of(covariance)))

    @classmethod
    def of_run(cls, mc: FlatMonteCarlo, trials: np.ndarray) -> "_Cloud":
        """Of some of a run's valid trials. Where they are all, the run knows the rest."""
        if trials.shape[1] == mc.count and mc.knots is None:
            return cls(trials, mc.metric("ellipsoid"))
        return cls.of(trials, mc.value, nonzero(mc.u))

    def influence_on_r(self, i: int, j: int, piece: slice) -> np.ndarray:
        """ab − r(a² + b²)/2 of two outputs' standardised trials."""
        mean, u = self.metric.centre, nonzero(self.metric.u)
        a, b = ((self.trials[n, piece] - mean[n]) / u[n] for n in (i, j))
        return a * b - self.metric.correlation[i, j] / 2 * (a * a + b * b)

    def distances(self) -> np.ndarray:
        outputs, count = self.trials.shape
        pieces = short_slices(count, 4 * outputs**2)
        return np.concatenate([self.metric.distance(self.trials[:, n].T) for n in pieces])


class _Pair(NamedTuple):
    """The valid trials of the model, and those of its tangent."""

    model: _Cloud
    linear: _Cloud
    line: FlatFirstOrder
    # Whether these are the first few of those at hand.
    is_early: bool


def compared_together(
    first: FlatResult,
    mc: FlatMonteCarlo,
    line: FlatFirstOrder | None,
    linear: np.ndarray | None,
    p: float,
    digits: int,
) -> tuple[Comparison | None, Comparison | None]:
    """The largest difference in r, and that in k. `linear` are the trials of the tangent `line`."""
    if not (line and linear is not None and linear.shape[1] > 1 and line.u.all() and mc.u.all()):
        return _correlations(first, mc, None, digits), _regions(first, mc, None, p, digits)

    @functools.cache
    def pair_of(count: int) -> _Pair:
        model = mc.samples[:, :count]
        valid = ~np.isnan(model[0]) if mc.invalid else slice(None)
        tangential = _Cloud.of(linear[:, :count][:, valid], 0 * line.u, line.u)
        return _Pair(_Cloud.of_run(mc, model[:, valid]), tangential, line, count < linear.shape[1])

    def soonest(compare: Callable[[_Pair], Comparison | None]) -> Comparison | None:
        if few := first_few(linear.shape[1], 1 - p, mc.schedule):
            early = compare(pair_of(few))
            if early is None or is_settled(early, 1.0):
                return early
        return compare(pair_of(linear.shape[1]))

    return (
        soonest(lambda pair: _correlations(first, mc, pair, digits)),
        soonest(lambda pair: _regions(first, mc, pair, p, digits)),
    )


def _correlations(
    first: FlatResult, mc: FlatMonteCarlo, pair: _Pair | None, digits: int
) -> Comparison | None:
    """JCGM 102 compares the largest eigenvalue, 1 + |r| for two outputs; so r gets its δ."""
    if any((cause.parameters[0] <= 2).any() for cause in mc.joint.causes if cause.law.is_student):
        return None
    if pair:
        model, count = pair.model, pair.model.trials.shape[1]
        sampled = pair.line.correlation + model.metric.correlation - pair.linear.metric.correlation
    else:
        model, count = _Cloud.of_run(mc, mc.valid_samples), mc.count
        sampled = mc.correlation
    gaps = abs(first.correlation - sampled)
    i, j = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
    squares, used = 0.0, min(_ENOUGH_FOR_SCATTER, model.trials.shape[1])
    for piece in short_slices(used, 16):
        influence = model.influence_on_r(i, j, piece)
        influence -= pair.linear.influence_on_r(i, j, piece) if pair else 0.0
        squares += np.einsum("i,i", influence, influence)  # Its mean is about 0.
    return Comparison(gaps.max(), numerical_tolerance(1.0, digits), np.sqrt(squares / used / count))


def _regions(
    first: FlatResult, mc: FlatMonteCarlo, pair: _Pair | None, p: float, digits: int
) -> Comparison | None:
    """With few degrees of freedom the two k measure different things, and are not compared."""
    if not isinstance(first, FlatFirstOrder) or first.dof.min() < LEAST_DOF_FOR_REGIONS:
        return None
    expected, found = first.metric("ellipsoid"), mc.metric("ellipsoid")
    if expected.dimensions != found.dimensions:
        return None  # Outputs that are tied together along a curve fill no ellipsoid.
    k = first.region_factor(expected, p)
    # The plain k of all trials can wait until the first few have been found wanting.
    best = End(k, np.inf) if pair and pair.is_early else _plain_factor(mc, found, p)
    if pair and not mc.invalid and all(cause.law.is_normal for cause in first.joint.causes):
        # A normal tangent's distances follow a χ distribution. Each set has its own metric.
        model, linear = pair.model.distances(), pair.linear.distances()
        known = first_order_factor(pair.line.metric("ellipsoid"), p, np.array(np.inf))
        best = controlled_end(model, linear, 1 - p, known, best, mc.schedule, sign=-1)
    return Comparison(abs(k - best.value), numerical_tolerance(k, digits), best.error)


def _plain_factor(mc: FlatMonteCarlo, metric: Metric, p: float) -> End:
    distances = _Cloud(mc.valid_samples, metric).distances()
    spread = 3 * np.sqrt(p * (1 - p) / len(distances))
    levels = np.clip([p - spread, p, p + spread], 0, 1)
    low, factor, high = SampleCurve(distances[None], len(distances)).quantile(levels)[0]
    return End(factor, (high - low) / 6)
