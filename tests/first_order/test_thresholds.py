"""Each threshold of the diagnostics, from either side. Where it lies follows from the model."""

import warnings

import jax
import jax.numpy as jnp
import pytest

import autounc as au
from autounc import Normal
from autounc._first_order.checks.probes import Probes

pytestmark = pytest.mark.usefixtures("quick_compiling")

fixed = jax.lax.stop_gradient
UNIT = Normal(0, 1)
# A model of two unit normal inputs and an exact c; a quiet c; a c that warns; the words.
THRESHOLDS = {
    "reach": (lambda x, b, c: 100 * jnp.maximum(x - c, 0) + b, 3.1, 2.9, "responds to 'x'"),
    "material": (lambda x, b, c: c * x**2 + b, 0.21, 0.24, "zero slope in 'x'"),
    # The slope is 2c, and the response 1 + 2c.
    "flat": (lambda x, b, c: (x + c) ** 2, 0.06, 0.05, "zero slope in 'x'"),
    # The bend divided by the step squared changes by 64**(2 - c).
    "sharper": (lambda x, b, c: x + abs(x) ** c, 1.82, 1.74, "kink"),
    "blunter": (lambda x, b, c: x + abs(x) ** c, 2.18, 2.26, "kink"),
    "false slope": (lambda x, b, c: x + c * fixed(x), 0.09, 0.11, "disagrees"),
    # The secant misses by 0.2 nearby, and by 0.2 + c at one u.
    "lasting": (lambda x, b, c: x + 0.2 * fixed(x) + c * x**3, 0.22, 0.18, "disagrees"),
    "worth naming": (lambda x, b, c: x**2 + c * b**2, 0.09, 0.11, "'x', 'b'"),
    "dwarfing": (lambda x, b, c: x * b + c * x, 0.11, 0.09, "together"),
}


def doubts(model, c, method=au.linear):
    with warnings.catch_warnings(action="ignore"):
        return " ".join(method(model, {"x": UNIT, "b": UNIT, "c": c}).warnings)


@pytest.mark.parametrize("name", THRESHOLDS)
def test_either_side(name):
    model, quiet, loud, words = THRESHOLDS[name]
    assert words not in doubts(model, quiet)
    assert words in doubts(model, loud)


@pytest.mark.parametrize(("miss", "looks"), [(0.045, False), (0.055, True)])
@pytest.mark.parametrize(("power", "weight"), [(2, 1 / 4), (3, 1)])
def test_only_a_miss_at_the_edge_costs_a_closer_look(miss, looks, power, weight, monkeypatch):
    seen, respond = [], Probes.respond
    monkeypatch.setattr(Probes, "respond", lambda *x: seen.append(1) or respond(*x))
    assert doubts(lambda x, b, c: x + c * x**power, miss / weight / 3**power) == ""
    assert bool(seen) == looks


def test_rounding_in_differences():
    """The noise is 2.2e-16 of the value, and u is 1."""
    assert "rounding" not in doubts(lambda x, b, c: c + x, 4e13, au.perturbation)
    assert "rounding" in doubts(lambda x, b, c: c + x, 5e13, au.perturbation)
