"""A wrong formula must never be shown, and a right one should not be lost."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy
from jax import lax

import autounc as au
from autounc._symbolic.expression.algebra import call
from autounc._symbolic.formula import Formula
from autounc._symbolic.from_jax import primitives


def sine_with_slope(slope):
    sine = jax.custom_jvp(lambda x: jnp.sin(x))
    sine.defjvps(lambda tangent, _, x: slope(x) * tangent)
    return sine


@pytest.mark.parametrize(
    "model",
    [
        lambda x: sine_with_slope(lambda x: 1.000001 * jnp.cos(x))(x),
        lambda x: sine_with_slope(jnp.ones_like)(x),
        lambda x: 1e7 + 1e-9 * sine_with_slope(lambda x: 2 * jnp.cos(x))(x),
        lambda x: x * lax.stop_gradient(x),
    ],
    ids=["slightly", "only away from the estimate", "under a large offset", "stop_gradient"],
)
def test_a_custom_derivative_that_differs_gives_no_formula(derived, model):
    f = derived(model, x=0.0)
    assert not f.expressions
    assert not f.sensitivities
    assert "derivative by 'x' disagreed with JAX" in f.reason


def test_true_custom_derivatives_are_kept(derived):
    cube = jax.custom_vjp(lambda x: x**3)
    cube.defvjp(lambda x: (x**3, x), lambda x, g: (3 * x**2 * g,))
    f = derived(lambda x: cube(x) + sine_with_slope(jnp.cos)(x), x=0.3)
    x = f.symbols["x"]
    assert f.sensitivities["y"]["x"] == 3 * x**2 + sympy.cos(x)


def test_a_faulty_translation_is_caught(derived, monkeypatch):
    monkeypatch.setitem(primitives._REAL_RULES, "sinh", lambda x: call("sin", x))
    assert "value disagreed with JAX" in derived(lambda x: jnp.sinh(x), x=0.0).reason


def test_kinks_and_cancellation_cost_nothing(derived):
    def model(a, b, L):
        kinks = [abs(a), jnp.maximum(a, b), jax.nn.relu(a), jnp.hypot(a, b), jnp.sinc(a)]
        return [*kinks, jnp.floor(a), jnp.where(a == 0, 1.0, a * b), (L + a) - L, L * (a + 1) / L]

    assert derived(model, a=0.0, b=0.0, L=1e9).reason is None


def test_singular_exact_inputs_cost_nothing():
    def model(x, n, a):
        return {"power": x**n, "root": x + jnp.sqrt(a)}

    f = au.formula(model, {"x": au.Normal(-2.0, 0.1), "n": 2.0, "a": 0.0})
    x, n, _ = f.symbols.values()
    assert f.sensitivities["power"]["x"] == n * x ** (n - 1)
    assert f.sensitivities["root"]["x"] == 1


def test_a_model_without_a_value_cannot_be_checked(derived):
    assert "no finite value" in derived(lambda x: jnp.log(x), x=-1.0).reason


def test_a_callback_spares_the_other_outputs(derived):
    def model(x):
        return {"a": x**2, "b": jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), float), x)}

    f = derived(model, x=1.0)
    assert list(f.expressions) == ["a"]
    assert "'pure_callback'" in f.reason


@pytest.mark.parametrize(
    ("model", "value", "cause"),
    [
        (lambda x: lax.fori_loop(0, 40, lambda _, c: (c + x / c) / 2, x), 2.0, "too large"),
        (lambda x: lax.fori_loop(0, 10**9, lambda _, c: c + x, x), 2.0, "too large"),
        (lambda x: jnp.sum(x * jnp.arange(10.0**6)), 2.0, "too large"),
        (lambda x: x.prod(), np.ones(1500), "too large"),
        (lambda x: jnp.maximum(jnp.where(x > 1, x, x * x).sum(), 3), np.ones(12), "too large"),
        (lambda x: x**2, np.ones(50_000), "too large"),
        (lambda x: lax.while_loop(lambda c: c < 9, lambda c: 2 * c, x), 2.0, "number of steps"),
        (lambda x: x[jnp.argmax(x)], np.arange(3.0), "index"),
        (lambda x: x + (x > 0).astype(jnp.int8), 2.0, "int8"),
    ],
)
def test_what_cannot_be_written_is_refused_quickly(derived, model, value, cause):
    start = time.process_time()
    f = derived(model, x=value)
    assert time.process_time() - start < 5
    assert cause in f.reason
    assert "\n" not in f.reason
    assert not f.expressions
    assert Formula._from_data(f._to_data()).reason == f.reason
    with pytest.raises(KeyError, match=cause):
        f.expressions["y[0]" if np.size(value) == 50_000 else "y"]
