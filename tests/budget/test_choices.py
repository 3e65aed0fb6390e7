"""A fixed coverage factor, symbols, further columns, and one notation for a column."""

import csv
import io
import math

import cases
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import autounc as au
from autounc import Normal, Uniform


def total(**x):
    return sum(x.values())


def words(table, **options):
    return " ".join(table.to_text(**options).split())


def cells(inputs, columns, model=total):
    lines = au.budget(au.linear(model, inputs)).to_text(columns=columns).splitlines()
    return [line.split()[1:] for line in lines[3 : 3 + len(inputs)]]


@pytest.mark.parametrize(
    ("dof", "k", "stated"),
    [(math.inf, 2, "95.4 %"), (4, 2, "88.4 %"), (math.inf, 3, "99.73 %"), (math.inf, 1, "68.3 %")],
)
def test_a_fixed_factor_states_its_coverage(dof, k, stated):
    table = au.budget(au.linear(total, {"a": Normal(1e9, 1e-3, dof=dof)}), k=k)
    assert f"U = 0.00{k}0, with k = {k}, which by" in words(table)
    assert f"coverage probability of {stated}" in words(table)
    *_, summary = csv.DictReader(io.StringIO(table.to_csv()))
    assert float(summary["p"]) == approx(1 - 2 * stats.t.sf(k, dof), rel=1e-9)
    assert (float(summary["k"]), float(summary["expanded"])) == (k, approx(k * 1e-3))


def test_convolution_gives_the_coverage_of_a_fixed_factor():
    table = au.budget(au.convolution(total, {"a": Uniform(0, 1)}), k=1)
    assert "by convolution gives a coverage probability of 57.7 %" in words(table)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"k": 2, "p": 0.99}, "Give one"),
        ({"k": 0}, "k"),
        ({"k": [1, 2]}, "one finite number"),
        ({"span": "columns"}, "Did you mean 'column'"),
        ({"symbols": {"Y": "q"}}, "Did you mean 'y'"),
        ({"symbols": {"y": "q_{"}}, "braces"),
    ],
)
def test_bad_choices_are_refused(options, cure):
    with pytest.raises(au.InputError, match=cure):
        au.budget(au.linear(total, {"a": Normal(1, 0.1)}), **options)


@pytest.mark.parametrize("with_formula", [False, True])
def test_outputs_and_inputs_take_their_symbols(with_formula):
    case = lambda a: {"q": a**2, "r": a}, {"a": Normal(1, 0.01)}
    formula = au.formula(*case) if with_formula else None
    table = au.budget(au.linear(*case), formula=formula, symbols={"q": r"\dot{m}", "a": "A_0"})
    assert r"budget of $\dot{m}$" in table["q"].to_latex()
    assert "$A_0$ &" in table["r"].to_latex()


def test_relative_uncertainties():
    inputs = {"a": Normal(-4, 0.02), "b": Normal(0, 0.1), "c": Normal(2, 0.5)}
    table = au.budget(au.linear(total, inputs))
    assert [row.relative_u for row in table.rows] == [approx(0.005), None, approx(0.25)]
    assert "u_r/%" in words(table, columns="relative_u")
    assert cells(inputs, "relative_u") == [["0.50"], [], ["25"]]
    assert cells({"a": Normal(1, 1e-6)}, "relative_u") == [["0.00010"]]
    assert cells({"a": Normal(1, 9e-7)}, "relative_u") == [["9.0e-7"]]
    *_, summary = csv.DictReader(io.StringIO(table.to_csv(columns="relative_u")))
    assert float(summary["relative_u"]) == approx(math.hypot(0.02, 0.1, 0.5) / 2)


def test_divisors_of_bounded_sources():
    inputs = {"a": Uniform(1, 0.1), "b": au.Triangular(1, "2 %"), "c": au.Arcsine(0, 1)}
    rows = au.budget(au.linear(total, inputs)).rows
    assert [row.divisor**2 for row in rows] == approx([3, 6, 2])
    assert cells(inputs, "divisor") == [["√3"], ["√6"], ["√2"]]


@pytest.mark.parametrize(
    ("second", "written"),
    [
        (Normal(11.5e-6, 5.8e-7), [["12300", "230"], ["0.00001150", "0.00000058"]]),
        (Normal(2e-9, 1e-10), [["12300", "230"], ["0.00000000200", "0.00000000010"]]),
        (Normal(2e-10, 1e-11), [["1.230e4", "0.023e4"], ["2.00e-10", "0.10e-10"]]),
        (Normal(0, 1e-11), [["1.230e4", "0.023e4"], ["0.0e-11", "1.0e-11"]]),
        (Normal(1, 3e-6), [["12300", "230"], ["1.0000000", "0.0000030"]]),
    ],
)
def test_an_estimate_and_its_u_are_written_alike(second, written):
    assert cells({"a": Normal(12300, 230), "b": second}, ["estimate", "u"]) == written


@pytest.mark.parametrize(
    ("large", "small", "written"),
    [
        (2, 2e-6, ["2.0", "0.0000020", "0"]),
        (2, 2e-7, ["2.0", "0", "0"]),
        (2e-7, 3e-9, ["2.0e-7", "0.030e-7", "0"]),
        (2e9, 3e7, ["2.0e9", "0.030e9", "0"]),
    ],
)
def test_a_column_has_one_power_of_ten(large, small, written):
    inputs = {"a": Normal(1, large), "b": Normal(1, small), "c": 1.0}
    assert cells(inputs, "contribution") == [[x] for x in written]


def test_estimates_of_like_size_share_their_power_of_ten():
    inputs = {"a": Normal(2.5e-9, 1e-10), "b": Normal(3e-11, 2e-12)}
    assert cells(inputs, ["estimate", "u"]) == [["2.50e-9", "0.10e-9"], ["0.0300e-9", "0.0020e-9"]]


def test_a_factor_that_cancels_has_a_coefficient_of_0():
    inputs = {"a": Normal(4.7, 0.01), "b": Normal(1.3, 0.01), "g": Normal(0.7, 0.01), "h": 0.37}
    result = au.linear(lambda a, b, g, h: (a * g * h) / (b * g * h), inputs, check=False)
    assert result.sensitivity["g"] or result.sensitivity["h"]
    table = au.budget(result)
    assert [row.sensitivity for row in table.rows] == [approx(1 / 1.3), approx(-4.7 / 1.69), 0, 0]
    assert "e-" not in table.to_text()


def test_a_small_correction_to_a_large_value_keeps_its_coefficient():
    inputs = {"f": Normal(429e12, 0.3), "a": Normal(0.002, 1e-4), "b": 0.05}
    assert [row.sensitivity for row in au.budget(au.linear(total, inputs)).rows] == [1, 1, 1]


def test_sources_share_the_exponent_of_their_input():
    table = au.budget(au.linear(total, {"h": Normal(6.6e-34, 4e-36) + Normal(0, 3e-37)}))
    assert "h 6.600e-34 0.040e-34 source 1 0.040e-34 source 2 0.0030e-34" in words(
        table, columns=["estimate", "u"]
    )


def test_the_rule_of_the_particle_data_group_serves_a_budget():
    assert "a 1.0 0.4" in words(au.budget(au.linear(total, {"a": Normal(1, 0.37)}), digits="pdg"))


def test_the_parts_of_a_grouped_complex_input_are_named():
    z = au.Complex(Normal([3, 1], 0.1, label="noise"), Normal([4, 2], 0.2))
    table = au.budget(au.linear(lambda z: jnp.abs(z).sum(), {"z": z}), group=True)
    assert [row.source for row in table.rows] == ["real part, noise", "imaginary part"]


def test_a_data_frame_has_the_rows():
    table = au.budget(au.linear(*cases.cadmium_standard()))
    frame = table.to_pandas()
    assert list(frame["name"]) == [row.name for row in table.rows]
    assert frame["share"].sum() == approx(1) and frame["relative_u"][0] == approx(0.05 / 100.28)


def test_divisors_are_those_that_were_stated():
    inputs = {
        "a": Normal(1, expanded="1 %", k=2),
        "b": Normal(1, 0.1),
        "c": Uniform(1, u=0.1),
        "d": Normal(1, limit=0.1, p=0.95),
        "e": Normal([1, 2], expanded=0.1, k=[2, 3]),
    }
    rows = au.budget(au.linear(lambda a, b, c, d, e: a + b + c + d + e.sum(), inputs)).rows
    assert [row.divisor for row in rows] == approx([2, 1, 1, stats.norm.ppf(0.975), 2, 3])


def test_origins_give_the_shares_of_the_composed_model():
    inputs = {"m": Normal(10, 0.2), "V": Normal(2, 0.01, label="flask") + Uniform(0, 0.03)}
    first = au.linear(lambda m, V: {"rho": m / V, "w": m * V}, inputs).as_inputs()
    stage = au.linear(lambda rho, w, g: rho**2 * w * g, first | {"g": Normal(3, 0.05)})
    whole = au.linear(lambda m, V, g: m**3 / V * g, inputs | {"g": Normal(3, 0.05)})
    table = au.budget(stage, origins=True)
    shares = [row.share for row in table.rows if row.role != "input"]
    assert sorted(shares) == approx(sorted(row.share for row in au.budget(whole).rows))
    assert {"m", "V.flask", "g"} <= {row.name for row in table.rows}
    assert "“m”, “V.flask” and “V.2” enter through rho and w" in words(table)
    assert "Correlation" in words(table, origins=False)


def test_a_shared_source_that_acts_in_opposite_senses_says_so():
    gain = Uniform(0, "0.1 %", shared="gain")
    table = au.budget(au.linear(lambda p, m: p - m, {"p": 10 + gain, "m": -10 + gain}))
    assert "0.0058 in p and 0.0058 in m, and moves m the other way" in words(table)


@pytest.mark.parametrize(("left", "kept"), [(1e-14, 0), (1e-11, 1e-11)])
def test_what_rounding_leaves_of_a_shared_source_is_0(left, kept):
    inputs = {"a": Normal(1, 1) + Normal(0, 1, shared="s"), "b": Normal(0, 1, shared="s")}
    table = au.budget(au.linear(lambda a, b: a - (1 - left) * b, inputs))
    assert table.rows[-1].contribution == approx(kept, rel=1e-3, abs=0)


def test_sobol_indices_take_symbols_and_no_coverage_factor():
    result = au.sobol_indices(total, {"a": Normal(1, 1), "b": Normal(1, 1)}, trials=1024)
    assert "$A_0$ &" in au.budget(result, symbols={"a": "A_0"}).to_latex()
    with pytest.raises(au.InputError, match="Leave out k="):
        au.budget(result, k=2)


def test_any_part_of_an_array_output_has_a_budget_beside_its_models_formulas():
    def grid(a, b):
        return {"T": jnp.array([[a * b, a / b], [a, b]])}

    inputs = {"a": Normal(2, 0.1), "b": Normal(3, 0.1)}
    result, formula = au.linear(grid, inputs)["T"], au.formula(grid, inputs)
    for key in (0, -1, slice(1, None), (..., 0), [1, 0], np.eye(2) > 0):
        assert au.budget(result[key], formula=formula).rows == au.budget(result[key]).rows
    other = au.linear(lambda a, b: {"S": grid(a, b)["T"]}, inputs)["S"]
    with pytest.raises(au.InputError, match="formula has no output"):
        au.budget(other[1:], formula=formula)
