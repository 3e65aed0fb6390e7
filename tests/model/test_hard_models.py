"""Transforms, solvers and loops, each against its closed form."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, compilations, matches

import autounc as au
from autounc import Normal

pytestmark = pytest.mark.usefixtures("quick_compiling")


def test_fft_of_white_noise():
    result = au.linear(lambda x: jnp.fft.rfft(x), {"x": Normal(np.arange(8.0), 0.5)})
    assert result.value == close(np.fft.rfft(np.arange(8.0)), abs=1e-13)
    assert result.u == close([2**0.5, 1 + 1j, 1 + 1j, 1 + 1j, 2**0.5])


def test_complex_arrays_under_both_methods():
    inputs = {"z": au.Complex(Normal([1, 2], 0.1), Normal([0, 1], 0.2), r=0.5)}
    first = au.linear(lambda z: 1j * z, inputs)
    assert first.covariance == close(np.kron(np.eye(2), [[0.04, -0.01], [-0.01, 0.01]]))
    sampled = au.monte_carlo(lambda z: 1j * z, inputs)
    assert sampled.samples.shape == (10**6, 2)
    assert sampled.u == close(first.u, rel=4.5 / 2e6**0.5)
    assert au.sweep(lambda z: 1j * z, inputs).covariance[1] == close(first.covariance[2:, 2:])


def test_linear_algebra():
    matrix, right = np.array([[3.0, 1], [1, 2]]), np.array([1.0, 2])
    inverse = np.linalg.inv(matrix)
    result = au.linear(
        lambda A, b: jnp.linalg.solve(A, b), {"A": Normal(matrix, 0.01), "b": Normal(right, 0.02)}
    )
    size = 0.02**2 + 0.01**2 * np.sum((inverse @ right) ** 2)
    assert result.covariance == close(size * inverse @ inverse.T)


def test_interpolation_and_scan():
    inputs = {"x": Normal(0.25, 0.01), "table": Normal([0.0, 4.0], 0.1)}
    result = au.linear(lambda x, table: jnp.interp(x, jnp.arange(2.0), table), inputs)
    assert result.u == close(np.sqrt(0.04**2 + 0.075**2 + 0.025**2))

    def growth(rate):
        return jax.lax.scan(lambda x, _: (x * rate, None), 1.0, length=10)[0]

    assert au.linear(growth, {"rate": Normal(1.1, 0.001)}).u == close(0.01 * 1.1**9)


def test_while_loop_with_many_inputs_falls_back_to_forward_mode():
    def model(x):
        return jax.lax.while_loop(lambda s: s[1] < 3, lambda s: (2 * s[0], s[1] + 1), (x.sum(), 0))[
            0
        ]

    assert au.linear(model, {"x": Normal(np.ones(100), 0.1)}).u == close(8)


def test_a_guarded_branch_does_not_spoil_reverse_mode():
    def model(x):
        return jnp.sum(jnp.where(x > 0, jnp.sqrt(x), 0.0))

    x = np.repeat([-4.0, 4.0], 25)
    assert au.linear(model, {"x": Normal(x, 0.1)}).u == close(5 * 0.025)


def decay(k, y0):
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, _: -k * y),
        diffrax.Tsit5(),
        t0=0,
        t1=2,
        dt0=0.1,
        y0=y0,
        stepsize_controller=diffrax.PIDController(rtol=1e-9, atol=1e-9),
    )
    return solution.ys[0]


@pytest.mark.slow
def test_ode_with_the_reverse_only_adjoint():
    inputs = {"k": Normal(0.5, 0.001), "y0": Normal(3, 0.01)}
    u = np.exp(-1) * np.hypot(0.01, 6 * 0.001)
    assert au.linear(decay, inputs).u == close(u)
    with compilations() as seen:
        assert au.linear(decay, inputs | {"y0": Normal(6, 0.02)}).u == close(2 * u)
    assert not seen
    matches(au.monte_carlo(decay, inputs, trials=2000), value=3 * np.exp(-1), u=u)


def test_a_changed_derivative_rule_is_not_served_from_the_cache():
    def with_slope(slope):
        @jax.custom_jvp
        def function(x):
            return x

        function.defjvps(lambda change, _, x: slope * change)
        return au.linear(lambda x: function(x), {"x": Normal(1, 1)}, check=False).u

    assert (with_slope(2.0), with_slope(3.0)) == (2, 3)


def test_a_callback_has_no_derivative_but_runs_in_monte_carlo():
    def model(x):
        return jax.pure_callback(
            np.square, jax.ShapeDtypeStruct((), float), x, vmap_method="expand_dims"
        )

    with pytest.raises(au.ModelError, match="cannot differentiate"):
        au.linear(model, {"x": Normal(0, 1)})
    matches(au.monte_carlo(model, {"x": Normal(0, 1)}, trials=50_000), value=1)


def test_rules_under_the_users_jit_are_traced_once_but_each_function_has_its_own():
    traced = []

    def with_slope(slope):
        double = jax.custom_vjp(lambda x: 2 * x)
        double.defvjp(lambda x: (2 * x, None), lambda _, g: traced.append(1) or (slope * g,))
        return jax.jit(lambda x: double(x))

    def u(model):
        return au.linear(model, {"x": au.Normal(1, 0.1)}, check=False).u

    model = with_slope(2.0)
    assert [u(model), u(model), len(traced)] == [0.2, 0.2, 1]
    assert u(with_slope(4.0)) == 0.4
