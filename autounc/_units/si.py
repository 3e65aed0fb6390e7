"""What a unit is worth in coherent SI, which has no prefixes and counts angles in radians."""

import dataclasses
import enum
import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from autounc._arrays import Array, namespace
from autounc._errors import InputError
from autounc._units.pint_registry import factors_of, parsed_unit, registry
from autounc._units.widths import as_ratio, is_named_amount

Dimension: TypeAlias = tuple[float, ...]
"""The power of each of the `BASES`."""

BASES = ("mass", "length", "time", "current", "temperature", "substance", "luminosity")
PURE: Dimension = (0.0,) * len(BASES)
TEMPERATURE: Dimension = tuple(float(base == "temperature") for base in BASES)

# Spellings of the laboratory that Pint lacks, or reads as something else: its Nm counts yarn.
_SPELLINGS = [
    (r"^/", "1/"),
    (r"(?i:(?:\bdeg(?:rees?)?|[°º˚])[ _]?c(?:elsius)?|\bcelsius)\b|℃", "°C"),
    (r"(?i:(?:\bdeg(?:rees?)?|[°º˚])[ _]?f(?:ahrenheit)?|\bfahrenheit)\b|℉", "°F"),
    (r"\b([mµkMc]?N)([mc]?m)\b(?![\^*]*[\d²³])", r"(\1*\2)"),
    (r"\b([mµukMG]?)Ohms?\b", r"\1ohm"),
    (r"(?:√|sqrt ?)(?:\((\w+)\)|(\w+))", r"(\1\2**0.5)"),
    (r"\bppb\b", "(ppm*millimeter/meter)"),
    (r"\br/min\b", "rpm"),
    (r"\blbm\b", "lb"),
    (r"\bpsia\b", "psi"),
    (r"′", "arcminute"),
    (r"″", "arcsecond"),
    (r"[⋅∙×]", "·"),
    (r"−", "-"),
]
# Pint would take the first for a picopint and the second for yarn, and drop the other signs.
_MISREAD = re.compile(r"\bppt\b|Nm[\^*]*[\d²³]|[^\w\s*/^()+\-.·%‰°⁻º˚]")
_AFTER_SOLIDUS = re.compile(r"/\s*(?:[\w°%]|\^-?|\*\*-?)+(?:\s+|\s*·\s*)[^\W\d]|/\s*\w+[\s·]+°")
# Levels that say what they are levels of: the reference, and the decibels in a decade.
_LEVELS = {
    "dBm": ("mW", 10.0),
    "dBW": ("W", 10.0),
    "dBV": ("V", 20.0),
    "dBmV": ("mV", 20.0),
    "dBµV": ("µV", 20.0),
    "dBuV": ("µV", 20.0),
}


class Angle(enum.Enum):
    """How a unit counts the angle in it. SI takes that for a pure number."""

    NONE = enum.auto()
    RADIANS = enum.auto()
    TURNS = enum.auto()
    OTHER = enum.auto()


@dataclasses.dataclass(frozen=True, kw_only=True)
class SIUnit:
    """A number x in this unit is factor·x + offset in SI; a level is factor·10^(x/decibels)."""

    dimension: Dimension = PURE
    factor: float = 1.0
    offset: float = 0.0
    decibels: float = 0.0
    angle: Angle = Angle.NONE
    # Whether it is spelt as a difference of temperatures, or has one in it, as J/°C does.
    has_difference: bool = False

    @property
    def is_coherent(self) -> bool:
        return self.factor == 1 and not self.offset and not self.decibels

    def same_size(self, other: "SIUnit") -> bool:
        """Whether a difference is the same number in both."""
        alike = self.dimension == other.dimension and self.decibels == other.decibels
        return alike and math.isclose(self.factor, other.factor, rel_tol=1e-9)

    def to_si(self, x: Array) -> Array:
        x = 10.0 ** (x / self.decibels) if self.decibels else x
        x = x * self.factor if self.factor != 1 else x
        return x + self.offset if self.offset else x

    def from_si(self, x: Array) -> Array:
        x = x - self.offset if self.offset else x
        x = x / self.factor if self.factor != 1 else x
        return self.decibels * namespace(x).log10(x) if self.decibels else x


@functools.lru_cache(maxsize=1024)
def in_si(unit: str | None) -> SIUnit:
    """No unit is a pure number. One that cannot be converted is an `InputError`."""
    text = unicodedata.normalize("NFC", unit or "").replace("μ", "µ").strip()
    if text in ("", "1", "-"):
        return SIUnit()
    if text in _LEVELS:
        reference, decibels = _LEVELS[text]
        return dataclasses.replace(in_si(reference), decibels=decibels)
    if re.search(r"dB|decibel|\bNp\b|\bneper|\boctave|\bdecade", text):
        raise InputError(
            f"{unit!r} is logarithmic, and does not say of what. Leave the unit out, so that the "
            "model has the level as a plain number, and convert there: 10 ** (x / 10) for a power."
        )
    if is_named_amount(text):  # To Pint, the RH of %RH is a ronnahenry.
        return SIUnit(factor=as_ratio(text) or 1.0)
    for spelling, meaning in _SPELLINGS:
        text = re.sub(spelling, meaning, text)
    if _AFTER_SOLIDUS.search(text):
        raise InputError(
            f"{unit!r} does not say how much of it is below the line. Use brackets, as in "
            '"W/(m K)", or powers, as in "W m^-1 K^-1".'
        )
    parsed = None
    if not _MISREAD.search(text):
        with_powers = re.sub(r"(?<=[A-Za-zΩ])(-?\d)(?![\w.])", r"**\1", text)
        parsed = next((x for x in map(parsed_unit, (text, with_powers)) if x is not None), None)
    if parsed is None and (ratio := as_ratio(unit or "")) and not re.search("(?i)FS|rdg", text):
        return SIUnit(factor=ratio)
    if parsed is None or {base.strip("[]") for base in parsed.dimensionality} - set(BASES):
        raise InputError(
            f'{unit!r} is not a known unit. Spell it as Pint does, such as "kg/m^3", "degC" or '
            '"kJ/(kg K)", or leave it out for a pure number.'
        )
    if any(power % 1 for name in factors_of(parsed) for power in _powers_of(name)):
        raise InputError(f"{unit!r} is Gaussian, and has no one meaning in SI. Give an SI unit.")
    return _described(parsed)


def _powers_of(name: str) -> list[float]:
    return list(registry().Unit(name).dimensionality.values())


def known_in_si(unit: str | None) -> SIUnit | None:
    """None for a unit that is only a label."""
    try:
        return in_si(unit)
    except InputError:
        return None


def _described(parsed: Any) -> SIUnit:
    zero, one = (registry().Quantity(x, parsed) for x in (0.0, 1.0))
    names = " ".join(factors_of(parsed))
    angle = Angle.NONE
    if "radian" in factors_of(registry().get_root_units(parsed)[1]):
        angle = Angle.TURNS if re.search("turn|revolution", names) else Angle.OTHER
        angle = Angle.RADIANS if re.search(r"\b(ste)?radian\b", names) else angle
    return SIUnit(
        dimension=tuple(float(parsed.dimensionality.get(f"[{base}]", 0)) for base in BASES),
        factor=_tidied((one - zero).to_base_units().magnitude),
        offset=_tidied(zero.to_base_units().magnitude),
        angle=angle,
        has_difference="delta_" in names,
    )


def _tidied(number: float) -> float:
    """Pint's chain of definitions leaves a litre at 0.0010000000000000002 m³."""
    short = float(f"{number:.12g}")
    return short if abs(short - number) <= 8 * math.ulp(number) else float(number)


_BASE_SYMBOLS = ("kg", "m", "s", "A", "K", "mol", "cd")
# Where two spellings are equally short, the earlier unit is the one in the handbooks.
_NAMED = ("W", "N", "J", "Pa", "V", "Ω", "F", "H", "S", "C", "T", "Wb")
# One dimension has several names. Only an input can tell which kind of quantity is at hand.
_KINDS = {
    "Hz": r"[a-zµA-Z]?Hz|\w*hertz",
    "Bq": r"[a-zµA-Z]?(Bq|Ci)|\w*becquerel",
    "N·m": r"[a-zµA-Z]?N[ *·]*[mc]?m|lbf?[ *·]+(ft|in)|(ft|in)[ *·]+lbf?",
    "Sv": r"[a-zµ]?Sv",
    "Gy": r"[a-zµ]?Gy",
    "J/kg": r"[a-zA-Z]?J ?/ ?k?g",
    "lm": r"k?lm",
    "lx": r"k?lx",
}
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def derived_unit(dimension: Dimension, given: Iterable[str] = ()) -> str:
    """Text that Pint reads too; empty for a pure number. `given` are the units of the inputs."""
    for unit in given:
        for name, spelling in _KINDS.items():
            if re.fullmatch(spelling, unit) and in_si(name).dimension == dimension:
                return name
    return _shortest(dimension)


@functools.lru_cache(maxsize=256)
def _shortest(dimension: Dimension) -> str:
    spellings = [dict(zip(_BASE_SYMBOLS, dimension, strict=True))]
    # Without a mass, a current or a temperature it is kinematics: m/s², and not N/kg.
    if dimension[0] or dimension[3] or dimension[4]:
        for power, name in ((power, name) for power in (1, -1, 2) for name in _NAMED):
            left = [a - power * b for a, b in zip(dimension, in_si(name).dimension, strict=True)]
            if abs(left[0]) <= 1 and (power != 2 or not left[0]):
                spellings.append({name: power, **dict(zip(_BASE_SYMBOLS, left, strict=True))})
    shortest = min(spellings, key=_length)
    return spelt(dict(sorted(shortest.items(), key=lambda factor: factor[0] == "K")))


def _length(powers: Mapping[str, float]) -> tuple[float, ...]:
    """Higher powers of the second are what the named units are there to hide."""
    used = {symbol: power for symbol, power in powers.items() if power}
    squared = any(used.get(name) == 2 for name in _NAMED)
    return (len(used) + max(0, abs(used.get("s", 0)) - 1) + squared / 2, used.get("A", 0) < 0)


def spelt(powers: Mapping[str, float]) -> str:
    """A product of powers, with one solidus at most."""

    def factors(sign: int) -> list[str]:
        return [_raised(x, sign * power) for x, power in powers.items() if sign * power > 0]

    above, below = "·".join(factors(1)), factors(-1)
    if not below:
        return above
    return f"{above or 1}/" + (below[0] if len(below) == 1 else f"({'·'.join(below)})")


def _raised(symbol: str, power: float) -> str:
    symbol = f"({symbol})" if re.search(r"[/ *·^]", symbol) else symbol
    if power == int(power):
        return symbol + (str(int(power)).translate(_RAISED) if power != 1 else "")
    if power == round(power, 2):
        return f"{symbol}^{power:g}"
    return next(
        (f"{symbol}^({round(power * n)}/{n})" for n in range(3, 61) if _is_whole(power * n)),
        f"{symbol}^{power:g}",
    )


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < 1e-6
