"""Each library's own arithmetic says what is right."""

import subprocess
import sys

import GTC
import gvar
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pint
import pytest
import uncertainties
import xarray as xr
from checks import close
from scipy import optimize, stats
from uncertainties import ufloat, unumpy

import autounc as au
from autounc import Normal

COVARIANCE = np.array([[0.04, 0.01, -0.02], [0.01, 0.09, 0.0], [-0.02, 0.0, 0.16]])


def model(a, b, c):
    return a * b / c, a + b * c


def gtc_numbers():
    u = np.sqrt(np.diag(COVARIANCE))
    numbers = [GTC.ureal(x, s, independent=False) for x, s in zip([1, 2, 3], u, strict=True)]
    for i, j in ((0, 1), (0, 2)):
        GTC.set_correlation(COVARIANCE[i, j] / u[i] / u[j], numbers[i], numbers[j])
    return numbers


LIBRARIES = {
    "uncertainties": (
        lambda: uncertainties.correlated_values([1, 2, 3], COVARIANCE),
        uncertainties.covariance_matrix,
    ),
    "gvar": (lambda: gvar.gvar([1, 2, 3], COVARIANCE), gvar.evalcov),
    "GTC": (gtc_numbers, lambda y: [[GTC.get_covariance(p, q) for p in y] for q in y]),
}


@pytest.mark.parametrize("library", LIBRARIES)
class TestComingIn:
    def test_correlated_and_derived_numbers(self, library):
        make, covariance = LIBRARIES[library]
        a, b, c = make()
        given = {"a": a * c, "b": b - a, "c": c}
        assert au.linear(model, given).covariance == close(np.array(covariance(model(**given))))

    def test_arrays_lists_and_trees(self, library):
        make, covariance = LIBRARIES[library]
        a, b, c = make()
        expected = np.array(covariance(model(a, b, c)))
        for given in (np.array([a, b, c], object), [a, b, c], pd.Series([a, b, c])):
            assert au.linear(lambda v: model(*v), {"v": given}).covariance == close(expected)
        tree = {"p": {"a": a, "b": b}, "c": c}
        assert au.linear(lambda p, c: model(**p, c=c), tree).covariance == close(expected)

    def test_a_number_is_the_same_in_a_later_stage(self, library):
        a, _, c = LIBRARIES[library][0]()
        first = au.linear(lambda a: 2 * a, {"a": a}).as_inputs()
        result = au.linear(lambda y, a, c: y - a + c, first | {"a": a, "c": c})
        assert result.u == close(np.sqrt(0.04 + 0.16 - 0.04))

    def test_monte_carlo_reports_and_files(self, library, tmp_path):
        a, _, c = LIBRARIES[library][0]()
        report = au.evaluate(lambda a, c: a + c, {"a": a, "c": c}, trials=20_000, seed=1)
        assert report.monte_carlo.u == pytest.approx(0.4, rel=0.02)
        au.save(report.linear, tmp_path / "r.json")
        assert au.load(tmp_path / "r.json").u == close(0.4)


def test_gtc_gives_its_degrees_of_freedom():
    v, i = GTC.type_a.multi_estimate_real(
        [[5.007, 4.994, 5.005, 4.99], [19.66, 19.64, 19.64, 19.68]]
    )
    given = {"a": v, "b": GTC.ureal(2, 0.003, 7, label="gain"), "c": i}
    result, expected = au.linear(model, given)[0], model(**given)[0]
    assert (result.u, result.dof) == (close(expected.u), close(expected.df))
    z = GTC.ucomplex(1 + 2j, (0.04, 0.01, 0.01, 0.09))
    assert au.linear(lambda z: abs(z), {"z": z}).u == close(GTC.magnitude(z).u)


def test_a_fit_to_foreign_numbers():
    y = unumpy.uarray([1.1, 1.9, 3.2, 3.9], [0.1, 0.1, 0.2, 0.2])
    fits = [
        au.fit(lambda x, a, b: a + b * x, np.arange(4.0), given, guess={"a": 0, "b": 1})
        for given in (y, Normal(unumpy.nominal_values(y), unumpy.std_devs(y)))
    ]
    assert fits[0].parameters.covariance == close(fits[1].parameters.covariance)
    assert au.weighted_mean([ufloat(1, 0.1), ufloat(1.1, 0.1)]).u == close(0.1 / 2**0.5)


def test_conformity_of_a_foreign_number():
    assert au.conformity(ufloat(1, 0.1), high=1.2).probability == close(stats.norm.cdf(2))


class TestGoingOut:
    def test_the_structure_and_the_covariance(self):
        inputs = au.Inputs.from_covariance([1, 2, 3], COVARIANCE, names=["a", "b", "c"])
        result = au.linear(lambda a, b, c: {"p": a * b, "v": jnp.stack([b / c, a])}, inputs)
        out = result.to_uncertainties()
        assert out["p"].n == close(2.0)
        assert uncertainties.covariance_matrix([out["p"], *out["v"]]) == close(result.covariance)

    def test_with_what_came_in_and_back_again(self):
        a, own = ufloat(2, 0.1), au.Inputs({"b": au.Uniform(1, 0.3)})
        y = au.linear(lambda a, b: a * b, own | {"a": a}).to_uncertainties()
        assert (y - a).s == close(0.6 / 3**0.5)
        assert au.linear(lambda y, b: y - 2 * b, own | {"y": y}).u == close(0.1)

    def test_results_that_go_out_apart(self):
        inputs = au.Inputs.from_covariance([1, 2, 3], COVARIANCE, names=["a", "b", "c"])
        out = [
            au.linear(lambda **x: sum(x.values()), inputs.select(n)).to_uncertainties()
            for n in "cab"
        ]
        assert uncertainties.covariance_matrix([*out[1:], out[0]]) == close(COVARIANCE, abs=1e-15)

    def test_a_sweep_and_monte_carlo(self):
        inputs = {"x": Normal([1.0, 2.0], 0.1), "g": Normal(1, 0.1)}
        y = au.sweep(lambda x, g: g * x, inputs).to_uncertainties()
        assert (2 * y[0] - y[1]).s == close(0.1 * 5**0.5)
        sampled = au.monte_carlo(lambda x, g: g * x**2, inputs, trials=5000, seed=1)
        found = uncertainties.covariance_matrix(sampled.to_uncertainties())
        assert found == pytest.approx(sampled.covariance, rel=0.05)


@pytest.mark.parametrize(
    ("text", "value", "u", "unit"),
    [
        ("1.234(5) V", 1.234, 0.005, "V"),
        ("1.234 ± 0.005", 1.234, 0.005, None),
        ("6.674 30(15)e-11 m^3/kg/s^2", 6.6743e-11, 1.5e-15, "m^3/kg/s^2"),
        ("(−1.2 +/- 0.1)×10³ Pa", -1200, 100, "Pa"),
        ("100.021 47(0.000 35) g", 100.02147, 0.00035, "g"),
    ],
)
def test_a_printed_value(text, value, u, unit):
    x = au.Inputs({"x": text})["x"]
    assert (x.value, x.u, x.unit) == (close(value), close(u), unit)


def test_scipy_and_pint():
    q = pint.UnitRegistry().Quantity
    inputs = au.Inputs(
        {
            "s": stats.gamma(4, scale=0.5),
            "V": Normal(q(5, "V"), q(3, "mV")),
            "L": Normal(q(np.array([1.0, 2.0]), "m"), q(np.array([3.0, 4.0]), "mm")),
            "T": au.Uniform(q(20, "degC"), q(1.8, "delta_degF")),
            "g": q(9.8, "m/s^2"),
            "m": q(ufloat(2, 0.1), "kg"),
        }
    )
    assert [x.unit for x in inputs.values()] == [None, "V", "m", "°C", "m/s²", "kg"]
    assert np.sqrt(np.diag(inputs.covariance)) == close([1, 0.003, 0.003, 0.004, 3**-0.5, 0, 0.1])


def test_what_curve_fit_returns():
    x, y = np.arange(5.0), np.array([1.0, 2.2, 2.9, 4.1, 4.8])
    popt, pcov = optimize.curve_fit(lambda x, a, b: a + b * x, x, y)
    inputs = au.Inputs.from_covariance(popt, pcov, names=["a", "b"])
    assert au.linear(lambda a, b: a + 2 * b, inputs).u == close(np.sqrt([1, 2] @ pcov @ [1, 2]))
    with pytest.raises(au.InputError, match="names="):
        au.Inputs.from_covariance(popt, pcov)
    with pytest.raises(au.InputError, match="a name of its own"):
        au.Inputs.from_covariance(popt, pcov, names=["a"])


def test_samples_keep_their_joint_shape(tmp_path):
    angle = np.random.default_rng(1).uniform(0, 2, 4000)
    draws = pd.DataFrame({"a": np.cos(angle), "b": np.sin(angle)})
    au.save(au.Inputs.from_samples(draws), tmp_path / "x.json")
    for inputs in (au.Inputs.from_samples(draws), au.load(tmp_path / "x.json")):
        assert inputs.covariance == close(draws.cov().to_numpy())
        radius = au.monte_carlo(lambda a, b: a**2 + b**2, inputs, trials=5000, seed=1)
        assert radius.u < 1e-12
    with pytest.raises(au.InputError, match="same number of draws"):
        au.Inputs.from_samples({"a": angle, "b": angle[:10]})


@pytest.mark.parametrize(
    ("given", "cure"),
    [
        (lambda: au.linear(lambda a: a, {"a": Normal(1, 0.1)}), "as_inputs"),
        (lambda: stats.multivariate_normal([0, 0]), "MultivariateNormal"),
        (lambda: Normal, r"Normal\(value, width\)"),
        (lambda: "5 V", r"Exact\(value, unit"),
        (lambda: "45 ± 2 %", "brackets"),
        (lambda: np.sin, "functools.partial"),
        (lambda: {"value": 1.0, "u": 0.1}, r"Normal\(\*\*"),
        (lambda: ufloat(1, 0.1) + Normal(0, 0.1), r"Inputs\("),
        (lambda: xr.DataArray([1.0]) + Normal(0, 0.1), "on the right"),
        (lambda: "fast", "functools.partial"),
        (lambda: {1, 2}, "functools.partial"),
        (lambda: None, "functools.partial"),
    ],
)
def test_a_refusal_names_the_call_that_works(given, cure):
    with pytest.raises(au.InputError, match=cure):
        au.Inputs({"x": given()})


@pytest.mark.slow
def test_no_library_is_imported_unasked():
    program = (
        "import sys, autounc as au;"
        "au.sweep(lambda p: p['a'], {'p': {'a': au.Normal([1, 2], 0.1)}});"
        "print({'pandas', 'xarray', 'uncertainties', 'gvar', 'GTC', 'pint'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


def test_arrays_of_pint_widths_mean_what_single_ones_do():
    units = pint.UnitRegistry()
    shares = np.array([1.0, 2.0]) * units.percent
    assert (10 + au.Normal(0, shares)).u == close([0.1, 0.2])
    gain = au.Normal(np.array([2.0, -1.0]) * units.V, shares, shared="gain")
    assert au.Inputs({"x": gain}).correlation[0, 1] == close(-1)
    limits = au.CurvilinearTrapezoid(0, np.array([5.0]) * units.V, np.array([900.0]) * units.mV)
    assert limits.unit == "V"
    assert limits.u == close([(5**2 / 3 + 0.9**2 / 9) ** 0.5])  # JCGM 101 6.4.3.3


def test_pint_widths_on_which_the_estimate_rests():
    units = pint.UnitRegistry()
    cut = au.TruncatedNormal(0 * units.V, 3 * units.mV, 0 * units.V)
    assert cut.value == close(0.003 * (2 / np.pi) ** 0.5)
    skewed = au.Asymmetric(5 * units.V, 3 * units.mV, 4 * units.mV)
    assert skewed.value == close(5 + 0.001 / (2 * np.pi) ** 0.5)
    with pytest.raises(au.InputError, match="no unit to convert it to"):
        au.TruncatedNormal(5, 3 * units.mV, 0)
