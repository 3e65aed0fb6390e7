"""How one budget or report writes its numbers (JCGM 100 7.2), and names its quantities and rows."""

import dataclasses
import functools
import math
import re
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_HALF_UP, Decimal
from typing import Any

from autounc._budget.options import Options
from autounc._budget.rows import OutputSummary, Row
from autounc._joint.joint import Joint
from autounc._monte_carlo.sobol import FlatSobolIndices
from autounc._page.blocks import Line, Math, Measured, Number, joined, say
from autounc._symbolic.expression.model import ModelFormulas
from autounc._symbolic.formula import Formula, formulas_of, typeset_of, with_symbols
from autounc._symbolic.typeset.symbols import (
    distinct_symbols,
    element_symbol,
    latex_symbol,
    whole_name,
)
from autounc._text.notation import WIDE, last_place, round_pair, round_to, rounded_up, significant


class Symbols:
    """The one choice of a symbol for each quantity of a flat result or a `Joint`.

    The formulas' symbols come first, then `symbols=`, then an input's own `symbol=`, and last
    one that is made from the name. `formula` has the given symbols in it.
    """

    def __init__(
        self, of: Any = None, formula: Formula | None = None, given: Mapping[Any, str] | None = None
    ) -> None:
        self._joint: Joint = (
            of if isinstance(of, Joint) else getattr(of, "joint", Joint((), (), ()))
        )
        self._chosen = {entry.name: entry.symbol for entry in self._joint.entries}
        if isinstance(of, FlatSobolIndices):
            self._chosen = dict.fromkeys(name for group in of.groups for name in group)
        self._given_outputs: Mapping[str, str] = {}
        self.formula = formula
        if given is None:
            return
        given = of.outputs.keyed_by_name(given) if isinstance(given, Mapping) else given
        if formula is not None and not formulas_of(formula).refusal:
            self.formula = named = with_symbols(formula, given)
        else:  # Outputs that have no formulas are named by the same rules.
            record = ModelFormulas(self._chosen, dict.fromkeys(of.names, "not derived"))
            named = with_symbols(Formula(record), given)
        record = formulas_of(named)
        self._chosen = {name: record.quantities.get(name) or x for name, x in self._chosen.items()}
        self._given_outputs = {**given, **record.symbols}  # The record has no whole arrays.

    @functools.cached_property
    def _inputs(self) -> dict[str, str]:
        typeset = typeset_of(self.formula).symbols if self.formula else {}
        return {**distinct_symbols(self._chosen, self._chosen), **typeset}

    def input(self, name: str) -> Math:
        if name in self._inputs:
            return Math(self._inputs[name], name)
        found = self._joint.element(name)
        chosen = self._chosen[found[1].path] if found else None
        return Math(element_symbol(chosen, name) if chosen else latex_symbol(name), name)

    def source(self, name: str) -> Math | str:
        """A source is named for its input, or has a name in words."""
        return self.input(name) if name in self._chosen else f"“{name}”"

    def output(self, name: str) -> Math:
        typeset = typeset_of(self.formula).output_symbols if self.formula else {}
        whole = self._given_outputs.get(whole_name(name))  # A point of a sweep is an element.
        made = element_symbol(whole, name) if whole else latex_symbol(name)
        return Math(typeset.get(name) or self._given_outputs.get(name) or made, name)


U_C = Math(r"u_{\mathrm{c}}", "u")
NU_EFF = Math(r"\nu_{\mathrm{eff}}", "ν_eff")
_EXACT_DIGITS = 15
# The share of U by which EA-4/02 lets it be rounded down.
TOLERANCE = 0.05


def letter(name: str) -> Math:
    return Math(name, name)


def equals(symbol: Math, number: Number | Measured) -> Line:
    """The spaces do not break."""
    return symbol, "\u00a0=\u00a0", number


def dof(nu: float) -> Number:
    if not nu < 1e5:
        return Number(significant(nu, 2))
    return Number(f"{nu:.0f}" if nu == round(nu) or nu >= 100 else f"{nu:.{1 if nu > 1 else 2}f}")


def fixed(x: float, places: int, unit: str | None = None) -> Number:
    return Number(significant(x, 3) if abs(x) >= 1e6 else f"{x:z.{places}f}", unit)


def percent(p: float) -> Number:
    """As it was typed; or rounded, if it has more digits than anyone types."""
    return (
        Number(f"{100 * p:.12g}", "%")
        if math.isclose(p, round(p, 9), abs_tol=1e-15, rel_tol=0)
        else coverage(p)
    )


def coverage(p: float) -> Number:
    """A probability that was found and not stated, to as many places as keep it from 100 %."""
    if p > 1 - 1e-10:  # As beyond the limits of a bounded distribution.
        return Number("100", "%")
    places = 1 - math.floor(math.log10(100 * (1 - p))) if p > 0.99 else 1
    return Number(f"{min(100 * p, 100 - 10.0**-places):.{places}f}", "%")


def probability(summary: OutputSummary, p: float) -> Number:
    """That of an interval: the one that a fixed k gives, or else p."""
    return percent(p) if summary.coverage is None else coverage(summary.coverage)


def factor(summary: OutputSummary) -> Number:
    """The coverage factor: as it was typed, if it is a fixed one."""
    assert summary.k is not None
    return fixed(summary.k, 2) if summary.coverage is None else short(summary.k, 4)


def short(x: float, digits: int, unit: str | None = None) -> Number:
    """Significant digits, of which a number that needs fewer, such as 1 or 25, gets fewer."""
    text = significant(x, digits)
    if math.isclose(float(text), x, rel_tol=4e-15):
        mantissa, e, exponent = text.partition("e")
        text = (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + e + exponent
        digits = len(re.sub("[-.]", "", mantissa).strip("0")) or 1
    return Number(text, unit, last_place(x, digits))


def count(n: int) -> str:
    """With spaces, since a comma may be the decimal sign."""
    return f"{n:,}".replace(",", "\u202f") if n >= 10_000 else str(n)


class Formatter:
    """The options, with the symbols of the quantities and whether the page is a narrow one."""

    def __init__(
        self, options: Options, symbols: Symbols | None = None, narrow: bool = False
    ) -> None:
        symbols = symbols or Symbols()
        self.options, self.formula, self.narrow = options, symbols.formula, narrow
        self.input, self.source, self.output = symbols.input, symbols.source, symbols.output
        # One uncertainty is printed many times, and fixes the last place of other figures too.
        self._rounded: dict[float, Number] = {}

    def u(self, u: float, unit: str | None = None) -> Number:
        if (number := self._rounded.get(u := float(u))) is None:
            digits = self.options.digits
            number = self._rounded[u] = Number(significant(u, digits), None, last_place(u, digits))
        return number if unit is None else Number(number.digits, unit, number.place)

    def value(self, x: float, u: float | None, unit: str | None = None) -> Number:
        """To the place that u fixes. Without a usable u, as many digits as it was given with."""
        if u is None or not math.isfinite(u):
            return short(x, 7, unit)
        if u == 0:
            return short(float(f"{x:.{_EXACT_DIGITS}g}"), _EXACT_DIGITS, unit)
        text = round_to(x, u, self.options.digits)
        text = "0" if "e" in text and float(text) == 0 else text
        return Number(text, unit, self.u(u).place)

    def measured(
        self, x: float, u: float, unit: str | None, *, expanded: bool = False
    ) -> Measured | Number:
        """The concise form is for a standard uncertainty only."""
        if u == 0:
            return self.value(x, u, unit)
        x = x if math.isfinite(u) else float(f"{x:.7g}")
        concise = self.options.style == "concise" and not expanded and math.isfinite(u)
        return Measured(round_pair(x, u, self.options.digits), unit, concise)

    def raised(self, u: float) -> float:
        """A result's standard uncertainty, which is rounded up if the options say so."""
        return rounded_up(u, self.options.digits) if self.options.rounding else u

    def raised_expanded(self, expanded: float) -> float:
        return rounded_up(
            expanded, self.options.digits, 0.0 if self.options.rounding else TOLERANCE
        )

    def rounded(self, result: OutputSummary) -> OutputSummary:
        """With u and U rounded up, where they are not to be rounded to the nearest."""
        expanded = result.expanded and self.raised_expanded(result.expanded)
        return dataclasses.replace(result, u=self.raised(result.u), expanded=expanded)

    def estimate(self, result: OutputSummary) -> Number:
        """To the place of the uncertainty that it is quoted with."""
        is_expanded = self.options.quotes_expanded and result.has_expanded
        result = self.rounded(result)
        width = result.expanded if is_expanded else result.u if result.u >= 0 else result.grain
        return self.value(result.estimate, width, result.unit)

    def quoted(self, result: OutputSummary) -> Measured | Number:
        """The estimate ± u or ± U, as the options say; or alone, if it has no such figure."""
        shown = self.rounded(result)
        if self.options.quotes_expanded and result.has_expanded:
            return self.measured(shown.estimate, shown.expanded or 0.0, shown.unit, expanded=True)
        if result.has_interval and (self.options.quotes_expanded or math.isnan(result.u)):
            return self.estimate(result)
        if result.parts:
            pair = round_pair(shown.estimate, shown.u, self.options.digits)
            parts = tuple((self._part(u, shown.u, pair.exponent), x) for x, u in result.parts)
            return Measured(pair, shown.unit, parts=parts)
        return self.measured(shown.estimate, shown.u, shown.unit)

    def _part(self, u: float, total: float, exponent: int) -> str:
        """To the last place of the total, or to one digit if that would leave none."""
        exact = Decimal(f"{u:.13g}")
        place = min(self.u(total).place or 0, exact.adjusted())
        way = ROUND_CEILING if self.options.rounding else ROUND_HALF_UP
        return format(
            exact.quantize(Decimal((0, (1,), place)), way, WIDE).scaleb(-exponent, WIDE), "f"
        )

    def interval(self, result: OutputSummary) -> Line:
        assert result.low is not None and result.high is not None
        ends = (self.value(end, result.grain, result.unit) for end in (result.low, result.high))
        return say("from {} to {}", *ends)

    def meaning(self) -> str:
        """What the second number of a result is, where that is u (JCGM 100 7.2.2)."""
        if self.options.quote == "groups":
            return "The numbers after ± are standard uncertainties, which add in quadrature"
        if self.options.style == "concise":
            return "The number in brackets is the standard uncertainty, in the last digits"
        return "The number after ± is the standard uncertainty"


_MOST_IN_A_NAME = 4


def input_name(row: Row, formatter: Formatter) -> Line:
    symbol = formatter.input(row.inputs[0])
    return say("{} ({} elements)", symbol, count(row.count)) if row.count > 1 else (symbol,)


def row_name(row: Row, formatter: Formatter) -> Line:
    """Reports make rows of their own too: a "group" of correlated ones, and the "others"."""
    if row.role in ("correlation", "interaction"):
        return (row.name.capitalize(),)
    if row.role in ("others", "subtotal"):
        return (row.name,)
    if row.role == "group":
        names: list[Line] = [(formatter.input(name),) for name in row.inputs[:_MOST_IN_A_NAME]]
        names += [("…",)] if len(row.inputs) > _MOST_IN_A_NAME else []
        return say("{} {}", joined(names, last=None), row.name)
    if row.role == "index":
        return joined([formatter.input(name) for name in row.inputs], last=None)
    if row.role == "higher order":
        factors = [formatter.input(name) for name in row.inputs]
        return joined(factors, last=" × ") or (f"Higher order ({count(row.count)} terms)",)
    if row.role == "shared":
        if row.name == row.source:
            return (row.name,)
        return say("{}, {}", formatter.input(row.inputs[0]), row.source or "")
    name = input_name(row, formatter)
    return say("{}, {}", name, row.source) if row.source else name
