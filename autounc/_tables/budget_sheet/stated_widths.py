"""Cells that hold a width as a data sheet prints it, such as `±(0,1 % + 3 digits)`."""

from typing import Any

from autounc._errors import InputError
from autounc._tables.grid import quote
from autounc._tables.numerals import Numerals, unit_behind
from autounc._units.spelling import RATIOS
from autounc._units.widths import Basis, WidthTerm, parts_of_sum, term_of, terms_of


def is_from_data_sheet(cell: str) -> bool:
    """Whether it is more than a number with a unit, and so no figure of the sheet's arithmetic."""
    basis = term_of(1.0, unit_behind(cell) or "").basis
    is_counted = basis is Basis.DIGITS and "count" not in cell.lower()
    return len(parts_of_sum(cell)) > 1 or basis is Basis.FULL_SCALE or is_counted


def sum_as_text(cell: str, numerals: Numerals, unit: str) -> str:
    """As a distribution takes it. A bare number among the terms is in `unit`."""
    terms = []
    for part in parts_of_sum(cell):
        number, written = numerals.quantity(part)
        if number < 0:
            raise InputError(f"{quote(cell)} has a negative term. A width is zero or positive.")
        terms.append(f"{number!r} {written or ('' if unit in RATIOS else unit)}".rstrip())
    return f"1.0 ({' + '.join(terms)})"


def terms_in(width: Any) -> list[WidthTerm]:
    """Those of a row's width, if that is text."""
    return terms_of(width.partition(" ")[2]) if isinstance(width, str) else []
