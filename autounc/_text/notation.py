"""Writing an estimate with its uncertainty (JCGM 100 7.2.2 and 7.2.6)."""

import contextlib
import functools
import math
import operator
import re
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_HALF_EVEN, ROUND_HALF_UP, Context, Decimal
from typing import Any, Literal, TypeAlias

import numpy as np

from autounc._arguments import ComplexNumbers, DecimalSign, NotationStyle
from autounc._errors import InputError, require_choice

# Wide enough for the largest float written to the place of the smallest. A context of our own
# also keeps the caller's decimal settings out of the result.
WIDE = Context(prec=1000, rounding=ROUND_HALF_EVEN, Emin=-9999, Emax=9999, traps=[])
_MOST_DIGITS = 17
_GREATEST_POWER = 330
# The Particle Data Group keeps two digits of u below the first, and rounds up from the second.
_PDG_ONE_DIGIT = Decimal("3.55"), Decimal("9.5")

Digits: TypeAlias = int | Literal["pdg"]
"""How many significant digits an uncertainty keeps."""

PowerOfTen: TypeAlias = Literal["scientific", "engineering"] | int | None
"""The exponent that an estimate and its uncertainty share. With None, one is used where needed."""


@dataclass(frozen=True)
class Rounded:
    """The pieces of ``(value ± u) × 10**exponent`` and of ``value(concise) × 10**exponent``.

    `u` and `concise` are ``"0"`` for an exact value, and `exponent` is 0 where none is needed.
    """

    value: str
    u: str
    exponent: int
    concise: str


def notation(
    value: ComplexNumbers,
    u: ComplexNumbers,
    *,
    style: NotationStyle | Literal["siunitx"] = "plusminus",
    digits: Digits = 2,
    decimal: DecimalSign = ".",
    exponent: PowerOfTen = None,
) -> Any:
    r"""An estimate and its uncertainty as text, rounded as JCGM 100 7.2.6 asks.

    The estimate is rounded to the same place as u. A tie goes up in u, and to the even digit in the
    estimate.

    Args:
        value: The estimate, or an array of them.
        u: Its uncertainty; u(real) + i·u(imag) for a complex estimate.
        style: "plusminus" or "concise"; or "siunitx" for a `\num` that a paper's own settings
            then typeset.
        digits: How many significant digits u keeps; or "pdg" for the Particle Data Group's rule,
            which keeps two if u starts with 100 to 354 and one up to 949, and rounds the rest up.
        decimal: The decimal sign, "." or ",".
        exponent: "scientific"; "engineering" for a multiple of 3; or the power of ten itself, of
            which 0 is not written. By default one is used in place of many zeros.

    Returns:
        A string, or for arrays a nested list of strings.

    >>> notation(531.7, 23.8)
    '532 ± 24'
    >>> notation(87.64, 1.5, style="concise")
    '87.6(15)'
    >>> notation([1.2341e-9, 457], [1.2e-11, 0])
    ['(1.234 ± 0.012)e-9', '457']
    >>> print(notation(47321.0, 612.0, style="siunitx", digits="pdg", exponent="engineering"))
    \num{47.3(6)e3}
    """
    require_choice("style", style, ["plusminus", "concise", "siunitx"])
    require_choice("decimal", decimal, [".", ","])
    if not isinstance(exponent, int | np.integer | None) or isinstance(exponent, bool):
        require_choice("exponent", exponent, ["scientific", "engineering"])
    elif exponent is not None and abs(exponent) > _GREATEST_POWER:
        raise InputError(f"exponent={exponent} is beyond any float. Give a power of ten, as -6.")
    if type(u) is type(value) and hasattr(u, "reindex_like"):
        u = _by_label(value, u)
    values, us = _broadcast(_numbers("value", value), _numbers("u", u))
    write = _complex_text if np.iscomplexobj(us) or np.iscomplexobj(values) else _real_text
    texts = np.empty(values.shape, dtype=object)
    for index in np.ndindex(values.shape):
        text = write(values[index], us[index], style, digits, exponent)
        texts[index] = _with_comma(text, style) if decimal == "," else text
    return texts.tolist()


def round_pair(value: Any, u: Any, digits: Digits = 2, power: PowerOfTen = None) -> Rounded:
    """Round a real estimate and its uncertainty to one place, with a shared power of ten."""
    estimate, width = rounded(value, u, digits)
    exponent = _shared_exponent(estimate, width, power)
    u_text = _plain(width, exponent) if width else "0"
    # The bracket counts in units of the last digit written, so 12350 ± 230 is 12350(230).
    concise = u_text.replace(".", "").lstrip("0") or "0"
    return Rounded(_plain(estimate, exponent), u_text, exponent, concise)


def round_to(value: Any, u: Any, digits: Digits = 2) -> str:
    """A number, such as the end of an interval, to the place that `u` fixes."""
    pair = round_pair(value, u, digits)
    return pair.value + (_suffix(pair.exponent) if pair.value[-1].isdigit() else "")


def significant(x: Any, digits: Digits) -> str:
    """A number to `digits` significant digits, trailing zeros included."""
    number = _to_digits(_decimal("x", x), digits)
    exponent = _shared_exponent(number, number)
    return _plain(number, exponent) + _suffix(exponent)


def last_place(u: Any, digits: Digits) -> int | None:
    """The power of ten of the last digit that is kept of u, unless it is 0 or not finite."""
    width = _to_digits(_decimal("u", u), digits)
    return _place(width) if _has_place(width) else None


def rounded_up(u: float, digits: Digits, spare: float = 0.0) -> float:
    """u rounded up, if rounding to the nearest would lower it by over the share `spare`."""
    # What arithmetic leaves in the last bits, as in 2 × 0.035, is no reason to go up.
    width = Decimal(f"{u:.13g}")
    nearest = _to_digits(width, digits)
    if not _has_place(width) or float(nearest) >= (1 - spare) * float(width):
        return u
    return float(width.quantize(nearest, ROUND_CEILING, WIDE))


def numerical_tolerance(u: Any, digits: int) -> float:
    """Half a unit in the last of `digits` significant digits of `u` (JCGM 101 7.9.2)."""
    width = _rounded_uncertainty(u, digits)
    return float(Decimal((0, (5,), _place(width) - 1)) if _has_place(width) else width)


def percentage(p: float) -> tuple[str, str]:
    """A word that makes it a bound, and digits enough that a risk is never rounded away."""
    if min(p, 1 - p) < 1e-6:
        return ("under ", "0.0001") if p < 0.5 else ("over ", "99.9999")
    places = max(1, -1 - math.floor(math.log10(min(p, 1 - p))))
    return "", f"{100 * p:.{places}f}"


def with_decimal(formula: str, mark: str) -> str:
    """A formula with another mark for the decimal points of its numbers."""
    return re.sub(r"(?<=\d)\.(?=\d)", mark, formula)


def latex_with_decimal(formula: str, decimal: str) -> str:
    """In maths mode a bare comma would be followed by a space."""
    return with_decimal(formula, "{,}" if decimal == "," else ".")


def _real_text(value: Any, u: Any, style: str, digits: Digits, power: PowerOfTen) -> str:
    pair = round_pair(value, u, digits, power)
    suffix = _suffix(pair.exponent)
    if style == "siunitx":
        return _for_siunitx(pair)
    if pair.u == "0":
        return pair.value + suffix
    if style == "concise":
        return f"{pair.value}({pair.concise}){suffix}"
    return f"({pair.value} ± {pair.u}){suffix}" if suffix else f"{pair.value} ± {pair.u}"


def _for_siunitx(pair: Rounded) -> str:
    suffix = _suffix(pair.exponent)
    if pair.value[-1].isdigit() and pair.u[-1].isdigit():
        bracket = "" if pair.u == "0" else f"({pair.concise})"
        return rf"\num{{{pair.value}{bracket}{suffix}}}"
    # It cannot read what is not finite.
    parts = [
        rf"\num{{{x}{suffix}}}" if x[-1].isdigit() else x.replace("inf", r"\infty")
        for x in (pair.value, pair.u)
    ]
    both = r" \pm ".join(parts).replace("nan", r"\mathrm{NaN}")
    return rf"\ensuremath{{{both}}}"


def _with_comma(text: str, style: str) -> str:
    if style == "siunitx":
        return text.replace(r"\num", r"\num[output-decimal-marker={,}]")
    return text.replace(".", ",")


def _complex_text(value: Any, u: Any, style: str, digits: Digits, power: PowerOfTen) -> str:
    if not np.iscomplexobj(u) and u != 0:
        raise InputError(
            f"The estimate {value} is complex, but u={u} is real. "
            "Give the uncertainty of both parts, as complex(u_real, u_imag)."
        )
    real = _real_text(value.real, u.real, style, digits, power)
    imag = _real_text(abs(value.imag), u.imag, style, digits, power)
    sign = "-" if round_pair(value.imag, u.imag, digits).value.startswith("-") else "+"
    if style == "siunitx":  # The paper may print each part with ±.
        return rf"\ensuremath{{({real}) {sign} ({imag})\,\mathrm{{i}}}}"
    return f"{_bracketed(real)} {sign} {_bracketed(imag)}j"


def _bracketed(text: str) -> str:
    return f"({text})" if "±" in text and not text.startswith("(") else text


def rounded(value: Any, u: Any, digits: Digits) -> tuple[Decimal, Decimal]:
    """An estimate and its uncertainty, whose last digits are in one place."""
    estimate, width = _decimal("value", value), _rounded_uncertainty(u, digits)
    if not estimate.is_finite():
        return estimate, width
    if not _has_place(width):
        return estimate.normalize(WIDE), width
    return estimate.quantize(width, context=WIDE), width


def _rounded_uncertainty(u: Any, digits: Digits) -> Decimal:
    width = _decimal("u", u)
    if not width.is_nan() and width < 0:
        raise InputError(f"u={u} is negative. An uncertainty is zero or positive.")
    return _to_digits(width, digits)


def _to_digits(number: Decimal, digits: Digits) -> Decimal:
    is_pdg = isinstance(digits, str) and digits == "pdg"
    count = 2 if is_pdg else _digit_count(digits)
    if not _has_place(number):
        return number if number else Decimal(0)
    if is_pdg:
        leading = number.copy_abs().scaleb(-number.adjusted(), WIDE)
        if leading >= _PDG_ONE_DIGIT[1]:
            number = Decimal((number.is_signed(), (1,), number.adjusted() + 1))
        elif leading >= _PDG_ONE_DIGIT[0]:
            count = 1
    leading_place = number.adjusted()
    number = number.quantize(_unit_in(leading_place - count + 1), ROUND_HALF_UP, WIDE)
    if number.adjusted() > leading_place:  # A carry has added a digit: 0.0996 gave 0.100.
        return number.quantize(_unit_in(leading_place - count + 2), ROUND_HALF_UP, WIDE)
    return number


@functools.cache
def _unit_in(place: int) -> Decimal:
    return Decimal((0, (1,), place))


def _digit_count(digits: Digits) -> int:
    if not isinstance(digits, int | np.integer) or not 1 <= digits <= _MOST_DIGITS:
        raise InputError(
            f'digits={digits!r} must be a whole number from 1 to {_MOST_DIGITS}, or "pdg".'
        )
    return operator.index(digits)


def _shared_exponent(estimate: Decimal, width: Decimal, power: PowerOfTen = None) -> int:
    """By default a power of ten where the plain form would be padded with many zeros, else 0."""
    leading = max((n.adjusted() for n in (estimate, width) if _has_place(n)), default=0)
    if isinstance(power, str):
        return leading - leading % 3 if power == "engineering" else leading
    if power is not None:
        return int(power)
    large = (_place(width) > 0 and leading >= 6) if _has_place(width) else leading >= 16
    return leading if large or leading < -4 else 0


def _has_place(number: Decimal) -> bool:
    return number.is_finite() and bool(number)


def _place(number: Decimal) -> int:
    return int(number.as_tuple().exponent)


def _plain(number: Decimal, exponent: int) -> str:
    if not number.is_finite():
        return str(float(number))
    unsigned_zero = number if number else number.copy_abs()
    return format(unsigned_zero.scaleb(-exponent, WIDE), "f")


def _suffix(exponent: int) -> str:
    return f"e{exponent}" if exponent else ""


def _decimal(name: str, number: Any) -> Decimal:
    """The shortest decimal that gives this float, so that 2.675 is the tie that it looks like."""
    if type(number) is int:
        return Decimal(number)
    if not isinstance(number, float):
        array = _numbers(name, number)
        if array.ndim or np.iscomplexobj(array):
            raise InputError(f"{name}={number!r} must be one real number.")
        if array.dtype.kind != "f":
            return Decimal(int(array))
        number = array.flat[0]
    return Decimal(np.format_float_scientific(number, unique=True, trim="-"))


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        array = np.asarray(given)
        if array.dtype.kind in "OV":  # integers beyond 64 bits, fractions, bfloat16
            array = np.array([float(x) for x in array.flat]).reshape(array.shape)
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None or array.dtype.kind not in "iufc":
        raise InputError(
            f"{name}={given!r} must be a number or an array of numbers. "
            "Numbers can be written out only outside jax.jit, vmap and grad."
        )
    return array


def _by_label(value: Any, u: Any) -> Any:
    """A pandas or xarray u in the order of the values, if both have the same labels."""
    with contextlib.suppress(ValueError, TypeError):
        moved = (u.transpose(*value.dims) if hasattr(u, "dims") else u).reindex_like(value)
        is_whole = np.isnan(moved.values).sum() == np.isnan(u.values).sum()
        return moved if is_whole and moved.size == u.size else u
    return u


def _broadcast(values: np.ndarray, us: np.ndarray) -> tuple[np.ndarray, ...]:
    try:
        return tuple(np.broadcast_arrays(values, us))
    except ValueError:
        raise InputError(
            f"value has shape {values.shape} and u has shape {us.shape}. "
            "Give one u, or one for each element."
        ) from None
