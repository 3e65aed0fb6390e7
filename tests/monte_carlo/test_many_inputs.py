"""Many small inputs are drawn and differentiated in a few arrays, with the same numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import autounc as au
from autounc._inputs.inputs import as_joint
from autounc._model.batching import is_slow_to_batch
from autounc._model.jaxprs import equations_within
from autounc._model.outputs import flat_vector
from autounc._model.packing import FEW_INPUTS, with_short_sums_written_out
from autounc._model.program.program import Program
from autounc._model.trace import Trace
from autounc._monte_carlo.drawing.sampling import Sampler


def assorted(count):
    """Every way in which a source can act, `count` times over."""
    inputs, pairs = {}, {}
    for n in range(count):
        inputs |= {
            f"a{n}": au.Normal(n, 0.1) + au.Uniform(0, 0.2, shared="offset"),
            f"b{n}": au.Uniform(n, 0.3),
            f"c{n}": au.Normal([1.0, n], 0.1) + au.Triangular(0, 0.1),
            f"d{n}": au.Poisson(3 + n),
            f"e{n}": au.Normal(n, 0.2),
            f"exact{n}": 1.5,
            f"z{n}": au.Complex(au.Normal(1, 0.1), au.Normal(2, 0.2)),
        }
        pairs[f"b{n}", f"e{n}"] = 0.5
    inputs["long"] = sum((au.Uniform(0, 0.1) for _ in range(10)), au.Normal(1, 0.1))
    inputs["large"] = au.Normal(np.arange(40.0), 0.1)
    joined = au.Inputs(inputs, correlation=pairs)
    for n in range(count):
        joined = joined | au.observations({f"p{n}": [1, 2, 4, 3, n], f"q{n}": [2, 2, 3, 5, 1]})
    return joined


def values_of(sampling):
    place = np.array([0, 7], np.uint32), np.int64(0)
    return sampling.placing.values(sampling.recipe.draws(6, place), 6)


@pytest.mark.slow
def test_bundled_inputs_get_the_values_that_they_would_get_singly(monkeypatch):
    joint = as_joint(assorted(10))
    bundled = Sampler.of(joint).sampling
    monkeypatch.setattr("autounc._monte_carlo.drawing.sampling.FEW_INPUTS", 10**6)
    single = Sampler.of(joint).sampling
    assert len(bundled.placing.bundles) == 3 and not single.placing.bundles
    for found, expected in zip(*map(jax.jit(values_of), (bundled, single)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-14, atol=1e-14)


@pytest.mark.slow
def test_the_program_that_draws_does_not_grow_with_the_inputs():
    def size(count):
        program = jax.make_jaxpr(values_of)(Sampler.of(as_joint(assorted(count))).sampling)
        return len(program.eqns), len(program.jaxpr.invars)

    assert size(FEW_INPUTS + 1) == size(2 * FEW_INPUTS)


@pytest.mark.parametrize("count", [FEW_INPUTS, FEW_INPUTS + 1])
def test_a_sum_of_squares_to_either_side_of_bundling(count):
    x = np.linspace(1, 2, count)
    inputs = {f"x{n}": (au.Normal, au.Uniform)[n % 2](x[n], 0.1) for n in range(count)}
    u = np.where(np.arange(count) % 2, 0.1 / 3**0.5, 0.1)

    def model(**x):
        return sum(value**2 for value in x.values())

    first = au.linear(model, inputs)
    assert first.jacobian[:, 0] == pytest.approx(2 * x, rel=1e-14)
    sampled = au.monte_carlo(model, inputs, trials=2000)
    assert abs(sampled.value - (x**2 + u**2).sum()) < 4 * first.u / 2000**0.5
    assert sampled.u == pytest.approx(np.linalg.norm(2 * x * u), rel=0.06)


def test_many_inputs_beside_a_large_one_and_an_exact_one():
    inputs = {f"x{n}": au.Normal(n, 0.1) for n in range(30)}
    inputs |= {"image": au.Normal(np.arange(50.0), 0.1), "k": 2.0}

    def model(image, k, **x):
        return k * sum(x.values()) + (image**2).sum()

    found = au.linear(model, inputs).sensitivity
    assert (found["x7"], found["k"]) == (2, 435)
    assert np.array_equal(found["image"], 2 * np.arange(50))


def test_an_infinite_slope_in_an_exact_input_spares_the_many_others():
    inputs = {f"x{n}": au.Normal(n, 0.1) for n in range(25)} | {"k": 0.0}
    assert au.linear(lambda k, **x: jnp.sqrt(k) + sum(x.values()), inputs).u == pytest.approx(0.5)


def test_a_zero_slope_is_noticed_among_many_inputs():
    inputs = {f"x{n}": au.Normal(1, 0.01) for n in range(25)} | {"flat": au.Normal(0, 1)}
    with pytest.warns(au.UncertaintyWarning, match="zero slope in 'flat'"):
        au.linear(lambda flat, **x: flat**2 + sum(x.values()), inputs)


@pytest.mark.slow
def test_many_widths_may_be_traced():
    def spread(u):
        inputs = {f"x{n}": au.Normal(1.0, u) for n in range(25)}
        return au.monte_carlo(lambda **x: sum(x.values()), inputs, trials=500).u

    assert float(jax.grad(spread)(0.1)) == pytest.approx(spread(0.1) / 0.1, rel=1e-10)


@pytest.mark.slow
def test_trials_run_one_by_one_give_the_same_outputs(monkeypatch):
    inputs = {f"x{n}": au.Normal(n, 0.1) for n in range(30)}
    inputs |= {"image": au.Uniform(np.arange(20.0), 0.1), "k": 2.0}

    def model(image, k, **x):
        return k * jnp.array(list(x.values()))[:20] * image

    trace, found = Program.of(model, as_joint(inputs)).trace, []
    for most, expected in ((64, False), (16, True)):
        monkeypatch.setattr("autounc._model.batching.MOST_JOINED", most)
        assert is_slow_to_batch(trace) is expected
        found.append(au.monte_carlo(model, inputs, trials=100).samples)
    np.testing.assert_allclose(*found, rtol=1e-13, atol=1e-14)


@pytest.mark.slow
def test_many_long_sums_are_differentiated_without_compiling_the_model(monkeypatch):
    values = {f"x{n}": np.linspace(1, 2, 1 + n % 3) + n for n in range(80)}
    inputs = {name: au.Normal(x, 0.1) for name, x in values.items()} | {"g": 2.0}
    monkeypatch.setattr(Trace, "compiled", None)

    def model(g, **x):
        sums = (jnp.sum(each[:, None] ** 2 * np.full(20, 0.05)) for each in x.values())
        return g * sum(sums), jnp.abs(x["x0"][0] - 1.01)

    with pytest.warns(au.UncertaintyWarning, match="kink"):
        result = au.linear(model, inputs)
    assert result.u[0] == pytest.approx(0.4 * np.linalg.norm(np.concatenate([*values.values()])))
    assert result.sensitivity["g"][0] == pytest.approx(result.value[0] / 2)


def test_short_sums_that_are_written_out_give_what_jax_gives():
    random = np.random.default_rng(0)
    values = {"a": random.normal(size=(2, 3, 2)), "b": random.normal(size=(3, 2, 2))}
    values |= {f"x{n}": np.array(1.0 * n) for n in range(30)}

    def model(a, b, **x):
        return [
            *(f(a, axis=(2, 0)) for f in (jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.mean)),
            jnp.linalg.norm(a * sum(x.values())),
            jnp.einsum("ijk,jlk->kil", a, b),
            jnp.einsum("ijk,jik->", a, b),
            (a[0] + 1j * a[1]).T @ (1j * b[:, 0]),
        ]

    joint = as_joint({name: au.Normal(x, 0.1) for name, x in values.items()})
    written = with_short_sums_written_out(Program.of(model, joint).trace)
    names = {each.primitive.name for each in equations_within(written.closed.jaxpr)}
    assert not [name for name in names if name.startswith(("reduce_", "dot_"))]
    expected = flat_vector([np.asarray(y) for y in model(**values)])
    np.testing.assert_allclose(written.uncompiled(joint.flat_values()), expected, rtol=1e-13)


@pytest.mark.parametrize("extreme", [jnp.max, jnp.min])
def test_equal_elements_share_the_slope_of_an_extreme_however_many_the_inputs(extreme):
    inputs = {"a": au.Normal(np.ones(4), 0.1)} | {f"x{n}": 1.0 for n in range(30)}
    result = au.linear(lambda a, **_: extreme(a), inputs, check=False)
    assert result.sensitivity["a"] == pytest.approx(jax.grad(extreme)(np.ones(4)))
