"""Plain numbers as an author means them: 0.5 as ½, 6.283185307179586 as 2π, 0.05·1000 as 50."""

import math
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from autounc._symbolic.expression.algebra import (
    INFINITY,
    ONE,
    PI,
    TWO,
    UNDEFINED,
    E,
    Node,
    call,
    decimal,
    inverse,
    mul,
    rational,
    sqrt,
    square,
)

# Python's own arithmetic on constants, such as 4 / 3 * pi, errs by about this much.
_ROUNDING = 4e-16
_TYPED_DIGITS = 12
# The denominators of the fractions in textbooks: 4/3, 5/9, 7/12, 8/15.
_USUAL_DENOMINATORS = (3, 6, 9, 12, 15)
# One float in a million has a reciprocal of this few digits by chance.
_DIVISOR_DIGITS = 9

_IRRATIONALS = [
    (math.pi, PI),
    (math.pi**2, square(PI)),
    (math.log(10), call("log", rational(10))),
    (math.log(2), call("log", TWO)),
    (math.sqrt(math.pi), sqrt(PI)),
    (math.sqrt(2 * math.pi), sqrt(TWO * PI)),
    (math.e, E),
    *((math.sqrt(n), sqrt(rational(n))) for n in (2, 3, 5, 6, 7, 10)),
]
_UNITS = [(1.0, ONE)] + [
    pair for value, node in _IRRATIONALS for pair in ((value, node), (1 / value, inverse(node)))
]


def is_short(value: float) -> bool:
    """Whether someone could have typed this number."""
    return float(f"{value:.{_TYPED_DIGITS}g}") == value


@lru_cache(maxsize=4096)
def constant(value: float) -> Node:
    """A node within a rounding error of the value."""
    if math.isnan(value):
        return UNDEFINED
    if value < 0:
        return -constant(-value)
    if math.isinf(value):
        return INFINITY
    if value in (0.25, 0.5, 0.75):
        return rational(Fraction(value))
    if is_short(value) or value == int(value):
        return decimal(value)
    rounded = float(f"{value:.{_TYPED_DIGITS - 2}g}")
    if abs(rounded - value) <= _ROUNDING * value:
        return decimal(rounded)
    return _closed_form(value) or decimal(value)


def exponent_form(node: Node) -> Node:
    """An exponent of 1.5 reads better as 3/2, although a factor of 1.5 does not."""
    negative = node.op == "mul" and len(node.args) == 2 and node.args[0] is rational(-1)
    number = node.args[1] if negative else node
    if number.op == "decimal" and number.value < 10 and (2 * number.value).is_integer():
        return rational(Fraction(-number.value if negative else number.value))
    return node


def _closed_form(value: float) -> Node | None:
    found = [
        (ratio.numerator * ratio.denominator, rational(ratio) * node)
        for unit, node in _UNITS
        if (ratio := _simple_ratio(value / unit)) and _is_written(ratio, node)
    ]
    if found:
        # The simpler of √2/2 and 1/√2.
        return min(found, key=lambda form: form[0])[1]
    for unit, node in _UNITS[1:3]:
        # A typed number times π, as in 4e-7 * pi.
        factor = float(f"{value / unit:.6g}")
        if abs(factor * unit - value) <= _ROUNDING * value:
            return decimal(factor) * node
    divisor = float(f"{1 / value:.{_DIVISOR_DIGITS}g}")
    return inverse(decimal(divisor)) if abs(divisor * value - 1) <= _ROUNDING else None


def _is_written(ratio: Fraction, unit: Node) -> bool:
    """Whether an author would have typed this fraction. 5/7 is what became of 1/1.4."""
    p, q = ratio.numerator, ratio.denominator
    if 1 in (p, q):
        return True
    if unit is not ONE:
        return p < 10 or (p < 100 and q < 10)
    if q in _USUAL_DENOMINATORS:
        return p < 3 * q and p % 10 != 0
    return max(p, q) < 10 and not is_short(q / p)


def _simple_ratio(value: float) -> Fraction | None:
    """The continued fraction of the value, where it ends on small numbers."""
    if not 1e-6 < value < 1e6:
        return None
    p, q, p_before, q_before, rest = 1, 0, 0, 1, value
    while p * q < 1e6:
        if q and abs(p / q - value) <= _ROUNDING * value:
            return Fraction(p, q)
        if math.isinf(rest):
            break
        whole = math.floor(rest + 1e-7)
        p, q, p_before, q_before = whole * p + p_before, whole * q + q_before, p, q
        rest = 1 / (rest - whole) if rest > whole else math.inf
    return None


# A quotient of numbers is worked out if it ends this soon: 0.05/1000 does, and 0.4/1.4 does not.
_SHORT_QUOTIENT = 6
# A numerator may have more digits than that, which the quotient then keeps, up to this many.
_LONG_NUMBER = 12
_LARGEST_POWER = 8


def numbers_multiplied(node: Node) -> Node:
    """A product with at most one plain number above the line and one below: 0.05·x·1000 is 50x."""
    if node.op != "mul":
        return node
    coefficient, factors = node.split()
    numbers = {f: value for f in factors if (value := _power_of_decimal(f))}
    above = [x for f, x in numbers.items() if not f.is_reciprocal()]
    below = [1 / x for f, x in numbers.items() if f.is_reciprocal()]
    above += [Fraction(n) for n in [abs(coefficient.numerator)] if n > 1]
    below += [Fraction(n) for n in [coefficient.denominator] if n > 1]
    if not numbers or len(above + below) < 2:
        return node
    top, bottom = math.prod(above, start=Fraction(1)), math.prod(below, start=Fraction(1))
    if not all(1e-300 < x < 1e300 for x in (top, bottom, top / bottom)):
        return node
    if above and _digits(top / bottom) <= max(_SHORT_QUOTIENT, min(_digits(top), _LONG_NUMBER)):
        top, bottom = top / bottom, Fraction(1)
    elif max(len(above), len(below)) < 2:
        return node
    number = decimal(float(top)) / decimal(float(bottom))
    sign = rational(1 if coefficient > 0 else -1)
    return mul(sign, number, *(f for f in factors if f not in numbers))


def _power_of_decimal(factor: Node) -> Fraction | None:
    base, n = factor.as_power()
    whole = n.denominator == 1 and abs(n) <= _LARGEST_POWER
    return Fraction(repr(base.value)) ** int(n) if base.op == "decimal" and whole else None


def _digits(number: Fraction) -> int:
    return len(Decimal(repr(float(number))).normalize().as_tuple().digits)
