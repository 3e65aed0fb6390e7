"""Opening a table. The content of a file, not its extension, tells its format."""

from collections.abc import Callable, Sequence

from autounc._arguments import FilePath
from autounc._errors import InputError
from autounc._tables.advice import ReaderOptions
from autounc._tables.decoding import decode, read_bytes
from autounc._tables.delimited import split_text
from autounc._tables.grid import Grid
from autounc._tables.workbook import is_workbook, read_sheet


class TableFile:
    """A file that is read once, since it may be a pipe, and then split as often as needed."""

    def __init__(self, path: FilePath) -> None:
        self.data, self.place = read_bytes(path), str(path)
        self._sheets: dict[str, Grid] = {}

    def grid(self, fits: Callable[[Grid], bool], options: ReaderOptions) -> Grid:
        """The cells. `fits` tells whether a trial delimiter gives the expected table."""
        place, sheet = self.place, options.get("sheet")
        if is_workbook(self.data):
            if repr(sheet) not in self._sheets:
                self._sheets = {repr(sheet): read_sheet(self.data, place, sheet)}
            grid = self._sheets[repr(sheet)]
        elif sheet is not None:
            raise InputError(f"{place}: sheet={sheet!r} was given, but the file is not a workbook.")
        else:
            text = decode(self.data, place, options.get("encoding"))
            grid = split_text(
                text, place, options.get("delimiter"), fits, options.get("header") or 0
            )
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
