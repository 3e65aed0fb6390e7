"""Comparing the figures that a worked sheet has computed with our own."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from autounc._doubts import warn
from autounc._inputs.inputs import Inputs
from autounc._tables.budget_sheet.coefficients import (
    SLACK,
    SheetScale,
    SheetTerm,
    agrees,
    coefficients_of,
)
from autounc._tables.budget_sheet.linear_model import adds_estimates, coverage_factor
from autounc._tables.budget_sheet.records import RowRole, SheetFigure, TotalRow
from autounc._tables.grid import Grid
from autounc._tables.units import conversion

# Degrees of freedom go with the fourth power of figures that were rounded.
_DOF_SLACK = 0.1
# Beyond this many, sheets write any large number.
_MANY_DOF = 100


class _Ours(NamedTuple):
    """Our figures for one row. Those of the result are None where its sensitivity is unknown."""

    term: SheetTerm
    coefficient: float | None

    @property
    def contribution(self) -> float | None:
        return None if self.coefficient is None else abs(self.coefficient) * self.term.u


def check_figures(
    terms: list[SheetTerm], totals: list[TotalRow], inputs: Inputs, grid: Grid
) -> None:
    """Warn of each derived column and each total that the rows do not give."""
    scale = SheetScale.of(terms, totals)
    rows = _our_rows(terms, scale)
    is_whole = all(row.coefficient is not None or not row.term.u for row in rows)
    combined = _combined(rows, inputs) if is_whole else None
    if any(term.sensitivity for term in terms):
        for row in (x.term.row for x in rows if x.coefficient is None and x.term.u):
            warn(
                f"{grid.where(row.number)}: {row.name!r} was read as an input, but has no "
                "sensitivity that fits its unit, so no total was checked. Enter one; if this row "
                "is the result, empty its distribution."
            )
    columns = dict.fromkeys((kind, x.column) for term in terms for kind, x in term.row.derived)
    for kind, column in columns:
        _check_column(kind, column, rows, _meanings(kind, rows, scale, combined), grid)
    if combined is not None:
        for total in totals:
            _check_total(total, rows, combined, coverage_factor(totals), scale, grid)
    if is_whole and scale.estimate and adds_estimates(terms, scale):
        _check_estimate(next(t for t in totals if t.estimate), scale.estimate, rows, grid)


def _our_rows(terms: list[SheetTerm], scale: SheetScale) -> list[_Ours]:
    """A further row of an input shares its sensitivity, and without that column all are 1."""
    if not any(term.sensitivity for term in terms):
        return [_Ours(term, conversion(term.row.unit, scale.unit)) for term in terms]
    own = [next(iter(coefficients_of(term, scale)), None) for term in terms]
    by_name = {t.row.name: c for t, c in zip(terms, own, strict=True) if c is not None}
    return [
        _Ours(t, by_name.get(t.row.name) if c is None else c)
        for t, c in zip(terms, own, strict=True)
    ]


def _combined(rows: list[_Ours], inputs: Inputs) -> float:
    if not any("shared" in row.term.row.given for row in rows):
        return math.hypot(*(row.contribution or 0.0 for row in rows))
    by_name = {row.term.row.name: row.coefficient or 0.0 for row in rows}
    c = np.array([by_name[name] for name in inputs])
    return math.sqrt(max(c @ np.asarray(inputs.covariance) @ c, 0.0))


ColumnMeaning = Callable[[_Ours, SheetFigure], float | None]


def _meanings(
    kind: str, rows: list[_Ours], scale: SheetScale, combined: float | None
) -> list[ColumnMeaning]:
    """What a column of this kind may hold, each as our figure for a cell."""

    def of_input(row: _Ours, figure: SheetFigure) -> float | None:
        factor = row.term.in_unit(figure.unit or row.term.width_unit)
        return None if factor is None else abs(factor) * row.term.u

    def in_own_unit(row: _Ours, figure: SheetFigure) -> float | None:
        return None if figure.unit else row.term.u

    def of_result(row: _Ours, figure: SheetFigure) -> float | None:
        return None if row.contribution is None else scale.shown_as(figure, row.contribution)

    def share(power: int, whole: float) -> ColumnMeaning:
        def part(row: _Ours) -> float:
            return ((row.contribution or 0.0) / combined) ** power if combined else 0.0

        total = sum(map(part, rows))
        return lambda row, _: whole * part(row) / total if total else None

    def squared(meaning: ColumnMeaning) -> ColumnMeaning:
        def square(row: _Ours, figure: SheetFigure) -> float | None:
            size = meaning(row, figure._replace(unit=re.sub(r"\^?[2²]$", "", figure.unit)))
            return None if size is None else size * size

        return square

    shares = [share(2, 100), share(1, 100), share(2, 1), share(1, 1)]
    by_kind: dict[str, list[ColumnMeaning]] = {
        "u": [of_result, of_input, in_own_unit],
        "contribution": [of_result, *shares[:2]],
        "variance": [squared(of_result), squared(of_input), shares[0]],
        "share": [*shares, of_result],
    }
    return by_kind[kind]


def _check_column(
    kind: str, column: str, rows: list[_Ours], meanings: list[ColumnMeaning], grid: Grid
) -> None:
    """The column is taken to hold whatever most of its cells agree with."""
    cells = [(row, x) for row in rows for _, x in row.term.row.derived if x.column == column]
    # A square doubles the rounding, and a share has that of the total too.
    times = {"variance": 2, "share": 4}.get(kind, 1)
    outcomes = []
    for meaning in meanings:
        known = [(row, x, ours) for row, x in cells if (ours := meaning(row, x)) is not None]
        wrong = [cell for cell in known if not agrees(cell[1], cell[2], times * cell[0].term.slack)]
        outcomes += [(len(known) - len(wrong), wrong)] if known else []
    # Without a sensitivity, nothing says what a contribution should be.
    if not outcomes or (kind != "u" and all(row.coefficient is None for row, _ in cells)):
        return
    _, wrong = max(outcomes, key=lambda outcome: outcome[0])
    if wrong:
        (row, figure, ours), *others = wrong
        numbers = ", ".join(str(other.term.row.number) for other, *_ in others[:10])
        more = f" The same goes for row{'s' * (len(others) > 1)} {numbers}." if others else ""
        warn(
            f"{grid.where(row.term.row.number, column)}: the sheet has {figure.text}, but the row "
            f"gives {_shown(ours, figure)}, which was used. Check the row and the sheet's "
            f"formula.{more}"
        )


def _check_total(
    total: TotalRow,
    rows: list[_Ours],
    combined: float,
    k: float | None,
    scale: SheetScale,
    grid: Grid,
) -> None:
    figure = total.figure
    if figure is None or not combined or total.role is RowRole.COVERAGE_FACTOR:
        return
    dof, ours = _effective_dof(rows, combined), scale.shown_as(figure, combined)
    slack = sum(row.term.slack * ((row.contribution or 0.0) / combined) ** 2 for row in rows)
    slack = min(slack, max(row.term.slack for row in rows))
    if total.role is RowRole.DOF:
        is_stated = any("dof" in row.term.row.given for row in rows)
        is_close = abs(figure.number - dof) <= 1 + _DOF_SLACK * figure.number
        if not is_stated or is_close or min(figure.number, dof) >= _MANY_DOF:
            return
        what, ours = "effective degrees of freedom", dof
    elif ours is None:
        return
    elif total.role is RowRole.EXPANDED:
        factors = [stated] if (stated := total.k or k) else _usual_factors(dof)
        if any(agrees(figure, factor * ours, slack + SLACK) for factor in factors):
            return
        what, ours = f"expanded uncertainty (k = {factors[0]:g})", factors[0] * ours
    elif agrees(figure, ours, slack):
        return
    else:
        what = "combined standard uncertainty"
    warn(
        f"{grid.where(total.number)}: the sheet has {figure.text} for the {what}, but its rows "
        f"give {_shown(ours, figure)}. Check that the sheet's formula takes in every row."
    )


def _effective_dof(rows: list[_Ours], combined: float) -> float:
    """By the Welch–Satterthwaite formula (JCGM 100 G.2b)."""
    terms = (
        ((r.contribution or 0) / combined) ** 4 / r.term.row.given.get("dof", math.inf)
        for r in rows
    )
    total = sum(terms)
    return 1 / total if total else math.inf


def _usual_factors(dof: float) -> list[float]:
    """Those that a sheet may have used for 95 % without saying so."""
    from scipy.special import stdtrit

    whole = max(math.floor(min(dof, 1e6)), 1)
    return [
        2.0,
        *(float(stdtrit(n, p)) for n in (whole, min(dof, 1e6), 1e6) for p in (0.975, 0.97725)),
    ]


def _check_estimate(total: TotalRow, stated: SheetFigure, rows: list[_Ours], grid: Grid) -> None:
    terms = {row.term.row.name: (row.coefficient or 0.0) * row.term.estimate for row in rows}
    ours = math.fsum(terms.values())
    # The sheet may have added more digits than it shows, but not ones that matter.
    u = math.hypot(*(row.contribution or 0.0 for row in rows))
    if abs(ours - stated.number) > 0.51 * stated.step + 0.1 * u + 1e-12 * abs(ours):
        warn(
            f"{grid.where(total.number)}: the sheet has {stated.text} for the result, but its "
            f"rows add up to {ours:.12g} {stated.unit}".rstrip()
            + ". Check the estimates and "
            "the signs of their sensitivities."
        )


def _shown(ours: float, figure: SheetFigure) -> str:
    return f"{ours:.4g} {figure.unit}".rstrip()
