"""Shape decides what is data. A number that does not fit is reported, or refused with a call."""

import math
import re
import statistics
import warnings

import numpy as np
import openpyxl
import pytest
from checks import close

import autounc as au
from autounc._tables import opening

X, Y = (7.31, 7.38, 7.33), (1.5, 1.9, 1.6)
CALLS = {"read_observations": au.read_observations, "read_inputs": au.read_inputs}


@pytest.fixture
def write(tmp_path):
    def write_rows(text):
        (tmp_path / "t.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return tmp_path / "t.csv"

    return write_rows


def outcome(read, *arguments, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        inputs = read(*arguments, **options)
    figures = {name: (float(x.value), float(x.u)) for name, x in inputs.items()}
    return figures, " ".join(str(warning.message) for warning in said)


def offered(read, path):
    with pytest.raises(au.InputError) as refusal:
        read(path)
    calls = re.findall(r"^    (read_.*)$", str(refusal.value), re.M)
    return [outcome(eval, call, dict(CALLS))[0] for call in calls if "..." not in call]


def means(**columns):
    return {
        name: (close(statistics.fmean(x)), close(statistics.stdev(x) / math.sqrt(len(x))))
        for name, x in columns.items()
    }


@pytest.mark.parametrize("options", [{}, {"columns": "x"}])
@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("Time,x|9:00,7.31|9:01,7.38|9:02,7.33|átlag,7.34|σ,0.04", 5),
        ("x,Time|7.31,9:00|7.38,9:01|7.33,9:02|7.34,平均", 5),
        ("Time,x|9:00,7.31|9:01,7.38|9:02,7.33|3,7.34", 5),
        ("Time,x|nominal,7|9:00,7.31|9:01,7.38|9:02,7.33", 2),
        ("No.;x|1;7,31|2;7,38|ka;7,345|3;7,33", 4),
        ("No.,x|1,7.31|2,7.38|3,7.33|,7.34", 5),
        (",x|,7.31|,7.38|,7.33|gem.,7.34", 5),
        ("Run,x|A,7.31|B,7.38|C,7.33|Mean,7.34|s,0.04", 5),
        ("x|7.31|7.38|7.33|Media|7.34", 5),
        ("No.,x|1,7.31|2,7.38|3,7.33||Figure,Value|m,7.34|s,0.04", 6),
        ("x [mm]|+/- 0.02|7.31|7.38|7.33", 2),
        ("No.,x|,±0.02|,mm|1,7.31|2,7.38|3,7.33", 2),
        ("No.,x|1,7.31|#2,7.9|3,7.38|4,7.33", 3),
        ("x|7.31|# 7.9|7.38|7.33", 3),
    ],
)
def test_a_row_of_another_shape_is_left_out_and_reported(write, text, row, options):
    figures, said = outcome(au.read_observations, write(text), **options)
    assert figures == means(x=X)
    assert re.search(rf"row {row}: .* was left out", said)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Run,x|run 1,7.31|run 2,7.38|run 3,7.33|target,7.00", "row 5 .*labelled unlike"),
        ("Run,x|A,7.31|B,7.38|C,7.33|med,7.34", "row 5 .*mean or sum"),
        ("x|7.31|7.38|7.33|7.34|0.036", "row 5 .*mean or sum"),
        ("x|7.31|7.38|7.34|7.34333", "row 5 .*mean or sum"),
        ("Gain,2|Operator,Ann|7.31,1.5|7.38,1.9", "row 2 .*may be a setting"),
        ("Idő,x|0,7.31|5,7.38|10,7.33", "'Idő' rises in even steps"),
        ("x,Index|7.31,88|7.38,91|7.33,86", "'Index' was left out .*do not rise"),
        ("x,Date|7.31,88|7.38,91|7.33,86", "'Date' was left out .*do not rise"),
        ("N|2.310|968|1.877", "could group thousands"),
        ("T (F)|71.2|71.5", "is the farad"),
    ],
)
def test_what_shape_cannot_decide_is_pointed_out(write, text, message):
    assert re.search(message, outcome(au.read_observations, write(text))[1])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("x|7.31|7.38|7.33|7.34", {"x": (*X, 7.34)}),
        ("x|7.31|# paused at 7.9|7.38|7.33", {"x": X}),
        ("x|1.204|2|1.877", {"x": (1.204, 2, 1.877)}),
        ("x|7.31|7.35|7.38", {"x": (7.31, 7.35, 7.38)}),
        ("x (F)|2.1e-9|2.3e-9", {"x": (2.1e-9, 2.3e-9)}),
        ("x,Id|7.31,88|7.38,91|7.33,86", {"x": X, "Id": (88, 91, 86)}),
        ("Sample,x|#1,7.31|#2,7.38|#3,7.33", {"x": X}),
        ("x,  y|7.31,\t1.5|7.38,\t1.9|7.33,\t1.6", {"x": X, "y": Y}),
        ("[Setup]|Gain=2|[Data]|x,y|7.31,1.5|7.38,1.9|7.33,1.6", {"x": X, "y": Y}),
        ("X,y|-2,1|-1,4|0,2|1,5|2,3|3,1", {"y": (1, 4, 2, 5, 3, 1)}),
    ],
)
def test_healthy_tables_are_read_in_silence(write, text, columns):
    assert outcome(au.read_observations, write(text)) == (means(**columns), "")


@pytest.mark.parametrize(
    ("header", "unit"), [("x, мм", "mm"), ("x (кОм)", "kΩ"), ("x, м/с²", "m/s²"), ("x|°С", "°C")]
)
def test_russian_symbols(write, header, unit):
    assert au.read_observations(write(f"{header}|7.31|7.38"))["x"].unit == unit


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Site,Oslo|Gain,2|7.31,1.5|7.38,1.9|7.33,1.6", means(column_1=X, column_2=Y)),
        ("#=======|0.0 7.31|0.2 7.38|0.4 7.33", means(column_2=X)),
        ("load,1,5|try a,7.31,1.5|try b,7.38,1.9|try c,7.33,1.6", means(**{"1": X, "5": Y})),
        ("7.31,7.38,7.30|7.36,7.29,7.33|7.32", means(x=(7.31, 7.38, 7.3, 7.36, 7.29, 7.33, 7.32))),
        ("7.31,7.38,7.33", means(x=X)),
        ("x|7.31|7.3O|7.38|7.33", means(x=X)),
        ("x y|7.31 1.5|7.38 1.9|7.33 1.6|7.3", means(x=X, y=Y)),
    ],
)
def test_a_refusal_offers_the_call_that_is_meant(write, text, expected):
    assert expected in offered(au.read_observations, write(text))


def test_readings_along_numbered_rows(write):
    figures, said = outcome(au.read_observations, write("n,1,2,3|x,7.31,7.38,7.33|y,1.5,1.9,1.6"))
    assert figures == means(x=X, y=Y)
    assert "along the rows" in said


def test_a_header_in_two_levels(tmp_path):
    book = openpyxl.Workbook()
    for row in [["x [V]", "Left", None], [None, "value", "±"], *zip(X, Y, Y, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    figures, said = outcome(au.read_observations, tmp_path / "t.xlsx")
    assert figures == means(x=X, Left=Y)
    assert "'Left ±' shares its heading" in said


@pytest.mark.parametrize(
    ("header", "row", "odd", "is_quick"),
    [
        ("x,y", "{x:.4f},{y:.3e}", None, True),
        ("No.;Time;x;y", "{i};9:00;{x:.4f};{y:.2f}", None, True),
        ("x y", " {x:.4f}  {y:.2f}", None, True),
        ("x", "{x:.4f}", None, True),
        ("x,Range", "{x:.4f},10", "5.0,100", True),
        ("x,y", "{x:.4f},{y:.2f}", "5.0,9.9E37", False),
        ("x,y", "{x:.4f},{y:.2f}", "5.0,", False),
        ("x,y", "{x:.4f},{y:.2f}", "5.0,1e-999", False),
        ("x,y,", "{x:.4f},{y:.2f},", "5.0,1.0,7", False),
        ("No.,x", "{i},{x:.4f}", "mean,5.0", False),
        ("x y", "{x:.4f} {y:.2f}", "5.0", False),
    ],
)
def test_a_long_table_is_read_as_if_cell_by_cell(write, monkeypatch, header, row, odd, is_quick):
    table = np.random.default_rng(0).normal(5, 1, (3000, 2))
    rows = [row.format(i=i, x=x, y=y) for i, (x, y) in enumerate(table)]
    rows[1500] = odd or rows[1500]
    text = "|".join([header, *rows])
    path = write(text.replace(".", ",").replace("No,", "No.") if ";" in header else text)

    def result():
        try:
            return outcome(au.read_observations, path)
        except au.InputError as error:
            return str(error)

    parse, middles = opening._parsed, []
    monkeypatch.setattr(opening, "_parsed", lambda *x: middles.append(parse(*x)) or middles[-1])
    quick = result()
    assert (middles[0] is not None) == is_quick
    monkeypatch.setattr(opening, "_parsed", lambda *_: None)
    assert quick == result()


AB = "Quantity,Estimate,u,Distribution|a,1,0.3,normal|b,2,0.4,rectangular|"
WIDTHS = "Source,Value,Distribution,Divisor,ci,u|a,0.6,normal,{},1,0.3|b,0.4,{},1,1,0.4"
ESTIMATES, DEVIATIONS = {"a": (1, 0.3), "b": (2, 0.4)}, {"a": (0, 0.3), "b": (0, 0.4)}


@pytest.mark.parametrize(
    ("text", "expected", "message"),
    [
        (AB + "Combined,,0.5,|Expanded (k=2),,1.0,", ESTIMATES, "^$"),
        (AB + "Yhteensä,,0.5,", ESTIMATES, "^$"),
        (AB + "Total,3,0.70,", ESTIMATES, "0.70 for the combined"),
        (AB + "Razem,6,0.9,", ESTIMATES | {"Razem": (6, 0.9)}, "lacks the distribution"),
        (AB + "Итого,3,0.5,normal", ESTIMATES | {"Итого": (3, 0.5)}, "looks like the total"),
        (AB + "Celkem,3,0.7,normal", ESTIMATES | {"Celkem": (3, 0.7)}, "looks like the total"),
        (AB + "c,7,0.5,normal", ESTIMATES | {"c": (7, 0.5)}, "^$"),
        (AB + "#c,7,0.5,normal", ESTIMATES, "shape of a source"),
        (WIDTHS.format("k = 2", "normal"), DEVIATIONS, "^$"),
        (WIDTHS.format(2, "normal") + "|Totaal,1.0,,,2,0.5", DEVIATIONS, "^$"),
        (WIDTHS.format(2, "exponential"), DEVIATIONS, "normal one with the same u"),
        ("SOURCE,VALUE,DIVISOR,U(XI)|a,0.6,2,0.3|b,0.4,1,0.4", DEVIATIONS, "^$"),
        ("Source,Value,u|a,0.6,0.3|b,0.7,0.4", {"a": (0.6, 0.3), "b": (0.7, 0.4)}, "Say which"),
    ],
)
def test_no_row_of_a_budget_is_silently_mistaken(write, text, expected, message):
    figures, said = outcome(au.read_inputs, write(text))
    assert figures == {name: close(x) for name, x in expected.items()}
    assert re.search(message, said)


@pytest.mark.parametrize(
    "text",
    [
        "Source,Value,Distribution,Sensitivity,u|a,0.6,normal,1,0.3|b,1.4,rectangular,1,0.4",
        "Source,Value,Sensitivity,u|a,0.6,1,0.3|b,0.8,0.01,0.004",
        ",Component,Value|Oven,a,0.3|,b,0.4",
        "name,u|a,0.3|b,0.4",
        "Source,Contribution|a,0.3|b,0.4",
        "Source,u,|a,0.3,see certificate|b,0.4,",
    ],
)
def test_a_budget_that_is_asked_about_has_a_call(write, text):
    assert offered(au.read_inputs, write(text))[0] == {n: close(x) for n, x in DEVIATIONS.items()}
