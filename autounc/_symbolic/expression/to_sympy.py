"""Nodes as plain SymPy. This is the only module that imports it."""

from collections.abc import Callable, Container
from functools import cache
from typing import Any

import sympy

from autounc._symbolic.expression.algebra import RELATIONS, Node, make, walk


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


# Any other function or constant has the same name in SymPy.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{op: _as_given(getattr(sympy, op.title())) for op in (*RELATIONS, "max", "min")},
    "infinity": sympy.oo,
    "named": lambda x: x,
    "add": sympy.Add,
    "mul": sympy.Mul,
    "pow": _power,
    "exp": _exp,
    "log2": lambda x: sympy.log(x, 2),
    "log10": lambda x: sympy.log(x, 10),
    # SymPy's own cube root of a negative number is complex.
    "cbrt": lambda x: _sign(x) * _abs(x) ** sympy.Rational(1, 3),
    "abs": _abs,
    "sign": _sign,
    "floor": _floor,
    "ceil": _as_given(sympy.ceiling),
    "round": _round_to_even,
    "atan2": _as_given(sympy.atan2),
    "expi": sympy.Ei,
    # loggamma is complex below zero, and gamma itself overflows above 171.
    "lgamma": lambda x: sympy.re(sympy.loggamma(x), evaluate=False),
    "gammainc": lambda a, x: sympy.lowergamma(a, x) / sympy.gamma(a),
    "gammaincc": lambda a, x: sympy.uppergamma(a, x) / sympy.gamma(a),
    "and": sympy.And,
    "or": sympy.Or,
    "where": _where,
}


def _given(root: Node, condition: Node, holds: bool) -> Node:
    """An expression with every choice by one condition made."""
    new: dict[Node, Node] = {}
    for node in walk([root]):
        args = [new[arg] for arg in node.args]
        decided = node.op == "where" and node.args[0] is condition
        new[node] = args[1 if holds else 2] if decided else make(node.op, *args, value=node.value)
    return new[root]


def converter(input_names: Container[str]) -> Callable[[Node], Any]:
    """A function that converts the nodes of one model, each only once."""

    @cache
    def convert(node: Node) -> Any:
        if node.op == "input":
            return sympy.Symbol(node.value, real=True)
        if node.op == "rational":
            return sympy.Rational(node.value.numerator, node.value.denominator)
        if node.op == "decimal":
            whole = node.value.is_integer() and node.value < 1e15
            return sympy.Integer(int(node.value)) if whole else sympy.Float(node.value)
        if node.op in RELATIONS and node.choices:
            # SymPy would take the cases out of the comparison itself, but can take minutes.
            conditions = (x.args[0] for x in reversed(walk([node])) if x.op == "where")
            first = next(condition for condition in conditions if not condition.choices)
            holds, fails = (convert(_given(node, first, case)) for case in (True, False))
            return (convert(first) & holds) | (~convert(first) & fails)
        result: Any = _OPERATIONS.get(node.op) or getattr(sympy, node.op)
        if node.args:
            result = result(*map(convert, node.args))
        if result.is_Integer and abs(result) >= 2**63:
            # NumPy has no type for it, so the code that lambdify writes would fail.
            return result.evalf(17)
        # In the code that lambdify writes, an input called e or pi would hide the constant.
        hidden = {sympy.E: "e", sympy.pi: "pi"}.get(result)
        return result.evalf(17) if hidden in input_names else result

    return convert
