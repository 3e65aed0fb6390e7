import csv
import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

import autounc as au
from autounc import Normal


def columns(text, **dialect):
    names, *lines = csv.reader(io.StringIO(text), **dialect)
    return dict(zip(names, zip(*lines, strict=True), strict=True))


def test_a_sweep_has_a_line_for_each_point(tmp_path):
    inputs = {"t": [1.0, 2.0], "x": Normal([3.0, 4.0], 0.1, dof=5), "g": 2.0}
    result = au.sweep(lambda t, x, g: {"x": g * t * x}, inputs)
    result.write(tmp_path / "x.csv", p=0.99)
    found = columns((tmp_path / "x.csv").read_text())
    expected = {"point": [0, 1], "t": [1, 2], "x_in": [3, 4], "u_x_in": [0.1, 0.1], "x": [6, 16]}
    expected |= {"u_x": [0.2, 0.4], "dof_x": [5, 5]}
    expected["expanded_x"] = stats.t.ppf(0.995, 5) * np.array([0.2, 0.4])
    assert list(found) == list(expected)
    assert all(list(map(float, found[name])) == approx(x) for name, x in expected.items())
    assert columns(result.to_csv(decimal=","), delimiter=";")["u_x"] == ("0,2", "0,4")
    with pytest.raises(au.InputError, match=r"written as \.csv"):
        result.write(tmp_path / "x.tex")


def test_a_grid_of_complex_points():
    z = au.Complex(Normal([[1.0], [2.0]], 0.1), Normal(0, 0.2))
    found = columns(au.sweep(lambda z, f: z * f, {"z": z, "f": [1.0, 2.0, 3.0]}).to_csv())
    assert "".join(found["point_0"]) == "000111" and "".join(found["point_1"]) == "012012"
    assert list(map(float, found["y.real"])) == [1, 2, 3, 2, 4, 6]
    assert list(map(float, found["u_y.imag"])) == approx([0.2, 0.4, 0.6] * 2)


def test_an_omitted_point_is_a_gap_in_the_table_and_the_plot():
    inputs = {"t": np.ma.masked_invalid([1.0, np.nan, 3.0]), "g": Normal(2, 0.1)}
    with pytest.warns(au.UncertaintyWarning):
        result = au.sweep(lambda t, g: g * t, inputs, nan_policy="omit")
    table = columns(result.to_csv())
    assert table["u_y"][1] == table["t"][1] == "nan"
    ax = au.plot.contributions(result, x=[1, 2, 3], ax=Figure().subplots())
    assert ax.lines[1].get_ydata() == approx([0.1, np.nan, 0.3], nan_ok=True)


def test_the_curves_of_a_chain_are_the_rows_of_its_budgets():
    line = au.fit(lambda t, a, b: a + b * t, [1, 2, 3, 4], [2.1, 3.9, 6.2, 7.8], guess=[0, 1])
    inputs = line.parameters | {"t": Normal([1.0, 5.0], 0.1), "c": Normal([1.0, 2.0], 0.3)}
    result = au.sweep(lambda a, b, t, c: a + b * t + c @ c, inputs, whole="c")
    ax = au.plot.contributions(result, ax=Figure().subplots())
    drawn = sorted(curve.get_ydata()[1] for curve in ax.lines[1:])
    rows = au.budget(result.at(1), group=True).rows
    assert drawn == approx(sorted(row.contribution for row in rows if row.contribution))
