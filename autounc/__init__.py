"""Measurement uncertainty from a plain JAX function (the GUM; JCGM 100, 101 and 102).

>>> import autounc as au
>>> inputs = {"U": au.Normal(5.0, 0.003), "I": au.Uniform(0.02, "0.1 %")}
>>> print(au.linear(lambda U, I: {"R": U / I}, inputs))
R = 250.00 ± 0.21
"""

import os as _os
import typing as _typing

from autounc import _startup  # noqa: F401  (first, so that Ctrl-C is caught while the rest loads)

# isort: split
import jax as _jax

if "JAX_ENABLE_X64" not in _os.environ:
    _jax.config.update("jax_enable_x64", True)

from autounc._budget.budget import Budget, budget
from autounc._errors import InputError, ModelError, UncertaintyWarning
from autounc._first_order.linear import linear
from autounc._first_order.methods.allocation import allocate
from autounc._first_order.methods.bounds import Increment, WorstCase, increment, worst_case
from autounc._first_order.methods.convolution import Convolution, convolution
from autounc._first_order.methods.perturbation import perturbation
from autounc._first_order.methods.second_order import SecondOrder, second_order
from autounc._first_order.result import FirstOrder
from autounc._first_order.sweep.method import sweep
from autounc._first_order.sweep.result import Sweep
from autounc._inputs.constants import constant
from autounc._inputs.distributions import (
    Arcsine,
    Asymmetric,
    Cosine,
    CurvilinearTrapezoid,
    Discrete,
    Distribution,
    Empirical,
    Exponential,
    Gamma,
    HalfCosine,
    LogNormal,
    Normal,
    Poisson,
    Quadratic,
    StudentT,
    Trapezoid,
    Triangular,
    TruncatedNormal,
    Uniform,
    Utility,
    from_scipy,
)
from autounc._inputs.inputs import PRIOR as _PRIOR
from autounc._inputs.inputs import Inputs
from autounc._inputs.instruments import design_stage, quantization, resolution
from autounc._inputs.multivariate import Complex, MultivariateNormal
from autounc._inputs.quantity import Exact, Quantity
from autounc._inputs.readings.observations import observations
from autounc._joint.correlation.along_axes import Decay
from autounc._model.boxes.black_box import black_box
from autounc._model.equations.implicit import implicit
from autounc._model.units.with_units import with_units
from autounc._monte_carlo.drawing import sampling as _sampling
from autounc._monte_carlo.method import monte_carlo
from autounc._monte_carlo.result import MonteCarlo
from autounc._monte_carlo.sobol import SobolIndices, sobol_indices
from autounc._monte_carlo.validation.comparison import Validation, validate
from autounc._public_calls import made_public as _made_public
from autounc._report.evaluation import evaluate
from autounc._report.report import WRITERS as _WRITERS
from autounc._report.report import Report
from autounc._results.regions import Region
from autounc._results.result import Result
from autounc._symbolic.formula import Formula, formula
from autounc._text.notation import notation
from autounc._version import VERSION as _VERSION

# These are a quarter of the package, which most programs never call.
_ON_FIRST_USE = {
    "Anova": "_statistics.anova",
    "Conformity": "_statistics.conformity",
    "Fit": "_statistics.fitting.result",
    "anova": "_statistics.anova",
    "conformity": "_statistics.conformity",
    "fit": "_statistics.fitting.fit",
    "load": "_storage.saving",
    "plot": "_report",
    "read_inputs": "_tables.budget_sheet.reader",
    "read_model": "_tables.budget_sheet.reader",
    "read_observations": "_tables.readings.reader",
    "save": "_storage.saving",
    "weighted_mean": "_statistics.weighted_mean",
}
if _typing.TYPE_CHECKING:
    from autounc._report import plot
    from autounc._statistics.anova import Anova, anova
    from autounc._statistics.conformity import Conformity, conformity
    from autounc._statistics.fitting.fit import fit
    from autounc._statistics.fitting.result import Fit
    from autounc._statistics.weighted_mean import weighted_mean
    from autounc._storage.saving import load, save
    from autounc._tables.budget_sheet.reader import read_inputs, read_model
    from autounc._tables.readings.reader import read_observations
else:  # A type checker is to go on refusing names that do not exist.

    def __getattr__(name: str) -> object:
        if name not in _ON_FIRST_USE:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = __import__(f"{__name__}.{_ON_FIRST_USE[name]}", fromlist=[name])
        return globals().setdefault(name, _made_public(getattr(home, name), __name__))

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


def _save_report(report: Report, path: str, **options: _typing.Any) -> None:
    from autounc._storage.saving import save_report

    save_report(report, path, **options)


# Two calls go from a lower layer to a higher: `report.write("x.json")` and `Inputs.from_normal`.
_WRITERS[".json"] = _save_report
_PRIOR.update(size=_sampling.dimensions, values=_sampling.values_from_normal)

__version__ = _VERSION

__all__ = [
    "Anova",
    "Arcsine",
    "Asymmetric",
    "Budget",
    "Complex",
    "Conformity",
    "Convolution",
    "Cosine",
    "CurvilinearTrapezoid",
    "Decay",
    "Discrete",
    "Distribution",
    "Empirical",
    "Exact",
    "Exponential",
    "FirstOrder",
    "Fit",
    "Formula",
    "Gamma",
    "HalfCosine",
    "Increment",
    "InputError",
    "Inputs",
    "LogNormal",
    "ModelError",
    "MonteCarlo",
    "MultivariateNormal",
    "Normal",
    "Poisson",
    "Quadratic",
    "Quantity",
    "Region",
    "Report",
    "Result",
    "SecondOrder",
    "SobolIndices",
    "StudentT",
    "Sweep",
    "Trapezoid",
    "Triangular",
    "TruncatedNormal",
    "UncertaintyWarning",
    "Uniform",
    "Utility",
    "Validation",
    "WorstCase",
    "allocate",
    "anova",
    "black_box",
    "budget",
    "conformity",
    "constant",
    "convolution",
    "design_stage",
    "evaluate",
    "fit",
    "formula",
    "from_scipy",
    "implicit",
    "increment",
    "linear",
    "load",
    "monte_carlo",
    "notation",
    "observations",
    "perturbation",
    "plot",
    "quantization",
    "read_inputs",
    "read_model",
    "read_observations",
    "resolution",
    "save",
    "second_order",
    "sobol_indices",
    "sweep",
    "validate",
    "weighted_mean",
    "with_units",
    "worst_case",
]

globals().update(
    {name: _made_public(globals()[name], __name__) for name in __all__ if name in globals()}
)
