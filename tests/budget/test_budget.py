import dataclasses
import math

import cases
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import autounc as au
from autounc import Normal, Uniform
from autounc._budget.formatter import Formatter
from autounc._budget.notes import SAME_SCALE, foot
from autounc._budget.options import Options
from autounc._budget.rows import OutputBudget, OutputSummary
from autounc._page.text import plain
from autounc._results.flat import Method


def add(a, b):
    return a + b


def rows_of(model, inputs, method=au.linear, **options):
    rows = au.budget(method(model, inputs), **options).rows
    assert math.fsum(row.share for row in rows) == approx(1, abs=1e-12)
    return {row.name: row for row in rows}


def test_end_gauge_has_the_contributions_of_the_gum(reports):
    table = reports("end gauge").budget
    rows = {row.name: row for row in table.rows}
    assert list(rows) == list(cases.end_gauge()[1])
    published = {"l_s": 25, "d0": 5.8, "alpha_s": 0, "delta_alpha": 2.9, "delta_theta": 16.6}
    assert {name: rows[name].contribution for name in published} == approx(published, abs=0.05)
    row = rows["delta_theta"]
    assert (row.distribution, row.evaluation, row.dof, row.unit) == ("uniform", "B", 2, "K")
    assert (row.sensitivity, row.formula) == (approx(-50000623 * 11.5e-6), "-l_s*alpha_s")
    assert rows["l_s"].share == approx((25 / 31.66388) ** 2, rel=1e-6)
    with pytest.raises(dataclasses.FrozenInstanceError):
        row.share = 0


@pytest.mark.parametrize(("truncate", "k", "expanded"), [(False, 2.90, 92), (True, 2.92, 92)])
def test_end_gauge_statement_at_99_percent(truncate, k, expanded):
    result = au.linear(*cases.end_gauge(), truncate=truncate)
    text = " ".join(str(au.budget(result, units="nm", p=0.99)).split())
    assert f"u = 32 nm, with ν_eff = 16.8. Expanded uncertainty U = {expanded} nm" in text
    assert f"k = {k:.2f} from Student’s t for a coverage probability of 99 %" in text
    assert "y = 50000838 ± 32 nm" in text
    certified = au.budget(result, units="nm", p=0.99, quote="expanded")
    assert f"y = 50000838 ± {expanded} nm" in " ".join(str(certified).split())


def test_each_output_has_its_rows_and_a_correlation_row(reports):
    table = reports("impedance").budget
    assert list(table) == ["R", "X", "Z"]
    assert table.rows == sum((table[name].rows for name in table), ())
    for name, u in zip(table, (0.07107141, 0.2955817, 0.2363361), strict=True):
        *sources, correlation = table[name].rows
        assert correlation.role == "correlation"
        assert correlation.share == approx(
            1 - sum((x.contribution / u) ** 2 for x in sources), 1e-5
        )
    assert "d(X)" not in str(table["R"])


def test_correlation_row_is_twice_the_covariance():
    inputs = {"a": Normal(0, 1), "b": Normal(0, 2)}
    assert "correlation" not in rows_of(add, inputs)
    rows = rows_of(add, au.Inputs(inputs, correlation={("a", "b"): 0.6}))
    assert rows["correlation"].share == approx(2.4 / 7.4)


def test_inputs_from_an_earlier_result_keep_their_correlation():
    stage = au.linear(lambda x: {"a": x, "b": 2 * x}, {"x": Normal(0, 1)}).as_inputs()
    shares = {name: row.share for name, row in rows_of(add, stage).items()}
    assert shares == approx({"a": 1 / 9, "b": 4 / 9, "correlation": 4 / 9})


def test_sources_of_one_input_are_rows_under_it():
    rows = rows_of(*cases.cadmium_standard())
    assert list(rows) == ["m", "P", "V.calibration", "V.repeatability", "V.temperature"]
    row = rows["V.calibration"]
    assert (row.inputs, row.estimate, row.u) == (("V",), 100, approx(0.1 / math.sqrt(6)))
    assert row.input_u == approx(math.sqrt(0.01 / 6 + 0.02**2 + 0.084**2 / 3))
    assert row.contribution == approx(row.u * 1002.69972 / 100)


def test_a_shared_source_is_one_row_that_adds_linearly(reports):
    table = reports("thermocouple").budget
    rows = {row.name: row for row in table.rows}
    assert list(rows) == ["V1.noise", "V2.noise", "x3", "voltmeter"]
    assert rows["voltmeter"].contribution == approx(25 * 0.004 + 10 * 0.005)
    assert rows["voltmeter"].u is None
    assert "0.0040 in V1 and 0.0050 in V2" in str(table)


def test_an_input_with_only_shared_sources_keeps_its_estimate():
    inputs = {"a": Normal(1, 0.25, shared="ruler"), "b": Normal(2, 0.25, shared="ruler")}
    rows = rows_of(lambda a, b: a * b, inputs)
    assert (rows["a"].role, rows["a"].estimate, rows["a"].sensitivity) == ("input", 1, 2)
    assert (rows["ruler"].sensitivity, rows["ruler"].contribution) == (3, 0.75)


def test_an_exact_input_has_its_coefficient():
    row = rows_of(lambda a, b: a * b, {"a": 2, "b": Normal(3, 0.1)})["a"]
    assert (row.role, row.estimate, row.sensitivity, row.contribution) == ("exact", 2, 3, 0)


def test_complex_parts_are_rows():
    rows = rows_of(lambda z: jnp.abs(z), {"z": au.Complex(Normal(3, 0.1), Normal(4, 0.2))})
    assert [(x.estimate, x.contribution) for x in rows.values()] == [
        (3, approx(0.06)),
        (4, approx(0.16)),
    ]


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_extreme_magnitudes(scale):
    rows = rows_of(add, {"a": Normal(0, 3 * scale), "b": Normal(0, 4 * scale)})
    assert [row.share for row in rows.values()] == approx([0.36, 0.64])


def test_no_uncertainty_has_no_shares():
    table = au.budget(au.linear(add, {"a": 1.0, "b": 2.0}))
    assert all(math.isnan(row.share) for row in table.rows)
    assert "Result: y = 3." in str(table)


def test_second_order_terms_are_rows():
    rows = rows_of(*cases.end_gauge(), au.second_order)
    pairs = [rows[f"{x} × delta_alpha"].contribution for x in ("theta", "Delta")]
    assert math.hypot(*pairs) == approx(11.7, abs=0.05)  # JCGM 100 H.1.7
    assert rows["alpha_s × delta_theta"].contribution == approx(1.7, abs=0.05)
    assert rows["l_s"].share == approx((25 / 33.80655) ** 2, rel=1e-6)


def test_perturbation_gives_the_same_budget():
    inputs = {"a": Normal(3, 0.3), "b": Normal(2, 0.2)}
    rows = rows_of(lambda a, b: a**2 / b, inputs, au.perturbation)
    assert [row.contribution for row in rows.values()] == approx([0.9, 0.4545455])


def test_convolution_gives_its_own_coverage_factor():
    text = " ".join(str(au.budget(au.convolution(*cases.multimeter()), units="V")).split())
    assert "U = 0.051 V, with k = 1.71 from convolution" in text


def test_sobol_indices_are_shares():
    table = au.budget(au.sobol_indices(*cases.ishigami(), trials=2**15), sort=True)
    assert [row.name for row in table.rows] == ["x2", "x1", "x3", "interactions"]
    assert [row.share for row in table.rows] == approx([0.4424, 0.3139, 0, 0.2437], abs=0.03)
    assert table.rows[2].total == approx(0.2437, abs=0.03)
    assert "Total index" in str(table)


def test_sorting_keeps_an_inputs_sources_together():
    assert list(rows_of(*cases.cadmium_standard(), sort="share")) == [
        *("V.temperature", "V.calibration", "V.repeatability", "m", "P")
    ]


def test_elements_are_grouped_on_request():
    result = au.linear(lambda x: x.sum(), {"x": Normal([1.0, 2.0], [0.3, 0.4])})
    assert [row.name for row in au.budget(result).rows] == ["x[0]", "x[1]"]
    (row,) = au.budget(result, group=["x"]).rows
    assert (row.count, row.estimate, row.u, row.sensitivity) == (2, None, None, 1)
    assert row.contribution == approx(0.5)
    assert "x (2 elements)" in au.budget(result).to_text(group=True)


def test_a_million_elements_are_grouped_or_refused():
    result = au.linear(lambda x: x.mean(), {"x": Normal(np.ones(10**6), 0.1) + Normal(0, 0.05)})
    assert [row.contribution for row in au.budget(result).rows] == approx([1e-4, 0.05])
    with pytest.raises(au.InputError, match="group=True"):
        au.budget(result, group=False)


def test_warnings_stay_with_the_table():
    with pytest.warns(au.UncertaintyWarning):
        table = au.budget(au.linear(lambda a, b: a**2 + b, {"a": Normal(0, 3), "b": Normal(0, 1)}))
    for text in (str(table), table.to_latex(), table.to_html(), table.to_csv()):
        assert "zero slope" in text


INPUTS = {"a": Normal(1, 0.1), "b": Uniform(2, 0.2)}


@pytest.mark.parametrize(
    ("make", "cure"),
    [
        (lambda: au.monte_carlo(add, INPUTS, trials=100), "sobol_indices"),
        (lambda: au.sweep(add, INPUTS | {"a": np.ones(501)}), "Sweep fewer points"),
        (lambda: au.worst_case(add, INPUTS), "takes the result of linear"),
        (lambda: au.linear(lambda a, b: a * np.ones(10**4), INPUTS), r"result\[:10\]"),
    ],
)
def test_results_without_a_budget_are_refused(make, cure):
    with pytest.raises(au.InputError, match=cure):
        au.budget(make())


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"units": {"Y": "V"}}, "Did you mean 'y'"),
        ({"units": {"y": 3}}, "must be text"),
        ({"digit": 3}, "Did you mean 'digits'"),
        ({"digits": 0}, "whole number"),
        ({"columns": ["shares"]}, "Did you mean 'share'"),
        ({"sort": "size"}, "not known"),
        ({"group": ["a"]}, "no array input"),
        ({"label": "a}b"}, "tab:budget"),
        ({"compare_k": True}, "not an option here"),
        ({"p": 95}, "p"),
    ],
)
def test_bad_options_are_refused(options, cure):
    with pytest.raises(au.InputError, match=cure):
        au.budget(au.linear(add, INPUTS), **options)


def test_the_formula_of_another_model_is_refused():
    with pytest.raises(au.InputError, match="same model"):
        au.budget(au.linear(add, INPUTS), formula=au.formula(lambda a, b: a * b, INPUTS))


def test_after_a_monte_carlo_stage_the_note_gives_the_scale_of_the_t():
    stage = au.monte_carlo(lambda x: {"a": 2 * x}, {"x": au.StudentT(1, 0.05, 4)}, trials=20_000)
    result = au.linear(lambda a, b: {"y": a, "z": b}, stage.as_inputs() | {"b": Normal(1, 0.01)})
    assert result.expanded()["y"] == approx(stats.t.ppf(0.975, 4) * 0.1, rel=1e-3)
    y, z, fixed = (
        " ".join(au.budget(result, k=k)[name].to_text().split())
        for name, k in (("y", None), ("z", None), ("y", 2))
    )
    scaled = "That is by Student’s t with a scale of 0.10 in place of u"
    assert f"k = {result.k()['y']:.2f} for a coverage probability of 95 %. {scaled}" in y
    held = 200 * stats.t.cdf(2 * result.u["y"] / 0.1, 4) - 100
    assert f"k = 2, which gives a coverage probability of {held:.1f} %. {scaled}" in fixed
    assert "k = 1.96 from the normal distribution" in z


@pytest.mark.parametrize(("gap", "is_told"), [(0.9 * SAME_SCALE, False), (1.1 * SAME_SCALE, True)])
def test_a_scale_that_is_nearly_u_is_not_mentioned(gap, is_told):
    summary = OutputSummary("y", Method.FIRST_ORDER, None, 1.0, 0.1, dof=4, scale_per_u=1 - gap)
    summary = summary.with_ends(0.722, 1.278)
    note = plain(*foot(OutputBudget(summary, ()), Formatter(Options()), 0.95, with_result=False))
    assert ("scale" in note, "from Student’s t" in note) == (is_told, not is_told)
