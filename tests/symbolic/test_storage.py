import copy
import json

import pytest
import sympy

import autounc as au
from autounc._symbolic.formula import Formula

# Files of this version must open for good. Add a new sample rather than change this one.
VERSION_1 = {
    "version": 1,
    "inputs": [{"name": "x", "symbol": r"\xi"}],
    "fixed": [{"name": "n", "symbol": None}],
    "refusal": None,
    "nodes": [
        ["input", "x"],
        ["rational", "-1", "2"],
        ["decimal", 1.2],
        ["sin", 0],
        ["mul", 1, 2, 3],
        ["cos", 0],
        ["mul", 1, 2, 5],
        ["gt", 0, 2],
    ],
    "outputs": [
        {"name": "y", "expression": 4, "sensitivities": [6]},
        {"name": "z", "reason": "it was too hard"},
    ],
}


# y = s² with s = 2x, and the step ∂s/∂x.
VERSION_2 = {
    "version": 2,
    "inputs": [{"name": "x", "symbol": None}],
    "fixed": [],
    "refusal": None,
    "nodes": [
        ["input", "x"],
        ["rational", "2", "1"],
        ["mul", 1, 0],
        ["pow", 2, 1],
        ["rational", "8", "1"],
        ["mul", 4, 0],
        ["named", "s", 2],
        ["pow", 6, 1],
        ["named", "y", 7],
        ["slope", 6, 0, 1],
        ["mul", 1, 6, 9],
    ],
    "outputs": [{"name": "y", "expression": 3, "sensitivities": [5]}],
    "written": [{"name": "y", "expression": 8, "sensitivities": [10]}],
    "intermediates": [{"name": "s", "node": 6}],
    "symbols": [{"name": "s", "symbol": r"\sigma"}],
}


def test_version_2_opens():
    f = Formula._from_data(VERSION_2)
    assert str(f) == "y = s^2\ns = 2*x\n\nd(y)/d(x) = 2*s*(d(s)/d(x))\n\nd(s)/d(x) = 2"
    assert f.intermediates["s"] == 2 * f.symbols["x"]
    assert f._typeset.definitions[0].left == r"\sigma"


@pytest.mark.parametrize(
    "damage",
    [
        {"written": [{"name": "y", "expression": 7, "sensitivities": [10]}]},
        {"written": [{"name": "z", "expression": 8, "sensitivities": [10]}]},
        {"outputs": VERSION_2["written"]},
        {"intermediates": [{"name": "s", "node": 9}]},
        {"intermediates": [{"name": "s", "node": 99}]},
        {"symbols": [{"name": "s", "symbol": 1}]},
        {"nodes": [*VERSION_2["nodes"], ["named", "s", 3]]},
        {"nodes": [*VERSION_2["nodes"], ["named", 3]]},
        {"nodes": [*VERSION_2["nodes"], ["slope", 0, 0, 0]]},
    ],
)
def test_damaged_names_are_refused(damage):
    with pytest.raises(au.InputError, match="cannot be read"):
        Formula._from_data(VERSION_2 | damage)


def test_version_1_opens():
    f = Formula._from_data(VERSION_1)
    x = f.symbols["x"]
    assert f.expressions["y"] == -0.6 * sympy.sin(x)
    assert f.sensitivities["y"]["x"] == -0.6 * sympy.cos(x)
    assert dict(f._typeset.symbols) == {"x": r"\xi", "n": "n", "y": "y", "z": "z"}
    assert not f.intermediates
    assert f.reason == "No formula for 'z': it was too hard."


def test_a_formula_comes_back_whole_through_json(published):
    for f in published.values():
        restored = Formula._from_data(json.loads(json.dumps(f._to_data(), allow_nan=False)))
        assert restored == f
        assert restored._typeset == f._typeset


@pytest.mark.parametrize(
    "node",
    [
        ["__import__", 0],
        ["missing"],
        "sin(x)",
        [],
        ["sin", "x"],
        ["sin", 8],
        ["sin", -1],
        ["sin", True],
        ["sin", 0, 0],
        ["sin", 7],
        ["where", 0, 0, 0],
        ["add", 0],
        ["input", "z"],
        ["decimal", float("nan")],
        ["decimal", "1"],
        ["rational", "1", "0"],
        ["rational", "1e9", "1"],
    ],
    ids=str,
)
def test_a_malformed_node_is_refused(node):
    with pytest.raises(au.InputError, match="node 8"):
        Formula._from_data(VERSION_1 | {"nodes": [*VERSION_1["nodes"], node]})


def test_a_graph_that_doubles_at_each_step_is_refused():
    doubling = [["input", "x"], *(["add", n, n] for n in range(60))]
    with pytest.raises(au.InputError, match="too large"):
        Formula._from_data(VERSION_1 | {"nodes": doubling})


def test_damage_to_any_field_is_an_input_error():
    for path in [(), ("inputs", 0), ("fixed", 0), ("outputs", 0), ("outputs", 1)]:
        for key in VERSION_1[path[0]][path[1]] if path else VERSION_1:
            for damage in (1.5, {}, [None], 99):
                data = copy.deepcopy(VERSION_1)
                (data[path[0]][path[1]] if path else data)[key] = damage
                with pytest.raises(au.InputError):
                    Formula._from_data(data)
    with pytest.raises(au.InputError):
        Formula._from_data(None)
