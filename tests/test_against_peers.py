"""Seeded random models beside GTC and uncertainties, which share no code with autounc."""

import functools
import types

import GTC
import jax.numpy as jnp
import numpy as np
import pytest
import uncertainties
from checks import close
from uncertainties import umath

import autounc as au

pytestmark = pytest.mark.usefixtures("quick_compiling")

NAMES = "abcde"
OURS = types.SimpleNamespace(sin=jnp.sin, exp=jnp.exp, log=jnp.log, atan=jnp.arctan, sqrt=jnp.sqrt)
STEPS = [
    lambda m, x, y: x + 2 * y,
    lambda m, x, y: x * y,
    lambda m, x, y: x / (1 + y**2),
    lambda m, x, y: m.sin(x) - y,
    lambda m, x, y: m.exp(m.atan(x)) * y,
    lambda m, x, y: m.log(2 + x**2) * m.sqrt(1 + y**2),
]


def random_model(seed, maths, **inputs):
    rng, values = np.random.default_rng(seed), [inputs[name] for name in NAMES]
    for _ in range(10):
        step, other = STEPS[rng.integers(len(STEPS))], values[rng.integers(len(values) - 1)]
        values.append(step(maths, values[-1], other))
    return values[-1], values[-4], values[-7]


@pytest.mark.parametrize("seed", range(12))
def test_u_covariance_and_dof_agree_with_gtc(seed):
    rng = np.random.default_rng(seed)
    readings = 1 + 0.01 * rng.normal(size=(3, 3)) @ rng.normal(size=(3, 7))
    stated = dict(zip("de", rng.uniform([0.5, 0.001, 2], [2, 0.02, 30], (2, 3)), strict=True))
    inputs = au.observations(dict(zip("abc", readings, strict=True)))
    inputs |= {name: au.Normal(x, u, dof=dof) for name, (x, u, dof) in stated.items()}
    ours = au.linear(functools.partial(random_model, seed, OURS), inputs, check=False)

    known = dict(zip("abc", GTC.type_a.multi_estimate_real(readings.tolist()), strict=True))
    known |= {name: GTC.ureal(*numbers) for name, numbers in stated.items()}
    theirs = random_model(seed, GTC, **known)
    assert ours.value == close([y.x for y in theirs], rel=1e-12)
    assert ours.u == close([y.u for y in theirs], rel=1e-10)
    assert ours.dof == close([y.df for y in theirs], rel=1e-9)
    assert ours.covariance == close(
        [[GTC.get_covariance(p, q) for q in theirs] for p in theirs], 1e-9
    )


@pytest.mark.parametrize("seed", range(12, 20))
def test_covariance_agrees_with_uncertainties(seed):
    rng = np.random.default_rng(seed)
    estimates, root = rng.uniform(0.5, 2, 5), 0.01 * rng.normal(size=(5, 5))
    inputs = au.Inputs.from_covariance(dict(zip(NAMES, estimates, strict=True)), root @ root.T)
    ours = au.linear(functools.partial(random_model, seed, OURS), inputs, check=False)
    known = dict(zip(NAMES, uncertainties.correlated_values(estimates, root @ root.T), strict=True))
    theirs = uncertainties.covariance_matrix(random_model(seed, umath, **known))
    assert ours.covariance == close(theirs, rel=1e-9)
