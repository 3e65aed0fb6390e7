"""Angles near a cut."""

import cmath
import math
import warnings

import jax
import jax.numpy as jnp
import pytest
from checks import close, matches

import autounc as au
from autounc import Normal, Uniform

pytestmark = pytest.mark.usefixtures("quick_compiling")

Z = {"z": au.Complex(Normal(-1, 0.02), Normal(0.01, 0.02))}
ESTIMATE, U = math.atan2(0.01, -1), 0.02


def phase(z):
    return jnp.angle(z)


def run(model, inputs, **keywords):
    return au.monte_carlo(model, inputs, **{"trials": 20_000} | keywords)


def test_a_period_unwraps_around_the_estimate():
    tau = 2 * math.pi
    matches(run(phase, Z, period=tau), value=ESTIMATE, u=U)
    matches(run(lambda z: cmath.phase(z), Z, period=tau, black_box=True, trials=500), u=U)
    matches(
        jax.jit(lambda inputs: run(phase, inputs, period=tau))(au.Inputs(Z)), value=ESTIMATE, u=U
    )
    assert au.perturbation(lambda z: cmath.phase(z), Z, period=tau).u == close(U, rel=1e-3)


def test_only_the_outputs_that_are_named():
    def model(z):
        return {"size": 1e4 * abs(z), "heading": jnp.degrees(phase(-z)) % 360}

    result = run(model, Z, period={"heading": 360})
    matches(result["heading"], value=math.degrees(ESTIMATE) + 180, u=math.degrees(U))
    matches(result["size"], u=200)
    with pytest.raises(au.InputError, match="Did you mean 'heading'"):
        run(model, Z, period={"headings": 360})
    with pytest.raises(au.InputError, match="greater than 0"):
        run(model, Z, period=0)


WRAPPED = {
    "phase": (phase, Z, r"2 \* math.pi"),
    "heading": (lambda x: x % 360, {"x": Normal(359.5, 2)}, "360"),
    "axis": (lambda x: jnp.arctan(1 / x), {"x": Normal(0.01, 0.05)}, "math.pi"),
    "hours": (lambda x: (x + 2) % 24, {"x": Uniform(21.9, 0.5)}, "24"),
}


@pytest.mark.parametrize("method", [run, au.perturbation, au.linear])
@pytest.mark.parametrize("name", WRAPPED)
def test_a_wrap_is_named(name, method):
    model, inputs, period = WRAPPED[name]
    with pytest.warns(au.UncertaintyWarning, match=f"wraps round.*period={period} ") as caught:
        method(model, inputs)
    assert len(caught) == 1


@pytest.mark.parametrize("u", [1.2, 0.5, 0.029])
def test_a_wrap_is_named_however_many_trials_cross(u):
    with pytest.warns(au.UncertaintyWarning, match="wraps round"):
        run(lambda x: x % (2 * math.pi), {"x": Normal(0.1, u)}, trials=10**5)


SIDE = {"x": Normal(0, 1), "e": Normal(0, 0.03)}
NOT_WRAPPED = {
    "two modes": (lambda x, e: 3 * jnp.sign(x) + e, SIDE),
    "modes a period apart": (lambda x, e: math.pi * jnp.sign(x) + e, SIDE),
    "two values": (lambda x, e: 180 * jnp.sign(x), SIDE),
    "an event": (lambda x, e: x > 0, SIDE),
    "saturation": (lambda x, e: jnp.arctan(50 * x), SIDE),
    "a sigmoid": (lambda x, e: jax.nn.sigmoid(5 * x), SIDE),
    "U-shaped": (lambda x: x, {"x": au.Arcsine(0, 180)}),
    "the whole circle": (lambda x, e: jnp.arctan2(x, e / 0.03), SIDE),
    "far from the cut": (lambda x, e: (e + 1) % (2 * math.pi), SIDE),
}


@pytest.mark.parametrize("name", NOT_WRAPPED)
def test_other_shapes_are_not_taken_for_a_wrap(name):
    assert run(*NOT_WRAPPED[name]).warnings == ()


@pytest.mark.parametrize(("crossing", "told"), [(0.0038, False), (0.0052, True)])
def test_a_wrap_must_matter_to_be_named(crossing, told):
    """Over half a turn, a share f that crosses adds 24·f of the variance: 5 % of u at 0.0045."""
    spread = {"x": Uniform.between(-180 * crossing, 180 * (1 - crossing))}
    with warnings.catch_warnings(action="ignore"):
        result = run(lambda x: x % 360, spread, trials=2**14, sampler="lhs")
    assert bool(result.warnings) == told


@pytest.mark.parametrize(("step", "told"), [(359.6, True), (359.4, False)])
def test_a_step_is_a_wrap_only_if_it_is_a_period_long(step, told):
    with warnings.catch_warnings(action="ignore"):
        result = au.perturbation(lambda x: x - step * (x > 0.5), {"x": Normal(0, 1)})
    assert any("wraps" in text for text in result.warnings) == told
