import functools
import pickle
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import close

import autounc as au
from autounc import Normal

pytestmark = pytest.mark.usefixtures("quick_compiling")

X = {"x": Normal(2.0, 0.1)}


@pytest.mark.parametrize(
    ("model", "inputs", "message"),
    [
        (lambda rho_air: rho_air, {"rho_ari": 1}, "no parameter 'rho_ari'. Did you mean 'rho_air'"),
        (lambda a, gain=2: a, {"a": 1, "Gain": 3}, "Did you mean 'gain'"),
        (lambda a: a, {"a": 1, "b": 2}, "no parameter 'b'. Leave it out"),
        (lambda a, b: a, {"a": 1}, "needs 'b'"),
        (X, lambda x: x, "must map each parameter's name"),
        (3, X, "must be a function"),
    ],
)
def test_names_must_match(model, inputs, message):
    with pytest.raises(au.InputError, match=message):
        au.linear(model, inputs)


def test_defaults_partials_keywords_and_positional_parameters():
    assert au.linear(lambda x, gain=3: gain * x, X).u == close(0.3)
    assert au.linear(functools.partial(lambda x, gain: gain * x, gain=4), X).u == close(0.4)
    assert au.linear(lambda **given: given["x"], X).u == close(0.1)
    assert au.linear(jnp.square, X).u == au.linear(jax.jit(lambda x: x * x), X).u == close(0.4)


def test_exact_inputs_can_steer_python():
    def model(x, n, offset, doubled):
        return sum(x for _ in range(n)) * (2 if doubled else 1) + offset

    result = au.linear(model, X | {"n": 3, "offset": 1.0, "doubled": True})
    assert (result.value, result.u, result.sensitivity["offset"]) == close((13, 0.6, 1))
    with pytest.raises(au.InputError, match="no sensitivity coefficient for the exact input 'n'"):
        result.sensitivity["n"]


def test_an_exact_input_needs_no_derivative():
    result = au.linear(lambda x, a: jax.scipy.special.betainc(a, 1.0, x / 4), X | {"a": 2.0})
    assert result.u == close(0.1 / 4)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x: None, "returned None"),
        (lambda x: {"y": "text"}, "returned a str for 'y'"),
        (lambda x: (), "empty tuple"),
        (lambda x: jnp.log(x - 5), "y = nan at the estimates"),
        (lambda x: x + undefined, "NameError.*\n.*line"),  # noqa: F821
        (lambda x: jnp.arange(3)[jnp.arange(3) > x], "jnp.where"),
    ],
)
def test_a_broken_model_is_explained(model, message):
    with pytest.raises(au.ModelError, match=message):
        au.linear(model, X)


class Pair(NamedTuple):
    second: float
    first: float


def nested(x):
    return {"z": x * (1 + 2j), "T": x * jnp.ones((1, 2)), "pair": Pair(x, 3), "a": (x, [2 * x])}


def test_outputs_keep_their_order_and_structure():
    result = au.linear(nested, X)
    assert result.names == (
        *("z.real", "z.imag", "T[0,0]", "T[0,1]", "pair.second", "pair.first", "a[0]", "a[1][0]"),
    )
    for copy in (result, jax.jit(lambda r: r)(result), pickle.loads(pickle.dumps(result))):
        assert list(copy.u) == ["z", "T", "pair", "a"]
        assert copy.u["z"] == close(0.1 + 0.2j)
        assert copy.value["pair"] == Pair(2, 3)
        assert copy.value["a"] == (2, [4])
    assert au.linear(lambda x: (x, x), X).names == ("y[0]", "y[1]")


@pytest.mark.parametrize("method", [au.linear, au.monte_carlo, au.second_order, au.convolution])
def test_selecting_outputs(method):
    result = method(nested, X)
    for key, names in [
        ("z", ("z.real", "z.imag")),
        ("z.imag", ("z.imag",)),
        (1, ("T[0,0]", "T[0,1]")),
        ("T[0,1]", ("T[0,1]",)),
        ("pair.first", ("pair.first",)),
    ]:
        part, places = result[key], [result.names.index(name) for name in names]
        assert (type(part), part.names) == (type(result), names)
        assert part.covariance == close(result.covariance[np.ix_(places, places)], rel=1e-12)
    assert result["T"][0, 1].interval() == close(result["a"][0].interval())
    assert ("z" in result, "Z" in result) == (True, False)
    with pytest.raises(KeyError, match="Did you mean 'z'"):
        result["Z"]


def test_sensitivities_of_arrays_and_complex_inputs():
    inputs = {"z": au.Complex(Normal(3, 0.1), Normal(4, 0.2)), "w": Normal([1.0, 2.0, 3.0], 0.1)}
    result = au.linear(lambda z, w: abs(z) * w[:2], inputs)
    assert list(result.sensitivity) == ["z.real", "z.imag", "w"]
    assert result.sensitivity["z.imag"] == close([0.8, 1.6])
    assert result.sensitivity["w"] == close(5 * np.eye(3, 2))
    assert result.sensitivity["w[1]"] == close([0, 5])
    covariance = au.Inputs(inputs).covariance
    assert result.covariance == close(result.jacobian.T @ covariance @ result.jacobian)
