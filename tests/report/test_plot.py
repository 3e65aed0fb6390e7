import io

import cases
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

import autounc as au
from autounc import Normal


@pytest.fixture
def ax():
    return Figure().subplots()


def vertical_lines(ax):
    return [line.get_xdata()[0] for line in ax.lines if len(line.get_xdata()) == 2]


def test_contributions_are_shares_and_the_rest_are_summed(reports, ax):
    assert au.plot.contributions(reports("end gauge"), most=3, ax=ax) is ax
    widths = [bar.get_width() for bar in ax.patches]
    assert widths[:2] == approx([100 * (x / 31.66388) ** 2 for x in (25, 16.599)], rel=1e-4)
    assert sum(widths) == approx(100)
    assert ax.get_yticklabels()[-1].get_text() == "7 others"


def test_density_has_both_intervals(reports, ax):
    au.plot.density(reports("mass"), ax=ax)
    first_order = [1.234 + sign * 1.959964 * 0.05385165 for sign in (-1, 1)]
    assert vertical_lines(ax) == approx([1.084433, 1.383567, *first_order], abs=1e-3)
    (curve,) = (line for line in ax.lines if line.get_label() == "First order")
    assert curve.get_ydata().max() == approx(1 / (0.05385165 * np.sqrt(2 * np.pi)), rel=1e-3)
    assert ax.get_xlabel() == "$y$ / mg"


def test_density_without_samples(ax):
    result = au.monte_carlo(lambda x: x, {"x": au.Uniform(0, 2)}, keep_samples=False)
    heights = au.plot.density(result, ax=ax).patches[0].get_data().values
    assert heights == approx(0.25, rel=0.05)


def test_cdf_of_a_convolution(ax):
    result = au.convolution(lambda a, b: a + b, dict.fromkeys("ab", au.Uniform(0, 1)))
    x, y = au.plot.cdf(result, ax=ax).lines[0].get_data()
    assert y == approx(np.where(x < 0, (2 + x) ** 2 / 8, 1 - (2 - x) ** 2 / 8), abs=1e-4)


def test_a_discrete_convolution_has_probabilities(ax):
    result = au.convolution(lambda a, b: a + b, dict.fromkeys("ab", au.Discrete(range(1, 7))))
    segments = au.plot.density(result, ax=ax).collections[0].get_segments()
    assert max(segment[1, 1] for segment in segments) == approx(1 / 6)
    assert ax.get_ylabel() == "Probability"


def test_the_ellipse_of_a_pair_is_its_coverage_region(ax):
    result = au.linear(lambda a, b: (a, a + b), {"a": Normal(0, 1), "b": Normal(0, 1)})
    x, y = au.plot.pairs(result, ax=ax)[0, 0].lines[0].get_data()
    assert np.hypot(x, y - x) == approx(2.447747, rel=1e-6)


def test_correlation_of_outputs_and_of_inputs(reports, ax):
    r = au.plot.correlation(reports("impedance"), ax=ax).images[0].get_array()
    assert r[0, 1] == approx(-0.5884298)
    inputs = au.Inputs({"a": Normal(0, 1), "b": Normal(0, 1)}, correlation={("a", "b"): 0.999})
    assert au.plot.correlation(inputs, ax=Figure().subplots()).texts[1].get_text() == ">0.99"


def test_a_sweep_has_its_band(ax):
    inputs = {"t": au.Exact([3.0, 1.0, 2.0], unit="s"), "g": Normal(2.0, 0.1)}
    au.plot.sweep(au.sweep(lambda t, g: g * t, inputs), deviation=True, ax=ax)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert abs(y) == approx(1.959964 * 0.1 * x)
    assert ax.get_xlabel() == "$t$ / s"


def test_sobol_bars(ax):
    au.plot.sobol_indices(au.sobol_indices(*cases.ishigami(), trials=2**15), ax=ax)
    assert [bar.get_width() for bar in ax.patches] == approx([31, 44, 0, 56, 44, 24], abs=3)


def test_dollar_signs_in_users_text_are_not_maths(ax):
    x = Normal(0, 1, label=r"$\nosuch$") + Normal(0, 2, label="温 \\")
    au.plot.contributions(au.linear(lambda x: x, {"x": x}), ax=ax)
    ax.figure.savefig(io.BytesIO(), format="svg")
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["$x$, [U+6E29] \\ ", r"$x$, \$\nosuch\$"]


@pytest.mark.parametrize(
    ("draw", "cure"),
    [
        (lambda report: au.plot.density(report), "output="),
        (lambda report: au.plot.contributions(report, "Q"), "no output 'Q'"),
        (lambda report: au.plot.contributions(report.monte_carlo, "R"), "sobol_indices"),
        (lambda report: au.plot.pairs(report, outputs="R"), "from 2 to 8"),
        (lambda report: au.plot.sweep(report), "result of sweep"),
        (lambda report: au.plot.cdf(report.linear["R"], report.linear["X"]), "one model"),
    ],
)
def test_what_cannot_be_drawn_is_refused(reports, draw, cure):
    with pytest.raises(au.InputError, match=cure):
        draw(reports("impedance"))
