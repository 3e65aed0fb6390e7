"""The distributions that a budget sheet can name, and the factors that it writes beside them."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from autounc._errors import InputError
from autounc._inputs import distributions as laws
from autounc._inputs.instruments import resolution
from autounc._inputs.quantity import Exact
from autounc._tables.cells import word


class SheetShape(NamedTuple):
    """A distribution, each set of columns that can fix its width, and its other names."""

    build: Callable[..., Any]
    forms: str = ""
    synonyms: str = ""


def _resolution(value: float, step: float | str, **keywords: Any) -> Any:
    return value + resolution(step, **keywords)


def _student_t(value: float, **keywords: Any) -> Any:
    if "dof" not in keywords:
        raise InputError("a t distribution needs its degrees of freedom in the column 'dof'.")
    return laws.StudentT(value, **keywords)


_BOUNDED = "half_width, u, limit p, expanded k, low high"
_WITH_BETA = "half_width beta, u beta, low high beta, expanded k beta"
SHAPES = {
    "normal": SheetShape(
        laws.Normal, "u, expanded k, limit p, limit p sides", "gaussian gauss norm n normale"
    ),
    "t": SheetShape(_student_t, "u, scale, expanded k, limit p", "student studentt studentst"),
    "uniform": SheetShape(
        laws.Uniform, _BOUNDED, "rectangular rectangle rect r rechteck rectangulaire uniforme"
    ),
    "triangular": SheetShape(laws.Triangular, _BOUNDED, "triangle tri dreieck triangulaire"),
    "quadratic": SheetShape(laws.Quadratic, _BOUNDED, "parabolic"),
    "cosine": SheetShape(laws.Cosine, _BOUNDED, "raisedcosine"),
    "half cosine": SheetShape(laws.HalfCosine, _BOUNDED),
    "arcsine": SheetShape(laws.Arcsine, _BOUNDED, "arcsin ushaped ushape u uförmig"),
    "trapezoid": SheetShape(laws.Trapezoid, _WITH_BETA, "trapezoidal trapezium trapez"),
    "utility": SheetShape(laws.Utility, _WITH_BETA),
    "curvilinear trapezoid": SheetShape(
        laws.CurvilinearTrapezoid, "half_width d", "curvilineartrapezoidal ctrap"
    ),
    "lognormal": SheetShape(laws.LogNormal, "u, u bound"),
    "exponential": SheetShape(laws.Exponential),
    "gamma": SheetShape(laws.Gamma, "u"),
    "poisson": SheetShape(laws.Poisson),
    "truncated normal": SheetShape(laws.TruncatedNormal, "scale low high", "truncatedgaussian"),
    "resolution": SheetShape(_resolution, "step"),
    "exact": SheetShape(Exact, "", "constant const fixed none konstante"),
}
_NAMES = {word(x): name for name, shape in SHAPES.items() for x in [name, *shape.synonyms.split()]}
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
        divisor=_number(factor[1] or factor[2]) if factor else as_factor(root[0]) if root else None,
        p=_number(p[1]) / 100 if p else None,
        evaluation=(evaluation[1] or evaluation[2]) if evaluation else None,
    )


def as_factor(cell: str) -> float | None:
    """The number that `√3`, `2√3`, `sqrt(3)`, `3^0.5` or `k = 2` stands for."""
    if (factor := _FACTOR.fullmatch(cell)) and factor[1]:
        return _number(factor[1])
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
