"""Plots in Matplotlib. Each draws on the axes `ax`, or on new ones, and returns them."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from autounc._arguments import Numbers, OutputKey, Units
from autounc._budget.budget import Budget, FlatBudget, budget
from autounc._budget.formatter import Formatter, Symbols
from autounc._budget.options import Options
from autounc._errors import InputError, listing
from autounc._first_order.methods.convolution import FlatConvolution
from autounc._first_order.result import FlatFirstOrder
from autounc._first_order.sweep.result import FlatSweep, Sweep
from autounc._inputs.inputs import Inputs, as_joint
from autounc._model.outputs import Outputs
from autounc._monte_carlo.sobol import SobolIndices
from autounc._report.curves import Band, OutputCurve, coverage_label
from autounc._report.evaluated import report_formatter
from autounc._report.report import Report
from autounc._report.review import Review
from autounc._results.flat import FlatResult, Method, flat_of
from autounc._results.result import Result, coverage_probability
from autounc._results.selection import checked_units, places_of
from autounc._stated.parameters import whole_number
from autounc._statistics.fitting.result import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each imports what draws it, from `charts/`, only when it is called.
__all__ = [
    "band",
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
            review.joint_gaps or (review.quotes.methods == Method.MONTE_CARLO.value).any()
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


def contributions(
    source: Report | Budget | Result | SobolIndices,
    output: OutputKey | None = None,
    *,
    most: int = 20,
    ax: "Axes | None" = None,
    x: str | Numbers | None = None,
    units: Units | None = None,
    symbols: Mapping[str, str] | None = None,
    relative: bool = False,
) -> "Axes":
    """Bars for the shares of one output's variance, the largest first. Returns the axes.

    For an array output or a sweep, it draws each source's u along the axis, and the combined u.
    Those of a complex output are its two parts in quadrature, and those of an image are the root
    mean square of each column.

    Args:
        source: A report, a budget, a sweep, or a result that has a budget.
        output: The name or index of the output, where there are several.
        most: How many bars or curves to draw. The sources past that are combined in one.
        ax: The axes to draw on; by default new ones.
        x: For curves: their coordinates, as for `band`.
        units: For curves: the outputs' units; by default those of a report or a budget.
        symbols: LaTeX for the names of a result. A report or a budget has its own.
        relative: For curves: draw them in per cent of the estimate.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> result = au.linear(lambda a, b: a + b, {"a": au.Normal(0, 3), "b": au.Normal(0, 4)})
    >>> ax = au.plot.contributions(result, ax=Figure().subplots())
    >>> [round(bar.get_width()) for bar in ax.patches]
    [64, 36]
    """
    from autounc._report.charts.band import draw_sources
    from autounc._report.charts.labels import axes_or_new
    from autounc._report.charts.shares import bars, draw_contributions

    most = whole_number("most", most, 2)
    formatter, result, units = _named(source, symbols, units)
    is_curve = x is not None or relative or isinstance(result, FlatSweep)
    if isinstance(result, FlatResult) and (is_curve or _is_array(result.outputs, output)):
        result = result.concrete("plot.contributions")
        figures = Band(result.value, result.u, result.value, result.value)
        curve = _curve(result, output, figures, units, formatter, "", x)
        if not curve.sources:
            raise InputError(f"{curve.leaf.name} has no uncertainty, so it has no sources to draw.")
        ax = axes_or_new(ax, 3.2)
        draw_sources(ax, curve, most, relative=relative)
        return ax
    if x is not None or relative:
        raise InputError("x= and relative= are for curves, and this plot has bars. Leave them out.")
    table = _budget_of(source, output)
    result = table.result.first if isinstance(table.result, FlatConvolution) else table.result
    is_linear = isinstance(result, FlatFirstOrder) and result.method is not Method.SECOND_ORDER
    first = cast(FlatFirstOrder, result) if is_linear else None
    rows = bars(first, 0, table.outputs[0], most)
    ax = axes_or_new(ax, 1.2 + 0.25 * max(len(rows), 4))
    draw_contributions(ax, rows, formatter)
    return ax


def _named(source: Any, symbols: Any, units: Any) -> tuple[Formatter, Any, Any]:
    """The symbols, the flat result and the units, of which a report or a budget has its own."""
    if not isinstance(source, Report | Budget):
        flat = flat_of(source) if isinstance(source, Result | SobolIndices) else None
        return Formatter(Options(), Symbols(flat, None, symbols if flat else None)), flat, units
    if symbols is not None:
        raise InputError("A report or a budget has its own symbols. Give symbols= when making it.")
    if isinstance(source, Report):
        formatter = report_formatter(source, Options())
        return formatter, flat_of(source.linear), source.units if units is None else units
    table = flat_of(source)
    return table.formatter(table.options), table.result, table.units if units is None else units


def _is_array(outputs: Outputs, output: Any) -> bool:
    if isinstance(output, list):
        return False
    leaves = list((outputs if output is None else outputs.select(output)[0]).leaves())
    return len(leaves) == 1 and math.prod(leaves[0][0].shape) > 1


def _curve(
    result: FlatResult,
    output: Any,
    figures: Band,
    units: Any,
    formatter: Formatter,
    coverage: str,
    x: Any,
) -> OutputCurve:
    """By default it is the only output that has an axis, along the only input that is swept."""
    outputs, points = result.outputs, result.value.shape[:-1]
    part, places = (outputs, np.arange(outputs.size)) if output is None else outputs.select(output)
    leaves = [(leaf, start) for leaf, start in part.leaves() if leaf.shape or points]
    if not leaves:
        raise InputError(
            "A curve, with x= or relative=, is of an array output or a sweep, but this is a single "
            "number. Choose an array with output=, or use plot.density or plot.contributions alone."
        )
    if leaves[1:]:
        names = listing(leaf.name for leaf, _ in leaves[:13])
        raise InputError(f"This plot is of one output. Choose it with output=, from {names}.")
    if x is None and isinstance(result, FlatSweep) and len(points) == 1:
        entries = (e for n, e in enumerate(result.joint.entries) if n not in result.whole)
        swept = [e.name for e in entries if e.shape == points and not e.is_complex]
        x = swept[0] if len(swept) == 1 else None
        x = (x, *(None for _ in leaves[0][0].shape)) if x and leaves[0][0].shape else x
    leaf, start = leaves[0]
    own, known = places[start : start + leaf.size], checked_units(outputs, units)
    return OutputCurve(result, leaf, own, figures, known, formatter, coverage, x)


def band(
    result: Report | Result,
    output: OutputKey | None = None,
    x: str | Numbers | None = None,
    *,
    p: float | None = None,
    units: Units | None = None,
    deviation: bool = False,
    ax: "Axes | None" = None,
    symbols: Mapping[str, str] | None = None,
) -> "Axes":
    """An array output, or an output of a sweep, with its coverage band. Returns the axes.

    A complex output has a curve for each part. For an image it draws a map of U.

    Args:
        result: A result of any method; or a report, for the figures that it quotes.
        output: The name or index of the output, where several have an axis.
        x: The coordinates, or the name of an input; a tuple for an image. By default they are the
            only swept input, or the output's labels, or those from `along`.
        p: The coverage probability of the band, by default 0.95. A report has its own.
        units: The outputs' units; by default the report's.
        deviation: Draw the band about zero, for where it is too narrow to see beside the estimate.
        ax: The axes to draw on; by default new ones.
        symbols: LaTeX for the names of a result. A report has its own.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> inputs = {"t": au.Exact([1.0, 2.0, 3.0], unit="s"), "g": au.Normal(2.0, 0.1)}
    >>> result = au.linear(lambda t, g: g * t, inputs)
    >>> au.plot.band(result, x="t", ax=Figure().subplots()).get_xlabel()
    '$t$ / s'
    """
    from autounc._report.charts.band import draw_band, drawn_axes
    from autounc._report.charts.labels import axes_or_new

    if not isinstance(result, Report | Result):
        raise InputError(f"plot.band takes a report or a result, not a {type(result).__name__}.")
    formatter, flat, units = _named(result, symbols, units)
    flat = flat.concrete("plot.band")
    if isinstance(result, Report):
        if p not in (None, result.p):
            raise InputError("A report has its own p. Give it to evaluate, or draw report.linear.")
        figures, coverage = Review(result).quotes.band, coverage_label(result.p, result.k)
    else:
        level = coverage_probability(0.95 if p is None else p)
        with np.errstate(invalid="ignore"):
            figures = Band(flat.value, flat.u, *flat.interval(level))
        coverage = coverage_label(float(level))
    curve = _curve(flat, output, figures, units, formatter, coverage, x)
    is_image, ax = len(drawn_axes(curve)) == 2, axes_or_new(ax)
    draw_band(ax, curve, deviation=deviation or is_image)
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
    """The same as `band` for a sweep, with x before the output. Returns the axes.

    Args:
        result: From `sweep`.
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
    if not isinstance(result, Sweep):
        raise InputError(f"plot.sweep takes the result of sweep, not a {type(result).__name__}.")
    return band(result, output, x, p=p, units=units, deviation=deviation, ax=ax, symbols=symbols)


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
