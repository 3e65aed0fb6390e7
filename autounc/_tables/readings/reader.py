"""Columns of repeated readings, for a Type A evaluation."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from autounc._arguments import FilePath
from autounc._errors import InputError, suggest, warn
from autounc._inputs.inputs import Inputs
from autounc._inputs.observations import observations
from autounc._tables.grid import Aggregate, Grid, quote
from autounc._tables.headings import python_name, require_unit
from autounc._tables.numerals import Numerals
from autounc._tables.opening import headings_option, read_grid
from autounc._tables.readings.layout import DataColumn, LayoutOptions, split_columns
from autounc._tables.readings.side_columns import holds_readings, require_no_summary


def read_observations(
    path: FilePath,
    *,
    columns: str | Sequence[str] | None = None,
    simultaneous: bool = True,
    names: str | Sequence[str] | None = None,
    header: int | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Inputs:
    """Read columns of repeated readings as Type A inputs (JCGM 100 4.2 and 5.2.3).

    The file is CSV, TSV, whitespace-separated text or xlsx. A heading gives the name of an
    input, and may give its unit: ``V [mV]``. Time stamps, row numbers and notes are left out.

    Args:
        path: the file.
        columns: the columns to read, where not all that hold readings are wanted.
        simultaneous: whether each row was read at one time, which correlates the inputs.
            If false, the columns are independent series and may differ in length.
        names: a heading for each column of a file that has none.
        header: the number of the header row, from 1, where it is not found.
        decimal: ``"."`` or ``","``, where numbers such as ``1,234`` leave it open.
        delimiter: one character, or ``"tab"``, ``"space"`` or ``"none"``.
        encoding: the code page of a file that is not Unicode, such as ``"cp1251"``.
        sheet: the name or number, from 1, of a sheet in a workbook that has several.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "readings.csv")
    ...     _ = path.write_text("No.;V [mV]\\n1;9,8\\n2;10,1\\n3;10,0\\n4;10,3\\n5;9,8\\n")
    ...     V = read_observations(path)["V"]
    >>> print(f"{V.value:.3f} {V.u:.3f} {V.unit}")
    10.000 0.095 mV
    """
    if header is not None and (not isinstance(header, int) or header < 1):
        raise InputError(f"header={header!r} must be the number of a row, counted from 1.")
    options = LayoutOptions(header, headings_option("names", names), decimal)
    grid = read_grid(path, options.fits, encoding=encoding, delimiter=delimiter, sheet=sheet)
    found, numbers = _find_columns(grid, options)
    chosen = _choose(found, headings_option("columns", columns), grid, numbers)
    numerals = Numerals.of(chain.from_iterable(c.cells for c in chosen), grid, decimal)
    readings, units = {}, {}
    for column in chosen:
        name = column.heading.name
        if simultaneous:
            _require_no_gap(column, grid, numbers)
        readings[name], unit = _read_column(column, grid, numbers, numerals)
        if unit:
            units[name] = unit
    try:
        if simultaneous:
            return observations(readings, units=units)
        series = {n: observations({n: x}, unit=units.get(n))[n] for n, x in readings.items()}
        return Inputs(series)
    except InputError as error:
        raise grid.error(str(error)) from None


def _find_columns(grid: Grid, options: LayoutOptions) -> tuple[list[DataColumn], list[int]]:
    layout = options.find(grid)
    if layout is None and options.header is not None:
        raise grid.error(f"header={options.header} was given, but that row is empty.")
    if layout is None:
        raise grid.error(
            "found no row of names with readings below it. Add a header row, give its number "
            "with header=, or name the columns with names=.",
            grid.numbers[0],
        )
    if layout.start >= len(grid.rows):
        raise grid.error("there are no readings below the header.")
    return split_columns(grid, layout), grid.numbers[layout.start :]


def _choose(
    found: list[DataColumn], wanted: list[str] | None, grid: Grid, numbers: list[int]
) -> list[DataColumn]:
    chosen = None if wanted is None else [_named(name, found, grid) for name in wanted]
    first = min((column.index for column in chosen or ()), default=0)
    for column in found:
        if column.heading.text or column.index <= first:
            require_no_summary(column, grid, numbers)
    if chosen is None:
        chosen = [c for c in found if holds_readings(c, grid, numbers, alone=len(found) == 1)]
    if not chosen:
        raise grid.error("no column holds readings. Check delimiter=, header= and columns=.")
    _require_names(chosen, grid, numbers)
    return chosen


def _named(name: str, found: list[DataColumn], grid: Grid) -> DataColumn:
    matches = [c for c in found if c.heading.text == name] or [
        c for c in found if c.heading.name == python_name(name)
    ]
    if len(matches) > 1:
        raise grid.error(f"{len(matches)} columns are named {name!r}. Give each its own name.")
    if not matches:
        known = [column.heading.name for column in found if column.heading.name]
        raise grid.error(f"there is no column {name!r}. {suggest(name, known)}")
    return matches[0]


def _require_names(columns: list[DataColumn], grid: Grid, numbers: list[int]) -> None:
    seen = set()
    for column in columns:
        name = column.heading.name
        if not name:
            cell = next(filter(None, column.cells), "")
            raise grid.error(
                f"{quote(cell)} has no name above it. Add one, or name the columns to read "
                "with columns=.",
                numbers[column.cells.index(cell)],
                column.index,
            )
        if name in seen:
            raise grid.error(f"{name!r} names two columns. Rename one.", column=column.index)
        seen.add(name)


def _require_no_gap(column: DataColumn, grid: Grid, numbers: list[int]) -> None:
    if not all(column.cells):
        raise grid.error(
            "a reading is missing. Fill it in or remove the row; if the columns are separate "
            "series and not simultaneous readings, give simultaneous=False.",
            numbers[column.cells.index("")],
            column.title,
        )


def _read_column(
    column: DataColumn, grid: Grid, numbers: list[int], numerals: Numerals
) -> tuple[np.ndarray, str]:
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
                raise grid.error(str(error), numbers[i], column.title) from None
    if len(values) < 2:
        cause = f"a standard deviation needs at least two readings, and there are {len(values)}."
        raise grid.error(cause, column=column.title)
    _require_no_overload(values, numbers, grid, column)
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
    value, written = numerals.quantity(cell)
    require_unit(cell, written, declared)
    if not declared and above is not None and written != above:
        raise InputError(
            f"{quote(cell)} differs in unit from the readings above it, and nothing is "
            "converted. Write plain numbers, with their unit in the heading."
        )
    return value, declared or written


def _require_no_overload(
    values: np.ndarray, numbers: list[int], grid: Grid, column: DataColumn
) -> None:
    """SCPI instruments write 9.9e37 for an overload and 9.91e37 for no reading at all."""
    sizes = np.abs(values)
    for i in np.flatnonzero(np.isin(sizes, (9.9e37, 9.91e37)) | (sizes > 1e300)):
        raise grid.error(
            f"{values[i]:g} is how instruments mark an overload or a failed reading. "
            "Remove the row; if it is a true reading, use another unit.",
            numbers[i],
            column.title,
        )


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
