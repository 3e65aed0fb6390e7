"""How one budget or report writes its numbers (JCGM 100 7.2) and names its quantities."""

import math
import re

from autounc._budget.options import Options
from autounc._budget.rows import OutputSummary
from autounc._budget.symbols import Symbols
from autounc._page.blocks import Line, Math, Measured, Number, say
from autounc._text.notation import last_place, round_pair, round_to, significant

U_C = Math(r"u_{\mathrm{c}}", "u")
NU_EFF = Math(r"\nu_{\mathrm{eff}}", "ν_eff")
_EXACT_DIGITS = 15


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
    places = 1 - math.floor(math.log10(max(100 * (1 - p), 1e-8))) if p > 0.99 else 1
    return Number(f"{min(100 * p, 100 - 10.0**-places):.{places}f}", "%")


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

    def interval(self, result: OutputSummary) -> Line:
        assert result.low is not None and result.high is not None
        ends = (self.value(end, result.grain, result.unit) for end in (result.low, result.high))
        return say("from {} to {}", *ends)

    def meaning(self) -> str:
        """What the second number of a result is (JCGM 100 7.2.2)."""
        if self.options.style == "concise":
            return "The number in brackets is the standard uncertainty, in the last digits"
        return "The number after ± is the standard uncertainty"
