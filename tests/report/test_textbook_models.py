"""The verdict on ordinary models, at the default number of trials."""

import pytest
from pytest import approx
from report.textbook import NEARLY_LINEAR, NON_LINEAR

import autounc as au

FIRST, SAMPLED = {"y": "first order"}, {"y": "Monte Carlo"}


def test_the_impedance_of_the_gum(reports):
    report = reports("impedance")
    assert set(report.recommendation.values()) == {"first order"}
    check = report.validation
    assert (check.d_low["R"], check.d_high["R"]) == approx((8e-4, 8e-4), rel=0.05)
    # The shift grows as k², and the agreement is that shift over k·u, at the k of a normal.
    assert report.agreement["R"] == approx(0.004 * 1.96 / 2.78, abs=4e-4)
    assert check.conclusive
    opening = " ".join(report.to_text().split("\nModel\n")[0].split())
    assert "to within 0.2 % of U" in opening
    assert "chiefly from the simultaneous readings of V, I and phi" in opening
    assert "failed" not in opening


@pytest.mark.slow
@pytest.mark.parametrize("name", NEARLY_LINEAR)
def test_nearly_linear_models_keep_first_order_for_any_seed_and_unit(name):
    model, inputs = NEARLY_LINEAR[name]
    reports = [
        au.evaluate(lambda unit, **x: unit * model(**x), inputs | {"unit": unit}, **options)
        for unit, options in ((1.0, {}), (3.6, {"seed": 1}))
    ]
    assert [(x.recommendation, x.validation.conclusive) for x in reports] == [(FIRST, True)] * 2
    assert reports[0].agreement == approx(reports[1].agreement, abs=3e-4)


@pytest.mark.filterwarnings("ignore:.*zero slope")
@pytest.mark.parametrize("name", NON_LINEAR)
def test_non_linear_models_get_monte_carlo(name):
    report = au.evaluate(*NON_LINEAR[name], trials=30_000)
    assert (report.verdict, report.recommendation) == ("failed", SAMPLED)
    assert report.cause == {"y": "non-linearity"}
