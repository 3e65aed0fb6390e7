"""A stored number with the scale and the unit that its cell shows (ECMA-376 part 1, 18.8.31)."""

import operator
import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from autounc._tables.grid import BLANKS, Prefixed, Scaled, Stored

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *([-+]?[\d.]+(?:[eE][-+]?\d+)?)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}


class _FormatSection(NamedTuple):
    """The part of a format between semicolons. Each comma after its digits divides by 1000."""

    condition: tuple[str, float] | None
    has_digits: bool
    per_cent: bool
    thousands: int
    unit: str

    def holds_for(self, value: float) -> bool:
        return self.condition is None or _COMPARISONS[self.condition[0]](value, self.condition[1])


def as_formatted(value: float, number_format: str) -> Stored:
    """All the digits of a number, in the unit that its format shows."""
    sections = _sections(number_format)
    section = _section_for(value, sections)
    several = len({other.unit for other in sections if other.has_digits}) > 1
    return as_shown(value, section.unit, section.per_cent, section.thousands, several)


def as_shown(value: float, unit: str, per_cent: bool, thousands: int, several: bool) -> Stored:
    """`several` tells that other values of this cell would be shown in other units."""
    if per_cent:
        return Scaled(f"{Decimal(repr(value)) * 100:f} %")
    # Without a unit, a scale only shortens the display.
    if unit and thousands:
        return Prefixed(f"{Decimal(repr(value)).scaleb(-3 * thousands).normalize():f} {unit}")
    return (Prefixed if unit and several else Stored)(f"{value!r} {unit}".rstrip())


def _section_for(value: float, sections: tuple[_FormatSection, ...]) -> _FormatSection:
    if any(section.condition for section in sections):
        first, *rest = sections
        if len(rest) > 1 and rest[0].condition is None:  # the second is for negative numbers
            rest[0] = rest[0]._replace(condition=("<", 0))
        chosen = next((s for s in (first, *rest) if s.holds_for(value)), _sections("General")[0])
    else:
        position = 1 if value < 0 else 2 if value == 0 else 0
        chosen = sections[position if position < len(sections) else 0]
    # A zero that is shown as a dash is still a number in the unit of the others.
    return chosen if chosen.has_digits else sections[0]._replace(condition=None)


@lru_cache(maxsize=256)
def _sections(number_format: str) -> tuple[_FormatSection, ...]:
    bare = _LITERAL.sub(lambda literal: "\0" * len(literal[0]), number_format)
    spans = [part.span(1) for part in re.finditer(r"(?:^|;)([^;]*)", bare)]
    return tuple(_section(number_format[i:j], bare[i:j]) for i, j in spans[:3])


def _section(text: str, bare: str) -> _FormatSection:
    digits = list(re.finditer(r"(?:[0#?]|General)(\.?,*)", bare, re.IGNORECASE))
    after = text[digits[-1].end() :] if digits else ""
    unit = _LITERAL.sub(lambda literal: literal[1] or literal[2] or literal[3] or "", after)
    condition = _CONDITION.search(text)
    before_point = re.search(r"[0#?](,+)\.", bare)
    return _FormatSection(
        condition=(condition[1], float(condition[2])) if condition else None,
        has_digits=bool(digits),
        per_cent="%" in bare,
        thousands=(digits[-1][1].count(",") if digits else 0)
        + len(before_point[1] if before_point else ""),
        unit=unit.strip(BLANKS + ".,")
        .removesuffix(")" * (unit.count(")") > unit.count("(")))
        .strip(),
    )
