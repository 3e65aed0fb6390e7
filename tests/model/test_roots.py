import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pytest
from checks import matches
from scipy import optimize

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


def eigenvalue(y, B):
    return y * jnp.tan(y) - B


@pytest.mark.slow
def test_trials_on_another_branch_are_told_and_bounds_keep_them_on_one():
    inputs = {"B": au.LogNormal(2, 4)}
    with pytest.warns(au.UncertaintyWarning, match="another root.*bounds="):
        au.monte_carlo(au.implicit(eigenvalue, 1.0), inputs, trials=20_000)
    model = au.implicit(eigenvalue, 1.0, bounds=(0, np.pi / 2))
    matches(au.monte_carlo(model, inputs, trials=20_000), value=0.8379, u=0.3256)
    root = optimize.brentq(lambda y: y * np.tan(y) - 2, 0, 1.5)
    slope = np.tan(root) + root / np.cos(root) ** 2
    assert au.linear(model, inputs, check=False).u == pytest.approx(4 / slope)
    # A long tail is no leap.
    au.monte_carlo(au.implicit(lambda y, B: y - B, 1.0), inputs, trials=5000)


@pytest.mark.slow
def test_bounds_of_arrays_of_systems_and_from_the_inputs():
    n, B = np.arange(3), np.array([1e-6, 2, 1e6])
    y = au.implicit(eigenvalue, np.ones(3), bounds=(n * np.pi, (n + 0.5) * np.pi))(B=B)
    np.testing.assert_allclose(y, n * np.pi + np.arctan(B / y), rtol=1e-12)
    # Newton's method stalls at the bound, on the wrong side of a hump.
    cubic = au.implicit(lambda y, b: y**3 - 3 * y - b, -1.2, bounds=lambda b: (-1.5, b))
    assert cubic(b=18.0) == pytest.approx(3)
    assert np.isnan(cubic(b=-1.4))

    def circle(y, r):
        return y["a"] ** 2 + y["b"] ** 2 - r, y["a"] * y["b"] - 2

    found = au.implicit(circle, {"a": 3.0, "b": 1.2}, bounds=({"b": 1.5}, {"a": 1.5}))(r=5.0)
    assert found == pytest.approx({"a": 1, "b": 2})


@pytest.mark.parametrize("bounds", [(2, 1), (0, 1, 2), 3, ([0, 0], 2), (np.nan, 1)])
def test_bad_bounds(bounds):
    with pytest.raises(au.InputError, match="bounds"):
        au.implicit(eigenvalue, 1.0, bounds=bounds)
