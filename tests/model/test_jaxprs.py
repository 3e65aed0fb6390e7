import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import jaxpr_as_fun

from autounc._model import jaxprs

TABLE = np.array([2.0, 3.0, 5.0])


def names(equations):
    return [equation.primitive.name for equation in equations]


class Arguments(jaxprs.Interpreter):
    """The names of the arguments that each value is computed from."""

    def __init__(self):
        self.compared = set()

    def constant(self, atom, array):
        return frozenset()

    def apply(self, equation, operands):
        used = frozenset().union(*operands)
        if equation.primitive.name == "lt":
            self.compared |= used
        return self.enter(equation, operands) or [used] * len(equation.outvars)

    def join(self, first, second):
        return first | second


def arguments_of(function):
    interpreter = Arguments()
    results = interpreter.run(jax.make_jaxpr(function)(1.0, 2.0, 3.0), list(map(frozenset, "abc")))
    return ["".join(sorted(result)) for result in results], interpreter.compared


def with_jvp(function):
    custom = jax.custom_jvp(function)
    custom.defjvp(lambda x, t: jax.jvp(function, x, t))
    return custom


def with_vjp(function):
    custom = jax.custom_vjp(function)
    custom.defvjp(lambda *x: jax.vjp(function, *x), lambda pull, t: pull(t))
    return custom


CALLS = [jax.jit, jax.checkpoint, with_jvp, with_vjp]


@pytest.mark.parametrize("wrap", CALLS)
def test_values_are_followed_through_every_kind_of_call(wrap):
    inner = wrap(lambda x, y: (x * TABLE, jnp.sin(y)))
    assert arguments_of(lambda a, b, c: inner(c, a))[0] == ["c", "a"]


def test_branches_are_joined():
    def model(a, b, c):
        return lax.switch(a.astype(int), [lambda: (b, b), lambda: (c, b), lambda: (0.0, b)])

    assert arguments_of(model)[0] == ["bc", "b"]


def test_a_scan_runs_until_its_state_settles():
    def model(a, b, c):
        def shift(state, item):
            return (state[1], state[2], item, state[3] * b), state[0]

        return lax.scan(shift, (a, 0.0, 0.0, 1.0), c * TABLE)

    assert arguments_of(model)[0] == ["ac", "c", "c", "b", "ac"]


def test_the_condition_of_a_while_loop_is_seen_with_the_settled_state():
    results, compared = arguments_of(
        lambda a, b, c: lax.while_loop(lambda x: x < c, lambda x: x * b, a)
    )
    assert (results, compared) == (["ab"], {"a", "b", "c"})


def test_liveness_forwards_and_backwards():
    jaxpr = jax.make_jaxpr(lambda x: (lax.exp(lax.sin(x)), lax.cos(x), lax.log(TABLE)))(1.0).jaxpr
    varying = jaxprs.varying_variables(jaxpr)
    assert [id(result) in varying for result in jaxpr.outvars] == [True, True, False]
    assert names(jaxprs.live_equations(jaxpr, jaxpr.outvars[:1])) == ["sin", "exp"]

    def stops_at_exp(equation, needed):
        return equation.primitive.name != "exp" and jaxprs.any_among(equation.outvars, needed)

    assert names(jaxprs.live_equations(jaxpr, jaxpr.outvars[:2], stops_at_exp)) == ["cos"]


@pytest.mark.parametrize("wrap", CALLS)
def test_inlining_a_body_twice_keeps_the_values(wrap):
    inner = wrap(lambda x: jax.jit(jnp.sin)(x) * TABLE)
    closed = jax.make_jaxpr(lambda x: inner(inner(x)) + TABLE[::-1])(TABLE)
    flat = jaxprs.inlined(closed, jaxprs.called)
    assert names(jaxprs.equations_within(flat.jaxpr)) == names(flat.jaxpr.eqns)
    expected = np.sin(np.sin(TABLE) * TABLE) * TABLE + TABLE[::-1]
    np.testing.assert_allclose(jaxpr_as_fun(flat)(TABLE)[0], expected, rtol=1e-13)
    assert jaxprs.inlined(flat, jaxprs.called) is flat


def test_a_jaxpr_is_cut_in_two_at_a_variable():
    closed = jax.make_jaxpr(lambda x: x * TABLE / x.sum())(TABLE)
    (total,) = (x.outvars for x in closed.jaxpr.eqns if x.primitive.name == "reduce_sum")
    assert jaxpr_as_fun(jaxprs.edited(closed, outvars=total * 2))(TABLE) == [10, 10]
    rest = jaxpr_as_fun(jaxprs.with_arguments_for(closed, total))
    np.testing.assert_array_equal(rest(TABLE, np.float64(2))[0], TABLE**2 / 2)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: lax.broadcast_in_dim(x, (2, 4, 3), (0, 2)),
        lambda x: lax.reshape(x, (3, 2), dimensions=(1, 0)).T,
        lambda x: lax.slice(x, (0, 0), (1, 3), (1, 2)).squeeze(0),
        lambda x: jnp.split(jnp.concatenate([x, x], 1), [1, 4], 1),
        lambda x: jnp.unstack(jnp.stack(jnp.unstack(x, axis=1))[0]),
    ],
)
def test_rearrangements_agree_with_jax(function):
    class WithNumPy(jaxprs.Interpreter):
        def constant(self, atom, array):
            return array

        def apply(self, equation, operands):
            if equation.primitive.name in jaxprs.REARRANGEMENTS:
                return jaxprs.REARRANGEMENTS[equation.primitive.name](equation.params, *operands)
            return self.enter(equation, operands)

    x = np.arange(6.0).reshape(2, 3)
    results = WithNumPy().run(jax.make_jaxpr(function)(x), [x])
    for result, expected in zip(results, jax.tree.leaves(function(x)), strict=True):
        assert isinstance(result, np.ndarray)
        np.testing.assert_array_equal(result, expected, strict=True)
