"""Where the tables in a file begin and end, among titles, settings and prose."""

from bisect import bisect_left
from dataclasses import dataclass, replace

from autounc._tables.grid import MOST_ROWS_ABOVE, Grid, GridRow, cell_at, is_dashes, width
from autounc._tables.headings import ColumnHeading
from autounc._tables.readings.header_rows import (
    MOST_HEADER_ROWS,
    is_data,
    is_datum,
    is_number,
    is_record,
    read_header,
    row_of_names,
)

_MOST_TABLES = 20
# The kind of a table shows in its first rows.
_ROWS_JUDGED = 200


@dataclass(frozen=True)
class Layout:
    """The headings of a table, their row's number, and where in the grid its data lie."""

    headings: list[ColumnHeading]
    number: int
    start: int
    stop: int | None = None

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)


def table_at(grid: Grid, number: int) -> Layout | None:
    """The table whose names are in that row."""
    index = bisect_left(grid.numbers, number)
    if number in grid.comments:
        return Layout(list(map(ColumnHeading.of, grid.comment_above(number + 1))), number, index)
    return _layout(grid, index) if grid.numbers[index : index + 1] == [number] else None


def first_table(grid: Grid, begin: int = 0) -> Layout | None:
    """The header is the first row of words above data, not counting `key, value` lines."""
    rows = grid.rows
    found, words, widest = None, None, 0
    for index in range(begin, min(len(rows), begin + MOST_ROWS_ABOVE + MOST_HEADER_ROWS + 2)):
        row = rows[index]
        if is_dashes(*row):
            continue
        if not is_data(row):
            words = index
            continue
        record = is_record(row, grid.delimiter)
        # Labelled rows are settings if the rows under a later header differ from them in shape.
        if words is not None and (found is None or record or width(row) > widest):
            found = words
        words, widest = None, max(widest, width(row)) if found is not None else 0
        if record:
            commented = _commented_header(grid, index)
            if commented and (found is None or width(rows[found]) < width(row)):
                return commented
            break
    if found is None:
        return None
    names = row_of_names(grid, found)
    return _layout(grid, names) if names - begin <= MOST_ROWS_ABOVE else None


def with_later_tables(grid: Grid, first: Layout) -> list[Layout]:
    """A table and those below it, each ending where the next is announced."""
    tables = [first]
    while len(tables) < _MOST_TABLES:
        last = tables[-1]
        stop = _end_of_records(grid, last.start)
        following = first_table(grid, stop) if last.start < stop < len(grid.rows) else None
        if not following or not _stands_apart(grid, last, stop, following):
            break
        tables[-1:] = [replace(last, stop=stop), following]
    return tables


def without_settings(grid: Grid, tables: list[Layout]) -> list[Layout]:
    """The last table, and those above it that are more than a list of channels or settings."""
    *earlier, last = tables
    if earlier and not _varies(grid, last):
        return tables
    return [
        table
        for table in earlier
        if _varies(grid, table) and not (_is_wordy(grid, table) and not _is_wordy(grid, last))
    ] + [last]


def _layout(grid: Grid, index: int) -> Layout:
    headings, start = read_header(grid, index)
    return Layout(headings, grid.numbers[index], start)


def _commented_header(grid: Grid, start: int) -> Layout | None:
    comment, count = grid.comment_above(grid.numbers[start]), width(grid.rows[start])
    if grid.delimiter == " " and comment and len(comment) == count - 1:
        comment = ("#", *comment)
    if width(comment) != count or is_data(comment) or any(map(is_data, grid.rows[:start])):
        return None
    return Layout(list(map(ColumnHeading.of, comment)), grid.numbers[start] - 1, start)


def _end_of_records(grid: Grid, start: int) -> int:
    for index in range(start, len(grid.rows)):
        row = grid.rows[index]
        # The first test only saves time.
        is_plain = row[0][-1:].isdigit() and not row[0][0].isalpha()
        if not is_plain and not is_record(row, grid.delimiter):
            return index
    return len(grid.rows)


def _stands_apart(grid: Grid, above: Layout, stop: int, table: Layout) -> bool:
    """Whether words among the data head a new table, and are not just a spoilt row."""
    rows = grid.rows[table.start : table.start + 2]
    if len(rows) < 2 or not all(is_record(row, grid.delimiter) for row in rows):
        return False
    names = tuple(heading.text for heading in table.headings)
    if not all(cell_at(names, i) for i, cell in enumerate(rows[0]) if cell and i):
        return False
    return (
        names == tuple(heading.text for heading in above.headings)
        or table.number > grid.numbers[stop - 1] + 1
        or width(rows[0]) != width(grid.rows[stop - 1])
    )


def _judged(grid: Grid, table: Layout) -> list[GridRow]:
    return grid.rows[table.start : min(table.stop or len(grid.rows), table.start + _ROWS_JUDGED)]


def _varies(grid: Grid, table: Layout) -> bool:
    """Whether any numbers differ down a column, other than whole numbers in front."""
    rows = _judged(grid, table)
    count = max(map(width, rows))
    columns = [{cell_at(row, i) for row in rows} for i in range(count)]
    if count > 1 and all(map(str.isdecimal, columns[0])):
        del columns[0]
    return any(sum(map(is_number, cells)) > 1 for cells in columns)


def _is_wordy(grid: Grid, table: Layout) -> bool:
    cells = [cell for row in _judged(grid, table) for cell in row if cell]
    return 2 * sum(map(is_datum, cells)) <= len(cells)
