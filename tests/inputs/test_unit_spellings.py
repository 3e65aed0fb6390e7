"""All parts of the package read a unit alike, and the units of Pint keep their meaning."""

import copy
import math
import pickle
import subprocess
import sys

import jax
import numpy as np
import pint
import pytest
from pytest import approx

import autounc as au
from autounc import Normal, with_units
from autounc._page.units import as_text
from autounc._tables.units import conversion, is_unit, unit_symbol
from autounc._units.si import derived_unit, in_si, known_in_si, same_unit
from autounc._units.spelling import PREFIXES, RATIOS, SYMBOLS, TAKE_PREFIXES

PINT = pint.UnitRegistry()
PINT.define("solar_mass = 1.989e30 kg = Ms")
PINT.define("smoot = 1.7018 m")
PINT.define("dollar = [currency]")
PINT.define("dime = 0.1 dollar")
Q = PINT.Quantity


def through_si(x, unit=None, method=au.linear):
    return method(with_units(lambda x: x, unit), {"x": x})


@pytest.mark.parametrize(
    ("width", "unit", "u"),
    [
        ("3 Ohm", "kOhm", 0.003),
        ("3 N*m", "Nm", 3),
        ("3 Torr", "Pa", 3 * 101325 / 760),
        ("3 mTorr", "Torr", 0.003),
        ("3 mPas", "Pa s", 0.003),
        ("3 mAs", "C", 0.003),
        ("3 amps", "mA", 3000),
        ("3 mcd", "cd", 0.003),
        ("3 Millivolts", "V DC", 0.003),
        ("3 g/cm3", "kg m-3", 3000),
        ("3 nV/√Hz", "µV/Hz^0.5", 0.003),
        ("3 /min", "1/h", 180),
        ("9 Deg F", "degrees C", 5),
    ],
)
def test_a_width_and_a_model_convert_alike(width, unit, u):
    number, scale = width.split(" ", 1)
    assert Normal(10, width, unit=unit).u == approx(u)
    assert through_si(Normal(10, float(number), unit=scale), unit).u == approx(u)


def spellings():
    """Every symbol and name of the vocabulary with every prefix, and seeded products of them."""
    words = [*SYMBOLS, *(name for names in SYMBOLS.values() for name in names)]
    for letter, (prefix,) in PREFIXES.items():
        for symbol, names in TAKE_PREFIXES.items():
            words += [letter + symbol, *(f"{prefix}{name}s".title() for name in names[:1])]
    # The hectobar has the symbol of the Dirac constant, and a level is no multiple of a unit.
    words = [x for x in words if x not in ("hbar", "Hectobars", "dB", "decibel", "dBm")]
    random = np.random.default_rng(0)
    forms = ["{}/{}", "{} {}", "{}*{}", "{}·{}", "{}.{}", "{} {}-1", "{}/{}^2", "{}/{}²"]
    plain = [word for word in words if not word.endswith("Nm")]  # Nm² could be a normal m².
    return words + [str(random.choice(forms)).format(*random.choice(plain, 2)) for _ in range(300)]


def test_every_part_reads_a_spelling_alike():
    for spelling in spellings():
        meaning = in_si(spelling)
        coherent = derived_unit(meaning.dimension) or "1"
        if not (meaning.has("hertz|revolution") or spelling in RATIOS):
            width = Normal(1, f"1 {spelling}", unit=coherent).u
            assert width == approx(meaning.factor, rel=1e-12, abs=0), spelling
            assert conversion(spelling, coherent) == approx(width, rel=1e-11, abs=0), spelling
        for other in filter(None, (as_text(spelling), unit_symbol(spelling))):
            assert in_si(other).same_size(meaning), (spelling, other)


def test_names_and_symbols_of_the_vocabulary_agree_with_pint():
    for symbol, names in TAKE_PREFIXES.items():
        for letter, (prefix,) in PREFIXES.items() if names else ():
            if letter + symbol != "hbar":
                expected = Q(1.0, prefix + names[0]).to_base_units().magnitude
                assert in_si(letter + symbol).factor == approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("unit", ["VDC", "VAC", "counts", "sec", "%RH", "kOhms", "℃", "1/min", "°"])
def test_what_a_table_takes_for_a_unit_converts(unit):
    assert is_unit(unit)
    assert through_si(Normal(300, 1, unit=unit), unit).value == approx(300)


def test_a_fractional_power_from_pint_prints_as_one_power():
    assert as_text(Normal(Q(5, "nV/Hz**0.5"), 2).unit) == as_text("nV/Hz^0.5")


def test_units_of_one_size_are_not_the_same_unit():
    assert same_unit("kOhm", "kΩ") and same_unit("Nm", "N*m")
    for pair in [("Hz", "Bq"), ("Sv", "Gy"), ("K", "degC"), ("%RH", "%"), ("NTU", "FNU")]:
        assert not same_unit(*pair)


@pytest.mark.parametrize(
    ("width", "unit"),
    [("% typ.", "%"), ("vol%", "wt%"), ("mg/kg", "vol%"), ("€/kg", "$/kg"), ("dB/m", "V")],
)
def test_unlike_kinds_are_refused(width, unit):
    with pytest.raises(au.InputError, match="cannot be converted"):
        au.Inputs({"x": Normal(1, f"2 {width}", unit=unit)})


@pytest.mark.parametrize(
    ("name", "symbol", "in_base"),
    [("kilotonne", "kt", 1e6), ("solar_mass", "Ms", 1.989e30), ("smoot", "smoot", 1.7018)],
)
def test_a_pint_unit_keeps_its_meaning(name, symbol, in_base, tmp_path):
    inputs = au.Inputs({"x": Normal(Q(2, name), 0.1)})
    result = au.linear(lambda x: x, inputs)
    au.save(inputs, tmp_path / "inputs.json")
    copies = [pickle.loads(pickle.dumps(inputs)), copy.deepcopy(inputs)]
    for each in [inputs, *copies, au.load(tmp_path / "inputs.json")]:
        assert each["x"].unit == symbol
        assert through_si(each["x"]).value == approx(2 * in_base)
    assert symbol in str(au.budget(result))
    assert through_si(Q(2, name)).value == approx(2 * in_base)
    assert jax.jit(lambda x: through_si(x["x"]).value)(inputs) == approx(2 * in_base)


def test_a_symbol_as_text_keeps_its_own_meaning_beside_a_pint_unit():
    assert through_si(Normal(Q(2, "kilotonne"), 0.1)).value == approx(2e6)
    assert through_si(Normal(2, 0.1, unit="kt")).value == approx(2 * 1852 / 3600)


def test_every_unit_of_pint_is_read_as_pint_has_it():
    for name in (x for x in pint.UnitRegistry()._units if x.isidentifier() and x in PINT):
        meaning = known_in_si(Normal(Q(1.0, name), 0.1).unit)
        if meaning and not meaning.has("gauss|maxwell|oersted"):
            expected = Q(1.0, name).to_base_units().magnitude
            assert meaning.to_si(1.0) == approx(expected, rel=1e-9, abs=0), name


@pytest.mark.parametrize(
    ("make", "value", "u"),
    [
        (lambda: Normal(Q(50, "percent"), Q(0.02, "")), 50, 2),
        (lambda: Normal(50, Q(2e-6, ""), unit="µmol/mol"), 50, 2),
        (lambda: Normal(50, "2 % FS", unit="%", full_scale=Q(1, "")), 50, 2),
        (lambda: Normal(Q(2, "K/h"), Q(0.1, "delta_degC/min")), 2, 6),
        (lambda: Normal(Q(2, "delta_degC/min"), Q(0.1, "delta_degC/min")), 2, 0.1),
        (lambda: Normal(Q(1, "uV/Hz**0.5"), Q(2, "nV/Hz**0.5")), 1, 0.002),
        (lambda: Normal(Q(60, "rpm"), 0.01, unit="Hz"), 1, 0.01),
        (lambda: Normal(Q(1, "Hz"), 0.01, unit="rad/s"), 2 * math.pi, 0.01),
        (lambda: Normal(Q(2000, "ohm"), Q(3, "ohm"), unit="kOhm"), 2, 0.003),
        (lambda: Normal(Q(2, "N*m"), 0.1, unit="mNm"), 2000, 0.1),
        (lambda: Normal(5e6, Q(2, "kilotonne"), unit="kg"), 5e6, 2e6),
        (lambda: Normal(Q(2, "kilotonne"), "500 kg"), 2, 5e-4),
        (lambda: Normal(Q(2, "dollar"), Q(1, "dime")), 2, 0.1),
        (lambda: Normal(Q(1.989e30, "kg"), "1.989e28 kg", unit="Ms"), 1, 0.01),
    ],
)
def test_pint_estimates_and_widths(make, value, u):
    assert (make().value, make().u) == approx((value, u))


@pytest.mark.parametrize("method", [au.linear, au.perturbation])
@pytest.mark.parametrize(
    ("given", "wanted", "factor"),
    [
        ("Hz", "rpm", 60),
        ("rpm", "Hz", 1 / 60),
        ("kHz", "rad/s", 2000 * math.pi),
        ("rpm", "1/min", 1),
        ("1/min", "rpm", 1),
        ("rad/s", "rpm", 30 / math.pi),
        ("rpm", "1/s", math.pi / 30),
    ],
)
def test_a_rate_that_is_passed_on(method, given, wanted, factor):
    result = through_si(Normal(1, 0.1, unit=given), wanted, method)
    assert (result.value, result.u) == approx((factor, 0.1 * factor))


@pytest.mark.parametrize("method", [au.linear, au.perturbation])
def test_rates_in_models(method):
    inputs = {"a": Normal(3, 0.1, unit="Hz"), "b": Normal(1, 0.1, unit="Hz")}
    for model in (lambda a, b: a - b, lambda a, b: 2 * math.pi * (a - b)):
        assert method(with_units(model, "rpm"), inputs).value == approx(120)
    both = method(with_units(lambda a, b: {"w": 2 * math.pi * a, "n": b}, "rpm"), inputs)
    assert both.value == approx({"w": 180, "n": 60})
    wheel = {"v": Normal(1, 0.1, unit="m/s"), "r": Normal(1, 0.1, unit="m")}
    assert method(with_units(lambda v, r: v / r, "rpm"), wheel).value == approx(30 / math.pi)


def test_a_report_of_a_converted_rate():
    model = with_units(lambda x: {"n": x}, "rpm")
    inputs = {"x": Normal(1, 0.01, unit="Hz")}
    report = au.evaluate(model, inputs, trials=5_000)
    assert "60.00 ± 0.60 rpm" in str(report).replace("\u00a0", " ")
    assert "rpm" in str(au.budget(report.linear, formula=au.formula(model, inputs)))


def test_ratios_and_printing_need_no_pint():
    code = (
        "import sys, autounc as au\n"
        "x, y = au.Normal(50, '2 %RH', unit='%'), au.Normal(5, '1 %', unit='kOhm')\n"
        "str(au.budget(au.linear(lambda x, y: x * y, {'x': x, 'y': y})))\n"
        "sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
