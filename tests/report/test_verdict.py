"""What a report recommends, why, and how often that is right."""

import dataclasses
import math
from pathlib import Path

import cases
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from report.textbook import readings
from scipy import integrate, optimize, stats

import autounc as au
from autounc import Normal, Uniform

pytestmark = pytest.mark.usefixtures("quick_compiling")

FIRST, SAMPLED = {"y": "first order"}, {"y": "Monte Carlo"}
Z = stats.norm.ppf(0.975)


def same(x):
    return x


def add(a, b):
    return a + b


def run(model, inputs, **options):
    return au.evaluate(model, inputs, **{"trials": 30_000} | options)


def opening(report):
    return " ".join(report.to_text().split("\nModel\n")[0].split())


@pytest.mark.parametrize(
    "x",
    [
        Normal(10, 0.99),
        au.observations([9.8, 10.1, 10.0, 10.3, 9.8]),
        au.observations([10.01, 10.03, 10.02]),
        Normal(1, 0.02, dof=9),
        Normal(429e12, 0.3),
        Normal(1e-170, 1e-172),
    ],
)
@pytest.mark.parametrize("trials", [50, 30_000])
def test_an_exact_first_order_result_passes(x, trials):
    report = run(same, {"x": x}, trials=trials, digits=4)
    assert (report.verdict, report.recommendation, report.warnings) == ("passed", FIRST, ())
    assert report.agreement["y"] < 1e-9


def test_two_trials_confirm_nothing_unless_the_model_is_exact():
    assert run(same, {"x": Normal(0, 1)}, trials=2).verdict == "passed"
    assert run(lambda x: x**2, {"x": Normal(1, 0.001)}, trials=2).verdict != "passed"


def test_several_exact_outputs_pass_together():
    columns = {name: column[:4] for name, column in cases.H2_READINGS.items()}
    for inputs in (
        au.observations(columns),
        {"V": Normal(1, 0.1, dof=3), "I": Normal(2, 0.1), "phi": Normal(0, 1)},
    ):
        report = run(lambda V, I, phi: (V + 100 * I, V - phi), inputs, trials=500)
        assert report.verdict == "passed"


def test_the_agreement_does_not_depend_on_the_unit():
    inputs = {"d": Normal(1.993, 0.0125), "T": Normal(292.8, 0.055), "p": Normal(101.4, 1.05)}
    slow, fast = (
        run(lambda d, T, p, unit: unit * jnp.sqrt(2 * 287.058 * d * T / p), inputs | {"unit": x})
        for x in (1.0, 3.6)
    )
    assert (slow.recommendation, fast.recommendation) == (FIRST, FIRST)
    assert slow.agreement["y"] == approx(fast.agreement["y"], rel=1e-6)
    # Fieller's interval for the ratio of d·T to p; d·T is normal to a part in a million.
    a, b = math.hypot(0.0125 / 1.993, 0.055 / 292.8), 1.05 / 101.4
    high = optimize.brentq(lambda r: (r - 1) / math.hypot(a, r * b) - Z, 1, 2) ** 0.5
    assert slow.agreement["y"] == approx((high - 1) / (Z * math.hypot(a, b) / 2) - 1, abs=1e-3)


def test_a_standard_solution_and_a_cylinder_keep_first_order():
    report = run(*cases.cadmium_standard())
    assert (report.recommendation, report.agreement["y"]) == (FIRST, approx(0.011, abs=0.002))
    assert "chiefly from V (6" in opening(report)
    caliper = Uniform(0, 0.02, shared="caliper")
    inputs = {
        "m": Normal(66.52, 0.02),
        "d": au.observations([20.02, 20.00, 20.03, 20.01, 20.02]) + caliper,
        "h": 78.31 + au.resolution(0.01) + caliper,
    }
    report = run(lambda m, d, h: 4000 * m / (jnp.pi * d**2 * h), inputs)
    assert (report.recommendation, report.agreement["y"]) == (FIRST, approx(0.03, abs=0.003))
    assert report.cause == {"y": "non-normal source"}


@pytest.mark.slow
def test_a_cause_is_what_the_gap_would_shrink_without():
    def pendulum(L, T):
        return 4 * np.pi**2 * L / T**2

    inputs = {"L": Uniform(0.995, 0.001), "T": readings(2.0, 0.0026, 10)}
    report = run(pendulum, inputs)
    assert (report.recommendation, report.cause) == (FIRST, {"y": "few degrees of freedom"})
    text = " ".join(report.to_text(sections="validation").split())
    assert "the cause is few degrees of freedom in T (ν = 9)" in text
    reports = {
        name: run(pendulum, inputs | {name: Normal(x.value, x.u)}) for name, x in inputs.items()
    }
    gaps = {name: x.validation.d_high for name, x in reports.items()}
    assert gaps["T"] < report.validation.d_high < gaps["L"]


@pytest.mark.parametrize("black_box", [False, True])
def test_non_linearity_names_its_input(black_box):
    inputs = {"a": Normal(0, 1), "b": Normal(2, 0.5), "c": Normal(0, 1)}
    report = run(lambda a, b, c: a + b**2 + c, inputs, trials=4000, black_box=black_box)
    assert "The cause is non-linearity in b." in opening(report)


def test_the_shape_of_an_earlier_stage_is_not_taken_for_non_linearity():
    earlier = au.monte_carlo(lambda s: {"x": jnp.exp(s)}, {"s": Normal(0, 0.5)}, trials=30_000)
    report = run(same, earlier.as_inputs())
    assert (report.recommendation, report.cause) == (SAMPLED, {"y": "non-normal source"})
    assert report.result["y"].low == approx(math.exp(-Z / 2), rel=0.05)


def test_dof_is_set_aside_in_the_comparison_and_kept_in_the_result():
    report = run(same, {"x": Normal(10, 0.1, dof=4) + Uniform(0, 0.2)})
    assert (report.recommendation, report.result["y"].expanded) == (FIRST, approx(0.317, abs=5e-4))
    plain = run(same, {"x": Normal(10, 0.1) + Uniform(0, 0.2)})
    assert report.agreement == approx(plain.agreement)


def test_monte_carlos_interval_gets_the_allowance_for_dof():
    t = stats.t.ppf(0.975, 4)
    result = run(lambda x: jnp.exp(x), {"x": Normal(0, 0.5, dof=4)}, trials=10**5).result["y"]
    assert (result.low, result.high) == approx(np.exp([-t / 2, t / 2]), rel=0.03)
    assert run(same, {"x": Uniform(0, 1, dof=4)}).result["y"].expanded == approx(0.95 * t / Z, 0.01)
    with pytest.warns(au.UncertaintyWarning, match="zero slope"):
        result = run(lambda x: x**2, {"x": Normal(0, 1, dof=4)}).result["y"]
    assert 0 < result.low < stats.chi2.ppf(0.025, 1) and result.high > t**2


def test_a_triplicate_keeps_the_estimate_and_is_named():
    inputs = {"m": au.observations([10.01, 10.03, 10.02]), "V": Normal(5, 0.02)}
    text = opening(run(lambda m, V: m / V, inputs, method="Monte Carlo"))
    assert "y = 2.0040 ± 0.0081" in text
    assert "draws m from Student’s t with ν = 2" in text


def test_derivatives_that_are_not_to_be_trusted_overrule_the_intervals():
    with pytest.warns(au.UncertaintyWarning):
        report = run(lambda x: jnp.clip(x, 0, 1), {"x": Normal(1.05, 0.02)}, trials=250_000)
    squares = integrate.quad(lambda z: (z - 2.5) ** 2 * stats.norm.pdf(z), 2.5, 10)[0]
    assert report.result["y"].u == approx(0.02 * (squares - 0.002004**2) ** 0.5, rel=0.08)
    assert report.recommendation == SAMPLED
    assert "can be trusted" not in str(report)

    with pytest.warns(au.UncertaintyWarning, match="zero slope"):
        inputs = {"a": Normal(0, 1), "b": Normal(0, 1)}
        report = run(lambda a, b: {"y": a + 0.3 * b**2, "y2": a}, inputs, tolerance=0.9)
    assert report.recommendation == {"y": "Monte Carlo", "y2": "first order"}


def test_a_dominant_rectangle_gets_monte_carlo():
    parts = [Uniform(0, u=1)] * 3 + [Uniform(0, u=10)]  # JCGM 101 9.2.4
    report = run(*cases.sum_of_four(*parts))
    assert (report.verdict, report.recommendation) == ("failed", SAMPLED)
    assert report.result["y"].expanded == approx(17.01581, rel=1e-4)
    assert "the non-normal source d (uniform, 97 % of the variance)" in opening(report)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "shape", "method", "least"),
    [
        (3, Normal, None, 0.92),
        (3, Normal, "Monte Carlo", 0.94),
        (4, Uniform, None, 0.93),
        (10, Uniform, None, 0.94),
    ],
)
def test_the_quoted_interval_covers_the_truth(count, shape, method, least):
    """Readings plus an offset with u = 1. U depends on s alone, and so is tabulated."""
    grid, rng = np.geomspace(0.05, 12, 9), np.random.default_rng(count)
    stated = [{"a": readings(0, s * count**0.5, count), "b": shape(0, u=1)} for s in grid]
    factors = [
        run(add, x, trials=2000, method=method).result["y"].expanded for x in stated
    ] / np.hypot(grid, 1)
    for sigma in (0.2, 0.5, 1, 2, 5):
        x = rng.normal(0, sigma * count**0.5, (20_000, count))
        offset = rng.normal(size=len(x)) if shape is Normal else rng.uniform(-1, 1, len(x)) * 3**0.5
        s = x.std(axis=1, ddof=1) / count**0.5
        expanded = np.interp(np.log(s), np.log(grid), factors) * np.hypot(s, 1)
        assert least <= (abs(x.mean(axis=1) + offset) <= expanded).mean() <= 0.98


def test_the_tolerance_decides_and_is_checked():
    report = run(same, {"x": au.Triangular(0, 1)})
    assert report.agreement["y"] == approx(1 - (1 - 0.05**0.5) * 6**0.5 / Z, abs=1e-4)  # 0.0297
    assert dataclasses.replace(report, tolerance=0.030).recommendation == FIRST
    assert run(same, {"x": au.Triangular(0, 1)}, tolerance=0.029).recommendation == SAMPLED
    for bad in (5, 0, "5 %", math.nan, [0.05], None):
        with pytest.raises(au.InputError, match=r"such as 0\.05 for 5 %"):
            run(same, {"x": Normal(0, 1)}, tolerance=bad)


def test_a_saved_report_keeps_its_verdict(tmp_path):
    report = run(*cases.mass(), tolerance=0.1, trials=2000)
    report.write(tmp_path / "report.json")
    loaded = au.load(tmp_path / "report.json")
    assert (loaded.agreement, loaded.result, str(loaded)) == (
        report.agreement,
        report.result,
        str(report),
    )


def test_a_report_of_format_1_has_an_agreement():
    report = au.load(Path(__file__).parents[1] / "storage" / "format_1" / "report.json")
    gap = 7 + Z * (35 / 6) ** 0.5 - 11  # Two dice, whose trials end at 3 and 11.
    assert report.agreement["sum"] == approx(gap / (Z * (35 / 6) ** 0.5))
    assert "sum = 7." in opening(report)
    assert report.validation.interval is None


@pytest.mark.parametrize("dof", [math.inf, 20])
def test_a_t_that_has_been_through_monte_carlo_raises_no_alarm(dof):
    first = au.monte_carlo(lambda x: {"a": 2 * x}, {"x": au.StudentT(1, 0.05, 5)}, trials=10**5)
    inputs = first.as_inputs() | {"b": Normal(1, 0.01, dof=dof)}
    report = au.evaluate(lambda a, b: a + b, inputs, trials=10**5)
    assert report.agreement["y"] < 0.03
    text = " ".join(str(report).split())
    assert "is larger for" not in text and "not that of a linear model" not in text
