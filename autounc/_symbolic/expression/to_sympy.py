"""Nodes as plain SymPy. This is the only module that imports it."""

from collections.abc import Callable, Container
from functools import partial
from typing import Any

import sympy

from autounc._symbolic.expression.algebra import RELATIONS, first_choice
from autounc._symbolic.expression.nodes import Node, walk

_CONSTANTS = {"pi": sympy.pi, "infinity": sympy.oo, "nan": sympy.nan}
_CONSTANTS |= {"true": sympy.true, "false": sympy.false}
_SAME_NAME = (
    *("log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("asinh", "acosh", "atanh", "erf", "erfc", "erfinv", "gamma", "polygamma", "besseli"),
)


def _as_given(function: Any) -> Callable[..., Any]:
    """For functions that SymPy would try to decide, which can take minutes on a nested argument."""
    return lambda *args: function(*args, evaluate=all(arg.is_Atom for arg in args))


_abs, _sign, _floor = map(_as_given, (sympy.Abs, sympy.sign, sympy.floor))


def _exp(x: Any) -> Any:
    # SymPy would turn exp(x - 800.5) into 1e-348 * exp(x), which floats cannot evaluate.
    offset, rest = x.as_coeff_Add()
    return sympy.exp(rest + sympy.Rational(repr(float(offset))) if offset.is_Float else x)


def _power(base: Any, exponent: Any) -> Any:
    return sympy.Pow(base, exponent, evaluate=not (exponent.is_Rational and abs(exponent) > 64))


def _round_to_even(x: Any) -> Any:
    up = _floor(x + sympy.S.Half)
    tie = sympy.Eq(x - 2 * _floor(x / 2), sympy.S.Half, evaluate=False)
    return _where(tie, up - 1, up)


def _where(condition: Any, a: Any, b: Any) -> Any:
    otherwise = b.args if isinstance(b, sympy.Piecewise) else [(b, True)]
    return sympy.Piecewise((a, condition), *otherwise, evaluate=False)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in _SAME_NAME},
    **{op: _as_given(getattr(sympy, op.title())) for op in RELATIONS},
    "named": lambda x: x,
    "add": sympy.Add,
    "mul": sympy.Mul,
    "pow": _power,
    "exp": _exp,
    "log2": partial(lambda base, x: sympy.log(x, base), 2),
    "log10": partial(lambda base, x: sympy.log(x, base), 10),
    # SymPy's own cube root of a negative number is complex.
    "cbrt": lambda x: _sign(x) * _abs(x) ** sympy.Rational(1, 3),
    "abs": _abs,
    "sign": _sign,
    "floor": _floor,
    "ceil": _as_given(sympy.ceiling),
    "round": _round_to_even,
    "atan2": _as_given(sympy.atan2),
    "max": _as_given(sympy.Max),
    "min": _as_given(sympy.Min),
    "expi": sympy.Ei,
    # loggamma is complex below zero, and gamma itself overflows above 171.
    "lgamma": lambda x: sympy.re(sympy.loggamma(x), evaluate=False),
    "gammainc": lambda a, x: sympy.lowergamma(a, x) / sympy.gamma(a),
    "gammaincc": lambda a, x: sympy.uppergamma(a, x) / sympy.gamma(a),
    "and": sympy.And,
    "or": sympy.Or,
    "where": _where,
}


class Converter:
    """Converts the nodes of one model, each only once."""

    def __init__(self, input_names: Container[str]) -> None:
        self._known: dict[Node, Any] = {}
        self._input_names = input_names

    def __call__(self, root: Node) -> Any:
        if root not in self._known:
            for node in walk([root]):
                if node not in self._known:
                    self._known[node] = self._converted(node)
        return self._known[root]

    def _converted(self, node: Node) -> Any:
        if node.op == "input":
            return sympy.Symbol(node.value, real=True)
        if node.op == "rational":
            return sympy.Rational(node.value.numerator, node.value.denominator)
        if node.op == "decimal":
            whole = node.value.is_integer() and node.value < 1e15
            return sympy.Integer(int(node.value)) if whole else sympy.Float(node.value)
        if node.op in RELATIONS and node.choices:
            # SymPy would take the cases out of the comparison itself, but can take minutes.
            condition, holds, fails = map(self, first_choice(node))
            return (condition & holds) | (~condition & fails)
        if node.args:
            result = _OPERATIONS[node.op](*(self._known[arg] for arg in node.args))
        else:
            result = _CONSTANTS[node.op]
        if result.is_Integer and abs(result) >= 2**63:
            # NumPy has no type for it, so the code that lambdify writes would fail.
            return result.evalf(17)
        # In the code that lambdify writes, an input called e or pi would hide the constant.
        hidden = {sympy.E: "e", sympy.pi: "pi"}.get(result)
        return result.evalf(17) if hidden in self._input_names else result
