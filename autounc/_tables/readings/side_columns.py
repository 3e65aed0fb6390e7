"""Telling readings from what stands beside them: counters, clocks, settings, units and notes."""

import enum
from dataclasses import replace

import numpy as np

from autounc._doubts import warn
from autounc._tables.grid import Grid, quote
from autounc._tables.headings import NOTE_WORDS, is_failed_reading, is_summary, is_time_stamp, word
from autounc._tables.numerals import unit_behind
from autounc._tables.readings import column_names as names
from autounc._tables.readings.clocks import is_clock, is_counter, looks_like_clock
from autounc._tables.readings.columns import DataColumn, plain_values
from autounc._tables.units import conversion, may_be_unit, unit_symbol

# A setting has few values to choose from.
_MOST_SETTINGS = 6


class ColumnRole(enum.Enum):
    READINGS = enum.auto()
    ORDER = enum.auto()  # a clock or a counter, which shows that a row was read at one time
    SETTING = enum.auto()
    TEXT = enum.auto()
    EMPTY = enum.auto()
    NOTE = enum.auto()


def role_of(column: DataColumn, table: list[DataColumn]) -> ColumnRole:
    """What a column holds, by its name and its cells together."""
    heading, filled = column.heading, list(filter(None, column.cells))
    if word(heading.name) in NOTE_WORDS or _holds_units(column):
        return ColumnRole.NOTE
    is_label = names.is_side_name(heading.name)
    if is_label and len(table) > 1:
        filled = [cell for cell in filled if not is_failed_reading(cell)] or filled
    if not filled:
        named = is_label or names.is_setting_name(heading.name)
        return (
            ColumnRole.NOTE if named or names.may_name_setting(heading.name) else ColumnRole.EMPTY
        )
    if is_time_stamp(filled[0]) and all(map(is_time_stamp, filled)):
        return ColumnRole.ORDER
    if len(table) > 1 and _is_setting(column, filled):
        return ColumnRole.SETTING
    if not any(map(_is_meant_as_number, filled)) and (is_label or not heading.unit):
        return ColumnRole.NOTE if is_label else ColumnRole.TEXT
    if len(table) > 1 and (is_counter(column, filled) or is_clock(column, filled, table)):
        return ColumnRole.ORDER
    return ColumnRole.READINGS


def columns_of_readings(
    table: list[DataColumn], grid: Grid, numbers: list[int]
) -> list[DataColumn]:
    """The columns to read. One that might hold readings is never left out in silence."""
    roles = [role_of(column, table) for column in table]
    chosen = [c for c, role in zip(table, roles, strict=True) if role is ColumnRole.READINGS]
    for column, role in zip(table, roles, strict=True):
        if role is ColumnRole.ORDER:
            _require_filled(column, grid, numbers)
        elif reason := _reason_for_doubt(column, role, chosen, ColumnRole.SETTING in roles):
            warn(f"{grid.where(column=column.title)} {reason}")
    return chosen


def _reason_for_doubt(
    column: DataColumn, role: ColumnRole, chosen: list[DataColumn], has_settings: bool
) -> str | None:
    cure = "Name the columns to read with columns=."
    if role is ColumnRole.READINGS:
        reason = f"only rises, like a clock, but was taken as readings. {cure}"
        return reason if looks_like_clock(column) else None
    if role is ColumnRole.EMPTY:
        unlike = not column.heading.unit and chosen and all(c.heading.unit for c in chosen)
        return None if unlike else "has no readings and was left out."
    if role is ColumnRole.NOTE:
        return None
    # What a logger writes in a row of its own is reported with that row.
    beside = {x: None for i, x in enumerate(column.cells) if any(c.cells[i] for c in chosen)}
    shown = [quote(cell) for cell in beside if cell]
    # One word throughout is a flag among other settings, but elsewhere it may be an overload.
    is_flag = has_settings or "" in beside
    if not shown or (len(shown) == 1 and is_flag):
        return None
    if role is ColumnRole.TEXT:
        return f"holds text such as {shown[0]} and was left out. {cure}"
    return (
        f"was left out as a setting, but it changes between rows ({', '.join(shown[:2])}). Remove "
        "any rows that are not readings of the same quantity, or name the columns with columns=."
    )


def with_units_beside(table: list[DataColumn], grid: Grid) -> list[DataColumn]:
    """The table, where a column of units has passed its unit to the numbers next to it."""
    table = list(table)
    for position in [i for i, column in enumerate(table) if _holds_units(column)]:
        units = table[position]
        for i in (position - 1, position + 1):
            if 0 <= i < len(table) and role_of(table[i], table) is ColumnRole.READINGS:
                table[i] = _with_unit(table[i], units, grid)
                break
    return table


def _holds_units(column: DataColumn) -> bool:
    name = word(column.heading.name).rstrip("0123456789")
    if name not in ("unit", "units", "einheit", ""):
        return False
    cells = set(column.cells) - {""}
    if not name:
        # Under no heading, these letters are more often flags than units.
        return not cells <= set("TFNSHLC") and all(map(unit_symbol, cells))
    return any(map(unit_symbol, cells)) or (len(cells) == 1 and all(map(may_be_unit, cells)))


def _with_unit(column: DataColumn, units: DataColumn, grid: Grid) -> DataColumn:
    symbols = {cell: unit_symbol(cell) or cell for cell in set(units.cells) if cell}
    if len(set(symbols.values())) == 1:
        own, beside = column.heading.unit, symbols.popitem()[1]
        if own and conversion(beside, own) not in (None, 1):
            warn(
                f"{grid.where(column=column.title)} was read in {own!r}, but the column beside it "
                f"says {beside!r}. Remove the unit that is wrong."
            )
        return replace(column, heading=replace(column.heading, unit=own or beside))
    # Behind each reading, a change of unit is refused with its row.
    pairs = zip(column.cells, units.cells, strict=True)
    return replace(column, cells=[f"{x} {symbols[unit]}" if x and unit else x for x, unit in pairs])


def require_no_summary(column: DataColumn, grid: Grid, numbers: list[int]) -> None:
    """Refuse a row that a side column labels as a mean or total, which is not a reading."""
    labels = {cell for cell in column.cells if cell[:1].isalpha() and is_summary(cell)}
    is_setting = len(set(column.cells)) == 1
    for number, cell in (
        zip(numbers, column.cells, strict=True) if labels and not is_setting else ()
    ):
        if cell in labels:
            cause = f"{quote(cell)} marks a summary, not a reading. Remove the row, or start it"
            raise grid.error(f"{cause} with #.", number, column.title)


def _require_filled(column: DataColumn, grid: Grid, numbers: list[int]) -> None:
    """Refuse a row under the last time or number, which is likely to hold a mean."""
    if not column.cells[-1] and all(column.cells[:2]):
        last = max(i for i, cell in enumerate(column.cells) if cell)
        raise grid.error(
            "this cell is empty, so the row may be a summary and not a reading. Fill it in, "
            "remove the row, or name the columns to read with columns=.",
            numbers[last + 1],
            column.title,
        )


def _is_meant_as_number(cell: str) -> bool:
    if is_time_stamp(cell):
        return False
    return unit_behind(cell) is not None or cell[0].isdigit() or is_failed_reading(cell)


def _is_setting(column: DataColumn, filled: list[str]) -> bool:
    name = column.heading.name
    is_sure = names.is_setting_name(name)
    if column.heading.unit or not (is_sure or names.may_name_setting(name)):
        return False
    if len(set(filled)) == 1:
        return True
    values = plain_values(filled)
    if values is None:
        return False
    is_whole = not (values % 1).any()
    decades = (values > 0).all() and np.allclose(
        np.log10(values), np.log10(values).round(), 0, 1e-9
    )
    few = len(set(filled)) <= _MOST_SETTINGS
    return bool(decades or (is_sure and few) or (is_whole and (is_sure or word(name) == "channel")))
