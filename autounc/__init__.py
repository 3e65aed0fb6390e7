"""Measurement uncertainty from a plain JAX function."""

import os

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

from autounc._errors import InputError, ModelError, UncertaintyWarning
from autounc._inputs.distributions import *
from autounc._inputs.inputs import Inputs
from autounc._inputs.instruments import design_stage, quantization, resolution
from autounc._inputs.multivariate import Complex, MultivariateNormal
from autounc._inputs.observations import observations
from autounc._inputs.quantity import Exact, Quantity
from autounc._methods.linear import linear
from autounc._methods.monte_carlo.method import monte_carlo
from autounc._methods.validation import validate
from autounc._model.implicit import implicit
from autounc._notation import notation
from autounc._files.readings import read_observations
from autounc._files.budget_sheet import read_inputs
from autounc._symbolic.formula import formula
from autounc._methods.allocation import allocate
from autounc._methods.convolution import convolution
from autounc._methods.fit import fit
from autounc._methods.increment import increment
from autounc._methods.perturbation import perturbation
from autounc._methods.second_order import second_order
from autounc._methods.sobol import sobol_indices
from autounc._methods.sweep import sweep
from autounc._methods.worst_case import worst_case
from autounc._report import plot
from autounc._report.budget import Budget, budget
from autounc._report.evaluation import evaluate
from autounc._report.report import Report
