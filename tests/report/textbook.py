"""Ordinary laboratory models and some that first order cannot follow."""

import cases
import jax.numpy as jnp
import numpy as np

import autounc as au
from autounc import Normal as N
from autounc import Uniform as U


def readings(mean, s, count):
    """Evenly spaced ones with exactly this mean and standard deviation."""
    steps = np.arange(count) - (count - 1) / 2
    return au.observations(mean + s * steps / steps.std(ddof=1))


NEARLY_LINEAR = {
    "Ohm's law": (lambda V, I: V / I, {"V": N(5.02, 0.01), "I": N(0.1003, 3e-4)}),
    "power in a load": (lambda V, R: V**2 / R, {"V": N(12, 0.03), "R": U(47, 0.2)}),
    "divider": (
        lambda V, a, b: V * b / (a + b),
        {"V": N(10, 0.02), "a": U(1e4, 50), "b": U(4.7e3, 23.5)},
    ),
    "Wheatstone bridge": (
        lambda a, b, c: a * c / b,
        {"a": U(100, 0.1), "b": U(1000, 1), "c": U(473.2, 0.5)},
    ),
    "resonance": (
        lambda L, C: 1 / (2 * np.pi * jnp.sqrt(L * C)),
        {"L": N(1e-3, 1e-5), "C": N(1e-7, 1e-9)},
    ),
    "time constant": (
        lambda t, a, b: t / jnp.log(a / b),
        {"t": N(10, 0.05), "a": N(5, 0.01), "b": N(1.8, 0.01)},
    ),
    "ideal gas": (
        lambda p, V, T: p * V / (8.314462618 * T),
        {"p": N(101325, 120), "V": N(2e-3, 4e-6), "T": U(295, 0.5)},
    ),
    "Snell's law": (
        lambda i, r: jnp.sin(i) / jnp.sin(r),
        {"i": N(0.785, 0.004), "r": N(0.49, 0.004)},
    ),
    "thin lens": (lambda a, b: a * b / (a + b), {"a": U(300, 2), "b": readings(150, 1, 8)}),
    "grating": (lambda d, a: d * jnp.sin(a), {"d": N(1666.7, 1), "a": N(0.3614, 6e-4, dof=9)}),
    "free fall": (lambda h, t: 2 * h / t**2, {"h": U(1.5, 0.001), "t": readings(0.553, 0.003, 10)}),
    "Young's modulus": (
        lambda F, L, d, x: 4 * F * L / (np.pi * d**2 * x),
        {"F": N(49, 0.1), "L": U(2, 0.002), "d": N(5e-4, 2e-6, dof=5), "x": N(2.5e-3, 2e-5)},
    ),
    "Poiseuille's law": (
        lambda p, r, L, Q: np.pi * p * r**4 / (8 * L * Q),
        {"p": N(980, 5), "r": N(5e-4, 2e-6), "L": U(0.2, 5e-4), "Q": N(1.2e-7, 8e-10)},
    ),
    "Reynolds number": (
        lambda v, d, nu: v * d / nu,
        {"v": N(1.2, 0.015), "d": U(0.025, 1e-4), "nu": N(1e-6, 1e-8)},
    ),
    "calorimeter": (
        lambda Q, m, a, b: Q / (m * (b - a)),
        {"Q": N(8400, 40), "m": N(0.2, 1e-4), "a": U(20, 0.1), "b": U(30, 0.1)},
    ),
    "Stefan's law": (
        lambda e, T: e * 5.670374e-8 * T**4,
        {"e": N(0.9, 0.01), "T": N(800, 2)},
    ),
    "titration": (
        lambda c, V, W: c * V / W,
        {"c": N(0.1, 1e-4), "V": au.Triangular(18.64, 0.03) + N(0, 0.01), "W": U(20, 0.03)},
    ),
    "absorbance": (lambda a, b: jnp.log10(a / b), {"a": N(1000, 3), "b": N(420, 2)}),
    "Nernst's equation": (
        lambda E, T: 7 - E / (1.9842e-4 * T),
        {"E": N(0.118, 5e-4), "T": U(298, 1)},
    ),
    "count rate": (
        lambda n, b, t: (n - b) / t,
        {"n": N(12500, 12500**0.5), "b": N(900, 30), "t": N(60, 0.05)},
    ),
}

NON_LINEAR = {
    "mass, JCGM 101 9.3": cases.mass(),
    "comparison loss, JCGM 101 9.4": cases.comparison_loss(0.010),
    "Arrhenius' law": (lambda E, T: jnp.exp(-E / (8.314 * T)), {"E": N(5e4, 1e3), "T": N(300, 1)}),
    "ratio of rough figures": (lambda a, b: a / b, {"a": N(1, 0.1), "b": N(1, 0.1)}),
    "cosine error": (lambda L, a: L * jnp.cos(a), {"L": N(100, 0.001), "a": U(0, 0.01)}),
    "decibels": (lambda L: 10 ** (L / 10), {"L": N(20, 1)}),
}
