"""What a cell says of a distribution: `rectangular`, `normal, k=2` or `Type B, U-shaped (√2)`."""

import math
import re
from typing import NamedTuple

from autounc._tables.headings import word

SHAPE_SYNONYMS = {
    "normal": "gaussian gauss norm n normale",
    "t": "student studentt studentst",
    "uniform": "rectangular rectangle rect r rechteck rectangulaire uniforme",
    "triangular": "triangle tri dreieck triangulaire",
    "quadratic": "parabolic",
    "cosine": "raisedcosine",
    "half cosine": "",
    "arcsine": "arcsin ushaped ushape u uförmig",
    "trapezoid": "trapezoidal trapezium trapez",
    "utility": "",
    "curvilinear trapezoid": "curvilineartrapezoidal ctrap",
    "lognormal": "",
    "exponential": "",
    "gamma": "",
    "poisson": "",
    "truncated normal": "truncatedgaussian",
    "resolution": "",
    "exact": "constant const fixed none konstante",
}
_NAMES = {word(n): name for name, others in SHAPE_SYNONYMS.items() for n in [name, *others.split()]}
_NUMBER = r"\d+(?:[.,]\d+)?"
_ROOT = re.compile(
    rf"(?:(?P<times>{_NUMBER}) *[*×·x]? *)?(?:√|sqrt|root|wurzel) *\(? *(?P<of>{_NUMBER})(?: *\))?"
    rf"|(?P<base>{_NUMBER}) *\^ *\(?(?:0?[.,]5|1/2)\)?",
    re.IGNORECASE,
)
_FACTOR = re.compile(rf"\bk *= *({_NUMBER})|({_NUMBER}) *(?:σ|sigma|s\b)", re.IGNORECASE)
# In a row of totals, "s" is the second or the siemens, unless it closes a label such as "U (2s)".
_AMOUNT_IN_S = re.compile(r"(?<=\d) +s\b|(?<=\d)s\b(?!\))", re.IGNORECASE)
_PROBABILITY = re.compile(rf"({_NUMBER}) *%")
_TYPE = re.compile(r"\b[Tt]ype? ?([AB])\b|^([AB])\b")


class StatedShape(NamedTuple):
    name: str
    divisor: float | None
    p: float | None
    evaluation: str | None


def stated_shape(cell: str) -> StatedShape | None:
    """None if the cell names no known distribution, or says more than is understood."""
    root, factor = _ROOT.search(cell), _FACTOR.search(cell)
    p, evaluation = _PROBABILITY.search(cell), _TYPE.search(cell)
    for pattern in (_ROOT, _FACTOR, _PROBABILITY, _TYPE):
        cell = pattern.sub("", cell, count=1)
    name = _NAMES.get(word(cell).removesuffix("distribution").removesuffix("verteilung"))
    if name is None:
        return None
    return StatedShape(
        name=name,
        divisor=_number(factor[1] or factor[2]) if factor else as_root(root[0]) if root else None,
        p=_number(p[1]) / 100 if p else None,
        evaluation=(evaluation[1] or evaluation[2]) if evaluation else None,
    )


def as_root(cell: str) -> float | None:
    """The number that `√3`, `2√3`, `sqrt(3)` or `3^0.5` stands for."""
    root = _ROOT.fullmatch(cell.removeprefix("="))
    if not root:
        return None
    return _number(root["times"] or "1") * math.sqrt(_number(root["of"] or root["base"]))


def coverage_factor_in(text: str) -> float | None:
    """The k that a row of totals states in words, as in `k = 2` or `2σ`."""
    factor = _FACTOR.search(_AMOUNT_IN_S.sub("", text))
    return _number(factor[1] or factor[2]) if factor else None


def _number(text: str) -> float:
    return float(text.replace(",", "."))
