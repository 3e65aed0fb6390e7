"""From a grid and the user's options to the columns of one table."""

import re
from dataclasses import dataclass, replace

from autounc._doubts import warn
from autounc._errors import InputError, listing
from autounc._tables.grid import Grid, quote, width
from autounc._tables.headings import ColumnHeading, is_summary
from autounc._tables.numerals import unit_behind
from autounc._tables.readings.header_rows import is_data, is_datum, is_number, is_ruled
from autounc._tables.readings.tables import (
    Layout,
    first_table,
    table_at,
    with_later_tables,
    without_settings,
)
from autounc._tables.units import is_unit


@dataclass(frozen=True)
class LayoutOptions:
    """What the user said about the layout."""

    header: int | None
    names: list[str] | None
    decimal: str | None

    def find(self, grid: Grid) -> Layout | None:
        """The table of readings in a grid, or None where it has no header."""
        tables = self._tables(grid)
        if len(tables) > 1 and self.header is None:
            raise _several_tables(grid, tables)
        if len(tables) > 1:
            warn(f"{grid.where(tables[1].number)}: another table begins here, and was left out.")
        return _without_footer(grid, tables[0]) if tables else None

    def _tables(self, grid: Grid) -> list[Layout]:
        if self.header is None and self.names is None:
            first = first_table(grid)
            return without_settings(grid, with_later_tables(grid, first)) if first else []
        first = Layout([], 0, 0) if self.header is None else table_at(grid, self.header)
        if first and self.names is not None:
            first = replace(first, headings=list(map(ColumnHeading.of, self.names)))
        if first and self.header is not None:
            return with_later_tables(grid, first)
        return [first] if first else []

    def fits(self, grid: Grid) -> bool:
        """Whether the trial delimiter of a grid splits both its header and its data."""
        layout = next(iter(self._tables(grid)), None)
        if not layout or len(layout.headings) < 2:
            return self.names is None and _splits_numbers(grid, layout)
        rows = grid.rows[layout.span]
        if any(heading.text.endswith((",", ";")) for heading in layout.headings[:-1]):
            return False
        if not any(len(row) > 1 and is_data(row) for row in rows[:5]):
            return False
        return not self._is_one_column(grid, layout)

    def _is_one_column(self, grid: Grid, layout: Layout) -> bool:
        """Whether the delimiter cuts single numbers apart, as in `Voltage, V` above `5,01`."""
        if grid.delimiter not in (",", " ") or self.names is not None:
            return False
        lines = [grid.delimiter.join(row) for row in grid.rows[layout.span]]
        units = set(map(unit_behind, lines))
        if grid.delimiter == " " and all(unit and is_unit(unit) for unit in units):
            return True
        if units != {""}:
            return False
        if grid.delimiter == ",":
            if self.decimal:
                return self.decimal == "," and len(layout.headings) == 2
            if not _suggests_decimal_commas(grid, layout):
                return False
        several = "space" if grid.delimiter == " " else ","
        raise grid.error(
            f"{quote(lines[0])} can be one number or several. Give delimiter='none' for one "
            f"column, or delimiter={several!r} for several.",
            grid.numbers[layout.start],
            choices=[{"delimiter": "none"}, {"delimiter": several}],
        )


def _splits_numbers(grid: Grid, title: Layout | None) -> bool:
    """Whether the delimiter parts the numbers of a table that has no names, or only a title."""
    rows = grid.rows[title.start if title else 0 :][-50:]
    lines = [str(grid.delimiter).join(row) for row in rows]
    split = [
        row
        for row, line in zip(rows, lines, strict=True)
        if sum(map(is_datum, row)) > 1
        and all(is_datum(cell) for cell in row if re.match(r"[-+]?\d", cell))
        and not (title and is_number(line))
    ]
    return 2 * len(split) > len(rows) or (len(split) > 1 and split[-1] is rows[-1] and not title)


def _several_tables(grid: Grid, tables: list[Layout]) -> InputError:
    names = [heading.text for heading in tables[0].headings if heading.text]
    return grid.error(
        f"another table begins here, below that of {listing(names, 4)}. Choose one by its "
        "header row; or, to read them as one, remove the rows between them.",
        tables[1].number,
        names[0] if names else None,
        choices=[{"header": table.number} for table in tables[:4]],
    )


def _without_footer(grid: Grid, layout: Layout) -> Layout:
    """Leave out a closing rule, and closing remarks that cannot be a row of a wider table."""
    stop = len(grid.rows) if layout.stop is None else layout.stop
    is_wide = layout.start < stop and sum(map(bool, grid.rows[layout.start])) > 1
    while stop > layout.start + 1:
        row = grid.rows[stop - 1]
        if is_wide and width(row) == 1 and not is_data(row) and not is_summary(row[0]):
            warn(f"{grid.where(grid.numbers[stop - 1])}: {quote(row[0])} was left out as a remark.")
        elif not is_ruled(row):
            break
        stop -= 1
    return replace(layout, stop=stop)


def _suggests_decimal_commas(grid: Grid, layout: Layout) -> bool:
    """Whether the comma of the header is punctuation, or digits after a comma start with 0."""
    if any(re.fullmatch(r"0\d+", row[-1]) for row in grid.rows[layout.span]):
        return True
    *above, first = grid.sample.split("\n")[: grid.numbers[layout.start]]
    return ", " in next(filter(str.strip, reversed(above)), "") and ", " not in first
