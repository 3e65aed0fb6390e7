"""The symbols and names of units that tables, printing and conversion share. It needs no Pint."""

import functools
import re
import unicodedata
from typing import Any

from autounc._text.characters import lowered

RATIOS = {"%": 1e-2, "percent": 1e-2, "‰": 1e-3, "permille": 1e-3, "ppm": 1e-6, "ppb": 1e-9}


def _table(text: str) -> dict[str, list[str]]:
    """Each symbol with its names, of which the first is Pint's."""
    return {symbol: names for symbol, *names in (entry.split("=") for entry in text.split())}


PREFIXES = _table(
    "a=atto f=femto p=pico n=nano µ=micro m=milli c=centi d=deci h=hecto k=kilo M=mega G=giga "
    "T=tera P=peta"
)
_SI = _table(
    "m=meter=metre g=gram s=second=sec A=ampere=amp K=kelvin mol=mole cd=candela rad=radian "
    "sr=steradian Hz=hertz N=newton Pa=pascal J=joule W=watt C=coulomb V=volt F=farad Ω=ohm "
    "S=siemens Wb=weber T=tesla H=henry lm=lumen lx=lux Bq=becquerel Gy=gray Sv=sievert "
    "kat=katal L=liter=litre l=liter eV=electron_volt bar=bar"
)
_BESIDE_SI = _table(
    "°C=degC=celsius=degcelsius °F=degF=fahrenheit=degfahrenheit deg=degree=deg %=percent "
    "‰=permille min=minute h=hour Å=angstrom dB=decibel"
)
TAKE_PREFIXES = _SI | _table("VA Wh Nm Torr=torr")
SYMBOLS = TAKE_PREFIXES | _BESIDE_SI
SYMBOLS |= _table("in=inch=inches ft lb=pound lbf psi mmHg atm rpm ppm ppb dBm")
_NAMES = {
    name.replace("_", "").lower(): symbol
    for symbol, names in reversed((SYMBOLS | _table("strain=strain")).items())
    for name in names
}

WORD = re.compile(r"(?<![°\w])[^\W\d⁰¹²³⁴-⁹][^\W⁰¹²³⁴-⁹]*")
# Meters add the kind of signal to the unit.
SIGNAL = re.compile(r"(?<=\w)[ _-](?i:DC|AC|RMS)$|(?<=V)(?:DC|AC)\b")
_LOOKALIKES = str.maketrans({"μ": "µ", "℃": "°C", "℉": "°F"})
_DEGREES = re.compile(r"(?i)(?:\bdeg(?:rees?)?|[°º˚])[ _]?([cf])(?:elsius|ahrenheit)?\b")


def normalised(text: str) -> str:
    """The text with one code point for each sign, and with °C and °F however they were spelt."""
    text = unicodedata.normalize("NFC", text).translate(_LOOKALIKES).strip()
    # Pint prints a power of 0.5 as ⁰⋅⁵.
    text = re.sub(r"(⁻?[⁰¹²³⁴-⁹]+)⋅([⁰¹²³⁴-⁹]+)", lambda x: lowered(f"^{x[1]}.{x[2]}"), text)
    return _DEGREES.sub(lambda degrees: f"°{degrees[1].upper()}", text)


@functools.lru_cache(maxsize=1024)
def prefix_and_symbol(word: str) -> tuple[str, str] | None:
    """("k", "Ω") for kΩ, kOhm and Kiloohms. The case of a symbol matters, but not of a name."""
    if word in SYMBOLS:
        return "", word
    letter, rest = word[:1].replace("u", "µ"), word[1:]
    if letter in PREFIXES and word != "hbar":  # That is Planck's constant over 2π.
        # These names also serve as symbols.
        symbol = rest if rest in TAKE_PREFIXES else _named(rest)
        if rest in TAKE_PREFIXES or symbol in ("Ω", "bar", "Torr"):
            return letter, symbol
    return spelt_out(word)


def spelt_out(word: str) -> tuple[str, str] | None:
    """The prefix and the symbol for a name, such as "Millivolts"."""
    for letter, (prefix,) in {"": [""], **PREFIXES}.items():
        if word.lower().startswith(prefix) and (symbol := _named(word[len(prefix) :])):
            return letter, symbol
    return None


def _named(name: str) -> str:
    name = re.sub("^degrees?(?=[cf])", "deg", re.sub(r"\B_\B", "", name).lower())
    return _NAMES.get(name) or _NAMES.get(name.removesuffix("s"), "")


def si_symbol(word: str) -> str | None:
    """The symbol of an SI unit, or of one that is accepted for use with the SI."""
    prefix, symbol = prefix_and_symbol(word) or ("", "")
    return prefix + symbol if symbol in _SI or (symbol in _BESIDE_SI and not prefix) else None


def is_plainly_coherent(text: str) -> bool:
    """Whether a unit is made of SI's symbols without prefixes, so that it is worth 1 in SI."""
    symbols = _SI.keys() - {"g", "L", "l", "eV", "bar"} | {"kg", "°C", "degC"}
    return symbols.issuperset(re.findall(r"[^\s\d*/^()·⁻¹²³-]+", text))


# Spellings that Pint lacks, or reads as something else: its Nm counts yarn, and Pas is a plural.
_FOR_PINT: list[tuple[str, Any]] = [
    (r"\s", " "),
    (r"[º˚]", "°"),
    (SIGNAL.pattern, ""),
    (r"^/", "1/"),
    (r"/\s*100\s*(?=[a-zA-Z])", " * percent / "),
    (r"Δ°(?=[CF]\b)", "delta_deg"),
    (r"\b([a-zµMGTP]?N)([mc]?m)\b(?![\^*]*[\d²³])", r"(\1*\2)"),
    (r"\b([nµumkM]?(?:Pa|N|V|A|W|J))s\b", r"(\1*s)"),
    (r"(?:√|sqrt ?)(?:\((\w+)\)|(\w+))", r"(\1\2**0.5)"),
    (r"\bppb\b", "(ppm*millimeter/meter)"),
    (r"\br/min\b", "rpm"),
    (r"\blbm\b", "lb"),
    (r"\bpsia\b", "psi"),
    (r"′", "arcminute"),
    (r"″", "arcsecond"),
    (r"[⋅∙×]", "·"),
    (r"^[^/]*", lambda above: re.sub(r"(?<=\D)\.(?=[^\d\s])", "·", above[0])),
    (r"−", "-"),
]


def for_pint(text: str) -> tuple[str, str]:
    """The text in Pint's spelling: first with digits as parts of names, and then as powers."""
    text = normalised(text)
    for spelling, meaning in _FOR_PINT:
        text = re.sub(spelling, meaning, text)
    with_powers = re.sub(r"(?<=[A-Za-zΩ°%‰)])(-?\d)(?![\w]|\.\d)", r"**\1", text)
    return WORD.sub(_pint_name, text), WORD.sub(_pint_name, with_powers)


def _pint_name(word: re.Match[str]) -> str:
    prefix, symbol = prefix_and_symbol(word[0]) or ("", word[0])
    names = SYMBOLS.get(symbol)
    return "".join(PREFIXES.get(prefix, ())) + (names[0] if names else symbol)
