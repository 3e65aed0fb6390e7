"""The names and units above a table, in a header of up to four rows."""

import re
from dataclasses import replace

from autounc._doubts import warn
from autounc._tables.cells import ColumnHeading, is_number, word
from autounc._tables.grid import Grid, GridRow, cell_at, width
from autounc._tables.readings.columns import is_side_name
from autounc._tables.readings.layout import NUMBER, TEXT, TIME, DataRun, TypedRow, typed_rows
from autounc._tables.units import is_unit, may_be_unit, unit_symbol
from autounc._units.si import same_unit

# Names, units, and two rows more, such as a description and the kind of averaging.
_MOST_ROWS = 4
_NO_UNIT = re.compile(r"-*|(?i:units?|unitless|none|n/?a|[ymdhs]+[-:/.].*)")
# The label of a line of units among the settings. That of the time axis is another.
_UNITS_LABEL = re.compile(r"(?:y|vertical|channel|measurement)?units?(?:label)?")


def read_header(grid: Grid, run: DataRun, stated: int | None) -> tuple[int, list[ColumnHeading]]:
    """The number of the row of names and its headings; 0 and none where there is no such row."""
    body = run.typical
    comment = grid.comment(stated or run.rows[0].number - 1)
    if comment and (stated or _heads(comment, run, grid)):
        comment = ("",) * (grid.delimiter == " ") * (len(body.cells) - len(comment)) + comment
        return stated or run.rows[0].number - 1, list(map(ColumnHeading.of, comment))
    rows = [x for x in run.words if x.number == stated or not x.is_tolerance]
    rows = rows if stated else _from_names_on(_header_rows(grid, run), body)
    if not rows:
        return 0, []
    names, below = rows[0].cells, rows[1].cells if rows[1:] else ()
    if names[0].endswith(":") and len(names) == len(body.cells) + 1:  # "Data: y x"
        names = names[1:]
    names = (re.sub(r"(?i)^data: +", "", names[0]), *names[1:])
    headings = list(map(ColumnHeading.of, names))
    is_units = bool(below) and (_is_units(below) or _is_mostly_units(names, below, body))
    if not is_units and _is_completed_by(names, below, body):
        headings = _in_two_levels(names, below)
    elif is_units or (below and (_names_the_time(names, body) or not _names_all(below, body))):
        headings = _with_units(grid, headings, rows[1], body)
    if not stated and not below:
        _warn_if_unit_is_name(grid, rows[0])
    above = [row for i in range(1, 200) if (row := grid.row(rows[0].number - i))]
    return rows[0].number, _with_units_from_above(headings, above, body)


def _warn_if_unit_is_name(grid: Grid, row: TypedRow) -> None:
    """A lone letter below a few words may be a name under a title, or the unit of a name."""
    letter, above = "".join(row.cells), "".join(grid.row(row.number - 1))
    if len(letter) == 1 and is_unit(letter) and re.fullmatch(r"\w+( [^\W\d]+){0,2}", above):
        warn(
            f"{grid.where(row.number)}: {letter!r} was taken as the name, but may be the unit of "
            f"{above!r} above it. Give header={row.number - 1} if it is the unit, or "
            f"header={row.number} if it is the name."
        )


def _heads(comment: GridRow, run: DataRun, grid: Grid) -> bool:
    """Whether a comment names the columns, as where `numpy.savetxt` wrote it."""
    count, typed = len(run.typical.types), list(typed_rows([(0, comment)]))
    if (run.words and width(run.words[-1].cells) >= count) or not typed or typed[0].is_data:
        return False
    is_words = all(any(map(str.isalpha, cell)) for cell in comment if cell)
    return is_words and width(comment) in (count, count - (grid.delimiter == " "))


def _header_rows(grid: Grid, run: DataRun) -> list[TypedRow]:
    """The last rows of words, as far up as no empty row parts them."""
    rows = run.words[-_MOST_ROWS:]
    last = max((i for i, row in enumerate(rows) if TEXT in row.types), default=0)
    top = max((i for i in range(1, last + 1) if rows[i].number > rows[i - 1].number + 1), default=0)
    # Channels may be named by their numbers: "x-axis, 1, 2".
    above = grid.row(rows[0].number - 1) if rows and not top else ()
    is_numbered = above and all(map(str.isdecimal, filter(None, above[1:])))
    if is_numbered and is_side_name(above[0]) and _is_clear_unit(rows[0].cells[0]):
        return [TypedRow(rows[0].number - 1, above, TEXT), *rows]
    return [row for row in rows[top : last + 1] if not row.is_tolerance]


def _from_names_on(rows: list[TypedRow], body: TypedRow) -> list[TypedRow]:
    """The header from its row of names on. Titles and descriptions may stand above that."""
    cells, upwards = [row.cells for row in rows], range(len(rows) - 1, -1, -1)
    over_units = [i for i in upwards[1:] if _are_names_over_units(cells[i], cells[i + 1], body)]
    complete = [i for i in upwards if _names_all(cells[i], body)]
    timed = [i for i in complete if _names_the_time(cells[i], body)]
    split = [i for i in upwards[1:] if _is_completed_by(cells[i], cells[i + 1], body)]
    # The lower row would pass for complete, as if the first column were an index.
    sure = [i for i in split if ColumnHeading.of(cells[i][0]).unit and not cells[i + 1][0]]
    return rows[next(iter(over_units + timed + sure + complete + split), len(rows) - 1) :]


def _names_all(row: GridRow, body: TypedRow) -> bool:
    """Whether each column of data has a name of its own. An index in front needs none."""
    names = [cell_at(row, i) for i, cell in enumerate(body.cells) if cell and (i or row[0])]
    return bool(names) and all(names) and len(set(names)) == len(names) and names[0][-1] != ":"


def _names_the_time(row: GridRow, body: TypedRow) -> bool:
    pairs = zip(row, body.types, strict=False)
    return any(kind == TIME and is_side_name(ColumnHeading.of(x).name) for x, kind in pairs)


def _is_completed_by(upper: GridRow, lower: GridRow, body: TypedRow) -> bool:
    """Whether two rows name the numbers between them, though the upper one leaves gaps."""
    numeric = [i for i, kind in enumerate(body.types) if kind == NUMBER]
    named = [i for i in numeric if cell_at(upper, i)]
    return 1 < len(named) < len(numeric) and all(i in named or cell_at(lower, i) for i in numeric)


def _in_two_levels(upper: GridRow, lower: GridRow) -> list[ColumnHeading]:
    """A heading over several columns names the first, and the others are its `is_part`."""
    headings, group = [], ""
    for i in range(max(len(upper), len(lower))):
        top, bottom = cell_at(upper, i), cell_at(lower, i)
        group = (top or group) if bottom else ""
        heading = ColumnHeading.of(top or f"{ColumnHeading.of(group).name} {bottom}".strip())
        unit = heading.unit or ColumnHeading.of(bottom).unit
        headings.append(replace(heading, unit=unit, is_part=bool(group and not top)))
    return headings


def _are_names_over_units(names: GridRow, units: GridRow, body: TypedRow) -> bool:
    if _is_mostly_units(names, units, body) and _names_all(names, body):
        return True
    if not _is_units(units) or width(names) < width(units):
        return False
    above = [name for name, unit in zip(names, units, strict=False) if unit]
    # A lone V under a title is a name.
    lone_letter = re.fullmatch("[A-Za-z]", "".join(units)) and sum(map(bool, names)) == 1
    distinct = all(above) and len(set(above)) == len(above)
    return distinct and not lone_letter and not re.search("=|:$", above[0])


def _is_units(row: GridRow) -> bool:
    others = [x for x in row if x[:1] + x[-1:] not in ("[]", "()") and not is_unit(x)]
    return len(others) < len(row) and all(map(_NO_UNIT.fullmatch, others))


def _is_mostly_units(names: GridRow, row: GridRow, body: TypedRow) -> bool:
    """Whether at least half of what stands between names and readings can only be units."""
    pairs = [(cell_at(names, i), cell_at(row, i)) for i, x in enumerate(body.types) if x == NUMBER]
    # Where the lower row alone names the clock, it is the row of names.
    is_named_above = any(is_side_name(name) or name == "X" for name in names)
    if not is_named_above and any(is_side_name(x) and not unit_symbol(x) for x in row):
        return False
    cells = [cell for name, cell in pairs if not is_side_name(name) and not is_side_name(cell)]
    others = [cell for cell in cells if not unit_symbol(cell) and not _NO_UNIT.fullmatch(cell)]
    clear = sum(map(_is_clear_unit, cells if others else (cell for _, cell in pairs)))
    return clear >= max(len(others), 1)


def _is_clear_unit(cell: str) -> bool:
    """One letter is as likely to be a name, and so is a letter with a number, such as T1."""
    return not re.fullmatch(r"\w?\d?", cell, re.ASCII) and unit_symbol(cell) is not None


def _with_units(
    grid: Grid, headings: list[ColumnHeading], row: TypedRow, body: TypedRow
) -> list[ColumnHeading]:
    """Headings with whatever reads as a unit in the row below them."""
    for i, (heading, cell) in enumerate(zip(headings, row.cells, strict=False)):
        if is_number(cell) and not cell_at(body.cells, i):  # a setting, with its name above it
            headings[i] = ColumnHeading("", "")
        elif not (unit := _unit_in(cell, heading)):
            headings[i] = replace(heading, remark=cell)
        elif heading.unit and not same_unit(heading.unit, unit):
            cause = f"the unit {unit!r} contradicts the heading. Remove one of them."
            names = [heading.text for heading in headings]
            raise grid.error(cause, row.number, heading.text, [{"names": names}])
        else:
            headings[i] = replace(heading, unit=unit)
    return headings


def _unit_in(cell: str, heading: ColumnHeading) -> str:
    if cell[:1] + cell[-1:] in ("[]", "()"):
        return ColumnHeading.of(cell, any_bracket=True).unit
    if symbol := unit_symbol(cell):
        return symbol
    if _NO_UNIT.fullmatch(cell) or is_side_name(cell) or is_side_name(heading.name):
        return ""
    return ColumnHeading.of(f"[{cell}]").unit if may_be_unit(cell) else ""


def _with_units_from_above(
    headings: list[ColumnHeading], above: list[GridRow], body: TypedRow
) -> list[ColumnHeading]:
    """Headings with the units of a line above them, if that is laid out in the same columns."""
    units = next((r for r in above if _UNITS_LABEL.fullmatch(word(r[0]))), ())
    filled = [i for i in range(1, len(headings)) if cell_at(body.cells, i)]
    read = [i for i in filled if not is_side_name(headings[i].name)]
    given = [i for i in read if may_be_unit(cell_at(units, i))]
    if len(given) >= max(min(len(read), 2), sum(map(bool, units[1:]))):
        for i in given:
            unit = headings[i].unit or _unit_in(units[i], headings[i])
            headings[i] = replace(headings[i], unit=unit)
    return headings
