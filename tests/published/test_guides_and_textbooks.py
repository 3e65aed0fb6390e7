"""Laboratory guides, and the classic problems of textbooks."""

import cases
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, matches, within_noise

import autounc as au


def add(a, b):
    return a + b


def test_quam_a1_cadmium_standard():
    result = au.linear(*cases.cadmium_standard())
    assert (result.value, result.u) == close((1002.69972, 0.8351992))


def test_ea_4_02_s9_multimeter():
    result = au.convolution(*cases.multimeter())
    assert (result.u, result.expanded(), result.k()) == close((0.02957476, 0.05055969, 1.709555))


def test_ishigami():
    indices = au.sobol_indices(*cases.ishigami())
    expected = {"x1": (0.3139052, 0.5575889), "x2": (0.4424111, 0.4424111), "x3": (0, 0.2436837)}
    for name, (first, total) in expected.items():
        within_noise(indices.first[name], first, indices.first_standard_error[name])
        within_noise(indices.total[name], total, indices.total_standard_error[name])
        assert indices.total_standard_error[name] < 0.002
    matches(au.monte_carlo(*cases.ishigami()), u=13.84458794**0.5)


def test_polynomial():
    first, sampled = au.linear(*cases.polynomial()), au.monte_carlo(*cases.polynomial())
    assert (first.value, first.u) == close((300, 29.66479))
    matches(sampled, value=302, u=29.71868, interval=(252.3864, 356.8382))
    within_noise(sampled.interval(kind="shortest"), (251.2005, 355.5234), 29.7 * 1e6 ** (-1 / 3))
    low, high = sampled.interval(kind="upper")
    assert low == -np.inf
    within_noise(high, 351.2487, sampled.standard_errors(0.9).high)


def test_infrared_thermometer():
    result = au.linear(*cases.infrared_thermometer())
    assert (result.value, result.u) == close((342.6931188, 1.4023673))
    assert result.sensitivity["epsilon"] == close(-45.920317)


def test_power():
    def power(U, i):
        return U * i

    change = au.increment(power, {"U": 230, "i": 2}, {"U": "1 %", "i": 0.02})
    assert (change.relative_differential, change.relative_exact) == close((0.02, 0.0201))
    limits = {"U": au.Uniform(230, "1 %"), "i": au.Uniform(2, "1 %")}
    assert au.worst_case(power, limits).relative_bound == close(0.02)
    result = au.linear(power, {"U": au.Normal(230, "1 %"), "i": au.Normal(2, "1 %")})
    assert result.u / result.value == close(0.01414214)


@pytest.mark.parametrize(("r", "relative"), [(-1, 2.009975e-5), (0, 1.428286e-5), (1, 2e-6)])
def test_resistance_by_voltage_ratio(r, relative):
    inputs = au.Inputs(
        {
            "UP": au.Normal(0.1025, "10 ppm"),
            "UN": au.Normal(0.1011, "10 ppm"),
            "RN": au.Normal(100.00035, "2 ppm"),
        },
        correlation={("UP", "UN"): r},
    )
    result = au.linear(lambda UP, UN, RN: RN * UP / UN, inputs)
    assert (result.value, result.u / result.value) == close((101.385122, relative))
    matches(au.monte_carlo(lambda UP, UN, RN: RN * UP / UN, inputs), u=101.385122 * relative)


def test_paired_readings():
    inputs = au.observations({"a": range(1, 11), "b": [0.5, 0.8, -2, 4, 5, 6, 7, 8, 9, 10]})
    assert (inputs.correlation[0, 1], inputs.covariance[0, 1]) == close((0.9353277, 1.1272222))


def test_thermocouple_with_one_voltmeter():
    result = au.linear(*cases.thermocouple())
    parts = result.part("random").u, result.part("systematic").u
    assert (*parts, result.u) == close((0.05830952, 0.18027756, 0.18947295))
    matches(au.monte_carlo(*cases.thermocouple()), u=0.18947295)


def test_radar_and_rainfall():
    size = np.array([0.5, 1, 2, 3, 4])

    def model(n):
        return {"Z": jnp.sum(n * size**6), "R": jnp.sum(n * size**3.67)}

    inputs = {"n": au.Poisson([1000, 300, 40, 4, 0.5])}
    assert au.linear(model, inputs).correlation[0, 1] == close(0.8964081)
    sampled = au.monte_carlo(model, inputs, trials=200_000)
    within_noise(sampled.correlation[0, 1], 0.8964081, (1 - 0.8964**2) / 200_000**0.5)


def test_random_and_systematic_elements():
    x = sum(au.Normal(0, s, dof=dof, kind="random") for s, dof in [(4.6, 14), (10.3, 37), (1.2, 8)])
    result = au.linear(lambda x: x, {"x": x + sum(au.Normal(0, b) for b in (1.0, 2.25, 1.8))})
    random = result.part("random")
    assert (random.u, random.dof, result.part("systematic").u) == close((11.344161, 49.22566, 3.05))
    assert (result.dof, result.expanded()) == close((56.59954, 23.52661))


def test_design_stage():
    assert 2 * au.design_stage(0, resolution=0.25, elements=[0.2, 0.3]).u == close(0.3816084)


def test_sequential_perturbation():
    model, inputs = lambda a, b: a**2 / b, {"a": au.Normal(3, 0.3), "b": au.Normal(2, 0.2)}
    result = au.perturbation(model, inputs)
    assert result.jacobian[:, 0] * [0.3, 0.2] == close([0.9, -0.4545455])
    assert (result.u, au.linear(model, inputs).u) == close((1.0082716, 1.0062306))
    assert au.perturbation(model, inputs, step=1e-4).u == close(1.0062306)


def test_containment():
    ratios = {
        au.Uniform: 0.6415003,
        au.Triangular: 0.5970530,
        au.Quadratic: 0.6132100,
        au.Cosine: 0.6064811,
        au.HalfCosine: 0.6105430,
        au.Arcsine: 0.7159210,
    }
    assert {shape: shape(0, limit=1, p=0.9).u for shape in ratios} == close(ratios)
    assert au.Normal(0, limit=1, p=0.95).u == close(0.5102135)
    assert au.Normal(0, limit=1, p=0.95, sides=1).u == close(0.6079568)
    assert au.Utility(0, 3, 1 / 3).u == close(1.2340032)
    assert au.resolution(0.001).u == close(0.000288675)


def test_lognormal_from_limits_in_both_hands():
    right, left = (au.LogNormal.from_limits(*x, 0.95) for x in [(10, 9.8, 11), (-10, -11, -9.8)])
    expected = (9.620679, 0.5204607, 10.190147, 0.3176369)
    assert (right.bound, right.shape, right.value, right.u) == close(expected)
    assert (-left.bound, left.shape, -left.value, left.u) == close(expected)
    assert left.cdf([-11, -9.8]) == close([0.025, 0.975])
    assert left.mode == close(-10)


def test_sums():
    mixed = au.convolution(add, {"a": au.Uniform(0, 2), "b": au.Normal(0, 1)})
    assert (mixed.u, mixed.expanded()) == close((1.5275252, 2.9023459))
    assert au.convolution(add, dict.fromkeys("ab", au.Uniform(0, 1))).k() == close(1.9017672)
    trapezoid = au.convolution(add, {"a": au.Uniform(0, 3), "b": au.Uniform(0, 1)})
    x = np.linspace(-4.5, 4.5, 19)
    assert trapezoid.pdf(x) == close(au.Trapezoid(0, 4, 0.5).pdf(x), abs=1e-5)
    normals = au.Inputs({"a": au.Normal(0, 1), "b": au.Normal(0, 2)}, correlation={("a", "b"): 0.6})
    assert au.convolution(add, normals).expanded() == close(1.959964 * 2.7202941)


def test_three_dice():
    model, dice = lambda a, b, c: a + b + c, dict.fromkeys("abc", au.Discrete(range(1, 7)))
    exact = au.convolution(model, dice)
    assert (exact.probability(10, 10), exact.pdf(10)) == close((27 / 216, 27 / 216))
    assert exact.interval() == close((5, 16))
    within_noise((au.monte_carlo(model, dice).samples == 10).mean(), 27 / 216, 3.3e-4)


def test_speed():
    inputs = {"d": au.Normal(100, 2.5), "t": au.Uniform(10, 0.2)}
    assert au.linear(lambda d, t: d / t, inputs).u == close(0.2753785)


def test_plate_measured_with_one_ruler():
    inputs = {"a": au.Normal(1, 0.25, shared="ruler"), "b": au.Normal(2, 0.25, shared="ruler")}
    assert au.linear(lambda a, b: a * b, inputs).u == close(0.75)
    second = au.second_order(lambda a, b: a * b, inputs)
    assert (second.value + second.bias, second.u) == close((2.0625, 0.7551904))
    matches(au.monte_carlo(lambda a, b: a * b, inputs), value=2.0625, u=0.7551904)
