import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, compilations

import autounc as au
from autounc import Normal

pytestmark = pytest.mark.usefixtures("quick_compiling")
slow = functools.partial(pytest.param, marks=pytest.mark.slow)

SQUARE_ROOT = au.implicit(lambda y, x: y**2 - x, guess=1.0)


def explicit(x):
    return jnp.sqrt(x)


@pytest.mark.parametrize(
    "measure",
    [
        lambda model, inputs: au.linear(model, inputs).u,
        lambda model, inputs: au.second_order(model, inputs).u,
        lambda model, inputs: au.monte_carlo(model, inputs, trials=1000).samples,
        lambda model, inputs: au.perturbation(model, inputs).u,
        lambda model, inputs: au.sweep(model, {"x": Normal([1e-8, 9.0, 1e8], "1 %")}).u,
        lambda model, inputs: au.sobol_indices(model, inputs, trials=1000).total["x"],
        slow(lambda model, _: jax.grad(lambda x: au.linear(model, {"x": Normal(x, 0.5)}).u)(4.0)),
    ],
)
def test_every_method_agrees_with_the_explicit_model(measure):
    inputs = {"x": Normal(4, 0.5)}
    assert measure(SQUARE_ROOT, inputs) == close(measure(explicit, inputs), rel=1e-10)


def test_new_estimates_need_no_compiling():
    au.linear(SQUARE_ROOT, {"x": Normal(4, 0.5)})
    with compilations() as seen:
        assert au.linear(SQUARE_ROOT, {"x": Normal(25, 0.1)}).u == close(0.01)
    assert not seen


def test_named_unknowns_of_very_different_size():
    def residual(y, a, b):
        return y["tiny"] * y["huge"] - a, 1e20 * (y["huge"] ** 2 - b)

    model = au.implicit(residual, guess={"tiny": 1e-12, "huge": 1e9})
    result = au.linear(model, {"a": Normal(6e-3, 3e-5), "b": Normal(9e18, 6e15)}, check=False)
    assert result.value == close({"tiny": 2e-12, "huge": 3e9})
    assert result.u == close({"tiny": 2e-12 * np.hypot(0.005, 1 / 3000), "huge": 1e6})


def test_a_root_at_zero_from_a_start_where_newton_diverges():
    model = au.implicit(lambda y, x: jnp.arctan(y) - x, guess=lambda x: x + 3)
    result = au.linear(model, {"x": Normal(0, 0.01)}, check=False)
    assert (result.value, result.u) == close((0, 0.01), abs=1e-15)


def test_no_root_is_an_error_or_an_invalid_trial():
    with pytest.raises(au.ModelError, match="no root was found"):
        au.linear(SQUARE_ROOT, {"x": Normal(-1e-3, 0.5)})
    inputs = {"x": Normal(1.3, 0.5)}
    with pytest.warns(au.UncertaintyWarning, match="for example at x=-"):
        solved, direct = (au.monte_carlo(f, inputs, trials=4000) for f in (SQUARE_ROOT, explicit))
    assert solved.invalid == direct.invalid > 0
    assert solved.samples == close(direct.samples, rel=1e-10)


def test_a_residual_that_only_fades_away_has_no_root():
    with pytest.raises(au.ModelError, match="no root"):
        au.linear(
            au.implicit(lambda y, x: x * jnp.exp(-y), 1.0), {"x": Normal(1, 0.1)}, check=False
        )


def test_equations_must_match_unknowns():
    with pytest.raises(au.ModelError, match="one equation for each unknown"):
        au.linear(au.implicit(lambda y, x: jnp.stack([y, x]), 1.0), {"x": 1.0})


def cubic(y, a):
    return y**3 - a * y


# The guess lies so near the turning point √(a/3) that from it some trials would find another root.
NEAR_A_TURN, SPREAD = au.implicit(cubic, guess=0.6), {"a": Normal(1.0, 0.05)}
MANY = {f"idle{n}": 1.0 for n in range(30)}


@pytest.mark.parametrize(
    "measure",
    [
        lambda model: au.monte_carlo(model, SPREAD, trials=1000).samples,
        lambda model: au.monte_carlo(jax.jit(lambda a: jax.jit(model)(a)), SPREAD, trials=1000).u,
        slow(
            lambda model: (
                au.evaluate(lambda a, **_: model(a), SPREAD | MANY, trials=1000).monte_carlo.u
            )
        ),
        lambda model: au.sobol_indices(model, SPREAD, trials=1000).u,
        slow(
            lambda model: jax.grad(
                lambda a: au.monte_carlo(model, {"a": Normal(a, 0.05)}, trials=1000).value
            )(1.0)
        ),
    ],
)
def test_trials_stay_on_the_branch_of_the_estimates(measure):
    assert np.asarray(measure(NEAR_A_TURN)) == close(measure(lambda a: jnp.sqrt(a)), 1e-9)


def test_a_guess_from_the_inputs_chooses_each_trials_branch():
    model = au.implicit(lambda y, a: y**2 - a**2, guess=lambda a: jnp.sign(a))
    inputs = {"a": Normal(0.5, 1.0)}
    found, expected = (au.monte_carlo(f, inputs, trials=1000) for f in (model, lambda a: a))
    assert found.samples == close(expected.samples, 1e-9)


def test_a_trial_that_fails_from_the_estimates_starts_again_from_the_guess():
    """Beyond a = 0.6 the equation has no value near the estimates' root."""

    def residual(y, a):
        return jnp.where((y < 1) & (a > 0.6), jnp.nan, y - jnp.where(a > 0.6, 3.0, a))

    inputs = {"a": au.Uniform(0.5, 0.4)}
    found = au.monte_carlo(au.implicit(residual, guess=2.0), inputs, trials=100)
    expected = au.monte_carlo(lambda a: jnp.where(a > 0.6, 3.0, a), inputs, trials=100)
    assert found.samples == close(expected.samples, 1e-12)
