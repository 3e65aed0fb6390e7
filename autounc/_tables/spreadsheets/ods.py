"""The sheets of an OpenDocument spreadsheet, whose cells hold a number and the text shown."""

import contextlib
import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.parsers import expat

from autounc._errors import InputError
from autounc._tables.grid import BLANKS, Aggregate, GridRow, Stored, require_size
from autounc._tables.numerals import EITHER_MARK, unit_behind
from autounc._tables.spreadsheets.number_formats import as_shown
from autounc._tables.spreadsheets.sheets import NumberedRows, Sheet, sums_up_column

_ROW_GROUPS = ("table-header-rows", "table-row-group", "table-rows")
_MOST_THOUSANDS = 4


@contextlib.contextmanager
def ods_sheets(archive: zipfile.ZipFile, data: bytes, place: str) -> Iterator[list[Sheet]]:
    """The sheets, which can be read while the context lasts."""
    from odf.opendocument import load

    content = archive.read("content.xml")
    # All sheets are parsed at once, so the limit is on their sum.
    require_size(place, content.count(b"<table:table-cell"))
    # odfpy would keep the part of a damaged sheet that it could parse.
    expat.ParserCreate().Parse(content, True)
    document = load(io.BytesIO(data))
    hidden = {
        _attribute(style, "name")
        for style in _children(document.automaticstyles, "style")
        if any(_attribute(x, "display") == "false" for x in _children(style, "table-properties"))
    }
    yield [
        Sheet(_attribute(x, "name"), _attribute(x, "style-name") not in hidden, partial(_rows, x))
        for x in _children(document.spreadsheet, "table")
    ]


def _children(node: Any, *tags: str) -> Iterator[Any]:
    return (child for child in node.childNodes if getattr(child, "qname", ("", ""))[1] in tags)


def _attribute(node: Any, name: str) -> str:
    return next((str(x) for (_, key), x in node.attributes.items() if key == name), "")


def _row_nodes(group: Any) -> Iterator[Any]:
    for child in _children(group, "table-row", *_ROW_GROUPS):
        yield from _row_nodes(child) if child.qname[1] in _ROW_GROUPS else [child]


def _rows(table: Any, place: str) -> NumberedRows:
    """Equal rows and cells are stored once, and empty ones fill the sheet to its very edge."""
    number, count = 1, 0
    for row in _row_nodes(table):
        cells, repeats = _cells(row, place), int(_attribute(row, "number-rows-repeated") or 1)
        count += len(cells) * repeats
        require_size(place, count)
        yield from ((number + i, cells) for i in range(repeats if cells else 0))
        number += repeats


def _cells(row: Any, place: str) -> GridRow:
    cells: list[str] = []
    column = 0
    for cell in _children(row, "table-cell", "covered-table-cell"):
        repeats = int(_attribute(cell, "number-columns-repeated") or 1)
        if text := _text(cell, column):
            require_size(place, column + repeats)
            cells += [""] * (column - len(cells)) + [text] * repeats
        column += repeats
    return tuple(cells)


def _text(cell: Any, column: int) -> str:
    from odf.teletype import extractText

    shown = "\n".join(map(extractText, _children(cell, "p"))).strip(BLANKS)
    kind, formula = _attribute(cell, "value-type"), _attribute(cell, "formula")
    if kind == "date":
        return _attribute(cell, "date-value") or shown
    if kind not in ("float", "percentage", "currency") or re.match(r"#[A-Z]|Err:", shown):
        return shown or ("" if kind else formula[formula.find("=") :])
    stored = _attribute(cell, "value")
    number = _number(int(stored) if stored.isdecimal() else float(stored), shown, kind)
    return Aggregate(number) if sums_up_column(formula, column) else number


def _number(value: float, shown: str, kind: str) -> Stored:
    shown = shown[1:-1] if shown[:1] + shown[-1:] == "()" else shown.lstrip("±~≈<> ")
    unit = unit_behind(shown) or ""
    if kind == "percentage" or not unit:
        return as_shown(value, "", per_cent=kind == "percentage", thousands=0, several=False)
    for thousands in range(_MOST_THOUSANDS + 1):
        if _rounds_to(abs(value) / 1000**thousands, shown):
            return as_shown(value, unit, per_cent=False, thousands=thousands, several=True)
    if unit == "%" and _rounds_to(abs(value) * 100, shown):
        return as_shown(value, unit, per_cent=True, thousands=0, several=False)
    raise InputError(f"a cell shows {shown!r} but holds {value!r}. Format it as a plain number.")


def _rounds_to(size: float, shown: str) -> bool:
    """Under either decimal mark, since the text is in the language of whoever saved the file."""
    for numerals in EITHER_MARK:
        with contextlib.suppress(InputError):
            if abs(abs(numerals.quantity(shown)[0]) - size) <= 0.51 * numerals.last_digit(shown):
                return True
    return False
