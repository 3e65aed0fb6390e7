"""Fitting a table to a printed page without setting it smaller than 7 pt.

First the table makes its savings. If it is still too wide, its columns are dealt into panels, one
under another. If it is too long, its rows are dealt into parts, each of which is a float.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from autounc._page import blocks as b
from autounc._page.options import PageOptions
from autounc._page.widths import cell_width, column_width, line_width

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


def panels(table: b.Table, width: float) -> list[list[int]]:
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


def parts(table: b.Table, room: Room) -> list[b.Table]:
    """The table in pieces that each fit a page. The notes come last."""
    groups = panels(table, room.everywhere)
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
