"""HTML that stands alone, as a file or in a notebook."""

import base64
import html
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from autounc._page import blocks as b
from autounc._page.alignment import Places, number_in, places_in
from autounc._page.blocks import PageOptions
from autounc._page.mathml import mathml
from autounc._page.text import plain, typeset_number
from autounc._page.widths import cell_width, column_width, line_width
from autounc._text.notation import latex_with_decimal

if TYPE_CHECKING:
    from autounc._symbolic.typeset.equations import Equation

# Every rule is scoped, and colours are inherited, so that a notebook's theme stays as it is.
_STYLE = """
.autounc{font:16px/1.45 "STIX Two Text",Cambria,Charter,"Bitstream Charter",Georgia,serif;
max-width:60em;text-align:left}
.autounc math{font-family:"STIX Two Math","Cambria Math","Latin Modern Math",math;font-size:1.05em}
.autounc h1{font-size:1.8em;margin:.6em 0;overflow-wrap:anywhere}
.autounc h2{font-size:1.25em;margin:1.6em 0 .5em}
.autounc p,.autounc li{margin:.6em 0;overflow-wrap:anywhere}
.autounc code{font-size:.85em}
.autounc figure{margin:1.4em 0}
.autounc figcaption,.autounc figure p{font-size:.92em;margin:.35em 0}
.autounc .scroll{overflow-x:auto;overflow-y:hidden}
.autounc table{border-collapse:collapse;margin:.3em 0;font-size:.92em;table-layout:auto;
font-variant-numeric:tabular-nums lining-nums;border-block:1.5px solid;color:inherit}
.autounc table tr,.autounc table tbody tr:nth-child(n){background:none}
.autounc table th,.autounc table td{padding:.2em .55em;white-space:nowrap;text-align:right;
vertical-align:baseline;border:0}
.autounc table mfrac{padding-block:.15em}
.autounc table th{font-weight:normal}
.autounc table thead{border-bottom:1px solid}
.autounc table .left{text-align:left}
.autounc table .centre{text-align:center}
.autounc table .long{white-space:normal;min-width:9em;overflow-wrap:anywhere}
.autounc table .rule{border-top:1px solid}
.autounc table .space td{padding-top:.7em}
.autounc table .indented td:first-child{padding-left:1.7em}
.autounc .pad{visibility:hidden;user-select:none}
.autounc .pad::after{content:attr(data-pad)}
.autounc .equations{display:grid;grid-template-columns:max-content max-content;gap:.55em .3em;
align-items:baseline;padding:.4em 0 .4em 2em}
.autounc .equations>:nth-child(odd){text-align:right}
.autounc .results{font-size:1.15em;gap:.15em .3em}
.autounc .verdict{padding:.5em .9em;border-left:4px solid #b8860b;background:#b8860b18}
.autounc .good{border-color:#2e7d32;background:#2e7d3218}
.autounc .bad{border-color:#c62828;background:#c6282818}
.autounc img{max-width:100%;background:#fff;zoom:1.35}
.autounc figure.table{container-type:inline-size}
.autounc .table table{font-size:clamp(11px,100cqw / var(--ems),.92em)}
@media print{.autounc{font-size:10.5pt}.autounc tr,.autounc img{break-inside:avoid}
.autounc .table table{font-size:clamp(9.4px,100cqw / var(--ems),.92em)}}
"""
# Where a table does not fit even in the smallest type, each row has its key cells on one line, and
# the others under them with their headings.
_STACKED = """
TABLE,TABLE thead,TABLE tbody{display:block;font-size:13px}
TABLE tr{display:flex;flex-wrap:wrap;align-items:baseline;padding:.2em 0}
TABLE tr::after{content:"";order:1;width:100%}
TABLE tr>*,TABLE td.long{order:2;min-width:0;padding:0 .8em 0 0;text-align:left;white-space:normal;
overflow-wrap:anywhere;font-size:11px}
TABLE tr>:first-child,TABLE td.long:first-child{order:0;flex:1 1 0;font-size:inherit}
TABLE tr>.key{order:0;width:7.5em;padding:0;text-align:right;font-size:inherit}
TABLE tr>.key:last-child{width:4em}
TABLE th:not(.key,:first-child),TABLE td:empty:not(.key),TABLE td:not(.key) .pad{display:none}
TABLE td:not(.key,:first-child)::before{content:attr(data-name) " ";opacity:.65}
TABLE tr.indented{padding-left:1em}TABLE tr.indented td:first-child{padding-left:0}"""
_LONGEST_UNBROKEN = 20
# As in the style above. In print it is 7 pt.
_SMALLEST_PIXELS = {"screen": 11, "print": 9.4}
# Screen faces are wider than Computer Modern by up to this.
_WIDER = 1.15


def render(blocks: Sequence[b.Block], options: PageOptions) -> str:
    body = "\n".join(_block(block, options.decimal) for block in blocks)
    tables = [x for x in blocks if isinstance(x, b.Table) and any(c.is_key for c in x.columns)]
    style = _STYLE + "".join(map(_stacking, sorted(set(map(_ems, tables)))))
    # The other two classes keep a notebook's MathJax from reading users' dollar signs.
    content = f'<div class="autounc tex2jax_ignore mathjax_ignore">\n{body}\n</div>'
    if not options.document:
        return f"<style>{style}</style>\n{content}\n"
    first = blocks[0]
    title = plain(first.line) if isinstance(first, b.Heading) else "Uncertainty budget"
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{html.escape(title)}</title>\n"
        f"<style>body{{margin:2em auto;padding:0 1.2em;max-width:60em}}{style}</style>\n"
        f"</head>\n<body>\n{content}\n</body>\n</html>\n"
    )


def _stacking(ems: int) -> str:
    rules = _STACKED.replace("TABLE", f".autounc .table table.stacks-{ems}")
    return "".join(
        f"@media {medium}{{@container (max-width:{ems * least:.0f}px){{{rules}}}}}\n"
        for medium, least in _SMALLEST_PIXELS.items()
    )


def _block(block: b.Block, decimal: str) -> str:
    if isinstance(block, b.Heading):
        return f"<h{block.level + 1}>{_line(block.line, decimal)}</h{block.level + 1}>"
    if isinstance(block, b.Paragraph):
        look = f' class="verdict {block.tone}"' if block.tone else ""
        return f"<p{look}>{_line(block.line, decimal)}</p>"
    if isinstance(block, b.Statements):
        pairs = [(_span(x, decimal), _line(b.say("= {}", y), decimal)) for x, y in block.items]
        return _grid(pairs, "equations results")
    if isinstance(block, b.Bullets):
        return f"<ul>{''.join(f'<li>{_line(item, decimal)}</li>' for item in block.items)}</ul>"
    if isinstance(block, b.Equations):
        return _grid([pair for x in block.items for pair in _equation(x, decimal)], "equations")
    if isinstance(block, b.Table):
        return _table(block, decimal)
    data = base64.b64encode(block.draw("svg")).decode()
    return (
        f'<figure><img alt="{html.escape(plain(block.caption))}" '
        f'src="data:image/svg+xml;base64,{data}">'
        f"<figcaption>{_line(block.caption, decimal)}</figcaption></figure>"
    )


def _equation(equation: "Equation", decimal: str) -> list[tuple[str, str]]:
    left_text = equation.text.removesuffix(f" = {equation.right_text}")
    left = mathml(equation.left, left_text, display=True)
    first, *rest = (latex_with_decimal(line, decimal) for line in equation.lines)
    lines = [mathml(x, "", display=True) for x in (first, *(rf"\quad {x}" for x in rest))]
    if not all(line.startswith("<math") for line in lines):
        lines = [html.escape(b.visible(equation.right_text))]
    return [(left, f"= {lines[0]}"), *(("", line) for line in lines[1:])]


def _grid(pairs: Sequence[tuple[str, str]], look: str) -> str:
    cells = "\n".join(f"<div>{left}</div><div>{right}</div>" for left, right in pairs)
    return f'<div class="scroll"><div class="{look}">{cells}</div></div>'


def _table(table: b.Table, decimal: str) -> str:
    head = "".join(
        f'<th scope="col" class="{column.align}{" key" * column.is_key}">'
        f"{'<br>'.join(_line(line, decimal) for line in column.heading)}</th>"
        for column in table.columns
    )
    places = [places_in(table, n) for n in range(len(table.columns))]
    rows, ems = [], _ems(table)
    for row in table.rows:
        each = zip(row.cells, table.columns, places, strict=True)
        cells = "".join(_cell(*cell, decimal) for cell in each)
        look = " ".join(filter(None, [row.above, "indented" * row.indented]))
        rows.append(f'<tr class="{look}">{cells}</tr>' if look else f"<tr>{cells}</tr>")
    notes = "".join(f"<p>{_line(note, decimal)}</p>" for note in table.notes)
    body = "\n".join(rows)
    stacks = f' class="stacks-{ems}"' * any(column.is_key for column in table.columns)
    return (
        f'<figure class="table" style="--ems:{ems}">'
        f"<figcaption>{_line(table.caption, decimal)}</figcaption>\n"
        f'<div class="scroll"><table{stacks}>'
        f"<thead><tr>{head}</tr></thead>\n<tbody>\n{body}\n</tbody>"
        f"</table></div>{notes}</figure>"
    )


def _ems(table: b.Table) -> int:
    """About how wide a table is, with its long cells wrapped. It errs on the wide side."""
    columns = [
        max(
            *map(line_width, column.heading),
            *(9.0 if _is_long(row.cells[n]) else cell_width(row, n) for row in table.rows),
            column_width(table, n).tight if column.align == "point" else 0.0,
        )
        for n, column in enumerate(table.columns)
    ]
    return 2 * math.ceil(sum(_WIDER * width + 1.1 for width in columns) / 2)


def _is_long(cell: b.Line) -> bool:
    return len(plain(tuple(x for x in cell if isinstance(x, str | b.Unit)))) > _LONGEST_UNBROKEN


def _cell(cell: b.Line, column: b.Column, places: Places | None, decimal: str) -> str:
    content, number = _line(cell, decimal), number_in(cell)
    if places and number and (lacking := places.lacking(number)):
        # What the number lacks of the longest one is there but unseen, and so lines it up.
        padding = typeset_number(b.Number(lacking), decimal)
        content += f'<span class="pad" data-pad="{padding}"></span>'
    look = column.align + " long" * _is_long(cell) + " key" * column.is_key
    return f'<td class="{look}" data-name="{html.escape(column.name)}">{content}</td>'


def _line(spans: b.Line, decimal: str) -> str:
    return "".join(_span(span, decimal) for span in spans)


def _span(span: b.Span, decimal: str) -> str:
    if isinstance(span, b.Expression):
        return mathml(latex_with_decimal(span.latex, decimal), span.text, display=True)
    if isinstance(span, b.Math):
        return mathml(span.latex, span.text)
    if isinstance(span, b.Number | b.Measured):
        return html.escape(typeset_number(span, decimal))
    tag = {b.Code: "code", b.Strong: "strong"}.get(type(span))
    text = html.escape(plain((span,), decimal))
    return f"<{tag}>{text}</{tag}>" if tag else text
