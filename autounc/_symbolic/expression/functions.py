"""The functions that a formula may hold, and its value with a bound on the rounding error.

The keys of `FUNCTIONS` are part of the stored format. Add to them, but never change their meaning.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import special
from autounc._symbolic.expression.algebra import (
    RELATIONS,
    add,
    call,
    div,
    inverse,
    less_one,
    mul,
    neg,
    power,
    sqrt,
    square,
    sub,
)
from autounc._symbolic.expression.nodes import (
    HALF,
    NAMES,
    ONE,
    PI,
    TWO,
    ZERO,
    Node,
    NoFormula,
    rational,
    walk,
)


@dataclass(frozen=True)
class Function:
    numeric: Callable[..., Any]
    # One partial derivative for each argument; None where there is no closed form.
    slopes: tuple[Callable[..., Node] | None, ...]
    latex: str

    def slope(self, position: int, node: Node) -> Node:
        rule = self.slopes[position]
        if rule is None:
            raise NoFormula(f"{node.op} has no closed-form derivative by its first argument")
        return rule(*node.args)


def _unary(numeric: Callable[..., Any], slope: Callable[[Node], Node], latex: str) -> Function:
    return Function(numeric, (slope,), latex)


def _named(name: str) -> str:
    return rf"\operatorname{{{name}}}"


def _flat(_: Node) -> Node:
    return ZERO


def _arcsine_slope(x: Node) -> Node:
    return inverse(sqrt(sub(ONE, square(x))))


def _erf_slope(x: Node) -> Node:
    return div(mul(TWO, call("exp", neg(power(x, TWO, cancel=True)))), sqrt(PI))


def _erfinv_slope(x: Node) -> Node:
    return mul(HALF, sqrt(PI), call("exp", square(call("erfinv", x))))


def _gamma_density(a: Node, x: Node) -> Node:
    return div(mul(power(x, less_one(a)), call("exp", neg(x))), call("gamma", a))


def _bessel_slope(n: Node, x: Node) -> Node:
    if n is ZERO:
        return call("besseli", ONE, x)
    below, above = (add(n, rational(step), cancel=True) for step in (-1, 1))
    return mul(HALF, add(call("besseli", below, x), call("besseli", above, x)))


def _scipy(name: str) -> Callable[..., Any]:
    """SciPy is imported only for a model that has a special function."""
    return lambda *args: getattr(special(), name)(*args)


def _polygamma(n: Any, x: Any) -> Any:
    return special().polygamma(np.rint(n), x)


FUNCTIONS: dict[str, Function] = {
    "exp": _unary(np.exp, lambda x: call("exp", x), r"\exp"),
    "log": _unary(np.log, inverse, r"\ln"),
    "log2": _unary(np.log2, lambda x: inverse(mul(x, call("log", TWO))), r"\log_{2}"),
    "log10": _unary(np.log10, lambda x: inverse(mul(x, call("log", rational(10)))), r"\log_{10}"),
    "sin": _unary(np.sin, lambda x: call("cos", x), r"\sin"),
    "cos": _unary(np.cos, lambda x: neg(call("sin", x)), r"\cos"),
    "tan": _unary(np.tan, lambda x: inverse(square(call("cos", x))), r"\tan"),
    "asin": _unary(np.arcsin, _arcsine_slope, r"\arcsin"),
    "acos": _unary(np.arccos, lambda x: neg(_arcsine_slope(x)), r"\arccos"),
    "atan": _unary(np.arctan, lambda x: inverse(add(ONE, square(x))), r"\arctan"),
    "sinh": _unary(np.sinh, lambda x: call("cosh", x), r"\sinh"),
    "cosh": _unary(np.cosh, lambda x: call("sinh", x), r"\cosh"),
    "tanh": _unary(np.tanh, lambda x: sub(ONE, square(call("tanh", x))), r"\tanh"),
    "asinh": _unary(np.arcsinh, lambda x: inverse(sqrt(add(square(x), ONE))), _named("arsinh")),
    "acosh": _unary(np.arccosh, lambda x: inverse(sqrt(sub(square(x), ONE))), _named("arcosh")),
    "atanh": _unary(np.arctanh, lambda x: inverse(sub(ONE, square(x))), _named("artanh")),
    "cbrt": _unary(np.cbrt, lambda x: inverse(mul(rational(3), square(call("cbrt", x)))), ""),
    "abs": _unary(np.abs, lambda x: call("sign", x), ""),
    "sign": _unary(np.sign, _flat, _named("sgn")),
    "floor": _unary(np.floor, _flat, ""),
    "ceil": _unary(np.ceil, _flat, ""),
    "round": _unary(np.rint, _flat, _named("round")),
    "erf": _unary(_scipy("erf"), _erf_slope, _named("erf")),
    "erfc": _unary(_scipy("erfc"), lambda x: neg(_erf_slope(x)), _named("erfc")),
    "erfinv": _unary(_scipy("erfinv"), _erfinv_slope, _named("erf") + "^{-1}"),
    "expi": _unary(_scipy("expi"), lambda x: div(call("exp", x), x), _named("Ei")),
    "gamma": _unary(
        _scipy("gamma"), lambda x: mul(call("gamma", x), call("polygamma", ZERO, x)), r"\Gamma"
    ),
    "lgamma": _unary(_scipy("gammaln"), lambda x: call("polygamma", ZERO, x), ""),
    "atan2": Function(
        np.arctan2,
        (
            lambda y, x: div(x, add(square(x), square(y))),
            lambda y, x: neg(div(y, add(square(x), square(y)))),
        ),
        _named("atan2"),
    ),
    "polygamma": Function(_polygamma, (None, lambda n, x: call("polygamma", add(n, ONE), x)), ""),
    "besseli": Function(_scipy("iv"), (None, _bessel_slope), ""),
    "gammainc": Function(_scipy("gammainc"), (None, _gamma_density), _named("P")),
    "gammaincc": Function(
        _scipy("gammaincc"), (None, lambda a, x: neg(_gamma_density(a, x))), _named("Q")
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
