"""The ways in which a budget or a report is printed, displayed and written."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

from autounc._atomic import write_atomically
from autounc._errors import InputError, listing
from autounc._report.content.blocks import Block
from autounc._report.content.records import Record, fields
from autounc._report.formats import csv, html, latex, markdown, pdf, text
from autounc._report.options import Options


class Printable:
    """Every method takes the display options as keywords."""

    # Whether LaTeX and HTML are whole documents unless the options say otherwise.
    _is_document: ClassVar[bool]

    _settled: ClassVar[Callable[..., Options]]
    _blocks: ClassVar[Callable[..., list[Block]]]
    _records: ClassVar[Callable[..., list[Record]]]

    def to_text(self, **options: Any) -> str:
        """Plain text with no escape codes, as `print` gives it."""
        chosen = self._settled(options)
        return text.render(self._blocks(chosen, narrow=True), chosen)

    def to_latex(self, **options: Any) -> str:
        """LaTeX for pdflatex. A fragment names the packages it needs in its first lines."""
        chosen = self._for_page(options)
        return latex.render(self._blocks(chosen), chosen)

    def to_markdown(self, **options: Any) -> str:
        """Markdown with pipe tables, and maths between dollar signs."""
        chosen = self._settled(options)
        return markdown.render(self._blocks(chosen), chosen)

    def to_html(self, **options: Any) -> str:
        """HTML that needs no network and no script: its maths is MathML, its plots are inside."""
        chosen = self._for_page(options)
        return html.render(self._blocks(chosen), chosen)

    def to_csv(self, **options: Any) -> str:
        """One table of unrounded numbers. With `decimal=","`, semicolons part the fields."""
        chosen = self._settled(options)
        records = self._records(chosen)
        return csv.render(records, fields(records, chosen), chosen)

    def _for_page(self, options: Mapping[str, Any]) -> Options:
        chosen = self._settled(options)
        whole = self._is_document if chosen.document is None else chosen.document
        return dataclasses.replace(chosen, document=whole)

    def __str__(self) -> str:
        return self.to_text().rstrip("\n")

    def _repr_html_(self) -> str:
        return self.to_html(document=False)

    def __rich_console__(self, console: Any, room: Any) -> Iterator[Any]:
        chosen = self._settled({"width": max(40, room.max_width)})
        return text.styled(self._blocks(chosen, narrow=True), chosen)


Writer = Callable[..., None]


def _writer(method: str, **defaults: Any) -> Writer:
    def write(source: Printable, path: str | os.PathLike[str], **options: Any) -> None:
        write_atomically(path, getattr(source, method)(**defaults | options))

    return write


def _write_pdf(source: Printable, path: str | os.PathLike[str], **options: Any) -> None:
    chosen = source._settled({"document": True} | options)
    if not chosen.document:
        raise InputError("A PDF is a whole document. Leave out document=False, or write .tex.")
    write_atomically(path, pdf.render(source._blocks(chosen), chosen))


PAGE_WRITERS: Mapping[str, Writer] = {
    ".tex": _writer("to_latex"),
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
