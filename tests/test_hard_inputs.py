"""Kinds of fault that other uncertainty tools have had, and traps in plain JAX."""

import math
import os
import subprocess
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, matches, within_noise
from scipy import stats

import autounc as au
from autounc import Normal, UncertaintyWarning

pytestmark = pytest.mark.usefixtures("quick_compiling")


def add(a, b):
    return a + b


@pytest.mark.parametrize("zero", [0, 0.0, Normal(0, 0)])
@pytest.mark.parametrize("method", [au.linear, au.second_order, au.sweep, au.perturbation])
def test_exact_input_at_a_singular_point(method, zero):
    result = method(lambda a, b: jnp.sqrt(a) + b, {"a": zero, "b": Normal(2, 0.1)})
    assert (result.value, result.u) == close((2, 0.1))


def test_exact_element_at_a_singular_point():
    inputs = {"a": Normal([0.0, 4.0], [0.0, 0.4]), "b": Normal(2, 0.1)}
    result = au.linear(lambda a, b: jnp.sqrt(a) + b, inputs)
    assert result.u == close([0.1, math.hypot(0.1, 0.1)])
    assert au.sweep(lambda a, b: jnp.sqrt(a) + b, inputs).u == close(result.u)


@pytest.mark.parametrize("exact", [2, Normal(2, 0)])
def test_sensitivity_to_an_exact_input(exact):
    result = au.linear(lambda a, b: a * b, {"a": exact, "b": Normal(3, 0.1)})
    assert (result.sensitivity["a"], result.u) == close((3, 0.2))


def test_integers():
    result = au.linear(lambda x: x**2, {"x": Normal(3, 1)})
    assert (result.value, result.u) == (9, 6)


def test_zero_variance_in_a_matrix():
    inputs = au.Inputs.from_covariance({"a": 1, "b": 2}, np.diag([0.04, 0]))
    for method in (au.linear, au.monte_carlo, au.second_order):
        result = method(lambda a, b: (a + b, b), inputs)
        assert result.u == close((0.2, 0), rel=4.5e-3)
        assert result.correlation.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(("r", "expected"), [(1, (0.4, 0)), (-1, (0.2, 0.6))])
def test_perfect_correlation(r, expected):
    inputs = au.Inputs({"a": Normal(4, 0.1), "b": Normal(6, 0.3)}, correlation={("a", "b"): r})
    assert au.linear(lambda a, b: (a + b, 3 * a - b), inputs).u == close(expected)
    sampled = au.monte_carlo(lambda a, b: (a + b, 3 * a - b), inputs)
    within_noise(sampled.u, expected, np.add(sampled.standard_errors().u, 1e-15))


def test_impossible_correlation():
    given = dict.fromkeys(["p", "q", "r", "other"], Normal(0, 1))
    with pytest.raises(au.InputError, match="of 'p', 'q', 'r' cannot"):
        au.Inputs(given, correlation={("p", "q"): 0.9, ("p", "r"): 0.9, ("q", "r"): -0.9})
    with pytest.warns(UncertaintyWarning, match="rounding"):
        rounded = au.Inputs(
            given, correlation={("p", "q"): -0.588, ("p", "r"): -0.485, ("q", "r"): 0.993}
        )
    assert np.linalg.eigvalsh(rounded.covariance).min() > -1e-15
    assert "rounding" in au.linear(lambda p, **_: p, rounded).warnings[0]


def test_inputs_of_very_different_size():
    u = np.array([1e-32, 2e-32, 1e3, 2e3])
    r = np.full((4, 4), 0.2) + 0.8 * np.eye(4)
    inputs = au.Inputs.from_covariance({"x": [1e-30, 2e-30, 1e5, 2e5]}, r * np.outer(u, u))
    expected = np.sqrt(5.8) * np.array([1e-32, 1e3])
    assert au.linear(lambda x: x[::2] + x[1::2], inputs).u == close(expected, rel=1e-14)
    matches(au.monte_carlo(lambda x: x[::2] + x[1::2], inputs), u=expected)


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_extreme_magnitudes(size):
    inputs = {"a": Normal(0, 3 * size, dof=4), "b": Normal(0, 4 * size)}
    for method in (au.linear, au.second_order, au.sweep, au.perturbation, au.convolution):
        assert method(add, inputs).u == close(5 * size)
    assert au.linear(add, inputs).dof == close(4 * 625 / 81)
    assert (inputs["a"] + inputs["b"]).u == close(5 * size)
    matches(au.monte_carlo(add, inputs), u=5 * size)
    matches(au.monte_carlo(add, inputs, keep_samples=False), u=5 * size)
    assert au.observations(np.array([1, 2, 3]) * size).u == close(size / math.sqrt(3))
    with pytest.warns(UncertaintyWarning, match="range of float64"):
        assert au.linear(add, inputs).covariance in (0, np.inf)


def test_large_value_with_small_u():
    inputs = {"a": Normal(1e10 + 1, 0.001), "b": Normal(1e10, 0.001)}
    assert au.linear(lambda a, b: a - b, inputs).u == close(0.001414214)
    sampled = au.monte_carlo(lambda a, b: jnp.stack([a - b, a]), inputs)
    matches(sampled, u=[0.001414214, 0.001])
    with pytest.warns(UncertaintyWarning, match="spacing of float64"):
        au.monte_carlo(lambda a: a, {"a": Normal(1e10, 1e-7)}, trials=100)


def test_zero_slope():
    with pytest.warns(UncertaintyWarning, match="zero slope in 'x'") as caught:
        assert au.linear(lambda x: x**2, {"x": Normal(0, 3)}).u == 0
    assert caught[0].filename == __file__
    matches(au.monte_carlo(lambda x: x**2, {"x": Normal(0, 3)}), value=9, u=12.72792)


def test_kink():
    with pytest.warns(UncertaintyWarning, match="kink"):
        au.linear(lambda x: jnp.abs(x), {"x": Normal(0, 0.5)})
    matches(au.monte_carlo(jnp.abs, {"x": Normal(0, 0.5)}), value=0.3989423, u=0.3014051)


@pytest.mark.parametrize(
    "length", [lambda a, b: jnp.hypot(a, b), lambda a, b: jnp.linalg.norm(jnp.stack([a, b]))]
)
def test_kink_of_a_length(length):
    inputs = dict.fromkeys("ab", Normal(0, 0.01))
    with pytest.warns(UncertaintyWarning):
        au.linear(length, inputs)
    matches(au.monte_carlo(length, inputs), value=0.01253314, u=0.00655136)


def _by_bisection(x):
    def halve(_, limits):
        middle = sum(limits) / 2
        return jnp.where(middle**2 < x, middle, limits[0]), jnp.where(
            middle**2 < x, limits[1], middle
        )

    return jax.lax.fori_loop(0, 50, halve, (0.0, 10.0))[0]


@pytest.mark.parametrize("function", [_by_bisection, jnp.round, jnp.floor])
def test_zero_derivative_by_construction(function):
    with pytest.warns(UncertaintyWarning, match="y responds to 'x', but its sensitivity"):
        au.linear(lambda x: function(x), {"x": Normal(2.3, 0.2)})


def test_derivative_overflows():
    """Newer versions of JAX get the derivative right; older ones make it 0."""
    with warnings.catch_warnings(action="ignore", category=UncertaintyWarning):
        result = au.linear(lambda x: 1 / jnp.expm1(x), {"x": Normal(400, 1)})
    assert result.u == close(1.91517e-174) or "derivative that overflows" in result.warnings[0]


def test_dof_with_correlation():
    given = dict.fromkeys("ab", Normal(0, 1, dof=4, ensemble="sample"))
    stated = au.Inputs(given, correlation={("a", "b"): 0.5})
    from_matrix = au.Inputs.from_covariance({"a": 0, "b": 0}, [[1, 0.5], [0.5, 1]], dof=4)
    for inputs in (stated, from_matrix):
        result = au.linear(add, inputs)
        assert (result.dof, result.k()) == close((4, 2.776445))


@pytest.mark.parametrize("dof", [math.inf, 1e12])
def test_infinite_dof(dof):
    inputs = {"x": au.StudentT(0, 1, dof)}
    assert au.linear(lambda x: x, inputs).k() == close(1.959964)
    assert stats.kstest(au.monte_carlo(lambda x: x, inputs).samples, "norm").pvalue > 1e-5


def test_limits_are_not_a_half_width():
    x = au.Uniform.between(2, 5)
    assert (x.value, x.u) == close((3.5, 0.8660254))


@pytest.mark.parametrize(
    ("shape", "r", "parameter"),
    [(au.Uniform(0, 1), 0.8, 0.8134733), (au.LogNormal.from_mode(1, 0, 1), 0.5, 0.6201145)],
)
def test_copula_parameter_is_not_r(shape, r, parameter):
    inputs = au.Inputs({"a": shape, "b": shape}, correlation={("a", "b"): r})
    draws = au.monte_carlo(lambda a, b: jnp.stack([a, b]), inputs).samples
    scores = stats.norm.ppf(shape.cdf(draws))
    within_noise(np.corrcoef(scores.T)[0, 1], parameter, (1 - parameter**2) / 1e3)
    a, b = ((draws - shape.value) / shape.u).T
    within_noise(np.corrcoef(a, b)[0, 1], r, (a * b - r * (a * a + b * b) / 2).std() / 1e3)


def test_correlation_that_the_shapes_cannot_reach():
    with pytest.raises(au.InputError, match=r"-0\.36788 to 1"):
        au.Inputs(
            dict.fromkeys("ab", au.LogNormal.from_mode(1, 0, 1)), correlation={("a", "b"): -0.37}
        )


def test_no_keyword_is_ignored():
    with pytest.raises(au.InputError, match="half_width=1 and u=1"):
        au.Uniform(0, half_width=1, u=1)
    with pytest.raises(au.InputError, match="'dfo'"):
        Normal(0, 1, dfo=3)


def test_offset_units():
    assert Normal(25, "0.9 degF", unit="degC").u == close(0.5)


GAIN = 2.0


@pytest.mark.parametrize("method", [au.linear, au.monte_carlo, au.sweep, au.second_order])
def test_stale_global(method, monkeypatch):
    table = np.array([1.0, 1.0])

    def model(x):
        return GAIN * jnp.sum(table * x)

    before = method(model, {"x": Normal(1, 0.1)}).u
    monkeypatch.setitem(globals(), "GAIN", 6.0)
    assert method(model, {"x": Normal(1, 0.1)}).u == close(3 * before)
    table[0] = 3.0
    assert method(model, {"x": Normal(1, 0.1)}).u == close(6 * before)


def _run(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


@pytest.mark.slow
def test_float32_constant():
    done = _run(
        "import jax.numpy as jnp; gain = jnp.array([0.1, 0.2]); import autounc as au\n"
        "au.linear(lambda x: gain * x, {'x': au.Normal(1, 0.1)})"
    )
    assert "UncertaintyWarning" in done.stderr
    assert "Import autounc before" in done.stderr


@jax.custom_vjp
def _cube(x):
    return x**3


_cube.defvjp(lambda x: (x**3, x), lambda x, g: (3 * x**2 * g,))


def test_custom_vjp():
    def model(x):
        return _cube(x)

    inputs = {"x": Normal(2, 0.1)}
    assert au.linear(model, inputs).u == au.sweep(model, inputs).u == close(1.2)
    assert jax.jit(lambda: au.linear(model, inputs).u)() == close(1.2)
    assert au.second_order(model, inputs).bias == close(0.06)
    assert au.increment(model, inputs, {"x": 0.1}).differential == close(1.2)


def _with_math(x):
    return math.sin(x)


def _with_numpy(x):
    return np.sin(x)


def _with_if(x):
    if x > 0:
        return x
    return -x


@pytest.mark.parametrize(
    ("model", "line", "spelling"),
    [
        (_with_math, "return math.sin(x)", "jnp.sin"),
        (_with_numpy, "return np.sin(x)", "jnp.sin"),
        (_with_if, "if x > 0:", "jnp.where"),
    ],
)
def test_code_that_jax_cannot_trace(model, line, spelling):
    with pytest.raises(au.ModelError) as caught:
        au.linear(model, {"x": Normal(1, 0.1)})
    message = str(caught.value)
    assert f"{__file__}, line {model.__code__.co_firstlineno + 1}" in message
    assert line in message
    assert spelling in message
    assert len(message) < 500


def test_asymmetric_result():
    sampled = au.monte_carlo(lambda x: jnp.exp(x), {"x": Normal(0, 0.5)})
    matches(sampled, value=1.133148, u=0.6039005, interval=(0.3753179, 2.664408))


def test_type_a():
    result = au.linear(lambda x: x, {"x": au.observations([9.8, 10.1, 10.0, 10.3, 9.8])})
    assert (result.value, result.u, result.dof, result.expanded()) == close(
        (10, 0.09486833, 4, 0.2633967)
    )
    with pytest.raises(au.InputError, match="1 reading"):
        au.observations([9.8])


def test_root():
    root = au.implicit(lambda y, a, b: y**3 + a * y - b, 1.0)
    result = au.linear(root, {"a": Normal(1, 0.1), "b": Normal(10, 0.2)})
    assert (result.value, result.u) == close((2, 0.02175713))


def test_long_array():
    readings = Normal(np.ones(10**6), 0.1) + Normal(0, 0.05)
    assert au.linear(lambda x: jnp.mean(x), {"x": readings}).u == close(0.0500001, rel=1e-9)


def test_correlation_survives_saving(tmp_path):
    inputs = au.observations({"a": [1, 2, 4, 5], "b": [2, 3, 7, 7]})
    result = au.linear(lambda a, b: {"a": a + b, "b": a * b}, inputs)
    au.save(result, tmp_path / "result.json")
    before, after = (
        au.linear(add, x.as_inputs()) for x in (result, au.load(tmp_path / "result.json"))
    )
    assert (after.u, after.dof) == (before.u, 3)


def test_rounding():
    pairs = [(531.7, 23.8), (1.23456, 0.0996), (457, 0)]
    assert [au.notation(*pair) for pair in pairs] == ["532 ± 24", "1.23 ± 0.10", "457"]
    assert au.notation(87.64, 1.5, style="concise") == "87.6(15)"
