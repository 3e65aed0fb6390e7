"""Jacobians that are sparse but for a few means, against dense ones and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import autounc as au
from autounc import Normal
from autounc._model.jacobian.sparse import SparseJacobian
from autounc._results.flat import flat_of

pytestmark = pytest.mark.usefixtures("quick_compiling")

SIZE = 400
X = np.random.default_rng(0).uniform(1, 2, SIZE)
AXIS = np.linspace(100, 101, SIZE)
MODELS = {
    "mean": lambda x: x / x.mean(),
    "standard score": lambda x: (x - x.mean()) / x.std(),
    "in a call": jax.jit(lambda x: jnp.diff(x) / jnp.linalg.norm(x)),
    "area": lambda x: x / jnp.trapezoid(x, AXIS),
    "softmax": jax.nn.softmax,
    "checkpoint": jax.checkpoint(lambda x: x / x.var()),
    "baseline": lambda x: x - jnp.polyval(jnp.polyfit(AXIS - 95, x, 3), AXIS - 95),
    "phase": lambda x: jnp.exp(1j * x) / jnp.exp(1j * x).mean(),
    "twice": lambda x: (y := x / x.sum()) ** 2 - (y**2).mean(),
    "peak": lambda x: (x - x[:50].mean()) / (x.max() - x[:50].mean()),
    "with its sum": lambda x: jnp.append(x / x.sum(), (x / x.sum())[:9].sum()),
}


def has_low_rank(result):
    jacobian = flat_of(result).jacobian
    return isinstance(jacobian, SparseJacobian) and len(jacobian.parts.right) > 0


@pytest.fixture
def both(monkeypatch):
    def run(model, inputs):
        with monkeypatch.context() as patch:
            patch.setattr("autounc._model.jacobian.routes._MOST_KEPT", 100)
            low_rank = au.linear(model, inputs, check=False)
        assert has_low_rank(low_rank)
        return flat_of(low_rank), flat_of(au.linear(model, inputs, check=False))

    return run


@pytest.mark.parametrize(
    "name",
    [*list(MODELS)[:3], *(pytest.param(x, marks=pytest.mark.slow) for x in list(MODELS)[3:])],
)
def test_u_and_dof_are_those_of_the_dense_jacobian(name, both):
    x = Normal(X, 0.01 * X, dof=np.resize([3, 9], SIZE)) + Normal(0, 0.02, dof=5, shared="offset")
    low_rank, dense = both(
        lambda x, gain: gain * MODELS[name](x), {"x": x, "gain": Normal(2, 1e-3)}
    )
    assert low_rank.u == approx(dense.u, rel=1e-9)
    assert 1 / low_rank.dof == approx(1 / dense.dof, rel=1e-8, abs=1e-20)


def test_every_kind_of_source_gives_what_it_gives_when_dense(monkeypatch):
    arrays = {"v": Normal(X, 0.1), "w": Normal(X, 0.2)}
    inputs = au.observations({"a": [1, 2, 4], "b": [2, 2, 3]}) | {
        "x": Normal(X, 0.1, dof=6, kind="random") + au.Uniform(0, "1 %"),
        "z": au.Complex(Normal(X, 0.1), Normal(1, 0.2)),
        "exact": 2.0,
    }
    inputs = inputs | au.Inputs(arrays, correlation={("v", "w"): 0.6})

    def model(a, b, x, z, v, w, exact):
        return jnp.diff(x * a + v - w) * z[1:] / (z * v).mean() + b * exact * (x + w).std()

    dense = au.linear(model, inputs, check=False)
    monkeypatch.setattr("autounc._model.jacobian.routes._MOST_KEPT", 100)
    low_rank = au.linear(model, inputs, check=False)
    assert has_low_rank(low_rank)
    for read in (
        lambda r: r.u,
        lambda r: r.dof,
        lambda r: r.covariance,
        lambda r: r[3:5].jacobian,
        lambda r: r[3:5].covariance,
        lambda r: r[3:5].as_inputs().covariance,
        lambda r: r.part("random").dof,
        lambda r: r.part("systematic").u,
        lambda r: [row.contribution or 0.0 for row in au.budget(r[7]).rows],
    ):
        np.testing.assert_allclose(read(low_rank), read(dense), rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize("scale", [1e-160, 1, 1e160])
def test_a_large_offset_that_cancels_costs_no_digits(scale):
    x = Normal(np.zeros(10**4), scale) + Normal(0, 1e6 * scale, shared="offset")
    result = au.linear(lambda x: x - x.mean(), {"x": x})
    assert result.u / scale == approx(np.full(10**4, (1 - 1e-4) ** 0.5), rel=1e-10)


def test_an_element_that_fills_its_sum_costs_no_digits():
    x, u = np.append(1e7, np.ones(9999)), np.append(1e6, np.full(9999, 1e-3))
    result = au.linear(lambda x: x / x.sum(), {"x": Normal(x, u, dof=4)}, check=False)
    own, others = 9999 * 1e6 / x.sum() ** 2, 1e7 * 1e-3 / x.sum() ** 2
    variance = own**2 + 9999 * others**2
    assert result.u[0] == approx(variance**0.5, rel=1e-10)
    assert result.dof[0] == approx(4 * variance**2 / (own**4 + 9999 * others**4), rel=1e-9)


@pytest.mark.parametrize("slope", [1.0, 2.0])
def test_a_custom_rule_around_a_mean_is_obeyed(slope):
    centred = jax.custom_jvp(lambda x: x - x.mean())
    centred.defjvps(lambda step, *_: slope * (step - step.mean()))
    result = au.linear(lambda x: centred(x), {"x": Normal(np.ones(3000), 0.1)}, check=False)
    assert result.u == approx(np.full(3000, slope * 0.1 * (1 - 1 / 3000) ** 0.5))
    assert has_low_rank(result) is (slope == 1)


def test_a_small_background_goes_on_to_a_next_stage():
    image = au.linear(lambda x: x - x[:5, :5].mean(), {"x": Normal(np.ones((100, 100)), 0.1)})
    total = au.linear(lambda y: y[50:].sum(), image.as_inputs())
    assert total.u == approx(0.1 * (5000 + 5000**2 / 25) ** 0.5)


def test_a_whole_mean_is_refused_as_the_input_of_a_next_stage():
    image = au.linear(lambda x: x - x.mean(), {"x": Normal(np.ones((200, 200)), 0.1)})
    with pytest.raises(au.InputError, match="select fewer outputs"):
        image.as_inputs()
    corner = au.linear(lambda y: y.sum(), image[:2, :2].as_inputs("y"))
    assert corner.u == approx(0.1 * (4 - 16 / 200**2) ** 0.5)


def test_a_custom_rule_is_obeyed_for_exact_elements_too():
    weights = np.append(2.0, np.ones(2999))
    centred = jax.custom_jvp(lambda x: x - x.mean())
    centred.defjvps(lambda step, *_: weights * step - step.mean())
    x = Normal(np.ones(3000), np.append(0.0, np.full(2999, 0.1)))
    result = au.linear(lambda x: centred(x), {"x": x}, check=False)
    assert result[0].sensitivity["x"][0] == approx(2 - 1 / 3000)
