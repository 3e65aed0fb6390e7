"""A sweep with its coverage band."""

from typing import Any

import numpy as np

from autounc._budget.formatter import Formatter
from autounc._errors import InputError, UnknownNameError, suggest
from autounc._first_order.sweep_result import FlatSweep
from autounc._inputs.parameters import as_numbers
from autounc._report.charts.labels import (
    BLUE,
    PALE,
    axis_label,
    legend_above,
    per_cent,
    tidy,
    value_ticks,
)


def abscissa(result: FlatSweep, x: Any, formatter: Formatter) -> tuple[np.ndarray, str]:
    """The values along the axis and its label: by default those of the only swept input."""
    if len(result.points) != 1:
        raise InputError(
            f"A plot draws a sweep along one axis, but this one has the shape "
            f"{result.points}. Sweep one row of the grid."
        )
    joint, (size,) = result.joint, result.points
    swept = {
        entry.name: entry
        for number, entry in enumerate(joint.entries)
        if entry.shape == (size,) and number not in result.whole and not entry.is_complex
    }
    x = next(iter(swept)) if x is None and len(swept) == 1 else x
    if x is None:
        return np.arange(size), "Point"
    if isinstance(x, str):
        if x not in swept:
            raise UnknownNameError(f"x={x!r} is not a swept input. {suggest(x, swept)}")
        symbol = formatter.input(x)
        return np.asarray(swept[x].value), axis_label(symbol, swept[x].unit)
    values = np.asarray(as_numbers("x", x))
    if values.shape != (size,):
        raise InputError(f"x has the shape {values.shape}, but the sweep has {size} points.")
    return values, ""


def draw_band(
    ax: Any, result: FlatSweep, place: int, x: np.ndarray, p: float, *, deviation: bool
) -> None:
    order = np.argsort(x, kind="stable")
    value = result.value[order, place]
    expanded = (result.factor(np.array((1 + p) / 2)) * result.u)[order, place]
    centre = np.zeros_like(value) if deviation else value
    low, high = centre - expanded, centre + expanded
    band = f"{per_cent(p)} interval at each point"
    ax.fill_between(
        x[order], low, high, color=PALE, linewidth=0, label=band, rasterized=len(x) > 5000
    )
    ax.plot(x[order], centre, color=BLUE, linewidth=1.3, label="Estimate")
    bottom, top = ax.get_ylim()
    value_ticks(ax.yaxis, bottom, top, most=7)
    ax.margins(x=0)
    legend_above(ax, 2)
    tidy(ax)
