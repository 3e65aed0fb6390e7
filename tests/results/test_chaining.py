import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close, matches, within_noise
from scipy import stats

import autounc as au
from autounc import Normal, Uniform

EARLY = au.observations(
    {"a": [1.0, 1.1, 0.9, 1.2, 1.0, 0.95, 1.02], "b": [2.0, 2.3, 1.9, 2.1, 2.0, 2.0, 2.1]}
) | {
    "c": Uniform(3, 0.1, dof=9) + Normal(0, 0.05, shared="meter"),
    "x": Normal(np.ones(20), 0.1),
}
LATE = {"d": Normal(4, 0.2, shared="meter") + Normal(0, 0.02, dof=3)}


def first_stage(a, b, c, x):
    return {"p": a * c + x.mean(), "z": jnp.stack([b + 1j * c, a + 0j])}


def second_stage(p, z, d):
    return p * d + abs(z[0]), z[1].real - d


def composed(d, **early):
    return second_stage(d=d, **first_stage(**early))


def test_a_chain_equals_the_composed_function():
    chained = au.linear(second_stage, au.linear(first_stage, EARLY).as_inputs() | LATE)
    direct = au.linear(composed, EARLY | LATE)
    for read in (
        lambda r: r.value,
        lambda r: r.covariance,
        lambda r: r.dof,
        lambda r: r.part("random").covariance,
    ):
        assert read(chained) == close(read(direct), rel=1e-13)


def test_a_chain_inside_grad():
    def u(width, chain):
        early = dict(EARLY) | {"c": Normal(3, width, shared="meter")}
        if chain:
            return au.linear(second_stage, au.linear(first_stage, early).as_inputs() | LATE).u[0]
        return au.linear(composed, early | LATE).u[0]

    slopes = [jax.jit(jax.grad(u), static_argnums=1)(0.1, chain) for chain in (True, False)]
    assert slopes[0] == close(slopes[1], rel=1e-12)


@pytest.mark.slow
def test_a_monte_carlo_chain_agrees_with_the_composed_function():
    early = au.monte_carlo(first_stage, EARLY, trials=300_000)
    passed = early.as_inputs()
    assert passed.covariance == close(early.covariance, rel=1e-9, abs=1e-18)
    chained = au.monte_carlo(second_stage, passed | LATE, trials=300_000, seed=1)
    direct = au.monte_carlo(composed, EARLY | LATE, trials=300_000, seed=2)
    errors = 2 * np.array(direct.standard_errors())  # Three runs' errors, added in quadrature.
    within_noise(
        [chained.value, chained.u, *chained.interval()],
        [direct.value, direct.u, *direct.interval()],
        errors,
    )


def test_a_monte_carlo_chain_keeps_shape_dof_and_shared_sources():
    early = au.monte_carlo(lambda x: jnp.exp(x), {"x": Normal(0, 0.5, shared="s")})
    late = early.as_inputs() | {"x": Normal(0, 0.5, shared="s")}
    draws = au.monte_carlo(lambda y, x: (y, jnp.log(y) - x), late, trials=20_000, seed=1).samples
    assert stats.kstest(draws[0], stats.lognorm(0.5).cdf).pvalue > 1e-5
    assert abs(draws[1]).max() < 0.01
    few = au.monte_carlo(lambda x: 2 * x, {"x": Normal(0, 1, dof=4, kind="random")}).as_inputs()
    assert few["y"].dof == close(4)
    assert au.linear(lambda y: y, few).part("systematic").u == close(0, abs=1e-7)


def test_a_first_order_chain_keeps_the_shapes_of_its_sources():
    passed = au.linear(lambda x: 2 * x, {"x": Uniform(0, 1)}).as_inputs()
    matches(au.monte_carlo(lambda y: y, passed), interval=(-1.9, 1.9))
    assert au.convolution(lambda y: y, passed).expanded() == close(1.9)


def test_names_of_the_next_inputs():
    result = au.linear(lambda x: (x, 2 * x), {"x": Normal(1, 0.1)})
    assert result.as_inputs().names == ("y[0]", "y[1]")
    renamed = result.as_inputs(["p", "q"], units={"q": "V"})
    assert (renamed.names, renamed["q"].unit, renamed["q"].u) == (("p", "q"), "V", 0.2)
    with pytest.raises(au.InputError, match="a different name for each"):
        result.as_inputs(["p", "p"])
    with pytest.raises(au.InputError, match="shared="):
        au.Inputs(renamed | {"r": Normal(0, 1)}, correlation={("p", "r"): 0.5})


def test_chains_that_cannot_be_followed_are_refused():
    both = au.sweep(lambda x: {"a": x, "b": 2 * x}, {"x": Normal([1.0, 2.0], 0.1)}).as_inputs()
    assert au.sweep(lambda a, b: b - 2 * a, both).u == close([0, 0])
    with pytest.raises(au.InputError, match="Use linear"):
        au.sweep(lambda a, b: a.sum() + b, both, whole="a")
    early = au.monte_carlo(lambda x: x, {"x": Normal(0, 1, shared="s")}, trials=1000).as_inputs()
    late = au.Inputs(
        {"p": Normal(0, 1, shared="s"), "q": Normal(0, 1)}, correlation={("p", "q"): 0.5}
    )
    with pytest.raises(au.InputError, match="one model"):
        au.monte_carlo(lambda y, p, q: y + p + q, early | late)
