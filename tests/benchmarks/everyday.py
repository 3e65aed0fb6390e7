"""Jobs on which users wait, each beside the baseline that shows what autounc adds."""

import subprocess
import sys

import cases
import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from timing import race, show

import autounc as au

FIRST_REPORT = """
import time
start = time.perf_counter()
import autounc as au
import jax.numpy as jnp
imported = time.perf_counter()
inputs = {
    "L": au.Uniform(0.995, "1 mm", unit="m"),
    "T": au.observations([2.003, 1.998, 2.001, 2.004, 1.999, 2.002, 2.000, 2.001], unit="s"),
}
stated = time.perf_counter()
report = au.evaluate(lambda L, T: {"g": 4 * jnp.pi**2 * L / T**2}, inputs, units="m/s^2")
print(imported - start, stated - imported, time.perf_counter() - stated)
"""


def few_readings():
    inputs = {
        "a": au.observations([5.02, 4.98, 5.05, 4.97, 5.01, 4.99]),
        "b": au.Uniform(2, 0.01),
        "c": au.Normal(3, 0.01),
    }
    return lambda a, b, c: {"ab": a * b, "ratio": a / c, "sum": b + c}, inputs


def report(case):
    def both_methods():
        first, sampled = au.linear(*case()), au.monte_carlo(*case())
        first.interval(), sampled.interval()
        return [jax.tree.leaves(first.u)]

    def whole():
        report = au.evaluate(*case())
        str(report)
        return [jax.tree.leaves(report.linear.u)]

    return {"linear and monte_carlo": both_methods, "evaluate, with its text": whole}, [0]


def many_outputs(outputs=300, trials=10**5):
    t = np.linspace(0, 3, outputs)

    def by_hand():
        rng = np.random.default_rng(0)
        A, k = rng.normal(2, 0.05, (trials, 1)), rng.uniform(0.9, 1.1, (trials, 1))
        y = A * np.exp(-k * t)
        return y.std(axis=0), np.quantile(y, [0.025, 0.975], axis=0)

    def ours():
        inputs = {"A": au.Normal(2, 0.05), "k": au.Uniform(1, 0.1)}
        result = au.monte_carlo(lambda A, k: A * jnp.exp(-k * t), inputs, trials=trials)
        return result.u, result.interval()

    return {"NumPy": by_hand, "autounc": ours}, [1e-3, 4e-3]


def ratio():
    return [au.linear(lambda a, b: a / b, {"a": au.Normal(1, 0.1), "b": au.Normal(2, 0.1)}).u]


def jitted_model():
    model, inputs = cases.infrared_thermometer()
    jitted = jax.jit(model)
    contenders = {"plain": model, "under jax.jit": jitted}
    return {name: lambda f=f: [au.linear(f, inputs).u] for name, f in contenders.items()}, [1e-12]


def ode():
    @jax.jit
    def decay(y0, k):
        term, steps = diffrax.ODETerm(lambda t, y, k: -k * y), diffrax.PIDController(1e-8, 1e-10)
        solution = diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0, 1, 0.1, y0, k, stepsize_controller=steps
        )
        return solution.ys[-1]

    def solved():
        u = au.linear(decay, {"y0": au.Normal(2, 0.1), "k": au.Normal(1, 0.05)}).u
        np.testing.assert_allclose(u, np.exp(-1) * np.hypot(0.1, 0.1), rtol=1e-6)
        return []

    return {"a ratio": lambda: ratio()[:0], "a Diffrax ODE under jax.jit": solved}, []


def differences():
    def of(side):
        u = au.linear(lambda x: jnp.diff(x), {"x": au.Normal(np.ones((side, side)), 0.1)}).u
        return [u.min(), u.max()]

    return {"100 × 100": lambda: of(100), "50 × 50": lambda: of(50)}, [1e-15] * 2


JOBS = {
    "A report on three outputs of six readings": lambda: report(few_readings),
    "A report on H.2": lambda: report(cases.impedance),
    "Monte Carlo of 300 outputs with intervals, 1e5 trials": many_outputs,
    "`linear` of the infrared thermometer": jitted_model,
    "`linear` in a loop": ode,
    "`linear` of the differences of an image": differences,
}


def first_report():
    runs = [
        subprocess.run([sys.executable, "-c", FIRST_REPORT], capture_output=True, check=True)
        for _ in range(7)
    ]
    times = np.median([list(map(float, run.stdout.split())) for run in runs], axis=0)
    print(
        "\nThe README's example in a new process\n\n| | time | share of the import |\n|---|---|---|"
    )
    for step, seconds in zip(("import autounc", "the inputs", "evaluate"), times, strict=True):
        print(f"| {step} | {show(seconds)} | {seconds / times[0]:.2f} |")


def main():
    for title, job in JOBS.items():
        contenders, tolerance = job()
        race(title, contenders, tolerance=tolerance)
    first_report()
