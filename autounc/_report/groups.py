"""Correlated sources as the one cause that they are, with one share of the variance."""

import math
from typing import NamedTuple

import numpy as np

from autounc._budget.rows import OutputBudget, Row
from autounc._first_order.result import FlatFirstOrder
from autounc._joint.correlation.blocks import connected
from autounc._joint.joint import Joint
from autounc._report.causes import variance_shares

# Sources cancel where correlation takes away over this share of what they would give alone. Their
# rows in a budget then overstate their part more than twofold.
CANCELLING = 0.5


class CorrelatedRows(NamedTuple):
    """The rows of one output's budget whose sources are correlated with each other."""

    rows: tuple[Row, ...]
    # Of the variance, with the covariances.
    share: float
    # Whether they come from one set of data, as simultaneous readings do.
    is_one_sample: bool

    @property
    def cancels(self) -> bool:
        return self.share < (1 - CANCELLING) * math.fsum(row.share for row in self.rows)

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for row in self.rows for name in row.arrays))


def correlated_rows(
    first: FlatFirstOrder, place: int, budget: OutputBudget
) -> list[CorrelatedRows]:
    """The groups that are better shown as one: those of one sample, and those that cancel."""
    if not 0 < budget.summary.u < math.inf or all(x.role != "correlation" for x in budget.rows):
        return []
    joint, shares = first.joint, variance_shares(first)[:, place]
    links = [list(block.causes) for block in joint.blocks if np.triu(block.matrix, 1).any()]
    links += [
        [t.cause for t in terms if t.effect.carried and not joint.causes[t.cause].shared]
        for terms in joint.terms_by_entry
    ]
    free, found = [row for row in budget.rows if row.role in ("source", "shared")], []
    for causes in connected(link for link in links if link):
        members = _sources(joint, causes)
        rows = tuple(row for row in free if _is_among(row, members))
        free = [row for row in free if not _is_among(row, members)]
        ensembles = {joint.causes[cause].ensemble for cause in causes}
        share = float(shares[joint.rows_of(causes)].sum())
        group = CorrelatedRows(rows, share, len(ensembles) == 1 and None not in ensembles)
        if len(rows) > 1 and (group.is_one_sample or group.cancels):
            found.append(group)
    return found


def merged_rows(first: FlatFirstOrder, place: int, budget: OutputBudget) -> list[Row]:
    """The rows that have a share, with one of the role "group" for each correlated group."""
    groups = correlated_rows(first, place, budget)
    hidden = {id(row) for group in groups for row in group.rows}
    rows = [x for x in budget.rows if x.role not in ("exact", "input") and id(x) not in hidden]
    if not groups:
        return rows
    output = budget.summary.name
    rows = [row for row in rows if row.role != "correlation"]
    for group in groups:
        is_read = group.is_one_sample and all(x.distribution == "t" for x in group.rows)
        name, law = ("readings", "t") if is_read else ("together", None)
        rows.append(Row(output, name, "group", group.share, group.inputs, distribution=law))
    rest = 1 - math.fsum(row.share for row in rows)
    return [*rows, Row(output, "correlation", "correlation", rest)] if abs(rest) > 1e-9 else rows


def _sources(joint: Joint, causes: list[int]) -> dict[str, set[tuple[str, str | None]]]:
    """For each input, the distribution and the label of its sources among some causes."""
    found: dict[str, set[tuple[str, str | None]]] = {}
    for number in causes:
        cause = joint.causes[number]
        for term in joint.terms_by_cause[number]:
            label = None if term.effect.carried else cause.shared or term.effect.label
            name = joint.entries[term.entry].name
            found.setdefault(name, set()).add((cause.law.name, label))
    return found


def _is_among(row: Row, sources: dict[str, set[tuple[str, str | None]]]) -> bool:
    return any(
        row.distribution in (law, "combined")
        and (row.role == "source" if label is None else row.source in (None, label))
        for law, label in sources.get(row.arrays[0], ())
    )
