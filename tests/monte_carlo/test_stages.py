"""Monte Carlo results as the inputs of a next stage."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, matches
from scipy import stats

import autounc as au
from autounc import Normal, Uniform

pytestmark = pytest.mark.usefixtures("quick_compiling")

TRIALS = 30_000


def run(model, inputs, seed=0, trials=TRIALS):
    return au.monte_carlo(model, inputs, trials=trials, seed=seed)


def both(a, b):
    return jnp.stack([a, b, a - b])


@pytest.mark.parametrize(("seed", "trials"), [(0, TRIALS), (1, TRIALS), (1, 20_000)])
def test_two_runs_with_a_shared_source_keep_their_shapes_and_each_other(seed, trials):
    s = Normal(0, 0.5, shared="q")
    first, second = (
        run(lambda s: jnp.exp(s), {"s": s}),
        run(lambda s: jnp.exp(s), {"s": s}, seed, trials),
    )
    met = first.as_inputs("a") | second.as_inputs("b")
    result = run(lambda a, b: (a, b), met)
    matches(result[1], interval=stats.lognorm(0.5).interval(0.95))
    assert np.subtract(*result.samples).std() < 0.02 and au.linear(both, met).u[2] < 0.02


def test_one_seed_does_not_correlate_two_runs_own_sources():
    shared = Normal(0, 0.5, shared="q")
    first, second = (run(lambda s, e: s**2 + e, {"s": shared, "e": Normal(0, 1)}) for _ in "12")
    matches(run(both, first.as_inputs("a") | second.as_inputs("b"))[2], u=2**0.5)


def test_parts_of_a_run_and_runs_of_one_inputs_have_the_same_trials():
    inputs = au.Inputs({"x": Normal(0, 1), "w": Uniform(0, 1)})
    whole = run(lambda x, w: (x**2 + w**2, x**2), inputs)
    other = run(lambda x, w: x**2, inputs)
    for part in (whole[1], other):
        met = whole[0].as_inputs("a") | part.as_inputs("b")
        assert au.linear(both, met).u[2] == close(np.subtract(*whole.samples).std(ddof=1))
        matches(run(both, met, 1)[2], interval=(0.025**2, 0.975**2))


@pytest.mark.slow
def test_a_run_beside_its_own_input_gets_that_back_exactly(tmp_path):
    inputs = au.Inputs({"n": au.Poisson(3), "w": Uniform(2, 1)})
    au.save(run(lambda n, w: n * w**2, inputs), tmp_path / "run.json")
    late = au.load(tmp_path / "run.json").as_inputs() | inputs
    left, n = run(lambda y, n, w: (y - n * w**2, n), late, 1).samples
    assert abs(left).max() < 1e-9 and (n == n.round()).all()


def test_three_stages():
    inputs = au.Inputs({"x": Normal(0, 0.5)})
    first = run(lambda x: jnp.exp(x), inputs).as_inputs("a")
    second = run(lambda a, e: a**2 + e, first | {"e": Uniform(0, 1)}, 1).as_inputs("b")
    matches(run(lambda a, b: b - a**2, first | second, 2), interval=(-0.95, 0.95))


@pytest.mark.parametrize("count", [3, 5, 10])
def test_the_allowance_for_few_readings_is_made_once(count):
    readings = np.array([9.8, 10.1, 10.0, 10.3, 9.8, 9.9, 10.2, 10.1, 9.7, 10.0][:count])
    inputs = {"x": au.observations(readings)}
    with warnings.catch_warnings(action="ignore"):  # Three readings give no standard deviation.
        passed = run(lambda x: x, inputs).as_inputs()
    expected = stats.t(count - 1).ppf(0.995) * readings.std(ddof=1) / count**0.5
    assert au.linear(lambda y: y, passed).expanded(0.99) == close(expected)


def test_worst_case_sees_through_the_trials():
    total = run(lambda a, b: a + b, {"a": Uniform(1, 0.1), "b": Uniform(1, 0.3)})
    assert au.worst_case(lambda y: y, total.as_inputs()).bound == close(0.4, rel=0.02)


class TestStandardErrors:
    def test_they_include_the_earlier_stage(self):
        few = run(lambda x: x, {"x": Normal(0, 1)}, trials=2000).as_inputs()
        errors = run(lambda y, e: (y, e, y + e), few | {"e": Normal(0, 1)}).standard_errors()
        own, earlier = 1 / TRIALS, 1 / 2000
        assert errors.value == close(np.sqrt([own + earlier, own, 2 * own + earlier]), rel=0.06)
        tail = (0.025 * 0.975 * (own + earlier)) ** 0.5 / stats.norm.pdf(1.96)
        assert (errors.u[0], errors.high[0]) == close((((own + earlier) / 2) ** 0.5, tail), rel=0.3)
        inside = jax.jit(lambda inputs: run(lambda y: y, inputs).standard_error)(few)
        assert inside == close((own + earlier) ** 0.5, rel=0.06)
        with pytest.warns(au.UncertaintyWarning, match="earlier Monte Carlo stage had too few"):
            au.monte_carlo(lambda y: y / 2, few, digits=2)


class TestWhatCannotBeFollowed:
    def test_runs_with_several_sources_in_common_and_other_draws(self):
        inputs = au.Inputs({"x": Normal(0, 1), "w": Normal(0, 1)})

        def met(c):
            a, b = (run(lambda x, w, c: x + c * x * w, inputs | {"c": c}, seed) for seed in (0, 1))
            return a.as_inputs("a") | b.as_inputs("b")

        assert run(both, met(0.09)).u[2] < 0.15  # The remainder has 0.8 % of the variance.
        with pytest.warns(au.UncertaintyWarning, match="'x', 'w' in common.*one model"):
            met(0.11)

    def test_an_input_with_too_many_elements(self):
        inputs = au.Inputs({"x": Normal(np.ones(100), 0.1)})
        result = run(lambda x: (x.sum(), x[0]), inputs)
        assert au.linear(both, result[0].as_inputs("a") | result[1].as_inputs("b")).warnings == ()
        with pytest.warns(au.UncertaintyWarning, match="'x'.*too many elements"):
            result.as_inputs() | inputs


def test_a_t_keeps_monte_carlos_u_and_still_cancels_against_itself(tmp_path):
    inputs = au.Inputs({"x": au.StudentT(1.0, 0.1, 5), "w": Normal(0, 0.1)})
    sampled = au.monte_carlo(lambda x, w: 2 * x + w, inputs, trials=50_000, seed=1)
    au.save(sampled.as_inputs(), tmp_path / "y.json")
    again = au.monte_carlo(lambda y: y, sampled.as_inputs(), trials=50_000, seed=2).as_inputs()
    assert sampled.as_inputs()["y"].u == close(sampled.u)
    for y in (sampled.as_inputs(), au.load(tmp_path / "y.json"), again):
        both = y | inputs
        assert both["y"].u == close(0.1 * 5**0.5, 0.02)
        assert au.linear(lambda y, x, w: y - 2 * x, both).u == close(0.1, 0.02)
        assert au.monte_carlo(lambda y, x, w: y - 2 * x - w, both, trials=5000).u < 1e-9


@pytest.mark.parametrize("seed", [0, 11, 23])
def test_a_stage_after_a_linear_one_hands_on_its_covariance_exactly(seed):
    early = {"p": Normal(np.ones(4), 0.1, dof=9) + Uniform(0, 0.1, shared="s")}
    first = au.monte_carlo(lambda p: {"a": 2 * p, "z": 1j * p}, early, trials=20_000).as_inputs()
    second = au.monte_carlo(lambda a, z: a.sum() + 2 * z.sum(), first, trials=2000, seed=seed)
    assert second.as_inputs().covariance == close(second.covariance, rel=1e-11)
