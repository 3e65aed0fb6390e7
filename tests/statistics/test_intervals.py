"""Seeded simulations: how often each kind of 95 % interval holds the truth, and draws a warning.

`python tests/statistics/test_intervals.py` prints the figures for docs/validation.md.
"""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal, stats

import autounc as au
from autounc import Normal

X = np.linspace(1, 10, 8)
LINE = 1 + 2 * X
U = np.array([0.1, 0.05, 0.2, 0.1, 0.15])


def line(x, a, b):
    return a + b * x


def decay(x, height, time):
    return height * jnp.exp(-x / time)


def slope(y, x=X, **options):
    return au.fit(line, x, y, guess=[1, 2], **options).parameters["b"], 2


def inverse(rng):
    fitted = au.fit(line, X, rng.normal(LINE, 0.3), guess=[1, 2])
    return fitted.invert(rng.normal(7, 0.3, 2)), 3


def counts(rng):
    y = au.Poisson(rng.poisson(30 * np.exp(-X / 3)))
    return au.fit(decay, X, y, guess=[30, 3]).parameters["time"], 3


def relative(rng):
    y = rng.normal(LINE, 0.1 * LINE) * rng.normal(1, 0.05)
    return slope(Normal(y, "10 %") + Normal(0, "5 %"))


def replicated(count, points, u=lambda y: 1, apart=False):
    def case(rng):
        x = np.linspace(1, 10, points)
        y = rng.normal(1 + 2 * x, u(1 + 2 * x), (count, points))
        return slope([au.observations(one) for one in y.T] if apart else au.observations(y), x)

    return case


def mean(scatter, spread):
    return lambda rng: (au.weighted_mean(Normal(rng.normal(0, spread), U), scatter=scatter), 0)


def mean_of_series(count):
    def case(rng):
        return au.weighted_mean(au.observations(rng.normal(0, U**2, (count, 5)))), 0

    return case


def days(rng):
    return au.anova([rng.normal(rng.normal(), 1, n) for n in (2, 3, 3, 5, 9)]).mean, 0


def series(count, r, white=0.0):
    def case(rng):
        slow = signal.lfilter([(1 - r**2) ** 0.5], [1, -r], rng.normal(size=count + 300))[300:]
        return au.observations(rng.normal(slow, white), autocorrelation=True), 0

    return case


def faint(size, r):
    def case(rng):
        slow = signal.lfilter([size], [1, -r], rng.normal(size=4000))[2000:]
        return au.observations(rng.normal(slow), autocorrelation=True), 0

    return case


def top_standard(rng):
    x = np.geomspace(1, 200, 8)
    fitted = au.fit(line, x, rng.normal(2 * x, 0.04 * x), guess=[0, 2], weights=1 / x**2)
    return fitted.invert(rng.normal(400, 8)), 200


# Each case gives an input and its true value.
FITS = {
    "slope, plain numbers": lambda rng: slope(rng.normal(LINE)),
    "slope, uncertain x": lambda rng: slope(
        Normal(rng.normal(LINE), 1), Normal(rng.normal(X, 0.4), 0.4)
    ),
    "slope, own and common relative widths": relative,
    "slope, plain numbers and a prior": lambda rng: slope(
        rng.normal(LINE), priors={"a": Normal(rng.normal(1, 0.5), 0.5)}
    ),
    "slope, twice the stated scatter, scaled": lambda rng: slope(
        Normal(rng.normal(LINE, 0.2 * X), 0.1 * X), scatter="scale"
    ),
    "slope, unstated scatter, added": lambda rng: slope(
        Normal(rng.normal(LINE, np.hypot(0.1 * X, 0.7)), 0.1 * X), scatter="add"
    ),
    "slope, 6 replicates at 5 points": replicated(6, 5),
    "slope, 10 replicates at 8 points": replicated(10, 8),
    "slope, a list of 8 triplicates": replicated(3, 8, apart=True),
    "slope, 5 replicates whose scatter grows": replicated(5, 8, lambda y: 0.02 * y),
    "lifetime from about 50 counts": counts,
    "x from two new readings": inverse,
    "x at the top of standards from 1 to 200, with weights": top_standard,
}
HEALTHY = FITS | {
    "weighted mean": mean(None, U),
    "weighted mean, twice the scatter, scaled": mean("scale", 2 * U),
    "weighted mean, unstated scatter, added": mean("add", np.hypot(U, 0.2)),
    "weighted mean of unlike series of 10": mean_of_series(10),
    "mean of 5 uneven groups with offsets": days,
    "500 independent readings": series(500, 0),
    "300 readings, lag-one correlation 0.9": series(300, 0.9),
    "5,000 readings, lag-one correlation 0.95": series(5000, 0.95),
    "1,000 such readings plus white noise": series(1000, 0.95, 1),
}


def simulated(case, trials):
    """The shares of the intervals that cover, and of the trials that warn."""
    rng, found, warned = np.random.default_rng(0), [], 0
    for _ in range(trials):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            x, true = case(rng)
        found.append((abs(x.value - true) / x.u, x.dof))
        warned += bool(caught)
    scores, dof = np.transpose(found)
    return np.mean(scores <= stats.t.ppf(0.975, dof)), warned / trials


@pytest.mark.slow
@pytest.mark.parametrize("name", HEALTHY)
def test_intervals_cover_and_healthy_data_rarely_get_a_warning(name):
    covered, warned = simulated(HEALTHY[name], 200 if name in FITS else 500)
    assert covered >= 0.92
    assert warned <= (0.03 if name in FITS else 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "r", "least"), [(0.04, 0.99, 0.9), (0.01, 0.995, 0.85)])
def test_a_faint_slow_part_is_mostly_allowed_for(size, r, least):
    assert simulated(faint(size, r), 1000)[0] >= least


def healthy(points):
    """Fits of several kinds in turn."""
    x = np.linspace(1, 10, points)

    def case(rng):
        y, falling = rng.normal(1 + 2 * x, 0.3), rng.normal(30 * np.exp(-x / 3), 0.3)
        kinds = [
            lambda: slope(y, x),
            lambda: slope(Normal(y, 0.3), x),
            lambda: slope(1 + 2 * x + (y - 1 - 2 * x) * x, x, weights=1 / x**2),
            lambda: (au.fit(decay, x, falling, guess=[30, 3]).parameters["time"], 3),
        ]
        return kinds[rng.integers(len(kinds))]()

    return case


@pytest.mark.slow
@pytest.mark.parametrize("points", [6, 20, 200])
def test_the_review_of_residuals_rarely_alarms(points):
    assert simulated(healthy(points), 200)[1] <= 0.03


if __name__ == "__main__":
    for name, case in (HEALTHY | {f"fits of {n} points": healthy(n) for n in (6, 20, 200)}).items():
        covered, warned = simulated(case, 1000)
        print(f"| {name} | {100 * covered:.1f} % | {100 * warned:.1f} % |", flush=True)
