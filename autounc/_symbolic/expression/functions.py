"""The named functions that a formula may hold: how each is evaluated, differentiated and written.

The keys are part of the stored format. Add to them, but never change what one means.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from autounc._arrays import special
from autounc._symbolic.expression.algebra import (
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
from autounc._symbolic.expression.nodes import HALF, ONE, PI, TWO, ZERO, Node, NoFormula, rational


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
