"""Models that are defined by an equation (JCGM 102 6.3).

The unknowns form independent *systems* of equal size, and every array has an axis for those first.
The solvers are our own since those of Optimistix call LAPACK, which on small systems is slow and
limits how many trials may run at once (see `batching`), and since they take seconds to compile.

Trials start their search from the root at the estimates, which Newton's first step then moves to
first order. That saves steps, and it keeps them on the estimates' branch where the guess would lead
some of them to another root.
"""

import dataclasses
import functools
import inspect
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Var

from autounc._arguments import Limits
from autounc._arrays import Array, constant, invert, is_traced, namespace, nonzero
from autounc._errors import InputError, ModelError
from autounc._joint.joint import offsets
from autounc._model.batching import value_at
from autounc._model.binding import Model
from autounc._model.jaxprs import (
    ELEMENTWISE,
    REARRANGEMENTS,
    Interpreter,
    edited,
    equations_within,
    inlined,
    jit_body_with,
    opened,
    shape_of,
)
from autounc._model.outputs import Outputs, flat_vector, take_apart
from autounc._model.program.tracing import warn_of_single_precision
from autounc._model.trace import Trace, cached, fingerprint
from autounc._public_calls import lenient
from autounc._stated.parameters import as_numbers, finite, require_names

Equations = Callable[[Array], Array]
# From the unknowns, (systems, size), to the equations' values and slopes, (systems, size, size).
_Linearised = Callable[[Array], tuple[Array, Array]]

_MOST_STEPS = 150
# Up to this size, elimination over all trials at once is quicker than LAPACK on each.
_MOST_ELIMINATED = 12


def _linearised(equations: Equations, separable: bool, y: Array) -> tuple[Array, Array]:
    if separable:
        left, slope = jax.jvp(equations, (y[:, 0],), (jnp.ones(len(y)),))
        return left[:, None], slope[:, None, None]
    slope, left = jax.jacfwd(lambda x: (equations(x),) * 2, has_aux=True)(y[0])
    return left[None], slope[None]


def _eliminated(matrix: Array, right: Array) -> Array:
    """Gauss and Jordan's method with partial pivoting, for a matrix of right-hand sides."""
    index = jnp.arange(len(matrix))

    def clear(table: Array, column: Array) -> tuple[Array, None]:
        entries = table[:, column]
        best = jnp.argmax(jnp.where(index >= column, abs(entries), -1.0))
        pivot = table[best] / entries[best]
        table = jnp.where((index == best)[:, None], table[column][None], table)
        entries = jnp.where(index == best, entries[column], entries)
        rest = table - entries[:, None] * pivot[None]
        return jnp.where((index == column)[:, None], pivot[None], rest), None

    return jax.lax.scan(clear, jnp.concatenate([matrix, right], axis=1), index)[0][:, len(matrix) :]


def _solve(matrix: Array, right: Array, transposable: bool = False) -> Array:
    """JAX can transpose a product with the inverse, but not the elimination itself."""
    size = matrix.shape[-1]
    if size == 1:
        return right / matrix[:, 0]
    rows = jax.lax.stop_gradient(nonzero(abs(matrix).max(axis=2, keepdims=True)))
    matrix, right = matrix / rows, right[..., None] / rows
    if size > _MOST_ELIMINATED:
        return jnp.linalg.solve(matrix, right)[..., 0]
    if transposable:
        return (jax.vmap(_eliminated, (0, None))(matrix, jnp.eye(size)) @ right)[..., 0]
    return jax.vmap(_eliminated)(matrix, right)[..., 0]


@lenient
def solve_tangent(separable: bool, linear: Equations, right: Array) -> Array:
    """The x for which `linear(x)` is `right`."""
    right = right[:, None] if separable else right[None]
    return _solve(_linearised(linear, separable, jnp.zeros_like(right))[1], right, True).reshape(-1)


class _Descent(NamedTuple):
    z: Array
    left: Array
    slope: Array
    # The share of Newton's step that is taken, or the inverse of Marquardt's damping.
    trust: Array
    done: Array
    steps: Array


def _descend(
    linearised: _Linearised, start: Array, marquardt: bool, bounds: Sequence[Array]
) -> Array:
    """Newton's method with steps halved until they help, or Levenberg and Marquardt's.

    They need only come near: `_verified` does the rest.
    """

    def advance(now: _Descent) -> _Descent:
        z, left, slope, trust, done, steps = now
        if marquardt:
            damping = jnp.eye(z.shape[1])[None] / trust[..., None]
            step = _solve(slope.mT @ slope + damping, (slope * left[..., None]).sum(axis=1))
        else:
            step = trust * _solve(slope, left)
        if bounds:  # Most of the way to a bound, since the equations may have a pole on it.
            step = jnp.clip(step, 0.9 * (z - bounds[1]), 0.9 * (z - bounds[0]))
        new_left, new_slope = linearised(z - step)
        before, after, hoped = (
            (x * x).sum(axis=1, keepdims=True)
            for x in (left, new_left, left - (slope * step[:, None]).sum(axis=2))
        )
        helps = ~done & (before - after >= (0.01 if marquardt else 1e-4) * (before - hoped))
        helps &= (after <= before) if bounds else True
        if marquardt:
            trust *= jnp.where(before - after > 0.99 * (before - hoped), 3.5, 1.0)
            trust = jnp.where(helps, trust, trust / 4)
        else:
            trust = jnp.where(helps, 1.0, trust / 2)
        # Written so that a step that is not finite ends the search.
        moves = (abs(step) > 1e-13 + 1e-7 * abs(z)) & jnp.isfinite(step)
        return _Descent(
            z=jnp.where(helps, z - step, z),
            left=jnp.where(helps, new_left, left),
            slope=jnp.where(helps[..., None], new_slope, slope),
            trust=trust,
            done=done | ~moves.any(axis=1, keepdims=True),
            steps=steps + 1,
        )

    each = (len(start), 1)
    first = _Descent(start, *linearised(start), jnp.ones(each), jnp.zeros(each, bool), 0)
    return jax.lax.while_loop(lambda x: ~x.done.all() & (x.steps < _MOST_STEPS), advance, first).z


@lenient
def find_root(
    separable: bool, bounds: Sequence[Array], guess: Array, equations: Equations, near: Array
) -> Array:
    """Newton's method from `near`, then from the guess, and then Marquardt's; or else NaN.

    `separable` equations have one unknown each. `bounds` is empty, or a low and a high limit.
    """
    start, near, *bounds = (x[:, None] if separable else x[None] for x in (guess, near, *bounds))
    start, near = (jnp.clip(x, *bounds) if bounds else x for x in (start, near))
    linearised = functools.partial(_linearised, equations, separable)

    # Solvers judge by absolute sizes, so give the unknowns and the equations sizes near 1.
    size = nonzero(abs(start))
    slopes = abs(linearised(start)[1] * size[:, None]).max(axis=2)
    weight = jnp.where(jnp.isfinite(slopes) & (slopes > 0), slopes, 1.0)

    def scaled(z: Array) -> tuple[Array, Array]:
        left, slope = linearised(z * size)
        return left / weight, slope * size[:, None] / weight[..., None]

    def attempt(start: Array, marquardt: bool) -> Array:
        z = _descend(scaled, start / size, marquardt, [x / size for x in bounds])
        y = _verified(linearised, z * size, size)
        if not bounds:
            return y
        inside = jnp.clip(y, *bounds)
        is_inside = (abs(y - inside) <= 1e-13 * (size + abs(y))).all(axis=1, keepdims=True)
        return jnp.where(is_inside, inside, jnp.nan)

    # Where equations and guess are both symmetric in two unknowns, no step would separate them.
    nudge = 1e-3 * size * jnp.linspace(0, 1, start.shape[1])[None]

    def again(state: tuple[Array, Array]) -> tuple[Array, Array]:
        failed = jnp.isnan(state[0])
        fresh = jnp.where(failed, start + nudge, state[0])
        if bounds and start.shape[1] == 1:
            fresh = _bisected(lambda y: linearised(y)[0], fresh, *bounds)
        found = attempt(fresh, marquardt=True)
        return jnp.where(failed, found, state[0]), jnp.array(False)

    def newton(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        found = attempt(state[0], marquardt=False)
        return jnp.where(jnp.isnan(found), start, found), found, state[2] + 1

    def needs_a_round(state: tuple[Array, Array, Array]) -> Array:
        return (state[2] == 0) | ((state[2] == 1) & (jnp.isnan(state[1]) & (near != start)).any())

    # One copy of the solver serves both rounds.
    y = jax.lax.while_loop(needs_a_round, newton, (near, near, 0))[1]
    # Under vmap a cond would run both branches always, while this loop runs only if needed.
    # Its body must depend on its state, or XLA moves it out of the loop.
    y = jax.lax.while_loop(lambda state: state[1], again, (y, jnp.isnan(y).any()))[0]
    return jnp.where(jnp.isnan(y).any(), jnp.nan, y).reshape(-1)


def _bisected(equations: Equations, guess: Array, low: Array, high: Array) -> Array:
    """Near where each equation changes its sign between finite bounds; or else the guess."""
    # A bound often lies on a pole, where the sign is a matter of rounding.
    low, high = low + 1e-14 * (high - low), high - 1e-14 * (high - low)
    first, last = equations(low), equations(high)
    rising = jnp.where(last > first, 1.0, -1.0)
    y = invert(lambda y: rising * equations(y), 0.0 * guess, low, high)
    return jnp.where((jnp.sign(first) * jnp.sign(last) <= 0) & jnp.isfinite(y), y, guess)


def _verified(linearised: _Linearised, y: Array, size: Array) -> Array:
    """Polish a root, and accept it only if a further Newton step would change nothing."""

    def polish(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        y, _, slope, _ = state
        left, new_slope = linearised(y)
        is_root = (left == 0).all(axis=1, keepdims=True)
        step = jnp.where(is_root, 0.0, _solve(new_slope, left))
        finite_slope = jnp.isfinite(new_slope).all(axis=(1, 2))[:, None] | is_root
        return y - step, jnp.where(finite_slope, step, jnp.nan), new_slope, slope

    blank = jnp.zeros((*y.shape, y.shape[1]))
    y, step, slope, before = jax.lax.fori_loop(0, 3, polish, (y, y, blank, blank))
    # At a root of 0 no step is relatively small; there the equations must have become linear.
    close, alike = (1e-10, 1e-6) if y.dtype == np.float64 else (1e-4, 1e-3)
    linear = (abs(slope - before) <= alike * abs(slope).max(axis=2, keepdims=True)).all(axis=(1, 2))
    settled = (abs(step) <= close * abs(y)) | (linear[:, None] & (abs(step) <= close / 10 * size))
    return jnp.where((settled & jnp.isfinite(y)).all(axis=1, keepdims=True), y, jnp.nan)


def implicit(
    residual: Callable[..., Any],
    guess: Limits | Callable[..., Limits],
    *,
    bounds: tuple[Limits | None, Limits | None] | Callable[..., Any] | None = None,
) -> Model:
    """The model whose output y solves `residual(y, **inputs) = 0`.

    Derivatives come from the equation, not from the solver's steps. Where no root is found the
    model gives NaN, which is a `ModelError` at the estimates and an invalid trial in Monte Carlo.
    Trials start from the root at the estimates, unless the guess is a function of the inputs.

    Args:
        residual: A function of the unknown y and then of the inputs, which is 0 at the solution.
        guess: Where the search starts, with the structure of y: a number, an array, or a dict or
            tuple of them. It may instead be a function of the inputs.
        bounds: `(low, high)`, between which the root is sought in every trial. Each is a number,
            has the structure of y, or is `None` for no limit. A function of the inputs may give
            the pair.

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
        if not (bounds is None or callable(bounds)):
            _flat_bounds(bounds, _lists_as_arrays(guess))
    signature = signature.replace(parameters=list(signature.parameters.values())[1:])

    def model(*arguments: Any, **inputs: Any) -> Any:
        first = guess(*arguments, **inputs) if callable(guess) else guess
        outputs, arrays = take_apart(_lists_as_arrays(first))
        limits = bounds(*arguments, **inputs) if callable(bounds) else bounds
        flat = [] if limits is None else _flat_bounds(limits, _lists_as_arrays(first))
        return _solved(
            lambda y: residual(y, *arguments, **inputs), outputs, flat_vector(arrays), flat
        )

    model.__signature__ = signature  # type: ignore[attr-defined]
    model.__name__ = getattr(residual, "__name__", "implicit")
    return model


def _lists_as_arrays(guess: Any) -> Any:
    if isinstance(guess, dict):
        return {key: _lists_as_arrays(item) for key, item in guess.items()}
    return jnp.asarray(guess) if isinstance(guess, list) else guess


def _flat_bounds(bounds: Any, guess: Any) -> list[Array]:
    """A low and a high limit for each flat unknown."""

    def spread(limit: Any, like: Any, none: float) -> Any:
        if isinstance(like, dict):
            each = limit if isinstance(limit, dict) else dict.fromkeys(like, limit)
            require_names("bounds", each, like, "no unknown")
            return {key: spread(each.get(key), item, none) for key, item in like.items()}
        if isinstance(like, tuple):
            items = limit if isinstance(limit, tuple | list) else [limit] * len(like)
            return tuple(spread(*pair, none) for pair in zip(items, like, strict=True))
        if jnp.iscomplexobj(like):
            raise ValueError
        limit = as_numbers("bounds", none if limit is None else limit)
        return namespace(limit).broadcast_to(limit, np.shape(like))

    try:
        sides = zip(bounds, (-np.inf, np.inf), strict=True)
        low, high = (flat_vector(take_apart(spread(x, guess, none))[1]) for x, none in sides)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            "bounds must be (low, high) for real unknowns, where each is a number, None, or has "
            "the structure of the guess."
        ) from None
    if not is_traced(low, high) and not (np.asarray(low) < np.asarray(high)).all():
        raise InputError("Each low limit in bounds=(low, high) must be below the high one.")
    return [constant(low), constant(high)]


def _solved(
    residual: Callable[[Any], Any], outputs: Outputs, start: Array, bounds: list[Array]
) -> Any:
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
    jaxpr, (key, hides_rules, _) = opened(closed), fingerprint(closed)

    @lenient
    def implicit_root(
        constants: list[Array], bounds: list[Array], guess: Array, near: Array
    ) -> Array:
        def traced(y: Array) -> Array:
            return jax.core.eval_jaxpr(jaxpr, constants, y)[0]

        separable = is_separable(jaxpr)
        search = functools.partial(find_root, separable, bounds, guess)
        tangent = functools.partial(solve_tangent, separable)
        return jax.lax.custom_root(traced, near, search, tangent)

    # The solvers take far longer to trace than the equations, so that is done once for each.
    solver = jax.jit(implicit_root) if hides_rules else cached((implicit, key), implicit_root)
    # `near_the_estimates` knows this call by its name, and by the guess being passed twice.
    return outputs.build(solver(list(closed.consts), bounds, start, start))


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
        results = None if name in ("cond", "while") else self.enter(equation, operands)
        if results is not None:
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
    starts = {
        Var(root.aval): flat[a:b].astype(root.aval.dtype)
        for root, (a, b) in zip(roots, spans, strict=True)
    }
    for (place, search), start in zip(searches.items(), starts, strict=True):
        equations[place] = search.replace(invars=[*search.invars[:-1], start])
    return trace.rewritten(edited, starts, eqns=equations)


def has_search(trace: Trace) -> bool:
    """Whether a model solves an equation with `implicit`."""
    equations = equations_within(trace.closed.jaxpr)
    return any(equation.params.get("name") == "implicit_root" for equation in equations)


def _is_search(equation: Any) -> bool:
    """Whether this is a search of `implicit` that the model has not mapped or differentiated."""
    if equation.params.get("name") != "implicit_root" or len(equation.outvars) != 1:
        return False
    return equation.invars[-1] is equation.invars[-2] and equation.outvars[0].aval.ndim == 1
