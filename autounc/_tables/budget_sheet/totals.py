"""The closing rows of a worked sheet: its result, and its combined and expanded uncertainty."""

import contextlib
import math
import re

from autounc._errors import InputError
from autounc._tables.budget_sheet.columns import SheetColumns
from autounc._tables.budget_sheet.records import RowRole
from autounc._tables.budget_sheet.shapes import as_root
from autounc._tables.budget_sheet.vocabulary import STATED_WIDTHS
from autounc._tables.grid import GridRow
from autounc._tables.headings import word
from autounc._tables.numerals import EITHER_MARK, unit_behind
from autounc._tables.units import unit_symbol
from autounc._units.widths import parts_of_sum

_LABELS = {
    RowRole.REMARK: r"relative(combined|expanded|standard|unc)"
    r"|.*(variance|sumof|sumsq|probability|confidence|subtotal)",
    RowRole.EXPANDED: r"(combined|total|overall)?(expanded|erweiterte)|.*élargie|u(95|k\d+)$",
    RowRole.COVERAGE_FACTOR: r"coveragefactor|erweiterungsfaktor|k$",
    RowRole.DOF: r"effective(d(eg|of?))|[νv]eff|degreesoffreedom",
    RowRole.COMBINED: r"(combined|total|overall)($|st|unc|meas|u$|uc|rss)|kombinierte|gesamt(uns|$)"
    r"|rss|rootsum|ucy?$|uy$|sum$|incertitude(type)?composée|standarduncertainty$",
    RowRole.RESULT: r"(result|ergebnis|measurand|output)$",
}
_CLOSING = (RowRole.COMBINED, RowRole.EXPANDED)
# A last row whose figure is this near the root sum of squares of the others is their total.
_NEAR_TOTAL = 0.05


def roles_of(rows: list[tuple[GridRow, dict[str, str]]], columns: SheetColumns) -> list[RowRole]:
    """The role of each row, given as it is written and by parameter."""
    if not columns.is_worked:
        return [RowRole.SOURCE] * len(rows)
    roles = [_role(row, cells, columns) for row, cells in rows]
    sources = [i for i, role in enumerate(roles) if role is RowRole.SOURCE]
    whole = [i for i in sources if _is_complete(rows[i][1], columns)]
    if not whole:
        return roles
    for i, role in enumerate(roles):
        if i < whole[-1] and role is not RowRole.SOURCE:
            roles[i] = role if role is RowRole.RESULT else RowRole.REMARK  # a subtotal
    closed = next((i for i in range(whole[-1], len(rows)) if roles[i] in _CLOSING), len(rows))
    for i in sources:
        if i > closed and i not in whole and "value" not in rows[i][1]:
            roles[i] = RowRole.REMARK
    open_rows = [
        i for i in sources if roles[i] is RowRole.SOURCE and not whole[0] <= i <= whole[-1]
    ]
    for i in reversed(open_rows):
        others = [rows[j][1] for j in whole]
        if RowRole.RESULT not in roles and _is_result(rows[i][1], others, i > whole[-1]):
            roles[i] = RowRole.RESULT
    return roles


def is_figure(cell: str) -> bool:
    first = parts_of_sum(cell.lstrip("±+/ "))[0]
    return unit_behind(first) is not None or as_root(cell) is not None


def _has_figure(cells: dict[str, str], *names: str) -> bool:
    return any(is_figure(cells.get(name, "")) for name in names)


def _is_complete(cells: dict[str, str], columns: SheetColumns) -> bool:
    """Whether a row has a width or an estimate, and what the sheet multiplies or divides it by."""
    factor = next((name for name in ("sensitivity", "divisor") if name in columns.fields), None)
    if factor is None:
        return _has_figure(cells, *STATED_WIDTHS, "u")
    needs_width = factor == "divisor" and "width" in columns.fields
    has_width = _has_figure(cells, *STATED_WIDTHS) or (
        not needs_width and _has_figure(cells, "u", "value")
    )
    return has_width and _has_figure(cells, factor)


def _is_label(cell: str, cells: dict[str, str]) -> bool:
    """Whether a cell may say what its row is. The K beside a temperature is no coverage factor."""
    is_unit = cell == cells.get("unit") or (cell != cells.get("name") and unit_symbol(cell))
    return bool(cell) and not is_figure(cell) and not is_unit


def _role(row: GridRow, cells: dict[str, str], columns: SheetColumns) -> RowRole:
    labels = [cell for cell in row if _is_label(cell, cells)]
    keys = [
        word(label) for label in labels if label != cells.get("distribution") or len(label) > 12
    ]
    labelled = next(
        (r for r, pattern in _LABELS.items() if any(re.match(pattern, k) for k in keys)), None
    )
    if labelled is None and any(re.fullmatch(r"U\W*(\(y\)\W*)?", label) for label in labels[:1]):
        labelled = RowRole.EXPANDED if "value" not in cells else None
    # A factor has no uncertainty, so this is a quantity that is called k or V_eff.
    is_quantity = "value" in cells and cells.keys() & {"u", "contribution"}
    if is_quantity and labelled in (RowRole.COVERAGE_FACTOR, RowRole.DOF):
        labelled = None
    # A total may sum every column, the widths and sensitivities too.
    if (
        keys[:1] in (["total"], ["totals"], ["sum"])
        and labels[0][0].isupper()
        and "value" not in cells
    ):
        return RowRole.REMARK if _is_complete(cells, columns) else RowRole.COMBINED
    if _is_complete(cells, columns):
        has_own = _has_figure(cells, *STATED_WIDTHS, "value")
        # An expanded uncertainty may have its k under the sensitivities.
        may_have_k = labelled is RowRole.EXPANDED and "value" in columns.fields
        is_total = not has_own and (may_have_k or "sensitivity" not in cells)
        return labelled if labelled and is_total else RowRole.SOURCE
    # A source that lacks a cell must be reported, whatever it is called.
    has_width = not cells.keys().isdisjoint(STATED_WIDTHS)
    is_stated = has_width and "distribution" in cells
    if labelled is RowRole.REMARK:
        is_stated = has_width or {"value", "u"} <= cells.keys()
    if labelled and not is_stated:
        return labelled
    is_described = has_width or cells.keys() & {"distribution", "value", "u"}
    if not is_described and not any(map(is_figure, row[1:])):
        return RowRole.REMARK
    is_bare = not labels and not cells.keys() & {"value", *STATED_WIDTHS}
    return RowRole.COMBINED if is_bare and cells.keys() & {"u", "contribution"} else RowRole.SOURCE


def _is_result(cells: dict[str, str], sources: list[dict[str, str]], is_below: bool) -> bool:
    """Whether a row outside the sources lacks what all of them have, as only the result does."""
    has_own = cells.keys() & {"u", *STATED_WIDTHS}
    if "contribution" in cells and not has_own and "sensitivity" not in cells:
        return True
    if not is_below or cells.keys() & {"sensitivity", *STATED_WIDTHS}:
        return False
    if _is_root_sum_square(cells, sources):
        return True
    if "distribution" in cells:
        return False
    return "value" in cells and (not has_own or all("distribution" in row for row in sources))


def _is_root_sum_square(cells: dict[str, str], sources: list[dict[str, str]]) -> bool:
    own = cells.get("contribution") or cells.get("u", "")
    others = [row.get("contribution") or row.get("u") or "0" for row in sources]
    for numerals in EITHER_MARK:
        with contextlib.suppress(InputError):
            total = math.hypot(*(numerals.quantity(cell)[0] for cell in others))
            return len(sources) > 1 and math.isclose(
                numerals.quantity(own)[0], total, rel_tol=_NEAR_TOTAL
            )
    return False
