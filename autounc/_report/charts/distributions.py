"""The density or cdf of one output by each method, with the coverage intervals."""

import math
from typing import Any

import numpy as np

from autounc._errors import InputError
from autounc._inputs.student import student_cdf
from autounc._report.charts.labels import BLUE, GREEN, ORANGE, PALE, axis_label, tidy, value_ticks
from autounc._report.charts.shown import Shown
from autounc._report.selection import outputs_at, unit_of
from autounc._results.convolved import Convolution
from autounc._results.first_order import Linearised
from autounc._results.sampled import MonteCarlo

_POINTS = 600
_LOOKS = {
    "Monte Carlo": (BLUE, "-"),
    "convolution": (GREEN, "-."),
    "second order": ("#CC79A7", ":"),
}


def draw_distribution(ax: Any, shown: Shown, place: int, *, cumulative: bool) -> None:
    results = [outputs_at(result, [place]) for result in shown.results]
    name = results[0].names[0]
    # Without a finite spread there is no curve.
    results = [result for result in results if 0 < result._u[0] < math.inf]
    if not results:
        raise InputError(
            f"{name} has no finite uncertainty above 0, and so no distribution to draw."
        )
    results.sort(key=lambda result: not isinstance(result, MonteCarlo))
    intervals = [np.ravel(result._interval(np.array(shown.p), "symmetric")) for result in results]
    spans = np.array([_span(*pair) for pair in zip(results, intervals, strict=True)])
    low, high = spans[:, 0].min(), spans[:, 1].max()
    discrete = len(results) == 1 and _is_discrete(results[0])
    for result, interval, span in zip(results, intervals, spans, strict=True):
        colour, dashes = _LOOKS.get(result._title, (ORANGE, "--"))
        title = result._title[0].upper() + result._title[1:]
        start, stop = (low, high) if cumulative else span
        x = np.unique(np.linspace(start, stop, _POINTS))
        if cumulative:
            ax.plot(x, _cdf(result, x), dashes, color=colour, linewidth=1.3, label=title)
        elif discrete:
            (knots,) = result._knots
            ax.vlines(knots.x[1:], 0, np.diff(knots.p), color=colour, linewidth=2.5, label=title)
        elif isinstance(result, MonteCarlo):
            bins = int(np.clip(result.trials**0.5 / 3, 10, 80))
            edges = np.unique(np.linspace(start, stop, bins + 1))
            ax.stairs(_density(result, edges), edges, fill=True, color=PALE, label=title)
        else:
            middles = x[:-1] + np.diff(x) / 2
            ax.plot(middles, _density(result, x), color=colour, linewidth=1.3, label=title)
        for end in interval:
            ax.axvline(end, color=colour, linestyle=dashes, linewidth=0.9)
    percent = f"{100 * shown.p:.12g}".replace(".", shown.voice.options.decimal)
    ax.plot([], [], "|", color="0.3", markersize=9, label=f"{percent} % interval")
    margin = 0.02 * (high - low)
    ax.set_xlim(low - margin, high + margin)
    ax.set_ylim(0, 1.02 if cumulative else None)
    value_ticks(ax.xaxis, low, high)
    ax.set_xlabel(axis_label(shown.symbol(place), unit_of(shown.units, name)))
    ax.set_ylabel(
        "Cumulative probability" if cumulative else "Probability" + " density" * (not discrete)
    )
    ax.ticklabel_format(axis="y", useMathText=True, scilimits=(-4, 5))
    ax.legend(
        frameon=False,
        ncols=3 if len(results) < 3 else 2,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0.2,
        handlelength=1.3,
        handletextpad=0.5,
        columnspacing=1.0,
        fontsize="small",
    )
    tidy(ax)


def _is_discrete(result: Any) -> bool:
    """Whether it is known to have single values only, which have probabilities and no density."""
    if not isinstance(result, Convolution):
        return False
    (knots,) = result._knots
    return not np.diff(knots.p)[np.diff(knots.x) > 0].any()


def _span(result: Any, interval: np.ndarray) -> tuple[float, float]:
    """Nearly all of the distribution, though not so much of a heavy tail as would hide the rest."""
    if isinstance(result, Linearised):
        low, high = np.ravel(result._interval(np.array(0.9998), "symmetric"))
        core = np.ravel(result._interval(np.array(0.95), "symmetric"))
    else:
        low, *core, high = result._curve.quantile(np.array([1e-4, 0.025, 0.975, 1 - 1e-4]))[0]
    reach = 0.5 * (core[1] - core[0]) or result._u[0]
    low, high = max(low, core[0] - reach), min(high, core[1] + reach)
    low, high = min(low, interval[0]), max(high, interval[1])
    return (low, high) if low < high else (low - reach, high + reach)


def _cdf(result: Any, x: np.ndarray) -> np.ndarray:
    if isinstance(result, Linearised):
        return student_cdf((x - result._value) / result._u, result._tabulated_dof())
    return result._curve.cdf(x[:, None])[:, 0]


def _density(result: Any, edges: np.ndarray) -> np.ndarray:
    """From the cdf, which a result has even where its samples were not kept."""
    below = np.array(_cdf(result, edges))
    if not isinstance(result, Linearised):
        below[0] = result._curve.cdf(edges[:1, None], strictly=True)[0, 0]
    return np.diff(below) / np.diff(edges)
