"""The choices that a format reads."""

import dataclasses

from autounc._arguments import DecimalSign


@dataclasses.dataclass(frozen=True)
class PageOptions:
    decimal: DecimalSign = "."
    # Whether LaTeX and HTML are whole documents.
    document: bool | None = None
    # Of plain text, in characters.
    width: int = 130
