"""A plain model converts nothing, and is warned only where a slip is certain."""

import subprocess
import sys
import warnings

import jax.numpy as jnp
import numpy as np
import pytest

import autounc as au
from autounc import Normal, UncertaintyWarning


def run(model, *units, label=None):
    names = model.__code__.co_varnames[: len(units)]
    inputs = {x: Normal(30.0 + n, 0.01, unit=units[n]) for n, x in enumerate(names)}
    result = au.linear(model, inputs)
    au.budget(result, units=label)
    return result


@pytest.mark.parametrize(
    ("model", "units", "doubt"),
    [
        (lambda a: jnp.sin(a), ["deg"], r"'a' \(deg\) straight to sin"),
        (lambda a, b: jnp.cos((a - b) / 2), ["°", "°"], "straight to cos"),
        (lambda a: jnp.exp(-1j * a), ["degree"], "straight to exp"),
        (lambda w, t: jnp.tan(w * t), ["deg/s", "s"], "straight to tan"),
        (lambda a, b: a + b, ["m", "mm"], r"'a' \(m\) and 'b' \(mm\) as they are"),
        (lambda a, b: sum([a, b]), ["m", "s"], "as they are"),
        (lambda a, b: jnp.hypot(a, b), ["m", "mm"], "as they are"),
        (lambda m, a, b: m * (b - a), ["kg/h", "°C", "°F"], r"'b' \(°F\) and 'a' \(°C\)"),
        (lambda U, i, P: U * i - P, ["V", "mA", "W"], "a term in V·mA"),
    ],
)
def test_certain_slips_are_told(model, units, doubt):
    with pytest.warns(UncertaintyWarning, match=doubt):
        result = run(model, *units)
    assert result.value == pytest.approx(model(*(30.0 + np.arange(len(units)))))
    assert "with_units" in result.warnings[0]


@pytest.mark.parametrize(
    ("model", "units", "label", "doubt"),
    [
        (lambda U, i: U / i, ["V", "mA"], "ohm", "1000 ohm"),
        (lambda U, i: U * i, ["V", "A"], "J", "1 W"),
        (lambda a, b: jnp.arctan2(a, b), ["m", "m"], "deg", "57.2958 deg"),
        (lambda a, b: (a - b) / b, ["g", "g"], "%", "100 %"),
    ],
)
def test_a_label_that_contradicts_the_model_is_told(model, units, label, doubt):
    with pytest.warns(UncertaintyWarning, match=f"labelled '{label}'.*{doubt}"):
        run(model, *units, label=label)


@pytest.mark.parametrize(
    ("model", "units", "label"),
    [
        (lambda a: jnp.sin(jnp.deg2rad(a)), ["deg"], None),
        (lambda a: jnp.sin(a * jnp.pi / 180), ["deg"], None),
        (lambda a: jnp.sin(a), ["rad"], None),
        (lambda a, k: jnp.sin(a * k), ["deg", "rad/deg"], None),
        (lambda a, k: jnp.sin(a * k), ["deg", None], None),
        (lambda a, b: a + b / 1000, ["m", "mm"], "m"),
        (lambda a, b: a + b * np.array([1e-3, 1e-3]), ["m", "mm"], "m"),
        (lambda a, b, k: a + k * b, ["m", "mm", None], "m"),
        (lambda a, b: a + b, ["volt", "V"], "V"),
        (lambda a, b: a + b, ["°C", "K"], "degC"),
        (lambda a, b: a + b, ["C", "K"], None),
        (lambda a, b: a + b, ["dBm", "dB"], "dBm"),
        (lambda a, b: a + b, ["NTU", "FNU"], "NTU"),
        (lambda a, b: (a - 32) / 1.8 - b, ["°F", "°C"], "K"),
        (lambda U, i: U / i, ["V", "mA"], "kohm"),
        (lambda U, i: 1000 * U / i, ["V", "mA"], "ohm"),
        (lambda F, r: F * r, ["N", "m"], "Nm"),
        (lambda L, a, t: L + L * a * t, ["mm", "1/K", "°C"], "mm"),
        (lambda a, b: jnp.degrees(jnp.arctan2(a, b)), ["m", "m"], "deg"),
    ],
)
def test_sound_models_and_conversions_by_hand_are_quiet(model, units, label):
    assert run(model, *units, label=label).warnings == ()


def test_a_report_repeats_that_its_label_is_wrong():
    inputs = {"U": Normal(5, 0.01, unit="V"), "i": Normal(2, 0.01, unit="mA")}
    with pytest.warns(UncertaintyWarning, match="labelled 'ohm'"):
        report = au.evaluate(lambda U, i: U / i, inputs, units="ohm", trials=2_000)
    assert "labelled 'ohm'" in report.warnings[0]


@pytest.mark.slow
def test_pint_is_not_loaded_where_all_spellings_agree():
    code = (
        "import sys, autounc as au, jax.numpy as jnp\n"
        "a, t = au.Normal(1, 0.1, unit='mm'), au.Normal(1, 0.1, unit='rad')\n"
        "au.linear(lambda a, b, t: (a + b) * jnp.sin(t), {'a': a, 'b': a, 't': t})\n"
        "sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_warning_does_not_outlast_the_constant_that_caused_it():
    factors = np.ones(2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run(lambda a, b: a + factors * b, "m", "mm")
    factors = np.full(2, 1e-3)
    assert not run(lambda a, b: a + factors * b, "m", "mm").warnings
