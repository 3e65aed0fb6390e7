"""Markdown as GitHub, Pandoc and Jupyter read it."""

import re
from collections.abc import Sequence

from autounc._page import blocks as b
from autounc._page.blocks import PageOptions
from autounc._page.text import plain, typeset_number
from autounc._text.notation import latex_with_decimal

_RULES = {"left": ":--", "centre": ":-:"}
# These would end a cell, open a tag, or lose their backslash before the maths is read.
_IN_MATHS = {"|": r"\vert ", "<": r"\lt ", ">": r"\gt ", r"\,": r"\thinspace ", "*": r"\ast "}


def render(blocks: Sequence[b.Block], options: PageOptions) -> str:
    return "\n\n".join(filter(None, (_block(block, options.decimal) for block in blocks))) + "\n"


def _block(block: b.Block, decimal: str) -> str:
    if isinstance(block, b.Heading):
        return f"{'#' * (block.level + 1)} {_line(block.line, decimal)}"
    if isinstance(block, b.Paragraph):
        return _line(block.line, decimal)
    if isinstance(block, b.Statements):
        return "\n".join(f"- {_line(b.say('{} = {}', *item), decimal)}" for item in block.items)
    if isinstance(block, b.Bullets):
        return "\n".join(f"- {_line(item, decimal)}" for item in block.items)
    if isinstance(block, b.Equations):
        return "\n\n".join(
            _maths(latex_with_decimal(f"{x.left} = {x.right}", decimal), x.text, "$$")
            for x in block.items
        )
    return _table(block, decimal) if isinstance(block, b.Table) else ""


def _table(table: b.Table, decimal: str) -> str:
    rows = [
        [" ".join(_line(x, decimal) for x in column.heading if x) for column in table.columns],
        [_RULES.get(column.align, "--:") for column in table.columns],
    ]
    for row in table.rows:
        first, *rest = (_line(cell, decimal) for cell in row.cells)
        first = f"**{first}**" if row.above == "rule" and "$" not in first else first
        rows.append(["&emsp;" * row.indented + first, *rest])
    grid = "\n".join(f"| {' | '.join(cells)} |" for cells in rows)
    notes = [_line(note, decimal) for note in table.notes]
    return "\n\n".join([_line(table.caption, decimal), grid, *notes])


def _line(spans: b.Line, decimal: str) -> str:
    text = "".join(_span(span, decimal) for span in spans).strip()
    if spans and isinstance(spans[0], str):
        # At the start of a line these would open a list.
        return re.sub(r"^(\d*)([-+]|(?<=\d)[.)])(?= |$)", r"\1\\\2", text)
    return text


def _span(span: b.Span, decimal: str) -> str:
    if isinstance(span, b.Math):
        is_formula = isinstance(span, b.Expression)
        return _maths(
            latex_with_decimal(span.latex, decimal) if is_formula else span.latex, span.text, "$"
        )
    if isinstance(span, b.Code):
        return f"`{span.text}`"
    if isinstance(span, b.Strong):
        return f"**{_escaped(span.text)}**"
    if isinstance(span, b.Number | b.Measured):
        return _escaped(typeset_number(span, decimal))
    return _escaped(plain((span,), decimal))


def _maths(latex: str, text: str, fence: str) -> str:
    if re.search(r"[$`\n]|\\[_#%&]|\\langle\\mathrm|\]\(", latex):
        return _escaped(b.visible(text))
    for old, new in _IN_MATHS.items():
        latex = latex.replace(old, new)
    return f"{fence}{latex.strip()}{fence}"


def _escaped(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
