"""Plots of where the uncertainty comes from."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

from autounc._arguments import Numbers, OutputKey, Units
from autounc._budget.budget import Budget, FlatBudget, budget
from autounc._budget.formatter import Formatter, Symbols
from autounc._budget.options import Options
from autounc._errors import InputError
from autounc._first_order.methods.convolution import FlatConvolution
from autounc._first_order.result import FlatFirstOrder
from autounc._first_order.sweep.result import Sweep
from autounc._monte_carlo.sobol import SobolIndices
from autounc._report.evaluated import report_formatter
from autounc._report.report import Report
from autounc._results.flat import Method, flat_of
from autounc._results.result import Result
from autounc._stated.parameters import whole_number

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
