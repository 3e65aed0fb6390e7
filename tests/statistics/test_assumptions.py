"""Fits and means that check what they assume; weights, profiles, and many points."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close
from matplotlib.figure import Figure
from scipy import optimize, signal, stats

import autounc as au
from autounc import Normal
from autounc._statistics.fitting import adjustment, misfit

pytestmark = pytest.mark.usefixtures("quick_compiling")

X = np.arange(1.0, 11)
STANDARDS = np.geomspace(1, 200, 8)
DOSES = np.array([0, 0.3, 1, 3, 10, 30, 100, 300])


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def line(x, a, b):
    return a + b * x


def figures(fitted):
    return np.array([[x.value, x.u] for x in fitted.parameters.values()]).T


def told(match):
    return pytest.warns(au.UncertaintyWarning, match=match)


def test_serial_correlation_and_a_wrong_curve_show_as_a_pattern():
    logged = signal.lfilter([0.312], [1, -0.95], noise(5000))
    with told("pattern along x"):
        au.fit(lambda x, c: c, np.arange(5000), logged, guess=[0])
    with told("pattern in their given order"):
        au.fit(line, noise(5000, 1), logged, guess=[0, 0])
    for count in (8, 100):
        x = np.random.default_rng(0).permutation(np.linspace(0, 1, count))
        with told("pattern along x"):
            au.fit(line, x, np.exp(x) + 0.01 * noise(count), guess=[0, 1])
    t = np.linspace(0, 10, 200)
    y = np.sin(6 * t) + 0.1 * noise(200)
    with told("pattern along x"):
        au.fit(lambda t, A, w, p: A * jnp.sin(w * t + p), t, y, guess=[1, 6.9, 0])


def test_a_pattern_well_within_the_stated_u_or_within_rounding_is_quiet():
    au.fit(line, X, Normal(X + 1e-3 * X**2, 0.1), guess=[0, 1])
    x = np.linspace(0, 1e4, 300)
    au.fit(line, x, 0.1 + x / 3, guess=[0, 1])


def test_weights_that_come_from_the_readings_make_no_pattern():
    x = np.repeat(STANDARDS, 2)
    y = 2 * x * (1 + 0.01 * noise(16))
    au.fit(line, x, y, guess=[0, 1], weights=1 / y**2)
    au.fit(line, x, Normal(y, 0.01 * y), guess=[0, 1])


def test_scatter_that_grows_is_told_and_weights_cure_it():
    y = 2 * STANDARDS * (1 + 0.02 * noise(8, 3))
    with told("weights="):
        au.fit(line, STANDARDS, y, guess=[0, 1])
    with told("scatter of the residuals grows"):
        au.fit(line, x := np.linspace(1, 200, 40), x * (1 + 0.02 * noise(40)), guess=[0, 1])
    with told("scatter of the residuals falls"):
        au.fit(line, x, x + noise(40), guess=[0, 1], weights=1 / x)
    fitted = au.fit(line, STANDARDS, y, guess=[0, 1], weights=1 / STANDARDS**2)
    (b, a), covariance = np.polyfit(STANDARDS, y, 1, w=1 / STANDARDS, cov=True)
    assert figures(fitted) == close([[a, b], np.diag(covariance)[::-1] ** 0.5])
    s = np.linalg.norm(fitted.residuals / STANDARDS) / 6**0.5
    assert (fitted.residual_std, fitted.chi_squared) == close((s, 6 * s**2))
    for x in (3.0, 200.0, 220.0):
        found, u = fitted.invert(a + b * x), np.hypot(s * x, ([x, 1] @ covariance @ [x, 1]) ** 0.5)
        assert (found.value, found.u, found.dof) == close((x, u / b, 6))
    with told("this one is 0"):
        fitted.reading(0)


def test_weights_with_priors_gaps_files_and_jit(tmp_path):
    y, weights = X + 0.1 * X * noise(10), 1 / X**2
    fitted = au.fit(line, X, y, guess=[0, 1], weights=weights)
    vague = au.fit(line, X, y, guess=[0, 1], weights=7 * weights, priors={"a": Normal(0, 1e4)})
    assert figures(vague) == close(figures(fitted))
    x, gappy, more = ([0, *each] for each in (X, y, weights))
    gappy[0], more[0] = np.nan, np.inf
    omitted = au.fit(line, x, gappy, guess=[0, 1], weights=more, nan_policy="omit")
    au.save(fitted, tmp_path / "fit.json")
    for other in (omitted, au.load(tmp_path / "fit.json").with_curve(line)):
        assert (other.invert(5).u, str(other)) == (close(fitted.invert(5).u), str(fitted))
    assert au.plot.fit(fitted, ax=Figure().subplots())
    with told("weights do not follow y"):
        au.fit(line, X, X + noise(10), guess=[0, 1], weights=np.tile([1, 3], 5)).reading(4)


@pytest.mark.slow
def test_weights_and_a_blank_inside_jit():
    def read(y, weights):
        return au.fit(logistic, DOSES, y, guess=[0, 1, 10, 1], weights=weights).invert(0.5).u

    given = logistic(DOSES, 0.1, 1, 10, 0.8) + 0.005 * noise(8), 1 / (1 + np.arange(8.0))
    assert jax.jit(read)(*given) == close(read(*given))


@pytest.mark.parametrize(
    ("y", "weights", "message"),
    [
        (Normal(X, 1), X, "for plain numbers"),
        (X, X[:3], r"shape \(3,\)"),
        (X, X - 1, r"weights\[0\]=0 must be finite and above 0"),
    ],
)
def test_bad_weights(y, weights, message):
    with pytest.raises(au.InputError, match=message):
        au.fit(line, X, y, guess=[0, 1], weights=weights)


@pytest.mark.parametrize("place", [0, 4, 9])
def test_an_outlier_is_named_and_kept(place):
    y = X + 0.01 * noise(10) + 0.8 * (np.arange(10) == place)
    for given, options in [(y, {}), (Normal(y, 0.01), {}), (Normal(y, 0.01), {"scatter": "add"})]:
        with told(rf"outlier: y\[{place}\] = [\d.]+ \(point {place + 1}\),") as caught:
            fitted = au.fit(line, X, given, guess=[0, 1], **options)
        assert (figures(fitted)[0], len(caught)) == (close(np.polyfit(X, y, 1)[::-1]), 1)


def test_outliers_that_hide_each_other_and_those_among_readings():
    y = X + 0.01 * noise(10) + 0.8 * np.isin(X, [3, 8])
    with told(r"y\[2\] = .* and y\[7\] ="):
        au.fit(line, X, y, guess=[0, 1])
    readings = np.insert(10 + (0.01 * noise(10)).round(2), 6, 1.001)
    with told(r"readings\[6\] = 1.001 \(number 7\)"):
        assert au.observations(readings).value == close(readings.mean())
    with told(r"b\[7\] = -1.001"):
        columns = {"a": [np.nan, *noise(11)], "b": [0, *-readings]}
        au.observations(columns, nan_policy="omit")
    with told(r"y\[6\] = 1.001"):
        au.weighted_mean(Normal(readings, 0.01))
    au.observations([5.0] * 30 + [5.5])


@pytest.mark.parametrize("wild", [50.2, 0.502, 5.2, 502.0])
def test_one_wild_reading_among_identical_ones_is_told(wild):
    with told(rf"outlier: readings\[5\] = {wild:g} "):
        assert au.observations([5.02] * 5 + [wild]).value == close((25.1 + wild) / 6)


@pytest.mark.parametrize(
    ("usual", "other"),
    [(5.02, 5.03), (0, 0.00244), (293.15, 293.25), (1.2207, 1.2231), (0.489, 0.494), (-1, 1)],
)
def test_one_step_of_a_display_is_no_outlier(usual, other):
    au.observations([usual] * 6 + [other] + [usual] * 6)


def test_a_covariance_from_few_runs_is_told():
    def fitted(runs):
        y = au.MultivariateNormal(X, np.cov(noise((runs, 10)).T) / runs, dof=runs - 1)
        return au.fit(line, X, y, guess=[0, 1])

    with told(r"15 degrees of freedom for 10 points.*observations\(runs\)"):
        fitted(16)
    edge = round(8 / (1 - misfit.NOISY_WEIGHTS))
    with told("too noisy"):
        fitted(edge)
    fitted(edge + 2)


def logistic(x, low, high, c, h):
    return high + (low - high) / (1 + (x / c) ** h)


def inverted_logistic(x, low, high, c, h):
    return low + (high - low) / (1 + (c / x) ** h)


@pytest.mark.parametrize(
    "curve", [logistic, pytest.param(inverted_logistic, marks=pytest.mark.slow)]
)
def test_a_blank_on_a_logistic_curve(curve):
    y = logistic(DOSES, 0.1, 1, 10, 0.8) + 0.01 * noise(8)
    expected, covariance = optimize.curve_fit(logistic, DOSES, y, [0, 1, 10, 1], ftol=1e-14)
    for slope in (0.8, 1):
        fitted = au.fit(curve, DOSES, y, guess=[0, 1, 5, slope])
        assert figures(fitted) == close([expected, np.diag(covariance) ** 0.5], rel=1e-5)
    assert au.plot.fit(fitted, ax=Figure().subplots())
    assert fitted.predict(0.0).u == close(covariance[0, 0] ** 0.5, rel=1e-5)
    fitted.invert(0.5)
    with told("The curve bends within"):
        fitted.invert(expected[1] - 7 * fitted.residual_std, within=(0, 1e4))


def saturation(x, top, half):
    return top * x / (half + x)


def test_a_profile_agrees_with_scipy_and_a_lopsided_parameter_is_told():
    y = saturation(X, 10, 15) + 0.25 * noise(10, 2)
    au.fit(saturation, X, saturation(X, 10, 15) + 0.25 * noise(10), guess=[5, 5])
    with told(r"far from linear in 'top', 'half'.*profile"):
        fitted = au.fit(saturation, X, y, guess=[5, 5])
    level = fitted.chi_squared * (1 + stats.f.ppf(0.9, 1, 8) / 8)

    def excess(half):
        return np.linalg.lstsq(saturation(X, 1, half)[:, None], y)[1][0] - level

    best = fitted.parameters["half"].value
    ends = optimize.brentq(excess, 1, best), optimize.brentq(excess, best, 1e4)
    assert fitted.profile("half", p=0.9) == close(ends)
    assert fitted.profile("half", p=0.999999)[1] == np.inf
    with told("far from linear in 'half' over"):
        bounded = au.fit(saturation, X, y, guess=[5, 5], bounds={"half": (0, 30)})
    assert bounded.profile("half", p=0.9) == close((ends[0], 30))


def test_profiles_of_a_line_of_counts_and_with_uncertain_x(tmp_path):
    y = X + 0.3 * noise(10)
    fitted = au.fit(lambda x, c: c[0] + c[1] * x, X, y, guess={"c": [0, 1]})
    assert fitted.profile("c[1]") == close(au.linear(lambda c: c[1], fitted.parameters).interval())
    with pytest.raises(au.InputError, match=r"one of 'c\[0\]', 'c\[1\]'"):
        fitted.profile("c")

    counts = au.fit(lambda x, rate: rate, range(5), au.Poisson([2, 0, 3, 1, 4]), guess=[1])
    rates, rise = np.array(counts.profile("rate")), stats.chi2.ppf(0.95, 1)
    assert 2 * (5 * (rates - 2) - 10 * np.log(rates / 2)) == close([rise] * 2)

    both = au.fit(line, Normal(X, 0.5), Normal(y, 0.2), guess=[0, 1])
    for b in both.profile("b"):
        assert 10 * np.var(y - b * X) / (0.04 + 0.25 * b**2) == close(both.chi_squared + rise)
    au.save(both, tmp_path / "fit.json")
    with pytest.raises(au.InputError, match="Fit again"):
        au.load(tmp_path / "fit.json").with_curve(line).profile("b")


@pytest.mark.parametrize("curve", [line, lambda x, a, b: jnp.vander(x, 2) @ jnp.array([b, a])])
def test_many_points_with_uncertain_x_give_demings_line(curve):
    true = np.linspace(0, 10, 20_000)
    x, y = true + 0.2 * noise(20_000), 1 + 2 * true + 0.2 * noise(20_000, 1)
    fitted = au.fit(curve, Normal(x, 0.2), Normal(y, 0.2), guess=[0, 0])
    along = np.linalg.eigh(np.cov(x, y))[1][:, 1]
    b = along[1] / along[0]
    assert figures(fitted)[0] == close([y.mean() - b * x.mean(), b])
    assert figures(fitted)[1, 1] == close(0.2 * np.hypot(1, b) / (20_000 * true.var()) ** 0.5, 0.01)


def test_many_points_with_a_shared_offset():
    x = np.linspace(0, 1, 6000)
    y, offset = Normal(x + 0.1 * noise(6000), 0.1), Normal(0, 0.3, shared="offset")
    (values, u), found = (figures(au.fit(line, x, each, guess=[0, 1])) for each in (y, y + offset))
    assert found == close([values, np.hypot(u, [0.3, 0])])
    with pytest.raises(au.InputError, match="6,000 points need their whole covariance"):
        au.fit(lambda x, a, b: a + b * (x - x.mean()), Normal(x, 0.1), y, guess=[0, 0])


def test_a_part_of_low_rank_gives_what_the_whole_covariance_does(monkeypatch):
    true = np.linspace(1, 3, 60)
    common = au.Inputs({"p": Normal(0, 0.1), "q": Normal(0, 0.2)}, correlation={("p", "q"): 0.6})
    x = Normal(true + 0.03 * noise(60), 0.03) + common["p"] + Normal(0, "2 %", shared="scale")
    y = np.ma.masked_array(true**2 + 0.1 * noise(60, 1), np.arange(60) == 7)
    y = Normal(y, 0.05) + common["q"] + Normal(0, "3 %") + Normal(0, 0.1, shared="zero")

    def fitted():
        priors = {"a": 1 + common["q"], "b": Normal(2, 0.5) + common["p"]}
        options = {"guess": [1, 2], "priors": priors, "scatter": "scale"}
        found = au.fit(lambda x, a, b: a * x**b, x, y, **options)
        return [*figures(found).flat, found.chi_squared]

    quick = fitted()
    monkeypatch.setattr(adjustment.Weighting, "_are_few", lambda *_: False)
    assert quick == close(fitted(), rel=1e-8)


def test_a_stated_serial_correlation_gives_the_weights_and_leaves_no_pattern():
    x, y = np.arange(300.0), signal.lfilter([0.19**0.5], [1, -0.9], noise(600))[300:]
    fitted = au.fit(
        line, x, Normal(y, 1, dof=20, correlation=au.Decay(-1 / np.log(0.9))), guess=[0, 0]
    )
    design, weights = np.stack([x**0, x], axis=1), np.linalg.inv(0.9 ** abs(x - x[:, None]))
    assert fitted.parameters.covariance == close(np.linalg.inv(design.T @ weights @ design))


def test_a_pooled_standard_deviation():
    # JCGM 100 H.1.3.2: s = 13 nm from 25 earlier readings, and a mean of five.
    x = au.observations([215, 225, 205, 220, 210], s=13, dof=24, unit="nm")
    assert (x.value, x.u, x.dof, x.unit) == (215, close(13 / 5**0.5), 24, "nm")
    assert x.quantile(0.975) == close(215 + stats.t.ppf(0.975, 24) * x.u)
    for single in (3.0, [3.0]):
        assert (au.observations(single, s=0.025).u, au.observations(single, s=1).dof) == (
            0.025,
            np.inf,
        )
    rows = au.observations([[1, 5], [1, np.nan]], s=[1, 2], dof=9, nan_policy="omit")
    assert au.Inputs({"x": rows}).covariance == close(np.diag([0.5, 4]))
    assert jax.jit(lambda s: au.observations([1, 2], s=s, dof=9).u)(2.0) == close(2**0.5)
    with told("scatter 7.1 times as much as s="):
        au.observations([0, 10], s=1, dof=30)
    for readings, options in [({"a": [1, 2]}, {"s": 1}), ([1, 2], {"dof": 3}), ([1], {"s": 0})]:
        with pytest.raises(au.InputError, match="s="):
            au.observations(readings, **options)
