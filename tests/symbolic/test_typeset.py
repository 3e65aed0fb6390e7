import shutil
import subprocess
from xml.etree import ElementTree

import jax.numpy as jnp
import pytest
from latex2mathml.converter import convert

import autounc as au
from autounc._symbolic.typeset.symbols import appearance, distinct_symbols, latex_symbol

AWKWARD_NAMES = ["a b", "50 % & #1 $", r"\input{x}", "a^b~c", "_", "a__b", "", "größe", "温度"]
AWKWARD_NAMES += ["a<b>'\"", "line\nbreak", "[0]", "°C", "x.y-z", "}{", "µ", "T²"]


@pytest.fixture(scope="module")
def awkward(derived):
    def model(x, y):
        tall = jnp.where(x > 0, jnp.sqrt(x / y), abs(x / y) ** 1.5) + jnp.floor(x / (1 + 1 / y))
        return {"y": 4e-7 * jnp.pi * tall * jnp.i0(y)} | dict.fromkeys(AWKWARD_NAMES, x * y)

    return derived(model, x=1.1, y=2.0)


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("rho_air", r"\rho_{\mathrm{air}}"),
        ("ρ_air", r"\rho_{\mathrm{air}}"),
        ("rhoW", r"\rho_{\mathrm{W}}"),
        ("delta_m", r"\delta m"),
        ("delta_air", r"\delta_{\mathrm{air}}"),
        ("Tamb", r"T_{\mathrm{amb}}"),
        ("Time", r"\mathit{Time}"),
        ("pitch", r"\mathit{pitch}"),
        ("EC50", r"\mathrm{EC}_{50}"),
        ("UA", r"\mathrm{UA}"),
        ("CO2", r"\mathrm{CO}_{2}"),
        ("mR", r"m_{\mathrm{R}}"),
        ("m_dot_air", r"\dot{m}_{\mathrm{air}}"),
        ("lambda_", r"\lambda"),
        ("x12", "x_{12}"),
        ("A[0,1]", "A_{0,1}"),
        ("T_in[2]", r"T_{\mathrm{in},2}"),
        ("z[0].imag", r"\mathrm{Im}(z_{0})"),
        ("a & b", r"\mathrm{a\ \&\ b}"),
    ],
)
def test_symbols(name, latex):
    assert latex_symbol(name) == latex


def test_different_names_never_print_alike():
    names = ["x1", "x_1", "x[1]", "rho", "ρ", "eps", "epsilon", "μ", "µ", "ab", "a b", "p", "q"]
    symbols = distinct_symbols(names, {"p": "P", "q": "{P}"})
    assert len(set(map(appearance, symbols.values()))) == len(names)


def test_an_output_with_an_inputs_name_gets_its_own_symbol(awkward):
    assert awkward._typeset.symbols["y"] == "y"
    assert awkward._typeset.model["y"].left == r"y_{\mathrm{out}}"


def test_a_chosen_symbol_is_bracketed_where_it_must_be():
    inputs = {
        "a": au.Normal(1.0, 0.1, symbol="t-t_0"),
        "b": au.Normal(1.0, 0.1, symbol="x^*"),
        "c": au.Normal([1.0], 0.1, symbol=r"\xi"),
    }
    page = au.formula(lambda a, b, c: a * b**2 * c[0] ** 2, inputs)._typeset
    assert page.model["y"].right == r"(t-t_0) \, (x^*)^{2} \, {\xi}_{0}^{2}"


def test_terms_keep_the_authors_order(published):
    assert published["mass"]._typeset.model["delta_m"].text == (
        "delta_m = (mR + delta_mR)*(1 + (rho_a - 1.2)*(1/rhoW - 1/rhoR)) - 100000"
    )


def test_long_numbers_are_not_given_names(derived):
    def planck(T, lam):
        return (
            1.1910429723971884e-16
            / lam**5
            / jnp.expm1(1.9864458571489286e-25 / (lam * 1.380649e-23 * T))
        )

    page = derived(planck, T=3000.0, lam=0.1)._typeset
    assert all(any(name in d.right_text for name in ("T", "lam", "w")) for d in page.definitions)


def test_plain_text_holds_no_control_characters(awkward):
    assert all(equation.text.isprintable() for equation in awkward._typeset.model.values())


def test_everything_converts_to_mathml(published, awkward):
    for page in (f._typeset for f in (awkward, *(published[x] for x in published if x != "sixty"))):
        coefficients = [c for row in page.coefficients.values() for c in row.values()]
        for equation in (*page.model.values(), *page.definitions, *coefficients):
            tree = ElementTree.fromstring(convert(f"{equation.left} = {equation.right}"))
            tree.extend(ElementTree.fromstring(convert(line)) for line in equation.lines)
            # A command that the converter does not know is passed through with its backslash.
            assert not any(len(text) > 1 and "\\" in text for text in tree.itertext())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pages_compile_with_no_overfull_box(published, awkward, tmp_path):
    body = "".join(f.to_latex(span="page") for f in (*published.values(), awkward))
    preamble = r"\documentclass[a4paper,12pt]{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "page.tex").write_text(f"{preamble}\n{body}\\end{{document}}", encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "page.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout
    assert len(published["sixty"]._typeset.model["y"].lines) > 1
