"""Plain booktabs tables, whose columns and size of type are chosen here so that they fit.

A table that is too wide makes its savings, and failing that its columns are dealt into panels, one
under another. If it is too long, its rows are dealt into parts, each of which is a float.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from autounc._doubts import warn
from autounc._page import blocks as b
from autounc._page.alignment import Places, number_in, places_in
from autounc._page.blocks import PageOptions
from autounc._page.latex_text import line, number_settings
from autounc._page.widths import cell_width, column_width, line_width

# In ems: half the gap between columns. The least is for what could not be kept otherwise.
_LEAST, _TIGHT, _ROOMY = 0.18, 0.3, 0.6
# For each size of type, the em of Computer Modern in points. Its small sizes are cut wider.
_EMS = {9: 9.25, 8: 8.5, 7: 7.97}
# In ems: notes are as wide as their table, or as this if the page allows.
_NOTE_WIDTH = 32


class _Room(NamedTuple):
    """What a span offers in every class."""

    points: float
    # The same in ems of the smallest type.
    ems: float
    height: float

    def at(self, size: int) -> float:
        return self.ems if size == min(_EMS) else self.points / _EMS[size]


_ROOMS = {
    # A column is 222 pt in elsarticle, and 246 pt in REVTeX.
    "column": _Room(222, 27.8, 440),
    # A slide is 307 pt, in a narrower face, and a page of one column is 345 pt or more.
    "page": _Room(307, 40.4, 440),
    "slide": _Room(307, 40.4, 205),
    "wide": _Room(469, 58.8, 440),
    # Two parts fill a page of our own document, which has no need of the smallest type.
    "document": _Room(472, 55.0, 335),
}


class _Fitted(NamedTuple):
    """A table that has made the savings that its span needs."""

    table: b.Table
    span: str
    # The names of the columns that those have left out.
    left_out: list[str]


def _fitted(table: b.Table, options: PageOptions) -> _Fitted:
    """In a column if it fits one, with savings only if a column was asked for."""
    if options.document or options.span not in (None, "column"):
        return _narrowed(table, options.span or "document", table.savings)
    in_column = _narrowed(table, "column", table.column_savings if options.span else ())
    fits = _least_width(in_column.table) <= _ROOMS["column"].ems
    return in_column if fits else _narrowed(table, "page", table.savings)


def _least_width(table: b.Table) -> float:
    return _side_by_side([column_width(table, n).tight for n in range(len(table.columns))])


def _side_by_side(columns: Sequence[float], padding: float = _LEAST) -> float:
    return sum(columns) + 2 * padding * (len(columns) - 1)


def _narrowed(table: b.Table, span: str, savings: Sequence[int | None]) -> _Fitted:
    brief = table._replace(
        columns=[x._replace(heading=x.brief or x.heading) for x in table.columns]
    )
    numbers = range(len(table.columns))
    worded, short = ([column_width(x, n).tight for n in numbers] for x in (table, brief))

    def fits(gone: set[int | None], padding: float = _TIGHT) -> bool:
        widths = short if None in gone else worded
        kept = [widths[n] for n in numbers if n not in gone]
        return _side_by_side(kept, padding) <= _ROOMS[span].ems

    gone: set[int | None] = set()
    for saving in savings:
        gone |= set() if fits(gone, _LEAST if saving == savings[-1] else _TIGHT) else {saving}
    if not fits(gone, _LEAST):  # Then it is set in panels, which have room for every column.
        gone &= {None}
    for saving in savings[::-1]:  # A large saving may have made an earlier one needless.
        gone -= {saving} if fits(gone - {saving}) else set()
    return _Fitted(
        b.with_columns(brief if None in gone else table, [n for n in numbers if n not in gone]),
        span,
        [table.columns[n].name or "Description" for n in numbers if n in gone],
    )


def _panels(table: b.Table, width: float) -> list[list[int]]:
    """The columns of each panel, which are about equally wide. The first is in all of them."""
    first, *rest = (column_width(table, n).tight + 2 * _LEAST for n in range(len(table.columns)))
    pieces = _filled(rest, width - first + 2 * _LEAST)
    return [[0, *range(piece.start + 1, piece.stop + 1)] for piece in pieces]


def _filled(sizes: Sequence[float], most: float) -> list[slice]:
    """The fewest pieces, made about equally long, so that the last is no mere scrap."""

    def cut(limit: float) -> Iterator[slice]:
        start, used = 0, 0.0
        for n, size in enumerate(sizes):
            if used + size > limit and n > start:
                yield slice(start, n)
                start, used = n, 0.0
            used += size
        yield slice(start, len(sizes))

    count = len(list(cut(most)))
    tries = (list(cut(most * share / 20)) for share in range(10, 21))
    return next(found for found in tries if len(found) == count)


def _has_fraction(cell: b.Line) -> bool:
    return any(isinstance(span, b.Expression) and r"\frac" in span.latex for span in cell)


class _SetTable:
    """A table in one size of type. Lengths are in ems."""

    def __init__(self, table: b.Table, room: _Room, size: int) -> None:
        self.table, self.size, self._room = table, size, room
        self.panels = _panels(table, room.ems)
        self._limits = [column_width(table, n) for n in range(len(table.columns))]
        self._places = [places_in(table, n) for n in range(len(table.columns))]
        # Spare room goes to wrapped text first, and then between the columns.
        spare = room.at(size) - self._across([x.tight for x in self._limits], _TIGHT)
        wanted = sum(x.loose - x.tight for x in self._limits)
        ease = min(max(spare, 0.0) / wanted, 1.0) if wanted else 0.0
        self.widths = [
            x.tight + math.floor(10 * ease * (x.loose - x.tight)) / 10 for x in self._limits
        ]
        gaps = max(2 * (len(table.columns) - 1), 1)
        left = spare if spare < 0 else max(spare - wanted, 0)
        self.padding = min(_ROOMY, max(_LEAST, _TIGHT + math.floor(50 * left / gaps) / 50))
        # The largest type is not worth any wrapping, or columns that nearly touch.
        self.fits = spare >= (wanted + 0.1 * gaps if size == max(_EMS) else 0)
        across = max(self._across(self.widths, self.padding), _NOTE_WIDTH)
        self.note_points = min(room.points, across * _EMS[size])
        self.parts = self._parts()

    def _across(self, widths: Sequence[float], padding: float) -> float:
        return max(_side_by_side([widths[n] for n in panel], padding) for panel in self.panels)

    def _lines(self, row: b.TableRow, n: int) -> float:
        share = cell_width(row, n) / self.widths[n] if self._limits[n].wraps else 1.0
        # Words do not fill their lines.
        return 2.4 if _has_fraction(row.cells[n]) else math.ceil(1.2 * share) if share > 1 else 1

    def _parts(self) -> list[b.Table]:
        """The table in pieces that each fit a page. The notes come last."""
        table = self.table
        runs: list[list[b.TableRow]] = []
        for n, row in enumerate(table.rows):
            # An input keeps its first source, and the total is not left alone.
            stays = row.above == "rule" or (row.indented and not table.rows[n - 1].indented)
            runs += [] if stays and runs else [[]]
            runs[-1].append(row)
        sizes = [
            sum(
                max(self._lines(row, n) for n in panel) + (0.4 if row.above else 0.0)
                for row in run
                for panel in self.panels
            )
            for run in runs
        ]
        measure = 0.9 * self.note_points / _EMS[self.size]  # Notes are ragged.
        sizes += [math.ceil(line_width(note) / measure) for note in table.notes]
        # Less the caption, and the head of each panel.
        free = max(self._room.height / (1.2 * self.size) - 2 - 3 * len(self.panels), 4)
        return [
            table._replace(
                rows=[row for run in runs[x] for row in run],
                notes=table.notes[max(x.start - len(runs), 0) : max(x.stop - len(runs), 0)],
            )
            for x in _filled(sizes, free)
        ]

    def tabular(self, rows: Sequence[b.TableRow], panel: list[int], decimal: str) -> Iterator[str]:
        yield rf"\begin{{tabular}}{{@{{}} {' '.join(map(self._kind, panel))} @{{}}}}"
        yield r"\toprule"
        for tier in zip(*(self.table.columns[n].heading for n in panel), strict=True):
            if any(tier):
                cells = (
                    _cell(x, self._places[n], decimal) for x, n in zip(tier, panel, strict=True)
                )
                yield " & ".join(cells) + r" \\"
        yield r"\midrule"
        tall = [any(_has_fraction(row.cells[n]) for n in panel) for row in rows]
        for place, row in enumerate(rows):
            if row.above and place:
                yield r"\midrule" if row.above == "rule" else r"\addlinespace"
            elif place and (tall[place] or tall[place - 1]):
                yield r"\addlinespace[5pt]"
            first, *rest = (_cell(row.cells[n], self._places[n], decimal) for n in panel)
            # booktabs would take an opening bracket for the trim of the rule above.
            lead = r"\hangindent=1.5em\quad " if row.indented else "{}" if first[:1] == "(" else ""
            yield " & ".join([lead + first, *rest]) + r" \\"
        yield from (r"\bottomrule", r"\end{tabular}")

    def _kind(self, n: int) -> str:
        if x := self._places[n]:
            power = (
                f"e{'-' if '-' in x.power else ''}{len(x.power.lstrip('e-'))}" if x.power else ""
            )
            return f"S[table-format={'-' if x.signed else ''}{x.whole}.{x.decimals}{power}]"
        if not self._limits[n].wraps:
            return {"left": "l", "centre": "c"}.get(self.table.columns[n].align, "r")
        # REVTeX redefines p columns, in a way that some versions of array cannot take.
        return (
            rf">{{\begin{{minipage}}[t]{{{self.widths[n]:.1f}em}}\raggedright\arraybackslash"
            r"\hangindent=0.6em\strut}l<{\unskip\strut\end{minipage}}"
        )


def _cell(cell: b.Line, places: Places | None, decimal: str) -> str:
    if not places or not cell:
        return line(cell, decimal)
    return number.digits if (number := number_in(cell)) else f"{{{line(cell, decimal)}}}"


def table_lines(whole: b.Table, options: PageOptions) -> Iterator[str]:
    """In the largest type that fits, or a smaller one that keeps it in one piece."""
    (table, span, left_out), decimal = _fitted(whole, options), options.decimal
    if table.is_chosen and _least_width(table) > _ROOMS["wide"].ems:
        warn(
            "These columns do not fit a page even at 7 pt, the smallest type that is used, so the "
            "table is split into panels. Choose fewer, or leave out columns=."
        )
    layouts = [_SetTable(table, _ROOMS[span], size) for size in _EMS]
    layouts = [x for x in layouts[:-1] if x.fits] + layouts[-1:]
    is_short = not options.document and len(layouts[-1].parts) == 1
    layout = next(x for x in layouts if len(x.parts) == 1 or not is_short)
    # In a report a table stays under its heading. In someone's paper it floats.
    kind = "fixedtable" if options.document else "table*" if span in ("page", "wide") else "table"
    if left_out or len(layout.panels) > 1:
        narrowed = f"Left out to fit: {', '.join(left_out)}" if left_out else "In panels"
        yield f'% {narrowed}. See the options columns= and span="wide".'
    for number, part in enumerate(layout.parts):
        if number and span == "slide":
            yield r"\pagebreak"
        yield rf"\begin{{{kind}}}" + ("[htbp]" if kind == "table" else "")
        if number:
            yield r"\addtocounter{table}{-1}\caption[]{Continued.}"
        else:
            label = rf"\label{{{table.label}}}" if table.label else ""
            yield rf"\caption{{{line(table.caption, decimal)}}}{label}"
        if not options.document:
            yield number_settings(decimal)
        yield (
            rf"\centering\smallskip\linespread{{1}}\fontsize{{{layout.size}}}"
            rf"{{{1.2 * layout.size:.3g}}}\selectfont"
            rf"\setlength{{\tabcolsep}}{{{layout.padding:.2g}em}}"
        )
        for place, panel in enumerate(layout.panels if part.rows else ()):
            yield from [r"\par\medskip"] if place else []
            yield from layout.tabular(part.rows, panel, decimal)
        if part.notes:
            notes = "\\par\n".join(line(note, decimal) for note in part.notes)
            yield rf"\par\smallskip\parbox{{{layout.note_points:.0f}pt}}{{\raggedright {notes}}}"
        yield rf"\end{{{kind}}}"
