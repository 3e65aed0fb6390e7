"""Warnings are data, which each call and each thread gathers for itself."""

import ast
import concurrent.futures
import json
import pickle
import warnings
from pathlib import Path

import jax.numpy as jnp
import pytest

import autounc as au
from autounc import Normal

pytestmark = pytest.mark.usefixtures("quick_compiling")

INPUTS = {"x": Normal(0.01, 1), "z": Normal(1, 0.1)}


def kinked(x, z):
    return {"R": 2 * z, "R peak": jnp.abs(x), "third": 5 * jnp.abs(x)}


def straight(x, z):
    return {"R": 2 * z + x}


def test_evaluate_on_threads_leaves_the_filters_alone_and_keeps_its_warnings_apart():
    au.evaluate(straight, INPUTS, trials=2000)  # SciPy adds a filter when it is imported.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            models = [kinked, straight] * 8
            reports = list(pool.map(lambda f: au.evaluate(f, INPUTS, trials=2000), models))
        assert warnings.filters == filters
    assert [len(report.warnings) for report in reports] == [1, 0] * 8
    assert len(caught) == 8
    assert len({str(report) for report in reports}) == 2


def test_a_warning_is_issued_once_at_the_users_line_and_knows_what_it_is_about(tmp_path):
    with pytest.warns(au.UncertaintyWarning) as caught:
        report = au.evaluate(kinked, INPUTS, trials=2000)
    assert [x.filename for x in caught] == [__file__]
    au.save(report, tmp_path / "report.json")
    for copy in (report, au.load(tmp_path / "report.json"), pickle.loads(pickle.dumps(report))):
        (doubt,) = copy.linear.warnings
        assert isinstance(doubt, str)
        assert (doubt.kind, doubt.outputs, doubt.inputs) == (
            "derivatives",
            ("R peak", "third"),
            ("x",),
        )
        assert list(copy.recommendation.values()) == ["first order", "Monte Carlo", "Monte Carlo"]
    assert report.linear["third"].warnings[0].places.tolist() == [0]
    assert report.linear["R"].warnings[0].places.tolist() == []


def test_an_older_file_keeps_the_recommendation_that_its_text_gave(tmp_path):
    def model(x, z):
        return {"a": z, "b": z + 0.5 * (jnp.round(x / 9) == 0)}

    au.save(au.evaluate(model, INPUTS | {"x": 0.0}, trials=2000), path := tmp_path / "old.json")
    document = json.loads(path.read_text())
    text = "b has a kink in 'x'. Derivatives cannot be trusted here; use monte_carlo."
    document["content"]["linear"]["warnings"] = [text]
    del document["sha256"]
    path.write_text(json.dumps(document | {"version": 2}))
    assert au.load(path).recommendation == {"a": "first order", "b": "Monte Carlo"}


def test_doubts_that_came_before_an_error_are_still_issued():
    inputs = {"a": Normal(1, 0.1, unit="mm"), "b": Normal(-1, 0.1, unit="m")}
    with pytest.warns(au.UncertaintyWarning, match="as they are"), pytest.raises(au.ModelError):
        au.linear(lambda a, b: jnp.log(b + a - 9), inputs)


def test_only_the_command_line_catches_warnings():
    package = Path(au.__file__).parent
    users = {
        path.relative_to(package).parts[0]
        for path in package.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in ("catch_warnings", "simplefilter")
    }
    assert users == {"_cli"}
