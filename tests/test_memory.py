"""Memory stays in proportion to the job, and a limit is checked before the memory is taken."""

import contextlib
import copy
import gc
import json
import pickle
import tracemalloc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from uncertainties import ufloat, unumpy

import autounc as au
from autounc import Normal
from autounc._model import trace

pytestmark = pytest.mark.usefixtures("quick_compiling")


@contextlib.contextmanager
def within_megabytes(most):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most * 2**20
    finally:
        tracemalloc.stop()


def weighted_sum(weights):
    return au.linear(jax.jit(lambda x: (x * weights).sum()), {"x": Normal(1, 0.1)}, check=False)


def test_the_cache_of_compiled_code_is_bounded_in_bytes(monkeypatch):
    monkeypatch.setattr(trace, "_MOST_BYTES", 20_000)
    for seed in range(6):
        weights = np.random.default_rng(seed).uniform(size=1000)
        assert weighted_sum(weights).u == approx(0.1 * weights.sum())
    assert sum(sum(arrays.values()) for *_, arrays in trace._programs.values()) == 24_000


def test_a_model_that_is_larger_than_the_cache_still_runs_warm(monkeypatch):
    monkeypatch.setattr(trace, "_MOST_BYTES", 1)
    weights = np.arange(1000.0)
    model, inputs = jax.jit(lambda x: jnp.sin(x * weights).sum()), {"x": Normal(0, 1e-6)}
    au.linear(model, inputs)
    known = {function for function, *_ in trace._programs.values()}
    au.linear(model, inputs)
    assert {function for function, *_ in trace._programs.values()} == known


def test_arrays_that_differ_in_one_element_get_their_own_code():
    weights = np.ones(1000)
    other = np.where(np.arange(1000) == 500, 2.0, weights)
    assert [weighted_sum(x).u for x in (weights, other)] == approx([100, 100.1])


def test_compiled_code_does_not_keep_the_arrays_of_a_plain_model():
    held = [np.full(1000, 1.2345)]
    alive = weakref.ref(held[0])
    au.evaluate(lambda x: (x * held[0]).sum() + 1.2345, {"x": Normal(1, 0.1)}, trials=500)
    held.clear()
    gc.collect()
    assert alive() is None


def test_an_array_less_its_mean_from_an_earlier_stage():
    size = 10**5
    inputs = au.Inputs({"x": Normal(np.ones(size), 0.1)})
    mean = au.linear(lambda x: {"m": x.mean()}, inputs).as_inputs()
    with within_megabytes(150):
        result = au.linear(lambda x, m: x - m, {"x": inputs["x"], "m": mean["m"]})
    np.testing.assert_allclose(result.u, 0.1 * (1 - 1 / size) ** 0.5, rtol=1e-10)


def test_earlier_reductions_give_the_u_and_dof_of_one_model(monkeypatch):
    values = np.random.default_rng(0).uniform(1, 2, 300)
    x = Normal(values, "1 %", dof=np.resize([3, 9], 300)) + Normal(0, 0.02, dof=5, shared="offset")
    inputs = au.Inputs({"x": x})

    def first(x):
        return {"m": x.mean(), "s": x.std()}

    def second(x, m, s):
        return (x - m) / s * x.sum()

    whole = au.linear(lambda x: second(x, **first(x)), inputs, check=False)
    given = au.linear(first, inputs, check=False).as_inputs() | {"x": inputs["x"]}
    monkeypatch.setattr("autounc._model.jacobian.routes._MOST_KEPT", 100)
    staged = au.linear(second, given, check=False)
    for name in ("u", "dof", "covariance"):
        np.testing.assert_allclose(getattr(staged, name), getattr(whole, name), 1e-9, 1e-10)


def test_an_array_of_foreign_numbers_with_a_common_factor():
    values = np.linspace(1, 2, 10**4)
    numbers = unumpy.uarray(values, 0.1) * ufloat(-2, 0.1)
    with within_megabytes(100):
        result = au.linear(lambda a: a.mean(), {"a": numbers})
        backwards = au.Inputs({"a": numbers[::-1]})
        np.testing.assert_allclose(backwards["a"].u, np.hypot(0.2, 0.1 * values[::-1]))
    assert result.u == approx(numbers.mean().std_dev)
    with within_megabytes(100), pytest.raises(au.InputError, match="arithmetic in the model"):
        au.Inputs({"a": numbers / numbers.mean()})


@pytest.mark.parametrize(
    "model", [lambda x: x / x.mean(), pytest.param(lambda x: x.cumsum(), marks=pytest.mark.slow)]
)
def test_outputs_that_each_depend_on_everything_are_refused_as_inputs_at_once(model):
    result = au.linear(model, {"x": Normal(np.ones(10**4), 0.1)}, check=False)
    with within_megabytes(50), pytest.raises(au.InputError, match="as an output of its own"):
        result.as_inputs()


def copies(result, path):
    au.save(result, path)
    return au.load(path), pickle.loads(pickle.dumps(result)), copy.deepcopy(result)


@pytest.mark.parametrize("size", [1000, 3500, 30_000])
def test_a_sparse_jacobian_is_saved_sparse_and_copied_whole(size, tmp_path):
    inputs = au.Inputs({"x": Normal(np.ones(size), 0.1, dof=7), "gain": -2.0})
    result = au.linear(lambda x, gain: gain * x, inputs, check=False)
    for again in copies(result, tmp_path / "result.json"):
        assert again[-2:].covariance == approx(0.04 * np.eye(2))
        assert (again.sensitivity["gain"] == 1).all()
        assert again.part("systematic").dof[0] == approx(7)
        given = again[:3].as_inputs("y") | {"x": inputs["x"]}
        assert au.linear(lambda x, y: y[1] + 2 * x[1], given, check=False).u == approx(0)
    assert (tmp_path / "result.json").stat().st_size < 150 * size


def test_a_low_rank_part_and_a_selection_of_it_are_saved(tmp_path):
    size, path = 4000, tmp_path / "result.json"
    inputs = {"idle": Normal(0, 0), "x": Normal(np.ones(size), 0.1)}
    result = au.linear(lambda idle, x: x - x.mean() + idle, inputs, check=False)
    expected = 0.01 * (np.eye(2) - 1 / size)
    for again in copies(result, path):
        assert again[:2].covariance == approx(expected)
        for part in copies(again[[9, 5]], path):
            assert part.covariance == approx(expected)
            assert part.sensitivity["x"][5] == approx([-1 / size, 1 - 1 / size])


@pytest.mark.slow
def test_the_report_of_a_sparse_model_keeps_its_budgets(tmp_path):
    inputs = {"x": Normal(np.ones(3600), 0.1), "gain": Normal(2, 0.1)}
    report = au.evaluate(lambda x, gain: gain * x, inputs, trials=200)
    au.save(report, tmp_path / "report.json")
    assert "too many to keep" not in report.to_text()
    assert au.load(tmp_path / "report.json").to_text() == report.to_text()


@pytest.mark.slow
def test_a_large_dense_jacobian_is_copied_whole(tmp_path):
    result = au.linear(lambda x: x.cumsum(), {"x": Normal(np.ones(3600), 1.0)}, check=False)
    loaded, *others = copies(result, tmp_path / "result.json")
    for again in others:
        assert again[:2].covariance == approx(np.array([[1, 1], [1, 2]]))
    assert loaded.u == approx(result.u)
    with pytest.raises(au.InputError, match="without its Jacobian"):
        _ = loaded[:2].covariance


@pytest.mark.parametrize(
    ("size", "edit"),
    [
        (3000, lambda x: x["sparse"].update(entries=[1])),
        (3000, lambda x: x["sparse"].update(entries=[])),
        (3000, lambda x: x["sparse"].update(right=[[1.0]])),
        (3000, lambda x: x["sparse"]["matrix"].update(shape=[10**12, 3000])),
        (3000, lambda x: x["sparse"]["matrix"]["places"].reverse()),
        (3000, lambda x: x["sparse"]["matrix"]["values"].pop()),
        (200, lambda x: x["rows"][0].update(shape=[10**6, 10**6])),
        (200, lambda x: x["rows"][0].update(shape=[20, 20])),
    ],
)
def test_damaged_non_zeros_are_refused(size, edit, tmp_path):
    path = tmp_path / "result.json"
    au.save(au.linear(lambda x: 2 * x, {"x": Normal(np.ones(size), 0.1)}, check=False), path)
    document = json.loads(path.read_text())
    edit(document["content"])
    del document["sha256"]
    path.write_text(json.dumps(document))
    with within_megabytes(50), pytest.raises(au.InputError, match="damaged"):
        au.load(path)
