"""Budgets as the lines of one rectangular table, with unrounded numbers."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

from autounc._report.options import COLUMNS, Options
from autounc._report.rows import Account, Summary

Record = dict[str, Any]

_ALWAYS = ("output", "role", "name")
_FURTHER = (
    *("count", "total", "share_error", "total_error"),
    *("p", "k", "expanded", "low", "high", "correlation", "note"),
)


def summary_record(summary: Summary, p: float) -> Record:
    """Its role is the name of the method."""
    coverage = None if summary.k is None else p
    return vars(summary) | {"output": summary.name, "role": summary.method, "p": coverage}


def account_records(account: Account, p: float) -> Iterator[Record]:
    for row in account.rows:
        yield dataclasses.asdict(row) | {"count": row.count if row.count > 1 else None}
    yield summary_record(account.summary, p)


def warning_records(warnings: Iterable[str]) -> list[Record]:
    return [{"role": "warning", "note": text} for text in warnings]


def fields(records: list[Record], options: Options) -> list[str]:
    """A budget's columns are always there, and the further ones where they hold anything."""
    used = [name for name in _FURTHER if any(x.get(name) is not None for x in records)]
    return list(dict.fromkeys([*_ALWAYS, *(options.columns or COLUMNS), *used]))
