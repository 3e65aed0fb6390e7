"""A worked sheet's own arithmetic: the linear model that it states, and checks on its figures.

Sheets seldom give a sensitivity its unit. It is then a pure number where the input is of the
result's kind, and otherwise in the unit of the contributions per that of the row's width.
"""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from autounc._doubts import warn
from autounc._errors import InputError, listing, suggest
from autounc._inputs.inputs import Inputs
from autounc._tables.budget_sheet.rows import (
    WIDTHS,
    RowRole,
    SheetFigure,
    SheetRows,
    SourceRow,
    TotalRow,
)
from autounc._tables.units import conversion
from autounc._units.si import read_unit
from autounc._units.spelling import RATIOS

# Room for a divisor of 1.73, and for a sum of contributions that were rounded first.
SLACK = 0.005
# Half a step of a figure such as 0.20. Coarser figures are mostly exact, or chosen.
MOST_ROUNDING = 0.025
# Degrees of freedom go with the fourth power of figures that were rounded.
_DOF_SLACK = 0.1
# Beyond this many, sheets write any large number.
_MANY_DOF = 100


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


class SheetTerm:
    """A row with its input's estimate and its own standard uncertainty, in the input's unit."""

    def __init__(self, row: SourceRow, estimate: float, u: float) -> None:
        self.row, self.estimate, self.u = row, estimate, u
        self.sensitivity = c = row.figures.get("sensitivity")
        self.is_direct = c is not None and abs(c.number) == 1 and not c.unit
        widths = [row.figures[name].unit for name in WIDTHS if name in row.figures]
        self.width_unit = next(iter(widths), "") or row.unit
        # How far the sheet's own rounding of this row may move what it computes from it.
        rounded = [c] if c and abs(c.number) != 1 else []
        rounded += [row.figures["u"]] if "u" in row.given.keys() & row.figures else []
        errors = (x.step / 2 / abs(x.number) for x in rounded if abs(x.number) > 9.5 * x.step)
        self.slack = SLACK + sum(min(error, MOST_ROUNDING) for error in errors)
        # A contribution in per cent is a share of the total, unless it is this row's own figure.
        own = (self.in_unit("%") or 1) * u * (c.number if c else 1)
        stated = [x for kind, x in row.derived if kind == "contribution"]
        stated = [x for x in stated if x.unit != "%" or _agrees(x, own, self.slack)]
        # Where a sheet has no such column, its standard uncertainties may be contributions.
        self.contribution = figure = stated[0] if stated else dict(row.derived).get("u")
        is_of_result = figure and (stated or self.is_direct or self.in_unit(figure.unit) is None)
        self.result_unit = figure.unit if figure and is_of_result else ""
        self.coefficient: float | None = None

    @property
    def size(self) -> float:
        """Our own figure for its contribution."""
        return abs(self.coefficient or 0.0) * self.u

    def in_unit(self, unit: str) -> float | None:
        """What one of the input's unit is in another, which may be a share of the estimate."""
        factor = conversion(self.row.unit, unit)
        if factor is None and unit in RATIOS and self.estimate:
            return 1 / (self.estimate * RATIOS[unit])
        return factor


def _agrees(figure: SheetFigure | None, ours: float | None, slack: float) -> bool:
    """Whether a figure is ours in size, rounded to its last digit or else rounded up."""
    if figure is None or ours is None:
        return False
    excess = abs(figure.number) - abs(ours)
    return abs(excess) <= figure.step / 2 + slack * abs(ours) or 0 < excess < 0.99 * figure.step


class SheetArithmetic:
    """`unit` is that of the result, and `shown` that in which the contributions are shown."""

    def __init__(self, terms: list[SheetTerm], rows: SheetRows, inputs: Inputs) -> None:
        self.terms, self.inputs, self.grid = terms, inputs, rows.grid
        self.totals = totals = rows.totals
        self.estimate = next((total.estimate for total in totals if total.estimate), None)
        closing = (x.figure for x in totals if x.role in (RowRole.RESULT, RowRole.COMBINED))
        units = [term.result_unit for term in terms] + [x.unit for x in closing if x]
        self.shown = next(filter(None, units), "") or self._unlabelled_unit()
        self.unit = self.estimate.unit if self.estimate else self.shown
        factors = [x.k for x in totals if x.role in (RowRole.EXPANDED, RowRole.K)]
        factors += [x.figure.number for x in totals if x.role is RowRole.K and x.figure]
        self.k = next(filter(None, factors), None)
        # A further row of an input shares its sensitivity, and without that column all are 1.
        self.is_stated = any(term.sensitivity for term in terms)
        self.ways = [self._coefficients(term) for term in terms]
        pairs = list(zip(terms, self.ways, strict=True))
        self.by_name = {term.row.name: ways[0] for term, ways in reversed(pairs) if ways}
        for term, ways in pairs:
            term.coefficient = ways[0] if ways else self.by_name.get(term.row.name)
            if not self.is_stated:
                term.coefficient = conversion(term.row.unit, self.unit)
        self.estimates = {term.row.name: term.estimate for term in terms}
        products = {x.row.name: (x.coefficient or 0) * x.estimate for x in terms}
        self.sum = math.fsum(products.values())
        self.is_sum = all(self._is_added(term) for term in terms if term.estimate)

    def _unlabelled_unit(self) -> str:
        """That in which most of the rows with a sensitivity of 1 give their contributions."""
        direct = [term for term in self.terms if term.is_direct or term.sensitivity is None]
        written = (term.sensitivity.unit for term in self.terms if term.sensitivity)
        units = [self.estimate.unit if self.estimate else "", *(x.width_unit for x in direct)]
        units += [unit.split("/")[0] for unit in written if "/" in unit]

        def score(unit: str) -> tuple[int, int]:
            sized = [(term, x) for term in direct if (x := term.in_unit(unit))]
            matches = sum(_agrees(t.contribution, t.u * x, t.slack) for t, x in sized)
            return matches, sum(conversion(term.row.unit, unit) is not None for term in direct)

        return max(list(dict.fromkeys(filter(None, units)))[:20], key=score, default="")

    def _is_added(self, term: SheetTerm) -> bool:
        units = {term.row.unit, self.unit}
        has_offset = len(units) > 1 and any(re.fullmatch(r"(°|deg)[CF]|℃|℉", x) for x in units)
        return term.is_direct and not has_offset and bool(conversion(term.row.unit, self.unit))

    def _from_unit(self, unit: str) -> float | None:
        """What one of a unit is in the result's. A ratio may be a share of its estimate."""
        factor = conversion(unit, self.unit)
        if factor is None and unit in RATIOS and self.estimate:
            return RATIOS[unit] * self.estimate.number
        return factor

    def _shown_as(self, figure: SheetFigure, size: float | None) -> float | None:
        """A size in the result's unit, as it would stand in a figure's place."""
        factor = self._from_unit(figure.unit or self.shown)
        return abs(size / factor) if factor and size is not None else None

    def _coefficients(self, term: SheetTerm) -> list[float]:
        """The ways to take a sensitivity, the likeliest first. One remains if the sheet tells."""
        if (c := term.sensitivity) is None:
            return []
        factors = [self._written_factor(term, c.unit)] if c.unit else self._implied_factors(term, c)
        ways = list({f"{x:.9g}": c.number * x for x in factors if x is not None}.values())
        figure = term.contribution
        sizes = ((x, self._shown_as(figure, x * term.u)) for x in ways) if figure else ()
        matching = [x for x, size in sizes if _agrees(figure, size, term.slack)]
        return matching[:1] or ways

    def _written_factor(self, term: SheetTerm, unit: str) -> float | None:
        above, _, below = (part.strip("() ") for part in unit.partition("/"))
        if below and (per := term.in_unit(below)) and (worth := self._from_unit(above)):
            return per * worth
        product = f"({unit}) * ({term.row.unit})" if term.row.unit else unit
        product, result = (re.sub("°C|℃|degC", "K", x) for x in (product, self.unit))
        return conversion(product, result or "dimensionless")

    def _implied_factors(self, term: SheetTerm, c: SheetFigure) -> list[float | None]:
        shown, unit = term.result_unit or self.shown, term.row.unit
        worth, pure = self._from_unit(shown) or 1.0, conversion(unit, self.unit)
        per_width = (term.in_unit(term.width_unit) or 1.0) * worth
        if pure is None and unit in RATIOS and term.is_direct and (same := conversion(unit, shown)):
            pure = same * worth
        if term.width_unit in RATIOS and unit not in RATIOS:
            if shown in RATIOS:
                return [(term.in_unit(shown) or 1.0) * worth, pure]
            return [worth, per_width] if pure is None else [pure]
        if pure is None:
            return [per_width, worth, 1.0] if term.contribution else [per_width, worth]
        # The author may have put the conversion into the sensitivity: 0.001 from µm to mm.
        converts = math.isclose(abs(c.number) * per_width, pure, rel_tol=1e-9)
        return [pure] if term.is_direct else [per_width] if converts else [pure, per_width]

    def model(self) -> SheetModel:
        """A result that is no sum is linearised at its stated estimate."""
        for term, ways in zip(self.terms, self.ways, strict=True):
            self._require_coefficient(term, ways)
        if not self.is_sum and not self.estimate:
            warn(
                f"{self.grid.place}: no row states the result, so its estimate was taken as the "
                f"sum of each sensitivity times its input, {self.sum:.7g}. That is right only for "
                "a linear measurement: add a last row with the result's name and estimate."
            )
        stated = self.estimate.number if self.estimate and not self.is_sum else self.sum
        is_shifted = not math.isclose(self.sum, stated, rel_tol=1e-12)
        shift = (stated, self.estimates) if is_shifted else (0.0, {})
        names = [x.name for x in self.totals if x.role is RowRole.RESULT]
        coefficients = {name: self.by_name.get(name, 0.0) for name in self.estimates}
        name = next((x for x in names if x and x not in self.inputs), "y")
        return SheetModel(name, self.unit or None, self.inputs, coefficients, self.k, *shift)

    def _require_coefficient(self, term: SheetTerm, ways: list[float]) -> None:
        grid, row, c = self.grid, term.row, term.sensitivity
        if c is None:
            if (term.u and term.coefficient is None) or not self.is_stated:
                raise grid.error(f"{row.name!r} has no sensitivity. Enter it.", row.number)
            return
        if not ways:
            cause = f"{c.text!r} times an input in {row.unit!r} is not in the result's unit"
            raise grid.error(f"{cause}, {self.unit!r}. Correct the unit.", row.number, c.column)
        if not math.isclose(self.by_name[row.name], ways[0], rel_tol=1e-6):
            cause = f"{row.name!r} has another sensitivity above. Give this row a name of its own."
            raise grid.error(cause, row.number, c.column)
        if len(ways) > 1 and term.u:
            warn(
                f"{grid.where(row.number, c.column)}: {c.text} was taken as {ways[0]:.6g} "
                f"{self.unit or 1}/{row.unit or 1}, but could be {ways[1]:.6g}. Write its unit "
                "behind it."
            )
        # A misspelt unit would hide that a row with a sensitivity of 1 needs converting.
        units = (row.unit, self.unit)
        is_unchecked = term.is_direct and term.u and not term.contribution and all(units)
        if is_unchecked and not RATIOS.keys() & units and not conversion(*units):
            for unknown in [unit for unit in units if read_unit(unit) is None][:1]:
                warn(
                    f"{grid.where(row.number)}: {unknown!r} is not a known unit, so 1 {row.unit} "
                    f"was counted as 1 {self.unit}. Correct it, or give the sensitivity a unit."
                )

    def check(self) -> None:
        """Warn of each derived column and each total that the rows do not give."""
        unknown = [term.row for term in self.terms if term.coefficient is None and term.u]
        for row in unknown if self.is_stated else ():
            warn(
                f"{self.grid.where(row.number)}: {row.name!r} was read as an input, but has no "
                "sensitivity that fits its unit, so no total was checked. Enter one; if this row "
                "is the result, empty its distribution."
            )
        combined = 0.0 if unknown else math.hypot(*(term.size for term in self.terms))
        if combined and any("shared" in term.row.given for term in self.terms):
            by_name = {term.row.name: term.coefficient or 0.0 for term in self.terms}
            c = np.array([by_name[name] for name in self.inputs])
            combined = math.sqrt(max(c @ np.asarray(self.inputs.covariance) @ c, 0.0))
        columns = dict.fromkeys((kind, x.column) for t in self.terms for kind, x in t.row.derived)
        for kind, column in columns:
            self._check_column(kind, column, combined)
        for total in self.totals:
            if total.figure and combined and total.role is not RowRole.K:
                self._check_total(total, total.figure, combined)
        # The sheet may have added more digits than it shows, but not ones that matter.
        if (stated := self.estimate) and self.is_sum and not unknown:
            room = 0.51 * stated.step + 0.1 * combined + 1e-12 * abs(self.sum)
            if abs(self.sum - stated.number) > room:
                ours = f"{self.sum:.12g} {stated.unit}".rstrip()
                warn(
                    f"{self.grid.where(next(x.number for x in self.totals if x.estimate))}: the "
                    f"sheet has {stated.text} for the result, but its rows add up to {ours}. Check "
                    "the estimates and the signs of their sensitivities."
                )

    def _meanings(self, kind: str, term: SheetTerm, figure: SheetFigure, sums: list[float]) -> list:
        """Our figure for a cell, under each meaning that a column of this kind may have."""
        if kind == "variance":
            figure = figure._replace(unit=re.sub(r"\^?[2²]$", "", figure.unit))
        factor = term.in_unit(figure.unit or term.width_unit)
        of_input = None if factor is None else abs(factor) * term.u
        of_result = self._shown_as(figure, None if term.coefficient is None else term.size)
        shares = [(term.size / sums[p - 1]) ** p if sums[0] else None for p in (2, 1)]
        per_cent = [x and 100 * x for x in shares]
        return {
            "u": [of_result, of_input, None if figure.unit else term.u],
            "contribution": [of_result, *per_cent],
            "variance": [*(x and x * x for x in (of_result, of_input)), per_cent[0]],
            "share": [*per_cent, *shares, of_result],
        }[kind]

    def _check_column(self, kind: str, column: str, combined: float) -> None:
        """The column is taken to hold whatever most of its cells agree with."""
        cells = [(t, x) for t in self.terms for _, x in t.row.derived if x.column == column]
        # Without a sensitivity, nothing says what a contribution should be.
        if kind != "u" and all(term.coefficient is None for term, _ in cells):
            return
        sizes = [term.size for term in self.terms] if combined else []
        totals, outcomes = [sum(sizes), math.hypot(*sizes)], []
        # A square doubles the rounding, and a share has that of the total too.
        times = {"variance": 2, "share": 4}.get(kind, 1)
        for meaning in zip(*(self._meanings(kind, *cell, totals) for cell in cells), strict=True):
            known = [(*cell, x) for cell, x in zip(cells, meaning, strict=True) if x is not None]
            wrong = [(t, own, x) for t, own, x in known if not _agrees(own, x, times * t.slack)]
            outcomes += [(len(known) - len(wrong), wrong)] if known else []
        if wrong := max(outcomes, key=lambda outcome: outcome[0], default=(0, []))[1]:
            number, (_, figure, ours) = wrong[0][0].row.number, wrong[0]
            others = ", ".join(str(term.row.number) for term, _, _ in wrong[1:11])
            more = (
                f" The same goes for {'rows' if wrong[2:] else 'row'} {others}." if others else ""
            )
            warn(
                f"{self.grid.where(number, column)}: the sheet has {figure.text}, but the row "
                f"gives {_shown(ours, figure)}, which was used. Check the sheet's formula.{more}"
            )

    def _check_total(self, total: TotalRow, figure: SheetFigure, combined: float) -> None:
        shares = [(term, (term.size / combined) ** 2) for term in self.terms]
        slack = min(sum(t.slack * x for t, x in shares), max(term.slack for term in self.terms))
        # By the Welch–Satterthwaite formula (JCGM 100 G.2b).
        inverse = sum(x * x / term.row.given.get("dof", math.inf) for term, x in shares)
        dof, ours = 1 / inverse if inverse else math.inf, self._shown_as(figure, combined)
        if total.role is RowRole.DOF:
            what, ours = "effective degrees of freedom", dof
            agrees = abs(figure.number - dof) <= 1 + _DOF_SLACK * figure.number
            has_dof = any("dof" in term.row.given for term in self.terms)
            agrees |= min(figure.number, dof) >= _MANY_DOF or not has_dof
        elif ours is None:
            return
        elif total.role is RowRole.EXPANDED:
            factors = [stated] if (stated := total.k or self.k) else _usual_factors(dof)
            agrees = any(_agrees(figure, factor * ours, slack + SLACK) for factor in factors)
            what, ours = f"expanded uncertainty (k = {factors[0]:g})", factors[0] * ours
        else:
            what, agrees = "combined standard uncertainty", _agrees(figure, ours, slack)
        if not agrees:
            warn(
                f"{self.grid.where(total.number)}: the sheet has {figure.text} for the {what}, but "
                f"its rows give {_shown(ours, figure)}. Check that its formula takes in every row."
            )


def _usual_factors(dof: float) -> list[float]:
    """Those that a sheet may have used for 95 % without saying so."""
    from scipy.special import stdtrit

    dofs = (max(math.floor(min(dof, 1e6)), 1), min(dof, 1e6), 1e6)
    return [2.0, *(float(stdtrit(n, p)) for n in dofs for p in (0.975, 0.97725))]


def _shown(ours: float, figure: SheetFigure) -> str:
    return f"{ours:.4g} {figure.unit}".rstrip()
