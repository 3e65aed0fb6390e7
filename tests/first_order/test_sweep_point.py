import numpy as np
import pytest
from checks import close

import autounc as au
from autounc import Normal

pytestmark = pytest.mark.usefixtures("quick_compiling")


def model(x, t, c):
    return c[0] * x + c[1] * t


def inputs_with(x, t):
    x = au.Uniform(x, "2 %", unit="V", label="scale") + Normal(0, 0.1, dof=4, label="zero")
    described = {"x": x, "t": au.Gamma(t, 0.5, symbol=r"\tau"), "c": Normal([2, 3], 0.1)}
    return au.Inputs(described, correlation={("x.scale", "t"): 0.3})


def test_a_point_has_the_budget_of_linear(tmp_path):
    swept = au.sweep(model, inputs_with([[1], [2]], [4, 5, 6]), whole="c")
    point, expected = swept.at((1, -1)), au.linear(model, inputs_with(2, 6))
    assert (point.value, point.u, point.dof) == close((expected.value, expected.u, expected.dof))
    au.save(point, tmp_path / "point.json")
    assert str(au.budget(au.load(tmp_path / "point.json"))) == str(au.budget(expected))
    for index in (1, (2, 0), (0.5, 0)):
        with pytest.raises(au.InputError, match=r"shape is \(2, 3\)"):
            swept.at(index)


@pytest.mark.parametrize(
    "x", [Normal([1, 2, 3], 0.1), au.observations(np.random.default_rng(0).normal(size=(5, 3)))]
)
def test_points_stay_correlated_with_each_other_and_with_the_sweep(x):
    swept = au.sweep(lambda x, g: g * x, {"x": x, "g": Normal(2, 0.1)})
    points = swept.at(0).as_inputs("a") | swept.at(2).as_inputs("b") | swept.as_inputs()
    places = np.ix_([0, 2, 0, 1, 2], [0, 2, 0, 1, 2])
    assert points.covariance == close(swept.as_inputs().covariance[places])


@pytest.mark.parametrize("with_the_array", [False, True])
@pytest.mark.slow
def test_points_that_meet_keep_their_own_dof_and_shape(with_the_array):
    def stages(described):
        inputs = au.Inputs({"x": described})
        swept = au.sweep(lambda x: x, inputs)
        first = swept.at(0).as_inputs("a")
        if with_the_array:
            return lambda a, x: 1e-3 * a + x[2], first | inputs
        return lambda a, b: 1e-3 * a + b, first | swept.at(2).as_inputs("b")

    assert au.linear(*stages(au.Normal([1.0, 2, 3], 0.1, dof=[3, 5, 7]))).dof == close(7, 1e-4)
    sampled = au.monte_carlo(*stages(au.Poisson([400.0, 9, 1])), trials=5000, seed=1)
    assert sampled.probability(high=0.9) == close(np.exp(-1), 0.1)
