"""Rows that stand for several sources, and the table of several outputs."""

import csv
import io

import numpy as np
import pytest
from pytest import approx

import autounc as au
from autounc._cli.command import main


def test_a_long_array_is_one_row_in_print_and_many_as_data():
    table = au.budget(au.linear(lambda x: x.sum(), {"x": au.Normal(np.ones(16), 0.1)}))
    assert "x (16 elements)" in table.to_text() and "x[3]" not in table.to_text()
    assert len(table.rows) == 16 and "x[3]" in table.to_csv()
    assert "x[3]" in table.to_text(group=False)


def test_a_source_with_no_effect_is_only_named_in_a_note():
    inputs = {"a": au.Normal(1, 0.1), "other": au.Normal(2, 0.1)}
    table = au.budget(au.linear(lambda a, other: {"y": a, "z": other}, inputs))["y"]
    assert "\nother" not in table.to_text() and "first order: other." in table.to_text()
    assert [row.name for row in table.rows] == ["a", "other"] and "other" in table.to_csv()


def test_the_row_of_an_earlier_result_holds_its_covariances():
    inputs = {"x": au.Normal(np.ones(20), 0.1), "g": au.Normal(1, 0.05)}
    earlier = au.linear(lambda x, g: {"E": g * x}, inputs)
    (row,) = au.budget(au.linear(lambda E: E.mean(), earlier.as_inputs()), group=True).rows
    assert (row.contribution, row.share) == approx(((0.1**2 / 20 + 0.05**2) ** 0.5, 1))


def rate(n, b1, b2, L):
    return {"s": (n - b1 - b2) / L, "half": n / 2}


def counts(r=0.0):
    inputs = {"n": au.Poisson(2500), "b1": au.Normal(300, 30), "b2": au.Normal(200, 40)}
    return au.Inputs(inputs | {"L": au.Normal(1, 0.017)}, correlation={("b1", "b2"): r})


def cells(table, **options):
    lines = csv.reader(io.StringIO(table.to_csv(**options)))
    return {
        x[1]: [float(y) for y in x[3:]]
        for x in lines
        if x[0] not in ("role", "warning") and x[1] != "unit"
    }


def test_a_subtotal_holds_its_covariances():
    table = au.budget(au.linear(rate, counts(0.5)), group={"Background": ["b1", "b2"]})["s"]
    sizes = {row.name: row.contribution for row in table.rows if row.share}
    assert sizes == approx({"Background": 3700**0.5, "n": 50, "L": 34})
    assert "orrelation" not in table.to_text()


@pytest.mark.parametrize("seed", range(4))
def test_any_grouping_agrees_with_the_dense_covariance(seed):
    rng = np.random.default_rng(seed)
    r, u = np.corrcoef(rng.normal(size=(6, 9))), rng.uniform(0.1, 1, 6)
    slopes, owners = rng.normal(size=(2, 6)), rng.permutation([0, 0, 1, 1, 1, 2])
    result = au.linear(lambda x: slopes @ x, {"x": au.Normal(np.ones(6), u, correlation=r)})
    group = {f"g{n}": [f"x[{i}]" for i in np.flatnonzero(owners == n)] for n in (0, 1)}
    found = cells(au.budget(result, layout="matrix", group=group))
    for n, name in enumerate(["g0", "g1", "x"]):
        own = slopes * u * (owners == n)
        assert found[name] == approx(np.diag(own @ r @ own.T) ** 0.5)
    rows = np.array([found[name] for name in ("g0", "g1", "x", "Correlation")])
    assert (rows * abs(rows)).sum(axis=0) == approx(np.array(found["u"]) ** 2)


def test_a_shared_source_can_be_split_between_rows():
    scale = au.Normal(0, 0.3, shared="scale")
    inputs = {"a": au.Normal(1, 0.4) + scale, "b": au.Normal(1, 0.1) + scale}
    result = au.linear(lambda a, b: a + b, inputs)
    rows = au.budget(result, group={"A": "a"}).rows
    assert rows[0].contribution == approx(0.5) and rows[-1].share == approx(0.18 / 0.53)
    assert au.budget(result, group={"S": "scale"}).rows[0].contribution == approx(0.6)


def test_a_sweep_and_an_array_output_share_their_table():
    x = au.Normal([1.0, 2, 4], 0.1, unit="V", label="noise")
    inputs = {"x": x + au.Uniform(0, 0.3, label="offset"), "g": au.Normal(2, 0.02)}
    swept = au.budget(au.sweep(lambda x, g: g * x, inputs), relative=True)
    whole = au.budget(au.linear(lambda x, g: g * x, inputs), relative=True, layout="matrix")
    assert cells(swept)["x.noise"] == approx([10, 5, 2.5]) and cells(swept)["x"] == [1, 2, 4]
    assert swept.to_text().splitlines()[-6:] == whole.to_text().splitlines()[-6:]
    assert [row.output for row in swept.rows[::3]] == ["y[0]", "y[1]", "y[2]"]


def test_groups_are_quoted_alike_everywhere(tmp_path):
    report = au.evaluate(rate, counts(), trials=10**5, method="first order")
    options = {"quote": "groups", "group": {"lumi": "L"}}
    for source in (report, report.budget):
        for layout in (None, "matrix"):
            for page in (source.to_text, source.to_markdown, source.to_html):
                text = " ".join(page(layout=layout, **options).split())
                assert "2000 ± 50 (stat) ± 50 (syst) ± 34 (lumi)" in text
        assert "s,part,lumi" in source.to_csv(**options)
        source.write(tmp_path / "numbers.sty", **options)
        assert r"\pm \num{34}\,\text{(lumi)}" in (tmp_path / "numbers.sty").read_text()


def test_a_small_part_keeps_a_digit_and_the_shared_exponent():
    inputs = {"a": au.Normal(1.2e-9, 3e-14, kind="random"), "b": au.Normal(0, 5.3e-11)}
    table = au.budget(au.linear(lambda a, b: a + b, inputs), quote="groups")
    assert "(1.200 ± 0.00003 (stat) ± 0.053 (syst))e-9" in table.to_text()


def test_monte_carlo_is_quoted_whole():
    report = au.evaluate(lambda x: x**2, {"x": au.Normal(1, 1)}, trials=10**4)
    with pytest.warns(au.UncertaintyWarning, match="has no parts"):
        text = report.to_text(quote="groups", layout="matrix")
    assert "(syst)" not in text and "it is Monte Carlo’s" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quote": "groups", "group": {"one": "b1"}}, "would misstate s"),
        ({"group": {"one": "b1", "both": ["b1", "b2"]}}, "count twice"),
        ({"group": {"one": "b3"}}, "no kind, input or source 'b3'"),
        ({"group": {"none": []}}, "needs a name with members"),
        ({"relative": True}, 'is for layout="matrix"'),
        ({"layout": "matrix", "columns": ["u"]}, "Leave out columns="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(au.InputError, match=message):
        au.budget(au.linear(rate, counts(0.5)), **options)


def test_a_calibration_shows_the_unit_that_its_inputs_imply():
    inputs = {"a": au.Normal(5, 0.03, unit="mm"), "b": au.Normal(1, 0.04, unit="mm")}
    plain, *changed = (
        au.budget(au.linear(model, inputs), layout="calibration", k=2).to_text()
        for model in (lambda a, b: a + b, lambda a, b: (a + b) / 1000, lambda a, b: a + b - 273.15)
    )
    assert "c·u/mm" in plain and "6.00 ± 0.10 mm" in plain
    assert all("c·u/" not in text for text in changed)


def test_the_command(tmp_path, capsys):
    au.save(au.linear(rate, counts()), tmp_path / "rate.json")
    flags = "--layout matrix --relative --group Background=b1,b2 lumi=L --quote groups"
    assert main(["show", str(tmp_path / "rate.json"), *flags.split()]) == 0
    assert "± 50 (stat) ± 50 (Background) ± 34 (lumi)" in capsys.readouterr().out


def test_a_sweep_keeps_a_column_for_a_point_without_a_result():
    with pytest.warns(au.UncertaintyWarning):
        swept = au.sweep(lambda x: x**0.5, {"x": au.Normal([-1.0, 4], 0.4)}, nan_policy="omit")
    table = au.budget(swept)
    assert cells(table)["u"] == approx([np.nan, 0.1], nan_ok=True) and "NaN" in table.to_text()


def test_a_source_whose_zero_slope_is_in_doubt_keeps_its_row():
    with pytest.warns(au.UncertaintyWarning, match="zero slope"):
        result = au.linear(lambda a, b: a + b**2, {"a": au.Normal(1, 0.1), "b": au.Normal(0, 1)})
    assert all("\nb " in au.budget(result).to_text(layout=x) for x in (None, "matrix"))
