"""One sheet of a workbook, as the cells that its author sees."""

import io
import zipfile
from contextlib import AbstractContextManager

from autounc._errors import InputError, listing, suggest
from autounc._tables.advice import Unsettled
from autounc._tables.grid import Grid
from autounc._tables.spreadsheets.ods import ods_sheets
from autounc._tables.spreadsheets.sheets import Sheet
from autounc._tables.spreadsheets.xls import xls_sheets
from autounc._tables.spreadsheets.xlsx import xlsx_sheets

MOST_UNPACKED_BYTES = 400_000_000

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
# A compound document; or bare records of Excel 2 to 5, which some instruments still write.
_XLS = (
    b"\xd0\xcf\x11\xe0",
    b"\x09\x00\x04\x00\x02",
    b"\x09\x02\x06\x00",
    b"\x09\x04\x06\x00",
    b"\x09\x08",
)


def is_workbook(data: bytes) -> bool:
    return data.startswith(_ZIP + _XLS)


def read_sheet(data: bytes, place: str, sheet: str | int | None) -> Grid:
    """The sheet of that name or number (from 1), or else the only one that has numbers."""
    try:
        with _sheets(data, place) as sheets:
            chosen = _choose(sheets, place, sheet)
            grid = Grid(f"{place}, sheet {chosen.title!r}")
            return grid.fill(chosen.rows(grid.place))
    except InputError as error:
        if str(error).startswith(place):
            raise
        raise InputError(f"{place}: {error}") from None
    except ImportError:
        raise
    except Exception as error:  # a damaged file fails in zipfile, zlib, XML or its reader
        cause = "the workbook is damaged or cut short"
        if data.startswith(_XLS):
            cause = "this is an old .xls workbook that is damaged, or a file with a password"
        raise InputError(
            f"{place}: {cause} ({type(error).__name__}: {error}). Save it again as xlsx or CSV."
        ) from None


def _sheets(data: bytes, place: str) -> AbstractContextManager[list[Sheet]]:
    """Check kind and size before unpacking."""
    if data.startswith(_XLS):
        return xls_sheets(data)
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{place}: the workbook unpacks to more than {MOST_UNPACKED_BYTES // 10**6} MB, "
            "which is the limit. Save the one sheet as CSV."
        )
    members = archive.namelist()
    if "xl/workbook.xml" in members:
        return xlsx_sheets(archive, data)
    if "mimetype" in members and b"opendocument.spreadsheet" in archive.read("mimetype"):
        return ods_sheets(archive, data, place)
    raise InputError(
        f"{place}: this is a zip archive, but not an xlsx workbook or an ods spreadsheet. "
        "Save the table as xlsx or CSV."
    )


def _choose(sheets: list[Sheet], place: str, wanted: str | int | None) -> Sheet:
    by_title = {sheet.title: sheet for sheet in sheets}
    if wanted is None:
        filled = [sheet.title for sheet in sheets if sheet.is_visible and sheet.has_numbers(place)]
        if len(filled) > 1:
            raise Unsettled(
                f"{place}: choose one of the sheets {listing(filled)} with sheet=.",
                [{"sheet": title} for title in filled],
            )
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
