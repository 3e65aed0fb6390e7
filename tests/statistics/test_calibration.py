"""A finished fit in use: prediction, new readings, inversion, printing, files and the plot."""

import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close
from GTC import type_a
from matplotlib.figure import Figure
from scipy import stats

import autounc as au
from autounc import Normal
from autounc._statistics.fitting import result as fit_result

pytestmark = pytest.mark.usefixtures("quick_compiling")

# Eurachem QUAM A5
C = np.repeat([0.1, 0.3, 0.5, 0.7, 0.9], 3)
A = np.array([28, 29, 29, 84, 83, 81, 135, 131, 133, 180, 181, 183, 215, 230, 216]) / 1000


def line(x, a, b):
    return a + b * x


@pytest.fixture(scope="module")
def cadmium():
    return au.fit(line, au.Exact(C, unit="mg/l"), A, guess=[0, 1])


def figures(x):
    return x.value, x.u, x.dof


def test_eurachem_a5(cadmium):
    assert cadmium.residual_std == close(0.005485646)
    assert str(cadmium).endswith("s = 0.005486 with 13 degrees of freedom")
    sample = cadmium.invert([0.0712, 0.0716])
    assert (figures(sample), sample.unit) == (close((0.2601660, 0.01784461, 13)), "mg/l")
    inputs = cadmium.parameters | {"y": cadmium.reading([0.0712, 0.0716])}
    assert figures(au.linear(lambda y, a, b: (y - a) / b, inputs)) == close(figures(sample))


@pytest.mark.parametrize("seed", range(5))
def test_a_line_agrees_with_gtc(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-3, 9, 15)
    y = 4 + (-1) ** seed * 3 * x + rng.normal(size=15)
    ours, theirs = au.fit(line, x, y, guess=[0, 1]), type_a.line_fit(x, y)
    new = list(y.mean() + rng.normal(size=seed + 1))
    pairs = [
        *zip(ours.parameters.values(), theirs.a_b, strict=True),
        (ours.invert(new), theirs.x_from_y(new)),
        # GTC predicts a new reading, which scatters about the curve.
        (ours.predict(2.5) + ours.reading(0.0), theirs.y_from_x(2.5)),
    ]
    for found, expected in pairs:
        assert figures(found) == close((expected.x, expected.u, expected.df), rel=1e-9)


def test_what_comes_from_one_fit_stays_correlated(cadmium):
    s, b = cadmium.residual_std, cadmium.parameters["b"]
    gap = lambda p, q: au.linear(lambda p, q: p - q, {"p": p, "q": q})  # noqa: E731
    assert figures(gap(cadmium.predict(9), cadmium.predict(8))) == close(figures(b))
    # Two samples that read the same share all of the calibration, and none of their scatter.
    same = gap(cadmium.invert(0.1), cadmium.invert(0.1))
    assert (same.u, same.dof) == close((2**0.5 * s / b.value, 13))
    assert figures(cadmium.predict(cadmium.invert(0.1))) == close((0.1, s, 13))
    assert cadmium.predict(Normal(0.5, 0.1)).u == close(np.hypot(s / 15**0.5, 0.1 * b.value))


def test_several_samples_at_once(cadmium):
    both = cadmium.invert([[0.07, 0.15], [0.08, 0.16]])
    apart = [cadmium.invert([0.07, 0.08]), cadmium.invert([0.15, 0.16])]
    assert au.Inputs({"x": both}).covariance == close(au.Inputs({"x": apart}).covariance)
    assert both.value == close([x.value for x in apart])


def test_monte_carlo_draws_a_reading_and_its_fit_as_one_sample(cadmium):
    inputs = {"y": cadmium.reading([0.13, 0.14]), "curve": cadmium.predict(0.9)}
    first, drawn = (m(lambda y, curve: y - curve, inputs) for m in (au.linear, au.monte_carlo))
    assert drawn.expanded() == close(first.expanded(), rel=0.01)


def test_a_curve_is_inverted_on_the_branch_that_is_asked_for():
    x = np.linspace(-2, 2, 9)
    fitted = au.fit(lambda x, k: k * x**2, x, Normal(3 * x**2, 0.1), guess=[1])
    with pytest.raises(au.InputError, match=r"at 2 places.*within="):
        fitted.invert(Normal(6, 0.1))
    root, k = fitted.invert(Normal(6, 0.1), within=(-2, 0)), fitted.parameters["k"]
    assert (root.value, root.u) == close((-(2**0.5), np.hypot(0.1 / 6, k.u / 3) / 2**0.5))
    with pytest.raises(au.ModelError, match="No x was found"):
        fitted.invert(Normal(-1, 0.1))
    with pytest.raises(au.InputError, match="as an input too"):
        fitted.invert([6.0, 6.1])


def test_inversion_over_decades_and_not_at_a_pole():
    x = np.geomspace(1e-9, 1e-2, 8)
    log = au.fit(lambda x, k: k * jnp.log10(x), x, Normal(-59 * np.log10(x), 0.1), guess=[1])
    assert log.invert(Normal([59 * 8.5, 59 * 10], 0.1)).value == close([10**-8.5, 1e-10])
    x = np.array([-2, -1, 0.7, 2])
    hyperbola = au.fit(lambda x, k: k / x, x, Normal(1 / x, 0.01), guess=[1])
    assert hyperbola.invert(Normal(0.8, 0.01)).value == close(1.25)


def test_doubts_about_an_inversion(cadmium):
    at = lambda share: cadmium.predict(0.9 + 0.8 * share).value  # noqa: E731
    cadmium.invert(at(0.99 * fit_result.BEYOND))
    cadmium.invert(at(3), within=(0, 5))
    with pytest.warns(au.UncertaintyWarning, match="outside the fitted data"):
        far = cadmium.invert(at(1.01 * fit_result.BEYOND))
    assert "outside the fitted data" in au.linear(lambda x: x, {"x": far}).warnings[0]

    def with_slope_known_to(share):
        x = np.arange(4.0)
        au.fit(line, x, Normal(x, share * 5**0.5), guess=[0, 1]).invert(Normal(1, 0.1))

    with_slope_known_to(0.99 * fit_result.VAGUE_SLOPE)
    with pytest.warns(au.UncertaintyWarning, match="slope is poorly known"):
        with_slope_known_to(1.01 * fit_result.VAGUE_SLOPE)

    half_gap = fit_result.TOO_CLOSE * cadmium.residual_std / 2**0.5 * np.array([-1, 1])
    cadmium.invert(au.observations(0.1 + 1.01 * half_gap))
    with pytest.warns(au.UncertaintyWarning, match="agree more closely"):
        cadmium.invert(au.observations(0.1 + 0.99 * half_gap))


@pytest.mark.slow
def test_a_calibration_inside_jit_and_passed_into_it(cadmium):
    expected = close(figures(cadmium.invert([0.07, 0.08])))
    read = lambda fitted: figures(fitted.invert([0.07, 0.08]))  # noqa: E731
    assert jax.jit(lambda y: read(au.fit(line, C, y, guess=[0, 1])))(A) == expected
    assert jax.jit(read)(cadmium) == expected


def test_a_table_with_a_row_for_each_replicate(cadmium):
    table = au.fit(line, C[::3], A.reshape(5, 3).T, guess=[0, 1])
    assert figures(table.invert(0.1)) == close(figures(cadmium.invert(0.1)))
    assert len(au.plot.fit(table, ax=Figure().subplots()).lines[0].get_xdata()) == 15


def test_a_curve_that_needs_an_array_predicts_at_one_x(cadmium):
    fitted = au.fit(lambda x, c: jnp.vander(x, 2) @ c, C, A, guess={"c": [1, 0]})
    assert figures(fitted.predict(2)) == close(figures(cadmium.predict(2)))


def test_a_curve_that_is_centred_on_its_own_x_is_not_used_at_others():
    fitted = au.fit(lambda x, a, b: a + b * (x - x.mean()), C, A, guess=[0, 1])
    for use in (fitted.predict, fitted.invert):
        with pytest.raises(au.InputError, match="depends on the other x"):
            use(0.2)
    drawn = au.plot.fit(fitted, ax=Figure().subplots()).lines[1]
    assert drawn.get_ydata() == close(A - fitted.residuals)


def test_parameters_print_their_units_and_results_are_not_data():
    assert "0.0050 l/mg\n" in str(au.fit(line, C, A, guess=[0, 1], units={"b": "l/mg"}))
    with pytest.raises(au.InputError, match=r"list of FirstOrders.*as_inputs"):
        au.fit(line, C, [au.linear(lambda y: y, {"y": Normal(1, 1)})] * 15, guess=[0, 1])


def test_an_exact_x_may_go_to_numpy():
    fitted = au.fit(lambda x, a, b: a + b * np.log(x), np.exp(C), A, guess=[0, 1])
    assert fitted.predict(1.0).value == close(np.polyfit(C, A, 1)[1])


@pytest.mark.parametrize("size", [1e-170, 1e25, 1e170])
def test_any_size_of_y_from_an_idle_guess(cadmium, size):
    fitted = au.fit(line, C, size * A, guess=[1, 1])
    assert figures(fitted.invert(0.1 * size)) == close(figures(cadmium.invert(0.1)))


def test_several_variables():
    x = (C, np.tile([0.0, 1, 2], 5))
    fitted = au.fit(lambda x, a, b: a * x[0] + b * x[1], x, A, guess=[1, 1])
    assert figures(fitted.predict((1, 0))) == close(figures(fitted.parameters["a"]))
    with pytest.raises(au.InputError, match="one real y for each real x"):
        fitted.invert(0.1)
    assert au.plot.fit(fitted, ax=Figure().subplots()).figure.axes[1].get_xlabel() == "Point"


def test_a_saved_fit_gets_its_curve_back(cadmium, tmp_path):
    au.save(cadmium, tmp_path / "fit.json")
    loaded = au.load(tmp_path / "fit.json")
    assert str(loaded) == str(cadmium)
    with pytest.raises(au.InputError, match="with_curve"):
        loaded.predict(1)
    with pytest.raises(au.InputError, match="does not give the values that were fitted"):
        loaded.with_curve(lambda x, a, b: a - b * x)
    again = loaded.with_curve(line)
    assert figures(again.invert(0.1)) == close(figures(cadmium.invert(0.1)))
    inputs = {"p": again.predict(1), "q": cadmium.predict(1)}
    assert au.linear(lambda p, q: p - q, inputs).u == 0


def test_a_fit_of_the_first_format_knows_its_scatter():
    old = au.load(Path(__file__).parents[1] / "storage" / "format_1" / "fit.json")
    assert str(old).endswith("s = 0.003498 with 9 degrees of freedom")
    assert figures(old.reading([1, 2])) == close((1.5, old.residual_std / 2**0.5, 9))
    with pytest.raises(au.InputError, match="saved without its data"):
        old.predict(1)


def test_a_fit_pickles_whatever_its_curve_and_notices_that_it_has_changed():
    gain = np.ones(1)
    fitted = au.fit(lambda x, a, b: gain * (a + b * x), C, A, guess=[0, 1])
    assert str(pickle.loads(pickle.dumps(fitted))) == str(fitted)
    gain[0] = 2
    with pytest.raises(au.InputError, match="has changed"):
        fitted.predict(1.0)


def test_the_plot_shows_data_curve_band_and_residuals(cadmium):
    upper, lower = au.plot.fit(cadmium, p=0.9, ax=Figure().subplots()).figure.axes
    data, curve = upper.lines
    assert data.get_ydata().astype(float) == close(A)
    assert curve.get_ydata() == close(np.polyval(np.polyfit(C, A, 1), curve.get_xdata()))
    assert lower.lines[0].get_ydata().astype(float) == close(cadmium.residuals)
    widest = lower.collections[0].get_paths()[0].vertices[:, 1].max()
    assert widest == close(stats.t.ppf(0.95, 13) * cadmium.predict(0.9).u)
    assert lower.get_xlabel().startswith("$x$ / ")
    with pytest.raises(au.InputError, match="result of fit"):
        au.plot.fit(cadmium.parameters)
