"""Telling readings from what stands beside them: counters, clocks and notes."""

import numpy as np

from autounc._errors import warn
from autounc._tables.grid import Grid, quote
from autounc._tables.headings import (
    NOTE_WORDS,
    is_failed_reading,
    is_summary,
    is_time_stamp,
    word,
)
from autounc._tables.numerals import Numerals, unit_behind
from autounc._tables.readings.layout import DataColumn

_COUNTERS = frozenset(
    {"index", "idx", "id", "nr", "row", "unnamed0", "lfdnr", "sampleid", "sampleno", "runno"}
)
# These head readings too, so they are counters only where the column counts from 0 or 1.
_PERHAPS_COUNTERS = frozenset(
    {"no", "num", "number", "run", "trial", "sample", "reading", "measurement", "observation"}
    | {"obs", "point", "repeat", "rep", "replicate", "scan", "set", "step", "seq", "messung"}
    | {"readingno", "readingnumber", "samplenumber", "runnumber", "measurementno", "item", "test"}
)
_CLOCKS = frozenset({"timestamp", "date", "datetime", "epoch", "unixtime", "uhrzeit"})
_PERHAPS_CLOCKS = frozenset({"time", "zeit", "datum", "temps", "elapsed", "elapsedtime", "times"})


def holds_readings(column: DataColumn, grid: Grid, numbers: list[int], alone: bool) -> bool:
    """Whether to read a column. One that might hold readings is never left out in silence."""
    name, filled = word(column.heading.name), list(filter(None, column.cells))
    if name in NOTE_WORDS:
        return False
    if not filled:
        warn(f"{grid.where(column=column.title)} has no readings and was left out.")
        return False
    if is_time_stamp(filled[0]) and all(map(is_time_stamp, filled)):
        _require_filled(column, grid, numbers)
        return False
    is_label = name in _COUNTERS | _PERHAPS_COUNTERS | _CLOCKS | _PERHAPS_CLOCKS
    if not any(map(_is_meant_as_number, filled)) and (is_label or not column.heading.unit):
        if not is_label:
            warn(
                f"{grid.where(column=column.title)} holds text such as {quote(filled[0])} and "
                "was left out. Name the columns to read with columns=."
            )
        return False
    if not alone and (_counts(column, filled) or _ticks(column, filled, grid)):
        _require_filled(column, grid, numbers)
        return False
    return True


def require_no_summary(column: DataColumn, grid: Grid, numbers: list[int]) -> None:
    """Refuse a row that a side column labels as a mean or total, which is not a reading."""
    labels = {cell for cell in column.cells if cell[:1].isalpha() and is_summary(cell)}
    for number, cell in zip(numbers, column.cells, strict=True) if labels else ():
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


def _counts(column: DataColumn, filled: list[str]) -> bool:
    name, key = column.heading.name, word(column.heading.name)
    if column.heading.unit:
        return False
    values = _plain_values(filled)
    if values is None or (values % 1).any():
        return False
    if key in _COUNTERS or name == "No." or name.endswith("#"):
        return len(np.unique(values)) == len(values)
    # Letter case matters here: N and I are a force and a current, and NO is a gas.
    if name == "NO" or not (key in _PERHAPS_COUNTERS or name in ("", "i", "j", "k", "n")):
        return False
    steps = np.diff(values)
    # A few numbers are missing where rows were deleted.
    return bool(values[0] in (0, 1) and (steps > 0).all() and 2 * np.sum(steps == 1) >= len(steps))


def _ticks(column: DataColumn, filled: list[str], grid: Grid) -> bool:
    key = word(column.heading.name)
    if key in _CLOCKS:
        return True
    if key not in _PERHAPS_CLOCKS and column.heading.name != "t":
        return False
    values = _plain_values(filled)
    if values is None or len(values) < 3 or (np.diff(values) < 0).any() or np.ptp(values) == 0:
        return False
    counts_from_zero = np.allclose(values, values[0] * np.arange(1, len(values) + 1), 1e-3, 0)
    if values[0] == 0 or counts_from_zero or (values[0] > 1e9 and key != "t"):
        return True
    if key != "t" or len(values) >= 10:
        warn(
            f"{grid.where(column=column.title)} only rises, like a clock, but was taken as "
            "readings. Name the columns to read with columns=."
        )
    return False


def _plain_values(cells: list[str]) -> np.ndarray | None:
    values = Numerals(".", True).plain_column(cells)
    values = Numerals(",", True).plain_column(cells) if values is None else values
    # No counter or clock gets this far, and differences of larger numbers could overflow.
    return values if values is not None and np.abs(values).max() < 1e30 else None
