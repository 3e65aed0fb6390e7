"""Partial derivatives, tidied as an author would: like terms collected, common factors outside."""

from fractions import Fraction

from autounc._symbolic.expression.algebra import (
    add,
    call,
    compare,
    decimal,
    less_one,
    mul,
    power,
    split,
    where,
)
from autounc._symbolic.expression.functions import FUNCTIONS
from autounc._symbolic.expression.nodes import ONE, ZERO, Allowance, Node, rational


class Derivative:
    """Differentiates by one input, and remembers the parts that outputs share."""

    def __init__(self, name: str, allowance: Allowance) -> None:
        self._name, self._allowance = name, allowance
        self._known: dict[Node, Node] = {}

    def of(self, node: Node) -> Node:
        if self._name not in node.inputs:
            return ZERO
        if node not in self._known:
            self._known[node] = self._by_rule(node)
        return self._known[node]

    def _by_rule(self, node: Node) -> Node:
        if node.op == "input":
            return ONE
        if node.op == "where":
            condition, a, b = node.args
            return where(condition, self.of(a), self.of(b))
        if node.op in ("max", "min"):
            a, b = node.args
            return where(compare("gt" if node.op == "max" else "lt", a, b), self.of(a), self.of(b))
        moving = [i for i, arg in enumerate(node.args) if self._name in arg.inputs]
        self._allowance.spend(len(moving) * (3 + len(node.args) * (node.op == "mul")))
        return self._sum([self._term(node, i) for i in moving])

    def _sum(self, terms: list[Node]) -> Node:
        return _tidy_sum(terms)

    def _term(self, node: Node, position: int) -> Node:
        inner = self.of(node.args[position])
        if node.op == "add" or inner is ZERO:
            return inner
        if node.op == "mul":
            return tidy_product(*node.args[:position], inner, *node.args[position + 1 :])
        if node.op != "pow":
            return tidy_product(inner, FUNCTIONS[node.op].slope(position, node))
        base, exponent = node.args
        if position == 0:
            return tidy_product(exponent, inner, power(base, less_one(exponent)))
        return tidy_product(inner, node, call("log", base))


def tidy_product(*factors: Node) -> Node:
    """A product in which 2 · 0.3 has become 0.6, wherever that loses no digit."""
    product = mul(*factors, cancel=True)
    coefficient, rest = split(product)
    numbers = [factor for factor in rest if factor.op == "decimal"]
    if len(numbers) != 1:
        return product
    others = [factor for factor in rest if factor is not numbers[0]]
    for outside in (Fraction(1), Fraction(1, coefficient.denominator)):
        value = Fraction(repr(numbers[0].value)) * coefficient / outside
        if 1e-200 < abs(value) < 1e200 and Fraction(f"{float(value):.10g}") == value:
            return mul(rational(outside), decimal(float(value)), *others, cancel=True)
    return product


def _tidy_sum(terms: list[Node]) -> Node:
    total = add(*terms, cancel=True)
    if total.op != "add" or len(terms) == 1:
        return total
    return min(_factored(total), _factored(without_brackets(total)), key=lambda node: node.size)


def without_brackets(total: Node) -> Node:
    """A sum with each multiple of a sum opened, so that those terms can cancel against others."""
    terms = total.args if total.op == "add" else (total,)
    return add(*(part for term in terms for part in _opened(term)), cancel=True)


def _opened(term: Node) -> list[Node]:
    coefficient, factors = split(term)
    if len(factors) == 1 and factors[0].op == "add":
        return [mul(rational(coefficient), part) for part in factors[0].args]
    return [term]


def _factored(total: Node) -> Node:
    """A sum with the factors that all its terms share taken outside."""
    if total.op != "add":
        return total
    terms = [split(term) for term in total.args]
    common = [f for f in terms[0][1] if all(f in factors for _, factors in terms[1:])]
    sign = -1 if all(coefficient < 0 for coefficient, _ in terms) else 1
    # A positive term leads, so that b - a is not written -a + b.
    terms.insert(0, terms.pop(next(i for i, term in enumerate(terms) if sign * term[0] > 0)))
    rest = [mul(rational(sign * c), *(f for f in fs if f not in common)) for c, fs in terms]
    return mul(rational(sign), *common, add(*rest, cancel=True), cancel=True)
