"""Whether a first-order result agrees with Monte Carlo (JCGM 101 clause 8; JCGM 102 clause 8).

Each output is compared by the ends of its interval. Several outputs are also compared jointly, by
their correlations and the k of their ellipsoid.
"""

import dataclasses
import enum
import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from autounc._arguments import PerOutput
from autounc._arrays import Array, nonzero, root
from autounc._errors import InputError
from autounc._first_order.methods.convolution import Convolution, FlatConvolution
from autounc._first_order.result import FirstOrder, FlatFirstOrder
from autounc._joint.propagation.components import correlation_of
from autounc._joint.student import student_quantile
from autounc._limits import short_slices
from autounc._model.outputs import Outputs, carried_units
from autounc._monte_carlo.result import FlatMonteCarlo, MonteCarlo
from autounc._monte_carlo.summaries import scaled_moments
from autounc._monte_carlo.validation.control_variate import (
    Control,
    End,
    as_drawn,
    controlled_end,
    first_few,
)
from autounc._results.curves import SampleCurve
from autounc._results.flat import Face, FlatResult, flat_of
from autounc._results.regions import Metric, first_order_factor
from autounc._results.result import coverage_probability
from autounc._stated.parameters import whole_number
from autounc._text.notation import numerical_tolerance
from autounc._threads import in_background

# The chance that sampling noise alone fails a comparison that should pass, over all of them.
FALSE_FAILURES = 0.01
# A pass needs this many standard errors to spare, as JCGM 101 7.9.4 asks of a stable result.
SPARE_ERRORS = 2.0
# JCGM 101 8.2 asks for a run that is stable to δ/5, and then takes its figures as they are.
STABLE = 0.2
# Sampling errors that hardly change a report: as a share of U, since a gap is printed to 0.1 %;
# and as a share of the larger of a difference and its tolerance, which are printed to two digits.
_UNSEEN_IN_GAP, _UNSEEN_IN_DIGITS = 2e-4, 0.01
# Noise exceeds this many standard errors once in 16,000 times.
_CLEAR = 4.0


class Verdict(enum.Enum):
    PASSED = "passed"
    FAILED = "failed"
    UNDECIDED = "undecided"


class Comparison(NamedTuple):
    """Differences between the two methods, what is allowed, and Monte Carlo's sampling error."""

    difference: Array
    tolerance: Array
    standard_error: Array


def is_settled(comparison: Comparison, scale: float) -> bool:
    """Whether more trials could change neither its verdict nor its figures. `scale` is like U."""
    difference, tolerance, error = comparison
    is_quiet = error <= min(_UNSEEN_IN_DIGITS * max(difference, tolerance), _UNSEEN_IN_GAP * scale)
    return bool(is_quiet and abs(difference - tolerance) > _CLEAR * error)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class FlatValidation:
    p: float
    digits: int
    trials: int
    outputs: Outputs
    ends: Comparison  # (2, outputs)
    correlation: Comparison | None
    region: Comparison | None
    # The two intervals that were compared, (2, outputs). Files of format 1 lack them.
    expected_ends: Array | None = None
    sampled_ends: Array | None = None
    # The run's `moments_of`, which files before format 3 lack.
    moments: Array | None = None

    @property
    def comparisons(self) -> list[Comparison]:
        return [c for c in (self.ends, self.correlation, self.region) if c is not None]

    @property
    def margin(self) -> float:
        """In standard errors: about 2.5 for one output, and more where more could go wrong."""
        count = sum(np.size(c.difference) for c in self.comparisons)
        return float(student_quantile(np.array(1 - FALSE_FAILURES / count), np.array(np.inf)))

    @property
    def verdict(self) -> Verdict:
        return self.verdict_on(self.comparisons)

    def verdict_on(self, comparisons: Sequence[Comparison]) -> Verdict:
        margin, verdict = self.margin, Verdict.PASSED
        for difference, limit, error in comparisons:
            noise = np.where(SPARE_ERRORS * error <= STABLE * limit, 0.0, error)
            if not np.all(difference - margin * noise <= limit):
                return Verdict.FAILED
            if not np.all(difference + SPARE_ERRORS * noise <= limit):
                verdict = Verdict.UNDECIDED
        return verdict

    def verdict_at(self, place: int) -> Verdict:
        return self.verdict_on([Comparison(*(array[:, place] for array in self.ends))])

    @property
    def trials_needed(self) -> int | None:
        if self.verdict is not Verdict.UNDECIDED:
            return None
        growth = 4.0
        for c in self.comparisons:
            if self.verdict_on([c]) is Verdict.UNDECIDED:
                stable = SPARE_ERRORS * c.standard_error / nonzero(STABLE * c.tolerance)
                growth = max(growth, 1.5 * np.max(stable) ** 2)
        return int(float(f"{self.trials * growth:.0e}"))


class Validation(Face[FlatValidation]):
    """The outcome of `validate`."""

    @property
    def p(self) -> float:
        """The coverage probability of the intervals that were compared."""
        return self._flat.p

    @property
    def digits(self) -> int:
        """How many significant digits of u they had to agree to."""
        return self._flat.digits

    @property
    def trials(self) -> int:
        """How many trials Monte Carlo ran."""
        return self._flat.trials

    @property
    def correlation(self) -> Comparison | None:
        """The largest difference in r; None for one output, or where it has no meaning."""
        return self._flat.correlation

    @property
    def region(self) -> Comparison | None:
        """The same for the ellipsoid's k."""
        return self._flat.region

    @property
    def d_low(self) -> PerOutput:
        """How far apart the lower ends of the two intervals are, structured like `.value`."""
        return self._flat.outputs.build(self._flat.ends.difference[0])

    @property
    def d_high(self) -> PerOutput:
        """The same for the upper ends."""
        return self._flat.outputs.build(self._flat.ends.difference[1])

    @property
    def interval(self) -> tuple[PerOutput, PerOutput] | None:
        """Monte Carlo's ends `(low, high)`, less the noise that the linearised model reveals.

        It is None for a validation that was saved in format 1.
        """
        ends, build = self._flat.sampled_ends, self._flat.outputs.build
        return None if ends is None else (build(ends[0]), build(ends[1]))

    @property
    def standard_errors(self) -> tuple[PerOutput, PerOutput]:
        """The sampling errors of those two ends, and so of `d_low` and `d_high`."""
        low, high = map(self._flat.outputs.build, self._flat.ends.standard_error)
        return low, high

    @property
    def tolerance(self) -> PerOutput:
        """δ: half a unit in the last of `digits` significant digits of u."""
        return self._flat.outputs.build(self._flat.ends.tolerance[0])

    @property
    def passed(self) -> bool:
        """Whether every difference is within its tolerance."""
        return all(bool(np.all(c.difference <= c.tolerance)) for c in self._flat.comparisons)

    @property
    def conclusive(self) -> bool:
        """False where the run is not stable to δ/5, and its noise could flip the verdict."""
        return self._flat.verdict is not Verdict.UNDECIDED

    @property
    def verdict(self) -> Literal["passed", "failed", "undecided"]:
        """The outcome, with the sampling noise allowed for."""
        return self._flat.verdict.value

    @property
    def trials_needed(self) -> int | None:
        """About how many trials would make the run stable, where the verdict is undecided."""
        return self._flat.trials_needed

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        digits = f"{self.digits} significant {'digits' if self.digits > 1 else 'digit'}"
        text = f"Validation {self.verdict} at {digits} of u"
        return text if self.conclusive else f"{text}; try trials={self.trials_needed:.0e}"


_MOST_OUTPUTS_TOGETHER = 100
# In spacings of float64 at the estimate: what the arithmetic of a short model can leave.
ROUNDING = 16
# Below this, the k of Hotelling's ellipsoid exceeds that of the trials' own by about δ.
LEAST_DOF_FOR_REGIONS = 100
# So many trials give the standard error of r to about 1 %.
_ENOUGH_FOR_SCATTER = 2**17


def validate(
    first_order: FirstOrder | Convolution, mc: MonteCarlo, *, p: float = 0.95, digits: int = 2
) -> Validation:
    """Compare the coverage intervals of a linearised result with Monte Carlo's.

    It passes when both ends lie within δ, half a unit in the last of `digits` significant digits
    of u. Several outputs must also agree in their correlations and in their ellipsoid's k.

    Degrees of freedom that the draws ignore, those of `dof=`, are set aside. The run's draws are
    also put through the linearised model, which removes most of their sampling noise.

    Args:
        first_order: The result of `linear`, `perturbation`, `second_order` or `convolution`.
        mc: That of `monte_carlo` for the same model and inputs.
        p: The coverage probability of the intervals.
        digits: How many significant digits of u they must agree to.

    >>> import autounc as au
    >>> model, inputs = lambda x: x**2, {"x": au.Normal(1, 0.5)}
    >>> au.validate(au.linear(model, inputs), au.monte_carlo(model, inputs))
    Validation failed at 2 significant digits of u
    """
    first, sampled = _comparable(first_order, mc)
    p, digits = float(coverage_probability(p)), whole_number("digits", digits, 1)
    if isinstance(first, FlatConvolution):
        control = Control(first.first, p, first)
    else:
        control = Control(first, p)
    return Validation(compared(first, sampled, p, digits, control))


def compared(
    first: FlatFirstOrder | FlatConvolution,
    mc: FlatMonteCarlo,
    p: float,
    digits: int,
    control: Control,
) -> FlatValidation:
    first, coverage = as_drawn(first) if isinstance(first, FlatFirstOrder) else first, np.array(p)
    usable = np.isfinite(first.u) & (first.u > 0)
    tolerance = np.array([numerical_tolerance(u, digits) for u in np.where(usable, first.u, mc.u)])
    ends = np.array(first.interval(coverage, "symmetric"))
    line, linear = control.line, control.trials(mc)
    together = None
    if 1 < len(usable) <= _MOST_OUTPUTS_TOGETHER and usable.all():
        together = in_background(lambda: _compared_jointly(first, mc, line, linear, p, digits))
    if isinstance(mc.curve, SampleCurve):
        mc.curve.sort_tails(1 - p)  # As deep as a report's shortest interval needs.
    errors = np.array(mc.end_errors(coverage))
    sampled = np.array(mc.interval(coverage, "symmetric"))
    if line is not None and linear is not None:
        each = {
            (side, n): in_background(
                functools.partial(
                    controlled_end,
                    mc.samples[n, : linear.shape[1]],
                    linear[n],
                    (1 - p) / 2,
                    control.ends[side, n],
                    End(sampled[side, n], errors[side, n]),
                    mc.schedule,
                    estimate=line.value[n],
                    sign=sign,
                    is_enough=functools.partial(_is_settled, ends[:, n], side, tolerance[n]),
                )
            )
            for n in control.places
            for side, sign in enumerate((1, -1))
        }
        for place, future in each.items():
            sampled[place], errors[place] = future.result()
    # Outputs that are exact but for rounding agree, however small their tolerance.
    rounding = ROUNDING * np.spacing(abs(first.value))
    sampled = np.where(abs(ends - sampled) <= rounding, ends, sampled)
    is_exact = (sampled == ends) & (errors <= rounding)
    errors = np.where(is_exact | (mc.u <= rounding), 0.0, errors)
    correlation, region = together.result() if together else (None, None)
    return FlatValidation(
        p=p,
        digits=digits,
        trials=mc.trials,
        outputs=first.outputs,
        ends=Comparison(abs(ends - sampled), np.broadcast_to(tolerance, ends.shape), errors),
        correlation=correlation,
        region=region,
        expected_ends=ends,
        sampled_ends=sampled,
        moments=moments_of(mc),
    )


def moments_of(mc: FlatMonteCarlo) -> np.ndarray:
    """The mean and u of each output, and then their sampling errors."""
    return np.array([mc.value, mc.u, *mc.errors])


def _is_settled(expected: np.ndarray, side: int, tolerance: float, end: End) -> bool:
    comparison = Comparison(abs(end.value - expected[side]), tolerance, end.error)
    return is_settled(comparison, (expected[1] - expected[0]) / 2)


def _comparable(first: Any, mc: Any) -> tuple[FlatFirstOrder | FlatConvolution, FlatMonteCarlo]:
    if not isinstance(first, FirstOrder | Convolution) or not isinstance(mc, MonteCarlo):
        raise InputError(
            "validate takes the result of linear (or second_order or convolution) and then that "
            f"of monte_carlo, but got a {type(first).__name__} and a {type(mc).__name__}."
        )
    first, mc = (flat_of(result).concrete("validate") for result in (first, mc))
    if first.names != mc.names or first.value.shape != mc.value.shape:
        raise InputError(
            f"The two results have different outputs, {first.names[:8]} and {mc.names[:8]}. Run "
            "both methods on the same model."
        )
    if carried_units(first.outputs) != carried_units(mc.outputs):
        raise InputError("The two results have different units. Run both on the same model.")
    return first, mc


class _JointTrials(NamedTuple):
    """Trials, (outputs, trials), with their own mean, u and correlation."""

    trials: np.ndarray
    metric: Metric

    @classmethod
    def of(cls, trials: np.ndarray, near: np.ndarray, scale: np.ndarray) -> "_JointTrials":
        mean, covariance = scaled_moments(trials, near, scale)
        u = scale * root(np.diag(covariance))
        return cls(trials, Metric(near + scale * mean, u, correlation_of(covariance)))

    @classmethod
    def of_run(cls, mc: FlatMonteCarlo, trials: np.ndarray) -> "_JointTrials":
        """For some of a run's valid trials. If they are all of them, its own moments are reused."""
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

    model: _JointTrials
    linear: _JointTrials
    line: FlatFirstOrder
    # Whether these are the first few of those at hand.
    is_early: bool


def _compared_jointly(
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
        tangential = _JointTrials.of(linear[:, :count][:, valid], 0 * line.u, line.u)
        is_early = count < linear.shape[1]
        return _Pair(_JointTrials.of_run(mc, model[:, valid]), tangential, line, is_early)

    def with_early_stop(compare: Callable[[_Pair], Comparison | None]) -> Comparison | None:
        if few := first_few(linear.shape[1], 1 - p, mc.schedule):
            early = compare(pair_of(few))
            if early is None or is_settled(early, 1.0):
                return early
        return compare(pair_of(linear.shape[1]))

    return (
        with_early_stop(lambda pair: _correlations(first, mc, pair, digits)),
        with_early_stop(lambda pair: _regions(first, mc, pair, p, digits)),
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
        model, count = _JointTrials.of_run(mc, mc.valid_samples), mc.count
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
    expected, sampled = first.metric("ellipsoid"), mc.metric("ellipsoid")
    if expected.dimensions != sampled.dimensions:
        return None  # Outputs that are tied together along a curve fill no ellipsoid.
    k = first.region_factor(expected, p)
    # The plain k needs all trials, so it is computed only if the first few are inconclusive.
    best = End(k, np.inf) if pair and pair.is_early else _plain_factor(mc, sampled, p)
    if pair and not mc.invalid and all(cause.law.is_normal for cause in first.joint.causes):
        # A normal tangent's distances follow a χ distribution. Each set has its own metric.
        model, linear = pair.model.distances(), pair.linear.distances()
        known = first_order_factor(pair.line.metric("ellipsoid"), p, np.array(np.inf))
        best = controlled_end(model, linear, 1 - p, known, best, mc.schedule, sign=-1)
    return Comparison(abs(k - best.value), numerical_tolerance(k, digits), best.error)


def _plain_factor(mc: FlatMonteCarlo, metric: Metric, p: float) -> End:
    distances = _JointTrials(mc.valid_samples, metric).distances()
    spread = 3 * np.sqrt(p * (1 - p) / len(distances))
    levels = np.clip([p - spread, p, p + spread], 0, 1)
    low, factor, high = SampleCurve(distances[None], len(distances)).quantile(levels)[0]
    return End(factor, (high - low) / 6)
