"""NumPy code through `black_box`, beside the same work by hand."""

import numpy as np
from timing import race

import autounc as au

TRIALS, POINTS = 10**6, 20_000


def signal(a, b, c):
    signal.calls += 1
    return np.exp(a) * np.sin(b) / c


def by_hand():
    random = np.random.default_rng(0)
    a, b = random.normal(1, 0.1, TRIALS), random.normal(10, 0.2, TRIALS)
    y = signal(a, b, random.uniform(0.9, 1.1, TRIALS))
    return y.mean(), y.std(ddof=1)


def main():
    signal.calls, box = 0, au.black_box(signal, vectorized=True)
    inputs = {"a": au.Normal(1, 0.1), "b": au.Normal(10, 0.2), "c": au.Uniform(1, 0.1)}

    def sampled():
        result = au.monte_carlo(box, inputs, trials=TRIALS)
        return result.value, result.u

    contenders = {"NumPy by hand": by_hand, "autounc": sampled}
    race("A million trials of a vectorised black box", contenders, tolerance=(3e-3, 3e-3))
    signal.calls = 0
    au.sweep(box, inputs | {"b": au.Normal(np.linspace(0.1, 1.4, POINTS), 0.01)})
    print(f"\nA sweep of {POINTS:,} points called it {signal.calls} times.")
