"""What needs a process of its own: starting up, peak memory, and growth with size."""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import race, show

FOLDER = Path(__file__).parent
SUNCAL = """
import suncal
model = suncal.Model("y = (mR + dmR) * (1 + (rhoa - 1.2) * (1 / rhoW - 1 / rhoR)) - 100000")
model.var("mR").measure(100000).typeb(std=0.05)
model.var("dmR").measure(1.234).typeb(std=0.02)
for name, x, a in [("rhoa", 1.2, 0.1), ("rhoW", 8000, 1000), ("rhoR", 8000, 50)]:
    model.var(name).measure(x).typeb(dist="uniform", a=a)
first, result = model.calculate_gum(), model.monte_carlo(samples=10**6)
interval = result.expand("y", shortest=True, conf=0.95)
print(first.uncertainty["y"], result.uncertainty["y"], interval.high - interval.low)
"""
MEASURED = """
import resource, time
import autounc as au, cases, jax.numpy as jnp, numpy as np
n = {size}
def work():
    {work}
times = []
for _ in range(2):
    start = time.perf_counter()
    work()
    times.append(time.perf_counter() - start)
print(*times, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
READ = """
import pathlib, tempfile, time, resource
import autounc as au, numpy as np
with tempfile.TemporaryDirectory() as folder:
    path, times = pathlib.Path(folder, "readings.csv"), []
    table = np.random.default_rng(0).normal(5, 1, ({size}, 4))
    np.savetxt(path, table, "%.6f", ",", header="a,b,c,d", comments="")
    for _ in range(2):
        start = time.perf_counter()
        assert abs(au.read_observations(path)["d"].value - table[:, 3].mean()) < 1e-6
        times.append(time.perf_counter() - start)
print(*times, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
FILTER = (
    "taps, lags = np.hanning(103)[1:-1] / 51, np.arange(101); "
    "u = np.sqrt(taps @ np.exp(-abs(lags[:, None] - lags) / 20) @ taps); "
    "x = {'x': au.Normal(np.zeros(n), 1, correlation=au.Decay(20))}; "
    "f = lambda x: jnp.convolve(x, taps, 'valid'); "
)
JOBS = {
    "`monte_carlo` of the mass, trials": (
        (10**7, 10**8),
        "r = au.monte_carlo(*cases.mass(), trials=n, keep_samples=False); "
        "assert abs(r.interval()[0] - 1.084433) < 5 * r.standard_errors().low",
    ),
    "`linear`, a shared source, 3 outputs, input elements": (
        (10**5, 10**6),
        "x = au.Normal(np.ones(n), 0.1) + au.Normal(0, 0.05, shared='offset'); "
        "r = au.linear(lambda x: (x.mean(), (x**2).mean(), x[0] - x[-1]), {'x': x}); "
        "assert np.isclose(r.u[0] ** 2, 0.0025 + 0.01 / n)",
    ),
    "`sweep` of the infrared thermometer, pixels": (
        (10**5, 10**6),
        "f, x = cases.infrared_thermometer(); "
        "x['s'] = au.Normal(np.full((n // 1000, 1000), 250.0), 1); "
        "assert np.allclose(au.sweep(f, x).u, 1.4023673)",
    ),
    "`linear`, `.u` of g·x² on an image, pixels": (
        (10**5, 10**6),
        "x = {'g': au.Normal(2, 0.1), 'x': au.Normal(np.ones((n // 1000, 1000)), 0.1)}; "
        "assert np.allclose(au.linear(lambda g, x: g * x**2, x).u, 0.17**0.5)",
    ),
    "`linear`, `.u` of a 3 × 3 blur, pixels": (
        (10**5, 10**6),
        "from jax.scipy.signal import convolve2d; "
        "x = {'x': au.Normal(np.ones((n // 1000, 1000)), 0.1)}; "
        "r = au.linear(lambda x: convolve2d(x, np.ones((3, 3)), 'valid'), x); "
        "assert np.allclose(r.u, 0.3)",
    ),
    "`linear` of that blur, and then of its differences, pixels": (
        (10**5, 10**6),
        "from jax.scipy.signal import convolve2d; "
        "x = {'x': au.Normal(np.ones((n // 1000, 1000)), 0.1)}; "
        "r = au.linear(lambda x: convolve2d(x, np.ones((3, 3)), 'valid'), x); "
        "assert np.allclose(au.linear(lambda y: jnp.diff(y), r.as_inputs()).u, 0.06**0.5)",
    ),
    "`linear`, `.u` of an image divided by its mean, pixels": (
        (10**5, 10**6),
        "x = {'x': au.Normal(np.ones((n // 1000, 1000)), 0.1)}; "
        "r = au.linear(lambda x: x / x.mean(), x); "
        "assert np.allclose(r.u**2, 0.01 * (1 - 1 / n), rtol=1e-9, atol=0)",
    ),
    "`linear`, `.u` of the means of an image's 1,000 columns, pixels": (
        (10**5, 10**6),
        "x = {'x': au.Normal(np.ones((n // 1000, 1000)), 0.1)}; "
        "assert np.allclose(au.linear(lambda x: x.mean(axis=0), x).u ** 2, 10 / n)",
    ),
    "`linear`, the mean of an image with a `Decay` on both axes, pixels": (
        (10**5, 10**6),
        "along = {0: au.Decay(5), 1: au.Decay(5)}; "
        "x = {'x': au.Normal(np.ones((n // 1000, 1000)), 1, correlation=along)}; "
        "r = [np.exp(-abs(np.arange(m)[:, None] - np.arange(m)) / 5) for m in (n // 1000, 1000)]; "
        "assert np.isclose(au.linear(lambda x: x.mean(), x).u ** 2, r[0].mean() * r[1].mean())",
    ),
    "`linear`, coloured noise through a filter of 101 taps, samples": (
        (2**12, 2**14, 2**16),
        FILTER + "assert np.allclose(au.linear(f, x).u, u)",
    ),
    "`monte_carlo` of the same with 1,000 trials, samples": (
        (2**12, 2**14, 2**16),
        FILTER + "assert np.isclose(au.monte_carlo(f, x, trials=1000).u.mean(), u, rtol=0.02)",
    ),
    "`linear`, `.u` of a running sum, inputs and outputs": (
        (10**3, 10**4),
        "r = au.linear(lambda x: jnp.cumsum(x), {'x': au.Normal(np.ones(n), 0.1)}); "
        "assert np.allclose(r.u, 0.1 * np.arange(1, n + 1) ** 0.5)",
    ),
}


def numbers_from(code):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=FOLDER.parent, stdout=subprocess.PIPE, text=True, check=True)
    return [float(word) for word in done.stdout.split()]


def start_up():
    """The command does more than suncal's script: it validates, and derives formulas too."""

    def run(*words, **environment):
        options = {"env": os.environ | environment, "stdout": subprocess.PIPE, "text": True}
        return subprocess.run([sys.executable, *words], check=True, **options).stdout

    def command(cache):
        model = FOLDER.parents[1] / "examples" / "mass.py"
        assert "0.075" in run("-m", "autounc", "run", model, XDG_CACHE_HOME=cache)

    def first_run():
        with tempfile.TemporaryDirectory() as empty:
            command(empty)

    # Installing does this, but a clone may have been told to keep no bytecode.
    compileall.compile_dir(FOLDER.parents[1] / "autounc", quiet=1)
    with tempfile.TemporaryDirectory() as kept:
        jobs = {
            "suncal": lambda: run("-c", SUNCAL),
            "autounc run": first_run,
            "autounc run, again": lambda: command(kept),
            "import jax": lambda: run("-c", "import jax"),
        }
        contenders = {name: lambda job=job: (job(),)[:0] for name, job in jobs.items()}
        race(
            "A new process: the mass of JCGM 101 9.3",
            contenders,
            tolerance=(),
            rounds=5,
            seconds=20,
        )


def growth():
    print(
        "\nGrowth with size\n\n| job | size | first call | warm | peak MiB |\n|---|---|---|---|---|"
    )
    scripts = {
        (title, size): MEASURED.format(size=size, work=work)
        for title, (sizes, work) in JOBS.items()
        for size in sizes
    }
    scripts |= {
        ("`read_observations`, 4 columns, rows", n): READ.format(size=n) for n in (10**5, 10**6)
    }
    for (title, size), script in scripts.items():
        first, warm, memory = numbers_from(script)
        print(f"| {title} | {size:,} | {show(first)} | {show(warm)} | {memory:.0f} |")
