"""The public plots: each checks what it is given, finds its axes, and draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from autounc._errors import InputError
from autounc._inputs.inputs import Inputs
from autounc._inputs.parameters import whole_number
from autounc._report.budget import Budget, budget
from autounc._report.charts.band import abscissa, draw_band
from autounc._report.charts.distributions import draw_distribution
from autounc._report.charts.joint import draw_correlation, draw_pairs
from autounc._report.charts.labels import axes_or_new, axis_label, one_place, unit_at
from autounc._report.charts.shares import bars, draw_contributions, draw_indices
from autounc._report.charts.shown import gather
from autounc._report.content.voice import Voice
from autounc._report.options import Options
from autounc._report.report import Report
from autounc._report.selection import outputs_at, places_of
from autounc._results.indices import SobolIndices
from autounc._results.result import Result, coverage_probability
from autounc._results.swept import Sweep

_MOST_PAIRED = 8
_MOST_MAPPED = 2000

Units = str | Mapping[str, str] | None


def contributions(source: Any, output: Any = None, *, most: int = 20, ax: Any = None) -> Any:
    """Bars for the shares of one output's variance, the largest first. Returns the axes.

    `source` is a report, a budget, or a result that has one. Rows past `most` are summed in one.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> result = au.linear(lambda a, b: a + b, {"a": au.Normal(0, 3), "b": au.Normal(0, 4)})
    >>> ax = au.plot.contributions(result, ax=Figure().subplots())
    >>> [round(bar.get_width()) for bar in ax.patches]
    [64, 36]
    """
    table = _budget_of(source, output)
    voice = Voice(table._options, getattr(table._result, "_joint", None), table._formula, False)
    rows = bars(table._accounts[0], whole_number("most", most, 2))
    ax = axes_or_new(ax, 1.2 + 0.25 * max(len(rows), 4))
    draw_contributions(ax, rows, voice)
    return ax


def _budget_of(source: Any, output: Any) -> Budget:
    if isinstance(source, Budget):
        return source[source.names[one_place(source._result, output)]]
    result = source.linear if isinstance(source, Report) else source
    if isinstance(result, Result | SobolIndices) and not isinstance(result, Sweep):
        result = outputs_at(result, [one_place(result, output)])
    return budget(result, formula=source.formula if isinstance(source, Report) else None)


def density(
    *results: Any, output: Any = None, p: float | None = None, units: Units = None, ax: Any = None
) -> Any:
    """One output's probability density by each method, with their intervals. Returns the axes.

    Give a report, or results of one model: from `linear`, `monte_carlo`, `convolution` and so on.
    `p` and `units` default to the report's, or else to 0.95 and none.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> result = au.convolution(lambda a, b: a + b, {"a": au.Uniform(0, 1), "b": au.Uniform(0, 1)})
    >>> au.plot.density(result, result.first_order, units="mV", ax=Figure().subplots()).get_xlabel()
    '$y$ / mV'
    """
    shown = gather("density", results, p, units)
    place, ax = one_place(shown.results[0], output), axes_or_new(ax)
    draw_distribution(ax, shown, place, cumulative=False)
    return ax


def cdf(
    *results: Any, output: Any = None, p: float | None = None, units: Units = None, ax: Any = None
) -> Any:
    """Like `density`, for the distribution function.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> result = au.linear(lambda x: 2 * x, {"x": au.Normal(0, 1)})
    >>> au.plot.cdf(result, ax=Figure().subplots()).get_ylabel()
    'Cumulative probability'
    """
    shown = gather("cdf", results, p, units)
    place, ax = one_place(shown.results[0], output), axes_or_new(ax)
    draw_distribution(ax, shown, place, cumulative=True)
    return ax


def pairs(
    *results: Any, outputs: Any = None, p: float | None = None, units: Units = None, ax: Any = None
) -> Any:
    """Each pair of outputs, with some trials and that pair's coverage ellipse by each method.

    For n outputs, `ax` and what is returned are an array of n − 1 by n − 1 axes. For two, `ax`
    may also be a single one.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> result = au.linear(lambda a, b: (a, a + b), {"a": au.Normal(0, 1), "b": au.Normal(0, 1)})
    >>> au.plot.pairs(result, ax=Figure().subplots()).shape
    (1, 1)
    """
    shown = gather("pairs", results, p, units)
    known = shown.results[0]._outputs
    places = range(known.size) if outputs is None else places_of(known, outputs)
    if not 2 <= len(places) <= _MOST_PAIRED:
        raise InputError(
            f"plot.pairs takes from 2 to {_MOST_PAIRED} outputs, but got {len(places):,}. Choose "
            "them with outputs=, or use plot.density for one and plot.correlation for many."
        )
    size = len(places) - 1
    if ax is None:
        from matplotlib import pyplot

        inches = (2.8 + 1.7 * size, 2.6 + 1.4 * size)
        ax = pyplot.subplots(size, size, figsize=inches, layout="constrained")[1]
    if np.size(ax) != size**2:
        raise InputError(
            f"{size + 1} outputs need {size} by {size} axes, but ax has {np.size(ax)}."
        )
    axes = np.reshape(ax, (size, size))
    draw_pairs(axes, shown, places)
    return axes


def correlation(source: Any, *, ax: Any = None) -> Any:
    """A map of the correlation of a result's outputs, or of `Inputs`. Returns the axes.

    For a report it is that of Monte Carlo if the validation failed, and otherwise of first order.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> result = au.linear(lambda a, b: (a, a + b), {"a": au.Normal(0, 1), "b": au.Normal(0, 1)})
    >>> au.plot.correlation(result, ax=Figure().subplots()).texts[1].get_text()
    '0.71'
    """
    if isinstance(source, Inputs):
        size, symbol = source._joint.size, Voice(Options(), source._joint, None, False).input
    else:
        shown = gather("correlation", [source], None, None)
        source = shown.results[-1 if getattr(source, "verdict", None) == "failed" else 0]
        size, symbol = source._outputs.size, shown.voice.output
    if size > _MOST_MAPPED:
        raise InputError(
            f"plot.correlation takes up to {_MOST_MAPPED:,} quantities, but got {size:,}. Select "
            "fewer, as in result[:100]."
        )
    r, ax = np.asarray(source.correlation), axes_or_new(ax, 4.4)
    draw_correlation(ax, r, [symbol(name) for name in source.names])
    return ax


def sweep(
    result: Any,
    x: Any = None,
    output: Any = None,
    *,
    p: float = 0.95,
    units: Units = None,
    deviation: bool = False,
    ax: Any = None,
) -> Any:
    """One output of a `sweep` with its coverage band. Returns the axes.

    `x` is the name of a swept input, or an array. `deviation` draws the band about zero, for
    where it is too narrow to see beside the estimate.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> result = au.sweep(lambda t, g: g * t, {"t": [1.0, 2.0, 3.0], "g": au.Normal(2.0, 0.1)})
    >>> au.plot.sweep(result, ax=Figure().subplots()).lines[0].get_ydata().tolist()
    [2.0, 4.0, 6.0]
    """
    if not isinstance(result, Sweep):
        raise InputError(f"plot.sweep takes the result of sweep, not a {type(result).__name__}.")
    result._require_concrete("plot.sweep")
    result._require_single("plot.sweep")
    result, p = result._on_host(), float(coverage_probability(p))
    place = one_place(result, output)
    (values, title), unit = abscissa(result, x), unit_at(result, units, place)
    ax = axes_or_new(ax)
    draw_band(ax, result, place, values, p, deviation=deviation)
    symbol = Voice(Options(), None, None, False).output(result._outputs.name_at(place))
    ax.set(xlabel=title, ylabel="Deviation of " * deviation + axis_label(symbol, unit))
    return ax


def sobol_indices(result: Any, output: Any = None, *, most: int = 20, ax: Any = None) -> Any:
    """Bars for the first-order and total indices, with their standard errors. Returns the axes.

    >>> import autounc as au
    >>> from matplotlib.figure import Figure
    >>> inputs = {"a": au.Normal(0, 1), "b": au.Normal(0, 2)}
    >>> result = au.sobol_indices(lambda a, b: a + b, inputs, trials=4096)
    >>> ax = au.plot.sobol_indices(result, ax=Figure().subplots())
    >>> [name.get_text() for name in ax.get_yticklabels()]
    ['$b$', '$a$']
    """
    if not isinstance(result, SobolIndices):
        raise InputError(
            f"plot.sobol_indices takes the result of sobol_indices, not a {type(result).__name__}."
        )
    (account,), most = _budget_of(result, output)._accounts, whole_number("most", most, 1)
    ax = axes_or_new(ax, 1.4 + 0.4 * max(4, min(most, len(account.rows))))
    draw_indices(ax, account, most, Voice(Options(), None, None, False))
    return ax
