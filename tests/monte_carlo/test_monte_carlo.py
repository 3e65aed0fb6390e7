import math
import sys

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, matches, within_noise
from scipy import stats

import autounc as au
from autounc import Normal

X = {"x": Normal(0, 0.5)}


def same(x):
    return x


def exponential(x):
    return jnp.exp(x)


def test_a_seed_fixes_the_draws_whatever_the_model():
    draws = au.monte_carlo(same, X, trials=10_000, seed=3).samples
    assert (au.monte_carlo(same, X, trials=1e4, seed=jax.random.key(3)).samples == draws).all()
    assert not np.isin(au.monte_carlo(same, X, trials=10_000, seed=4).samples, draws).any()
    wide = au.monte_carlo(lambda x: (x * jnp.ones(3000)).max(), X, trials=10_000, seed=3)
    assert (wide.samples == draws).all()


def test_summaries_are_those_of_the_samples():
    result = au.monte_carlo(lambda x: jnp.stack([x, jnp.exp(x)]), X, trials=300_001)
    samples = result.samples
    assert (result.trials, result.invalid, samples.shape) == (300_001, 0, (300_001, 2))
    assert result.value == close(samples.mean(axis=0), rel=1e-11)
    assert result.covariance == close(np.cov(samples.T), rel=1e-12)
    assert result.interval() == close(
        np.quantile(samples, [0.025, 0.975], 0, method="hazen"), 1e-13
    )
    assert result.quantile([0, 0.3, 1]) == close(
        np.quantile(samples, [0, 0.3, 1], 0, method="hazen")
    )
    assert result.interval(0.9, "lower") == (close(result.quantile(0.1)), close([np.inf] * 2))
    assert result.cdf(0.7) == close((samples <= 0.7).mean(axis=0))
    assert result[0].cdf([0.1, 0.7]) == close([(samples[:, 0] <= x).mean() for x in (0.1, 0.7)])
    assert result.probability(0.2, [1, 2]) == close(
        ((samples >= 0.2) & (samples <= [1, 2])).mean(0)
    )


@pytest.mark.parametrize("trials", [20, 1000, 200_000])
def test_shortest_interval_is_the_shortest(trials):
    result = au.monte_carlo(exponential, X, trials=trials)
    ordered, span = np.sort(result.samples), round(0.9 * trials)
    best = np.argmin(ordered[span:] - ordered[:-span])
    assert result.interval(0.9, "shortest") == close((ordered[best], ordered[best + span]), 1e-12)


def test_tails_and_independence_between_chunks():
    inputs = {"x": Normal([0, 0], 1), "t": au.StudentT(0, 1, 3), "r": au.Uniform(0, 1)}
    draws = au.monte_carlo(lambda x, t, r: jnp.array([*x, t, r]), inputs, trials=2**22).samples.T
    laws = [stats.norm, stats.norm, stats.t(3), stats.uniform(-1, 2)]
    for row, law in zip(draws, laws, strict=True):
        for tail in (1e-2, 1e-4, 1e-5):
            counts = (row < law.ppf(tail)).sum(), (row > law.isf(tail)).sum()
            within_noise(counts, tail * 2**22, (tail * 2**22) ** 0.5)
    assert len(np.unique(draws[0])) == 2**22
    # No two pieces of any two inputs are correlated, nor are their magnitudes.
    for values in (draws[[0, 1, 3]], abs(draws[[0, 1, 3]])):
        scores = np.corrcoef(values.reshape(-1, 2**15))[np.triu_indices(384, 1)] * 2**7.5
        assert stats.kstest(scores, "norm").pvalue > 1e-5
        assert abs(scores).max() < 6


@pytest.mark.slow
def test_without_samples_the_answer_is_the_same_to_well_within_its_sampling_error():
    inputs = {"x": Normal(0, 0.5), "n": au.Poisson(3), "t": au.StudentT(0, 1, 3)}

    def model(x, n, t):
        return jnp.stack([jnp.exp(x), x**2, n, t, 0 * x + 1])

    kept, summarised = (
        au.monte_carlo(model, inputs, trials=3 * 10**6, keep_samples=keep) for keep in (True, False)
    )
    assert summarised.samples is None
    assert summarised.value == close(kept.value, rel=1e-12)
    assert summarised.covariance == close(kept.covariance, rel=1e-9)
    for p in (0.5, 0.95, 0.9999):
        errors = kept.standard_errors(p)
        gap = np.abs(np.subtract(summarised.interval(p), kept.interval(p)))
        assert (gap <= 0.25 * np.array([errors.low, errors.high]) + 1e-14).all()
    lengths = [np.diff(x.interval(kind="shortest"), axis=0)[0] for x in (kept, summarised)]
    assert (abs(lengths[0] - lengths[1]) <= 0.25 * kept.standard_errors().high + 1e-14).all()
    assert summarised[2].probability(2, 3) == close(kept[2].probability(2, 3), rel=1e-12)
    assert summarised.as_inputs().covariance == close(kept.covariance, rel=1e-9, abs=1e-20)


def test_few_invalid_trials_are_left_out_and_many_are_an_error():
    with pytest.warns(au.UncertaintyWarning, match=r"trials \(0.1\d %\).*at x=-\d"):
        result = au.monte_carlo(lambda x: (x, jnp.log(x)), {"x": Normal(3, 1)})
    within_noise(result.invalid, 1350, 1350**0.5)
    assert len(result.samples[0]) == result.trials - result.invalid
    assert result.samples[0].min() > 0
    assert result.warnings
    with pytest.raises(au.ModelError, match="Over 1 %"):
        au.monte_carlo(lambda x: jnp.log(x), {"x": Normal(1, 1)})
    with pytest.raises(au.ModelError, match="Over 1 %"):
        au.monte_carlo(lambda x: jnp.log(x), {"x": Normal(-100, 1)}, keep_samples=False)


def test_a_t_without_a_variance_is_pointed_out():
    with pytest.warns(au.UncertaintyWarning, match="no standard deviation"):
        result = au.monte_carlo(same, {"x": au.observations([1, 2, 3])})
    matches(result, interval=2 + np.array([-1, 1]) * 4.302653 / math.sqrt(3))


def test_a_result_without_a_variance_is_pointed_out():
    with pytest.warns(au.UncertaintyWarning, match="few extreme trials"):
        result = au.monte_carlo(lambda a, b: a / b, dict.fromkeys("ab", Normal(0, 1)))
    matches(result, interval=stats.cauchy.interval(0.95))


def test_all_inputs_exact():
    result = au.monte_carlo(exponential, {"x": 0.1}, trials=100)
    assert (result.value, result.u, *result.interval()) == close(
        (math.exp(0.1), 0, *[math.exp(0.1)] * 2)
    )


def test_black_box_gets_the_same_draws():
    def legacy(x, n):
        return math.sqrt(x) * len(range(n)) if x != 0 else 0.0

    inputs = {"x": Normal(2.8, 1), "n": 3}
    with pytest.warns(au.UncertaintyWarning, match="not finite"):
        plain = au.monte_carlo(legacy, inputs, trials=5000, black_box=True)
    with pytest.warns(au.UncertaintyWarning, match="not finite"):
        traced = au.monte_carlo(lambda x, n: jnp.sqrt(x) * n, inputs, trials=5000)
    assert plain.samples == close(traced.samples, rel=1e-12)


EXACT = np.array([1.133148453, 0.6039005332, 0.3753178574, 2.664408262])


def figures(result):
    return np.array([result.value, result.u, *result.interval()])


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("sampler", ["random", "sobol", "lhs"])
@pytest.mark.slow
def test_standard_errors_match_the_scatter_over_seeds(sampler, keep):
    inputs = dict.fromkeys("ab", Normal(0, 0.125**0.5))
    results = [
        au.monte_carlo(
            lambda a, b: jnp.exp(a + b),
            inputs,
            trials=2**14,
            seed=seed,
            sampler=sampler,
            keep_samples=keep,
        )
        for seed in range(80)
    ]
    found = np.array([figures(result) for result in results])
    stated = np.sqrt(np.mean([np.square(result.standard_errors()) for result in results], axis=0))
    # The scatter of 80 values is itself known to 8 %.
    within_noise(found.std(axis=0, ddof=1) / stated, 1, 0.08)
    within_noise(found.mean(axis=0), EXACT, stated / 80**0.5)


def test_sobol_points_beat_random_ones_on_a_smooth_model():
    errors = {
        s: au.monte_carlo(*cases.mass(), trials=2**16, sampler=s) for s in ("random", "sobol")
    }
    assert errors["sobol"].standard_error < errors["random"].standard_error / 5
    matches(errors["sobol"], value=1.234, u=0.07547974, interval=(1.084433, 1.383567))


def test_every_kind_of_input_works_with_points():
    model, inputs = cases.impedance()
    first = au.linear(model, inputs)["X"]
    matches(
        au.monte_carlo(model, inputs, trials=50_000, sampler="lhs")["X"], interval=first.interval()
    )
    mixed = {"g": au.Gamma(2, 1), "n": au.Poisson(4), "c": au.Cosine(0, u=2)}
    matches(
        au.monte_carlo(lambda g, n, c: g + n + c, mixed, trials=20_000, sampler="sobol"),
        value=6,
        u=3,
    )


@pytest.mark.slow
def test_adaptive_runs_meet_their_tolerance():
    results = [au.monte_carlo(exponential, X, digits=2, seed=seed) for seed in range(40)]
    assert all(2 * max(result.standard_errors()) <= 0.005 for result in results)
    missed = sum((abs(figures(result) - EXACT) > 0.005).any() for result in results)
    assert missed <= 5  # The tolerance is two standard errors: 2 misses are expected at most.
    assert au.monte_carlo(exponential, X, digits=1).trials < results[0].trials


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_adaptive_runs_stop_at_the_cap_with_a_warning(sampler):
    with pytest.warns(au.UncertaintyWarning, match="cap of .* trials, before y was good to 6"):
        result = au.monte_carlo(exponential, X, digits=6, trials=300_000, sampler=sampler)
    assert 250_000 < result.trials <= 300_000
    matches(result, value=EXACT[0])
    with pytest.warns(au.UncertaintyWarning, match="cap of 1,000 trials"):
        au.monte_carlo(exponential, X, digits=3, trials=1000, sampler="random")


def test_an_adaptive_run_can_outgrow_its_samples(monkeypatch):
    monkeypatch.setattr("autounc._monte_carlo.method.SAMPLES_KEPT", 200_000)
    grown = au.monte_carlo(exponential, X, digits=2)
    direct = au.monte_carlo(exponential, X, trials=grown.trials, keep_samples=True)
    assert grown.samples is None
    assert grown.u == close(direct.u, rel=1e-12)
    assert grown.interval() == close(direct.interval(), abs=0.25 * direct.standard_errors().high)


def test_progress(capsys):
    seen = []
    au.monte_carlo(same, X, progress=lambda *counts: seen.append(counts))
    assert seen == sorted(seen)
    assert seen[-1] == (10**6, 10**6)
    au.monte_carlo(same, X)
    assert capsys.readouterr() == ("", "")
    au.monte_carlo(same, X, progress=True)
    assert "100%" in capsys.readouterr().err


def test_progress_in_a_notebook(monkeypatch):
    shown = []

    class Handle:
        def update(self, content, raw):
            shown.append(content["text/html"])

    class IPython:
        kernel = None
        get_ipython = classmethod(lambda cls: cls)
        display = staticmethod(lambda *_, **__: Handle())

    for name in ("IPython", "IPython.display"):
        monkeypatch.setitem(sys.modules, name, IPython)
    au.monte_carlo(same, X, progress=True)
    assert "1,000,000 of 1,000,000" in shown[-2]
    assert shown[-1] == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": 1}, "trials=1 must be a whole number"),
        ({"trials": 10.5}, "trials=10.5"),
        ({"trials": 10**15}, "past the limit"),
        ({"trials": 10**10, "keep_samples": True}, "leave out keep_samples"),
        ({"seed": "abc"}, "seed='abc'"),
        ({"seed": None}, "seed=None"),
        ({"sampler": "sobel"}, "Did you mean 'sobol'"),
        ({"sampler": "lhs", "trials": 10}, "too few"),
        ({"digits": 0}, "digits=0"),
        ({"executor": 4}, "Dask Client"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(au.InputError, match=message):
        au.monte_carlo(same, X, **options)


@pytest.mark.slow
def test_very_many_outputs_get_moments_only(tmp_path):
    def image(x):
        return x * jnp.arange(20_000.0)

    result = au.monte_carlo(image, X, trials=2000)
    expected = au.monte_carlo(same, X, trials=2000).u * np.arange(20_000)
    assert np.allclose(result.u, expected, rtol=1e-12, atol=0)
    au.save(result[:3], tmp_path / "part.json")
    for call in ("interval", "region", "as_inputs"):
        with pytest.raises(au.InputError, match="keep_samples=True"):
            getattr(au.load(tmp_path / "part.json"), call)()


@pytest.mark.slow
def test_models_with_linear_algebra_do_not_deadlock():
    def model(A, B, C):
        return sum(
            jnp.linalg.inv(jnp.linalg.inv(jnp.linalg.qr(M)[1]))[0, 0] ** 2 for M in (A, B, C)
        )

    inputs = dict.fromkeys("ABC", Normal(np.eye(3), 0.1))
    matches(au.monte_carlo(model, inputs, trials=300_000), value=3 * 1.03)
