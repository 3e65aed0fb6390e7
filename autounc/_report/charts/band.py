"""A curve or an image: its band, and each source's contribution."""

import itertools
from typing import Any

import numpy as np

from autounc._arrays import norm
from autounc._page.blocks import Line, Math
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
    tidy,
    value_ticks,
)
from autounc._report.curves import OutputCurve, magnitude
from autounc._stated.labels import LabelledAxis


def drawn_axes(curve: OutputCurve) -> list[LabelledAxis]:
    """One, or two for an image. An array with more is drawn by the number of each element."""
    axes = [axis for axis in curve.axes if axis.size > 1] or curve.axes[:1]
    return axes if len(axes) <= 2 else [LabelledAxis(curve.u.size)]


def _coordinates(curve: OutputCurve, axis: LabelledAxis) -> tuple[np.ndarray, np.ndarray, str]:
    """In rising order; that order; and their label."""
    if axis.labels is None or axis.labels.dtype.kind not in "iufM":
        index = np.arange(axis.size)
        return index, index, axis.name or ("Element" if curve.leaf.shape else "Point")
    order = np.argsort(axis.labels, kind="stable")
    title = axis_label(curve.formatter.input(axis.name), axis.unit) if axis.name else axis.unit
    return axis.labels[order], order, title or ""


def _along(ax: Any, curve: OutputCurve, axis: LabelledAxis) -> tuple[np.ndarray, np.ndarray]:
    x, order, title = _coordinates(curve, axis)
    ax.set_xlabel(title)
    ax.margins(x=0)
    tidy(ax)
    if x.dtype.kind == "M":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=6))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return x, order


def symbol_of(curve: OutputCurve, form: str = "{}") -> Math:
    symbol = curve.formatter.output(curve.leaf.name)
    return Math(form.format(symbol.latex), form.format(symbol.text))


def draw_map(ax: Any, curve: OutputCurve, values: np.ndarray, symbol: Math) -> None:
    """Without coordinates, the first row is at the top."""
    axes = drawn_axes(curve)
    (y, down, y_title), (x, across, x_title) = (_coordinates(curve, axis) for axis in axes)
    values = values.reshape(len(y), len(x))[np.ix_(down, across)]
    mesh = ax.pcolormesh(x, y, values, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=axis_label(symbol, curve.unit))
    has_labels = [axis.labels is not None or axis.name for axis in axes]
    ax.set(
        ylabel=y_title if has_labels[0] else "Row", xlabel=x_title if has_labels[1] else "Column"
    )
    if axes[0].labels is None:
        ax.invert_yaxis()


def draw_band(ax: Any, curve: OutputCurve, *, deviation: bool) -> None:
    """An image has no room for a band, so that its deviation is a map of U."""
    value, _, low, high = curve.band
    if len(axes := drawn_axes(curve)) == 2:
        if deviation:
            draw_map(ax, curve, magnitude(high - low) / 2, symbol_of(curve, "U({})"))
        elif curve.leaf.is_complex:
            draw_map(ax, curve, magnitude(value), symbol_of(curve, "|{}|"))
        else:
            draw_map(ax, curve, value, symbol_of(curve))
        return
    x, order = _along(ax, curve, axes[0])
    origin = value if deviation else 0.0
    parts = np.array([value, low, high]) - origin
    names = ("Real part", "Imaginary part") if curve.leaf.is_complex else ("Estimate",)
    shades = [
        {"color": PALE, "linewidth": 0, "label": f"{curve.coverage} at each point"},
        {"edgecolor": ORANGE, "facecolor": "none", "linewidth": 0.5},
    ]
    for n, (centre, *ends) in enumerate(parts.reshape(3, len(x), -1)[:, order].transpose(2, 0, 1)):
        ax.fill_between(x, *ends, rasterized=len(x) > MOST_AS_VECTORS, **shades[n])
        ax.plot(x, centre, ("-", "--")[n], color=_COLOURS[n], linewidth=1.0, label=names[n])
    value_ticks(ax.yaxis, *ax.get_ylim())
    ax.set_ylabel(("Deviation of " if deviation else "") + axis_label(symbol_of(curve), curve.unit))
    legend_above(ax, 2)


# Okabe and Ito's set. Each has its own dashes too, for a page that is printed in grey.
_COLOURS = (BLUE, ORANGE, GREEN, PINK, "#E69F00", "#56B4E9")
_DASHES = ((5, 1.5), (1.2, 1.2), (5, 1.2, 1.2, 1.2), (2.5, 2.5), (9, 1.5), (4, 1, 1, 1, 1, 1), ())


def largest_sources(curve: OutputCurve, most: int) -> list[tuple[Line, np.ndarray]]:
    """Past `most`, they are added in quadrature."""
    sources = curve.sources
    shown = sources if len(sources) <= most else sources[: most - 1]
    named = [(curve.source_name(source), source.u) for source in shown]
    if rest := [source.u.ravel() for source in sources[len(shown) :]]:
        named.append(((f"{len(rest)} others",), norm(np.array(rest)).reshape(curve.shape)))
    return named


def draw_sources(ax: Any, curve: OutputCurve, most: int, *, relative: bool = False) -> None:
    """For an image, each is the root mean square down the columns."""
    axes, named = drawn_axes(curve), largest_sources(curve, most)
    x, order = _along(ax, curve, axes[-1])
    size = magnitude(curve.shaped(curve.result.value)) / 100 if relative else np.ones(curve.shape)

    def line(u: np.ndarray, name: str, **look: Any) -> Any:
        with np.errstate(all="ignore"):
            rows = np.where(size > 0, u / size, np.nan).reshape(-1, len(x))
            y = rows[0] if len(rows) == 1 else norm(np.nan_to_num(rows)) / len(rows) ** 0.5
        return ax.plot(x, y[order], label=name, **look)[0]

    lines = [line(curve.u, "Combined", color="black", linewidth=1.5)]
    looks = zip(itertools.cycle(_COLOURS), itertools.cycle(_DASHES), strict=False)
    for (name, u), (colour, dashes) in zip(named, looks, strict=False):
        is_rest = len(lines) == len(named) < len(curve.sources)
        look = {"color": GREY} if is_rest else {"color": colour, "dashes": dashes}
        lines.append(line(u, label(name), linewidth=1.2, **look))
    value_ticks(ax.yaxis, 0.0, ax.set_ylim(bottom=0)[1], most=6)
    symbol = symbol_of(curve, "u({0})/|{0}|" if relative else "u({})")
    title = axis_label(symbol, "%" if relative else curve.unit)
    ax.set_ylabel(f"RMS of {title}" if axes[1:] else title)
    longest = max((len(plain(name)) for name, _ in named), default=0)
    legend_above(ax, 3 if longest <= 8 else 2 if longest <= 18 else 1, lines)
