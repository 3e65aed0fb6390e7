"""What the author called, recovered from what JAX made of it.

JAX builds its library functions from primitives, with guards against overflow that change from
one version to the next. Some keep their name in the jaxpr. Others are known by their pattern.
"""

import os
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun

from autounc._symbolic.expression.algebra import (
    add,
    as_number,
    call,
    compare,
    div,
    extreme,
    hypot,
    inverse,
    mul,
    neg,
    sqrt,
    square,
    sub,
    where,
)
from autounc._symbolic.expression.nodes import (
    HALF,
    ONE,
    PI,
    TWO,
    ZERO,
    Node,
    NoFormula,
    make,
    rational,
)
from autounc._symbolic.from_jax.constants import constant

_JAX_FOLDER = os.path.dirname(jax.__file__) + os.sep
_LOGARITHMS = {inverse(call("log", rational(base))): f"log{base}" for base in (2, 10)}


def library_name(jaxpr: Any) -> str | None:
    """The name of the JAX function that this is the body of. A user's `hypot` is not JAX's."""
    source = getattr(jaxpr.debug_info, "func_src_info", None) or ""
    name, _, place = source.partition(" at ")
    return name.strip("_").removesuffix("_impl") if place.startswith(_JAX_FOLDER) else None


def product(a: Node, b: Node) -> Node:
    if a.op == "log" and b in _LOGARITHMS:
        return call(_LOGARITHMS[b], *a.args)
    if a.op == "sign" and a.args[0].op == "gamma":
        gamma = a.args[0]
        if b is call("exp", call("lgamma", *gamma.args)):
            return gamma
    if a.op == "exp" and b.op == "mul" and b.args[0].op == "besseli":
        return mul(a, b, cancel=True)
    return mul(a, b)


def choice(condition: Node, a: Node, b: Node) -> Node:
    """`where`, but the two tails of the normal distribution function are one error function."""
    if condition.op == "gt" and condition.args[1] is ZERO and b.op == "erfc":
        x = condition.args[0]
        if b.args[0] is call("abs", x) and a is sub(TWO, b):
            return add(ONE, call("erf", x))
    return where(condition, a, b)


def _sinc(x: Node) -> Node:
    return where(compare("ne", x, ZERO), div(call("sin", mul(PI, x)), mul(PI, x)), ONE)


def _normal_cdf(x: Node) -> Node:
    return mul(HALF, add(ONE, call("erf", div(x, sqrt(TWO)))))


def _log_beta(a: Node, b: Node) -> Node:
    return sub(add(call("lgamma", a), call("lgamma", b)), call("lgamma", add(a, b)))


def _times_log(x: Node, y: Node) -> Node:
    return where(compare("ne", x, ZERO), mul(x, call("log", y)), ZERO)


def _copy_sign(x: Node, y: Node) -> Node:
    return where(compare("lt", y, ZERO), neg(call("abs", x)), call("abs", x))


# By name and number of real operands. A function with a static argument cannot be listed here,
# since the jaxpr does not record it.
LIBRARY_FUNCTIONS: dict[tuple[str | None, int], Callable[..., Node]] = {
    ("hypot", 2): hypot,
    ("sinc", 1): _sinc,
    ("arccosh", 1): partial(call, "acosh"),
    ("logaddexp", 2): lambda a, b: call("log", add(call("exp", a), call("exp", b))),
    ("remainder", 2): lambda a, b: sub(a, mul(b, call("floor", div(a, b)))),
    ("floor_divide", 2): lambda a, b: call("floor", div(a, b)),
    ("copysign", 2): _copy_sign,
    ("signbit", 1): lambda x: compare("lt", x, ZERO),
    ("fmax", 2): partial(extreme, "max"),
    ("fmin", 2): partial(extreme, "min"),
    ("relu", 1): lambda x: extreme("max", x, ZERO),
    ("logit", 1): lambda x: call("log", div(x, sub(ONE, x))),
    ("xlogy", 2): _times_log,
    ("xlog1py", 2): lambda x, y: _times_log(x, add(ONE, y)),
    ("ndtr", 1): _normal_cdf,
    ("ndtri", 1): lambda p: mul(sqrt(TWO), call("erfinv", sub(mul(TWO, p), ONE))),
    ("log_ndtr", 1): lambda x: call("log", mul(HALF, call("erfc", neg(div(x, sqrt(TWO)))))),
    ("erfcx", 1): lambda x: mul(call("exp", square(x)), call("erfc", x)),
    ("expi", 1): partial(call, "expi"),
    ("gamma_real", 1): partial(call, "gamma"),
    ("gammasgn", 1): lambda x: call("sign", call("gamma", x)),
    ("betaln", 2): _log_beta,
    ("i0", 1): partial(make, "besseli", ZERO),
    ("i1", 1): partial(make, "besseli", ONE),
}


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
    """`jnp.interp` in a short table, as one case for each interval."""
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
