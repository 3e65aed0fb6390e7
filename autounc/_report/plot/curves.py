"""Plots of a curve with its coverage band."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from autounc._arguments import Numbers, OutputKey, Units
from autounc._errors import InputError
from autounc._first_order.sweep.result import Sweep
from autounc._results.flat import flat_of
from autounc._results.result import coverage_probability
from autounc._statistics.fitting.result import Fit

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
