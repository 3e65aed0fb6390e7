"""A filtered image as the input of a next stage, against the two stages as one model."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.signal import convolve2d
from scipy import sparse

import autounc as au
from autounc import Normal
from autounc._inputs.inputs import as_joint
from autounc._joint.sparse_loading import SparseLoading

pytestmark = pytest.mark.usefixtures("quick_compiling")

X = np.random.default_rng(0).uniform(1, 2, (2, 18, 18))
KERNEL = np.random.default_rng(1).uniform(size=(3, 3))


def filters(x, w, gain):
    return {"blur": gain * convolve2d(x, KERNEL, "same"), "edge": x - jnp.roll(w, 1, axis=0)}


def pixelwise(blur, edge, x):
    return blur * edge + x**2


def composed(second):
    return lambda x, w, gain: second(**filters(x, w, gain), x=x)


@pytest.fixture(scope="module")
def first_inputs():
    images = {"x": Normal(X[0], "1 %", label="noise"), "w": Normal(X[1], 0.02)}
    inputs = au.Inputs(images, correlation={("x", "w"): 0.5})
    more = au.Uniform(np.zeros_like(X[0]), 0.01, dof=20 * X[1], kind="random")
    return au.Inputs({"x": inputs["x"] + more, "w": inputs["w"], "gain": Normal(2, 0.01, dof=9)})


@pytest.fixture(scope="module")
def filtered(first_inputs):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("autounc._model.jacobian.routes._MOST_KEPT", 100)
        patch.setattr("autounc._model.jacobian.sparse.WORKING_ELEMENTS", 1000)
        patch.setattr("autounc._joint.sparse_loading.WORKING_ELEMENTS", 1000)
        inputs = au.linear(filters, first_inputs).as_inputs()
    assert any(isinstance(term.effect.u, SparseLoading) for term in as_joint(inputs).terms)
    return inputs | {"x": first_inputs["x"]}


@pytest.fixture
def never_dense(monkeypatch):
    monkeypatch.setattr(SparseLoading, "__array__", None)


def assert_same(found, expected):
    np.testing.assert_allclose(found.u, expected.u, rtol=1e-10)
    np.testing.assert_allclose(found.dof, expected.dof, rtol=1e-9)


def spot(blur, edge, x):
    return jnp.stack([pixelwise(blur, edge, x)[3:6, 3:6].sum(), blur.mean()])


@pytest.mark.usefixtures("never_dense")
@pytest.mark.parametrize("most_kept", [100, 10**7])
@pytest.mark.parametrize("second", [pixelwise, spot])
def test_a_chain_equals_the_composed_model(filtered, first_inputs, second, most_kept, monkeypatch):
    expected = au.linear(composed(second), first_inputs)
    monkeypatch.setattr("autounc._model.jacobian.routes._MOST_KEPT", most_kept)
    assert_same(au.linear(second, filtered), expected)


@pytest.mark.usefixtures("never_dense")
def test_a_sweep_and_a_third_stage(filtered, first_inputs):
    swept, whole = au.sweep(pixelwise, filtered), au.linear(composed(pixelwise), first_inputs)
    assert_same(swept, whole)
    assert_same(*(au.linear(lambda y: y[:4].sum(), x.as_inputs()) for x in (swept, whole)))


def test_one_point_and_one_budget(filtered, first_inputs):
    whole = au.linear(composed(pixelwise), first_inputs)
    assert_same(au.sweep(pixelwise, filtered).at((4, 5)), whole[4, 5])
    result = au.linear(spot, filtered)[1]
    for origins in (False, True):
        assert sum(row.share for row in au.budget(result, origins=origins).rows) == pytest.approx(1)


@pytest.mark.usefixtures("never_dense")
def test_monte_carlo_and_jit(filtered, first_inputs):
    expected = au.linear(composed(spot), first_inputs).u
    assert au.monte_carlo(spot, filtered, trials=4000).u == pytest.approx(expected, rel=0.05)
    assert jax.jit(lambda x: au.linear(spot, x).u)(filtered) == pytest.approx(expected)


@pytest.mark.usefixtures("never_dense")
def test_it_is_saved_as_it_is(filtered, tmp_path):
    au.save(filtered, tmp_path / "inputs.json")
    for again in (au.load(tmp_path / "inputs.json"), pickle.loads(pickle.dumps(filtered))):
        assert_same(au.linear(spot, again), au.linear(spot, filtered))


def test_what_needs_the_whole_matrix_gets_it_or_is_refused(monkeypatch):
    whole = np.array([[1.0, 0, -2], [0, 0, 3]])
    loading = SparseLoading.of(sparse.csr_array(whole), (2,))
    assert (abs(loading) == abs(whole)).all()
    assert (np.asarray(loading * np.arange(3)) == whole * np.arange(3)).all()
    monkeypatch.setattr("autounc._limits.DENSE_ELEMENTS", 5)
    with pytest.raises(au.InputError, match="write one model"):
        abs(loading)
