"""Columns of repeated readings, for a Type A evaluation."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Literal

import numpy as np

from autounc._arguments import FilePath
from autounc._errors import InputError, require_choice, suggest
from autounc._inputs.inputs import Inputs
from autounc._inputs.readings.observations import observations
from autounc._tables.advice import ReaderCall, ReaderOptions, Unsettled
from autounc._tables.grid import Grid, quote
from autounc._tables.headings import ColumnHeading, python_name
from autounc._tables.numerals import Numerals
from autounc._tables.opening import TableFile, headings_option
from autounc._tables.readings.cells import (
    FailedReading,
    cures_for_failures,
    read_column,
    without_events,
    without_failures,
)
from autounc._tables.readings.columns import DataColumn, split_columns
from autounc._tables.readings.layout import LayoutOptions
from autounc._tables.readings.side_columns import (
    ColumnRole,
    columns_of_readings,
    require_no_summary,
    role_of,
    with_units_beside,
)
from autounc._tables.readings.tables import Layout
from autounc._tables.readings.unnamed import is_no_header, lack_of_names


@dataclass(frozen=True)
class _Readings:
    grid: Grid
    values: dict[str, np.ndarray]
    units: dict[str, str]

    def described(self) -> Iterator[str]:
        for name, x in self.values.items():
            first = f"{x[0]:.10g} {self.units.get(name, '')}".rstrip()
            yield f"{name} ({len(x)} readings, from {first})"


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
    nan_policy: Literal["raise", "omit"] = "raise",
    autocorrelation: bool | None = None,
    period: float | Mapping[str, float] | None = None,
) -> Inputs:
    """Read columns of repeated readings as Type A inputs (JCGM 100 4.2 and 5.2.3).

    The file is CSV, TSV, whitespace-separated text, xlsx, xls or ods. A heading gives the name of
    an input, and may give its unit: ``V [mV]``. Times, row numbers, settings and notes are left
    out.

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
        nan_policy: ``"omit"`` leaves out gaps and failed readings, such as ``NaN`` or an overload,
            together with the rest of their row if it was read at one time.
        autocorrelation: whether to allow for serial correlation, as in `observations`.
        period: that of angles, such as 360, or a mapping from some columns to theirs.

    Raises:
        InputError: If the file is wrong or leaves something open. The message then spells out
            the call that reads it.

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
    require_choice("nan_policy", nan_policy, ("raise", "omit"))
    options = {
        "sheet": sheet,
        "encoding": encoding,
        "delimiter": delimiter,
        "decimal": decimal,
        "header": header,
        "names": headings_option("names", names),
        "columns": headings_option("columns", columns),
        "simultaneous": None if simultaneous else False,
        "nan_policy": None if nan_policy == "raise" else nan_policy,
        "autocorrelation": autocorrelation,
        "period": period,
    }
    attempt = partial(_attempt, TableFile(path))
    found = ReaderCall("read_observations", path, attempt, _Readings.described).run(options)
    evaluate = partial(observations, autocorrelation=autocorrelation)
    try:
        if simultaneous:
            return evaluate(found.values, units=found.units, period=period)
        periods = period if isinstance(period, Mapping) else dict.fromkeys(found.values, period)
        for name in periods.keys() - found.values.keys():
            cure = suggest(name, found.values)
            raise InputError(f"period= names {name!r}, which is no column. {cure}")
        series = {
            name: evaluate({name: x}, unit=found.units.get(name), period=periods.get(name))[name]
            for name, x in found.values.items()
        }
        return Inputs(series)
    except InputError as error:
        raise found.grid.error(error) from None


def _attempt(file: TableFile, options: ReaderOptions) -> _Readings:
    stated = LayoutOptions(options["header"], options["names"], options["decimal"])
    grid = file.grid(stated.fits, options)
    layout = stated.find(grid)
    if layout is None and stated.header is not None:
        raise grid.error(f"header={stated.header} was given, but that row is empty.")
    if layout is None:
        raise lack_of_names(grid)
    if layout.start >= len(grid.rows):
        raise grid.error("there are no readings below the header.")
    try:
        return _read_table(grid, layout, options)
    except InputError:
        if stated.header is None and stated.names is None and is_no_header(grid, layout):
            raise lack_of_names(grid) from None
        raise


def _read_table(grid: Grid, layout: Layout, options: ReaderOptions) -> _Readings:
    table, numbers = with_units_beside(split_columns(grid, layout), grid), grid.numbers[layout.span]
    chosen = _choose(table, options["columns"], grid, numbers)
    _require_names(chosen, table, layout, grid, numbers)
    chosen, numbers = without_events(chosen, grid, numbers)
    cells = chain.from_iterable(column.cells for column in chosen)
    numerals = Numerals.of(cells, grid, options["decimal"])
    simultaneous = options["simultaneous"] is None
    if options["nan_policy"]:
        chosen, numbers = without_failures(chosen, numbers, numerals, simultaneous)
    for column in chosen if simultaneous else ():
        if not all(column.cells):
            # Where a clock or a counter ties the columns together, they are no separate series.
            loose = all(role_of(c, table) is not ColumnRole.ORDER for c in table)
            raise grid.error(
                "a reading is missing. Fill it in or leave out the row"
                + "; only if the columns are separate series, give simultaneous=False" * loose
                + ".",
                numbers[column.cells.index("")],
                column.title,
                choices=cures_for_failures(chosen, numerals, may_be_series=loose),
            )
    try:
        read = {c.heading.name: read_column(c, grid, numbers, numerals) for c in chosen}
    except FailedReading as error:
        cures = cures_for_failures(chosen, numerals, may_be_series=False)
        raise Unsettled(str(error), cures) from None
    units = {name: unit for name, (_, unit) in read.items() if unit}
    return _Readings(grid, {name: values for name, (values, _) in read.items()}, units)


def _choose(
    found: list[DataColumn], wanted: list[str] | None, grid: Grid, numbers: list[int]
) -> list[DataColumn]:
    chosen = None if wanted is None else [_named(name, found, grid) for name in wanted]
    first = min((column.index for column in chosen or ()), default=0)
    for column in found:
        if column.heading.text or column.index <= first:
            require_no_summary(column, grid, numbers)
    if chosen is None:
        chosen = columns_of_readings(found, grid, numbers)
    if not chosen:
        raise grid.error("no column holds readings. Check delimiter=, header= and columns=.")
    return chosen


def _named(name: str, found: list[DataColumn], grid: Grid) -> DataColumn:
    matches = (
        [c for c in found if c.heading.text == name]
        or [c for c in found if c.heading.name == python_name(name)]
        or [c for c in found if ColumnHeading.of(c.heading.text, any_bracket=True).name == name]
    )
    if len(matches) > 1:
        raise grid.error(f"{len(matches)} columns are named {name!r}. Give each its own name.")
    if not matches:
        known = [column.heading.name for column in found if column.heading.name]
        raise grid.error(f"there is no column {name!r}. {suggest(name, known)}")
    return matches[0]


def _require_names(
    chosen: list[DataColumn],
    table: list[DataColumn],
    layout: Layout,
    grid: Grid,
    numbers: list[int],
) -> None:
    seen = set()
    for column in chosen:
        name = column.heading.name
        if not name:
            cell = next(filter(None, column.cells), "")
            named = [c.heading.name for c in chosen if c.heading.name]
            raise grid.error(
                f"{quote(cell)} has no name above it. Add one, or name the columns to read "
                "with columns=.",
                numbers[column.cells.index(cell)],
                column.index,
                choices=[{"columns": named}] if named and grid.delimiter != "," else (),
            )
        if name in seen:
            choice = {"header": layout.number or None, "names": _distinct_names(table, chosen)}
            cause = f"{name!r} names two columns. Rename one."
            raise grid.error(cause, column=column.index, choices=[choice])
        seen.add(name)


def _distinct_names(table: list[DataColumn], chosen: list[DataColumn]) -> list[str]:
    counts = Counter(column.heading.name for column in chosen)
    names = [""] * (table[-1].index + 1)
    for column in table:
        name, unit = column.heading.name, column.heading.unit
        name = f"{name}_{column.index + 1}" if counts[name] > 1 else name
        names[column.index] = f"{name} [{unit}]" if unit else name
    return names
