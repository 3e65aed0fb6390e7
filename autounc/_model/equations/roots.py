"""Finding a root, for many trials side by side.

The unknowns form independent *systems* of equal size, and every array has an axis for those first.
The solvers are spelt out since those of Optimistix call LAPACK, which on small systems is slow and
limits how many trials may run at once (see `batching`), and since they take seconds to compile.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from autounc._arrays import Array, nonzero
from autounc._public_calls import lenient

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


def _descend(linearised: _Linearised, start: Array, marquardt: bool) -> Array:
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
        new_left, new_slope = linearised(z - step)
        before, after, hoped = (
            (x * x).sum(axis=1, keepdims=True)
            for x in (left, new_left, left - (slope * step[:, None]).sum(axis=2))
        )
        helps = ~done & (before - after >= (0.01 if marquardt else 1e-4) * (before - hoped))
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
def find_root(separable: bool, guess: Array, equations: Equations, near: Array) -> Array:
    """Newton's method from `near`, then from the guess, and then Marquardt's; or else NaN.

    `separable` equations have one unknown each.
    """
    start, near = (x[:, None] if separable else x[None] for x in (guess, near))
    linearised = functools.partial(_linearised, equations, separable)

    # Solvers judge by absolute sizes, so give the unknowns and the equations sizes near 1.
    size = nonzero(abs(start))
    slopes = abs(linearised(start)[1] * size[:, None]).max(axis=2)
    weight = jnp.where(jnp.isfinite(slopes) & (slopes > 0), slopes, 1.0)

    def scaled(z: Array) -> tuple[Array, Array]:
        left, slope = linearised(z * size)
        return left / weight, slope * size[:, None] / weight[..., None]

    def attempt(start: Array, marquardt: bool) -> Array:
        return _verified(linearised, _descend(scaled, start / size, marquardt) * size, size)

    # Where equations and guess are both symmetric in two unknowns, no step would ever part them.
    nudge = 1e-3 * size * jnp.linspace(0, 1, start.shape[1])[None]

    def again(state: tuple[Array, Array]) -> tuple[Array, Array]:
        failed = jnp.isnan(state[0])
        found = attempt(jnp.where(failed, start + nudge, state[0]), marquardt=True)
        return jnp.where(failed, found, state[0]), jnp.array(False)

    def newton(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        found = attempt(state[0], marquardt=False)
        return jnp.where(jnp.isnan(found), start, found), found, state[2] + 1

    def is_worth_a_round(state: tuple[Array, Array, Array]) -> Array:
        return (state[2] == 0) | ((state[2] == 1) & (jnp.isnan(state[1]) & (near != start)).any())

    # One copy of the solver serves both rounds.
    y = jax.lax.while_loop(is_worth_a_round, newton, (near, near, 0))[1]
    # Under vmap a cond would run both branches always, while this loop runs only if needed.
    # Its body must depend on its state, or XLA moves it out of the loop.
    y = jax.lax.while_loop(lambda state: state[1], again, (y, jnp.isnan(y).any()))[0]
    return jnp.where(jnp.isnan(y).any(), jnp.nan, y).reshape(-1)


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
    linear = (abs(slope - before) <= 1e-6 * abs(slope).max(axis=2, keepdims=True)).all(axis=(1, 2))
    settled = (abs(step) <= 1e-10 * abs(y)) | (linear[:, None] & (abs(step) <= 1e-11 * size))
    return jnp.where((settled & jnp.isfinite(y)).all(axis=1, keepdims=True), y, jnp.nan)
