import dataclasses
import math
import pickle
import re
import runpy
from pathlib import Path

import cases
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import autounc as au
from autounc import Normal, Uniform

EXAMPLES = Path(__file__).parents[2] / "examples"


def add(a, b):
    return a + b


def prose(report, **options):
    return " ".join(report.to_text(**options).split())


def test_impedance_example_prints_the_results_of_the_gum(capsys):
    runpy.run_path(str(EXAMPLES / "impedance.py"), run_name="__main__")
    text = capsys.readouterr().out
    assert text.splitlines()[6:9] == [
        "R = 127.732 ± 0.071 Ω, U = 0.20 Ω (k = 2.78, p = 95 %)",
        "X = 219.85 ± 0.30 Ω, U = 0.82 Ω (k = 2.78, p = 95 %)",
        "Z = 254.26 ± 0.24 Ω, U = 0.66 Ω (k = 2.78, p = 95 %)",
    ]
    assert text.count("Result") == 1
    assert "First order R 1.000 -0.588 -0.485" in " ".join(text.split())


def test_mass_example_says_that_first_order_is_not_to_be_trusted(capsys):
    runpy.run_path(str(EXAMPLES / "mass.py"), run_name="__main__")
    text = " ".join(capsys.readouterr().out.split())
    assert "first order is not to be trusted" in text
    # The limit is 0.07548, which a million trials know to 0.00005: it may round either way.
    assert re.search(r"0\.054 mg, against 0\.07[56] mg from Monte Carlo", text)
    assert re.search(r"delta_m = 1\.234 ± 0\.07[56] mg", text)
    assert "± 0.054" not in text and "± 0.11" not in text


def test_a_budget_taken_from_a_failed_report_says_so(reports):
    assert "does not confirm first order for y" in reports("mass").budget.to_latex()


def test_a_t_input_is_explained(reports):
    assert "Student’s t" not in prose(reports("impedance"), sections="comparison")  # It is one t.
    report = au.evaluate(add, dict.fromkeys("ab", au.StudentT(0, 1, 3)), trials=10**5)
    wider = 100 * (report.convolution.expanded() / (stats.t.ppf(0.975, 6) * 2**0.5) - 1)
    assert f"its interval for y is {wider:.0f} % wider" in prose(report)


def test_too_few_trials_are_owned_up_to():
    # Correlated rectangles have no convolution, so nothing removes the noise.
    report = au.evaluate(add, correlated(Uniform(0, 1), Uniform(0, 1), 0.1), trials=300, digits=1)
    assert (report.verdict, report.recommendation) == ("undecided", {"y": "first order"})
    text = prose(report, sections=["result", "validation"])
    assert f"trials={report.validation.trials_needed:_}" in text
    assert "Give more trials for a closer check" in text


def correlated(a, b, r):
    return au.Inputs({"a": a, "b": b}, correlation={("a", "b"): r})


@pytest.mark.parametrize(
    ("model", "inputs", "cause", "method"),
    [
        (*cases.mass(), "non-linearity", "Monte Carlo"),
        (add, {"a": Normal(0, 1), "b": Uniform(0, 17)}, "non-normal source", "Monte Carlo"),
        (
            add,
            {"a": Normal(0, 1, dof=200), "b": Uniform(0, 17)},
            "non-normal source",
            "Monte Carlo",
        ),
        (add, dict.fromkeys("ab", au.StudentT(0, 1, 3)), "few degrees of freedom", "first order"),
        # Convolution does not apply to these two.
        (add, correlated(Uniform(0, 1), Uniform(0, 1), 0.8), "non-normal source", "Monte Carlo"),
        (
            lambda a, b: jnp.exp(a + b),
            correlated(Uniform(0, 1), Uniform(0, 1), 0.8),
            "non-linearity",
            "Monte Carlo",
        ),
    ],
)
def test_the_cause_of_a_failure_is_named(model, inputs, cause, method):
    report = au.evaluate(model, inputs, trials=10**5)
    assert (report.verdict, report.cause, report.recommendation) == (
        "failed",
        {"y": cause},
        {"y": method},
    )
    assert cause in prose(report, sections=["result", "validation"])


def test_the_end_gauge_gets_monte_carlo_with_the_allowance_for_its_dof(reports):
    report = reports("end gauge")
    text = prose(report)
    assert "32 nm, against 34 nm" in text  # JCGM 100 H.1.7
    assert "non-linearity in delta_alpha and Delta" in text
    assert "widened for the inputs’ degrees of freedom" in text
    widening = report.linear.k() / 1.959964
    assert report.result["y"].expanded == pytest.approx(
        report.monte_carlo.expanded() * widening, rel=0.01
    )


def test_outputs_may_pass_alone_and_fail_together():
    def model(a):
        return a, jnp.where(abs(a) < 2.5, a, -a)  # Each is normal, but r is 0.8 and not 1.

    text = prose(au.evaluate(model, {"a": Normal(0, 1)}, trials=10**5))
    assert re.search(r"a correlation coefficient differs by 0\.(19|2[01])", text)
    assert "not to be trusted for the outputs taken together" in text


def test_a_standard_deviation_that_does_not_exist_is_not_quoted():
    with pytest.warns(au.UncertaintyWarning, match="few extreme trials"):
        text = prose(au.evaluate(lambda a: 1 / a, {"a": Normal(1, 0.5)}, trials=10**5))
    assert "too heavy for Monte Carlo to settle" in text
    assert "±" not in text


def test_a_first_order_u_of_nan_still_gives_a_report():
    with pytest.warns(au.UncertaintyWarning):
        report = au.evaluate(
            lambda a, b: jnp.sqrt(a**2 + b**2), dict.fromkeys("ab", Normal(0, 0.01)), trials=10**5
        )
    text = prose(report, compare_k=True)
    assert re.search(r"y = 0\.012[56] ± 0\.006[56]", text)  # Rayleigh's: 0.01253 and 0.00655.
    assert "first order gives no uncertainty at all" in text
    assert " ".join(report.warnings[0].split()) in text
    assert report.to_html().count("<img") == 1


def test_random_and_systematic_parts(reports):
    assert "y 0.058 ∞ 0.18 ∞ 0.19 ∞ 1.96 0.37 °C" in prose(reports("thermocouple"))
    assert "random part" not in prose(reports("mass"))


def test_parts_that_do_not_exist_are_explained():
    inputs = correlated(Normal(0, 1, kind="random"), Normal(0, 1), 0.5)
    assert "correlated but differ in kind" in prose(au.evaluate(add, inputs, trials=1000))


def test_coverage_factors_side_by_side():
    text = prose(au.evaluate(*cases.multimeter(), trials=10**5), compare_k=True)
    for row in ("k = 2 2.00 0.059", "Student’s t 1.96 0.058", "Convolution 1.71 0.051"):
        assert row in text


def test_seed_trials_title_and_versions_are_printed():
    inputs = {"a": Normal(0, 1), "b": Normal(0, 1)}
    report = au.evaluate(add, inputs, trials=2000, seed=2**40 + 7, title="Run 3", digits=1)
    text = prose(report)
    assert text.startswith("Run 3")
    assert f"2000 trials with seed {2**40 + 7}" in text
    assert f"numpy {np.__version__}" in text
    assert report.validation.tolerance == 0.5


def test_a_report_follows_from_its_fields(reports):
    report = reports("thermocouple")
    fields = {field.name: getattr(report, field.name) for field in dataclasses.fields(report)}
    assert " ".join(fields) == (
        "linear monte_carlo validation comparison method conformity formula convolution p k "
        "symbols tolerance non_linear_inputs units title warnings versions"
    )
    assert au.Report(**fields).to_latex() == report.to_latex()
    assert pickle.loads(pickle.dumps(report)).to_html() == report.to_html()
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.p = 0.5


def test_a_misspelt_unit_is_an_error():
    with pytest.raises(au.InputError, match="Did you mean 'R'"):
        au.evaluate(*cases.impedance(), units={"r": "ohm"})


def test_a_model_that_is_not_jax():
    report = au.evaluate(lambda x: math.log(x), {"x": Normal(2, 0.002)}, trials=500, black_box=True)
    assert "y = 0.6931 ± 0.0010" in str(report)
    assert "come from sequential perturbation" in prose(report)


def test_many_outputs_show_the_one_that_fails(monkeypatch):
    monkeypatch.setattr("autounc._monte_carlo.method._MOST_DRAWS", 10**7)
    curved = (np.arange(200) == 150) * 1.0
    with pytest.warns(au.UncertaintyWarning, match="cut to 6,000 trials"):
        report = au.evaluate(lambda x: x + curved * x**2, {"x": Normal(0, 0.3)}, units="V")
    assert report.cause["y[150]"] == "non-linearity"
    assert "Monte Carlo is quoted for 1 of the elements of y" in prose(report)
    assert "The methods agree least at y[150]" in prose(report)
    assert "y[77] = 0.00 ± 0.30 V" in prose(report, outputs=[77])
