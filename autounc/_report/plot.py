"""Plots in Matplotlib. Each draws on the axes `ax`, or on new ones, and returns them."""

from autounc._report.charts.fit import fit
from autounc._report.charts.plots import (
    cdf,
    contributions,
    correlation,
    density,
    pairs,
    sobol_indices,
    sweep,
)

__all__ = [
    "cdf",
    "contributions",
    "correlation",
    "density",
    "fit",
    "pairs",
    "sobol_indices",
    "sweep",
]
