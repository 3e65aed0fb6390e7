"""Complex arithmetic on real and imaginary parts, the quantities that JCGM 102 reports."""

from collections.abc import Callable
from dataclasses import dataclass

from autounc._symbolic.expression.algebra import add, call, div, hypot, mul, neg, power, square, sub
from autounc._symbolic.expression.conditions import compare, conjunction, negation
from autounc._symbolic.expression.nodes import HALF, MINUS_ONE, ONE, TWO, ZERO, Node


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


def whole_power(z: Parts, n: int) -> Parts:
    if n < 0:
        return _quotient(Parts(ONE, ZERO), whole_power(z, -n))
    if n < 2:
        return z if n else Parts(ONE, ZERO)
    root = whole_power(z, n // 2)
    even = Parts(sub(square(root.real), square(root.imag)), mul(TWO, root.real, root.imag))
    return _product(even, z) if n % 2 else even


def _power(z: Parts, w: Parts) -> Parts:
    if w.imag is not ZERO:
        return _exp(_product(w, _log(z)))
    if w.real.op == "rational" and w.real.value.denominator == 1 and abs(w.real.value) <= 4:
        return whole_power(z, int(w.real.value))
    return _polar(power(_modulus(z), w.real), mul(w.real, _phase(z)))


def _addition_theorem(
    real: tuple[str, str], imag: tuple[str, str], sign: Node = ONE
) -> "ComplexRule":
    def rule(z: Parts) -> Parts:
        first, second = (mul(call(f, z.real), call(g, z.imag)) for f, g in (real, imag))
        return Parts(first, mul(sign, second))

    return rule


def _equal(a: Parts, b: Parts) -> Node:
    return conjunction(compare("eq", a.real, b.real), compare("eq", a.imag, b.imag))


ComplexRule = Callable[..., Parts]
_sin = _addition_theorem(("sin", "cosh"), ("cos", "sinh"))
_cos = _addition_theorem(("cos", "cosh"), ("sin", "sinh"), MINUS_ONE)
_sinh = _addition_theorem(("sinh", "cos"), ("cosh", "sin"))
_cosh = _addition_theorem(("cosh", "cos"), ("sinh", "sin"))

# By the name of the JAX primitive.
COMPLEX_RULES: dict[str, Callable[..., Element]] = {
    "add": _sum,
    "add_any": _sum,
    "sub": lambda a, b: _sum(a, _negative(b)),
    "neg": _negative,
    "mul": _product,
    "div": _quotient,
    "square": lambda z: whole_power(z, 2),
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
