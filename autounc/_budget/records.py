"""Budgets as the lines of one rectangular table, with unrounded numbers."""

from collections.abc import Iterable, Iterator
from typing import Any

from autounc._budget.options import Options
from autounc._budget.rows import OutputBudget, OutputSummary, Row, relative

CsvRecord = dict[str, Any]

_ALWAYS = ("output", "role", "name")
_FURTHER = (
    *("count", "total", "share_error", "total_error"),
    *("p", "k", "expanded", "low", "high", "correlation", "note"),
)


def summary_record(summary: OutputSummary, p: float) -> CsvRecord:
    """Its role is the name of the method."""
    coverage = p if summary.coverage is None else summary.coverage
    return vars(summary) | {
        "output": summary.name,
        "role": summary.method.value,
        "p": None if summary.k is None else coverage,
        "relative_u": relative(summary.u, summary.estimate),
    }


def row_record(row: Row) -> CsvRecord:
    record = vars(row) | {"relative_u": row.relative_u}
    record["signed_contribution"] = row.signed_contribution
    return {name: x for name, x in record.items() if name != "arrays"}


def csv_row(row: Row) -> CsvRecord:
    return row_record(row) | {"count": row.count if row.count > 1 else None}


def budget_records(budget: OutputBudget, p: float) -> Iterator[CsvRecord]:
    yield from map(csv_row, budget.rows)
    yield from part_records(budget.result)
    yield summary_record(budget.summary, p)
    if budget.replacement:
        yield summary_record(budget.replacement, p) | {"note": "recommended"}


def part_records(result: OutputSummary) -> list[CsvRecord]:
    return [{"output": result.name, "role": "part", "name": x, "u": u} for x, u in result.parts]


def warning_records(warnings: Iterable[str]) -> list[CsvRecord]:
    return [{"role": "warning", "note": text} for text in warnings]


def fields(records: list[CsvRecord], options: Options) -> list[str]:
    """A budget's columns are always there, and the further ones where they hold anything."""
    used = [name for name in _FURTHER if any(x.get(name) is not None for x in records)]
    columns = options.columns or options.usual_columns
    used += ["width_unit"] if "width" in columns else []
    return list(dict.fromkeys([*_ALWAYS, *columns, *used]))
