"""Widths written as text, such as "0.1 %" and "3 mV". `data_sheets` has their grammar."""

import dataclasses
import functools
import re
from typing import Any

from autounc._arrays import Array
from autounc._errors import InputError
from autounc._stated.parameters import is_pint, non_negative
from autounc._units.data_sheets import (
    NO_INSTRUMENT,
    NUMBER,
    RATIOS,
    Basis,
    Instrument,
    WidthTerm,
    is_sum,
    term_of,
    terms_of,
)
from autounc._units.pint_registry import conversion_factor, parsed_unit, registry, unit_text

_OF_READING = " of reading"
# Such as "%RH", "vol%", "% (m/m)" and "ppmv"; but not "%/K".
_NAMED_RATIO = re.compile(
    r"(?:[a-z]{1,6}[-. ]{0,2})??(%|‰|percent|permille|ppm|ppb)[ -]?\(?(?:[a-z.]{1,6}|(\w)/\2)?\)?",
    re.I,
)
_AMOUNTS = ("rh", "rf", "hr", "v", "vol", "wt", "vv", "ww", "mm")
_LEVEL = re.compile(r"dB[ (]?[\wµ ]{0,5}\)?")
_DIGITS_AS_UNIT = re.compile(r"(?i)(\w+?)s? \1s?")
# Nobody writes a width in a unit that is further than this factor from the input's own.
CONFUSABLE = 1000
_WIDTH = re.compile(rf"\s*±?\s*([-+]?{NUMBER})\s*(?![\d.,])(.*?)\s*")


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
    """From the keywords of these names, each a number in the input's unit or text with its own."""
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
        return non_negative(name, given.magnitude), unit_text(given) or ""
    return (None, "") if given is None else parse_width(name, given)


def is_relative(scale: str) -> bool:
    return term_of(1.0, scale).basis is Basis.READING


def _terms(scale: str, unit: str | None) -> list[WidthTerm]:
    """In "30 ppm + 3 % of reading", on an input that is a ratio, the 30 ppm are an amount."""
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
    bare = [x.text for x in terms_of(scale) if not x.is_explicit]
    if unit and len(terms_of(scale)) > 1:
        bare = [
            x.text for x in _terms(scale, unit) if x.basis is Basis.READING and not x.is_explicit
        ]
    if not bare or not unit or bare[0] == unit:
        return None
    if _LEVEL.fullmatch(unit) and unit != "dB":  # A gain in dB does have a zero.
        return (
            f"A width in {bare[0]!r} on an input in {unit!r} is taken as a share of the number of "
            f'decibels. If that is meant, write "{bare[0]}{_OF_READING}". Otherwise give it in '
            '"dB": 1 % of a power is 0.043 dB.'
        )
    ratio = as_ratio(unit)
    if ratio is None or max(x := ratio / RATIOS[bare[0]], 1 / x) > CONFUSABLE * (1 + 1e-9):
        return None
    return (
        f"A width in {bare[0]!r} on an input in {unit!r}, which is itself a ratio, is taken as a "
        f'share of the estimate. If that is meant, write "{bare[0]}{_OF_READING}". For a width in '
        f"{unit!r}, give a plain number."
    )


@functools.cache
def as_ratio(unit: str) -> float | None:
    """What a unit such as %RH or µmol/mol is worth as a number; None for any other, and for 1."""
    if named := _NAMED_RATIO.fullmatch(unit.strip()):
        return RATIOS[named[1].lower()]
    parsed = parsed_unit(re.sub(r"/\s*100\s*(?=[a-zA-Z])", " * percent / ", unit))
    if parsed is None or not parsed.dimensionless or not re.search(r"/|-1|⁻¹|\bper\b", unit):
        return None
    factor, root = registry().get_root_units(parsed)
    return float(factor) if not str(format(root, "~")) and factor != 1 else None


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
                f'a plain number, which is taken in the input\'s unit, or "{unit}{_OF_READING}".'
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
    if term.basis is Basis.DIGITS and not (
        unit and _DIGITS_AS_UNIT.fullmatch(f"{term.text} {unit}")
    ):
        raise InputError(
            f"A width in {term.text!r} needs the worth of the last digit. Give step, as a keyword "
            "of the distribution or as a column of a sheet."
        )
    return 1.0 if term.basis is Basis.DIGITS else _in_unit(term.text, unit)


def _in_unit(scale: str, unit: str | None) -> float:
    """What a difference of one `scale` is in the input's unit."""
    if not scale or scale == unit:
        return 1.0
    if not unit:
        raise InputError(
            f"A width is given in {scale!r}, but the input has no unit to convert it to. Add "
            'unit="..." to the input.'
        )
    if scale == "dB" and _LEVEL.fullmatch(unit):
        return 1.0
    kinds = [_kind_of_ratio(text) for text in (scale, unit)]
    # "% RH" is an amount on an input in "%RH" or in "%", and "% typ." is not.
    is_amount = kinds[0] in ("", kinds[1]) or (kinds[0] in _AMOUNTS and not kinds[1])
    if kinds[0] is not None and is_amount and (ratio := as_ratio(unit)):
        return (as_ratio(scale) or 1.0) / ratio
    return conversion_factor(scale, unit)


def is_named_amount(unit: str) -> bool:
    """Whether it is a ratio that says of what, such as "%RH", "vol%" or "ppmv"."""
    return _kind_of_ratio(unit) in _AMOUNTS


def _kind_of_ratio(text: str) -> str | None:
    """The "rh" of "% r.H."; empty for a bare ratio, and None for any other unit."""
    named = _NAMED_RATIO.fullmatch(text.strip())
    return re.sub(r"[\W_]", "", text.replace(named[1], "")).casefold() if named else None


def same_unit(first: str, second: str) -> bool:
    """Whether two spellings, such as "V" and "volt", mean one unit."""
    if first == second:
        return True
    parsed = parsed_unit(first)
    return parsed is not None and parsed == parsed_unit(second)
