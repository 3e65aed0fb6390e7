"""Implicit models, slow distributions, `jax.random`, and fits."""

import functools

import cases
import numpy as np
from timing import race

import autounc as au

TRIALS = 10**6


def ten_temperatures():
    """The thermometer of JCGM 102 9.5, read at ten resistance ratios."""
    ratios, known = np.linspace(1.0, 1.15, 10), cases.resistance_thermometer()[1]
    known = known.select("R0", "A", "B", "RS")

    def residual(theta, R0, A, B, RS, r):
        return R0 * (1 + A * theta + B * theta**2) - r * RS

    def ours():
        model = au.implicit(residual, guess=np.full(10, 10.0))
        return [au.monte_carlo(model, known | {"r": au.Normal(ratios, 5e-6)}, trials=TRIALS).u]

    def by_hand():
        rng = np.random.default_rng(0)
        means = [known[name].value for name in ("R0", "A", "B", "RS")]
        R0, A, B, RS = rng.multivariate_normal(means, known.covariance, TRIALS, method="cholesky").T
        r, theta, step = rng.normal(ratios[:, None], 5e-6, (10, TRIALS)), 10.0, np.inf
        while np.abs(step).max() > 1e-10:
            step = residual(theta, R0, A, B, RS, r) / (R0 * (A + 2 * B * theta))
            theta = theta - step
        return [theta.std(axis=1)]

    contenders = {"autounc": ours, "Newton in NumPy": by_hand}
    race("JCGM 102 9.5, ten implicit outputs: 1e6 trials", contenders, tolerance=[1e-4], rounds=3)


def slow_distributions():
    rng = np.random.default_rng(0)
    for title, x, draw in [
        ("Gamma(3, 1)", au.Gamma(3, 1), lambda: rng.gamma(9, 1 / 3, TRIALS)),
        ("Poisson(3)", au.Poisson(3), lambda: rng.poisson(3, TRIALS)),
        ("Poisson(100)", au.Poisson(100), lambda: rng.poisson(100, TRIALS)),
    ]:
        contenders = {
            "monte_carlo": lambda x=x: [au.monte_carlo(lambda x: x, {"x": x}, trials=TRIALS).u],
            "sample": lambda x=x: [np.asarray(x.sample(0, TRIALS)).std()],
            "NumPy": lambda draw=draw: [draw().std()],
        }
        race(f"{title}: 1e6 draws and their u", contenders, tolerance=[0.01 * x.u], rounds=5)


def samplers():
    contenders = {
        name: lambda name=name: [au.monte_carlo(*cases.mass(), sampler=name).u]
        for name in ("random", "jax")
    }
    race("The mass by sampler: 1e6 trials", contenders, tolerance=[5e-4], rounds=5)


def uncertain_x():
    """The second may take up to ten times as long as the first."""

    def slope(x, y):
        return [au.fit(lambda x, a, b: a + b * x, x, y, guess=[0, 1]).parameters["b"].value]

    for count in (1000, 100_000):
        rng, true = np.random.default_rng(0), np.linspace(0, 10, count)
        x, y = (au.Normal(rng.normal(each, 0.1), 0.1) for each in (true, 1 + 2 * true))
        contenders = {
            "exact x": functools.partial(slope, true, y),
            "uncertain x": functools.partial(slope, x, y),
        }
        race(f"A line through {count:,} points", contenders, tolerance=[0.01], rounds=5)


def main():
    ten_temperatures()
    slow_distributions()
    samplers()
    uncertain_x()
