"""A budget sheet: a row for each source of uncertainty."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from autounc._arguments import FilePath
from autounc._errors import InputError
from autounc._inputs.inputs import Inputs
from autounc._tables.advice import ReaderCall, ReaderOptions
from autounc._tables.budget_sheet.arithmetic import SheetArithmetic, SheetModel, SheetTerm
from autounc._tables.budget_sheet.headings import SheetColumns, checked, find_header, foreign_header
from autounc._tables.budget_sheet.rows import SheetRows
from autounc._tables.budget_sheet.sources import inputs_of, standard_uncertainty
from autounc._tables.grid import MOST_ROWS_ABOVE, Grid
from autounc._tables.opening import TableFile, headings_option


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
    options = {"sheet": sheet, "encoding": encoding, "delimiter": delimiter, "decimal": decimal}
    return _read("read_inputs", path, headings, ignore, **options)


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
    options = {"sheet": sheet, "encoding": encoding, "delimiter": delimiter, "decimal": decimal}
    return _read("read_model", path, headings, ignore, **options)


def _read(function: str, path: FilePath, headings: Any, ignore: Any, **options: Any) -> Any:
    options |= {"headings": checked(headings), "ignore": headings_option("ignore", ignore)}
    attempt = partial(_attempt, TableFile(path), function == "read_model")
    return ReaderCall(function, path, attempt, _described).run(options)


def _described(found: Inputs | SheetModel) -> Iterator[str]:
    for name, x in (found if isinstance(found, Inputs) else found.inputs).items():
        yield f"{name} = {float(x.value):.10g} ± {float(x.u):.3g} {x.unit or ''}".rstrip()


def _attempt(file: TableFile, as_model: bool, options: ReaderOptions) -> Inputs | SheetModel:
    known = partial(find_header, said=options["headings"] or {})

    def choose(trials: list[Grid]) -> Grid | None:
        return next(filter(known, trials), None) or next(filter(foreign_header, trials), None)

    grid = file.grid(choose, options)
    if not (header := known(grid) or foreign_header(grid)):
        is_long = len(grid.rows) > MOST_ROWS_ABOVE + 1
        limit = f" The limit is {MOST_ROWS_ABOVE:,} rows above the header." if is_long else ""
        raise grid.error(
            "found no header row. A budget sheet has columns such as name, value, distribution "
            f"and u; columns of repeated readings are for read_observations.{limit}",
            choices=[{"delimiter": None}],
        )
    columns = SheetColumns(grid, header, options)
    if as_model and "sensitivity" not in columns.fields:
        raise grid.error(
            "there is no column 'sensitivity', so the sheet states no model. Add one, or write "
            "the model in Python and take only the inputs from the sheet."
        )
    rows = SheetRows(columns, options["decimal"])
    quantities = inputs_of(rows.sources, columns)
    try:
        inputs = Inputs(quantities)
    except InputError as error:
        raise grid.error(error) from None
    if not columns.is_worked and not rows.totals:
        return inputs
    estimates = [(row, float(quantities[row.name].value)) for row in rows.sources]
    terms = [SheetTerm(row, x, standard_uncertainty(row, x, columns)) for row, x in estimates]
    arithmetic = SheetArithmetic(terms, rows, inputs)
    arithmetic.check()
    return arithmetic.model() if as_model else inputs
