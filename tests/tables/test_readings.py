import math
import statistics
from operator import itemgetter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from autounc._errors import InputError, UncertaintyWarning
from autounc._tables.readings.reader import read_observations

SAMPLE = Path(__file__).with_name("impedance_readings.csv")
V, I = [9.8, 10.1, 1210.25], [-1.5, 2.0, 0.25]


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(text.encode())
        return read_observations(path, **options)

    return read_text


def assert_holds(inputs, **columns):
    assert list(inputs) == list(columns)
    for name, x in columns.items():
        tolerance = {"rel": 1e-12, "abs": 1e-13 * max(map(abs, x))}
        assert inputs[name].value == pytest.approx(statistics.fmean(x), **tolerance)
        u = statistics.stdev(x) / math.sqrt(len(x))
        assert inputs[name].u == pytest.approx(u, **tolerance)


def test_simultaneous_readings_of_jcgm_100_h2():
    inputs = read_observations(SAMPLE)
    assert [inputs[name].unit for name in inputs] == ["V", "mA", "rad"]
    assert [inputs[name].value for name in inputs] == pytest.approx([4.999, 19.661, 1.04446])
    covariance = np.asarray(inputs.covariance)
    u = np.sqrt(np.diag(covariance))
    assert u == pytest.approx([0.0032, 0.0095, 0.00075], rel=0.01)
    r = (covariance / np.outer(u, u))[np.triu_indices(3, 1)]
    assert r == pytest.approx([-0.36, 0.86, -0.65], abs=0.005)
    assert inputs["V"].dof == pytest.approx(4)


SAME_TABLE = {
    "semicolons": "V;I\r\n9,8;-1,5\r\n10,1;2\r\n1.210,25;0,25\r\n",
    "quoted commas": 'V,I\n"9,8","-1,5"\n"10,1",2\n"1\u00a0210,25","0,25"',
    "grouped digits": 'V,I\r9.8,−1.5\r10.1,+2\r"1,210.25",.25\r',
    "exponents": "V\tI\n98e-1\t-1.5D+00\n1.01×10¹\t2.\n１２１０．２５\t2.5 x 10^-1\n",
    "spaces": "  V [mV]   I (mA)\n 9.8  -1.5\n10.1\t2\n1210.25   0.25\n",
    "spaces and dates": "date time V I\n2024-03-01 10:00 9.8 -1.5\n2024-03-01 10:01 10.1 2\n"
    "2024-03-01 10:02 1210.25 0.25\n",
    "savetxt": "# run 3\n# V I\n9.8 -1.5\n10.1 2\n1210.25 0.25\n",
    "titles": "Run 3; bench 2\n\nV , I\n\n9.8, -1.5\n# pause\n10.1, 2\n,\n1210.25, 0.25\n,,\n",
    "metadata": "Operator,Ann\nSamples,3\nDate,2024-03-01\nV,I\n9.8,-1.5\n10.1,2\n1210.25,0.25",
    "empty columns": ",V,,I,\n,9.8,,-1.5,\n,10.1,,2,\n,1210.25,,0.25,\n",
    "declared delimiter": "sep=:\nV:I\n9.8:-1.5\n10.1:2\n1210.25:0.25\n",
    "markdown": "| V | I |\n|---|--:|\n| 9.8 | -1.5 |\n| 10.1 | 2 |\n| 1210.25 | 0.25 |\n",
    "pandas index": ",V,I\n0,9.8,-1.5\n1,10.1,2\n3,1210.25,0.25\n",
    "hash index": "#,V,I\n7,9.8,-1.5\n8,10.1,2\n9,1210.25,0.25\n",
    "elapsed time": "t [s],V,I\n0,9.8,-1.5\n0.51,10.1,2\n0.99,1210.25,0.25\n",
    "notes": 'V,I,note\n9.8,-1.5,"door\nopen"\n10.1,2,3\n1210.25,0.25\n',
    "units in cells": "V,I\n9.8 mV,-1.5mA\n10.1 mV,2mA\n1210.25 mV,0.25mA\n",
}


@pytest.mark.parametrize("text", SAME_TABLE.values(), ids=SAME_TABLE)
def test_ways_to_write_one_table(read, text):
    assert_holds(read(text), V=V, I=I)


@pytest.mark.parametrize(
    ("header", "name", "unit"),
    [
        ("V [mV]", "V", "mV"),
        ("V(mV)", "V", "mV"),
        ("t / °C", "t", "°C"),
        ("l/mm", "l", "mm"),
        ("v / (m/s)", "v", "m/s"),
        ("l in mm", "l", "mm"),
        ("a （m/s²）", "a", "m/s²"),
        ("V\n[mV]", "V", "mV"),
        ("V\nmV", "V", "mV"),
        ("Run 3\nV", "V", None),
        ("T(1)", "T(1)", None),
        ("Q/V", "Q/V", None),
        ("x [-]", "x", None),
        ("µ", "μ", None),
    ],
)
def test_units_in_a_header(read, header, name, unit):
    inputs = read(f"{header}\n9,8\n10,1\n1210,25\n")
    assert_holds(inputs, **{name: V})
    assert inputs[name].unit == unit


@pytest.mark.parametrize("name", ["x", "N", "I", "NO", "T", "n [rpm]"])
def test_readings_that_happen_to_count_are_kept(read, name):
    with pytest.warns(UncertaintyWarning, match="rises in even steps"):
        inputs = read(f"{name},V\n1,9.8\n2,10.1\n3,1210.25\n")
    assert_holds(inputs, **{name.split()[0]: [1, 2, 3], "V": V})


@pytest.mark.parametrize("name", ["time", "t", "reading", "sample", "ID"])
def test_readings_under_the_name_of_a_side_column_are_kept(read, name):
    inputs = read(f"{name},V\n2.03,9.8\n1.98,10.1\n2.01,1210.25\n")
    assert_holds(inputs, **{name: [2.03, 1.98, 2.01], "V": V})


@pytest.mark.parametrize(
    ("text", "options", "columns"),
    [
        ("V\n1,234\n1,236\n", {"decimal": ","}, {"V": [1.234, 1.236]}),
        ("V\n1,234\n1,236\n", {"decimal": "."}, {"V": [1234, 1236]}),
        ("V;W\n1.234;1\n998;2\n", {"decimal": ",", "columns": "V"}, {"V": [1234, 998]}),
        ("V\n1,234\n1,24\n", {}, {"V": [1.234, 1.24]}),
        ("a,b,c\n1,234,567\n2,235,568\n", {}, {"a": [1, 2], "b": [234, 235], "c": [567, 568]}),
        ("U, V\n5,01\n4,99\n", {"delimiter": "none"}, {"U": [5.01, 4.99]}),
        ("a b\n10 200\n11 201\n", {"delimiter": "space"}, {"a": [10, 11], "b": [200, 201]}),
        ("1 5\n2 7\n", {"names": ["a", "b [V]"]}, {"a": [1, 2], "b": [5, 7]}),
        ("7,8\na,b\n1,5\n2,7\n", {"header": 2}, {"a": [1, 2], "b": [5, 7]}),
        ("n,a,b\n1,5,x\n2,7,3\n", {"columns": ["a", "n"]}, {"a": [5, 7], "n": [1, 2]}),
    ],
)
def test_options_settle_what_a_file_leaves_open(read, text, options, columns):
    assert_holds(read(text, **options), **columns)


def test_separate_series_are_independent(read):
    inputs = read("a [V],b\n1,5\n2,7\n4,\n", simultaneous=False)
    assert_holds(inputs, a=[1, 2, 4], b=[5, 7])
    assert inputs.covariance[0, 1] == 0
    assert inputs["a"].unit == "V"
    assert (inputs["a"].dof, inputs["b"].dof) == pytest.approx((2, 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("V\n1,234\n1,236\n", r"row 2, column 'V': '1,234' can mean 1.234 or 1234.*decimal="),
        ("V\n1.23\n1,236\n", r"row 3, column 'V'.*decimal="),
        ("V;I\n1,5;1\n1.236;2\n", r"row 3, column 'V'.*decimal="),
        ("V;I\n1,5;1\n1.6;2\n", r"row 3, column 'V'.*another decimal mark"),
        ("U, V\n5,11\n4,99\n", r"row 2: .*delimiter='none'"),
        ("a b\n10 200\n11 201\n", r"row 2: .*delimiter='space'"),
        ("V,I\n5,1,4,2\n5,2,4,3\n", r"row 2: there are 4 cells under 2 headings"),
        ("V I\n5.1 4.2\n4.3\n5.2 4.4\n", r"row 3: there are 1 cells"),
        ("V,I\n1,2\n\n3,\n5,6\n", r"row 4, column 'I': a reading is missing.*simultaneous=False"),
        ("V,I\n1,2\n3,abc\n", r"row 3, column 'I': 'abc' is not a finite number"),
        ("V,I\nn/a,n/a\n1,2\n3,4\n", r"row 2, column 'V': 'n/a'"),
        ("V\nabout 5.1\n5.2\n5.3\n", r"row 2, column 'V': 'about 5.1'"),
        ("V,I\n1,2\n3,4\nV,I\n5,6\n7,8\n", r"row 4: another table"),
        ("run,V\nA,2\nB,4\n\nrun,V\nC,6\nD,8\n", r"row 5: another table"),
        ("V\n1\n#DIV/0!\n2\n", r"row 3, column 'V': '#DIV/0!'"),
        ("V\n1\nnan\n2\n", r"row 3, column 'V': 'nan'"),
        ("V\n5.1.\n5.2\n5.3\n", r"row 2, column 'V': '5.1.'"),
        ("V\n1\n+9.90000000E+37\n", r"row 3, column 'V'.*overload"),
        ("V\n1\n1_0\n2\n", r"row 3, column 'V'"),
        ("V\n1\n10²\n2\n", r"row 3, column 'V'"),
        ("V\n1\n1e999\n", r"row 3, column 'V'.*range"),
        ("V\n1\n1e-999\n", r"row 3, column 'V'.*range"),
        ("V [V]\n1\n2 mV\n", r"row 3, column 'V \[V\]'.*nothing is converted"),
        ("V\n1 V\n2 mV\n", r"row 3, column 'V'.*differs in unit"),
        ("V\n1\n2024-05-01\n", r"row 3, column 'V'.*is a date"),
        ('V,note\n1,"a\n2,b\n3,c"\n4,d\n', r"row 2: a quotation mark"),
        ('V,note\n1,a\n2,"b\n3\n', r"row 3: a quotation mark"),
        ("V,V\n1,2\n3,4\n", r"column 2: 'V' names two columns"),
        ("V;\n1;2\n3;4\n", r"row 2, column 2: '2' has no name"),
        ("V\n1\n", r"column 'V': .*at least two readings"),
        ("1.5\n2.5\n", r"row 1: .*names="),
        ("# nothing\n\n", r"no table"),
    ],
)
def test_refusals_name_place_and_cause(read, text, message):
    with pytest.raises(InputError, match=r"data\.csv.*" + message):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["v"]}, "Did you mean 'V'"),
        ({"columns": [1]}, "list of headings"),
        ({"decimal": ";"}, "decimal="),
        ({"delimiter": "::"}, "delimiter="),
        ({"encoding": "klingon"}, "encoding="),
        ({"header": 0}, "header="),
        ({"header": 9}, "that row is empty"),
        ({"sheet": "A"}, "not a workbook"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read("V\n1\n2\n", **options)


@pytest.mark.parametrize(
    ("text", "message", "names"),
    [
        ("V;I\n1.234;1\n998;2\n", "could group thousands", ["V", "I"]),
        ("V,state\n1,ok\n2,bad\n", "'state' holds text", ["V"]),
        ("V,I\n1,\n2,\n", "'I' has no readings", ["V"]),
        ("time,V\n7,1\n8,2\n10,1\n", "like a clock", ["time", "V"]),
        ("V\n1\n2\n6\n\n3\n", "row 6.*mean or sum", ["V"]),
        ("f\n429228004229873.01\n429228004229873.65\n", "nominal value", ["f"]),
    ],
)
def test_doubts_are_warnings(read, text, message, names):
    with pytest.warns(UncertaintyWarning, match=message):
        assert list(read(text)) == names


readings = st.integers(-(10**9), 10**9).map(lambda n: n / 1000)


@pytest.mark.filterwarnings("ignore:.*(rises in even steps|have an outlier)")  # Drawn ones may.
@settings(max_examples=100)
@given(
    rows=st.lists(
        st.tuples(readings, readings), min_size=2, unique_by=(itemgetter(0), itemgetter(1))
    ),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    form=st.sampled_from([".4f", ".10e", "+.5f"]),
    title=st.sampled_from(["", "Bench 2, run 3; Ann\n\n", "# 5 °C\n"]),
    numbered=st.booleans(),
)
def test_any_dialect_gives_the_same_numbers(
    tmp_path, rows, dialect, encoding, line_end, form, title, numbered
):
    delimiter, mark = dialect
    table = [["No.", "a [µV]", "b"]]
    table += [
        [str(i), *(format(x, form).replace(".", mark) for x in row)] for i, row in enumerate(rows)
    ]
    text = title + "".join(delimiter.join(row[not numbered :]) + "\n" for row in table)
    (tmp_path / "t").write_bytes(text.replace("\n", line_end).encode(encoding))
    inputs = read_observations(tmp_path / "t")
    assert_holds(inputs, a=[row[0] for row in rows], b=[row[1] for row in rows])
    assert inputs["a"].unit == "µV"


@pytest.mark.filterwarnings("ignore::autounc.UncertaintyWarning")
@settings(max_examples=200)
@given(st.integers(0, 200), st.integers(0, 3), st.text(',;\t "\n#-.e019x[]%=', max_size=3))
def test_a_damaged_file_is_read_or_refused(read, start, length, patch):
    text = SAMPLE.read_text()
    try:
        inputs = read(text[:start] + patch + text[start + length :])
    except InputError as error:
        assert "data.csv" in str(error)
    else:
        assert all(math.isfinite(inputs[name].value) for name in inputs)


def test_a_letter_under_a_name_may_be_its_unit(read):
    text = "Mass\ng\n1.1\n1.2\n1.15\n"
    with pytest.warns(UncertaintyWarning, match="'g' was taken as the name.*unit of 'Mass'"):
        assert list(read(text)) == ["g"]
    assert (read(text, header=1)["Mass"].unit, list(read(text, header=2))) == ("g", ["g"])
    assert list(read(text.replace("g", "x"))) == ["x"]


@pytest.mark.parametrize("clock", [("Time [s]", 0, 1), ("t", 0, 0.5), ("time", 0.1, 0.2)])
def test_a_clock_of_two_rows_is_told(read, clock):
    text = "{},V\n{},1.1\n{},1.2\n"
    with pytest.warns(UncertaintyWarning, match="like a clock, but was taken as readings"):
        assert len(read(text.format(*clock))) == 2
    assert len(read(text.format(clock[0], 2.01, 2.03))) == 2
