"""A fit: its data, its curve with a coverage band, and its residuals."""

from typing import Any

import numpy as np

from autounc._budget.formatter import Symbols
from autounc._errors import InputError, ModelError
from autounc._joint.joint import Entry, Joint
from autounc._joint.student import student_quantile
from autounc._report.charts.labels import (
    BLUE,
    GREY,
    MOST_AS_VECTORS,
    ORANGE,
    PALE,
    axes_or_new,
    axis_label,
    legend_above,
    per_cent,
    tidy,
    value_ticks,
    with_outline_fonts,
)
from autounc._results.flat import flat_of
from autounc._statistics.fitting.record import Axis, FitData
from autounc._statistics.fitting.result import Fit

_CURVE_POINTS = 400
# More points than this get small marks and no bars, which would hide the curve.
_MOST_BARS = 300


def draw_fit(fit: Fit, data: FitData, coverage: float, ax: Any) -> Any:
    """Returns the upper of the two axes."""
    flat, x, y = flat_of(fit), data.x[0], data.y
    along, kept = data.has_abscissa, ~np.isnan(np.ravel(flat.residuals))

    def shown(array: Any) -> np.ndarray:
        return np.broadcast_to(array, y.value.shape).ravel()[kept]

    at = shown(x.value) if along else np.flatnonzero(kept)
    u_x = shown(x.u) if along and x.u is not None else None
    band = _band(fit, at, coverage) if along and flat.curve else None

    upper, lower = _panels(ax)
    parts: list[Any] = [(np.real, BLUE, "Fit")]
    if y.value.dtype.kind == "c":
        parts = [(np.real, BLUE, "Real"), (np.imag, ORANGE, "Imaginary")]
    for part, colour, name in parts:
        values, left = (part(shown(array)) for array in (y.value, flat.residuals))
        u_y = None if y.u is None else part(shown(y.u))
        marks, of_data = ("black", "Data") if len(parts) == 1 else (colour, None)
        _draw_points(upper, at, values, u_x, u_y, color=marks, label=of_data)
        _draw_points(lower, at, left, None, u_y, color=marks)
        if band is None:
            style = {"linestyle": "none", "marker": "_", "markersize": 9, "zorder": 3}
            upper.plot(at, values - left, color=colour, label=name, **style)
            continue
        grid, curve, expanded = band[0], part(band[1]), part(band[2])
        upper.plot(grid, curve, color=colour, linewidth=1.3, zorder=3, label=name)
        text = None if part is np.imag else f"{per_cent(coverage)} interval of the curve"
        upper.fill_between(grid, curve - expanded, curve + expanded, color=PALE, lw=0, label=text)
        lower.fill_between(grid, -expanded, expanded, color=PALE, lw=0)
    _finish(upper, lower, data, _label(x) if along else "Point")
    return upper


def _band(fit: Fit, x: np.ndarray, p: float) -> tuple[np.ndarray, ...] | None:
    """Some x, the curve there, and its expanded uncertainty."""
    grid = np.linspace(x.min(), x.max(), _CURVE_POINTS)
    if x.min() > 0:  # Data that span decades may be put on a logarithmic axis afterwards.
        grid = np.sort([*grid[::2], *np.geomspace(x.min(), x.max(), _CURVE_POINTS // 2)])
    try:
        curve = fit.predict(grid)
    except (InputError, ModelError):  # The curve holds at the data's own points only.
        return None
    if np.shape(curve.value) != grid.shape:
        return None
    level = np.array((1 + p) / 2)
    expanded = student_quantile(level, curve.dof.real) * curve.u.real
    if curve.value.dtype.kind == "c":
        expanded = expanded + 1j * student_quantile(level, curve.dof.imag) * curve.u.imag
    return grid, curve.value, expanded


def _panels(ax: Any) -> tuple[Any, Any]:
    if np.ndim(ax):
        if np.size(ax) != 2:
            raise InputError(f"ax must be one axes or two, but holds {np.size(ax)}.")
        upper, lower = np.ravel(ax)
        with_outline_fonts(upper.figure)
        return upper, lower
    upper = axes_or_new(ax, 3.8)
    if (place := upper.get_subplotspec()) is None:
        box = upper.get_position()
        upper.set_position([box.x0, box.y0 + 0.3 * box.height, box.width, 0.7 * box.height])
        lower = upper.figure.add_axes([box.x0, box.y0, box.width, 0.25 * box.height], sharex=upper)
    else:
        rows = place.subgridspec(2, 1, height_ratios=(5, 2))
        upper.set_subplotspec(rows[0])
        lower = upper.figure.add_subplot(rows[1], sharex=upper)
    upper.tick_params(labelbottom=False)
    return upper, lower


def _draw_points(ax: Any, x: Any, y: Any, u_x: Any, u_y: Any, **style: Any) -> None:
    if len(x) > _MOST_BARS:
        ax.plot(x, y, ".", markersize=1.5, alpha=0.5, rasterized=len(x) > MOST_AS_VECTORS, **style)
    else:
        ax.errorbar(x, y, u_y, u_x, "o", markersize=3, elinewidth=0.8, zorder=4, **style)


def _label(axis: Axis) -> str:
    entry = Entry(np.zeros(()), axis.name, symbol=axis.symbol)
    symbol = Symbols(Joint((entry,), (), ())).input(axis.name)
    return axis_label(symbol, axis.unit)


def _finish(upper: Any, lower: Any, data: FitData, x_label: str) -> None:
    lower.axhline(0, color=GREY, linewidth=0.8)
    upper.set_ylabel(_label(data.y))
    lower.set(xlabel=x_label, ylabel=axis_label("Residual", data.y.unit))
    for ax, most in ((upper, 7), (lower, 4)):
        bottom, top = ax.get_ylim()
        value_ticks(ax.yaxis, bottom, top, most=most)
        tidy(ax)
    legend_above(upper, 2)
