"""From a result to the budget of each output, whose shares sum to 1."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from autounc._budget.rows import OutputBudget, OutputSummary, Row
from autounc._budget.source_rows import SourceRows
from autounc._first_order.methods.convolution import FlatConvolution
from autounc._first_order.methods.second_order import FlatSecondOrder
from autounc._first_order.result import FlatFirstOrder
from autounc._joint.joint import Joint
from autounc._joint.student import student_cdf
from autounc._model.outputs import unit_of
from autounc._monte_carlo.sobol import FlatSobolIndices
from autounc._results.flat import Method
from autounc._symbolic.formula import Formula, typeset_of

# More higher-order terms than this are one row, unless group=False.
_MOST_PAIRS = 200
# What rounding alone leaves of a share.
_NOISE = 1e-12


def summaries(
    result: Any, units: Mapping[str, str], p: float, k: float | None = None
) -> list[OutputSummary]:
    """Each output's estimate, u and symmetric coverage interval: that for p, or else ±k·u."""
    if k is not None:
        return _at_fixed_factor(result, summaries(result, units, p), k)
    first = result.first if isinstance(result, FlatConvolution) else result
    coverage, scale = np.array(p), np.ones(())
    with np.errstate(all="ignore"):
        low, high = result.interval(coverage, "symmetric")
        if isinstance(result, FlatFirstOrder):
            factor = np.broadcast_to(result.factor((1 + coverage) / 2), low.shape)
            expanded, scale = factor * result.u, result.scale_per_u
        else:
            expanded = (high - low) / 2
            factor = expanded / result.u
        dof = first.dof.tolist() if isinstance(first, FlatFirstOrder) else [None] * len(low)
    figures = {"estimate": result.value, "u": result.u, "k": factor, "expanded": expanded}
    figures |= {"low": low, "high": high, "scale_per_u": np.broadcast_to(scale, low.shape)}
    columns = {field: np.asarray(x).tolist() for field, x in figures.items()}
    return [
        OutputSummary(
            name=name,
            method=result.method,
            unit=unit_of(units, result.outputs, n),
            dof=dof[n],
            **{field: column[n] for field, column in columns.items()},
        )
        for n, name in enumerate(result.names)
    ]


def _at_fixed_factor(result: Any, found: list[OutputSummary], k: float) -> list[OutputSummary]:
    with np.errstate(all="ignore"):
        if isinstance(result, FlatFirstOrder):  # Where u ≪ y, the ends have lost its digits.
            held = 1 - 2 * student_cdf(np.array(-k / result.scale_per_u), result.tabulated_dof())
        else:
            held = result.probability(result.value - k * result.u, result.value + k * result.u)
    return [
        dataclasses.replace(
            x,
            k=k,
            expanded=k * x.u,
            low=x.estimate - k * x.u,
            high=x.estimate + k * x.u,
            coverage=p,
        )
        for x, p in zip(found, np.broadcast_to(held, len(found)).tolist(), strict=True)
    ]


def output_budgets(
    result: FlatFirstOrder | FlatConvolution | FlatSobolIndices,
    formula: Formula | None,
    units: Mapping[str, str],
    p: float,
    group: bool | Collection[str] | None,
    k: float | None = None,
    origins: bool = False,
) -> list[OutputBudget]:
    if isinstance(result, FlatSobolIndices):
        return [_indices(result, place, units) for place in range(result.outputs.size)]
    first = result.first if isinstance(result, FlatConvolution) else result
    found = []
    with np.errstate(all="ignore"):
        sources = SourceRows(first, group, origins)
        for place, summary in enumerate(summaries(result, units, p, k)):
            rows = [_completed(row, summary.u, formula) for row in sources.rows(place)]
            extra = _higher_order(first, place, group) if isinstance(first, FlatSecondOrder) else []
            rows += _correlation(first.joint, summary.name, rows + extra)
            found.append(OutputBudget(summary, (*rows, *extra), result.outputs.is_converted))
    return found


def _completed(row: Row, u: float, formula: Formula | None) -> Row:
    # The ratio comes first, since the square of 1e±170 does not exist.
    ratio = (row.contribution or 0.0) / u if 0 < u < math.inf else math.nan
    text = None
    if formula is not None and row.role != "shared":
        equation = typeset_of(formula).coefficients.get(row.output, {}).get(row.inputs[0])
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


def _higher_order(result: FlatSecondOrder, place: int, group: Any) -> list[Row]:
    output, u = result.outputs.name_at(place), float(result.u[place])
    alone = result.at([place])
    ordered = alone.pair_variances[..., 0]
    shares = np.triu(ordered + np.tril(ordered, -1).T) / alone.scaled_variance[0]
    pairs = np.argwhere(np.nan_to_num(shares) != 0)

    def row(name: str, share: float, **rest: Any) -> Row:
        size = u * math.sqrt(share) if share >= 0 else None
        return Row(output, name, "higher order", share, contribution=size, **rest)

    if len(pairs) > (100 * _MOST_PAIRS if group is False else _MOST_PAIRS):
        return [row("higher order", float(shares.sum()), count=len(pairs))]
    named = [(result.variables[i], result.variables[j], float(shares[i, j])) for i, j in pairs]
    return [row(f"{a} × {b}", share, inputs=(a, b)) for a, b, share in named]


def _indices(result: FlatSobolIndices, place: int, units: Mapping[str, str]) -> OutputBudget:
    output = result.outputs.name_at(place)
    tables = (result.first, result.first_error, result.total, result.total_error)
    columns = [np.asarray(table)[:, place].tolist() for table in tables]
    rows = [
        Row(output, name, "index", first, members, share_error=a, total=total, total_error=b)
        for name, members, first, a, total, b in zip(
            result.labels, result.groups, *columns, strict=True
        )
    ]
    rows.append(Row(output, "interactions", "interaction", 1 - math.fsum(columns[0])))
    value, u = float(result.value[place]), float(result.u[place])
    return OutputBudget(
        OutputSummary(
            output, Method.SOBOL_INDICES, unit_of(units, result.outputs, place), value, u
        ),
        tuple(rows),
    )
