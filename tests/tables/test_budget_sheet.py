import csv
import math
import warnings
from pathlib import Path

import jax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from autounc._errors import InputError, UncertaintyWarning
from autounc._inputs.distributions import Normal
from autounc._inputs.inputs import Inputs
from autounc._tables.budget_sheet.reader import read_inputs

SAMPLE = Path(__file__).with_name("power_budget.csv")
ROOT_3 = math.sqrt(3)


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        path = tmp_path / "budget.csv"
        path.write_bytes(text.encode())
        return read_inputs(path, **options)

    return read_text


def figures(quantity):
    return pytest.approx((float(quantity.value), float(quantity.u)), rel=1e-6)


def test_the_sample_sheet():
    inputs = read_inputs(SAMPLE)
    assert {name: inputs[name].unit for name in inputs} == {
        "V": "V",
        "R": "ohm",
        "t": "°C",
        "alpha": "1/K",
    }
    u = math.hypot(0.004, 0.01002 / ROOT_3, 0.003 / ROOT_3)
    assert figures(inputs["V"]) == (10.02, u)
    assert inputs["V"].dof == pytest.approx(9 * (u / 0.004) ** 4)
    assert figures(inputs["R"]) == (1200.5, 0.3)
    assert figures(inputs["t"]) == (-2.5, 0.5 / math.sqrt(2))
    assert figures(inputs["alpha"]) == (0.00393, 0)


@pytest.mark.parametrize(
    ("columns", "cells", "u"),
    [
        ("u", "Gaussian,0.2", 0.2),
        ("u,k", "normal,0.2,1", 0.2),
        ("U,k", "Normal distribution,0.2,2", 0.1),
        ("U (k=2)", ",0.2", 0.1),
        ("Expanded uncertainty U,Coverage factor k", "normal,2 %,2", 0.1),
        ("limit,p", "normal,1.959964,95 %", 1),
        ("limit,p,sides", "normal,1.644854,0.95,1", 1),
        ("u(x),ν", "Student's t,0.2,5", 0.2),
        ("expanded,k,dof", "t,0.5,2.5,5", 0.2),
        ("Half-width", "RECTANGULAR,±0.3", 0.3 / ROOT_3),
        ("half_width (%)", "rect,3", 0.3 / ROOT_3),
        ("unit,a [mV]", "rect,V,300", 0.3 / ROOT_3),
        ("Standard uncertainty (u)", "uniform,0.3", 0.3),
        ("limit,p", "uniform,0.95,0.95", 1 / ROOT_3),
        ("low,high", "triangular,9,11", 1 / math.sqrt(6)),
        ("half_width", "quadratic,1", 1 / math.sqrt(5)),
        ("half_width", "cosine,1", math.sqrt(1 / 3 - 2 / math.pi**2)),
        ("half_width", "half-cosine,1", math.sqrt(1 - 8 / math.pi**2)),
        ("half_width,beta", "trapezoidal,1,0.5", math.sqrt(1.25 / 6)),
        ("u,beta", "utility,0.2,0.5", 0.2),
        ("half_width,d", "curvilinear trapezoid,1,0.3", math.sqrt(1 / 3 + 0.01)),
        ("u,bound", "log-normal,2,1", 2),
        ("u", "exponential,-", 10),
        ("u", "gamma,2", 2),
        ("u", "Poisson,", math.sqrt(10)),
        ("scale,low,high", "truncated normal,1,-inf,60", 1),
        ("resolution", ",0.01", 0.01 / math.sqrt(12)),
        ("u,dof", "constant,0,∞", 0),
        ("u", ",0", 0),
    ],
)
def test_shapes_and_widths(read, columns, cells, u):
    inputs = read(f"name,value,distribution,{columns}\nx,10,{cells}\n")
    assert figures(inputs["x"]) == (10, u)


SAME_SHEET = {
    "plain": "name,value,u\na,1.5,0.3\nb,-2,0.25\na,0,0.4\n",
    "estimate last": "name,value,u\na,,0.3\nb,-2,0.25\na,1.5,0.4\n",
    "exact estimate": "name,value,u\na,1.5,\na,,0.5\nb,-2,0.25\n",
    "european": "Budget; 2024\r\n\r\nQuantity;Estimate;Std. uncertainty;\r\n"
    " a ;1,5;0,5;\r\n;;;\r\nb;−2;0,25;\r\n",
    "spaces": 'name value u label\na 1.5 0.5 "two words"\nb -2 12.5 % -\n',
    "side columns": "No.,Symbol,value,u,Notes\n1,a,1.5,0.5,x\n# b,0,9\n2,b,-2,0.25,\n",
    "commented header": "# name,value,u\na,1.5,0.5\nb,-2,0.25\n",
    "units in cells": "name,value,u\na,1.5 V,500 mV\nb,-2,0.25\n",
    "units of rows": "name,value,unit,u\na,1.5,V,0.3\na,,mV,400\nb,-2,,0\nb,,%,12.5\n",
}


@pytest.mark.parametrize("text", SAME_SHEET.values(), ids=SAME_SHEET)
def test_ways_to_write_one_sheet(read, text):
    inputs = read(text)
    assert list(inputs) == ["a", "b"]
    assert (figures(inputs["a"]), figures(inputs["b"])) == ((1.5, 0.5), (-2, 0.25))


def test_keywords_reach_the_distribution(read):
    x = read(
        "name,value,u,reliability,label,symbol,kind,type,ensemble\n"
        "x,1,0.1,25 %,R&D 5%,x_0,Random,Type A,run\n"
    )["x"]
    assert x.dof == pytest.approx(8)
    assert (x.label, x.symbol) == ("R&D 5%", "x_0")
    keywords = {"kind": "random", "evaluation": "A", "ensemble": "run"}

    def structure(**more):
        stated = Normal(1, 0.1, reliability=0.25, label="R&D 5%", symbol="x_0", **more)
        return jax.tree.structure(Inputs({"x": stated})["x"] + 0)

    assert structure(**keywords) == jax.tree.structure(x + 0) != structure()


def test_shared_sources_correlate_inputs(read):
    inputs = read("name,value,u,shared\na,1,0.1,meter\nb,2,0.3,meter\nb,,0.4,\n")
    assert inputs.covariance.ravel().tolist() == pytest.approx([0.01, 0.03, 0.03, 0.25])


def test_limits_around_zero_are_a_correction(read):
    inputs = read("name,value,distribution,low,high\nx,10,exact,,\nx,,uniform,-1,3\n")
    assert figures(inputs["x"]) == (11, 2 / ROOT_3)


def test_a_column_can_be_left_out(read):
    inputs = read("name,value,u,c [V]\nx,1,0.1,7\n", ignore="c")
    assert figures(inputs["x"]) == (1, 0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,value,u,dofs2\nx,1,2,3", r"row 1, column 'dofs2'.*Did you mean 'dof'.*ignore="),
        ("name,value,u,weight\nx,1,2,3", r"column 'weight'"),
        ("name,value,U (95 %)\nx,1,2", r"row 1, column 'U \(95 %\)'"),
        ("name,value,u,sigma\nx,1,2,3", r"'u' and 'sigma' both give"),
        ("value,u\n1,2", r"no column 'name'"),
        ("V,I\n1,2", r"no header row"),
        ("name,value,u", r"no rows"),
        ("name,value,u\nx,1,0,5", r"row 2, column 4: '5' has no heading"),
        ("name value u dof\nx 1 5", r"row 2: there are 3 cells under 4"),
        ("name;value;u\nx;1,234;1", r"row 2, column 'value'.*decimal="),
        ("name,value,u\nx,1,n/a", r"row 2, column 'u': 'n/a'"),
        ("name,value,u\nx,1,-2", r"row 2, column 'u'.*negative"),
        ("name,value,u\nx,1,2\n,,3", r"row 3, column 'name': the name is missing"),
        ("name,value,u\nx,,2", r"row 2: 'x' has no value"),
        ("name,value,u\nx,1,2\nx,1,3", r"row 3: 'x' already has its value from row 2"),
        ("name,value,u\nx,1,2\nx,0.1,3", r"row 3: 'x' already has its value"),
        ("name,value,U\nx,1,2", r"row 2, input 'x'.*'expanded' with 'k'"),
        ("name,value,u,k\nx,1,2,2", r"row 2, input 'x'.*gives 'k', 'u'"),
        ("name,value,U (k=2),k\nx,1,2,3", r"row 2.*heading gives k = 2"),
        ("name,value,half_width\nx,1,2", r"row 2.*need a distribution"),
        ("name,value,u,dof\nx,1,,4", r"row 2.*no width"),
        ("name,value,shape,u\nx,1,normal,", r"row 2.*gives no width"),
        ("name,value,shape,u\nx,1,exact,2", r"row 2.*only a value"),
        ("name,value,shape,u\nx,1,gausian,2", r"row 2.*Did you mean 'Gaussian'"),
        ("name,value,shape,u\nx,1,t,2", r"row 2.*degrees of freedom"),
        ("name,value,shape,u,a\nx,1,rect,2,3", r"row 2.*gives 'half_width', 'u'"),
        ("name,value,shape,low,high\nx,10,rect,-1,1", r"row 2.*not midway"),
        ("name,value,unit,u\nx,10 mV,V,1", r"row 2, column 'value'.*nothing is converted"),
        ("name,value,unit,u\nx,10,,1\nx,,mV,2", r"row 3.*differs from that of the estimate"),
        ("name,value,unit,u\nx,45,%,2 %", r"row 2.*share of the estimate or an amount"),
        ("name,value,u\nx,0,2 %", r"row 2.*of an estimate of 0"),
        ("name,value,u,dof\nx,1,2,-4", r"row 2, input 'x': .*dof"),
        ("name,value,u,kind\nx,1,2,odd", r"row 2, input 'x': .*kind"),
        ("name,value,unit,u\nx,1,V,1\nx,,,2 kg", r"row 3, input 'x': .*kg"),
        ("name,value,u\n" + "x,0,1\n" * 10_001, r"more than 10,000 rows"),
    ],
    ids=lambda text: text[:40],
)
def test_refusals_name_place_and_cause(read, text, message):
    with pytest.raises(InputError, match=r"budget\.csv.*" + message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("NAME,VALUE,U\nx,1,2", "taken as the standard uncertainty"),
        ("name,value,uncertainty\nx,1,2", "taken as the standard uncertainty"),
        ("name,value,u\nx,1,2\ny,3,", "row 3.*taken as exact"),
        ("name,value,u\nx,1,2\nTotal,1,2", "row 3.*not as a summary"),
        ("label,name,value,u\na,x,1,2\n#2 lead,x,,3", "row 3.*as a comment"),
    ],
)
def test_doubts_are_warnings(read, text, message):
    with pytest.warns(UncertaintyWarning, match=message):
        assert figures(read(text)["x"]) == (1, 2)


DIVISORS = {"Gaussian": 1, "rectangular": ROOT_3, "Triangular": math.sqrt(6), "U": math.sqrt(2)}
sources = st.tuples(st.sampled_from("abc"), st.sampled_from(list(DIVISORS)), st.floats(1e-9, 1e9))


@settings(max_examples=60)
@given(
    rows=st.lists(sources, min_size=1, max_size=6),
    value=st.floats(-1e9, 1e9),
    order=st.permutations(["Name", "VALUE", "distribution", "u", "half width"]),
    dialect=st.sampled_from([",.", ",,", ";.", ";,", "\t.", "\t,"]),
    encoding=st.sampled_from(["ascii", "utf-8-sig", "utf-16"]),
)
def test_any_dialect_gives_the_root_sum_of_squares(tmp_path, rows, value, order, dialect, encoding):
    parts = {}
    with open(tmp_path / "t", "w", encoding=encoding, newline="") as file:
        writer = csv.DictWriter(file, order, delimiter=dialect[0])
        writer.writeheader()
        for name, shape, width in rows:
            numbers = {"u" if shape == "Gaussian" else "half width": width}
            numbers |= {} if name in parts else {"VALUE": value}
            cells = {key: f"{x:.17e}".replace(".", dialect[1]) for key, x in numbers.items()}
            writer.writerow({"Name": name, "distribution": shape} | cells)
            parts.setdefault(name, []).append(width / DIVISORS[shape])
    inputs = read_inputs(tmp_path / "t")
    assert list(inputs) == list(parts)
    for name, us in parts.items():
        assert inputs[name].value == value
        assert inputs[name].u == pytest.approx(math.hypot(*us), rel=1e-12, abs=0)


@pytest.mark.filterwarnings("ignore::autounc.UncertaintyWarning")
@settings(max_examples=200)
@given(st.integers(0, 330), st.integers(0, 3), st.text(',;\t "\n#-.e019x[]%=', max_size=3))
def test_a_damaged_sheet_is_read_or_refused(read, start, length, patch):
    text = SAMPLE.read_text(encoding="utf-8")
    try:
        inputs = read(text[:start] + patch + text[start + length :])
    except InputError as error:
        assert "budget.csv" in str(error)
    else:
        assert all(math.isfinite(inputs[name].u) for name in inputs)


def with_warnings(make):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        x = make()["x"]
        return float(x.value), float(x.u), [str(warning.message) for warning in said]


@pytest.mark.parametrize("worked", [False, True])
@pytest.mark.parametrize(
    ("value", "width", "unit", "u", "is_told"),
    [
        (420, "2 ppm", "umol/mol", 0.00084, True),
        (1.9, "2 ppb", "ppm", 3.8e-9, True),
        (45, "2 %", "%RH", 0.9, True),
        (45, "2 % of reading", "%RH", 0.9, False),
        (45, "2 % of reading", "%", 0.9, False),
        (45, "2 %RH", "%RH", 2, False),
        (45, "2 %", "mg/kg", 0.9, False),
        (50, "60 rpm", "Hz", 1, False),
        (50, "5 rpm", "1/min", 5, False),
        (50, "1 Hz", "rad/s", 2 * math.pi, False),
        (50, "1 m\u2126", "ohm", 0.001, False),
    ],
)
def test_a_width_in_text_means_what_it_does_in_python(read, value, width, unit, u, is_told, worked):
    more = (",sensitivity", ",1") if worked else ("", "")
    text = f"name,value,u,unit{more[0]}\nx,{value},{width},{unit}{more[1]}\n"
    in_sheet = with_warnings(lambda: read(text))
    assert in_sheet == with_warnings(lambda: Inputs({"x": Normal(value, width, unit=unit)}))
    assert (in_sheet[1], len(in_sheet[2])) == (pytest.approx(u, rel=1e-9), is_told)


def test_a_share_in_a_further_row_or_a_heading_is_as_doubtful(read):
    for text in ("u,unit\nx,420,0,umol/mol\nx,,2,ppm", "u [ppm],unit\nx,420,2,umol/mol"):
        with pytest.warns(UncertaintyWarning, match="itself a ratio"):
            assert figures(read("name,value," + text)["x"]) == (420, 0.00084)


def test_a_shared_share_has_the_sign_of_each_estimate(read):
    inputs = read("name,value,shape,a,shared\np,10,rect,0.1 %,gain\nm,-10,rect,0.1 %,gain\n")
    assert inputs.covariance.ravel() * 3e4 == pytest.approx([1, -1, -1, 1])
