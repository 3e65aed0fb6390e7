"""Widths that are relative, that have units of their own, or whose shape is a slip."""

import math

import jax
import numpy as np
import pandas as pd
import pytest
from checks import close, matches

import autounc as au
from autounc import Normal, Uniform
from autounc._doubts import DoubtKind
from autounc._inputs.inputs import as_joint

pytestmark = pytest.mark.usefixtures("quick_compiling")

GAIN = Uniform(0, "0.1 %", shared="gain")
U_GAIN = 0.01 / math.sqrt(3)


class TestAGainErrorHasTheSignOfTheReading:
    def test_shared(self, tmp_path):
        inputs = au.Inputs({"p": 10 + GAIN, "m": -10 + GAIN})
        au.save(inputs, tmp_path / "inputs.json")
        model = lambda p, m: ((p - m) / 2, p + m)  # noqa: E731
        assert au.linear(model, au.load(tmp_path / "inputs.json")).u == close((U_GAIN, 0))
        assert au.worst_case(model, inputs).bound == close((0.01, 0))
        matches(au.monte_carlo(model, inputs, trials=2000)[0], u=U_GAIN)
        assert au.budget(au.linear(model, inputs)[0]).rows[-1].contribution == close(U_GAIN)

    @pytest.mark.parametrize(
        "x",
        [
            np.array([10, -10]) + Uniform(0, "0.1 %"),
            Uniform([10, -10], "0.1 %", shared="gain"),
            [10 + GAIN, -10 + GAIN],
            np.array([[10], [-10]]) + Uniform([0], "0.1 %"),
            au.design_stage([10, -10], elements=f"{0.2 / math.sqrt(3)} %"),
        ],
    )
    def test_common_to_an_array(self, x):
        assert au.Inputs({"x": x}).covariance == close(U_GAIN**2 * np.array([[1, -1], [-1, 1]]))

    def test_complex(self):
        for gain in (GAIN, Uniform(0, "0.1 %")):
            covariance = au.Inputs({"z": (6 - 8j) + gain}).covariance
            assert covariance == close(U_GAIN**2 * np.outer([0.6, -0.8], [0.6, -0.8]))

    def test_skewed(self):
        inputs = {name: au.LogNormal(x, "30 %", shared="g") for name, x in (("p", 10), ("m", -10))}
        assert au.monte_carlo(lambda p, m: p / m, inputs, trials=100).samples == close(
            -np.ones(100)
        )
        assert inputs["m"].quantile(0.1) == close(-inputs["p"].quantile(0.9))

    def test_traced(self):
        def u(m):
            return au.linear(lambda p, m: p - m, {"p": 10 + GAIN, "m": m + GAIN}).u

        assert (jax.jit(u)(-10.0), jax.grad(u)(-10.0)) == close((2 * U_GAIN, -U_GAIN / 10))

    def test_what_is_stated_of_the_deviation_keeps_its_sign(self):
        given = {"a": Normal(-10, "1 %", shared="g"), "b": Normal(0, 1)}
        assert au.Inputs(given, correlation={("a", "b"): 0.5}).correlation[0, 1] == close(0.5)
        assert Uniform(-10, "1 %", shared="g").half_width == close(0.1)


@pytest.mark.parametrize(
    ("width", "unit"),
    [
        ("2 ppm", "umol/mol"),
        ("2 ppb", "ppm"),
        ("2 %", "%RH"),
        ("2 %", "% RH"),
        ("2 percent", "%"),
        ("2 %", "vol%"),
        ("2 %", "% (m/m)"),
        ("2 ppm", "ppmv"),
        ("2 ppm", "mg/kg"),
        ("2 %", "g/100 g"),
        ("2 %", "mmol mol^-1"),
        ("2 ‰", "µm/m"),
    ],
)
def test_a_relative_width_on_a_ratio_is_told(width, unit):
    for make in (
        lambda width: Normal(400, width, unit=unit),
        lambda width: au.Exact(400, unit=unit) + Normal(0, width),
    ):
        with pytest.warns(au.UncertaintyWarning, match="of reading.*plain number") as caught:
            x = make(width)
        assert len(caught) == 1
        assert x.u == make(f"{width} of reading").u == Normal(400, width).u
    assert au.linear(lambda x: x, {"x": x}).warnings == (str(caught[0].message),)


@pytest.mark.parametrize(
    "unit",
    ["mg/kg", "ppm", "V", "mg/L", "mol/mol", "mrad", "deg", "dB", "%/K", "1/s", "counts", "1"],
)
def test_a_percentage_of_other_units_is_quiet(unit):
    assert Normal(400, "2 %", unit=unit).u == 8


@pytest.mark.parametrize(
    ("width", "unit", "u"),
    [
        ("60 rpm", "Hz", 1),
        ("5 rpm", "1/min", 5),
        ("1 Hz", "rad/s", 2 * math.pi),
        ("1 kHz", "rpm", 60_000),
        ("1 rad/s", "Hz", 0.5 / math.pi),
        ("360 deg/s", "Hz", 1),
        ("60 rev/min", "1/s", 1),
        ("60 rpm", "rad/s", 2 * math.pi),
        ("1 rad/s", "1/s", 1),
        ("60 Hz", "1/min", 3600),
        ("1 Hz/V", "rad/s/V", 2 * math.pi),
        ("1 turn", "deg", 360),
        ("1 m\u2126", "\u03a9", 0.001),
        ("1 m\u03a9", "\u2126", 0.001),
        ("1 m\u212a", "ºC", 0.001),
        ("1 \u212b", "nm", 0.1),
    ],
)
def test_conversions(width, unit, u):
    assert Normal(50, width, unit=unit).u == close(u)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Normal(5, (0.1, 0.3)), "Asymmetric"),
        (lambda: Uniform(5, half_width=[0.1, 0.3]), "Asymmetric"),
        (lambda: au.Gamma(5, (0.1, 0.3)), "Asymmetric"),
        (lambda: Normal(np.ones(3), np.ones((3, 1))), r"shape \(3, 3\)"),
        (lambda: Uniform(np.ones((3, 1)), np.ones(3)), r"shape \(3, 3\)"),
        (lambda: au.linear(lambda x: x[0], {"x": (10.0, 0.1)}), r"Normal\(value, u\)"),
        (lambda: au.Poisson(0), "Gamma"),
        (lambda: au.linear(lambda n: n, {"n": au.Poisson([2, 0])}), "Gamma"),
    ],
)
def test_slips_are_told(make, message):
    with pytest.warns(au.UncertaintyWarning, match=message):
        make()


def test_healthy_shapes_are_quiet():
    assert Normal(0, [0.1, 0.3]).u.shape == Normal((1, 2), (0.1, 0.3)).u.shape == (2,)
    assert Normal(np.ones((2, 3)), np.ones(3)).u.shape == Normal(1, np.ones((2, 3))).u.shape
    given = {"x": (1.0, 2.0), "n": [au.Poisson(1), au.Poisson(2)]}
    assert au.linear(lambda x, n: x @ n, given).u == close(3)


class TestSeries:
    values = pd.Series({"a": 1.0, "b": 2.0, "c": 3.0})
    widths = pd.Series({"c": 0.3, "a": 0.1, "b": 0.2})

    def test_they_are_matched_by_label(self):
        v, w = self.values, self.widths
        frame = pd.DataFrame(np.diag(w**2), index=w.index, columns=w.index)
        for x in (
            Normal(v, w),
            Normal(v, expanded=2 * w, k=2),
            Uniform.between(v - 3**0.5 * w, (v + 3**0.5 * w)[::-1]),
            v + Normal(0, w),
            Normal(v, 0) + Normal(0, w) - 0 * w,
            au.MultivariateNormal(v, frame),
        ):
            assert (x.value, x.u) == (close([1, 2, 3]), close([0.1, 0.2, 0.3]))

    def test_other_labels_go_by_position_and_are_told(self):
        with pytest.warns(au.UncertaintyWarning, match="paired by position"):
            assert Normal(self.values, self.widths.reset_index(drop=True)).u[0] == 0.3

    def test_inputs_are_put_in_one_order(self):
        inputs = au.Inputs({"x": Normal(self.values, 1), "w": self.widths})
        assert inputs["w"].value == close([0.1, 0.2, 0.3])


def test_a_factor_on_a_complex_item_of_a_list_moves_both_its_parts():
    item = (3 + 4j) + au.Normal(0, "1 %")
    result = au.linear(lambda z: abs(z[0]) + abs(z[1]), {"z": [item, item]})
    assert result.u == close(0.05 * 2**0.5)


def test_a_doubt_about_units_has_that_kind_and_names_its_inputs(tmp_path):
    with pytest.warns(au.UncertaintyWarning, match="itself a ratio"):
        a, b = (Normal(value, "2 %", unit="‰") for value in (50, 40))
        z = au.Complex(a, Normal(1, 0.1))
    stated = au.Inputs({"a": a, "plain": Normal(1, 0.1), "b": b + 1, "z": z})
    au.save(stated, tmp_path / "inputs.json")
    for inputs in (stated, stated | {"n": 2}, au.load(tmp_path / "inputs.json")):
        (doubt,) = as_joint(inputs).warnings
        assert (doubt.kind, doubt.inputs) == (DoubtKind.UNITS, ("a", "b", "z"))
