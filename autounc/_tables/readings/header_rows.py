"""A header of several rows, of which one holds the names and one the units."""

import re
from dataclasses import replace

from autounc._tables.grid import Grid, GridRow, cell_at, is_dashes, width
from autounc._tables.headings import ColumnHeading, is_failed_reading, is_time_stamp, word
from autounc._tables.numerals import unit_behind
from autounc._tables.readings.column_names import is_side_name
from autounc._tables.units import is_unit, may_be_unit, unit_symbol
from autounc._units.si import same_unit

_SPOILT_NUMBER = re.compile(r"^[-+]?\d+[.,]+\d|[\s<>~≈][-+]?\d+[.,]\d+$")


def is_number(cell: str) -> bool:
    unit = unit_behind(cell)
    return unit is not None and (not unit or is_unit(unit))


def is_datum(cell: str) -> bool:
    return is_number(cell) or is_time_stamp(cell)


def is_data(row: GridRow) -> bool:
    if any(map(is_datum, filter(None, row))):
        return True
    # A spoilt first reading must be reported, not taken for the header. "Na" is sodium.
    return all(
        (is_failed_reading(cell) and cell != "Na") or is_dashes(cell) or _SPOILT_NUMBER.search(cell)
        for cell in filter(None, row)
    )


def is_record(row: GridRow, delimiter: str | None) -> bool:
    """Whether a row opens with a number or a time, unlike `key, value` lines and prose."""
    first, *rest = filter(None, row)
    if is_time_stamp(first):
        return bool(rest)
    if delimiter == " " and rest:
        return is_number(first) and 2 * sum(is_datum(c) or is_unit(c) for c in row) > len(row)
    return is_number(first)


def is_ruled(row: GridRow) -> bool:
    """A line drawn across the page. A dash or two may stand for a missing reading."""
    return is_dashes(*row) and max(map(len, row)) > 2


# Names, units, and two rows more, such as a description and the kind of averaging.
MOST_HEADER_ROWS = 4
_NO_UNIT = re.compile(r"-*|(?i:units?|unitless|none|n/?a|[ymdhs]+[-:/.].*)")
# The label of a line of units among the settings. That of the time axis is another.
_UNITS_LABEL = re.compile(r"(?:y|vertical|channel|measurement)?units?(?:label)?")


def row_of_names(grid: Grid, last: int) -> int:
    """Which row holds the names, in a header whose last row of words is known."""
    rows, body = grid.rows, _first_data(grid, last)
    top = last
    while top and last - top + 1 < MOST_HEADER_ROWS and _continues_upwards(grid, top):
        top -= 1
    upwards = range(last - 1, top - 1, -1)
    for index in upwards:
        if _are_names_over_units(rows[index], rows[index + 1], body):
            return index
    complete = [i for i in (last, *upwards) if _names_all(rows[i], body)]
    timed = [i for i in complete if _names_the_time(rows[i], body)]
    return next(iter(timed + complete), last)


def read_header(grid: Grid, index: int) -> tuple[list[ColumnHeading], int]:
    """The headings of a row of names, with their units, and the index of the first row of data."""
    rows, body = grid.rows, _first_data(grid, index)
    names = _without_label(rows[index], body)
    headings, start = list(map(ColumnHeading.of, names)), index + 1
    below = rows[start] if start < len(rows) else ()
    has_more = bool(below) and not is_data(below) and len(list(filter(None, body))) > 1
    has_more = has_more and (_names_the_time(names, body) or not _names_all(below, body))
    if has_more or (below and (_is_units(below) or _is_mostly_units(names, below, body))):
        headings, has_more = _with_units(grid, headings, start, body), True
        start += 1
    # Dashes underline the header, or stand for units.
    while start < len(rows) and (
        is_dashes(*rows[start])
        or (has_more and start - index < MOST_HEADER_ROWS and not is_data(rows[start]))
    ):
        start += 1
    return _with_units_from_above(grid, headings, index, body), start


def _first_data(grid: Grid, index: int) -> GridRow:
    """The first row of data. A row of units may hold numbers too, beyond the data's columns."""
    below = grid.rows[index + 1 : index + MOST_HEADER_ROWS + 3]
    data = [row for row in below if is_data(row) and not is_dashes(*row)]
    if len(data) > 1 and not any(map(is_datum, data[0][: width(data[1])])):
        return data[1] if any(map(unit_symbol, data[0])) else data[0]
    return data[0] if data else ()


def _continues_upwards(grid: Grid, index: int) -> bool:
    above = grid.rows[index - 1]
    # Channels may be named by their numbers: "x-axis, 1, 2".
    numbered = is_side_name(above[0]) and all(map(str.isdecimal, filter(None, above[1:])))
    numbered = numbered and any(map(_is_clear_unit, grid.rows[index][:1]))
    return grid.numbers[index] - grid.numbers[index - 1] == 1 and (numbered or not is_data(above))


def _without_label(names: GridRow, body: GridRow) -> GridRow:
    """The names in a line such as `Data: y x`."""
    if len(names) == len(body) + 1 and names[0].endswith(":"):
        return names[1:]
    return (re.sub(r"(?i)^data: +", "", names[0]), *names[1:])


def _names_all(row: GridRow, body: GridRow) -> bool:
    """Whether each column of data has a name of its own. An index in front needs none."""
    names = [cell_at(row, i) for i, cell in enumerate(body) if cell and (i or row[0])]
    return bool(names) and all(names) and len(set(names)) == len(names) and names[0][-1] != ":"


def _names_the_time(row: GridRow, body: GridRow) -> bool:
    pairs = zip(row, body, strict=False)
    return any(is_time_stamp(x) and is_side_name(ColumnHeading.of(n).name) for n, x in pairs)


def _are_names_over_units(names: GridRow, units: GridRow, body: GridRow) -> bool:
    if _is_mostly_units(names, units, body):
        return _names_all(names, body)
    if not _is_units(units) or width(names) < width(units):
        return False
    above = [name for name, unit in zip(names, units, strict=False) if unit]
    filled = "".join(units)
    # A lone V under a title is a name.
    lone_letter = len(filled) == 1 and filled.isascii() and sum(map(bool, names)) == 1
    distinct = all(above) and len(set(above)) == len(above)
    return distinct and not lone_letter and not above[0].endswith(":")


def _is_units(row: GridRow) -> bool:
    others = [cell for cell in row if not _is_bracketed(cell) and not is_unit(cell)]
    return len(others) < len(row) and all(map(_NO_UNIT.fullmatch, others))


def _is_mostly_units(names: GridRow, row: GridRow, body: GridRow) -> bool:
    """Whether at least half of what stands between names and readings can only be units."""
    pairs = [(cell_at(names, i), cell_at(row, i)) for i, x in enumerate(body) if is_number(x)]
    if any(is_datum(cell) for _, cell in pairs):
        return False
    # Where the lower row alone names the clock, it is the row of names.
    if any(is_side_name(x) and not unit_symbol(x) for x in row) and not any(
        is_side_name(name) or name == "X" for name in names
    ):
        return False
    cells = [cell for name, cell in pairs if not is_side_name(name) and not is_side_name(cell)]
    others = [cell for cell in cells if not unit_symbol(cell) and not _NO_UNIT.fullmatch(cell)]
    clear = sum(map(_is_clear_unit, cells if others else (cell for _, cell in pairs)))
    return clear >= max(len(others), 1)


def _is_clear_unit(cell: str) -> bool:
    """One letter is as likely to be a name, and so is a letter with a number, such as T1."""
    return not re.fullmatch(r"[A-Za-z]?\d?", cell) and unit_symbol(cell) is not None


def _is_bracketed(cell: str) -> bool:
    return cell[:1] + cell[-1:] in ("[]", "()")


def _with_units(
    grid: Grid, headings: list[ColumnHeading], index: int, body: GridRow
) -> list[ColumnHeading]:
    """Headings with whatever reads as a unit in a row below them."""
    headings = list(headings)
    for i, cell in enumerate(grid.rows[index][: len(headings)]):
        heading = headings[i]
        if is_number(cell) and not cell_at(body, i):  # a setting, with its name above it
            headings[i] = ColumnHeading("", "")
        elif unit := _unit_in(cell, heading):
            if heading.unit and not same_unit(heading.unit, unit):
                cause = f"the unit {unit!r} contradicts the heading. Remove one of them."
                raise grid.error(cause, grid.numbers[index], heading.text)
            headings[i] = replace(heading, unit=unit)
        else:
            headings[i] = replace(heading, remark=cell)
    return headings


def _unit_in(cell: str, heading: ColumnHeading) -> str:
    if _is_bracketed(cell):
        return ColumnHeading.of(cell, any_bracket=True).unit
    if symbol := unit_symbol(cell):
        return symbol
    if _NO_UNIT.fullmatch(cell) or is_side_name(cell) or is_side_name(heading.name):
        return ""
    return ColumnHeading.of(f"[{cell}]").unit if may_be_unit(cell) else ""


def _with_units_from_above(
    grid: Grid, headings: list[ColumnHeading], index: int, body: GridRow
) -> list[ColumnHeading]:
    """Headings with the units of a line above them, if that is laid out in the same columns."""
    above = grid.rows[max(index - 100, 0) : index]
    units = next((r for r in reversed(above) if _UNITS_LABEL.fullmatch(word(r[0]))), ())
    read = [
        i for i, h in enumerate(headings) if i and cell_at(body, i) and not is_side_name(h.name)
    ]
    given = [i for i in read if may_be_unit(cell_at(units, i))]
    if not given or len(given) < min(len(read), 2) or len(given) < sum(map(bool, units[1:])):
        return headings
    return [
        replace(h, unit=_unit_in(units[i], h)) if i in given and not h.unit else h
        for i, h in enumerate(headings)
    ]
