"""The usual way to write the coherent SI unit of a dimension: W, and not kg·m²/s³."""

import functools
import re
from collections.abc import Iterable, Mapping

from autounc._inputs.si import Dimension, in_si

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
