"""The linear model that a sheet's sensitivity column states."""

import math
import re
from dataclasses import dataclass
from typing import Any

from autounc._doubts import warn
from autounc._errors import InputError, listing, suggest
from autounc._inputs.inputs import Inputs
from autounc._tables.budget_sheet.coefficients import SheetScale, SheetTerm, coefficients_of
from autounc._tables.budget_sheet.records import RowRole, TotalRow
from autounc._tables.grid import Grid
from autounc._tables.units import conversion
from autounc._units.si import read_unit
from autounc._units.spelling import RATIOS


@dataclass(frozen=True, eq=False)
class SheetModel:
    """y = offset + Σ c·(x − origin), as a function of the inputs by name.

    Attributes:
        name: The name of the sheet's result, or "y".
        unit: Its unit, where the sheet shows one.
        inputs: The sheet's inputs, as `read_inputs` gives them.
        coefficients: Each c, in the result's unit per that of its input.
        k: The sheet's coverage factor, if it states one.
        offset: The sheet's result where that is not the sum of its inputs, and otherwise 0.
        origins: The inputs' estimates in that case, and otherwise none.
    """

    name: str
    unit: str | None
    inputs: Inputs
    coefficients: dict[str, float]
    k: float | None
    offset: float
    origins: dict[str, float]

    def __call__(self, /, **values: Any) -> Any:
        for name in values.keys() - self.coefficients.keys():
            raise InputError(f"The sheet has no input {name!r}. {suggest(name, self.coefficients)}")
        if missing := [name for name in self.coefficients if name not in values]:
            raise InputError(f"The sheet's model needs {listing(missing)}, which the inputs lack.")
        terms = [self.offset] if self.offset else []
        for name, c in self.coefficients.items():
            x = values[name] - self.origins[name] if self.origins.get(name) else values[name]
            terms.append(x if c == 1 else c * x)
        return sum(terms[1:], terms[0])

    def __repr__(self) -> str:
        return f"<linear model of {self.name} with the coefficients {self.coefficients}>"


def linear_model(
    terms: list[SheetTerm], totals: list[TotalRow], inputs: Inputs, grid: Grid
) -> SheetModel:
    """The model of a worked sheet. A result that is no sum is linearised at its stated estimate."""
    scale = SheetScale.of(terms, totals)
    coefficients = _by_input(terms, scale, grid)
    estimates = {term.row.name: term.estimate for term in terms}
    offset, origins = 0.0, {}
    total = math.fsum(c * estimates[name] for name, c in coefficients.items())
    if not adds_estimates(terms, scale):
        if scale.estimate and not math.isclose(total, scale.estimate.number, rel_tol=1e-12):
            offset, origins = scale.estimate.number, estimates
        elif scale.estimate is None:
            warn(
                f"{grid.place}: no row states the result, so its estimate was taken as the sum of "
                f"each sensitivity times its input, {total:.7g}. That is right only for a linear "
                "measurement: add a last row with the result's name and estimate."
            )
    named = (t.name for t in totals if t.role is RowRole.RESULT and t.name not in estimates)
    return SheetModel(
        name=next(filter(None, named), "y"),
        unit=scale.unit or None,
        inputs=inputs,
        coefficients=coefficients,
        k=coverage_factor(totals),
        offset=offset,
        origins=origins,
    )


def adds_estimates(terms: list[SheetTerm], scale: SheetScale) -> bool:
    """Whether each estimate other than 0 is simply added or subtracted."""
    return all(
        term.is_direct
        and conversion(term.row.unit, scale.unit) is not None
        and (term.row.unit == scale.unit or not _has_offset(term.row.unit, scale.unit))
        for term in terms
        if term.estimate
    )


def _has_offset(*units: str) -> bool:
    return any(re.fullmatch(r"(°|deg)[CF]|℃|℉", unit) for unit in units)


def coverage_factor(totals: list[TotalRow]) -> float | None:
    own_rows = [t.figure.number for t in totals if t.role is RowRole.COVERAGE_FACTOR and t.figure]
    beside = [t.k for t in totals if t.role in (RowRole.EXPANDED, RowRole.COVERAGE_FACTOR) and t.k]
    return next(iter(beside + own_rows), None)


def _by_input(terms: list[SheetTerm], scale: SheetScale, grid: Grid) -> dict[str, float]:
    found: dict[str, float] = {}
    for term in terms:
        row, ways = term.row, coefficients_of(term, scale)
        if (c := term.sensitivity) is None:
            continue
        if not ways:
            raise grid.error(
                f"{c.text!r} times an input in {row.unit!r} is not in the result's unit, "
                f"{scale.unit!r}. Correct the unit.",
                row.number,
                c.column,
            )
        if len(ways) > 1 and term.u:
            warn(
                f"{grid.where(row.number, c.column)}: {c.text} was taken as {ways[0]:.6g} "
                f"{scale.unit or 1}/{row.unit or 1}, but could be {ways[1]:.6g}. Write its unit "
                "behind it."
            )
        if unknown := _unknown_unit(term, scale):
            warn(
                f"{grid.where(row.number)}: {unknown!r} is not a known unit, so 1 {row.unit} was "
                f"counted as 1 {scale.unit}. Correct it, or write the sensitivity with its unit."
            )
        if not math.isclose(found.setdefault(row.name, ways[0]), ways[0], rel_tol=1e-6):
            cause = f"{row.name!r} has another sensitivity above. Give this row a name of its own."
            raise grid.error(cause, row.number, c.column)
    for term in terms:
        if term.u and term.row.name not in found:
            raise grid.error(f"{term.row.name!r} has no sensitivity. Enter it.", term.row.number)
    return {term.row.name: found.get(term.row.name, 0.0) for term in terms}


def _unknown_unit(term: SheetTerm, scale: SheetScale) -> str | None:
    """A misspelt unit, which would hide that a row with a sensitivity of 1 needs converting."""
    units = (term.row.unit, scale.unit)
    is_unchecked = term.is_direct and term.u and term.contribution is None
    if not is_unchecked or not all(units) or RATIOS.keys() & units or conversion(*units):
        return None
    return next((unit for unit in units if read_unit(unit) is None), None)
