"""One set of figures wherever a result is stated, and the options that choose how."""

import csv
import dataclasses
import functools
import io
import math
import pickle
import re
from pathlib import Path

import GTC
import jax.numpy as jnp
import numpy as np
import pytest
from papers import pendulum
from pytest import approx
from scipy import stats

import autounc as au
from autounc import Normal, Uniform

pytestmark = pytest.mark.usefixtures("quick_compiling")


def run(model, inputs, **options):
    return au.evaluate(model, inputs, **{"trials": 30_000} | options)


def words(printable, **options):
    return " ".join(printable.to_text(**options).split())


def add(a, b):
    return a + b


def budget_of(x, **options):
    return au.budget(au.linear(lambda x: x, {"x": x}), **options)


@pytest.mark.parametrize(
    "count",
    [2, 3, 5, pytest.param(4, marks=pytest.mark.slow), pytest.param(7, marks=pytest.mark.slow), 10],
)
@pytest.mark.parametrize("model", [lambda a, b, c: a - 2 * b + c, lambda a, b, c: a * c / b**2])
def test_few_readings_give_the_figures_of_the_gum(model, count):
    rng = np.random.default_rng(count)
    a, b = rng.normal(5, 0.01, count), rng.normal(2, 0.003, count + 1)
    inputs = {"a": au.observations(a), "b": au.observations(b), "c": Normal(3, 0.003)}
    report = run(model, inputs)
    peer = model(GTC.type_a.estimate(a), GTC.type_a.estimate(b), GTC.ureal(3, 0.003))
    k = stats.t.ppf(0.975, peer.df)
    assert report.result["y"][:4] == approx((peer.x, peer.u, k * peer.u, k), rel=1e-9)
    assert report.linear.dof == approx(peer.df)
    assert (report.recommendation, report.warnings) == ({"y": "first order"}, ())


def test_the_pendulum_of_the_readme():
    report = run(*pendulum(5))
    assert report.result["g"][1:4] == approx((0.0125, 0.030, 2.42), rel=0.012)
    assert report.verdict == "failed"  # Clause 8 compares with the t of JCGM 101.
    assert report.monte_carlo.u == au.monte_carlo(*pendulum(5), trials=30_000).u
    for text in (str(report), report.to_html(plots=False), report.to_latex()):
        assert "confirms" in text and not re.search("failed|trusted", text)
    assert "failed" in report.to_text(sections=["validation"])


def test_the_t_of_readings_is_set_aside_as_dof_is():
    readings = au.observations([1.0, 1.3])
    drawn, stated = (
        run(add, {"a": Uniform(0, 1), "b": b}) for b in (readings, Normal(1.15, 0.15, dof=1))
    )
    assert drawn.recommendation == stated.recommendation == {"y": "Monte Carlo"}
    assert drawn.agreement == approx(stated.agreement, rel=1e-4)
    assert drawn.result["y"] == approx(stated.result["y"], rel=2e-3)


def test_the_second_run_of_a_black_box_is_freed_of_its_noise_too():
    inputs = {"a": au.observations([5, 5.01, 5.02]), "b": Uniform(2, 0.001)}
    report = run(lambda a, b: math.log(a) * b, inputs, trials=2000, black_box=True)
    assert "Monte Carlo confirms" in words(report) and report.agreement["y"] < 0.01


def test_a_curved_model_with_few_readings_gets_the_interval_of_jcgm_101():
    x = au.observations([0.1, -0.5, 0.4, 0.6, -0.3, -0.2, 0.3, -0.4])
    report = run(lambda x: jnp.exp(x), {"x": x})
    assert (report.recommendation, report.cause) == ({"y": "Monte Carlo"}, {"y": "non-linearity"})
    assert report.result["y"][4:] == approx(np.exp(stats.t(7, 0, x.u).interval(0.95)), rel=2e-3)


def test_the_far_tails_of_two_readings_bring_no_warning_to_first_order():
    case = lambda x: jnp.log(x), {"x": au.observations([9.99, 10.01])}
    report = run(*case)
    assert report.monte_carlo.warnings and not report.warnings
    with pytest.warns(au.UncertaintyWarning, match="finite"):
        run(*case, method="Monte Carlo")


def test_where_only_a_shape_matters_the_budget_keeps_its_u():
    report = run(lambda x: 2 * x, {"x": Uniform(1, 1)})
    assert report.result["y"][:4] == approx((2, 2 / 3**0.5, 1.9, 0.95 * 3**0.5), rel=1e-4)
    assert report.result["y"].u == report.linear.u
    assert report.recommendation == {"y": "Monte Carlo"}
    assert not re.search("trusted|Warning|not confirm", str(report) + str(report.budget))


@pytest.mark.parametrize(("k", "held"), [(1, "57.7"), (2, "100")])
def test_a_given_k_has_the_coverage_of_the_shape(k, held):
    assert f"(k = {k}, p = {held} %)" in words(run(lambda x: x, {"x": Uniform(1, 1)}, k=k))


def test_the_method_can_be_chosen():
    report = run(*pendulum(6), method="Monte Carlo")
    assert report.result["g"][:2] == (report.monte_carlo.value["g"], report.monte_carlo.u["g"])
    assert report.recommendation == {"g": "Monte Carlo"} and "trusted" not in str(report)
    assert "first order gives u = 0.011 and U = 0.024" in words(report)
    curved = run(lambda x: x**2, {"x": Normal(1, 0.5)}, method="first order")
    assert curved.result["y"][:2] == (1, 1) and curved.recommendation == {"y": "first order"}
    assert "Monte Carlo does not confirm it" in words(curved)
    assert "approximation" in curved.budget.to_latex()


CASES = {
    "first order": lambda **options: run(*pendulum(4), **options),
    "shape": lambda **options: run(add, {"a": Uniform(1, 1), "b": Normal(0, 0.1)}, **options),
    "chosen": lambda **options: run(*pendulum(6), method="Monte Carlo", **options),
    "curved": lambda **options: run(lambda x: x + 0.2 * x**3, {"x": Normal(0, 1)}, **options),
}


@functools.cache
def evaluated(name, k):
    return CASES[name](k=k)


def cited(printable, folder, **options):
    printable.write(folder / "n.sty", **options)
    lines = re.findall(r"\\autouncdef\{n/[gy]:(\w+)\}(.*)", (folder / "n.sty").read_text())
    return {name: list(map(float, re.findall(r"\\num\{(.*?)\}", text))) for name, text in lines}


@pytest.mark.filterwarnings("ignore::autounc.UncertaintyWarning")
@pytest.mark.parametrize("options", [{}, {"quote": "expanded"}, {"rounding": "up", "digits": 1}])
@pytest.mark.parametrize("k", [None, 2])
@pytest.mark.parametrize("name", CASES)
def test_one_set_of_figures(name, k, options, tmp_path):
    report = evaluated(name, k)
    (exact,) = report.result.values()
    figures = cited(report, tmp_path, **options)
    assert figures == cited(report.budget, tmp_path, **options)
    (value,), (u,), (expanded,), (factor,), (p,) = map(figures.get, ("value", "u", "U", "k", "p"))
    after_sign = expanded if "quote" in options else u
    assert figures["result"] == [value, after_sign]
    assert factor == (k or approx(exact.k, abs=0.005))
    if "rounding" not in options:
        assert (u, expanded) == approx((exact.u, exact.expanded), rel=0.05)
    for printable in (report, report.budget):
        text = words(printable, **options)

        def stated(pattern, text=text):
            return set(map(float, re.findall(pattern + r"(-?[\d.]*\d)", text)))

        assert stated(" ± ") == {after_sign} and stated(r"\bk = ") == {factor}
        assert stated("standard uncertainty u = ") == {u}
        assert stated("(?:,|uncertainty) U = ") == {expanded}
        assert stated("(?:p = |probability of )") == {p}
        records = list(csv.DictReader(io.StringIO(printable.to_csv(**options))))
        best = [x for x in records if x["note"] == "recommended"] if "note" in records[0] else []
        record = (best or [x for x in records if x["role"] == "first order"])[0]
        fields = ("estimate", "u", "expanded", "k", "low", "high")
        assert tuple(float(record[field]) for field in fields) == exact


def test_a_lopsided_interval_has_no_plus_or_minus_of_expanded_uncertainty(tmp_path):
    report = run(lambda x: jnp.exp(x), {"x": Normal(0, 0.4)})
    assert "±" not in words(report, quote="expanded") + words(report.budget, quote="expanded")
    assert "result" not in cited(report, tmp_path, quote="expanded")


def test_the_budget_of_an_output_that_is_not_shown_has_its_result():
    report = run(lambda x: x * np.arange(1, 61), {"x": Uniform(0, 1)}, trials=4000)
    assert "y[30]" not in report.to_text() and "from Monte Carlo" in words(report.budget["y[30]"])


def test_a_saved_report_of_an_earlier_release_quotes_what_it_did():
    old = dataclasses.replace(run(*pendulum(5)), comparison=None)
    assert (
        old.recommendation == {"g": "Monte Carlo"} and old.result["g"].u == old.monte_carlo.u["g"]
    )
    saved = au.load(Path(__file__).parents[1] / "storage" / "format_2" / "report.json")
    assert saved.recommendation["sum"] == "Monte Carlo"
    assert saved.result["sum"].u == saved.monte_carlo.u["sum"]


@pytest.mark.parametrize(
    ("u", "options", "printed"),
    [
        (0.074, {"digits": 1}, ("0.07", "0.2")),
        (0.0524, {"digits": 1}, ("0.05", "0.1")),
        (0.0528, {"digits": 1}, ("0.05", "0.2")),
        (0.1211, {}, ("0.12", "0.24")),
        (0.1211, {"rounding": "up"}, ("0.13", "0.25")),
        (0.0991, {"rounding": "up"}, ("0.10", "0.20")),
        (0.1 + 0.2, {"rounding": "up"}, ("0.30", "0.60")),
    ],
)
def test_rounding(u, options, printed):
    text = words(budget_of(Normal(1, u), k=2, **options))
    assert re.search(r"u = ([\d.]+),.* U = ([\d.]+),", text).groups() == printed


def test_a_correlated_pair_is_one_chief_source():
    pair = {"a": Normal(2, 0.02), "b": Normal(1, 0.009)}
    report = run(lambda a, b: a / b, au.Inputs(pair, correlation={("a", "b"): 0.45}))
    assert "chiefly from a and b together." in words(report)


def test_a_calibration_has_the_widths_as_they_were_stated(tmp_path):
    inputs = {
        "a": Normal(200, expanded="0.5 %", k=2, unit="V"),
        "b": Uniform(3, "30 mV", unit="V") + au.resolution(0.01),
        "c": Uniform(10, "0.1 % + 2 mV", unit="V"),
        "d": au.Triangular([-4, 8], "50 ppm", unit="V"),
    }
    result = au.linear(lambda a, b, c, d: a - b + c + d.sum(), inputs)
    au.save(result, tmp_path / "saved.json")
    for each in (result, au.load(tmp_path / "saved.json")):
        rows = au.budget(each).rows
        assert [x.width for x in rows] == approx([0.5, 30, 0.005, 0.012, 50, 50])
        assert [x.width_unit for x in rows] == ["%", "mV", None, None, "ppm", "ppm"]
    table = au.budget(result, layout="calibration")
    assert "a 200.00 V 0.5 % normal 2 0.50 1 0.50" in words(table)
    assert "resolution V 0.005 V uniform √3 0.0029 -0.0029" in words(table)
    record = list(csv.DictReader(io.StringIO(table.to_csv())))[1]
    assert float(record["signed_contribution"]) == approx(-0.03 / 3**0.5)
    assert "standard uncertainty." in words(table, quote="standard")


def test_sections_and_notes():
    report = evaluated("first order", None)
    headings = re.findall("(?m)^## (.*)", report.to_markdown(sections=["budget", "result"]))
    assert headings == ["Budget", "Result"]
    assert "±" in report.to_text(sections="budget")
    assert report.budget.to_text(notes=False).splitlines()[-1].startswith("g ")
    assert "Combined" not in report.to_text(notes=False)
    assert "Quantity" not in report.budget.to_text(sections="result")
    with pytest.warns(au.UncertaintyWarning):
        doubted = run(lambda x: x**2, {"x": Normal(0, 1)})
    assert "zero slope" in words(doubted, sections="model", notes=False)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"quote": "U"}, "'expanded'"),
        ({"layout": "calibraton"}, "Did you mean 'calibration'"),
        ({"rounding": "down"}, "'up'"),
        ({"sections": ["results"]}, "Did you mean 'result'"),
        ({"sections": ["validation"]}, "A report has"),
        ({"notes": "no"}, "True or False"),
    ],
)
def test_bad_options(options, cure):
    with pytest.raises(au.InputError, match=cure):
        budget_of(Normal(1, 0.1), **options)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"method": "monte carlo"}, "'Monte Carlo'"),
        ({"rule": "simple"}, "limits="),
        ({"limits": 3}, r"\(low, high\)"),
        ({"limits": (0, 1), "rule": "guard"}, "'guarded'"),
    ],
)
def test_bad_choices_are_refused_before_the_work(options, cure):
    with pytest.raises(au.InputError, match=cure):
        au.evaluate(None, {}, **options)


@pytest.mark.parametrize(
    ("value", "guarded"),
    [
        *[(0.79, "pass"), (0.81, "conditional pass"), (1.19, "conditional fail"), (1.21, "fail")],
        *[(0.21, "pass"), (0.0, "conditional pass"), (-0.19, "conditional fail"), (-0.21, "fail")],
    ],
)
def test_the_decision_rules_of_ilac_g8(value, guarded):
    item = Normal(value, 0.1)
    for decided in (au.conformity(item, 0, 1, rule="guarded", k=k) for k in (None, 2)):
        assert (decided.decision, bool(decided)) == (guarded, guarded == "pass")
    simple = au.conformity(item, 0, 1, rule="simple")
    assert simple.decision == ("pass" if 0 <= value <= 1 else "fail")


def test_a_decision_is_true_if_all_is_accepted():
    assert not au.conformity(Normal(5, 0.1), 0, 1) and au.conformity(Normal(0.5, 0.1), 0, 1)
    both = au.conformity(Normal([0.5, 5], 0.1), 0, 1, rule="guarded")
    assert not both and list(both.decision) == ["pass", "fail"]


def test_guard_bands_follow_the_coverage_interval_and_may_leave_nothing():
    few = au.conformity(Normal(0.5, 0.1, dof=4), 0, 1, rule="guarded")
    assert few.acceptance[0] == approx(0.1 * stats.t.ppf(0.975, 4))
    wide = au.conformity(Normal(0.5, 0.3), 0, 1, rule="guarded")
    assert wide.decision == "conditional pass" and math.isnan(wide.acceptance[0])
    for options in ({"rule": "simple", "risk": 0.1}, {"k": 2}):
        with pytest.raises(au.InputError, match="rule="):
            au.conformity(Normal(0.5, 0.1), 0, 1, **options)


def test_a_report_states_its_decision_with_its_own_u(tmp_path):
    report = run(
        lambda a: {"P": a, "Q": 2 * a},
        {"a": Normal(9.75, 0.1)},
        k=3,
        units="W",
        limits=(None, {"P": 10}),
        rule="guarded",
    )
    report.write(tmp_path / "report.json", samples=False)
    for each in (report, au.load(tmp_path / "report.json"), pickle.loads(pickle.dumps(report))):
        assert each.conformity.decision == {"P": "conditional pass", "Q": "pass"}
        text = words(each)
        assert "Conditional pass: P must be at most 10 W" in text and "Q must be" not in text
        assert "passes if it is at most 9.70 W" in text and "Decision rule: guarded" in text
    assert "P,conformity" in report.to_csv()
    assert "P = 9.75 ± 0.10 W is a conditional pass" in report.conformity._repr_html_()
    assert "at most 5 %" in words(run(add, {"a": Normal(0, 1), "b": 1.0}, limits=(-9, 9)))


def test_a_notebook_shows_the_result_rounded_and_with_its_unit():
    result = run(*pendulum(5), units="m/s^2").result
    shown = "9.810 ± 0.013 m/s², U = 0.030 m/s² (k = 2.42, p = 95 %)"
    assert repr(result) == f"g = {shown}" and shown in result._repr_html_()
    assert repr(pickle.loads(pickle.dumps(result))["g"]) == shown
    assert result["g"]._asdict()["u"] == result["g"].u != 0.013


def test_the_correlations_of_a_first_order_report_are_not_set_beside_those_of_students_t():
    inputs = {"a": au.observations([1.0, 1.2, 0.9, 1.1, 1.3]), "b": au.Normal(0, 0.07)}
    report = au.evaluate(lambda a, b: {"p": a + b, "q": a - b}, inputs, trials=20_000)
    assert report.monte_carlo.correlation[0, 1] > report.linear.correlation[0, 1] + 0.2
    text = report.to_text(sections=["correlation"])
    assert f"{report.linear.correlation[0, 1]:.3f}" in text
    assert "Monte Carlo" not in text
