"""From a file to its cells. The content, not the extension, tells a workbook from text."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np

from autounc._arguments import FilePath
from autounc._errors import InputError
from autounc._tables.advice import ReaderOptions
from autounc._tables.cells import UNDERFLOW, unit_behind
from autounc._tables.decoding import decode, read_bytes
from autounc._tables.grid import BLANKS, MOST_ROWS_ABOVE, Grid, GridRow, ParsedMiddle, require_size
from autounc._tables.workbook import is_workbook, read_sheet

# The comma and the space come last because they also occur inside numbers.
_CANDIDATES = "\t;|, "
_NAMED = {"tab": "\t", "\\t": "\t", "semicolon": ";", "comma": ",", "none": ""}
_NAMED |= {"space": " ", "whitespace": " "}
# Enough to hold the longest preamble, a header and the first rows of data.
_SAMPLE_LINES = MOST_ROWS_ABOVE + 100
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_WORD = re.compile(
    r"""
    "(?P<quoted>[^"]*)"
    | (?: \d{1,4}[-/.]\d\d?[-/.]\d{1,4}\ \d\d?:\d\d[^ \t]*    # a date with its time
        | (?i:date[ \t]+time)\b
        | [\[(][^\[\]()]{0,40}[\])](?![^ \t])                 # a unit in a row of units
        | [^ \t]+ (?:\ (?:[\[(][^\[\]()]{0,40}[\])]|%|ppm)(?![^ \t]))?    # a word with its unit
      )
    """,
    re.VERBOSE,
)

DelimiterChoice = Callable[[list[Grid]], Grid | None]


class TableFile:
    """A file that is read once, since it may be a pipe, and then split as often as needed."""

    def __init__(self, path: FilePath) -> None:
        self.data, self.place = read_bytes(path), str(path)
        self._sheets: dict[str, Grid] = {}

    def grid(self, choose: DelimiterChoice, options: ReaderOptions, quick: bool = False) -> Grid:
        """The cells. `choose` picks among samples split at each delimiter, or none for one column.

        With `quick`, the grid of a long text may have a `ParsedMiddle` in place of most rows.
        """
        place, sheet = self.place, options["sheet"]
        if is_workbook(self.data):
            if repr(sheet) not in self._sheets:
                self._sheets = {repr(sheet): read_sheet(self.data, place, sheet)}
            grid = self._sheets[repr(sheet)]
        elif sheet is not None:
            cause = f"sheet={sheet!r} was given, but the file is not a workbook."
            raise Grid(place).error(cause, choices=[{"sheet": None}])
        else:
            grid = self._text_grid(choose, options, quick)
        if not grid.rows:
            raise grid.error("there is no table, only empty rows or comments.")
        return grid

    def _text_grid(self, choose: DelimiterChoice, options: ReaderOptions, quick: bool) -> Grid:
        text, mark = decode(self.data, self.place, options["encoding"]), options["delimiter"]
        if declared := _DECLARED.match(text):
            text, mark = text[declared.end() :], declared[1] if mark is None else mark
        require_size(self.place, count := text.count("\n"))
        # Empty lines and comments do not count.
        ends = re.compile(r"\n(?![#\n])").finditer(text, 0, 10**7)
        end = next(islice(ends, _SAMPLE_LINES + (options.get("header") or 0), None), None)
        head = text[: end.end() if end else 10**7]
        if mark is None:
            trials = [_split(head, Grid(self.place, x, head)) for x in _CANDIDATES if x in head]
            mark = getattr(choose(trials), "delimiter", "")
        grid = Grid(self.place, mark := _named(mark))
        # The last rows stay text too, since means and remarks stand there.
        foot = text.rfind("\n", 0, -2000) + 1
        if (
            quick
            and foot > 2 * len(head)
            and (middle := _parsed(text[len(head) : foot], head, grid))
        ):
            _split(text[foot:], _split(head, grid), first=count + 1 - text.count("\n", foot))
            return replace(grid, middle=middle)
        if mark == " ":  # In pieces, so that counting never holds every word at once.
            count = sum(len(text[i : i + 10**6].split()) for i in range(0, len(text), 10**6))
        require_size(self.place, count + (text.count(mark) if mark.strip(" ") else 0))
        return _split(text, grid)


def headings_option(option: str, given: str | Sequence[str] | None) -> list[str] | None:
    """An option that lists headings, of which a lone one may be given bare."""
    headings = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if given is not None and not all(isinstance(heading, str) for heading in headings):
        raise InputError(f"{option}={given!r} must be a list of headings, such as ['V', 'I'].")
    return None if given is None else list(map(str, headings))


def _named(delimiter: str) -> str:
    mark = _NAMED.get(delimiter.lower(), delimiter) if isinstance(delimiter, str) else '"'
    if len(mark) > 1 or mark.isalnum() or mark in ('"', "\n", "\r", ".", "-", "+"):
        raise InputError(
            f"delimiter={delimiter!r} cannot separate columns. "
            "Give one character such as ';', or 'tab', 'space' or 'none'."
        )
    return mark


def _parsed(text: str, head: str, grid: Grid) -> ParsedMiddle | None:
    """The lines after `head`, if they differ from its last line only in their numbers."""
    line, delimiter = head[head.rfind("\n", 0, -1) + 1 :], (grid.delimiter or "").strip(" ")
    row = next(iter(_split(line, Grid("", grid.delimiter, line)).rows), ())
    numeric = [i for i, cell in enumerate(row) if unit_behind(cell) == ""]
    mark = "," if any("," in row[i] for i in numeric) else "."
    rest, whole = (
        x.encode().translate(None, f"0123456789+-eE {mark}".encode()) for x in (line, text)
    )
    if not numeric or not line.endswith("\n") or mark == delimiter:
        return None
    if whole != rest * (count := len(whole) // len(rest)):
        return None
    require_size(grid.place, count * len(row))
    text, load = text.replace(mark, "."), partial(np.loadtxt, comments=None, quotechar='"', ndmin=1)
    kinds = np.dtype([(str(i), float if i in numeric else "U1") for i in range(len(row))])
    table: Any
    try:
        if len(numeric) == len(row) and grid.delimiter != " ":
            # Joined into a few long lines, they take half the time.
            joint = delimiter or ","
            ends = [-1, *(text.index("\n", i) for i in range(2**16, len(text) - 1, 2**16)), -1]
            lines = (text[i + 1 : j].replace("\n", joint) for i, j in pairwise(ends))
            table = np.concatenate([load([x], delimiter=joint) for x in lines if x]).view(kinds)
        else:
            table = load(text.split("\n"), kinds, delimiter=delimiter or None)
    except ValueError:
        return None
    values = {i: table[str(i)] for i in numeric}
    gaps = (table[str(i)] == "" for i in range(len(row)) if i not in numeric)
    is_sound = len(table) == count and all(x.all() or not x.any() for x in gaps)
    # An overload, or a number beyond the range of floats, needs its row.
    if not is_sound or any(max(x.max(), -x.min()) > 1e30 for x in values.values()):
        return None
    if ("e" in text or "E" in text) and UNDERFLOW.search(text):
        return None
    return ParsedMiddle(head.count("\n"), mark, values)


def _split(text: str, grid: Grid, first: int = 1) -> Grid:
    if grid.delimiter == " ":
        return grid.fill(enumerate(map(_words, io.StringIO(text)), first))
    if grid.delimiter:
        return grid.fill(_records(text, grid, grid.delimiter, first))
    return grid.fill(enumerate(map(_whole_line, io.StringIO(text)), first))


def _whole_line(line: str) -> GridRow:
    line = line.strip(BLANKS)
    is_quoted = line.count('"') == 2 and line[0] == line[-1] == '"'
    return (line[1:-1].strip(BLANKS) if is_quoted else line,)


def _words(line: str) -> GridRow:
    line = line.strip(BLANKS)
    if not line.strip("0123456789+-.,eE \t"):
        return tuple(line.split())
    return tuple(m[0] if m["quoted"] is None else m["quoted"] for m in _WORD.finditer(line))


def _records(text: str, grid: Grid, mark: str, first: int) -> Iterator[tuple[int, GridRow]]:
    checked = not grid.sample  # A sample may end within a cell, or be split at the wrong mark.
    # The empty line at the end is its own record unless a quotation mark was left open.
    reader = csv.reader(chain(io.StringIO(text), ["\n"]), delimiter=mark, skipinitialspace=True)
    last_line, done = text.count("\n") + (not text.endswith("\n")), 0
    try:
        for cells in reader:
            if checked and reader.line_num > done + 1:
                has_rows = any("\n" in x and x.count(mark) >= len(cells) - 1 for x in cells)
                if has_rows or reader.line_num > last_line:
                    raise grid.error('a quotation mark (") is not closed in its row.', first + done)
            yield first + done, tuple([cell.strip(BLANKS) for cell in cells])
            done = reader.line_num
    except csv.Error:
        if checked:
            cause = 'a cell is too long to read. Look for a quotation mark (") that is not closed.'
            raise grid.error(cause, first + done) from None
