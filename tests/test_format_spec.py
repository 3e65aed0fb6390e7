import itertools
import math

import jax
import numpy as np
import pytest
from uncertainties import ufloat

import autounc as au
from autounc._text.format_spec import formatted_array

PRECISIONS = ["", ".1u", ".2u", ".3u", ".3f", ".0f", ".2e", ".4g", ".4", "f", "e", ".2uf", ".1uE"]
PRECISIONS += [".1%", ".2u%", "+.2u", "12.2u", "<12.2f", "+010.2f", ",.2uf"]


@pytest.mark.parametrize("option", ["", "S", "L", "P", "p", "SL"])
def test_the_text_is_that_of_uncertainties(option):
    random = np.random.default_rng(16)
    values = random.normal(size=60) * 10.0 ** random.integers(-9, 9, 60)
    us = abs(values) * 10.0 ** random.uniform(-5, 0.5, 60)
    for (value, u), precision in itertools.product(zip(values, us, strict=True), PRECISIONS):
        spec = precision + option
        theirs = format(ufloat(value, u), spec).replace("+/-", " ± ")
        assert formatted_array(value, u, spec) == theirs, (value, u, spec)


@pytest.mark.parametrize(
    ("value", "u", "spec", "text"),
    [
        (457.25, 0, "S", "457.25(0)"),
        (457.25, 0, ".1f", "457.2 ± 0"),
        (1.5, math.nan, ".2u", "1.5 ± nan"),
        (1.5, math.inf, "L", r"1.5 \pm \infty"),
        (math.nan, 0.1, ".1u", "nan ± 0.1"),
        (1 - 2j, 0.1 + 0.02j, ".1u", "(1.0 ± 0.1) - (2.00 ± 0.02)j"),
        (1 - 2j, 0.1 + 0.02j, ".1uS", "1.0(1) - 2.00(2)j"),
        (2e-170, 5e-172, "S", "2.00(5)e-170"),
    ],
)
def test_exact_complex_and_not_finite(value, u, spec, text):
    assert formatted_array(value, u, spec) == text


@pytest.mark.parametrize("spec", ["d", "Su", ".2u m", ".0u"])
def test_a_bad_format_is_refused(spec):
    with pytest.raises(au.InputError, match="digits"):
        formatted_array(1.0, 0.1, spec)


def test_results_take_a_format():
    inputs = {"a": au.Normal(2, 0.1), "b": au.Normal([3, -4], 0.2)}
    result = au.linear(lambda a, b: {"s": 3 * a, "v": b, "z": a + 1j * b[0]}, inputs)
    assert (
        f"{result['s']:.2u} {result['v'][1]:S} {result['s']:L}"
        == r"6.00 ± 0.30 -4.00(20) 6.00 \pm 0.30"
    )
    assert f"{result:.1uS}" == "s = 6.0(3)\nv = [3.0(2), -4.0(2)]\nz = 2.0(1) + 3.0(2)j"
    assert f"{result}" == str(result)
    assert f"{au.sweep(lambda a, b: b, inputs):.1f}" == "[3.0 ± 0.2, -4.0 ± 0.2]"
    assert f"{au.monte_carlo(lambda a, b: a, inputs, trials=10**4):.1u}" == "2.0 ± 0.1"
    with pytest.raises(au.InputError, match="only outside"):
        jax.jit(lambda x: f"{au.linear(lambda a: a, {'a': au.Normal(x, 1)}):S}")(1.0)


def test_inputs_take_a_format():
    quantity = au.Normal(4.999, 0.0032, unit="V") + au.Uniform(0, 0.004)
    assert f"{quantity:.2u} {quantity:S}" == "4.9990 ± 0.0039 4.999(4)"
    assert f"{quantity}" == str(quantity)


def test_relative_uncertainty():
    def relative(x):
        return au.linear(lambda a: {"y": a**3, "zero": a - x}, {"a": au.Normal(x, 0.1)}).relative_u

    assert relative(-2.0) == {"y": pytest.approx(0.15), "zero": math.inf}
    slope = jax.grad(lambda x: au.linear(lambda a: a**3, {"a": au.Normal(x, 0.1)}).relative_u)
    assert slope(2.0) == pytest.approx(-0.3 / 4)
