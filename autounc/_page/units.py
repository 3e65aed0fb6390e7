"""Units as they are printed: `kohm` as kΩ, `kg/m^3` as kg/m³.

Only the spelling changes, and only of SI names. A unit library would also reorder the factors,
and would print "cycles" as "turn".
"""

import functools
import re
from typing import NamedTuple

from autounc._text.characters import lowered, raised, visible
from autounc._units.spelling import normalised, si_symbol

_WORD = re.compile(r"[^\W\d²³¹⁰⁴-⁹]+")
_POWER = re.compile(
    r"\s*(?:\^|\*\*)\s*(?:[({]([-+−]?[\d./]+)[)}]|([-+−]?\d+(?:\.\d+)?))|([⁻⁰¹²³⁴-⁹]+)"
)
# As in m3 and K-1. After a capital, a digit alone may be part of a chemical formula, such as N2.
_BARE_POWER = re.compile(r"\b([a-zµ]+(?=[2-4])|[A-Za-zµΩ]+(?=-))(-?[1-4])(?=$|[ )·]|/\D)")
# siunitx drops a solidus that has nothing before it, and refuses a prefix with nothing after it.
_FACTOR = r"\(*(µ?[A-Za-zΩ]+|%)\)*"
_WELL_FORMED = re.compile(rf"{_FACTOR}([/·]{_FACTOR})*")
_MOST_LETTERS = 24


class Piece(NamedTuple):
    """Some text, and the power that follows it."""

    text: str
    power: str = ""


def pieces(unit: str, *, divides: bool = False) -> list[Piece]:
    """With `divides`, a unit of several symbols is in brackets."""
    unit = normalised(visible(unit))
    if unit == "dimensionless":
        unit = "1"
    unit = _without_leading_solidus(unit)
    # In a phrase such as "second reading" no word is a unit.
    if " " not in unit or all(map(_symbol, _WORD.findall(unit))):
        unit = _BARE_POWER.sub(lambda x: f"{x[1]}^{x[2]}" if _symbol(x[1]) else x[0], unit)
        unit = _WORD.sub(lambda word: _symbol(word[0]) or word[0], unit)
        unit = re.sub(r" ?/ ?", "/", unit)
    if divides and re.search(r"[/ ·.]|(?<!\*)\*(?!\*)", unit):
        unit = f"({unit})"
    parts = _POWER.split(unit)
    if not all(parts[:-1:4]):
        # A power of nothing, or of a power: raised, the digits of m^2^3 would run together.
        return [Piece(unit)]
    found = [
        Piece(
            re.sub(r"(?<=[\w)]) ?\* ?(?=[\w(°])|^ ?\* ?(?=[\w(°])", "·", text),
            _plain_power(power),
        )
        for text, power in zip(parts[::4], _powers(parts), strict=True)
    ]
    return [piece for piece in found if any(piece)]


def _without_leading_solidus(unit: str) -> str:
    """/K and 1/K as K^-1. After a number the solidus is easily lost, and the 1 joins its digits."""
    found = re.fullmatch(r"1? ?/ ?([^\W\d⁰¹²³⁴-⁹]+|[%‰]|°[CF]?|\([^()]+\))(.*)", unit)
    if found is None:
        return unit
    base, rest, power = found[1], found[2], "1"
    if given := _POWER.match(rest):
        power, rest = _plain_power("".join(given.groups(""))), rest[given.end() :]
    # Whether the s of "/m s" is above or below the line, only its author knows.
    if rest and not rest.lstrip().startswith("/"):
        return unit
    power = power[1:] if power.startswith("-") else f"-{power.removeprefix('+')}"
    return f"{base}^({power}){rest}"


def _powers(parts: list[str]) -> list[str]:
    forms = zip(parts[1::4], parts[2::4], parts[3::4], strict=True)
    return [*(a or b or c for a, b, c in forms), ""]


def _plain_power(power: str) -> str:
    return lowered(power).replace("−", "-")


def _symbol(word: str) -> str | None:
    symbol = si_symbol(word.removeprefix("delta_") if word.startswith("delta_deg") else word)
    return "°" if symbol == "deg" else symbol


def is_symbols(unit: str) -> bool:
    """Whether it is a product of symbols, which siunitx can set, as opposed to any other text."""
    letters = "".join(piece.text for piece in pieces(unit))
    return bool(_WELL_FORMED.fullmatch(letters)) and len(letters) <= _MOST_LETTERS


@functools.lru_cache(maxsize=1024)
def as_text(unit: str, *, divides: bool = False) -> str:
    return "".join(text + _raised(power) for text, power in pieces(unit, divides=divides))


def _raised(power: str) -> str:
    return raised(power) if re.fullmatch("[-0-9]*", power) else f"^({power})"


def as_suffix(unit: str | None) -> str:
    """The text that follows a number."""
    found = after_number(unit)
    return found[0] + as_text(found[1]) if found else ""


def after_number(unit: str | None) -> tuple[str, str] | None:
    """The space and the unit that follow a number. The unit one is not written, and ° is close."""
    symbol = as_text(unit) if unit else ""
    if not unit or symbol in ("", "1"):
        return None
    if symbol[0] in "0123456789":  # As in 10^3 kg, which would read as more digits.
        return "\u00a0×\u00a0", unit
    return "" if symbol in ("°", "′", "″") else "\u00a0", unit
