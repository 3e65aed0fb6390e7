"""Tables in booktabs and siunitx. LaTeX measures each, and takes the largest type that fits."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from autounc._doubts import warn
from autounc._page import blocks as b
from autounc._page import fitting
from autounc._page.alignment import Places, lacking_powers, number_in, places_in
from autounc._page.latex_text import line
from autounc._page.options import PageOptions
from autounc._page.widths import ColumnWidth, column_width, line_width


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
    _Setting(8, fitting.LEAST_PADDING, 0),
    _Setting(7, fitting.LEAST_PADDING, 0),
    # In reserve, for a face that is wider than was reckoned.
    _Setting(7, 0.2, 0),
)
# In ems: by how much an estimate of a width may be wrong.
_MARGIN = 0.3
# No macro has a parameter, since a frame of beamer cannot hold one.
DEFINITIONS = (
    r"\ifdefined\autouncbox\else\newsavebox\autouncbox\fi",
    r"\def\autouncset{\sbox\autouncbox{\autouncgrid}\sbox\autouncbox{%",
    rf"  \dimen0={fitting.NOTE_WIDTH}em\relax\ifdim\dimen0>\linewidth\dimen0=\linewidth\fi",
    r"  \ifdim\dimen0<\wd\autouncbox\dimen0=\wd\autouncbox\fi",
    r"  \edef\autouncwidth{\the\dimen0}\parbox{\autouncwidth}{%",
    r"  \centering\usebox\autouncbox\par\raggedright\smallskip\autouncnotes}}}",
    r"% The width of the table, or more than any line if it is too tall.",
    r"\def\autouncsize{\ifdim\dimexpr\ht\autouncbox+\dp\autouncbox+70pt>\textheight",
    r"  \maxdimen\else\wd\autouncbox\fi}",
)


def table_lines(table: b.Table, options: PageOptions, roomy: b.Table | None) -> Iterator[str]:
    """The floats of a table that has made its savings. LaTeX prefers a `roomy` form if it fits."""
    room = fitting.room_for(options)
    if table.is_chosen and (needed := fitting.least_width(table)) > room.at_most:
        _warn_of_width(needed, room, options)
    # In a report a table stays under its heading. In someone's paper it floats.
    kind = "fixedtable" if options.document else "table" + "*" * is_wide(options)
    grid, parts = _Grid(table, options.decimal), fitting.parts(table, room)
    panels = fitting.panels(table, room.everywhere)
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


def _warn_of_width(needed: float, room: fitting.Room, options: PageOptions) -> None:
    span = options.span or "page"
    cure = ', or use span="page"' if span == "column" else ""
    warn(
        f"These columns do not fit a {span}: at 7 pt, the smallest type that is used, they need "
        f"about {needed * fitting.EM_AT_7_PT:.0f} pt, and there may be only "
        f"{room.at_most * fitting.EM_AT_7_PT:.0f} pt. Where the table is too wide it is split into "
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
        tall = [any(fitting.has_fraction(row.cells[n]) for n in columns) for row in rows]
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
