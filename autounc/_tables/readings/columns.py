"""A table of readings, split into its columns."""

from dataclasses import dataclass

import numpy as np

from autounc._tables.grid import Grid, require_size, width
from autounc._tables.headings import ColumnHeading
from autounc._tables.numerals import EITHER_MARK, unit_behind
from autounc._tables.readings.tables import Layout


@dataclass(frozen=True)
class DataColumn:
    """One column of readings, or of something beside them."""

    index: int
    heading: ColumnHeading
    cells: list[str]

    @property
    def title(self) -> str | int:
        return self.heading.text or self.index


def split_columns(grid: Grid, layout: Layout) -> list[DataColumn]:
    """The columns that have a heading or any content."""
    rows, headings = grid.rows[layout.span], layout.headings
    count = max(width(tuple(heading.text for heading in headings)), 1)
    lengths = set(map(len, rows))
    if lengths != {count}:
        _require_aligned(grid, layout, count)
        count = max(count, *map(width, rows))
    require_size(grid.place, count * len(rows), count)
    headings = headings + [ColumnHeading("", "")] * (count - len(headings))
    columns = (
        DataColumn(i, headings[i], [row[i] if i < len(row) else "" for row in rows])
        for i in range(count)
    )
    return [column for column in columns if column.heading.text or any(column.cells)]


def _require_aligned(grid: Grid, layout: Layout, count: int) -> None:
    """Refuse rows whose cells may have slid under the wrong heading."""
    for number, row in zip(grid.numbers[layout.span], grid.rows[layout.span], strict=True):
        if grid.delimiter == " " and len(row) != count:
            cure = "Spaces cannot mark an empty cell or join words: use commas or tabs."
        elif grid.delimiter == "," and len(row) > count and unit_behind(row[count]) is not None:
            cure = "A number with a comma in it needs quotation marks, or another delimiter."
        else:
            continue
        raise grid.error(f"there are {width(row)} cells under {count} headings. {cure}", number)


def plain_values(cells: list[str]) -> np.ndarray | None:
    """The numbers of a counter, a clock or a setting; None unless every cell is a plain one."""
    read = (numerals.plain_column(cells) for numerals in EITHER_MARK)
    values = next((x for x in read if x is not None), None)
    # No counter or clock gets this far, and differences of larger numbers could overflow.
    return values if values is not None and np.abs(values).max() < 1e30 else None
