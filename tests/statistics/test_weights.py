"""Widths that depend on the value, replicates, priors, bounds and excess scatter."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from checks import close
from scipy import optimize, stats

import autounc as au
from autounc import Normal, Poisson
from autounc._statistics.fitting import misfit, widths

pytestmark = pytest.mark.usefixtures("quick_compiling")

X = np.arange(4.0)
Y = np.array([1, 3.1, 4.9, 7])
NOISE = np.array([1.0, -1, -1, 1])  # No line through X takes up any of it.


def constant(x, c):
    return c


def line(x, a, b):
    return a + b * x


def level(y, **options):
    count = len(y) if isinstance(y, list) else len(y.value)
    found = au.fit(constant, np.arange(count), y, guess=[1], **options).parameters["c"]
    return found.value, found.u


def figures(fitted):
    return np.array([[x.value, x.u] for x in fitted.parameters.values()]).T


@pytest.mark.parametrize("sign", [1, -1])
def test_a_common_relative_width_does_not_drag_the_fit_down(sign):
    y = Normal(sign * np.tile([9.6, 10.4], 15), 0.4) + Normal(0, "10 %")
    assert level(y) == close((sign * 10, np.sqrt(1 + 0.16 / 30)))


def test_own_relative_widths_are_taken_at_the_curve():
    assert level(Normal([8, 10, 12, 11, 9], "15 %")) == close((10, 1.5 / 5**0.5))
    assert level([Normal(y, "15 %") for y in (8, 10, 12)]) == close((10, 1.5 / 3**0.5))


def test_a_shared_gain_goes_whole_into_a_slope_and_cancels_later():
    x, gain = X - 1.5, Normal(0, "5 %", shared="gain")
    fitted = au.fit(line, x, Normal(2 * x + 0.1 * NOISE, 0.1) + gain, guess=[0, 1])
    assert figures(fitted) == close([[0, 2], [0.05, np.sqrt(0.01 / 5 + 0.01)]], abs=1e-9)
    assert fitted.invert(-2 + gain).u == close(np.sqrt(0.01 / 4 + 0.01 / 5) / 2)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        (Poisson(np.tile([*range(5, 16), 10], 10)), (10, (10 / 120) ** 0.5)),
        (Poisson([2, 0, 3, 1, 4]), (2, 0.4**0.5)),
        (Poisson([2, 0, 3, 1, 4]) - 1.5, (0.5, 0.4**0.5)),
        (Poisson([2, 0, 3, 1, 4]) + Normal(np.zeros(5), 1), (2, 0.6**0.5)),
    ],
)
def test_a_constant_through_counts_is_their_mean(counts, expected):
    assert level(counts) == close(expected)


def test_a_list_of_counts_may_hold_a_zero():
    with pytest.warns(au.UncertaintyWarning, match="count of 0"):
        counts = [Poisson(n) for n in (2, 0, 3, 1, 4)]
    assert level(counts) == close((2, 0.4**0.5))
    assert au.fit(constant, range(5), counts, guess=[1]).warnings == ()


def peak(x, area, centre, width):
    return area * jnp.exp(-(((x - centre) / width) ** 2) / 2) / width


def test_a_fit_to_sparse_counts_is_the_most_likely_one():
    x = np.linspace(-8, 8, 41)
    counts = np.random.default_rng(1).poisson(peak(x, 9, 0.3, 1.1))
    fitted = au.fit(peak, x, Poisson(counts), guess=[5, 0, 2])
    # The likelihood of a normal peak is greatest at the moments of the counts.
    centre = np.average(x, weights=counts)
    width = np.average((x - centre) ** 2, weights=counts) ** 0.5
    area, total = counts.sum() * 0.4 / (2 * np.pi) ** 0.5, counts.sum()
    u = np.array([area, width, width / 2**0.5]) / total**0.5
    assert figures(fitted) == close([[area, centre, width], u], rel=1e-5)


@pytest.mark.filterwarnings("ignore:The data have χ²")
@pytest.mark.parametrize(
    "counts",
    [
        [25, 13, 3, 3, 1, 2, 0, 4, 0, 0, 0, 0],
        [50, 16, 7, 2, 1, 0, 0, 0, 1, 0, 0, 1],
        [36, 14, 2, 2, 4, 0, 2, 0, 0, 3, 4, 0],
        [5, 0, 1, 3, 2, 1, 0, 0, 0, 0, 0, 0],
    ],
)
def test_counts_far_above_the_first_curve_do_not_take_all_the_weight(counts):
    x, counts = np.arange(12), np.array(counts)
    fitted = au.fit(lambda x, a, t: a * jnp.exp(-x / t), x, Poisson(counts), guess=[3, 1])
    # The most likely exponential has the counts' total and their mean x.
    curve = counts - fitted.residuals
    assert (curve.sum(), curve @ x) == close((counts.sum(), counts @ x))


def test_a_reading_near_zero_does_not_pin_a_curve_with_relative_widths():
    x = np.arange(12.0)
    y = np.array([1.7, 3.7, 0.17, 6.1, 6, 9.6, 12.8, 14, 18.2, 12, 30, 20])
    curve = y - au.fit(line, x, Normal(y, "40 %"), guess=[1, 1]).residuals
    assert curve == close(np.polyval(np.polyfit(x, y, 1, w=1 / curve), x))


def test_a_curve_that_expects_no_counts_is_pointed_out():
    with pytest.warns(au.UncertaintyWarning, match="expects no counts"):
        au.fit(line, X, Poisson([0, 0, 4, 9]), guess=[1, 1])
    # No one point decides this background, but the empty ones do so together.
    x = np.linspace(-10, 10, 21)
    counts = Poisson(np.round(peak(x, 20, 0, 1)))
    with pytest.warns(au.UncertaintyWarning, match="expects no counts"):
        au.fit(lambda x, area, floor: peak(x, area, 0, 1) + floor, x, counts, guess=[9, 1])


def test_widths_that_were_worked_out_from_the_readings_are_told_of():
    y, counts = np.tile([9.6, 10.4], 15), np.tile([*range(5, 16), 10], 10)
    gained = au.sweep(lambda y, g: g * y, {"y": Normal(y, 0.4), "g": Normal(1, 0.1)})
    for data, released in [
        (Normal(y, 0.4) + Normal(0, 0.1 * y, shared="gain"), 7.69),
        (gained.as_inputs()["y"], 7.69),
        (Normal(counts, counts**0.5), 8.99),
    ]:
        with pytest.warns(au.UncertaintyWarning, match="drag the fit down"):
            assert level(data)[0] == close(released, rel=1e-3)
    # Readings of 1 ± d with u = d·y give a mean that is low by 2d², where its u is d/√n.
    edge = misfit.MOST_BIAS / 2 / 100**0.5
    y = 1 + np.outer([0.98, 1.02], edge * np.tile([-1, 1], 50))
    level(Normal(y[0], 0.98 * edge * y[0]))
    with pytest.warns(au.UncertaintyWarning, match=r"by about 0.51 times"):
        level(Normal(y[1], 1.02 * edge * y[1]))


def test_few_replicates_are_pooled_and_their_covariance_is_propagated():
    readings = 1 + 2 * X + np.random.default_rng(0).normal(size=(6, 4))
    slope = au.fit(line, X, au.observations(readings), guess=[0, 1]).parameters["b"]
    each = np.polyfit(X, readings.T, 1)[0]
    assert (slope.value, slope.u, slope.dof) == close((each.mean(), stats.sem(each), 5))

    apart = [au.observations(column) for column in readings.T]
    slope = au.fit(line, X, apart, guess=[0, 1]).parameters["b"]
    u = np.linalg.norm((X - 1.5) / 5 * stats.sem(readings))
    assert (slope.value, slope.u) == close((each.mean(), u))


def test_replicates_are_pooled_after_an_earlier_model_too():
    readings = 1 + 2 * X + np.random.default_rng(0).normal(size=(3, 4))
    each = 2 * np.polyfit(X, readings.T, 1)[0]
    inputs = {"y": au.observations(readings)}
    for method in (au.linear, au.sweep):
        y = method(lambda y: 2 * y, inputs).as_inputs()["y"]
        slope = au.fit(line, X, y, guess=[0, 1]).parameters["b"]
        assert (slope.value, slope.u, slope.dof) == close((each.mean(), stats.sem(each), 2))


def test_replicates_are_weighed_by_their_number_even_if_some_are_all_the_same():
    with pytest.warns(au.UncertaintyWarning, match="all the same"):
        groups = [au.observations(g) for g in ([5, 5], [4, 6, 5, 7], [6, 4, 7])]
    assert au.weighted_mean(groups).value == close(49 / 9)


def summary(mean, u, dof):
    return au.StudentT(mean, u, dof, evaluation="A", kind="random")


def test_when_replicates_give_their_own_weights():
    many, usable = widths.ENOUGH_DOF, widths.USABLE_DOF
    assert au.weighted_mean(summary([0, 1], [1, 1.2], many)).value == close(1 / 2.44)
    assert au.weighted_mean(summary([0, 1], [1, 1.2], many - 1)).value == close(0.5)
    # Meier's variance of such a mean is (1 + 4·Σ h(1 − h)/ν)/Σw, with h = w/Σw.
    mean, share = au.weighted_mean(summary([0, 1], [1, 10], usable)), 1 / 101
    variance = (1 + 8 * share * (1 - share) / usable) / 1.01
    assert (mean.value, mean.u) == close((share, variance**0.5))
    with pytest.warns(au.UncertaintyWarning, match="too few to give weights"):
        assert au.weighted_mean(summary([0, 1], [1, 10], usable - 1)).value == close(0.5)


def test_replicates_whose_scatter_grows_with_the_value_get_such_weights():
    x = np.geomspace(1, 1000, 4)
    y = 2 * x * (1 + 0.01 * NOISE)
    pooled = au.fit(line, x, summary(y, 0.01 * y, 2), guess=[0, 1])
    stated = au.fit(line, x, Normal(y, 0.01 * y), guess=[0, 1])
    assert figures(pooled) == close(figures(stated), rel=1e-3)


def test_a_prior_is_one_more_observation_and_keeps_its_sources():
    known = au.Inputs({"a": Normal(1, 0.01, unit="V")})
    fitted = au.fit(line, X, Normal(Y, 0.1), guess=[0, 1], priors=known)
    a, b = fitted.parameters.values()
    assert (b.value, b.u, fitted.dof, a.unit) == (close(1.992676), close(0.02706279), 3, "V")
    moved = au.linear(lambda a, before: a - before, {"a": a, "before": known["a"]})
    assert moved.u == close(np.sqrt(0.01**2 - a.u**2))


def test_fitting_in_two_steps_equals_fitting_at_once():
    first = au.fit(line, X[:2], Normal(Y[:2], 0.1), guess=[0, 1])
    both = au.fit(line, X[2:], Normal(Y[2:], 0.1), guess=[0, 1], priors=first.parameters)
    whole = au.fit(line, X, Normal(Y, 0.1), guess=[0, 1])
    assert figures(both) == close(figures(whole))
    assert first.chi_squared + both.chi_squared == close(whole.chi_squared)


def test_priors_beside_plain_numbers():
    free = au.fit(line, X, Y, guess=[0, 1])
    vague = au.fit(line, X, Y, guess=[0, 1], priors={"a": Normal(0, 1e4)})
    assert figures(vague) == close(figures(free))
    assert (vague.residual_std, vague.parameters["b"].dof) == close((free.residual_std, 2))
    sure = au.fit(line, X, Y, guess=[0, 1], priors={"a": Normal(1, 1e-6)})
    fixed = au.fit(lambda x, b: 1 + b * x, X, Y, guess=[1])
    assert figures(sure)[:, 1] == close(figures(fixed)[:, 0])
    # The prior alone tells these two apart.
    gain = {"g": Normal(2, 0.2)}
    product = au.fit(lambda x, a, g, b: a + g * b * x, X, Y, guess=[0, 1, 1], priors=gain)
    b, u = figures(free)[:, 1]
    assert figures(product)[:, 2] == close([b / 2, np.hypot(u / 2, b / 20)])


def test_a_prior_that_the_data_contradict_is_named():
    x, y = np.zeros(400), Normal(np.tile([-1.0, 1], 200), 1)
    edge = stats.norm.isf(misfit.UNLIKELY / 2) * np.hypot(0.05, 0.1)
    au.fit(constant, x, y, guess=[0], priors={"c": Normal(0.99 * edge, 0.1)})
    with pytest.warns(au.UncertaintyWarning, match="prior of 'c' and the data disagree by 3.3"):
        au.fit(constant, x, y, guess=[0], priors={"c": Normal(1.01 * edge, 0.1)})


def test_bounds():
    free = au.fit(line, X, Y, guess=[0, 1])
    assert figures(au.fit(line, X, Y, guess=[0, 0], bounds={"b": (0, None)})) == close(
        figures(free)
    )
    with pytest.warns(au.UncertaintyWarning, match="^'b' ended on a bound") as caught:
        held = au.fit(line, X, Y, guess=[0, 1], bounds={"b": (None, 1.5), "a": (-9, 9)})
    assert figures(held)[0] == close([(Y - 1.5 * X).mean(), 1.5])
    assert au.linear(lambda a, b: a + b, held.parameters).warnings == (str(caught[0].message),)


@pytest.mark.filterwarnings("ignore:.*ended on a bound")
@pytest.mark.parametrize("seed", range(6))
def test_bounds_on_many_parameters_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(20, 6)) + 2 * rng.normal(size=(20, 1))
    y = design @ rng.normal(size=6) + rng.normal(size=20)
    start = np.full(6, 0.2 * (seed % 2))
    fitted = au.fit(lambda x, c: x @ c, design, y, guess={"c": start}, bounds={"c": (0, 0.7)})
    expected = optimize.lsq_linear(design, y, (0, 0.7), method="bvls").x
    assert fitted.parameters["c"].value == close(expected, abs=1e-10)


def test_scatter_beyond_the_stated_u_names_the_cure():
    edge = (stats.chi2.isf(misfit.UNLIKELY, 2) / 4) ** 0.5
    au.fit(line, X, Normal(0.99 * edge * NOISE, 1), guess=[0, 1])
    with pytest.warns(au.UncertaintyWarning, match="scatter="):
        au.fit(line, X, Normal(1.01 * edge * NOISE, 1), guess=[0, 1])
    with pytest.warns(au.UncertaintyWarning, match="χ² = 20 for 3 degrees.*scatter="):
        au.weighted_mean(Normal(5**0.5 * NOISE, 1))


@pytest.mark.parametrize(("scatter", "said"), [("scale", "by 4.243"), ("add", "of 0.4123 is")])
def test_equal_u_with_excess_scatter_give_the_unweighted_fit(scatter, said):
    y = 1 + 2 * X + 0.3 * NOISE
    plain = au.fit(line, X, y, guess=[0, 1])
    fitted = au.fit(line, X, Normal(y, 0.1), guess=[0, 1], scatter=scatter)
    assert figures(fitted) == close(figures(plain))
    assert (fitted.parameters["b"].dof, fitted.chi_squared) == close((2, 36))
    assert said in str(fitted)
    assert fitted.invert(Normal(4, 0.1)).u == close(plain.invert(4).u)
    assert fitted.invert(fitted.reading(Normal(4, 0.1))).dof == close(2)

    # Scatter says nothing about an error that all the points have in common.
    offset = Normal(y, 0.1) + Normal(0, 0.5, shared="zero")
    a = au.fit(line, X, offset, guess=[0, 1], scatter=scatter).parameters["a"]
    assert a.u == close(np.hypot(plain.parameters["a"].u, 0.5))
    calm = au.fit(line, X, Normal(y, 1), guess=[0, 1], scatter=scatter)
    assert calm.parameters["b"].dof == close(2)
    assert figures(calm) == close(figures(au.fit(line, X, Normal(y, 1), guess=[0, 1])))


VALUES, U = np.array([10, 10.3, 9.8, 10.35]), np.array([0.1, 0.05, 0.2, 0.1])


@pytest.mark.parametrize(
    ("scatter", "expected"),
    [
        (None, (10.24, 0.04, np.inf)),
        ("scale", (10.24, 0.08406347, 3)),
        ("add", (10.148716, 0.1214027, 3)),
    ],
)
def test_weighted_mean(scatter, expected):
    listed = [Normal(x, u, unit="g") for x, u in zip(VALUES, U, strict=True)]
    for values in (Normal(VALUES, U, unit="g"), listed, dict(zip("abcd", listed, strict=True))):
        mean = au.weighted_mean(values, scatter=scatter)
        assert ((mean.value, mean.u, mean.dof), mean.unit) == (close(expected), "g")


def test_a_weighted_mean_stays_correlated_with_its_values():
    labs = au.Inputs({"a": Normal(1, 0.3), "b": Normal(1.2, 0.4)}, correlation={("a", "b"): 0.5})
    mean = au.weighted_mean([labs["a"], labs["b"]])
    weights = np.linalg.solve(labs.covariance, np.ones(2))
    assert (mean.value, mean.u) == close((weights @ [1, 1.2] / sum(weights), sum(weights) ** -0.5))
    gap = au.linear(lambda a, mean: a - mean, {"a": labs["a"], "mean": mean})
    assert gap.u == close(np.sqrt(0.09 - mean.u**2))
    result = au.linear(lambda a, b: {"a": a, "b": b}, labs)
    assert (
        au.weighted_mean(result).u
        == au.weighted_mean([result["a"], result["b"]]).u
        == close(mean.u)
    )


def test_a_weighted_mean_of_complex_values():
    mean = au.weighted_mean(au.Complex(Normal([1, 2], [1, 2]), Normal([3, 4], 1)))
    assert (mean.value, mean.u) == close((1.2 + 3.5j, 0.8**0.5 + 0.5**0.5 * 1j))


def slope_of(kind, y):
    options = {
        "x": lambda: {"x": Normal(X, 0.2), "y": Normal(y, "4 %")},
        "counts": lambda: {"y": Poisson(y), "bounds": {"a": (None, 0.5)}},
        "prior": lambda: {"y": y, "priors": {"a": Normal(0.9, 0.1)}},
        "add": lambda: {"y": Normal(y, U / 4), "scatter": "add"},
    }[kind]()
    slope = au.fit(line, **{"x": X, **options}, guess=[0.5, 1]).parameters["b"]
    return jnp.stack([slope.value, slope.u])


@pytest.mark.filterwarnings("ignore:.*ended on a bound")
@pytest.mark.slow
@pytest.mark.parametrize("kind", ["x", "counts", "prior", "add"])
def test_every_kind_of_fit_compiles_and_has_derivatives(kind):
    move = np.array([0.3, -1, 0.5, 0.2])
    found, change = jax.jit(lambda y: jax.jvp(lambda y: slope_of(kind, y), (y,), (move,)))(Y)
    assert found == close(slope_of(kind, Y))
    steps = slope_of(kind, Y + 1e-4 * move) - slope_of(kind, Y - 1e-4 * move)
    assert change == close(steps / 2e-4, rel=1e-4)


def test_series_are_matched_by_label():
    x, y = pd.Series(X, list("abcd")), pd.Series(Y, list("abcd"))
    for given in (y, Normal(y, 0.1)):
        expected = figures(au.fit(line, x, given, guess=[0, 1]))
        assert figures(au.fit(line, x[::-1], given, guess=[0, 1])) == close(expected)
    assert figures(au.fit(line, Normal(x[::-1], 1e-9), given, guess=[0, 1])) == close(expected)
    with pytest.warns(au.UncertaintyWarning, match="labels of y and x do not match"):
        other = au.fit(line, pd.Series(X), given, guess=[0, 1])
    assert figures(other) == close(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"bb": (0, 1)}}, "Did you mean 'b'"),
        ({"bounds": ([0, 0], [1, 1])}, "by name"),
        ({"bounds": {"b": 0}}, r"\(low, high\)"),
        ({"bounds": {"b": (2, None)}}, r"guess\['b'\]=1 is outside"),
        ({"bounds": {"b": (1, 1)}}, "To fix a parameter"),
        ({"priors": {"a": 1.0}}, "has no uncertainty"),
        ({"priors": {"a": Normal([1, 2], 1)}}, r"shape \(2,\)"),
        ({"priors": {"a": Normal(1, 1, unit="V")}, "units": {"a": "mV"}}, "one unit"),
        ({"scatter": "birge"}, "'scale', 'add'"),
        ({"nan_policy": "drop"}, "'raise', 'omit'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(au.InputError, match=message):
        au.fit(line, X, Y, guess=[0, 1], **options)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1.0, 2.0], "needs inputs"),
        (Normal(np.ones((2, 2)), 1), r"shape \(2, 2\)"),
        ([Normal(1, 1), 2.0], "singular"),
        ([Normal(1, 1, unit="g"), Normal(1, 1, unit="kg")], "one unit"),
    ],
)
def test_bad_values_for_a_mean(values, message):
    with pytest.raises(au.InputError, match=message):
        au.weighted_mean(values)
