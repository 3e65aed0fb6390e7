"""One sheet of an xlsx, xls or ods workbook, as the cells that its author sees."""

import datetime
import io
import operator
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any, NamedTuple
from xml.etree import ElementTree

from autounc._doubts import quietly
from autounc._errors import InputError, listing, suggest
from autounc._tables import grid
from autounc._tables.cells import EITHER_MARK, unit_behind
from autounc._tables.grid import (
    BLANKS,
    Aggregate,
    Grid,
    GridRow,
    Prefixed,
    Scaled,
    Stored,
    require_size,
)

MOST_UNPACKED_BYTES = 400_000_000

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
# A compound document; or bare records of Excel 2 to 5, which some instruments still write.
_XLS = tuple(map(bytes.fromhex, ["d0cf11e0", "0900040002", "09020600", "09040600", "0908"]))
# In Excel's spelling, A2:A9, or in OpenDocument's, [.A2:.A9].
_OVER_A_RANGE = re.compile(
    r"\b(?:AVERAGE|SUM|SUBTOTAL|MEDIAN|STDEV|VAR|MIN|MAX|COUNT)[A-Z.]*"
    r"\((?:\d+[,;])?(?:\[\.)?\$?([A-Z]+)\$?\d+:\.?\$?\1\$?\d+\]?\)"
)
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
# Number formats (ECMA-376 part 1, 18.8.31).
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *([-+]?[\d.]+(?:[eE][-+]?\d+)?)\]")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISONS |= {"=": operator.eq, "<>": operator.ne}

NumberedRows = Iterator[tuple[int, GridRow]]


class _Sheet(NamedTuple):
    """`rows` takes the place for messages. `written` is quicker, without the formulas' results."""

    title: str
    is_visible: bool
    rows: Callable[[str], NumberedRows]
    written: Callable[[str], NumberedRows] | None = None

    def has_numbers(self, place: str) -> bool:
        cells = (cell for _, row in (self.written or self.rows)(place) for cell in row if cell)
        return any(cell[0] == "=" or unit_behind(cell) is not None for cell in cells)


def is_workbook(data: bytes) -> bool:
    return data.startswith(_ZIP + _XLS)


def read_sheet(data: bytes, place: str, sheet: str | int | None) -> Grid:
    """The sheet of that name or number (from 1), or else the only one that has numbers."""
    try:
        # openpyxl warns of styles and extensions that it drops, and none affects a value.
        with quietly(), ExitStack() as open_books:
            chosen = _choose(_sheets(data, place, open_books), Grid(place), sheet)
            place = f"{place}, sheet {chosen.title!r}"
            return Grid(place).fill(chosen.rows(place))
    except (InputError, ImportError):
        raise
    except Exception as error:  # a damaged file fails in zipfile, zlib, XML or its reader
        cause = "the workbook is damaged or cut short"
        if data.startswith(_XLS):
            cause = "this is an old .xls workbook that is damaged, or a file with a password"
        raise InputError(
            f"{place}: {cause} ({type(error).__name__}: {error}). Save it again as xlsx or CSV."
        ) from None


def _sheets(data: bytes, place: str, open_books: ExitStack) -> list[_Sheet]:
    """Check kind and size before unpacking."""
    if data.startswith(_XLS):
        from xlrd import open_workbook

        options = {"formatting_info": True, "ragged_rows": True, "logfile": io.StringIO()}
        book = open_books.enter_context(open_workbook(file_contents=data, **options))
        return [_Sheet(x.name, x.visibility == 0, partial(_xls_rows, x)) for x in book.sheets()]
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{place}: the workbook unpacks to more than {MOST_UNPACKED_BYTES // 10**6} MB, "
            "which is the limit. Save the one sheet as CSV."
        )
    members = archive.namelist()
    if "xl/workbook.xml" in members:
        return _xlsx_sheets(archive, data, open_books)
    if "mimetype" in members and b"opendocument.spreadsheet" in archive.read("mimetype"):
        return _ods_sheets(archive.read("content.xml"), place)
    raise InputError(
        f"{place}: this is a zip archive, but not an xlsx workbook or an ods spreadsheet. "
        "Save the table as xlsx or CSV."
    )


def _choose(sheets: list[_Sheet], book: Grid, wanted: str | int | None) -> _Sheet:
    by_key = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    by_key |= {} if isinstance(wanted, int) else {x.title.casefold(): x for x in sheets}
    if wanted is not None and str(wanted).casefold() in by_key:
        return by_key[str(wanted).casefold()]
    filled = {x.title: x for x in sheets if x.is_visible and x.has_numbers(book.place)}
    if wanted is not None:
        cause = f"there is no sheet {wanted!r}. {suggest(wanted, [x.title for x in sheets])}"
    elif len(filled) == 1:
        return filled.popitem()[1]
    elif filled:
        cause = f"choose one of the sheets {listing(filled)} with sheet=."
    else:
        cause = "no visible sheet holds any numbers."
    raise book.error(cause, choices=[{"sheet": title} for title in filled])


def _marked(number: Stored, formula: str, column: int) -> Stored:
    """An `Aggregate`, if the formula takes a mean or the like of its own column, counted from 1."""
    for letters in _OVER_A_RANGE.findall(formula):
        if sum((ord(x) - ord("@")) * 26**i for i, x in enumerate(reversed(letters))) == column:
            return Aggregate(number)
    return number


def _xlsx_sheets(archive: zipfile.ZipFile, data: bytes, open_books: ExitStack) -> list[_Sheet]:
    from openpyxl import load_workbook

    workbook = archive.read("xl/workbook.xml")
    never_calculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', workbook))
    oversize = [name for name in archive.namelist() if _is_oversize(archive, name)]
    if oversize or _STRICT in workbook:
        data = _repacked(archive, oversize)

    def opened(results: bool) -> Any:
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
        return open_books.enter_context(closing(book))

    def written(sheet: Any, place: str) -> NumberedRows:
        return ((n, tuple(map(_xlsx_text, cells))) for n, cells in _xlsx_cells(sheet, place))

    def calculated(sheet: Any, place: str) -> NumberedRows:
        rows = {number: row for number, row in written(sheet, place) if any(row)}
        if rows == {1: (_OVERSIZE,)}:
            require_size(place, grid.MOST_CELLS + 1)
        if any(cell.startswith("=") for row in rows.values() for cell in row):
            for number, cells in _xlsx_cells(opened(results=True)[sheet.title], place):
                pairs = zip(rows.get(number, ()), cells, strict=False)
                rows[number] = tuple(_result(*pair, never_calculated) for pair in pairs)
        return iter(rows.items())

    return [
        _Sheet(x.title, x.sheet_state == "visible", partial(calculated, x), partial(written, x))
        for x in opened(results=False).worksheets
    ]


def _is_oversize(archive: zipfile.ZipFile, name: str) -> bool:
    """Counting the cells' tags is a hundred times as quick as parsing them."""
    if "worksheets/" not in name or archive.getinfo(name).file_size < len("<c/>") * grid.MOST_CELLS:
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


def _xlsx_cells(sheet: Any, place: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
    # Some programs declare too small a range, and openpyxl would stop at its edge.
    sheet.reset_dimensions()
    count = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells) or 1
        require_size(place, count)
        yield number, cells


def _xlsx_text(cell: Any) -> str:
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
    result = _xlsx_text(cell)
    return _marked(result, written, cell.column) if isinstance(result, Stored) else result


def _xls_rows(sheet: Any, place: str) -> NumberedRows:
    require_size(place, sum(map(sheet.row_len, range(sheet.nrows))))
    for index in range(sheet.nrows):
        yield index + 1, tuple(_xls_text(cell, sheet.book) for cell in sheet.row(index))


def _xls_text(cell: Any, book: Any) -> str:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_NUMBER:
        code = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        is_whole = cell.value.is_integer() and abs(cell.value) < 1e15
        value = int(cell.value) if is_whole else cell.value
        return as_formatted(value, getattr(code, "format_str", None) or "General")
    if cell.ctype == xlrd.XL_CELL_DATE:
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return (moment.time() if cell.value < 1 else moment).isoformat()
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#N/A")
    return str(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value).strip(BLANKS)


def _ods_sheets(content: bytes, place: str) -> list[_Sheet]:
    # All sheets are parsed at once, so the limit is on their sum.
    require_size(place, content.count(b"<table:table-cell"))
    root = ElementTree.fromstring(content)
    for node in root.iter():  # Only a few local names are needed, and none is ambiguous.
        node.tag = node.tag.rpartition("}")[2]
        node.attrib = {key.rpartition("}")[2]: x for key, x in reversed(node.attrib.items())}
    hidden = {x.get("name") for x in root.iterfind(".//table-properties[@display='false']/..")}
    return [
        _Sheet(x.get("name", ""), x.get("style-name") not in hidden, partial(_ods_rows, x))
        for x in root.iterfind("body/spreadsheet/table")
    ]


def _ods_rows(table: ElementTree.Element, place: str) -> NumberedRows:
    """Equal rows and cells are stored once, and empty ones fill the sheet to its very edge."""
    number, count = 1, 0
    for row in table.iter("table-row"):
        cells: list[str] = []
        column = 0
        for cell in row:
            repeats = int(cell.get("number-columns-repeated", 1))
            if text := _ods_text(cell, column + 1, place):
                require_size(place, column + repeats)
                cells += [""] * (column - len(cells)) + [text] * repeats
            column += repeats
        repeats = int(row.get("number-rows-repeated", 1))
        require_size(place, count := count + len(cells) * repeats)
        yield from ((number + i, tuple(cells)) for i in range(repeats if cells else 0))
        number += repeats


def _ods_text(cell: ElementTree.Element, column: int, place: str) -> str:
    for blank in (node for node in cell.iter() if node.tag in ("s", "tab", "line-break")):
        blank.text = " " * min(int(blank.get("c", 1)), 100)
    shown = "\n".join("".join(p.itertext()) for p in cell.iterfind("p")).strip(BLANKS)
    kind, formula, stored = (cell.get(key, "") for key in ("value-type", "formula", "value"))
    if kind not in ("float", "percentage", "currency") or re.match(r"#[A-Z]|Err:", shown):
        return cell.get("date-value") or shown or ("" if kind else formula[formula.find("=") :])
    value = int(stored) if stored.isdecimal() else float(stored)
    shown = shown[1:-1] if shown[:1] + shown[-1:] == "()" else shown.lstrip("±~≈<> ")
    unit = unit_behind(shown) or ""
    if kind == "percentage" or not unit:
        return _marked(as_shown(value, "", kind == "percentage", 0, False), formula, column)
    for thousands in range(5):  # up to tera
        if _rounds_to(value / 1000**thousands, shown):
            return _marked(as_shown(value, unit, False, thousands, True), formula, column)
    if unit == "%" and _rounds_to(value * 100, shown):
        return _marked(as_shown(value, unit, True, 0, False), formula, column)
    raise InputError(f"{place}: a cell shows {shown!r} but holds {value!r}. Format it as a number.")


def _rounds_to(value: float, shown: str) -> bool:
    """Under either decimal mark, since the text is in the language of whoever saved the file."""
    for numerals in EITHER_MARK:
        with suppress(InputError):
            error = abs(numerals.quantity(shown)[0]) - abs(value)
            if abs(error) <= 0.51 * numerals.last_digit(shown):
                return True
    return False


class _FormatSection(NamedTuple):
    """The part of a format between semicolons. Each comma after its digits divides by 1000."""

    condition: tuple[str, float] | None
    has_digits: bool
    per_cent: bool
    thousands: int
    unit: str

    def holds_for(self, value: float) -> bool:
        return self.condition is None or _COMPARISONS[self.condition[0]](value, self.condition[1])


def as_formatted(value: float, number_format: str) -> Stored:
    """All the digits of a number, in the unit that its format shows."""
    sections = _sections(number_format)
    section = _section_for(value, sections)
    several = len({other.unit for other in sections if other.has_digits}) > 1
    return as_shown(value, section.unit, section.per_cent, section.thousands, several)


def as_shown(value: float, unit: str, per_cent: bool, thousands: int, several: bool) -> Stored:
    """`several` tells that other values of this cell would be shown in other units."""
    if per_cent:
        return Scaled(f"{Decimal(repr(value)) * 100:f} %")
    # Without a unit, a scale only shortens the display.
    if unit and thousands:
        return Prefixed(f"{Decimal(repr(value)).scaleb(-3 * thousands).normalize():f} {unit}")
    return (Prefixed if unit and several else Stored)(f"{value!r} {unit}".rstrip())


def _section_for(value: float, sections: tuple[_FormatSection, ...]) -> _FormatSection:
    if any(section.condition for section in sections):
        first, *rest = sections
        if len(rest) > 1 and rest[0].condition is None:  # the second is for negative numbers
            rest[0] = rest[0]._replace(condition=("<", 0))
        chosen = next((s for s in (first, *rest) if s.holds_for(value)), _sections("General")[0])
    else:
        position = 1 if value < 0 else 2 if value == 0 else 0
        chosen = sections[position if position < len(sections) else 0]
    # A zero that is shown as a dash is still a number in the unit of the others.
    return chosen if chosen.has_digits else sections[0]._replace(condition=None)


@lru_cache(maxsize=256)
def _sections(number_format: str) -> tuple[_FormatSection, ...]:
    bare = _LITERAL.sub(lambda literal: "\0" * len(literal[0]), number_format)
    spans = [part.span(1) for part in re.finditer(r"(?:^|;)([^;]*)", bare)]
    return tuple(_section(number_format[i:j], bare[i:j]) for i, j in spans[:3])


def _section(text: str, bare: str) -> _FormatSection:
    digits = list(re.finditer(r"(?:[0#?]|General)(\.?,*)", bare, re.IGNORECASE))
    after = text[digits[-1].end() :] if digits else ""
    unit = _LITERAL.sub(lambda literal: literal[1] or literal[2] or literal[3] or "", after)
    condition = _CONDITION.search(text)
    before = re.search(r"[0#?](,+)\.", bare)
    thousands = (digits[-1][1].count(",") if digits else 0) + len(before[1] if before else "")
    unit = unit.strip(BLANKS + ".,")
    unit = unit.removesuffix(")").strip() if unit.count(")") > unit.count("(") else unit
    test = (condition[1], float(condition[2])) if condition else None
    return _FormatSection(test, bool(digits), "%" in bare, thousands, unit)
