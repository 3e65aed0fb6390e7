"""Plots in Matplotlib. Each draws on the axes `ax`, or on new ones, and returns them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from autounc._arguments import Numbers, OutputKey, Units
from autounc._budget.budget import Budget, FlatBudget, budget
from autounc._budget.formatter import Formatter, Symbols
from autounc._budget.options import Options
from autounc._errors import InputError
from autounc._first_order.methods.convolution import FlatConvolution
from autounc._first_order.result import FlatFirstOrder
from autounc._first_order.sweep.result import FlatSweep, Sweep
from autounc._inputs.inputs import Inputs, as_joint
from autounc._monte_carlo.sobol import SobolIndices
from autounc._report.evaluated import report_formatter
from autounc._report.report import Report
from autounc._report.review import Review
from autounc._results.flat import Method, flat_of
from autounc._results.result import Result, coverage_probability
from autounc._results.selection import places_of
from autounc._stated.parameters import whole_number
from autounc._statistics.fitting.result import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each imports what draws it, from `charts/`, only when it is called.
__all__ = [
    "cdf",
    "contributions",
    "correlation",
    "density",
    "fit",
    "pairs",
    "sobol_indices",
    "sweep",
]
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
    from autounc._report.charts.labels import axes_or_new, gather, one_place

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
    from autounc._report.charts.labels import gather, new_axes, with_outline_fonts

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
    from autounc._report.charts.labels import axes_or_new, gather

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


if TYPE_CHECKING:
    from matplotlib.axes import Axes


def contributions(
    source: Report | Budget | Result | SobolIndices,
    output: OutputKey | None = None,
    *,
    most: int = 20,
    ax: "Axes | None" = None,
    x: str | Numbers | None = None,
    units: Units | None = None,
    symbols: Mapping[str, str] | None = None,
) -> "Axes":
    """Bars for the shares of one output's variance, the largest first. Returns the axes.

    For a sweep, it draws each source's contribution |c|·u along the axis, and the combined u.

    Args:
        source: A report, a budget, a sweep along one axis, or a result that has a budget.
        output: The name or index of the output, where there are several.
        most: How many bars or curves to draw. The sources past that are combined in one.
        ax: The axes to draw on; by default new ones.
        x: For a sweep: the name of a swept input, or an array; by default the only swept input.
        units: For a sweep: the outputs' units.
        symbols: LaTeX for the names of a result. A report or a budget has its own.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> result = au.linear(lambda a, b: a + b, {"a": au.Normal(0, 3), "b": au.Normal(0, 4)})
    >>> ax = au.plot.contributions(result, ax=Figure().subplots())
    >>> [round(bar.get_width()) for bar in ax.patches]
    [64, 36]
    """
    from autounc._report.charts.band import draw_sources, sweep_view
    from autounc._report.charts.labels import axes_or_new
    from autounc._report.charts.shares import bars, draw_contributions

    most = whole_number("most", most, 2)
    if isinstance(source, Budget) and isinstance(swept := flat_of(source).result, FlatSweep):
        units = units or flat_of(source).units
        source = Sweep(swept)
    if isinstance(source, Sweep):
        view = sweep_view("contributions", source, output, x, units, symbols)
        ax = axes_or_new(ax, 3.2)
        draw_sources(ax, view, most)
        return ax
    if x is not None:
        raise InputError("x= is the axis of a sweep, and this plot has bars. Leave it out.")
    table = _budget_of(source, output)
    if isinstance(source, Report):
        formatter = report_formatter(source, table.options)
    elif isinstance(source, Budget):
        formatter = table.formatter(table.options)
    else:
        formatter = Formatter(Options(), Symbols(flat_of(source), None, symbols))
    if symbols is not None and isinstance(source, Report | Budget):
        raise InputError("A report or a budget has its own symbols. Give symbols= when making it.")
    result = table.result.first if isinstance(table.result, FlatConvolution) else table.result
    is_linear = isinstance(result, FlatFirstOrder) and result.method is not Method.SECOND_ORDER
    first = cast(FlatFirstOrder, result) if is_linear else None
    rows = bars(first, 0, table.outputs[0], most)
    ax = axes_or_new(ax, 1.2 + 0.25 * max(len(rows), 4))
    draw_contributions(ax, rows, formatter)
    return ax


def _budget_of(source: Any, output: Any) -> FlatBudget:
    from autounc._report.charts.labels import one_place

    if isinstance(source, Budget):
        return flat_of(source[source.names[one_place(flat_of(source).result, output)]])
    result: Any = source.linear if isinstance(source, Report) else source
    if isinstance(result, Result | SobolIndices) and not isinstance(result, Sweep):
        flat: Any = flat_of(result)
        result = type(result)(flat.at([one_place(flat, output)]))
    return flat_of(budget(result, formula=source.formula if isinstance(source, Report) else None))


def sobol_indices(
    result: SobolIndices,
    output: OutputKey | None = None,
    *,
    most: int = 20,
    ax: "Axes | None" = None,
) -> "Axes":
    """Bars for the first-order and total indices, with their standard errors. Returns the axes.

    Args:
        result: From `sobol_indices`.
        output: The name or index of the output, where there are several.
        most: How many inputs to draw, the largest first.
        ax: The axes to draw on; by default new ones.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> inputs = {"a": au.Normal(0, 1), "b": au.Normal(0, 2)}
    >>> result = au.sobol_indices(lambda a, b: a + b, inputs, trials=4096)
    >>> ax = au.plot.sobol_indices(result, ax=Figure().subplots())
    >>> [name.get_text() for name in ax.get_yticklabels()]
    ['$b$', '$a$']
    """
    from autounc._report.charts.labels import axes_or_new
    from autounc._report.charts.shares import draw_indices

    if not isinstance(result, SobolIndices):
        raise InputError(
            f"plot.sobol_indices takes the result of sobol_indices, not a {type(result).__name__}."
        )
    (budget,), most = _budget_of(result, output).outputs, whole_number("most", most, 1)
    ax = axes_or_new(ax, 1.4 + 0.4 * max(4, min(most, len(budget.rows))))
    draw_indices(ax, budget, most, Formatter(Options()))
    return ax


if TYPE_CHECKING:
    from matplotlib.axes import Axes


def sweep(
    result: Sweep,
    x: str | Numbers | None = None,
    output: OutputKey | None = None,
    *,
    p: float = 0.95,
    units: Units | None = None,
    deviation: bool = False,
    ax: "Axes | None" = None,
    symbols: Mapping[str, str] | None = None,
) -> "Axes":
    """One output of a `sweep` with its coverage band. Returns the axes.

    Args:
        result: From `sweep`, along one axis.
        x: The name of a swept input, or an array; by default the only swept input.
        output: The name or index of the output, where there are several.
        p: The coverage probability of the band.
        units: The outputs' units.
        deviation: Draw the band about zero, for where it is too narrow to see beside the estimate.
        ax: The axes to draw on; by default new ones.
        symbols: LaTeX for the names of outputs and inputs.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> result = au.sweep(lambda t, g: g * t, {"t": [1.0, 2.0, 3.0], "g": au.Normal(2.0, 0.1)})
    >>> au.plot.sweep(result, ax=Figure().subplots()).lines[0].get_ydata().tolist()
    [2.0, 4.0, 6.0]
    """
    from autounc._report.charts.band import draw_band, sweep_view
    from autounc._report.charts.labels import axes_or_new

    if not isinstance(result, Sweep):
        raise InputError(f"plot.sweep takes the result of sweep, not a {type(result).__name__}.")
    p = float(coverage_probability(p))
    view, ax = sweep_view("sweep", result, output, x, units, symbols), axes_or_new(ax)
    draw_band(ax, view, p, deviation=deviation)
    return ax


def fit(fit: Fit, *, p: float = 0.95, ax: "Axes | np.ndarray | None" = None) -> "Axes":
    """The data with bars of ±u, the curve with its band, and the residuals below.

    Where x is not one number for each point, or the fit was loaded without its curve, the fitted
    values are drawn at the points alone. Returns the upper axes.

    Args:
        fit: What `fit` returned.
        p: The coverage probability of the band, at each x.
        ax: Axes to split in two, or two axes to draw on; by default new ones.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> line = au.fit(lambda t, a, b: a + b * t, [1, 2, 3, 4], [2.1, 3.9, 6.2, 7.8], guess=[0, 1])
    >>> [ax.get_ylabel() for ax in au.plot.fit(line, ax=Figure().subplots()).figure.axes]
    ['$y$', 'Residual']
    """
    from autounc._report.charts.fit import draw_fit

    if not isinstance(fit, Fit) or np.ndim(fit.chi_squared):
        raise InputError(f"plot.fit takes one result of fit, not this {type(fit).__name__}.")
    coverage = float(coverage_probability(p))
    if (data := flat_of(fit).data) is None:
        raise InputError("This fit was saved without its data, so it cannot be drawn. Fit again.")
    return draw_fit(fit, data, coverage, ax)
