"""Plots in Matplotlib. Each draws on the axes `ax`, or on new ones, and returns them."""

# Each imports what draws it, from `charts/`, only when it is called.
from autounc._report.plot.curves import fit, sweep
from autounc._report.plot.outputs import cdf, correlation, density, pairs
from autounc._report.plot.sources import contributions, sobol_indices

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
