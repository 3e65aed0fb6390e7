"""Many points, many inputs and many outputs."""

import pickle

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close

import autounc as au
from autounc import Normal
from autounc._results.flat import flat_of


def impedance_inputs(V, phi):
    return au.Inputs(
        {
            "V": Normal(V, "0.1 %", dof=7, label="noise", kind="random") + Normal(0, 0.002),
            "I": Normal(0.02, 1e-5, dof=9),
            "phi": Normal(phi, 0.001),
        },
        correlation={("I", "phi"): -0.65},
    )


def test_each_point_is_what_linear_gives_there():
    model, V, phi = cases.impedance()[0], np.array([[4.0], [5.0]]), np.array([0.5, 1.0, 1.3])
    swept = au.sweep(model, impedance_inputs(V, phi))
    assert swept.covariance.shape == (2, 3, 3, 3)
    for i, j in np.ndindex(2, 3):
        one = au.linear(model, impedance_inputs(V[i, 0], phi[j]))
        for read in (
            lambda r: r.covariance,
            lambda r: r.jacobian,
            lambda r: r.dof["R"],
            lambda r: r.sensitivity["phi"]["X"],
            lambda r: r["X"].interval()[1],
            lambda r: r.part("random").u["Z"],
            lambda r: r.probability(high=200)["X"],
        ):
            assert read(swept)[i, j] == close(read(one), rel=1e-12)
    with pytest.raises(au.InputError, match="only in sweep"):
        au.linear(model, impedance_inputs(4.0, phi))


def test_whole_inputs_and_correlation_between_points():
    inputs = {
        "x": au.MultivariateNormal([1.0, 2.0, 3.0], 0.01 * (np.eye(3) + 1))
        + Normal(0, 0.1, shared="s"),
        "c": au.MultivariateNormal([2.0, 1.0], [[0.04, -0.01], [-0.01, 0.09]], dof=5),
        "d": Normal(0, 0.3, shared="s"),
    }

    def model(x, c, d):
        return {"v": jnp.stack([jnp.polyval(c, x), x * d + x], axis=-1), "z": x + 1j * d * x**0}

    swept, whole = au.sweep(model, inputs, whole="c"), au.linear(model, inputs)
    assert swept.u["v"] == close(whole.u["v"], rel=1e-12)
    assert swept.dof["v"] == close(whole.dof["v"], rel=1e-12)
    assert swept.as_inputs().covariance == close(whole.covariance, rel=1e-12)


def test_bad_sweeps():
    with pytest.raises(au.InputError, match=r"a \(2,\) and b \(3,\)"):
        au.sweep(lambda a, b: a + b, {"a": Normal([1, 2], 1), "b": [1, 2, 3]})
    with pytest.raises(au.ModelError, match=r"y = nan at the point \[1\]"):
        au.sweep(lambda a: jnp.log(a), {"a": Normal([1, -2], 0.1)})


def test_a_long_sweep_runs_in_batches():
    x = np.linspace(1, 2, 300_001)
    assert np.allclose(au.sweep(lambda x: x**2, {"x": Normal(x, 0.01)}).u, 0.02 * x, 1e-14, 0)


def _forward_only(x):
    return jax.lax.while_loop(lambda s: s[1] < 1, lambda s: (s[0], s[1] + 1), (x, 0))[0]


@pytest.mark.parametrize("wrap", [lambda x: x, _forward_only])
@pytest.mark.slow
def test_blocks_of_the_jacobian_give_the_same_answer(wrap, monkeypatch):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(30, 40))
    inputs = au.observations({"a": [1, 2, 4], "b": [2, 2, 3]}) | {
        "x": Normal(rng.uniform(1, 2, 40), 0.1, dof=6) + au.Uniform(0, "1 %", kind="random")
    }

    def model(a, b, x):
        return wrap(matrix @ x * a + b)

    dense = au.linear(model, inputs)
    monkeypatch.setattr("autounc._model.jacobian.routes._MOST_KEPT", 100)
    monkeypatch.setattr("autounc._limits.WORKING_ELEMENTS", 1400)
    blocked = au.linear(model, inputs)
    assert flat_of(blocked).rows == (None, None, None)
    matrix[:] = 0  # What is computed later must not see this.
    for copy in (blocked, pickle.loads(pickle.dumps(blocked))):
        for read in (
            lambda r: r.u,
            lambda r: r.dof,
            lambda r: r.covariance,
            lambda r: r[3:5].jacobian,
            lambda r: r.part("random").dof,
        ):
            assert read(copy) == close(read(dense), rel=1e-11)


def test_a_matrix_past_the_limit_is_refused_at_once():
    inputs = au.Inputs({"x": Normal(np.ones(10**5), 0.1)})
    with pytest.raises(au.InputError, match="100,000 by 100,000"):
        _ = inputs.covariance
    with pytest.raises(au.InputError, match="monte_carlo"):
        au.second_order(lambda x: x.sum(), inputs)
    result = au.linear(lambda a: a * jnp.ones(10**5), {"a": Normal(1, 0.1)})
    with pytest.raises(au.InputError, match=r"select fewer outputs"):
        _ = result.covariance
    assert result[:2].covariance == close(np.full((2, 2), 0.01))


def test_a_large_exact_array_is_differentiated_only_on_request():
    grid = np.linspace(0, 1, 500)
    result = au.linear(lambda a, grid: a * grid, {"a": Normal(2, 0.1), "grid": grid})
    assert flat_of(result).rows[1] is None
    assert np.array_equal(result.sensitivity["grid"], 2 * np.eye(500))
