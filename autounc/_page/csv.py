"""Comma-separated values."""

from collections.abc import Mapping, Sequence
from typing import Any

from autounc._page.options import PageOptions
from autounc._text.csv import csv_text


def render(
    records: Sequence[Mapping[str, Any]], fields: Sequence[str], options: PageOptions
) -> str:
    return csv_text([fields, *(map(record.get, fields) for record in records)], options.decimal)
