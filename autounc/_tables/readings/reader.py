"""Columns of repeated readings, for a Type A evaluation.

The types of the cells decide what is data, and words only name it. A number that does not fit is
reported or refused.
"""

from bisect import bisect
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, zip_longest
from typing import Any, Literal

import numpy as np

from autounc._arguments import FilePath
from autounc._doubts import WithheldDoubts, pass_on, warn
from autounc._errors import InputError, listing, require_choice, suggest
from autounc._inputs.inputs import Inputs
from autounc._inputs.readings.observations import observations
from autounc._stated.parameters import require_names
from autounc._tables.advice import ReaderCall, ReaderOptions
from autounc._tables.cells import ColumnHeading, Numerals, is_failed_reading, is_number, python_name
from autounc._tables.grid import MOST_ROWS_ABOVE, Grid, cell_at, quote, require_size, width
from autounc._tables.opening import TableFile, headings_option
from autounc._tables.readings import columns as side
from autounc._tables.readings import layout
from autounc._tables.readings.columns import ColumnRole, DataColumn
from autounc._tables.readings.header import read_header
from autounc._tables.readings.layout import GAP, NUMBER, TEXT, DataRun, TypedRow, stem

_OMIT = {"nan_policy": "omit"}
# A row is compared with so many of its neighbours.
_NEAR = 50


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
    del attempt  # It holds the whole file.
    evaluate = partial(observations, autocorrelation=autocorrelation)
    try:
        if simultaneous:
            return evaluate(found.values, units=found.units, period=period)
        periods = period if isinstance(period, Mapping) else dict.fromkeys(found.values, period)
        require_names("period", periods, found.values, "no column")
        series = {
            name: evaluate({name: x}, unit=found.units.get(name), period=periods.get(name))[name]
            for name, x in found.values.items()
        }
        return Inputs(series)
    except InputError as error:
        raise found.grid.error(error) from None


def _attempt(file: TableFile, options: ReaderOptions) -> _Readings:
    choose = partial(
        layout.choose_delimiter, **{k: options[k] for k in ("header", "names", "decimal")}
    )
    grid = file.grid(choose, options, quick=True)
    if grid.middle:
        # After any error the whole file is read, which may avoid it or else gives its row.
        with suppress(InputError):
            with WithheldDoubts() as doubts:
                found = _find_table(grid, options).read()
            pass_on(doubts)
            return found
        grid = file.grid(choose, options)
    return _find_table(grid, options).read()


def _find_table(grid: Grid, options: ReaderOptions) -> "_Table":
    header, names = options["header"], options["names"]
    unstated = [{"header": None}, {"delimiter": None}]
    if header and header not in grid.numbers and header not in grid.comments:
        raise grid.error(f"header={header} was given, but that row is empty.", choices=unstated)
    runs = layout.data_runs(grid, header, is_stated=bool(header or names))
    if not (best := layout.best_runs(runs, header)):
        raise grid.error("found no readings. Check delimiter= and header=.", choices=unstated)
    run = best[0]
    if best[1:]:
        starts = [read_header(grid, other, None)[0] for other in best[:4]]
        raise grid.error(
            "another table begins here. Choose one by its header row; or, to read them as one, "
            "remove the rows between them.",
            starts[1],
            choices=[{"header": n} if n else {"names": run.default_names} for n in starts],
        )
    # What stands above a header is titles and settings, unless it has the table's own types.
    at, own = runs.index(run), run.typical.types
    others = [row for x in runs[:at] if x.rank.is_record for row in x.rows if row.types == own]
    others += [row for row in run.words if row.is_tolerance]
    others += [row for later in runs[at + 1 :] for row in later.words + later.rows]
    _report(grid, others, "is not part of the table")
    if names is not None:
        return _Table(grid, options, run, header or 0, list(map(ColumnHeading.of, names)))
    table = _Table(grid, options, run, *read_header(grid, run, header))
    above = bisect(grid.numbers, table.number or run.rows[0].number) - 1
    if not header and above > MOST_ROWS_ABOVE:
        cause = f"the limit is {MOST_ROWS_ABOVE:,} rows above the header, unless it is given."
        raise grid.error(cause, choices=[{"header": table.number}])
    if header or table.has_names():
        return table
    if not run.is_across:
        raise table.lack_of_names("found no row of names with readings below it.")
    warn(
        f"{grid.where(run.rows[0].number)}: the readings were taken to run along the rows. If this "
        f"row names the columns, give header={run.rows[0].number}."
    )
    turned = zip_longest(*(row.cells for row in run.rows[1:] or run.rows), fillvalue="")
    grid = Grid(f"{grid.place}, turned").fill(enumerate(turned, 1))
    return _find_table(grid, {**options, "header": 1})


def _report(grid: Grid, rows: Sequence[TypedRow], reason: str, cure: str = "") -> None:
    if rows:
        first = quote(", ".join(filter(None, rows[0].cells)))
        numbers = listing((str(row.number) for row in rows[1:]), 6).replace("'", "")
        more = f", as {'were rows' if rows[2:] else 'was row'} {numbers}" if numbers else ""
        warn(f"{grid.where(rows[0].number)}: {first} {reason} and was left out{more}.{cure}")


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
        grid, run, texts = self.grid, self.run, [heading.text for heading in self.headings]
        is_prose = grid.delimiter == " " and len(texts) != len(run.typical.cells)
        if is_prose or not any(cell_at(texts, i) for i in run.data_columns):
            return False
        if any(heading.unit or side.is_side_name(heading.name) for heading in self.headings):
            return len(texts) > 1 or len(run.typical.types) == 1
        if run.is_foreign(run.rows[0]) and NUMBER in run.rows[0].types:
            return False
        is_pair = run.typical.types == 2 * NUMBER and len(texts) == 2 < len(texts[0])
        if is_pair and width(grid.row(self.number - 1)) == 2:
            warn(
                f"{grid.where(self.number)} was taken as the names, but may be a setting like the "
                f"row above. Give header={self.number}, and names= too if it is a setting."
            )
        return len(texts) > 1 or len(run.typical.types) == 1

    def lack_of_names(self, cause: str, *choices: Any, at: int | None = None) -> InputError:
        """A refusal, with each way in which the columns could be named."""
        rows, names = self.run.readings, self.run.default_names
        labelled = [row for row in self.run.rows if row.number < rows[0].number]
        above = (self.run.words + labelled)[-1:]
        ways = [{"header": above[0].number if above else None} | x for x in self._ways_to_name()]
        stems = [stem(row.cells[0]) for row in rows[:3] if row.types[0] == TEXT]
        # Names that are numbers look like data, but two cells are more often a setting.
        is_full = labelled and len(above[0].types) == len(names)
        if is_full and (names[2:] or side.is_side_name(above[0].cells[0])):
            ways = [{"header": above[0].number}]
        elif stems[2:] and stems[0] != stems[1] == stems[2]:
            ways.insert(0, {"header": rows[0].number})
        return self.grid.error(
            f"{cause} There are numbers in rows {rows[0].number} to {rows[-1].number}. Name the "
            "columns with names=, as in 'V [mV]'; one name for all reads them as one series. If "
            "the readings of each quantity run along a row, turn the table.",
            self.grid.numbers[0] if at is None else rows[0].number,
            at,
            [*choices, *ways, *([{"header": self.number}] if labelled and self.number else [])],
        )

    def _ways_to_name(self) -> Iterator[dict[str, Any]]:
        rows, names, mark = self.run.readings, self.run.default_names, self.grid.delimiter
        table = [c for c in self._columns(rows) if NUMBER in c.types and TEXT not in c.types]
        # Settings may stand beside the first rows, and a time or a count in front.
        full = [c for c in table if 10 * c.types.count(GAP) <= len(rows) or all(c.cells[:-1])]
        axis = full[0].numbers if full[1:] and side.rises_evenly(full[0].numbers) else [np.nan]
        if len(axis) >= side.LONG_RUN or axis[0] <= 0 or tuple(axis[:2]) == (1, 2):
            full = [column for column in full if column.cells != full[0].cells]
        read = [names[column.index] for column in full]
        yield {"names": names, "columns": None if read == names else read}
        series = [column.numbers for column in full if len(column.numbers)]
        if mark in (",", " ") and all(is_number(mark.join(row.cells)) for row in rows):
            yield {"names": names[:1]}
        elif read == names and series[2:]:
            scatter = np.mean([np.ptp(x) for x in series]) if rows[1:] else np.inf
            if np.ptp([x.mean() for x in series]) <= scatter:
                yield {"names": ["x"] * len(names)}

    def _columns(self, rows: list[TypedRow]) -> list[DataColumn]:
        """Those that have a heading or any content."""
        count = max([len(self.headings), *(len(row.types) for row in rows)])
        require_size(self.grid.place, count * len(rows), count)
        types = "".join(row.types.ljust(count, GAP) for row in rows)
        headings = self.headings + [ColumnHeading("", "")] * count
        middle, numbers, columns = self.grid.middle, [row.number for row in rows], []
        parts = middle.values if middle and middle.after in numbers else {}
        for i in range(count):
            part = (bisect(numbers, middle.after), parts[i]) if middle and i in parts else None
            cells = [cell_at(row.cells, i) for row in rows]
            columns.append(DataColumn(i, headings[i], cells, types[i::count], part))
        return [column for column in columns if column.heading.text or any(column.cells)]

    def read(self) -> _Readings:
        grid, wanted, rows = self.grid, self.options["columns"], self._rows_of_readings()
        table = side.with_units_beside(self._columns(rows), grid)
        roles = [side.role_of(column, table) for column in table]
        read = [c for c, role in zip(table, roles, strict=True) if role is ColumnRole.READINGS]
        chosen = [c for name in wanted or () for c in self._named(name, table)]
        chosen = [c for c in read if not c.heading.is_part] if wanted is None else chosen
        self._require_names(chosen, table)
        if wanted is None:
            side.report_columns(table, roles, chosen, grid)
        numerals = Numerals.of([column.cells for column in chosen], grid, self.options["decimal"])
        if grid.middle and (numerals.mark != grid.middle.mark or not all(c.middle for c in chosen)):
            raise InputError("The middle of the file was parsed in another way.")
        parsed = [side.parse(column, rows, numerals, grid) for column in chosen]
        is_pooled = len({column.heading.name for column in chosen}) < len(chosen)
        if is_pooled and len({unit for _, unit, _ in parsed}) > 1:
            raise grid.error("the columns of one series differ in unit, and nothing is converted.")
        is_simultaneous = self.options["simultaneous"] is None and not is_pooled
        is_tied = ColumnRole.ORDER in roles
        cures = self._require_sound(chosen, parsed, rows, is_simultaneous, is_tied)
        values = np.array([x for x, _, _ in parsed])
        values[:, np.isnan(values).any(axis=0) & is_simultaneous] = np.nan
        self._warn_of_summary(values, rows, chosen[0], numerals)
        pairs = zip(chosen, values, strict=True)
        series = [column.with_middle(x) for column, x in pairs]
        series = [np.transpose(series).ravel()] if is_pooled else series
        found = _Readings(replace(grid, middle=None), {}, {})
        for column, x, (_, unit, _) in zip(chosen, series, parsed, strict=False):
            found.values[column.heading.name] = x = x[~np.isnan(x)] if np.isnan(x.sum()) else x
            found.units.update({column.heading.name: unit} if unit else {})
            if len(x) < 2:
                cause = f"a standard deviation needs at least two readings, and there are {len(x)}."
                cause += " They run down a column: if yours run along a row, turn the table."
                raise grid.error(cause, column=column.title, choices=cures)
            _warn_of_values(column, x, unit, grid.where(column=column.title))
        return found

    def _rows_of_readings(self) -> list[TypedRow]:
        """The rows that have the table's types. The others are reported, whatever is asked for."""
        grid, run, rows = self.grid, self.run, self.run.readings
        # A lone last row below a row of words is a summary, such as a mean.
        while rows[3:] and not rows[-2].is_data and len(rows[-2].types) >= len(rows[-1].types):
            del rows[-2:]
        while rows[1:] and not run.has_data(rows[-1]) and not rows[-1].cells[0][:1].isdigit():
            del rows[-1]
        rows = self._aligned(rows)
        may_count = self.options["simultaneous"] is None
        foreign = side.labelled_rows(self._columns(rows), run.typical.types, may_count)
        rows = [row for i, row in enumerate(rows) if i not in foreign]
        kept = {row.number for row in rows}
        others = [row for row in run.rows if row.number not in kept]
        cure = " If it holds readings, write it like the other rows."
        _report(grid, others, "does not have the shape of the readings", cure)
        comments = layout.typed_rows((n, grid.comment(n)) for n in grid.comments if n > self.number)
        others = [row for row in comments if row.types == run.typical.types]
        cure = " If it holds readings, remove the #; if not, write the reason after it."
        _report(grid, others, "is a comment with the shape of the readings", cure)
        return rows

    def _aligned(self, rows: list[TypedRow]) -> list[TypedRow]:
        """Refuse rows whose cells may have slid under the wrong heading."""
        count, mark = width(tuple(heading.text for heading in self.headings)), self.grid.delimiter
        slid = {x.number: x for x in rows if mark == "," and cell_at(x.types, count) == NUMBER}
        cure = "A number with a comma in it needs quotation marks, or another delimiter."
        if mark == " ":
            slid = {row.number: row for row in rows if len(row.cells) != len(self.headings)}
            cure = "Spaces cannot mark an empty cell or join words: use commas or tabs."
        if slid and (len(slid) == len(rows) or not self.options["nan_policy"]):
            names = {"header": self.number or None, "names": self.run.default_names}
            cause = f"there are {len(slid[min(slid)].types)} cells under {count} headings. {cure}"
            raise self.grid.error(cause, min(slid), None, [_OMIT if rows[len(slid) :] else names])
        return [row for row in rows if row.number not in slid]

    def _named(self, name: str, table: list[DataColumn]) -> list[DataColumn]:
        matches = (
            [c for c in table if c.heading.text == name]
            or [c for c in table if c.heading.name == python_name(name)]
            or [c for c in table if ColumnHeading.of(c.heading.text, any_bracket=True).name == name]
        )
        if not matches:
            cure = suggest(name, [column.heading.name for column in table if column.heading.name])
            cause = f"there is no column {name!r}. {cure}"
            raise self.grid.error(cause, choices=[{"columns": None}])
        return matches

    def _require_names(self, chosen: list[DataColumn], table: list[DataColumn]) -> None:
        if not chosen:
            numeric = [column.heading.name for column in table if NUMBER in column.types]
            cause = "no column holds readings. Check delimiter=, header= and columns=."
            raise self.grid.error(cause, choices=[{"columns": numeric}])
        counts = Counter(column.heading.name for column in chosen)
        for column in (column for column in chosen if not column.heading.name):
            cause = f"{quote(next(filter(None, column.cells), ''))} has no name above it."
            named = {"columns": list(filter(None, counts))}
            raise self.lack_of_names(cause, *([named] if len(counts) > 1 else []), at=column.index)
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

    def _require_sound(
        self, chosen: list[DataColumn], parsed: list, rows: list[TypedRow], gaps: bool, tied: bool
    ) -> list[ReaderOptions]:
        """Refuse faults, and `gaps` too, unless they are to be omitted. Returns their cures."""
        grid, omits = self.grid, self.options["nan_policy"]
        filled = np.array([list(column.types) for column in chosen]) != GAP
        events = ~filled.any(axis=0)
        _report(grid, [rows[i] for i in np.flatnonzero(events)], "holds no readings")
        # Dropping rows is no cure where a column that is mostly empty would take most with it.
        sound = [2 * np.isfinite(values).sum() > (~events).sum() for values, _, _ in parsed]
        full = [column.heading.name for column in compress(chosen, sound)]
        cures: list[ReaderOptions] = [{"columns": full} if 0 < len(full) < len(chosen) else _OMIT]
        for j, i in np.argwhere(~filled & ~events) if gaps and not omits else ():
            cause = "a reading is missing. Fill it in or leave out the row"
            if not tied:  # by a clock or a counter
                cause += "; only if the columns are separate series, give simultaneous=False"
                cures.append({"simultaneous": False})
            raise grid.error(f"{cause}.", rows[i].number, chosen[j].title, cures)
        for column, (_, _, faults) in zip(chosen, parsed, strict=True):
            if faults and not omits:
                raise grid.error(faults[min(faults)], rows[min(faults)].number, column.title, cures)
            errors = (i for i, fault in faults.items() if isinstance(fault, InputError))
            unread = [rows[i] for i in errors if not is_failed_reading(column.cells[i])]
            _report(grid, unread, f"has no reading under {column.title!r}")
        return cures

    def _warn_of_summary(
        self, values: np.ndarray, rows: list[TypedRow], first: DataColumn, numerals: Numerals
    ) -> None:
        """Point out a row at either end that has the types of a reading, and yet stands apart."""
        for i in (0, *range(max(len(rows) - side.FOOT, 3), len(rows))) if rows[3:] else ():
            row, others = rows[i], rows[max(i - _NEAR, 0) : i] or rows[1:_NEAR]
            texts = [j for j, kind in enumerate(row.types) if kind == TEXT]
            usual = {j: {stem(cell_at(other.cells, j)) for other in others} for j in texts}
            unlike = [j for j in texts if stem(row.cells[j]) not in usual[j]]
            reason = "is labelled unlike the others" if 0 in unlike and len(usual[0]) == 1 else ""
            above, below = values[:, :i], values[:, i + 1 : i + 2].ravel()
            if i and np.isfinite(values[:, : i + 1]).all() and np.ptp(above):
                step, *steps = map(numerals.last_digit, first.cells[i::-1][:_NEAR])
                room = np.maximum(0.02 * np.ptp(above, axis=1), step / 2)
                errors = (abs(values[:, i] - x) for x in (above.mean(axis=1), above.sum(axis=1)))
                # It follows an empty row, has more digits, or a standard deviation follows it.
                is_apart = row.number - 1 > rows[i - 1].number == rows[i - 2].number + 1
                has_spread = below.size and np.allclose(below, above.std(axis=1, ddof=1), 0.05, 0)
                has_spread = has_spread and (below < above.min(axis=1)).all()
                is_marked = unlike or is_apart or has_spread or 20 * step < min(steps)
                if is_marked and first.middle:
                    raise InputError("Only the whole table can show whether this is its mean.")
                if is_marked and any((x <= room).all() for x in errors):
                    reason = "stands apart and looks like the mean or sum of those above"
            if reason:
                place = self.grid.where(row.number)
                warn(f"{place} was read, but it {reason}. Remove any row that is no reading.")
                return


def _warn_of_values(column: DataColumn, values: np.ndarray, unit: str, place: str) -> None:
    low, high = values.min(), values.max()
    largest = max(high, -low)
    if high - low < 100 * np.spacing(largest):
        distinct = {cell.rstrip("0") for cell in column.cells}
        if len(distinct) > 1 and any(sum(map(str.isdigit, cell)) > 15 for cell in distinct):
            warn(
                f"{place}: the readings differ only in digits that a float barely holds. "
                "Subtract a nominal value from them in the file."
            )
    # A whole coulomb or farad is rare, and instruments write temperatures this way.
    if (name := {"C": "coulomb", "F": "farad"}.get(unit)) and largest >= 1:
        warn(
            f"{place}: the unit {unit} is the {name}. For a temperature write °{unit}, in the "
            f"file or with header= and names=; if it is the {name}, write [{name}]."
        )
