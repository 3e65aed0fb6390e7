"""The figures of a report. They are drawn only when a format asks, and never through pyplot."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from autounc._report.charts.distributions import draw_distribution
from autounc._report.charts.joint import draw_correlation, draw_pairs
from autounc._report.charts.labels import POWER_LIMITS
from autounc._report.charts.shares import bars, draw_contributions, has_shares
from autounc._report.charts.shown import Shown
from autounc._report.content import voice as words
from autounc._report.content.blocks import Picture, say
from autounc._report.content.voice import Voice
from autounc._report.review import Review
from autounc._report.rows import Account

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


def output_picture(review: Review, place: int, account: Account | None, voice: Voice) -> Picture:
    shown = _shown(review, voice)
    rows = bars(account, _MOST_BARS) if account and has_shares(account) else []

    def draw(figure: Any) -> None:
        axes = figure.subplots(1, 2, width_ratios=(2, 3)) if rows else [figure.subplots()]
        if rows:
            draw_contributions(axes[0], rows, voice)
        draw_distribution(axes[-1], shown, place, cumulative=False)

    caption = say(
        ("The first-order budget of {}, and its distribution" if rows else "The distribution of {}")
        + " with the {} coverage intervals.",
        shown.symbol(place),
        words.percent(shown.p),
    )
    return Picture(caption, _drawing(draw, (6.5 if rows else 4.2, 2.3), voice))


def joint_picture(review: Review, places: Sequence[int], voice: Voice) -> Picture:
    shown, size = _shown(review, voice), len(places) - 1
    if len(places) <= _MOST_PAIRED:

        def pairs(figure: Any) -> None:
            draw_pairs(figure.subplots(size, size, squeeze=False), shown, places)

        caption = say("The outputs in pairs, with each pair’s {} ellipse.", words.percent(shown.p))
        if any(x.first.dof != np.inf for x in review.findings):
            caption += (" That of first order is widened for its degrees of freedom.",)
        return Picture(caption, _drawing(pairs, (2.2 + 1.4 * size, 1.9 + 1.0 * size), voice))

    def correlation(figure: Any) -> None:
        r = review.sampled.correlation[np.ix_(places, places)]
        symbols = [shown.symbol(place) for place in places]
        draw_correlation(figure.subplots(), r, symbols, voice.options.decimal)

    caption = ("The correlation of the outputs, from Monte Carlo.",)
    return Picture(caption, _drawing(correlation, (4.8, 3.8), voice))


def _shown(review: Review, voice: Voice) -> Shown:
    return Shown([review.first, review.sampled], review.report.p, review.report.units, voice)


def _drawing(
    draw: Callable[[Any], None], size: tuple[float, float], voice: Voice
) -> Callable[[str], bytes]:
    def content(kind: str) -> bytes:
        import matplotlib.style
        from matplotlib.figure import Figure

        with matplotlib.style.context(["default", _STYLE]):
            figure = Figure(size, layout="constrained")
            draw(figure)
            if voice.options.decimal == ",":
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
