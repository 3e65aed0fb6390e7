"""Numbers in Unicode, for the formats that are read in a browser."""

from autounc._page import units
from autounc._page.blocks import Measured, Number
from autounc._text.characters import raised


def typeset_number(span: Number | Measured, decimal: str) -> str:
    """With a true minus sign, a power of ten, and brackets where a unit follows a ±."""
    unit = units.as_suffix(span.unit)
    if isinstance(span, Number):
        mantissa, _, exponent = span.digits.partition("e")
        return _digits(mantissa, decimal) + _power(exponent) + unit
    value, u = _digits(span.pair.value, decimal), _digits(span.pair.u, decimal)
    after = _power(str(span.pair.exponent or "")) + unit
    if span.concise:
        return f"{value}({span.pair.concise}){after}"
    return f"({value}\u00a0±\u00a0{u}){after}" if after else f"{value}\u00a0±\u00a0{u}"


def _digits(text: str, decimal: str) -> str:
    return text.replace(".", decimal).replace("-", "−").replace("inf", "∞").replace("nan", "NaN")


def _power(exponent: str) -> str:
    return exponent and "\u202f×\u202f10" + raised(exponent)
