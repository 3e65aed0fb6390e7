"""What `evaluate` computes, before anything is said about it."""

import dataclasses

from autounc._budget.choices import chosen_symbols
from autounc._budget.formatter import Formatter
from autounc._budget.options import Options
from autounc._first_order.convolution_result import Convolution
from autounc._first_order.result import FirstOrder
from autounc._monte_carlo.result import MonteCarlo
from autounc._monte_carlo.validation_result import Validation
from autounc._results.flat import flat_of
from autounc._symbolic.formula import Formula, formulas_of

# The share of U by which EA-4/02 lets it be rounded down.
TOLERANCE = 0.05


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluated:
    """The fields of a `Report`. All that it prints follows from them, without the model."""

    linear: FirstOrder
    monte_carlo: MonteCarlo
    validation: Validation
    formula: Formula | None = None
    convolution: Convolution | None = None
    p: float = 0.95
    # A fixed coverage factor. The methods are then compared at a p that follows from it.
    k: float | None = None
    symbols: dict[str, str] = dataclasses.field(default_factory=dict)
    tolerance: float = TOLERANCE
    # For the outputs on which the methods differ, the inputs in which the model is least linear.
    non_linear_inputs: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    title: str | None = None
    warnings: tuple[str, ...] = ()
    versions: dict[str, str] = dataclasses.field(default_factory=dict)


def report_formatter(report: Evaluated, options: Options, narrow: bool = False) -> Formatter:
    first = flat_of(report.linear)
    # Formulas hold the symbols themselves, and know names that the result does not.
    has_formulas = report.formula is not None and not formulas_of(report.formula).refusal
    _, chosen = chosen_symbols(None, first, None if has_formulas else report.symbols or None)
    return Formatter(options, first.joint, report.formula, narrow, chosen)
