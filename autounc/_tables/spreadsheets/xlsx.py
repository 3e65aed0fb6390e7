"""The sheets of an xlsx workbook, in either of the standard's dialects."""

import contextlib
import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from autounc._doubts import quietly
from autounc._tables import grid
from autounc._tables.grid import BLANKS, Aggregate, Stored, require_size
from autounc._tables.spreadsheets.number_formats import as_formatted
from autounc._tables.spreadsheets.sheets import NumberedRows, Sheet, sums_up_column

# Strict OOXML differs in its namespaces, and openpyxl knows only the others.
_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL = b"http://schemas.openxmlformats.org/"
_STRICT_NAMESPACE = re.compile(re.escape(_STRICT) + rb"(\w+)/")
# This stands in for a sheet over the limit, so that the others can be read without waiting for it.
_OVERSIZE = "=OVERSIZE()"
_STAND_IN = (
    f'<worksheet xmlns="{_USUAL.decode()}spreadsheetml/2006/main"><sheetData><row r="1"><c r="A1">'
    f"<f>{_OVERSIZE[1:]}</f></c></row></sheetData></worksheet>"
)
_SHORTEST_CELL = len("<c/>")


@contextlib.contextmanager
def xlsx_sheets(archive: zipfile.ZipFile, data: bytes) -> Iterator[list[Sheet]]:
    """The sheets, which can be read while the context lasts."""
    workbook = archive.read("xl/workbook.xml")
    never_calculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', workbook))
    oversize = [name for name in archive.namelist() if _is_oversize(archive, name)]
    if oversize or _STRICT in workbook:
        data = _repacked(archive, oversize)
    # openpyxl warns of styles and extensions that it drops, and none affects a value.
    with quietly(), contextlib.closing(_open(data, results=False)) as book:
        yield [
            Sheet(
                title=sheet.title,
                is_visible=sheet.sheet_state == "visible",
                rows=partial(_calculated_rows, sheet, data, never_calculated),
                written=partial(_rows, sheet),
            )
            for sheet in book.worksheets
        ]


def _is_oversize(archive: zipfile.ZipFile, name: str) -> bool:
    """Counting the cells' tags is a hundred times as quick as parsing them."""
    if (
        "worksheets/" not in name
        or archive.getinfo(name).file_size < grid.MOST_CELLS * _SHORTEST_CELL
    ):
        return False
    count = 0
    with archive.open(name) as member:
        while count <= grid.MOST_CELLS and (piece := member.read(2**22)):
            count += sum(map(piece.count, (b"<c ", b"<c>", b":c ", b":c>")))
    return count > grid.MOST_CELLS


def _repacked(archive: zipfile.ZipFile, oversize: list[str]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as copy:
        for name in archive.namelist():
            content = _STAND_IN.encode() if name in oversize else archive.read(name)
            if name.endswith((".xml", ".rels")):
                content = _STRICT_NAMESPACE.sub(_USUAL + rb"\1/2006/", content)
            copy.writestr(name, content)
    return packed.getvalue()


def _open(data: bytes, results: bool) -> Any:
    from openpyxl import load_workbook

    return load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)


def _calculated_rows(sheet: Any, data: bytes, never_calculated: bool, place: str) -> NumberedRows:
    rows = dict(_rows(sheet, place))
    if rows == {1: (_OVERSIZE,)}:
        require_size(place, grid.MOST_CELLS + 1)
    if any(cell.startswith("=") for row in rows.values() for cell in row):
        with contextlib.closing(_open(data, results=True)) as book:
            for number, cells in _cells(book[sheet.title], place):
                if number in rows:
                    pairs = zip(rows[number], cells, strict=True)
                    rows[number] = tuple(_result(*pair, never_calculated) for pair in pairs)
    return iter(rows.items())


def _cells(sheet: Any, place: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
    # Some programs declare too small a range, and openpyxl would stop at its edge.
    sheet.reset_dimensions()
    count = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells) or 1
        require_size(place, count)
        yield number, cells


def _rows(sheet: Any, place: str) -> NumberedRows:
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
    return as_formatted(value, cell.number_format)


def _result(written: str, cell: Any, never_calculated: bool) -> str:
    """What a formula gave, or the formula itself where the file holds no result."""
    if not written.startswith("="):
        return written
    if cell.value is None:
        return "" if cell.data_type == "str" else written
    if never_calculated and cell.value == 0:  # the placeholder that XlsxWriter stores
        return written
    result = _text(cell)
    if isinstance(result, Stored) and sums_up_column(written, cell.column - 1):
        return Aggregate(result)
    return result
