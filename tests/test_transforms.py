"""jit, vmap and grad through the methods."""

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, compilations

import autounc as au
from autounc import Normal

pytestmark = pytest.mark.usefixtures("quick_compiling")

METHODS = {
    "linear": au.linear,
    "second_order": au.second_order,
    "sweep": au.sweep,
    "monte_carlo": lambda *given: au.monte_carlo(*given, trials=3000, seed=5),
    "sobol": lambda *given: au.monte_carlo(*given, trials=1030, sampler="sobol"),
}
START = np.array([2.0, 0.1, 0.3, 1.5])


def evaluated(method, setting):
    """Depends on an estimate, an uncertainty, a correlation and a closed-over parameter."""
    estimate, u, r, gain = setting
    inputs = au.Inputs(
        {"a": Normal(estimate, u, dof=5), "b": au.Uniform(1.0, 0.2)}, correlation={("a", "b"): r}
    )
    return method(lambda a, b: {"q": jnp.sin(gain * a) * b, "p": a + b}, inputs)


def numbers(result):
    return jnp.stack(
        [
            *result.u.values(),
            result.value["q"],
            result.covariance[..., 0, 1],
            result.correlation[..., 0, 1],
            *(end["q"] for kind in ("symmetric", "shortest") for end in result.interval(0.9, kind)),
            result.k()["p"],
            result.probability(high=3.1)["p"],
        ],
        axis=-1,
    )


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.slow
def test_jit_and_vmap_give_the_same_numbers(name):
    method, settings = METHODS[name], np.stack([START, 1.1 * START])
    expected = np.stack([numbers(evaluated(method, setting)) for setting in settings])

    def both(setting):
        result = evaluated(method, setting)
        return numbers(result), result

    inside, stacked = jax.jit(jax.vmap(both))(settings)
    assert inside == close(expected, rel=1e-9)
    if isinstance(stacked, au.MonteCarlo):
        assert stacked.standard_error["q"][0] == close(evaluated(method, START).standard_error["q"])
    assert numbers(stacked) == close(expected, rel=1e-9)
    assert numbers(jax.tree.map(lambda x: x[0], stacked)) == close(expected[0], rel=1e-9)


@pytest.mark.parametrize("name", ["linear", "second_order", "sweep", "monte_carlo"])
@pytest.mark.slow
def test_gradients_agree_with_finite_differences(name):
    def figure(setting):
        result = evaluated(METHODS[name], setting)
        return result.u["q"] + result.value["q"] + result.covariance[0, 1]

    steps = 1e-6 * np.eye(4)
    expected = [(figure(START + step) - figure(START - step)) / 2e-6 for step in steps]
    assert jax.jit(jax.grad(figure))(START) == close(expected)


@pytest.mark.parametrize(
    "make",
    [
        lambda t: au.Gamma(2.0, t),
        lambda t: au.StudentT(0.0, 1.0, 8 * t),
        lambda t: au.TruncatedNormal(0.0, 1.0, -t),
        lambda t: au.Trapezoid(0.0, 1.0, t),
        lambda t: au.LogNormal.from_limits(1.0, t, 3.0, 0.9),
    ],
)
@pytest.mark.slow
def test_gradients_in_the_shape_of_a_distribution(make):
    def u(t):
        return au.monte_carlo(lambda x: x, {"x": make(t)}, trials=1024, sampler="lhs").u

    assert jax.jit(jax.grad(u))(0.7) == close((u(0.7 + 1e-6) - u(0.7 - 1e-6)) / 2e-6)


@pytest.mark.parametrize("name", ["linear", "monte_carlo"])
def test_gradients_are_finite_where_an_input_is_exact(name):
    def u(u_a, u_b, r):
        inputs = au.Inputs(
            {"a": Normal(1.0, u_a), "b": Normal(2.0, u_b)}, correlation={("a", "b"): r}
        )
        return METHODS[name](lambda a, b: a * b, inputs).u

    gradient = jax.jit(jax.grad(u, argnums=(0, 1, 2)))
    assert gradient(0.0, 0.1, 0.0)[1] == close(u(0.0, 0.1, 0.0) / 0.1)
    assert np.isfinite([gradient(0.0, 0.1, 0.0), gradient(0.0, 0.0, 0.0)]).all()


@pytest.mark.parametrize(
    "exact", [lambda u: 0.0, lambda u: Normal(0.0, 0.0), lambda u: Normal(0.0, u)]
)
def test_gradients_are_finite_beside_an_exact_input_at_a_singular_point(exact):
    def u(b, gain, u_a):
        inputs = {"a": exact(u_a), "b": Normal(b, 0.1)}
        return au.linear(lambda a, b: (1 + jnp.sqrt(a)) * gain * b**2, inputs).u

    assert jax.grad(u, argnums=(0, 1))(3.0, 2.0, 0.0) == close((0.4, 0.6))


@pytest.mark.slow
def test_inputs_and_seeds_as_arguments_of_jit():
    model, inputs = cases.impedance()
    run = jax.jit(lambda inputs, seed: au.monte_carlo(model, inputs, trials=50_000, seed=seed))
    outside = au.monte_carlo(model, inputs, trials=50_000, seed=7)
    for seed in (7, jax.random.key(7)):
        assert run(inputs, seed).samples["R"] == close(outside.samples["R"], rel=1e-14)
    with compilations() as seen:
        run(
            au.observations(
                cases.H2_READINGS | {"V": range(5)}, units={"V": "V", "I": "A", "phi": "rad"}
            ),
            8,
        )
    assert not seen
    constant = jax.jit(
        lambda: (
            au.monte_carlo(model, inputs, trials=50_000, seed=7).u,
            au.linear(model, inputs).dof,
        )
    )()
    assert constant == (close(outside.u, rel=1e-12), dict.fromkeys("RXZ", 4))


@pytest.mark.parametrize("name", METHODS)
def test_new_estimates_and_uncertainties_need_no_compiling(name):
    def run(estimate, u, r):
        table = estimate * np.arange(3.0)
        inputs = au.Inputs(
            {"a": Normal(estimate, u), "b": Normal(1, u)}, correlation={("a", "b"): r}
        )
        return METHODS[name](lambda a, b: jnp.logaddexp(a, b) * table, inputs).covariance

    with compilations() as first:
        run(1.0, 0.1, 0.2)
    with compilations() as second:
        run(7, 0.02, -0.5)
    assert first
    assert not second


def test_too_many_invalid_trials_give_nan_inside_jit():
    run = jax.jit(lambda x: au.monte_carlo(lambda x: jnp.sqrt(x), {"x": Normal(x, 1)}, trials=4000))
    with pytest.warns(au.UncertaintyWarning, match="left out"):
        outside = au.monte_carlo(lambda x: jnp.sqrt(x), {"x": Normal(2.7, 1)}, trials=4000)
    assert (run(2.7).u, run(2.7).invalid) == close((outside.u, outside.invalid))
    assert np.isnan([run(1.0).value, run(1.0).u]).all()


@pytest.mark.parametrize(
    "call",
    [
        lambda *given: au.monte_carlo(*given, digits=2),
        lambda *given: au.linear(*given).region(),
        au.convolution,
        au.perturbation,
        au.sobol_indices,
        au.worst_case,
    ],
)
def test_what_needs_concrete_numbers_says_so(call):
    with pytest.raises(au.InputError, match="jit"):
        jax.jit(lambda x: call(lambda x: x, {"x": Normal(x, 1)}))(1.0)
