"""What the heading of a budget sheet's column means."""

import re
from dataclasses import dataclass, replace

from autounc._tables.headings import ColumnHeading, word
from autounc._tables.units import is_unit

SYNONYMS = {
    "name": "input, quantity, input quantity, input name, variable, parameter, größe, "
    "eingangsgröße, grandeur",
    "value": "estimate, best estimate, estimated value, nominal, nominal value, xi, expected "
    "value, wert, schätzwert, valeur, estimation",
    "distribution": "dist, distr, shape, pdf, probability distribution, distribution type, "
    "prob dist, prob distribution, assumed distribution, verteilung, loi",
    "u": "standard uncertainty, std uncertainty, std unc, standard u, ux, uxi, ui, sigma, sd, "
    "standard deviation, std, std dev, uncertainty, unc, std uncert, standardunsicherheit, "
    "standardmessunsicherheit, incertitude type",
    "half_width": "semi range, half range, semi width, tolerance, a, halbweite",
    "expanded": "expanded uncertainty, expanded u, u expanded",
    "k": "coverage factor",
    "limit": "",
    "p": "probability, coverage probability, confidence, confidence level, level of confidence",
    "sides": "",
    "low": "lower, lower limit, lower bound, min, minimum",
    "high": "upper, upper limit, upper bound, max, maximum",
    "beta": "β",
    "d": "",
    "scale": "",
    "bound": "",
    "step": "resolution",
    "full_scale": "fs, measuring range, messbereich",
    "dof": "degrees of freedom, df, nu, ν, νi, dofs, vi, νeff, veff, vi or veff, νi or νeff, "
    "deg of freedom, deg freedom, freiheitsgrad, freiheitsgrade",
    "reliability": "",
    "unit": "units, einheit, unité",
    "label": "description, source, source of uncertainty, uncertainty source, component, "
    "sources of uncertainty, uncertainty component, contributor, influence, influence quantity, "
    "error source, beschreibung",
    "symbol": "latex",
    "kind": "effect",
    "evaluation": "type, evaluation type, type of evaluation, type a/b",
    "shared": "shared source, common",
    "ensemble": "",
    # The columns of a worked sheet.
    "width": "limits, uncertainty value, stated uncertainty, quoted uncertainty, magnitude",
    "divisor": "div, teiler, diviseur, k or divisor, divisor or k, distribution divisor",
    "sensitivity": "sensitivity coefficient, sensitivity coeff, sens coeff, sens coef, "
    "sensitivity factor, ci, c, sensitivitätskoeffizient, empfindlichkeitskoeffizient, "
    "coefficient de sensibilité",
    "contribution": "uncertainty contribution, contribution to the standard uncertainty, "
    "contribution to standard uncertainty, contribution to uncertainty, standard uncertainty "
    "contribution, uiy, uy, ciui, ciuxi, cu, unsicherheitsbeitrag, beitrag",
    "variance": "square, squared, u2, ui2, ui2y, uiy2, u2y, u2x, u2xi, ciui2, cu2, ciuxi2, "
    "contribution squared, varianz",
    "share": "percent, percentage, percent contribution, relative contribution, significance, "
    "share of variance, percent of total, anteil",
}
_FIELDS = {
    word(spelling): field
    for field, others in SYNONYMS.items()
    for spelling in [field, *filter(None, others.split(", "))]
}
# In the order in which they give a row's unit: a u beside another width is computed from it.
WIDTHS = ("width", "half_width", "expanded", "limit", "scale", "d", "step", "u")
# Those from which a sheet works out a standard uncertainty.
STATED_WIDTHS = ("width", "half_width", "expanded", "limit", "step", "low")
# What widths such as "0.05 % FS" and "3 digits" refer to. A `digit` stands in the column `step`.
SPANS = ("full_scale", "digit")
POSITIONS = ("value", "low", "high", "bound")
DERIVED = ("contribution", "variance", "share")
WORKING = ("divisor", "sensitivity", *DERIVED)

_COVERAGE = re.compile(
    r"(?P<name>.+?)[ ,]*[\[(]? *k *= *(?P<k>\d+(?:[.,]\d+)?) *[\])]?(?P<rest>.*)"
)
_SYMBOLS = {
    "x", "xi", "u", "ui", "k", "p", "ν", "a", "c", "ci", "uxi", "ux", "uiy", "uy", "vi", "νi",
}  # fmt: skip


@dataclass(frozen=True)
class Field:
    """A column of a budget sheet.

    `k` is a coverage factor written in its heading, and `units` a column of units for it alone.
    """

    index: int
    heading: ColumnHeading
    k: float | None = None
    units: int | None = None


def meaning(index: int, cell: str) -> tuple[str | None, Field]:
    """The parameter that a heading stands for, if any, and its column."""
    if coverage := _COVERAGE.fullmatch(cell[:200]):
        heading = ColumnHeading.of(f"{coverage['name']} {coverage['rest']}", any_bracket=True)
        k = float(coverage["k"].replace(",", "."))
        if _lookup(heading.name) in ("u", "expanded"):
            return "expanded", Field(index, replace(heading, text=cell), k)
    plain, signs = re.subn(r"[(\[] *(?:±|\+/-) *[)\]]|± *|\+/- *", "", cell)
    heading = replace(_without_symbol(plain), text=cell)
    if re.match(r"[\d.,]+ ?(%|σ|sigma)", heading.unit):  # "U (95 %)" does not tell k
        return None, Field(index, heading)
    name = _lookup(heading.name)
    if name == "u" and word(plain).endswith(("uiy", "uy")):
        name = "contribution"
    return "width" if signs and (name == "value" or not plain) else name, Field(index, heading)


def _without_symbol(cell: str) -> ColumnHeading:
    """In `estimate (x)` the bracket holds a symbol, and in `ui(y) mm` the unit has no bracket."""
    heading = ColumnHeading.of(cell, any_bracket=True)
    if word(heading.unit) in _SYMBOLS and (heading.unit.islower() or heading.unit in ("U", "Ci")):
        return replace(heading, unit="") if "°" not in heading.unit else heading
    name, _, unit = heading.name.rpartition(" ")
    if not heading.unit and not _lookup(heading.name) and is_unit(unit) and _lookup(name):
        return replace(heading, name=name, unit=unit)
    return heading


def _lookup(name: str) -> str | None:
    """The parameter that a name stands for, also where its symbol follows: `Coverage factor k`."""
    if "%" in name:
        return "share" if word(name) in ("", "oftotal", "ofvariance", "contribution") else None
    if word(name) in _FIELDS:
        return _FIELDS[word(name)]
    if re.fullmatch(r"u_?i?\(\w{1,8}\)", name):  # the standard uncertainty of a named result
        return "u" if name.startswith(("ui", "u_i")) else None
    words, _, symbol = name.rpartition(" ")
    if word(words) in ("uncertainty", "unc"):
        return "u" if symbol in ("u", "u(x)", "u(xi)") else None
    of_words, of_symbol = _FIELDS.get(word(words)), _FIELDS.get(word(symbol))
    if (of_words, of_symbol) in (("u", "contribution"), ("contribution", "u")):
        return "contribution"
    if (of_words, of_symbol) in (("name", "value"), ("divisor", "k"), ("divisor", "d")):
        return of_words
    return of_words if of_words in (of_symbol, "expanded" if symbol == "U" else None) else None
