"""Widths written as text, such as "0.1 %" and "3 mV"."""

import functools
import math
import re
import unicodedata
from typing import Any

import numpy as np

from autounc._arrays import Array
from autounc._errors import InputError
from autounc._inputs.parameters import non_negative

_RELATIVE = {"%": 1e-2, "percent": 1e-2, "‰": 1e-3, "permille": 1e-3, "ppm": 1e-6, "ppb": 1e-9}
_OF_READING = " of reading"
# Such as "%RH", "vol%", "% (m/m)" and "ppmv"; but not "%/K".
_NAMED_RATIO = re.compile(
    r"(?:[a-z]{1,6}[-. ]{0,2})??(%|‰|percent|permille|ppm|ppb)[ -]?\(?(?:[a-z.]{1,6}|(\w)/\2)?\)?",
    re.I,
)
# Nobody writes a width in a unit that is further than this factor from the input's own.
CONFUSABLE = 1000
_LOOKALIKES = str.maketrans(
    {"℃": "degC", "℉": "degF", "º": "°", "˚": "°", "\u00a0": " ", "\u202f": " "}
)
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
    return scale.removesuffix(_OF_READING) in _RELATIVE


def ambiguity(scale: str, unit: str | None) -> str | None:
    """A warning if a relative width could as well be one in the input's own unit, a ratio."""
    ratio = _as_ratio(unit) if unit and scale in _RELATIVE and scale != unit else None
    if ratio is None or max(x := ratio / _RELATIVE[scale], 1 / x) > CONFUSABLE * (1 + 1e-9):
        return None
    return (
        f"A width in {scale!r} on an input in {unit!r}, which is itself a ratio, is taken as a "
        f'share of the estimate. If that is meant, write "{scale}{_OF_READING}". For a width in '
        f"{unit!r}, give a plain number."
    )


@functools.cache
def _as_ratio(unit: str) -> float | None:
    """What a unit such as %RH or µmol/mol is worth as a number; None for any other, and for 1."""
    if named := _NAMED_RATIO.fullmatch(unit.strip()):
        return _RELATIVE[named[1].lower()]
    parsed = _parse(re.sub(r"/\s*100\s*(?=[a-zA-Z])", " * percent / ", unit))
    if parsed is None or not parsed.dimensionless or not re.search(r"/|-1|⁻¹|\bper\b", unit):
        return None
    factor, root = _registry().get_root_units(parsed)
    return float(factor) if not str(format(root, "~")) and factor != 1 else None


def width_factor(scale: str, estimate: Array, unit: str | None) -> Array:
    """What one `scale` is worth for an input with this estimate and unit."""
    if is_relative(scale):
        if scale == unit:
            raise InputError(
                f"A width in {scale!r} is ambiguous where the input's unit is {unit!r} too. Give "
                f'a plain number, which is taken in the input\'s unit, or "{scale}{_OF_READING}".'
            )
        return _RELATIVE[scale.removesuffix(_OF_READING)] * abs(estimate)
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

    registry: Any = pint.UnitRegistry()
    registry.define("@alias turn = rev")
    registry.define("@alias revolutions_per_minute = RPM")
    return registry


def _parse(text: str) -> Any:
    try:
        return _registry().parse_units(unicodedata.normalize("NFC", text).translate(_LOOKALIKES))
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
    return factor * (2 * math.pi) ** _turns_miscounted(_parse(scale), _parse(unit))


def _turns_miscounted(scale: Any, unit: Any) -> float:
    """The power of 2π that Pint's factor lacks.

    To Pint a revolution is 2π and a hertz is 1/s. But a hertz is a revolution a second, and so is
    1/s where it meets revolutions. Only beside radians or degrees is 1/s a radian a second.
    """
    from pint.util import to_units_container

    def powers(parsed: Any) -> dict[str, Any]:
        return dict(to_units_container(parsed))

    angles = [powers(_registry().get_root_units(x)[1]).get("radian", 0) for x in (scale, unit)]
    names = [*powers(scale), *powers(unit)]
    counts_turns = any(re.search("hertz|turn|revolution", name) for name in names)
    return angles[1] - angles[0] if counts_turns else 0
