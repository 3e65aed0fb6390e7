"""What `evaluate` computes, before anything is said about it."""

import dataclasses
import functools
from typing import TYPE_CHECKING

from autounc._budget.formatter import TOLERANCE, Formatter, Symbols
from autounc._budget.options import Options
from autounc._first_order.methods.convolution import Convolution
from autounc._first_order.result import FirstOrder
from autounc._model.outputs import stated_units
from autounc._monte_carlo.result import MonteCarlo
from autounc._monte_carlo.validation.comparison import Validation
from autounc._results.flat import flat_of
from autounc._symbolic.formula import Formula

if TYPE_CHECKING:
    from autounc._statistics.conformity import Conformity


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluated:
    """The fields of a `Report`. All that it prints follows from them, without the model."""

    #: The first-order result.
    linear: FirstOrder
    #: The Monte Carlo result.
    monte_carlo: MonteCarlo
    #: The test of JCGM 101, clause 8.
    validation: Validation
    #: The same test without the allowance for few degrees of freedom, on which the recommendation
    #: rests. It is None in a report that was saved by release 0.2 or earlier.
    comparison: Validation | None = None
    #: The method that was chosen to be quoted, or None.
    method: str | None = None
    #: The decision on the `limits` that were given, or None.
    conformity: "Conformity | None" = None
    #: The model and its coefficients as formulas, or None.
    formula: Formula | None = None
    #: The result of `convolution`, or None where that was not run.
    convolution: Convolution | None = None
    #: The coverage probability.
    p: float = 0.95
    #: A fixed coverage factor, or None. The methods are then compared at a p that follows from it.
    k: float | None = None
    #: The LaTeX that was chosen, by name.
    symbols: dict[str, str] = dataclasses.field(default_factory=dict)
    #: The `agreement` up to which first order is recommended.
    tolerance: float = TOLERANCE
    #: For the outputs on which the methods differ, the inputs in which the model is least linear.
    non_linear_inputs: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    #: The units of the outputs, by name.
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    #: The heading, or None.
    title: str | None = None
    #: The doubts that were raised.
    warnings: tuple[str, ...] = ()
    #: The versions of the software that made it.
    versions: dict[str, str] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        # An output's key may be a number. A report, like its file, goes by the output's name.
        outputs = flat_of(self.linear).outputs
        object.__setattr__(self, "symbols", outputs.keyed_by_name(self.symbols))
        object.__setattr__(self, "units", stated_units(outputs, self.units))

    @functools.cached_property
    def _symbols(self) -> Symbols:
        return Symbols(flat_of(self.linear), self.formula, self.symbols or None)


def report_formatter(report: Evaluated, options: Options, narrow: bool = False) -> Formatter:
    return Formatter(options, report._symbols, narrow)
