"""Each threshold of Monte Carlo, from either side."""

import warnings

import jax.numpy as jnp
import pytest

import autounc as au

FRACTION = au.Uniform.between(0, 1)


def sampled(model, c, trials):
    """Each Latin hypercube has one trial in each slice, so the share of rare ones is known."""
    with warnings.catch_warnings(action="ignore"):
        return au.monte_carlo(model, {"x": FRACTION, "c": c}, trials=trials, sampler="lhs")


def test_invalid_trials_may_be_one_in_a_hundred():
    model = lambda x, c: jnp.log(x - c)  # noqa: E731
    assert sampled(model, 0.009, 32_000).invalid == 288
    with pytest.raises(au.ModelError, match="Over 1 %"):
        sampled(model, 0.011, 32_000)


@pytest.mark.parametrize(
    ("trials", "rate", "warns"), [(10**5, 15e-5, True), (10**5, 4e-4, False), (9000, 1e-3, False)]
)
def test_u_has_settled_once_its_standard_error_is_a_tenth(trials, rate, warns):
    """For an event that is seen n times, that error is u/(2√n): a tenth at n = 25."""
    with warnings.catch_warnings(action="ignore"):
        result = au.monte_carlo(lambda x, c: x < c, {"x": FRACTION, "c": rate}, trials=trials)
    assert (0 < result.samples.sum() < 25) == (rate * trials < 25)
    assert any("few extreme trials" in text for text in result.warnings) == warns


@pytest.mark.parametrize(("r", "repaired"), [(-0.504, True), (-0.506, False)])
def test_only_rounding_excuses_an_impossible_correlation(r, repaired):
    """Three equal coefficients are possible down to -0.5."""
    pairs = dict.fromkeys([("a", "b"), ("b", "c"), ("a", "c")], r)
    told = pytest.warns(au.UncertaintyWarning, match="rounding")
    with told if repaired else pytest.raises(au.InputError, match="cannot all be true"):
        au.Inputs(dict.fromkeys("abc", au.Normal(0, 1)), correlation=pairs)
