"""The choices that a format reads."""

import dataclasses
from typing import Literal, TypeAlias

from autounc._arguments import DecimalSign

TableSpan: TypeAlias = Literal["column", "page", "slide"]
# In characters: the least width that plain text is laid out for.
NARROWEST = 40


@dataclasses.dataclass(frozen=True)
class PageOptions:
    decimal: DecimalSign = "."
    # Whether LaTeX and HTML are whole documents.
    document: bool | None = None
    # Of plain text, in characters.
    width: int = 130
    # What LaTeX tables are laid out for. By default that is a page: a paper's, or a document's own.
    span: TableSpan | None = None
