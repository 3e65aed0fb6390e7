"""Models that are defined by an equation (JCGM 102 6.3)."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from autounc._arguments import Limits
from autounc._arrays import Array, nonzero
from autounc._errors import InputError, ModelError
from autounc._inputs.parameters import finite
from autounc._model.binding import Model
from autounc._model.fingerprint import fingerprint
from autounc._model.outputs import Outputs, flat_vector, take_apart
from autounc._model.tracing import cached, warn_of_single_precision

_Equations = Callable[[Array], Array]


def implicit(residual: Callable[..., Any], guess: Limits | Callable[..., Limits]) -> Model:
    """The model whose output y solves `residual(y, **inputs) = 0`.

    Derivatives come from the equation, not from the solver's steps. Where no root is found the
    model gives NaN, which is a `ModelError` at the estimates and an invalid trial in Monte Carlo.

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

    def solve(constants: list[Array], start: Array) -> Array:
        def traced(y: Array) -> Array:
            return jax.core.eval_jaxpr(jaxpr, constants, y)[0]

        return jax.lax.custom_root(traced, start, _root, solve_linearised)

    # The solvers take far longer to trace than the equations, so that is done once for each.
    solver = solve if hides_rules else cached((implicit, key), solve)
    return outputs.build(solver(list(closed.consts), start))


def _solve(matrix: Array, right: Array) -> Array:
    if len(matrix) == 1:
        return right / matrix[0]
    rows = jax.lax.stop_gradient(nonzero(abs(matrix).max(axis=1)))
    return jnp.linalg.solve(matrix / rows[:, None], right / rows)


def solve_linearised(linearised: _Equations, right: Array) -> Array:
    return _solve(jax.jacfwd(linearised)(jnp.zeros_like(right)), right)


@functools.cache
def _solvers() -> tuple[Any, Any]:
    """Newton's method with steps halved until they help, and Levenberg–Marquardt.

    They need only come near: `_verified` does the rest.
    """
    import optimistix

    class DampedNewton(optimistix.AbstractGaussNewton):
        rtol: float = 1e-7
        atol: float = 1e-13
        norm: Callable[..., Any] = optimistix.max_norm
        descent: Any = optimistix.NewtonDescent()
        search: Any = optimistix.BacktrackingArmijo(slope=1e-4)
        verbose: Any = optimistix.GaussNewton(1.0, 1.0).verbose

    return DampedNewton(), optimistix.LevenbergMarquardt(rtol=1e-7, atol=1e-13)


def _root(equations: _Equations, start: Array) -> Array:
    """NaN if neither solver finds a root."""
    import optimistix

    newton, damped = _solvers()

    # Solvers judge by absolute sizes, so give the unknowns and the equations sizes near 1.
    size = nonzero(abs(start))
    slopes = abs(jax.jacfwd(equations)(start) * size).max(axis=1)
    weight = jnp.where(jnp.isfinite(slopes) & (slopes > 0), slopes, 1.0)

    def attempt(solver: Any, start: Array) -> Array:
        solution: Any = optimistix.root_find(
            lambda z, _: equations(z * size) / weight,
            solver,
            start / size,
            max_steps=150,
            throw=False,
        )
        return _verified(equations, solution.value * size, size)

    y = attempt(newton, start)
    # Under vmap a cond would run both branches always, while this loop runs only if needed.
    # Its body must depend on its state, or XLA moves it out of the loop.
    return jax.lax.while_loop(
        lambda state: state[1],
        lambda state: (attempt(damped, jnp.where(state[1], start, state[0])), jnp.array(False)),
        (y, jnp.isnan(y).any()),
    )[0]


def _verified(equations: _Equations, y: Array, size: Array) -> Array:
    """Polish a root, and accept it only if a further Newton step would change nothing."""

    def polish(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        y, _, slope, _ = state
        left, new_slope = equations(y), jax.jacfwd(equations)(y)
        step = jnp.where((left == 0).all(), 0.0, _solve(new_slope, left))
        finite_slope = jnp.isfinite(new_slope).all() | (left == 0).all()
        return y - step, jnp.where(finite_slope, step, jnp.nan), new_slope, slope

    blank = jnp.zeros((len(y), len(y)))
    y, step, slope, before = jax.lax.fori_loop(0, 3, polish, (y, y, blank, blank))
    # At a root of 0 no step is relatively small; there the equations must have become linear.
    linear = (abs(slope - before) <= 1e-6 * abs(slope).max(axis=1, keepdims=True)).all()
    settled = (abs(step) <= 1e-10 * abs(y)) | (linear & (abs(step) <= 1e-11 * size))
    return jnp.where(settled.all() & jnp.isfinite(y).all(), y, jnp.nan)
