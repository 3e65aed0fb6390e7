"""Numbers as people write them: decimal commas, grouped digits, a unit behind."""

import functools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from autounc._doubts import warn
from autounc._errors import InputError, require_choice
from autounc._tables.advice import Unsettled
from autounc._tables.grid import Grid, Stored, quote
from autounc._text.characters import lowered

# Not NFKC, which would turn 10² into 102.
_TO_ASCII = str.maketrans(
    "−–‐‑﹣－＋．，％０１２３４５６７８９\u00a0\u202f\u2009’", "------+.,%0123456789   '"
)
_LONGEST = 400
_PLAIN = re.compile(r"[-+0-9.eE\n]*")
_TINY = re.compile(r"[eE]-0*[1-9]\d\d|0{200}")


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


@dataclass(frozen=True)
class Numerals:
    """How one file writes numbers. `stated` is true where the user named the decimal mark."""

    mark: str
    stated: bool

    @classmethod
    def of(cls, cells: Iterable[str], grid: Grid, decimal: str | None) -> "Numerals":
        """The convention shown by the first cell that can be read in only one way."""
        if decimal is not None:
            require_choice("decimal", decimal, [".", ","])
            return cls(decimal, True)
        doubtful = None
        for cell in cells:
            if cell.isdigit() or isinstance(cell, Stored):
                continue
            point, comma = _match(cell, "."), _match(cell, ",")
            if bool(point) != bool(comma):
                return cls("." if point else ",", False)
            if comma and comma["group"] == ".":
                doubtful = doubtful or cell
        # Semicolons mostly come from countries where a point groups thousands.
        if doubtful and grid.delimiter == ";":
            warn(
                f"{grid.place}: the point in {quote(doubtful)} was read as a decimal mark, but it "
                "could group thousands in a file with semicolons. Settle it with decimal='.' or "
                "decimal=','."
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
        underflow = not numbers.all() and _TINY.search(text)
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
