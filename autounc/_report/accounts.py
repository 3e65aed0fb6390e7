"""From a result to the budget of each output, whose shares sum to 1."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from autounc._inputs.joint import Joint
from autounc._report.rows import Account, Row, Summary
from autounc._report.selection import outputs_at, unit_of
from autounc._report.source_rows import Sources
from autounc._results.convolved import Convolution
from autounc._results.first_order import FirstOrder, Linearised
from autounc._results.indices import SobolIndices
from autounc._results.second_order import SecondOrder
from autounc._symbolic.formula import Formula

# More higher-order terms than this are one row, unless group=False.
_MOST_PAIRS = 200
# What rounding alone leaves of a share.
_NOISE = 1e-12


def summaries(result: Any, units: Mapping[str, str], p: float) -> list[Summary]:
    """Each output's estimate, u and symmetric coverage interval."""
    first = result._first if isinstance(result, Convolution) else result
    coverage = np.array(p)
    with np.errstate(all="ignore"):
        low, high = result._interval(coverage, "symmetric")
        if isinstance(result, Linearised):
            k = np.broadcast_to(result._factor((1 + coverage) / 2), low.shape)
            expanded = k * result._u
        else:
            expanded = (high - low) / 2
            k = expanded / result._u
        dof = first._dof().tolist() if isinstance(first, Linearised) else [None] * len(low)
    columns = [np.asarray(x).tolist() for x in (result._value, result._u, k, expanded, low, high)]
    return [
        Summary(name, result._title, unit_of(units, name), value, u, nu, *rest)
        for name, nu, value, u, *rest in zip(result.names, dof, *columns, strict=True)
    ]


def accounts(
    result: FirstOrder | Convolution | SobolIndices,
    formula: Formula | None,
    units: Mapping[str, str],
    p: float,
    group: bool | Collection[str] | None,
) -> list[Account]:
    if isinstance(result, SobolIndices):
        return [_indices(result, place, units) for place in range(result._outputs.size)]
    first = result._first if isinstance(result, Convolution) else result
    found = []
    with np.errstate(all="ignore"):
        sources = Sources(first, group)
        for place, summary in enumerate(summaries(result, units, p)):
            rows = [_completed(row, summary.u, formula) for row in sources.rows(place)]
            extra = _higher_order(first, place, group) if isinstance(first, SecondOrder) else []
            rows += _correlation(first._joint, summary.name, rows + extra)
            found.append(Account(summary, (*rows, *extra)))
    return found


def _completed(row: Row, u: float, formula: Formula | None) -> Row:
    # The ratio comes first, since the square of 1e±170 does not exist.
    ratio = (row.contribution or 0.0) / u if 0 < u < math.inf else math.nan
    text = None
    if formula is not None and row.role != "shared":
        equation = formula._typeset.coefficients.get(row.output, {}).get(row.inputs[0])
        text = equation.right_text if equation else None
    return dataclasses.replace(row, share=ratio * ratio, formula=text)


def _correlation(joint: Joint, output: str, rows: list[Row]) -> list[Row]:
    """What is left of u². Inputs from an earlier result are correlated without any block."""
    rest = 1 - math.fsum(row.share for row in rows)
    stated = any(np.triu(block.matrix, 1).any() for block in joint.blocks)
    carried = sum(t.effect.carried * joint.entries[t.entry].size for t in joint.terms) > 1
    small = abs(rest) <= _NOISE
    if stated or (carried and not small):
        return [Row(output, "correlation", "correlation", 0.0 if small else rest)]
    return []


def _higher_order(result: SecondOrder, place: int, group: Any) -> list[Row]:
    output, u = result._outputs.name_at(place), float(result._u[place])
    alone = outputs_at(result, [place])
    ordered = alone._pair_variances[..., 0]
    shares = np.triu(ordered + np.tril(ordered, -1).T) / alone._scaled_variance[0]
    pairs = np.argwhere(np.nan_to_num(shares) != 0)

    def row(name: str, share: float, **rest: Any) -> Row:
        size = u * math.sqrt(share) if share >= 0 else None
        return Row(output, name, "higher order", share, contribution=size, **rest)

    if len(pairs) > (100 * _MOST_PAIRS if group is False else _MOST_PAIRS):
        return [row("higher order", float(shares.sum()), count=len(pairs))]
    named = [(result._variables[i], result._variables[j], float(shares[i, j])) for i, j in pairs]
    return [row(f"{a} × {b}", share, inputs=(a, b)) for a, b, share in named]


def _indices(result: SobolIndices, place: int, units: Mapping[str, str]) -> Account:
    output = result._outputs.name_at(place)
    tables = (result._first, result._first_error, result._total, result._total_error)
    columns = [np.asarray(table)[:, place].tolist() for table in tables]
    rows = [
        Row(output, name, "index", first, members, share_error=a, total=total, total_error=b)
        for name, members, first, a, total, b in zip(
            result._labels, result._groups, *columns, strict=True
        )
    ]
    rows.append(Row(output, "interactions", "interaction", 1 - math.fsum(columns[0])))
    value, u = float(result._value[place]), float(result._u[place])
    return Account(Summary(output, "Sobol indices", unit_of(units, output), value, u), tuple(rows))
