"""The uncertainty budget of a result."""

import dataclasses
import functools
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from autounc._errors import InputError, listing
from autounc._report.accounts import accounts
from autounc._report.content.blocks import Block, Line, Strong, Table, say
from autounc._report.content.budget_notes import statement, totals
from autounc._report.content.budget_table import budget_blocks, index_table
from autounc._report.content.model import definition_blocks
from autounc._report.content.records import Record, account_records, warning_records
from autounc._report.content.voice import Voice
from autounc._report.options import BUDGET_OPTIONS, Options
from autounc._report.printable import PAGE_WRITERS, Printable, writer_for
from autounc._report.rows import Account, Row, in_order
from autounc._report.selection import checked_units, outputs_at, places_of
from autounc._results.convolved import Convolution
from autounc._results.first_order import FirstOrder
from autounc._results.indices import SobolIndices
from autounc._results.result import coverage_probability
from autounc._results.sampled import MonteCarlo
from autounc._results.swept import Sweep
from autounc._symbolic.formula import Formula

MOST_OUTPUTS = 500


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Budget(Printable):
    """A table for each output, as `budget` returns them. `budget[name]` is one output's.

    >>> import autounc as au
    >>> inputs = {"a": au.Normal(5, 0.3), "b": au.Normal(1, 0.4)}
    >>> table = au.budget(au.linear(lambda a, b: {"s": a + b, "d": a - b}, inputs))
    >>> [(row.name, round(row.share, 2)) for row in table["d"].rows]
    [('a', 0.36), ('b', 0.64)]
    """

    _result: Any
    _formula: Formula | None
    _units: Mapping[str, str]
    _p: float
    _options: Options

    _is_document = False

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the flat outputs."""
        return self._result.names

    @property
    def rows(self) -> tuple[Row, ...]:
        """The rows of each output in turn. Those with one `.output` have shares that sum to 1."""
        return tuple(row for account in self._shown(self._options) for row in account.rows)

    def write(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Write a file in the format of its extension: .tex, .pdf, .html, .md, .csv or .txt."""
        writer_for(path, PAGE_WRITERS)(self, path, **options)

    def __getitem__(self, key: Any) -> "Budget":
        places = places_of(self._result._outputs, key)
        return dataclasses.replace(self, _result=outputs_at(self._result, places))

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __repr__(self) -> str:
        return str(self)

    @functools.cached_property
    def _accounts(self) -> list[Account]:
        return accounts(self._result, self._formula, self._units, self._p, self._options.group)

    def _shown(self, options: Options) -> list[Account]:
        same = options.group == self._options.group
        found = (self if same else dataclasses.replace(self, _options=options))._accounts
        return [Account(x.summary, in_order(x.rows, options.sort)) for x in found]

    def _settled(self, given: Mapping[str, Any]) -> Options:
        options = self._options.updated(given, BUDGET_OPTIONS)
        if isinstance(self._result, SobolIndices) and (options.columns or options.group):
            raise InputError("A table of Sobol indices has fixed rows and columns. Use sort= only.")
        return options

    def _blocks(self, options: Options, narrow: bool = False) -> list[Block]:
        result = self._result
        voice = Voice(options, getattr(result, "_joint", None), self._formula, narrow)
        doubts: list[Line] = [say("{} {}", Strong("Warning:"), text) for text in result.warnings]
        blocks: list[Block] = []
        for account in self._shown(options):
            if isinstance(result, SobolIndices):
                own: list[Block] = [index_table(account, voice, result.trials, doubts)]
            else:
                closing = [
                    totals(account.summary, voice, self._p),
                    statement(account.summary, voice),
                ]
                own = budget_blocks(account, voice, closing + doubts)
            blocks += [self._named(x, account, voice) if isinstance(x, Table) else x for x in own]
        if "formula" in (options.columns or ["formula"]) and not isinstance(result, SobolIndices):
            blocks += definition_blocks(voice, self.names)
        return blocks

    def _named(self, table: Table, account: Account, voice: Voice) -> Table:
        """With the user's caption and label, which tell several outputs apart."""
        name, caption, label = account.summary.name, voice.options.caption, voice.options.label
        several = len(self.names) > 1
        if caption is not None:
            line = say("{} ({})", caption, voice.output(name)) if several else (caption,)
            table = table._replace(caption=line)
        numbered = f"{label}-{self.names.index(name) + 1}" if label and several else label
        return table._replace(label=numbered)

    def _records(self, options: Options) -> list[Record]:
        records = [x for account in self._shown(options) for x in account_records(account, self._p)]
        return records + warning_records(self._result.warnings)


def budget(
    result: Any,
    *,
    formula: Formula | None = None,
    units: str | Mapping[str, str] | None = None,
    p: float = 0.95,
    **options: Any,
) -> Budget:
    """What each source contributes to each output (JCGM 100 5.1.3 and 7.2; EA-4/02 4.8).

    `result` comes from `linear`, `perturbation`, `second_order`, `convolution` or `sobol_indices`.
    `formula` adds the sensitivity coefficients as formulas. `units` is the unit of all outputs,
    or a mapping from their names. These options may be given here, or to `to_latex` and its kin:

    - `sort`: "share" for the largest first, or "name".
    - `columns`: a list from "label", "estimate", "u", "unit", "distribution", "evaluation",
      "kind", "dof", "formula", "sensitivity", "contribution" and "share".
    - `group`: True or a list of names, for one row for all the elements of an array. That is
      also done to keep a table within 500 rows, unless it is False.
    - `digits` of u; `decimal`, "." or ","; `style`, "plusminus" or "concise".
    - `document`: whether LaTeX or HTML is a whole document. `width`: that of plain text.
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
    Result: v = 10.00 ± 0.54 m/s, where the number after ± is U.
    """
    result = _usable(result)
    if formula is not None:
        _require_same_model(formula, result)
    known = checked_units(result._outputs, units)
    made = Budget(result, formula, known, float(coverage_probability(p)), Options())
    made = dataclasses.replace(made, _options=made._settled(options))
    made._shown(made._options)  # What cannot be done is refused now, and not when it is printed.
    return made


def _usable(result: Any) -> Any:
    if isinstance(result, Sweep):
        raise InputError("A sweep has a budget at each point. Use linear at the point you want.")
    if isinstance(result, MonteCarlo):
        raise InputError(
            "Monte Carlo has no sensitivity coefficients, and so no budget. Give budget the result "
            "of linear, or for a non-linear model that of sobol_indices."
        )
    if not isinstance(result, FirstOrder | Convolution | SobolIndices):
        cure = "Use report.budget." if isinstance(result, Printable) else "Run one of them first."
        raise InputError(
            "budget takes the result of linear, perturbation, second_order, convolution or "
            f"sobol_indices, but got a {type(result).__name__}. {cure}"
        )
    if result._outputs.size > MOST_OUTPUTS:
        raise InputError(
            f"A budget has a table for each output, and takes up to {MOST_OUTPUTS}, but there are "
            f"{result._outputs.size:,}. Select some first, as in budget(result[:10])."
        )
    if isinstance(result, SobolIndices):
        return result
    result._require_concrete("budget")
    result._require_single("budget")
    return result._on_host()


def _require_same_model(formula: Any, result: Any) -> None:
    """A formula beside another model's coefficients would be a false statement in print."""
    if not isinstance(formula, Formula):
        raise InputError(
            f"formula must be what au.formula(model, inputs) gives, not a {type(formula).__name__}."
        )
    record = formula._record
    if record.refusal or isinstance(result, SobolIndices):
        return
    from autounc._symbolic.evaluation import evaluate

    joint, cure = result._joint, "Derive it from the same model and inputs."
    if odd := set(record.quantities).symmetric_difference(joint.names):
        raise InputError(
            f"formula and the result differ in the inputs {listing(sorted(odd))}. {cure}"
        )
    # A slice of an array output is numbered afresh, and so has no formula.
    if odd := {name for name in result.names if name not in record.outputs and ":" not in name}:
        raise InputError(f"formula has no output {listing(sorted(odd))}. {cure}")
    flat = np.concatenate([*joint.flat_values(), []])[:, None]
    roots = {name: x.expression for name, x in record.formulas.items() if name in result.names}
    found = evaluate(roots.values(), dict(zip(joint.names, flat, strict=True)))
    for name, root in roots.items():
        place, (value, error) = result.names.index(name), found[root]
        estimate, u = result._value[place], np.nan_to_num(result._u[place])
        if np.any(abs(value - estimate) > 100 * error + 1e-6 * abs(estimate) + 1e-3 * u):
            raise InputError(
                f"formula gives {name} = {np.ravel(value)[0]:.8g}, but the result has "
                f"{estimate:.8g}. {cure}"
            )
