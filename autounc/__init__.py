"""Measurement uncertainty from a plain JAX function (the GUM; JCGM 100, 101 and 102).

>>> import autounc as au
>>> inputs = {"U": au.Normal(5.0, 0.003), "I": au.Uniform(0.02, "0.1 %")}
>>> print(au.linear(lambda U, I: {"R": U / I}, inputs))
R = 250.00 ± 0.21
"""

import os as _os

import jax as _jax

if "JAX_ENABLE_X64" not in _os.environ:
    _jax.config.update("jax_enable_x64", True)

from autounc._errors import InputError, ModelError, UncertaintyWarning
from autounc._files.budget_sheet import read_inputs
from autounc._files.readings import read_observations
from autounc._files.storage import load, save
from autounc._inputs.distributions import (
    Arcsine,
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
from autounc._inputs.inputs import Inputs
from autounc._inputs.instruments import design_stage, quantization, resolution
from autounc._inputs.multivariate import Complex, MultivariateNormal
from autounc._inputs.observations import observations
from autounc._inputs.quantity import Exact, Quantity
from autounc._methods.allocation import allocate
from autounc._methods.convolution import convolution
from autounc._methods.fit import fit
from autounc._methods.increment import increment
from autounc._methods.linear import linear
from autounc._methods.monte_carlo.method import monte_carlo
from autounc._methods.perturbation import perturbation
from autounc._methods.second_order import second_order
from autounc._methods.sobol import sobol_indices
from autounc._methods.sweep import sweep
from autounc._methods.validation import Validation, validate
from autounc._methods.worst_case import worst_case
from autounc._model.implicit import implicit
from autounc._notation import notation
from autounc._report import plot
from autounc._report.budget import Budget, budget
from autounc._report.evaluation import evaluate
from autounc._report.report import Report
from autounc._results.bounds import Increment, WorstCase
from autounc._results.convolved import Convolution
from autounc._results.first_order import FirstOrder
from autounc._results.fitted import Fit
from autounc._results.indices import SobolIndices
from autounc._results.regions import Region
from autounc._results.result import Result
from autounc._results.sampled import MonteCarlo
from autounc._results.second_order import SecondOrder
from autounc._results.swept import Sweep
from autounc._symbolic.formula import Formula, formula

__version__ = "0.1.0"

__all__ = [
    "Arcsine",
    "Budget",
    "Complex",
    "Convolution",
    "Cosine",
    "CurvilinearTrapezoid",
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
    "budget",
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
    "read_observations",
    "resolution",
    "save",
    "second_order",
    "sobol_indices",
    "sweep",
    "validate",
    "worst_case",
]
