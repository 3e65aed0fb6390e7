"""The examples of the supplement on several outputs, clause 9."""

import cases
import numpy as np
import pytest
from cases import ROOT3
from checks import close, matches, within_noise

import autounc as au


@pytest.mark.parametrize(
    ("x3", "ellipsoid", "box", "valid"),
    [
        (au.Normal(0, 1), 2.447747, 2.212128, True),
        (au.Uniform(0, ROOT3), 2.381275, 2.152008, False),
        (au.Uniform(0, 3 * ROOT3), 2.282982, 1.869564, False),
    ],
)
def test_9_2_regions(x3, ellipsoid, box, valid):
    def model(x1, x2, x3):
        return x1 + x3, x2 + x3

    inputs = {"x1": au.Normal(0, 1), "x2": au.Normal(0, 1), "x3": x3}
    first, sampled = au.linear(model, inputs), au.monte_carlo(model, inputs)
    assert (first.region().k, first.region(0.95, "box").k) == close((2.447747, 2.241403))
    # The standard error of the 95 % point of a radius with density k·exp(−k²/2).
    error = np.sqrt(0.95 * 0.05 / 1e6) / (2.4477 * 0.05)
    within_noise(sampled.region().k, ellipsoid, error)
    within_noise(sampled.region(shape="box").k, box, error)
    assert sampled.region().contains(sampled.samples).mean() == close(0.95, abs=2e-6)
    assert au.validate(first, sampled).passed is valid


@pytest.mark.parametrize(
    ("x", "radius", "u_radius", "u_angle"),
    [
        (0.001, 0.01256445, 0.006567684, 1.744127),
        (0.010, 0.01548572, 0.007758372, 1.117547),
        (0.100, 0.1005013, 0.009974711, 0.1005127),
    ],
)
def test_9_3_polar_form(x, radius, u_radius, u_angle):
    sampled = au.monte_carlo(*cases.polar(x))
    matches(sampled["R"], value=radius, u=u_radius)
    matches(sampled["Theta"], value=0, u=u_angle)
    assert au.linear(*cases.polar(x), check=False).u == close({"R": 0.01, "Theta": 0.01 / x})


@pytest.mark.slow
def test_9_5_resistance_thermometer():
    values = [3.849114, 7.692787, 20.023170, 30.850935]
    u = [0.002747847, 0.003972365, 0.004482428, 0.008922416]
    first = au.linear(*cases.resistance_thermometer())
    assert first.value == close(values)
    assert first.u == close(u)
    assert first.correlation[0, [1, 3]] == close([0.8149625, -0.3576360])
    matches(au.monte_carlo(*cases.resistance_thermometer(), trials=30_000), value=values, u=u)
