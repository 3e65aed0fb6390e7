"""Text in columns: CSV, TSV and their kin."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice

from autounc._errors import InputError
from autounc._tables.grid import BLANKS, MOST_ROWS_ABOVE, Grid, GridRow, require_size

ONE_COLUMN = ""

# The comma and the space come last because they also occur inside numbers.
_CANDIDATES = ("\t", ";", "|", ",", " ")
_NAMED = {
    "tab": "\t",
    "\\t": "\t",
    "semicolon": ";",
    "comma": ",",
    "space": " ",
    "whitespace": " ",
    "none": ONE_COLUMN,
}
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


def split_text(
    text: str, place: str, delimiter: str | None, fits: Callable[[Grid], bool], header: int = 0
) -> Grid:
    """Split at `delimiter`, or else at the first usual one that gives a table that `fits`."""
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
        delimiter = declared[1] if delimiter is None else delimiter
    require_size(place, text.count("\n"))
    mark = _detect(text, place, fits, header) if delimiter is None else _named(delimiter)
    require_size(place, _count_cells(text, mark))
    return _split(text, Grid(place, mark))


def _named(delimiter: str) -> str:
    mark = _NAMED.get(delimiter.lower(), delimiter) if isinstance(delimiter, str) else '"'
    if len(mark) > 1 or mark.isalnum() or mark in ('"', "\n", "\r", ".", "-", "+"):
        raise InputError(
            f"delimiter={delimiter!r} cannot separate columns. "
            "Give one character such as ';', or 'tab', 'space' or 'none'."
        )
    return mark


def _count_cells(text: str, mark: str) -> int:
    if mark != " ":
        return text.count("\n") + (text.count(mark) if mark else 0)
    # In pieces, so that counting never holds every word at once.
    return sum(len(text[i : i + 10**6].split()) for i in range(0, len(text), 10**6))


def _detect(text: str, place: str, fits: Callable[[Grid], bool], header: int) -> str:
    head = text[: 10**6 + 1000 * header]
    skipped = len(re.findall(r"^(?:#.*)?\n", head, re.MULTILINE))
    sample = "".join(islice(io.StringIO(head), _SAMPLE_LINES + skipped + header))
    for mark in _CANDIDATES:
        if mark in sample and fits(_split(sample, Grid(place, mark, sample))):
            return mark
    return ONE_COLUMN


def _split(text: str, grid: Grid) -> Grid:
    mark = grid.delimiter or ONE_COLUMN
    if mark == " ":
        return grid.fill(enumerate(map(_words, io.StringIO(text)), 1))
    if mark == ONE_COLUMN:
        lines = (line.strip(BLANKS) for line in io.StringIO(text))
        return grid.fill(enumerate(((_unquoted(line),) for line in lines), 1))
    return grid.fill(_records(text, grid, mark))


def _unquoted(line: str) -> str:
    return line[1:-1].strip(BLANKS) if line.count('"') == 2 and line[0] == line[-1] == '"' else line


def _words(line: str) -> GridRow:
    line = line.strip(BLANKS)
    if not line.strip("0123456789+-.,eE \t"):
        return tuple(line.split())
    return tuple(m[0] if m["quoted"] is None else m["quoted"] for m in _WORD.finditer(line))


def _records(text: str, grid: Grid, mark: str) -> Iterator[tuple[int, GridRow]]:
    checked = not grid.sample  # A sample may end within a cell, or be split at the wrong mark.
    # The empty line at the end is its own record unless a quotation mark was left open.
    reader = csv.reader(chain(io.StringIO(text), ["\n"]), delimiter=mark, skipinitialspace=True)
    last_line = text.count("\n") + (not text.endswith("\n"))
    number = 1
    try:
        for cells in reader:
            spans_lines = checked and reader.line_num > number
            if spans_lines and (reader.line_num > last_line or _swallows_rows(cells, mark)):
                raise grid.error('a quotation mark (") is not closed in its row.', number)
            yield number, tuple([cell.strip(BLANKS) for cell in cells])
            number = reader.line_num + 1
    except csv.Error:
        if checked:
            cause = 'a cell is too long to read. Look for a quotation mark (") that is not closed.'
            raise grid.error(cause, number) from None


def _swallows_rows(cells: list[str], mark: str) -> bool:
    """Whether a cell of several lines holds enough delimiters to be rows of the table."""
    return any("\n" in cell and cell.count(mark) >= len(cells) - 1 for cell in cells)
