"""What `evaluate` computes, before anything is said about it."""

import dataclasses

from autounc._first_order.convolution_result import Convolution
from autounc._first_order.result import FirstOrder
from autounc._monte_carlo.result import MonteCarlo
from autounc._monte_carlo.validation_result import Validation
from autounc._symbolic.formula import Formula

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
    tolerance: float = TOLERANCE
    # For the outputs on which the methods differ, the inputs in which the model is least linear.
    non_linear_inputs: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    title: str | None = None
    warnings: tuple[str, ...] = ()
    versions: dict[str, str] = dataclasses.field(default_factory=dict)
