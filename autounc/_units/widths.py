"""Numbers that come with a unit or a basis, as text or as Pint's quantities.

Widths are written as in "3 mV" or "0.1 % of reading + 3 digits", and estimates as in "1.234(5) V".
"""

import dataclasses
import enum
import functools
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import Array, pytree, static
from autounc._errors import InputError
from autounc._stated.parameters import is_pint, non_negative
from autounc._text.characters import lowered
from autounc._units.si import (
    as_ratio,
    difference_factor,
    meaning_of,
    read_unit,
    same_unit,
    turn_factor,
    unit_of,
)
from autounc._units.spelling import RATIOS, for_pint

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
# The parameters of distributions that are places on the input's scale, and those that are widths.
_PLACES = ("value", "values", "samples", "loc", "median", "low", "high", "mode", "bound", "mean")
WIDTHS = ("u", "half_width", "scale", "expanded", "limit", "d", "minus", "plus")
# The scale of a dimensionless Pint quantity. It is 100 on an input in per cent.
_PURE_NUMBER = "pure number"
_LEVEL = re.compile(r"dB[ (]?[\wµ ]{0,5}\)?")
_DIGITS_AS_UNIT = re.compile(r"(?i)(\w+?)s? \1s?")
# Nobody writes a width in a unit that is further than this factor from the input's own.
CONFUSABLE = 1000
_TERM = re.compile(rf"\s*({NUMBER})\s*(?![\d.,])(.*?)\s*")
_WIDTH = re.compile(rf"\s*±?\s*([-+]?{NUMBER})\s*(?![\d.,])(.*?)\s*")


_PLUS_MINUS = r"\s*(?:±|\+/-|\+-)\s*"
_UNIT = r"\s*(?P<unit>(?:[^\d\s.,(±+*×x-]|1/)[^±]*)?"
_FORMS = [
    re.compile(form + _UNIT)
    for form in (
        rf"(?P<value>[-+]?{MANTISSA})\((?P<digits>{MANTISSA})\)(?P<power>{EXPONENT})?",
        rf"\((?P<value>[-+]?{MANTISSA}){_PLUS_MINUS}(?P<u>{MANTISSA})\)(?P<power>{EXPONENT})?",
        rf"(?P<value>[-+]?{NUMBER}){_PLUS_MINUS}(?P<u>{NUMBER})",
    )
]
_TIMES_TEN = re.compile(r"\s*[×x*·]\s*10(?:\^|\*\*)?([-+]?\d+)")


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
    """The terms of a width's scale. It is a sum if it is in brackets and has a plus sign."""
    if not (scale.startswith("(") and scale.endswith(")") and is_sum(scale)):
        return [term_of(1.0, scale)]
    matches = [_TERM.fullmatch(part) for part in parts_of_sum(scale)]
    if not all(matches):
        raise InputError(
            f"Each term of the width {scale[1:-1]!r} needs a number with a decimal point, as in "
            '"0.1 % + 2 Pa".'
        )
    return [term_of(float(match[1]), match[2]) for match in matches if match]


@dataclasses.dataclass(frozen=True)
class ScaledWidth:
    """Like a width in text, but its number may be an array."""

    magnitude: Array
    scale: str

    def __repr__(self) -> str:
        return f"{self.magnitude} {self.scale}"


def parse_width(name: str, given: Any) -> tuple[Array, str]:
    """A width's magnitude, and the text after it, which is empty for a plain number.

    A sum of terms is 1 times the sum in brackets, so that it can be divided like any other width.
    """
    if isinstance(given, ScaledWidth):
        return non_negative(name, given.magnitude), given.scale
    if not isinstance(given, str):
        return non_negative(name, given), ""
    text = re.sub(r"^(±|\+/?-)\s*", "", given.replace("−", "-").strip())
    text = text[1:-1] if re.fullmatch(r"\([^()]*(\([^()]*\)[^()]*)*\)", text) else text
    match = _WIDTH.fullmatch(text)
    if match is None or re.match(r"[\d.,]", match[2]):
        raise InputError(
            f"{name}={given!r} is not a width. Write a number with a decimal point, then a unit: "
            '"0.1 %", "50 ppm", "3 mV" or "0.1 % + 2 Pa".'
        )
    magnitude, scale = non_negative(name, float(match[1])), match[2]
    if is_sum(text) and not re.fullmatch(r"\(.*\+.*\)", scale):
        magnitude, scale = non_negative(name, 1.0), f"({text})"
    terms_of(scale)
    return magnitude, scale


def instrument_of(full_scale: Any, step: Any) -> Instrument:
    """Read the two keywords. Each is a number in the input's unit, or has a unit of its own."""
    if full_scale is None and step is None:
        return NO_INSTRUMENT
    (span, span_unit), (digit, digit_unit) = _span("full_scale", full_scale), _span("step", step)
    if any(term.basis is not Basis.UNIT for term in terms_of(span_unit)) and span_unit != "%":
        raise InputError(
            f'full_scale={full_scale!r} must be a number, or an amount such as "10 V".'
        )
    return Instrument(span, digit, span_unit, digit_unit)


def _span(name: str, given: Any) -> tuple[Array | None, str]:
    if is_pint(given):
        return non_negative(name, given.magnitude), unit_of(given) or _PURE_NUMBER
    return (None, "") if given is None else parse_width(name, given)


def is_relative(scale: str) -> bool:
    return term_of(1.0, scale).basis is Basis.READING


def _terms(scale: str, unit: str | None) -> list[WidthTerm]:
    """The terms. On an input that is a ratio, "30 ppm + 3 % of reading" starts with an amount."""
    terms = terms_of(scale)
    shares = [term for term in terms if term.basis is Basis.READING]
    if len(shares) < 2:
        return terms
    settled = any(term.is_explicit for term in shares) and unit and as_ratio(unit)
    amounts = [x for x in shares if not x.is_explicit and (settled or x.text == unit)]
    if len(shares) - len(amounts) != 1:
        raise InputError(
            f"The width {scale[1:-1]!r} has more than one share of the reading. Say what each is "
            'a share of, as in "0.0035 % of reading + 0.0005 % of range", with full_scale=.'
        )
    return [x._replace(basis=Basis.UNIT) if x in amounts else x for x in terms]


def ambiguity(scale: str, unit: str | None) -> str | None:
    """A warning if a relative width could as well be one in the input's own unit, a ratio."""
    terms = _terms(scale, unit) if unit else []
    bare = [x.text for x in terms if x.basis is Basis.READING and not x.is_explicit]
    if not bare or not unit or bare[0] == unit:
        return None
    if _LEVEL.fullmatch(unit) and unit != "dB":  # A gain in dB does have a zero.
        return (
            f"A width in {bare[0]!r} on an input in {unit!r} is taken as a share of the number of "
            f'decibels. If that is meant, write "{bare[0]} of reading". Otherwise give it in '
            '"dB": 1 % of a power is 0.043 dB.'
        )
    ratio = as_ratio(unit)
    if ratio is None or max(x := ratio / RATIOS[bare[0]], 1 / x) > CONFUSABLE * (1 + 1e-9):
        return None
    return (
        f"A width in {bare[0]!r} on an input in {unit!r}, which is itself a ratio, is taken as a "
        f'share of the estimate. If that is meant, write "{bare[0]} of reading". For a width in '
        f"{unit!r}, give a plain number."
    )


def width_factor(
    scale: str, estimate: Array, unit: str | None, instrument: Instrument | None = None
) -> Array:
    """What one `scale` is worth for an input with this estimate and unit.

    A caller that gives no `instrument` takes a width to be either relative or fixed, and no sum.
    """
    if instrument is None and len(terms_of(scale)) > 1:
        raise InputError(f"{scale[1:-1]!r} is a sum, which only a width can be. Give one term.")
    share, amount = width_parts(scale, unit, instrument or NO_INSTRUMENT)
    return amount if share is None else share * abs(estimate) + amount


def width_parts(scale: str, unit: str | None, instrument: Instrument) -> tuple[float | None, Array]:
    """One `scale` as a share of the reading, if it has one, plus an amount in the input's unit."""
    share, amount = None, 0.0
    for term in _terms(scale, unit):
        if term.basis is not Basis.READING:
            amount = amount + term.number * _amount(term, unit, instrument)
        elif not term.is_explicit and term.text == unit:
            raise InputError(
                f"A width in {unit!r} is ambiguous where the input's unit is {unit!r} too. Give "
                f'a plain number, which is taken in the input\'s unit, or "{unit} of reading".'
            )
        else:
            share = term.number * RATIOS[term.text]
    return share, amount


def _amount(term: WidthTerm, unit: str | None, instrument: Instrument) -> Array:
    if term.basis is Basis.FULL_SCALE:
        if instrument.full_scale is None:
            raise InputError(
                f"A width in {term.text!r} of full scale needs the range. Give full_scale, as a "
                "keyword of the distribution or as a column of a sheet."
            )
        span = instrument.full_scale * _in_unit(instrument.full_scale_unit, unit)
        return RATIOS[term.text] * span
    if term.basis is Basis.DIGITS and instrument.step is not None:
        step = term_of(1.0, instrument.step_unit)
        if step.basis is Basis.FULL_SCALE:
            return instrument.step * _amount(step, unit, instrument)
        return instrument.step * _in_unit(instrument.step_unit, unit)
    # An input may itself be in counts.
    is_unit = unit and _DIGITS_AS_UNIT.fullmatch(f"{term.text} {unit}")
    if term.basis is Basis.DIGITS and not is_unit:
        raise InputError(
            f"A width in {term.text!r} needs the worth of the last digit. Give step, as a keyword "
            "of the distribution or as a column of a sheet."
        )
    return 1.0 if term.basis is Basis.DIGITS else _in_unit(term.text, unit)


@functools.lru_cache(maxsize=1024, typed=True)
def _in_unit(scale: str, unit: str | None) -> float:
    """What a difference of one `scale` is in the input's unit."""
    if not scale or scale == unit:
        return 1.0
    if scale == _PURE_NUMBER:
        return 1 / (as_ratio(unit or "") or 1)
    if not unit:
        raise InputError(
            f"A width is given in {scale!r}, but the input has no unit to convert it to. Add "
            'unit="..." to the input.'
        )
    if scale == "dB" and _LEVEL.fullmatch(unit):
        return 1.0
    source, target = read_unit(scale), read_unit(unit)
    if source is None or target is None:
        unknown = unit if source else scale
        raise InputError(
            f"A width in {scale!r} cannot be converted to {unit!r}, because {unknown!r} is not "
            f"a known unit. Give the width as a plain number in {unit!r}."
        )
    if (factor := difference_factor(source, target)) is None:
        raise InputError(
            f"A width in {scale!r} cannot be converted to the input's unit {unit!r}. Give it in "
            f"{unit!r} or a multiple of that."
        )
    return factor


def without_pint(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """A distribution's arguments as plain numbers in one unit, which becomes its `unit`.

    Also the scales of widths that, like text, need the whole input's estimate or unit.
    """
    plain, waiting = dict(given), {}
    places = [name for name in _PLACES if is_pint(given.get(name))]
    unit = given.get("unit")
    if places:
        first = given[places[0]]
        own = unit_of(first)
        is_own = not unit or same_unit(unit, own or "")
        for name in places:
            converted = _converted(name, given[name], first.units if is_own else unit)
            plain[name] = converted.magnitude
        if not is_own:
            unit = unit_of(converted, unit)
        elif not unit or unit == own:
            unit = own
        plain["unit"] = unit
    for name in (name for name in WIDTHS if is_pint(given.get(name))):
        magnitude, scale = given[name].magnitude, unit_of(given[name]) or ""
        if re.fullmatch(r"Δ°?\w+", scale):  # A difference of temperatures, as a width is anyway.
            magnitude, scale = given[name].to("K").magnitude, "K"
        if not scale and (ratio := as_ratio(unit or "")):
            magnitude = magnitude / ratio
        plain[name] = magnitude
        if not scale or scale == unit:
            continue
        could_be_text = isinstance(magnitude, int | float) or is_relative(scale)
        # The estimate of a truncated normal depends on its scale, so that is resolved now.
        if "loc" not in given and could_be_text:
            waiting[name] = scale
        elif unit or could_be_text:
            plain[name] = magnitude * width_factor(scale, np.asarray(plain.get("loc", 0.0)), unit)
        else:
            unit = plain["unit"] = scale
    return plain, waiting


def _converted(name: str, quantity: Any, target: Any) -> Any:
    """A Pint quantity in another unit, which its own registry reads if it can."""
    for spelling in (target, *for_pint(target)) if isinstance(target, str) else (target,):
        try:
            converted = quantity.to(spelling)
        except Exception as error:  # Pint passes on whatever its tokenizer raises.
            cause = str(error)
            continue
        is_same = converted.units == quantity.units
        turns = 1 if is_same else turn_factor(meaning_of(quantity), meaning_of(converted))
        return converted if turns == 1 else converted * turns
    raise InputError(f"{name}={quantity} cannot be given in {target}: {cause}")


def is_written(text: str) -> bool:
    """Whether text is meant as a value with its uncertainty."""
    return bool(re.match(rf"\s*\(?[-+−]?[\d.][\d\s.,eE+−-]*(\(\d|{_PLUS_MINUS})", text))


def read_written(name: str, text: str) -> tuple[float, float, str | None]:
    """The estimate, the standard uncertainty and the unit (JCGM 100 7.2.2)."""
    plain = re.sub(r"(?<=10)[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: lowered(m[0]), text)
    plain = _TIMES_TEN.sub(r"e\1", plain.replace("−", "-").strip())
    plain = re.sub(r"(?<=\d)[ \u2009\u202f](?=\d+(?![\d/]))", "", plain)
    match = next(filter(None, (form.fullmatch(plain) for form in _FORMS)), None)
    if match is None:
        raise InputError(
            f'{name}={text!r} is not a number, or one with its uncertainty, such as "1.234(5) V" '
            'or "1.234 ± 0.005 V". For an exact value write a number, or Exact(value, unit="V"). '
            "Give other text to the model directly, with functools.partial."
        )
    parts = match.groupdict()
    value, power, unit = parts["value"], parts.get("power") or "", parts["unit"]
    if digits := parts.get("digits"):
        # Whole digits count in the last place of the value. With a point they are in its unit.
        places = 0 if "." in digits else len(value.partition(".")[2])
        return float(value + power), float(f"{Decimal(digits).scaleb(-places):f}{power}"), unit
    # In "1.2 ± 0.1e3" and "45 ± 2 %" the ending may belong to both numbers, or to the second.
    mantissa, _, exponent = parts["u"].lower().partition("e")
    lone_power = exponent and "e" not in value.lower() and "." in mantissa and int(exponent) != 0
    if not plain.startswith("(") and (
        is_relative(unit or "") or (lone_power and float(mantissa) < abs(float(value)) < 10)
    ):
        raise InputError(
            f"{name}={text!r} does not say whether its ending belongs to both numbers. If so, put "
            'them in brackets: "(1.2 ± 0.1)e3". If not, write Normal(1.2, "0.1 %").'
        )
    return float(value + power), float(parts["u"] + power), unit
