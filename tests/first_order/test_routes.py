"""Every route to the Jacobian gives the same result, and the checks hold at every size."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import autounc as au
from autounc import Normal
from autounc._doubts import WithheldDoubts
from autounc._model.jacobian.routes import Route
from autounc._model.jacobian.sparse import SparseJacobian
from autounc._results.flat import flat_of

pytestmark = pytest.mark.usefixtures("quick_compiling")

SIZE = 48
PICKS = np.random.default_rng(1).permutation(SIZE)
SIGNS = np.resize([1.0, -1.0, 1.0], SIZE)
doubled_slope = jax.custom_jvp(lambda x: x)
doubled_slope.defjvps(lambda step, *_: 2 * step)
square = jax.custom_vjp(lambda x: x**2)
square.defvjp(lambda x: (x**2, x), lambda x, weight: (2 * x * weight,))

STEPS = {
    "where": lambda x: jnp.where(SIGNS > 0, 3 * x, x**2),
    "NaN in a branch": lambda x: jnp.where(SIGNS > 0, jnp.sqrt(SIGNS * x), 2 * x),
    "ratio to the first": lambda x: x / x[0],
    "sum with the first": lambda x: x + x[0],
    "gather": lambda x: x * x[PICKS],
    "scan": lambda x: jax.lax.scan(lambda last, now: (now, now + last), 1.0, x)[1],
    "mean": lambda x: x / jnp.nanmean(jnp.sqrt(SIGNS * x)),
    "false rule": doubled_slope,
    "reverse rule": square,
    "forward loop": lambda x: jax.lax.while_loop(
        lambda state: state[1] < 2, lambda state: (1.5 * state[0], state[1] + 1), (x, 0)
    )[0],
}


def random_job(seed):
    """Each step comes first in turn. An angle of 0 has a zero slope, which must be told."""
    random = np.random.default_rng(seed)
    first, second = list(STEPS)[seed % len(STEPS)], random.choice(list(STEPS)[:8])
    x = 10 ** random.uniform(-6, 6, SIZE)
    u = 1e-3 * x * (random.uniform(size=SIZE) > 0.2) * (np.arange(SIZE) > 0)
    angle = Normal(random.choice([0.0, 1.0]), 0.1)
    inputs = {"x": Normal(x, u, dof=7), "gain": Normal(2, 1e-3), "angle": angle, "exact": 3.0}

    def model(x, gain, angle, exact):
        return gain * STEPS[second](STEPS[first](x)) * jnp.cos(angle) * exact

    return model, inputs, (first, second)


def by_route(route, model, inputs):
    dense = route in (Route.FORWARD, Route.REVERSE, Route.JOINED, Route.UNCOMPILED)
    routes = [route, Route.FORWARD if dense else Route.BLOCKWISE]
    with pytest.MonkeyPatch.context() as patch, WithheldDoubts():
        patch.setattr(
            "autounc._model.jacobian.routes.routes_for",
            lambda *_: routes[: 1 + (route is not Route.BLOCKWISE)],
        )
        if route in (Route.JOINED, Route.UNCOMPILED):
            patch.setattr("autounc._model.packing.FEW_INPUTS", 1)
        return au.linear(model, inputs)


def doubts(result):
    return [(x.kind, x.places.tolist(), x.inputs, str(x)) for x in result.warnings]


@pytest.mark.parametrize(
    "seed",
    [1, 2, 6, *(pytest.param(n, marks=pytest.mark.slow) for n in (0, 3, 4, 5, *range(7, 14)))],
)
def test_every_route_gives_what_jacfwd_gives(seed):
    model, inputs, steps = random_job(seed)
    values = [jnp.asarray(getattr(x, "value", x), float) for x in inputs.values()]
    with pytest.MonkeyPatch.context() as patch:  # Its rule is true, but has no forward mode.
        patch.setitem(STEPS, "reverse rule", jnp.square)
        slopes = jax.jit(jax.jacfwd(model, (0, 1, 2, 3)))(*values)
    expected = np.concatenate([np.reshape(x, (SIZE, -1)).T for x in slopes])
    input_u = np.hstack([getattr(x, "u", 0.0) for x in inputs.values()])
    components = expected * input_u[:, None]
    u = np.linalg.norm(components, axis=0)
    dense = by_route(Route.FORWARD, model, inputs)
    for route in Route:
        result = by_route(route, model, inputs)
        np.testing.assert_allclose(result.value, model(*values), 1e-13, err_msg=str(route))
        np.testing.assert_allclose(result.u, u, 1e-8, err_msg=str(route))
        correlation = (components / u).T @ (components / u)
        np.testing.assert_allclose(result.covariance / u / u[:, None], correlation, 0, 1e-8)
        # Each coefficient is right beside the other terms of its output, on every likely scale.
        for scale in (input_u, np.hstack(values), np.ones(len(expected))):
            gaps = abs(result.jacobian - expected) * scale[:, None]
            assert (gaps <= 1e-8 * (scale @ abs(expected))).all(), route
        np.testing.assert_allclose(1 / result.dof, 1 / dense.dof, 1e-6, 1e-18)
        assert doubts(result) == doubts(dense), route
        # A search needs forward mode, and the low-rank part needs a mean and reverse mode.
        is_sparse = isinstance(flat_of(result).jacobian, SparseJacobian)
        if route is Route.SPARSE and not {"reverse rule", "mean"} & set(steps):
            assert is_sparse
        if route is Route.LOW_RANK and steps[0] == "mean" and steps[1] != "false rule":
            assert is_sparse
    assert any("angle" in doubt.inputs for doubt in dense.warnings) == (values[2] == 0)


def told(model, inputs, words):
    with pytest.warns(au.UncertaintyWarning, match=words) as caught:
        result = au.linear(model, inputs)
    assert len(caught) == 1
    return result.warnings[0]


@pytest.mark.parametrize("size", [2895, 2897, pytest.param(300_000, marks=pytest.mark.slow)])
def test_the_checks_hold_past_the_size_of_a_dense_jacobian(size):
    inputs = {"x": Normal(np.full(size, 100.0), 0.001), "g": Normal(1, 1e-6), "a": Normal(0, 0.01)}
    doubt = told(lambda x, g, a: g * x * jnp.cos(a), inputs, "zero slope in 'a'")
    assert (doubt.outputs, doubt.inputs, len(doubt.places)) == (("y",), ("a",), size)
    told(lambda x: jnp.abs(x), {"x": Normal(np.full(size, 0.01), 1)}, "kink")


def test_the_checks_hold_for_a_jacobian_that_is_not_kept():
    inputs = {"x": Normal(np.ones(2900), 1e-6), "a": Normal(0, 0.01)}
    told(lambda x, a: jnp.cumsum(x) * jnp.cos(a), inputs, "zero slope in 'a'")


@pytest.mark.parametrize("others", [15, 16, 5000])
@pytest.mark.parametrize("place", [0, 7])
def test_one_element_with_a_zero_slope_is_found_among_many(others, place):
    x, u = np.insert(np.ones(others), place, 0.0), np.full(others + 1, 4e-4 / others**0.5)
    u[place] = 0.05
    told(lambda x: jnp.cos(x).sum(), {"x": Normal(x, u)}, rf"zero slope in 'x\[{place}\]'")


def test_one_input_with_a_zero_slope_is_found_among_hundreds():
    inputs = {f"x{n}": Normal(1, 3e-3 if n == 133 else 1e-5) for n in range(140)}
    inputs["x5"] = Normal(0, 0.05)
    told(lambda **x: jnp.cos(jnp.array(list(x.values()))).sum(), inputs, "zero slope in 'x5'")


def test_a_few_small_zero_slopes_count_together():
    x, u = np.r_[np.zeros(12), np.ones(400)], np.r_[np.full(12, 0.015), np.full(400, 6e-5)]
    told(lambda x: jnp.cos(x).sum(), {"x": Normal(x, u)}, "zero slope in 'x'")


@pytest.mark.parametrize("size", [17, 33, 101, 103, 1001])
def test_a_median_is_told_whatever_its_length(size):
    inputs = {"x": Normal(np.linspace(0, 0.1, size), 1)}
    with pytest.warns(au.UncertaintyWarning, match="use monte_carlo"):
        au.linear(lambda x: jnp.median(x), inputs)


RAMP = np.linspace(1, 2, 4000)
HEALTHY = {
    "curved pixels": (lambda x: jnp.exp(x), Normal(RAMP, 0.5)),
    "flat field": (lambda x: x / x.mean(), Normal(RAMP, 0.3 * RAMP)),
    "running sum": (lambda x: jnp.cumsum(x**2), Normal(RAMP, 0.05)),
    "root mean square": (lambda x: jnp.sqrt(jnp.mean(x**2)), Normal(RAMP - 1.5, 0.03)),
    "logarithms": (lambda x: jnp.log(x).sum(), Normal(RAMP, 0.05)),
    "one large bend": (lambda x: jnp.exp(x).sum(), Normal(RAMP, np.r_[0.6, np.full(3999, 1e-3)])),
}


@pytest.mark.parametrize("name", HEALTHY)
def test_large_healthy_models_pass_in_silence(name):
    model, x = HEALTHY[name]
    assert au.linear(model, {"x": x}).warnings == ()


@pytest.mark.parametrize("size", [2800, 3000])
def test_an_exact_reference_hides_no_uncertainty(size):
    x = np.logspace(0, 11, size)
    result = au.linear(lambda x: x / x[0], {"x": Normal(x, 0.01 * x * (x > 1))})
    assert result.relative_u == approx(0.01 * (x > 1), rel=1e-9)
    assert result[-1].sensitivity["x"][[0, -1]] == approx([-1e11, 1])


@pytest.mark.parametrize("otherwise", [lambda x: jnp.nan, lambda x: 2 * x])
def test_nan_in_an_unused_branch_of_a_large_model(otherwise):
    x = np.resize([4.0, -1.0], 200_000)

    def mean(x):
        return jnp.nanmean(jnp.where(x > 0, jnp.sqrt(x), otherwise(x)))

    slopes = [0.5, 0.0] if np.isnan(otherwise(1.0)) else [0.25, 2.0]
    result = au.linear(mean, {"x": Normal(x, 0.01)})
    assert result.sensitivity["x"] == approx(np.resize(slopes, len(x)) / len(x), rel=1e-12)


def test_a_singular_element_spoils_only_its_own_output():
    x = np.arange(4000.0)
    exact = au.linear(lambda x: jnp.sqrt(x), {"x": Normal(x, 0.01 * (x > 0))})
    assert exact.u == approx(np.r_[0, 0.005 / np.sqrt(x[1:])])
    doubt = told(lambda x: jnp.sqrt(x), {"x": Normal(x, 0.01)}, r"y\[0\] in 'x\[0\]' is not finite")
    assert doubt.places.tolist() == [0]


@pytest.mark.parametrize("in_place", [False, True])
def test_a_result_does_not_follow_a_rule_that_changes_after_the_call(in_place):
    held = {"factor": np.ones(3000)}
    scaled = jax.custom_vjp(lambda x: x)
    scaled.defvjp(lambda x: (x, None), lambda _, weight: (held["factor"] * weight,))
    inputs = {"x": Normal(np.ones(3000), 0.1), "exact": np.ones(3000)}
    result = au.linear(lambda x, exact: jnp.cumsum(scaled(x * exact)), inputs, check=False)
    if in_place:
        held["factor"] *= 2
    else:
        held["factor"] = 2 * held["factor"]
    assert np.diag(result[:9].covariance) == approx(0.01 * np.arange(1, 10))
    assert result[:9].part("systematic").u == approx(result.u[:9])
    with pytest.warns(au.UncertaintyWarning, match="rule of the model has changed"):
        assert pickle.loads(pickle.dumps(result[:9])).u == approx(result.u[:9])


@pytest.mark.parametrize(
    ("model", "is_sparse"),
    [
        (lambda x: x[1:] ** 2 + 1e-13 * x[:-1], True),
        (lambda x: jnp.cumsum(x), False),
        pytest.param(
            lambda x: jnp.convolve(x, np.ones(900), "same"), False, marks=pytest.mark.slow
        ),
    ],
)
def test_a_local_model_of_medium_size_is_sparse_with_exact_coefficients(model, is_sparse):
    x = np.linspace(1, 2, 1100)
    result, expected = au.linear(model, {"x": au.Normal(x, 0.001)}), jax.jacfwd(model)(x)
    assert result._flat.jacobian.is_dense != is_sparse
    np.testing.assert_allclose(result.jacobian, expected.T, rtol=1e-14)
    np.testing.assert_allclose(result.u, 0.001 * np.linalg.norm(expected, axis=1), rtol=1e-12)
