"""Σx² of many small inputs. What counts is the first call, so each has a process of its own."""

import numpy as np
from processes import numbers_from
from timing import show

SCRIPT = """
import resource, time
import autounc as au, jax, numpy as np
jax.block_until_ready(jax.jit(lambda x: x + 1)(1.0))
n, mixed = {count}, {mixed}
a, rng, names = 0.1, np.random.default_rng(0), [f"x{{i}}" for i in range(n)]
x = [np.full(3, v) if mixed and i % 5 == 0 else v for i, v in enumerate(np.linspace(1, 2, n))]
u = np.where(np.arange(n) % 2, a, a / 3**0.5)
def model(**x):
    return sum((value**2).sum() if value.ndim else value**2 for value in x.values())
def inputs():
    return {{names[i]: (au.Uniform, au.Normal)[i % 2](x[i], a) for i in range(n)}}
def square(i):
    size = (10**5, *x[i].shape)
    draws = rng.normal(x[i], a, size) if i % 2 else rng.uniform(x[i] - a, x[i] + a, size)
    return np.einsum("ij,ij->i", draws, draws) if x[i].ndim else draws**2
def components():
    slopes = jax.jit(jax.grad(lambda x: model(**x)))(dict(zip(names, x)))
    return np.concatenate([np.ravel(slopes[name]) * each for name, each in zip(names, u)])
start = time.perf_counter()
answer = float({work})
seconds = time.perf_counter() - start
print(answer, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
JOBS = {
    "`monte_carlo`, 1e5 trials": "au.monte_carlo(model, inputs(), trials=10**5).u",
    "NumPy": "sum(square(i) for i in range(n)).std()",
    "`linear`": "au.linear(model, inputs()).u",
    "`jit(grad)`": "np.linalg.norm(components())",
}


def main():
    print("\nMany inputs: first call\n\n| inputs |", " | ".join(JOBS), "| peak MiB |")
    print("|---" * (len(JOBS) + 2) + "|")
    for mixed in (False, True):
        for count in (10, 100, 500, 2000):
            scripts = (SCRIPT.format(count=count, mixed=mixed, work=x) for x in JOBS.values())
            answers, times, memory = np.transpose(list(map(numbers_from, scripts)))
            np.testing.assert_allclose(answers, answers[-1], rtol=0.015)
            title = f"{count:,}" + ", a fifth of them arrays" * mixed
            print(f"| {title} |", " | ".join(map(show, times)), f"| {memory.max():.0f} |")
