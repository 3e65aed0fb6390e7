"""Format specifications such as `.2u` and `S`, as the package `uncertainties` defines them."""

import re
from decimal import Context, Decimal, localcontext
from typing import Any, NamedTuple

import numpy as np

from autounc._errors import InputError
from autounc._text.characters import raised
from autounc._text.notation import WIDE, rounded

_SPEC = (
    r"(?:(?P<fill>.)?(?P<align>[<>^]))?(?P<sign>[-+ ]?)(?P<zero>0?)(?P<width>\d*)(?P<comma>,?)"
    r"(?:\.(?P<precision>\d{1,2}))?(?P<of_u>u?)(?P<kind>[eEfFgG%]?)(?P<options>[PSLp]*)"
)


class _Spec(NamedTuple):
    padding: str
    sign: str
    comma: str
    precision: int | None
    # Whether the precision counts the significant digits of u.
    of_u: bool
    kind: str
    options: str


def formatted_array(value: Any, u: Any, spec: str) -> str:
    """An estimate with its uncertainty, or an array of them in brackets.

    >>> print(formatted_array(87.6432, 0.153, ".1uS"), formatted_array([1, 2], 0.25, ".3f"))
    87.6(2) [1.000 ± 0.250, 2.000 ± 0.250]
    """
    parsed = _parsed(spec)
    try:
        values, us = np.broadcast_arrays(np.asarray(value), np.asarray(u))
    except TypeError:
        raise InputError(
            "Numbers can be written out only outside jax.jit, vmap and grad."
        ) from None

    def element(index: Any) -> str:
        x, width = values.flat[index], us.flat[index]
        if not np.iscomplexobj(x):
            return _real(x, width, parsed)
        whole = parsed if "S" in parsed.options else parsed._replace(options=parsed.options + "p")
        imaginary = _real(abs(x.imag), width.imag, whole._replace(sign=""))
        unit = r"\,\mathrm{i}" if "L" in parsed.options else "j"
        return f"{_real(x.real, width.real, whole)} {'-' if x.imag < 0 else '+'} {imaginary}{unit}"

    with localcontext(WIDE):
        places = np.arange(values.size).reshape(values.shape)
        return np.array2string(places, separator=", ", formatter={"all": element})


def _parsed(spec: str) -> _Spec:
    match = re.fullmatch(_SPEC, spec)
    if match is None:
        raise InputError(
            f"The format {spec!r} is not known. Write .2u for two digits of u, or .3f or .3e as "
            "for a float; then S for 1.23(4), L for LaTeX or P for superscripts, as in .1uS."
        )
    fill = match["fill"] or match["zero"]
    align = match["align"] or ">"
    return _Spec(
        padding=f"{fill}{align}{match['width']}" if match["width"] else "",
        sign=match["sign"],
        comma=match["comma"],
        precision=None if match["precision"] is None else int(match["precision"]),
        of_u=bool(match["of_u"]),
        kind=match["kind"],
        options=match["options"],
    )


def _real(value: float, u: float, spec: _Spec) -> str:
    estimate, width, exponent = _digits(value, u, spec)
    latex, is_short = "L" in spec.options, "S" in spec.options
    first = _shown(estimate.scaleb(-(exponent or 0)), spec.sign, spec)
    second = _shown(width.scaleb(-(exponent or 0)), "", spec) if u else "0"
    power = "" if exponent is None else _power(exponent, spec)
    percent = "" if spec.kind != "%" else r" \%" if latex else "%"
    if is_short:
        # Digits on both sides of the decimal point keep it, as in 87.6(1.5).
        second = second.replace(",", "")
        if width.is_finite() and 0 < width.scaleb(-(exponent or 0)) < 1:
            second = second.replace(".", "").lstrip("0")
        elif u and second == "0":  # Rounded to nothing, which is not the same as exact.
            second = "0."
        text = f"{first}({second}){power}{percent}"
        return _padded(f"({text})" if "p" in spec.options else text, spec)
    if spec.padding:  # Each part fills a column, and so has its own exponent.
        first, second = _padded(first + power, spec), _padded(second + power if u else second, spec)
        power = ""
    between = r" \pm " if latex else "±" if "P" in spec.options else " ± "
    text = first + between + second
    if power or percent or "p" in spec.options:
        text = rf"\left({text}\right)" if latex else f"({text})"
    return text + power + percent


def _digits(value: float, u: float, spec: _Spec) -> tuple[Decimal, Decimal, int | None]:
    """The two numbers rounded to one place, and the power of ten that is to be written."""
    kind, shift = spec.kind.lower(), 2 if spec.kind == "%" else 0
    if (spec.of_u or spec.precision is None) and 0 < u < np.inf:
        pair = rounded(value, u, "pdg" if spec.precision is None else spec.precision)
        estimate, width = (x.scaleb(shift) for x in pair)
        place = int(width.as_tuple().exponent)
        if place > 0 and kind in ("f", "%"):  # Without an exponent, no digit is turned into 0.
            return _digits(value, u, spec._replace(precision=0, of_u=False))
    else:
        estimate, width = (Decimal(float(x)).scaleb(shift) for x in (value, u))
        if spec.precision is None and not kind:
            estimate = Decimal(repr(float(value)))
            place = min(int(estimate.as_tuple().exponent), 0) if estimate.is_finite() else 0
        else:
            place = _place(estimate, width, 6 if spec.precision is None else spec.precision, kind)
        unit = Decimal(1).scaleb(place)
        estimate, width = (x.quantize(unit) if x.is_finite() else x for x in (estimate, width))
    leading = max((x.adjusted() for x in (estimate, width) if x and x.is_finite()), default=0)
    is_plain = kind in ("f", "%") or (kind != "e" and leading >= -4 and place <= 0)
    return estimate, width, None if is_plain else leading


def _place(estimate: Decimal, width: Decimal, precision: int, kind: str) -> int:
    """That of the last digit, where the precision means what it does for a float."""
    if kind in ("f", "%"):
        return -precision
    count = precision + 1 if kind == "e" else max(precision, 1)
    larger = max((abs(x) for x in (estimate, width) if x.is_finite()), default=Decimal(0))
    return (Context(prec=count).plus(larger).adjusted() if larger else 0) - count + 1


def _shown(number: Decimal, sign: str, spec: _Spec) -> str:
    if number.is_finite():
        return format(number, f"{sign}{spec.comma}f")
    text = format(float(number), sign)
    if "L" in spec.options:
        return text.replace("inf", r"\infty").replace("nan", r"\mathrm{nan}")
    return text.upper() if spec.kind.isupper() else text


def _power(exponent: int, spec: _Spec) -> str:
    if "L" in spec.options:
        return rf" \times 10^{{{exponent}}}"
    if "P" in spec.options:
        return "×10" + raised(str(exponent))
    return f"{'E' if spec.kind.isupper() else 'e'}{exponent:+03d}"


def _padded(text: str, spec: _Spec) -> str:
    if spec.padding.startswith("0>") and text[0] in "+- ":  # Zeros go after the sign.
        return text.zfill(int(spec.padding[2:]))
    return format(text, spec.padding)
