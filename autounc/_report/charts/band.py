"""A sweep along its axis: the band of an output, and each source's contribution."""

import itertools
from typing import Any, NamedTuple, cast

import numpy as np

from autounc._arrays import norm
from autounc._budget.formatter import Formatter, Symbols, row_name
from autounc._budget.options import Options
from autounc._budget.output_budgets import source_curves
from autounc._errors import InputError, UnknownNameError, suggest
from autounc._first_order.sweep.result import FlatSweep, Sweep
from autounc._model.outputs import unit_of
from autounc._page.blocks import Math
from autounc._page.text import plain
from autounc._report.charts.labels import (
    BLUE,
    GREEN,
    GREY,
    MOST_AS_VECTORS,
    ORANGE,
    PALE,
    PINK,
    axis_label,
    label,
    legend_above,
    one_place,
    per_cent,
    tidy,
    value_ticks,
)
from autounc._results.flat import flat_of
from autounc._results.selection import checked_units
from autounc._stated.labels import in_order_of
from autounc._stated.parameters import as_numbers


class SweepView(NamedTuple):
    """One output of a sweep, along one axis."""

    result: FlatSweep
    place: int
    formatter: Formatter
    x: np.ndarray
    x_label: str
    symbol: Math
    unit: str | None


def sweep_view(
    plot: str, result: Sweep, output: Any, x: Any, units: Any, symbols: Any
) -> SweepView:
    flat = cast(FlatSweep, flat_of(result).concrete(f"plot.{plot}"))
    place, formatter = one_place(flat, output), Formatter(Options(), Symbols(flat, None, symbols))
    values, title = _abscissa(flat, x, formatter)
    name = flat.outputs.name_at(place)
    return SweepView(
        result=flat,
        place=place,
        formatter=formatter,
        x=values,
        x_label=title,
        symbol=formatter.output(name),
        unit=unit_of(checked_units(flat.outputs, units), flat.outputs, place),
    )


def _abscissa(result: FlatSweep, x: Any, formatter: Formatter) -> tuple[np.ndarray, str]:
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
    values = np.asarray(as_numbers("x", in_order_of(result.point_axes, "x", x)))
    if values.shape != (size,):
        raise InputError(f"x has the shape {values.shape}, but the sweep has {size} points.")
    return values, ""


def draw_band(ax: Any, view: SweepView, p: float, *, deviation: bool) -> None:
    result, place, x = view.result, view.place, view.x
    order = np.argsort(x, kind="stable")
    value = result.value[order, place]
    expanded = (result.factor(np.array((1 + p) / 2)) * result.u)[order, place]
    centre = np.zeros_like(value) if deviation else value
    low, high = centre - expanded, centre + expanded
    band = f"{per_cent(p)} interval at each point"
    ax.fill_between(
        x[order],
        low,
        high,
        color=PALE,
        linewidth=0,
        label=band,
        rasterized=len(x) > MOST_AS_VECTORS,
    )
    ax.plot(x[order], centre, color=BLUE, linewidth=1.3, label="Estimate")
    bottom, top = ax.get_ylim()
    value_ticks(ax.yaxis, bottom, top, most=7)
    ax.margins(x=0)
    ax.set_xlabel(view.x_label)
    ax.set_ylabel("Deviation of " * deviation + axis_label(view.symbol, view.unit))
    legend_above(ax, 2)
    tidy(ax)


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
