"""Each pair of chains, sweeps, fits, complex values, correlation, dof, replace, saving and jit."""

import jax
import numpy as np
import pytest
from checks import close

import autounc as au
from autounc import Normal, Uniform

pytestmark = pytest.mark.usefixtures("quick_compiling")

X = np.arange(4.0)
TIED = au.Inputs({"a": Normal(1, 0.1), "b": Normal(2, 0.2)}, correlation={("a", "b"): 0.5})
DATA = au.Inputs({"y": Normal([1.0, 2.1, 2.9, 4.2], 0.1)})


def difference(a, b):
    return a - b


def line(x, a, b):
    return a + b * x


def gap(first, second, method=au.linear):
    return method(difference, first.as_inputs("a") | second.as_inputs("b"))


@pytest.fixture(scope="module")
def fitted():
    return au.fit(line, X, DATA["y"], guess=[0, 0])


@pytest.fixture
def reloaded(tmp_path):
    def through_a_file(thing):
        au.save(thing, tmp_path / "saved.json")
        return au.load(tmp_path / "saved.json")

    return through_a_file


def test_complex_values_in_chains():
    z = au.Inputs({"z": au.Complex(Normal(1, 0.1, dof=5), Normal(2, 0.2, dof=5), r=0.5)})
    turned = au.linear(lambda z: 1j * z, z)
    assert gap(turned["y.imag"], turned["y.real"]).u == close(0.07**0.5)
    assert au.linear(lambda y, z: y - 1j * z, turned.as_inputs() | z).u == 0


def test_an_input_stays_itself_inside_another():
    a, b = TIED.values()
    for whole, part in (
        (au.Complex(a, b), lambda x: x.real),
        ([b, a], lambda x: x[1]),
        (np.zeros(2) + a, lambda x: x.mean()),
    ):
        assert au.linear(lambda x, a: part(x) - a, {"x": whole, "a": a}).u == 0  # noqa: B023
    assert (a + a).u == close(0.2)
    assert au.linear(difference, {"a": a + Normal(0, 0.05), "b": a}).u == close(0.05)


def test_one_quantity_under_two_names_in_every_method():
    twice = dict.fromkeys("ab", au.Inputs({"x": Uniform(0, 1)})["x"])
    total = lambda a, b: a + b  # noqa: E731
    assert au.monte_carlo(difference, twice, trials=200).u == 0
    assert au.convolution(total, twice).expanded() == close(1.9)
    assert list(au.sobol_indices(total, twice, trials=200).first) == ["a, b"]
    assert au.budget(au.linear(total, twice)).rows[-1].share == close(1)


def test_a_fit_beside_its_data(fitted, reloaded):
    """A line goes through the mean, and its residuals have the variance (1 - leverage)·u²."""
    curve = au.sweep(line, reloaded(fitted).parameters | {"x": X}).as_inputs("curve")
    residuals = au.linear(lambda curve, y: y - curve, curve | DATA)
    assert residuals.u == close(0.1 * np.sqrt([0.3, 0.7, 0.7, 0.3]))
    assert au.linear(lambda y: y.sum(), residuals.as_inputs()).u == close(0, abs=1e-15)
    with pytest.raises(au.InputError, match="Use linear"):
        au.sweep(lambda curve, y: y - curve, curve | DATA)


def test_a_fit_through_monte_carlo_beside_its_data(fitted):
    middle = au.monte_carlo(lambda a, b: a + 1.5 * b, fitted.parameters, trials=20_000)
    late = au.monte_carlo(lambda m, y: (m - y.mean(), y), middle.as_inputs("m") | DATA, trials=4000)
    assert (late.u[0], late.u[1]) == (close(0, abs=1e-12), close([0.1] * 4, rel=0.06))


def test_a_fit_to_a_sweep(fitted):
    doubled = au.fit(line, X, au.sweep(lambda y: 2 * y, DATA).as_inputs()["y"], guess=[0, 0])
    slopes = {"a": doubled.parameters["b"], "b": fitted.parameters["b"]}
    assert au.linear(difference, slopes).u == close(0.1 / 5**0.5)


def test_sweeps_that_meet(reloaded):
    swept = au.sweep(lambda y, g: g * y, DATA | {"g": Normal(2, 0.1, dof=3)})
    for copy in (reloaded(swept), jax.jit(lambda x: x)(swept)):
        both = au.sweep(lambda a, b: (a - b, a + b), swept.as_inputs("a") | copy.as_inputs("b"))
        assert (both.u[0], both.dof[1]) == (close([0] * 4), close(swept.dof))


def test_an_ensemble_that_parts_and_meets_again(reloaded):
    named = au.Inputs(dict.fromkeys("ab", Normal(1, 0.1, dof=4, ensemble="e")))
    for inputs in (named, au.Inputs.from_covariance({"a": 1, "b": 2}, np.eye(2), dof=4)):
        a, b = (au.linear(lambda x: x, {"x": inputs[name]}) for name in "ab")
        assert gap(reloaded(a), b).dof == close(4)


def test_replace_and_allocate_keep_the_other_inputs():
    plain = au.Inputs({"a": Normal(1, 0.1), "b": Normal(2, 0.2)})
    assert au.linear(difference, plain.replace(a=plain["b"])).u == 0
    planned = au.allocate(difference, plain, 0.15, ["b"])
    assert gap(*(au.linear(lambda a, b: a, x) for x in (plain, planned))).u == 0
    assert jax.jit(lambda u: au.linear(difference, TIED.replace(a=Normal(1, u))).u)(0.2) == close(
        0.2
    )


def test_inputs_in_loops_and_as_a_dict_under_jit():
    def step(inputs, _):
        return au.Inputs({"x": Normal(inputs["x"].value + 1, 0.1)}), None

    assert jax.lax.scan(step, au.Inputs({"x": Normal(0.0, 0.1)}), length=2)[0]["x"].value == 2
    assert jax.jit(lambda inputs: au.linear(difference, inputs).u)(dict(TIED)) == close(0.03**0.5)


def test_a_common_gain_through_a_sweep():
    swept = au.sweep(lambda x: x, {"x": np.array([5.0, -5.0]) + Uniform(0, "1 %")})
    assert au.linear(lambda y: y.sum(), swept.as_inputs()).u == 0


def test_seeding_numpy_does_not_make_two_quantities_one():
    def measured():
        np.random.seed(0)
        return au.linear(lambda x: x, {"x": Normal(0, 1)})

    assert gap(measured(), measured()).u == close(2**0.5)
