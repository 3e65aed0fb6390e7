"""Axes, colours, and users' text in a form that Matplotlib prints as it is."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from autounc._budget.formatter import Formatter, Symbols, percent
from autounc._budget.options import Options
from autounc._errors import InputError, listing
from autounc._first_order.sweep.result import Sweep
from autounc._model.outputs import unit_of
from autounc._page import blocks as b
from autounc._page import units
from autounc._page.blocks import Math
from autounc._report.curves import listed_places, long_arrays
from autounc._report.evaluated import Evaluated, report_formatter
from autounc._results.flat import flat_of
from autounc._results.result import Result, coverage_probability
from autounc._results.selection import checked_units, places_of

# From Okabe and Ito's set, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PALE, GREY = "#0072B2", "#D55E00", "#009E73", "#BBD9EE", "#888888"
PINK = "#CC79A7"
# More points than this are drawn as pixels, which keeps a PDF small.
MOST_AS_VECTORS = 5000
# Ticks get a power of ten outside these exponents.
POWER_LIMITS = (-4, 9)
_LONGEST = 36
# In inches. Shrunk to a journal's column of 3.4, the small type of a legend is still 7 pt.
COLUMN = 4.0
# A figure that small needs more pixels than usual to be read on a screen.
_ON_SCREEN = 1.4


def axes_or_new(ax: Any, height: float = 3.0) -> Any:
    if ax is None:
        ax = new_axes((COLUMN, height))
    with_outline_fonts(ax.figure)
    return ax


def new_axes(inches: tuple[float, float], rows: int = 1, columns: int = 1) -> Any:
    from matplotlib import pyplot, rcParams

    dpi = _ON_SCREEN * rcParams["figure.dpi"]
    return pyplot.subplots(rows, columns, figsize=inches, dpi=dpi, layout="constrained")[1]


def with_outline_fonts(figure: Any) -> None:
    """Make a figure save PDF and PostScript without Type 3 fonts, which publishers refuse.

    Matplotlib reads that choice as it saves, from settings that are not ours to change for good.
    """
    root = figure.figure  # Of a subfigure, the whole.
    root.savefig = functools.partial(_save, root)


def _save(figure: Any, fname: Any, **keywords: Any) -> None:
    from matplotlib import rcParams
    from matplotlib.backends.backend_pdf import PdfPages

    # Several pages get their fonts when they are closed, which must be as they were drawn.
    keys: list[Any] = [] if isinstance(fname, PdfPages) else ["pdf.fonttype", "ps.fonttype"]
    theirs = {key: rcParams[key] for key in keys}
    rcParams.update(dict.fromkeys(keys, 42))
    try:
        type(figure).savefig(figure, fname, **keywords)
    finally:
        rcParams.update(theirs)


def per_cent(p: float, decimal: str = ".") -> str:
    return f"{percent(p).digits.replace('.', decimal)} %"


def label(line: b.Line) -> str:
    """Symbols as maths where Matplotlib can set them, and all else as text."""
    return "".join(_span(span) for span in line)


def axis_label(symbol: b.Math | str, unit: str | None) -> str:
    shown = units.after_number(unit)
    return label((symbol, " / ", b.Unit(shown[1], True)) if shown else (symbol,))


def _span(span: Any) -> str:
    if isinstance(span, b.Math) and r"\langle\mathrm" not in span.latex and _can_set(span.latex):
        return f"${span.latex}$"
    if isinstance(span, b.Unit):
        pieces = units.pieces(span.name, divides=span.divides)
        return "".join(_text(text) + (f"$^{{{power}}}$" if power else "") for text, power in pieces)
    return _text(span if isinstance(span, str) else span.text)


def _text(text: str) -> str:
    from matplotlib import font_manager

    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    text = b.visible(text).replace("\u202f", " ")
    text = "".join(c if font.get_char_index(ord(c)) else b.code_point(c) for c in text)
    text = text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"
    # A final backslash would escape the dollar sign of a symbol that follows.
    return text.replace("$", r"\$") + " " * text.endswith("\\")


@functools.lru_cache(maxsize=1024)
def _can_set(latex: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(f"${latex}$")
    except ValueError:
        return False
    return "$" not in latex


def one_place(result: Any, output: Any) -> int:
    """The place of the flat output that a plot is of."""
    outputs = result.outputs
    places = range(outputs.size) if output is None else places_of(outputs, output)
    if len(places) != 1:
        arrays = long_arrays(outputs) if output is None else []
        shown = listed_places(outputs) + [own[0] for _, own in arrays] if arrays else places
        names = listing(map(outputs.name_at, shown[:13]))
        raise InputError(f"This plot is of one output. Choose it with output=, from {names}.")
    return places[0]


def legend_above(ax: Any, columns: int, handles: Sequence[Any] | None = None) -> None:
    """Where it hides no curve. It starts at the right, clear of a power of ten on the axis."""
    # Given outright, since Matplotlib would pass over a name that starts with an underscore.
    entries = () if handles is None else (handles, [x.get_label() for x in handles])
    ax.legend(
        *entries,
        frameon=False,
        ncols=columns,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0.2,
        handletextpad=0.5,
        labelspacing=0.25,
        columnspacing=1.0,
        fontsize="small",
    )


def tidy(ax: Any) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def value_ticks(axis: Any, low: float, high: float, most: int = 7) -> None:
    """Ticks that give the whole value, unless that takes too many digits."""
    from matplotlib.ticker import MaxNLocator, ScalarFormatter

    digits = max(abs(low), abs(high)) / ((high - low) or 1.0)
    formatter = ScalarFormatter(useOffset=digits > 1e7, useMathText=True)
    formatter.set_powerlimits(POWER_LIMITS)
    axis.set_major_formatter(formatter)
    axis.set_major_locator(MaxNLocator(most - (digits > 1e3) - (digits > 1e5), steps=[1, 2, 5, 10]))


class PlottedResults(NamedTuple):
    """Results of one model, with what their axes need."""

    results: list[Any]
    p: float
    units: Mapping[str, str]
    formatter: Formatter

    def symbol(self, place: int) -> Math:
        return self.formatter.output(self.results[0].outputs.name_at(place))

    def title(self, place: int) -> str:
        """The label of an output's axis."""
        return axis_label(self.symbol(place), unit_of(self.units, self.results[0].outputs, place))


def gather(plot: str, given: Sequence[Any], p: float | None, units: Any) -> PlottedResults:
    """A report stands for its first-order and Monte Carlo results, its p and its units."""
    results: list[Any] = []
    formatter = None
    for item in given:
        if isinstance(item, Evaluated):
            results += [item.linear, item.monte_carlo]
            p, formatter = item.p if p is None else p, report_formatter(item, Options())
            units = item.units if units is None else units
        else:
            results.append(item)
    for result in results or [None]:
        if not isinstance(result, Result) or isinstance(result, Sweep):
            cure = " Use plot.sweep." if isinstance(result, Sweep) else ""
            raise InputError(
                f"plot.{plot} takes a report, or results such as those of linear and monte_carlo, "
                f"but got a {type(result).__name__}.{cure}"
            )
        if result.names != results[0].names:
            raise InputError("The results have different outputs. Give results of one model.")
    flats = [flat_of(result).concrete(f"plot.{plot}") for result in results]
    first = flats[0]
    return PlottedResults(
        flats,
        float(coverage_probability(0.95 if p is None else p)),
        checked_units(first.outputs, units),
        formatter or Formatter(Options(), Symbols(first)),
    )
