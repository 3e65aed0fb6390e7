"""Tables in booktabs and siunitx. LaTeX measures each, and takes the largest type that fits.

First the table makes its savings. If it is still too wide, its columns are dealt into panels, one
under another. If it is too long, its rows are dealt into parts, each of which is a float.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from autounc._doubts import warn
from autounc._page import blocks as b
from autounc._page.alignment import Places, lacking_powers, number_in, places_in
from autounc._page.latex_text import line
from autounc._page.options import PageOptions
from autounc._page.widths import ColumnWidth, cell_width, column_width, line_width

# In ems: half the least gap between columns.
LEAST_PADDING = 0.3
# In points: the em of Computer Modern at 7 pt, which is cut wider than the larger sizes.
EM_AT_7_PT = 7.97
# In ems: notes are as wide as their table, or as this if the page allows.
NOTE_WIDTH = 32
# In ems: notes that are no longer than this in all are run together.
_LONGEST_NOTE = 300


class Room(NamedTuple):
    """What a span offers, in ems at 7 pt and in lines."""

    # Every class has this width.
    everywhere: float
    # Many have this, for which a second layout is made. LaTeX takes it where it fits.
    often: float
    # The user's own columns get a warning if they need more.
    at_most: float
    lines: int


ROOMS = {
    # A column is 222 pt in elsarticle, and 246 pt in REVTeX.
    "column": Room(everywhere=27.8, often=30.8, at_most=27.8, lines=40),
    # A slide is 307 pt, in a narrower face. One column is 345 pt, and two are 469 pt or more.
    "page": Room(everywhere=40.4, often=55.0, at_most=58.8, lines=40),
    "slide": Room(everywhere=40.4, often=40.4, at_most=40.4, lines=25),
    # Our own document is 472 pt, and has no need of the smallest type. Two parts fill a page.
    None: Room(everywhere=55.0, often=55.0, at_most=59.0, lines=31),
}


def room_for(options: PageOptions) -> Room:
    return ROOMS[options.span or (None if options.document else "page")]


def least_width(table: b.Table) -> float:
    return _side_by_side([column_width(table, n).tight for n in range(len(table.columns))])


def _side_by_side(columns: Sequence[float]) -> float:
    return sum(columns) + 2 * LEAST_PADDING * (len(columns) - 1)


def narrowed(table: b.Table, width: float) -> tuple[b.Table, list[b.Paragraph | b.Equations]]:
    """With the savings that it needs, and the blocks that those move out of it."""
    brief = table._replace(columns=list(map(_briefly, table.columns)))
    numbers = range(len(table.columns))
    widths = [[column_width(x, n).tight for n in numbers] for x in (table, brief)]

    def fits(savings: Sequence[b.Saving]) -> bool:
        gone = {saving.column for saving in savings}
        return _side_by_side([widths[None in gone][n] for n in numbers if n not in gone]) <= width

    made: list[b.Saving] = []
    for saving in table.savings:
        made += [] if fits(made) else [saving]
    # A large saving may have made an earlier one needless.
    for saving in made[::-1]:
        rest = [other for other in made if other is not saving]
        made = rest if fits(rest) else made

    gone = {saving.column for saving in made}
    found = b.with_columns(brief if None in gone else table, [n for n in numbers if n not in gone])
    meanings = [column.meaning for column in found.columns if column.meaning and None in gone]
    notes = [b.say("{}.", b.joined(meanings, "; ", None))] if meanings else []
    notes += [note for x in sorted(made, key=lambda x: x.column or 0) for note in x.notes]
    if notes and sum(map(line_width, notes)) <= _LONGEST_NOTE:
        notes = [b.joined(notes, " ", None)]
    moved = [block for saving in made for block in saving.blocks]
    return found._replace(notes=[*notes, *table.notes]), moved


def _briefly(column: b.Column) -> b.Column:
    return column._replace(heading=column.brief or column.heading)


def wide_panels(table: b.Table, width: float) -> list[list[int]]:
    """The columns of each panel, which are about equally wide. The first is in all of them."""
    first, *rest = (column_width(table, n).tight for n in range(len(table.columns)))

    def dealt(most: float) -> list[list[int]]:
        found, used = [[0]], first
        for n, own in enumerate(rest, 1):
            if used + 2 * LEAST_PADDING + own > most and len(found[-1]) > 1:
                found, used = [*found, [0]], first
            found[-1].append(n)
            used += 2 * LEAST_PADDING + own
        return found

    count = len(dealt(width))
    tries = (dealt(width * share / 10) for share in range(5, 11))
    return next(found for found in tries if len(found) == count)


def long_parts(table: b.Table, room: Room) -> list[b.Table]:
    """The table in pieces that each fit a page. The notes come last."""
    groups = wide_panels(table, room.everywhere)
    heights = _row_heights(table, groups)
    runs: list[list[int]] = []
    for n, row in enumerate(table.rows):
        # An input keeps its first source, and the total is not left alone.
        stays = row.above == "rule" or (row.indented and not table.rows[n - 1].indented)
        runs += [] if stays and runs else [[]]
        runs[-1].append(n)
    # Notes are ragged, and their type may be larger than 7 pt.
    measure = 0.85 * min(room.everywhere, max(NOTE_WIDTH, least_width(table)))
    notes = [math.ceil(line_width(note) / measure) for note in table.notes]
    sizes = [*(sum(heights[n] for n in run) for run in runs), *notes]
    # The caption, and the head of each panel.
    free = max(room.lines - 2 - 3 * len(groups), 4)
    found = []
    for piece in _filled(sizes, free):
        rows = [table.rows[n] for run in runs[piece] for n in run]
        own = table.notes[max(piece.start - len(runs), 0) : max(piece.stop - len(runs), 0)]
        found.append(table._replace(rows=rows, notes=own))
    return found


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


def _row_heights(table: b.Table, groups: list[list[int]]) -> list[float]:
    """In lines, over all panels, with the text wrapped as tightly as it may be."""
    widths = [column_width(table, n) for n in range(len(table.columns))]

    def lines(row: b.TableRow, n: int) -> float:
        share = cell_width(row, n) / widths[n].tight if widths[n].wraps else 1.0
        # Words do not fill their lines.
        return max(math.ceil(1.2 * share) if share > 1 else 1, 2.4 * has_fraction(row.cells[n]))

    return [
        sum(max(lines(row, n) for n in group) + 0.4 * bool(row.above) for group in groups)
        for row in table.rows
    ]


def has_fraction(cell: b.Line) -> bool:
    return any(isinstance(span, b.Expression) and r"\frac" in span.latex for span in cell)


class _Setting(NamedTuple):
    points: int
    # In ems: half the gap between columns.
    padding: float
    # From 0, where text is wrapped tightly, to 1.
    ease: float

    def commands(self) -> str:
        return (
            rf"\fontsize{{{self.points}}}{{{1.2 * self.points:.3g}}}\selectfont"
            rf"\tabcolsep={self.padding}em\def\autouncease{{{self.ease:g}}}\autouncset"
        )


_SETTINGS = (
    _Setting(9, 0.55, 1),
    _Setting(8, 0.5, 1),
    _Setting(8, 0.35, 1),
    _Setting(8, 0.35, 0.4),
    _Setting(8, LEAST_PADDING, 0),
    _Setting(7, LEAST_PADDING, 0),
    # In reserve, for a face that is wider than was reckoned.
    _Setting(7, 0.2, 0),
)
# In ems: by how much an estimate of a width may be wrong.
_MARGIN = 0.3
# No macro has a parameter, since a frame of beamer cannot hold one.
DEFINITIONS = (
    r"\ifdefined\autouncbox\else\newsavebox\autouncbox\fi",
    r"\def\autouncset{\sbox\autouncbox{\autouncgrid}\sbox\autouncbox{%",
    rf"  \dimen0={NOTE_WIDTH}em\relax\ifdim\dimen0>\linewidth\dimen0=\linewidth\fi",
    r"  \ifdim\dimen0<\wd\autouncbox\dimen0=\wd\autouncbox\fi",
    r"  \edef\autouncwidth{\the\dimen0}\parbox{\autouncwidth}{%",
    r"  \centering\usebox\autouncbox\par\raggedright\smallskip\autouncnotes}}}",
    r"% The width of the table, or more than any line if it is too tall.",
    r"\def\autouncsize{\ifdim\dimexpr\ht\autouncbox+\dp\autouncbox+70pt>\textheight",
    r"  \maxdimen\else\wd\autouncbox\fi}",
)


def table_lines(table: b.Table, options: PageOptions, roomy: b.Table | None) -> Iterator[str]:
    """The floats of a table that has made its savings. LaTeX prefers a `roomy` form if it fits."""
    room = room_for(options)
    if table.is_chosen and (needed := least_width(table)) > room.at_most:
        _warn_of_width(needed, room, options)
    # In a report a table stays under its heading. In someone's paper it floats.
    kind = "fixedtable" if options.document else "table" + "*" * is_wide(options)
    grid, parts = _Grid(table, options.decimal), long_parts(table, room)
    panels = wide_panels(table, room.everywhere)
    for number, part in enumerate(parts):
        if number and not options.document:
            yield r"\ifdefined\framebreak\framebreak\fi"
        yield rf"\begin{{{kind}}}" + "[htbp]" * (not options.document)
        if number:
            yield rf"\addtocounter{{table}}{{-1}}\def\theHtable{{\thetable.{number}}}"
            yield r"\caption[]{Continued.}"
        else:
            label = rf"\label{{{table.label}}}" if table.label else ""
            yield rf"\caption{{{line(table.caption, options.decimal)}}}{label}"
        yield r"\centering\linespread{1}" + r"\smallskip" * (not options.document)
        if roomy is not None and len(parts) == 1:
            # A page has room enough not to take the smallest type for the sake of more columns.
            tries = [x for x in _SETTINGS[:-1] if x.points > 7 or not is_wide(options)]
            yield from _set(roomy, _Grid(roomy, options.decimal), tries)
            yield r"\ifdim\autouncsize>\linewidth % The same table, for a narrower line."
            yield from (*_set(part, grid, _SETTINGS), r"\fi")
        else:  # A long table takes long to set, and so has fewer tries.
            yield from _set(
                part, grid, _SETTINGS if len(parts) == 1 else (_SETTINGS[3], *_SETTINGS[5:])
            )
        if len(panels) > 1 and part.rows:
            yield from _in_panels(part, grid, panels)
        yield from (r"\usebox\autouncbox", rf"\end{{{kind}}}")


def is_wide(options: PageOptions) -> bool:
    """Whether a table floats across both columns of a page."""
    return not options.document and options.span in (None, "page")


def _warn_of_width(needed: float, room: Room, options: PageOptions) -> None:
    span = options.span or "page"
    cure = ', or use span="page"' if span == "column" else ""
    warn(
        f"These columns do not fit a {span}: at 7 pt, the smallest type that is used, they need "
        f"about {needed * EM_AT_7_PT:.0f} pt, and there may be only "
        f"{room.at_most * EM_AT_7_PT:.0f} pt. Where the table is too wide it is split into "
        f"panels. Choose fewer columns, or leave out columns={cure}."
    )


def _set(part: b.Table, grid: "_Grid", settings: Sequence[_Setting]) -> Iterator[str]:
    """Set the table ever smaller until it fits."""
    yield r"\def\autouncgrid{%"
    yield from grid.tabular(part.rows, range(len(part.columns))) if part.rows else ()
    yield r"}\def\autouncnotes{%"
    yield from (line(note, grid.decimal) + r"\par" for note in part.notes)
    yield "}"
    yield settings[0].commands()
    yield from (rf"\ifdim\autouncsize>\linewidth{x.commands()}\fi" for x in settings[1:])


def _in_panels(part: b.Table, grid: "_Grid", panels: list[list[int]]) -> Iterator[str]:
    yield r"\ifdim\wd\autouncbox>\linewidth % The last resort."
    yield r"\PackageWarning{autounc}{A table is too wide at 7 pt, and is split into panels}"
    yield r"\def\autouncgrid{\begin{tabular}{@{}l@{}}"
    for number, columns in enumerate(panels):
        yield from [r"\\\addlinespace"] * (number > 0)
        yield from grid.tabular(part.rows, columns)
    yield r"\end{tabular}}\autouncset\fi"


class _Grid:
    """The columns of a whole table, which all its parts and panels have alike."""

    def __init__(self, table: b.Table, decimal: str) -> None:
        self.decimal, self._columns, self._rows = decimal, table.columns, table.rows
        numbers = range(len(table.columns))
        self._places = [places_in(table, n) for n in numbers]
        self._widths = [column_width(table, n) for n in numbers]
        self._lacking = [
            {row.cells[n]: x for row, x in zip(table.rows, lacking_powers(table, n), strict=True)}
            for n in numbers
        ]

    def tabular(self, rows: Sequence[b.TableRow], columns: Sequence[int]) -> Iterator[str]:
        kinds = (_kind(self._columns[n], self._places[n], self._widths[n]) for n in columns)
        yield rf"\begin{{tabular}}{{@{{}} {' '.join(kinds)} @{{}}}}"
        yield r"\toprule"
        is_part = len(rows) < len(self._rows)
        for tier in zip(*(self._columns[n].heading for n in columns), strict=True):
            if any(tier):
                cells = [self._heading(x, n, is_part) for x, n in zip(tier, columns, strict=True)]
                yield " & ".join(f"{{{cell}}}" for cell in cells) + r" \\"
        yield r"\midrule"
        tall = [any(has_fraction(row.cells[n]) for n in columns) for row in rows]
        for place, row in enumerate(rows):
            if row.above and place:
                yield r"\midrule" if row.above == "rule" else r"\addlinespace"
            elif place and (tall[place] or tall[place - 1]):
                yield r"\addlinespace[5pt]"
            cells = [self._cell(row.cells[n], n) for n in columns]
            # booktabs would take an opening bracket for the trim of the rule above.
            lead = r"\hangindent=1.5em\quad " if row.indented else "{}" * cells[0].startswith("(")
            yield lead + " & ".join(cells) + r" \\"
        yield r"\bottomrule"
        yield r"\end{tabular}%"

    def _heading(self, heading: b.Line, n: int, is_part: bool) -> str:
        """In a part, it keeps the room of the widest cell, so that all parts are set alike."""
        text, align = line(heading, self.decimal), self._columns[n].align
        if not is_part or self._places[n] or self._widths[n].wraps or align == "centre":
            return text
        widest = max((row.cells[n] for row in self._rows), key=line_width)
        if line_width(widest) <= line_width(heading) + _MARGIN:
            return text
        room = rf"\hphantom{{{self._cell(widest, n)}}}"
        return (
            rf"\makebox[0pt][l]{{{text}}}{room}" if align == "left" else rf"{room}\llap{{{text}}}"
        )

    def _cell(self, cell: b.Line, n: int) -> str:
        number, text = number_in(cell), line(cell, self.decimal)
        if self._places[n]:
            return number.digits if number else f"{{{text}}}"
        lacking = self._lacking[n][cell]
        return rf"{text}\hphantom{{$^{{{lacking}}}$}}" if lacking else text


def _kind(column: b.Column, places: Places | None, width: ColumnWidth) -> str:
    if places:
        return f"S[table-format={'-' * places.signed}{places.whole}.{places.decimals}]"
    if not width.wraps:
        return {"left": "l", "centre": "c"}.get(column.align, "r")
    # REVTeX redefines p columns, in a way that some versions of array cannot take.
    spare = rf"\autouncease\dimexpr{width.loose - width.tight:.1f}em"
    return (
        rf">{{\begin{{minipage}}[t]{{\dimexpr{width.tight:.1f}em+{spare}\relax\relax}}"
        r"\raggedright\arraybackslash\hangindent=0.6em\strut}l<{\unskip\strut\end{minipage}}"
    )
