"""Plain text, and the same with some style for a terminal."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from autounc._page import blocks as b
from autounc._page import units
from autounc._page.alignment import number_in, places_in
from autounc._page.options import PageOptions

_TONES = {"passed": "green", "failed": "red", "undecided": "yellow"}
_GAP = "  "
# Prose is hard to read on lines longer than this, however wide the terminal.
_MEASURE = 100
_WIDEST_CELL = 32

# A line, and the name of its style.
Styled = tuple[str, str]


def render(blocks: Sequence[b.Block], options: PageOptions) -> str:
    return "".join(f"{line}\n" for line, _ in _page(blocks, options))


def styled(blocks: Sequence[b.Block], options: PageOptions) -> Iterator[Any]:
    """Rich's `Text` holds no markup, so users' brackets stay as they are."""
    from rich.text import Text

    return (Text(line, style) for line, style in _page(blocks, options))


def plain(line: b.Line, decimal: str = ".") -> str:
    return "".join(_span(span, decimal) for span in line)


def with_decimal(formula: str, decimal: str) -> str:
    return re.sub(r"(?<=\d)\.(?=\d)", decimal, formula)


def _span(span: b.Span, decimal: str) -> str:
    if isinstance(span, b.Number):
        digits = span.digits.replace("inf", "∞").replace("nan", "NaN")
        return digits.replace(".", decimal) + _unit(span.unit)
    if isinstance(span, b.Measured):
        value, u = (_span(b.Number(x), decimal) for x in (span.pair.value, span.pair.u))
        power = f"e{span.pair.exponent}" if span.pair.exponent else ""
        if span.concise:
            return f"{value}({span.pair.concise}){power}{_unit(span.unit)}"
        both = f"{value}\u00a0±\u00a0{u}"
        return (f"({both}){power}" if power else both) + _unit(span.unit)
    if isinstance(span, b.Unit):
        return units.as_text(span.name, divides=span.divides)
    text = span if isinstance(span, str) else span.text
    text = with_decimal(text, decimal) if isinstance(span, b.Expression) else text
    return b.visible(text)


def _unit(unit: str | None) -> str:
    found = units.after_number(unit)
    return found[0] + units.as_text(found[1]) if found else ""


def _page(blocks: Sequence[b.Block], options: PageOptions) -> Iterator[Styled]:
    started = False
    for block in blocks:
        if lines := list(_block(block, options)):
            yield from [("", "")] * started
            yield from ((re.sub("[\u00a0\u202f]", " ", x).rstrip(), style) for x, style in lines)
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
    lines = textwrap.wrap(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return [piece for line in lines for piece in _broken(line, options.width, indent)]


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
    fits = len(_panels(columns, options.width, " ")) < len(_panels(columns, options.width, _GAP))
    gap = " " if fits else _GAP
    for number, panel in enumerate(_panels(columns, options.width, gap)):
        widths = [_width(column[0][0]) for column in panel]
        rule = "─" * (sum(widths) + len(gap) * (len(panel) - 1)), "dim"
        head, *body = (_side_by_side(cells, widths, gap) for cells in zip(*panel, strict=True))
        yield from [("", "")] * (number > 0)
        yield from ((line, "bold") for line in head)
        yield rule
        for row, lines in zip(table.rows, body, strict=True):
            yield from [rule] * (row.above == "rule")
            yield from ((line, "") for line in lines)
    yield from [("", "")] * bool(table.notes)
    for note in table.notes:
        yield from ((line, "") for line in _wrapped(plain(note, options.decimal), options))


def _column(table: b.Table, n: int, options: PageOptions) -> list[list[str]]:
    """The lines of the heading and of each cell, all of one width."""
    column, places, decimal = table.columns[n], places_in(table, n), options.decimal
    # The first column is repeated beside any other, so two must fit.
    widest = min(_WIDEST_CELL, options.width // 2 - 2 * len(_GAP))
    cells = [[plain(line, decimal) for line in column.heading]]
    for row in table.rows:
        text = plain(row.cells[n], decimal)
        if places and (number := number_in(row.cells[n])):
            text += " " * len(places.lacking(number))
        lines = textwrap.wrap(text, widest) if column.align == "left" else [text]
        cells.append([_GAP * (row.indented and n == 0) + line for line in lines or [""]])
    width = max(_width(line) for cell in cells for line in cell)
    return [[_padded(line, width, column.align) for line in cell] for cell in cells]


def _panels(columns: list[list[list[str]]], width: int, gap: str) -> list[list[list[list[str]]]]:
    """A table that is too wide goes on below, with its first column repeated."""
    panels = [columns[:2]]
    for column in columns[2:]:
        if sum(_width(x[0][0]) + len(gap) for x in panels[-1]) + _width(column[0][0]) > width:
            panels.append(columns[:1])
        panels[-1].append(column)
    return panels


def _side_by_side(cells: Sequence[list[str]], widths: list[int], gap: str) -> list[str]:
    return [
        gap.join(x[n] if n < len(x) else " " * w for x, w in zip(cells, widths, strict=True))
        for n in range(max(map(len, cells)))
    ]


def _padded(text: str, width: int, align: str) -> str:
    spare = width - _width(text)
    before = {"left": 0, "centre": spare // 2}.get(align, spare)
    return " " * before + text + " " * (spare - before)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
