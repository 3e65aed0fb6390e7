"""Comma-separated values, which any spreadsheet reads as data."""

import csv
import io
from collections.abc import Iterable
from typing import Any

from autounc._text.characters import visible


def csv_text(lines: Iterable[Iterable[Any]], decimal: str) -> str:
    """With a decimal comma, semicolons separate the fields."""
    content = io.StringIO()
    writer = csv.writer(content, delimiter=";" if decimal == "," else ",", lineterminator="\n")
    writer.writerows([_field(value, decimal) for value in line] for line in lines)
    return content.getvalue()


def _field(value: Any, decimal: str) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value).replace(".", decimal)
    text = visible(value).replace("\u202f", " ")
    # A spreadsheet would run such text as a formula. The apostrophe marks it as text.
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text
