"""Comma-separated values."""

from collections.abc import Mapping, Sequence
from typing import Any

from autounc._csv_text import csv_text
from autounc._page.options import PageOptions


def render(
    records: Sequence[Mapping[str, Any]], fields: Sequence[str], options: PageOptions
) -> str:
    return csv_text([fields, *(map(record.get, fields) for record in records)], options.decimal)
