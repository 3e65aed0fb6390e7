"""Telling readings from what stands beside them: counters, clocks, settings, units and notes.

A name only says what a column may be. Numbers are left out in silence if they also rise steadily,
or never change.
"""

import enum
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autounc._doubts import warn
from autounc._errors import InputError
from autounc._tables.cells import (
    EITHER_MARK,
    NOTE_WORDS,
    ColumnHeading,
    Numerals,
    is_summary,
    unit_behind,
    word,
    words_of,
)
from autounc._tables.grid import Aggregate, Grid, cell_at, quote
from autounc._tables.readings.layout import GAP, INVALID, NUMBER, TEXT, TIME, TypedRow
from autounc._tables.units import conversion, in_unit, may_be_unit, require_unit, unit_symbol


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_COUNTERS = _words("index idx id nr row unnamed0 lfdnr sampleid sampleno runno record rn sequence")
# These head readings too, so they are counters only where the column counts.
_PERHAPS_COUNTERS = _words(
    "no num number run trial sample reading measurement observation obs point repeat rep replicate "
    "scan set step seq messung readingno readingnumber samplenumber runnumber measurementno item "
    "test sweep cycle"
)
_CLOCKS = _words("timestamp date datetime epoch unixtime uhrzeit xaxis")
_PERHAPS_CLOCKS = _words("time zeit datum temps elapsed elapsedtime times second seconds")
_CALENDAR = _words("year month day hour minute second doy")
_PARTS_OF_A_SECOND = _words("fractionalseconds ms msec millisecond milliseconds")
_TIME_UNITS = _words("s ms us µs μs ns ps sec min h")
_SETTINGS = _words("digits alarm status flag flags nplc")
# A distance is a range, and a voltage may be that of a sense line.
_PERHAPS_SETTINGS = _words(
    "range channel ch sense mode terminal function math label wires limit high low source origin "
    "aperture setting resolution"
)
# So many readings do not rise in even steps by chance, and a setting has no more values.
LONG_RUN = 6
# Times are printed with few digits, and a logger's steps jitter.
_UNEVENNESS = 0.2
# Seconds since 1970 have been above this since 2001.
_UNIX_TIME = 1e9
# A spreadsheet's count of days, from 2000 to 2064.
_SERIAL_DATES = (36_526, 60_000)
# A mean, a standard deviation and their kin take up this many rows at the foot of a table.
FOOT = 4
_CURE = "Name the columns to read with columns=."


class ColumnRole(enum.Enum):
    READINGS = enum.auto()
    ORDER = enum.auto()  # a clock or a counter, which shows that a row was read at one time
    LABEL = enum.auto()  # numbers under the name of a clock, a counter or a note, that do not rise
    SETTING = enum.auto()
    TEXT = enum.auto()
    NOTE = enum.auto()


@dataclass(frozen=True)
class DataColumn:
    """Cells with their types. `middle` is the place and the numbers of a `ParsedMiddle`."""

    index: int
    heading: ColumnHeading
    cells: list[str]
    types: str
    middle: tuple[int, np.ndarray] | None = None

    @property
    def title(self) -> str | int:
        return self.heading.text or self.index

    def with_middle(self, values: np.ndarray) -> np.ndarray:
        at, middle = self.middle or (0, [])
        return np.concatenate([values[:at], middle, values[at:]])

    @cached_property
    def numbers(self) -> np.ndarray:
        """Its plain numbers under either decimal mark, to see how they run; else none."""
        cells = [x for x, kind in zip(self.cells, self.types, strict=True) if kind == NUMBER]
        values = next((x for n in EITHER_MARK if (x := n.plain_column(cells)) is not None), None)
        # No counter or clock gets this far, and differences of larger numbers could overflow.
        if values is None or np.abs(values).max() > 1e30:
            return np.empty(0)
        # Once they have fallen, the middle cannot make them rise steadily or stay constant.
        return values if (np.diff(values) < 0).any() else self.with_middle(values)


def rises(values: np.ndarray) -> bool:
    return len(values) > 2 and values[-1] > values[0] and bool((values[1:] >= values[:-1]).all())


def rises_evenly(values: np.ndarray) -> bool:
    """Three readings often rise by chance, so their two steps must be closer."""
    if not rises(values):
        return False
    step = np.ptp(values) / (len(values) - 1)
    room = _UNEVENNESS if len(values) > 3 else _UNEVENNESS / 10
    return bool(np.abs(np.diff(values) - step).max() <= room * step)


def counts(values: np.ndarray) -> bool:
    """Some numbers are missing where rows were deleted, and a logger restarts from 0."""
    steps = np.diff(values)
    return len(values) > 1 and not (values % 1).any() and 2 * np.sum(steps == 1) >= len(steps)


def _is_clock_name(name: str) -> bool:
    # "x value" beside "y value" is a quantity; this one spelling is LabVIEW's time axis.
    return word(name) in _CLOCKS or name == "X_Value" or "timestamp" in word(name)


def _may_name_clock(name: str) -> bool:
    is_timed = not {"time", "elapsed"}.isdisjoint(words_of(name))
    return word(name) in _PERHAPS_CLOCKS or name == "t" or is_timed


def _may_name_counter(name: str) -> bool:
    numbered = _words("number no num nr index id").intersection(words_of(name)[1:][-1:])
    return word(name) in _PERHAPS_COUNTERS | _COUNTERS or name.endswith("#") or bool(numbered)


def is_side_name(name: str) -> bool:
    """Whether this could head a counter or a clock."""
    return _may_name_counter(name) or _is_clock_name(name) or _may_name_clock(name)


def role_of(column: DataColumn, table: list[DataColumn]) -> ColumnRole:
    """What a column holds, by its cells and its name together."""
    heading, types = column.heading, set(column.types)
    if _holds_units(column):
        return ColumnRole.NOTE
    if word(heading.name) in NOTE_WORDS:
        is_numeric = 2 * column.types.count(NUMBER) > len(column.types)
        return ColumnRole.LABEL if is_numeric else ColumnRole.NOTE
    if column.types.count(TIME) > column.types.count(NUMBER):
        return ColumnRole.ORDER
    if len(table) > 1 and _is_setting(column):
        return ColumnRole.SETTING
    is_label = is_side_name(heading.name) and len(table) > 1
    if NUMBER not in types and (is_label or not any(column.cells)):
        return ColumnRole.NOTE if is_label else ColumnRole.TEXT
    if (table[1:] or not heading.unit) and not types & {NUMBER, INVALID}:
        is_meant = any(x[:1].isdigit() or unit_behind(x) is not None for x in column.cells)
        return ColumnRole.READINGS if is_meant else ColumnRole.TEXT
    found = len(table) > 1 and (_as_counter(column, table) or _as_clock(column, table))
    return found or ColumnRole.READINGS


def _as_counter(column: DataColumn, table: list[DataColumn]) -> ColumnRole | None:
    name, keys = column.heading.name, {word(column.heading.name), word(column.heading.remark)}
    is_sure = bool(keys & _COUNTERS) or name == "No." or name.endswith("#")
    # Letter case matters here: N and I are a force and a current, and NO is a gas.
    is_possible = name != "NO" and (_may_name_counter(name) or name in ("", *"ijkn"))
    if not (is_sure or is_possible) or column.heading.unit:
        return None
    values = column.numbers
    if not len(values) or (values % 1).any():
        return None
    steps = np.diff(values)
    is_first = column is table[0]
    if is_sure and (counts(values) or rises_evenly(values) or (is_first and (steps > 0).all())):
        return ColumnRole.ORDER
    if counts(values) and (steps > 0).all() and (values[0] in (0, 1) or len(values) >= LONG_RUN):
        return ColumnRole.ORDER if values[0] in (0, 1) or (steps == 1).all() else None
    # Behind other columns, a capital with a subscript is a symbol, such as the drain current Id.
    is_symbol = len(name) == 2 and name.istitle() and not is_first
    is_distinct = len(np.unique(values)) == len(values)
    return ColumnRole.LABEL if is_sure and is_distinct and not is_symbol else None


def _as_clock(column: DataColumn, table: list[DataColumn]) -> ColumnRole | None:
    name, unit, is_first = column.heading.name, column.heading.unit, column is table[0]
    # Some oscilloscopes write all in capitals.
    in_time = unit_symbol(unit) in _TIME_UNITS or (name, unit) == ("X", "S")
    if _is_part_of_time(column, table):
        return ColumnRole.ORDER
    if _is_clock_name(name):
        return ColumnRole.LABEL if (np.diff(column.numbers) < 0).any() else ColumnRole.ORDER
    is_named = _may_name_clock(name) or (name == "X" and in_time)
    if not (is_named or (is_first and (in_time or not unit))):
        return None
    values = column.numbers
    is_long = len(values) >= LONG_RUN
    if word(name) in ("seconds", "time") and len(set(column.cells)) == 1:
        # Quick readings may all fall within one second.
        return ColumnRole.ORDER if (values > _UNIX_TIME).any() else None
    if not rises(values):
        return None
    # No duration is negative, and a series of readings does not begin with 0. A temperature may.
    may_be_temperature = name == "t" and not (in_time and is_first)
    if not is_named and not in_time:
        is_axis = is_long and values[0] < 0 <= values[-1] and rises_evenly(values)
        return ColumnRole.ORDER if is_axis else None
    is_date = _SERIAL_DATES[0] < values[0] and values[-1] < _SERIAL_DATES[1] and (values % 1).any()
    is_multiples = np.allclose(values, values[0] * np.arange(1, len(values) + 1), 1e-3, 0)
    is_clock = (
        values[0] == 0
        or (not may_be_temperature and not 0 < values[0] <= _UNIX_TIME)
        or (is_date and word(name) == "time" and not unit)
        or (is_multiples and (is_named or is_long))
        or (rises_evenly(values) and not may_be_temperature and (is_long or name == "X"))
    )
    return ColumnRole.ORDER if is_clock else None


def _is_part_of_time(column: DataColumn, table: list[DataColumn]) -> bool:
    """A date that is spread over columns, or the fraction of a second beside a time of day."""
    name = column.heading.name
    if word(name) in _CALENDAR:
        return sum(word(other.heading.name) in _CALENDAR for other in table) > 2
    # "ms" may head durations, unless it follows the time at once.
    follows = (c.index == column.index - 1 and ":" in c.cells[0] for c in table if TIME in c.types)
    return word(name) in _PARTS_OF_A_SECOND and (len(words_of(name)) == 2 or any(follows))


def _is_setting(column: DataColumn) -> bool:
    name, found = column.heading.name, set(words_of(column.heading.name))
    is_sure = bool(found & _SETTINGS)
    # `Channel` may be a setting, but `Channel 1` holds readings.
    is_numbered = name[-1:].isdigit() and "limit" not in found
    is_possible = found <= _PERHAPS_SETTINGS and found - {"high", "low"} and not is_numbered
    if column.heading.unit or not (is_sure or is_possible):
        return False
    distinct, values = len(set(column.cells) - {""}), column.numbers
    if distinct < 2 or not len(values):
        return distinct < 2
    is_whole = not (values % 1).any() and (is_sure or word(name) == "channel")
    is_decades = (values > 0).all() and np.allclose((np.log10(values) + 0.5) % 1, 0.5, 0, 1e-9)
    return bool(is_whole or is_decades or (is_sure and distinct <= LONG_RUN))


def report_columns(
    table: list[DataColumn], roles: list[ColumnRole], chosen: list[DataColumn], grid: Grid
) -> None:
    """Warn of each column that may have been taken for the wrong thing."""
    for column, role in zip(table, roles, strict=True):
        if role is ColumnRole.READINGS:
            reason = _doubt_of_readings(column, column is table[0])
        elif role is ColumnRole.LABEL:
            reason = "was left out for its name, but its numbers do not rise steadily."
        elif role is ColumnRole.TEXT and not any(column.cells):
            is_unlike = not column.heading.unit and all(c.heading.unit for c in chosen)
            reason = None if is_unlike else "has no readings and was left out."
        elif role in (ColumnRole.TEXT, ColumnRole.SETTING):
            reason = _doubt_of_constancy(column, role, chosen, ColumnRole.SETTING in roles)
        else:
            continue
        if reason:
            warn(f"{grid.where(column=column.title)} {reason} {_CURE}")


def _doubt_of_readings(column: DataColumn, is_first: bool) -> str | None:
    name, values = column.heading.name, column.numbers
    if column.heading.is_part:
        return "shares its heading with the column before it, and was not used."
    is_timed = _may_name_clock(name) or unit_symbol(column.heading.unit) in _TIME_UNITS
    is_named = name != "t" and word(name) in _PERHAPS_CLOCKS
    if rises_evenly(values) and (is_first or len(values) >= LONG_RUN):
        return "rises in even steps, like a clock or a counter, but was taken as readings."
    # Two rows have only one step, so a clock shows by its round times: 0 and 0.5, or 10 and 20.
    is_pair = len(values) == 2 and values[0] < values[1]
    is_round = is_pair and (values[0] in (0, values[1] / 2) or not (values % 1).any())
    is_rising = rises(values) and (is_named or (is_timed and len(values) >= 10))
    if is_rising or (is_timed and is_round):
        return "only rises, like a clock, but was taken as readings."
    return None


def _doubt_of_constancy(
    column: DataColumn, role: ColumnRole, chosen: list[DataColumn], has_settings: bool
) -> str | None:
    # What a logger writes in a row of its own is reported with that row.
    beside = {x: None for i, x in enumerate(column.cells) if any(c.cells[i] for c in chosen)}
    if column.middle and np.ptp(column.numbers):
        beside = dict.fromkeys(f"{x:g}" for x in np.unique(column.numbers)[:2])
    shown = [quote(cell) for cell in beside if cell][:2]
    # One word throughout is a flag among other settings, but elsewhere it may be an overload.
    if not shown or (len(shown) == 1 and (has_settings or "" in beside)):
        return None
    if role is ColumnRole.TEXT:
        return f"holds text such as {shown[0]} and was left out."
    return f"was left out as a setting, but it changes between rows ({', '.join(shown)})."


def _holds_units(column: DataColumn) -> bool:
    name = word(column.heading.name).rstrip("0123456789")
    cells = set(column.cells) - {""} if name in ("unit", "units", "einheit", "") else set()
    if not name:
        # Under no heading, these letters are more often flags than units.
        return not cells <= set("TFNSHLC") and all(map(unit_symbol, cells))
    return any(map(unit_symbol, cells)) or (len(cells) == 1 and all(map(may_be_unit, cells)))


def with_units_beside(table: list[DataColumn], grid: Grid) -> list[DataColumn]:
    """The table, where a column of units has passed its unit to the numbers next to it."""
    for at in [i for i, column in enumerate(table) if _holds_units(column)]:
        beside = (i for i in (at - 1, at + 1) if 0 <= i < len(table))
        for i in [i for i in beside if role_of(table[i], table) is ColumnRole.READINGS][:1]:
            table[i] = _with_unit(table[i], table[at], grid)
    return table


def _with_unit(column: DataColumn, units: DataColumn, grid: Grid) -> DataColumn:
    symbols = {cell: unit_symbol(cell) or cell for cell in set(units.cells) if cell}
    if len(set(symbols.values())) > 1:  # Behind each reading, a change is refused with its row.
        pairs = zip(column.cells, units.cells, strict=True)
        return replace(column, cells=[f"{x} {symbols[u]}" if x and u else x for x, u in pairs])
    own, beside = column.heading.unit, symbols.popitem()[1]
    if own and conversion(beside, own) not in (None, 1):
        warn(
            f"{grid.where(column=column.title)} was read in {own!r}, but the column beside it "
            f"says {beside!r}. Remove the unit that is wrong."
        )
    return replace(column, heading=replace(column.heading, unit=own or beside))


def labelled_rows(table: list[DataColumn], types: str, may_count: bool) -> set[int]:
    """Where a counter or a clock has a label or has ended, or a label says "mean" or the like."""
    foreign, ends, count = set[int](), list[int](), len(table[0].cells)
    beside = (types + GAP).find(GAP, max(types.find(NUMBER), 0))
    for column in table:
        cells, is_order = column.cells, role_of(column, table) is ColumnRole.ORDER
        texts = (i for i, kind in enumerate(column.types) if kind == TEXT)
        foreign.update(i for i in (texts if is_order else ()) if not cells[i][0].isdigit())
        is_possible = ends or (may_count and column is table[0] and table[1:])
        if is_order or (is_possible and rises_evenly(column.numbers)):
            ends += [len(column.types.rstrip(GAP))] if all(cells[:2]) else []
        elif column.index <= beside and cell_at(types, column.index) != NUMBER:
            labels = {x for x in set(cells) if x[:1].isalpha() and is_summary(x)}
            if column is table[0] and not column.heading.text and not any(cells[:2]):
                labels = set(cells[-FOOT:]) - {""}
            marked = [i for i, x in enumerate(cells) if x in labels] if set(cells) - labels else []
            is_foot = marked and marked[0] >= max(count - FOOT, 2)
            foreign.update(range(marked[0], count) if is_foot else marked)
    return foreign.union(range(max(ends, default=count), count))


def parse(
    column: DataColumn, rows: list[TypedRow], numerals: Numerals, grid: Grid
) -> tuple[np.ndarray, str, dict[int, InputError | str]]:
    """A column's readings with NaN for the rest, their unit, and what is wrong with each cell."""
    cells, declared = column.cells, column.heading.unit
    values, unit = numerals.plain_column(cells), declared or None
    faults: dict[int, InputError | str] = {}
    # What follows a formula over the readings is computed from them too.
    end = next((i for i, cell in enumerate(cells) if isinstance(cell, Aggregate)), len(cells))
    if values is None or end < len(cells):
        values = np.full(len(cells), np.nan)
        for i in (i for i, cell in enumerate(cells) if cell):
            try:
                if i >= end:
                    raise InputError("this formula sums up other cells, so it is not a reading.")
                number, written = in_unit(cells[i], *numerals.quantity(cells[i]), unit or "")
                require_unit(cells[i], written, declared)
                if not declared and unit not in (None, written):
                    raise InputError(
                        f"{quote(cells[i])} differs in unit from those above it, and nothing "
                        "is converted. Write plain numbers, with their unit in the heading."
                    )
                values[i], unit = number, declared or written
            except InputError as error:
                # To leave out a sound number for its unit or its decimal mark would be no cure.
                if (column.types[i] == NUMBER and i < end) or cells[i].startswith("="):
                    marks = [{"decimal": ","}, {"decimal": "."}]
                    raise grid.error(error, rows[i].number, column.title, marks) from None
                faults[i] = error
    sizes = np.abs(values)
    # SCPI instruments write the first for an overload, and the second for no reading at all.
    for i in np.flatnonzero((sizes == 9.9e37) | (sizes == 9.91e37) | (sizes > 1e300)).tolist():
        faults[i] = (
            f"{values[i]:g} is how instruments mark an overload or a failed reading. Remove the "
            "row; if it is a true reading, use another unit."
        )
        values[i] = np.nan
    return values, unit or "", faults
