"""The order of labels changes nothing, and a quantity is itself on every route."""

import warnings

import GTC
import gvar
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from checks import close
from matplotlib.figure import Figure
from scipy import stats
from uncertainties import unumpy

import autounc as au
from autounc import Normal, UncertaintyWarning

pytestmark = pytest.mark.usefixtures("quick_compiling")

X = pd.Series([1.0, 2.0, 4.0, 7.0], pd.Index(list("abcd"), name="site"))
GIVEN = {"x": Normal(X, 0.02 * X)}


def double(x):
    return 2 * x


def difference(a, b):
    return a - b


def by_name(x):
    return dict(zip(X.index, 2 * x, strict=True))


def sampled(model, inputs, **options):
    return au.monte_carlo(model, inputs, trials=2000, **options)


def numpy_only(x):
    return 2 * np.asarray(x)


# Each takes a function that puts a Series in some order, and gives numbers in the order of X.
CALLS = {
    "width": lambda s: Normal(X, s(X / 10)).u,
    "dof": lambda s: Normal(X, 1, dof=s(X)).dof,
    "between": lambda s: au.Uniform.between(X, s(3 * X)).u,
    "sum": lambda s: (Normal(X, 1) + s(X)).value,
    "Complex": lambda s: au.Complex(Normal(X, 1), Normal(s(X), 1)).value,
    "cdf": lambda s: GIVEN["x"].cdf(s(1.01 * X)),
    "pdf": lambda s: GIVEN["x"].pdf(s(X)),
    "quantile": lambda s: GIVEN["x"].quantile(s(X / 10)),
    "inputs": lambda s: au.linear(difference, {"a": GIVEN["x"], "b": s(X**2)}).value,
    "probability": lambda s: au.linear(double, GIVEN).probability(s(1.9 * X), s(2.1 * X)),
    "of a sweep": lambda s: au.sweep(double, GIVEN).probability(s(1.9 * X)),
    "of a dict": lambda s: au.sweep(lambda x: {"p": x, "q": x}, GIVEN).probability(s(X))["q"],
    "of a black box": lambda s: au.perturbation(numpy_only, GIVEN).probability(s(1.9 * X)),
    "of named outputs": lambda s: list(au.linear(by_name, GIVEN).probability(s(1.9 * X)).values()),
    "trials": lambda s: sampled(double, GIVEN).cdf(s(2 * X)),
    "convolution": lambda s: au.convolution(double, GIVEN).pdf(s(2 * X)),
    "region": lambda s: au.linear(double, GIVEN).region().contains(s(2 * X)),
    "named region": lambda s: au.linear(by_name, GIVEN).region().contains(s(2 * X)),
    "conformity": lambda s: au.conformity(au.linear(double, GIVEN), s(1.9 * X)).probability,
    "acceptance": lambda s: au.conformity(GIVEN["x"], 0, acceptance=(s(X), None)).acceptance[0],
    "swept limits": lambda s: au.conformity(au.sweep(double, GIVEN), s(1.9 * X)).probability,
    "increment": lambda s: au.increment(double, GIVEN, {"x": s(X)}).exact,
    "step": lambda s: au.perturbation(lambda x: x**3, GIVEN, step={"x": s(X / 2)}).u,
    "target": lambda s: au.allocate(double, GIVEN, s(X / 10), ["x"])["x"].u,
    "named target": lambda s: au.allocate(double, GIVEN, {"y": s(X / 10)}, ["x"])["x"].u,
    "fit": lambda s: au.fit(lambda x, a: a * x, s(X), GIVEN["x"], guess=[2]).parameters["a"].value,
    "observations": lambda s: au.observations({"a": X, "b": s(X**2)}).covariance,
    "notation": lambda s: [float(x.split()[-1]) for x in au.notation(X, s(X / 10))],
}  # fmt: skip


@pytest.mark.parametrize("call", CALLS)
def test_the_order_of_labels_changes_nothing(call):
    expected = CALLS[call](lambda series: series if "dict" in call else series.to_numpy())
    random = np.random.default_rng(list(CALLS).index(call))
    order = np.roll(range(4), 1)[np.append(random.permutation(2), [2, 3])]
    for form in (lambda x: x, lambda x: x.to_xarray()):
        if call != "notation" or form(X) is X:
            assert CALLS[call](lambda series, form=form: form(series.iloc[order])) == close(
                expected
            )


def test_limits_are_matched_by_dimension_or_told():
    image = xr.DataArray([[1.0, 2], [3, 4]], dims=("a", "b"), coords={"a": [5, 6]})
    low = xr.DataArray([3.0, 1.0], dims="a", coords={"a": [6, 5]})
    for method in (au.linear, au.sweep):
        result = method(lambda x: x, {"x": Normal(image, 1.0)})
        assert result.probability(low) == close(stats.norm.cdf([[0, 1], [0, 1]]))
        assert result.probability(image.T) == close(0.5)
    with pytest.warns(UncertaintyWarning, match="labels of the result and low do not match"):
        au.linear(double, GIVEN).probability(X.reset_index(drop=True))
    points = pd.DataFrame([2 * X, 3 * X]).iloc[:, ::-1]
    for model in (double, by_name):
        assert list(au.linear(model, GIVEN).region().contains(points)) == [True, False]


def test_the_axis_of_a_chart():
    ax = au.plot.sweep(au.sweep(double, GIVEN), X[::-1], ax=Figure().subplots())
    assert ax.lines[0].get_ydata() == close(2 * ax.lines[0].get_xdata())


@pytest.mark.parametrize(
    ("result", "labels"),
    [
        (lambda: au.linear(double, GIVEN)[:2], "ab"),
        (lambda: au.linear(double, GIVEN)[[3, 0, 1]][1:], "ab"),
        (lambda: au.linear(double, GIVEN)[X.to_numpy() > 1], "bcd"),
        (lambda: au.linear(lambda x: {"y": 2 * x}, GIVEN)["y"][::-1], "dcba"),
        (lambda: au.perturbation(double, GIVEN), "abcd"),
        (lambda: au.perturbation(numpy_only, GIVEN)[:3], "abc"),
        (lambda: au.second_order(double, GIVEN), "abcd"),
        (lambda: au.convolution(double, GIVEN), "abcd"),
        (lambda: sampled(numpy_only, GIVEN, black_box=True), "abcd"),
        (lambda: sampled(double, GIVEN)[1:3], "bc"),
    ],
)
def test_a_result_keeps_its_labels(result, labels):
    result = result()
    assert list(result.to_pandas().index) == list(labels)
    same = pd.Series(result.value, list(labels))[::-1]
    assert au.linear(difference, result.as_inputs("a") | {"b": same}).value == close(0, abs=1e-14)


def test_a_black_box_that_moves_elements_loses_their_labels():
    for model in (lambda x: np.asarray(x)[::-1], lambda x: np.sort(x)):
        for inputs in (GIVEN, {"x": Normal(0 * X, X)}):
            with warnings.catch_warnings(action="ignore"):  # Sorting equal values has a kink.
                assert au.perturbation(model, inputs).to_pandas().index[0] == "y[0]"


def test_readings_and_draws_keep_the_labels_of_their_elements():
    table = pd.DataFrame([X - 1, X + 1])
    readings = xr.DataArray(table, dims=("repeat", "site"), attrs={"units": "mm"})
    for a in (au.observations(readings), au.Inputs.from_samples({"a": table})["a"]):
        assert au.linear(difference, {"a": a, "b": X[::-1]}).value == close(0)
    with pytest.warns(UncertaintyWarning, match="attributes give it the unit 'mm'"):
        au.linear(au.with_units(double), {"x": au.observations(readings)})


def test_levels_are_matched_by_name():
    index = pd.MultiIndex.from_product([[1, 2], [1, 2]], names=["run", "site"])
    a = pd.Series([1.0, 2, 3, 4], index)
    for b in (a.swaplevel(), a.swaplevel().sort_index()):
        assert au.linear(difference, {"a": Normal(a, 0.1), "b": b}).value == close(0)


def test_a_missing_label_is_a_clear_error_only_where_it_is_matched():
    a = pd.Series([1.0, 2], pd.Index(["p", None], dtype="string"))
    for _ in range(2):
        assert au.linear(double, {"x": Normal(a, 0.1, unit="m")}).value == close([2, 4])
    with pytest.raises(au.InputError, match="missing label"):
        au.linear(difference, {"a": Normal(a, 0.1), "b": a[::-1]})


@pytest.mark.parametrize("step", [lambda x: x.ravel().reshape(2, 2), lambda x: jnp.sort(x)])
def test_labels_that_are_lost_are_told_where_it_matters(step):
    image = Normal(xr.DataArray([[1.0, 2], [3, 4]], dims=("a", "b")), 0.1)
    along = {dim: xr.DataArray([1.0, 10], dims=dim) for dim in "ab"}
    with pytest.warns(UncertaintyWarning, match="lost their labels"):
        au.linear(lambda x, w: step(x) * w, {"x": image, "w": along["a"]})
    assert au.linear(lambda x, w: step(x) * w, {"x": image, "w": along["b"]}).value[0, 1] == 20
    assert (
        au.linear(lambda x, w: step(x) * w[:, None], {"x": image, "w": along["a"]}).value[0, 1] == 2
    )


def gap(a, b):
    return au.linear(difference, a | b).u


def meeting(first, second):
    return au.linear(difference, first.as_inputs("a") | {"b": second})


def test_predictions_from_a_gtc_fit_in_any_order():
    line = GTC.type_a.line_fit([1, 2, 3, 4, 5], [1.1, 1.8, 3.3, 3.9, 5.1])
    first = line.x_from_y([20.0, 20.1])
    used = au.linear(lambda x: x, {"x": first})
    second = line.x_from_y([21.0, 21.1])
    for found in (meeting(used, second), au.linear(difference, {"a": first, "b": second})):
        assert (found.u, found.dof) == close(((first - second).u, (first - second).df))


def test_a_correlation_that_a_library_learns_later():
    a, b = (GTC.ureal(1, 0.1, independent=False) for _ in "ab")
    used = au.linear(lambda x: x.sum(), {"x": [a, b]})
    GTC.set_correlation(0.5, a, b)
    assert au.linear(lambda a, b: a + b, {"a": a, "b": b}).u == close((a + b).u)
    assert meeting(used, a).u == close(0.1)
    old = gvar.gvar([1, 2], [[1, 0.5], [0.5, 1]])
    used = au.linear(lambda x: x.sum(), {"x": old})
    (new,) = gvar.gvar([3.0], [[1.0]], old, np.array([[0.3], [0.6]]))
    assert meeting(used, new).u == close((old.sum() - new).sdev)


@pytest.mark.parametrize("outer", [jax.jit, lambda f: lambda x: jax.vmap(f)(jnp.array([x]))[0]])
def test_a_quantity_made_in_one_transformation_is_itself_in_an_inner_one(outer):
    inner = jax.jit(lambda a, b: au.linear(lambda a, b: a + b, {"a": a, "b": b}).u)

    def total(x):
        inputs = au.Inputs({"x": Normal(x, 0.1)})
        return inner(*(au.linear(f, inputs).as_inputs()["y"] for f in (lambda x: x, double)))

    assert (total(1.0), outer(total)(1.0), outer(lambda x: total(x))(1.0)) == close((0.3,) * 3)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_noise_of_two_runs_does_not_enter_their_difference(seed):
    g = Normal(1, 0.2, shared="g")
    a, b = (
        au.monte_carlo(lambda g, x: g * x, {"g": g, "x": Normal(5, u)}, trials=trials, seed=s)
        for u, s, trials in ((0.001, 0, 20_000), (0.002, seed, 30_000))
    )
    met = a.as_inputs("a") | b.as_inputs("b")
    first = au.linear(lambda g, x: g * x, {"g": g, "x": Normal(5, 0.002)})
    for both in (met, a.as_inputs("a") | first.as_inputs("b")):
        assert au.linear(difference, both).u == close((1.04 * 5e-6) ** 0.5, rel=0.03)
    later = sampled(lambda a: a, met.select("a"))
    assert gap(met.select("a"), a.as_inputs("b")) < 1e-9
    # The later stage has noise of its own: the remainder's 2e-4, over the root of its trials.
    assert gap(later.as_inputs("a"), a.as_inputs("b")) < 5 * 2e-4 / 2000**0.5
    assert sampled(difference, met.select("a") | a.as_inputs("b")).u < 1e-9


@pytest.mark.parametrize("route", ["plain", "jit", "closure", "out", "out first", "in"])
def test_a_lost_correlation_is_told_on_every_route(route):
    def run(second):
        x = unumpy.uarray(np.ones(65), 0.1) if route == "in" else Normal(np.ones(65), 0.1)
        inputs = au.Inputs({"x": x})
        a, b = sampled(lambda x: x.mean(), inputs), au.linear(lambda x: x.mean(), second or inputs)
        if route in ("plain", "jit", "closure"):
            a, b = a.as_inputs("a"), b.as_inputs("b")
            calls = {"jit": jax.jit(gap), "closure": lambda a, b: jax.jit(lambda b: gap(a, b))(b)}
            float(calls.get(route, gap)(a, b))
            return jax.effects_barrier()
        for result in {"out": (a, b), "out first": (b, a), "in": (a,)}[route]:
            result.to_uncertainties()

    with pytest.warns(UncertaintyWarning, match="'x', which has too many elements"):
        run(None)
    with warnings.catch_warnings(record=True, action="always") as told:
        run({"x": Normal(np.ones(65), 0.1)})
    assert bool(told) == (route == "in")


def test_chains_that_are_taken_for_draws_are_told():
    draws = np.random.default_rng(0).normal(size=(4, 40))
    with pytest.warns(UncertaintyWarning, match="4 draws of 40 elements.*chains"):
        au.Inputs.from_samples({"x": draws})
    for healthy in (draws.T, draws[:, :39], xr.DataArray(draws, dims=("chain", "draw"))):
        assert au.Inputs.from_samples({"x": healthy})["x"].value.size in (1, 4, 39)


@pytest.mark.skipif(not hasattr(stats, "truncate"), reason="It needs SciPy's newer interface.")
def test_scipys_transformed_distributions():
    for half in (stats.truncate(stats.Normal(), lb=0), abs(stats.Normal())):
        x = au.from_scipy(half)
        assert (x.value, x.u) == close(((2 / np.pi) ** 0.5, (1 - 2 / np.pi) ** 0.5), rel=1e-6)
        assert x.quantile(0.5) == close(stats.halfnorm.median(), rel=1e-6)
