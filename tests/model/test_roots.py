import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pytest

import autounc as au
from autounc._model import trace
from autounc._model.equations.implicit import is_separable, solve_tangent


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        (lambda y: jnp.where(y > 0, jnp.exp(y), y**2) - np.arange(4.0), True),
        (lambda y: (y.reshape(2, 2).T * np.array([1.0, 2.0])).T.ravel(), True),
        (lambda y: jnp.stack([y[0] ** 2, y[1], 3 * y[2], y[3] - 1]), True),
        (lambda y: y.reshape(2, 2).T.ravel(), False),
        (lambda y: jnp.polyval(jnp.arange(3.0), y), True),
        (lambda y: y * y[0], False),
        (lambda y: y - y.mean(), False),
        (lambda y: y + y[::-1], False),
        (lambda y: jax.lax.fori_loop(0, 3, lambda _, x: x + jnp.roll(x, 1), y), False),
    ],
)
def test_separable_equations_are_told_from_coupled_ones(equations, expected):
    assert is_separable(jax.make_jaxpr(equations)(np.ones(4)).jaxpr) is expected


@pytest.mark.parametrize("size", [2, 12, 13])
def test_elimination_pivots(size):
    rng = np.random.default_rng(size)
    matrix, right = rng.normal(size=(size, size)) * (1 - np.eye(size)), rng.normal(size=size)
    found = jax.jit(lambda right: solve_tangent(False, lambda x: matrix @ x, right))(right)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, right), rtol=1e-10)


@pytest.mark.slow
def test_a_long_array_of_equations_needs_no_matrix():
    y = np.linspace(1, 3, 50_000)
    model = au.implicit(lambda y, b: y**3 + y - b, guess=np.ones(len(y)))
    result = au.linear(model, {"b": au.Normal(y**3 + y, 0.1)})
    np.testing.assert_allclose(result.value, y, rtol=1e-14)
    np.testing.assert_allclose(result.u, 0.1 / (3 * y**2 + 1), rtol=1e-12)


def test_one_equation_without_a_root_spoils_the_whole():
    model = au.implicit(lambda y, b: y**2 - b, guess=[1.0, 1.0])
    assert np.isnan(model(b=np.array([4.0, -1.0]))).all()


def test_a_guess_at_which_the_equations_are_singular_and_symmetric():
    model = au.implicit(lambda y, b: jnp.array([y @ y - 5, y[0] * y[1] - b]), guess=[1.0, 1.0])
    np.testing.assert_allclose(np.sort(model(b=2.0)), [1, 2], rtol=1e-13)


def test_a_model_that_calls_optimistix_is_compiled_once():
    def model(a):
        solver = optimistix.Newton(1e-10, 1e-10)
        return optimistix.root_find(lambda y, _: y**3 + a * y - 10, solver, 1.0).value

    au.linear(model, {"a": au.Normal(1, 0.1)}, check=False)
    programs = set(trace._programs)
    assert au.linear(model, {"a": au.Normal(1, 0.2)}, check=False).u == pytest.approx(0.4 / 13)
    assert set(trace._programs) <= programs
