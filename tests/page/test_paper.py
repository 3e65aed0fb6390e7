"""Budgets in the classes of real papers, and the numbers in their text."""

import functools
import html
import re
import subprocess

import cases
import pytest
from papers import CLASSES, orifice, paper, pendulum
from reports import sixty_inputs

import autounc as au
from autounc._budget.options import COLUMNS

HOSTILE = (
    r"\sisetup{round-mode=places,round-precision=1,exponent-mode=scientific,drop-zero-decimal,"
    r"minimum-decimal-digits=4,minimum-integer-digits=3,table-auto-round,drop-exponent,"
    r"input-ignore={.},input-decimal-markers={,},print-unity-mantissa=false,exponent-base=2,"
    r"evaluate-expression,expression=2*#1,forbid-literal-units,bracket-negative-numbers,"
    r"print-implicit-plus,table-column-width=1cm,parse-numbers=false}"
)


@functools.cache
def flow(**options):
    return au.budget(au.linear(*orifice()), formula=au.formula(*orifice()), units="kg/s", **options)


def single(name, quantity, **options):
    return au.budget(au.linear(lambda x: {name: x}, {"x": quantity}), **options)


def squeezed(text):
    return "".join(text.split())


def smallest_type(folder):
    """In points, of the text on the pages that is no subscript or exponent."""
    command = ["pdftohtml", "-xml", "-stdout", "-i", "-zoom", "3", "page.pdf"]
    pages = subprocess.run(command, cwd=folder, capture_output=True).stdout.decode(errors="replace")
    sizes = dict(re.findall(r'<fontspec id="(\d+)" size="(\d+)"', pages))
    runs = re.findall(r'<text [^>]*font="(\d+)">(.*?)</text>', pages)
    plain = ((font, html.unescape(re.sub("<.*?>", "", text))) for font, text in runs)
    return min(int(sizes[font]) for font, text in plain if re.search(r"\d{3}|[a-z]{5}", text)) / 3


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("kind", CLASSES)
def test_tables_fit_each_class_in_legible_type(kind, version, pdflatex, tmp_path):
    gauge = au.budget(au.linear(*cases.end_gauge()), units="nm")
    small, weight = au.budget(au.linear(*pendulum()), units="m/s^2"), flow(layout="calibration")
    spans = [None, "slide" if kind == "beamer" else "column"]
    fragments = [x.to_latex(span=span) for x in (flow(), gauge, small, weight) for span in spans]
    source = paper(fragments, kind)
    if version == 2:
        source = source.replace(r"\usepackage", r"\usepackage{siunitx}[=v2]\usepackage", 1)
    log, text = pdflatex(source, "-raw")
    assert not re.search("Overfull|too large|siunitx Warning", log)
    assert smallest_type(tmp_path) >= 7
    for printed in (
        "0.00081",
        "60.3",
        "triangular",
        "0.0000006635",
        "50000623",
        "uniform",
        "9.860",
    ):
        assert squeezed(text).count(printed) >= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "span"), [("two columns", "column"), ("revtex", None), ("beamer", "slide")]
)
def test_a_long_table_continues(kind, span, pdflatex, tmp_path):
    table = au.budget(au.linear(*sixty_inputs()), units="mm", label="tab:long")
    fragment = table.to_latex(span=span)
    log, text = pdflatex(paper([fragment, flow().to_latex()], kind), "-raw")
    assert not re.search("Overfull|too large", log) and fragment.count(r"\label") == 1
    assert smallest_type(tmp_path) >= 7
    assert text.count("Continued") >= 1 and squeezed(text).count("0.00001150") == 20
    assert not re.search(r"Table 3|TABLE III", text)


def test_a_small_budget_is_a_short_plain_table():
    table = au.budget(au.linear(*pendulum()), units="m/s^2")
    for span in (None, "column"):
        fragment = table.to_latex(span=span)
        assert len(fragment.splitlines()) <= 22
        assert [fragment.count(x) for x in (r"\begin{tabular}", "9.860", r"\fontsize")] == [1, 1, 1]
        assert not re.search(r"\\(def|if|sbox|newcommand|autounc|resizebox)", fragment)


def test_an_edit_by_hand_prints(pdflatex):
    fragment = au.budget(au.linear(*pendulum())).to_latex().replace("uniform", "rectangular")
    assert "rectangular" in pdflatex(paper([fragment], "two columns"))[1]


def test_what_is_too_wide_for_a_column_spans_two():
    narrow = au.budget(au.linear(*pendulum()))
    assert r"\begin{table}" in narrow.to_latex(span="column")
    assert r"\begin{table}" in narrow.to_latex(columns=["estimate", "u"])
    assert r"\begin{table*}" in narrow.to_latex(span="page")
    assert r"\begin{table*}" in flow().to_latex(span="column")


def test_columns_that_are_left_out_are_named_and_a_wide_page_has_them(pdflatex):
    table = flow()
    assert "discharge" in table.to_latex()
    assert re.search("(?m)^% Left out to fit: .*Type", table.to_latex())
    log, text = pdflatex(paper([table.to_latex(span="wide")], "two columns"))
    assert "Overfull" not in log and "Description" in text and "Type" in text


def test_a_fragment_is_the_table_alone():
    assert not re.search(r"align\*|\\partial|The model", flow().to_latex())
    assert r"\partial" in flow().to_latex(document=True)
    assert flow().to_latex(notes=False).endswith("\\end{tabular}\n\\end{table*}\n")


def test_doubts_are_comments_and_a_note():
    with pytest.warns(au.UncertaintyWarning):
        result = au.linear(lambda a, b: a**2 + b, {"a": au.Normal(0, 3), "b": au.Normal(0, 1)})
    fragment = au.budget(result).to_latex()
    assert re.search("^%.*zero slope", fragment, re.MULTILINE)
    printed = re.sub("(?m)^%.*", "", fragment)
    assert "zero slope" not in printed and "first-order approximation" in printed
    assert "approximation" not in flow().to_latex()


def test_own_columns_that_cannot_fit_are_told_of_and_split(pdflatex, tmp_path):
    with pytest.warns(au.UncertaintyWarning, match="do not fit a page.*panels"):
        fragment = flow().to_latex(span="column", columns=COLUMNS)
    log, text = pdflatex(paper([fragment], "two columns"))
    assert "Overfull" not in log and fragment.count(r"\begin{tabular}") > 1
    assert smallest_type(tmp_path) >= 7 and "systematic" in text and "60.3" in text
    flow().to_latex(span="column", columns=["u", "unit", "divisor", "contribution", "share"])
    flow().to_latex(
        span="page",
        columns=[
            x for x in COLUMNS if x not in ("formula", "kind", "width", "signed_contribution")
        ],
    )


def test_long_labels_wrap(pdflatex):
    label = "temperature of the reference junction, read after an hour in a stirred ice bath"
    table = single("T", au.Normal(100.0123, 0.0021, unit="K", label=label), units="K")
    log, text = pdflatex(paper([table.to_latex(span="column", columns=["label", "u"])], "revtex"))
    assert "Overfull" not in log and "stirred" in text and label not in text


def test_the_settings_of_a_paper_change_no_digit(pdflatex, tmp_path):
    small = single("m", au.Normal(-1.2341e-19, 1.0e-21, unit="m/s"), units="m/s")
    small.write(tmp_path / "numbers.sty")
    cited = citing(r"SETUP\measured{m} \measured[interval]{m}", "numbers")
    own, theirs = (pdflatex(cited.replace("SETUP", x))[1] for x in ("", HOSTILE))
    assert own == theirs and "(−1.234±0.010)×10−19m/s" in squeezed(own)


@pytest.mark.parametrize(
    ("version", "settings"),
    [
        ("", "exponent-mode=scientific,drop-zero-decimal,drop-exponent"),
        ("", "exponent-mode=fixed,fixed-exponent=3,round-mode=figures"),
        ("[=v2]", "scientific-notation=engineering,zero-decimal-to-integer,table-omit-exponent"),
    ],
)
def test_nor_do_they_change_a_digit_of_a_table(pdflatex, version, settings):
    small = single("m", au.Normal(-1.2341e-19, 1.0e-21, unit="m/s"), units="m/s")
    fragments = [flow().to_latex(), small.to_latex(), single("x", au.Normal(5, 1)).to_latex()]
    common = "round-mode=places,round-precision=1,table-auto-round,input-ignore={.},"
    setup = rf"\sisetup{{{common}input-decimal-markers={{,}},{settings}}}"
    loaded = rf"\usepackage{{siunitx}}{version}\usepackage"
    (log, own), (_, theirs) = (
        pdflatex(paper(fragments, preamble=x).replace(r"\usepackage", loaded, 1))
        for x in ("", setup)
    )
    assert own == theirs and "siunitx Warning" not in log
    assert "Provide" not in flow().to_latex(span="wide")


def test_three_outputs_of_twenty_grouped_sources_fit_a_column(pdflatex, tmp_path):
    inputs = {f"x{n}": au.Normal(1, 0.002 * (n + 1)) for n in range(20)}

    def model(**x):
        e, mu = (1982 * sum(x[f"x{n}"] for n in range(*ends)) / 14 for ends in ((14,), (6, 20)))
        return {"sigma_e": e, "sigma_mu": mu, "R": e / mu}

    names = ["Trigger", "Lepton identification", "Energy scale", "Background", "Luminosity"]
    group = {name: list(inputs)[4 * n : 4 * n + 4] for n, name in enumerate(names)}
    units = {"sigma_e": "pb", "sigma_mu": "pb"}
    table = au.budget(au.linear(model, inputs), units=units, layout="matrix", group=group)
    table.write(tmp_path / "numbers.sty", quote="groups", group={"lumi": group["Luminosity"]})
    gauge = {"V": au.Normal([1, 2, 5, 10, 20], 0.002, unit="V"), "g": au.Uniform(1, 1e-3)}
    fragments = [
        table.to_latex(relative=True),
        table.to_latex(group=None, quote="expanded"),
        au.budget(au.sweep(lambda V, g: g * V, gauge), units="V").to_latex(),
    ]
    assert all(x.count(r"\begin{table}") == x.count(r"\begin{tabular}") == 1 for x in fragments)
    fragments.append(r"\measured{sigma_mu}")
    log, text = pdflatex(paper(fragments, "revtex", r"\usepackage{numbers}"))
    assert "Overfull" not in log and "Luminosity" in text
    assert re.search(r"\(1982±\d+\(syst\)±\d+\(lumi\)\)pb", squeezed(text))


def test_the_decimal_sign_of_a_paper_is_followed_and_its_settings_stay(pdflatex):
    preamble = r"\sisetup{locale=DE,round-mode=places,round-precision=1}"
    _, text = pdflatex(paper([flow().to_latex() + r"own \num{1.234}"], preamble=preamble))
    assert "0,6048" in text and "own 1,2\n" in text


def test_an_older_siunitx_will_do(pdflatex):
    source = paper([flow().to_latex()], preamble=r"\sisetup{round-mode=places}")
    _, text = pdflatex(source.replace(r"\usepackage", r"\usepackage{siunitx}[=v2]\usepackage", 1))
    assert "0.000049" in text


def citing(body, *packages):
    loaded = "".join(rf"\usepackage{{{name}}}" for name in packages)
    start = rf"\documentclass{{article}}{loaded}\pagestyle{{empty}}\begin{{document}}"
    return start + body + r"\end{document}"


def test_each_figure_can_be_cited(pdflatex, tmp_path):
    single("R_1", au.Normal(50.0123, 0.028, dof=9), units="V").write(tmp_path / "first.sty")
    single("é", au.Normal([1.5, 2.5], 0.11), k=2, decimal=",").write(tmp_path / "second.sty")
    printed = {
        r"\measured{R_1}": "(50.012±0.028)V",
        r"$\measured[value]{R_1}$": "50.012V",
        r"\measured[u]{R_1}": "0.028V",
        r"\measured[U]{R_1}": "0.063V",
        r"\measured[k]{R_1}": "2.26",
        r"\measured[dof]{R_1}": "9",
        r"\measured[p]{R_1}": "95%",
        r"\measured[relative]{R_1}": "0.056%",
        r"\measured[interval]{R_1}": "[49.949,50.076]V",
        r"\measured[expanded]{first/R_1}": "(50.012±0.063)V",
        r"\measured{^^c3^^a9[1]}": "2,50±0,11",
        r"\measured[k]{^^c3^^a9[1]}": "2",
        r"\measured[p]{^^c3^^a9[1]}": "95,4%",
        r"\measured[u]{x}": "0.028",
        r"\section*{\measured[u]{x[0]}}": "0,11",
    }
    _, text = pdflatex(citing("!\n\n".join(printed), "first", "second"), "-raw")
    assert squeezed(text).split("!") == list(printed.values())


@pytest.mark.parametrize(
    ("cited", "message"),
    [
        (r"\measured{Q}", "No quantity is called `Q'"),
        (r"\measured[sigma]{a/y}", "has no `sigma'"),
        (r"\measured{y}", "Several files"),
    ],
)
def test_an_unknown_or_ambiguous_name_stops_latex(cited, message, pdflatex, tmp_path):
    single("y", au.Normal(1, 0.1)).write(tmp_path / "a.sty")
    single("y", au.Normal(2, 0.1)).write(tmp_path / "b.sty")
    with pytest.raises(AssertionError, match=message):
        pdflatex(citing(cited, "a", "b"))


def test_an_output_is_preferred_to_an_input_and_equal_inputs_do_not_clash(pdflatex, tmp_path):
    single("y", au.Normal(1, 0.1)).write(tmp_path / "a.sty")
    single("z", au.Normal(1, 0.1)).write(tmp_path / "b.sty")
    au.budget(au.linear(lambda y: {"w": y}, {"y": au.Normal(7, 0.2)})).write(tmp_path / "c.sty")
    _, text = pdflatex(citing(r"\measured{y}!\measured{x}!\measured{c/y}", "c", "a", "b"))
    assert squeezed(text) == "1.00±0.10!1.00±0.10!7.00±0.20"
