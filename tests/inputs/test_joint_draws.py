"""`Inputs.sample` and `Inputs.from_normal`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import autounc as au

COMMON = au.Normal(0, 0.1, shared="common")
INPUTS = au.Inputs(
    {
        "a": au.Normal(1, 0.1),
        "b": au.Uniform(2, 0.3),
        "c": au.LogNormal(3, 0.5),
        "part": {"v": au.Normal([1.0, 2.0], 0.1) + COMMON, "w": COMMON + 5},
        "n": 3,
    },
    correlation={("a", "b"): 0.6},
)


def columns(draws):
    leaves = [draws["a"], draws["b"], draws["c"], *draws["part"].values(), draws["n"]]
    return np.column_stack(leaves)


@pytest.mark.parametrize("route", ["sample", "from_normal"])
def test_covariance_and_shapes_are_recovered(route):
    z = np.random.default_rng(0).normal(size=(40_000, INPUTS.normal_size))
    draws = INPUTS.sample(jax.random.key(1), len(z)) if route == "sample" else INPUTS.from_normal(z)
    scale = np.sqrt(np.diag(INPUTS.covariance)) + 1e-9
    misses = (np.cov(columns(draws).T) - INPUTS.covariance) / np.outer(scale, scale)
    assert abs(misses).max() < 0.03
    sigma = np.sqrt(np.log1p((0.5 / 3) ** 2))
    shapes = {
        "a": stats.norm(1, 0.1),
        "b": stats.uniform(1.7, 0.6),
        "c": stats.lognorm(sigma, scale=3 * np.exp(-(sigma**2) / 2)),
    }
    for name, shape in shapes.items():
        assert stats.kstest(np.asarray(draws[name]), shape.cdf).pvalue > 1e-3


def test_normal_inputs_are_linear_in_z_however_far_out():
    covariance = np.array([[0.04, 0.03], [0.03, 0.09]])
    inputs = au.Inputs.from_covariance({"x": 1.0, "y": 2.0}, covariance)
    for z in (0.0, 12.0):
        slopes = jax.jacrev(inputs.from_normal)(jnp.full(inputs.normal_size, z))
        root = np.array([slopes["x"], slopes["y"]])
        np.testing.assert_allclose(root @ root.T, covariance)


def test_correlation_along_an_axis():
    inputs = au.Inputs({"x": au.Normal(np.zeros(6), 2.0, correlation=au.Decay(3.0))})
    root = np.asarray(inputs.from_normal(np.eye(inputs.normal_size))["x"])
    lags = abs(np.subtract.outer(np.arange(6), np.arange(6)))
    np.testing.assert_allclose(root.T @ root, 4 * np.exp(-lags / 3))


def test_a_t_has_its_quantiles_and_their_slopes():
    inputs = au.Inputs({"t": au.StudentT(0, 1, 4)})
    value, slope = jax.value_and_grad(lambda z: inputs.from_normal(z)["t"])(jnp.array([1.5]))
    assert value == pytest.approx(stats.t(4).ppf(stats.norm.cdf(1.5)))
    assert slope[0] == pytest.approx(stats.norm.pdf(1.5) / stats.t(4).pdf(value))


def test_earlier_draws_are_resampled_whole():
    x = np.random.default_rng(0).normal(size=500)
    draws = au.Inputs.from_samples({"x": x, "square": x**2}).sample(0, 50)
    np.testing.assert_allclose(draws["square"], draws["x"] ** 2, atol=1e-12)


def test_complex_and_exact_inputs_and_bad_arguments():
    inputs = au.Inputs({"z": au.Complex(au.Normal(1, 0.1), au.Normal(2, 0.2))})
    assert inputs.from_normal([1.0, -1.0])["z"] == pytest.approx(1.1 + 1.8j)
    assert au.Inputs({"n": 3}).sample(0, 2)["n"].tolist() == [3, 3]
    with pytest.raises(au.InputError, match="normal_size"):
        inputs.from_normal(np.zeros(3))
    with pytest.raises(au.InputError, match="whole number"):
        inputs.sample(0, 2.5)
