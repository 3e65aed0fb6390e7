"""Tables in booktabs and siunitx, which fit the line whatever its width."""

from autounc._page import blocks as b
from autounc._page.alignment import Places, number_in, places_in
from autounc._page.latex_text import line
from autounc._page.options import PageOptions
from autounc._page.text import plain

# In lines of text: a longer table breaks across pages.
_MOST_LINES = 30
# In characters: a longer cell is wrapped.
_WIDEST_CELL = 26
# What a long table tries in turn: the type, the gap between columns, and the width of wrapped text.
_SIZES = (
    r"\small{0.5em}{12em}",
    r"\footnotesize{0.45em}{12em}",
    r"\footnotesize{0.3em}{9em}",
    r"\scriptsize{0.3em}{9em}",
    r"\tiny{0.3em}{9em}",
    r"\tiny{0.15em}{7em}",
)


def is_long(table: b.Table) -> bool:
    def height(row: b.TableRow) -> float:
        wrapped = max(1 + _text_length(cell) // _WIDEST_CELL for cell in row.cells)
        return max(wrapped, 2.2 if _is_tall(row) else 1)

    notes = sum(1 + len(plain(note)) // 100 for note in table.notes)
    return sum(map(height, table.rows)) + notes > _MOST_LINES


def table_lines(table: b.Table, options: PageOptions) -> list[str]:
    places = [places_in(table, n) for n in range(len(table.columns))]
    wrap = r"\tablewrap" if is_long(table) else "12em"
    columns = " ".join(_specification(table, n, x, wrap) for n, x in enumerate(places))
    specification = f"@{{}} {columns} @{{}}"
    head = [r"\toprule", *_heading(table, options), r"\midrule"]
    body = _body(table, places, options)
    caption = line(table.caption, options.decimal)
    label = rf"\label{{{table.label}}}" if table.label else ""
    notes = [line(note, options.decimal) + r"\par" for note in table.notes]
    if is_long(table):
        return _long(specification, head, body, caption, label, notes)
    # In a report a table stays under its heading. In someone's paper it floats.
    opening, closing = (r"\begin{table*}[htbp]", r"\end{table*}")
    if options.document:
        opening, closing = (r"\begin{fixedtable}", r"\end{fixedtable}")
    return [
        opening,
        rf"\centering\caption{{{caption}}}{label}",
        *([] if options.document else [r"\smallskip"]),
        r"\small\setlength{\tabcolsep}{0.5em}",
        r"\begin{adjustbox}{max width=\linewidth}",
        rf"\begin{{tabular}}{{{specification}}}",
        *head,
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{adjustbox}",
        *([r"\par\medskip\raggedright\setlength{\parskip}{2pt}", *notes] if notes else []),
        closing,
    ]


def _long(
    specification: str, head: list[str], body: list[str], caption: str, label: str, notes: list[str]
) -> list[str]:
    """A longtable cannot be scaled, so it is measured, and set in smaller type until it fits."""
    trial = rf"\begin{{tabular}}{{{specification}}}\tablehead\tablebody\end{{tabular}}"
    return [
        r"\begingroup",
        r"\def\tablehead{%",
        *head,
        "}",
        r"\def\tablebody{%",
        *body,
        "}",
        r"\def\tablesize#1#2#3{#1\setlength{\tabcolsep}{#2}\def\tablewrap{#3}%",
        rf"  \sbox0{{{trial}}}}}",
        rf"\tablesize{_SIZES[0]}",
        *(rf"\ifdim\wd0>\linewidth\tablesize{size}\fi" for size in _SIZES[1:]),
        r"\renewcommand{\arraystretch}{1.15}",
        r"\setlength{\LTcapwidth}{\linewidth}",
        rf"\begin{{longtable}}{{{specification}}}",
        rf"\caption{{{caption}}}{label}\\",
        r"\tablehead\endfirsthead",
        r"\caption[]{Continued.}\\",
        r"\tablehead\endhead",
        r"\bottomrule\endfoot",
        r"\tablebody",
        r"\end{longtable}",
        r"\small\raggedright\setlength{\parskip}{2pt}",
        *notes,
        r"\endgroup",
    ]


def _text_length(cell: b.Line) -> int:
    """About how many characters of text, as opposed to maths, a cell prints."""
    text = plain(tuple(span for span in cell if isinstance(span, str | b.Unit)))
    return sum(1 if ord(c) < 0x400 or 0x2000 <= ord(c) < 0x2300 else 9 for c in text)


def _is_tall(row: b.TableRow) -> bool:
    return any(isinstance(x, b.Expression) and r"\frac" in x.latex for c in row.cells for x in c)


def _specification(table: b.Table, n: int, places: Places | None, wrap: str) -> str:
    align = table.columns[n].align
    if places:
        return f"S[table-format={'-' * places.signed}{places.whole}.{places.decimals}]"
    if align == "left" and any(_text_length(row.cells[n]) > _WIDEST_CELL for row in table.rows):
        return rf">{{\raggedright\arraybackslash}}p{{{wrap}}}"
    return {"left": "l", "centre": "c"}.get(align, "r")


def _heading(table: b.Table, options: PageOptions) -> list[str]:
    tiers = zip(*(column.heading for column in table.columns), strict=True)
    return [" & ".join(f"{{{line(x, options.decimal)}}}" for x in tier) + r" \\" for tier in tiers]


def _body(table: b.Table, places: list[Places | None], options: PageOptions) -> list[str]:
    lines = []
    for n, row in enumerate(table.rows):
        if row.above:
            lines.append(r"\midrule" if row.above == "rule" else r"\addlinespace")
        elif n and (_is_tall(row) or _is_tall(table.rows[n - 1])):
            lines.append(r"\addlinespace[5pt]")
        cells = []
        for cell, aligned in zip(row.cells, places, strict=True):
            number, text = number_in(cell), line(cell, options.decimal)
            cells.append((number.digits if number else f"{{{text}}}") if aligned else text)
        # booktabs would take an opening bracket for the trim of the rule above.
        lead = r"\hangindent=1em\quad " if row.indented else "{}" * cells[0].startswith("(")
        # The total is not left alone on a page.
        unbroken = len(table.rows) - 3 <= n < len(table.rows) - 1 and is_long(table)
        lines.append(lead + " & ".join(cells) + (r" \\*" if unbroken else r" \\"))
    return lines
