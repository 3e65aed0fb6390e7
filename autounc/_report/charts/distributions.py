"""The density or cdf of one output by each method, with the coverage intervals."""

import math
from typing import Any

import numpy as np

from autounc._errors import InputError
from autounc._first_order.methods.convolution import FlatConvolution
from autounc._first_order.result import FlatFirstOrder
from autounc._joint.student import student_cdf
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._report.charts.labels import (
    BLUE,
    GREEN,
    ORANGE,
    PALE,
    PINK,
    PlottedResults,
    legend_above,
    per_cent,
    tidy,
    value_ticks,
)
from autounc._results.flat import Method

_POINTS = 600
_LOOKS = {
    Method.MONTE_CARLO: (BLUE, "-"),
    Method.CONVOLUTION: (GREEN, "-."),
    Method.SECOND_ORDER: (PINK, ":"),
}


def draw_distribution(ax: Any, shown: PlottedResults, place: int, *, cumulative: bool) -> None:
    results = [result.at([place]) for result in shown.results]
    name = results[0].names[0]
    # Without a finite spread there is no curve.
    results = [result for result in results if 0 < result.u[0] < math.inf]
    if not results:
        raise InputError(
            f"{name} has no finite uncertainty above 0, and so no distribution to draw."
        )
    results.sort(key=lambda result: not isinstance(result, FlatMonteCarlo))
    intervals = [np.ravel(result.interval(np.array(shown.p), "symmetric")) for result in results]
    spans = np.array([_span(*pair) for pair in zip(results, intervals, strict=True)])
    low, high = spans[:, 0].min(), spans[:, 1].max()
    discrete = len(results) == 1 and _is_discrete(results[0])
    curves, ends = [], []
    for result, interval, span in zip(results, intervals, spans, strict=True):
        colour, dashes = _LOOKS.get(result.method, (ORANGE, "--"))
        title = result.method.heading
        start, stop = (low, high) if cumulative else span
        x = np.unique(np.linspace(start, stop, _POINTS))
        if cumulative:
            (curve,) = ax.plot(x, _cdf(result, x), dashes, color=colour, linewidth=1.3, label=title)
        elif discrete:
            (knots,) = result.knots
            curve = ax.vlines(
                knots.x[1:], 0, np.diff(knots.p), color=colour, linewidth=2.5, label=title
            )
        elif isinstance(result, FlatMonteCarlo):
            bins = int(np.clip(result.trials**0.5 / 3, 10, 80))
            edges = np.unique(np.linspace(start, stop, bins + 1))
            curve = ax.stairs(_density(result, edges), edges, fill=True, color=PALE, label=title)
        else:
            middles = x[:-1] + np.diff(x) / 2
            (curve,) = ax.plot(
                middles, _density(result, x), dashes, color=colour, linewidth=1.3, label=title
            )
        curves.append(curve)
        low_end, _ = (ax.axvline(end, color=colour, ls=dashes, linewidth=0.9) for end in interval)
        low_end.set_label(f"its {per_cent(shown.p, shown.formatter.options.decimal)} interval")
        ends.append(low_end)
    margin = 0.02 * (high - low)
    ax.set_xlim(low - margin, high + margin)
    ax.set_ylim(0, 1.02 if cumulative else None)
    value_ticks(ax.xaxis, low, high)
    ax.set_xlabel(shown.title(place))
    ax.set_ylabel(
        "Cumulative probability" if cumulative else "Probability" + " density" * (not discrete)
    )
    ax.ticklabel_format(axis="y", useMathText=True, scilimits=(-4, 5))
    legend_above(ax, 2, curves + ends)
    tidy(ax)


def _is_discrete(result: Any) -> bool:
    """Whether it is known to have single values only, which have probabilities and no density."""
    if not isinstance(result, FlatConvolution):
        return False
    (knots,) = result.knots
    return not np.diff(knots.p)[np.diff(knots.x) > 0].any()


def _span(result: Any, interval: np.ndarray) -> tuple[float, float]:
    """Nearly all of the distribution, though not so much of a heavy tail as would hide the rest."""
    if isinstance(result, FlatFirstOrder):
        low, high = np.ravel(result.interval(np.array(0.9998), "symmetric"))
        core = np.ravel(result.interval(np.array(0.95), "symmetric"))
    else:
        low, *core, high = result.curve.quantile(np.array([1e-4, 0.025, 0.975, 1 - 1e-4]))[0]
    reach = 0.5 * (core[1] - core[0]) or result.u[0]
    low, high = max(low, core[0] - reach), min(high, core[1] + reach)
    low, high = min(low, interval[0]), max(high, interval[1])
    return (low, high) if low < high else (low - reach, high + reach)


def _cdf(result: Any, x: np.ndarray) -> np.ndarray:
    if isinstance(result, FlatFirstOrder):
        scale = result.u * result.scale_per_u
        return student_cdf((x - result.value) / scale, result.tabulated_dof())
    return result.curve.cdf(x[:, None])[:, 0]


def _density(result: Any, edges: np.ndarray) -> np.ndarray:
    """From the cdf, which a result has even where its samples were not kept."""
    below = np.array(_cdf(result, edges))
    if not isinstance(result, FlatFirstOrder):
        below[0] = result.curve.cdf(edges[:1, None], strictly=True)[0, 0]
    return np.diff(below) / np.diff(edges)
