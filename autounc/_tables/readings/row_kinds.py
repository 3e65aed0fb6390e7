"""What a row is, taken alone: data, words, a labelled line or a rule."""

import re

from autounc._tables.grid import GridRow, is_dashes
from autounc._tables.headings import is_failed_reading, is_time_stamp
from autounc._tables.numerals import unit_behind
from autounc._tables.units import is_unit

_SPOILT_NUMBER = re.compile(r"^[-+]?\d+[.,]+\d|[\s<>~≈][-+]?\d+[.,]\d+$")


def is_number(cell: str) -> bool:
    unit = unit_behind(cell)
    return unit is not None and (not unit or is_unit(unit))


def is_datum(cell: str) -> bool:
    return is_number(cell) or is_time_stamp(cell)


def is_data(row: GridRow) -> bool:
    if any(map(is_datum, filter(None, row))):
        return True
    # A spoilt first reading must be reported, not taken for the header. "Na" is sodium.
    return all(
        (is_failed_reading(cell) and cell != "Na") or is_dashes(cell) or _SPOILT_NUMBER.search(cell)
        for cell in filter(None, row)
    )


def is_record(row: GridRow, delimiter: str | None) -> bool:
    """Whether a row opens with a number or a time, unlike `key, value` lines and prose."""
    first, *rest = filter(None, row)
    if is_time_stamp(first):
        return bool(rest)
    if delimiter == " " and rest:
        return is_number(first) and 2 * sum(is_datum(c) or is_unit(c) for c in row) > len(row)
    return is_number(first)


def is_ruled(row: GridRow) -> bool:
    """A line drawn across the page. A dash or two may stand for a missing reading."""
    return is_dashes(*row) and max(map(len, row)) > 2
