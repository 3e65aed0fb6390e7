"""A spectrum whose lamp is correlated along wavelength, beside punpy if that is installed."""

import importlib.util

import numpy as np
from timing import race

import autounc as au

TRIALS = 10_000
NM = np.linspace(400, 700, 301)
SIGNAL, LAMP = 1 + np.exp(-(((NM - 550) / 90) ** 2)), NM / 500
R = np.exp(-abs(NM[:, None] - NM) / 60)


def irradiance(signal, lamp):
    return signal * lamp


def ours(method, **options):
    lamp = au.Normal(LAMP, "1 %", correlation=au.Decay(60, at=NM))
    result = method(irradiance, {"signal": au.Normal(SIGNAL, "0.5 %"), "lamp": lamp}, **options)
    return result.u / (SIGNAL * LAMP), result.correlation[0]


def theirs(propagation):
    u, correlation = propagation.propagate_standard(
        irradiance, [SIGNAL, LAMP], [0.005 * SIGNAL, 0.01 * LAMP], ["rand", R], return_corr=True
    )
    return u / (SIGNAL * LAMP), correlation[0]


def main():
    contenders = {
        "linear": lambda: ours(au.linear),
        "monte_carlo": lambda: ours(au.monte_carlo, trials=TRIALS),
    }
    if importlib.util.find_spec("punpy"):
        import punpy

        contenders["punpy, first order"] = lambda: theirs(punpy.LPUPropagation())
        contenders["punpy, Monte Carlo"] = lambda: theirs(punpy.MCPropagation(TRIALS, 0))
    title = "A spectrum of 301 points, with u and correlation: 1e4 trials"
    race(title, contenders, tolerance=[5e-4, 0.06], rounds=5)
