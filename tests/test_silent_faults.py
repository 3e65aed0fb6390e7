"""Calls that could give a wrong number with no sign of it."""

import concurrent.futures
import math
import multiprocessing
import subprocess
import sys

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, compilations, matches
from scipy import stats

import autounc as au
from autounc import Normal, Uniform

pytestmark = pytest.mark.usefixtures("quick_compiling")

CLOSE_TOGETHER = Normal(np.linspace(9, 11, 101), 1)


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (jnp.median, CLOSE_TOGETHER),
        (jnp.median, Normal(np.linspace(9, 11, 100), 1)),
        (jnp.median, Normal(np.linspace(9.9, 10.1, 9), 1)),
        (jnp.max, CLOSE_TOGETHER),
        (lambda x: jnp.percentile(x, 80), CLOSE_TOGETHER),
        (lambda x: jnp.clip(x, -0.3, 0.3), Normal(0, 1)),
    ],
)
def test_slopes_that_hold_only_at_the_estimates_are_told(model, x):
    with pytest.warns(au.UncertaintyWarning, match="use monte_carlo"):
        au.linear(lambda x: model(x), {"x": x})


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (jnp.median, Normal(np.linspace(0, 100, 101), 0.1)),
        (jnp.median, np.linspace(9, 11, 101) + Normal(0, 1)),
        (jnp.max, Normal(np.arange(30.0), 0.1)),
        (jnp.sin, Normal(np.zeros(30), 0.8)),
        (lambda x: 1 / x, Normal(1, 0.5)),
        (lambda x: jnp.sqrt(jnp.mean(x**2)), CLOSE_TOGETHER),
        (lambda x: jnp.clip(x, -1.2, 1.2), Normal(0, 1)),
    ],
)
def test_slopes_that_hold_are_quiet(model, x):
    assert au.linear(lambda x: model(x), {"x": x}).warnings == ()


class TestSecondOrder:
    def test_a_rectangle_has_its_own_kurtosis(self):
        assert au.second_order(lambda a: 1 - jnp.cos(a), {"a": Uniform(0, 0.01)}).u == close(
            1.490712e-5
        )

    @pytest.mark.parametrize(
        ("x", "frozen"),
        [
            (au.Gamma(4, 2), stats.gamma(4)),
            (au.Exponential(1.0), stats.expon()),
            (au.Poisson(3), stats.poisson(3)),
            (au.LogNormal.from_mode(math.exp(-0.09), 0, 0.3), stats.lognorm(0.3)),
            (au.Triangular(1, 1), stats.triang(0.5, 0, 2)),
            (au.Arcsine(0.5, 0.5), stats.arcsine()),
            (au.Discrete([0, 1], [0.8, 0.2]), stats.bernoulli(0.2)),
            (au.from_scipy(stats.beta(2, 5)), stats.beta(2, 5)),
        ],
    )
    def test_a_square_is_exact_for_any_shape(self, x, frozen, tmp_path):
        m = [frozen.moment(n) for n in range(5)]
        expected = [[m[4] - m[2] ** 2, m[3] - m[1] * m[2]], [m[3] - m[1] * m[2], m[2] - m[1] ** 2]]
        au.save(au.second_order(lambda x: (x**2, x), {"x": x}), tmp_path / "result.json")
        result = au.load(tmp_path / "result.json")
        assert result.covariance == close(expected, rel=1e-5)
        assert result.as_inputs().covariance == close(expected, rel=1e-5)
        assert sum(row.share for row in au.budget(result[0]).rows) == close(1)

    @pytest.mark.slow
    def test_sums_chains_and_gradients_have_their_sources_moments(self):
        def u(a):
            total = au.linear(lambda x: x, {"x": Uniform(0, a) + Uniform(0, 1)}).as_inputs()
            return au.second_order(lambda y: y**2, total).u

        # The variance of the square is 4(a⁴ + 5a² + 1)/45.
        exact = (4 * 37 / 45) ** 0.5
        assert (u(2.0), jax.grad(u)(2.0)) == close((exact, 2 * 52 / 45 / exact))

    def test_a_line_far_from_its_origin(self):
        t = 1.7e9 + np.arange(10.0)
        y = 0.5 * np.arange(10.0) + 0.1 * np.cos(np.arange(10.0) ** 2)
        inputs = au.fit(lambda t, a, b: a + b * t, t, y, guess=[0, 0]).parameters
        at = lambda a, b: a + b * (1.7e9 + 4.5)  # noqa: E731
        assert au.second_order(at, inputs).u == close(au.linear(at, inputs).u, rel=1e-4)


class TestMonteCarlo:
    @pytest.mark.parametrize("keywords", [{"digits": 2}, {"trials": 1000}])
    def test_an_event_that_was_never_seen_is_told(self, keywords):
        with pytest.warns(au.UncertaintyWarning, match="same in all.*more trials"):
            assert au.monte_carlo(lambda x: x > 4.5, {"x": Normal(0, 1)}, **keywords).u == 0

    def test_outputs_that_are_truly_constant_are_quiet(self):
        inputs = {
            "x": Normal(2, 0.01, shared="s"),
            "w": Uniform(0, 1),
            "v": Normal(0, 0.01, shared="s"),
        }
        model = lambda x, w, v: (7, 0 * x, jnp.round(x), w > 1.01)  # noqa: E731
        assert au.monte_carlo(model, inputs, digits=2).u == (0, 0, 0, 0)

    def test_a_percentage_for_p_is_told(self):
        with pytest.warns(au.UncertaintyWarning, match="Write 95 % as 0.95"):
            au.monte_carlo(lambda x: x, {"x": Normal(0, 1)}, p=95, trials=100)


def scaled_by(gains):
    def model(x):
        kind = jax.ShapeDtypeStruct((), float)
        return jax.pure_callback(lambda x: gains[0] * x, kind, x, vmap_method="expand_dims")

    return model


@pytest.mark.parametrize("container", [np.array, list])
def test_a_callback_is_never_an_earlier_one_whose_closure_has_changed(container):
    def u(gains):
        return au.monte_carlo(scaled_by(gains), {"x": Normal(0, 1)}, trials=100).u

    old = container([2.0])
    first = u(old)
    with compilations() as compiled:
        assert u(container([2.0])) == first
    assert not compiled
    old[0] = 10.0
    assert (u(container([2.0])), u(old)) == close((first, 5 * first))


@pytest.mark.slow
def test_a_workers_stale_model_is_not_used(monkeypatch):
    monkeypatch.setattr(cases, "ROOT3", 5.0)
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        given = {"x": Normal(0, 1)}
        with pytest.warns(au.UncertaintyWarning, match="trials ran here.*as an input"):
            matches(au.monte_carlo(cases.reads_a_global, given, trials=2000, executor=pool), u=5)


HANGS = """
import jax.numpy as jnp, numpy as np, autounc as au
matrices = np.random.default_rng(0).normal(size=(6, 64, 64))
def model(a, b, c):
    shift, right = 30 * a * np.eye(64), c * np.ones(64)
    return sum(jnp.linalg.solve(b * m + shift, right).sum() for m in matrices)
inputs = dict.fromkeys("abc", au.Normal(1, 0.01))
print(au.linear(model, inputs).u, au.monte_carlo(model, inputs, trials=200).u)
"""


@pytest.mark.slow
def test_batches_of_large_solves_do_not_hang():
    done = subprocess.run(
        [sys.executable, "-c", HANGS], capture_output=True, timeout=300, check=True
    )
    first, sampled = map(float, done.stdout.split())
    assert sampled == close(first, rel=0.25)
