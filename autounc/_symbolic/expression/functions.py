"""The functions that a formula may hold, and its value with a bound on the rounding error.

The keys of `FUNCTIONS` are part of the stored format. Add to them, but never change their meaning.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import special
from autounc._symbolic.expression.algebra import (
    HALF,
    LN_2,
    LN_10,
    NAMES,
    ONE,
    PI,
    RELATIONS,
    TWO,
    ZERO,
    Node,
    add,
    call,
    inverse,
    less_one,
    mul,
    power,
    rational,
    sqrt,
    square,
    walk,
)


class Function:
    """It has one partial derivative for each argument, or None where there is no closed form."""

    def __init__(
        self, numeric: Callable[..., Any], *slopes: Callable[..., Node] | None, latex: str = ""
    ) -> None:
        self.numeric, self.slopes, self.latex = numeric, slopes, latex


def _named(name: str) -> str:
    return rf"\operatorname{{{name}}}"


def _erf_slope(x: Node) -> Node:
    return TWO * call("exp", -power(x, TWO, cancel=True)) / sqrt(PI)


def _gamma_density(a: Node, x: Node) -> Node:
    return power(x, less_one(a)) * call("exp", -x) / call("gamma", a)


def _bessel_slope(n: Node, x: Node) -> Node:
    if n is ZERO:
        return call("besseli", ONE, x)
    below, above = (add(n, rational(step), cancel=True) for step in (-1, 1))
    return HALF * (call("besseli", below, x) + call("besseli", above, x))


def _scipy(name: str) -> Callable[..., Any]:
    """SciPy is imported only for a model that has a special function."""
    return lambda *args: getattr(special(), name)(*args)


FUNCTIONS: dict[str, Function] = {
    "exp": Function(np.exp, lambda x: call("exp", x), latex=r"\exp"),
    "log": Function(np.log, inverse, latex=r"\ln"),
    "log2": Function(np.log2, lambda x: inverse(x * LN_2), latex=r"\log_{2}"),
    "log10": Function(np.log10, lambda x: inverse(x * LN_10), latex=r"\log_{10}"),
    "sin": Function(np.sin, lambda x: call("cos", x), latex=r"\sin"),
    "cos": Function(np.cos, lambda x: -call("sin", x), latex=r"\cos"),
    "tan": Function(np.tan, lambda x: inverse(square(call("cos", x))), latex=r"\tan"),
    "asin": Function(np.arcsin, lambda x: inverse(sqrt(ONE - square(x))), latex=r"\arcsin"),
    "acos": Function(np.arccos, lambda x: -inverse(sqrt(ONE - square(x))), latex=r"\arccos"),
    "atan": Function(np.arctan, lambda x: inverse(ONE + square(x)), latex=r"\arctan"),
    "sinh": Function(np.sinh, lambda x: call("cosh", x), latex=r"\sinh"),
    "cosh": Function(np.cosh, lambda x: call("sinh", x), latex=r"\cosh"),
    "tanh": Function(np.tanh, lambda x: ONE - square(call("tanh", x)), latex=r"\tanh"),
    "asinh": Function(np.arcsinh, lambda x: inverse(sqrt(square(x) + ONE)), latex=_named("arsinh")),
    "acosh": Function(np.arccosh, lambda x: inverse(sqrt(square(x) - ONE)), latex=_named("arcosh")),
    "atanh": Function(np.arctanh, lambda x: inverse(ONE - square(x)), latex=_named("artanh")),
    "cbrt": Function(np.cbrt, lambda x: inverse(rational(3) * square(call("cbrt", x)))),
    "abs": Function(np.abs, lambda x: call("sign", x)),
    "sign": Function(np.sign, lambda x: ZERO, latex=_named("sgn")),
    "floor": Function(np.floor, lambda x: ZERO),
    "ceil": Function(np.ceil, lambda x: ZERO),
    "round": Function(np.rint, lambda x: ZERO, latex=_named("round")),
    "erf": Function(_scipy("erf"), _erf_slope, latex=_named("erf")),
    "erfc": Function(_scipy("erfc"), lambda x: -_erf_slope(x), latex=_named("erfc")),
    "erfinv": Function(
        _scipy("erfinv"),
        lambda x: mul(HALF, sqrt(PI), call("exp", square(call("erfinv", x)))),
        latex=_named("erf") + "^{-1}",
    ),
    "expi": Function(_scipy("expi"), lambda x: call("exp", x) / x, latex=_named("Ei")),
    "gamma": Function(
        _scipy("gamma"), lambda x: call("gamma", x) * call("polygamma", ZERO, x), latex=r"\Gamma"
    ),
    "lgamma": Function(_scipy("gammaln"), lambda x: call("polygamma", ZERO, x)),
    "atan2": Function(
        np.arctan2,
        lambda y, x: x / (square(x) + square(y)),
        lambda y, x: -(y / (square(x) + square(y))),
        latex=_named("atan2"),
    ),
    "polygamma": Function(
        lambda n, x: special().polygamma(np.rint(n), x),
        None,
        lambda n, x: call("polygamma", n + ONE, x),
    ),
    "besseli": Function(_scipy("iv"), None, _bessel_slope),
    "gammainc": Function(_scipy("gammainc"), None, _gamma_density, latex=_named("P")),
    "gammaincc": Function(
        _scipy("gammaincc"), None, lambda a, x: -_gamma_density(a, x), latex=_named("Q")
    ),
}

_ARITHMETIC_ERROR = 1e-15
# JAX and SciPy approximate the special functions differently.
_FUNCTION_ERROR = 1e-13
_UNDERFLOW = 1e-300

_CONSTANTS = {"pi": np.pi, "infinity": np.inf, "nan": np.nan, "true": 1.0, "false": 0.0}
# Truth values are 0 and 1, and their error is 1 where rounding could flip them.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: function.numeric for name, function in FUNCTIONS.items()},
    **RELATIONS,
    "pow": np.power,
    "max": np.maximum,
    "min": np.minimum,
    "and": lambda a, b: (a > 0.5) & (b > 0.5),
    "or": lambda a, b: (a > 0.5) | (b > 0.5),
    "where": lambda condition, a, b: np.where(condition > 0.5, a, b),
}


class WithRounding(NamedTuple):
    value: Any
    error: Any


def evaluate(
    roots: Iterable[Node],
    points: Mapping[str, np.ndarray],
    known: dict[Node, WithRounding] | None = None,
) -> dict[Node, WithRounding]:
    """Every node at several points at once, added to what is `known` at those points.

    On a kink or a step the error spans both sides, so either convention for the derivative there
    is within it.
    """
    known = {} if known is None else known
    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node not in known:
                args = [known[arg] for arg in node.args]
                known[node] = _operation(node.op, args) if args else _leaf(node, points)
    return known


def _leaf(node: Node, points: Mapping[str, np.ndarray]) -> WithRounding:
    if node.op == "input":
        x = points[node.value]
        return WithRounding(x, _ARITHMETIC_ERROR * abs(x) + _UNDERFLOW)
    value = np.float64(_CONSTANTS.get(node.op, node.value))
    return WithRounding(value, 0.0 if value == np.rint(value) else _ARITHMETIC_ERROR * abs(value))


def _operation(op: str, args: list[WithRounding]) -> WithRounding:
    if op in NAMES:
        return args[-1]
    if op == "add":
        error = sum(arg.error + _ARITHMETIC_ERROR * abs(arg.value) for arg in args)
        return WithRounding(sum(arg.value for arg in args), error)
    if op == "mul":
        value, error = args[0]
        for factor in args[1:]:
            error = error * (abs(factor.value) + factor.error) + abs(value) * factor.error
            value = value * factor.value
        return WithRounding(value, error + _ARITHMETIC_ERROR * len(args) * abs(value))
    return _function(_OPERATIONS[op], args)


def _function(function: Callable[..., Any], args: list[WithRounding]) -> WithRounding:
    values = [arg.value for arg in args]
    value = 1.0 * function(*values)
    error = _FUNCTION_ERROR * abs(value) + _UNDERFLOW
    for i, arg in enumerate(args):
        moved = (
            function(*values[:i], arg.value + s * arg.error, *values[i + 1 :]) for s in (-1, 1)
        )
        below, above = (abs(result - value) for result in moved)
        # fmax ignores a step outside the function's domain.
        error = error + np.fmax(np.fmax(below, above), 0.0)
    return WithRounding(value, error)
