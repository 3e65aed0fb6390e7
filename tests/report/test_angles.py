"""`evaluate` on outputs that wrap, and on those that only seem to."""

import math

import jax.numpy as jnp
import pytest
from pytest import approx

import autounc as au
from autounc import Normal

pytestmark = pytest.mark.usefixtures("quick_compiling")

PARTS = {"x": Normal(-1, 0.02), "y": Normal(0.01, 0.02)}


def is_near_the_cut(report, name):
    return (
        report.recommendation[name] == "first order"
        and f"{name} = 3.132 ± 0.020" in str(report)
        and report.agreement[name] < 0.005
    )


def test_a_wrap_is_found_and_unwrapped_with_one_warning():
    with pytest.warns(au.UncertaintyWarning, match=r"period=2 \* math.pi") as caught:
        report = au.evaluate(
            lambda z: jnp.angle(z), {"z": au.Complex(*PARTS.values())}, trials=8000
        )
    assert (len(caught), len(report.warnings)) == (1, 1)
    assert is_near_the_cut(report, "y")
    assert report.monte_carlo.value == approx(math.pi - 0.01, abs=1e-3)


def test_a_black_box_is_differentiated_again_once_it_is_unwrapped():
    with pytest.warns(au.UncertaintyWarning, match="was unwrapped") as caught:
        report = au.evaluate(
            lambda x, y: {"phi": math.atan2(y, x)}, PARTS, trials=20_000, black_box=True
        )
    assert len(caught) == 1
    assert is_near_the_cut(report, "phi")


def test_a_stated_period_is_quiet_and_keeps_the_formula():
    def model(x, y):
        return {"r": jnp.hypot(x, y), "phi": jnp.arctan2(y, x)}

    report = au.evaluate(model, PARTS, trials=8000, period={"phi": 2 * math.pi})
    assert is_near_the_cut(report, "phi")
    assert "phi = atan2(y, x)" in str(report)


def test_two_real_modes_are_not_unwrapped():
    with pytest.warns(au.UncertaintyWarning) as caught:
        report = au.evaluate(lambda x: 3.1 * jnp.tanh(200 * x), {"x": Normal(0.3, 1)}, trials=8000)
    assert not any("wrap" in str(warning.message) for warning in caught)
    assert report.recommendation == {"y": "Monte Carlo"}
    assert (report.result["y"].low, report.result["y"].high) == approx((-3.1, 3.1))
