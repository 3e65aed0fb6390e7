"""Widths as a data sheet prints them: "0.1 % of reading + 0.05 % FS + 3 digits"."""

import enum
import re
from typing import NamedTuple

from autounc._arrays import Array, pytree, static
from autounc._errors import InputError

RATIOS = {"%": 1e-2, "percent": 1e-2, "‰": 1e-3, "permille": 1e-3, "ppm": 1e-6, "ppb": 1e-9}
MANTISSA = r"(?:\d+\.?\d*|\.\d+)"
EXPONENT = r"(?:[eE][-+]?\d+)"
NUMBER = rf"{MANTISSA}{EXPONENT}?"

_SHARE = rf"({'|'.join(RATIOS)})\s*(?i:of\s+)?(?i:the\s+)?"
_OF_READING = re.compile(
    _SHARE + r"(?i:reading|rdg|rd|o\.? ?r|measured value|m\.?v|value|output|setting|v\. ?M)\.?"
)
_OF_FULL_SCALE = re.compile(
    _SHARE + r"(?i:f\.? ?s(?:\.?[ors])?|full[ -]?scale|range|rng|span|URL|v\. ?E)\.?"
)
_DIGITS = re.compile(r"(?i)digits?|dgts?\.?|LSDs?|LSBs?|counts?|cts\.?")
_PLUS = re.compile(r"(?<![\d.][eE])(?<![\^*(])\+")
# After a share, as in "±0.1 % ±1 digit", ± adds a term. After a plain number it would be a slip.
_FURTHER = re.compile(rf"((?:{'|'.join(RATIOS)})[A-Za-z. ]*)(?:±|\+/-)")
_TERM = re.compile(rf"\s*({NUMBER})\s*(?![\d.,])(.*?)\s*")


class Basis(enum.Enum):
    """What one term of a width is a multiple of."""

    READING = enum.auto()
    FULL_SCALE = enum.auto()
    DIGITS = enum.auto()
    UNIT = enum.auto()


class WidthTerm(NamedTuple):
    """`text` is the ratio of a share, or the unit of an amount."""

    number: float
    basis: Basis
    text: str
    # False for a bare "%", which is taken to be of the reading.
    is_explicit: bool = True


@pytree
class Instrument:
    """The range and the last digit that widths refer to, each with the text after its number."""

    full_scale: Array | None = None
    step: Array | None = None
    full_scale_unit: str = static(default="")
    step_unit: str = static(default="")


NO_INSTRUMENT = Instrument()


def is_sum(text: str) -> bool:
    return bool(_PLUS.search(_FURTHER.sub(r"\1+", text).strip().lstrip("±(+")))


def parts_of_sum(text: str) -> list[str]:
    """The text of each term, with or without brackets around them all."""
    if not is_sum(text):
        return [text]
    inner = text[1:-1] if text.startswith("(") and text.endswith(")") else text
    return [part.strip() for part in _PLUS.split(_FURTHER.sub(r"\1+", inner))]


def term_of(number: float, scale: str) -> WidthTerm:
    if scale in RATIOS:
        return WidthTerm(number, Basis.READING, scale, is_explicit=False)
    for basis, pattern in ((Basis.READING, _OF_READING), (Basis.FULL_SCALE, _OF_FULL_SCALE)):
        if match := pattern.fullmatch(scale):
            return WidthTerm(number, basis, match[1])
    return WidthTerm(number, Basis.DIGITS if _DIGITS.fullmatch(scale) else Basis.UNIT, scale)


def terms_of(scale: str) -> list[WidthTerm]:
    """One unit of a scale, which is a sum if it is in brackets and has a plus."""
    if not (scale.startswith("(") and scale.endswith(")") and is_sum(scale)):
        return [term_of(1.0, scale)]
    matches = [_TERM.fullmatch(part) for part in parts_of_sum(scale)]
    if not all(matches):
        raise InputError(
            f"Each term of the width {scale[1:-1]!r} needs a number with a decimal point, as in "
            '"0.1 % + 2 Pa".'
        )
    return [term_of(float(match[1]), match[2]) for match in matches if match]
