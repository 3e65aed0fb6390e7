"""`jnp.interp` in a short table, as one case for each interval."""

from itertools import pairwise
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun

from autounc._symbolic.expression.algebra import add, as_number, div, mul, sub
from autounc._symbolic.expression.conditions import compare, where
from autounc._symbolic.expression.nodes import Node, NoFormula
from autounc._symbolic.from_jax.constants import constant

_MAX_KNOTS = 24


def extrapolates(body: Any, shape: tuple[int, ...], knots: np.ndarray) -> tuple[bool, bool]:
    """Whether the first and the last interval go on past the table.

    The jaxpr does not record `left="extrapolate"`, so a straight line is put through it to see.
    """
    if not 2 <= len(knots) <= _MAX_KNOTS or not (np.diff(knots) > 0).all():
        raise NoFormula(f"interp is written out only for 2 to {_MAX_KNOTS} increasing points")
    line, interp = np.arange(len(knots), dtype=float), jax.jit(jaxpr_as_fun(body))
    kinds = [var.aval.dtype for var in body.jaxpr.invars]

    def follows(x: int) -> bool:
        operands = map(np.asarray, (np.full(shape, x), line, line), kinds)
        return bool(np.allclose(interp(*operands)[0], x))

    return follows(-1), follows(len(knots))


def interpolated(knots: list[Node], values: list[Node], ends: tuple[bool, bool], x: Node) -> Node:
    lines = [
        add(y0, mul(div(_step(y1, y0), _step(x1, x0)), sub(x, x0)))
        for (x0, y0), (x1, y1) in pairwise(zip(knots, values, strict=True))
    ]
    result = lines[-1] if ends[1] else where(compare("le", x, knots[-1]), lines[-1], values[-1])
    for knot, line in zip(knots[-2:0:-1], lines[-2::-1], strict=True):
        result = where(compare("lt", x, knot), line, result)
    return result if ends[0] else where(compare("lt", x, knots[0]), values[0], result)


def _step(to: Node, start: Node) -> Node:
    a, b = as_number(to), as_number(start)
    return sub(to, start) if a is None or b is None else constant(float(a - b))
