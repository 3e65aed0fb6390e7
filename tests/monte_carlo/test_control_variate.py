"""The ends that `validate` compares: right on average, with errors that match their scatter."""

import cases
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import autounc as au
from autounc import Normal, Uniform
from autounc._monte_carlo import run


def ratio(a, b):
    return a / b


NORMAL = {"a": Normal(1, 0.01), "b": Normal(1, 0.02)}
CASES = {
    "normal": (ratio, NORMAL, {}),
    "t": (ratio, {"a": au.StudentT(1, 0.01, 3), "b": Normal(1, 0.02)}, {}),
    "bounded": (ratio, {"a": Uniform(1, 0.05), "b": au.Arcsine(1, 0.03)}, {}),
    "correlated": (ratio, au.Inputs(NORMAL, correlation={("a", "b"): 0.7}), {}),
    "simultaneous": (lambda V, I, phi: V / I * jnp.cos(phi), cases.impedance()[1], {}),
    "not kept": (ratio, NORMAL, {"keep_samples": False}),
    "Sobol points": (ratio, NORMAL, {"sampler": "sobol"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_standard_errors_match_the_scatter_over_seeds(name):
    model, inputs, options = CASES[name]
    first = au.convolution(model, inputs) if name in ("t", "bounded") else au.linear(model, inputs)
    runs = [au.monte_carlo(model, inputs, trials=8192, seed=n, **options) for n in range(40)]
    checks = [au.validate(first, x) for x in runs]
    scatter = np.std([x.interval for x in checks], axis=0, ddof=1)
    claimed = np.sqrt(np.mean(np.square([x.standard_errors for x in checks]), axis=0))
    # Forty seeds know a scatter to 11 %.
    assert scatter / claimed == approx([1, 1], abs=0.35)
    assert (5 * scatter < np.std([x.interval() for x in runs], axis=0)).all()


@pytest.mark.parametrize("p", [0.6827, 0.95, 0.999])
def test_the_ends_are_those_of_fiellers_interval(p):
    sampled = au.monte_carlo(ratio, NORMAL, trials=10**5)
    check = au.validate(au.linear(ratio, NORMAL), sampled, p=p)
    exact = fiellers_ends(0.01, 0.02, p)
    assert (abs(check.interval - exact) < 4 * np.array(check.standard_errors)).all()
    assert 3 * max(check.standard_errors) < min(sampled.standard_errors(p)[2:])


def test_only_the_first_trials_need_be_kept(monkeypatch):
    monkeypatch.setattr(run, "_MOST_PILOT", 4096)
    first = au.linear(ratio, NORMAL)
    long = au.validate(first, au.monte_carlo(ratio, NORMAL, trials=10**5, keep_samples=False))
    short = au.validate(first, au.monte_carlo(ratio, NORMAL, trials=4096))
    assert long.interval + long.standard_errors == approx(short.interval + short.standard_errors)


def test_the_impedance_needs_a_hundred_times_fewer_trials(reports):
    report = reports("impedance")
    plain = report.monte_carlo.standard_errors()
    for name in "RXZ":
        controlled = max(end[name] for end in report.validation.standard_errors)
        assert (max(plain.low[name], plain.high[name]) / controlled) ** 2 > 100


@pytest.mark.parametrize("limit", [1.9, 1.96, 2.02, 2.2])
def test_a_kink_beside_an_end_is_not_smoothed_away(limit):
    model, inputs = (lambda x, limit: jnp.minimum(x, limit)), {"x": Normal(0, 1), "limit": limit}
    check = au.validate(au.linear(model, inputs), au.monte_carlo(model, inputs))
    assert check.interval[1] == approx(min(limit, 1.959964), abs=0.002)


def test_trials_that_were_left_out_are_allowed_for():
    model, inputs = (lambda x: jnp.where(x > 2.5, jnp.nan, x)), {"x": Normal(0, 1)}
    with pytest.warns(au.UncertaintyWarning, match="left out"):
        check = au.validate(au.linear(model, inputs), au.monte_carlo(model, inputs, trials=10**5))
    exact = stats.truncnorm(-np.inf, 2.5).ppf([0.025, 0.975])
    assert (abs(check.interval - exact) < 4 * np.array(check.standard_errors) + 1e-3).all()


def test_a_run_of_other_inputs_is_not_made_to_agree():
    first = au.linear(ratio, NORMAL)
    other = au.monte_carlo(ratio, {"b": Uniform(1, 0.1), "a": Normal(1, 0.01)}, trials=10**5)
    check = au.validate(first, other)
    assert check.verdict == "failed"
    assert check.interval == approx(other.interval(), abs=1e-3)


def fiellers_ends(u_a, u_b, p=0.95):
    z = stats.norm.ppf((1 + p) / 2)
    return np.sort(np.roots([1 - (u_b * z) ** 2, -2, 1 - (u_a * z) ** 2]))


def errors_by_trials(u_b, digits):
    inputs = {"a": Normal(1, 0.01), "b": Normal(1, u_b)}
    first, errors = au.linear(ratio, inputs), []
    for trials in (128_000, 1_024_000):
        check = au.validate(first, au.monte_carlo(ratio, inputs, trials=trials), digits=digits)
        errors.append(np.array(check.standard_errors))
        assert (abs(check.interval - fiellers_ends(0.01, u_b)) < 4 * errors[-1]).all()
    return errors


def test_the_first_trials_serve_where_they_settle_the_comparison():
    few, many = errors_by_trials(0.001, digits=2)
    assert many == approx(few, rel=1e-6)


@pytest.mark.parametrize(("u_b", "digits"), [(1e-5, 9), (0.1, 1)])
def test_all_trials_serve_where_the_noise_would_show(u_b, digits):
    """Beside a fine tolerance; and beside U, however coarse the tolerance."""
    few, many = errors_by_trials(u_b, digits)
    assert many[1] < 0.6 * few[1]


@pytest.mark.parametrize("bend", [1e-3, 0.3])
def test_a_long_run_compares_correlations_and_ellipsoids_rightly(bend):
    def model(a, b):
        return a, a + b + bend * a**2

    inputs = {"a": Normal(0, 1), "b": Normal(0, 1)}
    sampled = au.monte_carlo(model, inputs, trials=2**19)
    check = au.validate(au.linear(model, inputs), sampled)
    gap, _, error = check.correlation
    assert abs(gap - (0.5**0.5 - (2 + 2 * bend**2) ** -0.5)) < 4 * error
    a, b = np.random.default_rng(0).normal(size=(2, 2**21))
    # These two are uncorrelated, and have a variance of 1.
    distances = np.hypot(a, (b + bend * (a**2 - 1)) / np.sqrt(1 + 2 * bend**2))
    expected = abs(np.quantile(distances, 0.95) - stats.chi.ppf(0.95, 2))
    gap, _, error = check.region
    assert abs(gap - expected) < 4 * np.hypot(error, 0.0013)
    assert bend > 0.1 or error < 2e-4  # Plain trials would leave 0.0025.
