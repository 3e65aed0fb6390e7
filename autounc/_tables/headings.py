"""What the words of a table mean: names, units, time stamps and summary lines."""

import re
import unicodedata
from dataclasses import dataclass

from autounc._tables.units import is_unit, may_be_unit, unit_symbol

_BRACKETED = re.compile(r"(?P<name>[^\[(]*)(?:\[(?P<square>.*)\]|\((?P<round>.*)\))")
_SEPARATED = re.compile(r"(?P<name>.+?)(?P<by> / | in |, |/)(?P<unit>.+)")
_REMARK = re.compile(r"(.*\S) \([^()]*\)")
_LONGEST_HEADING = 300
_FULL_WIDTH = str.maketrans("（）［］", "()[]")
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_TIME_STAMP = re.compile(
    r"(?:[a-z]{3,9},? )?(?:\d{1,4}(?P<by>[-/.])\d\d?(?P=by)(?:\d{4}|\d\d?)(?![\d,])"
    r"|\d{1,3}:\d\d|\d{8}T\d{4}|\d{4}年"
    rf"|\d\d?\.?[- ]{_MONTH}[- ]\d\d|{_MONTH} +\d\d?,? \d\d)",
    re.IGNORECASE,
)
_FAILED_READING = re.compile(
    r"[-+]?(?:nan|inf|infinity|∞)|n/?a|n\.a\.|null|none|[-–—?]+|#.+|=.*|ovld|overload|err(?:or)?",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(?:grand|sample|arithmetic)?(?:totals?|sum|summe|gesamt|mean|average|avg|mittel(?:wert)?"
    r"|moyenne|median|min(?:imum)?|max(?:imum)?|count|sd|sem|st(?:an)?d(?:ard)?"
    r"(?:d?ev(?:iation)?|err(?:or)?)?|variance|combined[a-z]*)(?:value)?"
)

NOTE_WORDS = frozenset(
    {"note", "notes", "comment", "comments", "remark", "remarks", "operator", "bemerkung"}
)


@dataclass(frozen=True)
class ColumnHeading:
    """A heading as written, and the name and unit in it.

    `remark` is what a row of units says of a column that has none, such as `Sequence`.
    """

    text: str
    name: str
    unit: str = ""
    remark: str = ""

    @classmethod
    def of(cls, cell: str, any_bracket: bool = False) -> "ColumnHeading":
        """Split `V [mV]`, `I (mA)`, `t / °C` or `l in mm`; `T(1)` and `dV/dt` are names.

        Round brackets that hold no unit are part of the name, unless `any_bracket` is set.
        """
        name, unit = _split(" ".join(cell.translate(_FULL_WIDTH).split()), any_bracket)
        return cls(cell, python_name(name), "" if unit in ("-", "–", "1") else unit)


def _split(text: str, any_bracket: bool) -> tuple[str, str]:
    if len(text) > _LONGEST_HEADING:
        return text, ""
    match = _BRACKETED.fullmatch(text)
    if match and not re.search(r"[)\]] [(\[]", text):
        name, square = match["name"], match["square"]
        unit = (match["round"] if square is None else square).strip().removeprefix("in ")
        set_apart = not name or name.endswith(" ")
        if is_unit(unit) or (square is not None and (set_apart or not unit.isdigit())):
            return name.rstrip(" /"), unit
        if (set_apart and (any_bracket or may_be_unit(unit))) or unit_symbol(unit):
            return name.rstrip(" /"), unit
    # A remark may follow the unit: "Temp, °C (serial 111)".
    if (remark := _REMARK.fullmatch(text)) and not any_bracket:
        name, unit = _split(remark[1], any_bracket)
        name_before, _, last = remark[1].rpartition(", ")
        if not unit and name_before and may_be_unit(last):
            name, unit = name_before, last
        if unit:
            return name, unit
    if not match and (match := _SEPARATED.fullmatch(text)):
        by, unit = match["by"], match["unit"]
        symbol = unit_symbol(unit) if by != "/" or is_unit(unit) else None
        # Q/V may be a ratio of two quantities, but l/mm is not.
        if by == " / " or (symbol and (by != "/" or len(unit) > 1 or unit in "ΩΩ%")):
            return match["name"].rstrip(), unit if by == " / " else symbol or unit
    return text, ""


def python_name(name: str) -> str:
    """A name as Python normalises parameter names, so that a typed µ matches the model's."""
    return unicodedata.normalize("NFKC", name)


def word(text: str) -> str:
    """Text without letter case, spaces and punctuation, for looking up in a vocabulary."""
    return re.sub(r"[\W_]", "", python_name(text).casefold())


def words_of(text: str) -> list[str]:
    """The words of a name in lower case, without its numbers."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold())


def is_time_stamp(cell: str) -> bool:
    return bool(_TIME_STAMP.match(cell))


def is_failed_reading(cell: str) -> bool:
    """Whether this is what an instrument or spreadsheet writes in place of a number."""
    return bool(_FAILED_READING.fullmatch(cell))


def is_summary(cell: str) -> bool:
    """Whether this labels a row of totals or statistics."""
    return bool(_SUMMARY.fullmatch(word(cell.partition("(")[0])))
