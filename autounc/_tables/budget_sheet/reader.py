"""A budget sheet: a row for each source of uncertainty."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from autounc._arguments import FilePath
from autounc._errors import InputError, suggest
from autounc._inputs.inputs import Inputs
from autounc._tables.advice import ReaderCall, ReaderOptions
from autounc._tables.budget_sheet.checks import check_figures
from autounc._tables.budget_sheet.coefficients import SheetTerm
from autounc._tables.budget_sheet.columns import SheetColumns, map_columns, unknown_headings
from autounc._tables.budget_sheet.divisors import require_clear_value, with_plain_parameters
from autounc._tables.budget_sheet.header import Glossary, find_header, foreign_header
from autounc._tables.budget_sheet.linear_model import SheetModel, linear_model
from autounc._tables.budget_sheet.quantities import (
    blaming,
    combined,
    in_one_unit,
    standard_uncertainty,
    warn_of_doubtful_rows,
    with_estimate,
)
from autounc._tables.budget_sheet.records import SourceRow, TotalRow
from autounc._tables.budget_sheet.rows import parse_rows
from autounc._tables.budget_sheet.vocabulary import SYNONYMS, meaning
from autounc._tables.grid import MOST_ROWS_ABOVE, Grid
from autounc._tables.opening import TableFile, headings_option


@dataclass(frozen=True)
class _Budget:
    """A sheet that has been read. Only a worked one has terms."""

    grid: Grid
    columns: SheetColumns
    inputs: Inputs
    terms: list[SheetTerm]
    totals: list[TotalRow]
    model: SheetModel | None = None

    def described(self) -> Iterator[str]:
        for name, x in self.inputs.items():
            yield f"{name} = {float(x.value):.10g} ± {float(x.u):.3g} {x.unit or ''}".rstrip()


def read_inputs(
    path: FilePath,
    *,
    ignore: str | Sequence[str] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    headings: Mapping[str, str] | None = None,
) -> Inputs:
    """Read inputs from a budget sheet that has a row for each source (JCGM 100 4.3).

    The file is CSV, TSV, whitespace-separated text, xlsx, xls or ods. Its columns are ``name``,
    ``value``, ``distribution``, a width such as ``u``, ``half_width`` or ``expanded`` with ``k``,
    and any keyword of the distributions. A repeated name adds a source, and leaves its value empty.

    A worked sheet, with divisors or sensitivities, is read as it stands. Its computed columns and
    totals are checked, and a mismatch is a warning.

    Args:
        path: the file.
        ignore: headings of columns to leave out. Any other unknown column is an error.
        decimal: ``"."`` or ``","``, where numbers such as ``1,234`` leave it open.
        delimiter: one character, or ``"tab"`` or ``"space"``.
        encoding: the code page of a file that is not Unicode, such as ``"cp1251"``.
        sheet: the name or number, from 1, of a sheet in a workbook that has several.
        headings: what the sheet's own headings mean, such as ``{"Größe": "name"}``.

    >>> import pathlib, tempfile
    >>> text = '''name, value, unit, distribution, u, expanded, k, label
    ... V, 10, V, normal, 0.003, , , repeatability
    ... V, , , normal, , 0.08 %, 2, calibration
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "budget.csv")
    ...     _ = path.write_text(text)
    ...     V = read_inputs(path)["V"]
    >>> print(f"{V.value:.3f} {V.u:.3f} {V.unit}")
    10.000 0.005 V
    """
    options = _options(sheet, encoding, delimiter, decimal, headings, ignore)
    attempt = partial(_attempt, TableFile(path))
    return ReaderCall("read_inputs", path, attempt, _Budget.described).run(options).inputs


def read_model(
    path: FilePath,
    *,
    ignore: str | Sequence[str] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    headings: Mapping[str, str] | None = None,
) -> SheetModel:
    """The linear model that the sensitivity column of a budget sheet states.

    It is the sum of each input times its sensitivity, with units converted. Where the sheet states
    a result that is no such sum, the model passes through that result at the inputs' estimates.
    The sheet's computed columns and totals are checked, and a mismatch is a warning.

    Args:
        path: the file.
        ignore: headings of columns to leave out. Any other unknown column is an error.
        decimal: ``"."`` or ``","``, where numbers such as ``1,234`` leave it open.
        delimiter: one character, or ``"tab"`` or ``"space"``.
        encoding: the code page of a file that is not Unicode, such as ``"cp1251"``.
        sheet: the name or number, from 1, of a sheet in a workbook that has several.
        headings: what the sheet's own headings mean, such as ``{"Größe": "name"}``.

    Returns:
        A function of the sheet's inputs by name. It has the attributes ``inputs``, ``name``,
        ``unit``, ``coefficients``, and ``k`` for the sheet's coverage factor.

    >>> import pathlib, tempfile
    >>> import autounc as au
    >>> text = '''Source, Value, Unit, Distribution, Divisor, Sensitivity
    ... reference, 0.06, mm, normal, 2, 1
    ... temperature, 2, K, normal, 1, 0.02
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "budget.csv")
    ...     _ = path.write_text(text)
    ...     model = read_model(path)
    >>> print(f"{au.linear(model, model.inputs).u:.3f} {model.unit}")
    0.050 mm
    """
    options = _options(sheet, encoding, delimiter, decimal, headings, ignore)
    attempt = partial(_attempt_model, TableFile(path))
    model = ReaderCall("read_model", path, attempt, _Budget.described).run(options).model
    assert model is not None
    return model


def _options(
    sheet: Any, encoding: Any, delimiter: Any, decimal: Any, headings: Any, ignore: Any
) -> ReaderOptions:
    if not isinstance(headings, Mapping | None):
        raise InputError(f"headings={headings!r} must be a dict, such as {{'Größe': 'name'}}.")
    for key, said in (headings or {}).items():
        if not isinstance(key, str) or not isinstance(said, str) or not meaning(0, said)[0]:
            raise InputError(
                f"headings= gives {said!r} for {key!r}, which is no column of a budget sheet. "
                + suggest(said, SYNONYMS)
            )
    return {
        "sheet": sheet,
        "encoding": encoding,
        "delimiter": delimiter,
        "decimal": decimal,
        "headings": dict(headings) if headings else None,
        "ignore": headings_option("ignore", ignore),
    }


def _attempt_model(file: TableFile, options: ReaderOptions) -> _Budget:
    found = _attempt(file, options)
    if "sensitivity" not in found.columns.fields:
        raise found.grid.error(
            "there is no column 'sensitivity', so the sheet states no model. Add one, or write "
            "the model in Python and take only the inputs from the sheet."
        )
    return replace(found, model=linear_model(found.terms, found.totals, found.inputs, found.grid))


def _attempt(file: TableFile, options: ReaderOptions) -> _Budget:
    grid, columns, rows, totals = _source_rows(file, options)
    by_name: dict[str, list[SourceRow]] = {}
    for row in rows:
        by_name.setdefault(row.name, []).append(row)
    quantities = {}
    for name, sources in by_name.items():
        by_name[name] = in_one_unit(
            with_estimate(sources, grid) if columns.is_worked else sources, grid
        )
        quantities[name] = combined(by_name[name], grid)
    warn_of_doubtful_rows(rows, by_name, grid)
    try:
        inputs = Inputs(quantities)
    except InputError as error:
        raise grid.error(error) from None
    terms = []
    if columns.is_worked:
        for name, sources in by_name.items():
            estimate = float(quantities[name].value)
            terms += [SheetTerm(x, estimate, standard_uncertainty(x, estimate)) for x in sources]
        check_figures(terms, totals, inputs, grid)
    return _Budget(grid, columns, inputs, terms, totals)


def _source_rows(
    file: TableFile, options: ReaderOptions
) -> tuple[Grid, SheetColumns, list[SourceRow], list[TotalRow]]:
    glossary, ignore = Glossary(options["headings"] or {}), options["ignore"] or []
    grid = file.grid(lambda trial: find_header(trial, glossary) is not None, options)
    header = find_header(grid, glossary)
    if header is None:
        raise _no_header(file, options, glossary)
    columns = map_columns(header, grid, glossary, ignore)
    rows, totals = parse_rows(grid, header, columns, options["decimal"])
    if not rows:
        raise grid.error("there are no rows below the header.", header.number)
    require_clear_value(rows, columns, grid)
    for i, row in enumerate(rows):
        with blaming(row, grid):
            rows[i] = with_plain_parameters(row, columns, grid)
    return grid, columns, rows, totals


def _no_header(file: TableFile, options: ReaderOptions, glossary: Glossary) -> InputError:
    grid = file.grid(lambda trial: foreign_header(trial) is not None, options)
    if header := foreign_header(grid):
        cause = "found no header row with known headings, but this row looks like one."
        return unknown_headings(cause, header, grid, glossary, options["ignore"] or [])
    is_long = len(grid.rows) > MOST_ROWS_ABOVE + 1
    limit = f" The limit is {MOST_ROWS_ABOVE:,} rows above the header." if is_long else ""
    return grid.error(
        "found no header row. A budget sheet has columns such as name, value, distribution "
        f"and u; columns of repeated readings are for read_observations.{limit}"
    )
