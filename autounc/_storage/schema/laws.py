"""The stored word for each distribution."""

from autounc._inputs import distributions as d
from autounc._inputs.distributions.tabulated import Tabulated
from autounc._inputs.joint_draws import Drawn
from autounc._joint.laws import law_of

LAWS = {
    "arcsine": law_of(d.Arcsine),
    "asymmetric": law_of(d.Asymmetric),
    "cosine": law_of(d.Cosine),
    "curvilinear trapezoid": law_of(d.CurvilinearTrapezoid),
    "discrete": law_of(d.Discrete),
    "empirical": law_of(d.Empirical),
    "exponential": law_of(d.Exponential),
    "from samples": law_of(Drawn),
    "gamma": law_of(d.Gamma),
    "half-cosine": law_of(d.HalfCosine),
    "lognormal": law_of(d.LogNormal),
    "normal": law_of(d.Normal),
    "Poisson": law_of(d.Poisson),
    "quadratic": law_of(d.Quadratic),
    "t": law_of(d.StudentT),
    "tabulated": law_of(Tabulated),
    "trapezoid": law_of(d.Trapezoid),
    "triangular": law_of(d.Triangular),
    "truncated normal": law_of(d.TruncatedNormal),
    "uniform": law_of(d.Uniform),
    "utility": law_of(d.Utility),
}
