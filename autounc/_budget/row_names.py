"""What a row of a budget is called, in a table, on a chart or in a sentence."""

from autounc._budget import formatter as words
from autounc._budget.formatter import Formatter
from autounc._budget.rows import Row
from autounc._page.blocks import Line, joined, say

_MOST_IN_A_NAME = 4


def input_name(row: Row, formatter: Formatter) -> Line:
    symbol = formatter.input(row.inputs[0])
    return say("{} ({} elements)", symbol, words.count(row.count)) if row.count > 1 else (symbol,)


def row_name(row: Row, formatter: Formatter) -> Line:
    """Reports make rows of their own too: a "group" of correlated ones, and the "others"."""
    if row.role in ("correlation", "interaction"):
        return (row.name.capitalize(),)
    if row.role == "others":
        return (row.name,)
    if row.role == "group":
        names: list[Line] = [(formatter.input(name),) for name in row.inputs[:_MOST_IN_A_NAME]]
        names += [("…",)] * (len(row.inputs) > _MOST_IN_A_NAME)
        return say("{} {}", joined(names, last=None), row.name)
    if row.role == "index":
        return joined([formatter.input(name) for name in row.inputs], last=None)
    if row.role == "higher order":
        factors = [formatter.input(name) for name in row.inputs]
        return joined(factors, last=" × ") or (f"Higher order ({words.count(row.count)} terms)",)
    if row.role == "shared":
        if row.name == row.source:
            return (row.name,)
        return say("{}, {}", formatter.input(row.inputs[0]), row.source or "")
    name = input_name(row, formatter)
    return say("{}, {}", name, row.source) if row.source else name
