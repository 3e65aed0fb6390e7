"""Readings that have no names above them: what was found, and the options that read it."""

from typing import Any

from autounc._errors import InputError
from autounc._tables.grid import MOST_ROWS_ABOVE, Grid, GridRow, cell_at, width
from autounc._tables.headings import is_failed_reading, is_time_stamp
from autounc._tables.readings.clocks import is_axis
from autounc._tables.readings.column_names import is_side_name
from autounc._tables.readings.header_rows import is_data, is_datum, is_number, is_record
from autounc._tables.readings.tables import Layout


def _start_of_numbers(grid: Grid) -> int | None:
    """The first of the rows at the foot of a file that have their numbers in the same columns."""
    rows = grid.rows
    last = next((i for i in reversed(range(len(rows))[-5:]) if is_data(rows[i])), None)
    if last is None:
        return None
    # Settings may stand beside the first rows, so only columns that are full at the foot count.
    foot = [row for row in rows[max(last - 1, 0) : last + 1] if is_data(row)]
    columns = [i for i in range(width(rows[last])) if all(is_datum(cell_at(r, i)) for r in foot)]
    start = last
    while start and columns and _has_numbers(rows[start - 1], columns):
        start -= 1
    return start if start < last else None


def _has_numbers(row: GridRow, columns: list[int]) -> bool:
    cells = [cell_at(row, i) for i in columns]
    return is_data(row) and all(not x or is_datum(x) or is_failed_reading(x) for x in cells)


def is_no_header(grid: Grid, layout: Layout) -> bool:
    """Whether what was taken for names is a title, prose, or the first of several settings."""
    start = _start_of_numbers(grid)
    if start is None or layout.stop != len(grid.rows):
        return False
    is_title = sum(bool(heading.text) for heading in layout.headings) == len(layout.headings) == 1
    settings = grid.rows[layout.start : start]
    is_labelled = len(settings) > 1 and all(row[0][:1].isalpha() for row in settings)
    first = grid.rows[start]
    is_prose = grid.delimiter == " " and len(layout.headings) > width(first) and not settings
    is_no_names = is_labelled or is_prose or (is_title and width(first) > 1)
    return is_no_names and is_record(first, grid.delimiter)


def lack_of_names(grid: Grid) -> InputError:
    """The refusal of a file in which no header was found."""
    start = _start_of_numbers(grid)
    cause = "found no row of names with readings below it."
    if len(grid.rows) > MOST_ROWS_ABOVE + 1 and (start is None or start > MOST_ROWS_ABOVE):
        cause += f" The limit is {MOST_ROWS_ABOVE:,} rows above the header, unless it is given."
    if start is None:
        cure = "Add a header row, give its number with header=, or name the columns with names=."
        return grid.error(f"{cause} {cure}", grid.numbers[0])
    rows, above = grid.rows[start:], grid.rows[start - 1] if start else ()
    choice: dict[str, Any] = {"header": grid.numbers[start - 1] if start else None}
    count = max(map(width, rows))
    # Names that are numbers look like data; two cells are more often a setting and its value.
    if width(above) == count and (count > 2 or is_side_name(above[0]) or not is_data(above)):
        cure = f"Row {choice['header']} may hold the names."
        return grid.error(f"{cause} {cure}", grid.numbers[0], choices=[choice])
    names, read, remark = _named_columns(rows, count)
    choices = [choice | {"names": names, "columns": read if read != names else None}]
    if grid.delimiter in (",", " ") and all(is_number(grid.delimiter.join(r)) for r in rows[:1000]):
        choices.append(choice | {"names": names[:1]})
    return grid.error(
        f"{cause} There are numbers in rows {grid.numbers[start]} to {grid.numbers[-1]}{remark}. "
        "Name the columns with names=; a name may carry its unit, as in 'V [mV]'.",
        grid.numbers[0],
        choices=choices,
    )


def _named_columns(rows: list[GridRow], count: int) -> tuple[list[str], list[str], str]:
    """A name for each column, those that hold readings, and a remark on one that does not."""
    names = [f"column_{i + 1}" for i in range(count)]
    columns = [[cell_at(row, i) for row in rows[:1000]] for i in range(count)]
    full = [
        i
        for i, cells in enumerate(columns)
        if all(is_number(x) or is_failed_reading(x) for x in cells if x)
        and 10 * sum(map(bool, cells)) >= 9 * len(cells)
        and not any(map(is_time_stamp, cells))
    ]
    remark = ""
    if len(full) > 1 and is_axis(columns[full[0]]):
        remark = f"; column {full[0] + 1} rises in even steps, like a time or a count"
        full = [i for i in full if columns[i] != columns[full[0]]]
    return names, [names[i] for i in full], remark
