"""Whether each of some equations holds one unknown only, as when they are written for arrays.

Each array of a trace gets an array of *owners*: for every element, the unknown that it depends on,
or −1. An operation that is not known here counts as joining the unknowns, which is always safe.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend.core import Literal

from autounc._model.jaxprs import CALLS, ELEMENTWISE


class _JoinedError(Exception):
    """An element depends on two unknowns, or may."""


def is_separable(jaxpr: Any) -> bool:
    """For a trace from one vector to another: whether element n depends on element n alone."""
    unknowns = np.arange(jaxpr.invars[0].aval.shape[0])
    try:
        return np.array_equal(_owners(jaxpr, [unknowns])[0], unknowns)
    except _JoinedError:
        return False


def _owners(jaxpr: Any, given: Sequence[np.ndarray]) -> list[np.ndarray]:
    jaxpr = getattr(jaxpr, "jaxpr", jaxpr)
    known = {v: x for v, x in zip(jaxpr.invars, given, strict=True) if (x >= 0).any()}

    def read(atom: Any) -> np.ndarray:
        found = None if isinstance(atom, Literal) else known.get(atom)
        return np.broadcast_to(-1 if found is None else found, atom.aval.shape)

    for equation in jaxpr.eqns:
        if any(not isinstance(atom, Literal) and atom in known for atom in equation.invars):
            found = _through(equation, list(map(read, equation.invars)))
            known.update(zip(equation.outvars, found, strict=True))
    return list(map(read, jaxpr.outvars))


def _merged(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if ((a != b) & (a >= 0) & (b >= 0)).any():
        raise _JoinedError
    return np.maximum(a, b)


def _through(equation: Any, given: list[np.ndarray]) -> Sequence[np.ndarray]:
    name, p, x = equation.primitive.name, equation.params, given[0]
    shape = equation.outvars[0].aval.shape if equation.outvars else ()
    if name in ELEMENTWISE:
        return [functools.reduce(_merged, given)]
    if name in CALLS:
        return _owners(p.get("jaxpr") or p["call_jaxpr"], given)
    if name == "scan":
        return _scanned(equation, given)
    if name == "broadcast_in_dim":
        lengths = dict(zip(p["broadcast_dimensions"], x.shape, strict=True))
        return [x.reshape([lengths.get(axis, 1) for axis in range(len(shape))])]
    if name in ("reshape", "squeeze") and (name == "squeeze" or p["dimensions"] is None):
        return [x.reshape(shape)]
    moves: dict[str, Callable[[], Sequence[np.ndarray]]] = {
        "slice": lambda: [
            x[
                tuple(
                    map(slice, p["start_indices"], p["limit_indices"], p["strides"] or [1] * x.ndim)
                )
            ]
        ],
        "transpose": lambda: [x.transpose(p["permutation"])],
        "concatenate": lambda: [np.concatenate(given, p["dimension"])],
        "stack": lambda: [np.stack(given, p["axis"])],
        "unstack": lambda: list(np.moveaxis(x, p["axis"], 0)),
        "split": lambda: np.split(x, np.cumsum(p["sizes"])[:-1], p["axis"]),
    }
    if name not in moves:
        raise _JoinedError
    return moves[name]()


def _scanned(equation: Any, given: list[np.ndarray]) -> list[np.ndarray]:
    """A loop, as in `polyval`, that runs over constants and gives nothing but its last state."""
    body = equation.params["jaxpr"]
    body = getattr(body, "jaxpr", body)

    def unstacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(a.aval.shape == b.aval.shape for a, b in zip(outer, inner, strict=True))

    count = unstacked(equation.outvars, body.outvars)
    start = unstacked(equation.invars, body.invars) - count
    fixed, state, items = given[:start], given[start : start + count], given[start + count :]
    if len(equation.outvars) > count or any((x >= 0).any() for x in items):
        raise _JoinedError
    while True:
        after = _owners(body, [*fixed, *state, *(x.max(0, initial=-1) for x in items)])
        after = list(map(_merged, state, after))
        if all(map(np.array_equal, state, after)):
            return state
        state = after
