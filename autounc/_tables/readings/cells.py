"""From the cells of the chosen columns to numbers: gaps, failed readings and units."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from autounc._doubts import warn
from autounc._errors import InputError
from autounc._tables.advice import ReaderOptions
from autounc._tables.grid import Aggregate, Grid, quote
from autounc._tables.headings import is_failed_reading
from autounc._tables.numerals import Numerals
from autounc._tables.readings.columns import DataColumn
from autounc._tables.units import in_unit, require_unit

# SCPI instruments write the first for an overload, and the second for no reading at all.
_OVERLOADS = (9.9e37, 9.91e37)
_LARGEST = 1e300


class FailedReading(InputError):
    """A cell in which an instrument has put something else for a reading."""


def without_events(
    columns: list[DataColumn], grid: Grid, numbers: list[int]
) -> tuple[list[DataColumn], list[int]]:
    """Leave out the rows that hold no reading at all, such as a logger's record of an event."""
    if any(all(column.cells) for column in columns):
        return columns, numbers
    kept = [any(cells) for cells in zip(*(column.cells for column in columns), strict=True)]
    if events := [number for number, keep in zip(numbers, kept, strict=True) if not keep]:
        more = f", as were {len(events) - 1} more such rows" if len(events) > 1 else ""
        warn(f"{grid.where(events[0])} holds no readings and was left out{more}.")
    return _rows_of(columns, kept), list(compress(numbers, kept))


def without_failures(
    columns: list[DataColumn], numbers: list[int], numerals: Numerals, simultaneous: bool
) -> tuple[list[DataColumn], list[int]]:
    """Leave out failed readings, and with them any that were taken at the same time."""
    columns = [replace(c, cells=list(_sound_cells(c, numerals))) for c in columns]
    if not simultaneous:
        return columns, numbers
    kept = [all(cells) for cells in zip(*(column.cells for column in columns), strict=True)]
    return _rows_of(columns, kept), list(compress(numbers, kept))


def cures_for_failures(
    columns: list[DataColumn], numerals: Numerals, may_be_series: bool
) -> list[ReaderOptions]:
    """Drop the rows, unless a column that is mostly empty would take most rows with it."""
    full = [c for c in columns if 2 * sum(map(bool, _sound_cells(c, numerals))) > len(c.cells)]
    cure: ReaderOptions = {"nan_policy": "omit"}
    if full and len(full) < len(columns):
        cure = {"columns": [column.heading.name for column in full]}
    return [cure, {"simultaneous": False}] if may_be_series else [cure]


def _rows_of(columns: list[DataColumn], kept: list[bool]) -> list[DataColumn]:
    return [replace(column, cells=list(compress(column.cells, kept))) for column in columns]


def _sound_cells(column: DataColumn, numerals: Numerals) -> Iterator[str]:
    for cell in column.cells:
        try:
            failed = ("e" in cell or "E" in cell) and _is_overload(numerals.quantity(cell)[0])
        except InputError:
            failed = False
        yield "" if failed or _has_failed(cell) else cell


def _has_failed(cell: str) -> bool:
    """A formula without a result has not failed; it has yet to be calculated."""
    return is_failed_reading(cell) and not cell.startswith("=")


def _is_overload(values: np.ndarray | float) -> np.ndarray:
    sizes = np.abs(values)
    return (sizes == _OVERLOADS[0]) | (sizes == _OVERLOADS[1]) | (sizes > _LARGEST)


def read_column(
    column: DataColumn, grid: Grid, numbers: list[int], numerals: Numerals
) -> tuple[np.ndarray, str]:
    """The readings of a column, and their unit."""
    cells = list(filter(None, column.cells))
    if len(cells) < len(numbers):
        numbers = [number for number, cell in zip(numbers, column.cells, strict=True) if cell]
    values, unit = numerals.plain_column(cells), column.heading.unit
    if values is None or Aggregate in map(type, cells):
        values = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                values[i], unit = _reading(cell, numerals, column.heading.unit, unit if i else None)
            except InputError as error:
                placed = grid.error(error, numbers[i], column.title)
                raise (FailedReading(placed) if _has_failed(cell) else placed) from None
    if len(values) < 2:
        cause = f"a standard deviation needs at least two readings, and there are {len(values)}."
        raise grid.error(cause, column=column.title)
    for i in np.flatnonzero(_is_overload(values)).tolist():
        raise FailedReading(
            f"{grid.where(numbers[i], column.title)}: {values[i]:g} is how instruments mark an "
            "overload or a failed reading. Remove the row; if it is a true reading, use another "
            "unit."
        )
    _warn_of_summary(values, numbers, grid, column)
    _warn_of_lost_digits(values, cells, grid, column)
    return values, unit


def _reading(cell: str, numerals: Numerals, declared: str, above: str | None) -> tuple[float, str]:
    """A reading and its unit, which is that of the heading or else the same in every cell."""
    if isinstance(cell, Aggregate):
        raise InputError(
            "this formula sums up other cells of the column, so it is not a reading. "
            "Move it to another sheet, or start the row with #."
        )
    value, written = in_unit(cell, *numerals.quantity(cell), declared or above or "")
    require_unit(cell, written, declared)
    if not declared and above is not None and written != above:
        raise InputError(
            f"{quote(cell)} differs in unit from the readings above it, and nothing is "
            "converted. Write plain numbers, with their unit in the heading."
        )
    return value, declared or written


def _warn_of_summary(
    values: np.ndarray, numbers: list[int], grid: Grid, column: DataColumn
) -> None:
    """Point out an unlabelled mean or sum that an empty row sets apart at the foot."""
    for i in range(max(len(values) - 4, 3), len(values)):
        if numbers[i] - numbers[i - 1] > 1 and numbers[i - 1] - numbers[i - 2] == 1:
            above = values[:i]
            distance = min(abs(values[i] - above.mean()), abs(values[i] - above.sum()))
            if distance < 0.02 * np.ptp(above):
                warn(
                    f"{grid.where(numbers[i], column.title)} was taken as a reading, but it "
                    "stands apart and looks like the mean or sum of those above. Remove it, or "
                    "else the empty row."
                )


def _warn_of_lost_digits(
    values: np.ndarray, cells: list[str], grid: Grid, column: DataColumn
) -> None:
    if np.ptp(values) < 100 * np.spacing(np.abs(values).max()):
        distinct = {cell.rstrip("0") for cell in cells}
        if len(distinct) > 1 and any(sum(map(str.isdigit, cell)) > 15 for cell in distinct):
            warn(
                f"{grid.where(column=column.title)}: the readings differ only in digits that a "
                "float barely holds. Subtract a nominal value from them in the file."
            )
