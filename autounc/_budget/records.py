"""Budgets as the lines of one rectangular table, with unrounded numbers."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

from autounc._budget.options import COLUMNS, Options
from autounc._budget.rows import OutputBudget, OutputSummary

CsvRecord = dict[str, Any]

_ALWAYS = ("output", "role", "name")
_FURTHER = (
    *("count", "total", "share_error", "total_error"),
    *("p", "k", "expanded", "low", "high", "correlation", "note"),
)


def summary_record(summary: OutputSummary, p: float) -> CsvRecord:
    """Its role is the name of the method."""
    coverage = None if summary.k is None else p
    return vars(summary) | {"output": summary.name, "role": summary.method.value, "p": coverage}


def budget_records(budget: OutputBudget, p: float) -> Iterator[CsvRecord]:
    for row in budget.rows:
        yield dataclasses.asdict(row) | {"count": row.count if row.count > 1 else None}
    yield summary_record(budget.summary, p)


def warning_records(warnings: Iterable[str]) -> list[CsvRecord]:
    return [{"role": "warning", "note": text} for text in warnings]


def fields(records: list[CsvRecord], options: Options) -> list[str]:
    """A budget's columns are always there, and the further ones where they hold anything."""
    used = [name for name in _FURTHER if any(x.get(name) is not None for x in records)]
    return list(dict.fromkeys([*_ALWAYS, *(options.columns or COLUMNS), *used]))
