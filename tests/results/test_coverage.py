import cases
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, within_noise
from scipy import stats

import autounc as au
from autounc import Normal


def test_first_order_intervals_and_probabilities_follow_student():
    result, law = au.linear(lambda x: x, {"x": Normal(10, 2, dof=4.5)}), stats.t(4.5, 10, 2)
    assert result.interval(0.9) == result.interval(0.9, "shortest") == close(law.interval(0.9))
    assert result.interval(0.9, "upper") == close((-np.inf, law.ppf(0.9)))
    assert result.interval(0.9, "lower") == close((law.ppf(0.1), np.inf))
    assert result.k(0.9, truncate=True) == close(stats.t.ppf(0.95, 4))
    assert result.probability(9, 13) == close(law.cdf(13) - law.cdf(9))
    assert au.linear(lambda x: x, {"x": Normal(0, 1)}).probability(9) == close(stats.norm.sf(9))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.interval(95), "Write 95 % as 0.95"),
        (lambda r: r.interval(0.95, "short"), "Did you mean 'shortest'"),
        (lambda r: r.probability(2, 1), "must not be above high"),
        (lambda r: r.probability({"R": 1}), "an item for each"),
        (lambda r: r.region(0.95, "circle"), "'ellipsoid'"),
        (lambda r: r.part("A"), "'random'"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(au.InputError, match=message):
        call(au.linear(*cases.impedance()))


def test_correlation_between_kinds_has_no_parts():
    given = {"a": Normal(0, 1, kind="random"), "b": Normal(0, 1)}
    result = au.linear(lambda a, b: a + b, au.Inputs(given, correlation={("a", "b"): 0.5}))
    with pytest.raises(au.InputError, match="differ in kind"):
        result.part("random")


def test_the_region_of_one_sample_covers_the_true_mean_as_often_as_it_says():
    rng = np.random.default_rng(0)
    results = [
        au.linear(lambda x: x, {"x": au.observations(rng.normal(size=(6, 2)))}) for _ in range(500)
    ]
    assert results[0].region(0.8).k ** 2 == close(2 * 5 / 4 * stats.f.ppf(0.8, 2, 4))
    within_noise(
        np.mean([r.region(0.8).contains([0, 0]) for r in results]), 0.8, (0.16 / 500) ** 0.5
    )


def test_outputs_that_follow_from_others_add_no_dimension():
    inputs = dict.fromkeys("ab", Normal(0, 1))
    region = au.linear(lambda a, b: {"a": a, "b": b, "sum": a + b, "one": 1}, inputs).region()
    assert region.k == close(2.447747)
    assert region.contains({"a": 1, "b": 2, "sum": 3, "one": 1})
    assert not region.contains([1, 2, 3.01, 1])
    assert not region.contains([1, 2, 3, 1.01])


class TestValidation:
    def run(self, model, inputs, trials=10**6, **options):
        first = au.linear(model, inputs, check=False)
        return au.validate(first, au.monte_carlo(model, inputs, trials=trials), **options)

    def test_noise_makes_a_verdict_undecided_and_more_trials_settle_it(self):
        # Correlated rectangles have no convolution, so nothing removes the noise.
        parts = {"a": Normal(0, 4), "b": au.Uniform(0, 0.1)}
        model, inputs = lambda a, b: a + b, au.Inputs(parts, correlation={("a", "b"): 0.1})
        early = self.run(model, inputs, 10_000)
        assert (early.conclusive, early.verdict, early.tolerance) == (False, "undecided", 0.05)
        later = self.run(model, inputs, early.trials_needed)
        assert (later.passed, later.conclusive, later.trials_needed) == (True, True, None)

    def test_correlations_are_compared(self):
        # Both outputs are exactly normal, but first order sees r = 1.
        def model(x):
            return x, jnp.where(abs(x) < 1, x, -x)

        verdict = self.run(model, {"x": Normal(0, 1)})
        assert max(*verdict.d_low, *verdict.d_high) < min(verdict.tolerance)
        assert (verdict.passed, verdict.conclusive) == (False, True)

    def test_a_first_order_u_of_zero_fails_and_an_exact_output_passes(self):
        assert self.run(lambda x: x**2, {"x": Normal(0, 1)}).verdict == "failed"
        assert self.run(lambda x: (x, 0.1 + 0 * x), {"x": Normal(0, 1)}).verdict == "passed"

    def test_results_must_belong_together(self):
        first = au.linear(*cases.impedance())
        with pytest.raises(au.InputError, match="different outputs"):
            au.validate(first, au.monte_carlo(*cases.mass()))
        with pytest.raises(au.InputError, match="got a FirstOrder and a FirstOrder"):
            au.validate(first, first)
