"""Widths written as text, such as "0.1 %" and "3 mV"."""

import functools
import re
from typing import Any

import numpy as np

from autounc._arrays import Array
from autounc._errors import InputError
from autounc._inputs.parameters import non_negative

_RELATIVE = {"%": 1e-2, "percent": 1e-2, "‰": 1e-3, "permille": 1e-3, "ppm": 1e-6, "ppb": 1e-9}
_WIDTH = re.compile(r"\s*±?\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?![\d.,])(.*?)\s*")


def parse_width(name: str, given: Any) -> tuple[Array, str]:
    """A width's magnitude, and the text after it, which is empty for a plain number."""
    if not isinstance(given, str):
        return non_negative(name, given), ""
    match = _WIDTH.fullmatch(given.replace("−", "-"))
    if match is None or re.match(r"[\d.,]", match[2]):
        raise InputError(
            f"{name}={given!r} is not a width. Write a number with a decimal point, then a unit: "
            '"0.1 %", "50 ppm" or "3 mV".'
        )
    return non_negative(name, float(match[1])), match[2]


def is_relative(scale: str) -> bool:
    return scale in _RELATIVE


def width_factor(scale: str, estimate: Array, unit: str | None) -> Array:
    """What one `scale` is worth for an input with this estimate and unit."""
    if is_relative(scale):
        if scale == unit:
            raise InputError(
                f"A width in {scale!r} is ambiguous where the input's unit is {unit!r} too. Give "
                "a plain number, which is taken in the input's unit."
            )
        return _RELATIVE[scale] * abs(estimate)
    if not scale or scale == unit:
        return 1.0
    if not unit:
        raise InputError(
            f"A width is given in {scale!r}, but the input has no unit to convert it to. Add "
            'unit="..." to the input.'
        )
    return _conversion(scale, unit)


def same_unit(first: str, second: str) -> bool:
    """Whether two spellings, such as "V" and "volt", mean one unit."""
    if first == second:
        return True
    parsed = _parse(first)
    return parsed is not None and parsed == _parse(second)


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _parse(text: str) -> Any:
    try:
        return _registry().parse_units(text.replace("℃", "degC").replace("℉", "degF"))
    except Exception:  # Pint passes on whatever its tokenizer raises.
        return None


@functools.cache
def _conversion(scale: str, unit: str) -> float:
    import pint

    for text in (scale, unit):
        if _parse(text) is None:
            raise InputError(
                f"A width in {scale!r} cannot be converted to {unit!r}, because {text!r} is not "
                f"a known unit. Give the width as a plain number in {unit!r}."
            )

    def converted(number: float) -> float:
        return float(_registry().Quantity(number, _parse(scale)).to(_parse(unit)).magnitude)

    try:
        # A width is a difference, so the offset between temperature scales drops out. Only
        # a straight line will do, which rules out decibels.
        with np.errstate(all="ignore"):
            zero, one, large = converted(0.0), converted(1.0), converted(2.0**20)
    except (pint.PintError, ArithmeticError, ValueError):
        zero = one = large = float("nan")
    factor = (large - zero) / 2.0**20
    if not abs(one - zero - factor) <= 1e-6 * factor < float("inf"):
        raise InputError(
            f"A width in {scale!r} cannot be converted to the input's unit {unit!r}. Give it in "
            f"{unit!r} or a multiple of that."
        )
    return factor
