"""Tables in booktabs and siunitx, which fit the line whatever its width."""

from autounc._report.content import blocks as b
from autounc._report.formats.alignment import number_in, parts, widest_parts
from autounc._report.formats.latex_text import line
from autounc._report.formats.text import plain
from autounc._report.options import Options

# In lines of text: a longer table breaks across pages.
_MOST_LINES = 30
# In characters: a longer cell is wrapped.
_WIDEST_CELL = 26


def is_long(table: b.Table) -> bool:
    def height(row: b.TableRow) -> float:
        wrapped = max(1 + _text_length(cell) // _WIDEST_CELL for cell in row.cells)
        return max(wrapped, 2.2 if _is_tall(row) else 1)

    notes = sum(1 + len(plain(note)) // 100 for note in table.notes)
    return sum(map(height, table.rows)) + notes > _MOST_LINES


def table_lines(table: b.Table, options: Options) -> list[str]:
    widest = [widest_parts(table, n) for n in range(len(table.columns))]
    columns = " ".join(_specification(table, n, x) for n, x in enumerate(widest))
    specification = f"@{{}} {columns} @{{}}"
    head = [r"\toprule", *_heading(table, options), r"\midrule"]
    body = _body(table, widest, options)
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
        r"\def\tablesize#1{#1\setlength{\tabcolsep}{0.45em}%",
        rf"  \sbox0{{{trial}}}}}",
        r"\tablesize\small",
        *(
            rf"\ifdim\wd0>\linewidth\tablesize{size}\fi"
            for size in (r"\footnotesize", r"\scriptsize", r"\tiny")
        ),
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


def _specification(table: b.Table, n: int, widest: tuple[str, str, str] | None) -> str:
    align = table.columns[n].align
    if widest:
        wholes = [parts(x)[0] for row in table.rows if (x := number_in(row.cells[n]))]
        sign = "-" * any(whole.startswith("-") for whole in wholes)
        digits = max(len(whole.lstrip("-")) for whole in wholes)
        exponent = widest[2] and f"e{'-' * ('-' in widest[2])}{len(widest[2].lstrip('-'))}"
        return f"S[table-format={sign}{digits}.{len(widest[1])}{exponent}]"
    if align == "left" and any(_text_length(row.cells[n]) > _WIDEST_CELL for row in table.rows):
        return r">{\raggedright\arraybackslash}p{12em}"
    return {"left": "l", "centre": "c"}.get(align, "r")


def _heading(table: b.Table, options: Options) -> list[str]:
    tiers = zip(*(column.heading for column in table.columns), strict=True)
    return [" & ".join(f"{{{line(x, options.decimal)}}}" for x in tier) + r" \\" for tier in tiers]


def _body(table: b.Table, widest: list[tuple[str, str, str] | None], options: Options) -> list[str]:
    lines = []
    for n, row in enumerate(table.rows):
        if row.above:
            lines.append(r"\midrule" if row.above == "rule" else r"\addlinespace")
        elif n and (_is_tall(row) or _is_tall(table.rows[n - 1])):
            lines.append(r"\addlinespace[3pt]")
        cells = []
        for cell, aligned in zip(row.cells, widest, strict=True):
            number, text = number_in(cell), line(cell, options.decimal)
            cells.append((number.digits if number else f"{{{text}}}") if aligned else text)
        # booktabs would take an opening bracket for the trim of the rule above.
        lead = r"\quad " if row.indented else "{}" * cells[0].startswith("(")
        last_of_page_is_poor = n >= len(table.rows) - 3 and is_long(table)
        lines.append(lead + " & ".join(cells) + (r" \\*" if last_of_page_is_poor else r" \\"))
    return lines
