"""How wide text and tables are in print, found without running TeX.

Widths are in ems of Computer Modern, the widest of the faces that journals use.
"""

import re
from typing import NamedTuple

from autounc._page import blocks as b
from autounc._page import units
from autounc._page.alignment import number_in, places_in

_WIDTHS = {
    character: width
    for width, characters in {
        0.17: "\u202f",
        0.28: "!',.:;[]`il·|‘’",
        0.34: "fj- \u00a0",
        0.39: "I()rst°",
        0.45: "cez",
        0.5: '"*/0123456789ago{}“”',
        0.56: "JSbdhkvxyqnpuµ",
        0.68: "EFLPZ",
        0.84: "#%m",
        1.03: "MW—…‰",
    }.items()
    for character in characters
}
_OTHER = 0.78
# What stands for a character that the fonts lack, such as [U+6E29].
_CODE_POINT = 4.4
_SCRIPT = 0.8
# A column of text is wrapped to between these widths, as room allows.
_TIGHT, _LOOSE = 6.0, 17.0
# LaTeX is given leave to break a longer word anywhere.
LONGEST_WORD = 16
_INDENT = 1.0


class ColumnWidth(NamedTuple):
    """The least and the most that a column is given. They differ where its text can wrap."""

    tight: float
    loose: float
    wraps: bool


def text_width(text: str) -> float:
    def one(c: str) -> float:
        printable = ord(c) < 0x400 or 0x1E00 <= ord(c) < 0x2300
        return _WIDTHS.get(c, _OTHER if printable else _CODE_POINT)

    return sum(map(one, b.visible(text)))


def line_width(line: b.Line) -> float:
    return sum(map(_span_width, line))


def _span_width(span: b.Span) -> float:
    if isinstance(span, str):
        return text_width(span)
    if isinstance(span, b.Math):
        return b.width(span.latex)
    if isinstance(span, b.Unit):
        pieces = units.pieces(span.name, divides=span.divides)
        return sum(text_width(text) + _power_width(power) for text, power in pieces)
    if isinstance(span, b.Number):
        return _number_width(span.digits) + _unit_width(span.unit)
    if isinstance(span, b.Measured):
        pair = span.pair
        both = _number_width(pair.value) + _number_width(f"{pair.u}e{pair.exponent}")
        both += sum(text_width(f" ± {u} ({name})") for u, name in span.parts)
        return both + 2.0 + _unit_width(span.unit)
    return 1.15 * text_width(span.text)


def _unit_width(unit: str | None) -> float:
    return 0.17 + _span_width(b.Unit(unit)) if unit else 0.0


def _power_width(power: str) -> float:
    return _SCRIPT * (text_width(power) + 0.5 * power.count("-")) + 0.07 * bool(power)


def _number_width(digits: str) -> float:
    mantissa, _, power = digits.partition("e")
    whole = len(mantissa.lstrip("-").partition(".")[0])
    groups = (whole - 1) // 3 if whole > 4 else 0
    width = text_width(mantissa) + 0.45 * mantissa.count("-") + 0.17 * groups
    return width + (2.25 + _power_width(power) if power else 0.0)


def cell_width(row: b.TableRow, n: int) -> float:
    return line_width(row.cells[n]) + _INDENT * (row.indented and n == 0)


def column_width(table: b.Table, n: int) -> ColumnWidth:
    column = table.columns[n]
    heading = max(map(line_width, column.heading))
    whole = max([heading, *(cell_width(row, n) for row in table.rows)])
    if places := places_in(table, n):
        filled = "-" * places.signed + "0" * places.whole + places.lacking(b.Number("0"))
        whole = max(whole, _number_width(filled))
    if column.align != "left" or whole <= _TIGHT:
        return ColumnWidth(whole, whole, False)
    tight = max([_TIGHT, heading, *(_unbreakable(row, n) for row in table.rows)])
    if tight >= whole:
        return ColumnWidth(whole, whole, False)
    return ColumnWidth(tight + 0.1, max(tight, min(whole, _LOOSE)) + 0.1, True)


def _unbreakable(row: b.TableRow, n: int) -> float:
    if number_in(row.cells[n]):
        return cell_width(row, n)
    widths = [0.0]
    for span in row.cells[n]:
        if isinstance(span, b.Unit) and not units.is_symbols(span.name):
            span = units.as_text(span.name)
        if not isinstance(span, str):
            widths[-1] += _span_width(span)
            continue
        for place, word in enumerate(re.split(r"[ \n]|(?<=-)", span)):
            breaks = (
                len(word.rstrip("-")) > LONGEST_WORD or text_width(word) > len(word) + _CODE_POINT
            )
            widths += [0.0] * (place > 0)
            widths[-1] += _CODE_POINT if breaks else text_width(word)
    # A line that goes on is indented, and other faces have other widths.
    return 1.05 * max(widths) + (_INDENT + 0.5 if row.indented and n == 0 else 0.6)
