import cases
import jax
import numpy as np
import pytest
from scipy import stats

import autounc as au
from autounc._random.streams import Stream


def exists(generator):
    try:
        return jax.random.key(0, impl=generator) is not None
    except ValueError:  # An older JAX.
        return False


NAMES = ["threefry2x32", "threefry4x32", "philox2x32", "philox4x32", "rbg", "unsafe_rbg"]
GENERATORS = list(filter(exists, NAMES))
INPUTS = {"a": au.Normal(2, 0.1), "b": au.Uniform(3, 0.2)}


def product(a, b):
    return a * b


@pytest.mark.parametrize("generator", GENERATORS)
def test_each_variate_is_that_of_jax_random_whatever_its_neighbours(generator):
    key = jax.random.key(3, impl=generator)
    found = jax.jit(lambda key: Stream(key, np.array([[4], [9]]), 2**32 + 5, 3).pair(2))(key)
    for word in (2, 1, 7, 9):
        key = jax.random.fold_in(key, word)
    assert abs(np.array(found)[:, 1, 2] - jax.random.uniform(key, (2,))).max() == 2.0**-53


@pytest.mark.parametrize("generator", GENERATORS)
def test_any_key_seeds_the_default_sampler(generator):
    keys = (jax.random.key(n, impl=generator) for n in (1, 1, 2))
    a, b, c = (au.monte_carlo(product, INPUTS, trials=100, seed=key).u for key in keys)
    assert a == b != c


def test_several_keys_are_refused():
    with pytest.raises(au.InputError, match="single JAX key"):
        au.monte_carlo(product, INPUTS, seed=jax.random.split(jax.random.key(0)))


@pytest.mark.slow
def test_integers_raw_keys_and_traced_keys_give_the_same_trials():
    def trials(seed, count=300):
        return au.monte_carlo(product, INPUTS, trials=count, seed=seed, sampler="jax").samples

    expected = trials(jax.random.key(7))
    assert np.array_equal(trials(7), expected)
    assert np.array_equal(trials(jax.random.PRNGKey(7)), expected)
    assert np.array(jax.jit(trials)(jax.random.key(7))) == pytest.approx(expected, rel=1e-14)
    assert trials(7, 3000)[:300] == pytest.approx(expected, rel=1e-14)
    assert not np.isin(au.monte_carlo(product, INPUTS, trials=300, seed=7).samples, expected).any()


@pytest.mark.slow
@pytest.mark.parametrize("case", [cases.mass, cases.gauge_block])
def test_the_published_cases_agree_with_the_default(case):
    ours, theirs = (au.monte_carlo(*case(), trials=30_000, sampler=x) for x in ("random", "jax"))
    assert stats.ks_2samp(ours.samples, theirs.samples).pvalue > 1e-3
    assert abs(ours.u - theirs.u) < 4 * 2**0.5 * ours.standard_errors().u


def test_a_run_is_drawn_again_for_the_control_variate_and_for_chains(tmp_path):
    inputs, key = au.Inputs(INPUTS), jax.random.key(1, impl="rbg")
    result = au.monte_carlo(lambda a, b: a + 2 * b, inputs, trials=2000, seed=key, sampler="jax")
    exact = au.convolution(lambda a, b: a + 2 * b, inputs)
    assert au.validate(exact, result, digits=4).passed  # Only the very same draws give that.
    au.save(result, tmp_path / "run.json")
    for stage in (result, au.load(tmp_path / "run.json")):
        rest = au.linear(lambda y, a, b: y - a, stage.as_inputs() | inputs)
        assert rest.u == pytest.approx(0.4 / 3**0.5, rel=0.05)
        assert au.linear(lambda y, a, b: y - a - 2 * b, stage.as_inputs() | inputs).u < 0.01
