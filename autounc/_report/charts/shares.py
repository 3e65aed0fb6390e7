"""Bar charts of where the variance comes from."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from autounc._budget.formatter import Formatter, row_name
from autounc._budget.rows import OutputBudget, Row
from autounc._errors import InputError
from autounc._first_order.result import FlatFirstOrder
from autounc._report.charts.labels import BLUE, GREY, ORANGE, PALE, label, legend_above, tidy
from autounc._report.findings import merged_rows


def has_shares(budget: OutputBudget) -> bool:
    return bool(budget.rows) and 0 < budget.summary.u < math.inf


def bars(first: FlatFirstOrder | None, place: int, budget: OutputBudget, most: int) -> list[Row]:
    """The largest rows first. Those past `most` are summed in one.

    With the result that the budget is of, correlated sources that act as one get one bar.
    """
    if not has_shares(budget):
        raise InputError(
            f"{budget.summary.name} has u = {budget.summary.u}, so it has no shares to draw. "
            "For a model that first order cannot follow, use sobol_indices."
        )
    rows = [row for row in budget.rows if row.role not in ("exact", "input")]
    rows = rows if first is None else merged_rows(first, place, budget)
    rows.sort(key=lambda row: -abs(row.share))
    if len(rows) <= most:
        return rows
    rest = rows[most - 1 :]
    name, share = f"{len(rest)} others", math.fsum(row.share for row in rest)
    return [*rows[: most - 1], Row(budget.summary.name, name, "others", share)]


def draw_contributions(ax: Any, rows: Sequence[Row], formatter: Formatter) -> None:
    shares = np.array([100 * row.share for row in rows])
    colours = {"correlation": ORANGE, "higher order": ORANGE, "others": GREY}
    drawn = ax.barh(range(len(rows)), shares, 0.62, color=[colours.get(x.role, BLUE) for x in rows])
    digits = [f"{x:z.1f}".replace("-", "−").replace(".", formatter.options.decimal) for x in shares]
    for bar, share, text in zip(drawn, shares, digits, strict=True):
        place = max(share, 0.0), bar.get_center()[1]
        ax.annotate(text, place, (3, 0), textcoords="offset points", va="center", size="small")
    _name_bars(ax, [row_name(row, formatter) for row in rows])
    low, high = min(shares.min(), 0.0), shares.max()
    ax.set_xlim(low - 0.04 * (high - low) * (low < 0), high + 0.16 * (high - low))
    if low < 0:
        ax.axvline(0, color="black", linewidth=0.6)
    _name_axis(ax, rows[0].output, formatter)


def draw_indices(ax: Any, budget: OutputBudget, most: int, formatter: Formatter) -> None:
    rows = sorted((x for x in budget.rows if x.role == "index"), key=lambda x: -(x.total or 0))
    shown, places = rows[:most], np.arange(min(most, len(rows)))
    for shift, colour, name, figures in (
        (-0.19, BLUE, "First order", [(x.share, x.share_error) for x in shown]),
        (0.19, PALE, "Total", [(x.total, x.total_error) for x in shown]),
    ):
        share, error = 100 * np.array(figures, dtype=float).reshape(-1, 2).T
        look = {"color": colour, "label": name, "error_kw": {"linewidth": 0.8}}
        ax.barh(places + shift, share, 0.36, xerr=error, **look)
    _name_bars(ax, [row_name(row, formatter) for row in shown])
    _name_axis(ax, budget.summary.name, formatter)
    if len(rows) > most:
        ax.set_ylabel(f"The {most} largest of {len(rows)}")
    legend_above(ax, 2)


def _name_bars(ax: Any, names: Sequence[Any]) -> None:
    ax.set_yticks(range(len(names)), [label(name) for name in names])
    # A lone bar should not fill the plot.
    spare = max(0.0, (4 - len(names)) / 2)
    ax.set_ylim(len(names) - 0.4 + spare, -0.6 - spare)
    ax.tick_params(axis="y", length=0)
    tidy(ax)


def _name_axis(ax: Any, output: str, formatter: Formatter) -> None:
    ax.set_xlabel(label(("Share of the variance of ", formatter.output(output), " / %")))
