"""From a stated width and its divisor, as in UKAS M3003, to the parameters of a distribution."""

import math
import re
from dataclasses import replace
from typing import Any

from autounc._doubts import warn
from autounc._errors import InputError
from autounc._tables.budget_sheet.columns import SheetColumns
from autounc._tables.budget_sheet.records import SheetFigure, SourceRow
from autounc._tables.budget_sheet.shapes import shape_of, stated_shape
from autounc._tables.budget_sheet.vocabulary import POSITIONS, STATED_WIDTHS
from autounc._tables.grid import Grid
from autounc._units.spelling import RATIOS

# What a half-width is divided by. Twice that is for a full width.
_DIVISORS = {"uniform": math.sqrt(3), "triangular": math.sqrt(6), "arcsine": math.sqrt(2)}
# Sheets write √3 as 1.7 at the coarsest, which is 1.9 % off; 2 for √3 is another divisor.
ROUNDED_DIVISOR = 0.025


def with_plain_parameters(row: SourceRow, columns: SheetColumns, grid: Grid) -> SourceRow:
    """A row as it would stand in a sheet that has only the distributions' own parameters."""
    given = dict(row.given)
    stated = stated_shape(row.shape) if row.shape else None
    if stated and stated.evaluation:
        given.setdefault("evaluation", stated.evaluation)
    row = replace(row, given=given)
    name = next((name for name in STATED_WIDTHS if name in given and name != "low"), None)
    if columns.is_worked:
        row = _with_u_as_derived(row, name, columns)
        if "value" not in columns.fields and not given.keys() & set(POSITIONS):
            row = _as_deviation(row, name or "u")
    if name is None:
        return row
    divisor = _divisor(row, name, stated.divisor if stated else None, grid)
    if divisor is not None:
        return _divided(row, name, divisor, grid)
    if stated and stated.p and "k" not in given and name in ("width", "expanded", "limit"):
        given.setdefault("p", stated.p)
        given["limit"] = given.pop(name)
    elif name == "width":
        if stated is None or stated.name in ("normal", "t"):
            raise InputError("the width needs its divisor, which is 1 for a standard uncertainty.")
        given["half_width"] = given.pop(name)
        heading = columns.fields[name].heading.text
        if re.match(r"(?i)width\b(?!.*(±|\+/-))", heading) and not row.derived:
            warn(
                f"{grid.where(column=heading)}: with no divisor, these are taken as half-widths. "
                "Name the column 'half_width' if they are; if they are full widths, halve them too."
            )
    return row


def _with_u_as_derived(row: SourceRow, name: str | None, columns: SheetColumns) -> SourceRow:
    """Beside a width, the standard uncertainty is the sheet's own result."""
    if "u" not in row.given:
        return row
    if name or "low" in row.given:
        del row.given["u"]
        return replace(row, derived=(("u", row.figures["u"]), *row.derived))
    sensitivity = row.figures.get("sensitivity")
    may_be_contribution = "width" in columns.fields and "contribution" not in dict(row.derived)
    if may_be_contribution and sensitivity and abs(sensitivity.number) != 1:
        raise InputError(
            f"{columns.fields['width'].heading.text!r} is empty, and the standard uncertainty may "
            "or may not include the sensitivity. Fill in the width and its divisor."
        )
    return row


def _as_deviation(row: SourceRow, name: str) -> SourceRow:
    """A sheet without estimates lists deviations from 0, each in the unit of its width."""
    row.given["value"] = 0.0
    width = row.figures.get(name)
    if width is None or (row.unit and width.unit != row.unit):
        return row
    row.given[name] = width.number
    return replace(row, unit=width.unit)


def _divisor(row: SourceRow, name: str, in_shape: float | None, grid: Grid) -> float | None:
    own = row.figures.get("divisor")
    k = row.given.get("k", in_shape) if own or name == "width" or "k" not in row.given else None
    if own is None:
        return k
    if own.number <= 0 or own.unit:
        raise InputError(f"the divisor {own.text!r} must be a plain number above 0.")
    if k is not None and not _is_rounded(own.number, k):
        warn(
            f"{grid.where(row.number, own.column)}: the divisor {own.text} was used, but the row "
            f"also says {k:.4g}. Correct one of them."
        )
    return own.number


def _divided(row: SourceRow, name: str, divisor: float, grid: Grid) -> SourceRow:
    given = row.given
    # A coverage factor may come near √6 by chance, as Student's t does for six or seven dof.
    bounded = () if name == "expanded" or "k" in given else ("uniform", "triangular")
    width = given.pop(name)
    for key in ("k", "p"):
        given.pop(key, None)
    if not row.shape:
        implied = (s for s in bounded if _multiple(s, divisor))
        row = replace(row, shape=next(implied, "normal"))
    shape = shape_of(row)
    if shape == "resolution":
        shape, row = "uniform", replace(row, shape="uniform")
    if shape in ("normal", "t"):
        given.update({"u": width} if divisor == 1 else {"expanded": width, "k": divisor})
    elif (multiple := _multiple(shape, divisor)) == 1:
        given["half_width"] = width
    else:
        k = 2 * _DIVISORS[shape] if multiple else divisor
        given.update({"expanded": width, "k": k} if shape in _DIVISORS else _as_expanded(width, k))
        if shape in _DIVISORS and not multiple and width:
            warn(
                f"{grid.where(row.number)}: the divisor {divisor:g} was used, but that of a "
                f"half-width is {_DIVISORS[shape]:.4g} where the distribution is {row.shape!r}. "
                "Correct the divisor or the distribution, unless the width is no half-width."
            )
    return row


def _multiple(shape: str, divisor: float) -> int | None:
    """1 if this is the divisor of the shape's half-width, and 2 if that of its full width."""
    usual = _DIVISORS.get(shape, math.inf)
    return next((n for n in (1, 2) if _is_rounded(divisor, n * usual)), None)


def _is_rounded(number: float, exact: float) -> bool:
    return abs(number / exact - 1) <= ROUNDED_DIVISOR if exact else False


def _as_expanded(width: float | str, divisor: float) -> dict[str, Any]:
    return {"expanded": width, "k": divisor} if isinstance(width, str) else {"u": width / divisor}


def require_clear_value(rows: list[SourceRow], columns: SheetColumns, grid: Grid) -> None:
    """Ask whether "Value" is an estimate or a width, where its figures belie the layout."""
    if columns.open_value is None:
        return
    is_width = "width" in columns.fields
    votes = [_is_divided(row, "width" if is_width else "value") for row in rows]
    text = columns.open_value.heading.text
    choices = [{"headings": {text: meaning}} for meaning in ("estimate", "width")]
    if is_width and votes.count(False) > 1 and True not in votes:
        cause = "beside a divisor this is a width, but it does not give the standard uncertainties."
    elif not is_width and True in votes and False not in votes:
        cause = "these would be estimates, but as half-widths they give the standard uncertainties."
    else:
        return
    if columns.is_worked:
        raise grid.error(f"{cause} Say which they are.", column=text, choices=choices)
    warn(f"{grid.where(column=text)}: {cause} Name the column 'estimate' or 'half_width'.")


def _is_divided(row: SourceRow, name: str) -> bool | None:
    """Whether a figure over its divisor gives the sheet's u; None where the row does not tell."""
    stated = stated_shape(row.shape)
    own, figure = row.figures.get("divisor"), row.figures.get(name)
    divisor = own.number if own else _DIVISORS.get(stated.name) if stated else None
    results = [x for x in (row.figures.get("u"), dict(row.derived).get("contribution")) if x]
    if not figure or not divisor or not results or not results[0].number:
        return None
    u, c = figure.number / divisor, row.figures.get("sensitivity")
    return any(
        _has_digits(x, result) for x in (u, u * (c.number if c else 1)) for result in results
    )


def _has_digits(number: float, figure: SheetFigure) -> bool:
    """Whether they agree, in any multiple of the unit where the figure has one of its own."""
    scales = [1000.0**n for n in range(-2, 3)] if figure.unit and figure.unit not in RATIOS else [1]
    room = figure.step + ROUNDED_DIVISOR * abs(figure.number)
    return any(
        number and abs(abs(number) * x - abs(figure.number)) < min(room, abs(figure.number) / 2)
        for x in scales
    )
