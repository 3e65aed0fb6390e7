"""The uncertainty budget of a result."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np

from autounc._arguments import OutputKey, Units
from autounc._budget.formatter import Formatter, Symbols
from autounc._budget.macros import Citations
from autounc._budget.matrix import matrix_grid, matrix_table
from autounc._budget.notes import foot, result_lines
from autounc._budget.options import BUDGET_OPTIONS, BudgetOptions, Options
from autounc._budget.output_budgets import output_budgets
from autounc._budget.printable import Printable
from autounc._budget.records import CsvRecord, budget_records, row_record, warning_records
from autounc._budget.rows import OutputBudget, OutputSummary, Row, arranged
from autounc._budget.table import budget_blocks, definition_blocks, index_table
from autounc._errors import InputError, listing
from autounc._first_order.methods.convolution import Convolution, FlatConvolution
from autounc._first_order.result import FirstOrder, FlatFirstOrder
from autounc._first_order.sweep.result import FlatSweep
from autounc._model.units.conversion import estimates_in_si
from autounc._model.units.slips import with_implied
from autounc._monte_carlo.result import MonteCarlo
from autounc._monte_carlo.sobol import FlatSobolIndices, SobolIndices
from autounc._page.blocks import Block, Line, Paragraph, Strong, Table, say
from autounc._results.flat import Face, Method, flat_of
from autounc._results.result import coverage_probability
from autounc._results.selection import checked_units, places_of
from autounc._stated.parameters import positive
from autounc._symbolic.formula import Formula, formulas_of
from autounc._units.si import in_si, turn_factor

if TYPE_CHECKING:
    import pandas

MOST_OUTPUTS = 500
_SECTIONS = ("budget", "result", "model")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class FlatBudget:
    result: FlatFirstOrder | FlatConvolution | FlatSobolIndices
    symbols: Symbols
    units: Mapping[str, str]
    p: float
    options: Options
    k: float | None = None
    # By name, the results that a report quotes in place of first order's.
    replacements: Mapping[str, OutputSummary] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def _computed(self) -> dict[tuple[Any, ...], list[OutputBudget]]:
        return {}

    @property
    def outputs(self) -> list[OutputBudget]:
        return self.shown(self.options)

    def shown(self, options: Options) -> list[OutputBudget]:
        """The budget of each output, grouped and sorted as some options ask."""
        key: tuple[Any, ...] = (options.group, options.subtotals, options.origins, options.in_print)
        key += (options.layout, options.quote)
        if key not in self._computed:
            units = self.units
            if options.layout == "calibration":
                units = with_implied(self.result.outputs, units)
            self._computed[key] = output_budgets(
                self.result, self.symbols.formula, units, self.p, options, self.k
            )
        return arranged(self._computed[key], options.sort, self.replacements)

    def formatter(self, options: Options, narrow: bool = False) -> Formatter:
        return Formatter(options, self.symbols, narrow)


class Budget(Face[FlatBudget], Printable):
    """A table for each output, as `budget` returns them. `budget[name]` is one output's.

    >>> import autounc as au
    >>> inputs = {"a": au.Normal(5, 0.3), "b": au.Normal(1, 0.4)}
    >>> table = au.budget(au.linear(lambda a, b: {"s": a + b, "d": a - b}, inputs))
    >>> [(row.name, round(row.share, 2)) for row in table["d"].rows]
    [('a', 0.36), ('b', 0.64)]
    """

    @property
    def _is_document(self) -> bool:
        return False

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the flat outputs."""
        return self._flat.result.names

    @property
    def rows(self) -> tuple[Row, ...]:
        """The rows of each output in turn. Those with one `.output` have shares that sum to 1."""
        options = dataclasses.replace(self._flat.options, in_print=False)
        return tuple(row for budget in self._flat.shown(options) for row in budget.rows)

    def __getitem__(self, key: OutputKey) -> "Budget":
        places = places_of(self._flat.result.outputs, key)
        return Budget(dataclasses.replace(self._flat, result=self._flat.result.at(places)))

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __repr__(self) -> str:
        return str(self)

    def _settled(self, given: Mapping[str, Any]) -> Options:
        return _settled(self._flat, given)

    def to_pandas(self) -> "pandas.DataFrame":
        """`.rows` as a data frame of unrounded numbers, with a column for each field."""
        try:
            import pandas
        except ImportError:
            raise InputError("to_pandas needs pandas. Install it, or use to_csv.") from None
        frame = pandas.DataFrame([row_record(row) for row in self.rows])
        return frame.drop(columns="effects", errors="ignore")

    def _latex(self, options: Options) -> str:
        """A fragment is the tables alone, with any warnings as comments."""
        from autounc._page import latex

        if options.document:
            return super()._latex(options)
        flat = self._flat
        first_order = Method.FIRST_ORDER, Method.NUMERICAL
        is_doubted = flat.result.warnings and flat.outputs[0].summary.method in first_order
        caveat = ("These figures are a first-order approximation.",)
        doubts: list[Line] = [caveat] if is_doubted and options.notes else []
        blocks = self._sections(flat.formatter(options), doubts, alone=True)
        return latex.render(blocks, options, comments=flat.result.warnings)

    def _blocks(self, options: Options, narrow: bool = False) -> list[Block]:
        warnings = self._flat.result.warnings
        doubts: list[Line] = [say("{} {}", Strong("Warning:"), text) for text in warnings]
        return self._sections(self._flat.formatter(options, narrow), doubts, alone=False)

    def _sections(self, formatter: Formatter, doubts: list[Line], *, alone: bool) -> list[Block]:
        """Unless it is asked for, the model is left out of a table that stands `alone`."""
        flat, options, blocks = self._flat, formatter.options, list[Block]()
        has_formulas = "formula" in (options.columns or options.usual_columns)
        is_matrix, budgets = options.layout == "matrix", flat.shown(options)
        has_model = has_formulas and options.notes and not (alone or is_matrix)
        sections = options.sections or (_SECTIONS if has_model else _SECTIONS[:2])
        if is_matrix and "budget" in sections:
            is_stated = options.quote == "groups" and options.notes and "result" in sections
            stated = result_lines([x.result for x in budgets], formatter) if is_stated else []
            table = matrix_table(budgets, formatter, flat.p, stated + doubts)
            caption = (options.caption,) if options.caption else table.caption
            blocks, budgets = [table._replace(caption=caption, label=options.label)], []
        for number, budget in enumerate(budgets, 1):
            # A result of Monte Carlo is no approximation.
            closing = [] if alone and budget.replacement else doubts
            if isinstance(flat.result, FlatSobolIndices):
                table = index_table(budget, formatter, flat.result.trials, closing)
                blocks.append(_named(table, budgets, number, formatter))
                continue
            stated = foot(budget, formatter, flat.p, with_result="result" in sections)
            if "budget" in sections:
                closing = stated + closing if options.notes else closing
                first, *rest = budget_blocks(budget, formatter, closing, alone=alone)
                blocks += [_named(cast(Table, first), budgets, number, formatter), *rest]
            elif "result" in sections:
                blocks += map(Paragraph, stated + closing)
        if "model" in sections and not isinstance(flat.result, FlatSobolIndices):
            blocks += definition_blocks(formatter, self.names)
        return blocks

    def _citations(self, options: Options) -> Citations:
        flat = self._flat
        return Citations(
            results=[budget.result for budget in flat.shown(options)],
            p=flat.p,
            joint=getattr(flat.result, "joint", None),
            formatter=flat.formatter(options),
            warnings=flat.result.warnings,
        )

    def _grid(self, options: Options) -> list[list[Any]]:
        if options.layout != "matrix":
            return super()._grid(options)
        grid = matrix_grid(self._flat.shown(options), options)
        blank = [None] * (len(grid[0]) - 2)
        return grid + [["warning", text, *blank] for text in self._flat.result.warnings]

    def _records(self, options: Options) -> list[CsvRecord]:
        records = [
            x for budget in self._flat.shown(options) for x in budget_records(budget, self._flat.p)
        ]
        return records + warning_records(self._flat.result.warnings)


def _named(table: Table, budgets: list[OutputBudget], number: int, formatter: Formatter) -> Table:
    """With the user's caption and label, which tell several outputs apart."""
    caption, label, several = formatter.options.caption, formatter.options.label, len(budgets) > 1
    if caption is not None:
        symbol = formatter.output(budgets[number - 1].summary.name)
        table = table._replace(caption=say("{} ({})", caption, symbol) if several else (caption,))
    return table._replace(label=f"{label}-{number}" if label and several else label)


def budget(
    result: FirstOrder | Convolution | SobolIndices,
    *,
    formula: Formula | None = None,
    units: Units | None = None,
    p: float = 0.95,
    k: float | None = None,
    symbols: Mapping[str, str] | None = None,
    **options: Unpack[BudgetOptions],
) -> Budget:
    r"""What each source contributes to each output (JCGM 100 5.1.3 and 7.2; EA-4/02 4.8).

    Args:
        result: From `linear`, `sweep`, `perturbation`, `second_order`, `convolution` or
            `sobol_indices`.
        formula: Adds the sensitivity coefficients as formulas.
        units: The unit of all outputs, or a mapping from their names.
        p: The coverage probability.
        k: A fixed coverage factor, in place of p. The coverage that it gives is stated.
        symbols: LaTeX for outputs, inputs and the model's local variables, as `{"q": r"q_m"}`.
        **options: Those below, which may instead be given to `to_latex` and its kin.

    - `sort`: "share" for the largest first, or "name".
    - `columns`: a list from "label", "estimate", "width", "u", "unit", "relative_u",
      "distribution", "divisor", "evaluation", "kind", "dof", "formula", "sensitivity",
      "contribution", "signed_contribution" and "share".
    - `layout`: "calibration" for the stated widths, their divisors and signed contributions; or
      "matrix" for one table with a column for each output, or for each point of a sweep, whose
      layout it is. `relative`: True for that table in per cent.
    - `quote`: "standard" or "expanded", for whether the number after ± is u or U; or "groups" for
      a u from each named group, and from each kind of the other sources.
    - `rounding`: "up" for the result's u and U. Otherwise U is never lowered by over 5 %.
    - `sections`: a list from "budget", "result" and "model". `notes`: False for the table alone.
    - `group`: True or a list of names, for one row for all the elements of an array. Unless it is
      False, that is also done to keep within 500 rows, and in print for over ten elements.
      A mapping such as `{"Background": ["B_e", "B_mu"]}` gives one row to each group of inputs,
      sources or kinds, which are named as for `part`.
    - `origins`: True for the sources that an earlier stage stated, in place of its results.
    - `digits` of u, or "pdg"; `decimal`, "." or ","; `style`, "plusminus" or "concise".
    - `document`: whether LaTeX or HTML is a whole document. `width`: that of plain text.
    - `span`: "column", "page", "wide" or "slide", the width that a LaTeX table is laid out for.
    - `caption`, which is plain text, and a `label` for LaTeX to refer to.

    >>> import autounc as au
    >>> inputs = {"d": au.Normal(100, 2.5, unit="m"), "t": au.Uniform(10, 0.2, unit="s")}
    >>> result = au.linear(lambda d, t: {"v": d / t}, inputs)
    >>> print(au.budget(result, units="m/s", columns=["u", "unit", "share"]))
    Uncertainty budget of v
    Quantity     u  Unit  Share/%
    ─────────────────────────────
    d         2.5   m        82.4
    t         0.12  s        17.6
    ─────────────────────────────
    v         0.28  m/s     100.0
    ...
    Result: v = 10.00 ± 0.28 m/s. The number after ± is the standard uncertainty.
    """
    flat = _usable(result)
    if formula is not None and isinstance(flat, FlatSweep):
        raise InputError("A sweep's table has no formulas. Use budget(result.at(index)) for those.")
    if formula is not None:
        require_same_model(formula, flat)
    known, coverage = checked_units(flat.outputs, units), float(coverage_probability(p))
    if k is not None and isinstance(flat, FlatSobolIndices):
        raise InputError("A table of Sobol indices has no expanded uncertainty. Leave out k=.")
    made = FlatBudget(
        result=flat,
        symbols=Symbols(flat, formula, symbols),
        units=known,
        p=coverage,
        k=fixed_factor(k, coverage),
        options=Options(),
    )
    made = dataclasses.replace(made, options=_settled(made, options))
    made.shown(made.options)  # What cannot be done is refused now, and not when it is printed.
    return Budget(made)


def _settled(flat: FlatBudget, given: Mapping[str, Any]) -> Options:
    if isinstance(flat.result, FlatSweep):
        given = {**given, "layout": given.get("layout") or flat.options.layout or "matrix"}
    options = flat.options.updated(given, BUDGET_OPTIONS)
    if odd := [x for x in options.sections or () if x not in _SECTIONS]:
        raise InputError(
            f"A budget has no section {odd[0]!r}, but only {listing(_SECTIONS)}. A report has."
        )
    changes = (options.columns, options.group, options.subtotals, options.origins, options.layout)
    is_changed = any(changes) or options.quote not in (None, "standard")
    if isinstance(flat.result, FlatSobolIndices) and is_changed:
        raise InputError("A table of Sobol indices has fixed rows and columns. Use sort= only.")
    return options


def _usable(result: object) -> FlatFirstOrder | FlatConvolution | FlatSobolIndices:
    if isinstance(result, MonteCarlo):
        raise InputError(
            "Monte Carlo has no sensitivity coefficients, and so no budget. Give budget the result "
            "of linear, or for a non-linear model that of sobol_indices."
        )
    if not isinstance(result, FirstOrder | Convolution | SobolIndices):
        cure = "Use report.budget." if isinstance(result, Printable) else "Run one of them first."
        raise InputError(
            "budget takes the result of linear, sweep, perturbation, second_order, convolution or "
            f"sobol_indices, but got a {type(result).__name__}. {cure}"
        )
    size = flat_of(result).outputs.size
    if size > MOST_OUTPUTS:
        raise InputError(
            f"A budget has a table for each output, and takes up to {MOST_OUTPUTS}, but there are "
            f"{size:,}. Select some first, as in budget(result[:10])."
        )
    flat: Any = flat_of(result)
    if isinstance(flat, FlatSweep) and not 0 < size * math.prod(flat.points) <= MOST_OUTPUTS:
        raise InputError(
            f"A sweep's budget has a column for each point and output, from 1 to {MOST_OUTPUTS}, "
            f"but there are {size * math.prod(flat.points):,}. Sweep fewer points, or use "
            "budget(result.at(index)) for one, or plot.contributions(result) for all."
        )
    return flat if isinstance(result, SobolIndices) else flat.concrete("budget")


_USUAL_P = 0.95


def fixed_factor(k: Any, p: float) -> float | None:
    if k is None:
        return None
    if p != _USUAL_P:
        raise InputError(f"k={k!r} fixes the coverage, and so does p={p}. Give one of them.")
    factor = positive("k", k)
    if factor.shape or isinstance(k, bool):
        raise InputError(f"k={k!r} must be one finite number, such as 2.")
    return float(factor)


def require_same_model(formula: Any, result: Any) -> None:
    """A formula beside another model's coefficients would be a false statement in print."""
    if not isinstance(formula, Formula):
        raise InputError(
            f"formula must be what au.formula(model, inputs) gives, not a {type(formula).__name__}."
        )
    record = formulas_of(formula)
    if record.refusal or isinstance(result, FlatSobolIndices):
        return
    from autounc._symbolic.expression.functions import evaluate

    joint, cure = result.joint, "Derive it from the same model and inputs."
    if odd := set(record.quantities).symmetric_difference(joint.names):
        raise InputError(
            f"formula and the result differ in the inputs {listing(sorted(odd))}. {cure}"
        )
    # A slice of an array output is numbered afresh, as in T[1:][0], and so has no formula.
    needed = (x.names if x.cut_from is None else [x.cut_from] for x, _ in result.outputs.leaves())
    if odd := set().union(*needed).difference(record.outputs, [""]):
        raise InputError(f"formula has no output {listing(sorted(odd))}. {cure}")
    # The formulas of a model from `with_units` are in SI.
    as_written = estimates_in_si(joint) if result.outputs.is_converted else joint
    flat = np.concatenate([*as_written.flat_values(), []])[:, None]
    roots = {name: x.expression for name, x in record.formulas.items() if name in result.names}
    found = evaluate(roots.values(), dict(zip(joint.names, flat, strict=True)))
    for name, root in roots.items():
        place, (value, error) = result.names.index(name), found[root]
        estimate, u = result.value[place], np.nan_to_num(result.u[place])
        for unit in map(in_si, result.outputs.scalar_at(place).units):
            # `with_units` converts between turns and radians where a rate is only passed on.
            factors = {1.0, *(turn_factor(in_si(entry.unit), unit) for entry in joint.entries)}
            value = value * min(
                factors, key=lambda x: np.max(abs(unit.from_si(value * x) - estimate))
            )
            value, error = unit.from_si(value), unit.from_si(value + error) - unit.from_si(value)
        if np.any(abs(value - estimate) > 100 * error + 1e-6 * abs(estimate) + 1e-3 * u):
            raise InputError(
                f"formula gives {name} = {np.ravel(value)[0]:.8g}, but the result has "
                f"{estimate:.8g}. {cure}"
            )
