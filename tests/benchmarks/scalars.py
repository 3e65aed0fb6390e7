"""Σx² of many scalar inputs. What counts is the first call, so each has a process of its own."""

import numpy as np
from processes import numbers_from
from timing import show

SCRIPT = """
import resource, time
import autounc as au, jax, numpy as np
jax.block_until_ready(jax.jit(lambda x: x + 1)(1.0))
n = {count}
x, a, rng = np.linspace(1, 2, n), 0.1, np.random.default_rng(0)
u = np.where(np.arange(n) % 2, a, a / 3**0.5)
names = [f"x{{i}}" for i in range(n)]
def model(**x):
    return sum(value**2 for value in x.values())
def inputs():
    return {{names[i]: (au.Uniform, au.Normal)[i % 2](x[i], a) for i in range(n)}}
def draw(i):
    return rng.normal(x[i], a, 10**5) if i % 2 else rng.uniform(x[i] - a, x[i] + a, 10**5)
def gradient():
    slopes = jax.jit(jax.grad(lambda x: model(**x)))(dict(zip(names, x)))
    return np.array([slopes[name] for name in names])
start = time.perf_counter()
answer = float({work})
seconds = time.perf_counter() - start
print(answer, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
JOBS = {
    "`monte_carlo`, 1e5 trials": "au.monte_carlo(model, inputs(), trials=10**5).u",
    "NumPy": "sum(draw(i) ** 2 for i in range(n)).std()",
    "`linear`": "au.linear(model, inputs()).u",
    "`jit(grad)`": "np.linalg.norm(gradient() * u)",
}


def main():
    print("\nMany scalars: first call\n\n| inputs |", " | ".join(JOBS), "| peak MiB |")
    print("|---" * (len(JOBS) + 2) + "|")
    for count in (10, 100, 500, 2000):
        found = [numbers_from(SCRIPT.format(count=count, work=work)) for work in JOBS.values()]
        answers, times, memory = np.transpose(found)
        np.testing.assert_allclose(answers, answers[-1], rtol=0.015)
        print(f"| {count:,} |", " | ".join(map(show, times)), f"| {memory.max():.0f} |")
