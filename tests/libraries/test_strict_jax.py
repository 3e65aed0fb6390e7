"""JAX's debugging switches apply to the user's model, and must not trip over our own code."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close

import autounc as au
from autounc import Normal


@contextlib.contextmanager
def strict():
    """Set for all threads, as a user's configuration is."""
    wanted = {
        "jax_numpy_rank_promotion": "raise",
        "jax_numpy_dtype_promotion": "strict",
        "jax_debug_nans": True,
    }
    before = {name: getattr(jax.config, name) for name in wanted}
    try:
        for name, value in wanted.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


THREADS = ThreadPoolExecutor(2)


def model(a, v):
    return {"y": a * jnp.sum(v**2), "z": jnp.sqrt(a) * v}


def inputs(width=0.1):
    return {"a": au.StudentT(2.0, width, 5), "v": au.Uniform([1.0, 2.0], 0.1) + Normal(0, 0.01)}


def sampled(width):
    return au.monte_carlo(model, inputs(width), trials=2000, seed=1)


def root(a, v):
    return au.implicit(lambda y, a, v: y**2 - a * jnp.sum(v), 1.0)(a=a, v=v)


JOBS = {
    "report": lambda: len(str(au.evaluate(model, inputs(), trials=2000, seed=1))),
    "second order": lambda: au.second_order(model, inputs()).covariance,
    "sweep": lambda: au.sweep(lambda a, v: a * v, inputs()).covariance,
    "workers": lambda: au.monte_carlo(model, inputs(), trials=4000, seed=1, executor=THREADS).u[
        "y"
    ],
    "implicit": lambda: au.linear(root, inputs()).u,
    "gradient of u": lambda: jax.jit(jax.grad(lambda w: au.linear(model, inputs(w)).u["y"]))(0.1),
    "gradient of U": lambda: jax.grad(lambda w: au.linear(model, inputs(w)).expanded()["y"])(0.1),
    "gradient of a quantile": lambda: jax.grad(lambda w: sampled(w).interval()[1]["y"])(0.1),
    "vmap": lambda: jax.vmap(lambda w: au.linear(model, inputs(w)).covariance)(jnp.ones(2) / 10),
    "fit": lambda: (
        au.fit(
            lambda x, a: a * x, np.arange(3.0), [0.1, 1, 2.1], guess={"a": 1.0}
        ).parameters.covariance
    ),
}


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.slow
def test_the_switches_change_nothing(job):
    with strict():
        found = JOBS[job]()
    assert found == close(JOBS[job]())


def test_they_still_hold_for_the_model():
    with strict(), pytest.raises(au.ModelError, match="rank_promotion"):
        au.linear(lambda v: v * jnp.ones((2, 2)), {"v": Normal([1.0, 2.0], 0.1)})
