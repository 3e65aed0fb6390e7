"""The result of Monte Carlo, and its flat record (JCGM 101 7.6 and 7.7; JCGM 102 7.6 and 7.7)."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from autounc._arguments import PerOutput
from autounc._arrays import (
    Array,
    frozen,
    is_traced,
    keyword_pytree,
    namespace,
    nonzero,
    pytree,
    static,
)
from autounc._errors import InputError
from autounc._joint.identity import derived_number
from autounc._joint.joint import Entry, Joint
from autounc._limits import OUTPUTS_WITH_HISTOGRAMS
from autounc._model.outputs import Outputs
from autounc._monte_carlo.drawing.schedule import Schedule
from autounc._monte_carlo.resampling import FollowedDraws, Trials, followed_draws, resampled
from autounc._monte_carlo.summaries import scaled_moments
from autounc._results.curves import KnotCurve, Knots, SampleCurve
from autounc._results.flat import Method
from autounc._results.regions import Metric
from autounc._results.result import Distributed, FlatDistributed, coverage_probability

# Where the standard error of u is over this share of it, not even its first digit is sure.
UNSETTLED = 0.1


class PairRegions(NamedTuple):
    """For each pair of a few outputs, the k of the ellipse that holds p of all the trials."""

    p: Array
    factors: Array

    def at(self, places: np.ndarray) -> "PairRegions":
        known = self.factors.size
        return self._replace(factors=self.factors[np.ix_(places, places)]) if known else self


@keyword_pytree
class FlatMonteCarlo(FlatDistributed):
    method: Method = static(default=Method.MONTE_CARLO)
    invalid: Array
    # The standard errors of the mean and of u.
    errors: tuple[Array, Array]
    # (outputs, trials), with NaN for a trial left out. The first trials only, if there are knots.
    samples: Array
    # Where samples are not kept: each output's cdf, unless they are too many, and the correlation.
    knots: tuple[Knots, ...] | None = None
    gathered_correlation: Array | None = None
    # Two words, or those of a key of the schedule's generator.
    seed: Array
    # Draws that a next stage needs, if they are not simply made again from the seed. A file holds
    # those that came from SciPy or `jax.random`, which another version may not repeat.
    followed: FollowedDraws | None = None
    # What the finite trials of earlier stages add to the variance of each mean, in units of u².
    inherited: Array = dataclasses.field(default_factory=lambda: np.zeros(()))
    # Only where it was saved without its samples, so that those at hand are just for a plot.
    pair_regions: PairRegions | None = None
    schedule: Schedule = static()

    @property
    def trials(self) -> int:
        return self.schedule.trials

    @property
    def unsettled(self) -> Array:
        """For each output, whether a few extreme trials decide u, as with a divisor near 0."""
        return self.errors[1] > UNSETTLED * self.u

    @property
    def count(self) -> Array:
        return self.trials - self.invalid

    @property
    def valid_samples(self) -> Array:
        if is_traced(self.samples) or not self.invalid:
            return self.samples
        return frozen(self.samples[:, ~np.isnan(self.samples[0])])

    @functools.cached_property
    def _concrete_curve(self) -> SampleCurve:
        return SampleCurve(self.valid_samples, int(self.count))

    @property
    def curve(self) -> SampleCurve | KnotCurve:
        if self.knots == ():
            raise InputError(
                f"With over {OUTPUTS_WITH_HISTOGRAMS:,} outputs and no samples kept, Monte Carlo "
                "has .value and .u only. For intervals, use keep_samples=True, or fewer outputs."
            )
        if self.knots is not None:
            return KnotCurve(self.knots)
        if not is_traced(self.samples):
            return self._concrete_curve
        spoilt = namespace(self.value).isnan(self.value)[:, None]
        return SampleCurve(namespace(spoilt).where(spoilt, np.nan, self.samples), self.count)

    def end_errors(self, p: Array) -> tuple[Array, Array]:
        return self._quantile_error((1 - p) / 2), self._quantile_error((1 + p) / 2)

    def _quantile_error(self, p: Array) -> Array:
        """The standard error of the cdf at a quantile, times the slope of the quantile function."""
        xp = namespace(p, self.invalid, self.inherited)
        binomial = xp.sqrt(p * (1 - p) / self.count)
        span = 3 * xp.sqrt(p * (1 - p) * (1 / self.count + self.inherited.max()))
        below, above = xp.maximum(p - span, 0.0), xp.minimum(p + span, 1.0)
        slope = (self.quantile(above) - self.quantile(below)) / (above - below)
        cdf_error = binomial if self.schedule.sampler == "random" else self._cdf_error(p)
        return slope * xp.sqrt(cdf_error**2 + p * (1 - p) * self.inherited)

    def _cdf_error(self, p: Array) -> Array:
        """From the scatter between replicates, since their own points are not independent."""
        if self.knots is not None:
            return np.array([np.interp(p, x.p, np.asarray(x.errors)) for x in self.knots])
        xp = namespace(self.samples, p)
        below = self.samples <= self.quantile(p)[:, None]
        replicates = (below[:, batch.start : batch.stop] for batch in self.schedule.batches())
        shares = xp.stack([x.mean(axis=1) for x in replicates])
        return shares.std(axis=0, ddof=1) / len(shares) ** 0.5

    def _standardised(self) -> Array:
        """The samples at hand, less the mean and divided by u; 0 for an invalid trial."""
        xp = namespace(self.samples, self.invalid)
        valid = ~xp.isnan(self.samples[:1])
        return xp.where(valid, self.samples - self.value[:, None], 0.0) / nonzero(self.u)[:, None]

    @functools.cached_property
    def _concrete_products(self) -> Array:
        return frozen(scaled_moments(self.valid_samples, self.value, nonzero(self.u))[1])

    def scaled_covariance(self) -> tuple[Array, Array]:
        if self.knots is None:
            if namespace(self.samples, self.value) is np:
                return self._concrete_products, nonzero(self.u)
            scaled = self._standardised()
            return scaled @ scaled.T / (self.count - 1), nonzero(self.u)
        if self.gathered_correlation is None:
            raise InputError(
                f"The covariance of {self.outputs.size:,} outputs was not gathered, and their "
                "samples were not kept. Use keep_samples=True, fewer trials or fewer outputs."
            )
        return self.gathered_correlation, nonzero(self.u)

    def region_factor(self, metric: Metric, p: float) -> float:
        if known := self.pair_regions:
            is_ellipse = known.factors.shape == (2, 2) and metric.correlation is not None
            if is_ellipse and known.p == p and np.isfinite(known.factors[0, 1]):
                return float(known.factors[0, 1])
        self.require_trials("This region")
        if not self.samples.size:
            raise InputError("A region needs samples, which were not kept. Use keep_samples=True.")
        return float(np.quantile(metric.distance(self.valid_samples.T), p, method="hazen"))

    def require_trials(self, what: str) -> None:
        if self.pair_regions is not None:
            raise InputError(
                f"{what} needs Monte Carlo's trials, but the result was saved with samples=False. "
                "Save it with them, or run it again with the same seed."
            )

    def followed_draws(self) -> FollowedDraws:
        trials, outputs = self.samples.shape[1], self.outputs.size
        return self.followed or followed_draws(
            self.joint, self.seed, self.schedule, trials, outputs
        )

    def carried(self, entries: Sequence[Entry]) -> Joint:
        self.concrete("as_inputs of a Monte Carlo result").require_trials("as_inputs")
        correlation, _ = self.dense_covariance()
        causes, draws = self.followed_draws()
        count = draws.shape[1]
        valid = ~np.isnan(self.samples[0, :count])
        keys = [cause.key for cause in self.joint.causes]
        trials = Trials(
            followed=FollowedDraws(causes, draws[:, valid]),
            outputs=self._standardised()[:, :count][:, valid],
            correlation=correlation,
            u=self.u,
            run=derived_number(keys, self.seed, self.schedule, valid, draws[:, :8].round(9)),
            inherited=float(np.max(self.inherited)),
        )
        return resampled(entries, self.joint, trials)

    def _fields_at(self, outputs: Outputs, places: np.ndarray) -> dict[str, Any]:
        knots, correlation, inherited = self.knots, self.gathered_correlation, self.inherited
        is_per_output = np.ndim(inherited) > self.mapped_axes
        pairs = np.ix_(places, places)
        return super()._fields_at(outputs, places) | {
            "errors": tuple(error[..., places] for error in self.errors),
            "inherited": inherited[..., places] if is_per_output else inherited,
            "samples": self.samples[..., places, :],
            "pair_regions": self.pair_regions and self.pair_regions.at(places),
            "knots": knots and tuple(knots[place] for place in places),
            "gathered_correlation": None if correlation is None else correlation[pairs],
        }

    def __getstate__(self) -> dict[str, Any]:
        return {key: item for key, item in vars(self).items() if not key.startswith("_concrete")}


class StandardErrors(NamedTuple):
    """The sampling errors of the mean, of u, and of the ends of the symmetric interval."""

    value: PerOutput
    u: PerOutput
    low: PerOutput
    high: PerOutput


@pytree
class MonteCarlo(Distributed[FlatMonteCarlo]):
    """The result of `monte_carlo`. `.value` is the mean of the trials.

    >>> import autounc as au
    >>> result = au.monte_carlo(lambda x: x**2, {"x": au.Uniform.between(0, 1)})
    >>> print(result, result.samples.shape, f"{result.probability(0, 0.25):.2f}")
    y = 0.33 ± 0.30 (1000000,) 0.50
    """

    @property
    def trials(self) -> int:
        """How many trials were run, invalid ones included."""
        return self._flat.trials

    @property
    def invalid(self) -> int:
        """How many trials were left out because an output was not finite."""
        flat = self._flat
        return flat.invalid if is_traced(flat.invalid) or flat.mapped_axes else int(flat.invalid)

    @property
    def samples(self) -> PerOutput:
        """The valid trials, structured like `.value` with a leading axis; None if not kept.

        Inside `jit` or `vmap`, where shapes are fixed, an invalid trial stays in as NaN.
        """
        flat = self._flat
        if flat.knots is not None:
            return None
        samples = flat.samples if flat.mapped_axes else flat.on_host().valid_samples
        return self._structured(namespace(samples).swapaxes(samples, -1, -2))

    @property
    def standard_error(self) -> PerOutput:
        """The standard error of `.value` that comes from the finite number of trials."""
        return self._structured(self._flat.errors[0])

    def standard_errors(self, p: float = 0.95) -> StandardErrors:
        """The standard errors of `.value`, of `.u`, and of both ends of `.interval(p)`.

        Args:
            p: The coverage probability.
        """
        coverage = coverage_probability(p)
        ends = self._flat.each(lambda one: one.end_errors(coverage))
        return StandardErrors(*map(self._structured, (*self._flat.errors, *ends)))
