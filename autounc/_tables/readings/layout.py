"""Where a table of readings begins: titles, the header, a row of units, then the data."""

import re
from bisect import bisect_left
from dataclasses import dataclass, replace

from autounc._tables.grid import Grid, GridRow, quote, require_size, width
from autounc._tables.headings import ColumnHeading, is_failed_reading, is_time_stamp, is_unit
from autounc._tables.numerals import unit_behind

_LONGEST_PREAMBLE = 1000
_SPOILT_NUMBER = re.compile(r"^[-+]?\d+[.,]+\d|[\s<>~≈][-+]?\d+[.,]\d+$")
_RULE = re.compile(r":?[-=_]+:?")


@dataclass(frozen=True)
class DataColumn:
    """One column of readings, or of something beside them."""

    index: int
    heading: ColumnHeading
    cells: list[str]

    @property
    def title(self) -> str | int:
        return self.heading.text or self.index


@dataclass(frozen=True)
class Layout:
    """The headings of a grid, and the index of its first row of data."""

    headings: list[ColumnHeading]
    start: int


@dataclass(frozen=True)
class LayoutOptions:
    """What the user said about the layout."""

    header: int | None
    names: list[str] | None
    decimal: str | None

    def find(self, grid: Grid) -> Layout | None:
        """The layout of a grid, or None where it has no header."""
        if self.header is not None:
            layout = _at_row(grid, self.header)
        elif self.names is not None:
            layout = Layout([], 0)
        else:
            layout = _search(grid)
        if layout and self.names is not None:
            return replace(layout, headings=list(map(ColumnHeading.of, self.names)))
        return layout

    def fits(self, grid: Grid) -> bool:
        """Whether the trial delimiter of a grid splits both its header and its data."""
        layout = self.find(grid)
        if not layout or len(layout.headings) < 2:
            return False
        rows = grid.rows[layout.start :]
        if any(heading.text.endswith((",", ";")) for heading in layout.headings[:-1]):
            return False
        if not any(len(row) > 1 and _is_data(row) for row in rows[:5]):
            return False
        return not self._is_one_column(grid, layout)

    def _is_one_column(self, grid: Grid, layout: Layout) -> bool:
        """Whether the delimiter cuts single numbers apart, as in `Voltage, V` above `5,01`."""
        if grid.delimiter not in (",", " ") or self.names is not None:
            return False
        lines = [grid.delimiter.join(row) for row in grid.rows[layout.start :]]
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
        raise grid.error(
            f"{quote(lines[0])} can be one number or several. Give delimiter='none' for one "
            f"column, or delimiter={'space' if grid.delimiter == ' ' else ','!r} for several.",
            grid.numbers[layout.start],
        )


def _suggests_decimal_commas(grid: Grid, layout: Layout) -> bool:
    """Whether the comma of the header is punctuation, or digits after a comma start with 0."""
    if any(re.fullmatch(r"0\d+", row[-1]) for row in grid.rows[layout.start :]):
        return True
    *above, first = grid.sample.split("\n")[: grid.numbers[layout.start]]
    return ", " in next(filter(str.strip, reversed(above)), "") and ", " not in first


def split_columns(grid: Grid, layout: Layout) -> list[DataColumn]:
    """The columns that have a heading or any content."""
    rows, headings = grid.rows[layout.start :], layout.headings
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
    for number, row in zip(grid.numbers[layout.start :], grid.rows[layout.start :], strict=True):
        if grid.delimiter == " " and len(row) != count:
            cure = "Spaces cannot mark an empty cell or join words: use commas or tabs."
        elif grid.delimiter == "," and len(row) > count and unit_behind(row[count]) is not None:
            cure = "A number with a comma in it needs quotation marks, or another delimiter."
        else:
            continue
        raise grid.error(f"there are {width(row)} cells under {count} headings. {cure}", number)


def _at_row(grid: Grid, number: int) -> Layout | None:
    index = bisect_left(grid.numbers, number)
    if number in grid.comments:
        return Layout(list(map(ColumnHeading.of, grid.comment_above(number + 1))), index)
    if grid.numbers[index : index + 1] != [number]:
        return None
    below = grid.rows[index + 1 : index + 2]
    return _layout(grid, index, has_units=bool(below) and _is_units(below[0]))


def _search(grid: Grid) -> Layout | None:
    """The header is the first row of words above data, not counting `key, value` lines."""
    rows = grid.rows[:_LONGEST_PREAMBLE]
    is_data = list(map(_is_data, rows))
    found = None
    for index, row in enumerate(rows):
        if not is_data[index]:
            continue
        below_words = index > 0 and not is_data[index - 1]
        if below_words and (found is None or _outranks(row, rows[found + 1 : index - 1])):
            found = index - 1
        if not _may_be_metadata(row):
            commented = _commented_header(grid, index)
            if commented and (found is None or width(rows[found]) < width(row)):
                return commented
            break
    if found is None:
        return None
    if found and _are_names_over_units(grid, found):
        return _layout(grid, found - 1, has_units=True)
    return _layout(grid, found, has_units=False)


def _outranks(data: GridRow, earlier: list[GridRow]) -> bool:
    """Whether data differ in shape from earlier labelled rows, which are then metadata."""
    return not _may_be_metadata(data) or width(data) > max(map(width, earlier))


def _commented_header(grid: Grid, start: int) -> Layout | None:
    comment, count = grid.comment_above(grid.numbers[start]), width(grid.rows[start])
    if grid.delimiter == " " and comment and len(comment) == count - 1:
        comment = ("#", *comment)
    if width(comment) != count or _is_data(comment) or any(map(_is_data, grid.rows[:start])):
        return None
    return Layout(list(map(ColumnHeading.of, comment)), start)


def _layout(grid: Grid, index: int, has_units: bool) -> Layout:
    headings = list(map(ColumnHeading.of, grid.rows[index]))
    start = index + 1
    if has_units:
        for i, cell in enumerate(grid.rows[start][: len(headings)]):
            unit = ColumnHeading.of(cell if _is_bracketed(cell) else f"[{cell}]").unit
            if unit and headings[i].unit not in ("", unit):
                cause = f"the unit {unit!r} contradicts the heading. Remove one of them."
                raise grid.error(cause, grid.numbers[start], headings[i].text)
            headings[i] = replace(headings[i], unit=unit or headings[i].unit)
        start += 1
    if start < len(grid.rows) and _is_rule(grid.rows[start], headings):
        start += 1
    return Layout(headings, start)


def _are_names_over_units(grid: Grid, index: int) -> bool:
    names, units = grid.rows[index - 1], grid.rows[index]
    if grid.numbers[index] - grid.numbers[index - 1] > 1 or _is_data(names):
        return False
    if not _is_units(units) or width(names) < width(units):
        return False
    above = [name for name, unit in zip(names, units, strict=False) if unit]
    filled = "".join(units)
    # A lone V under a title is a name.
    lone_letter = len(filled) == 1 and filled.isascii() and sum(map(bool, names)) == 1
    distinct = all(above) and len(set(above)) == len(above)
    return distinct and not lone_letter and not above[0].endswith(":")


def _is_units(row: GridRow) -> bool:
    known = [_is_bracketed(cell) or is_unit(cell) for cell in row]
    others = [cell for cell, is_known in zip(row, known, strict=True) if not is_known]
    return any(known) and all(re.fullmatch(r"-?|(?i:units?|[ymdhs]+[-:/.].*)", c) for c in others)


def _is_bracketed(cell: str) -> bool:
    return cell[:1] + cell[-1:] in ("[]", "()")


def _is_rule(row: GridRow, headings: list[ColumnHeading]) -> bool:
    """Whether a row underlines every heading, or gives a dash for each unit."""
    cells = [cell for cell in row if cell]
    named = [heading for heading in headings if heading.text]
    return len(cells) >= len(named) and all(map(_RULE.fullmatch, cells))


def _is_number(cell: str) -> bool:
    unit = unit_behind(cell)
    return unit is not None and (not unit or is_unit(unit))


def _is_data(row: GridRow) -> bool:
    filled = [cell for cell in row if cell]
    if any(_is_number(cell) or is_time_stamp(cell) for cell in filled):
        return True
    # A spoilt first reading must be reported, not taken for the header. "Na" is sodium.
    return all(
        (is_failed_reading(cell) and cell != "Na")
        or _RULE.fullmatch(cell)
        or _SPOILT_NUMBER.search(cell)
        for cell in filled
    )


def _may_be_metadata(row: GridRow) -> bool:
    first, *rest = filter(None, row)
    return not rest if is_time_stamp(first) else not _is_number(first)
