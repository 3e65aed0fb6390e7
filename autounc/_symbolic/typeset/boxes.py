"""Pieces of LaTeX that know roughly how much room they take, so that no TeX run is needed.

Widths are in ems of Computer Modern, and err on the wide side.
"""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

# How tightly a piece holds together.
LOGIC, RELATION, SUM, PRODUCT, FRACTION, POWER, ATOM = range(7)
SCRIPT = 0.8

_TOKEN = re.compile(r"\\[a-zA-Z]+|\\.|.", re.DOTALL)
# TeX puts a thin space before these by itself.
_SPACED = re.compile(r"\\(left|big|exp|ln|log|sin|cos|tan|arc|max|min|operatorname)")
_FONTS = (r"\mathrm", r"\mathit", r"\mathtt", r"\text", r"\operatorname", r"\left", r"\right")
_WIDTHS = {
    **dict.fromkeys((*_FONTS, " ", "{", "}"), 0.0),
    **dict.fromkeys(("i", "j", "l", "t", "(", ")", "[", "]", ",", ".", "|", r"\,", r"\ "), 0.42),
    **dict.fromkeys("0123456789", 0.51),
    **dict.fromkeys(("m", "w", "%", r"\%", r"\&", r"\#", "@"), 0.9),
    **dict.fromkeys("MW+-=<>", 1.2),
    **dict.fromkeys((r"\exp", r"\log", r"\sin", r"\cos", r"\tan"), 1.55),
    **dict.fromkeys((r"\sinh", r"\cosh", r"\tanh", r"\max", r"\min"), 2.1),
    **dict.fromkeys((r"\arcsin", r"\arccos", r"\arctan"), 3.0),
    r"\ln": 0.9,
}


@dataclass(frozen=True)
class Box:
    latex: str
    width: float
    level: int = ATOM
    # How many fractions are stacked in it.
    height: int = 0


@functools.lru_cache(maxsize=4096)
def measured(latex: str, level: int = ATOM) -> Box:
    """A box for LaTeX that is set on one line, such as a symbol."""
    width, scales, pending = 0.0, [1.0], 1.0
    for token in _TOKEN.findall(latex):
        if token in "_^":
            pending = SCRIPT
            continue
        if token == "{":
            scales.append(scales[-1] * pending)
        elif token == "}" and len(scales) > 1:
            scales.pop()
        capital = token.lstrip("\\")[:1].isupper()
        width += _WIDTHS.get(token, 0.9 if capital else 0.64) * scales[-1] * pending
        pending = 1.0
    return Box(latex, width, level)


@functools.lru_cache(maxsize=4096)
def symbol_box(latex: str) -> Box:
    """A symbol may be the user's own, and so may need brackets: `a+b`, `\\Delta T`, `x'`."""
    outline = latex
    while (simpler := re.sub(r"(?<!\\)\{[^{}]*(?<!\\)\}", "#", outline)) != outline:
        outline = simpler
    if re.search(r"[-+/=<>,]|\\(pm|mp|over)\b", re.sub(r"[_^].", "", outline) + _unwrapped(latex)):
        return bracketed(measured(latex))
    single = re.fullmatch(r"(\\[a-zA-Z]+#?|[a-zA-Z#])(_(\\[a-zA-Z]+#?|.))?(\(.*\))?", outline)
    return measured(latex, ATOM if single and not latex.startswith(r"\frac") else POWER)


def _unwrapped(latex: str) -> str:
    """What stands in the leading braces of `{a+b}_{0}`, which print as nothing."""
    match = re.fullmatch(r"\{(.*)\}(_\{[\d,]+\})?", latex, re.DOTALL)
    return "+" if match and symbol_box(match[1]).latex != match[1] else ""


def row(boxes: Iterable[Box], separator: str, gap: float, level: int) -> Box:
    parts = list(boxes)
    width = sum(part.width for part in parts) + gap * (len(parts) - 1)
    height = max(part.height for part in parts)
    return Box(separator.join(part.latex for part in parts), width, level, height)


def bracketed(box: Box, left: str = "(", right: str = ")") -> Box:
    if box.height:
        return Box(rf"\left{left}{box.latex}\right{right}", box.width + 2.0, ATOM, box.height)
    return Box(f"{left}{box.latex}{right}", box.width + 0.9)


def at_least(box: Box, level: int) -> Box:
    return box if box.level >= level else bracketed(box)


def prefixed(prefix: str, width: float, box: Box, level: int) -> Box:
    return Box(prefix + box.latex, box.width + width, level, box.height)


def signed(term: Box) -> Box:
    """A term that follows another."""
    if term.level == SUM:
        return replace(term, latex=f"- {term.latex[1:]}", width=term.width + 0.5)
    return prefixed("+ ", 1.3, term, SUM)


def fraction(above: Box, below: Box) -> Box:
    latex = rf"\frac{{{above.latex}}}{{{below.latex}}}"
    height = 1 + max(above.height, below.height)
    return Box(latex, max(above.width, below.width) + 0.3, FRACTION, height)


def juxtaposed(factors: list[Box]) -> Box:
    """A product. Only a factor that starts with a digit needs a dot before it."""
    if len(factors) < 2:
        return factors[0] if factors else measured("1")
    product, *rest = (at_least(factor, PRODUCT) for factor in factors)
    for factor in rest:
        if factor.latex[0].isdigit() or factor.level == FRACTION:
            product = row([product, factor], r" \cdot ", 0.8, PRODUCT)
        else:
            spaced = _SPACED.match(factor.latex) or product.latex.endswith(r"\right)")
            product = row([product, factor], " " if spaced else r" \, ", 0.2, PRODUCT)
    return product
