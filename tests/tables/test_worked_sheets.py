"""Budget sheets that hold their own arithmetic: divisors, sensitivities and totals."""

import math
import re
import warnings
from pathlib import Path

import pytest
from checks import close

import autounc as au
from autounc._tables.budget_sheet.reader import read_inputs, read_model

FOLDER = Path(__file__).with_name("budgets")
DIVISOR = (FOLDER / "budget_divisor.csv").read_text()
EA = (FOLDER / "budget_ea_layout.csv").read_text()
ROOT_3 = math.sqrt(3)
DEVIATIONS = [(0, 0.02, "mm"), (0, 0.03 / ROOT_3, "mm"), (0, 2 / ROOT_3, "K")]
MASSES = [(500.002, 0.0006, "g"), (0, 0.0003, "g"), (0.004, 0.0002, "g")]


@pytest.fixture
def write(tmp_path):
    def write_text(text):
        (tmp_path / "budget.csv").write_bytes(text.encode())
        return tmp_path / "budget.csv"

    return write_text


def assert_holds(inputs, names, expected):
    assert list(inputs) == names.split()
    for x, (value, u, unit) in zip(inputs.values(), expected, strict=True):
        assert (x.value, x.u, x.unit) == (close(value), close(u), unit)


def outcome(model):
    estimates = {name: float(x.value) for name, x in model.inputs.items()}
    u = math.hypot(*(c * model.inputs[name].u for name, c in model.coefficients.items()))
    return close(model(**estimates), rel=1e-12), close(u), model.unit


def offered(path):
    with pytest.raises(au.InputError) as refusal:
        read_inputs(path)
    return re.findall(r"^    (read_.*)$", str(refusal.value), re.M)


@pytest.mark.parametrize(
    ("name", "names", "expected"),
    [
        ("budget_divisor_symbols.csv", "ref scale dT", DEVIATIONS),
        ("budget_divisor.csv", "Reference Scale Temperature", DEVIATIONS),
        ("budget_ea_layout.csv", "m_ref d_drift d_read", MASSES),
        ("budget_german.csv", "m_ref d_drift", MASSES[:2]),
    ],
)
def test_the_usual_layouts_are_read_whole(name, names, expected):
    assert_holds(read_inputs(FOLDER / name), names, expected)


def test_leaving_out_the_divisor_makes_no_estimate_of_a_width():
    ignore = ["Divisor", "Sensitivity Coefficient"]
    inputs = read_inputs(FOLDER / "budget_divisor_symbols.csv", ignore=ignore)
    assert_holds(inputs, "ref scale dT", DEVIATIONS)


@pytest.mark.parametrize(
    ("name", "value", "u"),
    [("budget_divisor.csv", 0, 0.02708013), ("budget_ea_layout.csv", 500.006, 0.0007)],
)
def test_a_sheet_is_a_model(name, value, u):
    result = au.linear(read_model(FOLDER / name), read_inputs(FOLDER / name))
    assert (result.value, result.u) == (close(value, rel=1e-12), close(u))


def test_the_model_names_what_it_lacks():
    model = read_model(FOLDER / "budget_ea_layout.csv")
    assert (model.name, model.k) == ("m_x", None)
    with pytest.raises(au.InputError, match="needs 'd_drift', 'd_read'"):
        model(m_ref=1)
    with pytest.raises(au.InputError, match="Did you mean 'm_ref'"):
        model(mref=1)


EA_HEADER = "Quantity,Estimate,Standard uncertainty,Distribution,Sensitivity,Contribution\n"
BY_DIVISOR = "Source,Value,Units,Distribution,Divisor,Sensitivity,Standard uncertainty\n"
SHEETS = {
    "roots and symbols": (
        "Symbol,Source of uncertainty,Value ± (mg),Probability distribution,Divisor,ci,"
        "ui(W) ± mg,vi or veff\nWs,Standard,30,Normal,2,1,15.0,∞\n"
        "D,Drift,30,Rectangular,√3,1,17.32,∞\n"
        "I,Rounding,10,Triangular,sqrt(6),1,4.08,∞\n"
        "u(W),Combined standard uncertainty,,Normal,,,23.27,>500\n"
        "U,Expanded uncertainty,,Normal (k=2),,,47,>500\nPrepared by A,2025-01-01\n",
        (0, math.sqrt(225 + 300 + 100 / 6), "mg"),
    ),
    "a row of symbols, and sensitivities with units": (
        EA_HEADER + "Xi,xi,u(xi),,ci,ui(y)\nlS,50.00002 mm,15 nm,normal,1.0,15.0 nm\n"
        "dt,0 °C,0.03 °C,rectangular,-575 nm/°C,-17.3 nm\nda,0,0.2e-6,normal,50 mm,10 nm\n"
        "lX,50.00002 mm,,,,25.0 nm\n",
        (50.00002, math.hypot(15, 17.25, 10) * 1e-6, "mm"),
    ),
    "units beside the numbers": (
        "Quantity Xi;Estimate xi;Unit;Standard uncertainty u(xi);Unit;Sensitivity coefficient ci;"
        "Contribution ui(y);Unit;Index\nlS;50,00002;mm;15;nm;1;15;nm;36,0 %\n"
        "dt;0;K;0,04;K;-500;-20;nm;64,0 %\nlX;50,00002;mm;25;nm;;;;\n",
        (50.00002, 25e-6, "mm"),
    ),
    "a product": (
        EA_HEADER + "U,10.0 V,3 mV,normal,0.5 A,1.5 mW\nI,0.5 A,0.2 mA,normal,10,2.0 mW\n"
        "P,5.0 W,,,,2.5 mW\nExpanded uncertainty (k=2),,,,,5.0 mW\n",
        (5, 0.0025, "W"),
    ),
    "exponents as sensitivities": (
        EA_HEADER + "U,10 V,0.3 %,,2,0.6 %\nR,50 ohm,0.8 %,,-1,0.8 %\nP,2 W,,,,1.0 %\n",
        (2, 0.02, "W"),
    ),
    "all in per cent": (
        BY_DIVISOR + "Meter,0.6 %,,normal,2,1,0.3\nBore,0.2,%,normal,1,2,0.4\nCombined,,,,,,0.5\n"
        "Coverage factor,,,,,,3\nExpanded,,,,,,1.5\n",
        (0, 0.5, "%"),
    ),
    "mixed multiples": (
        BY_DIVISOR + "Reference,40,µm,normal,2,1,20\nScale,0.03,mm,normal,2,1,15\nTotal,,,,,,25\n",
        (0, 25, "µm"),
    ),
    "a conversion as the sensitivity": (
        BY_DIVISOR + "Reference,40,µm,normal,2,0.001,0.02\nScale,0.03,mm,normal,2,1,0.015\n",
        (0, 0.025, "mm"),
    ),
    "estimates beside the divisor": (
        "Quantity,Value,Unit,Uncertainty,Distribution,Divisor,Standard uncertainty,Sensitivity,"
        "Contribution,% contribution,Variance\nm,100,g,0.8,normal,2,0.4,1,0.4,64,0.16\n"
        "d,1,g,0.3,normal,1,0.3,-1,0.3,36,0.09\nTotal,99,g,,,,,,0.5,100,0.25\n",
        (99, 0.5, "g"),
    ),
    "a header of two rows, and a full width": (
        "Source of,Value,Probability,Divisor,Sensitivity,Standard\n"
        "uncertainty,(mm),distribution,,coefficient,uncertainty\nType B,,,,,\n"
        "Ref,0.04,N,2,1,0.02\nRes,0.01,R,3.464,1,0.0029\n,,,,Combined,0.0202\n",
        (0, math.hypot(0.02, 0.01 / math.sqrt(12)), "mm"),
    ),
    "sources named like totals": (
        BY_DIVISOR + "U,0.8,V,normal,2,1,0.4\nCombined drift,0.3,V,normal,1,1,0.3\nuc,,,,,,0.5\n",
        (0, 0.5, "V"),
    ),
    "every column summed": (
        BY_DIVISOR + "a,0.8,V,normal,2,1,0.4\nb,0.3,V,normal,1,1,0.3\nTotal,1.1,,,3,2,0.7\n",
        (0, 0.5, "V"),
    ),
    "formulas that were never calculated": (
        BY_DIVISOR + "a,3,V,rectangular,=SQRT(3),1,=B2/E2\nCombined,,,,,,=SQRT(SUMSQ(G2))\n",
        (0, ROOT_3, "V"),
    ),
    "a result with a distribution": (
        EA.replace("500.006 g,,,", "500.006 g,0.7 mg,normal,"),
        (500.006, 0.0007, "g"),
    ),
}


@pytest.mark.parametrize(("text", "expected"), SHEETS.values(), ids=SHEETS)
def test_sheets_whose_figures_agree_give_no_warning(write, text, expected):
    assert outcome(read_model(write(text))) == expected


def test_no_source_is_lost_for_its_name(write):
    names = ["Relative humidity", "Effective area", "Total drift", "Output noise"]
    text = "Source,u,Contribution\n" + "".join(f"{name},1,1\n" for name in names)
    assert list(read_inputs(write(text + "Combined uncertainty,,2\n"))) == names


def test_a_total_allows_for_shared_sources(write):
    text = "name,value,u,shared,sensitivity\na,5,0.3,meter,1\nb,2,0.1,meter,-1\nCombined,,{},,\n"
    assert list(read_inputs(write(text.format(0.20)))) == ["a", "b"]
    with pytest.warns(au.UncertaintyWarning, match="rows give 0.2"):
        read_inputs(write(text.format(0.316)))


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (DIVISOR, "0.01732", "0.0175", r"row 3, column 'Standard Uncertainty'.*gives 0.01732"),
        (DIVISOR, "0.02708", "0.02730", r"row 5: .*0.02730 for the combined.*give 0.02708"),
        (DIVISOR, "0.02708", "0.02708\nExpanded,,,,,,0.081", r"row 6: .*\(k = 2\).*0.05416"),
        (DIVISOR, "k=2", "k=3", "the divisor 2 was used, but the row also says 3"),
        (DIVISOR, "0.03,mm,rectangular,1.732", "0.03464,mm,rectangular,2", "half-width is 1.732"),
        (DIVISOR, "0.03,mm,rectangular,1.732", "0.031,mm,rectangular,1.79", "half-width is 1.732"),
        (EA, "1.0,0.3 mg", "1.0,0.4 mg", r"row 3, column 'Uncertainty contribution'.*0.3 mg"),
        (EA, "0.7 mg", "0.8 mg", "row 5: .*combined.*give 0.7 mg"),
        (EA, "500.006", "500.008", "row 5: .*add up to 500.006 g"),
        (EA, "rectangular,1.0", "rectangular,", "row 3: 'd_drift' .* no sensitivity"),
        (EA, "0.000 g", "", "'d_drift' has no estimate"),
        ("name,value,u,dof,ci\na,0,1,4,1\nb,0,1,4,1\nveff,,,8,", ",8,", ",12,", "freedom.*give 8"),
    ],
)
def test_a_mismatch_is_one_warning(write, text, old, new, message):
    read_inputs(write(text))
    with pytest.warns(au.UncertaintyWarning, match=message) as said:
        read_inputs(write(text.replace(old, new)))
    assert len(said) == 1


@pytest.mark.parametrize(
    ("old", "new"),
    [("0.02708", "0.027"), ("0.02708", "0.028"), ("0.02708", "0.02720"), ("1.732", "1.7")],
)
def test_rounding_is_no_mismatch(write, old, new):
    assert outcome(read_model(write(DIVISOR.replace(old, new)))) == (0, 0.02708013, "mm")


@pytest.mark.parametrize(("contribution", "warnings_due"), [("0.615", 0), ("0.625", 1)])
def test_a_rounded_uncertainty_leaves_some_room(write, contribution, warnings_due):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        read_inputs(write(f"{EA_HEADER}x,0,0.10,normal,6,{contribution}\n"))
    assert len(said) == warnings_due


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,value,u\nx,1,2\n", "no column 'sensitivity'"),
        ("name,value,u,ci\nx,0,2,1\nx,,2,3\n", "row 3.*another sensitivity"),
        ("name,value,u,ci\nx,0,2,1\ny,0,2,\nz,0,1,1\n", "row 3: 'y' has no sensitivity"),
        (EA.replace("normal,1.0,0.6", "normal,1.0 kg/s,0.6"), "row 2.*not in the result's unit"),
        (DIVISOR.replace("Temperature,2,", "Temperature,,"), "row 4.*Fill in the width"),
        (DIVISOR.replace("1.732,1,", "0,1,"), "row 3.*divisor '0'"),
    ],
)
def test_sheets_that_state_no_model(write, text, message):
    with pytest.raises(au.InputError, match=message):
        read_model(write(text))


def test_a_product_without_its_result_is_pointed_out(write):
    with pytest.warns(au.UncertaintyWarning, match="no row states the result"):
        read_model(write("name,value,u,ci\nU,10,0.1,0.5\nI,0.5,0.01,10\n"))


def test_a_value_that_belies_its_layout_is_asked_about(write):
    path = write(BY_DIVISOR + "m,100,g,normal,2,1,0.1\nd,3,g,normal,2,1,0.2\n")
    assert_holds(eval(offered(path)[0]), "m d", [(100, 0.1, "g"), (3, 0.2, "g")])
    path = write("Source,Value,Distribution,Sensitivity,u\na,0.03,rectangular,1,0.0173\n")
    assert_holds(eval(offered(path)[0]), "a", [(0, 0.03 / ROOT_3, None)])


def test_headings_say_what_any_heading_means(write):
    path = write("Magnitud;Valor;Unidad;Incertidumbre [mg];Forma;Obs\nm;5,25;g;0,6;Normal;bien\n")
    tried, call = offered(path)
    assert_holds(eval(tried), "m", [(5.25, 0.0006, "g")])
    call = call.replace("...", "'value'", 1).replace("...", "'u'")
    assert_holds(eval(call), "m", [(5.25, 0.0006, "g")])
    for headings, message in [({"Valor": "vlaue"}, "Did you mean 'value'"), (["Valor"], "a dict")]:
        with pytest.raises(au.InputError, match=message):
            read_inputs(path, headings=headings)
    with pytest.raises(au.InputError, match="'Wert', which is not in the header"):
        read_inputs(write(EA), headings={"Wert": "value"})


def test_unknown_numbers_may_be_given_a_meaning(write):
    _, call = offered(write("name,value,u,Certificate,Factor,Checked by\nm,1,0.1,C-12,2,Ann\n"))
    assert call.endswith("headings={'Factor': ...}, ignore=['Certificate', 'Checked by'])")


def test_the_limit_on_rows_above_the_header(write):
    assert list(read_inputs(write("note\n" * 1000 + "name,value,u\nx,1,2\n"))) == ["x"]
    with pytest.raises(au.InputError, match="limit is 1,000 rows above the header"):
        read_inputs(write("note\n" * 1001 + "name,value,u\nx,1,2\n"))


def in_unit(unit, *totals):
    """Two sources that combine to 0.05, with the unit in a column of its own."""
    head = "Source,Value,Unit,Distribution,Divisor,Sensitivity,Contribution,"
    rows = [f"ref,0.06,{unit},normal,2,1,0.03,{unit}", f"drift,0.04,{unit},normal,1,1,0.04,{unit}"]
    return "\n".join([head, *rows, f"Combined uncertainty,,,,,,0.05,{unit}", *totals])


@pytest.mark.parametrize("unit", ["K", "s", "S", "mm"])
@pytest.mark.parametrize(
    ("total", "k"),
    [
        ("Expanded uncertainty,,,,,,0.10,{}", None),
        ("Expanded uncertainty,,,,,,0.10{},", None),
        ("Expanded uncertainty (3s),,,,,,0.15,{}", 3),
        ("Expanded uncertainty,,,,,,0.15 {},k = 3", 3),
        ("Coverage factor,,,,3,,99.7 %,", 3),
        ("k,,,,1,0.68,,", 1),
        ("k,,,,13.97,,,", 13.97),
    ],
)
def test_only_a_coverage_factor_is_taken_for_one(write, unit, total, k):
    model = read_model(write(in_unit(unit, total.format(unit))))
    assert (model.k, outcome(model)) == (k, (0, 0.05, unit))


@pytest.mark.parametrize("figure", ["0.95", "15"])
def test_a_coverage_factor_that_cannot_be_one(write, figure):
    with pytest.warns(au.UncertaintyWarning, match="row 5 was left out.*coverage factor"):
        assert read_model(write(in_unit("mm", f"k,,,,,,{figure},"))).k is None


@pytest.mark.parametrize("name", ["k", "K", "V_eff"])
def test_a_quantity_with_the_name_of_a_total(write, name):
    head = "Quantity,Estimate,u,Distribution,Sensitivity,Contribution\nF,1.5,0.03,normal,2,0.06\n"
    last = "x,0.5,0.01,normal,-6,0.06\n"
    model = read_model(write(f"{head}{last}{name},3.0,,,,0.085\n"))
    assert (model.name, model.k, outcome(model)) == (name, None, (3, 0.06 * math.sqrt(2), None))
    with pytest.warns(au.UncertaintyWarning, match=f"{name}' was read as an input, but has no"):
        assert read_inputs(write(f"{head}{name},2.0,0.1,normal,,\n{last}"))[name].u == 0.1


def test_a_coverage_factor_near_a_root_implies_no_shape(write):
    x = read_inputs(write("Source,Expanded uncertainty,Divisor\ncert,0.243,2.43\n"))["cert"]
    assert (type(x), x.u) == (au.Normal, close(0.1))


def test_a_misspelt_unit_does_not_pass_for_another_kind(write):
    sheet = "Source,Value,Unit,Divisor,Sensitivity\nref,0.06,mm,2,1\nform,40,{},1,1\n"
    assert outcome(read_model(write(sheet.format("µm")))) == (0, 0.05, "mm")
    with pytest.warns(au.UncertaintyWarning, match="'mikron' is not a known unit, so 1 mikron"):
        read_model(write(sheet.format("mikron")))


def test_a_total_in_a_plain_sheet_is_refused_with_its_cure(write):
    with pytest.raises(au.InputError, match="row of totals, start it with #"):
        read_inputs(write("name,value,u,expanded,k\na,1,0.1,,\nb,2,,0.4,2\nTotal,3,0.1,0.4,2\n"))


def test_a_width_with_no_divisor_is_said_to_be_taken_for_a_half_width(write):
    sheet = "name,estimate,distribution,{}\nx,1,rectangular,0.3\n"
    with pytest.warns(au.UncertaintyWarning, match="taken as half-widths"):
        assert read_inputs(write(sheet.format("Width")))["x"].u == close(0.3 / ROOT_3)
    assert read_inputs(write(sheet.format("Width (±)")))["x"].u == close(0.3 / ROOT_3)
