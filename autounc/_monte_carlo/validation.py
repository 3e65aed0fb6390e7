"""Whether a first-order result agrees with Monte Carlo (JCGM 101 clause 8; JCGM 102 clause 8)."""

import functools
from typing import Any

import numpy as np

from autounc._arrays import nonzero
from autounc._errors import InputError
from autounc._first_order.convolution_result import Convolution, FlatConvolution
from autounc._first_order.flat import FlatFirstOrder
from autounc._first_order.result import FirstOrder
from autounc._inputs.components import correlation_of
from autounc._inputs.parameters import whole_number
from autounc._model.output_units import carried_units
from autounc._monte_carlo.control_variate import End, controlled_end
from autounc._monte_carlo.flat import FlatMonteCarlo
from autounc._monte_carlo.linearised import as_drawn, exact_ends, linear_trials, tangent
from autounc._monte_carlo.result import MonteCarlo
from autounc._monte_carlo.validation_result import Comparison, FlatValidation, Validation
from autounc._monte_carlo.workers import in_background
from autounc._notation import numerical_tolerance
from autounc._results.flat import FlatResult, flat_of
from autounc._results.regions import Metric, first_order_factor
from autounc._results.result import coverage_probability

_MOST_OUTPUTS_TOGETHER = 100
# Below this, the k of Hotelling's ellipsoid exceeds that of the trials' own by about δ.
LEAST_DOF_FOR_REGIONS = 100
# In spacings of float64 at the estimate: what the arithmetic of a short model can leave.
ROUNDING = 16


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
    return Validation(compared(*_comparable(first_order, mc), p, digits))


def compared(
    first: FlatResult,
    mc: FlatMonteCarlo,
    p: float,
    digits: int,
    convolved: FlatConvolution | None = None,
) -> FlatValidation:
    """`convolved` spares the work of finding it again."""
    coverage, digits = coverage_probability(p), whole_number("digits", digits, 1)
    if isinstance(first, FlatConvolution):
        convolved, line = first, tangent(first.first)
    else:
        assert isinstance(first, FlatFirstOrder)
        line, first = tangent(first), as_drawn(first)
    usable = np.isfinite(first.u) & (first.u > 0)
    tolerance = np.array([numerical_tolerance(u, digits) for u in np.where(usable, first.u, mc.u)])
    ends = np.array(first.interval(coverage, "symmetric"))
    sampled, errors = (
        np.array(mc.interval(coverage, "symmetric")),
        np.array(mc.end_errors(coverage)),
    )
    linear = None
    if line is not None and mc.samples.size:
        known = exact_ends(line, float(p), convolved)
        if places := np.flatnonzero(np.isfinite(known[0]) & (line.u > 0)).tolist():
            linear = linear_trials(line, mc)
            each = [
                in_background(
                    functools.partial(
                        _controlled,
                        mc,
                        n,
                        linear[n],
                        line.value[n],
                        known[:, n],
                        sampled[:, n],
                        errors[:, n],
                        float(p),
                    )
                )
                for n in places
            ]
            for n, future in zip(places, each, strict=True):
                sampled[:, n], errors[:, n] = future.result()
    # Outputs that are exact but for rounding agree, however small their tolerance.
    rounding = ROUNDING * np.spacing(abs(first.value))
    sampled = np.where(abs(ends - sampled) <= rounding, ends, sampled)
    is_exact = (sampled == ends) & (errors <= rounding)
    errors = np.where(is_exact | (mc.u <= rounding), 0.0, errors)
    correlation = region = None
    if 1 < len(usable) <= _MOST_OUTPUTS_TOGETHER and usable.all():
        correlation = _correlations(first, mc, line, linear, digits)
        region = _regions(first, mc, line, linear, float(coverage), digits)
    return FlatValidation(
        p=float(p),
        digits=digits,
        trials=mc.trials,
        outputs=first.outputs,
        ends=Comparison(abs(ends - sampled), np.broadcast_to(tolerance, ends.shape), errors),
        correlation=correlation,
        region=region,
        expected_ends=ends,
        sampled_ends=sampled,
    )


def _controlled(
    mc: FlatMonteCarlo,
    place: int,
    linear: np.ndarray,
    estimate: float,
    known: np.ndarray,
    ends: np.ndarray,
    errors: np.ndarray,
    p: float,
) -> tuple[list[float], list[float]]:
    """One output's ends and their standard errors. The high end is the low end of −y."""
    model = mc.samples[place, : len(linear)] - estimate
    low, high = (
        controlled_end(
            sign * model,
            sign * linear,
            (1 - p) / 2,
            sign * (known[side] - estimate),
            End(sign * (ends[side] - estimate), errors[side]),
            mc.schedule,
        )
        for side, sign in enumerate((1, -1))
    )
    return [estimate + low.value, estimate - high.value], [low.error, high.error]


def _comparable(first: Any, mc: Any) -> tuple[FlatResult, FlatMonteCarlo]:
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


def _has_variance(mc: FlatMonteCarlo) -> bool:
    causes = mc.joint.causes
    return all((cause.parameters[0] > 2).all() for cause in causes if cause.law.is_student)


def _correlations(
    first: FlatResult,
    mc: FlatMonteCarlo,
    line: FlatFirstOrder | None,
    linear: np.ndarray | None,
    digits: int,
) -> Comparison | None:
    """JCGM 102 compares the largest eigenvalue, 1 + |r| for two outputs; so r gets its δ."""
    if not _has_variance(mc):
        return None
    sampled, trials = mc.correlation, [mc.valid_samples]
    if line is not None and (pair := _paired(mc, line, linear)):
        trials = pair
        sampled = line.correlation + _pearson(pair[0]) - _pearson(pair[1])
    gaps = abs(first.correlation - sampled)
    i, j = np.unravel_index(gaps.argmax(), gaps.shape)
    influence = _influence_on_r(trials[0][i], trials[0][j])
    count = mc.count if len(trials) == 1 else len(influence)
    influence -= _influence_on_r(trials[1][i], trials[1][j]) if len(trials) > 1 else 0.0
    return Comparison(gaps.max(), numerical_tolerance(1.0, digits), influence.std() / count**0.5)


def _paired(
    mc: FlatMonteCarlo, line: FlatFirstOrder, linear: np.ndarray | None
) -> list[np.ndarray]:
    """The valid trials of the model and of its tangent, in units of u; none if either is flat."""
    if linear is None or linear.shape[1] < 2 or not (line.u.all() and mc.u.all()):
        return []
    model = mc.samples[:, : linear.shape[1]] - line.value[:, None]
    valid = ~np.isnan(model[0]) if mc.invalid else slice(None)
    model /= line.u[:, None]
    return [model[:, valid], linear[:, valid] / line.u[:, None]]


def _pearson(trials: np.ndarray) -> np.ndarray:
    """`np.corrcoef` without its copies, for trials whose mean is not far beyond their spread."""
    mean = trials.mean(axis=1)
    covariance = trials @ trials.T / trials.shape[1] - np.outer(mean, mean)
    return correlation_of(covariance)


def _influence_on_r(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """ab − r(a² + b²)/2 of the standardised trials, worked out in place."""
    a, b = a - a.mean(), b - b.mean()
    for x in (a, b):
        x /= nonzero(np.maximum(x.max(), -x.min()))
        x /= nonzero(np.sqrt(x @ x / len(x)))
    product, r = a * b, a @ b / len(a)
    for x in (a, b):
        x *= x
        x *= r / 2
        product -= x
    return product


def _regions(
    first: FlatResult,
    mc: FlatMonteCarlo,
    line: FlatFirstOrder | None,
    linear: np.ndarray | None,
    p: float,
    digits: int,
) -> Comparison | None:
    """With few degrees of freedom the two k measure different things, and are not compared."""
    if not isinstance(first, FlatFirstOrder) or first.dof.min() < LEAST_DOF_FOR_REGIONS:
        return None
    expected, found = first.metric("ellipsoid"), mc.metric("ellipsoid")
    if expected.dimensions != found.dimensions:
        return None  # Outputs that are tied together along a curve fill no ellipsoid.
    k = first.region_factor(expected, p)
    distances = found.distance(mc.valid_samples.T)
    best = End(-float(np.quantile(distances, p, method="hazen")), _factor_error(distances, p))
    is_normal = all(cause.law.is_normal for cause in first.joint.causes)
    if line is not None and is_normal and not mc.invalid and (pair := _paired(mc, line, linear)):
        # A normal tangent's distances follow a χ distribution. Each set has its own metric.
        model, tangential = (
            Metric(x.mean(axis=1), x.std(axis=1), np.corrcoef(x)).distance(x.T) for x in pair
        )
        known = first_order_factor(line.metric("ellipsoid"), p, np.array(np.inf))
        best = controlled_end(-model, -tangential, 1 - p, -known, best, mc.schedule)
    return Comparison(abs(k + best.value), numerical_tolerance(k, digits), best.error)


def _factor_error(distances: np.ndarray, p: float) -> float:
    spread = 3 * np.sqrt(p * (1 - p) / len(distances))
    low, high = np.quantile(distances, np.clip([p - spread, p + spread], 0, 1))
    return (high - low) / 6
