"""The figures of a report. They are drawn only when a format asks, and never through pyplot."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from autounc._budget import formatter as words
from autounc._budget.formatter import Formatter
from autounc._budget.rows import OutputBudget
from autounc._page.blocks import Picture, say
from autounc._report.charts.distributions import draw_distribution
from autounc._report.charts.joint import draw_correlation, draw_pairs
from autounc._report.charts.labels import POWER_LIMITS
from autounc._report.charts.shares import bars, draw_contributions, has_shares
from autounc._report.charts.shown import PlottedResults
from autounc._report.review import Review

_STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.linewidth": 0.6,
    "pdf.fonttype": 42,
    # With these, and no date, the same report gives the same bytes.
    "svg.hashsalt": "autounc",
    "svg.fonttype": "path",
}
_NO_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_MOST_BARS = 10
_MOST_PAIRED = 4


def output_picture(
    review: Review, place: int, budget: OutputBudget | None, formatter: Formatter
) -> Picture:
    shown = _shown(review, formatter)
    rows = bars(review.first, place, budget, _MOST_BARS) if budget and has_shares(budget) else []

    def draw(figure: Any) -> None:
        axes = figure.subplots(1, 2, width_ratios=(2, 3)) if rows else [figure.subplots()]
        if rows:
            draw_contributions(axes[0], rows, formatter)
        draw_distribution(axes[-1], shown, place, cumulative=False)

    caption = say(
        ("The first-order budget of {}, and its distribution" if rows else "The distribution of {}")
        + " with the {} coverage intervals.",
        shown.symbol(place),
        words.percent(shown.p),
    )
    return Picture(caption, _drawing(draw, (6.5 if rows else 4.2, 2.3), formatter))


def joint_picture(review: Review, places: Sequence[int], formatter: Formatter) -> Picture:
    shown, size = _shown(review, formatter), len(places) - 1
    if len(places) <= _MOST_PAIRED:

        def pairs(figure: Any) -> None:
            draw_pairs(figure.subplots(size, size, squeeze=False), shown, places)

        caption = say("The outputs in pairs, with each pair’s {} ellipse.", words.percent(shown.p))
        return Picture(caption, _drawing(pairs, (2.2 + 1.4 * size, 1.9 + 1.0 * size), formatter))

    def correlation(figure: Any) -> None:
        r = review.sampled.correlation[np.ix_(places, places)]
        symbols = [shown.symbol(place) for place in places]
        draw_correlation(figure.subplots(), r, symbols, formatter.options.decimal)

    caption = ("The correlation of the outputs, from Monte Carlo.",)
    return Picture(caption, _drawing(correlation, (4.8, 3.8), formatter))


def _shown(review: Review, formatter: Formatter) -> PlottedResults:
    return PlottedResults(
        [review.first, review.sampled], review.report.p, review.report.units, formatter
    )


def _drawing(
    draw: Callable[[Any], None], size: tuple[float, float], formatter: Formatter
) -> Callable[[str], bytes]:
    def content(kind: str) -> bytes:
        import matplotlib.style
        from matplotlib.figure import Figure

        with matplotlib.style.context(["default", _STYLE]):
            figure = Figure(size, layout="constrained")
            draw(figure)
            if formatter.options.decimal == ",":
                _use_commas(figure)
            file = io.BytesIO()
            figure.savefig(file, format=kind, dpi=250, metadata=_NO_DATE[kind])
        return file.getvalue()

    return content


def _use_commas(figure: Any) -> None:
    from matplotlib.ticker import ScalarFormatter

    class WithComma(ScalarFormatter):
        def __call__(self, x: float, pos: int | None = None) -> str:
            return super().__call__(x, pos).replace(".", "{,}")

        def get_offset(self) -> str:
            return super().get_offset().replace(".", "{,}")

    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        if isinstance(old := axis.get_major_formatter(), ScalarFormatter):
            new = WithComma(old.get_useOffset(), useMathText=True)
            new.set_powerlimits(POWER_LIMITS)
            axis.set_major_formatter(new)
