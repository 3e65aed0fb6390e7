"""Checking the coverage factor and the formulas that a user gives a budget."""

from typing import Any

import numpy as np

from autounc._errors import InputError, listing
from autounc._model.units.conversion import estimates_in_si
from autounc._monte_carlo.sobol import FlatSobolIndices
from autounc._stated.parameters import positive
from autounc._symbolic.formula import Formula, formulas_of
from autounc._units.si import in_si, turn_factor

_USUAL_P = 0.95


def fixed_factor(k: Any, p: float) -> float | None:
    if k is None:
        return None
    if p != _USUAL_P:
        raise InputError(f"k={k!r} fixes the coverage, and so does p={p}. Give one of them.")
    factor = positive("k", k)
    if factor.shape or isinstance(k, bool):
        raise InputError(f"k={k!r} must be one finite number, such as 2.")
    return float(factor)


def require_same_model(formula: Any, result: Any) -> None:
    """A formula beside another model's coefficients would be a false statement in print."""
    if not isinstance(formula, Formula):
        raise InputError(
            f"formula must be what au.formula(model, inputs) gives, not a {type(formula).__name__}."
        )
    record = formulas_of(formula)
    if record.refusal or isinstance(result, FlatSobolIndices):
        return
    from autounc._symbolic.expression.functions import evaluate

    joint, cure = result.joint, "Derive it from the same model and inputs."
    if odd := set(record.quantities).symmetric_difference(joint.names):
        raise InputError(
            f"formula and the result differ in the inputs {listing(sorted(odd))}. {cure}"
        )
    # A slice of an array output is numbered afresh, as in T[1:][0], and so has no formula.
    needed = (x.names if x.cut_from is None else [x.cut_from] for x, _ in result.outputs.leaves())
    if odd := set().union(*needed).difference(record.outputs, [""]):
        raise InputError(f"formula has no output {listing(sorted(odd))}. {cure}")
    # The formulas of a model from `with_units` are in SI.
    as_written = estimates_in_si(joint) if result.outputs.is_converted else joint
    flat = np.concatenate([*as_written.flat_values(), []])[:, None]
    roots = {name: x.expression for name, x in record.formulas.items() if name in result.names}
    found = evaluate(roots.values(), dict(zip(joint.names, flat, strict=True)))
    for name, root in roots.items():
        place, (value, error) = result.names.index(name), found[root]
        estimate, u = result.value[place], np.nan_to_num(result.u[place])
        for unit in map(in_si, result.outputs.scalar_at(place).units):
            # `with_units` converts between turns and radians where a rate is only passed on.
            factors = {1.0, *(turn_factor(in_si(entry.unit), unit) for entry in joint.entries)}
            value = value * min(
                factors, key=lambda x: np.max(abs(unit.from_si(value * x) - estimate))
            )
            value, error = unit.from_si(value), unit.from_si(value + error) - unit.from_si(value)
        if np.any(abs(value - estimate) > 100 * error + 1e-6 * abs(estimate) + 1e-3 * u):
            raise InputError(
                f"formula gives {name} = {np.ravel(value)[0]:.8g}, but the result has "
                f"{estimate:.8g}. {cure}"
            )
