"""People optimise on these, so each must be near the true gradient, whatever the seed."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close
from scipy import optimize, stats

import autounc as au
from autounc import Normal

SEEDS = range(6)


def slopes(figures, at):
    """For each seed. The figures themselves must be those of a plain call."""
    both = jax.jit(lambda x, seed: (figures(x, seed), jax.jacrev(figures)(x, seed)))
    assert both(at, 0)[0] == close(figures(at, 0), rel=1e-9)
    return np.array([both(at, seed)[1] for seed in SEEDS])


@pytest.mark.slow
def test_probability_quantile_and_expanded_uncertainty_of_a_sum():
    def figures(x, seed):
        inputs = {"a": Normal(x[0], x[1]), "b": Normal(0, 1)}
        result = au.monte_carlo(lambda a, b: a + b, inputs, trials=10**5, seed=seed)
        return jnp.stack(
            [result.expanded(), result.quantile(0.9), result.probability(None, 1), result.cdf(x[2])]
        )

    u = 1.09**0.5
    z, dU = 1 / u, 0.3 / u
    density = stats.norm.pdf(z) / u
    expected = [
        [0, 1.959964 * dU, 0],
        [1, 1.281552 * dU, 0],
        [-density, -density * z * dU, 0],
        [-density, -density * z * dU, density],
    ]
    for found in slopes(figures, jnp.array([0.0, 0.3, 1.0])):
        assert found == close(expected, rel=0.1, abs=1e-9)


@pytest.mark.slow
def test_skewed_and_bounded_outputs():
    def figures(s, seed):
        inputs = {"x": Normal(0, s), "w": au.Uniform(0, s)}
        result = au.monte_carlo(lambda x, w: (jnp.exp(x), w), inputs, trials=10**5, seed=seed)
        shortest, inside = result[0].interval(0.9, "shortest"), result.probability(-0.2, 0.4)
        return jnp.stack(
            [*shortest, result[0].interval(0.9, "upper")[1], inside[1], result.cdf(9)[1]]
        )

    def shortest(s):
        ends = lambda q: stats.lognorm(s).ppf([q, q + 0.9])  # noqa: E731
        search = {"bounds": (0, 0.05), "options": {"xatol": 1e-12}}
        return ends(optimize.minimize_scalar(lambda q: np.diff(ends(q))[0], **search).x)

    z = stats.norm.ppf(0.9)
    expected = [*(shortest(0.501) - shortest(0.499)) / 0.002, z * np.exp(0.5 * z), -1.2, 0]
    for found in slopes(figures, 0.5):
        assert found == close(expected, rel=0.15)


@pytest.mark.slow
def test_a_derivative_in_a_discrete_probability_is_told():
    def mean(p, top=1.0):
        x = au.Discrete(jnp.array([0.0, top]), jnp.array([1 - p, p]))
        return au.monte_carlo(lambda x: x, {"x": x}, trials=2000).value

    for _ in range(2):
        with pytest.warns(au.UncertaintyWarning, match="does not move with its probabilities"):
            jax.grad(mean)(0.3)
    assert jax.grad(mean, 1)(0.3, 1.0) == pytest.approx(jax.jit(mean)(0.3))
