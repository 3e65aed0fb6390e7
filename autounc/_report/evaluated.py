"""What `evaluate` computes, before anything is said about it."""

import dataclasses

from autounc._first_order.convolution_result import Convolution
from autounc._first_order.result import FirstOrder
from autounc._monte_carlo.result import MonteCarlo
from autounc._monte_carlo.validation_result import Validation
from autounc._symbolic.formula import Formula


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluated:
    """The fields of a `Report`. All that it prints follows from them, without the model."""

    linear: FirstOrder
    monte_carlo: MonteCarlo
    validation: Validation
    formula: Formula | None = None
    convolution: Convolution | None = None
    p: float = 0.95
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    title: str | None = None
    warnings: tuple[str, ...] = ()
    versions: dict[str, str] = dataclasses.field(default_factory=dict)
