"""Asking Pint what a unit is, and what it is worth in another. It is imported at first use."""

import functools
import math
import re
import unicodedata
from typing import Any

import numpy as np

from autounc._errors import InputError

# Pint gives these their Gaussian dimensions, but beside SI units they mean this much.
_MAGNETIC = {"gauss": "1e-4 * T", "maxwell": "1e-8 * Wb", "oersted": "250 / pi * A / m"}
_LOOKALIKES = str.maketrans(
    {"℃": "degC", "℉": "degF", "º": "°", "˚": "°", "\u00a0": " ", "\u202f": " "}
)


@functools.cache
def registry() -> Any:
    import pint

    known: Any = pint.UnitRegistry()
    known.define("@alias turn = rev")
    known.define("@alias revolutions_per_minute = RPM")
    for name, worth in _MAGNETIC.items():
        known.define(f"{name}_in_si = {worth}")
    return known


def parsed_unit(text: str) -> Any:
    try:
        parsed = registry().parse_units(unicodedata.normalize("NFC", text).translate(_LOOKALIKES))
        renamed, count = re.subn(rf"({'|'.join(_MAGNETIC)})\b", r"\1_in_si", format(parsed, "D"))
        return registry().parse_units(renamed) if count else parsed
    except Exception:  # Pint passes on whatever its tokenizer raises.
        return None


def factors_of(parsed: Any) -> dict[str, Any]:
    """Pint's name and the power of each unit in a product."""
    from pint.util import to_units_container

    return dict(to_units_container(parsed))


def unit_text(quantity: Any) -> str | None:
    """The unit of one of Pint's quantities."""
    return format(quantity.units, "~P") or None


@functools.cache
def conversion_factor(scale: str, unit: str) -> float:
    """What a difference of one `scale` is in `unit`."""
    import pint

    for text in (scale, unit):
        if parsed_unit(text) is None:
            raise InputError(
                f"A width in {scale!r} cannot be converted to {unit!r}, because {text!r} is not "
                f"a known unit. Give the width as a plain number in {unit!r}."
            )

    def converted(number: float) -> float:
        return float(
            registry().Quantity(number, parsed_unit(scale)).to(parsed_unit(unit)).magnitude
        )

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
    return factor * (2 * math.pi) ** _turns_miscounted(parsed_unit(scale), parsed_unit(unit))


def _turns_miscounted(scale: Any, unit: Any) -> float:
    """The power of 2π that Pint's factor lacks.

    To Pint a revolution is 2π and a hertz is 1/s. But a hertz is a revolution a second, and so is
    1/s where it meets revolutions. Only beside radians or degrees is 1/s a radian a second.
    """
    angles = [factors_of(registry().get_root_units(x)[1]).get("radian", 0) for x in (scale, unit)]
    names = [*factors_of(scale), *factors_of(unit)]
    counts_turns = any(re.search("hertz|turn|revolution", name) for name in names)
    return angles[1] - angles[0] if counts_turns else 0
