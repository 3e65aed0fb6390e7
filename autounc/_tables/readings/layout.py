"""Finding the table: a run of rows that have the same types of cell. No word is looked up here."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from autounc._tables.cells import is_failed_reading, is_number, is_time_stamp, unit_behind
from autounc._tables.grid import Grid, GridRow, cell_at, is_dashes, quote, width
from autounc._tables.units import is_unit

# The types of cell. An invalid one stands for a reading, as `NaN`, `<0.1` and `5.1.` do.
NUMBER, TIME, TEXT, INVALID, TOLERANCE, GAP = "ntw?± "
_INVALID_NUMBER = re.compile(r"^[-+]?\d+[.,]+\d|[\s<>~≈][-+]?\d+[.,]\d+$")
_TOLERANCE = re.compile(r"[(\[]?(?:±|\+/?[-−]) *[.,]?\d")
_ONE_DIGIT = str.maketrans("023456789", "111111111")
# The kind of a table shows in its first rows.
ROWS_JUDGED = 200


def type_of(cell: str) -> str:
    if not cell or is_number(cell):
        return NUMBER if cell else GAP
    if is_time_stamp(cell):
        return TIME
    if _TOLERANCE.match(cell):
        return TOLERANCE
    has_failed = is_failed_reading(cell) and cell != "Na"  # That is sodium.
    return INVALID if has_failed or _INVALID_NUMBER.search(cell) else TEXT


class TypedRow(NamedTuple):
    """A row with its number in the file, and a character for the type of each cell."""

    number: int
    cells: GridRow
    types: str

    @property
    def is_data(self) -> bool:
        has_numbers = NUMBER in self.types or TIME in self.types
        return has_numbers or not (TEXT in self.types or TOLERANCE in self.types)

    @property
    def is_tolerance(self) -> bool:
        return TOLERANCE in self.types and not self.is_data and TEXT not in self.types[1:]


def typed_rows(rows: Iterable[tuple[int, GridRow]]) -> Iterator[TypedRow]:
    """Ruled lines are left out. Rows that differ only in their digits are typed once."""
    known: dict[str, str] = {}
    for number, cells in rows:
        key = "\0".join(cells).translate(_ONE_DIGIT)
        if key not in known:
            is_ruled = is_dashes(*cells) and max(map(len, cells), default=0) > 2
            known[key] = "" if is_ruled else "".join(map(type_of, cells)).rstrip(GAP)
        if known[key]:
            yield TypedRow(number, cells, known[key])


def stem(label: str) -> str:
    """What labels such as `run 1` and `run 2`, or `A` and `B`, have in common."""
    start = re.match(r"[^\W\d_]{2,}", label)
    return start[0].casefold() if start else ""


def _is_record(types: str) -> bool:
    """Whether a row opens with a number or a time, unlike a labelled row or a setting."""
    return types.lstrip(GAP)[0] in (NUMBER, TIME)


class RunRank(NamedTuple):
    """What sets readings above settings, channel lists and statistics, in order of weight."""

    is_series: bool
    is_record: bool
    varies: bool
    is_mostly_data: bool


@dataclass
class DataRun:
    """Rows of data, and the rows of words directly above them."""

    words: list[TypedRow]
    rows: list[TypedRow] = field(default_factory=list)

    @cached_property
    def typical(self) -> TypedRow:
        """A row with the commonest types. Labelled rows at one end, however many, do not count."""
        rows = self.rows[: 5 * ROWS_JUDGED]
        rows = [row for row in rows if NUMBER in row.types] or rows
        records = [row for row in rows if _is_record(row.types)]
        if records[1:] and (rows[0] is records[0] or rows[-1] is records[-1]):
            rows = records
        counts = Counter(row.types for row in rows)
        return max(rows, key=lambda x: (counts[x.types], _is_record(x.types), -x.types.count(TEXT)))

    @cached_property
    def data_columns(self) -> list[int]:
        kinds = (NUMBER, TIME) if NUMBER in self.typical.types else (INVALID, TIME)
        return [i for i, kind in enumerate(self.typical.types) if kind in kinds]

    @property
    def default_names(self) -> list[str]:
        return [f"column_{i + 1}" for i in range(max(len(row.types) for row in self.rows))]

    @property
    def is_across(self) -> bool:
        """Whether readings stand beside a label, in one row or under a row that numbers them."""
        first, pattern = self.rows[0], f"[{TEXT}{GAP}]{NUMBER}{{3,}}"
        is_numbered = all(cell == str(i) for i, cell in enumerate(first.cells) if i and cell)
        is_labelled = all(re.fullmatch(pattern, row.types) for row in self.rows)
        return is_labelled and (is_numbered or len(self.rows) == 1)

    def has_data(self, row: TypedRow) -> bool:
        """Whether a row has a number, or what stands for one, in any of the columns of data."""
        return any(cell_at(row.types, i) in (NUMBER, TIME, INVALID) for i in self.data_columns)

    def is_foreign(self, row: TypedRow) -> bool:
        """Whether a row has numbers, but other types around them than the table has."""
        if row.types == self.typical.types or not row.is_data:
            return False
        for i in self.data_columns:
            own, usual = cell_at(row.types, i), self.typical.types[i]
            is_label = own == TEXT and not row.cells[i][0].isdigit()
            if usual == TIME and (is_label or own == NUMBER):
                return True
            if is_label and not self.typical.types[:i].strip(GAP):
                return True
        return False

    @property
    def readings(self) -> list[TypedRow]:
        return [row for row in self.rows if not self.is_foreign(row)]

    @cached_property
    def rank(self) -> RunRank:
        types = self.typical.types
        rows = [row for row in self.rows[:ROWS_JUDGED] if not self.is_foreign(row)]
        numeric = [i for i in self.data_columns if types[i] == NUMBER]
        columns = [{cell_at(row.cells, i) for row in rows} for i in numeric]
        if types[1:] and numeric[:1] == [0] and all(map(str.isdecimal, columns[0])):
            ends = sorted(map(float, columns[0])) or [0]
            columns = columns[1:] if ends[-1] - ends[0] < 2 * len(ends) else columns  # a count
        return RunRank(
            bool(numeric) and len(rows) > 1,
            _is_record(types),
            any(len(cells) > 1 for cells in columns),
            _is_record(types) and len(self.data_columns) > types.count(TEXT),
        )

    def continues_in(self, other: "DataRun", is_stated: bool) -> bool:
        """Whether the words between two runs are a faulty row, and not the header of a table."""
        ours, theirs = self.typical.types, other.typical.types
        is_table = is_stated or (self.words and _is_record(ours))
        if not is_table or _is_record(ours) != _is_record(theirs):
            return False
        if len(ours) != len(theirs) and self.data_columns != other.data_columns:
            return False
        is_announced = other.words[0].number > self.rows[-1].number + 1
        is_repeated = any(row.cells == other.words[-1].cells for row in self.words)
        are_names = (all(cell_at(x.cells, i) for i in other.data_columns if i) for x in other.words)
        return not ((is_announced or is_repeated) and any(are_names))


def data_runs(grid: Grid, header: int | None, is_stated: bool) -> list[DataRun]:
    """The runs of data from the header on. The last may be only words."""
    runs = [DataRun([])]
    typed = typed_rows(zip(grid.numbers, grid.rows, strict=True))
    rows = [row for row in typed if row.number >= (header or 0)]
    counts = Counter(row.types for row in rows)

    def is_data(row: TypedRow) -> bool:
        """Prose may hold a number too, but among more words, and each line in its own way."""
        is_lone = grid.delimiter == " " and counts[row.types] == 1
        is_prose = is_lone and 2 * row.types.count(TEXT) > len(row.types)
        return row.number != header and row.is_data and not is_prose

    for has_numbers, group in groupby(rows, is_data):
        if has_numbers:
            runs[-1].rows = list(group)
        elif runs[-1].rows:
            runs.append(DataRun(list(group)))
        else:
            runs[-1].words = list(group)
    joined: list[DataRun] = []
    for run in runs:
        # A row of a header may have numbers beyond the columns of data, or dashes for units.
        while len(run.rows) > 1 and _is_heading(run.rows[0], run):
            run.words.append(run.rows.pop(0))
        if joined and run.rows and joined[-1].continues_in(run, is_stated):
            joined[-1].rows += run.words + run.rows
        else:
            joined.append(run)
    return joined


def _is_heading(row: TypedRow, run: DataRun) -> bool:
    if is_dashes(*row.cells):
        return True
    is_named = any(cell_at(row.types, i) == TEXT for i in run.data_columns)
    return is_named and not run.has_data(row)


def best_runs(runs: list[DataRun], header: int | None) -> list[DataRun]:
    """The table, with any others that have as good a claim."""
    runs = [run for run in runs if run.rows and (header or run.data_columns)]
    if header is not None or not runs:
        return runs[:1]
    best = max(run.rank for run in runs)
    *earlier, last = (run for run in runs if run.rank == best)
    if not best.is_record:  # Labelled rows above another header are mostly settings.
        earlier = [
            x for x in earlier if x.words and len(x.typical.types) >= len(last.typical.types)
        ]
    return [*earlier, last] if best.is_series and best.varies else [last]


def choose_delimiter(
    trials: list[Grid], header: int | None, names: list[str] | None, decimal: str | None
) -> Grid | None:
    """The first trial that splits the rows of the longest table; None for a single column."""
    runs = ((x, best_runs(data_runs(x, header, bool(header or names)), header)) for x in trials)
    found = [(grid, best[0]) for grid, best in runs if best and not _is_miscut(best[0])]
    longest = max((run for _, run in found), key=lambda x: (x.rank[:2], len(x.rows)), default=None)
    middle = longest.rows[len(longest.rows) // 2].number if longest else 0
    for grid, run in found:
        is_split = any(row.cells[1:] for row in run.readings[:5])
        if is_split and run.rows[0].number <= middle <= run.rows[-1].number:
            return None if _cuts_numbers(grid, run, names, decimal) else grid
    return None


def _is_miscut(run: DataRun) -> bool:
    """Whether cells end in another delimiter or, for lack of names, hold several numbers."""
    if NUMBER not in run.typical.types or any(x[-1:] in (",", ";") for x in run.typical.cells[:-1]):
        return True
    cells = (x for row in run.readings[:5] for x in row.cells if x and type_of(x) != NUMBER)
    is_named = run.words and width(run.words[-1].cells) > 1
    return not is_named and any(all(map(is_number, re.split("[ ;]+", x))) for x in cells)


def _cuts_numbers(grid: Grid, run: DataRun, names: list[str] | None, decimal: str | None) -> bool:
    """Whether the delimiter cuts single numbers apart, as in `Voltage, V` above `5,01`."""
    mark = grid.delimiter or ""
    rows = [row for row in run.readings if row.cells[1:]]
    lines = [mark.join(row.cells) for row in rows]
    units = [unit_behind(line) for line in lines]
    if mark not in (",", " ") or 2 * units.count(None) >= len(lines):
        return False
    if names is not None or not run.words:
        return len(names or ()) == 1
    if len(run.words[-1].cells) == 1 or (mark == " " and all(x and is_unit(x) for x in units)):
        return True
    if set(units) != {""}:
        return False
    if mark == ",":
        if decimal:
            return decimal == "," and len(run.words[-1].cells) == 2
        # The comma of the header may be punctuation, and digits after a comma may start with 0.
        text = grid.sample.split("\n")
        is_spaced = ", " in text[run.words[-1].number - 1] and ", " not in text[rows[0].number - 1]
        if not is_spaced and not any(re.fullmatch(r"0\d+", row.cells[-1]) for row in rows):
            return False
    several = "space" if mark == " " else ","
    raise grid.error(
        f"{quote(lines[0])} can be one number or several. Give delimiter='none' for one "
        f"column, or delimiter={several!r} for several.",
        rows[0].number,
        choices=[{"delimiter": "none"}, {"delimiter": several}],
    )
