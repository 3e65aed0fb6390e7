"""The examples of the Monte Carlo supplement, clause 9."""

import cases
import pytest
from cases import ROOT3
from checks import close, matches, within_noise

import autounc as au

RECTANGLE = au.Uniform(0, ROOT3)


@pytest.mark.parametrize(
    ("parts", "u", "half_width", "valid"),
    [
        ([au.Normal(0, 1)] * 4, 2, 3.919928, True),
        ([RECTANGLE] * 4, 2, 3.879407, True),
        ([RECTANGLE] * 3 + [au.Uniform(0, 10 * ROOT3)], 10.14889, 17.01581, False),
    ],
)
def test_9_2_sum_of_four(parts, u, half_width, valid):
    model, inputs = cases.sum_of_four(*parts)
    first, sampled = au.linear(model, inputs), au.monte_carlo(model, inputs, trials=4 * 10**6)
    assert first.expanded() == close(1.959964 * u)
    matches(sampled, value=0, u=u, interval=(-half_width, half_width))
    exact = au.convolution(model, inputs)
    assert exact.expanded() == close(half_width)
    assert au.validate(exact, sampled).passed
    assert au.validate(first, sampled).passed is valid


def test_9_3_mass():
    first, second = au.linear(*cases.mass()), au.second_order(*cases.mass())
    sampled = au.monte_carlo(*cases.mass())
    assert (first.value, first.u, second.u) == close((1.234, 0.05385165, 0.07496347))
    matches(sampled, value=1.234, u=0.07547974, interval=(1.084433, 1.383567))
    failed, passed = (au.validate(result, sampled, digits=1) for result in (first, second))
    assert (failed.passed, failed.conclusive, failed.tolerance) == (False, True, 0.005)
    within_noise(failed.d_low, 1.234 - 1.959964 * 0.05385165 - 1.084433, 2.2e-4)
    assert passed.passed


@pytest.mark.filterwarnings("ignore:.*zero slope")
@pytest.mark.parametrize(
    ("x", "first_u", "mean", "u", "shortest", "symmetric"),
    [
        (0.0, 0, 50, 50, (0, 149.7866), (1.265890, 184.4440)),
        (0.010, 100, 150, 111.8034, (0, 366.0053), (8.546845, 427.1233)),
        (0.050, 500, 2550, 502.4938, (1593.570, 3548.570), (1638.477, 3603.358)),
    ],
)
def test_9_4_comparison_loss(x, first_u, mean, u, shortest, symmetric):
    model, inputs = cases.comparison_loss(x)
    assert au.linear(model, inputs).u == close(first_u)
    second = au.second_order(model, inputs)
    assert (second.value + second.bias, second.u) == close((mean, u))
    sampled = au.monte_carlo(model, inputs)
    matches(sampled, value=mean, u=u, interval=symmetric)
    low, high = sampled.interval(kind="shortest")
    within_noise(high - low, shortest[1] - shortest[0], 1.5 * sampled.standard_errors().high)
    # The place of a flat minimum settles only as the cube root of the trials.
    within_noise((low, high), shortest, u * sampled.trials ** (-1 / 3))


def test_9_5_gauge_block():
    sampled = au.monte_carlo(*cases.gauge_block())
    matches(sampled, value=838, u=35.80808, interval=(744.3484, 931.6516), p=0.99)
