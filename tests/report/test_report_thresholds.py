"""Each threshold of validation and of a report's findings, from either side."""

import dataclasses

import cases
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import autounc as au
from autounc import Normal, Uniform
from autounc._monte_carlo.drawing.schedule import Schedule
from autounc._monte_carlo.validation import control_variate
from autounc._monte_carlo.validation.comparison import Comparison, Validation
from autounc._monte_carlo.validation.control_variate import End, controlled_end
from autounc._report.causes import GapCause, Makeup, ShapedCause, blame_by_size
from autounc._report.findings import widened
from autounc._report.review import Review
from autounc._results.flat import flat_of

pytestmark = pytest.mark.usefixtures("quick_compiling")


def add(a, b):
    return a + b


def prose(model, inputs, **options):
    return " ".join(str(au.evaluate(model, inputs, **{"trials": 20_000} | options)).split())


@pytest.fixture(scope="module")
def exact():
    return au.evaluate(add, {"a": Normal(0, 0.6), "b": Normal(0, 0.8)}, trials=20_000)


@pytest.mark.parametrize(
    ("difference", "error", "verdict"),
    [
        # A run that is stable to δ/5 is taken as it is.
        (0.99, 0.099, "passed"),
        (1.01, 0.099, "failed"),
        (0.99, 0.101, "undecided"),
        # Otherwise a pass needs 2 standard errors to spare, and a failure of either end 2.58.
        (0.59, 0.2, "passed"),
        (0.61, 0.2, "undecided"),
        (1.51, 0.2, "undecided"),
        (1.52, 0.2, "failed"),
    ],
)
def test_the_margins_of_clause_8(exact, difference, error, verdict):
    ends = Comparison(*(np.full((2, 1), x) for x in (difference, 1.0, error)))
    assert Validation(dataclasses.replace(flat_of(exact.validation), ends=ends)).verdict == verdict


@pytest.mark.parametrize(("dof", "compared"), [(99, False), (100, True)])
def test_regions_are_compared_with_enough_dof(dof, compared):
    model, inputs = (lambda a, b: (a, b)), {"a": au.StudentT(0, 1, dof), "b": Normal(0, 1, dof=3)}
    check = au.validate(au.linear(model, inputs), au.monte_carlo(model, inputs, trials=1000))
    assert (check.region is not None) is compared


@pytest.mark.parametrize(("spacings", "verdict"), [(16, "passed"), (17, "failed")])
def test_rounding_is_no_disagreement(spacings, verdict):
    first = au.linear(lambda x: x, {"x": 1.0})
    sampled = au.monte_carlo(lambda x: x, {"x": 1 + spacings * 2.0**-52}, trials=100)
    assert au.validate(first, sampled).verdict == verdict


def shifted_end(count, plain):
    """Of a model that is its tangent plus 1, whose 10 % point is 1.1."""
    linear = np.linspace(0, 1, count)
    return controlled_end(linear + 1, linear, 0.1, 0.1, plain, Schedule(count, "random", count))


@pytest.mark.parametrize(("count", "end"), [(39, 1.11), (40, 1.1)])
def test_the_control_variate_needs_some_trials_in_a_tail(count, end):
    assert shifted_end(count, End(1.11, 0.01)).value == pytest.approx(end)


@pytest.mark.parametrize(("wide", "end"), [(1.19, 1.19), (1.21, 1.0)])
def test_a_wide_window_must_agree_with_a_narrow_one(monkeypatch, wide, end):
    found = {0.15: End(1.0, 0.04), 0.7: End(wide, 0.03)}
    monkeypatch.setattr(control_variate, "_smoother", lambda *_: found.get)
    assert shifted_end(4000, End(2.0, 0.1)).value == end


def finding_of(report, **changes):
    found = Review(report).findings[0]
    gap = dataclasses.replace(found.gap, **changes)
    return dataclasses.replace(found, gap=gap, drawn=gap)


@pytest.mark.parametrize(
    ("agreement", "error", "kept"),
    [(0.049, 0, True), (0.051, 0, False), (0.1, 0.196 / 2.5, True), (0.1, 0.196 / 2.7, False)],
)
def test_first_order_is_kept_within_5_per_cent_or_within_noise(exact, agreement, error, kept):
    validation, gaps = flat_of(exact.validation), np.array([[1.96 * agreement], [0.0]])
    ends = Comparison(gaps, validation.ends.tolerance, np.full((2, 1), error))
    moved = dataclasses.replace(validation, ends=ends, sampled_ends=validation.expected_ends + gaps)
    report = dataclasses.replace(exact, validation=Validation(moved))
    assert (report.recommendation["y"] == "first order") is kept


@pytest.mark.parametrize(("errors", "differs"), [(2.9, False), (3.1, True)])
def test_a_spread_differs_beyond_the_tolerance_and_three_errors(exact, errors, differs):
    u = 1.05 + errors * exact.monte_carlo.standard_errors().u
    assert finding_of(exact, sampled_u=u).gap.spread_differs is differs


@pytest.mark.parametrize(
    ("dof", "settled", "compared"),
    [(2, False, False), (2.1, True, False), (4, True, False), (4.1, True, True)],
)
def test_the_moments_that_a_t_source_has(exact, dof, settled, compared):
    finding = finding_of(exact, makeup=Makeup((ShapedCause(0, "a", "t", 1, 1, dof),), 2.0))
    assert (finding.is_settled, finding.borrows_u) == (settled, not settled)
    assert finding.gap.spread_differs is compared


@pytest.mark.parametrize(("offset", "symmetric"), [(0.019, True), (0.021, False)])
def test_an_interval_is_stated_as_such_where_it_is_not_symmetric(exact, offset, symmetric):
    sampled = dataclasses.replace(finding_of(exact).sampled, estimate=offset)
    assert sampled.with_ends(-1, 1).has_expanded is symmetric


@pytest.mark.parametrize(
    ("effect", "cause"), [(0.099, GapCause.NON_LINEARITY), (0.101, GapCause.NON_NORMAL)]
)
def test_a_shape_must_explain_some_of_the_gap(effect, cause):
    assert blame_by_size(Makeup((ShapedCause(0, "a", "uniform", 1, effect),)), 1.0).cause is cause


@pytest.mark.parametrize(("effect", "names"), [(0.29, "a"), (0.31, "ab")])
def test_a_second_source_is_named_if_it_does_enough(effect, names):
    shapes = ShapedCause(0, "a", "uniform", 1, 1.0), ShapedCause(1, "b", "uniform", 1, effect)
    assert "".join(x.name for x in blame_by_size(Makeup(shapes), 1.0).sources) == names


@pytest.mark.parametrize(("bend", "named"), [(0.02, False), (0.035, True)])
def test_a_second_cause_is_named_if_it_does_enough(bend, named):
    # A rectangle moves the ends in by 0.182, and the bend moves one of them by 0.9 times itself.
    text = prose(lambda x, bend: x + 2.25 * bend * x**2, {"x": Uniform(0, 1), "bend": bend})
    assert "the non-normal source x" in text
    assert ("non-linearity in x" in text) is named


@pytest.mark.parametrize(("bend", "is_curved"), [(0.025, False), (0.031, True)])
def test_beside_a_shape_it_is_the_tolerance_that_makes_a_model_non_linear(bend, is_curved):
    # The bend moves each end by 2.03 times itself, and U is 1.13.
    text = prose(lambda x, bend: x + 2.25 * bend * x**2, {"x": Uniform(0, 1), "bend": bend})
    assert ("not to be trusted" in text) is is_curved


@pytest.mark.parametrize(("bend", "names"), [(0.44, ("a",)), (0.56, ("a", "b"))])
def test_a_second_input_is_called_non_linear_if_it_does_half_as_much(bend, names):
    inputs = {"a": Normal(3, 1), "b": Normal(3, 1), "bend": bend}
    report = au.evaluate(lambda a, b, bend: a**2 + bend * b**2, inputs, trials=30_000)
    assert report.non_linear_inputs == {"y": names}


@pytest.mark.filterwarnings("ignore:.*zero slope")
@pytest.mark.parametrize(("slope", "allowed"), [(0.095, True), (0.105, False)])
def test_the_dof_of_an_input_that_first_order_is_blind_to(slope, allowed):
    inputs = {"a": Normal(0, 1), "b": Normal(0, 1, dof=4), "slope": slope}
    report = au.evaluate(lambda a, b, slope: a + slope * b + b**2, inputs, trials=20_000)
    finding = finding_of(report)
    assert (finding.allowance(finding.drawn) > 1.1) is allowed


@pytest.mark.parametrize(("beyond", "is_read"), [(11, True), (9, False)])
def test_a_widened_end_is_read_from_the_trials_while_enough_lie_beyond_it(exact, beyond, is_read):
    sampled, tail = flat_of(exact.monte_carlo), beyond / 20_000
    ends = np.ravel(sampled.interval(np.array(0.95)))
    low, _ = widened(ends, stats.norm.ppf(tail) / stats.norm.ppf(0.025), 0.95, sampled, None, True)
    assert (low == pytest.approx(exact.monte_carlo.quantile(tail), rel=1e-9)) == is_read


@pytest.mark.parametrize(("dof", "mentioned"), [(230, True), (260, False)])
def test_an_allowance_is_mentioned_where_it_can_show(dof, mentioned):
    assert (
        "is widened" in prose(lambda x: jnp.exp(x), {"x": Normal(0, 0.3, dof=dof)})
    ) is mentioned


@pytest.mark.parametrize(("share", "named"), [(0.29, False), (0.31, True)])
def test_a_chief_source_has_enough_of_the_variance(share, named):
    parts = [Normal(0, share**0.5)] + [Normal(0, ((1 - share) / 3) ** 0.5)] * 3
    assert ("chiefly from a" in prose(*cases.sum_of_four(*parts))) is named


@pytest.mark.parametrize(("r", "cancels"), [(-0.49, False), (-0.51, True)])
def test_cancelling_shares_are_explained(r, cancels):
    inputs = au.Inputs(dict.fromkeys("ab", Normal(0, 1)), correlation={("a", "b"): r})
    assert ("largely cancel" in prose(add, inputs)) is cancels


@pytest.mark.parametrize(
    ("share", "shown"), [(0.09, False), (0.11, True), (0.89, True), (0.91, False)]
)
def test_the_split_is_shown_unasked_where_both_parts_matter(share, shown):
    inputs = {
        "a": au.observations([-(share**0.5), share**0.5]),
        "b": Normal(0, ((1 - share) / 2) ** 0.5) + Normal(0, ((1 - share) / 2) ** 0.5),
    }
    report = au.evaluate(add, inputs, trials=100)
    assert (Review(report).parts is not None) is shown
