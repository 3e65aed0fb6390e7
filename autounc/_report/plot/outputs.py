"""Plots of how the outputs are distributed, alone and together."""

from typing import TYPE_CHECKING, Any

import numpy as np

from autounc._arguments import OutputKey, Units
from autounc._budget.formatter import Symbols
from autounc._errors import InputError
from autounc._inputs.inputs import Inputs, as_joint
from autounc._report.report import Report
from autounc._report.review import Review
from autounc._results.result import Result
from autounc._results.selection import places_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PAIRED = 8
_MOST_MAPPED = 2000


def density(
    *results: Report | Result,
    output: OutputKey | None = None,
    p: float | None = None,
    units: Units | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """One output's probability density by each method, with their intervals. Returns the axes.

    Args:
        *results: A report, or results of one model: from `linear`, `monte_carlo` and so on.
        output: The name or index of the output, where there are several.
        p: The coverage probability; by default the report's, or else 0.95.
        units: The outputs' units; by default the report's.
        ax: The axes to draw on; by default new ones.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> result = au.convolution(lambda a, b: a + b, {"a": au.Uniform(0, 1), "b": au.Uniform(0, 1)})
    >>> au.plot.density(result, result.first_order, units="mV", ax=Figure().subplots()).get_xlabel()
    '$y$ / mV'
    """
    return _distribution(results, output, p, units, ax, cumulative=False)


def cdf(
    *results: Report | Result,
    output: OutputKey | None = None,
    p: float | None = None,
    units: Units | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Like `density`, for the distribution function.

    Args:
        *results: A report, or results of one model: from `linear`, `monte_carlo` and so on.
        output: The name or index of the output, where there are several.
        p: The coverage probability; by default the report's, or else 0.95.
        units: The outputs' units; by default the report's.
        ax: The axes to draw on; by default new ones.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> result = au.linear(lambda x: 2 * x, {"x": au.Normal(0, 1)})
    >>> au.plot.cdf(result, ax=Figure().subplots()).get_ylabel()
    'Cumulative probability'
    """
    return _distribution(results, output, p, units, ax, cumulative=True)


def _distribution(
    results: tuple[Report | Result, ...],
    output: OutputKey | None,
    p: float | None,
    units: Units | None,
    ax: "Axes | None",
    *,
    cumulative: bool,
) -> "Axes":
    from autounc._report.charts.distributions import draw_distribution
    from autounc._report.charts.labels import axes_or_new, one_place
    from autounc._report.charts.shown import gather

    shown = gather("cdf" if cumulative else "density", results, p, units)
    place, ax = one_place(shown.results[0], output), axes_or_new(ax)
    draw_distribution(ax, shown, place, cumulative=cumulative)
    return ax


def pairs(
    *results: Report | Result,
    outputs: OutputKey | None = None,
    p: float | None = None,
    units: Units | None = None,
    ax: "Axes | np.ndarray | None" = None,
) -> np.ndarray:
    """Each pair of outputs, with some trials and that pair's coverage ellipse by each method.

    Beside Monte Carlo, first order's ellipse is that of the distribution from which the trials are
    drawn. Alone it is that of `region`, which few degrees of freedom make larger.

    Args:
        *results: A report, or results of one model: from `linear`, `monte_carlo` and so on.
        outputs: The names or indices of those to draw; by default all.
        p: The coverage probability; by default the report's, or else 0.95.
        units: The outputs' units; by default the report's.
        ax: For n outputs, an array of n − 1 by n − 1 axes, as is returned. For two, it may also be
            a single one.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> result = au.linear(lambda a, b: (a, a + b), {"a": au.Normal(0, 1), "b": au.Normal(0, 1)})
    >>> au.plot.pairs(result, ax=Figure().subplots()).shape
    (1, 1)
    """
    from autounc._report.charts.joint import draw_pairs, pairs_size
    from autounc._report.charts.labels import new_axes, with_outline_fonts
    from autounc._report.charts.shown import gather

    shown = gather("pairs", results, p, units)
    known = shown.results[0].outputs
    places = range(known.size) if outputs is None else places_of(known, outputs)
    if not 2 <= len(places) <= _MOST_PAIRED:
        raise InputError(
            f"plot.pairs takes from 2 to {_MOST_PAIRED} outputs, but got {len(places):,}. Choose "
            "them with outputs=, or use plot.density for one and plot.correlation for many."
        )
    size = len(places) - 1
    if ax is None:
        ax = new_axes(pairs_size(size), size, size)
    given: Any = ax
    if np.size(given) != size**2:
        raise InputError(
            f"{size + 1} outputs need {size} by {size} axes, but ax has {np.size(given)}."
        )
    axes = np.reshape(given, (size, size))
    with_outline_fonts(axes[0, 0].figure)
    draw_pairs(axes, shown, places)
    return axes


def correlation(source: Report | Result | Inputs, *, ax: "Axes | None" = None) -> "Axes":
    """A map of the correlation of a result's outputs, or of `Inputs`. Returns the axes.

    Args:
        source: A result, inputs, or a report. For a report it is first order's, unless
            Monte Carlo is recommended for any output or for the outputs together.
        ax: The axes to draw on; by default new ones.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> result = au.linear(lambda a, b: (a, a + b), {"a": au.Normal(0, 1), "b": au.Normal(0, 1)})
    >>> au.plot.correlation(result, ax=Figure().subplots()).texts[1].get_text()
    '0.71'
    """
    from autounc._report.charts.joint import draw_correlation
    from autounc._report.charts.labels import axes_or_new
    from autounc._report.charts.shown import gather

    if isinstance(source, Inputs):
        joint = as_joint(source)
        size, symbol = joint.size, Symbols(joint).input
    else:
        shown = gather("correlation", [source], None, None)
        review = Review(source) if isinstance(source, Report) else None
        is_sampled = review is not None and (
            review.joint_gaps or not all(x.keeps_first_order for x in review.findings)
        )
        source = shown.results[-1 if is_sampled else 0]
        size, symbol = source.outputs.size, shown.formatter.output
    if size > _MOST_MAPPED:
        raise InputError(
            f"plot.correlation takes up to {_MOST_MAPPED:,} quantities, but got {size:,}. Select "
            "fewer, as in result[:100]."
        )
    r, ax = np.asarray(source.correlation), axes_or_new(ax, 3.2)
    draw_correlation(ax, r, [symbol(name) for name in source.names])
    return ax
