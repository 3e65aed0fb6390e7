"""Sparse Jacobians, against dense ones and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.signal import convolve2d

import autounc as au
from autounc import Normal
from autounc._model.jacobian.blockwise import BlockwiseJacobian
from autounc._model.jacobian.sparse import SparseJacobian
from autounc._results.flat import flat_of

pytestmark = pytest.mark.usefixtures("quick_compiling")

SIZE = 900
RANDOM = np.random.default_rng(1)
PICKS = RANDOM.integers(SIZE, size=(3, SIZE))
KERNEL = RANDOM.uniform(size=(3, 3))
STEPS = {
    "square": lambda x: x**2,
    "difference": lambda x: x - jnp.roll(x, 7),
    "blur": lambda x: convolve2d(x.reshape(30, 30), KERNEL, "same").ravel(),
    "gather": lambda x: x[PICKS[0]] * x[PICKS[1]],
    "scatter": lambda x: jnp.zeros(SIZE).at[PICKS[2]].add(x),
    "sort": jnp.sort,
    "clip": lambda x: jnp.maximum(x, 1.2),
    "reference": lambda x: x / (9 + x[5]),
    "mean": lambda x: x.at[3].set(x.mean()),
    "loop": lambda x: jax.lax.scan(lambda last, now: (now, now * last), 1.0, x)[1],
}


@pytest.fixture
def sparse_linear(monkeypatch):
    def run(model, inputs):
        with monkeypatch.context() as patch:
            patch.setattr("autounc._model.jacobian.routes._MOST_KEPT", 100)
            return au.linear(model, inputs, check=False)

    return run


@pytest.mark.parametrize("names", RANDOM.permutation(list(STEPS)).reshape(-1, 2).tolist(), ids=str)
def test_random_models_have_the_dense_jacobian(names, sparse_linear):
    def model(x, gain):
        return gain * STEPS[names[1]](STEPS[names[0]](x))

    x = np.random.default_rng(0).uniform(1, 2, SIZE)
    result = sparse_linear(model, {"x": Normal(x, 0.01), "gain": Normal(2, 0.1)})
    assert type(flat_of(result).jacobian) is SparseJacobian
    expected = jax.jit(jax.jacfwd(model))(x, 2.0).T
    np.testing.assert_allclose(result.sensitivity["x"], expected, rtol=1e-9, atol=1e-14)


def test_a_dense_jacobian_goes_by_blocks(sparse_linear):
    result = sparse_linear(lambda x: jnp.cumsum(x), {"x": Normal(np.ones(SIZE), 0.1)})
    assert type(flat_of(result).jacobian) is BlockwiseJacobian
    assert result.u == pytest.approx(0.1 * np.arange(1, SIZE + 1) ** 0.5)


@pytest.mark.parametrize("faint", [1e-3, 1e-7, 1e-12])
def test_a_faint_neighbour_is_not_taken_for_rounding(faint, sparse_linear):
    u = np.resize([1.0, 1 / faint], SIZE)
    result = sparse_linear(lambda x: x + faint * jnp.roll(x, 1), {"x": Normal(np.ones(SIZE), u)})
    assert result.u == pytest.approx(np.hypot(u, faint * np.roll(u, 1)), rel=1e-8)


def test_every_kind_of_source_gives_what_it_gives_when_dense(sparse_linear):
    x = np.linspace(1, 2, 300)
    arrays = {"v": Normal(x, 0.1), "w": Normal(x, 0.2)}
    inputs = au.observations({"a": [1, 2, 4], "b": [2, 2, 3]}) | {
        "x": Normal(x, 0.1, dof=6, kind="random") + au.Uniform(0, "1 %"),
        "z": au.Complex(Normal(x, 0.1), Normal(1, 0.2)),
        "exact": 2.0,
    }
    inputs = inputs | au.Inputs(arrays, correlation={("v", "w"): 0.6})

    def model(a, b, x, z, v, w, exact):
        return jnp.diff(x * a + v - w) * z[1:] + b * exact

    dense, sparse = au.linear(model, inputs, check=False), sparse_linear(model, inputs)
    assert type(flat_of(sparse).jacobian) is SparseJacobian
    for read in (
        lambda r: r.u,
        lambda r: r.dof,
        lambda r: r.covariance,
        lambda r: r[3:5].jacobian,
        lambda r: r[3:5].as_inputs().covariance,
        lambda r: r.part("random").dof,
        lambda r: [row.contribution or 0.0 for row in au.budget(r[7]).rows],
    ):
        np.testing.assert_allclose(read(sparse), read(dense), rtol=1e-10, atol=1e-14)


def test_an_image_goes_on_to_a_next_stage_beside_its_own_inputs():
    x = np.linspace(1, 2, 150**2).reshape(150, 150)
    inputs = au.Inputs(
        {"x": Normal(x, 0.01), "g": Normal(2, 0.1), "column": Normal(np.zeros(150), 0.03)}
    )
    image = au.linear(lambda x, g, column: g * x**2 + column, inputs)
    assert np.allclose(image.u**2, (0.04 * x) ** 2 + (0.1 * x**2) ** 2 + 0.03**2, 1e-12, 0)
    both = image.as_inputs() | inputs
    mean = au.linear(lambda y, x, g, column: (y / g).mean(), both)
    assert mean.u**2 == pytest.approx(((0.02 * x / x.size) ** 2).sum() + 0.015**2 / 150)
    assert not image.part("random").u.any()


BINS = np.random.default_rng(2).integers(300, size=300 * 200)
SUMS = {
    "columns": lambda x: (x**2).reshape(-1, 300).mean(axis=0),
    "bins": lambda x: jax.ops.segment_sum(jnp.sin(x), BINS, 300),
    "with a total": lambda x: jnp.append(x.reshape(300, -1).sum(axis=1), (x**2).sum()),
    "with a reference": lambda x: x.reshape(-1, 300).sum(axis=0) / x[7],
    "far apart in size": lambda x: jnp.append(
        1e20 * x.reshape(-1, 300).sum(axis=0), 1e-20 * x.reshape(-1, 150).sum(axis=0)
    ),
    "normalised": lambda x: x.reshape(-1, 300).sum(axis=0) / x.sum(),
}


@pytest.mark.parametrize("name", SUMS)
def test_sums_of_many_elements_have_the_dense_jacobian(name):
    x = np.random.default_rng(0).uniform(1, 2, len(BINS))
    result = au.linear(SUMS[name], {"x": Normal(x, 0.01)}, check=False)
    assert type(flat_of(result).jacobian) is SparseJacobian
    places = np.array([0, 7, 151, len(result.u) - 1])
    expected = jax.jit(jax.jacrev(lambda x: SUMS[name](x)[places]))(x)
    np.testing.assert_allclose(result[places].jacobian, expected.T, rtol=1e-9)
    np.testing.assert_allclose(result.u[places], 0.01 * np.linalg.norm(expected, axis=1), 1e-9)


def test_a_spectrum_from_an_image_goes_on_to_a_next_stage():
    inputs = {"x": Normal(np.ones((800, 500)), 0.1), "dark": Normal(0, 0.02)}
    spectrum = au.linear(lambda x, dark: (x - dark).mean(axis=0), inputs)
    line = au.linear(lambda y: (y[:10].mean(), y[:10].mean() - y[10:].mean()), spectrum.as_inputs())
    expected = 0.01 / 8000 + 0.02**2, 0.01 / 8000 + 0.01 / (490 * 800)
    assert np.square(line.u) == pytest.approx(expected)
