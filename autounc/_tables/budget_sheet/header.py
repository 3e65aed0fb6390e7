"""Finding the header of a budget sheet, which may take two rows and be in any language."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import zip_longest

from autounc._tables.budget_sheet.vocabulary import SYNONYMS, Field, meaning
from autounc._tables.grid import MOST_ROWS_ABOVE, Grid, GridRow
from autounc._tables.headings import ColumnHeading, word
from autounc._tables.numerals import unit_behind
from autounc._tables.units import unit_symbol


@dataclass(frozen=True)
class Header:
    """The header row as written, its number, and the index of the first row of sources."""

    cells: GridRow
    number: int
    start: int


@dataclass(frozen=True)
class Glossary:
    """The vocabulary, after what the user has said of this sheet's headings."""

    headings: Mapping[str, str]

    def key_for(self, cell: str) -> str | None:
        if not self.headings or cell in self.headings:
            return cell if self.headings else None
        spellings = {word(cell), word(ColumnHeading.of(cell, any_bracket=True).name)} - {""}
        return next((key for key in self.headings if word(key) in spellings), None)

    def meaning(self, index: int, cell: str) -> tuple[str | None, Field]:
        name, field = meaning(index, cell)
        if (key := self.key_for(cell)) is None:
            return name, field
        name, said = meaning(index, self.headings[key])
        heading = ColumnHeading(cell, said.heading.name, said.heading.unit or field.heading.unit)
        return name, Field(index, heading, said.k or (field.k if name == "expanded" else None))

    def parameter(self, cell: str) -> str | None:
        return self.meaning(0, cell)[0]

    def known_count(self, header: Header) -> int:
        cells = [cell for cell in header.cells[:100] if cell and len(cell) < 100]
        if any(cell.endswith((",", ";")) for cell in cells[:-1]):
            return 0
        return len({self.parameter(cell) for cell in cells} & SYNONYMS.keys())


def find_header(grid: Grid, glossary: Glossary) -> Header | None:
    """The first row that names most of the known columns, and at least two."""
    candidates = [
        Header(row, grid.numbers[index], index + 1)
        for index, row in enumerate(grid.rows[: MOST_ROWS_ABOVE + 1])
    ]
    if grid.rows:
        first = grid.numbers[0]
        candidates.append(Header(grid.comment_above(first), first - 1, 0))
    best = max(candidates, key=glossary.known_count, default=None)
    if not best or glossary.known_count(best) < 2:
        return None
    if best.start > 1 and _is_header_row(grid, best.start - 2, best.number - 1):
        above = Header(grid.rows[best.start - 2], best.number - 1, best.start - 1)
        joined = _joined(above, best.cells, glossary)
        if _unknown(joined, glossary) < _unknown(best, glossary) or (
            glossary.known_count(above) > 1 and not _unknown(joined, glossary)
        ):
            best = joined
    if _is_header_row(grid, best.start, grid.numbers[best.start - 1] + 1):
        below = grid.rows[best.start]
        says_units = any(unit_symbol(cell.strip("()[]")) for cell in below) and not below[0]
        joined = _joined(best, below, glossary)
        is_part = glossary.known_count(replace(best, cells=below)) > 1
        if says_units or is_part or _unknown(joined, glossary) < _unknown(best, glossary):
            best = joined
    return best


def foreign_header(grid: Grid) -> Header | None:
    """The first row of words above a row with a name and numbers, whatever the words are."""
    for index, row in enumerate(grid.rows[: min(len(grid.rows) - 1, MOST_ROWS_ABOVE + 1)]):
        below = [unit_behind(cell) is not None for cell in grid.rows[index + 1] if cell]
        is_wide = sum(map(bool, row)) >= max(len(below), 3)
        if is_wide and any(below) and not all(below) and _is_header_row(grid, index):
            return Header(row, grid.numbers[index], index + 1)
    return None


def _is_header_row(grid: Grid, index: int, number: int | None = None) -> bool:
    if index >= len(grid.rows) or number not in (None, grid.numbers[index]):
        return False
    return all(unit_behind(cell) is None for cell in grid.rows[index])


def _unknown(header: Header, glossary: Glossary) -> int:
    return sum(glossary.parameter(cell) is None for cell in header.cells if cell)


def _joined(upper: Header, lower: GridRow, glossary: Glossary) -> Header:
    """Each heading with the rest of its words, its symbol or its unit from the row below."""

    def join(top: str, bottom: str) -> str:
        unit = bottom.strip("()[] ")
        if top and unit_symbol(unit):
            return f"{top} [{unit}]"
        spellings = (f"{top} {bottom}".strip(), top, bottom)
        return next((x for x in spellings if glossary.parameter(x)), top or bottom)

    cells = tuple(join(*pair) for pair in zip_longest(upper.cells, lower, fillvalue=""))
    return Header(cells, upper.number, upper.start + 1)
