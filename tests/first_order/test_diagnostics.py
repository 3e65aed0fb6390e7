"""A false alarm is a fault too; any warning fails a test."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import autounc as au
from autounc import Normal, Uniform

pytestmark = pytest.mark.usefixtures("quick_compiling")

TABLE = np.linspace(0, 10, 41)
HEALTHY = {
    "curved": (lambda x: jnp.exp(x), {"x": Normal(0, 0.5)}),
    "square": (lambda x: x**2, {"x": Normal(3, 1)}),
    "negligible zero slope": (
        lambda x, b: jnp.cos(x) + b,
        {"x": Normal(0, 0.01), "b": Normal(0, 1)},
    ),
    "unused input": (lambda x, b: x, {"x": Normal(1, 1), "b": Normal(0, 1)}),
    "distant kink": (lambda x: jnp.abs(x), {"x": Normal(5, 1)}),
    "kink beyond the limits": (lambda x: jnp.maximum(x, 1.0), {"x": Uniform(0, 0.9)}),
    "distant step": (lambda x: jnp.floor(x), {"x": Normal(2.5, 0.01)}),
    "smooth table": (lambda x: jnp.interp(x, TABLE, TABLE**2), {"x": Normal(5, 0.1)}),
    "edge of the domain": (lambda x: jnp.sqrt(x), {"x": au.LogNormal(1, 0.5)}),
    "identity": (lambda x: jnp.sin(x) ** 2 + jnp.cos(x) ** 2, {"x": Normal(0.7, 0.1)}),
    "cancellation": (lambda a, b: (a + b) - b - a, {"a": Normal(0.1, 0.01), "b": Normal(1e3, 1)}),
    "ratio with one gain": (lambda a, g: g * a / g, {"a": 0.3, "g": Normal(1.1, 0.01)}),
    "shared cancels": (lambda a, b: a - b, dict.fromkeys("ab", Normal(1, 0.1, shared="s"))),
    "tiny relative u": (lambda f: 1 / f, {"f": Normal(9192631770.0, 1e-5)}),
    "real round trip": (lambda x: jnp.fft.ifft(jnp.fft.fft(x)), {"x": Normal(np.arange(7.0), 0.1)}),
    "long sum of squares": (lambda x: jnp.sum(x**2), {"x": Normal(np.linspace(-5, 5, 1001), 0.1)}),
    "many scalars": (lambda **x: sum(x.values()), {f"x{n}": Normal(n, 1) for n in range(150)}),
}
DOUBTFUL = {
    "near a zero slope": (lambda x: jnp.cos(x), {"x": Normal(1e-4, 0.1)}, "zero slope in 'x'"),
    "tiny numbers": (lambda x: x**2, {"x": Normal(0, 1e-9)}, "zero slope"),
    "inflection": (lambda x: x**3, {"x": Normal(0, 1)}, "'x'"),
    "one element": (lambda x: x**2, {"x": Normal(np.arange(99.0), 0.1)}, r"y\[0\] has a zero"),
    "near a kink": (lambda x: jnp.abs(x), {"x": Normal(0.1, 0.5)}, "kink"),
    "clipped": (lambda x: jnp.clip(x, 0, 1), {"x": Normal(0.99, 0.1)}, "kink"),
    "phase wraps": (lambda x: jnp.arctan2(x, -1.0), {"x": Normal(0.01, 0.1)}, "'x'"),
    "product of zeros": (lambda a, b: a * b, dict.fromkeys("ab", Normal(0, 1)), "together"),
    "infinite slope": (lambda x: jnp.sqrt(x), {"x": Normal(0, 1)}, "in 'x' is not finite"),
    "half a derivative": (lambda x: x + jax.lax.stop_gradient(x), {"x": Normal(1, 1)}, "disagrees"),
    "beside a real slope": (
        lambda x, b: jnp.round(x) + b,
        dict.fromkeys("xb", Normal(0, 1)),
        "'x'",
    ),
}


@pytest.mark.parametrize("name", HEALTHY)
def test_healthy_models_pass_in_silence(name):
    assert au.linear(*HEALTHY[name]).warnings == ()


@pytest.mark.parametrize("name", DOUBTFUL)
def test_doubtful_models_get_one_warning(name):
    model, inputs, message = DOUBTFUL[name]
    with pytest.warns(au.UncertaintyWarning, match=message) as caught:
        result = au.linear(model, inputs)
    assert result.warnings == (str(caught[0].message),)


def test_other_methods_notice_too():
    square, at_zero = lambda x: x**2, {"x": Normal(0, 1)}
    for call in (
        lambda: au.perturbation(square, at_zero),
        lambda: au.perturbation(lambda x: round(x), at_zero, step=1e-3),
        lambda: au.convolution(square, at_zero),
        lambda: au.second_order(lambda x: jnp.abs(x), at_zero),
    ):
        with pytest.warns(au.UncertaintyWarning, match="monte_carlo"):
            call()
    for model in (square, lambda x: jnp.abs(x)):
        with pytest.warns(au.UncertaintyWarning, match=r"at the point \[3\]"):
            au.sweep(model, {"x": Normal(np.arange(-3.0, 5.0), 0.1)})


def test_second_order_tells_of_a_curvature_that_a_special_value_hides():
    inputs = {"A": au.Normal(1, 0.001), "x": au.Normal(0, 0.1)}

    def guarded(A, x):
        return A * jnp.where(x == 0, 1.0, jnp.sin(x) / jnp.where(x == 0, 1.0, x))

    for u in (0.1, 0.05):
        with pytest.warns(au.UncertaintyWarning, match="bends with 'x' otherwise"):
            au.second_order(guarded, inputs | {"x": au.Normal(0, u)})
    au.second_order(guarded, inputs | {"x": au.Normal(0, 0.02)})
    cured = au.second_order(lambda A, x: A * jnp.sinc(x / np.pi), inputs)
    assert cured.u == pytest.approx((1e-6 + 1e-4 / 18 - 1e-8 / 3) ** 0.5, rel=1e-5)
