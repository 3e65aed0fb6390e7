"""A model gives one physical result in any mix of units, or is told; and sound ones are quiet."""

import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pint
import pytest
import xarray as xr
from checks import close

import autounc as au
from autounc import Exact, ModelError, Normal, UncertaintyWarning, with_units
from autounc._units.si import in_si

pytestmark = pytest.mark.usefixtures("quick_compiling")

Q = pint.UnitRegistry().Quantity
PI = math.pi
GRID, RESPONSE = jnp.array([400.0, 600.0]), jnp.array([0.2, 0.6])


def stated(model, *given):
    """Inputs from text such as "3 mm", or from an array and its unit."""
    pairs = (x if isinstance(x, tuple) else x.partition(" ")[::2] for x in given)
    return {
        name: Normal(np.asarray(x, float), "0.01 % of reading", unit=unit or None)
        for name, (x, unit) in zip(model.__code__.co_varnames, pairs, strict=False)
    }


def in_units(model, unit, *given, method=au.linear):
    return method(with_units(model, unit), stated(model, *given))


def plain(model, unit, *given):
    result = au.linear(model, stated(model, *given))
    result.as_inputs(units={"y": unit})
    return result


def thermostat(T, P):
    return jax.lax.scan(lambda E, _: (E + jnp.where(T > 100, P, 2 * P), None), 0.0, length=3)[0]


@pytest.mark.parametrize(
    ("model", "given"),
    [
        (lambda A, t: A * jnp.exp(-t / 6), ["100 Bq", "3 h"]),
        (lambda A, t: A * 0.5 ** (t / 6), ["100 Bq", "3 h"]),
        (lambda A, t: A * jnp.exp(-(t - 1) / 6), ["100 Bq", "3 h"]),
        (lambda A, t: A * jnp.tanh(t / 6), ["100 Bq", "3 h"]),
        (lambda A, t: A * jax.nn.sigmoid(t - 2), ["100 Bq", "3 h"]),
        (lambda i, w: i / jnp.interp(w, GRID, RESPONSE), ["1 A", "500 nm"]),
        (lambda i, w: i * RESPONSE[jnp.searchsorted(GRID, w)], ["1 A", "500 nm"]),
        (lambda i, w: i * RESPONSE[(w / 400).astype(int)], ["1 A", "500 nm"]),
        (lambda m, T: jnp.where(T > 100, 2 * m, m), ["1 kg", "20 °C"]),
        (lambda m, T: jnp.where(T - 100 > 0, 2 * m, m), ["1 kg", "20 °C"]),
        (lambda m, T: jax.lax.cond(T > 100, lambda: 2 * m, lambda: m), ["1 kg", "20 °C"]),
        (lambda m, M: jnp.where(m < M, m, 5.0), ["1 g", "2 g"]),
        (thermostat, ["20 °C", "1 W"]),
        (lambda x: jnp.clip(x, 0, 50), ["70 mm"]),
        (lambda x: jnp.minimum(jnp.median(x), 50), [([70, 71, 75], "mm")]),
        (lambda x, L: L * jnp.sign(x - 50), ["70 mm", "1 m"]),
        (lambda x, L: L * (1 + jnp.floor(x)), ["70 mm", "1 m"]),
        (lambda a, L: jnp.where(a > 30, L, 2 * L), ["45 deg", "1 m"]),
        (lambda a: jnp.sin(90 - a), ["45 deg"]),
        (lambda w, m: m * (100 - w), ["12 %", "1 kg"]),
        (
            lambda a, m: jnp.where(jnp.linalg.eigvalsh(jnp.diag(a))[0] > 2, m, 2 * m),
            [([3, 4], "mm"), "1 g"],
        ),
    ],
)
def test_a_bare_constant_is_told_where_the_model_is_flat(model, given):
    cure = "Exact(6, unit='h')"
    with warnings.catch_warnings(action="ignore"):  # A table may be read beyond its end too.
        result = in_units(model, None, *given, method=lambda *x: au.linear(*x, check=False))
        unchecked = au.linear(with_units(model, check=False), stated(model, *given), check=False)
    assert any(cure in text for text in result.warnings)
    assert not any(cure in text for text in unchecked.warnings)
    assert unchecked.value == result.value


@pytest.mark.parametrize(
    ("model", "given"),
    [
        (lambda A, t: A * math.exp(-t / 6), ["100 Bq", "3 h"]),
        (lambda i, w: i / np.interp(w, [400, 600], [0.2, 0.6]), ["1 A", "500 nm"]),
        (lambda m, T: 2 * m if T > 100 else m, ["1 kg", "20 °C"]),
    ],
)
def test_and_in_a_black_box(model, given):
    with pytest.warns(UncertaintyWarning, match="meets a bare constant"):
        in_units(model, None, *given, method=au.perturbation)


@pytest.mark.parametrize(
    ("model", "unit", "given"),
    [
        (lambda y, x: jnp.rad2deg(jnp.arctan2(y, x)), "deg", ["1 m", "2 m"]),
        (lambda y, x: 90 - 2 * jnp.arctan(y / x) * 180 / PI, "deg", ["1 m", "2 m"]),
        (lambda y, x: (jnp.degrees(jnp.angle(x + 1j * y)) + 360) % 360, "deg", ["1 m", "2 m"]),
        (lambda a, b: 1e6 * (a - b) / b, "ppm", ["1.00001 V", "1 V"]),
        (lambda a, b: 200 * (a - b) / (a + b), "%", ["1.1 V", "1 V"]),
        (lambda a, b: jnp.mean(100 * a / b - 100), "%", [([1.1, 1.2], "V"), "1 V"]),
        (lambda U, i: U * i / 1000, "kW", ["230 V", "10 A"]),
        (lambda s, t: 3.6 * s / t, "km/h", ["100 m", "10 s"]),
        (lambda L, t: L / 1000 / t, None, ["100 mm", "10 s"]),
        (lambda m, w: m * (1 - w / 100), None, ["1 kg", "12 %"]),
    ],
)
def test_a_second_conversion_is_told(model, unit, given):
    with pytest.warns(UncertaintyWarning, match="already"):
        in_units(model, unit, *given)


def test_an_empirical_formula_may_scale_to_its_own_units():
    model = with_units(lambda L: (2.5 * (1000 * L) + 3) / 1000, "mm", check=False)
    assert au.linear(model, {"L": Normal(2, 0.1, unit="mm")}).value == close(8)


def test_a_step_without_results_is_passed_over():
    def model(x):
        jax.debug.callback(lambda _: None, x)
        return 2 * x

    assert in_units(model, "m", "1 mm").value == close(0.002)
    assert plain(model, "mm", "1 mm").value == close(2)


def test_zero_is_not_the_freezing_point():
    with pytest.warns(UncertaintyWarning, match="compared with 0"):
        in_units(lambda T, m: jnp.where(T > 0, m, 2 * m), None, "-5 °C", "1 kg")
    warm = in_units(lambda T, T0, m: jnp.where(T - T0 > 0, m, 2 * m), None, "-5 °C", "1 °C", "1 kg")
    assert warm.value == 2


def test_a_black_box_that_returns_degrees_is_told():
    with pytest.warns(UncertaintyWarning, match="already"):
        in_units(
            lambda y, x: math.degrees(math.atan2(y, x)), "deg", "1 m", "2 m", method=au.perturbation
        )


@pytest.mark.parametrize(
    ("model", "unit", "given"),
    [
        (lambda L, T: 4 * PI**2 * L / T**2, "m/s^2", ["99.5 cm", "2 s"]),
        (lambda L, T: 4 * PI**2 * (L * 100) / T**2, "m/s^2", ["99.5 cm", "2 s"]),
        (lambda m, v: 0.5 * m * v**2, "J", ["10 g", "2 m/s"]),
        (lambda F, d: F / (PI * d**2 / 4), "MPa", ["10 kN", "2 mm"]),
        (lambda a, b: 2 * jnp.arctan(a / b), "deg", ["1 m", "2 m"]),
        (lambda a, b: jnp.mean(a) + b, None, [(np.ones(1000), "mm"), "2 m"]),
        (lambda a, b: a + 2 * b, None, ["1 m", "2 mm"]),
        (lambda f, t: jnp.sin(2 * PI * f * t), None, ["1.1 kHz", "0.1 s"]),
        (lambda t, tau: jnp.exp(-t / tau), None, ["1 min", "20 s"]),
        (lambda R, a, dT: R * (1 + a * dT), None, ["100 ohm", "20 ppm/K", "2 K"]),
    ],
)
def test_a_plain_model_that_lacks_a_factor_is_told(model, unit, given):
    with pytest.warns(UncertaintyWarning, match="with_units"):
        plain(model, unit, *given)


def colebrook(e, D, Re):
    x = 7.0
    for _ in range(8):
        x = -2 * jnp.log10(e / D / 3.7 + 2.51 * x / Re)
    return x**-2


def cooling(T, Ta, tau, t):
    return jax.lax.scan(lambda x, _: (x - (x - Ta) * t / 10 / tau, None), T, length=10)[0]


WAVE = 1 + np.sin(np.arange(100.0))
# Each is written once in SI, and checked against its own arithmetic on Pint's conversions.
IN_SI = {
    "pendulum": (lambda L, T: 4 * PI**2 * L / T**2, "m/s^2", "99.5 cm", "2 s"),
    "decay": (lambda A, t, h: A * jnp.exp(-jnp.log(2) * t / h), "kBq", "9 MBq", "3 h", "110 min"),
    "half-lives": (lambda A, t, h: A * 0.5 ** (t / h), "Bq", "9 mCi", "3 h", "1 d"),
    "detector": (
        lambda i, w, x, s: i / jnp.interp(w, x, s),
        "µW",
        "1 µA",
        "500 nm",
        ([0.4, 0.6], "µm"),
        ([0.2, 0.6], "A/W"),
    ),
    "diode": (lambda U, R: jnp.where(U > 0, U / R, 0.0), "mA", "5 V", "1 kohm"),
    "safe quotient": (
        lambda a, b: jnp.where(b > 0, a / jnp.where(b > 0, b, 1.0), 0),
        "m/s",
        "5 km",
        "1 h",
    ),
    "guard": (lambda a, b: a / jnp.maximum(b, 1e-12), "ohm", "5 V", "1 mA"),
    "limiter": (lambda U, top: jnp.clip(U, -top, top), "mV", "5 V", "9000 mV"),
    "orifice": (
        lambda d, p, rho: 0.61 * PI / 4 * d**2 * jnp.sqrt(2 * p / rho),
        "L/min",
        "20 mm",
        "50 mbar",
        "0.998 g/cm^3",
    ),
    "pipe": (colebrook, None, "45 µm", "50 mm", "1e5"),
    "beam": (
        lambda F, L, E, b, h: F * L**3 / (48 * E * b * h**3 / 12),
        "mm",
        "2 kN",
        "3 m",
        "210 GPa",
        "4 cm",
        "80 mm",
    ),
    "gauge block": (
        lambda L, a, T, T0: L * (1 + a * (T - T0)),
        "mm",
        "50 mm",
        "11.5 ppm/K",
        "21 °C",
        "20 °C",
    ),
    "snell": (lambda a, n: jnp.arcsin(jnp.sin(a) / n), "deg", "40 deg", "1.5"),
    "survey": (lambda s, z, h: s * jnp.sin(PI / 2 - z) + h, "ft", "120 m", "88 deg", "155 cm"),
    "bearing": (lambda e, n: jnp.arctan2(e, n) % (2 * PI), "deg", "-3 km", "400 m"),
    "impedance": (
        lambda R, f, C: abs(R + 1 / (2j * PI * f * C)),
        "kohm",
        "1 kohm",
        "1 kHz",
        "100 nF",
    ),
    "gain": (lambda a, b: 20 * jnp.log10(a / b), None, "2 V", "20 mV"),
    "noise": (lambda v: jnp.sqrt(jnp.mean(v**2)) + jnp.std(v, ddof=1), "mV", (WAVE, "mV")),
    "mean moisture": (lambda w: jnp.mean(w), "%", (WAVE, "%")),
    "spectrum": (lambda v: 2 * abs(jnp.fft.rfft(v))[16] / 100, "cm", (WAVE, "cm")),
    "charge": (lambda i, t: jnp.trapezoid(i, t), "mA h", ([1, 2, 4], "A"), ([1, 2, 3], "min")),
    "gas": (
        lambda p, V, R, T: p * V / (R * T),
        "mmol",
        "1 atm",
        "250 mL",
        "8.314 J/(mol K)",
        "25 °C",
    ),
    "arrhenius": (
        lambda k, E, R, T: k * jnp.exp(-E / (R * T)),
        "1/min",
        "1e9 1/s",
        "60 kJ/mol",
        "8.314 J/(mol K)",
        "40 °C",
    ),
    "titration": (
        lambda m, P, M, V: m * P / (M * V),
        "mmol/L",
        "388 mg",
        "99.9 %",
        "204.2 g/mol",
        "18.6 mL",
    ),
    "dry mass": (lambda m, w: m * (1 - w), "g", "2 lb", "12 %"),
    "pH": (lambda c0, pH: c0 * 10**-pH, "µmol/L", "1 mol/L", "6.2"),
    "radiator": (
        lambda s, A, T, T0: 0.9 * s * A * (T**4 - T0**4),
        "W",
        "5.67e-8 W/(m^2 K^4)",
        "50 cm^2",
        "300 °C",
        "68 °F",
    ),
    "exchanger": (lambda a, b: (a - b) / jnp.log(a / b), "K", "30 K", "18 delta_degF"),
    "cooling": (cooling, "°C", "90 °C", "20 °C", "10 min", "300 s"),
    "shaft": (lambda n, M: n * M, "kW", "1500 rpm", "20 Nm"),
    "mesh": (
        lambda R, U: jnp.linalg.solve(jnp.diag(R) + R[0], U * jnp.ones(2))[0],
        "mA",
        ([1, 2], "kohm"),
        "5 V",
    ),
    "flatness": (
        lambda z: jnp.ptp(z) + jnp.median(z) + jnp.linalg.norm(jnp.diff(z)),
        "µm",
        ([1, 5, 9], "mm"),
    ),
    "grid": (lambda a, b: jnp.linspace(a, b, 101).mean(), "m", "5 cm", "9 cm"),
    "cut-off": (lambda a, L: jnp.where(a > jnp.deg2rad(30), L, 0), "m", "45 deg", "1 m"),
    "deviation": (lambda a, b: (a - b) / b, "ppm", "1000.01 mV", "1 V"),
}


def mostly_slow(cases):
    """Every fourth case runs with the quick tests."""
    slow = pytest.mark.slow
    return [pytest.param(x, marks=slow if n % 4 else ()) for n, x in enumerate(cases)]


@pytest.mark.parametrize("name", mostly_slow(IN_SI))
def test_healthy_models_in_si_are_quiet(name):
    model, unit, *given = IN_SI[name]
    inputs = stated(model, *given)
    result = au.linear(with_units(model, unit), inputs, check=False)
    spelt = {"Nm": "N m", None: ""}
    numbers = (Q(x.value, spelt.get(x.unit, x.unit)).to_base_units().m for x in inputs.values())
    expected = Q(float(model(*numbers)), Q(1, unit or "").to_base_units().u).to(unit or "").m
    assert (result.value, result.warnings) == (close(expected, rel=1e-8), ())


@pytest.mark.slow
@pytest.mark.parametrize("name", IN_SI)
def test_they_are_as_black_boxes_too_and_scaling_finds_the_traces_dimension(name):
    model, unit, *given = IN_SI[name]
    inputs = {x: Exact(y.value, unit=y.unit) for x, y in stated(model, *given).items()}
    assert au.perturbation(with_units(model, unit), inputs).warnings == ()
    found = (method(with_units(model), inputs).units for method in (au.linear, au.perturbation))
    assert len({in_si(units["y"]).dimension for units in found}) == 1


PLAIN = [
    (lambda L, T: 4 * PI**2 * (L / 100) / T**2, "m/s^2", "99.5 cm", "2 s"),
    (lambda L, T: 0.04 * PI**2 * L / T**2, "m/s^2", "99.5 cm", "2 s"),
    (lambda L, T: 4 * PI**2 * L / T**2, "cm/s^2", "99.5 cm", "2 s"),
    (lambda m: 9.81 * m, "N", "2 kg"),
    (lambda T: 331.3 + 0.606 * T, "m/s", "20 °C"),
    (lambda a: a + 1, "deg", "20 deg"),
    (lambda T: 1.8 * T + 32, "°F", "20 °C"),
    (lambda F, d: 1000 * F / (PI * d**2 / 4), "MPa", "10 kN", "2 mm"),
    (lambda m, P, V: 1000 * m * P / V, "mg/L", "100 mg", "0.9999", "100 mL"),
    (lambda n, M: 2 * PI * n / 60 * M, "W", "1500 rpm", "20 Nm"),
    (lambda n, M: n * M / 9550, "kW", "1500 rpm", "20 Nm"),
    (lambda V, t: 0.06 * V / t, "L/min", "500 mL", "20 s"),
    (lambda R, a, dT: R * (1 + a * 1e-6 * dT), "ohm", "100 ohm", "20 ppm/K", "2 K"),
    (lambda m, w: m * (1 - w / 100), "g", "10 g", "12 %"),
    (lambda m, w: m * 100 / (100 - w), "g", "10 g", "12 %"),
    (lambda f, t: jnp.sin(2 * PI * f * t), None, "1.1 kHz", "0.1 ms"),
    (lambda A, t: A * jnp.exp(-t / 6), "Bq", "100 Bq", "3 h"),
    (lambda i, w: i / jnp.interp(w, GRID, RESPONSE), "W", "1 A", "500 nm"),
    (lambda U, U0: 4 + 16 * U / U0, "mA", "1 V", "10 V"),
    (lambda a, b: 2.5 * a / b, "ppm", "1 V", "10 V"),
    (lambda x: jnp.mean(x) / 100, "m", (WAVE, "cm")),
    (lambda a, b: jnp.round(100 * a / b, 9) + 0 * a, "%", "1 V", "10 V"),
]


@pytest.mark.parametrize("case", mostly_slow(PLAIN))
def test_healthy_plain_models_are_quiet(case):
    model, unit, *given = case
    result = au.linear(model, stated(model, *given), check=False)
    assert result.as_inputs(units={"y": unit})["y"].unit == unit
    assert result.warnings == ()


LENGTHS, TIMES = {"m": 1, "mm": 1e-3, "km": 1e3, "µm": 1e-6}, {"s": 1, "ms": 1e-3, "h": 3600}
SOUND = [
    lambda x, a, b, s, t: x + a,
    lambda x, a, b, s, t: jnp.maximum(x, b),
    lambda x, a, b, s, t: jnp.where(s > t, x, 2 * x),
    lambda x, a, b, s, t: x * jnp.exp(-s / t),
    lambda x, a, b, s, t: jnp.mean(jnp.stack([x, b])),
    lambda x, a, b, s, t: jnp.sqrt(x * a),
    lambda x, a, b, s, t: jnp.where(x > 0, x, 0) * s / t,
]
# These hold only where lengths are in millimetres and times in hours.
UNSOUND = [
    lambda x, a, b, s, t: jnp.minimum(x, 2.5),
    lambda x, a, b, s, t: jnp.where(s > 4, x, 2 * x),
    lambda x, a, b, s, t: x * (1 + jnp.exp(-t / 6)),
    lambda x, a, b, s, t: x * jnp.interp(b, jnp.array([1.0, 5.0]), RESPONSE),
]


def composed(steps):
    def model(a, b, s, t):
        x = a
        for step in steps:
            x = step(x, a, b, s, t)
        return x

    return model


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 24))]
)
def test_any_mix_of_units_gives_one_result_or_is_told(seed):
    random = np.random.default_rng(seed)
    steps = list(random.choice(SOUND, 3))
    is_sound = seed % 3 > 0
    steps.insert(random.integers(4), random.choice(SOUND if is_sound else UNSOUND))
    model, si = composed(steps), random.uniform(1, 3, 4) * [1e-3, 1e-3, 3600, 3600]
    expected = float(model(*si))
    for _ in range(3):
        units = [*random.choice(list(LENGTHS), 3), *random.choice(list(TIMES), 2)]
        label, *units = map(str, units)
        given = [(x / (LENGTHS | TIMES)[unit], unit) for x, unit in zip(si, units, strict=True)]
        inputs = stated(model, *given)
        with warnings.catch_warnings(record=True, action="always") as told:
            try:
                result = au.linear(with_units(model, label), inputs, check=False)
            except ModelError:
                assert not is_sound
                continue
        assert result.value * LENGTHS[label] == close(expected)
        assert bool(told) != is_sound
        if is_sound:
            with warnings.catch_warnings(record=True, action="always") as told:
                result = au.linear(model, inputs, check=False)
                result.as_inputs(units={"y": label})
            assert told or result.value * LENGTHS[label] == close(expected)


@pytest.mark.parametrize("method", [au.linear, au.perturbation])
@pytest.mark.parametrize(
    ("model", "rpm"),
    [
        (lambda f, g: jnp.mean(f), 120),
        (lambda f, g: jnp.sum(f), 360),
        (lambda f, g: f[2] - f[0], 120),
        (lambda f, g: jnp.max(f) - g, 120),
        (lambda f, g: (f[0] + g) / 2, 60),
    ],
)
def test_rates_that_are_added_or_averaged(method, model, rpm):
    result = in_units(model, "rpm", ([1, 2, 3], "Hz"), "1 Hz", method=method)
    assert result.value == close(rpm)


@pytest.mark.parametrize("unit", ["mrad", pytest.param("arcmin", marks=pytest.mark.slow)])
def test_the_unit_gives_the_period(unit):
    model = with_units(lambda x, y: jnp.arctan2(y, x), unit)
    inputs = {"x": Normal(-1, 0.001, unit="m"), "y": Normal(0, 0.05, unit="m")}
    with pytest.warns(UncertaintyWarning, match="wraps round") as told:
        au.monte_carlo(model, inputs, trials=2000)
    period = float(str(told[0].message).split("period=")[1].split()[0])
    assert period == close(Q(1, "turn").to(unit).m)
    with pytest.warns(UncertaintyWarning, match="unwrapped"):
        run = au.evaluate(model, inputs, trials=2000).monte_carlo
    assert (run.value, run.u) == close((period / 2, period * 0.05 / (2 * PI)), rel=0.05)


@pytest.mark.parametrize("shape", [(), (2,)])
def test_a_unit_in_the_attributes_is_told(shape):
    array = xr.DataArray(np.ones(shape), attrs={"units": "mm"})
    model = with_units(lambda x: 2 * x)
    for given in (array, Normal(array, 0.1), Normal(0, 0.1) + array):
        assert au.linear(lambda x: 2 * x, {"x": given}).warnings == ()
        for method in (au.linear, au.sweep):
            with pytest.warns(UncertaintyWarning, match="attributes give it the unit 'mm'"):
                method(model, au.Inputs({"x": given}))
    assert au.linear(model, {"x": Normal(array, 0.1, unit="mm")}).value == close(0.002)
    assert au.linear(model, {"x": Normal(array, 0.1, unit="1")}).value == close(2)
    with pytest.warns(UncertaintyWarning, match="attributes"), pytest.raises(ModelError):
        au.linear(with_units(lambda x: x, "m"), {"x": array})


def test_a_share_that_moves_to_a_sum_is_told():
    for total in (
        lambda x: x + 50,
        lambda x: 50 + x,
        lambda x: x + Normal(50, 0),
        lambda x: x - -50,
    ):
        with pytest.warns(UncertaintyWarning, match="share of the whole sum"):
            assert total(Normal(200, "1 %")).u == close(2.5)
    with pytest.warns(UncertaintyWarning, match="share of the whole sum"):
        Normal([200, 100], "1 % + 2 Pa", unit="Pa") + 5.1
    assert (50 + Normal(0, "1 %")).u == close(0.5)
    assert (Normal(200, "1 %") + Normal(9.9, 0)).u == close(2.099)


def test_units_that_come_from_pint():
    assert in_units(lambda x: x, "rpm", "1 Hz").value == close(60)
    assert Normal(Q(60, "rpm"), 0.01, unit="Hz").value == close(1)
    assert au.linear(with_units(lambda x: x), {"x": Q(2, "kilotonne")}).value == close(2e6)
    assert in_units(lambda x: x, "Pa s", "2 mPas").value == close(0.002)
    assert Normal(Q(50, "percent"), Q(0.02, "")).u == close(2)
    assert Normal(1, Q(0.1, "delta_degC/min"), unit="K/h").u == close(6)
    assert au.linear(with_units(lambda x: x), {"x": Q(2, "nV/Hz**0.5")}).value == close(2e-9)


def test_the_coefficients_of_a_sheet_have_units(tmp_path):
    rows = ["name,value,u,unit,sensitivity", "a,0,1,mm,0.5 nm/mm", "b,0,1,mm,2 nm/mm", "y,0,,nm,"]
    (tmp_path / "sheet.csv").write_text("\n".join(rows))
    model = au.read_model(tmp_path / "sheet.csv")
    result = au.linear(model, model.inputs)
    assert result.as_inputs(units={"y": "nm"})["y"].u == close(math.hypot(0.5, 2))
