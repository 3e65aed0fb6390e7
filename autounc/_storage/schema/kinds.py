"""What can be saved, and the versions of the format.

Files once written must open for good. A new key is wrapped in `added`. Any other change to the keys
needs a new `VERSION`, and a step in `MIGRATIONS` that turns the older content into the newer.
"""

from collections.abc import Callable
from typing import Any

from autounc._first_order.methods.bounds import Increment, WorstCase
from autounc._first_order.methods.convolution import Convolution
from autounc._first_order.methods.second_order import SecondOrder
from autounc._first_order.result import FirstOrder
from autounc._first_order.sweep.result import Sweep
from autounc._inputs.inputs import Inputs
from autounc._inputs.quantity import Quantity
from autounc._monte_carlo.result import MonteCarlo
from autounc._monte_carlo.sobol import SobolIndices
from autounc._monte_carlo.validation.result import Validation
from autounc._report.report import Report
from autounc._storage.codecs import Codec
from autounc._storage.migration import to_format_2, to_format_3
from autounc._storage.schema import inputs, report, results, statistics
from autounc._symbolic.formula import Formula

VERSION = 3

# For each older version, the step from its (kind, content) to those of the next.
MIGRATIONS: dict[int, Callable[[str, Any], tuple[str, Any]]] = {1: to_format_2, 2: to_format_3}

# What can be saved, by its "kind". A subclass comes before its base.
KINDS: dict[str, tuple[type, Codec]] = {
    "inputs": (Inputs, inputs.INPUTS),
    "quantity": (Quantity, inputs.QUANTITY),
    "second order": (SecondOrder, results.SECOND_ORDER),
    "sweep": (Sweep, results.SWEEP),
    "first order": (FirstOrder, results.FIRST_ORDER),
    "monte carlo": (MonteCarlo, results.MONTE_CARLO),
    "convolution": (Convolution, results.CONVOLUTION),
    "sobol indices": (SobolIndices, results.SOBOL_INDICES),
    "worst case": (WorstCase, results.WORST_CASE),
    "increment": (Increment, results.INCREMENT),
    "validation": (Validation, report.VALIDATION),
    "formula": (Formula, report.FORMULA),
    "report": (Report, report.REPORT),
    **statistics.KINDS,
}
