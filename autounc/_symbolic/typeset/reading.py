"""How a node is read aloud, which is the same whether it is then set in LaTeX or in plain text."""

from collections.abc import Container
from decimal import Decimal
from typing import NamedTuple

from autounc._symbolic.expression.algebra import as_number
from autounc._symbolic.expression.nodes import ONE, Node, is_reciprocal, make, rational


class Quotient(NamedTuple):
    negative: bool
    above: list[Node]
    below: list[Node]


def as_quotient(node: Node, named: Container[Node]) -> Quotient:
    """A term's sign, and its factors above and below the line. A named factor stays whole."""
    negative, above, below = False, [], []
    for factor in node.args if node.op == "mul" else (node,):
        if factor.op == "rational":
            negative ^= factor.value < 0
            above.append(rational(abs(factor.value.numerator)))
            below.append(rational(factor.value.denominator))
        elif is_reciprocal(factor) and (factor is node or factor not in named):
            below.append(_reciprocal(factor))
        else:
            above.append(factor)
    return Quotient(negative, *([f for f in side if f is not ONE] for side in (above, below)))


def is_quotient(node: Node) -> bool:
    """Whether a node is written by way of `as_quotient`."""
    whole = node.op == "rational" and node.value >= 0 and node.value.denominator == 1
    return not whole and (node.op in ("mul", "rational") or is_reciprocal(node))


def _reciprocal(factor: Node) -> Node:
    base, exponent = factor.args
    return base if as_number(exponent) == -1 else make("pow", base, rational(-exponent.value))


def cases(node: Node, named: Container[Node]) -> tuple[list[tuple[Node, Node]], Node]:
    """A chain of choices as (value, condition) pairs, and the value otherwise."""
    rows: list[tuple[Node, Node]] = []
    while node.op == "where" and not (rows and node in named):
        condition, value, node = node.args
        rows.append((value, condition))
    return rows, node


def digits(node: Node) -> tuple[str, int]:
    """The digits of an unsigned number, and the power of ten where it reads better with one."""
    number = Decimal(repr(node.value)) if node.op == "decimal" else Decimal(int(node.value))
    figures = "".join(map(str, number.as_tuple().digits)).rstrip("0") or "0"
    exponent = number.adjusted()
    if exponent < -3 or (exponent > 5 and exponent - len(figures) >= 3):
        return f"{figures[0]}.{figures[1:]}".rstrip("."), exponent
    return f"{number:f}".removesuffix(".0"), 0
