"""From the rows that share a name to one input."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from autounc._doubts import warn
from autounc._errors import InputError
from autounc._tables.budget_sheet.records import SourceRow
from autounc._tables.budget_sheet.rows import terms_in
from autounc._tables.budget_sheet.shapes import build_source, shape_of
from autounc._tables.budget_sheet.vocabulary import POSITIONS, SPANS, WIDTHS
from autounc._tables.grid import Grid
from autounc._tables.headings import is_summary
from autounc._units.si import same_unit
from autounc._units.spelling import RATIOS
from autounc._units.widths import Basis, is_relative


@contextmanager
def blaming(row: SourceRow, grid: Grid) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        cure = " If this is a row of totals, start it with #." if is_summary(row.name) else ""
        raise InputError(f"{grid.where(row.number)}, input {row.name!r}: {error}{cure}") from None


def in_one_unit(rows: list[SourceRow], grid: Grid) -> list[SourceRow]:
    """The rows of one input, each in the unit of that which has its estimate."""
    leading = _row_with_estimate(rows, grid)
    converted = []
    for row in rows:
        with blaming(row, grid):
            converted.append(_in_unit_of(leading, row))
            _require_clear_shares(converted[-1], leading)
    return converted


def combined(rows: list[SourceRow], grid: Grid) -> Any:
    """One input from its rows: an estimate plus a sum of sources."""
    total = None
    for row in rows:
        with blaming(row, grid):
            source = build_source(row)
            total = source if total is None else total + source
    return total


def standard_uncertainty(row: SourceRow, estimate: float) -> float:
    """That of one row, in the unit of its input."""
    if "low" not in row.given and any(isinstance(row.given.get(name), str) for name in WIDTHS):
        row = replace(row, given=row.given | {"value": estimate})
    return float(build_source(row).u)


def with_estimate(rows: list[SourceRow], grid: Grid) -> list[SourceRow]:
    """In a worked sheet, an input whose estimate is left empty is a correction of 0."""
    if any(row.given.keys() & {"value", "low"} for row in rows):
        return rows
    first, *rest = rows
    warn(
        f"{grid.where(first.number)}: {first.name!r} has no estimate, and was taken as 0. Enter it."
    )
    units = (figure.unit for name, figure in first.figures.items() if name in WIDTHS)
    unit = first.unit or next(units, "")
    return [replace(first, unit=unit, given=first.given | {"value": 0.0}), *rest]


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
    if not row.unit or same_unit(row.unit, leading.unit):
        return replace(row, unit=leading.unit)
    convertible = leading.unit or row.unit in RATIOS
    if not convertible or any(row.given.get(name) for name in POSITIONS):
        raise InputError(
            f"the unit {row.unit!r} differs from that of the estimate in row {leading.number}, "
            f"{leading.unit or 'which has none'}. Give both rows the same unit."
        )
    given = {
        name: f"{x!r} {row.unit}" if name in (*WIDTHS, *SPANS) and not isinstance(x, str) else x
        for name, x in row.given.items()
    }
    return replace(row, unit=leading.unit, given=given)


def _require_clear_shares(row: SourceRow, leading: SourceRow) -> None:
    """Refuse a width such as "2 %" for an input that is 0, or is itself measured in per cent."""
    for width in (row.given.get(name) for name in WIDTHS):
        number, _, share = width.partition(" ") if isinstance(width, str) else ("", "", "")
        if share in RATIOS and share == row.unit:
            raise InputError(
                f"{width!r} can be a share of the estimate or an amount in {row.unit!r}. "
                f"Write an amount as a plain number, or a share as '{number} {share} of reading'."
            )
        has_share = any(term.basis is Basis.READING for term in terms_in(width))
        # A meter that reads 0 still has the rest of its width, if its row says that it does.
        is_reading = not is_relative(share) and "value" in row.figures
        if has_share and float(number) and not _places_input(leading) and not is_reading:
            raise InputError(
                f"{width!r} of an estimate of 0 is no uncertainty at all. Give the row the name "
                "of the input that it is a share of, or write the width as a plain number."
            )


def warn_of_doubtful_rows(
    rows: list[SourceRow], by_name: dict[str, list[SourceRow]], grid: Grid
) -> None:
    last = rows[-1]
    is_factored = last.figures.keys() & {"sensitivity", "divisor"}
    if len(rows) > 1 and is_summary(last.name) and last.name[0].isupper() and not is_factored:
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
