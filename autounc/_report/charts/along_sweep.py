"""Each source's contribution along the axis of a sweep."""

import itertools
from typing import Any, cast

import numpy as np

from autounc._arrays import norm
from autounc._budget.along_sweep import source_curves
from autounc._budget.formatter import Formatter
from autounc._budget.row_names import row_name
from autounc._first_order.sweep_result import FlatSweep, Sweep
from autounc._page.blocks import Math
from autounc._page.text import plain
from autounc._report.charts.band import abscissa
from autounc._report.charts.labels import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    axes_or_new,
    axis_label,
    label,
    legend_above,
    one_place,
    tidy,
    unit_at,
    value_ticks,
)
from autounc._report.charts.shown import result_formatter
from autounc._results.flat import flat_of

# Okabe and Ito's set. Each has its own dashes too, for a page that is printed in grey.
_COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ((5, 1.5), (1.2, 1.2), (5, 1.2, 1.2, 1.2), (2.5, 2.5), (9, 1.5), (4, 1, 1, 1, 1, 1), ())


def sources_along(
    result: Sweep, output: Any, x: Any, units: Any, symbols: Any, most: int, ax: Any
) -> Any:
    flat = cast(FlatSweep, flat_of(result).concrete("plot.contributions"))
    place, formatter = one_place(flat, output), result_formatter(flat, symbols)
    (values, title), unit = abscissa(flat, x, formatter), unit_at(flat, units, place)
    ax = axes_or_new(ax, 3.2)
    _draw(ax, flat, place, values, most, formatter)
    output = formatter.output(flat.outputs.name_at(place))
    ax.set(xlabel=title, ylabel=axis_label(Math(f"u({output.latex})", f"u({output.text})"), unit))
    return ax


def _draw(
    ax: Any, result: FlatSweep, place: int, x: np.ndarray, most: int, formatter: Formatter
) -> None:
    """Those that matter most anywhere come first. Past `most`, they are added in quadrature."""
    order, u = np.argsort(x, kind="stable"), result.u[:, place]
    with np.errstate(all="ignore"):
        curves = sorted(
            source_curves(result, place),
            key=lambda curve: -np.nan_to_num(curve.contribution / u, posinf=0.0).max(),
        )
    shown = curves if len(curves) <= most else curves[: most - 1]
    ax.plot(x[order], u[order], color="black", linewidth=1.5, label="Combined")
    looks = zip(itertools.cycle(_COLOURS), itertools.cycle(_DASHES), strict=False)
    for (row, size), (colour, dashes) in zip(shown, looks, strict=False):
        name = label(row_name(row, formatter))
        ax.plot(x[order], size[order], color=colour, dashes=dashes, linewidth=1.2, label=name)
    if rest := [curve.contribution for curve in curves[len(shown) :]]:
        others = norm(np.array(rest))[order]
        ax.plot(x[order], others, color=GREY, linewidth=0.9, label=f"{len(rest)} others")
    _, top = ax.set_ylim(bottom=0)
    value_ticks(ax.yaxis, 0.0, top, most=6)
    ax.margins(x=0)
    lines = ax.lines[-(1 + len(shown) + bool(rest)) :]
    longest = max(len(plain(row_name(row, formatter))) for row, _ in shown) if shown else 0
    legend_above(ax, 3 if longest <= 8 else 2 if longest <= 18 else 1, lines)
    tidy(ax)
