"""The figures of a report. They are drawn only when a format asks, and never through pyplot."""

import contextlib
import functools
import io
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from autounc._budget import formatter as words
from autounc._budget.formatter import Formatter
from autounc._budget.rows import OutputBudget
from autounc._page.blocks import Line, Picture, say
from autounc._report.charts.band import (
    draw_band,
    draw_map,
    draw_sources,
    drawn_axes,
    largest_sources,
    symbol_of,
)
from autounc._report.charts.distributions import draw_distribution
from autounc._report.charts.joint import draw_correlation, draw_pairs, pairs_size
from autounc._report.charts.labels import COLUMN, POWER_LIMITS, PlottedResults, label
from autounc._report.charts.shares import bars, draw_contributions, has_shares
from autounc._report.curves import OutputCurve, magnitude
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
# Settings that are no part of a style.
_KEPT = (
    "backend",
    "interactive",
    "toolbar",
    "timezone",
    "date.epoch",
    "webagg.",
    "tk.",
    "savefig.directory",
    "figure.max_open",
    "figure.raise",
    "docstring.",
)
# Matplotlib takes its settings from one dict for the whole process, and is not thread-safe.
_DRAWING = threading.RLock()
_NO_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
# In inches: two pieces of a picture stand side by side in a document.
_HALF_PAGE = 3.2
_MOST_BARS, _MOST_LINES, _MOST_MAPS = 10, 5, 4
_MOST_PAIRED = 4


def output_picture(
    review: Review, place: int, budget: OutputBudget | None, formatter: Formatter
) -> Picture:
    shown = _shown(review, formatter)
    rows = bars(review.first, place, budget, _MOST_BARS) if budget and has_shares(budget) else []

    def shares(figure: Any) -> None:
        draw_contributions(figure.subplots(), rows, formatter)

    def distribution(figure: Any) -> None:
        draw_distribution(figure.subplots(), shown, place, cumulative=False)

    def both(figure: Any) -> None:
        left, right = figure.subplots(1, 2, width_ratios=(2, 3))
        draw_contributions(left, rows, formatter)
        draw_distribution(right, shown, place, cumulative=False)

    caption = say(
        ("The first-order budget of {}, and its distribution" if rows else "The distribution of {}")
        + " with the {} coverage intervals.",
        shown.symbol(place),
        words.percent(shown.p),
    )
    if not rows:
        return Picture(caption, _drawing(distribution, (COLUMN, 2.6), formatter), 2.6)
    pieces = [_drawing(piece, (_HALF_PAGE, 2.4), formatter) for piece in (shares, distribution)]
    return Picture(caption, _drawing(both, (6.5, 2.4), formatter), 2.4, pieces)


def curve_pictures(curve: OutputCurve) -> Iterator[Picture]:
    """The band, and then u by source."""
    is_image, symbol = len(drawn_axes(curve)) == 2, symbol_of(curve)
    panels = [functools.partial(draw_band, curve=curve, deviation=x) for x in (False, True)]
    text = "{} with its band ({} at each point), and that band about the estimate."
    text = "The estimate of {}, and half the length of its {}." if is_image else text
    yield _side_by_side(say(text, symbol, curve.coverage), panels, curve.formatter)
    if not curve.known_sources:
        return
    if is_image:
        panels = [
            functools.partial(_source_map, curve=curve, name=name, u=u)
            for name, u in largest_sources(curve, _MOST_MAPS)
        ]
    else:
        # A curve that passes through 0 has no relative uncertainty there.
        value = curve.band.value
        has_ratio = magnitude(value).all() and (
            curve.leaf.is_complex or np.ptp(np.sign(value)) == 0
        )
        panels = [
            functools.partial(draw_sources, curve=curve, most=_MOST_LINES, relative=x)
            for x in ((False, True) if has_ratio else (False,))
        ]
    text = "The standard uncertainty of {} by source, at first order."
    text += (
        " The real and imaginary parts are added in quadrature." if curve.leaf.is_complex else ""
    )
    text += "" if curve.adds_up else " The sources are correlated, and do not add in quadrature."
    yield _side_by_side(say(text, symbol), panels, curve.formatter)


def _source_map(ax: Any, curve: OutputCurve, name: Line, u: np.ndarray) -> None:
    draw_map(ax, curve, u, symbol_of(curve, "u({})"))
    ax.set_title(label(name), size="medium")


def _side_by_side(
    caption: Line, panels: Sequence[Callable[[Any], None]], formatter: Formatter
) -> Picture:
    """Two in a row."""

    def drawing(some: Sequence[Callable[[Any], None]]) -> Callable[[str], bytes]:
        columns, rows = min(2, len(some)), (len(some) + 1) // 2

        def draw(figure: Any) -> None:
            for number, panel in enumerate(some, 1):
                panel(figure.add_subplot(rows, columns, number))

        return _drawing(draw, (_HALF_PAGE * columns, 2.4 * rows), formatter)

    return Picture(caption, drawing(panels), 2.4, [drawing([panel]) for panel in panels])


def joint_picture(review: Review, places: Sequence[int], formatter: Formatter) -> Picture:
    shown, size = _shown(review, formatter), len(places) - 1
    if len(places) <= _MOST_PAIRED:

        def pairs(figure: Any) -> None:
            draw_pairs(figure.subplots(size, size, squeeze=False), shown, places)

        caption = say("The outputs in pairs, with each pair’s {} ellipse.", words.percent(shown.p))
        return Picture(caption, _drawing(pairs, pairs_size(size), formatter), pairs_size(size)[1])

    def correlation(figure: Any) -> None:
        r = review.sampled.correlation[np.ix_(places, places)]
        symbols = [shown.symbol(place) for place in places]
        draw_correlation(figure.subplots(), r, symbols, formatter.options.decimal)

    caption = ("The correlation of the outputs, from Monte Carlo.",)
    return Picture(caption, _drawing(correlation, (COLUMN, 3.2), formatter), 3.2)


def _shown(review: Review, formatter: Formatter) -> PlottedResults:
    return PlottedResults(
        [review.first, review.sampled], review.report.p, review.report.units, formatter
    )


def _drawing(
    draw: Callable[[Any], None], size: tuple[float, float], formatter: Formatter
) -> Callable[[str], bytes]:
    def content(kind: str) -> bytes:
        from matplotlib.figure import Figure

        with _own_style():
            figure = Figure(size, layout="constrained")
            draw(figure)
            if formatter.options.decimal == ",":
                _use_commas(figure)
            file = io.BytesIO()
            figure.savefig(file, format=kind, dpi=250, metadata=_NO_DATE[kind])
        return file.getvalue()

    return content


@contextlib.contextmanager
def _own_style() -> Iterator[None]:
    """Ours while a figure is drawn. What another thread sets meanwhile is kept."""
    import matplotlib

    settings: Any = matplotlib.rcParams
    defaults: Any = matplotlib.rcParamsDefault
    with _DRAWING:
        plain = {key: defaults[key] for key in defaults if not key.startswith(_KEPT)}
        ours: Any = matplotlib.RcParams(plain | _STYLE)
        theirs = {key: settings[key] for key in ours if settings[key] != ours[key]}
        settings.update({key: ours[key] for key in theirs})
        try:
            yield
        finally:
            settings.update({key: x for key, x in theirs.items() if settings[key] == ours[key]})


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
