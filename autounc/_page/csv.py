"""Comma-separated values."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from autounc._page.blocks import visible
from autounc._page.options import PageOptions


def render(
    records: Sequence[Mapping[str, Any]], fields: Sequence[str], options: PageOptions
) -> str:
    content = io.StringIO()
    delimiter = ";" if options.decimal == "," else ","
    writer = csv.writer(content, delimiter=delimiter, lineterminator="\n")
    writer.writerow(fields)
    writer.writerows([_field(x.get(name), options.decimal) for name in fields] for x in records)
    return content.getvalue()


def _field(value: Any, decimal: str) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value).replace(".", decimal)
    text = visible(value).replace("\u202f", " ")
    # A spreadsheet would run such text as a formula. The apostrophe marks it as text.
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text
