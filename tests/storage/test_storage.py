import json
import math
import os
import pickle
from pathlib import Path

import cases
import numpy as np
import pytest
from checks import close
from hypothesis import given, settings
from hypothesis import strategies as st
from storage.stored import (
    all_figures,
    as_recorded,
    everything,
    figures,
    figures_of_format_3,
    since_format_2,
    since_format_3,
)

import autounc as au

pytestmark = pytest.mark.usefixtures("quick_compiling")

FORMAT_1, FORMAT_2, FORMAT_3 = (Path(__file__).parent / f"format_{n}" for n in (1, 2, 3))


def strict(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


def test_everything_survives_saving_and_pickling_exactly(tmp_path):
    for name, thing in (everything() | since_format_2() | since_format_3()).items():
        au.save(thing, tmp_path / "saved.json")
        assert strict(tmp_path / "saved.json")["version"] == 3
        for copy in (au.load(tmp_path / "saved.json"), pickle.loads(pickle.dumps(thing))):
            assert type(copy) is type(thing)
            np.testing.assert_equal(all_figures(copy), all_figures(thing), err_msg=name)
            # A file holds no classes, so a NamedTuple comes back under another name.
            assert len({str(x).replace("Pair(", "Parameters(") for x in (copy, thing)}) == 1


def test_a_loaded_report_renders_the_same(tmp_path):
    report = au.evaluate(*cases.mass(), trials=20_000, units="mg", title="Mass")
    report.write(tmp_path / "report.json")
    assert au.load(tmp_path / "report.json").to_latex() == report.to_latex()


def test_loaded_inputs_give_the_same_draws_and_keep_shared_sources(tmp_path):
    model, inputs = cases.thermocouple()
    au.save(inputs, tmp_path / "inputs.json")
    loaded = au.load(tmp_path / "inputs.json")
    assert au.monte_carlo(model, loaded, trials=99).u == au.monte_carlo(model, inputs, trials=99).u
    both = loaded | {"V3": au.Normal(0, 0.004, shared="voltmeter")}
    assert au.linear(lambda V1, V3, **_: V1 - V3, both).u == close(0.002)


@pytest.mark.parametrize(
    ("folder", "read", "name"),
    [
        pytest.param(folder, read, name, id=f"{folder.name}-{name}")
        for folder, read in [
            (FORMAT_1, figures),
            (FORMAT_2, all_figures),
            (FORMAT_3, figures_of_format_3),
        ]
        for name in json.loads((folder / "figures.json").read_text())
    ],
)
def test_files_of_every_format_open_whole(folder, read, name):
    """These files are never written again: they stand for what users have stored."""
    expected = json.loads((folder / "figures.json").read_text())[name]
    found = as_recorded(read(au.load(folder / f"{name.replace(' ', '_')}.json")))
    assert found["words"] == expected["words"]
    np.testing.assert_allclose(found["numbers"], expected["numbers"], rtol=1e-9, atol=1e-18)


def test_files_of_format_2_know_each_other():
    swept, point = (au.load(FORMAT_2 / f"{name}.json") for name in ("labelled_sweep", "point"))
    both = swept.as_inputs("whole") | point.as_inputs("one")
    assert au.linear(lambda whole, one: whole[0, 1] - one, both).u == 0


def test_format_1_holds_the_published_figures():
    assert au.load(FORMAT_1 / "second_order.json").u == close(0.07496347)
    assert au.load(FORMAT_1 / "fit.json").parameters["b"].u == close(0.0006679388)


FINITE = st.floats(-1e150, 1e150)
WIDTHS = st.floats(0, 1e150)
SOURCES = st.builds(
    lambda shape, x, u, **keywords: shape(x, u=u, **keywords),
    st.sampled_from([au.Normal, au.Uniform, au.Arcsine]),
    FINITE | st.tuples(FINITE, FINITE),
    WIDTHS,
    dof=st.just(math.inf) | st.floats(0.1, 1e9),
    label=st.text(max_size=5),
    kind=st.sampled_from(["random", "systematic"]),
) | st.builds(lambda u, name: au.Normal(0, u, shared=name), WIDTHS, st.sampled_from("st"))


@settings(max_examples=60)
@given(
    st.dictionaries(
        st.text(min_size=1, max_size=4), st.lists(SOURCES, max_size=3).map(sum), max_size=4
    )
)
@pytest.mark.slow
def test_random_inputs_survive_exactly(tmp_path_factory, described):
    path, inputs = tmp_path_factory.getbasetemp() / "random.json", au.Inputs(described)
    au.save(inputs, path)
    strict(path)
    np.testing.assert_equal(figures(au.load(path)), figures(inputs))


def _places(data, place=()):
    yield place
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(min(len(data), 3)):
            yield from _places(data[key], (*place, key))


@pytest.mark.parametrize(
    "name",
    [
        *(
            f"format_1/{x}"
            for x in ("report", "second_order", "carried_inputs", "sweep", "sobol_indices")
        ),
        *(f"format_2/{x}" for x in ("tree", "labelled_sweep", "after_monte_carlo")),
        *(f"format_3/{x}" for x in ("along_axes", "certificate", "curve")),
    ],
)
def test_any_damage_gives_a_clear_error_or_a_usable_object(name, tmp_path):
    text, path = (FORMAT_1.parent / f"{name}.json").read_text(), tmp_path / "damaged.json"
    places, rng = list(_places(json.loads(text)["content"]))[1:], np.random.default_rng(0)
    junk = [None, -1, 0, 7, 10**30, "x", "nan", [], {}, [1, 2, 3], [[1], 2], True]
    refused = 0
    for _ in range(120):
        document = json.loads(text)
        *parents, last = places[rng.integers(len(places))]
        inner = document["content"]
        for key in parents:
            inner = inner[key]
        inner[last] = junk[rng.integers(len(junk))]
        del document["sha256"]
        path.write_text(json.dumps(document))
        try:
            loaded = au.load(path)
        except au.InputError as error:
            assert "damaged.json" in str(error)
            refused += 1
        else:
            with np.errstate(all="ignore"):
                assert str(loaded)
    assert refused > 60


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "", "empty"),
        (lambda text: text.replace('"version": 1', '"version": 4'), "newer.*Upgrade"),
        (lambda text: text.replace('"version": 1', '"version": "1"'), "not known"),
        (lambda text: text.replace('"value": 1.0', '"value": 1.5'), "changed since it was saved"),
        (lambda text: text.replace('"quantity"', '"os.system"'), "no known kind"),
        (lambda text: text.replace('"unit"', '"value": 2, "unit"'), "given twice"),
        (lambda text: '{"x": 1}', "not saved by autounc"),
        (lambda text: "[" * 100_000, "nested deeper"),
        (
            lambda text: text.replace('"tables": []', '"tables": ' + "[" * 200 + "]" * 200),
            "nested deeper",
        ),
    ],
)
def test_bad_files(change, message, tmp_path):
    (tmp_path / "bad.json").write_text(change((FORMAT_1 / "quantity.json").read_text()))
    with pytest.raises(au.InputError, match=message):
        au.load(tmp_path / "bad.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again(encoding, tmp_path):
    text = (FORMAT_1 / "quantity.json").read_text().replace("\n", "\r\n")
    (tmp_path / "again.json").write_bytes(text.encode(encoding))
    assert au.load(tmp_path / "again.json").half_width == close(0.5)


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    au.save(au.Normal(1, 1), tmp_path / "x.json")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(au.InputError, match="No space left"):
        au.save(au.Normal(2, 1), tmp_path / "x.json")
    assert au.load(tmp_path / "x.json").value == 1
    assert os.listdir(tmp_path) == ["x.json"]


def test_what_cannot_be_saved(tmp_path):
    with pytest.raises(au.InputError, match="not a function"):
        au.save(lambda: 1, tmp_path / "x.json")
    with pytest.raises(au.InputError, match="then a path"):
        au.save(tmp_path / "x.json", au.Normal(1, 1))
