"""A fixed k, symbols, cited numbers and figures, as a report gives them to a paper."""

import concurrent.futures
import csv
import dataclasses
import io
import math
import pickle
import subprocess
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.text import Text
from papers import paper
from pytest import approx
from scipy import stats

import autounc as au
from autounc import Normal
from autounc._report.evaluation import HIGHEST_P_FOR_K


def double(x):
    twice = 2 * x
    return {"y": twice + 1}


@pytest.fixture(scope="module")
def fixed():
    inputs = {"x": Normal(5, 0.1, dof=4, unit="V")}
    return au.evaluate(double, inputs, k=2, units="V", trials=10**4, symbols={"y": r"\Upsilon"})


@pytest.fixture(scope="module")
def curved():
    return au.evaluate(lambda x: x**2, {"x": Normal(1, 0.5)}, k=2, trials=10**5)


def words(report):
    return " ".join(str(report).split())


def test_a_fixed_factor_holds_throughout_a_report(fixed, tmp_path):
    assert fixed.result["y"] == approx((11, 0.2, 0.4, 2, 10.6, 11.4))
    assert "U = 0.40 V (k = 2, p = 88.4 %)" in words(fixed) and "95.4 % coverage" in words(fixed)
    assert "with k = 2, which" in words(fixed) and "with k = 2, which" in words(fixed.budget)
    (best,) = (x for x in csv.DictReader(io.StringIO(fixed.to_csv())) if x["note"] == "recommended")
    assert (float(best["k"]), float(best["p"])) == (2, approx(1 - 2 * stats.t.sf(2, 4)))
    fixed.write(tmp_path / "report.json")
    loaded = au.load(tmp_path / "report.json")
    assert loaded.to_latex() == fixed.to_latex() and r"\Upsilon" in loaded.budget.to_latex()


def test_a_fixed_factor_holds_for_monte_carlo_with_the_coverage_that_it_gives(curved):
    square, result = stats.ncx2(1, 4, scale=0.25), curved.result["y"]
    assert (result.k, result.expanded) == (2, approx(2 * square.std(), rel=0.01))
    (best,) = (
        x for x in csv.DictReader(io.StringIO(curved.to_csv())) if x["note"] == "recommended"
    )
    assert float(best["p"]) == approx(square.cdf(result.high) - square.cdf(result.low), abs=0.002)


@pytest.mark.parametrize(("k", "p"), [(3.8, math.erf(3.8 / 2**0.5)), (6, HIGHEST_P_FOR_K)])
def test_a_large_factor_is_checked_where_there_are_trials(k, p):
    report = au.evaluate(double, {"x": Normal(5, 0.1)}, k=k, trials=10**5)
    assert report.p == approx(p, abs=1e-12) and report.result["y"].expanded == approx(0.2 * k)


def test_k_and_p_exclude_each_other():
    with pytest.raises(au.InputError, match="Give one"):
        au.evaluate(double, {"x": Normal(5, 0.1)}, k=2, p=0.99)


def test_symbols_reach_formulas_tables_and_plots():
    inputs, symbols = {"x": Normal(5, 0.1)}, {"y": r"\Upsilon", "x": r"\xi"}
    report = au.evaluate(double, inputs, trials=10**4, symbols=symbols | {"twice": r"\tau"})
    assert r"\tau &= 2 \, \xi" in report.formula.to_latex()
    opaque = au.evaluate(double, inputs, trials=1000, symbols=symbols, black_box=True)
    for each in (report, opaque):
        assert r"budget of $\Upsilon$" in each.to_latex() and r"$\xi$ &" in each.budget.to_latex()
        assert au.plot.density(each, ax=Figure().subplots()).get_xlabel() == r"$\Upsilon$"
        assert r"\Upsilon" in au.plot.contributions(each, ax=Figure().subplots()).get_xlabel()
    with pytest.raises(au.InputError, match="Did you mean 'twice'"):
        au.evaluate(double, inputs, symbols={"twise": "t"})


def test_a_paper_cites_what_is_recommended(fixed, curved, pdflatex, tmp_path):
    fixed.write(tmp_path / "a.sty")
    dataclasses.replace(curved, k=None).write(tmp_path / "b.sty")
    start = r"\documentclass{article}\usepackage{a,b}\pagestyle{empty}\begin{document}"
    body = r"\measured[U]{a/y}!\measured[p]{a/y}!\measured[value]{b/y}!\measured[p]{b/y}"
    _, text = pdflatex(start + body + r"\end{document}")
    assert "".join(text.split()).split("!") == ["0.40V", "88.4%", "1.3", "95.4%"]
    with pytest.raises(AssertionError, match="has no `expanded'"):
        pdflatex(start + r"\measured[expanded]{b/y}\end{document}")


def test_a_table_says_where_its_result_is_from_and_has_no_verdict(curved):
    printed = "".join(x for x in curved.budget.to_latex().splitlines() if not x.startswith("%"))
    assert "the result is Monte Carlo" in printed and "confirm" not in printed


def fonts(path):
    return subprocess.run(["pdffonts", path], capture_output=True, check=True).stdout.decode()


def test_a_tex_report_has_its_plots_beside_it(fixed, pdflatex, tmp_path):
    (folder := tmp_path / "parts").mkdir()
    fixed.write(folder / "a b.tex", document=False)
    pictures = sorted(folder.glob("*.pdf"))
    assert [path.name for path in pictures] == ["a-20-b-1.pdf", "a-20-b-2.pdf"]
    assert not any("Type 3" in fonts(path) for path in pictures)
    needs = (folder / "a b.tex").read_text().partition(r"\begingroup")[0]
    log, text = pdflatex(paper([needs + r"\input{parts/a b}"]))
    assert "Overfull" not in log and "Probability density" in text
    fixed.write(tmp_path / "whole.tex")
    assert "Probability density" in pdflatex((tmp_path / "whole.tex").read_text())[1]
    fixed.write(tmp_path / "bare.tex", plots=False)
    assert [path.name for path in tmp_path.glob("bare*")] == ["bare.tex"]


@pytest.fixture(scope="module")
def spectrum():
    inputs = {
        "t": au.Exact([3.0, 1.0, 2.0], unit="s"),
        "a": Normal([1, 2, 3], 0.3, label="noise") + Normal(0, 0.1, shared="drift"),
        "b": Normal(2, 0.2) + Normal(0, 0.1, shared="drift"),
    }
    return au.sweep(lambda t, a, b: a - b * t, inputs)


@pytest.mark.parametrize(
    "name", ["contributions", "density", "cdf", "pairs", "correlation", "sweep"]
)
def test_a_saved_plot_is_fit_for_a_column(name, reports, spectrum, pdflatex, tmp_path):
    report = reports("impedance")
    source = {"sweep": spectrum}.get(name, report)
    options = {"pairs": {}, "correlation": {}, "sweep": {"x": "t"}}.get(name, {"output": "R"})
    figure = np.ravel(getattr(au.plot, name)(source, **options))[0].figure
    figure.savefig(tmp_path / "plot.pdf")
    assert "TrueType" in fonts(tmp_path / "plot.pdf") and "Type 3" not in fonts(
        tmp_path / "plot.pdf"
    )
    assert matplotlib.rcParams["pdf.fonttype"] == 3
    smallest = min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text())
    assert smallest * 3.4 / figure.get_figwidth() >= 7
    figure.set_figwidth(3.4)
    figure.draw_without_rendering()
    extent = figure.get_tightbbox()
    assert extent.x0 >= 0 and extent.x1 <= 3.4
    plt.close(figure)


def test_a_users_own_figure_still_pickles_and_fills_pages(fixed, pdflatex, tmp_path):
    figure = au.plot.density(fixed, ax=Figure().subplots()).figure
    pickle.loads(pickle.dumps(figure)).savefig(tmp_path / "copy.pdf")
    assert "Type 3" not in fonts(tmp_path / "copy.pdf")
    with PdfPages(tmp_path / "pages.pdf") as pages:
        pages.savefig(figure)
    text = subprocess.run(["pdftotext", tmp_path / "pages.pdf", "-"], capture_output=True).stdout
    assert b"Probability density" in text


@pytest.mark.parametrize("name", ["density", "cdf"])
def test_each_line_has_its_like_in_the_legend(name, fixed):
    ax = getattr(au.plot, name)(fixed, fixed.convolution, ax=Figure().subplots())
    drawn, named = (
        {(x.get_color(), x.get_linestyle()) for x in part.get_lines()}
        for part in (ax, ax.get_legend())
    )
    assert drawn == named and len(drawn) >= 3


def test_each_source_is_drawn_along_a_sweep(spectrum):
    ax = au.plot.contributions(spectrum, x="t", units="m", ax=Figure().subplots())
    curves = {line.get_label(): line.get_ydata() for line in ax.lines}
    t = np.array([1.0, 2.0, 3.0])
    expected = {"$a$, noise": 0.3 + 0 * t, "$b$, source 1": 0.2 * t, "drift": 0.1 * (t - 1)}
    expected["Combined"] = np.sqrt(sum(x**2 for x in expected.values()))
    assert curves == {name: approx(values) for name, values in expected.items()}
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$t$ / s", "$u(y)$ / m")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(curves)
    others = au.plot.contributions(spectrum, most=2, ax=Figure().subplots()).lines[-1]
    assert others.get_label() == "2 others"


def test_drawing_in_threads_leaves_matplotlib_as_it_was(fixed):
    before = dict(matplotlib.rcParams)
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        pages = list(pool.map(lambda _: fixed.to_html(), range(3)))
    assert dict(matplotlib.rcParams) == before and len(set(pages)) == 1


def test_a_report_prints_to_a_stream_that_lacks_its_symbols(fixed, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    print(fixed, flush=True)
    text = stream.buffer.getvalue().decode("cp1252")
    assert "11.00 ± 0.20 V" in text and "?" not in text
