"""Whether a first-order result agrees with Monte Carlo (JCGM 101 clause 8; JCGM 102 clause 8)."""

from typing import Any

import numpy as np

from autounc._arrays import nonzero
from autounc._errors import InputError
from autounc._first_order.convolution_result import Convolution
from autounc._first_order.flat import FlatFirstOrder
from autounc._first_order.result import FirstOrder
from autounc._inputs.parameters import whole_number
from autounc._monte_carlo.flat import FlatMonteCarlo
from autounc._monte_carlo.result import MonteCarlo
from autounc._monte_carlo.validation_result import Comparison, FlatValidation, Validation
from autounc._notation import numerical_tolerance
from autounc._results.flat import FlatResult, flat_of
from autounc._results.regions import Metric
from autounc._results.result import coverage_probability

_MOST_OUTPUTS_TOGETHER = 100
# Below this, the k of Hotelling's ellipsoid exceeds that of the trials' own by about δ.
LEAST_DOF_FOR_REGIONS = 100


def validate(
    first_order: FirstOrder | Convolution, mc: MonteCarlo, *, p: float = 0.95, digits: int = 2
) -> Validation:
    """Compare the coverage intervals of a linearised result with Monte Carlo's.

    It passes when both ends lie within δ, half a unit in the last of `digits` significant digits
    of u. Several outputs must also agree in their correlations and in their ellipsoid's k.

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


def compared(first: FlatResult, mc: FlatMonteCarlo, p: float, digits: int) -> FlatValidation:
    coverage, digits = coverage_probability(p), whole_number("digits", digits, 1)
    usable = np.isfinite(first.u) & (first.u > 0)
    tolerance = np.array([numerical_tolerance(u, digits) for u in np.where(usable, first.u, mc.u)])
    ends = np.array(first.interval(coverage, "symmetric"))
    difference = abs(ends - mc.interval(coverage, "symmetric"))
    # Outputs that are exact but for rounding agree, however small their tolerance.
    rounding = 16 * np.spacing(abs(first.value))
    difference = np.where(difference <= rounding, 0.0, difference)
    errors = np.array(mc.end_errors(coverage))
    errors = np.where(mc.u <= rounding, 0.0, errors)
    of_ends = Comparison(difference, np.broadcast_to(tolerance, ends.shape), errors)
    correlation = region = None
    if 1 < len(usable) <= _MOST_OUTPUTS_TOGETHER and usable.all():
        correlation = _correlations(first, mc, digits)
        region = _regions(first, mc, float(coverage), digits)
    return FlatValidation(
        p=float(p),
        digits=digits,
        trials=mc.trials,
        outputs=first.outputs,
        ends=of_ends,
        correlation=correlation,
        region=region,
    )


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
    return first, mc


def _has_variance(mc: FlatMonteCarlo) -> bool:
    causes = mc.joint.causes
    return all((cause.parameters[0] > 2).all() for cause in causes if cause.law.is_student)


def _correlations(first: FlatResult, mc: FlatMonteCarlo, digits: int) -> Comparison | None:
    """JCGM 102 compares the largest eigenvalue, 1 + |r| for two outputs; so r gets its δ."""
    if not _has_variance(mc):
        return None
    sampled = mc.correlation
    gaps = abs(first.correlation - sampled)
    i, j = np.unravel_index(gaps.argmax(), gaps.shape)
    a, b = (mc.valid_samples[[i, j]] - mc.value[[i, j], None]) / nonzero(mc.u[[i, j], None])
    influence = a * b - sampled[i, j] * (a * a + b * b) / 2
    return Comparison(gaps.max(), numerical_tolerance(1.0, digits), influence.std() / mc.count**0.5)


def _regions(first: FlatResult, mc: FlatMonteCarlo, p: float, digits: int) -> Comparison | None:
    """With few degrees of freedom the two k measure different things, and are not compared."""
    if not isinstance(first, FlatFirstOrder) or first.dof.min() < LEAST_DOF_FOR_REGIONS:
        return None
    expected, found = first.metric("ellipsoid"), mc.metric("ellipsoid")
    if expected.dimensions != found.dimensions:
        return None  # Outputs that are tied together along a curve fill no ellipsoid.
    k = first.region_factor(expected, p)
    difference = abs(k - mc.region_factor(found, p))
    return Comparison(difference, numerical_tolerance(k, digits), _factor_error(found, p, mc))


def _factor_error(metric: Metric, p: float, mc: FlatMonteCarlo) -> float:
    distances = metric.distance(mc.valid_samples.T)
    spread = 3 * np.sqrt(p * (1 - p) / len(distances))
    low, high = np.quantile(distances, np.clip([p - spread, p + spread], 0, 1))
    return (high - low) / 6
