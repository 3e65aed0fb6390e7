"""The result of Monte Carlo (JCGM 101 7.6 and 7.7; JCGM 102 7.6 and 7.7)."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import Array, frozen, is_traced, namespace, nonzero, pytree, static
from autounc._errors import InputError
from autounc._inputs.joint import Entry, Joint
from autounc._inputs.schedule import Schedule
from autounc._limits import OUTPUTS_WITH_HISTOGRAMS
from autounc._results.curves import KnotCurve, Knots, SampleCurve
from autounc._results.distributed import Distributed
from autounc._results.regions import Region
from autounc._results.resampling import resampled, traceable_draws
from autounc._results.result import coverage_probability


class StandardErrors(NamedTuple):
    """The sampling errors of the mean, of u, and of the ends of the symmetric interval."""

    value: Any
    u: Any
    low: Any
    high: Any


@pytree
class MonteCarlo(Distributed):
    """The result of `monte_carlo`. `.value` is the mean of the trials.

    >>> import autounc as au
    >>> result = au.monte_carlo(lambda x: x**2, {"x": au.Uniform.between(0, 1)})
    >>> print(result, result.samples.shape, f"{result.probability(0, 0.25):.2f}")
    y = 0.33 ± 0.30 (1000000,) 0.50
    """

    _invalid: Array
    # The standard errors of the mean and of u.
    _errors: tuple[Array, Array]
    # (outputs, trials), with NaN for a trial left out. The first trials only, if there are knots.
    _samples: Array
    # Where samples are not kept: each output's cdf, unless they are too many, and the correlation.
    _knots: tuple[Knots, ...] | None
    _correlation: Array | None
    _seed: Array
    # Draws of the causes that a next stage needs. A file holds them, as a seed's draws may
    # change between versions of JAX; otherwise they are made again when needed.
    _traceable: Array | None
    _schedule: Schedule = static()

    _title = "Monte Carlo"

    @property
    def trials(self) -> int:
        """How many trials were run, invalid ones included."""
        return self._schedule.trials

    @property
    def invalid(self) -> Any:
        """How many trials were left out because an output was not finite."""
        return (
            self._invalid if is_traced(self._invalid) or self._mapped_axes else int(self._invalid)
        )

    @property
    def samples(self) -> Any:
        """The valid trials, structured like `.value` with a leading axis; None if not kept.

        Inside `jit` or `vmap`, where shapes are fixed, an invalid trial stays in as NaN.
        """
        if self._knots is not None:
            return None
        samples = self._samples if self._mapped_axes else self._on_host()._valid_samples
        return self._outputs.build(namespace(samples).swapaxes(samples, -1, -2))

    @property
    def standard_error(self) -> Any:
        """The standard error of `.value` that comes from the finite number of trials."""
        return self._outputs.build(self._errors[0])

    def standard_errors(self, p: float = 0.95) -> StandardErrors:
        """The standard errors of `.value`, of `.u`, and of both ends of `.interval(p)`."""
        p = coverage_probability(p)
        ends = self._each(lambda result: result._end_errors(p))
        return StandardErrors(*map(self._outputs.build, (*self._errors, *ends)))

    @property
    def _count(self) -> Array:
        return self.trials - self._invalid

    @property
    def _valid_samples(self) -> Array:
        if is_traced(self._samples) or not self._invalid:
            return self._samples
        return frozen(self._samples[:, ~np.isnan(self._samples[0])])

    @functools.cached_property
    def _concrete_curve(self) -> SampleCurve:
        return SampleCurve(self._valid_samples, int(self._count))

    @property
    def _curve(self) -> SampleCurve | KnotCurve:
        if self._knots == ():
            raise InputError(
                f"With over {OUTPUTS_WITH_HISTOGRAMS:,} outputs and no samples kept, Monte Carlo "
                "has .value and .u only. For intervals, use keep_samples=True, or fewer outputs."
            )
        if self._knots is not None:
            return KnotCurve(self._knots)
        if not is_traced(self._samples):
            return self._concrete_curve
        spoilt = namespace(self._value).isnan(self._value)[:, None]
        return SampleCurve(namespace(spoilt).where(spoilt, np.nan, self._samples), self._count)

    def _end_errors(self, p: Array) -> tuple[Array, Array]:
        return self._quantile_error((1 - p) / 2), self._quantile_error((1 + p) / 2)

    def _quantile_error(self, p: Array) -> Array:
        """The standard error of the cdf at a quantile, times the slope of the quantile function."""
        xp = namespace(p, self._invalid)
        binomial = xp.sqrt(p * (1 - p) / self._count)
        below, above = xp.maximum(p - 3 * binomial, 0.0), xp.minimum(p + 3 * binomial, 1.0)
        slope = (self._quantile(above) - self._quantile(below)) / (above - below)
        return slope * (binomial if self._schedule.sampler == "random" else self._cdf_error(p))

    def _cdf_error(self, p: Array) -> Array:
        """From the scatter between replicates, since their own points are not independent."""
        if self._knots is not None:
            return np.array(
                [np.interp(p, knots.p, np.asarray(knots.errors)) for knots in self._knots]
            )
        xp = namespace(self._samples, p)
        below = self._samples <= self._quantile(p)[:, None]
        shares = xp.stack(
            [below[:, b.start : b.stop].mean(axis=1) for b in self._schedule.batches()]
        )
        return shares.std(axis=0, ddof=1) / len(shares) ** 0.5

    def _standardised(self) -> Array:
        """The samples at hand, less the mean and divided by u; 0 for an invalid trial."""
        xp = namespace(self._samples)
        valid = ~xp.isnan(self._samples[:1])
        return (
            xp.where(valid, self._samples - self._value[:, None], 0.0) / nonzero(self._u)[:, None]
        )

    def _scaled_covariance(self) -> tuple[Array, Array]:
        if self._knots is None:
            scaled = self._standardised()
            return scaled @ scaled.T / (self._count - 1), nonzero(self._u)
        if self._correlation is None:
            raise InputError(
                f"The covariance of {self._outputs.size:,} outputs was not gathered, and their "
                "samples were not kept. Use keep_samples=True, fewer trials or fewer outputs."
            )
        return self._correlation, nonzero(self._u)

    def _region_factor(self, region: Region) -> float:
        if not self._samples.size:
            raise InputError("A region needs samples, which were not kept. Use keep_samples=True.")
        return float(np.quantile(region._distance(self._valid_samples.T), region.p, method="hazen"))

    def _traceable_draws(self) -> Array:
        if self._traceable is not None:
            return self._traceable
        return traceable_draws(self._joint, self._seed, self._schedule, self._samples.shape[1])

    def _carried(self, entries: Sequence[Entry]) -> Joint:
        self._require_concrete("as_inputs of a Monte Carlo result")
        correlation, _ = self._dense_covariance()
        draws = self._traceable_draws()
        count = draws.shape[1]
        valid = ~np.isnan(self._samples[0, :count])
        outputs = self._standardised()[:, :count][:, valid]
        return resampled(entries, self._joint, draws[:, valid], outputs, correlation, self._u)

    def _selected(self, places: np.ndarray) -> dict[str, Any]:
        knots, correlation = self._knots, self._correlation
        return {
            "_errors": tuple(error[..., places] for error in self._errors),
            "_samples": self._samples[..., places, :],
            "_knots": knots and tuple(knots[place] for place in places),
            "_correlation": None if correlation is None else correlation[np.ix_(places, places)],
        }

    def __getstate__(self) -> dict[str, Any]:
        return {key: item for key, item in vars(self).items() if key != "_concrete_curve"}
