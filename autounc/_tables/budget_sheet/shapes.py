"""From a row of a budget sheet to a distribution."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from autounc._errors import InputError, listing, suggest
from autounc._inputs import distributions
from autounc._inputs.instruments import resolution
from autounc._inputs.quantity import Exact
from autounc._tables.budget_sheet.records import SourceRow
from autounc._tables.budget_sheet.vocabulary import SPANS, WIDTHS
from autounc._tables.grid import quote
from autounc._tables.headings import word
from autounc._units.widths import instrument_of, width_factor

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


_KEYWORDS = (
    *("dof", "reliability", "label", "symbol", "kind", "evaluation", "shared", "ensemble"),
    *SPANS,
)
_BOUNDED = ("half_width", "u", "limit p", "expanded k", "low high")
_WITH_BETA = ("half_width beta", "u beta", "low high beta")


class _Shape(NamedTuple):
    """A distribution, and each set of columns that can fix its width."""

    build: Callable[..., Any]
    forms: tuple[str, ...]


def _resolution(value: float, step: float | str, **keywords: Any) -> Any:
    return value + resolution(step, **keywords)


def _student_t(value: float, **keywords: Any) -> Any:
    if "dof" not in keywords:
        raise InputError("a t distribution needs its degrees of freedom in the column 'dof'.")
    return distributions.StudentT(value, **keywords)


_SHAPES = {
    "normal": _Shape(distributions.Normal, ("u", "expanded k", "limit p", "limit p sides")),
    "t": _Shape(_student_t, ("u", "scale", "expanded k", "limit p")),
    "uniform": _Shape(distributions.Uniform, _BOUNDED),
    "triangular": _Shape(distributions.Triangular, _BOUNDED),
    "quadratic": _Shape(distributions.Quadratic, _BOUNDED),
    "cosine": _Shape(distributions.Cosine, _BOUNDED),
    "half cosine": _Shape(distributions.HalfCosine, _BOUNDED),
    "arcsine": _Shape(distributions.Arcsine, _BOUNDED),
    "trapezoid": _Shape(distributions.Trapezoid, _WITH_BETA),
    "utility": _Shape(distributions.Utility, _WITH_BETA),
    "curvilinear trapezoid": _Shape(distributions.CurvilinearTrapezoid, ("half_width d",)),
    "lognormal": _Shape(distributions.LogNormal, ("u", "u bound")),
    "exponential": _Shape(distributions.Exponential, ("",)),
    "gamma": _Shape(distributions.Gamma, ("u",)),
    "poisson": _Shape(distributions.Poisson, ("",)),
    "truncated normal": _Shape(distributions.TruncatedNormal, ("scale low high",)),
    "resolution": _Shape(_resolution, ("step",)),
    "exact": _Shape(Exact, ("",)),
}


def shape_of(row: SourceRow) -> str:
    """The name of a row's distribution. Where the cell is empty, its width may imply one."""
    if row.shape:
        stated = stated_shape(row.shape)
        if stated is None:
            known = [*_SHAPES, "rectangular", "Gaussian"]
            raise InputError(
                f"the distribution {quote(row.shape)} is not known. {suggest(row.shape, known)}"
            )
        return stated.name
    given = _parameters(row)
    if given & {"half_width", "low", "high"}:
        raise InputError(
            "limits need a distribution, such as 'rectangular', in the column 'distribution'."
        )
    return "resolution" if "step" in given else "normal" if given else "exact"


def build_source(row: SourceRow) -> Any:
    """The distribution that a row describes. No filled cell goes unused."""
    name = shape_of(row)
    arguments = _without_redundancy(row, name)
    _require_form(name, set(arguments) - {"value", *_KEYWORDS})
    _require_convertible(row)
    arguments["unit"] = row.unit or None
    if "digit" in arguments:
        arguments["step"] = arguments.pop("digit")
    if "low" in arguments and "scale" not in arguments:
        arguments.update(_centred(arguments.pop("low"), arguments.pop("high"), row))
    return _SHAPES[name].build(arguments.pop("value", 0.0), **arguments)


def _parameters(row: SourceRow) -> set[str]:
    return set(row.given) - {"value", *_KEYWORDS}


def _without_redundancy(row: SourceRow, name: str) -> dict[str, Any]:
    """Drop the cells that only repeat what the others say."""
    arguments = dict(row.given)
    if arguments.get("k") == 1 and "u" in arguments and "expanded" not in arguments:
        del arguments["k"]
    if name != "exact":
        return arguments
    has_dof = math.isfinite(arguments.get("dof", math.inf))
    if has_dof or arguments.keys() & {"reliability", "shared", "ensemble"}:
        raise InputError(
            "the row describes a source of uncertainty but gives it no width. Fill in 'u', "
            "'half_width' or 'expanded', or else empty 'dof', 'reliability' and 'shared'."
        )
    zero = [key for key in ("u", "half_width", "expanded") if arguments.get(key) == 0]
    return {
        k: v for k, v in arguments.items() if k not in ("dof", "kind", "evaluation", *SPANS, *zero)
    }


def _require_form(name: str, given: set[str]) -> None:
    forms = _SHAPES[name].forms
    if any(given == set(form.split()) for form in forms):
        return
    choices = ", or ".join(" with ".join(map(repr, form.split())) for form in forms)
    found = listing(sorted(given)) or "no width"
    is_spare = "u" in given and any(given - {"u"} == set(form.split()) for form in forms if form)
    raise InputError(
        f"the distribution {name!r} takes {choices or 'only a value'}, but the row gives {found}. "
        "Fill in just those cells."
        + " If 'u' is computed from the others, leave it out with ignore=."
        * is_spare
    )


def _require_convertible(row: SourceRow) -> None:
    """Widths in text are resolved with the finished input, too late to tell their row."""
    instrument = instrument_of(*map(row.given.get, SPANS))
    for name in WIDTHS:
        if isinstance(width := row.given.get(name), str):
            width_factor(width.partition(" ")[2], 1.0, row.unit, instrument)


def _centred(low: float, high: float, row: SourceRow) -> dict[str, float]:
    if not -math.inf < low < high < math.inf:
        raise InputError(f"low = {low!r} and high = {high!r} must be finite, with low below high.")
    middle, half_width = low / 2 + high / 2, high / 2 - low / 2
    value = row.given.get("value", middle)
    if abs(value - middle) > 1e-9 * half_width + 4 * math.ulp(middle):
        raise InputError(
            f"the value {value!r} is not midway between low = {low!r} and high = {high!r}. "
            "Leave the value empty, or give the limits of a correction a row of their own."
        )
    return {"value": value, "half_width": half_width}
