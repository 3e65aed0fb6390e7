"""Axes, colours, and users' text in a form that Matplotlib prints as it is."""

import functools
from typing import Any

from autounc._arguments import Units
from autounc._errors import InputError, listing
from autounc._page import blocks as b
from autounc._page import units
from autounc._results.selection import checked_units, places_of, unit_of

# From Okabe and Ito's set, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PALE, GREY = "#0072B2", "#D55E00", "#009E73", "#BBD9EE", "#888888"
# Ticks get a power of ten outside these exponents.
POWER_LIMITS = (-4, 9)
_LONGEST = 36


def axes_or_new(ax: Any, height: float = 3.6) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(5.6, height), layout="constrained")[1]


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
        names = listing(map(outputs.name_at, places[:13]))
        raise InputError(f"This plot is of one output. Choose it with output=, from {names}.")
    return places[0]


def unit_at(result: Any, given: Units | None, place: int) -> str | None:
    return unit_of(checked_units(result.outputs, given), result.outputs.name_at(place))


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
