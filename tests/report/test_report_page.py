"""What a reader meets on the page of a report."""

import io
import os

import cases
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

import autounc as au
from autounc import Normal, Uniform


def prose(report):
    return " ".join(report.to_text().split())


def bars(source, output=None):
    ax = au.plot.contributions(source, output, ax=Figure().subplots())
    names = (label.get_text() for label in ax.get_yticklabels())
    return dict(zip(names, (bar.get_width() for bar in ax.patches), strict=True))


def test_cancelling_shares_get_a_line(reports):
    text = prose(reports("impedance"))
    assert text.count("largely cancel") == 1  # For R, and not for X or Z.
    assert "Their shares add up to 749 %, but together they give 100 %" in text


def test_simultaneous_readings_are_one_bar(reports):
    assert bars(reports("impedance"), "R") == {r"$V$, $I$, $\varphi$ readings": approx(100)}
    model, inputs = cases.impedance()
    meter = Normal(0, 0.002, label="meter")
    found = bars(au.linear(model, inputs.replace(V=inputs["V"] + meter)), "R")
    variances = np.array([0.07107141, 25.55154 * 0.002]) ** 2
    assert list(found.values()) == approx(100 * variances / variances.sum(), rel=1e-5)
    assert list(found)[1] == "$V$, meter"


def test_the_parameters_of_a_fit_are_one_bar():
    fit = au.fit(lambda t, a, b: a + b * t, cases.H3_T, cases.H3_B, guess=[0, 0])
    result = au.linear(lambda a, b, c: a + 30 * b + c, fit.parameters | {"c": Normal(0, 0.002)})
    assert list(bars(result).values()) == approx([81.07, 18.93], abs=0.01)  # u is 0.004139 in H.3.


def test_the_two_ellipses_of_results_that_agree_are_alike(reports):
    axes = au.plot.pairs(reports("impedance"), outputs=["R", "X"], ax=Figure().subplots())
    first, sampled = (x for x in axes[0, 0].lines if "region" in x.get_label())
    assert np.ptp(first.get_data(), axis=1) == approx(np.ptp(sampled.get_data(), axis=1), rel=0.02)


@pytest.mark.slow
def test_type_a_is_not_called_systematic_unasked():
    def model(a, b, c):
        return a + b + c

    inputs = {"a": au.observations([1, 2, 3, 2, 1, 3]), "b": Normal(0, 0.3), "c": Uniform(0, 0.3)}
    assert "systematic part" in prose(au.evaluate(model, inputs, trials=1000))
    inputs["b"] = Normal(0, 0.3, evaluation="A")
    assert "systematic" not in prose(au.evaluate(model, inputs, trials=1000))
    inputs["c"] = Uniform(0, 0.3, kind="random")
    text = prose(au.evaluate(model, inputs, trials=1000))
    assert 'unless it has kind="random". That applies here to b.' in text


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("name", ["impedance", "mass", "awkward", "thermometer"])
@pytest.mark.parametrize("columns", [40, 80])
def test_print_fits_the_terminal(reports, monkeypatch, name, columns):
    report = reports(name)
    monkeypatch.setattr("sys.stdout", Terminal())
    monkeypatch.setattr("os.get_terminal_size", lambda _: os.terminal_size((columns, 24)))
    monkeypatch.delenv("COLUMNS", raising=False)
    lines = str(report).splitlines()
    assert max(map(len, lines)) <= columns
    assert columns < 80 or "is quoted" in " ".join(lines[:20])


def test_a_budget_closes_up_to_stay_in_one_piece(reports):
    lines = reports("impedance").budget["R"].to_text(width=80).splitlines()
    assert lines[1].startswith("Quantity") and lines[1].endswith("Share/%")
