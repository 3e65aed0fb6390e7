"""Missing elements: what leaves them out, and what refuses them."""

import numpy as np
import pandas as pd
import pytest
from checks import close
from jax import numpy as jnp
from matplotlib.figure import Figure

import autounc as au
from autounc import Normal

pytestmark = pytest.mark.usefixtures("quick_compiling")

X = np.arange(1.0, 7)
Y = np.array([3.1, 4.9, 7.2, 8.8, 11.1, 13])
KEPT = np.array([True, False, True, True, False, True])
GAPPY, MASKED = np.where(KEPT, Y, np.nan), np.ma.masked_array(np.where(KEPT, Y, -999), ~KEPT)
DESCRIPTIONS = [
    lambda y: y,
    lambda y: Normal(y, 0.2),
    lambda y: Normal(7 + 0 * y.real, 0.1 + y / 100) + (y - 7),
    lambda y: y + au.Uniform(0, "5 %") + Normal(np.zeros(len(y)), 0.2),
    lambda y: au.LogNormal(y, "5 %"),
    lambda y: au.Uniform.between(y - 0.3, y + 0.3),
    lambda y: au.Inputs({"y": au.Poisson(y)})["y"],
]


def line(x, a, b):
    return a + b * x


def figures(fitted):
    return [*(v for x in fitted.parameters.values() for v in (x.value, x.u)), fitted.dof]


@pytest.mark.parametrize("describe", DESCRIPTIONS)
def test_a_fit_leaves_out_missing_y(describe, tmp_path):
    expected = close(figures(au.fit(line, X[KEPT], describe(Y[KEPT]), guess=[0, 1])))
    assert figures(au.fit(line, X, describe(MASKED), guess=[0, 1])) == expected
    fitted = au.fit(line, X, describe(GAPPY), guess=[0, 1], nan_policy="omit")
    assert figures(fitted) == expected
    assert list(np.isnan(fitted.residuals)) == list(~KEPT)
    au.save(fitted, tmp_path / "fit.json")
    assert str(au.load(tmp_path / "fit.json").with_curve(line)) == str(fitted)
    with pytest.raises(au.InputError, match=r'y\[1\]=nan.*pass nan_policy="omit"'):
        au.fit(line, X, describe(GAPPY), guess=[0, 1])


def test_a_fit_leaves_out_missing_x_and_missing_u():
    x, u = np.where(KEPT, X, np.nan), pd.Series([0.2, None, 0.2, 0.2, None, 0.2], dtype="Float64")
    options = {"guess": [0, 1], "nan_policy": "omit"}
    expected = close(figures(au.fit(line, X[KEPT], Normal(Y[KEPT], 0.2), **options)))
    y = Normal(Y, 0.2)
    assert figures(au.fit(line, X, Normal(Y, u), **options)) == expected
    assert figures(au.fit(line, Normal(x, 1e-9), y, **options)) == expected
    assert figures(au.fit(lambda x, a, b: a * x[0] + b * x[1], (X**0, x), y, **options)) == expected
    design = np.stack([X**0, x], axis=1)
    assert figures(au.fit(lambda x, a, b: x @ jnp.stack([a, b]), design, y, **options)) == expected
    fitted = au.fit(line, x, y, **options)
    assert len(au.plot.fit(fitted, ax=Figure().subplots()).lines[0].get_xdata()) == 4


def test_a_point_that_is_left_out_may_lie_outside_the_domain():
    x, y = np.where(KEPT, np.exp(X), -1), Normal(MASKED, "5 %") + Normal(0, "1 %")
    fitted = au.fit(lambda x, a, b: line(jnp.log(x), a, b), x, y, guess=[0, 1])
    assert figures(fitted) == close(figures(au.fit(line, X, y, guess=[0, 1])))


def test_a_weighted_mean_leaves_out_missing_values():
    for values in (Normal([1, np.nan, 2], 1), [Normal(1, 1), None, Normal(2, 1), np.nan]):
        mean = au.weighted_mean(values, nan_policy="omit")
        assert (mean.value, mean.u) == close((1.5, 0.5**0.5))


def model(y, gain):
    # A comparison with NaN is false, so this would give a number for a missing y.
    return gain * jnp.log(jnp.where(y > 0, y, 20) - 4)


@pytest.mark.parametrize("describe", [DESCRIPTIONS[n] for n in (0, 1, 3, 4)])
def test_a_sweep_gives_nan_where_an_input_is_missing_or_the_model_fails(describe, tmp_path):
    gain, good = Normal(2, 0.1), KEPT & (Y > 4)
    with pytest.warns(au.UncertaintyWarning, match="3 of 6 points: 2 where .* and 1 where") as told:
        result = au.sweep(model, {"y": describe(GAPPY), "gain": gain}, nan_policy="omit")
    assert result.warnings == tuple(str(warning.message) for warning in told)
    assert len(told) == 1
    expected = au.sweep(model, {"y": describe(Y[good]), "gain": gain}, nan_policy="omit")
    au.save(result, tmp_path / "sweep.json")
    for found in (result, au.load(tmp_path / "sweep.json")):
        for member in (lambda r: r.value, lambda r: r.u, lambda r: r.expanded()):
            assert member(found)[good] == close(member(expected))
            assert np.isnan(member(found)[~good]).all()
    assert str(result).count("nan ± nan") == 3
    assert list(au.conformity(result, low=0).accepted) == list(good)
    au.plot.sweep(result, ax=Figure().subplots())


def test_masked_points_are_always_left_out_and_stay_so_down_a_chain():
    with pytest.warns(au.UncertaintyWarning, match="2 of 6 points: 2 where an input is missing"):
        doubled = au.sweep(lambda y: 2 * y, {"y": Normal(MASKED, 0.1)})
    fitted = au.fit(line, X, doubled.as_inputs()["y"], guess=[0, 1])
    direct = au.fit(line, X[KEPT], Normal(2 * Y[KEPT], 0.2), guess=[0, 1])
    assert figures(fitted) == close(figures(direct))
    with pytest.raises(au.ModelError, match=r'at the point \[0\].*nan_policy="omit"'):
        au.sweep(model, {"y": Normal(MASKED, 0.1), "gain": 1})
    with pytest.raises(au.InputError, match=r'y\[1\]=nan.*pass nan_policy="omit"'):
        au.sweep(model, {"y": Normal(GAPPY, 0.1), "gain": 1})


@pytest.mark.parametrize(
    "method",
    [
        au.linear,
        au.second_order,
        au.perturbation,
        au.monte_carlo,
        au.convolution,
        au.worst_case,
        au.sobol_indices,
        au.evaluate,
        au.formula,
        lambda model, inputs: au.sweep(model, inputs, whole="y", nan_policy="omit"),
        lambda model, inputs: au.Inputs(inputs).covariance,
    ],
)
def test_every_other_method_refuses_them(method):
    for given, message in [(Normal(GAPPY, 1), "=nan is not a finite"), (MASKED, " is masked")]:
        with pytest.raises(au.InputError, match=rf"y\[1\]{message}"):
            method(lambda y: y[0], {"y": given})


def test_a_distribution_shows_its_gaps_and_still_checks_the_rest():
    assert np.isnan(Normal(GAPPY, 0.1).u).tolist() == list(~KEPT)
    for make, message in [
        (lambda: Normal(GAPPY, np.nan), "u=nan"),
        (lambda: Normal([np.nan, np.nan], 1), r"value\[0\]=nan"),
        (lambda: Normal([np.nan, np.inf], 1), "=inf"),
        (lambda: Normal([1, np.nan, 2], [1, 1, -1]), r"u\[2\]=-1"),
        (lambda: au.Empirical(GAPPY), r"samples\[1\]=nan"),
    ]:
        with pytest.raises(au.InputError, match=message):
            make()
