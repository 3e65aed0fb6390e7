"""The ways in which a budget or a report is printed, displayed and written.

Each format is imported where it is asked for, since most programs want only one.
"""

import dataclasses
import os
import shutil
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Unpack, cast

from autounc._arguments import FilePath
from autounc._atomic import write_atomically, write_together
from autounc._budget.macros import Citations, package
from autounc._budget.options import DisplayOptions, Options
from autounc._budget.records import CsvRecord, fields
from autounc._errors import InputError, listing
from autounc._page.blocks import NARROWEST, Block
from autounc._text.characters import for_stream
from autounc._text.csv import csv_text


class Printable(ABC):
    """Every method takes the display options as keywords."""

    @property
    @abstractmethod
    def _is_document(self) -> bool:
        """Whether LaTeX and HTML are whole documents unless the options say otherwise."""

    @property
    def _has_plots(self) -> bool:
        return False

    @property
    def _writers(self) -> Mapping[str, "Writer"]:
        return PAGE_WRITERS

    @abstractmethod
    def _settled(self, given: Mapping[str, Any]) -> Options:
        """The defaults with the user's keywords, which are checked."""

    @abstractmethod
    def _blocks(self, options: Options, narrow: bool = False) -> list[Block]:
        """The content of the page. `narrow` is for plain text, which has less room."""

    @abstractmethod
    def _records(self, options: Options) -> list[CsvRecord]:
        """The content as lines of one table, unrounded."""

    @abstractmethod
    def _citations(self, options: Options) -> Citations:
        """The numbers that the text of a paper can cite."""

    def _latex(self, options: Options) -> str:
        from autounc._page import latex

        return latex.render(self._blocks(options), options)

    def write(self, path: FilePath, **options: Unpack[DisplayOptions]) -> None:
        """Write a file. A failure leaves an existing one whole.

        Args:
            path: Its extension names the format: .tex, .pdf, .html, .md, .csv or .txt; or .sty,
                which defines `\\measured` for citing the numbers in a paper. A report can also be
                saved as .json, and as .tex it has its plots in files beside it.
            **options: How it is shown; see `budget` and `Report`.
        """
        writer_for(path, self._writers)(self, path, **options)

    def to_text(self, **options: Unpack[DisplayOptions]) -> str:
        """Plain text with no escape codes, as `print` gives it but for the terminal's width.

        Args:
            **options: How it is shown; see `budget` and `Report`.
        """
        from autounc._page import text

        chosen = self._settled(options)
        return text.render(self._blocks(chosen, narrow=True), chosen)

    def to_latex(self, **options: Unpack[DisplayOptions]) -> str:
        """LaTeX for pdflatex, without plots. A fragment names its packages in its first lines.

        Args:
            **options: How it is shown; see `budget` and `Report`.
        """
        return self._latex(self._for_page(options))

    def to_markdown(self, **options: Unpack[DisplayOptions]) -> str:
        """Markdown with pipe tables, and maths between dollar signs.

        Args:
            **options: How it is shown; see `budget` and `Report`.
        """
        from autounc._page import markdown

        chosen = self._settled(options)
        return markdown.render(self._blocks(chosen), chosen)

    def to_html(self, **options: Unpack[DisplayOptions]) -> str:
        """HTML that needs no network and no script: its maths is MathML, its plots are inside.

        Args:
            **options: How it is shown; see `budget` and `Report`.
        """
        from autounc._page import html

        chosen = self._for_page(options)
        return html.render(self._blocks(chosen), chosen)

    def to_csv(self, **options: Unpack[DisplayOptions]) -> str:
        """One table of unrounded numbers. With `decimal=","`, semicolons part the fields.

        Args:
            **options: How it is shown; see `budget` and `Report`.
        """
        chosen = dataclasses.replace(self._settled(options), in_print=False)
        return csv_text(self._grid(chosen), chosen.decimal)

    def _grid(self, options: Options) -> list[list[Any]]:
        records = self._records(options)
        names = fields(records, options)
        return [names, *([record.get(name) for name in names] for record in records)]

    def _for_page(self, options: Mapping[str, Any]) -> Options:
        chosen = self._settled(options)
        whole = self._is_document if chosen.document is None else chosen.document
        return dataclasses.replace(chosen, document=whole)

    def __str__(self) -> str:
        return str(Shown(self, {}))

    def _repr_html_(self) -> str:
        return self.to_html(document=False)

    def __rich_console__(self, console: Any, room: Any) -> Iterator[Any]:
        return Shown(self, {}).__rich_console__(console, room)


@dataclasses.dataclass(frozen=True)
class Shown:
    """A budget or a report with some options, as `print` or Rich fits it to a terminal."""

    source: Printable
    options: Mapping[str, Any]

    def __str__(self) -> str:
        chosen = self.source._settled(self.options)
        width = min(chosen.width, max(NARROWEST, _terminal_width() or chosen.width))
        text = self.source.to_text(**cast(Any, {**self.options, "width": width}))
        # `print` cannot tell us its stream. Redirected on Windows, this one lacks most symbols.
        return for_stream(text.rstrip("\n"), sys.stdout)

    def __rich_console__(self, console: Any, room: Any) -> Iterator[Any]:
        from autounc._page import text

        chosen = self.source._settled({**self.options, "width": max(NARROWEST, room.max_width)})
        return text.styled(self.source._blocks(chosen, narrow=True), chosen)


def _terminal_width() -> int:
    """The columns that `print` has, or 0 where its text does not go to a terminal."""
    is_terminal = getattr(sys.stdout, "isatty", bool)()
    return shutil.get_terminal_size((0, 0)).columns if is_terminal or "COLUMNS" in os.environ else 0


Writer = Callable[..., None]


def _writer(method: str, **defaults: Any) -> Writer:
    def write(source: Printable, path: FilePath, **options: Any) -> None:
        write_atomically(path, getattr(source, method)(**defaults | options))

    return write


def _write_latex(source: Printable, path: FilePath, **options: Any) -> None:
    from autounc._page import latex

    chosen, file = source._for_page(options), Path(path)
    blocks = source._blocks(chosen) if chosen.plots and source._has_plots else []
    pictures = latex.picture_files(blocks, file.stem)
    drawn = {file.with_name(name): draw("pdf") for name, draw in pictures.items()}
    content = latex.render(blocks, chosen, stem=file.stem) if blocks else source._latex(chosen)
    write_together({**drawn, path: content})


def _write_package(source: Printable, path: FilePath, **options: Any) -> None:
    write_atomically(path, package(source._citations(source._settled(options)), Path(path).stem))


def _write_pdf(source: Printable, path: FilePath, **options: Any) -> None:
    from autounc._page import pdf

    chosen = source._settled({"document": True} | options)
    if not chosen.document:
        raise InputError("A PDF is a whole document. Leave out document=False, or write .tex.")
    write_atomically(path, pdf.render(source._blocks(chosen), chosen))


PAGE_WRITERS: Mapping[str, Writer] = {
    ".tex": _write_latex,
    ".sty": _write_package,
    ".pdf": _write_pdf,
    ".html": _writer("to_html", document=True),
    ".htm": _writer("to_html", document=True),
    ".md": _writer("to_markdown"),
    ".csv": _writer("to_csv"),
    ".txt": _writer("to_text"),
}


def writer_for(path: Any, writers: Mapping[str, Writer]) -> Writer:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f'path={path!r} must be the name of a file, such as "budget.tex".')
    extension = Path(path).suffix.lower()
    if extension not in writers:
        raise InputError(
            f"The extension of {os.fspath(path)!r} names no format. Use one of {listing(writers)}."
        )
    return writers[extension]
