"""The result of `fit`, and its use: the curve at a new x, and the x of a new y (JCGM 100 H.3.4)."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arguments import Numbers
from autounc._arrays import (
    Array,
    constant,
    frozen,
    invert,
    is_staging,
    is_traced,
    namespace,
    nonzero,
    pytree,
    root,
    to_host,
)
from autounc._doubts import DoubtKind, GatheredDoubts, WithheldDoubts, warn
from autounc._errors import InputError, ModelError, listing
from autounc._first_order.linear import linear
from autounc._inputs.inputs import Inputs, as_joint, wrap
from autounc._inputs.named import holds_inputs
from autounc._inputs.quantity import InputLike, Quantity
from autounc._joint.gaps import numbers_with_gaps, require_no_gaps
from autounc._joint.joint import Entry, Joint, from_flat, to_flat
from autounc._joint.propagation.pointwise import entry_u
from autounc._model.program.program import Program
from autounc._model.trace import FlatModel
from autounc._public_calls import public_members
from autounc._results.flat import Face
from autounc._results.result import Printed, coverage_probability
from autounc._stated.parameters import finite
from autounc._statistics.fitting.adjustment import Scatter
from autounc._statistics.fitting.curve import Curve, as_model, explained_run, variable_of
from autounc._statistics.fitting.estimation import warned_inputs
from autounc._statistics.fitting.profile import Profiles
from autounc._statistics.fitting.record import Axis, FitData, FlatFit
from autounc._statistics.fitting.widths import joined, rescaled, with_own_source
from autounc._text.notation import notation
from autounc._units.si import same_unit

# The name of a new reading beside the parameters, which no parameter can have.
READING = "new reading"
READS_ALL_POINTS = (
    "The curve's value at one x depends on the other x, as it does with x.mean() or x[0], so at "
    "new x it is not the curve that was fitted. Work such numbers out beforehand, and fit again."
)
# Replicates whose own u is below this share of s/√m have most likely agreed by chance.
TOO_CLOSE = 0.5
# An x further than this share of the data's range beyond them gets a warning of extrapolation.
# A little is usual, as for a sample just below the lowest standard.
BEYOND = 0.2
# Where the slope has a greater relative u, a ratio to it is far from normal (Fieller's problem).
VAGUE_SLOPE = 0.25
# Curvature gets a warning if it scales the distance to an end of the interval by this factor.
LOPSIDED = 2.0
_CELLS = 256
# Beyond the data the search takes steps that double, from one cell to a million times the range.
_OUTWARD = 2.0 ** np.arange(-8, 21)


@public_members
@pytree
class Fit(Printed, Face[FlatFit]):
    """Fitted parameters, how well the curve fits, and the curve as a calibration.

    Everything that is taken from one fit keeps its correlation in later models.
    """

    @property
    def parameters(self) -> Inputs:
        """The parameters, ready to be the inputs of a model."""
        return self._flat.parameters

    @property
    def residuals(self) -> Array:
        """y minus the curve, and NaN at a point that was left out."""
        return frozen(self._flat.residuals)

    @property
    def chi_squared(self) -> Array:
        """The least sum of squares, weighted by the stated covariance, or else by any `weights`."""
        return self._flat.chi_squared

    @property
    def dof(self) -> int:
        """The number of points and priors, less that of the parameters."""
        return self._flat.dof

    @property
    def residual_std(self) -> Array:
        """s, the standard deviation of the points about the curve; with `weights`, at weight 1."""
        return frozen(self._flat.residual_std)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts that were raised about the data and the fit."""
        return as_joint(self.parameters).warnings

    def predict(self, x: InputLike | tuple[Numbers, ...]) -> Quantity:
        """The curve at x, as an input. A new reading there would scatter about it.

        Args:
            x: Numbers, a tuple of them for several variables, or an input.
        """
        return _predicted(self._flat, x)

    def reading(self, values: InputLike) -> Quantity:
        """The mean of m new readings of y, as an input with u = s/√m in the fit's ensemble.

        Args:
            values: One reading, or several along the first axis. After a fit to data with their
                own u, give an input instead; it gains the excess that `scatter=` found.
        """
        return _with_reading(self._flat, values)[READING]

    def invert(self, values: InputLike, *, within: tuple[float, float] | None = None) -> Quantity:
        """The x at which the curve gives some new readings, as an input.

        Args:
            values: As for `reading`. A list is replicates of one sample; for several samples give
                a table with a column for each, even if it has one row.
            within: Where to look, if the curve takes that value more than once.
        """
        return _inverted(self._flat, values, within)

    def profile(self, name: str, p: float = 0.95) -> tuple[float, float]:
        """A parameter's coverage interval from the profile of χ², with the others fitted anew.

        It holds where the curve is far from linear in the parameters, and ± k·u does not. An end is
        infinite, or on a bound, if the data set no limit there.

        Args:
            name: A parameter, or an element of one such as "c[0]".
            p: The coverage probability.
        """
        flat = self._flat
        data, joint = _checked_curve(flat)[1], as_joint(flat.parameters)
        if flat.solution is None or is_traced(flat, p) or is_staging():
            raise InputError(
                "profile needs the fit's whole problem, which neither a saved file nor jit, vmap "
                "or grad keeps. Fit again outside them, and call profile on that result."
            )
        if not isinstance(name, str) or name not in joint.names:
            raise InputError(f"profile takes one of {listing(joint.names, 8)}, but has {name!r}.")
        x, moves_x = [axis.value for axis in data.x], flat.solution.task.moves_x
        model = _traced_at(flat, data, x, data.y.value, moves_x=moves_x)
        profiles = Profiles(flat.solution, model, joint, coverage_probability(p))
        return profiles.end(joint.names.index(name), -1), profiles.end(joint.names.index(name), 1)

    def with_curve(self, curve: Callable[..., Any]) -> "Fit":
        """A fit that was loaded from a file, with its curve again. Files hold no code.

        Args:
            curve: The function that was fitted.
        """
        flat = dataclasses.replace(self._flat, curve=curve)
        _checked_curve(flat)
        return Fit(flat)

    def __repr__(self) -> str:
        if is_traced(self) or self.chi_squared.ndim:
            return f"<fit of {', '.join(self.parameters)}>"
        lines = [
            f"{name} = {notation(x.value, x.u)} {x.unit or ''}".rstrip()
            for name, x in self.parameters.items()
        ]
        return "\n".join([*lines, _quality(self._flat)])


def _quality(flat: FlatFit) -> str:
    def degrees(dof: Array) -> str:
        count = f"{float(dof):.1f}".removesuffix(".0")
        return "1 degree of freedom" if count == "1" else f"{count} degrees of freedom"

    data = flat.data
    if flat.scatter is Scatter.RESIDUALS:
        freedom = flat.dof if data is None else data.redundancy
        s = f"{flat.residual_std:#.4g}".removesuffix(".")
        weight = "" if data is None or data.y.u is None else " at weight 1,"
        return f"s = {s}{weight} with {degrees(freedom)}"
    text = f"χ² = {flat.chi_squared:.4g} for {degrees(flat.dof)}"
    if data is not None and data.scatter is Scatter.SCALED and data.excess > 1:
        return f"{text}, so the data's own u are scaled by {data.excess:.4g}"
    if data is not None and data.scatter is Scatter.ADDED and data.excess > 0:
        return f"{text}, so a scatter of {data.excess:.4g} is added to each point"
    return text


def _checked_curve(flat: FlatFit) -> tuple[Callable[..., Any], FitData]:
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
    residuals = to_flat(np.asarray(flat.residuals))
    kept = ~np.isnan(residuals)
    if not is_traced(again) and not _agree(data, (y - again)[kept], residuals[kept]):
        raise InputError(
            "The curve does not give the values that were fitted, so it is another function, or "
            "something that it reads has changed. Fit again, or use fit.with_curve(curve)."
        )
    return curve, data


def _traced_at(flat: FlatFit, data: FitData, x: list[Array], like: Array, **more: bool) -> Curve:
    estimates = {entry.name: entry.value for entry in as_joint(flat.parameters).entries}
    at, several = (np.array(0.0), tuple(x)) if data.several else (x[0], None)
    return Curve(cast(Any, flat.curve), estimates, like, at, several, **more)


def _curve_at(flat: FlatFit, data: FitData, x: list[np.ndarray], like: np.ndarray) -> Array:
    model = _traced_at(flat, data, x, like)
    return model.at(model.start, model.x)[0]


def _agree(data: FitData, recomputed: Array, residuals: Array) -> bool:
    # Rounding differs between machines, by more where large terms cancel.
    slack = 1e-9 * abs(data.y.value).max() + 1e-3 * abs(residuals).max()
    return bool((abs(recomputed - residuals) <= slack).all())


def _reads_all_points(flat: FlatFit, data: FitData) -> bool:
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


def _predicted(flat: FlatFit, x: Any) -> Quantity:
    curve, data = _checked_curve(flat)
    if _reads_all_points(flat, data):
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

    with GatheredDoubts() as doubts:
        result = linear(as_model(curve, call), inputs, check=False)
        is_lost = not is_traced(result) and np.isnan(result.u).any()
        if is_lost and data.is_pointwise and not as_joint(inputs).terms_by_entry[-1]:
            # As at a blank, where the fit's own slopes come from differences.
            doubts[:] = (doubt for doubt in doubts if doubt.kind is not DoubtKind.DERIVATIVES)
            tangent = _tangent_at(flat, data, several or [at.value], np.asarray(result.value))
            result = linear(tangent, flat.parameters, check=False)
    return result.as_inputs("y", units={"y": data.y.unit} if data.y.unit else None)["y"]


def _tangent_at(flat: FlatFit, data: FitData, x: Sequence[Array], y: np.ndarray) -> Any:
    """The curve at these x, where it is y, as a linear model of the parameters."""
    x = list(map(np.atleast_1d, x))
    model = _traced_at(flat, data, x, np.atleast_1d(y))
    slopes = model.at(model.start, model.x)[1]

    def tangent(**given: Array) -> Array:
        p = jnp.concatenate([to_flat(given[entry.name]) for entry in model.parameters])
        return y + from_flat(slopes @ (p - model.start), y.shape, y.dtype.kind == "c")

    return tangent


def _with_reading(flat: FlatFit, values: Any) -> Inputs:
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
    u = xp.repeat(xp.ravel(_scatter_at(flat, mean) / xp.sqrt(count)), entry.parts)
    return _scattered(dataclasses.replace(joint, entries=(*joint.entries, entry)), joint, u)


def _scatter_at(flat: FlatFit, level: Array) -> Array:
    """The standard deviation of one reading. With weights it comes from nearby points."""
    if flat.data is None or flat.data.y.u is None:
        return flat.residual_std
    xp, y = namespace(level, flat.residuals, flat.data.y.u), flat.data.y
    # A point that was left out becomes a copy of one that was not.
    gaps = xp.isnan(flat.residuals).ravel()
    places = xp.where(gaps, xp.argmin(gaps), np.arange(len(gaps)))
    size = abs if y.value.dtype.kind == "c" else xp.asarray
    fitted, level = size(y.value - flat.residuals).ravel()[places], size(level)
    order = xp.argsort(fitted)
    fitted, u = fitted[order], xp.real(y.u).ravel()[places][order]
    # Beyond the points the scatter goes on rising as it did among them, but it does not fall.
    rise = (u[-1] - u[0]) / nonzero(fitted[-1] - fitted[0])
    beyond = xp.maximum(rise * (level - xp.clip(level, fitted[0], fitted[-1])), 0.0)
    if not is_traced(u, level) and u.min() > 0:
        is_erratic = abs(np.diff(np.log(u))).sum() > 2 * np.ptp(np.log(u)) + np.log(2)
        if is_erratic or not np.any(level):
            why = "the weights do not follow y" if is_erratic else "this one is 0"
            warn(
                f"A new reading takes the weight of the fitted points at its value, but {why}. "
                "Give it as Normal(value, u), with u = .residual_std / sqrt(its weight)."
            )
    return xp.interp(level, fitted, u) + beyond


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
    # An exact value has no scatter, and a reading from this fit already includes it.
    if not causes or any(cause.ensemble == scatter.ensemble for cause in causes):
        return inputs
    if data is None or flat.scatter is Scatter.RESIDUALS:
        _warn_if_too_close(joint, flat)
        return inputs
    of_reading = [number >= count and not cause.shared for number, cause in enumerate(joint.causes)]
    extra = data.excess
    if flat.scatter is Scatter.SCALED:
        extra = root(data.excess**2 - 1) * entry_u(rescaled(joint, of_reading), last)
    members = (joined(*pair, scatter) for pair in zip(joint.causes, of_reading, strict=True))
    return _scattered(dataclasses.replace(joint, causes=tuple(members)), parameters, extra)


def _warn_if_too_close(joint: Joint, flat: FlatFit) -> None:
    last = len(joint.entries) - 1
    causes = [joint.causes[term.cause] for term in joint.terms_by_entry[last]]
    dofs = [c.dof for c in causes if c.law.is_student and c.evaluation == "A"]
    if dofs and not is_traced(joint, flat.residual_std):
        with WithheldDoubts():
            s = np.min(_scatter_at(flat, joint.entries[last].value))
        expected = s / np.sqrt(dofs[0].min() + 1)
        if (entry_u(joint, last) < TOO_CLOSE * expected).any():
            warn(
                f"These readings agree more closely than the fitted data do, which give their mean "
                f"u = {expected:.2g}, so their own u is likely too small. Pass the readings "
                "themselves, and the fit's s is used."
            )


def _inverted(flat: FlatFit, values: Any, within: Any) -> Quantity:
    curve, data = _checked_curve(flat)
    if not data.has_abscissa or data.y.value.dtype.kind == "c":
        raise InputError(
            "invert needs a curve that gives one real y for each real x. Otherwise solve for what "
            "you want with implicit, in a model of .parameters and .reading(values)."
        )
    if _reads_all_points(flat, data):
        raise InputError(READS_ALL_POINTS)
    with GatheredDoubts() as warnings:
        inputs = _with_reading(flat, values)
        *parameters, reading = as_joint(inputs).entries
        if reading.is_complex:
            raise InputError("The curve is real, so the readings must be real too.")
        variable, plain = variable_of(curve), as_model(curve, lambda of, x: jnp.asarray(of(x)))
        single = as_joint({entry.name: entry.value for entry in parameters} | {variable: [0.0]})
        trace = Program.of(plain, single, varied=range(len(single.entries)), check=False).trace
        ends = _range(flat, data)
        sought = ends if within is None else _limits(within)

        def located(levels: Array, outward: bool) -> Any:
            given = single.flat_values()[:-1], levels, sought
            return jax.tree.map(to_host, explained_run(trace, _located, outward, *given))

        levels = reading.value.reshape(-1)
        x, steepness, crossings = located(levels, within is None)
        if not is_traced(x):
            _require_one_each(levels, x, crossings, sought)
            _warn_if_beyond(x, sought)

        def model(**given: Array) -> dict[str, Array]:
            """A step along the tangent at the root, which has the root's derivatives."""
            level = given.pop(READING)
            at = lambda x: plain(**given, **{variable: x})  # noqa: E731
            y, slope = jax.jvp(at, (jnp.asarray(x),), (jnp.ones_like(x),))
            moved = x + (level.reshape(-1) - y) / steepness
            return {"x": moved.reshape(level.shape), "slope": slope}

        result = linear(model, inputs, check=False)
        if not is_traced(result):
            half = np.ravel(result["x"].expanded())
            limits = (located(levels + side * half * steepness, True) for side in (-1, 1))
            is_vague = result.u["slope"] > VAGUE_SLOPE * abs(result.value["slope"])
            _warn_if_not_linear(x, half, limits, is_vague.any())
    unit = data.x[0].unit
    joint = as_joint(result["x"].as_inputs("x", units={"x": unit} if unit else None))
    return warned_inputs(joint, warnings)["x"]


def _warn_if_not_linear(x: Array, half: Array, limits: Iterable[Any], is_vague: bool) -> None:
    """`limits` are what `_located` gives for the two ends of the reading's own interval."""
    cure = "Add standards there, or use monte_carlo on a model of .parameters and .reading(values)."
    if is_vague:
        warn(
            "The curve's slope is poorly known where it gives this reading, so the u of x is only "
            f"a rough guide. {cure}"
        )
        return
    ends, _, crossings = np.stack(list(limits), axis=1)
    ends = np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)
    reach = abs(ends - x) / nonzero(half)
    is_far = (reach > LOPSIDED) | (reach < 1 / LOPSIDED)
    is_far &= (crossings < 2) & (half > 1e-9 * abs(x))
    if is_far.any():
        n = is_far.any(axis=0).argmax()
        warn(
            "The curve bends within the uncertainty of this reading, so the first-order 95 % "
            f"interval of x, [{x[n] - half[n]:.3g}, {x[n] + half[n]:.3g}], is far from the true "
            f"one, about [{ends[0, n]:.3g}, {ends[1, n]:.3g}]. {cure}"
        )


def _range(flat: FlatFit, data: FitData) -> Array:
    xp = namespace(data.x[0].value, flat.residuals)
    x = constant(xp.where(xp.isnan(flat.residuals), np.nan, data.x[0].value))
    return xp.stack([xp.nanmin(x), xp.nanmax(x)])


def _limits(within: Any) -> Array:
    limits = finite("within", within)
    if limits.shape != (2,) or (not is_traced(limits) and limits[0] >= limits[1]):
        raise InputError(f"within={within!r} must be two values of x: (low, high).")
    return limits


def _located(
    model: FlatModel, outward: bool, parameters: Sequence[Array], levels: Array, ends: Array
) -> tuple[Array, Array, Array]:
    """A kernel: each level's nearest root or NaN, its slope, and the count within `ends`."""
    curve = jax.vmap(lambda x: model([*parameters, x[None]])[0])
    low, high = ends
    grid = jnp.linspace(low, high, _CELLS + 1)
    if outward:
        steps = jnp.where(high > low, high - low, jnp.maximum(abs(high), 1.0)) * _OUTWARD
        # The domain of a logarithm or a power ends at 0, which doubling steps would jump over.
        to_zero = jnp.where(low > 0, low, high) * 0.5 ** np.arange(1, 41)
        grid = jnp.sort(jnp.concatenate([grid, low - steps, high + steps, to_zero]))
    misses = constant(curve(grid) - levels[:, None])
    first, second = misses[:, :-1], misses[:, 1:]
    crosses = ((first > 0) != (second > 0)) & jnp.isfinite(first - second)
    distance = jnp.maximum(jnp.maximum(low - grid[:-1], grid[1:] - high), 0.0)
    cell = jnp.argmin(jnp.where(crosses, distance, np.inf), axis=1)
    before, after = (side[jnp.arange(len(levels)), cell] for side in (first, second))
    rising = jnp.where(after > before, 1.0, -1.0)
    x = invert(lambda x: rising * curve(x), rising * levels, grid[cell], grid[cell + 1])
    # A pole or a jump changes the sign too, but the miss does not shrink there.
    reached, slope = jax.jvp(curve, (x,), (jnp.ones_like(x),))
    is_root = abs(reached - levels) <= 1e-6 * abs(after - before) + 1e-13 * abs(levels)
    between = (crosses & (distance == 0)).sum(axis=1)
    return x + jnp.where(crosses.any(axis=1) & is_root & (between < 2), 0.0, np.nan), slope, between


def _require_one_each(levels: Array, x: Array, crossings: Array, ends: Array) -> None:
    if (crossings > 1).any():
        raise InputError(
            f"The curve gives {levels[crossings.argmax()]:.6g} at {crossings.max()} places between "
            f"x = {ends[0]:.6g} and {ends[1]:.6g}. Choose one with within=(low, high)."
        )
    if np.isnan(x).any():
        raise ModelError(
            f"No x was found at which the curve gives {levels[np.isnan(x).argmax()]:.6g}. Check "
            "that the reading is in the unit of y, and within the curve's range."
        )


def _warn_if_beyond(x: Array, ends: Array) -> None:
    beyond = np.maximum(ends[0] - x, x - ends[1])
    if beyond.max() > BEYOND * (ends[1] - ends[0]) > 0:
        warn(
            f"x = {x[beyond.argmax()]:.4g} lies well outside the fitted data, from {ends[0]:.4g} "
            f"to {ends[1]:.4g}, and its u holds only if the curve does there. Add standards, "
            "or, if the curve is known to hold, say how far with within=(low, high)."
        )
