"""Models that are defined by an equation (JCGM 102 6.3).

Trials start their search from the root at the estimates, which Newton's first step then moves to
first order. That saves steps, and it keeps them on the estimates' branch where the guess would lead
some of them to another root.
"""

import dataclasses
import functools
import inspect
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Var

from autounc._arguments import Limits
from autounc._arrays import Array, constant
from autounc._errors import InputError, ModelError
from autounc._joint.joint import offsets
from autounc._model.binding import Model
from autounc._model.equations.roots import Equations, find_root, solve_tangent
from autounc._model.jaxprs import (
    ELEMENTWISE,
    REARRANGEMENTS,
    Interpreter,
    edited,
    inlined,
    jit_body_with,
    shape_of,
)
from autounc._model.outputs import Outputs, flat_vector, take_apart
from autounc._model.points import value_at
from autounc._model.program.tracing import warn_of_single_precision
from autounc._model.trace import Trace, cached, fingerprint
from autounc._public_calls import lenient
from autounc._stated.parameters import finite


def implicit(residual: Callable[..., Any], guess: Limits | Callable[..., Limits]) -> Model:
    """The model whose output y solves `residual(y, **inputs) = 0`.

    Derivatives come from the equation, not from the solver's steps. Where no root is found the
    model gives NaN, which is a `ModelError` at the estimates and an invalid trial in Monte Carlo.
    Trials start from the root at the estimates, unless the guess is a function of the inputs.

    Args:
        residual: A function of the unknown y and then of the inputs, which is 0 at the solution.
        guess: Where the search starts, with the structure of y: a number, an array, or a dict or
            tuple of them. It may instead be a function of the inputs.

    >>> import autounc as au
    >>> root = au.implicit(lambda y, a, b: y**3 + a * y - b, guess=1.0)
    >>> print(au.linear(root, {"a": au.Normal(1, 0.1), "b": au.Normal(10, 0.2)}))
    y = 2.000 ± 0.022
    """
    if not callable(residual):
        raise InputError("implicit needs a function, residual(y, **inputs), and then a guess.")
    signature = inspect.signature(residual)
    if not signature.parameters:
        raise InputError("The first parameter of the residual must be the unknown.")
    if not callable(guess):
        jax.tree.map(lambda x: finite("guess", x, complex_too=True), guess)
    signature = signature.replace(parameters=list(signature.parameters.values())[1:])

    def model(*arguments: Any, **inputs: Any) -> Any:
        first = guess(*arguments, **inputs) if callable(guess) else guess
        outputs, arrays = take_apart(_lists_as_arrays(first))
        return _solved(lambda y: residual(y, *arguments, **inputs), outputs, flat_vector(arrays))

    model.__signature__ = signature  # type: ignore[attr-defined]
    model.__name__ = getattr(residual, "__name__", "implicit")
    return model


def _lists_as_arrays(guess: Any) -> Any:
    if isinstance(guess, dict):
        return {key: _lists_as_arrays(item) for key, item in guess.items()}
    return jnp.asarray(guess) if isinstance(guess, list) else guess


def _solved(residual: Callable[[Any], Any], outputs: Outputs, start: Array) -> Any:
    def equations(y: Array) -> Array:
        left = flat_vector(list(map(jnp.asarray, take_apart(residual(outputs.build(y)))[1])))
        if len(left) != len(y):
            raise ModelError(
                f"The residual has {len(left)} real elements, but the guess has {len(y)}. There "
                "must be one equation for each unknown; for more equations, use fit."
            )
        return left

    start = jax.lax.stop_gradient(jnp.asarray(start))
    closed = jax.make_jaxpr(equations)(start)
    warn_of_single_precision(closed)
    jaxpr, (key, hides_rules, _) = closed.jaxpr, fingerprint(closed)

    @lenient
    def implicit_root(constants: list[Array], guess: Array, near: Array) -> Array:
        def traced(y: Array) -> Array:
            return jax.core.eval_jaxpr(jaxpr, constants, y)[0]

        separable = is_separable(jaxpr)
        search = functools.partial(find_root, separable, guess)
        tangent = functools.partial(solve_tangent, separable)
        return jax.lax.custom_root(traced, near, search, tangent)

    # The solvers take far longer to trace than the equations, so that is done once for each.
    solver = jax.jit(implicit_root) if hides_rules else cached((implicit, key), implicit_root)
    # `near_the_estimates` knows this call by its name, and by the guess being passed twice.
    return outputs.build(solver(list(closed.consts), start, start))


def solve_linearised(linearised: Equations, right: Array) -> Array:
    """What `jax.lax.custom_root` needs for the derivatives of a root."""
    return solve_tangent(False, linearised, right)


def is_separable(jaxpr: Any) -> bool:
    """For a jaxpr from one vector to another: whether element n depends on element n alone."""
    unknowns = np.arange(jaxpr.invars[0].aval.shape[0])
    try:
        return np.array_equal(_Dependence().run(jaxpr, [unknowns])[0], unknowns)
    except _CoupledError:
        return False


class _CoupledError(Exception):
    """An element depends on two unknowns, or may."""


_NO_UNKNOWN = np.array(-1)


class _Dependence(Interpreter[np.ndarray]):
    """Gives each element of an array the number of the one unknown that it depends on, or −1.

    An operation without a rule counts as coupling the unknowns, which is always safe. A loop may
    scan constants and return its last state, as that of `polyval` does.
    """

    def constant(self, atom: Any, array: Array | None) -> np.ndarray:
        return _NO_UNKNOWN

    def apply(self, equation: Any, operands: list[np.ndarray]) -> Sequence[np.ndarray]:
        name = equation.primitive.name
        if not any((x >= 0).any() for x in operands):
            return [_NO_UNKNOWN] * len(equation.outvars)
        if (
            name not in ("cond", "while")
            and (results := self.enter(equation, operands)) is not None
        ):
            return results
        operands = list(map(np.broadcast_to, operands, map(shape_of, equation.invars)))
        if name in ELEMENTWISE:
            return [functools.reduce(self.join, operands)]
        if name in REARRANGEMENTS:
            return REARRANGEMENTS[name](equation.params, *operands)
        raise _CoupledError

    def join(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        if ((first != second) & (first >= 0) & (second >= 0)).any():
            raise _CoupledError
        return np.maximum(first, second)

    def is_same(self, first: np.ndarray, second: np.ndarray) -> bool:
        return np.array_equal(first, second)

    def element(self, scanned: np.ndarray) -> np.ndarray:
        if (scanned >= 0).any():
            raise _CoupledError
        return _NO_UNKNOWN

    def stacked(self, element: np.ndarray) -> np.ndarray:
        raise _CoupledError


def near_the_estimates(trace: Trace, values: Sequence[Array]) -> Trace:
    """The same model, for points near these values. A guess made from the inputs is kept."""
    trace = trace.rewritten(inlined, functools.partial(jit_body_with, _is_search))
    equations = list(trace.closed.jaxpr.eqns)
    searches = {
        place: equation
        for place, equation in enumerate(equations)
        if _is_search(equation) and id(equation.invars[-1]) not in trace.varying
    }
    if not searches:
        return trace
    roots = [search.outvars[0] for search in searches.values()]
    constants, values = jax.tree.map(constant, (trace.constants, values))
    flat = value_at(dataclasses.replace(trace.up_to(roots), constants=constants), values)
    spans = itertools.pairwise(offsets([root.aval.size for root in roots]))
    starts = {Var(root.aval): flat[a:b] for root, (a, b) in zip(roots, spans, strict=True)}
    for (place, search), start in zip(searches.items(), starts, strict=True):
        equations[place] = search.replace(invars=[*search.invars[:-1], start])
    return trace.rewritten(edited, starts, eqns=equations)


def _is_search(equation: Any) -> bool:
    """Whether this is a search of `implicit` that the model has not mapped or differentiated."""
    if equation.params.get("name") != "implicit_root" or len(equation.outvars) != 1:
        return False
    return equation.invars[-1] is equation.invars[-2] and equation.outvars[0].aval.ndim == 1
