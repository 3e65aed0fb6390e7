"""Numbers that only count the rows or time them, told by their name and by how they rise."""

import numpy as np

from autounc._tables.headings import is_time_stamp, word, words_of
from autounc._tables.readings import column_names as names
from autounc._tables.readings.columns import DataColumn, plain_values
from autounc._tables.units import unit_symbol

# So many readings do not rise in even steps by chance.
_LONG_RUN = 6
# Times are printed with few digits, and a logger's steps jitter.
_UNEVENNESS = 0.2
# Seconds since 1970 have been above this since 2001.
_UNIX_TIME = 1e9
# A spreadsheet's count of days, from 2000 to 2064.
_SERIAL_DATES = (36_526, 60_000)
_TIME_UNITS = ("s", "ms", "us", "µs", "μs", "ns", "ps", "sec", "min", "h")


def is_counter(column: DataColumn, filled: list[str]) -> bool:
    name, keys = column.heading.name, {word(column.heading.name), word(column.heading.remark)}
    is_sure = bool(keys & names.COUNTERS) or name == "No." or name.endswith("#")
    # Letter case matters here: N and I are a force and a current, and NO is a gas.
    is_possible = name != "NO" and (names.may_name_counter(name) or name in ("", *"ijkn"))
    values = plain_values(filled) if is_sure or is_possible else None
    if column.heading.unit or values is None or (values % 1).any():
        return False
    steps = np.diff(values)
    if is_sure:  # A logger counts from 0 again after a restart.
        return bool(len(np.unique(values)) == len(values) or 2 * np.sum(steps == 1) > len(steps))
    if len(values) >= _LONG_RUN and (steps == 1).all():
        return True
    # A few numbers are missing where rows were deleted.
    return bool(values[0] in (0, 1) and (steps > 0).all() and 2 * np.sum(steps == 1) >= len(steps))


def is_clock(column: DataColumn, filled: list[str], table: list[DataColumn]) -> bool:
    heading = column.heading
    if names.is_clock_name(heading.name) or _is_part_of_time(column, filled, table):
        return True
    name, in_time = heading.name, _is_in_time(column)
    # Some oscilloscopes write all in capitals.
    in_time = (in_time and column is table[0]) or (name == "X" and (in_time or heading.unit == "S"))
    if word(name) in ("seconds", "time") and _is_unix_time(filled):
        return True
    values = _rising(filled) if in_time or names.may_name_clock(name) else None
    if values is None:
        return False
    # No duration is negative, and a series of readings does not begin with 0. A temperature may.
    may_be_temperature = name == "t" and not in_time
    if values[0] == 0 or (not may_be_temperature and not 0 < values[0] <= _UNIX_TIME):
        return True
    is_date = _SERIAL_DATES[0] < values[0] and values[-1] < _SERIAL_DATES[1] and (values % 1).any()
    if is_date and word(name) == "time" and not heading.unit:
        return True
    if np.allclose(values, values[0] * np.arange(1, len(values) + 1), 1e-3, 0):
        return names.may_name_clock(name) or name == "X" or len(values) >= _LONG_RUN
    return _is_even(values) and not may_be_temperature and (len(values) >= _LONG_RUN or name == "X")


def _is_unix_time(cells: list[str]) -> bool:
    """Quick readings may all fall within one second."""
    return len(set(cells)) == 1 and cells[0].isdecimal() and len(cells[0]) == 10


def _is_in_time(column: DataColumn) -> bool:
    return unit_symbol(column.heading.unit) in _TIME_UNITS


def _is_part_of_time(column: DataColumn, filled: list[str], table: list[DataColumn]) -> bool:
    """A date that is spread over columns, or the fraction of a second beside a time of day."""
    if word(column.heading.name) in names.CALENDAR:
        spread = sum(word(other.heading.name) in names.CALENDAR for other in table) > 2
        return spread and plain_values(filled) is not None
    is_fraction = word(column.heading.name) in names.PARTS_OF_A_SECOND
    # "ms" may head durations, unless it follows the time at once.
    times = [
        other.index for other in table if is_time_stamp(other.cells[0]) and ":" in other.cells[0]
    ]
    is_near = column.index - 1 in times or len(words_of(column.heading.name)) == 2
    return is_fraction and is_near


def looks_like_clock(column: DataColumn) -> bool:
    name, filled = column.heading.name, list(filter(None, column.cells))
    if not (names.may_name_clock(name) or _is_in_time(column)) or _rising(filled) is None:
        return False
    return len(filled) >= 10 or (
        name != "t" and names.may_name_clock(name) and len(words_of(name)) == 1
    )


def is_axis(cells: list[str]) -> bool:
    """Whether a column without a name rises in even steps, as readings would not."""
    values = _rising(list(filter(None, cells)))
    if values is None or not _is_even(values):
        return False
    return bool(len(values) >= _LONG_RUN or values[0] <= 0 or (values[0], values[1]) == (1, 2))


def _is_even(values: np.ndarray) -> bool:
    step = np.ptp(values) / (len(values) - 1)
    return bool(np.abs(np.diff(values) - step).max() <= _UNEVENNESS * step)


def _rising(cells: list[str]) -> np.ndarray | None:
    values = plain_values(cells)
    if values is None or len(values) < 3 or (np.diff(values) < 0).any() or np.ptp(values) == 0:
        return None
    return values
