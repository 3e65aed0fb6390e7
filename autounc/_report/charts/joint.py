"""Several outputs together: pairs with their coverage regions, and a map of correlations."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from autounc._arrays import special
from autounc._errors import InputError
from autounc._first_order.result import FlatFirstOrder
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.validation.control_variate import as_drawn
from autounc._page.blocks import Math
from autounc._report.charts.labels import (
    BLUE,
    COLUMN,
    ORANGE,
    PlottedResults,
    label,
    per_cent,
    tidy,
    value_ticks,
)

_POINTS = 2000
_MOST_NUMBERED, _MOST_NAMED = 10, 30


def pairs_size(size: int) -> tuple[float, float]:
    """In inches, for a grid of so many axes a side. Up to three outputs fit a column."""
    return (COLUMN, 3.5) if size <= 2 else (1.3 + 1.7 * size, 1.0 + 1.3 * size)


def draw_pairs(axes: np.ndarray, shown: PlottedResults, places: Sequence[int]) -> None:
    """The lower triangle of a grid that has a row and a column fewer than there are outputs."""
    size, titles = len(places) - 1, [shown.title(place) for place in places]
    extents = [_extent(shown, place) for place in places]
    for row, column in itertools.product(range(size), repeat=2):
        ax = axes[row, column]
        if column > row:
            ax.set_axis_off()
            continue
        for result in shown.results:
            _draw_pair(ax, result.at([places[column], places[row + 1]]), shown)
        ax.set(xlim=extents[column], ylim=extents[row + 1])
        value_ticks(ax.xaxis, *extents[column], most=5 if size == 1 else 4)
        value_ticks(ax.yaxis, *extents[row + 1])
        ax.tick_params(labelbottom=row == size - 1, labelleft=column == 0)
        ax.set_xlabel(titles[column] if row == size - 1 else "")
        ax.set_ylabel(titles[row + 1] if column == 0 else "")
        tidy(ax)
    entries = {
        text: handle
        for ax in axes.flat
        for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    where: dict[str, Any] = {"loc": "center"}
    if size == 1:
        where = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    look = {"frameon": False, "markerscale": 3, "handlelength": 1.6, "fontsize": "small"}
    texts = [text.replace(", ", ",\n") if size == 2 else text for text in entries]
    axes[0, -1].legend(entries.values(), texts, **look, **where)


def _extent(shown: PlottedResults, place: int) -> tuple[float, float]:
    """Wide enough for the regions. The far tails of the trials are left off."""
    alone = [result.at([place]) for result in shown.results]
    with np.errstate(invalid="ignore"):
        ends = np.array(
            [np.ravel(x.interval(np.array(max(shown.p, 0.95)), "symmetric")) for x in alone]
        )
    ends = ends[np.isfinite(ends)]
    low, high = (ends.min(), ends.max()) if len(ends) else (alone[0].value[0],) * 2
    reach = 0.55 * (high - low) or abs(low) / 10 or 1.0
    return low - reach, high + reach


def _draw_pair(ax: Any, pair: Any, shown: PlottedResults) -> None:
    is_sampled = isinstance(pair, FlatMonteCarlo)
    if is_sampled:
        x, y = pair.valid_samples[:, :_POINTS]
        look: dict[str, Any] = {
            "markersize": 1.6,
            "markeredgewidth": 0,
            "alpha": 0.45,
            "rasterized": True,
        }
        ax.plot(x, y, "o", color=BLUE, label=f"{len(x)} trials", **look)
    if not (np.isfinite(pair.u).all() and pair.u.all()):
        return
    try:
        k, r = _ellipse_factor(pair, shown), pair.correlation[0, 1]
    except InputError:  # Too few degrees of freedom for an ellipse, or no joint distribution.
        if len(shown.results) == 1 and not is_sampled:
            raise
        return
    angle = np.linspace(0, 2 * np.pi, 200)
    circle = np.array([np.cos(angle), np.cos(angle - np.arccos(r))])
    x, y = pair.value[:, None] + (k * pair.u)[:, None] * circle
    percent = per_cent(shown.p, shown.formatter.options.decimal)
    look = {"color": BLUE, "zorder": 3}
    if not is_sampled:  # Dashes lie on top, so that both show where the two coincide.
        look = {"color": ORANGE, "linestyle": "--", "zorder": 4}
    ax.plot(x, y, linewidth=1.1, label=f"{percent} region, {pair.method.value}", **look)


def _ellipse_factor(pair: Any, shown: PlottedResults) -> Any:
    """Beside trials, the ellipse that holds p of a linear model's: that of a bivariate t.

    `region` would give Hotelling's, which also allows for the doubt in the correlation.
    """
    metric = pair.metric("ellipsoid")
    has_trials = any(isinstance(result, FlatMonteCarlo) for result in shown.results)
    if not has_trials or not isinstance(pair, FlatFirstOrder):
        return pair.region_factor(metric, shown.p)
    count, dof = max(1, metric.dimensions), np.minimum(as_drawn(pair).dof, 1e9)
    return np.sqrt(count * special().fdtri(count, dof, shown.p))


def draw_correlation(ax: Any, r: np.ndarray, symbols: Sequence[Math], decimal: str = ".") -> None:
    size = len(symbols)
    image = ax.imshow(r, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest", aspect="auto")
    ticks = range(0, size, -(-size // _MOST_NAMED))
    names = [label((symbols[n],)) for n in ticks]
    upright = len(names) > _MOST_NUMBERED or any(len(symbols[n].text) > 7 for n in ticks)
    ax.set_xticks(ticks, names, rotation=90 if upright else 0)
    ax.set_yticks(ticks, names)
    ax.tick_params(length=0, labelsize="small" if len(names) > 16 else None)
    for (row, column), x in np.ndenumerate(r) if size <= _MOST_NUMBERED else ():
        # Only a coefficient of exactly ±1 reads as that.
        near_one = 0.995 <= abs(x) < 1 - 1e-9
        text = f"{'>' if x > 0 else '<'}{0.99 * np.sign(x)}" if near_one else f"{x:z.2f}"
        text = text.replace("-", "−").replace(".", decimal)
        colour = "white" if abs(x) > 0.6 else "black"
        ax.text(column, row, text, ha="center", va="center", color=colour, size="small")
    ax.figure.colorbar(image, ax=ax, label="Correlation coefficient", shrink=0.85)
