"""Saving with `samples=False`."""

import runpy
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from checks import close

import autounc as au

IMPEDANCE = runpy.run_path(str(Path(__file__).parents[2] / "examples/impedance.py"))


@pytest.fixture
def reload(tmp_path):
    def saved_and_loaded(thing):
        au.save(thing, tmp_path / "small.json", samples=False)
        return au.load(tmp_path / "small.json")

    return saved_and_loaded


def test_the_report_of_h2_is_small_and_prints_the_same(reload, tmp_path):
    report = au.evaluate(IMPEDANCE["model"], IMPEDANCE["inputs"], trials=100_000)
    loaded = reload(report)
    assert (tmp_path / "small.json").stat().st_size < 300_000
    assert loaded.to_text() == report.to_text() == reload(loaded).to_text()
    assert loaded.to_markdown(compare_k=True) == report.to_markdown(compare_k=True)
    assert loaded.recommendation == report.recommendation
    assert loaded.monte_carlo.samples is None
    assert loaded.monte_carlo.correlation == close(report.monte_carlo.correlation, rel=1e-12)
    for needs_trials in (loaded.monte_carlo.as_inputs, loaded.monte_carlo.region):
        with pytest.raises(au.InputError, match="saved with samples=False"):
            needs_trials()


def awkward(x, n):
    return {"skewed": jnp.exp(x), "clipped": jnp.clip(x, 0, 1), "count": n}


@pytest.mark.filterwarnings("ignore::autounc.UncertaintyWarning")
@pytest.mark.slow
def test_skewed_clipped_and_discrete_outputs(reload):
    inputs = {"x": au.Normal(0.3, 0.7, dof=8), "n": au.Poisson(3.0)}
    report = au.evaluate(awkward, inputs, trials=2**15, sampler="sobol", p=0.875)
    loaded = reload(report)
    assert loaded.to_text() == report.to_text()
    small, whole = loaded.monte_carlo, report.monte_carlo
    for name, step in [("clipped", 0), ("clipped", 1), ("count", 2)]:
        assert small[name].probability(step, step) == close(whole[name].probability(step, step))
    assert small["skewed"].interval(0.875, "shortest") == close(
        whole["skewed"].interval(0.875, "shortest")
    )


def test_a_bare_result_keeps_its_distribution_and_its_ellipse(reload):
    whole = au.monte_carlo(lambda x, z: (x, x + z), {"x": au.Normal(0, 1), "z": au.Normal(0, 1)})
    small, p = reload(whole), np.linspace(0.01, 0.99, 333)
    assert small.quantile(p)[0] == close(whole.quantile(p)[0], abs=0.003)
    assert small.interval()[0] == close(whole.interval()[0], rel=1e-12)
    assert small.region().k == whole.region().k


def test_what_has_no_trials_is_saved_as_it_is(reload):
    assert reload(au.Normal(1, 0.1)).u == 0.1
