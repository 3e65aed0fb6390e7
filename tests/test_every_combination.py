"""Every method takes every kind of input and output, or refuses clearly."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest
from checks import close
from storage.stored import varied_inputs

import autounc as au

pytestmark = pytest.mark.usefixtures("quick_compiling")

TRIALS = 2000


@functools.cache
def inputs_of(kind):
    if kind == "stated":
        return au.Inputs(
            {name: varied_inputs()[name] for name in ("c", "e", "f", "z", "n", "V", "I")}
        )
    early = {"p": au.Normal(np.ones((2, 2)), 0.1, dof=9) + au.Uniform(0, 0.1, shared="s")}
    method = {"carried": au.linear, "swept": au.sweep}.get(kind)
    method = method or functools.partial(au.monte_carlo, trials=50_000)
    return method(lambda p: {"A": 2 * p, "z": 1j * p}, early).as_inputs() | {
        "w": au.Uniform(1, 0.1, shared="s")
    }


def model(**given):
    total = sum(jnp.sum(x) * n for n, x in enumerate(given.values(), 1))
    return {"complex": total, "matrix": total.real * jnp.ones((1, 2)), "pair": (total.imag, 7)}


METHODS = {
    "second_order": au.second_order,
    "perturbation": au.perturbation,
    "convolution": au.convolution,
    "monte_carlo": functools.partial(au.monte_carlo, trials=TRIALS),
    "lhs": functools.partial(au.monte_carlo, trials=TRIALS, sampler="lhs"),
    "sobol_indices": functools.partial(au.sobol_indices, trials=TRIALS),
    "sweep": lambda model, inputs: au.sweep(model, inputs, whole=list(inputs)),
}
# Every shape of distribution is among the stated inputs, and their draws are slow to compile.
KINDS = [pytest.param("stated", marks=pytest.mark.slow), "carried", "swept", "sampled"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", METHODS)
def test_a_linear_model_has_one_u(name, kind):
    inputs = inputs_of(kind)
    if (name, kind) == ("convolution", "sampled"):
        with pytest.raises(au.InputError, match="Use monte_carlo"):
            au.convolution(model, inputs)
        return
    first, result = au.linear(model, inputs), METHODS[name](model, inputs)
    sampled = isinstance(result, au.MonteCarlo | au.SobolIndices)
    assert result.names == first.names
    for key in ("complex", "matrix", "pair"):
        assert result.u[key] == close(first.u[key], rel=4.5 / TRIALS**0.5 if sampled else 1e-9)
    if isinstance(result, au.Result):
        assert result.as_inputs().covariance == close(result.covariance, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_budgets_bounds_and_plans(kind):
    inputs = inputs_of(kind)
    first = au.linear(model, inputs)
    assert first.covariance == close(
        first.jacobian.T @ inputs.covariance @ first.jacobian, 1e-9, 1e-12
    )
    assert sum(row.share for row in au.budget(first["pair"][0]).rows) == close(1)
    assert au.worst_case(model, inputs).bound["pair"][0] >= first.u["pair"][0]
    assert au.increment(model, inputs, {"z": 1j}).exact["pair"][0] == close(
        first.sensitivity["z.imag"]["pair"][0].sum()
    )
    needed = au.allocate(model, inputs, {"pair[0]": first.u["pair"][0] / 2}, ["z"])
    assert au.linear(model, needed).u["pair"][0] == close(first.u["pair"][0] / 2)
    assert "Monte Carlo" in str(au.evaluate(model, inputs, trials=TRIALS))
