"""An estimate with its uncertainty, as it is printed: "1.234(5) V" or "1.234 ± 0.005"."""

import re
from decimal import Decimal

from autounc._errors import InputError
from autounc._units.data_sheets import EXPONENT, MANTISSA, NUMBER
from autounc._units.widths import is_relative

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
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")


def is_written(text: str) -> bool:
    """Whether text is meant as a value with its uncertainty."""
    return bool(re.match(rf"\s*\(?[-+−]?[\d.][\d\s.,eE+−-]*(\(\d|{_PLUS_MINUS})", text))


def read_written(name: str, text: str) -> tuple[float, float, str | None]:
    """The estimate, the standard uncertainty and the unit (JCGM 100 7.2.2)."""
    plain = re.sub(r"(?<=10)[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: m[0].translate(_SUPERSCRIPTS), text)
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
