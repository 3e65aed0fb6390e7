import itertools
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, within_noise
from scipy import integrate, stats

import autounc as au
from autounc._random import variates

pytestmark = pytest.mark.usefixtures("quick_compiling")

CONTINUOUS = {
    "normal": au.Normal(1, 2),
    "uniform": au.Uniform(1, 2),
    "triangular": au.Triangular(1, 2),
    "quadratic": au.Quadratic(1, 2),
    "cosine": au.Cosine(1, 2),
    "half-cosine": au.HalfCosine(1, 2),
    "arcsine": au.Arcsine(1, 2),
    "trapezoid": au.Trapezoid(1, 2, 0.3),
    "trapezoid, all top": au.Trapezoid(1, 2, 1),
    "utility": au.Utility(1, 2, 0.3),
    "utility, no top": au.Utility(1, 2, 0),
    "curvilinear": au.CurvilinearTrapezoid(1, 2, 0.7),
    "curvilinear, sharp": au.CurvilinearTrapezoid(1, 2, 0),
    "lognormal": au.LogNormal(3, 1, bound=1),
    "lognormal, left": au.LogNormal(3, 1, bound=5),
    "asymmetric": au.Asymmetric(1, 0.5, 2),
    "asymmetric, left": au.Asymmetric(1, 0.9, 0.6),
    "exponential": au.Exponential(2),
    "gamma": au.Gamma(3, 1),
    "gamma, steep": au.Gamma(1, 1.2),
    "truncated": au.TruncatedNormal(1, 2, 0, 6),
    "truncated, far": au.TruncatedNormal(0, 1, 9, math.inf),
    "scipy": au.from_scipy(stats.weibull_min(1.7, scale=3)),
    "t": au.StudentT(1, 2, 7),
}
DISCRETE = {
    "discrete": (
        au.Discrete([3, 1, 2], [0.5, 0.2, 0.3]),
        stats.rv_discrete(values=([1, 2, 3], [0.2, 0.3, 0.5])),
    ),
    "empirical": (
        au.Empirical([1, 2, 2, 5]),
        stats.rv_discrete(values=([1, 2, 5], [0.25, 0.5, 0.25])),
    ),
    "poisson, few": (au.Poisson(3.5), stats.poisson(3.5)),
    "poisson, many": (au.Poisson(47.0), stats.poisson(47.0)),
    "scipy": (au.from_scipy(stats.binom(12, 0.3)), stats.binom(12, 0.3)),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_density_integrates_to_the_cdf_mean_and_u(name):
    x = CONTINUOUS[name]
    levels = np.array([0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1])
    edges = x.quantile(levels)
    assert x.cdf(edges) == close(levels, abs=1e-7)
    # Tanh-sinh quadrature bears singular ends, and many pieces bear the kinks.
    fine = np.unique([*edges, *(1 + np.array([-2, -1.3, -0.6, 0.6, 1.3, 2]))]).clip(*edges[[0, -1]])
    power = np.arange(3)[:, None]
    pieces = integrate.tanhsinh(
        lambda t, n: x.pdf(t) * (t - x.value) ** n, fine[:-1], fine[1:], args=(power,), maxlevel=6
    ).integral
    assert np.cumsum(pieces[0]) == close(x.cdf(fine[1:]), abs=1e-7)
    variance = x.u**2 * (7 / 5 if name == "t" else 1)
    assert pieces[1:].sum(axis=1) == close([0, variance], abs=1e-6)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_draws_follow_the_cdf(name):
    x = CONTINUOUS[name]
    draws = np.asarray(x.sample(jax.random.key(1), (50_000,)))
    assert draws.dtype == np.float64
    assert stats.kstest(draws, x.cdf).pvalue > 1e-5


@pytest.mark.parametrize("name", CONTINUOUS)
def test_compiled_quantile_is_the_same_and_has_a_derivative(name):
    x, p = CONTINUOUS[name], np.array([0.02, 0.4, 0.85])
    found, slope = jax.jit(lambda p: jax.jvp(x.quantile, (p,), (jnp.ones(3),)))(p)
    assert found == close(x.quantile(p), rel=1e-9)
    assert slope == close(1 / x.pdf(found))


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_distributions_match_scipy(name):
    x, known = DISCRETE[name]
    points, levels = np.arange(-1, 80, 0.5), [0.01, 0.3, 0.6, 0.99]
    assert (x.value, x.u) == close((known.mean(), known.std()))
    assert x.pdf(points) == close(known.pmf(points), abs=1e-13)
    assert x.cdf(points) == close(known.cdf(points), abs=1e-13)
    assert list(x.quantile(levels)) == list(known.ppf(levels))
    draws, below = np.sort(x.sample(jax.random.key(2), 100_000)), known.cdf(points)
    within_noise(
        draws.searchsorted(points, "right") / 1e5, below, np.sqrt(below * (1 - below) / 1e5) + 1e-5
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (au.StudentT(1, 2, 2.5), stats.t(2.5, 1, 2)),
        (au.StudentT(1, 2, 5000), stats.t(5000, 1, 2)),
        (au.StudentT(1, 2, math.inf), stats.norm(1, 2)),
        (au.Cosine(0, math.pi), stats.cosine()),
        (au.Trapezoid(0.5, 0.5, 0.4), stats.trapezoid(0.3, 0.7)),
        (au.Gamma(6, math.sqrt(12)), stats.gamma(3, scale=2)),
        (au.LogNormal.from_mode(math.exp(-0.25), 0, 0.5), stats.lognorm(0.5)),
        (au.TruncatedNormal(0, 1, -1, 2), stats.truncnorm(-1, 2)),
        (au.from_scipy(stats.beta(0.7, 3)), stats.beta(0.7, 3)),
        (au.from_scipy(stats.Normal(mu=1, sigma=2)), stats.norm(1, 2)),
    ],
)
def test_against_scipy(ours, theirs):
    levels = np.array([1e-4, 0.2, 0.55, 0.9999])
    x = theirs.ppf(levels)
    assert ours.quantile(levels) == close(x, rel=1e-7)
    assert ours.cdf(x) == close(levels)
    assert ours.pdf(x) == close(theirs.pdf(x))


def test_large_counts_keep_their_spread():
    draws = np.asarray(au.Poisson(1e9).sample(jax.random.key(0), 100_000))
    assert stats.kstest(draws, stats.norm(1e9, 1e9**0.5).cdf).pvalue > 1e-5


def test_series_are_accurate_to_rounding():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 10_001), 1 - np.geomspace(1e-16, 0.9, 10_001)])
    x = x[x != 1]
    assert np.abs(jax.jit(variates.log)(x) / np.log(x) - 1).max() < 5e-16
    angle = np.linspace(-np.pi / 2, np.pi / 2, 10_000)
    assert np.abs(jax.jit(variates.sine)(angle) / np.sin(angle) - 1).max() < 5e-16


BOUNDED = [au.Uniform, au.Triangular, au.Quadratic, au.Cosine, au.HalfCosine, au.Arcsine]


@pytest.mark.parametrize(
    ("shape", "extra"),
    [
        *zip(BOUNDED, itertools.repeat({})),
        (au.Trapezoid, {"beta": 0.4}),
        (au.Utility, {"beta": 0.4}),
    ],
)
def test_every_way_to_state_a_bounded_width(shape, extra):
    x = shape(5, 2, **extra)
    assert (x.half_width, *x.quantile([0, 1])) == close((2, 3, 7))
    assert shape(5, u=x.u, **extra).half_width == close(2)
    assert shape(5, expanded=2 * x.u, k=2, **extra).half_width == close(2)
    assert shape.between(3, 7, **extra).u == close(x.u)
    assert shape(5, limit=2, p=1, **extra).u == close(x.u)
    assert shape(5, limit=1, p=0.8, **extra).cdf([4, 6]) == close([0.1, 0.9])
    assert shape.between(4, 6, p=0.8, **extra).cdf([4, 6]) == close([0.1, 0.9])
    assert shape(5, limit=1, p=0.8, sides=1, **extra).cdf(6) == close(0.8)


def test_a_limit_with_finite_dof_uses_student():
    assert au.Normal(0, limit=2.776445, p=0.95, dof=4).u == close(1)
    assert au.StudentT(0, dof=4, expanded=2.776445, p=0.95).u == close(1)


def test_reliability_gives_dof():
    assert au.Uniform(0, 1, reliability=0.25).dof == au.Normal(0, 1, reliability="25 %").dof == 8


def test_arrays_of_parameters():
    x = au.Trapezoid([0, 10], [1, 2], [0, 1])
    assert x.u == close([1 / math.sqrt(6), 2 / math.sqrt(3)])
    draws = np.asarray(x.sample(jax.random.key(0), 20_000))
    within_noise(draws.std(axis=0), x.u, x.u / 200)
    within_noise(np.corrcoef(draws.T)[0, 1], 0, 20_000**-0.5)


def test_an_exact_distribution_is_a_step():
    x = au.Normal(2, 0)
    assert (*x.cdf([1, 2]), x.quantile(1.0), x.pdf(1)) == (0, 1, 2, 0)


def test_distributions_pickle_and_pass_through_jit():
    x = au.LogNormal(3, "10 %", unit="V")
    assert pickle.loads(pickle.dumps(x)).cdf(3.0) == x.cdf(3.0)
    assert jax.jit(lambda x: x.u)(x) == close(0.3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: au.Normal(1, -0.1), r"u=-0.1 is negative"),
        (lambda: au.Normal([1, 2], [0.1, -3]), r"u\[1\]=-3 is negative"),
        (lambda: au.Normal(math.nan, 1), r"value=nan"),
        (lambda: au.Normal(1, math.inf), r"u=inf"),
        (lambda: au.Normal("1.0", 1), r"value='1.0' is not a number"),
        (lambda: au.Normal(None, 1), r"value=None"),
        (lambda: au.Normal(1j, 1), r"Complex\(real, imag\)"),
        (lambda: au.Normal(1), r"needs one of u, expanded, limit"),
        (lambda: au.Normal(1, expanded=2), r"expanded=2.*goes with k"),
        (lambda: au.Normal(1, 0.1, k=2), r"u=0.1, k=2"),
        (lambda: au.Normal(1, 0.1, sides=1), r"sides"),
        (lambda: au.Normal(1, expanded=2, k=0), r"k=0"),
        (lambda: au.Normal(1, limit=2, p=95), r"p=95.*0.95"),
        (lambda: au.Normal(1, limit=2, p=1), r"p=1 "),
        (lambda: au.Normal(1, limit=2, p=0.3, sides=1), r"p=0.3"),
        (lambda: au.Normal(1, 0.1, dof=0), r"dof=0"),
        (lambda: au.Normal(1, 0.1, dof=3, reliability=0.2), r"dof=3 and reliability=0.2"),
        (lambda: au.Normal(1, 0.1, reliability=25), r"reliability=25"),
        (lambda: au.Normal(1, 0.1, kind="randm"), r"Did you mean 'random'"),
        (lambda: au.Normal(1, 0.1, lable="x"), r"no keyword 'lable'. Did you mean 'label'"),
        (lambda: au.Normal(1, half_width=1), r"no keyword 'half_width'"),
        (lambda: au.Normal([1, 2], [1, 2, 3]), r"shapes"),
        (lambda: au.Normal(1, "1,5 %"), r"decimal point"),
        (lambda: au.Uniform(1, 0.1, u=0.1), r"half_width=0.1 and u=0.1"),
        (lambda: au.Uniform(1, halfwidth=0.1), r"Did you mean 'half_width'"),
        (lambda: au.Uniform.between(5, 2), r"low=5 is above high"),
        (lambda: au.StudentT(1, 2), r"degrees of freedom"),
        (lambda: au.Trapezoid(0, 1, 1.5), r"beta=1.5"),
        (lambda: au.CurvilinearTrapezoid(0, 1, 2), r"d=2"),
        (lambda: au.LogNormal(0, 1), r"value=0 lies on the bound"),
        (lambda: au.LogNormal.from_limits(1, 0, 2, 0.9), r"no skew"),
        (lambda: au.LogNormal.from_limits(3, 0, 2, 0.9), r"mode=3"),
        (lambda: au.Exponential(-1), r"value=-1"),
        (lambda: au.Gamma(-1, 1), r"value=-1"),
        (lambda: au.Poisson(-1), r"mean=-1"),
        (lambda: au.TruncatedNormal(0, 1, 2, 1), r"low=2"),
        (lambda: au.Discrete([1, 2], [0.5, 0.6]), r"sum to 1.1"),
        (lambda: au.Empirical([1]), r"2 numbers or more"),
        (lambda: au.from_scipy(stats.cauchy()), r"finite"),
        (lambda: au.from_scipy(stats.beta), r"with its parameters"),
        (lambda: au.quantization(10, 2.5), r"bits=2.5"),
        (lambda: au.Normal(1, 0.1) * 2, r"arithmetic in the model"),
    ],
)
def test_impossible_parameters_are_named(make, message):
    with pytest.raises(au.InputError, match=message):
        make()


def test_the_keywords_of_other_libraries_lead_to_ours():
    with pytest.raises(TypeError, match=r"Uniform\.between\(low, high\)"):
        au.Uniform(low=1, high=2)
    with pytest.raises(TypeError, match=r"Write Normal\(value, \.\.\.\)\.$"):
        au.Normal(loc=1, scale=2)
    with pytest.raises(au.InputError, match="Did you mean 'expanded'"):
        au.Normal(1, U=0.2, k=2)
    assert au.Uniform(value=1, u=0.1).u == close(0.1)


def test_samples_with_probabilities_are_drawn_with_them():
    x = au.Empirical(np.array([1.0, 2.0, 3.0]), probabilities=[0.8, 0.1, 0.1])
    assert (x.value, x.quantile(0.5)) == (close(1.3), close(1.0))
    assert abs(np.mean(x.sample(0, 4000)) - 1.3) < 4 * x.u / 4000**0.5
