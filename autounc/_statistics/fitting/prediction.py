"""Using a finished fit: the curve at a new x, and new readings of y (JCGM 100 H.3.4)."""

import dataclasses
from collections.abc import Callable
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, is_staging, is_traced, namespace, root
from autounc._doubts import warn
from autounc._errors import InputError, ModelError
from autounc._first_order.linear import linear
from autounc._inputs.inputs import Inputs, as_joint, wrap
from autounc._inputs.named import holds_inputs
from autounc._inputs.quantity import Quantity
from autounc._joint.gaps import numbers_with_gaps, require_no_gaps
from autounc._joint.joint import Entry, Joint, to_flat
from autounc._joint.propagation.pointwise import entry_u
from autounc._stated.parameters import finite
from autounc._statistics.fitting.adjustment import Scatter
from autounc._statistics.fitting.curve import Curve, as_model, variable_of
from autounc._statistics.fitting.record import Axis, FitData, FlatFit
from autounc._statistics.fitting.widths import joined, rescaled, with_own_source
from autounc._units.si import same_unit

# The name of a new reading beside the parameters, which no parameter can have.
READING = "new reading"
READS_ALL_POINTS = (
    "The curve's value at one x depends on the other x, as it does with x.mean() or x[0], so at "
    "new x it is not the curve that was fitted. Work such numbers out beforehand, and fit again."
)
# Replicates whose own u is below this share of s/√m have most likely agreed by chance.
TOO_CLOSE = 0.5


def checked_curve(flat: FlatFit) -> tuple[Callable[..., Any], FitData]:
    """The fit's curve and data, once it is sure that the curve is still the one that was fitted."""
    _require_single(flat)
    curve, data = flat.curve, flat.data
    if data is None:
        raise InputError(
            "This fit was saved without its data. Fit again, or use .parameters in a model."
        )
    if not callable(curve):
        raise InputError(
            "This fit has lost its curve, since a file holds no code. Give it back: "
            "fit.with_curve(curve)."
        )
    if is_traced(flat) or is_staging():
        return curve, data
    x = [np.asarray(axis.value) for axis in data.x]
    again, y = _curve_at(flat, data, x, np.asarray(data.y.value)), to_flat(np.asarray(data.y.value))
    left = to_flat(np.asarray(flat.residuals))
    if not is_traced(again) and not _agree(
        data, (y - again)[~np.isnan(left)], left[~np.isnan(left)]
    ):
        raise InputError(
            "The curve does not give the values that were fitted, so it is another function, or "
            "something that it reads has changed. Fit again, or use fit.with_curve(curve)."
        )
    return curve, data


def _curve_at(flat: FlatFit, data: FitData, x: list[np.ndarray], like: np.ndarray) -> Array:
    estimates = {entry.name: entry.value for entry in as_joint(flat.parameters).entries}
    at, several = (np.array(0.0), tuple(x)) if data.several else (x[0], None)
    shape = Curve(cast(Any, flat.curve), estimates, like, at, several)
    return shape.at(shape.start, to_flat(at))[0]


def _agree(data: FitData, recomputed: Array, residuals: Array) -> bool:
    # Rounding differs between machines, by more where large terms cancel.
    slack = 1e-9 * abs(data.y.value).max() + 1e-3 * abs(residuals).max()
    return bool((abs(recomputed - residuals) <= slack).all())


def reads_all_points(flat: FlatFit, data: FitData) -> bool:
    """Whether the curve at one x is known to depend on the others, as it does with x.mean()."""
    if not data.is_pointwise or is_traced(flat) or is_staging():
        return False
    y, residuals = np.ravel(data.y.value), np.ravel(flat.residuals)
    kept = np.flatnonzero(~np.isnan(residuals))
    for place in kept[[0, -1]]:
        try:
            x = [np.broadcast_to(a.value, data.y.value.shape).ravel()[[place]] for a in data.x]
            alone = _curve_at(flat, data, x, y[[place]])
        except (ValueError, ModelError):  # It takes the data's own points, and no others.
            return False
        if not _agree(data, to_flat(y[[place]]) - alone, to_flat(residuals[[place]])):
            return True
    return False


def _require_single(flat: FlatFit) -> None:
    if np.ndim(flat.chi_squared):
        raise InputError(
            "This needs one fit, but jax.vmap has stacked several. Use it inside the mapped "
            "function, or pick one: jax.tree.map(lambda x: x[0], fit)."
        )


def _require_unit(name: str, unit: str | None, axis: Axis | None) -> None:
    if unit and axis and axis.unit and not same_unit(unit, axis.unit):
        raise InputError(
            f"{name} is in {unit!r}, but the fit's was in {axis.unit!r}, and nothing is converted "
            "unasked. Use one unit."
        )


def predicted(flat: FlatFit, x: Any) -> Quantity:
    curve, data = checked_curve(flat)
    if reads_all_points(flat, data):
        raise InputError(f"{READS_ALL_POINTS} Or use .parameters in a model.")
    several = None
    if data.several:
        if not isinstance(x, tuple | list) or len(x) != len(data.x) or holds_inputs(x):
            raise InputError(
                f"This curve takes a tuple of {len(data.x)} variables, as plain numbers. For "
                "uncertain ones, use .parameters in a model."
            )
        items = [finite("x", item) for item in x]
        several, x = tuple(namespace(*items).broadcast_arrays(*items)), 0.0
    inputs = flat.parameters | {variable_of(curve): x}
    at = as_joint(inputs).entries[-1]
    _require_unit("x", at.unit, data.x[0])
    shape = at.shape if several is None else several[0].shape

    def call(of: Callable[[Any], Any], x: Any) -> Array:
        if not data.is_pointwise:
            return of(several or x)
        # The curve was written for an array of points, so a single one is given as an array too.
        y = of(jax.tree.map(lambda v: namespace(v).atleast_1d(v), several or x))
        return jnp.broadcast_to(y, shape or (1,)).reshape(shape)

    result = linear(as_model(curve, call), inputs, check=False)
    return result.as_inputs("y", units={"y": data.y.unit} if data.y.unit else None)["y"]


def with_reading(flat: FlatFit, values: Any) -> Inputs:
    """The parameters, and the mean of some new readings under the name `READING`."""
    _require_single(flat)
    if holds_inputs(values):
        return _with_stated_reading(flat, values)
    if flat.scatter is not Scatter.RESIDUALS:
        raise InputError(
            "The fitted data had uncertainties of their own, so the fit cannot tell that of a new "
            "reading. Give it as an input too, such as Normal(value, u) or observations(readings)."
        )
    readings = numbers_with_gaps("values", values)
    if not np.ma.is_masked(values):
        require_no_gaps("values", readings)
    readings = readings if readings.ndim else readings[None]
    xp = namespace(readings, flat.residual_std)
    count = (~xp.isnan(readings)).sum(axis=0)
    if not readings.size or (not is_traced(count) and not count.all()):
        raise InputError("There is no reading. Give one, or a list of replicates.")
    mean, joint = xp.asarray(xp.nanmean(readings, axis=0)), as_joint(flat.parameters)
    unit = flat.data.y.unit if flat.data else None
    entry = Entry(mean, READING, mean.shape, mean.dtype.kind == "c", unit)
    u = xp.repeat(xp.ravel(flat.residual_std / xp.sqrt(count)), entry.parts)
    return _scattered(dataclasses.replace(joint, entries=(*joint.entries, entry)), joint, u)


def _scattered(joint: Joint, parameters: Joint, u: Array) -> Inputs:
    """With a new source for the last entry, in the ensemble of the fit's scatter."""
    scatter = joint.causes[len(parameters.causes) - 1]
    like = dataclasses.replace(scatter, identity=None, basis=None)
    return wrap(with_own_source(joint, len(joint.entries) - 1, u, like))


def _with_stated_reading(flat: FlatFit, values: Any) -> Inputs:
    inputs, parameters = flat.parameters | {READING: values}, as_joint(flat.parameters)
    joint, data = as_joint(inputs), flat.data
    last = len(joint.entries) - 1
    _require_unit("The reading", joint.entries[last].unit, data.y if data else None)
    if flat.scatter is Scatter.STATED:
        return inputs
    scatter, count = joint.causes[len(parameters.causes) - 1], len(parameters.causes)
    causes = [joint.causes[term.cause] for term in joint.terms_by_entry[last]]
    # An exact level has no scatter, and what came from this fit has it already.
    if not causes or any(cause.ensemble == scatter.ensemble for cause in causes):
        return inputs
    if data is None or flat.scatter is Scatter.RESIDUALS:
        _warn_if_too_close(joint, flat.residual_std)
        return inputs
    of_reading = [number >= count and not cause.shared for number, cause in enumerate(joint.causes)]
    extra = data.excess
    if flat.scatter is Scatter.SCALED:
        extra = root(data.excess**2 - 1) * entry_u(rescaled(joint, of_reading), last)
    members = (joined(*pair, scatter) for pair in zip(joint.causes, of_reading, strict=True))
    return _scattered(dataclasses.replace(joint, causes=tuple(members)), parameters, extra)


def _warn_if_too_close(joint: Joint, s: Array) -> None:
    last = len(joint.entries) - 1
    causes = [joint.causes[term.cause] for term in joint.terms_by_entry[last]]
    dofs = [c.dof for c in causes if c.law.is_student and c.evaluation == "A"]
    if dofs and not is_traced(joint, s):
        expected = s / np.sqrt(dofs[0].min() + 1)
        if (entry_u(joint, last) < TOO_CLOSE * expected).any():
            warn(
                f"These readings agree more closely than the fitted data do, which give their mean "
                f"u = {expected:.2g}, so their own u is likely too small. Pass the readings "
                "themselves, and the fit's s is used."
            )
