"""Monte Carlo and first order must describe the same inputs."""

import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, within_noise

import autounc as au

T_DOF = 12
SHAPES = [
    lambda u, **k: au.Normal(0, u, **k),
    lambda u, **k: au.Uniform(0, u=u, **k),
    lambda u, **k: au.Triangular(0, u=u, **k),
    lambda u, **k: au.Arcsine(0, u=u, **k),
    lambda u, **k: au.Cosine(0, u=u, **k),
    lambda u, **k: au.Trapezoid(0, u=u, beta=0.4, **k),
    lambda u, **k: au.LogNormal(3 * u, u, **k),
    lambda u, **k: au.Exponential(u, **k),
    lambda u, **k: au.Discrete([-u, u], **k),
    lambda u, **k: au.StudentT(0, u, T_DOF, **k),
]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_sampled_covariance_is_that_of_first_order(seed):
    rng = np.random.default_rng(seed)
    shared_shape = SHAPES[rng.integers(len(SHAPES) - 1)]
    # A row for each source: its effect on the five inputs, and its wider spread if it is a t.
    given, effects = {}, np.zeros((6, 5))
    for number, name in enumerate("abcde"):
        choice, (own, common) = rng.integers(len(SHAPES)), rng.uniform(0.5, 2, 2)
        kind = str(rng.choice(["random", "systematic"])) if number > 2 else "systematic"
        given[name] = SHAPES[choice](own, label="own", kind=kind)
        effects[number, number] = own * (T_DOF / (T_DOF - 2)) ** (0.5 * (choice == 9))
        if rng.random() < 0.6:
            given[name] += shared_shape(common, shared="s")
            effects[5, number] = common
    r = np.eye(6)
    r[0, 1], r[1, 2] = r[1, 0], r[2, 1] = rng.uniform(-0.45, 0.45, 2)
    pairs = {("a.own", "b.own"): r[0, 1], ("b.own", "c.own"): r[1, 2]}
    inputs, matrix = au.Inputs(given, correlation=pairs), rng.normal(size=(3, 5))

    def model(a, b, c, d, e):
        return matrix @ jnp.stack([a, b, c, d, e])

    first, sampled = au.linear(model, inputs), au.monte_carlo(model, inputs, trials=200_000)
    assert first.covariance == close(matrix @ inputs.covariance @ matrix.T, rel=1e-12)
    parts = first.part("random").covariance + first.part("systematic").covariance
    assert parts == close(first.covariance, rel=1e-12)
    expected = matrix @ effects.T @ r @ effects @ matrix.T
    if not any(isinstance(x, au.StudentT) or x.dof < np.inf for x in inputs.values()):
        assert first.covariance == close(expected, rel=1e-12)
    moved = sampled.samples - sampled.value
    errors = (moved[:, :, None] * moved[:, None, :]).std(axis=0) / sampled.trials**0.5
    within_noise(sampled.covariance, expected, errors)
    within_noise(sampled.value, first.value, sampled.standard_error)
