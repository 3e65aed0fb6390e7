"""The one reading of a unit: what it is worth in coherent SI, which counts angles in radians.

Widths, tables and `with_units` all convert by `read_unit`. Pint is imported at first need.
"""

import dataclasses
import functools
import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from autounc._arrays import Array, namespace
from autounc._errors import InputError
from autounc._text.characters import raised
from autounc._units.spelling import RATIOS, WORD, for_pint, normalised, prefix_and_symbol

Dimension: TypeAlias = tuple[float, ...]
"""The power of each of the `BASES`."""

BASES = ("mass", "length", "time", "current", "temperature", "substance", "luminosity")
PURE: Dimension = (0.0,) * len(BASES)
TEMPERATURE: Dimension = tuple(float(base == "temperature") for base in BASES)

# Pint gives these their Gaussian dimensions, but beside SI units they mean this much.
_MAGNETIC = {"gauss": "1e-4 * T", "maxwell": "1e-8 * Wb", "oersted": "250 / pi * A / m"}
_MAGNETS = "|".join(_MAGNETIC)
# Pint would take the first for a picopint and the second for yarn, and drop the other signs.
_MISREAD = re.compile(r"\bppt\b|Nm(?=[\^*]*[\d²³])|[^\w\s*/^()+\-.·%‰°⁻]")
# Such as "%RH", "vol%", "% (m/m)" and "ppmv"; but not "%/K".
_NAMED_RATIO = re.compile(
    rf"(?i)(?:[a-z]{{1,6}}[-. ]{{0,2}})??({'|'.join(RATIOS)})[ -]?\(?(?:[a-z.]{{1,6}}|(\w)/\2)?\)?"
)
_AMOUNTS = ("rh", "rf", "hr", "v", "vol", "wt", "vv", "ww", "mm")
_AFTER_SOLIDUS = re.compile(r"/\s*(?:[\w°%]|\^-?|\*\*-?)+(?:\s+|\s*·\s*)[^\W\d]|/\s*\w+[\s·]+°")
# Levels that say what they are levels of: the reference, and the decibels in a decade.
_LEVELS = {f"dB{x}": (x, 20.0) for x in ("V", "mV", "µV", "uV")}
_LEVELS |= {"dBm": ("mW", 10.0), "dBW": ("W", 10.0)}


@dataclasses.dataclass(frozen=True, kw_only=True)
class SIUnit:
    """A number x in this unit is factor·x + offset in SI; a level is factor·10^(x/decibels)."""

    dimension: Dimension = PURE
    factor: float = 1.0
    offset: float = 0.0
    decibels: float = 0.0
    # The power of the radian in it. SI takes an angle for a pure number.
    radians: float = 0.0
    # Pint's name and the power of each factor. They tell the hertz from the becquerel.
    factors: tuple[tuple[str, float], ...] = ()
    # Dimensions that SI lacks, such as a currency. A width converts where they agree.
    foreign: tuple[tuple[str, float], ...] = ()
    # What a named ratio is said to be of: "rh" for "% r.H.", and empty for a bare "%".
    qualifier: str | None = None
    # Whether its factors cancel to a number, as in µmol/mol. An angle or a count does not.
    is_number: bool = False

    def has(self, pattern: str) -> bool:
        """Whether the name of any factor contains the pattern."""
        return any(re.search(pattern, name) for name, _ in self.factors)

    @property
    def has_difference(self) -> bool:
        """Whether it is a difference of temperatures, or has one in it, as J/°C does."""
        return self.has("delta_")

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


class DefinedUnit(str):
    """The symbol of a Pint unit with its meaning, where the symbol alone would be misread.

    Pint's kilotonne prints as kt, which is read as the knot, and users define units of their own.
    """

    symbol: str
    meaning: SIUnit

    def __new__(cls, symbol: str, meaning: SIUnit | None = None) -> "DefinedUnit":
        unit = super().__new__(cls, symbol)
        unit.symbol, unit.meaning = str(symbol), meaning or SIUnit()  # Unpickling sets it later.
        return unit

    def __eq__(self, other: object) -> bool:
        meaning = getattr(other, "meaning", self.meaning)
        return super().__eq__(other) is True and meaning == self.meaning

    __hash__, __ne__ = str.__hash__, object.__ne__


# The caches are typed, to keep a `DefinedUnit` apart from its symbol.
@functools.lru_cache(maxsize=1024, typed=True)
def read_unit(unit: str | None) -> SIUnit | None:
    """What a unit means, or None if it is only a label. No unit is a pure number."""
    if isinstance(unit, DefinedUnit):
        return unit.meaning
    text = normalised(unit or "")
    if text in ("", "1", "-"):
        return SIUnit()
    if text in _LEVELS:
        reference, decibels = _LEVELS[text]
        factors = ((f"dB {reference}", 1.0),)
        return dataclasses.replace(in_si(reference), decibels=decibels, factors=factors)
    ratio = _named_ratio(text)
    if ratio and ratio.qualifier in ("", *_AMOUNTS):  # To Pint, the RH of %RH is a ronnahenry.
        return ratio
    for spelling in for_pint(text):
        if (parsed := _parsed(spelling)) is not None:
            meaning = meaning_of(_registry().Quantity(1.0, parsed))
            misread = tuple((sign, 1.0) for sign in _MISREAD.findall(spelling))
            return dataclasses.replace(meaning, foreign=meaning.foreign + misread)
    return None if re.search("(?i)FS|rdg", text) else ratio


@functools.lru_cache(maxsize=1024, typed=True)
def in_si(unit: str | None) -> SIUnit:
    """The reading of a unit that has one meaning in SI. Any other is an `InputError`."""
    meaning = read_unit(unit)
    text = "" if isinstance(unit, DefinedUnit) else normalised(unit or "")
    is_level = re.search(r"dB(?!q)|decibel", text) or (meaning and meaning.decibels)
    if is_level and text not in _LEVELS:
        raise InputError(
            f"{unit!r} is logarithmic, and does not say of what. Leave the unit out, so that the "
            "model has the level as a plain number, and convert there: 10 ** (x / 10) for a power."
        )
    if _AFTER_SOLIDUS.search(for_pint(text)[0]):
        raise InputError(
            f"{unit!r} does not say how much of it is below the line. Use brackets, as in "
            '"W/(m K)", or powers, as in "W m^-1 K^-1".'
        )
    if meaning and "Gaussian" in dict(meaning.foreign):
        raise InputError(f"{unit!r} is Gaussian, and has no one meaning in SI. Give an SI unit.")
    if meaning is None or meaning.foreign:
        raise InputError(
            f'{unit!r} is not a known unit. Spell it as Pint does, such as "kg/m^3", "degC" or '
            '"kJ/(kg K)", or leave it out for a pure number.'
        )
    return meaning


def known_in_si(unit: str | None) -> SIUnit | None:
    """None for a unit that `in_si` refuses."""
    try:
        return in_si(unit)
    except InputError:
        return None


def worth(powers: Iterable[tuple[str, float]]) -> SIUnit | None:
    """What a product of powers of units is worth, if all are known."""
    dimension, factor, radians, decibels = np.zeros(len(BASES)), 1.0, 0.0, 0.0
    for text, power in powers:
        if (unit := known_in_si(text)) is None:
            return None
        dimension += power * np.array(unit.dimension)
        factor, radians = factor * unit.factor**power, radians + unit.radians * power
        decibels = decibels or unit.decibels
    return SIUnit(
        dimension=as_dimension(dimension), factor=factor, radians=radians, decibels=decibels
    )


def as_dimension(powers: Any) -> Dimension:
    return tuple((np.round(powers, 9) + 0.0).tolist())


def same_unit(first: str, second: str) -> bool:
    """Whether two spellings, such as "V" and "volt", mean one unit."""
    if first == second or normalised(first) == normalised(second):
        return True
    a, b = read_unit(first), read_unit(second)
    return bool(a and b and a.same_size(b) and dataclasses.replace(a, factor=b.factor) == b)


@functools.lru_cache(maxsize=1024, typed=True)
def as_ratio(unit: str) -> float | None:
    """What a unit such as %RH or µmol/mol is worth as a number; None for any other, and for 1."""
    if ratio := _named_ratio(unit.strip()):
        return ratio.factor
    # Most units are plainly no quotient, and so need no Pint.
    meaning = read_unit(unit) if re.search(r"/|-1|⁻¹|\bper\b", unit) else None
    return meaning.factor if meaning and meaning.is_number and meaning.factor != 1 else None


def difference_factor(source: SIUnit, target: SIUnit) -> float | None:
    """What a difference of one `source` is in `target`; None if they are of unlike kinds."""
    # "% RH" is an amount on an input in "%RH" or in "%", and "% typ." is not.
    amounts = () if target.radians else _AMOUNTS
    allowed = ("", target.qualifier) if target.qualifier else (None, "", *amounts)
    kinds = {(x.dimension, x.foreign, bool(x.decibels)) for x in (source, target)}
    if len(kinds) > 1 or source.qualifier not in allowed:
        return None
    if source.decibels:
        return _tidied(target.decibels / source.decibels)
    return _tidied(source.factor / target.factor * turn_factor(source, target))


def turn_factor(source: SIUnit, target: SIUnit) -> float:
    """The power of 2π that a conversion by way of SI lacks.

    In SI a revolution is 2π and a hertz is 1/s. But a hertz is a revolution a second, and so is
    1/s where it meets revolutions. Only beside radians or degrees is 1/s a radian a second.
    """
    counts_turns = any(unit.has("hertz|turn|revolution") for unit in (source, target))
    return math.tau ** (target.radians - source.radians) if counts_turns else 1.0


def unit_of(quantity: Any, symbol: str | None = None) -> str | None:
    """The unit of a Pint quantity, as a symbol that `read_unit` reads as its registry does."""
    symbol = symbol or format(quantity.units, "~P")
    names = {prefix_and_symbol(name) for name, _ in quantity.unit_items()}
    if None not in names and names == set(map(prefix_and_symbol, WORD.findall(symbol))):
        return symbol or None  # The usual units need no second registry.
    own, read = meaning_of(quantity), read_unit(symbol)
    # The gauss and its kin differ in dimension, and keep their meaning in SI.
    is_alike = read and read.factors == own.factors and (read.same_size(own) or own.has(_MAGNETS))
    return symbol if is_alike else DefinedUnit(symbol, own)


def _named_ratio(text: str) -> SIUnit | None:
    if not (named := _NAMED_RATIO.fullmatch(text)):
        return None
    sign = named[1].lower()
    return SIUnit(
        factor=RATIOS[sign],
        factors=(({"%": "percent", "‰": "permille"}.get(sign, sign), 1.0),),
        qualifier=re.sub(r"[\W_]", "", text.replace(named[1], "")).casefold(),
    )


@functools.cache
def _registry() -> Any:
    import pint

    known: Any = pint.UnitRegistry()
    known.define("@alias turn = rev")
    known.define("@alias revolutions_per_minute = RPM")
    known.define("strain = 1")
    for name, worth in _MAGNETIC.items():
        known.define(f"{name}_in_si = {worth}")
    return known


def _parsed(text: str) -> Any:
    try:
        parsed = _registry().parse_units(text)
        renamed, count = re.subn(rf"({_MAGNETS})\b", r"\1_in_si", format(parsed, "D"))
        return _registry().parse_units(renamed) if count else parsed
    except Exception:  # Pint passes on whatever its tokenizer raises.
        return None


def meaning_of(quantity: Any) -> SIUnit:
    """The meaning of a Pint quantity's unit, by the definitions of its own registry."""
    make, names = type(quantity), dict(quantity.unit_items())
    factors = tuple(sorted((x.removesuffix("_in_si"), float(n)) for x, n in names.items()))
    zero, one, two = (make(x, quantity.units) for x in (0.0, 1.0, 2.0))
    try:
        powers = {base.strip("[]"): float(n) for base, n in one.dimensionality.items()}
        root = one.to_root_units()
        base = root.units
        if "mass" in powers:
            base = base * make(1.0, "kilogram / gram").units ** powers["mass"]
        with np.errstate(all="ignore"):
            at_0, at_1, at_2 = (float(x.to(base).magnitude) for x in (zero, one, two))
        is_level = not math.isclose(at_2 - at_1, at_1 - at_0, rel_tol=1e-6)
        factor = at_0 if is_level else (one - zero).to(base).magnitude
        parts = [n for name in names for n in make(1.0, name).dimensionality.values()]
    except (TypeError, AttributeError, ValueError, ArithmeticError):  # As for dB/km.
        return SIUnit(factors=factors, foreign=factors)
    foreign = sorted(item for item in powers.items() if item[0] not in BASES)
    if any(power % 1 for power in parts):
        foreign.append(("Gaussian", 1.0))
    roots = dict(root.unit_items())
    return SIUnit(
        dimension=tuple(powers.get(base, 0.0) for base in BASES),
        factor=_tidied(factor),
        offset=0.0 if is_level else _tidied(at_0),
        decibels=_tidied(1 / math.log10(at_1 / at_0)) if is_level else 0.0,
        radians=float(roots.get("radian", 0)),
        factors=factors,
        foreign=tuple(foreign),
        is_number=not roots,
    )


def _tidied(number: float) -> float:
    """Remove the rounding of Pint's definitions, which make a litre 0.0010000000000000002 m³."""
    short = float(f"{number:.12g}")
    return short if abs(short - number) <= 8 * math.ulp(number) else float(number)


_BASE_SYMBOLS = ("kg", "m", "s", "A", "K", "mol", "cd")
# Where two spellings are equally short, the earlier unit is the one in the handbooks.
_NAMED = ("W", "N", "J", "Pa", "V", "Ω", "F", "H", "S", "C", "T", "Wb")
# One dimension has several names. Only an input can tell which kind of quantity is at hand.
_KINDS = {"Hz": "hertz", "Bq": "becquerel|curie", "N·m": "newton|pound", "J/kg": "joule"}
_KINDS |= {"Sv": "sievert", "Gy": "gray", "lm": "lumen", "lx": "lux"}


def derived_unit(dimension: Dimension, given: Iterable[str] = ()) -> str:
    """The coherent unit as text; empty for a pure number. `given` are the units of the inputs."""
    for unit in (x for x in map(in_si, given) if x.dimension == dimension):
        for name, factor in _KINDS.items():
            if unit.has(factor) and in_si(name).dimension == dimension:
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
    """How long a spelling is. Higher powers of the second count extra, to favour named units."""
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
        return symbol + (raised(str(int(power))) if power != 1 else "")
    fraction = Fraction(power).limit_denominator(60)
    is_fraction = power != round(power, 2) and abs(fraction - power) < 1e-7
    return f"{symbol}^({fraction})" if is_fraction else f"{symbol}^{power:g}"
