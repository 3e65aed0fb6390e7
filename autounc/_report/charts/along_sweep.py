"""Each source's contribution along the axis of a sweep."""

import itertools
from typing import Any

import numpy as np

from autounc._arrays import norm
from autounc._budget.along_sweep import source_curves
from autounc._budget.row_names import row_name
from autounc._page.blocks import Math
from autounc._page.text import plain
from autounc._report.charts.band import SweepView
from autounc._report.charts.labels import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    axis_label,
    label,
    legend_above,
    tidy,
    value_ticks,
)

# Okabe and Ito's set. Each has its own dashes too, for a page that is printed in grey.
_COLOURS = (BLUE, ORANGE, GREEN, PINK, "#E69F00", "#56B4E9")
_DASHES = ((5, 1.5), (1.2, 1.2), (5, 1.2, 1.2, 1.2), (2.5, 2.5), (9, 1.5), (4, 1, 1, 1, 1, 1), ())


def draw_sources(ax: Any, view: SweepView, most: int) -> None:
    """Those that matter most anywhere come first. Past `most`, they are added in quadrature."""
    result, place, x, formatter = view.result, view.place, view.x, view.formatter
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
    symbol = Math(f"u({view.symbol.latex})", f"u({view.symbol.text})")
    ax.set(xlabel=view.x_label, ylabel=axis_label(symbol, view.unit))
    lines = ax.lines[-(1 + len(shown) + bool(rest)) :]
    longest = max(len(plain(row_name(row, formatter))) for row, _ in shown) if shown else 0
    legend_above(ax, 3 if longest <= 8 else 2 if longest <= 18 else 1, lines)
    tidy(ax)
