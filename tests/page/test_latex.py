import re
import shutil

import pytest
from papers import paper

import autounc as au
from autounc._page.blocks import Number
from autounc._page.latex_text import escaped, line


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("end gauge", "50000623"),
        ("impedance", "127.732±0.071"),
        ("mass", "nottobetrusted"),
        ("thermometer", "−45.92"),
        ("sixty", "Continued"),
    ],
)
@pytest.mark.slow
def test_reports_compile_with_no_overfull_box(reports, pdflatex, name, printed):
    log, text = pdflatex(reports(name).to_latex(compare_k=True))
    assert "Overfull" not in log
    assert printed in "".join(text.split())


def test_a_fragment_fits_a_paper_with_the_packages_it_names(reports, pdflatex):
    table = reports("impedance").budget
    fragment = table.to_latex(decimal=",", caption="R&D 5%", label="tab:z", style="concise")
    assert r"\documentclass" not in fragment and r"\label{tab:z-3}" in fragment
    log, text = pdflatex(paper([fragment], "two columns"))
    assert "Overfull" not in log
    assert "127,732(71)" in text and "R&D 5%" in text
    assert not re.search(r"\d\.\d", text)


def test_a_long_fragment_fits_a_narrow_page(reports, pdflatex):
    log, _ = pdflatex(paper([reports("sixty").to_latex(document=False)]))
    assert "Overfull" not in log


@pytest.mark.parametrize("name", ["thermometer", "mass"])
def test_the_fragment_of_a_report_fits_one_column_of_two(name, reports, pdflatex):
    log, text = pdflatex(paper([reports(name).to_latex(document=False)], "elsarticle"))
    assert "Overfull" not in log and "Sensitivity" in text


def test_users_text_prints_as_typed(reports, pdflatex):
    _, text = pdflatex(reports("awkward").to_latex())
    for typed in ("R&D 5%", "T_amb", r"\input{x}", "résumé", "[a] *b* $c$", "<b>x</b> | y", "a--b"):
        assert typed in text
    assert "two lines" in text and "[U+6E29]" in text


def test_every_character_compiles(pdflatex):
    codes = [*range(0x500), *range(0x1E00, 0x2300), 0xD800, 0x1F600]
    body = "\n\n".join(escaped(" ".join(map(chr, codes[n : n + 40]))) for n in range(0, 2600, 40))
    _, text = pdflatex(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}")
    assert "[U+1F600]" in text


def test_units_are_set_by_siunitx(reports):
    assert r"\si{kg/m^{3}}" in reports("mass").to_latex()
    assert r"\si{\ohm }" in reports("impedance").to_latex()
    assert r"\si{\degreeCelsius}" in reports("thermocouple").to_latex()


def test_any_unit_compiles_and_keeps_its_meaning(pdflatex):
    printed = {
        **{"/min": "min−1", "/K": "K−1", "1/(m*K)": "(mK)−1", "/m^2/s": "m−2/s", "/%": "%−1"},
        **{"/m s": "/ms", "m/": "m/", "m//s": "m//s", "/": "/", "()": "()", "(/K)": "(/K)"},
        **{"µ": "µ", "μ": "µ", "µ/m": "µ/m", "µ%": "µ%", "µµF": "µµF", "µ^2": "µ2"},
        **{"m^2^3": "m^2^3", "^2": "^2", "m^": "m^", "degC^2": "°C2", "10^3 kg": "×103kg"},
    }
    body = "\n\n".join(line((Number("60", unit), ";"), ".") for unit in printed)
    preamble = r"\usepackage[T1]{fontenc}\usepackage{lmodern,siunitx}\pagestyle{empty}"
    _, text = pdflatex(
        rf"\documentclass{{article}}{preamble}\begin{{document}}{body}\end{{document}}", "-raw"
    )
    assert "".join(text.split()).split(";")[:-1] == [f"60{x}" for x in printed.values()]


def test_a_pdf_has_the_plots(reports, pdflatex, tmp_path):
    reports("mass").write(tmp_path / "mass.pdf")
    content = (tmp_path / "mass.pdf").read_bytes()
    assert content.startswith(b"%PDF") and b"picture-" in content
    assert [path.name for path in tmp_path.iterdir()] == ["mass.pdf"]


def test_a_bad_symbol_is_named_as_the_likely_fault(pdflatex, tmp_path):
    table = au.budget(au.linear(lambda x: x, {"x": au.Normal(1, 0.1, symbol=r"\nosuch")}))
    with pytest.raises(au.InputError, match=r"Undefined control sequence.*symbol="):
        table.write(tmp_path / "x.pdf")
    assert not list(tmp_path.iterdir())


def test_a_pdf_without_tex_says_how_to_get_it(reports, monkeypatch, tmp_path):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    with pytest.raises(au.InputError, match="Install TeX Live"):
        reports("mass").write(tmp_path / "mass.pdf")
