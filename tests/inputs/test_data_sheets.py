"""Widths as data sheets print them, in Python and in budget sheets; and the CODATA constants."""

import math
import runpy
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pint
import pytest
import scipy.constants
from numpy.testing import assert_allclose

import autounc as au
from autounc import InputError, Normal, UncertaintyWarning, Uniform
from autounc._units.si import in_si

ROOT_3 = math.sqrt(3)
# The estimate, its unit, the width, full_scale and step, and the half-width that they come to.
WIDTHS = [
    (500, "Pa", "0.1 % of reading", None, None, 0.5),
    (500, "Pa", "0.05 % FS", 2000, None, 1),
    (500, "Pa", "0.05% of span", "2 kPa", None, 1),
    (500, "Pa", "0.1 % + 2 Pa", None, None, 2.5),
    (-500, "Pa", "0.02 hPa + 0.1 %", None, None, 2.5),
    (0, "Pa", "0.1 % + 2 Pa", None, None, 2),
    (500, "Pa", "1e-1 % + 2e+0", None, None, 2.5),
    (5, "V", "±(0.1 % + 3 digits)", None, 0.001, 0.008),
    (5, "V", "0.1%rdg+3dgt", None, "1 mV", 0.008),
    (5, "V", "±0.1 % rdg ±1 digit", None, 0.001, 0.006),
    (5, "V", "2 counts", None, 0.01, 0.02),
    (5, "V", "35 ppm of reading + 5 ppm of range", 10, None, 225e-6),
    (45, "%RH", "2 %RH", None, None, 2),
    (45, "%", "2 % r.H.", None, None, 2),
    (45, "%RH", "2 % of reading + 1 % RH", None, None, 1.9),
    (400, "ppm", "30 ppm + 3 %", None, None, 42),
    (400, "µmol/mol", "30 ppm + 3 % of reading", None, None, 42),
    (-30, "dBm", "0.1 dB", None, None, 0.1),
    (-3, "dB", "0.1 dB", None, None, 0.1),
    (100, "°C", "0.2 % + 0.9 °F", None, None, 0.7),
    (20, "mT", "5 G", None, None, 0.5),
    (900, "A/m", "1 Oe", None, None, 250 / math.pi),
    (900, "counts", "3 counts", None, None, 3),
]


@pytest.mark.parametrize(("value", "unit", "width", "full_scale", "step", "half"), WIDTHS)
def test_a_width_in_python_and_in_a_sheet(value, unit, width, full_scale, step, half, tmp_path):
    spans = {"full_scale": full_scale, "step": step}
    assert Uniform(value, width, unit=unit, **spans).half_width == pytest.approx(half)
    added = au.Exact(value, unit=unit) + Normal(0, expanded=width, k=2, **spans)
    assert added.u == pytest.approx(half / 2)
    sheet = tmp_path / "budget.csv"
    sheet.write_text(
        "name,value,unit,distribution,half_width,full scale,step\n"
        f"x,{value},{unit},rectangular,{width},{full_scale or ''},{step or ''}\n",
        encoding="utf-8",
    )
    assert au.read_inputs(sheet)["x"].u == pytest.approx(half / ROOT_3)


def test_a_worked_sheet_with_decimal_commas(tmp_path):
    sheet = tmp_path / "budget.csv"
    sheet.write_text(
        "Quantity;Estimate;Unit;Limits;Distribution;Divisor;Resolution;Sensitivity;Contribution\n"
        "U;5;V;±(0,1 % + 2,5 digits);rectangular;√3;0,001;2;0,00866\n"
        "U;;mV;0,02 % + 1;normal;2;;2;0,002\n",
        encoding="utf-8",
    )
    assert au.read_inputs(sheet)["U"].u == pytest.approx(math.hypot(0.0075 / ROOT_3, 0.001))


@pytest.mark.parametrize(
    ("width", "cure"),
    [
        ("0.05 % FS", "full_scale"),
        ("0.1 % + 3 digits", "step"),
        ("0.0035 % + 0.0005 %", "of range"),
        ("0.1 % + Pa", "needs a number"),
        ("0.1 % + 2 kg", "cannot be converted"),
        ("5 ± 0.1", "cannot be converted"),
        ("0.1 dB", "cannot be converted"),
    ],
)
def test_a_width_that_lacks_something_is_refused(width, cure):
    with pytest.raises(InputError, match=cure):
        au.Inputs({"x": Uniform(5, width, unit="V")})


@pytest.mark.parametrize(("unit", "width"), [("%RH", "1 % + 2 %RH"), ("dBm", "1 %")])
def test_a_bare_share_that_has_two_meanings_is_told(unit, width):
    with pytest.warns(UncertaintyWarning, match="of reading"):
        Uniform(45, width, unit=unit)


def test_each_element_has_its_own_width_and_range():
    x = Uniform([1.0, -20.0], "1 % + 0.1 % FS", full_scale=[10, 100])
    assert_allclose(x.half_width, [0.02, 0.3])
    slope = jax.grad(lambda span: Normal(1.0, "1 % + 0.1 % FS", full_scale=span).u)(10.0)
    assert slope == pytest.approx(0.001)


def test_a_range_may_be_a_pint_quantity():
    x = Uniform(5, "1 % FS", unit="V", full_scale=pint.Quantity(0.01, "kV"))
    assert x.half_width == pytest.approx(0.1)


def test_one_draw_for_readings_of_both_signs_is_told():
    with pytest.warns(UncertaintyWarning, match="two sources"):
        au.Inputs({"x": np.array([-10.0, 10.0]) + Uniform(0, "1 % + 0.1")})


def test_a_fit_takes_the_share_at_the_curve():
    y = Normal(np.tile([9.0, 11.0], 8), "5 % + 0.5")
    level = au.fit(lambda x, a: a + 0 * x, np.arange(16), y, guess={"a": 9}).parameters["a"]
    assert (level.value, level.u) == pytest.approx((10, 0.25))


def test_the_design_stage():
    elements = {"linearity": "0.25 % FS", "gain": "0.1 % + 2 digits"}
    force = au.design_stage(50, resolution=0.1, elements=elements, full_scale=200, unit="N")
    assert 2 * force.u == pytest.approx(math.hypot(0.05, 0.5, 0.25))


def test_a_known_error_is_no_sum():
    with pytest.raises(InputError, match="is a sum"):
        au.increment(lambda x: x, {"x": 5.0}, {"x": "1 % + 2"})


class TestConstants:
    def test_every_one_has_its_figures_and_a_unit_that_converts(self):
        for name in scipy.constants.find():
            value, unit, u = scipy.constants.physical_constants[name]
            known = au.constant(name)
            assert (known.value, known.u, known.unit) == (value, pytest.approx(u), unit or None)
            assert in_si(known.unit).factor > 0

    def test_names_and_symbols(self):
        assert au.constant("planck constant").symbol == "h"
        assert au.constant("electron magnetic moment").symbol == r"\mu_{\mathrm{e}}"
        with pytest.raises(InputError, match="Did you mean 'Boltzmann constant'"):
            au.constant("Boltzman constant")

    def test_the_energy_of_an_electron_at_rest(self):
        inputs = {"m": au.constant("electron mass"), "c": au.constant("speed of light")}
        result = au.linear(au.with_units(lambda m, c: m * c**2, "keV"), inputs)
        assert result.value == pytest.approx(510.99895, rel=1e-8)

    @pytest.mark.slow
    def test_it_is_one_quantity_also_in_another_process(self, tmp_path):
        code = (
            "import sys, autounc as au\n"
            "G = au.constant('gravitational constant')\n"
            "au.save(au.linear(lambda g: 2 * g, {'g': G}), sys.argv[1])"
        )
        subprocess.run([sys.executable, "-c", code, tmp_path / "twice.json"], check=True)
        G = au.constant("Newtonian constant of gravitation")
        both = au.load(tmp_path / "twice.json").as_inputs() | {"G": G}
        assert au.linear(lambda y, G: y - 2 * G, both).u == 0
        assert au.linear(lambda a, b: a + b, {"a": G, "b": G}).u == pytest.approx(2 * G.u, abs=0)


def test_the_example_takes_its_data_sheets_as_printed():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "heat_meter.py"))
    result = au.linear(example["model"], example["inputs"])
    power = 995.7 * (30.2e-3 / 60) * 4.18 * 20
    shares = [(0.151 + 0.05) / 30.2, 2e-4, 1e-3, (0.104 + 0.3) / 1.8 / 20, (0.15 + 0.04) / 20]
    assert result.value["P"] == pytest.approx(power)
    assert result.u["P"] == pytest.approx(power * math.hypot(*shares) / ROOT_3)
    assert result.units == {"P": "kW"}
