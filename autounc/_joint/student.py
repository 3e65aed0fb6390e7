"""Student's t distribution for any degrees of freedom, infinity included.

JAX has neither its cdf nor its quantile, so traced arguments are handed to SciPy.
"""

import math
import statistics

import jax
import numpy as np

from autounc._arrays import Array, computed_by_scipy, namespace, nonzero, special
from autounc._public_calls import lenient


def student_pdf(z: Array, dof: Array) -> Array:
    xp = namespace(z, dof)
    dof = xp.minimum(dof, 1e100)
    # The difference of two large log-gammas loses its digits; this series takes over from it.
    small = xp.minimum(dof, 1e3)
    gammaln = special(z, dof).gammaln
    exact = gammaln((small + 1) / 2) - gammaln(small / 2) - xp.log(small / 2) / 2
    height = xp.where(dof < 1e3, exact, -1 / (4 * dof) + (1 / dof) ** 3 / 24)
    return xp.exp(height - (dof + 1) / 2 * xp.log1p(z * z / dof)) / math.sqrt(2 * math.pi)


def _host_cdf(z: Array, dof: Array) -> Array:
    return special().stdtr(np.minimum(dof, 1e100), z)


def _host_quantile(p: Array, dof: Array) -> Array:
    if np.ndim(p) == 0 and 0 < p < 1 and np.all(np.isinf(dof)):
        # The commonest case, spared the time that importing SciPy takes.
        return np.full(np.shape(dof), statistics.NormalDist().inv_cdf(float(p)))
    z = np.where(dof > 1e15, special().ndtri(p), special().stdtrit(np.minimum(dof, 1e15), p))
    return np.where(p == 0, -np.inf, np.where(p == 1, np.inf, z))


def student_cdf(z: Array, dof: Array) -> Array:
    return _host_cdf(z, dof) if namespace(z, dof) is np else _traced_cdf(z, dof)


def student_quantile(p: Array, dof: Array) -> Array:
    return _host_quantile(p, dof) if namespace(p, dof) is np else _traced_quantile(p, dof)


def _cdf_slope_in_dof(z: Array, dof: Array) -> Array:
    dof = np.minimum(dof, 1e15)
    lower = -abs(z)  # In the lower tail the difference keeps its digits.
    change = _host_cdf(lower, dof * (1 + 1e-5)) - _host_cdf(lower, dof * (1 - 1e-5))
    return -np.sign(z) * change / (2e-5 * dof)


@jax.custom_jvp
def _traced_cdf(z: Array, dof: Array) -> Array:
    return computed_by_scipy(_host_cdf, z, dof)


_traced_cdf.defjvps(
    lenient(lambda change, _, z, dof: change * student_pdf(z, dof)),
    lenient(lambda change, _, z, dof: change * computed_by_scipy(_cdf_slope_in_dof, z, dof)),
)


@jax.custom_jvp
def _traced_quantile(p: Array, dof: Array) -> Array:
    return computed_by_scipy(_host_quantile, p, dof)


def _quantile_slope_in_dof(z: Array, dof: Array) -> Array:
    return -computed_by_scipy(_cdf_slope_in_dof, z, dof) / nonzero(student_pdf(z, dof))


_traced_quantile.defjvps(
    lenient(lambda change, z, _, dof: change / nonzero(student_pdf(z, dof))),
    lenient(lambda change, z, _, dof: change * _quantile_slope_in_dof(z, dof)),
)
