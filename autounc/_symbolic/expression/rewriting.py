"""Expressions with some parts replaced, and with their plain numbers multiplied out."""

import math
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction

from autounc._symbolic.expression.algebra import add, as_power, decimal, mul, power, split, where
from autounc._symbolic.expression.nodes import NAMES, Node, make, rational, walk

# A quotient of numbers is worked out if it ends this soon: 0.05/1000 does, and 0.4/1.4 does not.
_SHORT_QUOTIENT = 6
# A numerator may have more digits than that, which the quotient then keeps, up to this many.
_LONG_NUMBER = 12
_LARGEST_POWER = 8


def rewritten(root: Node, change: Callable[[Node], Node], *, cancel: bool = False) -> Node:
    """A formula with each part put through `change`, from the inside out. Names stay closed."""
    new: dict[Node, Node] = {}
    for node in walk([root], closed=True):
        args = node.args if node.op in NAMES else tuple(new[arg] for arg in node.args)
        new[node] = change(node if args == node.args else _rebuilt(node.op, args, cancel))
    return new[root]


def _rebuilt(op: str, args: tuple[Node, ...], cancel: bool) -> Node:
    if op in ("add", "mul"):
        return (add if op == "add" else mul)(*args, cancel=cancel)
    if op == "pow":
        return power(*args, cancel=cancel)
    return where(*args) if op == "where" else make(op, *args)


def numbers_multiplied(node: Node) -> Node:
    """A product with at most one plain number above the line and one below: 0.05·x·1000 is 50x."""
    if node.op != "mul":
        return node
    coefficient, factors = split(node)
    numbers = {f: value for f in factors if (value := _power_of_decimal(f))}
    above = [x for f, x in numbers.items() if as_power(f)[1] > 0]
    below = [1 / x for f, x in numbers.items() if as_power(f)[1] < 0]
    above += [Fraction(n) for n in [abs(coefficient.numerator)] if n > 1]
    below += [Fraction(n) for n in [coefficient.denominator] if n > 1]
    if not numbers or len(above + below) < 2:
        return node
    top, bottom = _product(above), _product(below)
    if not all(1e-300 < x < 1e300 for x in (top, bottom, top / bottom)):
        return node
    if above and _digits(top / bottom) <= max(_SHORT_QUOTIENT, min(_digits(top), _LONG_NUMBER)):
        top, bottom = top / bottom, Fraction(1)
    elif max(len(above), len(below)) < 2:
        return node
    number = mul(decimal(float(top)), power(decimal(float(bottom)), rational(-1)))
    sign = rational(1 if coefficient > 0 else -1)
    return mul(sign, number, *(f for f in factors if f not in numbers))


def _power_of_decimal(factor: Node) -> Fraction | None:
    base, n = as_power(factor)
    whole = n.denominator == 1 and abs(n) <= _LARGEST_POWER
    return Fraction(repr(base.value)) ** int(n) if base.op == "decimal" and whole else None


def _product(numbers: Iterable[Fraction]) -> Fraction:
    return Fraction(math.prod(numbers))


def _digits(number: Fraction) -> int:
    return len(Decimal(repr(float(number))).normalize().as_tuple().digits)
