"""JAX's primitives and library functions as formulas, element by element: real, complex, logical.

JAX builds its library functions from primitives, with guards against overflow that change from
one version to the next. Some keep their name in the jaxpr. Others are known by their pattern.
"""

import operator
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import jaxpr_as_fun

from autounc._symbolic.expression.algebra import (
    HALF,
    LN_2,
    LN_10,
    ONE,
    PI,
    RELATIONS,
    TRUE,
    TWO,
    ZERO,
    Node,
    NoFormula,
    add,
    call,
    compare,
    conjunction,
    disjunction,
    either,
    extreme,
    first_missing,
    hypot,
    inverse,
    mul,
    negation,
    power,
    rational,
    sqrt,
    square,
    where,
)
from autounc._symbolic.expression.functions import FUNCTIONS
from autounc._symbolic.expression.numbers import constant, exponent_form

_JAX_FOLDER = os.path.dirname(jax.__file__) + os.sep
_MAX_KNOTS = 24
_LOGARITHMS = {inverse(LN_2): "log2", inverse(LN_10): "log10"}


def library_name(jaxpr: Any) -> str | None:
    """The name of the JAX function that this is the body of. A user's `hypot` is not JAX's."""
    source = getattr(jaxpr.debug_info, "func_src_info", None) or ""
    name, _, place = source.partition(" at ")
    return name.strip("_").removesuffix("_impl") if place.startswith(_JAX_FOLDER) else None


def _product(a: Node, b: Node) -> Node:
    if a.op == "log" and b in _LOGARITHMS:
        return call(_LOGARITHMS[b], *a.args)
    is_sign_of_gamma = a.op == "sign" and a.args[0].op == "gamma"
    if is_sign_of_gamma and b is call("exp", call("lgamma", *a.args[0].args)):
        return a.args[0]
    if a.op == "exp" and b.op == "mul" and b.args[0].op == "besseli":
        return mul(a, b, cancel=True)
    return a * b


def _choice(condition: Node, a: Node, b: Node) -> Node:
    """`where`, but the two tails of the normal distribution function are one error function."""
    if condition.op == "gt" and condition.args[1] is ZERO and b.op == "erfc":
        x = condition.args[0]
        if b.args[0] is call("abs", x) and a is TWO - b:
            return ONE + call("erf", x)
    return where(condition, a, b)


def _times_log(x: Node, y: Node) -> Node:
    return where(compare("ne", x, ZERO), x * call("log", y), ZERO)


# By name and number of real operands. A function with a static argument cannot be listed here,
# since the jaxpr does not record it.
LIBRARY_FUNCTIONS: dict[tuple[str | None, int], Callable[..., Node]] = {
    ("hypot", 2): hypot,
    ("sinc", 1): lambda x: where(compare("ne", x, ZERO), call("sin", PI * x) / (PI * x), ONE),
    ("arccosh", 1): partial(call, "acosh"),
    ("logaddexp", 2): lambda a, b: call("log", call("exp", a) + call("exp", b)),
    ("remainder", 2): lambda a, b: a - b * call("floor", a / b),
    ("floor_divide", 2): lambda a, b: call("floor", a / b),
    ("copysign", 2): lambda x, y: where(compare("lt", y, ZERO), -call("abs", x), call("abs", x)),
    ("signbit", 1): lambda x: compare("lt", x, ZERO),
    ("fmax", 2): partial(extreme, "max"),
    ("fmin", 2): partial(extreme, "min"),
    ("relu", 1): lambda x: extreme("max", x, ZERO),
    ("logit", 1): lambda x: call("log", x / (ONE - x)),
    ("xlogy", 2): _times_log,
    ("xlog1py", 2): lambda x, y: _times_log(x, ONE + y),
    ("ndtr", 1): lambda x: HALF * (ONE + call("erf", x / sqrt(TWO))),
    ("ndtri", 1): lambda p: sqrt(TWO) * call("erfinv", TWO * p - ONE),
    ("log_ndtr", 1): lambda x: call("log", HALF * call("erfc", -(x / sqrt(TWO)))),
    ("erfcx", 1): lambda x: call("exp", square(x)) * call("erfc", x),
    ("expi", 1): partial(call, "expi"),
    ("gamma_real", 1): partial(call, "gamma"),
    ("gammasgn", 1): lambda x: call("sign", call("gamma", x)),
    ("betaln", 2): lambda a, b: call("lgamma", a) + call("lgamma", b) - call("lgamma", a + b),
    ("i0", 1): partial(call, "besseli", ZERO),
    ("i1", 1): partial(call, "besseli", ONE),
}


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
        y0 + _step(y1, y0) / _step(x1, x0) * (x - x0)
        for (x0, y0), (x1, y1) in pairwise(zip(knots, values, strict=True))
    ]
    result = lines[-1] if ends[1] else where(compare("le", x, knots[-1]), lines[-1], values[-1])
    for knot, line in zip(knots[-2:0:-1], lines[-2::-1], strict=True):
        result = where(compare("lt", x, knot), line, result)
    return result if ends[0] else where(compare("lt", x, knots[0]), values[0], result)


def _step(to: Node, start: Node) -> Node:
    a, b = to.as_number(), start.as_number()
    return to - start if a is None or b is None else constant(float(a - b))


@dataclass(frozen=True)
class Parts:
    """A complex value as real and imaginary parts, the quantities that JCGM 102 reports."""

    real: Node
    imag: Node = ZERO

    def __neg__(self) -> "Parts":
        return Parts(-self.real, -self.imag)

    def __mul__(self, other: "Parts") -> "Parts":
        real = self.real * other.real - self.imag * other.imag
        return Parts(real, add(self.real * other.imag, self.imag * other.real, cancel=True))

    def __truediv__(self, other: "Parts") -> "Parts":
        if other.imag is ZERO:
            return Parts(self.real / other.real, self.imag / other.real)
        if other.real is ZERO:
            return Parts(self.imag / other.imag, -(self.real / other.imag))
        bottom = Parts(square(other.real) + square(other.imag))
        return self * Parts(other.real, -other.imag) / bottom


Element = Node | Parts
Rule = Callable[..., Element]


def as_parts(element: Element) -> Parts:
    return element if isinstance(element, Parts) else Parts(element)


def _sum(*terms: Parts) -> Parts:
    return Parts(add(*(z.real for z in terms)), add(*(z.imag for z in terms)))


def _polar(modulus: Node, phase: Node) -> Parts:
    return Parts(modulus * call("cos", phase), modulus * call("sin", phase))


def _exp(z: Parts) -> Parts:
    return _polar(call("exp", z.real), z.imag)


def _log(z: Parts) -> Parts:
    return Parts(call("log", hypot(z.real, z.imag)), call("atan2", z.imag, z.real))


def _whole_power(z: Parts, n: int) -> Parts:
    if n < 0:
        return Parts(ONE) / _whole_power(z, -n)
    if n < 2:
        return z if n else Parts(ONE)
    root = _whole_power(z, n // 2)
    even = Parts(square(root.real) - square(root.imag), mul(TWO, root.real, root.imag))
    return even * z if n % 2 else even


def _power(z: Parts, w: Parts) -> Parts:
    if w.imag is not ZERO:
        return _exp(w * _log(z))
    if w.real.op == "rational" and w.real.value.denominator == 1 and abs(w.real.value) <= 4:
        return _whole_power(z, int(w.real.value))
    return _polar(power(hypot(z.real, z.imag), w.real), w.real * _log(z).imag)


def _addition_theorem(real: tuple[str, str], imag: tuple[str, str], sign: Node, z: Parts) -> Parts:
    first, second = (call(f, z.real) * call(g, z.imag) for f, g in (real, imag))
    return Parts(first, sign * second)


def _equal(a: Parts, b: Parts) -> Node:
    return conjunction(compare("eq", a.real, b.real), compare("eq", a.imag, b.imag))


_sin = partial(_addition_theorem, ("sin", "cosh"), ("cos", "sinh"), ONE)
_cos = partial(_addition_theorem, ("cos", "cosh"), ("sin", "sinh"), -ONE)
_sinh = partial(_addition_theorem, ("sinh", "cos"), ("cosh", "sin"), ONE)
_cosh = partial(_addition_theorem, ("cosh", "cos"), ("sinh", "sin"), ONE)

_COMPLEX_RULES: dict[str, Rule] = {
    **dict.fromkeys(("add", "add_any"), _sum),
    "sub": lambda a, b: _sum(a, -b),
    "neg": operator.neg,
    "mul": operator.mul,
    "div": operator.truediv,
    "square": lambda z: _whole_power(z, 2),
    "pow": _power,
    "sqrt": lambda z: _power(z, Parts(HALF)),
    "rsqrt": lambda z: _power(z, Parts(-HALF)),
    "exp": _exp,
    "expm1": lambda z: _sum(_exp(z), Parts(-ONE)),
    "log": _log,
    "log1p": lambda z: _log(_sum(Parts(ONE), z)),
    "sin": _sin,
    "cos": _cos,
    "tan": lambda z: _sin(z) / _cos(z),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": lambda z: _sinh(z) / _cosh(z),
    "conj": lambda z: Parts(z.real, -z.imag),
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    "abs": lambda z: hypot(z.real, z.imag),
    "eq": _equal,
    "ne": lambda a, b: negation(_equal(a, b)),
}


def _truncated(x: Node) -> Node:
    return call("sign", x) * call("floor", call("abs", x))


_REAL_RULES: dict[str, Rule] = {
    **{name: partial(call, name) for name in FUNCTIONS},
    **{name: partial(compare, name) for name in RELATIONS},
    **{f"{f}pi": partial(lambda f, x: call(f, PI * x), f) for f in ("sin", "cos", "tan")},
    **{
        f"{f}pi": partial(lambda f, *x: call(f, *x) / PI, f)
        for f in ("asin", "acos", "atan", "atan2")
    },
    **dict.fromkeys(("add", "add_any"), add),
    "sub": operator.sub,
    "neg": operator.neg,
    "mul": _product,
    "div": lambda a, b: _product(a, inverse(b)),
    **dict.fromkeys(("fma", "fmuladd"), lambda a, b, c: a * b + c),
    "rem": lambda a, b: a - b * _truncated(a / b),
    "pow": lambda a, b: power(a, exponent_form(b)),
    "square": square,
    "one_minus_square": lambda x: ONE - square(x),
    "sqrt": sqrt,
    "rsqrt": lambda x: inverse(sqrt(x)),
    "polynomial": lambda x, *cs: add(*(c * power(x, rational(n)) for n, c in enumerate(cs))),
    "exp2": partial(power, TWO),
    "exp2m1": lambda x: power(TWO, x) - ONE,
    "expm1": lambda x: call("exp", x) - ONE,
    "log1p": lambda x: call("log", ONE + x),
    "log2p1": lambda x: call("log2", ONE + x),
    "logistic": lambda x: inverse(ONE + call("exp", -x)),
    "erf_inv": partial(call, "erfinv"),
    "digamma": partial(call, "polygamma", ZERO),
    "igamma": partial(call, "gammainc"),
    "igammac": partial(call, "gammaincc"),
    "bessel_i0e": lambda x: call("besseli", ZERO, x) / call("exp", call("abs", x)),
    "bessel_i1e": lambda x: call("besseli", ONE, x) / call("exp", call("abs", x)),
    "max": partial(extreme, "max"),
    "min": partial(extreme, "min"),
    "clamp": lambda low, x, high: extreme("min", extreme("max", x, low), high),
    "is_finite": lambda x: first_missing([x]) or TRUE,
    "complex": Parts,
    "conj": as_parts,
}

_INTEGER_RULES = _REAL_RULES | {"div": lambda a, b: _truncated(a / b)}

_LOGICAL_RULES: dict[str, Rule] = {
    "and": conjunction,
    "or": disjunction,
    "not": negation,
    **dict.fromkeys(("xor", "ne"), lambda a, b: either(a, negation(b), b)),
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
        return lambda x: call("sign", x) * call("floor", call("abs", x) + HALF)
    return plain_rule(name, "c" if "c" in kinds else kinds[0] if kinds else "f")


def plain_rule(name: str, kind: str) -> Rule:
    """The rule of a primitive without parameters, for operands of one NumPy kind."""
    rules = {"f": _REAL_RULES, "i": _INTEGER_RULES, "b": _LOGICAL_RULES, "c": _COMPLEX_RULES}
    rule = rules.get(kind, {}).get(name)
    if rule is None:
        operands = " of a complex value" if kind == "c" and name in _REAL_RULES else ""
        raise NoFormula(f"the JAX operation {name!r}{operands} has no symbolic form")
    return (lambda *elements: rule(*map(as_parts, elements))) if kind == "c" else rule


def select(index_kind: str, case_kind: str, index: Node, *cases: Any) -> Any:
    """The case that a truth value or an integer points to."""
    if case_kind == "c":
        parts = zip(*((z.real, z.imag) for z in map(as_parts, cases)), strict=True)
        return Parts(*(select(index_kind, "f", index, *part) for part in parts))
    choose = either if case_kind == "b" else _choice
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
