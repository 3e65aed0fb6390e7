"""A sheet's sensitivities as coefficients, in the unit of its result per that of each input.

Sheets seldom give a sensitivity its unit. It is then a pure number where the input is of the
result's kind, and otherwise in the unit of the contributions per that of the row's width.
"""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from autounc._tables.budget_sheet.records import RowRole, SheetFigure, SourceRow, TotalRow
from autounc._tables.budget_sheet.vocabulary import WIDTHS
from autounc._tables.units import conversion
from autounc._units.spelling import RATIOS

# Room for a divisor of 1.73, and for a sum of contributions that were rounded first.
SLACK = 0.005
# Half a step of a figure such as 0.20. Coarser figures are mostly exact, or chosen.
MOST_ROUNDING = 0.025


class SheetTerm(NamedTuple):
    """A row with its input's estimate and its own standard uncertainty, in the input's unit."""

    row: SourceRow
    estimate: float
    u: float

    @property
    def sensitivity(self) -> SheetFigure | None:
        return self.row.figures.get("sensitivity")

    @property
    def is_direct(self) -> bool:
        c = self.sensitivity
        return c is not None and abs(c.number) == 1 and not c.unit

    @property
    def width_unit(self) -> str:
        widths = (self.row.figures[name] for name in WIDTHS if name in self.row.figures)
        return next((width.unit for width in widths), "") or self.row.unit

    @property
    def contribution(self) -> SheetFigure | None:
        """Where a sheet has no such column, its standard uncertainties may be contributions."""
        derived = dict(reversed(self.row.derived))
        figures = (
            x for kind, x in self.row.derived if kind == "contribution" and not _is_share(self, x)
        )
        return next(figures, derived.get("u"))

    @property
    def slack(self) -> float:
        """How far the sheet's own rounding of this row may move what it computes from it."""
        c, u = self.sensitivity, self.row.figures.get("u") if "u" in self.row.given else None
        rounded = [x for x in (c, u) if x and x.number and abs(x.number) > 9.5 * x.step]
        rounded = [x for x in rounded if x is not c or abs(x.number) != 1]
        return SLACK + sum(min(x.step / 2 / abs(x.number), MOST_ROUNDING) for x in rounded)

    def in_unit(self, unit: str) -> float | None:
        """What one of the input's unit is in another, which may be a share of the estimate."""
        factor = conversion(self.row.unit, unit)
        if factor is None and unit in RATIOS and self.estimate:
            return 1 / (self.estimate * RATIOS[unit])
        return factor


def _is_share(term: SheetTerm, figure: SheetFigure) -> bool:
    """A contribution in per cent is a share of the total, unless it is this row's own figure."""
    c = term.sensitivity
    own = abs((term.in_unit("%") or 1) * term.u * (c.number if c else 1))
    return figure.unit == "%" and not agrees(figure, own, term.slack)


def agrees(figure: SheetFigure, ours: float, slack: float = SLACK) -> bool:
    """Whether a figure is ours in size, rounded to its last digit or else rounded up."""
    excess = abs(figure.number) - abs(ours)
    return abs(excess) <= figure.step / 2 + slack * abs(ours) or 0 < excess < 0.99 * figure.step


@dataclass(frozen=True)
class SheetScale:
    """The result's unit and stated estimate, and the unit in which contributions are shown."""

    unit: str
    estimate: SheetFigure | None
    shown: str

    @classmethod
    def of(cls, terms: list[SheetTerm], totals: list[TotalRow]) -> "SheetScale":
        estimate = next((total.estimate for total in totals if total.estimate), None)
        figures = [t.contribution for t in terms if _is_of_result(t, t.contribution)]
        closing = (RowRole.RESULT, RowRole.COMBINED)
        figures += [total.figure for total in totals if total.role in closing]
        shown = next((x.unit for x in figures if x and x.unit), None)
        if shown is None:
            shown = _unlabelled_unit(terms, estimate.unit if estimate else "")
        return cls(estimate.unit if estimate else shown, estimate, shown)

    def from_unit(self, unit: str) -> float | None:
        """What one of a unit is in the result's. A ratio may be a share of its estimate."""
        factor = conversion(unit, self.unit)
        if factor is None and unit in RATIOS and self.estimate:
            return RATIOS[unit] * self.estimate.number
        return factor

    def shown_as(self, figure: SheetFigure, size: float) -> float | None:
        """A size in the result's unit, as it would stand in a figure's place."""
        factor = self.from_unit(figure.unit or self.shown)
        return abs(size / factor) if factor else None


def _is_of_result(term: SheetTerm, figure: SheetFigure | None) -> bool:
    """A standard uncertainty in its own row's kind of unit may just be that of the input."""
    if figure is None or figure is not dict(term.row.derived).get("u"):
        return figure is not None
    return term.is_direct or term.in_unit(figure.unit) is None


def _unlabelled_unit(terms: list[SheetTerm], stated: str) -> str:
    """That in which most of the rows with a sensitivity of 1 give their contributions."""
    direct = [term for term in terms if term.is_direct or term.sensitivity is None]
    written = (term.sensitivity.unit for term in terms if term.sensitivity)
    units = [
        stated,
        *(term.width_unit for term in direct),
        *(x.split("/")[0] for x in written if "/" in x),
    ]

    def score(unit: str) -> tuple[int, int]:
        sized = [(term, x) for term in direct if (x := term.in_unit(unit))]
        matches = sum(
            bool(t.contribution and agrees(t.contribution, t.u * x, t.slack)) for t, x in sized
        )
        return matches, sum(conversion(term.row.unit, unit) is not None for term in direct)

    return max(list(dict.fromkeys(filter(None, units)))[:20], key=score, default="")


def coefficients_of(term: SheetTerm, scale: SheetScale) -> list[float]:
    """The ways to take a row's sensitivity, the likeliest first. One remains if the sheet tells."""
    c = term.sensitivity
    if c is None:
        return []
    factors = [_written_factor(term, c.unit, scale)] if c.unit else _implied_factors(term, scale)
    found: list[float] = []
    for coefficient in (c.number * factor for factor in factors if factor is not None):
        if not any(math.isclose(coefficient, x, rel_tol=1e-9) for x in found):
            found.append(coefficient)
    if figure := term.contribution:
        sizes = ((x, scale.shown_as(figure, x * term.u)) for x in found)
        matching = [x for x, size in sizes if size is not None and agrees(figure, size, term.slack)]
        return matching[:1] or found
    return found


def _written_factor(term: SheetTerm, unit: str, scale: SheetScale) -> float | None:
    above, _, below = (part.strip("() ") for part in unit.partition("/"))
    if below and (per := term.in_unit(below)) and (worth := scale.from_unit(above)):
        return per * worth
    product = f"({unit}) * ({term.row.unit})" if term.row.unit else unit
    return conversion(
        re.sub("°C|℃|degC", "K", product), re.sub("°C|℃|degC", "K", scale.unit) or "dimensionless"
    )


def _implied_factors(term: SheetTerm, scale: SheetScale) -> list[float | None]:
    figure = term.contribution
    shown = figure.unit if figure and figure.unit and _is_of_result(term, figure) else scale.shown
    worth = scale.from_unit(shown) or 1.0
    per_width = (term.in_unit(term.width_unit) or 1.0) * worth
    pure = conversion(term.row.unit, scale.unit)
    if (
        pure is None
        and term.row.unit in RATIOS
        and term.is_direct
        and (same := conversion(term.row.unit, shown))
    ):
        pure = same * worth
    if term.width_unit in RATIOS and term.row.unit not in RATIOS:
        if shown in RATIOS:
            relative = (term.in_unit(shown) or 1.0) * worth
            return [relative, pure]
        return [worth, per_width] if pure is None else [pure]
    if pure is not None:
        c = term.sensitivity
        # The author may have put the conversion into the sensitivity: 0.001 from µm to mm.
        converts = c is not None and math.isclose(abs(c.number) * per_width, pure, rel_tol=1e-9)
        return [pure] if term.is_direct else [per_width] if converts else [pure, per_width]
    return [per_width, worth, 1.0] if figure else [per_width, worth]
