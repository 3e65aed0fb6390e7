"""The search for the least sum of squares, whatever the sizes of the parameters."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from autounc._arrays import EPSILON, Array, nonzero, norm
from autounc._model.implicit import solve_linearised

_Residuals = Callable[[Array], Array]
_MOST_ROUNDS = 40
# Singular values below this share of the largest mean that parameters cannot be separated.
SINGULAR = 1e-12


def minimum(
    residuals: _Residuals, start: Array, noise: Array, *, reverse: bool, differentiable: bool
) -> tuple[Array, Array]:
    """Where the search ended, and whether that is a minimum.

    `noise` is the size of the data, which sets how small the residuals can become.
    """
    jacobian = jax.jacrev if reverse else jax.jacfwd

    def search(_: Any, start: Array) -> tuple[Array, Array]:
        found, settled = _search(residuals, jacobian(residuals), start, noise, reverse)
        return found, settled.astype(float)

    if not differentiable:
        return search(None, start)
    gradient = lambda p: jacobian(residuals)(p).T @ residuals(p)  # noqa: E731
    return jax.lax.custom_root(gradient, start, search, solve_linearised, has_aux=True)


def _search(
    residuals: _Residuals, jacobian: _Residuals, start: Array, noise: Array, reverse: bool
) -> tuple[Array, Array]:
    """Rounds of Levenberg–Marquardt, each in units that make the Jacobian's columns alike."""
    import optimistix

    solver: Any = optimistix.LevenbergMarquardt(rtol=1e-9, atol=1e-9)

    def gauss_newton(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        p, _ = state
        r, slopes = residuals(p), jacobian(p)
        columns = nonzero(norm(slopes))
        step = jnp.linalg.lstsq(slopes / columns, r, rcond=SINGULAR)[0]
        # What the step would gain, against the scatter or else against rounding.
        gain, size = norm(slopes / columns @ step), norm(r)
        rounding = 64 * EPSILON * (noise + norm(abs(slopes) @ abs(p)))
        trial = p - step / columns
        better = norm(residuals(trial)) <= size + rounding
        return jnp.where(better, trial, p), gain <= 1e-6 * size + rounding

    def one_round(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        p, _, rounds = state
        size, columns = nonzero(norm(residuals(p))), norm(jacobian(p))
        unit = jnp.where(columns > 0, size / nonzero(columns), nonzero(abs(p)))
        # A parameter with almost no effect yet must not be flung far away.
        unit = jnp.minimum(unit, jnp.where(p == 0, jnp.inf, abs(p) * 4.0**rounds))
        found: Any = optimistix.least_squares(
            lambda z, _: residuals(p + unit * z) / size,
            solver,
            jnp.zeros_like(p),
            options={"jac": "bwd" if reverse else "fwd"},
            max_steps=100,
            throw=False,
        )
        moved = p + unit * found.value
        p = jnp.where(norm(residuals(moved)) <= size, moved, p)
        p, settled = jax.lax.fori_loop(0, 6, gauss_newton, (p, False))
        return p, settled, rounds + 1

    state = (start, jnp.array(False), 0)
    return jax.lax.while_loop(lambda s: ~s[1] & (s[2] < _MOST_ROUNDS), one_round, state)[:2]
