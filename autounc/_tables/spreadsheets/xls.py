"""The sheets of a workbook in Excel's old binary format, which holds no readable formulas."""

import contextlib
import io
from collections.abc import Iterator
from functools import partial
from typing import Any

from autounc._tables.grid import BLANKS, require_size
from autounc._tables.spreadsheets.number_formats import as_formatted
from autounc._tables.spreadsheets.sheets import NumberedRows, Sheet


@contextlib.contextmanager
def xls_sheets(data: bytes) -> Iterator[list[Sheet]]:
    """The sheets, which can be read while the context lasts."""
    from xlrd import open_workbook

    options = {"formatting_info": True, "ragged_rows": True, "logfile": io.StringIO()}
    with open_workbook(file_contents=data, **options) as book:
        yield [Sheet(s.name, s.visibility == 0, partial(_rows, s)) for s in book.sheets()]


def _rows(sheet: Any, place: str) -> NumberedRows:
    require_size(place, sum(map(sheet.row_len, range(sheet.nrows))))
    for index in range(sheet.nrows):
        yield index + 1, tuple(_text(cell, sheet.book) for cell in sheet.row(index))


def _text(cell: Any, book: Any) -> str:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_NUMBER:
        code = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        value = (
            int(cell.value) if cell.value.is_integer() and abs(cell.value) < 1e15 else cell.value
        )
        return as_formatted(value, getattr(code, "format_str", None) or "General")
    if cell.ctype == xlrd.XL_CELL_DATE:
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return (moment.time() if cell.value < 1 else moment).isoformat()
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#N/A")
    return str(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value).strip(BLANKS)
