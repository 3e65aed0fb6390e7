"""What reads as a unit in a table, and how far one unit is from another."""

import functools
import re
import unicodedata

from autounc._errors import InputError
from autounc._tables.grid import Prefixed, Scaled, quote
from autounc._units.data_sheets import RATIOS
from autounc._units.widths import same_unit, width_factor

_SYMBOL = (
    r"(?:[fpnuµμmcdhkMGT]?(?:m|g|s|A|K|mol|cd|Hz|N|Pa|J|W|C|V|F|S|Wb|T|H|[ΩΩ]|[Oo]hms?|rad|sr|lm"
    r"|lx|Bq|Gy|Sv|[lL]|eV|bar|VA|Wh|Nm|Torr)|°[CF]?|℃|℉|deg[CF]?|%|%RH|‰|pp[mb]|dBm?|min|h|sec"
    r"|rpm|psi|in|ft|lbf?|mmHg|atm|counts?|VDC|VAC|ADC)(?:\^?-?[1-4]|⁻?[¹²³])?"
)
_WORDS = {
    word: symbol
    for symbol, words in {
        "V": "volt", "A": "amp ampere", "Ω": "ohm", "W": "watt", "N": "newton", "Pa": "pascal",
        "Hz": "hertz", "F": "farad", "H": "henry", "J": "joule", "K": "kelvin", "T": "tesla",
        "S": "siemens", "C": "coulomb", "s": "second sec", "min": "minute", "h": "hour",
        "m": "meter metre", "g": "gram", "L": "liter litre", "bar": "bar", "lx": "lux",
        "in": "inch inche", "lb": "pound", "rad": "radian", "deg": "degree deg", "%": "percent",
        "dB": "decibel", "°C": "celsius degc degreec degreesc degreescelsius degreecelsius",
        "°F": "fahrenheit degf degreef degreesf degreesfahrenheit", "strain": "strain",
    }.items()
    for word in words.split()
}  # fmt: skip
_PREFIXES = {
    "": "",
    "nano": "n",
    "micro": "µ",
    "milli": "m",
    "centi": "c",
    "kilo": "k",
    "mega": "M",
}
_WORD = rf"({'|'.join(_PREFIXES)})({'|'.join(_WORDS)})s?"
# Meters add the kind of signal to the unit.
_SIGNAL = re.compile(r"(?<=\w)[ _-](?:DC|AC|RMS)$", re.IGNORECASE)
# Units that no list holds: a ratio, a short name in capitals, or things counted.
_LIKE_A_UNIT = re.compile(r"[^:=]*[/%‰°µμ²³^·][^:=]*|[A-Z]{1,4}|[a-z]+s|a\.? ?u\.?|arb.*|pH|[-–1]")
_QUALIFIER = re.compile(r"rms|avg|mean|max|raw|std|sd|[ad]c|utc|gmt|.*s/n.*|a/b", re.IGNORECASE)


@functools.cache
def _unit_pattern() -> re.Pattern[str]:
    return re.compile(rf"(?:1/)?{_SYMBOL}(?:[ /*·.]{_SYMBOL}){{0,5}}")


def is_unit(text: str) -> bool:
    """Whether this is written in the usual symbols, which tells a unit from a name."""
    return bool(_unit_pattern().fullmatch(text))


def unit_symbol(text: str) -> str | None:
    """The symbol for `mV`, `Volts`, `Amp DC` or `meters/second`; None for what is no unit."""
    if is_unit(text):
        return text
    if len(text) > 60:
        return None
    symbols = []
    for part in re.split(r" ?/ ?| per ", _SIGNAL.sub("", " ".join(text.split()))):
        spelt = re.fullmatch(_WORD, re.sub(r"[ _.]", "", part.casefold()))
        if not spelt and not is_unit(part):
            return None
        symbols.append(_PREFIXES[spelt[1]] + _WORDS[spelt[2]] if spelt else part)
    return "/".join(symbols)


def may_be_unit(text: str) -> bool:
    """The wider test, for text in a unit's place: `NTU` and `cells/mL` pass, but not `Filtered`."""
    if unit_symbol(text):
        return True
    if _QUALIFIER.fullmatch(text) or re.search(r"[:=#]", text) or text[1:].isdigit():
        return False
    if _LIKE_A_UNIT.fullmatch(text) or re.match(rf"{_SYMBOL}[ _]", text):
        return True
    # Two spellings are the same unit only if the registry of units knows it.
    return len(text) < 60 and not re.search(r"\d\W*\*", text) and same_unit(text, f"({text})")


def conversion(source: str, target: str) -> float | None:
    """What a difference of one `source` is in `target`; None where they are of unlike kinds."""
    if source == target:
        return 1.0
    if source in RATIOS or target in RATIOS:
        both = source in RATIOS and target in RATIOS
        return RATIOS[source] / RATIOS[target] if both else None
    if not source or not target:
        return None
    try:
        return float(f"{width_factor(source, 1.0, target):.12g}")
    except InputError:
        return None


def spelt_alike(first: str, second: str) -> bool:
    """Whether two units differ at most in which code point stands for a sign such as µ or Ω."""
    return unicodedata.normalize("NFKC", first) == unicodedata.normalize("NFKC", second)


def in_unit(cell: str, number: float, written: str, wanted: str) -> tuple[float, str]:
    """A cell's number and unit, in the wanted multiple where only its format chose another."""
    factor = conversion(written, wanted) if isinstance(cell, Prefixed) else None
    return (number, written) if factor is None else (float(f"{number * factor:.15g}"), wanted)


def require_unit(cell: str, written: str, declared: str) -> None:
    """Refuse an estimate or a reading whose own unit differs from the one declared for it."""
    if isinstance(cell, Scaled) and "%" not in declared:
        raise InputError(
            f"the cell shows {quote(cell)} but holds a hundredth of that number. Declare the "
            "unit % to use what it shows, or format it as a number to use what it holds."
        )
    if not written or isinstance(cell, Scaled):
        return
    if declared and not spelt_alike(written, declared):
        raise InputError(
            f"{quote(cell)} is not a number in the unit {declared!r}, and nothing is converted. "
            "Write a plain number in that unit."
        )
    if not declared and not is_unit(written):
        raise InputError(
            f"{quote(cell)} is not a number. If {quote(written)} is its unit, declare that unit "
            "in the heading."
        )
