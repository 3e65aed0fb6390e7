"""What a cell holds: a number as people write it, a heading with its unit, a time or a label."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from autounc._doubts import warn
from autounc._errors import InputError, require_choice
from autounc._tables.advice import Unsettled
from autounc._tables.grid import Grid, Stored, quote
from autounc._tables.units import from_cyrillic, is_unit, may_be_unit, unit_symbol
from autounc._text.characters import lowered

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
    `is_part` marks a further column under a heading that spans several.
    """

    text: str
    name: str
    unit: str = ""
    remark: str = ""
    is_part: bool = False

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
            return name.rstrip(" /"), from_cyrillic(unit)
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


# Not NFKC, which would turn 10² into 102.
_TO_ASCII = str.maketrans(
    "−–‐‑﹣－＋．，％０１２３４５６７８９\u00a0\u202f\u2009’", "------+.,%0123456789   '"
)
_LONGEST = 400
_PLAIN = re.compile(r"[-+0-9.eE\n]*")
UNDERFLOW = re.compile(r"-(?<=[eE]-)0*[1-9]\d\d")


@functools.cache
def _pattern(mark: str) -> re.Pattern[str]:
    group = "," if mark == "." else "."
    return re.compile(
        rf"""
        (?P<sign>[-+]?)\ ?(?=[{mark}]?[0-9])
        (?P<whole>[1-9][0-9]{{0,2}}(?P<group>[{group}\ '])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*
            |[0-9]*)
        (?:[{mark}](?P<fraction>(?:[0-9]{{3}}\ )+[0-9]{{1,4}}|[0-9]*))?
        (?:(?:[eE]|[dD](?=[-+])|\ ?[×x*·]\ ?10(?:\^|(?=[⁻⁺⁰¹²³⁴-⁹])))
            (?P<power>[-+]?[0-9]+|[⁻⁺]?[⁰¹²³⁴-⁹]+))?
        (?:\ *(?P<unit>(?![eE](?:$|[-+\ 0-9])|[x×]\ ?[0-9])(?:[^\W\d_²³¹⁰-⁹¼-¾]|[%‰°℃℉]).*))?
        """,
        re.VERBOSE,
    )


def _match(cell: str, mark: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST:
        return None
    return _pattern(mark).fullmatch(cell if cell.isascii() else cell.translate(_TO_ASCII))


def unit_behind(cell: str) -> str | None:
    """The text after a number under either decimal mark, or None if there is no number."""
    match = _match(cell, ".") or _match(cell, ",")
    return cell[match.start("unit") :] if match and match["unit"] else "" if match else None


def is_number(cell: str) -> bool:
    """Whether this is a number, bare or with a unit in the usual symbols."""
    unit = unit_behind(cell)
    return unit is not None and (not unit or is_unit(unit))


@dataclass(frozen=True)
class Numerals:
    """How one file writes numbers. `stated` is true where the user named the decimal mark."""

    mark: str
    stated: bool

    @classmethod
    def of(cls, series: Iterable[Sequence[str]], grid: Grid, decimal: str | None) -> "Numerals":
        """That of the first cell that can be read in only one way. A series is of one quantity."""
        if decimal is not None:
            require_choice("decimal", decimal, [".", ","])
            return cls(decimal, True)
        doubtful = None
        for cells in series:
            grouped = None
            for cell in (x for x in cells if not x.isdigit() and not isinstance(x, Stored)):
                point, comma = _match(cell, "."), _match(cell, ",")
                if bool(point) != bool(comma):
                    return cls("." if point else ",", False)
                grouped = comma if comma and comma["group"] == "." else grouped
            # Semicolons mostly come from countries where a point groups thousands. So it does
            # where 1.204 stands beside a whole number that is nearer in ratio to 1204.
            whole = (float(x) for x in cells if x.removeprefix("-").isdecimal())
            least = math.sqrt(1000) * float(grouped["whole"][:5]) if grouped else 0
            if grouped and (grid.delimiter == ";" or any(abs(x) > least for x in whole)):
                doubtful = doubtful or grouped[0]
        if doubtful:
            warn(
                f"{grid.place}: the point in {quote(doubtful)} was read as a decimal mark, but it "
                "could group thousands in this file. Settle it with decimal=',' or decimal='.'."
            )
        return cls(".", False)

    def quantity(self, cell: str) -> tuple[float, str]:
        """A finite number and the text behind it. The caller adds the place to an error."""
        match = self._parts(cell)
        group, whole = match["group"], match["whole"]
        lone_separator = group in (".", ",") and whole.count(group) == 1
        if lone_separator and match["fraction"] is None and not self.stated:
            raise Unsettled(
                f"{quote(cell)} can mean {whole.replace(group, '.')} or "
                f"{whole.replace(group, '')}. Name the decimal mark with decimal=',' or "
                "decimal='.'.",
                [{"decimal": ","}, {"decimal": "."}],
            )
        digits = re.sub(r"[^0-9]", "", whole) + "." + (match["fraction"] or "").replace(" ", "")
        power = lowered(match["power"] or "0")
        number = float(f"{match['sign']}{digits}e{power}")
        if math.isinf(number) or (number == 0 and digits.strip("0.")):
            raise InputError(f"{quote(cell)} is outside the range of a float. Use another unit.")
        return number, cell[match.start("unit") :] if match["unit"] else ""

    def last_digit(self, cell: str) -> float:
        """What one unit in the last written place of a number is worth."""
        match = self._parts(cell)
        places = len((match["fraction"] or "").replace(" ", ""))
        return float(f"1e{int(lowered(match['power'] or '0')) - places}")

    def plain_column(self, cells: Sequence[str]) -> np.ndarray | None:
        """A whole column at once, or None if any cell needs the care of `quantity`."""
        text = "\n".join(cells)
        if self.mark == ",":
            if "." in text:
                return None
            text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text):
            return None
        try:
            numbers = np.array(list(map(float, text.split("\n"))))
        except ValueError:
            return None
        underflow = not numbers.all() and (UNDERFLOW.search(text) or "0" * 200 in text)
        sound = len(numbers) == len(cells) and np.isfinite(numbers).all() and not underflow
        return numbers if sound else None

    def _parts(self, cell: str) -> re.Match[str]:
        if match := _match(cell, "." if isinstance(cell, Stored) else self.mark):
            return match
        raise InputError(self._why_not(cell))

    def _why_not(self, cell: str) -> str:
        if cell.startswith("="):
            return (
                f"the formula {quote(cell)} has no saved result. Recalculate and save the file "
                "in a spreadsheet program, or enter the number."
            )
        if unit_behind(cell) is not None:
            cause = f"decimal={self.mark!r} was given"
            cause = cause if self.stated else f"other numbers have {self.mark!r}"
            return f"{quote(cell)} has another decimal mark, but {cause}. Use one mark throughout."
        if re.match(r"\d{4}-\d\d-\d\d", cell):
            return (
                f"{quote(cell)} is a date, not a number. A spreadsheet may have converted what "
                "was typed: format the cell as a number and enter it again."
            )
        return f"{quote(cell)} is not a finite number. Correct it, or remove the row."


# For a look at cells before the file's decimal mark is known.
EITHER_MARK = (Numerals(".", stated=True), Numerals(",", stated=True))
