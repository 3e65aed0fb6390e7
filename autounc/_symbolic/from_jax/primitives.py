"""JAX's element-by-element primitives as formulas, for real, complex and logical values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from jax import lax

from autounc._symbolic.expression.algebra import (
    RELATIONS,
    add,
    call,
    compare,
    conjunction,
    disjunction,
    div,
    either,
    extreme,
    hypot,
    inverse,
    mul,
    neg,
    negation,
    power,
    sqrt,
    square,
    sub,
    where,
)
from autounc._symbolic.expression.nodes import (
    HALF,
    MINUS_ONE,
    ONE,
    PI,
    TRUE,
    TWO,
    ZERO,
    Node,
    NoFormula,
    first_missing,
    rational,
)
from autounc._symbolic.from_jax.constants import exponent_form
from autounc._symbolic.from_jax.idioms import choice, product


@dataclass(frozen=True)
class Parts:
    real: Node
    imag: Node


Element = Node | Parts


def as_parts(element: Element) -> Parts:
    return element if isinstance(element, Parts) else Parts(element, ZERO)


def _sum(*terms: Parts) -> Parts:
    return Parts(add(*(z.real for z in terms)), add(*(z.imag for z in terms)))


def _negative(z: Parts) -> Parts:
    return Parts(neg(z.real), neg(z.imag))


def _conjugate(z: Parts) -> Parts:
    return Parts(z.real, neg(z.imag))


def _product(a: Parts, b: Parts) -> Parts:
    real = sub(mul(a.real, b.real), mul(a.imag, b.imag))
    return Parts(real, add(mul(a.real, b.imag), mul(a.imag, b.real), cancel=True))


def _quotient(a: Parts, b: Parts) -> Parts:
    if b.imag is ZERO:
        return Parts(div(a.real, b.real), div(a.imag, b.real))
    if b.real is ZERO:
        return Parts(div(a.imag, b.imag), neg(div(a.real, b.imag)))
    top, bottom = _product(a, _conjugate(b)), add(square(b.real), square(b.imag))
    return Parts(div(top.real, bottom), div(top.imag, bottom))


def _modulus(z: Parts) -> Node:
    return hypot(z.real, z.imag)


def _phase(z: Parts) -> Node:
    return call("atan2", z.imag, z.real)


def _polar(modulus: Node, phase: Node) -> Parts:
    return Parts(mul(modulus, call("cos", phase)), mul(modulus, call("sin", phase)))


def _exp(z: Parts) -> Parts:
    return _polar(call("exp", z.real), z.imag)


def _log(z: Parts) -> Parts:
    return Parts(call("log", _modulus(z)), _phase(z))


def _whole_power(z: Parts, n: int) -> Parts:
    if n < 0:
        return _quotient(Parts(ONE, ZERO), _whole_power(z, -n))
    if n < 2:
        return z if n else Parts(ONE, ZERO)
    root = _whole_power(z, n // 2)
    even = Parts(sub(square(root.real), square(root.imag)), mul(TWO, root.real, root.imag))
    return _product(even, z) if n % 2 else even


def _power(z: Parts, w: Parts) -> Parts:
    if w.imag is not ZERO:
        return _exp(_product(w, _log(z)))
    if w.real.op == "rational" and w.real.value.denominator == 1 and abs(w.real.value) <= 4:
        return _whole_power(z, int(w.real.value))
    return _polar(power(_modulus(z), w.real), mul(w.real, _phase(z)))


def _addition_theorem(
    real: tuple[str, str], imag: tuple[str, str], sign: Node = ONE
) -> Callable[..., Parts]:
    def rule(z: Parts) -> Parts:
        first, second = (mul(call(f, z.real), call(g, z.imag)) for f, g in (real, imag))
        return Parts(first, mul(sign, second))

    return rule


def _equal(a: Parts, b: Parts) -> Node:
    return conjunction(compare("eq", a.real, b.real), compare("eq", a.imag, b.imag))


_sin = _addition_theorem(("sin", "cosh"), ("cos", "sinh"))
_cos = _addition_theorem(("cos", "cosh"), ("sin", "sinh"), MINUS_ONE)
_sinh = _addition_theorem(("sinh", "cos"), ("cosh", "sin"))
_cosh = _addition_theorem(("cosh", "cos"), ("sinh", "sin"))

# Complex arithmetic works on real and imaginary parts, the quantities that JCGM 102 reports.
_COMPLEX_RULES: dict[str, Callable[..., Element]] = {
    "add": _sum,
    "add_any": _sum,
    "sub": lambda a, b: _sum(a, _negative(b)),
    "neg": _negative,
    "mul": _product,
    "div": _quotient,
    "square": lambda z: _whole_power(z, 2),
    "pow": _power,
    "sqrt": lambda z: _power(z, Parts(HALF, ZERO)),
    "rsqrt": lambda z: _power(z, Parts(neg(HALF), ZERO)),
    "exp": _exp,
    "expm1": lambda z: _sum(_exp(z), Parts(MINUS_ONE, ZERO)),
    "log": _log,
    "log1p": lambda z: _log(_sum(Parts(ONE, ZERO), z)),
    "sin": _sin,
    "cos": _cos,
    "tan": lambda z: _quotient(_sin(z), _cos(z)),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": lambda z: _quotient(_sinh(z), _cosh(z)),
    "conj": _conjugate,
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    "abs": _modulus,
    "eq": _equal,
    "ne": lambda a, b: negation(_equal(a, b)),
}


Rule = Callable[..., Element]


def _truncated(x: Node) -> Node:
    return mul(call("sign", x), call("floor", call("abs", x)))


def _scaled_bessel(order: Node, x: Node) -> Node:
    return div(call("besseli", order, x), call("exp", call("abs", x)))


def _polynomial(x: Node, *coefficients: Node) -> Node:
    return add(*(mul(c, power(x, rational(n))) for n, c in enumerate(coefficients)))


_SAME_NAME = (
    *("exp", "log", "log2", "log10", "cbrt", "abs", "sign", "floor", "ceil"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc", "lgamma", "polygamma"),
)

_REAL_RULES: dict[str, Rule] = {
    **{name: partial(call, name) for name in _SAME_NAME},
    **{name: partial(compare, name) for name in RELATIONS},
    **{f"{f}pi": partial(lambda f, x: call(f, mul(PI, x)), f) for f in ("sin", "cos", "tan")},
    **{
        f"{f}pi": partial(lambda f, *x: div(call(f, *x), PI), f)
        for f in ("asin", "acos", "atan", "atan2")
    },
    "add": add,
    "add_any": add,
    "sub": sub,
    "neg": neg,
    "mul": product,
    "div": lambda a, b: product(a, inverse(b)),
    "fma": lambda a, b, c: add(mul(a, b), c),
    "fmuladd": lambda a, b, c: add(mul(a, b), c),
    "rem": lambda a, b: sub(a, mul(b, _truncated(div(a, b)))),
    "pow": lambda a, b: power(a, exponent_form(b)),
    "square": square,
    "one_minus_square": lambda x: sub(ONE, square(x)),
    "sqrt": sqrt,
    "rsqrt": lambda x: inverse(sqrt(x)),
    "polynomial": _polynomial,
    "exp2": partial(power, TWO),
    "exp2m1": lambda x: sub(power(TWO, x), ONE),
    "expm1": lambda x: sub(call("exp", x), ONE),
    "log1p": lambda x: call("log", add(ONE, x)),
    "log2p1": lambda x: call("log2", add(ONE, x)),
    "logistic": lambda x: inverse(add(ONE, call("exp", neg(x)))),
    "erf_inv": partial(call, "erfinv"),
    "digamma": partial(call, "polygamma", ZERO),
    "igamma": partial(call, "gammainc"),
    "igammac": partial(call, "gammaincc"),
    "bessel_i0e": partial(_scaled_bessel, ZERO),
    "bessel_i1e": partial(_scaled_bessel, ONE),
    "max": partial(extreme, "max"),
    "min": partial(extreme, "min"),
    "clamp": lambda low, x, high: extreme("min", extreme("max", x, low), high),
    "is_finite": lambda x: first_missing([x]) or TRUE,
    "complex": Parts,
    "conj": as_parts,
}

_INTEGER_RULES = _REAL_RULES | {"div": lambda a, b: _truncated(div(a, b))}

_LOGICAL_RULES: dict[str, Rule] = {
    "and": conjunction,
    "or": disjunction,
    "not": negation,
    "xor": lambda a, b: either(a, negation(b), b),
    "ne": lambda a, b: either(a, negation(b), b),
    "eq": lambda a, b: either(a, b, negation(b)),
}


def element_rule(name: str, dtypes: list[Any], params: dict[str, Any]) -> Rule:
    """The formula for one element of a primitive's result, given those of its operands."""
    kinds = [np.dtype(dtype).kind for dtype in dtypes]
    if name == "convert_element_type":
        return _conversion(kinds[0], np.dtype(params["new_dtype"]))
    if name == "select_n":
        return partial(select, kinds[0], kinds[1])
    if name == "integer_pow" and kinds == ["c"]:
        return lambda z: _whole_power(as_parts(z), params["y"])
    if name == "integer_pow":
        return lambda x: power(x, rational(params["y"]))
    if name == "round" and params["rounding_method"] == lax.RoundingMethod.TO_NEAREST_EVEN:
        return partial(call, "round")
    if name == "round":
        return lambda x: mul(call("sign", x), call("floor", add(call("abs", x), HALF)))
    return plain_rule(name, "c" if "c" in kinds else kinds[0] if kinds else "f")


def plain_rule(name: str, kind: str) -> Rule:
    """The rule of a primitive without parameters, for operands of one NumPy kind."""
    rules = {"f": _REAL_RULES, "i": _INTEGER_RULES, "b": _LOGICAL_RULES, "c": _COMPLEX_RULES}
    rule = rules.get(kind, {}).get(name)
    if rule is None:
        operands = " of a complex value" if kind == "c" and name in _REAL_RULES else ""
        raise NoFormula(f"the JAX operation {name!r}{operands} has no symbolic form")
    return (lambda *elements: rule(*map(as_parts, elements))) if kind == "c" else rule


def select(index_kind: str, case_kind: str, index: Node, *cases: Any) -> Element:
    """The case that a truth value or an integer points to."""
    if case_kind == "c":
        real = select(index_kind, "f", index, *(as_parts(case).real for case in cases))
        imag = select(index_kind, "f", index, *(as_parts(case).imag for case in cases))
        return Parts(as_parts(real).real, as_parts(imag).real)
    choose = either if case_kind == "b" else choice
    chosen = cases[0]
    for n, case in enumerate(cases[1:], start=1):
        condition = index if index_kind == "b" else compare("eq", index, rational(n))
        chosen = choose(condition, case, chosen)
    return chosen


def _conversion(old: str, new: np.dtype) -> Rule:
    if new.kind != "b" and new.name not in ("float64", "complex128", "int64", "int32"):
        raise NoFormula(f"the model rounds a value to {new.name}")

    def convert(x: Any) -> Element:
        if new.kind == "b":
            return x if old == "b" else plain_rule("ne", old)(x, ZERO)
        number = where(x, ONE, ZERO) if old == "b" else x
        if new.kind == "c":
            return as_parts(number)
        real = as_parts(number).real
        return _truncated(real) if new.kind == "i" and old in "fc" else real

    return convert
