"""The distributions. Each class is both what a user writes and the law of a cause."""

# ruff: noqa: F401

from autounc._inputs.distributions.bounded import (
    Arcsine,
    Cosine,
    CurvilinearTrapezoid,
    HalfCosine,
    Quadratic,
    Trapezoid,
    Triangular,
    Uniform,
    Utility,
)
from autounc._inputs.distributions.discrete import Discrete, Empirical, Poisson
from autounc._inputs.distributions.distribution import Distribution
from autounc._inputs.distributions.normal import Normal, StudentT, TruncatedNormal
from autounc._inputs.distributions.skewed import Asymmetric, Exponential, Gamma, LogNormal
from autounc._inputs.distributions.tabulated import from_scipy
