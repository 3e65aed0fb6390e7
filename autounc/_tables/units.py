"""What reads as a unit in a table, and how far one unit is from another."""

import re

from autounc._errors import InputError
from autounc._tables.grid import Prefixed, Scaled, quote
from autounc._units.si import read_unit, same_unit
from autounc._units.spelling import PREFIXES, RATIOS, SIGNAL, SYMBOLS, TAKE_PREFIXES, spelt_out
from autounc._units.widths import width_factor

# In a table, "am" and "PA" are more likely words than attometres and petaamperes.
_PREFIX = f"[uμ{''.join(x for x in PREFIXES if x not in 'aP')}]"
_SYMBOL = (
    rf"(?:{_PREFIX}?(?:{'|'.join(TAKE_PREFIXES)}|\u2126|[Oo]hms?)|{'|'.join(SYMBOLS)}"
    r"|°|℃|℉|deg[CF]|%RH|sec|counts?|VDC|VAC|ADC)(?:\^?-?[1-4]|⁻?[¹²³])?"
)
_PRODUCT = rf"(?:1/)?{_SYMBOL}(?:[ /*·.]{_SYMBOL}){{0,5}}"
# Units that in a heading more likely mean something else. As is arsenic.
_OTHER_MEANINGS = re.compile(r"(?i:gray|mole|lumen|weber)s?|As")
# Units that no list holds: a ratio, a short name in capitals, or things counted.
_LIKE_A_UNIT = re.compile(r"[^:=]*[/%‰°µμ²³^·][^:=]*|[A-Z]{1,4}|[a-z]+s|a\.? ?u\.?|arb.*|pH|[-–1]")
_QUALIFIER = re.compile(r"rms|avg|mean|max|raw|std|sd|[ad]c|utc|gmt|.*s/n.*|a/b", re.IGNORECASE)
_RUSSIAN = (
    "м=m г=g с=s А=A К=K моль=mol кд=cd рад=rad Гц=Hz Н=N Па=Pa Дж=J Вт=W Кл=C В=V Ф=F Ом=Ω См=S "
    "Вб=Wb Тл=T Гн=H лм=lm лк=lx Бк=Bq Гр=Gy Зв=Sv л=L эВ=eV бар=bar мин=min ч=h дБ=dB °С=°C"
)
_CYRILLIC = dict(pair.split("=") for pair in _RUSSIAN.split())
_CYRILLIC_PREFIXES = dict(zip(["", "мк", *"пнмсдгкМГ"], ["", *"µpnmcdhkMG"], strict=True))
_CYRILLIC |= {a + b: x + y for a, x in _CYRILLIC_PREFIXES.items() for b, y in _CYRILLIC.items()}


def from_cyrillic(text: str) -> str:
    """A unit in its international symbols, if it is written in the Russian ones."""
    latin = re.sub("°?[А-я]+", lambda symbol: _CYRILLIC.get(symbol[0], symbol[0]), text)
    return latin if is_unit(latin) else text


def is_unit(text: str) -> bool:
    """Whether this is written in the usual symbols, which tells a unit from a name."""
    return bool(re.fullmatch(_PRODUCT, text))


def unit_symbol(text: str) -> str | None:
    """The symbol for `mV`, `Volts`, `Amp DC` or `meters/second`; None for what is no unit."""
    if is_unit(text := from_cyrillic(text)):
        return text
    if len(text) > 60 or _OTHER_MEANINGS.fullmatch(text):
        return None
    symbols = []
    for part in re.split(r" ?/ ?| per ", SIGNAL.sub("", " ".join(text.split()))):
        spelt = spelt_out(re.sub(r"[ _.]", "", part))
        if not spelt and not is_unit(part):
            return None
        symbols.append("".join(spelt) if spelt else part)
    return "/".join(symbols)


def may_be_unit(text: str) -> bool:
    """The wider test, for text in a unit's place: `NTU` and `cells/mL` pass, but not `Filtered`."""
    if unit_symbol(text):
        return True
    if _QUALIFIER.fullmatch(text) or re.search(r"[:=#]", text) or text[1:].isdigit():
        return False
    if _LIKE_A_UNIT.fullmatch(text) or re.match(rf"{_SYMBOL}[ _]", text):
        return True
    # A digit after a letter numbers a channel, and one before a star could start a huge power.
    if not 0 < len(text) < 60 or re.search(r"[A-Za-z]-?\d$|\d\W*\*", text):
        return False
    return not (_OTHER_MEANINGS.fullmatch(text) and text[0].isupper()) and bool(read_unit(text))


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
    if declared and not same_unit(written, declared):
        raise InputError(
            f"{quote(cell)} is not a number in the unit {declared!r}, and nothing is converted. "
            "Write a plain number in that unit."
        )
    if not declared and not is_unit(written):
        raise InputError(
            f"{quote(cell)} is not a number. If {quote(written)} is its unit, declare that unit "
            "in the heading."
        )
