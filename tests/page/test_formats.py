import csv
import io
import re
import subprocess
import sys
from html.parser import HTMLParser

import pytest
from pytest import approx
from rich.console import Console

import autounc as au
from autounc._page.text import _MAYBE_NOT_ONE_CELL
from autounc._page.units import as_text
from autounc._report.report import WRITERS


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def budget_of(x, **options):
    return au.budget(au.linear(lambda x: x, {"x": x}), **options)


@pytest.mark.parametrize(
    ("value", "u", "options", "printed"),
    [
        (531.7, 23.8, {}, "x 532 24"),
        (1.23456, 0.0996, {}, "x 1.23 0.10"),
        (1.23456, 0.0996, {"digits": 3, "decimal": ","}, "x 1,2346 0,0996"),
        (457, 0, {}, "x 457 0"),
        (87.64, 1.5, {"style": "concise"}, "y = 87.6(15)"),
        (1.2341e-9, 1.2e-11, {}, "y = (1.234 ± 0.012)e-9"),
    ],
)
def test_rounding_follows_the_gum(value, u, options, printed):
    assert printed in " ".join(str(budget_of(au.Normal(value, u), **options)).split())


@pytest.mark.parametrize(
    ("unit", "printed"),
    {
        "kohm": "kΩ",
        "Mohm": "MΩ",
        "kg*m**2/s^2": "kg·m²/s²",
        "degree Celsius": "°C",
        "1/K": "K⁻¹",
        "uV": "µV",
        "millivolt": "mV",
        "mL": "mL",
        "cycles": "cycles",
        "second reading": "second reading",
        "m^(1/2)": "m^(1/2)",
        "/min": "min⁻¹",
        "/ second^2": "s⁻²",
        "/m³": "m⁻³",
        "1/(m*K)": "(m·K)⁻¹",
        "/m^2/s": "m⁻²/s",
        "/degC": "°C⁻¹",
        "/Hz^0.5": "Hz^(-0.5)",
        "/m s": "/m s",
        "m^2^3": "m^2^3",
        "m3/h": "m³/h",
        "W m-2 K-1": "W m⁻² K⁻¹",
        "kg/(m2 s)": "kg/(m² s)",
        "mL N2/min": "mL N2/min",
        "ch2": "ch2",
        "V Hz-1/2": "V Hz-1/2",
    }.items(),
)
def test_units_are_spelt_as_symbols(unit, printed):
    assert as_text(unit) == printed


def test_columns_are_those_asked_for(reports):
    lines = reports("thermocouple").budget.to_text(columns=["kind", "share"]).splitlines()
    assert lines[1].split() == ["Quantity", "Kind", "Share/%"]
    assert lines[3].split() == ["V1,", "noise", "random", f"{100 * (0.05 / 0.18947295) ** 2:.1f}"]


@pytest.mark.slow
def test_text_has_no_escape_codes_and_loses_nothing_when_narrow(reports):
    assert "\x1b" not in str(reports("awkward"))
    wide, narrow = (reports("impedance").budget.to_text(width=width) for width in (200, 50))
    assert max(map(len, narrow.splitlines())) <= 50
    assert set(re.findall(r"-?[\d.]+", wide)) == set(re.findall(r"-?[\d.]+", narrow))


def test_a_terminal_gets_style_and_reads_no_markup():
    console = Console(file=io.StringIO(), force_terminal=True, width=120)
    console.print(budget_of(au.Normal(1, 0.1, label="[red]x[/red]")))
    assert "[red]x[/red]" in console.file.getvalue()
    assert "\x1b[1m" in console.file.getvalue()


@pytest.mark.slow
def test_html_stands_alone(reports):
    page = Page(reports("impedance").to_html())
    assert "script" not in page.tags and {"html", "math", "mfrac"} <= set(page.tags)
    assert [address[:18] for address in page.addresses] == ["data:image/svg+xml"] * 4
    assert "(127.732 ± 0.071) Ω" in " ".join(page.text.split())


def test_html_keeps_users_text_as_text(reports, texts):
    page = Page(reports("awkward").to_html())
    assert not {"b", "up"} & set(page.tags)
    assert all(text in page.text for text in texts if text.isprintable())


def test_a_symbol_cannot_bring_markup_into_html():
    symbol = r"\href{page.html}{x}\text{<b>y</b>}"
    page = Page(budget_of(au.Normal(1, 0.1, symbol=symbol)).to_html())
    assert "b" not in page.tags and not page.addresses


def test_a_notebook_gets_a_fragment(reports):
    tags = Page(reports("mass").budget._repr_html_()).tags
    assert "table" in tags and "html" not in tags


def test_markdown_keeps_its_columns_and_users_text(reports):
    source = reports("awkward").budget.to_markdown()
    rows = [line for line in source.splitlines() if line.startswith("|")]
    assert len({len(re.findall(r"(?<!\\)\|", row)) for row in rows}) == 1
    assert r"\[a\] \*b\* \$c\$" in source and "<b>" not in source


def test_csv_is_one_table_of_unrounded_numbers(reports):
    records = list(csv.DictReader(io.StringIO(reports("impedance").to_csv())))
    assert all(None not in record and None not in record.values() for record in records)
    u = [float(x["u"]) for x in records if x["role"] == "first order"]
    assert u == approx([0.07107141, 0.2955817, 0.2363361], rel=1e-6)
    r = [float(x["correlation"]) for x in records if x["note"] == "first order"]
    assert r == approx([-0.5884298, -0.4852592, 0.9925116], rel=1e-6)


def test_csv_has_no_live_formula_and_takes_a_decimal_comma():
    source = budget_of(au.Normal(-1.5, 0.1, label="=1+1"), decimal=",").to_csv()
    row = next(csv.DictReader(io.StringIO(source), delimiter=";"))
    assert (row["label"], row["estimate"]) == ("'=1+1", "-1,5")


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("x.tex", r"\documentclass"),
        ("x.HTML", "<!DOCTYPE html>"),
        ("x.md", "# Uncertainty report"),
        ("x.csv", "output,role,name"),
        ("x.txt", "Uncertainty report"),
    ],
)
def test_the_extension_picks_the_format(reports, tmp_path, name, start):
    reports("mass").write(tmp_path / name, plots=False)
    assert (tmp_path / name).read_text(encoding="utf-8").startswith(start)


def test_an_unknown_extension_is_an_error_until_a_writer_is_added(reports, tmp_path, monkeypatch):
    path = tmp_path / "x.odd"
    with pytest.raises(au.InputError, match=r"'\.tex'"):
        reports("mass").write(path)
    monkeypatch.setitem(WRITERS, ".odd", lambda report, path: path.write_text(report.verdict))
    reports("mass").write(path)
    assert path.read_text() == "failed"


def test_the_characters_taken_to_fill_one_cell_do():
    from rich.cells import cell_len

    taken = _MAYBE_NOT_ONE_CELL.sub("", "".join(map(chr, range(0x3100))))
    assert set("aνΩ±²⁻─") < set(taken)
    assert [c for c in taken if cell_len(c) != 1] == []


@pytest.mark.slow
def test_a_report_in_plain_text_imports_no_other_format():
    code = (
        "import sys, autounc as au\n"
        "model, inputs = lambda x: x**2, {'x': au.Normal(1, 0.1)}\n"
        "str(au.evaluate(model, inputs, trials=10_000))\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    formats = ("latex", "latex_text", "html", "mathml", "pdf", "markdown", "csv")
    assert "autounc._page.text" in loaded.split()
    assert "autounc._report.charts" not in loaded.split()
    assert not {"rich", *(f"autounc._page.{name}" for name in formats)} & set(loaded.split())
