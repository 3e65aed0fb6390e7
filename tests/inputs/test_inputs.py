import math
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from checks import close, matches
from scipy import stats

import autounc as au
from autounc import Normal, Uniform


def add(a, b):
    return a + b


def test_widths_as_text_refer_to_the_whole_input():
    reading = 10.0 + Uniform(0, "0.1 %") + Normal(0, "3 mV") + Normal(0, "50 ppm", unit="V")
    assert reading.u == close(math.hypot(0.01 / math.sqrt(3), 0.003, 0.0005))
    assert (np.array([-10.0, 20.0]) + Normal(0, "1 %")).u == close([0.1, 0.2])
    assert Normal(25, "0.9 degF", unit="°C").u == close(0.5, rel=1e-14)
    assert Normal(300, "2 °C", unit="K").u == close(2, rel=1e-14)
    assert Normal(5, "2 widgets", unit="widgets").u == 2
    assert (au.Exact(5, unit="V") + au.resolution("1 mV")).u == close(0.001 / math.sqrt(12))
    assert au.quantization(10, 12).u == close(10 / 4096 / math.sqrt(12))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Normal(1, "3 mV"), "has no unit"),
        (lambda: Normal(1, "3 mV", unit="kg"), "cannot be converted"),
        (lambda: Normal(1, "3 dBm", unit="mW"), "cannot be converted"),
        (lambda: Normal(1, "3 mV", unit="widgets"), "'widgets' is not a known unit"),
        (lambda: Normal(50, "2 %", unit="%"), "ambiguous"),
        (lambda: Uniform(0, "1 %"), "Input 'x': a relative width of an estimate of 0"),
        (lambda: Normal(1, 1, unit="V") + Normal(0, 3, unit="mV"), '"3 mV"'),
        (lambda: Normal(0, 1, shared="s") + Uniform(0, 1, shared="s"), "normal and uniform"),
        (lambda: Normal(0, 1, dof=3, ensemble="e") + Normal(0, 1, ensemble="e"), "one dof"),
        (lambda: "4.999", "not a number"),
        (lambda: [], "empty"),
    ],
)
def test_contradictory_inputs_are_refused(make, message):
    with pytest.raises(au.InputError, match=message):
        au.Inputs({"x": make()})


def test_one_object_under_two_names_is_two_inputs():
    x, pair = Normal(0, 1), au.MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]])
    assert au.Inputs({"a": x, "b": x}).covariance == close(np.eye(2))
    expected = np.kron(np.eye(2), [[1, 0.5], [0.5, 1]])
    assert au.Inputs({"a": pair, "b": pair}).covariance == close(expected)


def test_a_scalar_source_is_common_to_an_array_and_a_shared_one_to_inputs():
    inputs = au.Inputs(
        {
            "x": Normal([1, 2], 0.1) + Normal(0, 0.2) + Normal(0, [0.3, 0.4], shared="s"),
            "n": 7,
            "y": Normal(5, 0.5, shared="s"),
        }
    )
    assert inputs.names == ("x[0]", "x[1]", "n", "y")
    common, shared = np.array([0.2, 0.2, 0, 0]), np.array([0.3, 0.4, 0, 0.5])
    expected = np.diag([0.01, 0.01, 0, 0]) + np.outer(common, common) + np.outer(shared, shared)
    assert inputs.covariance == close(expected)


def test_a_source_broadcasts_along_rows():
    image = au.Inputs({"x": np.zeros((2, 2)) + Normal([0, 0], [1, 2])})
    assert image.covariance == close(np.kron(np.ones((2, 2)), np.diag([1.0, 4.0])))


def test_a_list_of_distributions_is_a_vector():
    inputs = au.Inputs({"x": [Normal(1, 0.1), 2, Uniform(3, u="10 %")]})
    assert inputs["x"].value == close([1, 2, 3])
    assert inputs.covariance == close(np.diag([0.01, 0, 0.09]))


def test_every_way_to_state_correlation():
    given = {"a": Normal(0, 1), "b": Normal(0, 2), "c": Normal(0, 3)}
    matrix = np.array([[1, 0.5, 0], [0.5, 1, -0.2], [0, -0.2, 1]])
    frame = pd.DataFrame(matrix, list("abc"), list("abc")).loc[list("cab"), list("bca")]
    expected = matrix * np.outer([1, 2, 3], [1, 2, 3])
    for stated in ({("a", "b"): 0.5, ("c", "b"): -0.2}, matrix, {("a", "b", "c"): matrix}, frame):
        assert au.Inputs(given, correlation=stated).covariance == close(expected)
    assert au.Inputs.from_covariance({"a": 0, "bc": [0, 0]}, expected).covariance == close(expected)


def test_correlation_between_sources_elements_and_parts():
    inputs = au.Inputs(
        {
            "a": Normal(0, 1, label="gain") + Normal(0, 5, label="noise"),
            "x": Normal([0, 0], 2),
            "z": au.Complex(Normal(0, 1), Normal(0, 3), r=0.5),
        },
        correlation={("a.gain", "x[1]"): 0.5, ("x[0]", "z.imag"): -0.5},
    )
    expected = np.diag([26.0, 4, 4, 1, 9])
    for i, j, covariance in [(0, 2, 1.0), (1, 4, -3.0), (3, 4, 1.5)]:
        expected[i, j] = expected[j, i] = covariance
    assert inputs.covariance == close(expected)


def test_sources_of_one_input_may_be_correlated():
    x = Normal(0, 3, label="p") + Normal(0, 4, label="q")
    assert au.Inputs({"x": x}, correlation={("x.p", "x.q"): 1})["x"].u == close(7)


def test_whole_sums_get_the_stated_correlation():
    given = {"a": Normal(0, 1) + Uniform(0, 2), "b": Normal(0, 3) + au.Triangular(0, 1)}
    inputs = au.Inputs(given, correlation={("a", "b"): 0.6})
    assert inputs.correlation[0, 1] == close(0.6)
    matches(au.monte_carlo(add, inputs), u=au.linear(add, inputs).u)


def test_arrays_are_correlated_element_by_element():
    given = {"a": Normal([0, 0], [1, 2]), "b": au.LogNormal([1, 1], [0.2, 0.5])}
    inputs = au.Inputs(given, correlation={("a", "b"): 0.7})
    assert inputs.correlation == close(np.kron([[1, 0.7], [0.7, 1]], np.eye(2)))
    matches(au.monte_carlo(add, inputs), u=au.linear(add, inputs).u)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({("a", "bb"): 0.5}, "no input 'bb'. Did you mean 'b'"),
        ({("a", "b"): 1.5}, r"r\(a, b\)=1.5 is outside"),
        ({("a", "a"): 0.5}, "different inputs"),
        ({("a", "b"): 0.5, ("b", "a"): 0.4}, "given twice"),
        ({("a", "n"): 0.5}, "'n' is exact"),
        ({("a", "s.bais"): 0.5}, "Did you mean 'bias'"),
        ({("s.bias", "t.bias"): 0.5}, "cause in common"),
        ({("a", "x[2]"): 0.5}, r"shape \(2,\)"),
        ({("a", "u"): 0.99}, "out of reach.*0.977"),
        (np.eye(3), "shape"),
    ],
)
def test_impossible_correlation_is_refused(correlation, message):
    summed = Normal(0, 1) + Normal(0, 1, shared="bias")
    given = dict.fromkeys("ab", Normal(0, 1)) | dict.fromkeys("st", summed)
    given |= {"n": 1, "x": Normal([0, 0], 1), "u": Uniform(0, 1)}
    with pytest.raises(au.InputError, match=message):
        au.Inputs(given, correlation=correlation)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5], [0.4, 1]], "symmetric"),
        ([[-1, 0], [0, 1]], "negative variance"),
        ([[1, 2], [2, 1]], "exceeds"),
        ([[0, 0.1], [0.1, 1]], "exceeds"),
        ([1, 1], "shape"),
    ],
)
def test_impossible_covariance_is_refused(matrix, message):
    with pytest.raises(au.InputError, match=message):
        au.Inputs.from_covariance({"a": 0, "b": 0}, matrix)


def test_correlation_goes_with_an_input_that_is_taken_out():
    readings = au.observations({"a": [1, 2, 4, 5], "b": [2, 3, 7, 7]})
    for rebuilt in ({**readings}, {"b": readings["a"], "a": readings["b"]}, {} | readings):
        result = au.linear(add, rebuilt)
        assert (result.u, result.dof) == close((stats.sem([3, 5, 11, 12]), 3))
    with_type_b = au.linear(add, {"a": readings["a"] + Normal(0, 1), "b": readings["b"]})
    assert with_type_b.u == close(math.hypot(stats.sem([3, 5, 11, 12]), 1))


def test_separate_samples_are_separate_ensembles():
    first, second = (au.observations({a: [1, 2, 3], b: [1, 3, 2]}) for a, b in ("ax", "by"))
    assert au.linear(lambda a, b, x, y: a + b, first | second).dof == close(4)


def test_merging_refuses_a_name_twice_and_replace_keeps_correlation():
    inputs = au.Inputs({"a": Normal(0, 1), "b": Normal(0, 1)}, correlation={("a", "b"): 0.5})
    with pytest.raises(au.InputError, match=r"replace\(a="):
        inputs | {"a": 1}
    assert inputs.replace(a=Normal(3, 2)).covariance == close([[4, 1], [1, 1]])
    with pytest.raises(au.InputError, match="state the correlation again"):
        inputs.replace(a=Normal(3, 2) + Normal(0, 1))


def test_inputs_are_immutable_and_keep_their_order():
    estimates = np.array([1.0, 2.0])
    inputs = au.Inputs({"z": Normal(estimates, 0.1), "a": Uniform(0, 1)})
    estimates[0] = 99
    assert inputs["z"].value[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        inputs["z"].value[0] = 5
    assert isinstance(inputs["a"], Uniform)
    assert inputs.get("missing") is None
    for copy in (pickle.loads(pickle.dumps(inputs)), jax.jit(lambda x: x)(inputs)):
        assert list(copy) == ["z", "a"]


def test_observations_from_a_data_frame_and_as_vectors():
    table = np.random.default_rng(0).normal(size=(6, 3))
    expected = np.cov(table.T) / 6
    assert au.observations(pd.DataFrame(table, columns=list("abc"))).covariance == close(expected)
    assert au.Inputs({"x": au.observations(table)}).covariance == close(expected)
    wider = au.observations(dict(zip("abc", table.T, strict=True)), convention="jcgm102")
    assert wider.covariance == close(expected * 5 / 3)
    assert wider["a"].dof == 3


def test_simultaneous_readings_are_drawn_as_one_multivariate_t():
    table = np.random.default_rng(1).normal(size=(5, 3))
    inputs = au.observations(dict(zip("abc", table.T, strict=True)))
    weights = np.array([1.0, -2.0, 0.5])
    draws = au.monte_carlo(lambda a, b, c: a - 2 * b + 0.5 * c, inputs, trials=200_000).samples
    combined = table @ weights
    assert stats.kstest(draws, stats.t(4, combined.mean(), stats.sem(combined)).cdf).pvalue > 1e-5


def test_bad_observations():
    with pytest.raises(au.InputError, match="one length"):
        au.observations({"a": [1, 2], "b": [1, 2, 3]})
    with pytest.raises(au.InputError, match=r"a\[1\]=nan"):
        au.observations({"a": [1, math.nan, 3]})
    with pytest.warns(au.UncertaintyWarning, match="add resolution"):
        au.observations([1.1, 1.1, 1.1])


def test_a_covariance_takes_one_dof():
    with pytest.raises(au.InputError, match="Give one number"):
        au.Inputs.from_covariance({"a": 1.0, "b": 2.0}, np.eye(2), dof=[3, 4])


def test_the_figures_of_a_report_do_not_pass_silently_as_exact_inputs():
    report = au.evaluate(lambda x: x, {"x": Normal(1, 0.1)}, trials=10**4)
    with pytest.warns(au.UncertaintyWarning, match=r"'a' holds a report's figures.*as_inputs"):
        result = au.linear(lambda a, b: a.value + b, {"a": report.result["y"], "b": Normal(0, 1)})
    assert result.u == close(1)
