"""Plain text, and the same with some style for a terminal."""

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from autounc._page import blocks as b
from autounc._page import units
from autounc._page.alignment import number_in, places_in
from autounc._page.blocks import Measured, Number, PageOptions
from autounc._text.characters import raised
from autounc._text.notation import with_decimal

_TONES = {"good": "green", "bad": "red", "unsure": "yellow"}
_GAP = "  "
# Prose is hard to read on lines longer than this, however wide the terminal.
_MEASURE = 100
_WIDEST_CELL = 32
# Anything but Latin and Greek letters, and those signs of ours, that take one cell of a terminal.
_MAYBE_NOT_ONE_CELL = re.compile("[^ -~\u00a0-¬®-ÿΑ-ω–—‘’“”…\u202f‰⁰-⁻−√∞≤≥─═]")

# A line, and the name of its style.
Styled = tuple[str, str]


class _SetColumn(NamedTuple):
    width: int
    # The lines of the heading and of each cell, all of that width.
    cells: list[list[str]]


def render(blocks: Sequence[b.Block], options: PageOptions) -> str:
    return "".join(f"{line}\n" for line, _ in _page(blocks, options))


def styled(blocks: Sequence[b.Block], options: PageOptions) -> Iterator[Any]:
    """Rich's `Text` holds no markup, so users' brackets stay as they are."""
    from rich.text import Text

    return (Text(line, style) for line, style in _page(blocks, options))


def plain(line: b.Line, decimal: str = ".") -> str:
    return "".join([_span(span, decimal) for span in line])


def _span(span: b.Span, decimal: str) -> str:
    if isinstance(span, str):
        return b.visible(span)
    if isinstance(span, b.Number):
        digits = span.digits.replace("inf", "∞").replace("nan", "NaN")
        return digits.replace(".", decimal) + units.as_suffix(span.unit)
    if isinstance(span, b.Measured):
        value = _span(b.Number(span.pair.value), decimal)
        power = f"e{span.pair.exponent}" if span.pair.exponent else ""
        if span.concise:
            return f"{value}({span.pair.concise}){power}{units.as_suffix(span.unit)}"
        both = value + _plus_minus(span, lambda u: _span(b.Number(u), decimal))
        return (f"({both}){power}" if power else both) + units.as_suffix(span.unit)
    if isinstance(span, b.Unit):
        return units.as_text(span.name, divides=span.divides)
    text = with_decimal(span.text, decimal) if isinstance(span, b.Expression) else span.text
    return b.visible(text)


def typeset_number(span: Number | Measured, decimal: str) -> str:
    """For a browser: with a true minus sign, a power of ten, and brackets before a unit."""
    unit = units.as_suffix(span.unit)
    if isinstance(span, Number):
        mantissa, _, exponent = span.digits.partition("e")
        return _digits(mantissa, decimal) + _power(exponent) + unit
    value = _digits(span.pair.value, decimal)
    after = _power(str(span.pair.exponent or "")) + unit
    if span.concise:
        return f"{value}({span.pair.concise}){after}"
    both = value + _plus_minus(span, lambda u: _digits(u, decimal))
    return f"({both}){after}" if after else both


def _plus_minus(span: Measured, written: Callable[[str], str]) -> str:
    """A line may break between parts."""
    return "\u00a0" + " ".join(f"±\u00a0{written(u)}{name}" for u, name in span.uncertainties)


def _digits(text: str, decimal: str) -> str:
    return text.replace(".", decimal).replace("-", "−").replace("inf", "∞").replace("nan", "NaN")


def _power(exponent: str) -> str:
    return exponent and "\u202f×\u202f10" + raised(exponent)


def _page(blocks: Sequence[b.Block], options: PageOptions) -> Iterator[Styled]:
    started = False
    for block in blocks:
        if lines := list(_block(block, options)):
            yield from [("", "")] * started
            for line, style in lines:
                yield line.replace("\u00a0", " ").replace("\u202f", " ").rstrip(), style
            started = True


def _block(block: b.Block, options: PageOptions) -> Iterator[Styled]:
    decimal = options.decimal
    if isinstance(block, b.Heading):
        lines = _wrapped(plain(block.line), options)
        yield from ((line, "bold") for line in lines)
        yield ("─" if block.level else "═") * max(map(_width, lines), default=0), "dim"
    elif isinstance(block, b.Paragraph):
        style = _TONES.get(block.tone or "", "")
        yield from ((line, style) for line in _wrapped(plain(block.line, decimal), options))
    elif isinstance(block, b.Statements):
        for name, value in block.items:
            lines = _wrapped(
                plain(b.say("{}\u00a0=\u00a0{}", name, value), decimal), options, "    "
            )
            yield from ((line, "bold") for line in lines)
    elif isinstance(block, b.Bullets):
        for item in block.items:
            lines = _wrapped(f"-\u00a0{plain(item, decimal)}", options, "  ")
            yield from ((line, "yellow") for line in lines)
    elif isinstance(block, b.Equations):
        for equation in block.items:
            text = "  " + b.visible(with_decimal(equation.text, decimal))
            yield from ((line, "") for line in _wrapped(text, options, "      "))
    elif isinstance(block, b.Table):
        yield from _table(block, options)


def _wrapped(text: str, options: PageOptions, indent: str = "") -> list[str]:
    width = min(options.width, _MEASURE)
    lines = _filled(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return [piece for line in lines for piece in _broken(line, options.width, indent)]


def _filled(text: str, width: int, **how: Any) -> list[str]:
    """Most text needs no wrapping, which textwrap is slow to find."""
    if len(text) > width or text[-1:].isspace():
        return textwrap.wrap(text, width, **how)
    return [text] if text else []


def _broken(line: str, width: int, indent: str) -> Iterator[str]:
    """A line with no space to wrap at, such as a long product, is cut after an operator."""
    while _width(line) > width:
        end = next(n for n in range(width, 0, -1) if _width(line[:n]) <= width)
        after = max(line.rfind(mark, 0, end) for mark in "*/, \u00a0") + 1
        end = after if after > width // 3 else end
        yield line[:end]
        line = indent + line[end:]
    yield line


def _table(table: b.Table, options: PageOptions) -> Iterator[Styled]:
    caption = plain(table.caption, options.decimal).removesuffix(".")
    yield from ((line, "italic") for line in _wrapped(caption, options))
    columns = [_column(table, n, options) for n in range(len(table.columns))]
    # Columns move closer together if that spares the table a second panel.
    apart, close = (_panels(columns, options.width, gap) for gap in (_GAP, " "))
    panels, gap = (close, " ") if len(close) < len(apart) else (apart, _GAP)
    for number, panel in enumerate(panels):
        rule = "─" * (sum(column.width for column in panel) + len(gap) * (len(panel) - 1)), "dim"
        head, *body = (_side_by_side(panel, n, gap) for n in range(1 + len(table.rows)))
        yield from [("", "")] * (number > 0)
        yield from ((line, "bold") for line in head)
        yield rule
        for row, lines in zip(table.rows, body, strict=True):
            yield from [rule] * (row.above == "rule")
            yield from ((line, "") for line in lines)
    yield from [("", "")] * bool(table.notes)
    for note in table.notes:
        yield from ((line, "") for line in _wrapped(plain(note, options.decimal), options))


def _column(table: b.Table, n: int, options: PageOptions) -> _SetColumn:
    column, places, decimal = table.columns[n], places_in(table, n), options.decimal
    # The first column is repeated beside any other, so two must fit.
    widest = min(_WIDEST_CELL, options.width // 2 - 2 * len(_GAP))
    cells = [[plain(line, decimal) for line in column.heading]]
    for row in table.rows:
        text = plain(row.cells[n], decimal)
        if places and (number := number_in(row.cells[n])):
            text += " " * len(places.lacking(number))
        lines = _filled(text, widest) if column.align == "left" else [text]
        cells.append([_GAP * (row.indented and n == 0) + line for line in lines or [""]])
    width = max(_width(line) for cell in cells for line in cell)
    return _SetColumn(width, [[_padded(x, width, column.align) for x in cell] for cell in cells])


def _panels(columns: list[_SetColumn], width: int, gap: str) -> list[list[_SetColumn]]:
    """A table that is too wide goes on below, with its first column repeated."""
    panels = [columns[:2]]
    for column in columns[2:]:
        if sum(x.width + len(gap) for x in panels[-1]) + column.width > width:
            panels.append(columns[:1])
        panels[-1].append(column)
    return panels


def _side_by_side(panel: Sequence[_SetColumn], row: int, gap: str) -> list[str]:
    cells = [(column.cells[row], column.width) for column in panel]
    return [
        gap.join([lines[n] if n < len(lines) else " " * width for lines, width in cells])
        for n in range(max(len(lines) for lines, _ in cells))
    ]


def _padded(text: str, width: int, align: str) -> str:
    spare = width - _width(text)
    before = {"left": 0, "centre": spare // 2}.get(align, spare)
    return " " * before + text + " " * (spare - before)


def _width(text: str) -> int:
    if text.isascii() or not _MAYBE_NOT_ONE_CELL.search(text):
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
