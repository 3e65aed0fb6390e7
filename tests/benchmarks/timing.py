"""Timing contenders side by side, with their answers checked against each other."""

import statistics
import time

import numpy as np


def race(title, contenders, *, tolerance, rounds=15, seconds=3.0):
    """Print the first and the median warm time of each, and return the warm ones.

    Rounds of about 0.2 s alternate between the contenders, so that all meet the same machine. A
    slow one stops after `seconds`.
    Every answer must lie within `tolerance` of the first contender's.
    """
    first, warm, expected = {}, {name: [] for name in contenders}, None
    for name, work in contenders.items():
        start = time.perf_counter()
        answer = work()
        first[name] = time.perf_counter() - start
        expected = answer if expected is None else expected
        for found, wanted, allowed in zip(answer, expected, tolerance, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=0, atol=allowed, err_msg=name)
    for _ in range(rounds):
        for name, work in contenders.items():
            if sum(warm[name]) < seconds:
                repeats = max(1, int(0.2 / warm[name][-1])) if warm[name] else 1
                start = time.perf_counter()
                for _ in range(repeats):
                    work()
                warm[name].append((time.perf_counter() - start) / repeats)
    median = {name: statistics.median(times) for name, times in warm.items()}
    ours = next(iter(median.values()))
    print(f"\n{title}\n\n| | first call | warm | warm / {next(iter(median))} |\n|---|---|---|---|")
    for name, time_taken in median.items():
        print(f"| {name} | {show(first[name])} | {show(time_taken)} | {time_taken / ours:.3g} |")
    return median


def show(seconds):
    scale, unit = next(x for x in ((1, "s"), (1e-3, "ms"), (0, "µs")) if seconds >= x[0])
    return f"{seconds / (scale or 1e-6):.3g} {unit}"
