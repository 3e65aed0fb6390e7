"""Columns of repeated readings, for a Type A evaluation.

The types of the cells decide what is data, and words only name it. A number that does not fit is
reported or refused.
"""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Literal

import numpy as np

from autounc._arguments import FilePath
from autounc._doubts import WithheldDoubts, pass_on, warn
from autounc._errors import InputError, listing, require_choice, suggest
from autounc._inputs.inputs import Inputs
from autounc._inputs.readings.observations import observations
from autounc._tables.advice import ReaderCall, ReaderOptions
from autounc._tables.cells import (
    ColumnHeading,
    Numerals,
    is_failed_reading,
    is_summary,
    python_name,
)
from autounc._tables.grid import (
    MOST_ROWS_ABOVE,
    Aggregate,
    Grid,
    cell_at,
    quote,
    require_size,
    width,
)
from autounc._tables.opening import TableFile, headings_option
from autounc._tables.readings import columns as side
from autounc._tables.readings.columns import ColumnRole, DataColumn
from autounc._tables.readings.header import read_header
from autounc._tables.readings.layout import (
    GAP,
    NUMBER,
    TEXT,
    DataRun,
    TypedRow,
    best_runs,
    choose_delimiter,
    data_runs,
    typed_rows,
)
from autounc._tables.units import in_unit, require_unit

# A mean, a standard deviation and their kin take up this many rows at the foot of a table.
_FOOT = 4
_OMIT = {"nan_policy": "omit"}


@dataclass(frozen=True)
class _Readings:
    grid: Grid
    values: dict[str, np.ndarray]
    units: dict[str, str]

    def described(self) -> Iterator[str]:
        for name, x in self.values.items():
            first = f"{x[0]:.10g} {self.units.get(name, '')}".rstrip()
            yield f"{name} ({len(x)} readings, from {first})"


def read_observations(
    path: FilePath,
    *,
    columns: str | Sequence[str] | None = None,
    simultaneous: bool = True,
    names: str | Sequence[str] | None = None,
    header: int | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    nan_policy: Literal["raise", "omit"] = "raise",
    autocorrelation: bool | None = None,
    period: float | Mapping[str, float] | None = None,
) -> Inputs:
    """Read columns of repeated readings as Type A inputs (JCGM 100 4.2 and 5.2.3).

    The file is CSV, TSV, whitespace-separated text, xlsx, xls or ods. A heading gives the name of
    an input, and may give its unit: ``V [mV]``. Times, row numbers, settings and notes are left
    out.

    Args:
        path: the file.
        columns: the columns to read, where not all that hold readings are wanted.
        simultaneous: whether each row was read at one time, which correlates the inputs.
            If false, the columns are independent series and may differ in length.
        names: a heading for each column of a file that has none. One name for all the columns
            reads them as one series.
        header: the number of the header row, from 1, where it is not found.
        decimal: ``"."`` or ``","``, where numbers such as ``1,234`` leave it open.
        delimiter: one character, or ``"tab"``, ``"space"`` or ``"none"``.
        encoding: the code page of a file that is not Unicode, such as ``"cp1251"``.
        sheet: the name or number, from 1, of a sheet in a workbook that has several.
        nan_policy: ``"omit"`` leaves out gaps and cells that are no readings, such as ``NaN``,
            together with the rest of their row if it was read at one time.
        autocorrelation: whether to allow for serial correlation, as in `observations`.
        period: that of angles, such as 360, or a mapping from some columns to theirs.

    Raises:
        InputError: If the file is wrong or leaves something open. The message then spells out
            the call that reads it.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "readings.csv")
    ...     _ = path.write_text("No.;V [mV]\\n1;9,8\\n2;10,1\\n3;10,0\\n4;10,3\\n5;9,8\\n")
    ...     V = read_observations(path)["V"]
    >>> print(f"{V.value:.3f} {V.u:.3f} {V.unit}")
    10.000 0.095 mV
    """
    if header is not None and (not isinstance(header, int) or header < 1):
        raise InputError(f"header={header!r} must be the number of a row, counted from 1.")
    require_choice("nan_policy", nan_policy, ("raise", "omit"))
    options = {
        "sheet": sheet,
        "encoding": encoding,
        "delimiter": delimiter,
        "decimal": decimal,
        "header": header,
        "names": headings_option("names", names),
        "columns": headings_option("columns", columns),
        "simultaneous": None if simultaneous else False,
        "nan_policy": None if nan_policy == "raise" else nan_policy,
        "autocorrelation": autocorrelation,
        "period": period,
    }
    attempt = partial(_attempt, TableFile(path))
    found = ReaderCall("read_observations", path, attempt, _Readings.described).run(options)
    evaluate = partial(observations, autocorrelation=autocorrelation)
    try:
        if simultaneous:
            return evaluate(found.values, units=found.units, period=period)
        periods = period if isinstance(period, Mapping) else dict.fromkeys(found.values, period)
        for name in periods.keys() - found.values.keys():
            cure = suggest(name, found.values)
            raise InputError(f"period= names {name!r}, which is no column. {cure}")
        series = {
            name: evaluate({name: x}, unit=found.units.get(name), period=periods.get(name))[name]
            for name, x in found.values.items()
        }
        return Inputs(series)
    except InputError as error:
        raise found.grid.error(error) from None


def _attempt(file: TableFile, options: ReaderOptions) -> _Readings:
    choose = partial(choose_delimiter, **{k: options[k] for k in ("header", "names", "decimal")})
    grid = file.grid(choose, options, quick=True)
    if grid.middle:
        # Whatever is amiss may be settled, and is best reported, with every row at hand.
        with suppress(InputError):
            with WithheldDoubts() as doubts:
                found = _find_table(grid, options).read()
            pass_on(doubts)
            return found
        grid = file.grid(choose, options)
    return _find_table(grid, options).read()


def _find_table(grid: Grid, options: ReaderOptions) -> "_Table":
    header, names = options["header"], options["names"]
    if header and header not in grid.numbers and header not in grid.comments:
        raise grid.error(
            f"header={header} was given, but that row is empty.", choices=[{"header": None}]
        )
    runs = data_runs(grid, header, is_stated=bool(header or names))
    best = best_runs(runs, header)
    if not best or not (header or best[0].data_columns):
        cause = "found no readings. Check the file, and delimiter= and header=."
        others = [{"delimiter": None}, {"header": None}]
        raise grid.error(cause, grid.numbers[0], choices=others)
    if len(best) > 1:
        starts = [read_header(grid, run, None)[0] for run in best[:4]]
        raise grid.error(
            "another table begins here. Choose one by its header row; or, to read them as one, "
            "remove the rows between them.",
            starts[1],
            choices=[{"header": n} if n else {"names": _default_names(best[0])} for n in starts],
        )
    (run,) = best
    # What stands above a header is titles and settings, unless it has the table's own types.
    alike = (
        r for r in runs if r.rows and r.rank.is_record and r.typical.types == run.typical.types
    )
    others = [
        row for other in alike if other.rows[0].number < run.rows[0].number for row in other.rows
    ]
    others += [row for row in run.words if row.is_tolerance]
    others += [row for r in runs[runs.index(run) + 1 :] for row in r.words + r.rows]
    _report(grid, others, "is not part of the table")
    if names is not None:
        return _Table(grid, options, run, header or 0, list(map(ColumnHeading.of, names)))
    number, headings = read_header(grid, run, header)
    if not header and bisect(grid.numbers, number or run.rows[0].number) > MOST_ROWS_ABOVE + 1:
        cause = f"the limit is {MOST_ROWS_ABOVE:,} rows above the header, unless it is given."
        raise grid.error(cause, choices=[{"header": number}])
    table = _Table(grid, options, run, number, headings)
    if not header and not table.has_names():
        return table.turned() or table.ask_for_names(
            "found no row of names with readings below it."
        )
    return table


def _report(grid: Grid, rows: Sequence[TypedRow], reason: str, cure: str = "") -> None:
    if rows:
        first = quote(", ".join(filter(None, rows[0].cells)))
        numbers = listing((str(row.number) for row in rows[1:]), 6).replace("'", "")
        more = f", as {'were rows' if rows[2:] else 'was row'} {numbers}" if numbers else ""
        warn(
            f"{grid.where(rows[0].number)}: {first} {reason} and was left out{more}. {cure}".strip()
        )


def _default_names(run: DataRun) -> list[str]:
    return [f"column_{i + 1}" for i in range(max(len(row.types) for row in run.rows))]


def _stem(label: str) -> str:
    """What labels such as `run 1` and `run 2`, or `A` and `B`, have in common."""
    return re.sub(r"(?s)^[^\W\d_](?![^\W\d_]).*|[\W\d_].*", "", label).casefold()


@dataclass
class _Table:
    """A run of data under its headings, which are in row `number` unless that is 0."""

    grid: Grid
    options: ReaderOptions
    run: DataRun
    number: int
    headings: list[ColumnHeading]

    def has_names(self) -> bool:
        """Whether the words above the data are names, and not a title, prose or a setting."""
        run, headings = self.run, self.headings
        named = [i for i, heading in enumerate(headings) if heading.text]
        if not set(named) & set(run.data_columns):
            return False
        if self.grid.delimiter == " " and len(headings) != len(run.typical.cells):
            return False
        is_clear = any(h.unit or side.is_side_name(h.name) for h in headings)
        if run.is_foreign(run.rows[0]) and NUMBER in run.rows[0].types:
            return is_clear
        above = [
            row
            for n, row in zip(self.grid.numbers, self.grid.rows, strict=True)
            if n == self.number - 1
        ]
        if (
            not is_clear
            and above
            and TEXT not in run.typical.types
            and len(headings) == width(above[0]) == 2 < len(headings[0].text)
        ):
            warn(
                f"{self.grid.where(self.number)} was taken as the names, but may be a setting like "
                f"the row above. Give header={self.number}, and names= too if it is a setting."
            )
        return len(headings) > 1 or len(run.typical.types) == 1

    def turned(self) -> "_Table | None":
        """The table turned, where a labelled row has its readings beside it, alone or numbered."""
        rows, first = self.run.rows, self.run.rows[0]
        if not all(re.fullmatch(f"[{TEXT}{GAP}]{NUMBER}{{3,}}", row.types) for row in rows):
            return None
        if rows[1:] and first.cells[1 : len(first.types)] != tuple(
            map(str, range(1, len(first.types)))
        ):
            return None
        warn(
            f"{self.grid.where(first.number)}: the readings were taken to run along the rows. If "
            f"this row names the columns, give header={first.number}."
        )
        cells = [row.cells for row in rows[1:] or rows]
        grid = Grid(f"{self.grid.place}, turned").fill(
            enumerate(zip_longest(*cells, fillvalue=""), 1)
        )
        return _find_table(grid, {**self.options, "header": 1})

    def ask_for_names(self, cause: str, at: DataColumn | None = None) -> "_Table":
        """Refuse, with each way in which the columns could be named."""
        grid, run = self.grid, self.run
        start = next(i for i, row in enumerate(run.rows) if not run.is_foreign(row))
        rows, names = run.readings, _default_names(run)
        above = (run.words + run.rows[:start])[-1:]
        choices: list[ReaderOptions] = []
        if at and (named := [h.name for h in self.headings if h.name]):
            table = self._columns(rows)
            read = [c for c in table if side.role_of(c, table) is ColumnRole.READINGS]
            choices += [{"columns": [c.heading.name for c in read if c.heading.name in named]}]
        # Names that are numbers look like data, but two cells are more often a setting.
        if start and len(above[0].types) == len(names):
            if len(names) > 2 or side.is_side_name(above[0].cells[0]):
                choices += [{"header": above[0].number}]
        elif rows[2:] and run.typical.types[0] == TEXT:
            first, second, third = (_stem(row.cells[0]) for row in rows[:3])
            choices += [{"header": rows[0].number}] if first != second == third else []
        if not choices or at or not start:
            header = {"header": above[0].number if above else None}
            choices += [header | choice for choice in self._ways_to_name(rows, names)]
        if start and self.number and not at:
            choices += [{"header": self.number}]
        raise grid.error(
            f"{cause} There are numbers in rows {rows[0].number} to {rows[-1].number}. Name the "
            "columns with names=, as in 'V [mV]'; one name for all reads them as one series. If "
            "the readings of each quantity run along a row, turn the table.",
            rows[0].number if at else grid.numbers[0],
            at.index if at else None,
            choices,
        )

    def _ways_to_name(self, rows: list[TypedRow], names: list[str]) -> Iterator[ReaderOptions]:
        table = replace(self, headings=[])._columns(rows)
        numeric = [c for c in table if NUMBER in c.types and TEXT not in c.types]
        # Settings may stand beside the first rows.
        full = [c for c in numeric if 10 * c.types.count(GAP) <= len(rows) or all(c.cells[:-1])]
        if full[1:] and side.rises_evenly(axis := full[0].numbers):
            if len(axis) >= side.LONG_RUN or axis[0] <= 0 or tuple(axis[:2]) == (1, 2):
                full = [c for c in full if c.cells != full[0].cells]
        read = [names[c.index] for c in full]
        yield {"names": names, "columns": None if read == names else read}
        mark, series = self.grid.delimiter or "", [c.numbers for c in full if len(c.numbers)]
        lines = typed_rows((0, (mark.join(row.cells),)) for row in rows)
        if mark in (",", " ") and names[1:] and all(line.types == NUMBER for line in lines):
            yield {"names": names[:1]}
        elif read == names and series[1:]:
            spread = np.ptp([x.mean() for x in series])
            if not rows[1:] or spread <= np.mean([np.ptp(x) for x in series]):
                yield {"names": ["x"] * len(names)}

    def _columns(self, rows: list[TypedRow]) -> list[DataColumn]:
        """Those that have a heading or any content."""
        count = max([len(self.headings), *(len(row.types) for row in rows)])
        require_size(self.grid.place, count * len(rows), count)
        types = "".join(row.types.ljust(count, GAP) for row in rows)
        cells = list(zip_longest(*(row.cells for row in rows), fillvalue=""))
        middle, columns = self.grid.middle, []
        at = bisect(rows, middle.after, key=lambda row: row.number) if middle else 0
        if middle and not (at and rows[at - 1].number == middle.after):
            raise InputError("The middle of the file is not known to be part of this table.")
        for i in range(count):
            heading = self.headings[i] if i < len(self.headings) else ColumnHeading("", "")
            own = list(cells[i]) if i < len(cells) else [""] * len(rows)
            part = (at, middle.values[i]) if middle and i in middle.values else None
            if heading.text or any(own):
                columns.append(DataColumn(i, heading, own, types[i::count], part))
        return columns

    def read(self) -> _Readings:
        grid, wanted = self.grid, self.options["columns"]
        rows = self._without_foreign_rows()
        table = side.with_units_beside(self._columns(rows), grid)
        roles = [side.role_of(column, table) for column in table]
        read = [c for c, role in zip(table, roles, strict=True) if role is ColumnRole.READINGS]
        chosen = [c for c in read if not c.heading.is_part]
        if wanted is not None:
            chosen = [self._named(name, table) for name in wanted]
        self._require_names(chosen, table)
        if wanted is None:
            side.report_columns(table, roles, chosen, grid)
        numerals = Numerals.of([column.cells for column in chosen], grid, self.options["decimal"])
        if grid.middle and (numerals.mark != grid.middle.mark or not all(c.middle for c in chosen)):
            raise InputError("The middle of the file was parsed in another way.")
        return self._readings(chosen, rows, numerals, is_tied=ColumnRole.ORDER in roles)

    def _without_foreign_rows(self) -> list[TypedRow]:
        """The rows that have the table's types. The others are reported, whatever is asked for."""
        grid, run = self.grid, self.run
        rows = run.readings
        # Words announce a lone last row, such as a mean.
        while (
            len(rows) > 3
            and rows[-2].types.count(TEXT) >= len(rows[-1].types)
            and not rows[-2].is_data
        ):
            del rows[-2:]
        while rows[1:] and not run.has_data(rows[-1]) and not rows[-1].cells[0][:1].isdigit():
            del rows[-1]
        rows = self._aligned(rows)
        foreign = self._unnumbered(rows)
        rows = [row for i, row in enumerate(rows) if i not in foreign]
        kept = {row.number for row in rows}
        left_out = [row for row in run.rows if row.number not in kept]
        cure = "If it holds readings, write it like the other rows."
        _report(grid, left_out, "does not have the shape of the readings", cure)
        uncommented = ((n, grid.comment(n)) for n in grid.comments if n > self.number)
        commented = [row for row in typed_rows(uncommented) if row.types == run.typical.types]
        cure = "If it holds readings, remove the #; if not, write the reason after it."
        _report(grid, commented, "is a comment with the shape of the readings", cure)
        return rows

    def _aligned(self, rows: list[TypedRow]) -> list[TypedRow]:
        """Refuse rows whose cells may have slid under the wrong heading."""
        count, mark = len(self.headings), self.grid.delimiter
        if mark == " ":
            slid = [row for row in rows if len(row.cells) != count]
            cure = "Spaces cannot mark an empty cell or join words: use commas or tabs."
        else:
            count = max((i + 1 for i, h in enumerate(self.headings) if h.text), default=count)
            slid = [row for row in rows if mark == "," and cell_at(row.types, count) == NUMBER]
            cure = "A number with a comma in it needs quotation marks, or another delimiter."
        if slid and (len(slid) == len(rows) or not self.options["nan_policy"]):
            cause = f"there are {len(slid[0].types)} cells under {count} headings. {cure}"
            names = {"header": self.number or None, "names": _default_names(self.run)}
            choice = names if len(slid) == len(rows) else _OMIT
            raise self.grid.error(cause, slid[0].number, choices=[choice])
        numbers = {row.number for row in slid}
        return [row for row in rows if row.number not in numbers]

    def _unnumbered(self, rows: list[TypedRow]) -> set[int]:
        """Where a counter or a clock has a label or has ended, or a label says "mean" or the like."""
        table, foreign, ends = self._columns(rows), set[int](), []
        beside = (self.run.typical.types + GAP).find(
            GAP, self.run.data_columns[0] if self.run.data_columns else 0
        )
        for column in table:
            is_order = side.role_of(column, table) is ColumnRole.ORDER
            if is_order:
                texts = (match.start() for match in re.finditer(TEXT, column.types))
                foreign |= {i for i in texts if not column.cells[i][0].isdigit()}
            may_count = ends or (column is table[0] and self.options["simultaneous"] is None)
            if is_order or (may_count and table[1:] and side.rises_evenly(column.numbers)):
                ends += [len(column.types.rstrip(GAP))] if all(column.cells[:2]) else []
            elif column.index not in self.run.data_columns and column.index <= beside:
                labels = {x for x in set(column.cells) if x[:1].isalpha() and is_summary(x)}
                if column is table[0] and not column.heading.text and not any(column.cells[:2]):
                    labels = set(column.cells[-_FOOT:]) - {""}
                marked = [i for i, cell in enumerate(column.cells) if cell in labels]
                if marked and marked[0] >= max(len(rows) - _FOOT, 2):
                    marked = list(range(marked[0], len(rows)))
                foreign.update(marked if len(marked) < len(rows) else ())
        return foreign.union(range(max(ends, default=len(rows)), len(rows)))

    def _named(self, name: str, table: list[DataColumn]) -> DataColumn:
        matches = (
            [c for c in table if c.heading.text == name]
            or [c for c in table if c.heading.name == python_name(name)]
            or [c for c in table if ColumnHeading.of(c.heading.text, any_bracket=True).name == name]
        )
        if len(matches) > 1:
            self._require_names(matches, table)
        if len(matches) != 1:
            cure = suggest(name, [column.heading.name for column in table if column.heading.name])
            cause = f"there is no column {name!r}, or it is not the only one. {cure}"
            raise self.grid.error(cause, choices=[{"columns": None}])
        return matches[0]

    def _require_names(self, chosen: list[DataColumn], table: list[DataColumn]) -> None:
        if not chosen:
            numeric = [c.heading.name for c in table if NUMBER in c.types]
            cause = "no column holds readings. Check delimiter=, header= and columns=."
            raise self.grid.error(cause, choices=[{"columns": numeric}])
        counts = Counter(column.heading.name for column in chosen)
        for column in chosen:
            if not column.heading.name:
                cell = next(filter(None, column.cells), "")
                self.ask_for_names(f"{quote(cell)} has no name above it.", column)
        repeated = [column for column in chosen if counts[column.heading.name] > 1]
        if repeated and (len(counts) > 1 or self.options["names"] is None):
            names = [""] * (table[-1].index + 1)
            for column in table:
                name, unit = column.heading.name, column.heading.unit
                name = f"{name}_{column.index + 1}" if counts[name] > 1 else name
                names[column.index] = f"{name} [{unit}]" if unit else name
            choice = {"header": self.number or None, "names": names, "columns": None}
            cause = f"{repeated[0].heading.name!r} names two columns. Rename one."
            raise self.grid.error(cause, column=repeated[1].index, choices=[choice])

    def _readings(
        self, chosen: list[DataColumn], rows: list[TypedRow], numerals: Numerals, is_tied: bool
    ) -> _Readings:
        """The numbers, without the gaps. Where a clock ties the columns, they are no series."""
        grid, omits = self.grid, self.options["nan_policy"]
        parsed = [_parse(column, rows, numerals, grid) for column in chosen]
        table = np.array([values for values, _, _ in parsed])
        is_pooled = len({column.heading.name for column in chosen}) < len(chosen)
        is_simultaneous = self.options["simultaneous"] is None and not is_pooled
        filled = np.array([np.array(list(column.types)) != GAP for column in chosen])
        events = ~filled.any(axis=0)
        _report(grid, [rows[i] for i in np.flatnonzero(events)], "holds no readings")
        # Dropping rows is no cure where a column that is mostly empty would take most with it.
        is_full = 2 * np.isfinite(table).sum(axis=1) > (~events).sum()
        full = [c.heading.name for c, x in zip(chosen, is_full, strict=True) if x]
        cures: list[ReaderOptions] = [{"columns": full} if 0 < len(full) < len(chosen) else _OMIT]
        for j, i in np.argwhere(~filled & ~events)[:1] if is_simultaneous and not omits else ():
            cause = "a reading is missing. Fill it in or leave out the row"
            if not is_tied:
                cause += "; only if the columns are separate series, give simultaneous=False"
                cures.append({"simultaneous": False})
            raise grid.error(f"{cause}.", rows[i].number, chosen[j].title, cures)
        for column, (_, _, faults) in zip(chosen, parsed, strict=True):
            for i, fault in list(faults.items())[: 0 if omits else 1]:
                raise grid.error(fault, rows[i].number, column.title, cures)
            errors = (i for i, fault in faults.items() if isinstance(fault, InputError))
            unread = [rows[i] for i in errors if not is_failed_reading(column.cells[i])]
            _report(grid, unread, f"has no reading under {column.title!r}")
        if is_simultaneous:
            table[:, np.isnan(table).any(axis=0)] = np.nan
        self._warn_of_summary(table, rows, chosen, numerals)
        if grid.middle:
            middles = [column.middle for column in chosen if column.middle]
            at = middles[0][0]
            table = np.hstack([table[:, :at], [x for _, x in middles], table[:, at:]])
        values, units = {}, {}
        series = table.T.reshape(1, -1) if is_pooled else table
        for column, x, (_, unit, _) in zip(chosen, series, parsed, strict=False):
            values[column.heading.name] = x = x[~np.isnan(x)]
            units |= {column.heading.name: unit} if unit else {}
            self._check_series(column, x, unit, cures)
        if is_pooled and len({unit for _, unit, _ in parsed}) > 1:
            raise grid.error("the columns of one series differ in unit, and nothing is converted.")
        return _Readings(grid, values, units)

    def _check_series(
        self, column: DataColumn, values: np.ndarray, unit: str, cures: list[ReaderOptions]
    ) -> None:
        if len(values) < 2:
            raise self.grid.error(
                f"a standard deviation needs at least two readings, and there are {len(values)}. "
                "They run down a column: if yours run along a row, turn the table.",
                column=column.title,
                choices=cures,
            )
        place, largest = self.grid.where(column=column.title), np.abs(values).max()
        if np.ptp(values) < 100 * np.spacing(largest):
            distinct = {cell.rstrip("0") for cell in column.cells}
            if len(distinct) > 1 and any(sum(map(str.isdigit, cell)) > 15 for cell in distinct):
                warn(
                    f"{place}: the readings differ only in digits that a float barely holds. "
                    "Subtract a nominal value from them in the file."
                )
        # A whole coulomb or farad is rare, and instruments write temperatures this way.
        if unit in ("C", "F") and largest >= 1:
            name = "coulomb" if unit == "C" else "farad"
            warn(
                f"{place}: the unit {unit} is the {name}. For a temperature write °{unit}, in the "
                f"file or with header= and names=; if it is the {name}, write [{name}]."
            )

    def _warn_of_summary(
        self, table: np.ndarray, rows: list[TypedRow], chosen: list[DataColumn], numerals: Numerals
    ) -> None:
        """Point out a row at either end that has the types of a reading, and yet stands apart."""
        numeric = set(self.run.data_columns)
        for i in (0, *range(max(len(rows) - _FOOT, 3), len(rows))) if rows[3:] else ():
            row, others = rows[i], rows[:i][-1000:] or rows[1:3] + rows[3:][:1000]
            stems = [
                (_stem(cell), {_stem(cell_at(other.cells, j)) for other in others})
                for j, cell in enumerate(row.cells)
                if j not in numeric and cell
            ]
            is_unlike = any(own not in usual for own, usual in stems)
            is_labelled = is_unlike and row.types[0] == TEXT and len(stems[0][1]) == 1
            reason = (
                "is labelled unlike the others"
                if is_labelled and stems[0][0] not in stems[0][1]
                else ""
            )
            if i and np.isfinite(table[:, : i + 1]).all() and not self.grid.middle:
                above, own = table[:, :i], table[:, i]
                step = np.array([numerals.last_digit(c.cells[i]) for c in chosen])
                room = np.maximum(0.02 * np.ptp(above, axis=1), step / 2)
                is_mean = (abs(own - above.mean(axis=1)) <= room).all()
                is_sum = (abs(own - above.sum(axis=1)) <= room).all() and above.all()
                is_apart = row.number - 1 > rows[i - 1].number == rows[i - 2].number + 1
                # A standard deviation follows, or the row has two digits more than any other.
                below = table[:, i + 1 : i + 2].ravel()
                has_spread = below.size and np.allclose(below, above.std(axis=1, ddof=1), 0.05, 0)
                has_spread = has_spread and (below < above.min(axis=1)).all()
                is_finer = 20 * step[0] < min(map(numerals.last_digit, chosen[0].cells[:i][-1000:]))
                if (
                    (is_mean or is_sum)
                    and np.ptp(above)
                    and (is_apart or is_unlike or has_spread or is_finer)
                ):
                    reason = "stands apart and looks like the mean or sum of those above"
            if reason:
                warn(
                    f"{self.grid.where(row.number)} was taken as a reading, but it {reason}. "
                    "If it is none, remove it and any other such rows."
                )
                return


def _parse(
    column: DataColumn, rows: list[TypedRow], numerals: Numerals, grid: Grid
) -> tuple[np.ndarray, str, dict[int, InputError | str]]:
    """A column's readings with NaN for the rest, their unit, and what is wrong with each cell."""
    cells, declared = column.cells, column.heading.unit
    values, unit = numerals.plain_column(cells), declared or None
    faults: dict[int, InputError | str] = {}
    # What follows a formula over the readings is computed from them too.
    end = next((i for i, cell in enumerate(cells) if isinstance(cell, Aggregate)), len(cells))
    if values is None or end < len(cells):
        values = np.full(len(cells), np.nan)
        for i in (i for i, cell in enumerate(cells) if cell):
            try:
                if i >= end:
                    raise InputError("this formula sums up other cells, so it is not a reading.")
                number, written = in_unit(cells[i], *numerals.quantity(cells[i]), unit or "")
                require_unit(cells[i], written, declared)
                if not declared and unit not in (None, written):
                    raise InputError(
                        f"{quote(cells[i])} differs in unit from the readings above it, and nothing "
                        "is converted. Write plain numbers, with their unit in the heading."
                    )
                values[i], unit = number, declared or written
            except InputError as error:
                # To leave out a sound number for its unit or its decimal mark would be no cure.
                if (column.types[i] == NUMBER and i < end) or cells[i].startswith("="):
                    marks = [{"decimal": ","}, {"decimal": "."}]
                    raise grid.error(error, rows[i].number, column.title, marks) from None
                faults[i] = error
    sizes = np.abs(values)
    # SCPI instruments write the first for an overload, and the second for no reading at all.
    for i in np.flatnonzero((sizes == 9.9e37) | (sizes == 9.91e37) | (sizes > 1e300)).tolist():
        faults[i] = (
            f"{values[i]:g} is how instruments mark an overload or a failed reading. Remove the "
            "row; if it is a true reading, use another unit."
        )
        values[i] = np.nan
    return values, unit or "", faults
