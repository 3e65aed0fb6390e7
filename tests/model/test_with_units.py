"""Models in coherent SI, with inputs and outputs in any units."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pint
import pytest
from numpy.testing import assert_allclose

import autounc as au
from autounc import Exact, InputError, ModelError, Normal, UncertaintyWarning, with_units
from autounc._units.si import derived_unit, in_si

pytestmark = pytest.mark.usefixtures("quick_compiling")

PINT = pint.UnitRegistry()


def heat(m, c, T1, T2):
    return {"Q": m * c * (T2 - T1)}


HEAT = au.Inputs(
    {
        "m": Normal(1800, 9, unit="kg/h"),
        "c": Normal(4.18, 0.01, unit="kJ/(kg K)"),
        "T1": Normal(20, 0.1, unit="°C"),
        "T2": Normal(104, 0.18, unit="°F"),
    }
)
U_HEAT = 41.8 * math.hypot(9 / 1800, 0.01 / 4.18, 0.1 / 20, 0.1 / 20)
IN_KW = with_units(heat, "kW")


def N(value, unit=None):
    return Normal(value, "0.1 % of reading", unit=unit)


def unit_of(result):
    (only,) = result.as_inputs().values()
    return only.unit


class TestEveryMethod:
    @pytest.mark.parametrize(
        ("method", "tolerance"),
        [
            (au.linear, 1e-12),
            (au.sweep, 1e-12),
            (au.second_order, 1e-4),
            (au.perturbation, 1e-6),
            (au.convolution, 1e-4),
            (lambda *given: au.monte_carlo(*given, trials=20_000), 2e-2),
            (lambda *given: au.monte_carlo(*given, trials=2_000, black_box=True), 5e-2),
        ],
    )
    def test_the_heat_balance(self, method, tolerance):
        result = method(IN_KW, HEAT)
        assert result.value["Q"] == pytest.approx(41.8, rel=tolerance / 10)
        assert result.u["Q"] == pytest.approx(U_HEAT, rel=tolerance)
        assert unit_of(result) == "kW"

    def test_known_errors_are_in_each_inputs_own_unit(self):
        assert au.increment(IN_KW, HEAT, {"T2": 1.8}).exact["Q"] == pytest.approx(2.09)

    def test_a_report_has_the_unit_and_the_formula_as_written(self, tmp_path):
        report = au.evaluate(IN_KW, HEAT, trials=5_000)
        assert "41.80 ± 0.38 kW" in str(report).replace("\u00a0", " ")
        bare = dict.fromkeys(HEAT, Normal(1.0, 0.1))
        assert str(report.formula) == str(au.formula(heat, bare))
        au.save(report, tmp_path / "heat.json")
        loaded = au.load(tmp_path / "heat.json")
        assert str(loaded) == str(report)
        assert unit_of(loaded.linear) == "kW"

    def test_evaluate_converts_a_model_that_declares_no_units(self):
        report = au.evaluate(with_units(heat), HEAT, units={"Q": "kW"}, trials=5_000)
        assert report.linear.value["Q"] == pytest.approx(41.8)
        assert "Formulas hold in coherent SI" in " ".join(str(report.budget).split())

    def test_coefficients_are_in_the_outputs_unit_per_the_inputs(self):
        slopes = au.linear(IN_KW, HEAT).jacobian.ravel()
        assert_allclose(slopes, [41.8 / 1800, 10, -2.09, 2.09 / 1.8], rtol=1e-12)

    def test_it_reaches_a_worker(self):
        copy = cloudpickle.loads(cloudpickle.dumps(IN_KW))
        with ThreadPoolExecutor(1) as pool:
            there = au.monte_carlo(copy, HEAT, trials=5_000, executor=pool)
        assert there.u["Q"] == au.monte_carlo(IN_KW, HEAT, trials=5_000).u["Q"]

    @pytest.mark.parametrize("black_box", [False, True])
    def test_a_period_is_in_the_outputs_unit(self, black_box):
        model = with_units(lambda x, y: (np if black_box else jnp).arctan2(y, x), "deg")
        inputs = {"x": Normal(-1, 0.001, unit="m"), "y": Normal(1, 20, unit="mm")}
        result = au.monte_carlo(model, inputs, trials=2_000, period=360, black_box=black_box)
        assert result.u == pytest.approx(math.degrees(0.02), rel=0.06)
        assert unit_of(result) == "deg"

    @pytest.mark.slow
    def test_transformations(self):
        def found(flow):
            return au.linear(IN_KW, {**HEAT, "m": Normal(flow, 9, unit="kg/h")})

        assert unit_of(jax.jit(found)(1800.0)) == "kW"
        assert jax.grad(lambda m: found(m).value["Q"])(1800.0) == pytest.approx(41.8 / 1800)
        assert_allclose(jax.vmap(found)(jnp.array([900.0, 1800.0])).value["Q"], [20.9, 41.8])
        result = jax.jit(lambda inputs: au.linear(with_units(heat), inputs))(HEAT)
        assert (result.u["Q"], unit_of(result)) == (pytest.approx(1000 * U_HEAT), "W")

    def test_a_constant_that_is_traced(self):
        def length(gain):
            model = with_units(lambda a, b: gain * jnp.hypot(a, b), "cm")
            return au.linear(model, {"a": N(30, "mm"), "b": N(0.04, "m")}).value

        assert jax.jit(jax.grad(length))(2.0) == pytest.approx(5)

    def test_a_sweep_of_complex_values(self):
        model = with_units(lambda f, R, L: R + 2j * jnp.pi * f * L)
        inputs = {"f": Exact([0, 1, 2], unit="kHz"), "R": N(1, "kΩ"), "L": N(10, "mH")}
        result = au.sweep(model, inputs)
        assert_allclose(result.value, 1000 + 20j * np.pi * np.arange(3))
        assert unit_of(result) == "Ω"

    def test_a_chain_carries_units(self):
        power = au.linear(IN_KW, HEAT).as_inputs() | {"t": Exact(30, unit="min")}
        energy = au.linear(with_units(lambda Q, t: Q * t, "kWh"), power)
        assert (energy.value, energy.u) == pytest.approx((20.9, U_HEAT / 2))

    def test_parts_keep_their_own_units(self):
        class Polar(NamedTuple):
            r: float
            both: jax.Array

        model = with_units(lambda a, t: Polar(a, jnp.array([a / t, t])), {"both[1]": "ms"})
        result = au.linear(model, {"a": N(3, "km"), "t": N(1, "min")})
        assert_allclose(result.value.both, [50, 60_000])
        parts = [result["r"], result["both"][0], result["both[1]"]]
        assert list(map(unit_of, parts)) == ["m", "m/s", "ms"]
        with pytest.raises(InputError, match="different units"):
            result.as_inputs()

    def test_trees_labels_and_exports(self):
        model = with_units(lambda p, x: {"a": jnp.arctan2(p["h"], x)}, "deg")
        x = Normal(pd.Series([-1.0, -2.0], ["near", "far"]), 0.001, unit="m")
        inputs = {"p": {"h": Normal(PINT("1 mm"), PINT("2 cm"))}, "x": x}
        result = au.monte_carlo(model, inputs, trials=2_000, period=360)
        table = result.to_pandas()
        assert table.loc["far", "u"] == pytest.approx(math.degrees(0.01), rel=0.06)
        assert (result.units, list(table["unit"])) == ({"a": "deg"}, ["deg", "deg"])

    def test_a_label_cannot_contradict_the_conversion(self):
        result = au.linear(IN_KW, HEAT)
        assert "kJ/s" in str(au.budget(result, units="kJ/s"))
        for wrong in (
            lambda: au.budget(result, units="W"),
            lambda: au.budget(au.linear(with_units(heat, check=False), HEAT), units="kW"),
            lambda: result.as_inputs(units={"Q": "W"}),
        ):
            with pytest.raises(InputError, match="with_units"):
                wrong()

    def test_inside_another_function_it_is_refused(self):
        line = with_units(lambda x, a: a * x)
        for hidden in (
            lambda: au.linear(lambda x, a: line(x, a), {"x": N(1, "mm"), "a": 2.0}),
            lambda: au.linear(jax.jit(line), {"x": N(1, "mm"), "a": 2.0}),
            lambda: au.fit(line, [1, 2, 3], [2, 4, 6.1], guess={"a": 1}),
        ):
            with pytest.raises(InputError, match="no units to convert"):
                hidden()


class TestDimensions:
    @pytest.mark.parametrize("method", [au.linear, au.perturbation])
    @pytest.mark.parametrize(
        "model",
        [
            lambda a, b, c: c * (a + b),
            lambda a, b, c: c * jnp.sin(a / b),
            lambda a, b, c: c * jnp.fft.fft(jnp.array([a, b, a])),
            lambda a, b, c: c * jnp.log(a * b),
        ],
    )
    def test_a_clash_names_its_inputs_and_no_other(self, method, model):
        with pytest.raises(ModelError, match=r"'a' \(mm\).*'b' \(s\)") as caught:
            method(with_units(model), {"a": N(300, "mm"), "b": N(2, "s"), "c": N(5, "m")})
        assert "'c'" not in str(caught.value)

    @pytest.mark.parametrize("method", [au.linear, au.perturbation])
    def test_a_correction_of_zero_is_checked_too(self, method):
        with pytest.raises(ModelError, match="'b'"):
            method(with_units(lambda a, b: a + b), {"a": N(1, "m"), "b": Normal(0, 1, unit="ms")})

    def test_a_comparison_is_checked_whichever_way_it_goes(self):
        with pytest.raises(ModelError, match="compares"):
            au.linear(
                with_units(lambda a, b: jnp.maximum(a, b)), {"a": N(1, "km"), "b": N(1, "ns")}
            )

    def test_an_iteration_may_start_from_a_bare_number(self):
        def fall(h, v):
            t = 1.0
            for _ in range(2):
                t = t - (v * t - h) / v
            return t

        inputs = {"h": N(5, "m"), "v": N(2, "m/s")}
        assert unit_of(au.linear(with_units(fall), inputs)) == "s"
        assert au.linear(fall, inputs).warnings == ()

    def test_a_declared_unit_must_fit(self):
        with pytest.raises(ModelError, match=r"'kJ'.*W"):
            au.linear(with_units(heat, "kJ"), HEAT)

    def test_an_empirical_formula(self):
        def sound(T):
            return 331.3 + 0.606 * (T - 273.15)

        with pytest.raises(ModelError, match="check=False"):
            au.linear(with_units(sound, "km/h"), {"T": N(20, "degC")})
        result = au.linear(with_units(sound, "km/h", check=False), {"T": N(68, "degF")})
        assert result.value == pytest.approx(343.42 * 3.6)
        assert unit_of(au.linear(with_units(sound, check=False), {"T": N(20, "degC")})) is None

    @pytest.mark.slow
    def test_a_solver(self):
        inputs = {"v": N(36, "km/h"), "h": N(500, "cm"), "g": Exact(10, unit="m/s^2")}
        fall = au.implicit(lambda t, v, h, g: h - v * t - g * t**2 / 2, guess=0.01)
        result = au.linear(with_units(fall), inputs)
        assert (result.value, unit_of(result)) == (pytest.approx(math.sqrt(2) - 1), "s")
        with pytest.raises(ModelError, match="'h'"):
            au.linear(with_units(fall), {**inputs, "h": N(5, "kg")})

    @pytest.mark.parametrize(("share", "passes"), [(1e-6, True), (1e-4, False)])
    def test_code_that_is_not_traced_may_be_a_little_off(self, share, passes):
        model, inputs = with_units(lambda a: a + share), {"a": N(1, "m")}
        if passes:
            assert unit_of(au.perturbation(model, inputs)) == "m"
        with pytest.raises(ModelError):
            (au.linear if passes else au.perturbation)(model, inputs)

    @pytest.mark.parametrize(
        ("model", "unit"),
        [
            (lambda a, b: jnp.log(a) - jnp.log(b), None),
            (lambda a, b: a - b, "m"),
            (lambda a, b: (a * b) ** 1.5 / jnp.cbrt(a), "m^(8/3)"),
            (lambda a, b: jnp.linalg.det(jnp.array([[a, b], [-b, a]])), "m²"),
            (lambda a, b: jnp.fft.rfft(a * jnp.cos(jnp.pi * jnp.arange(8) / 2) + b), "m"),
            (lambda a, b: jax.lax.fori_loop(0, 30, lambda _, x: (x + a * b / x) / 2, 1.0), "m"),
        ],
    )
    def test_sound_models_pass(self, model, unit):
        assert unit_of(au.linear(with_units(model), {"a": N(2, "m"), "b": N(200, "cm")})) == unit

    def test_inputs_that_the_model_needs_as_python_values(self):
        def stack(t, gap, n):
            return sum(t + gap for _ in range(n)) if gap > 0 else t

        inputs = {"t": N(2, "mm"), "gap": Exact(1, unit="cm"), "n": 3}
        for method in (au.linear, au.perturbation):
            result = method(with_units(stack), inputs)
            assert (result.value, unit_of(result)) == (pytest.approx(0.036), "m")

    @pytest.mark.parametrize(
        "unit",
        [
            *("W", "N", "J", "Pa", "V", "Ω", "F", "H", "C", "T", "S", "m/s²", "kg/m³", "kg/s"),
            *("Pa·s", "N/m", "W/m²", "W/(m·K)", "W/(m²·K)", "J/(kg·K)", "J/K", "V/m", "Ω·m"),
            *("J/(mol·K)", "K/W", "1/s", "1/K", "m³/s", "kg·m²", "J·s", "mol/m³", "A/m", "V/K"),
        ],
    )
    def test_derived_units_have_their_usual_form(self, unit):
        assert derived_unit(in_si(unit).dimension) == unit


@pytest.mark.parametrize(
    ("unit", "meaning"),
    [
        ("kNm", "kN*m"),
        ("/min", "1/min"),
        ("kg/m3", "kg/m**3"),
        ("m s-1", "m/s"),
        ("nV/√Hz", "nV/Hz**0.5"),
        ("ppm/°C", "ppm/K"),
        ("%RH", "%"),
        ("ppb", "nm/m"),
        ("kOhm", "kohm"),
        ("rpm", "turn/min"),
        ("mV/kG", "cV/T"),
        ("Mx", "T*dm*dm*ppm"),
    ],
)
def test_spellings_of_the_laboratory(unit, meaning):
    expected = PINT.Quantity(1, meaning).to_base_units().magnitude
    assert in_si(unit).factor == pytest.approx(expected, rel=1e-14)
    assert in_si(unit).dimension == in_si(meaning).dimension


@pytest.mark.parametrize(
    "unit", ["W/m K", "J/kg·K", "NTU", "dB", "ppt", "Nm3/h", "$/kg", "psig", "statV"]
)
def test_a_unit_without_one_meaning_is_refused(unit):
    with pytest.raises(InputError, match="Input 'x'"):
        au.linear(with_units(lambda x: x), {"x": N(1, unit)})


def test_a_level_with_a_reference_is_converted():
    model = with_units(lambda a, b: a + b, "dBm")
    result = au.linear(model, {"a": Normal(0, "0.1 dB", unit="dBm"), "b": Exact(1, unit="mW")})
    assert (result.value, result.u) == pytest.approx((10 * math.log10(2), 0.05))


class TestWhatCanBeMeantInTwoWays:
    def value(self, model, units, **inputs):
        return au.linear(with_units(model, units), inputs).value

    def test_what_is_clear_is_quiet(self):
        a, b, step = N(20, "degC"), N(104, "degF"), N(9, "delta_degF")
        assert self.value(lambda a, b: (a + b) / 2, "degC", a=a, b=b) == pytest.approx(30)
        assert self.value(lambda a, b: b - a, "delta_degF", a=a, b=b) == pytest.approx(36)
        assert self.value(lambda a, b: b - a, None, a=a, b=b) == pytest.approx(20)
        assert self.value(lambda a, b: a + b, "degC", a=a, b=step) == pytest.approx(25)
        assert self.value(lambda a, b: a - b, "degC", a=a, b=N(5, "K")) == pytest.approx(15)
        assert self.value(lambda a: a, "degF", a=N(-196, "degC")) == pytest.approx(-320.8)
        gas = {"T": a, "R": Exact(287, unit="J/(kg K)")}
        assert self.value(lambda T, R: R * T, "J/kg", **gas) == pytest.approx(287 * 293.15)

    @pytest.mark.parametrize("first", [N(20, "degC"), N(293.15, "K")])
    def test_a_difference_declared_in_celsius_is_given_as_one(self, first):
        with pytest.warns(UncertaintyWarning, match="it is a difference"):
            result = au.linear(
                with_units(lambda a, b: b - a, "°C"), {"a": first, "b": N(104, "°F")}
            )
        assert (result.value, unit_of(result)) == (pytest.approx(20), "delta_degC")

    def test_traced_kelvins_may_be_of_either_kind(self):
        def cooled(b):
            return self.value(lambda a, b: a - b, "°C", a=N(20, "°C"), b=N(b, "K"))

        with pytest.warns(UncertaintyWarning, match="a difference if"):
            assert jax.jit(cooled)(5.0) == pytest.approx(15)

    def test_an_output_that_is_implausibly_cold(self):
        def rise(joules):
            return self.value(lambda Q, C: Q / C, "degC", Q=N(joules, "J"), C=N(1, "J/K"))

        assert rise(175) == pytest.approx(-98.15)
        with pytest.warns(UncertaintyWarning, match="If it is a difference"):
            rise(170)

    @pytest.mark.parametrize(
        ("model", "units", "inputs", "doubt"),
        [
            (lambda a, b: a + b, "°C", [N(20, "°C"), N(5, "°C")], "adds up absolute"),
            (lambda a: a, "delta_degC", [N(20, "°C")], "it is absolute"),
            (lambda C, dT: C * dT, "J", [N(1, "J/K"), N(5, "°C")], "named like a difference"),
            (lambda a, t: 1 + a * t, None, [N(0.004, "1/K"), N(5, "°C")], "multiplied by 'a'"),
            (lambda a, e: (a + e) ** 2, None, [N(5, "°C"), Normal(0, 1, unit="°C")], "is 0 and"),
            (lambda a: jnp.sin(jnp.deg2rad(a)), None, [N(30, "deg")], "already converted"),
            (lambda n, M: 2 * jnp.pi * n * M, "W", [N(60, "rpm"), N(1, "Nm")], "already converted"),
            (lambda n: 3 * n, "Hz", [N(60, "rpm")], "divide by 2π"),
            (lambda f: f / 3, "rpm", [N(1, "Hz")], "multiply it by 2π"),
            (lambda f: f, "rpm", [N(1, "1/s")], "multiply it by 2π"),
        ],
    )
    def test_doubts(self, model, units, inputs, doubt):
        named = dict(zip(model.__code__.co_varnames, inputs, strict=True))
        with pytest.warns(UncertaintyWarning, match=doubt):
            self.value(model, units, **named)

    def test_turns_are_radians(self):
        n = N(60, "rpm")
        assert self.value(lambda n: n / (2 * jnp.pi), "Hz", n=n) == pytest.approx(1)
        assert self.value(lambda n, M: n * M, "W", n=n, M=N(1, "Nm")) == pytest.approx(2 * np.pi)


KINDS = [
    ["m", "mm", "inch", "km"],
    ["s", "min", "ms"],
    ["kg", "g", "lb"],
    ["Pa", "bar", "psi"],
    ["V", "mV"],
    ["kJ/(kg K)", "J/(g K)"],
    ["L/min", "m^3/h"],
]


@pytest.mark.parametrize("seed", range(12))
def test_random_models_agree_with_pint_and_with_themselves_in_si(seed):
    random = np.random.default_rng(seed)
    first, second = (KINDS[n] for n in random.choice(len(KINDS), 2))
    units = [*random.choice(first, 2), *random.choice(second, 2), "deg", "%", "degF"]
    p, q, r = (float(x) for x in random.choice([-2, -1, -0.5, 0.5, 1, 2], 3))
    values = dict(zip("abcdefT", random.uniform(1, 50, 7), strict=True))
    units = dict(zip(values, map(str, units), strict=True))

    def model(a, b, c, d, e, f, T, xp=jnp):
        return (a + b * xp.cos(e)) ** p * xp.sqrt(c**2 + d**2) ** q * (1 + f) * T**r

    def in_base(name, x):
        return PINT.Quantity(x, units[name]).to_base_units()

    quantities = {name: in_base(name, x) for name, x in values.items()}
    expected = model(**quantities, xp=np).to_base_units()
    result = au.linear(
        with_units(model), {n: Normal(x, 0.01, unit=units[n]) for n, x in values.items()}
    )
    found = PINT.Quantity(float(result.value), unit_of(result) or "")
    assert found.to(expected.units).magnitude == pytest.approx(expected.magnitude, rel=1e-12)
    in_si = {
        name: Normal(x.magnitude, (in_base(name, values[name] + 0.01) - x).magnitude)
        for name, x in quantities.items()
    }
    assert result.u == pytest.approx(au.linear(model, in_si).u, rel=1e-9)


def test_bounds_increments_and_tables_show_the_unit():
    speed = with_units(lambda d, t: d / t, "km/h")
    inputs = {"d": au.Uniform(400, 4, unit="m"), "t": Exact(0.8, unit="min")}
    assert str(au.worst_case(speed, inputs)) == "y = 30.00 ± 0.30 km/h at worst"
    assert "by 0.3 km/h" in str(au.increment(speed, inputs, {"d": 4}))
    assert au.sweep(speed, inputs).to_csv().rstrip().endswith(",km/h")
