"""Reading x off a fitted curve (Eurachem QUAM E.4; ISO/TS 28037 11)."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, constant, invert, is_traced, namespace, to_host
from autounc._doubts import GatheredDoubts, warn
from autounc._errors import InputError, ModelError
from autounc._first_order.linear import linear
from autounc._inputs.inputs import as_joint
from autounc._inputs.quantity import Quantity
from autounc._model.program.program import TracedProgram
from autounc._model.trace import FlatModel
from autounc._stated.parameters import finite
from autounc._statistics.fitting.curve import as_model, explained_run, variable_of
from autounc._statistics.fitting.estimation import warned_inputs
from autounc._statistics.fitting.prediction import (
    READING,
    READS_ALL_POINTS,
    checked_curve,
    reads_all_points,
    with_reading,
)
from autounc._statistics.fitting.record import FitData, FlatFit

# An x further than this share of the data's range beyond them is an extrapolation to tell of.
# A little is usual, as for a sample just below the lowest standard.
BEYOND = 0.2
# Where the slope has a greater relative u, a ratio to it is far from normal (Fieller's problem).
VAGUE_SLOPE = 0.25
_CELLS = 256
# Beyond the data the search takes steps that double, from one cell to a million times the range.
_OUTWARD = 2.0 ** np.arange(-8, 21)


def inverted(flat: FlatFit, values: Any, within: Any) -> Quantity:
    curve, data = checked_curve(flat)
    _require_invertible(data)
    if reads_all_points(flat, data):
        raise InputError(READS_ALL_POINTS)
    with GatheredDoubts() as warnings:
        inputs = with_reading(flat, values)
        *parameters, reading = as_joint(inputs).entries
        if reading.is_complex:
            raise InputError("The curve is real, so the readings must be real too.")
        variable, plain = variable_of(curve), as_model(curve, lambda of, x: jnp.asarray(of(x)))
        single = as_joint({entry.name: entry.value for entry in parameters} | {variable: [0.0]})
        trace = TracedProgram.of(plain, single, varied=range(len(single.entries))).trace
        ends = _range(flat, data)
        sought = ends if within is None else _limits(within)
        given = (single.flat_values()[:-1], reading.value.reshape(-1), sought)
        x, steepness, crossings = map(
            to_host, explained_run(trace, _located, within is None, *given)
        )
        if not is_traced(x):
            _require_one_each(reading.value.reshape(-1), x, crossings, sought)
            _warn_if_beyond(x, sought)

        def model(**given: Array) -> dict[str, Array]:
            """A step along the tangent at the root, which has the root's derivatives."""
            level = given.pop(READING)
            at = lambda x: plain(**given, **{variable: x})  # noqa: E731
            y, slope = jax.jvp(at, (jnp.asarray(x),), (jnp.ones_like(x),))
            return {
                "x": (x + (level.reshape(-1) - y) / steepness).reshape(level.shape),
                "slope": slope,
            }

        result = linear(model, inputs, check=False)
        if (
            not is_traced(result)
            and (result.u["slope"] > VAGUE_SLOPE * abs(result.value["slope"])).any()
        ):
            warn(
                "The curve's slope is poorly known where it gives this reading, so the u of x is "
                "only a rough guide. Calibrate over a wider range, or use monte_carlo on a model "
                "of .parameters and .reading(values)."
            )
    unit = data.x[0].unit
    joint = as_joint(result["x"].as_inputs("x", units={"x": unit} if unit else None))
    return warned_inputs(joint, warnings)["x"]


def _require_invertible(data: FitData) -> None:
    if not data.has_abscissa or data.y.value.dtype.kind == "c":
        raise InputError(
            "invert needs a curve that gives one real y for each real x. Otherwise solve for what "
            "you want with implicit, in a model of .parameters and .reading(values)."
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
    """A kernel: each level's nearest root or NaN, the slope there, and how many the ends hold."""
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
