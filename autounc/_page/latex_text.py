"""Any text as ASCII LaTeX that pdflatex prints as it was typed, or else as its code points."""

import re
import unicodedata

from autounc._page import blocks as b
from autounc._page import units
from autounc._page.widths import LONGEST_WORD
from autounc._text.characters import PLAIN, RAISED
from autounc._text.notation import latex_with_decimal


def _commands(text: str, template: str) -> dict[str, str]:
    return {item[0]: template % item[1:] for item in text.split()}


_CHARACTERS = {
    **{c: rf"\{c}" for c in "#$%&_{}"},
    # After a line break or \item, these would be read as its options.
    **{c: f"{{{c}}}" for c in "[]*"},
    **_commands(
        r"\backslash ~asciitilde ^asciicircum <less >greater |bar 'quotesingle `asciigrave µmu "
        "°degree ±pm ×times ÷div ·periodcentered –endash —emdash ‘quoteleft ’quoteright "
        "“quotedblleft ”quotedblright …ellipsis •bullet ‰perthousand €euro £sterling ¥yen ¢cent "
        "§section ¶paragraph ©copyright ®registered ™trademark †dagger ‡daggerdbl ¡exclamdown "
        "¿questiondown ½onehalf ¼onequarter ¾threequarters ªordfeminine ºordmasculine ℃celsius "
        "№numero",
        r"\text%s{}",
    ),
    **_commands("ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi", r"\%s{}"),
    **_commands(
        '"textquotedbl ðdh ÐDH þth ÞTH đdj ĐDJ ŋng ŊNG «guillemotleft »guillemotright '
        "„quotedblbase ‚quotesinglbase",
        r"\UseTextSymbol{T1}{\%s}",
    ),
    **_commands(
        "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
        "λlambda μmu νnu ξxi πpi ρrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega "
        "ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ≤leq ≥geq "
        "≠neq ≈approx ∼sim ≡equiv ∝propto ∞infty ∂partial √surd ∓mp →rightarrow ←leftarrow "
        "↔leftrightarrow ⋅cdot ℓell ℏhbar ∇nabla ∈in ≪ll ≫gg ⊥perp ∥parallel",
        r"\ensuremath{\%s}",
    ),
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{
        raised: rf"\ensuremath{{^{{{plain}}}}}" for plain, raised in zip(PLAIN, RAISED, strict=True)
    },
    **{chr(0x2080 + n): rf"\ensuremath{{_{n}}}" for n in range(10)},
    **{"−": r"\ensuremath{-}", "′": r"\ensuremath{'}", "″": r"\ensuremath{''}"},
    **{"\u00a0": "~", "\u202f": r"\,"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
# The settings by which a paper would round, rescale or drop our digits. siunitx 3 still takes these
# names from version 2, but the two share no word for not rounding. The second line passes over
# the one that it lacks, where \sisetup would stop.
_AS_WRITTEN = (
    r"\sisetup{scientific-notation=false,zero-decimal-to-integer=false,table-auto-round=false,"
    "table-omit-exponent=false,group-digits=integer,input-ignore=,input-decimal-markers=.%s}\n"
    r"\csname keys_set_known:nn\endcsname{siunitx}{round-mode/none,round-mode/off}"
)


def number_settings(decimal: str) -> str:
    """Lines that make siunitx print our digits as they are, to the end of the group."""
    return _AS_WRITTEN % decimal_settings(decimal) + "% No rounding."


def decimal_settings(decimal: str) -> str:
    return r",output-decimal-marker={,},group-separator=\," if decimal == "," else ""


def comment(text: str) -> str:
    return "% " + b.visible(text).encode("ascii", "backslashreplace").decode()


def escaped(text: str) -> str:
    words = unicodedata.normalize("NFC", b.visible(text)).split(" ")
    # Two hyphens or commas would be set as one dash or quotation mark.
    return re.sub(r"([-,])(?=\1)", r"\1{}", " ".join(map(_word, words)))


def _word(word: str) -> str:
    characters = list(map(_character, word))
    # TeX cannot hyphenate a path, or a run of code points, which must still fit its column.
    longest = max(map(len, word.split("-")))
    long = longest > LONGEST_WORD or sum("U+" in c for c in characters) > 1
    return (r"\allowbreak{}" if long else "").join(characters)


def _character(c: str) -> str:
    if c in _CHARACTERS or c.isascii():
        return _CHARACTERS.get(c, c)
    letter, *marks = list(unicodedata.normalize("NFD", c))
    if letter.isascii() and marks == ["\u0328"]:
        return rf"\UseTextAccent{{T1}}{{\k}}{{{letter}}}"
    known = (letter.isascii() and letter.isalpha()) or letter in _CHARACTERS
    if known and len(marks) == 1 and marks[0] in _ACCENTS:
        if letter.isascii():
            return rf"\{_ACCENTS[marks[0]]}{{{letter}}}"
        if marks == ["\u0301"]:
            return rf"\ensuremath{{\acute{{{_CHARACTERS[letter]}}}}}"
    return f"{{{b.code_point(c)}}}"


def line(spans: b.Line, decimal: str) -> str:
    return "".join(_span(span, decimal) for span in spans)


def _span(span: b.Span, decimal: str) -> str:
    if isinstance(span, str):
        return escaped(span)
    if isinstance(span, b.Expression):
        style = r"\displaystyle " if r"\frac" in span.latex else ""
        return f"${style}{latex_with_decimal(span.latex, decimal)}$"
    if isinstance(span, b.Math):
        return f"${span.latex}$"
    if isinstance(span, b.Number):
        return _number(span.digits) + _after_number(span.unit)
    if isinstance(span, b.Measured):
        return _measured(span)
    if isinstance(span, b.Unit):
        return _unit(span.name, span.divides)
    if isinstance(span, b.Code):
        return rf"\texttt{{{''.join(map(_character, span.text))}}}"
    return rf"\textbf{{{escaped(span.text)}}}"


def _number(digits: str) -> str:
    if digits.endswith("inf"):
        return rf"\ensuremath{{{digits[:-3]}\infty}}"
    return r"\text{NaN}" if digits == "nan" else rf"\num{{{digits}}}"


def _measured(span: b.Measured) -> str:
    pair, unit = span.pair, _after_number(span.unit)
    power = rf" \times 10^{{{pair.exponent}}}" if pair.exponent else ""
    if span.concise:
        return f"${{{_number(pair.value)}({pair.concise}){power}}}${unit}"
    parts = [rf"{_number(u)}\,\text{{({escaped(name)})}}" for u, name in span.parts]
    both = r" \pm ".join([_number(pair.value), *(parts or [_number(pair.u)])])
    whole = f"({both}){power}" if power or unit else both
    return f"${whole}${unit}" if parts else f"${{{whole}}}${unit}"  # Parts may break a line.


def _after_number(unit: str | None) -> str:
    found = units.after_number(unit)
    return escaped(found[0].replace("\u00a0", "\u202f")) + _unit(found[1]) if found else ""


_IN_SI = {"Ω": r"\ohm ", "µ": r"\micro ", "%": r"\percent ", "·": "."}


def _unit(unit: str, divides: bool = False) -> str:
    """In siunitx if it looks like symbols, and otherwise as text."""
    pieces = units.pieces(unit, divides=divides)
    if pieces == [units.Piece("°C")]:
        return r"\si{\degreeCelsius}"
    if units.is_symbols(unit):
        body = "".join(
            "".join(_IN_SI.get(c, c) for c in text) + (f"^{{{power}}}" if power else "")
            for text, power in pieces
        )
        return rf"\si{{{body}}}"
    return "".join(escaped(text) + (f"$^{{{power}}}$" if power else "") for text, power in pieces)
