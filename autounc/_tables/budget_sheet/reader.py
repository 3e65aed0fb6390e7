"""A budget sheet: a row for each source of uncertainty."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from autounc._arguments import FilePath
from autounc._errors import InputError, warn
from autounc._inputs.inputs import Inputs
from autounc._tables.budget_sheet.columns import find_header, map_columns
from autounc._tables.budget_sheet.rows import POSITIONS, RELATIVE, WIDTHS, SourceRow, parse_rows
from autounc._tables.budget_sheet.shapes import build_source, shape_of
from autounc._tables.grid import Grid
from autounc._tables.headings import is_summary, python_name
from autounc._tables.opening import headings_option, read_grid


def read_inputs(
    path: FilePath,
    *,
    ignore: str | Sequence[str] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Inputs:
    """Read inputs from a budget sheet that has a row for each source (JCGM 100 4.3).

    The file is CSV, TSV, whitespace-separated text or xlsx. Its columns are ``name``, ``value``,
    ``distribution``, a width such as ``u``, ``half_width`` or ``expanded`` with ``k``, and any
    keyword of the distributions. A repeated name adds a source, and leaves its value empty.

    Args:
        path: the file.
        ignore: headings of columns to leave out. Any other unknown column is an error.
        decimal: ``"."`` or ``","``, where numbers such as ``1,234`` leave it open.
        delimiter: one character, or ``"tab"`` or ``"space"``.
        encoding: the code page of a file that is not Unicode, such as ``"cp1251"``.
        sheet: the name or number, from 1, of a sheet in a workbook that has several.

    >>> import pathlib, tempfile
    >>> text = '''name, value, unit, distribution, u, expanded, k, label
    ... V, 10, V, normal, 0.003, , , repeatability
    ... V, , , normal, , 0.08 %, 2, calibration
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "budget.csv")
    ...     _ = path.write_text(text)
    ...     V = read_inputs(path)["V"]
    >>> print(f"{V.value:.3f} {V.u:.3f} {V.unit}")
    10.000 0.005 V
    """
    grid = read_grid(path, _has_header, encoding=encoding, delimiter=delimiter, sheet=sheet)
    rows = _source_rows(grid, headings_option("ignore", ignore) or [], decimal)
    by_name: dict[str, list[SourceRow]] = {}
    for row in rows:
        by_name.setdefault(row.name, []).append(row)
    quantities = {name: _combine(sources, grid) for name, sources in by_name.items()}
    _warn_of_doubtful_rows(rows, by_name, grid)
    try:
        return Inputs(quantities)
    except InputError as error:
        raise grid.error(str(error)) from None


def _has_header(grid: Grid) -> bool:
    return find_header(grid) is not None


def _source_rows(grid: Grid, ignore: list[str], decimal: str | None) -> list[SourceRow]:
    header = find_header(grid)
    if header is None:
        raise grid.error(
            "found no header row. A budget sheet has columns such as name, value, distribution "
            "and u; columns of repeated readings are for read_observations()."
        )
    rows = parse_rows(grid, header, map_columns(header, grid, ignore), decimal)
    if not rows:
        raise grid.error("there are no rows below the header.", header.number)
    return rows


@contextmanager
def _blaming(row: SourceRow, grid: Grid) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{grid.where(row.number)}, input {row.name!r}: {error}") from None


def _combine(rows: list[SourceRow], grid: Grid) -> Any:
    """One input from its rows: an estimate plus a sum of sources."""
    leading = _row_with_estimate(rows, grid)
    total = None
    for row in rows:
        with _blaming(row, grid):
            converted = _in_unit_of(leading, row)
            _require_clear_shares(converted, leading)
            source = build_source(converted)
            total = source if total is None else total + source
    return total


def _row_with_estimate(rows: list[SourceRow], grid: Grid) -> SourceRow:
    """The one row that places the input. A second value could be meant to add or to repeat."""
    placing = [row for row in rows if _places_input(row)]
    if len(placing) > 1:
        raise grid.error(
            f"{rows[0].name!r} already has its value from row {placing[0].number}, and a second "
            "one could either repeat it or add to it. Leave the value empty to add only a "
            "source of uncertainty, or give a correction a name of its own.",
            placing[1].number,
        )
    candidates = placing or [row for row in rows if {"value", "low"} & set(row.given)]
    if not candidates:
        cause = f"{rows[0].name!r} has no value. Enter its estimate, which may be 0."
        raise grid.error(cause, rows[0].number)
    return candidates[0]


def _places_input(row: SourceRow) -> bool:
    """Limits on both sides of zero describe a deviation, and other limits an estimate."""
    given = row.given
    if "value" in given:
        return bool(given["value"])
    return bool(given.get("low", 0) > 0 or given.get("high", 0) < 0)


def _in_unit_of(leading: SourceRow, row: SourceRow) -> SourceRow:
    """A row in the unit of its input. Widths in another unit are passed on as text."""
    if not row.unit or python_name(row.unit) == python_name(leading.unit):
        return replace(row, unit=leading.unit)
    convertible = leading.unit or row.unit in RELATIVE
    if not convertible or any(row.given.get(name) for name in POSITIONS):
        raise InputError(
            f"the unit {row.unit!r} differs from that of the estimate in row {leading.number}, "
            f"{leading.unit or 'which has none'}. Give both rows the same unit."
        )
    given = {
        name: f"{x!r} {row.unit}" if name in WIDTHS and not isinstance(x, str) else x
        for name, x in row.given.items()
    }
    return replace(row, unit=leading.unit, given=given)


def _require_clear_shares(row: SourceRow, leading: SourceRow) -> None:
    """Refuse a width such as "2 %" for an input that is 0, or is itself measured in per cent."""
    for width in (row.given.get(name) for name in WIDTHS):
        number, _, share = width.partition(" ") if isinstance(width, str) else ("", "", "")
        if share in RELATIVE and share in row.unit:
            raise InputError(
                f"{width!r} can be a share of the estimate or an amount in {row.unit!r}. "
                "Write the amount in the input's unit, as a plain number."
            )
        if share in RELATIVE and float(number) and not _places_input(leading):
            raise InputError(
                f"{width!r} of an estimate of 0 is no uncertainty at all. Give the row the name "
                "of the input that it is a share of, or write the width as a plain number."
            )


def _warn_of_doubtful_rows(
    rows: list[SourceRow], by_name: dict[str, list[SourceRow]], grid: Grid
) -> None:
    last = rows[-1]
    if len(rows) > 1 and is_summary(last.name) and last.name[0].isupper():
        warn(f"{grid.where(last.number)}: {last.name!r} was read as an input, not as a summary.")
    unnamed = [row for row in rows if not row.shape]
    exact = [row for row in unnamed if shape_of(row) == "exact"]
    # Where every width comes with a named distribution, leaving out both is deliberate.
    for row in exact if len(exact) < len(unnamed) or len(exact) == len(rows) else ():
        if len(by_name[row.name]) == 1 or not _places_input(row):
            warn(
                f"{grid.where(row.number)}: this row of {row.name!r} has no uncertainty and was "
                "taken as exact. If it is, enter 0 for u, or 'exact' as its distribution."
            )
