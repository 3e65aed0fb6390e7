import numpy as np
import pytest
from checks import close
from scipy import integrate, stats

import autounc as au
from autounc import Normal, Uniform

pytestmark = pytest.mark.usefixtures("quick_compiling")

Z = stats.norm.ppf(0.95)


def test_jcgm_106_resistors(tmp_path):
    found = au.conformity(
        Normal(1500, 0.04),
        1499.8,
        1500.2,
        process=Normal(1500, 0.12),
        acceptance=(1499.82, 1500.18),
    )
    assert (found.consumer_risk, found.producer_risk) == close((0.009878292, 0.06902651))
    assert "consumer's risk: 0.99 %; producer's risk: 6.9 %" in str(found)
    au.save(found, tmp_path / "found.json")
    assert str(au.load(tmp_path / "found.json")) == str(found)


@pytest.mark.parametrize(
    ("quantity", "law"),
    [
        (Normal(9, 0.5), stats.norm(9, 0.5)),
        (Normal(9, 0.5, dof=3), stats.t(3, 9, 0.5)),
        (au.StudentT(9, 0.5, 3), stats.t(3, 9, 0.5)),
        (9 + Uniform(0, 2), stats.uniform(7, 4)),
        (au.Gamma(9, 3), stats.gamma(9)),
    ],
)
def test_one_limit_is_guarded_by_a_quantile(quantity, law):
    upper, lower = au.conformity(quantity, high=10), au.conformity(quantity, 6, risk=0.01)
    assert (upper.probability, lower.probability) == close((law.cdf(10), law.sf(6)))
    assert upper.acceptance == close((-np.inf, 19 - law.ppf(0.95)))
    assert lower.acceptance == close((15 - law.ppf(0.01), np.inf))
    assert (upper.accepted, lower.accepted) == (law.cdf(10) > 0.95, law.sf(6) > 0.99)
    with pytest.raises(au.InputError, match="process="):
        _ = upper.consumer_risk


def test_a_narrow_tolerance_counts_both_tails_or_accepts_nothing():
    low, high = au.conformity(Normal(5, 1), -2, 2).acceptance
    assert (low, stats.norm(high).cdf(2) - stats.norm(high).cdf(-2)) == close((-high, 0.95))
    with pytest.warns(au.UncertaintyWarning, match="none is accepted"):
        found = au.conformity(Normal(0, 1), -1.95, 1.95, process=Normal(0, 1))
    assert not found.accepted
    assert "acceptance: none" in str(found)
    assert (found.consumer_risk, found.producer_risk) == close((0, 2 * stats.norm.cdf(1.95) - 1))


def test_a_unit_is_printed_and_saved(tmp_path):
    au.save(au.conformity(Normal(9, 0.5, dof=9, unit="mm"), 5), tmp_path / "found.json")
    assert str(au.load(tmp_path / "found.json")).startswith("y = 9.00 ± 0.50 mm is accepted")


def test_guarded_rejection_and_an_exact_value():
    assert au.conformity(Normal(0, 1), -9, 9, risk=0.95).acceptance == close((-9 - Z, 9 + Z))
    exact = au.conformity(au.Exact(2.0), 1, 2)
    assert (exact.probability, exact.accepted, exact.acceptance) == (1, True, (1, 2))


def test_the_risks_of_a_skewed_process_and_a_skewed_measurement():
    process, true = stats.gamma(4, scale=0.25), stats.gamma(4, -0.2, 0.05)
    found = au.conformity(au.Gamma(0.2, 0.1), high=2, process=au.Gamma(1, 0.5))
    limit = found.acceptance[1]
    # `true` is the true value less the measured one.
    passed = integrate.quad(lambda x: process.pdf(x) * true.sf(x - limit), 2, 9)[0]
    failed = integrate.quad(lambda x: process.pdf(x) * true.cdf(x - limit), limit - 0.2, 2)[0]
    assert (found.consumer_risk, found.producer_risk) == close((passed, failed))


def test_every_method_and_structure():
    def model(x):
        return {"x": x, "twice": 2 * x}

    inputs, high = {"x": Uniform(0, 1)}, {"x": 2, "twice": 1}
    report = au.evaluate(model, inputs, trials=20_000)
    for result in (au.convolution(model, inputs), report.monte_carlo, report):
        found = au.conformity(result, -9, high, process=Normal(0, 1))
        assert found.acceptance[1] == close({"x": 1.1, "twice": -0.8}, abs=0.02)
        assert found.accepted == {"x": True, "twice": False}
        expected = au.conformity(Uniform(0, 1), -9, 2, process=Normal(0, 1)).producer_risk
        assert found.producer_risk["x"] == close(expected, rel=0.03)
    some = au.conformity(report.linear, {"x": -2}, {"x": 2, "twice": None})
    assert (some.accepted, some.probability["twice"]) == ({"x": True, "twice": True}, 1)
    with pytest.raises(au.InputError, match="Did you mean 'twice'"):
        au.conformity(report, {"twise": 1})
    swept = au.sweep(lambda x: x, {"x": Normal([1.0, 2, 3], [0.1, 0.2, 0.3])})
    found = au.conformity(swept, high=[2, 2, 4], process=Normal(2, 1))
    assert found.acceptance[1] == close([2 - 0.1 * Z, 2 - 0.2 * Z, 4 - 0.3 * Z])
    assert list(found.accepted) == [True, False, True]
    assert "y at [1] = 2.00 ± 0.20 is not accepted" in str(found)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((Normal(0, 1),), {}, "needs a tolerance limit"),
        ((Normal(0, 1), 2, 1), {}, "must not be above high"),
        ((Normal(0, 1), np.nan), {}, "Use None"),
        ((Normal(0, 1), [1, 2]), {}, "more numbers"),
        ((1.0, 0), {}, "not a float"),
        ((au.Complex(Normal(0, 1), 0), 0), {}, "modulus"),
        ((Normal(0, 1), 0), {"risk": 5}, "95 % as 0.95"),
        ((Normal(0, 1), 0), {"acceptance": 1}, "two limits"),
        ((Normal(0, 1), 0), {"process": au.Poisson(3)}, "continuous"),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(au.InputError, match=message):
        au.conformity(*arguments, **options)
