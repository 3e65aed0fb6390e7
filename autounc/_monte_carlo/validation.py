"""Whether a first-order result agrees with Monte Carlo (JCGM 101 clause 8; JCGM 102 clause 8)."""

import functools
from typing import Any

import numpy as np

from autounc._errors import InputError
from autounc._first_order.convolution_result import Convolution, FlatConvolution
from autounc._first_order.flat import FlatFirstOrder
from autounc._first_order.result import FirstOrder
from autounc._inputs.parameters import whole_number
from autounc._model.output_units import carried_units
from autounc._monte_carlo.control_variate import End, controlled_end
from autounc._monte_carlo.flat import FlatMonteCarlo
from autounc._monte_carlo.joint_validation import compared_together
from autounc._monte_carlo.linearised import Control, as_drawn
from autounc._monte_carlo.result import MonteCarlo
from autounc._monte_carlo.validation_result import (
    Comparison,
    FlatValidation,
    Validation,
    is_settled,
)
from autounc._notation import numerical_tolerance
from autounc._results.curves import SampleCurve
from autounc._results.flat import flat_of
from autounc._results.result import coverage_probability
from autounc._threads import in_background

_MOST_OUTPUTS_TOGETHER = 100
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
        together = in_background(lambda: compared_together(first, mc, line, linear, p, digits))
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
    )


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
