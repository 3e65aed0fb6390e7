"""One sheet of an xlsx workbook, as the cells that its author sees."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from decimal import Decimal
from functools import lru_cache
from typing import Any

from autounc._errors import InputError, listing, suggest
from autounc._tables.grid import BLANKS, Aggregate, Grid, GridRow, Scaled, Stored, require_size
from autounc._tables.numerals import unit_behind

MOST_UNPACKED_BYTES = 400_000_000

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].')
_OVER_A_RANGE = re.compile(
    r"=\s*(?:_xlfn\.)?(?:AVERAGE|SUM|SUBTOTAL|MEDIAN|STDEV|VAR|MIN|MAX|COUNT)[A-Z.]*"
    r"\((?:\d+,)?\$?([A-Z]+)\$?\d+:\$?\1\$?\d+\)"
)


def read_sheet(data: bytes, place: str, sheet: str | int | None) -> Grid:
    """The sheet of that name or number (from 1), or else the only one that has numbers."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops, and none affects a value.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _read(data, place, sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, XML or openpyxl
        raise InputError(
            f"{place}: the workbook is damaged or cut short ({type(error).__name__}: {error}). "
            "Save it again as xlsx or CSV."
        ) from None


def _read(data: bytes, place: str, sheet: str | int | None) -> Grid:
    never_calculated = _inspect_archive(data, place)
    with closing(_open(data, results=False)) as book:
        chosen = _choose(book.worksheets, place, sheet)
        grid = Grid(f"{place}, sheet {chosen.title!r}")
        rows = dict(_rows(chosen, grid.place))
    if any(cell.startswith("=") for row in rows.values() for cell in row):
        with closing(_open(data, results=True)) as book:
            for number, cells in _cells(book[chosen.title], grid.place):
                if number in rows:
                    pairs = zip(rows[number], cells, strict=True)
                    rows[number] = tuple(_result(*pair, never_calculated) for pair in pairs)
    return grid.fill(rows.items())


def _inspect_archive(data: bytes, place: str) -> bool:
    """Check kind and size before unpacking, and tell whether the formulas await calculation."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(
                f"{place}: the workbook unpacks to more than {MOST_UNPACKED_BYTES // 10**6} MB, "
                "which is the limit. Save the one sheet as CSV."
            )
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{place}: this is a zip archive or an .ods file, not an xlsx workbook. "
                "Save the table as xlsx or CSV."
            )
        return bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))


def _open(data: bytes, results: bool) -> Any:
    from openpyxl import load_workbook

    return load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)


def _choose(sheets: list[Any], place: str, wanted: str | int | None) -> Any:
    by_title = {sheet.title: sheet for sheet in sheets}
    if wanted is None:
        visible = (sheet for sheet in sheets if sheet.sheet_state == "visible")
        filled = [sheet.title for sheet in visible if _has_numbers(sheet, place)]
        if len(filled) > 1:
            raise InputError(f"{place}: choose one of the sheets {listing(filled)} with sheet=.")
        if not filled:
            raise InputError(f"{place}: no visible sheet holds any numbers.")
        return by_title[filled[0]]
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    by_any_case = {title.casefold(): sheet for title, sheet in by_title.items()}
    found = (by_number if isinstance(wanted, int) else by_number | by_any_case).get(
        str(wanted).casefold()
    )
    if found is None:
        raise InputError(f"{place}: there is no sheet {wanted!r}. {suggest(wanted, by_title)}")
    return found


def _has_numbers(sheet: Any, place: str) -> bool:
    cells = (cell for _, row in _rows(sheet, place) for cell in row if cell)
    return any(cell[0] == "=" or unit_behind(cell) is not None for cell in cells)


def _cells(sheet: Any, place: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
    # Some programs declare too small a range, and openpyxl would stop at its edge.
    sheet.reset_dimensions()
    count = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells) or 1
        require_size(place, count)
        yield number, cells


def _rows(sheet: Any, place: str) -> Iterator[tuple[int, GridRow]]:
    for number, cells in _cells(sheet, place):
        if any(row := tuple(map(_text, cells))):
            yield number, row


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "f":
        return value if isinstance(value, str) else getattr(value, "text", None) or "="
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip(BLANKS)
    per_cent, unit = _shown_with(cell.number_format)
    if per_cent:
        return Scaled(f"{Decimal(repr(value)) * 100:f} %")
    return Stored(f"{value!r} {unit}".rstrip())


@lru_cache(maxsize=256)
def _shown_with(number_format: str) -> tuple[bool, str]:
    """Whether a format scales to per cent, and the unit that it writes after the digits."""
    positive = number_format.split(";")[0]
    bare = _LITERAL.sub(lambda literal: " " * len(literal[0]), positive)
    digits = list(re.finditer(r"[0#?]|General", bare))
    after = positive[digits[-1].end() :] if digits else ""
    unit = _LITERAL.sub(lambda literal: literal[1] or literal[2] or "", after)
    return "%" in bare, unit.strip(BLANKS + ".,)")


def _result(written: str, cell: Any, never_calculated: bool) -> str:
    """What a formula gave, or the formula itself where the file holds no result."""
    if not written.startswith("="):
        return written
    if cell.value is None:
        return "" if cell.data_type == "str" else written
    if never_calculated and cell.value == 0:  # the placeholder that XlsxWriter stores
        return written
    result, over = _text(cell), _OVER_A_RANGE.match(written)
    if over and over[1] == cell.column_letter and type(result) is Stored:
        return Aggregate(result)
    return result
