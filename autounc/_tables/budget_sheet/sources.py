"""From the rows of a budget sheet to inputs. Rows with one name are the sources of one input."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from autounc._doubts import warn
from autounc._errors import InputError, listing, suggest
from autounc._tables.advice import Unsettled
from autounc._tables.budget_sheet.headings import STATED_WIDTHS, SheetColumns
from autounc._tables.budget_sheet.rows import POSITIONS, SPANS, WIDTHS, SourceRow, terms_in
from autounc._tables.budget_sheet.shapes import SHAPES, stated_shape
from autounc._tables.cells import is_summary, word
from autounc._tables.grid import Grid, cell_at, quote
from autounc._tables.units import conversion
from autounc._units.si import same_unit
from autounc._units.spelling import RATIOS
from autounc._units.widths import Basis, instrument_of, is_relative, width_factor

_KEYWORDS = {"value", "dof", "reliability", "label", "symbol", "kind", "evaluation", "shared"}
_KEYWORDS |= {"ensemble", *SPANS}
_POSITIVE = ("gamma", "lognormal")
# What a half-width is divided by. Twice that is for a full width.
_DIVISORS = {"uniform": math.sqrt(3), "triangular": math.sqrt(6), "arcsine": math.sqrt(2)}
# Sheets write √3 as 1.7 at the coarsest, which is 1.9 % off; 2 for √3 is another divisor.
_ROUNDED_DIVISOR = 0.025
# A width is from 1 to √24 times its standard uncertainty, as the full width of a triangle is.
_LEAST_DIVISOR, _GREATEST_DIVISOR = 0.95, 5


def inputs_of(rows: list[SourceRow], columns: SheetColumns) -> dict[str, Any]:
    """Each input by name. The rows are left with plain parameters, in their input's unit."""
    grid, by_name, inputs = columns.grid, dict[str, list[SourceRow]](), dict[str, Any]()
    _require_clear_value(rows, columns)
    for row in rows:
        with _errors_at(row, grid):
            _resolve_width(row, columns)
        by_name.setdefault(row.name, []).append(row)
    for name, sources in by_name.items():
        leading = _row_with_estimate(sources, columns)
        for row in sources:
            with _errors_at(row, grid):
                _convert(row, leading)
                source = _build(row, columns)
                inputs[name] = inputs[name] + source if name in inputs else source
    unnamed = [row for row in rows if not row.shape]
    exact = [row for row in unnamed if _shape_of(row) == "exact"]
    # Where every width comes with a named distribution, leaving out both is deliberate.
    for row in exact if len(exact) < len(unnamed) or len(exact) == len(rows) else ():
        if len(by_name[row.name]) == 1 or not _places_input(row):
            warn(
                f"{grid.where(row.number)}: this row of {row.name!r} has no uncertainty and was "
                "taken as exact. If it is, enter 0 for u, or 'exact' as its distribution."
            )
    return inputs


def standard_uncertainty(row: SourceRow, estimate: float, columns: SheetColumns) -> float:
    """That of one row, in the unit of its input."""
    if "low" not in row.given and any(isinstance(row.given.get(name), str) for name in WIDTHS):
        row = replace(row, given=row.given | {"value": estimate})
    return float(_build(row, columns).u)


@contextmanager
def _errors_at(row: SourceRow, grid: Grid) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        cure = " If this is a row of totals, start it with #." if is_summary(row.name) else ""
        message = f"{grid.where(row.number)}, input {row.name!r}: {error}{cure}"
        raise Unsettled(message, getattr(error, "choices", ())) from None


def _require_clear_value(rows: list[SourceRow], columns: SheetColumns) -> None:
    """Ask whether a bare "Value" is an estimate or a width, unless its figures fit the layout."""
    if (column := columns.open_value) is None or column.is_said:
        return
    text, is_sure = column.heading.text, columns.is_worked
    ratios = [(row, x) for row in rows if (x := _ratios(row, str(column.name)))]
    divisors = [(_usual_divisor(row), x) for row, x in ratios]
    votes = [any(low <= k <= high for low, high in x) for k, x in divisors if k]
    could_be = [any(a < _GREATEST_DIVISOR and b > _LEAST_DIVISOR for a, b in x) for _, x in ratios]
    is_listed = columns.by_source and all(row.given.get("value", 0) >= 0 for row in rows)
    if column.name == "width":
        if votes.count(False) < 2 or any(votes):
            return
        cause = "beside a divisor this is a width, but it does not give the standard uncertainties."
    elif votes and all(votes):
        cause = "these would be estimates, but as half-widths they give the standard uncertainties."
    elif is_listed and not columns.fields.keys() & {"u", "scale"}:
        cause, is_sure = "these would be estimates, but then no source has an uncertainty.", True
    elif (is_listed or is_sure) and 2 * sum(could_be) > len(could_be):
        cause = "these would be estimates, but they are of the size of the sources' widths."
        is_sure = is_sure and is_listed and all(could_be)
    else:
        return
    meanings = ["estimate", "width"] if column.name == "width" else ["width", "u", "estimate"]
    if is_sure:
        choices = [{"headings": {text: meaning}} for meaning in meanings]
        raise columns.grid.error(f"{cause} Say which they are.", column=text, choices=choices)
    calls = " or ".join(f"headings={ {text: meaning} }" for meaning in ("width", "estimate"))
    warn(f"{columns.grid.where(column=text)}: {cause} Say which they are with {calls}.")


def _usual_divisor(row: SourceRow) -> float | None:
    own, stated = row.figures.get("divisor"), stated_shape(row.shape)
    return own.number if own else _DIVISORS.get(stated.name) if stated else None


def _ratios(row: SourceRow, name: str) -> list[tuple[float, float]]:
    """The ranges of divisor that turn a figure into the sheet's u, with or without sensitivity."""
    figure, c = row.figures.get(name), row.figures.get("sensitivity")
    results = (row.figures.get("u"), dict(row.derived).get("contribution"))
    ranges = []
    for result in results:
        if not figure or not result or not result.number:
            continue
        size = abs(result.number)
        room = min(result.step + _ROUNDED_DIVISOR * size, size / 2)
        width = abs(figure.number) * (conversion(figure.unit or row.unit, result.unit) or 1)
        sizes = (width, width * abs(c.number if c else 1))
        ranges += [(x / (size + room), x / (size - room)) for x in sizes]
    return ranges


def _resolve_width(row: SourceRow, columns: SheetColumns) -> None:
    """Turn a stated width and its divisor, as in UKAS M3003, into a distribution's parameters."""
    given, grid, stated = row.given, columns.grid, stated_shape(row.shape)
    if stated and stated.evaluation:
        given.setdefault("evaluation", stated.evaluation)
    name = next((name for name in STATED_WIDTHS if name in given and name != "low"), "")
    c = row.figures.get("sensitivity")
    may_hold_c = c and abs(c.number) != 1 and "contribution" not in dict(row.derived)
    if columns.is_worked and "u" in given and (name or "low" in given):
        del given["u"]  # Beside a width, it is the sheet's own result.
        row.derived.insert(0, ("u", row.figures["u"]))
    elif "u" in given and "width" in columns.fields and may_hold_c:
        raise InputError(
            f"{columns.fields['width'].heading.text!r} is empty, and the standard uncertainty may "
            "or may not include the sensitivity. Fill in the width and its divisor."
        )
    is_meant = columns.is_worked or columns.by_source or any(f.is_said for f in columns.all)
    if is_meant and "value" not in columns.fields and not given.keys() & POSITIONS:
        # A sheet without estimates lists deviations from 0, each in the unit of its width.
        given["value"], width = 0.0, row.figures.get(name or "u")
        if width and (not row.unit or width.unit == row.unit):
            given[name or "u"], row.unit = width.number, width.unit
    if not name:
        return
    divisor: Any = given.get("k", stated and stated.divisor)
    own = row.figures.get("divisor")
    if own and (own.number <= 0 or own.unit):
        raise InputError(f"the divisor {own.text!r} must be a plain number above 0.")
    if own and divisor is not None and not _is_rounded(own.number, divisor):
        warn(
            f"{grid.where(row.number, own.column)}: the divisor {own.text} was used, but the row "
            f"also says {divisor:.4g}. Correct one of them."
        )
    if own or (divisor is not None and (name == "width" or "k" not in given)):
        _divide(row, name, own.number if own else divisor, grid)
    elif stated and stated.p and "k" not in given and name in ("width", "expanded", "limit"):
        given.setdefault("p", stated.p)
        given["limit"] = given.pop(name)
    elif name == "width":
        _without_divisor(row, columns, abs(c.number) if c and may_hold_c else None)


def _without_divisor(row: SourceRow, columns: SheetColumns, c: float | None) -> None:
    """A width is a half-width, unless the sheet's u shows another divisor. That u may hold `c`."""
    heading, usual = columns.fields["width"].heading.text, _usual_divisor(row)
    width, u = row.figures.get("width"), row.figures.get("u")
    is_bounded = row.shape and _shape_of(row) not in ("normal", "t")
    is_half = usual and any(low <= usual <= high for low, high in _ratios(row, "width"))
    if width and u and u.number and not is_half and (not is_bounded or "value" in word(heading)):
        ratio = width.number * (conversion(width.unit or row.unit, u.unit) or 1) / u.number
        ratios = [ratio, ratio * c] if c else [ratio]
        ratios = [x for x in ratios if _LEAST_DIVISOR < x < _GREATEST_DIVISOR]
        if len(ratios) == 1:
            row.given |= {"expanded": row.given.pop("width"), "k": ratios[0]}
            return
    if not is_bounded and not row.given["width"]:
        row.given["u"] = row.given.pop("width")
        return
    if not is_bounded:
        raise InputError("the width needs its divisor, which is 1 for a standard uncertainty.")
    row.given["half_width"] = row.given.pop("width")
    if re.match(r"(?i)width\b(?!.*(±|\+/-))", heading) and not row.derived:
        warn(
            f"{columns.grid.where(column=heading)}: with no divisor, these are taken as "
            "half-widths. Name the column 'half_width', and if they are full widths, halve them."
        )


def _divide(row: SourceRow, name: str, divisor: float, grid: Grid) -> None:
    given, width = row.given, row.given.pop(name)
    if not row.shape:
        # A coverage factor may come near √6 by chance, as Student's t does for six or seven dof.
        bounded = () if name == "expanded" or "k" in given else ("uniform", "triangular")
        row.shape = next((x for x in bounded if _multiple(x, divisor)), "normal")
    for key in ("k", "p"):
        given.pop(key, None)
    if (shape := _shape_of(row)) == "resolution":
        shape = row.shape = "uniform"
    elif shape in ("exponential", "poisson", *(() if given.get("value") else _POSITIVE)):
        warn(
            f"{grid.where(row.number)}: the distribution {row.shape!r} cannot have this estimate "
            "and width, so a normal one with the same u was used. Write 'normal' to confirm that."
        )
        shape = row.shape = "normal"
    multiple = _multiple(shape, divisor)
    if shape in _DIVISORS and not multiple and width:
        warn(
            f"{grid.where(row.number)}: the divisor {divisor:g} was used, but that of a "
            f"half-width is {_DIVISORS[shape]:.4g} where the distribution is {row.shape!r}. "
            "Correct the divisor or the distribution, unless the width is no half-width."
        )
    if multiple == 1:
        given["half_width"] = width
    elif divisor == 1 or ("expanded" not in SHAPES[shape].forms and not isinstance(width, str)):
        given["u"] = width if divisor == 1 else width / divisor
    else:
        given |= {"expanded": width, "k": 2 * _DIVISORS[shape] if multiple else divisor}


def _multiple(shape: str, divisor: float) -> int | None:
    """1 if this is the divisor of the shape's half-width, and 2 if that of its full width."""
    usual = _DIVISORS.get(shape, math.inf)
    return next((n for n in (1, 2) if _is_rounded(divisor, n * usual)), None)


def _is_rounded(number: float, exact: float) -> bool:
    return abs(number / exact - 1) <= _ROUNDED_DIVISOR if exact else False


def _row_with_estimate(rows: list[SourceRow], columns: SheetColumns) -> SourceRow:
    """The one row that places the input. A second value could be meant to add or to repeat."""
    grid, first = columns.grid, rows[0]
    placing = [row for row in rows if _places_input(row)]
    if len(placing) > 1:
        raise grid.error(
            f"{first.name!r} already has its value from row {placing[0].number}, and a second "
            "one could either repeat it or add to it. Leave the value empty to add only a "
            "source of uncertainty, or give a correction a name of its own.",
            placing[1].number,
        )
    for row in placing or [row for row in rows if {"value", "low"} & set(row.given)]:
        return row
    if not columns.is_worked:
        raise grid.error(
            f"{first.name!r} has no value. Enter its estimate, which may be 0; or, if the row is a "
            "total, name it 'Combined'.",
            first.number,
            choices=[{"headings": {columns.fields["name"].heading.text: "name"}}],
        )
    warn(
        f"{grid.where(first.number)}: {first.name!r} has no estimate, and was taken as 0. Enter it."
    )
    units = (figure.unit for name, figure in first.figures.items() if name in WIDTHS)
    first.unit, first.given["value"] = first.unit or next(units, ""), 0.0
    return first


def _places_input(row: SourceRow) -> bool:
    """Limits on both sides of zero describe a deviation, and other limits an estimate."""
    given = row.given
    if "value" in given:
        return bool(given["value"])
    return bool(given.get("low", 0) > 0 or given.get("high", 0) < 0)


def _convert(row: SourceRow, leading: SourceRow) -> None:
    """Put a row in the unit of its input. Widths in another unit are passed on as text."""
    if row.unit and not same_unit(row.unit, leading.unit):
        if not (leading.unit or row.unit in RATIOS) or any(map(row.given.get, POSITIONS)):
            raise InputError(
                f"the unit {row.unit!r} differs from that of the estimate in row {leading.number}, "
                f"{leading.unit or 'which has none'}. Give both rows the same unit."
            )
        for name in (x for x in (*WIDTHS, *SPANS) if isinstance(row.given.get(x), float)):
            row.given[name] = f"{row.given[name]!r} {row.unit}"
    row.unit = leading.unit
    for width in (x for name in WIDTHS if isinstance(x := row.given.get(name), str)):
        number, _, share = width.partition(" ")
        if share in RATIOS and share == row.unit:
            raise InputError(
                f"{width!r} can be a share of the estimate or an amount in {row.unit!r}. "
                f"Write an amount as a plain number, or a share as '{number} {share} of reading'."
            )
        has_share = any(term.basis is Basis.READING for term in terms_in(width))
        # A meter that reads 0 still has the rest of its width, if its row says that it does.
        is_reading = not is_relative(share) and "value" in row.figures
        if has_share and float(number) and not _places_input(leading) and not is_reading:
            raise InputError(
                f"{width!r} of an estimate of 0 is no uncertainty at all. Give the row the name "
                "of the input that it is a share of, or write the width as a plain number."
            )
        # The finished input would resolve it too late to tell its row.
        width_factor(share, 1.0, row.unit, instrument_of(*map(row.given.get, SPANS)))


def _shape_of(row: SourceRow) -> str:
    """The name of a row's distribution. Where the cell is empty, its width may imply one."""
    if stated := stated_shape(row.shape):
        return stated.name
    if row.shape:
        cure = suggest(row.shape, [*SHAPES, "rectangular", "Gaussian"])
        raise InputError(f"the distribution {quote(row.shape)} is not known. {cure}")
    given = row.given.keys() - _KEYWORDS
    if given & {"half_width", "low", "high"}:
        raise InputError(
            "limits need a distribution, such as 'rectangular', in the column 'distribution'."
        )
    return "resolution" if "step" in given else "normal" if given else "exact"


def _build(row: SourceRow, columns: SheetColumns) -> Any:
    """The distribution that a row describes. Only cells that repeat the others go unused."""
    name, given = _shape_of(row), dict(row.given)
    if given.get("k") == 1 and "u" in given and "expanded" not in given:
        del given["k"]
    if name == "exact":
        has_dof = math.isfinite(given.get("dof", math.inf))
        if has_dof or given.keys() & {"reliability", "shared", "ensemble"}:
            raise InputError(
                "the row describes a source of uncertainty but gives it no width. Fill in 'u', "
                "'half_width' or 'expanded', or else empty 'dof', 'reliability' and 'shared'."
            )
        zero = [key for key in ("u", "half_width", "expanded") if given.get(key) == 0]
        spare = ("dof", "kind", "evaluation", *SPANS, *zero)
        given = {key: x for key, x in given.items() if key not in spare}
    forms = [form.split() for form in SHAPES[name].forms.split(",")]
    found = given.keys() - _KEYWORDS
    if found not in map(set, forms):
        choices = ", or ".join(" with ".join(map(repr, form)) for form in forms)
        used = [columns.fields[x] for x in found if x in columns.fields and "u" in found]
        rows = columns.rows.values()
        is_spare = used[1:] and all(cell_at(x, f.index) for x in rows for f in used)
        raise Unsettled(
            f"the distribution {name!r} takes {choices or 'only a value'}, but the row gives "
            f"{listing(sorted(found)) or 'no width'}. Fill in just those cells.",
            [{"ignore": [*columns.ignore, columns.fields["u"].heading.text]}] if is_spare else (),
        )
    if "digit" in given:
        given["step"] = given.pop("digit")
    if "low" in given and "scale" not in given:
        given |= _centred(given.pop("low"), given.pop("high"), row)
    return SHAPES[name].build(given.pop("value", 0.0), unit=row.unit or None, **given)


def _centred(low: float, high: float, row: SourceRow) -> dict[str, float]:
    if not -math.inf < low < high < math.inf:
        raise InputError(f"low = {low!r} and high = {high!r} must be finite, with low below high.")
    middle, half_width = low / 2 + high / 2, high / 2 - low / 2
    value = row.given.get("value", middle)
    if abs(value - middle) > 1e-9 * half_width + 4 * math.ulp(middle):
        raise InputError(
            f"the value {value!r} is not midway between low = {low!r} and high = {high!r}. "
            "Leave the value empty, or give the limits of a correction a row of their own."
        )
    return {"value": value, "half_width": half_width}
