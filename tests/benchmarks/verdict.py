"""The trials and the CPU time needed to know the ends of H.2's intervals to δ/5 (JCGM 101 8.2).

An end is known to δ/5 when twice its standard error is within that. The errors are taken from the
scatter over seeds, and not from what the library claims.
"""

import statistics
import time

import cases
import numpy as np
from timing import show

import autounc as au

MODEL, INPUTS = cases.impedance()
TRIALS, SEEDS = 20_000, 200


def plain(trials, seed):
    return au.monte_carlo(MODEL, INPUTS, trials=trials, seed=seed).interval()


def controlled(trials, seed):
    sampled = au.monte_carlo(MODEL, INPUTS, trials=trials, seed=seed)
    return au.validate(au.linear(MODEL, INPUTS), sampled).interval


def cpu_time(work, trials):
    times = []
    for seed in range(4):
        start = time.process_time()
        work(trials, seed)
        times.append(time.process_time() - start)
    return statistics.median(times[1:])  # The first call compiles.


def main():
    first = au.linear(MODEL, INPUTS)
    delta = au.validate(first, au.monte_carlo(MODEL, INPUTS, trials=TRIALS)).tolerance
    wanted = np.array([delta[name] for name in first.names]) / 5
    print("\n| | trials | CPU time, warm |\n|---|---|---|")
    found = {}
    for name, work in (("Monte Carlo alone", plain), ("with the control variate", controlled)):
        ends = [[[end[x] for x in first.names] for end in work(TRIALS, n)] for n in range(SEEDS)]
        errors = np.std(ends, axis=0, ddof=1)
        trials = int(float(f"{TRIALS * (2 * errors / wanted).max() ** 2:.1e}"))
        found[name] = trials, cpu_time(work, trials)
        print(f"| {name} | {trials:,} | {show(found[name][1])} |")
    ratios = np.divide(*found.values())
    print(f"| ratio | {ratios[0]:,.0f} | {ratios[1]:,.0f} |")
    assert ratios[0] >= 100
