"""Opening a table. The content of a file, not its extension, tells its format."""

import os
from collections.abc import Callable, Sequence

from autounc._errors import InputError
from autounc._tables.decoding import decode, read_bytes
from autounc._tables.delimited import split_text
from autounc._tables.grid import Grid
from autounc._tables.workbook import read_sheet


def read_grid(
    path: str | os.PathLike[str],
    fits: Callable[[Grid], bool],
    *,
    encoding: str | None,
    delimiter: str | None,
    sheet: str | int | None,
) -> Grid:
    """The cells of a file. `fits` tells whether a trial delimiter gives the expected table."""
    data, place = read_bytes(path), str(path)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        grid = read_sheet(data, place, sheet)
    elif sheet is not None:
        raise InputError(f"{place}: sheet={sheet!r} was given, but the file is not a workbook.")
    else:
        grid = split_text(decode(data, place, encoding), place, delimiter, fits)
    if not grid.rows:
        raise grid.error("there is no table, only empty rows or comments.")
    return grid


def headings_option(option: str, given: str | Sequence[str] | None) -> list[str] | None:
    """An option that lists headings, of which a lone one may be given bare."""
    if given is None:
        return None
    try:
        headings = [given] if isinstance(given, str) else list(given)
    except TypeError:
        headings = None
    if headings is None or not all(isinstance(heading, str) for heading in headings):
        raise InputError(f"{option}={given!r} must be a list of headings, such as ['V', 'I'].")
    return headings
