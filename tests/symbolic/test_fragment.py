"""Formulas for a paper: their symbols, numbers, labels and width."""

import re
import shutil
import subprocess

import jax.numpy as jnp
import pytest

import autounc as au
from autounc._symbolic.formula import with_symbols

CLASSES = [
    "[twocolumn]{article}",
    "[twocolumn,12pt]{article}",
    "[reprint]{revtex4-2}",
    "{IEEEtran}",
    "[3p,twocolumn]{elsarticle}",
    "{beamer}",
]


def labels(latex):
    return re.findall(r"\\label\{(.*?)\}", latex)


@pytest.fixture(scope="module")
def wordy(derived):
    def model(sample_mass, molar_mass, flask_volume, β):
        amount_of_substance = sample_mass / molar_mass
        series = jnp.sqrt(sum(1.2345 * n * β**n for n in range(1, 9)))
        factor = jnp.where(β < 2, 64 / β, 0.25 / jnp.log10(β / 3.7 + 5.74 / β**0.9) ** 2)
        return {"concentration": factor * amount_of_substance / flask_volume / series}

    return derived(model, sample_mass=1.0, molar_mass=2.0, flask_volume=3.0, β=0.5)


def test_the_model_comes_first_and_every_equation_has_one_label(published):
    latex = published["orifice"].to_latex()
    definitions = ["q", "R", "kappa", "beta", "rho", "eps"]
    coefficients = [f"q:{name}" for name in ("C", "d", "D", "dp", "p", "T")]
    steps = [f"eps:{name}" for name in ("d", "D", "dp", "p")]
    assert labels(latex) == [f"eq:{name}" for name in definitions + coefficients + steps]
    assert len(re.findall(r"\\\\", latex)) + 1 - latex.count(r"\notag") == len(labels(latex))


def test_options(published, wordy):
    f = published["orifice"]
    assert labels(f.to_latex(label="flow", coefficients=False))[-1] == "flow:eps"
    assert not re.search(r"\\label|\\notag|\{align\}", f.to_latex(numbered=False))
    assert f.to_latex(span="page").count(r"\notag") < f.to_latex().count(r"\notag")
    assert r"\kappa &= 1{,}4 " in f.to_latex(decimal=",")
    assert "eq:concentration:beta" in labels(wordy.to_latex())
    assert "eq:y:a.0" in labels(published["sixty"].to_latex())
    with pytest.raises(au.InputError, match="Did you mean 'column'"):
        f.to_latex(span="columns")
    with pytest.raises(au.InputError, match="label='a}'"):
        f.to_latex(label="a}")


def test_writing_a_file(published, tmp_path):
    f = published["orifice"]
    f.write(tmp_path / "model.tex", label="flow")
    assert (tmp_path / "model.tex").read_text() == f.to_latex(label="flow")
    with pytest.raises(au.InputError, match=r"\.tex"):
        f.write(tmp_path / "model.pdf")


def test_chosen_symbols(published, derived):
    f = with_symbols(published["orifice"], {"q": "q_m", "dp": r"\Delta p", "rho": r"$\varrho_1$"})
    assert r"\frac{\partial q_m}{\partial C} &= \frac{q_m}{C}" in f.to_latex()
    assert r"\varrho_1 &= " in f.to_latex()
    assert f._typeset.symbols["dp"] == r"\Delta p"
    assert str(f) == str(published["orifice"])

    def twice(x):
        e = x**2
        return e

    def model(x):
        r = 2 * x
        return twice(r[0]) / twice(r[1])

    page = with_symbols(derived(model, x=[1.0, 2.0]), {"r": "s", "e": "E", "e_2": "F"})._typeset
    assert [x.left for x in page.definitions] == ["{s}_{0}", "{s}_{1}", "{E}_{1}", "F"]


@pytest.mark.parametrize(
    ("symbols", "message"),
    [
        ({"roh": "r"}, "'roh'.*Did you mean 'rho'"),
        ({"d": "D"}, "'d' and 'D'"),
        ({"rho": "\rho"}, "raw string"),
        ({"rho": "r_{1"}, "braces"),
        ({"rho": 1}, "LaTeX"),
        ({"rho": "x", "beta": "{x}"}, "both print"),
        ({"rho": "D"}, "'D' and 'rho'"),
        (["rho"], "must map names"),
    ],
)
def test_bad_symbols(published, symbols, message):
    with pytest.raises(au.InputError, match=message):
        with_symbols(published["orifice"], symbols)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("kind", CLASSES)
def test_nothing_overflows_a_column(published, wordy, kind, tmp_path):
    name = re.search(r"\{(.*)\}", kind)[1]
    if subprocess.run(["kpsewhich", f"{name}.cls"], capture_output=True).returncode:
        pytest.skip(f"needs the class {name}")
    formulas = [*(f for name, f in published.items() if name != "sixty"), wordy]
    body = "".join(f"Text\n{f.to_latex(label=f'f{n}')}" for n, f in enumerate(formulas))
    if name == "beamer":
        body = rf"\begin{{frame}}{published['orifice'].to_latex(coefficients=False)}\end{{frame}}"
    preamble = rf"\documentclass{kind}\usepackage{{amsmath}}\begin{{document}}"
    (tmp_path / "page.tex").write_text(f"{preamble}\n{body}\\end{{document}}", encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "page.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout
    numbers = re.findall(r"\\newlabel\{(.*?)\}\{\{(\d+)\}", (tmp_path / "page.aux").read_text())
    assert numbers == [(label, str(n)) for n, label in enumerate(labels(body), start=1)]
