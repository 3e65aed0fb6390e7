"""Coefficients in terms of the named quantities, in the shortest of the forms that a person tries.

The derivative of q = a·b/d² by d is −2·a·b/d³ term by term, and −2·q/d by way of ln q.
"""

import math
from collections.abc import Callable, Container
from fractions import Fraction

from autounc._symbolic.expression.algebra import add, as_power, call, mul, neg, power, split
from autounc._symbolic.expression.derivatives import Derivative, tidy_product, without_brackets
from autounc._symbolic.expression.nodes import (
    MINUS_ONE,
    NAMES,
    ZERO,
    Allowance,
    Node,
    is_reciprocal,
    make,
    rational,
    variable,
    walk,
)
from autounc._symbolic.expression.rewriting import numbers_multiplied, rewritten

# Lengths are in symbols and numbers. A coefficient as short as v²/2 gains nothing from being E/m.
_PLAIN_ENOUGH = 3
# A longer derivative of an intermediate quantity is a step with an equation of its own,
_LONGEST_IN_PLACE = 7
# unless the formula that uses it would be no longer than this with the step written in.
_ONE_LINE = 14


class ChainRule(Derivative):
    """`is_safe_divisor` says whether a quantity stays clear of zero near the estimates."""

    def __init__(
        self,
        name: str,
        allowance: Allowance,
        outputs: Container[str],
        is_safe_divisor: Callable[[Node], bool],
    ) -> None:
        super().__init__(name, allowance)
        self._outputs, self._is_safe_divisor = outputs, is_safe_divisor
        self._relative_slopes: dict[Node, Node] = {}

    def _by_rule(self, node: Node) -> Node:
        if node.op == "named":
            return self._of_named(node)
        plain = super()._by_rule(node)
        # The slope of (a/b)^x by a is shorter with that power in it than with (a/b)^(x−1).
        if node.op == "pow" and node.args[1].op != "rational":
            return self._shorter(plain, tidy_product(node, self._relative(node)), node)
        return plain

    def _sum(self, terms: list[Node]) -> Node:
        self._allowance.spend(sum(len(term.args) for term in terms))
        return _short_sum(terms)

    def _of_named(self, node: Node) -> Node:
        (body,), is_output = node.args, node.value in self._outputs
        slope = _abbreviated(self.of(body), node)
        has_names = any(part.op in NAMES for part in walk([slope], closed=True))
        is_plain = is_output and slope.length <= _PLAIN_ENOUGH and not has_names
        if body.op in ("mul", "pow") and not is_plain:
            by_logarithm = tidy_product(node, self._relative(body))
            slope = self._shorter(slope, _abbreviated(by_logarithm, node), body)
        self._allowance.spend(slope.length)
        if slope.op == "slope" or _with_steps(slope).length <= _ONE_LINE:
            slope = _with_steps(slope)
        slope = sign_taken_in(rewritten(slope, numbers_multiplied))
        if is_output or slope.length <= _LONGEST_IN_PLACE:
            return slope
        return make("slope", node, variable(self._name), slope)

    def _relative(self, node: Node) -> Node:
        """The derivative of a node, divided by the node."""
        if self._name not in node.inputs:
            return ZERO
        if node not in self._relative_slopes:
            self._allowance.spend(1 + len(node.args))
            self._relative_slopes[node] = self._relative_by_rule(node)
        return self._relative_slopes[node]

    def _relative_by_rule(self, node: Node) -> Node:
        if node.op == "mul":
            return self._sum([x for x in map(self._relative, node.args) if x is not ZERO])
        if node.op == "exp":
            return self.of(node.args[0])
        if node.op == "pow":
            base, exponent = node.args
            terms = [(exponent, self._relative(base)), (self.of(exponent), call("log", base))]
            return self._sum([tidy_product(*term) for term in terms if ZERO not in term])
        slope = self.of(node)
        quotient = tidy_product(slope, power(node, MINUS_ONE))
        if node.op == "named" and node.args[0].op in ("mul", "pow", "exp", "named"):
            inside = self._relative(node.args[0])
            if inside.length <= (_LONGEST_IN_PLACE if slope.op == "slope" else quotient.length):
                return inside if inside.op != "missing" else quotient
        return quotient

    def _shorter(self, plain: Node, other: Node, original: Node) -> Node:
        """The other form may divide by something new, and 0/0 is no use to a reader."""
        if other.op == "missing" or _with_steps(other).length >= _with_steps(plain).length:
            return plain
        new = _divisors(_with_steps(other)) - _divisors(_with_steps(plain)) - _divisors(original)
        new |= _divisors(other) - _divisors(plain) - _divisors(original)
        return other if all(map(self._is_safe_divisor, new)) else plain


def _with_steps(node: Node) -> Node:
    """A formula with the steps that it names written in."""
    opened = rewritten(node, lambda x: x.args[-1] if x.op == "slope" else x, cancel=True)
    return node if opened.op == "missing" else opened


def _divisors(node: Node) -> set[Node]:
    powers = map(as_power, walk([node], closed=True))
    return {base for base, exponent in powers if exponent < 0}


def _abbreviated(slope: Node, quantity: Node) -> Node:
    """A quantity's derivative with its name in place of its formula: x/r for x/√(x² + y²)."""
    (body,) = quantity.args
    base, exponent = as_power(body)
    if body.length < 2:
        return slope

    def change(node: Node) -> Node:
        if node is body:
            return quantity
        other, n = as_power(node)
        if other is base and n != 1 and (n / exponent).denominator == 1:
            return power(quantity, rational(n / exponent))
        return node

    shorter = mul(rewritten(slope, change, cancel=True), cancel=True)
    return shorter if shorter.length < slope.length and shorter.op != "missing" else slope


# Nobody puts more terms than this over one denominator.
_MOST_TERMS = 6


def _short_sum(terms: list[Node]) -> Node:
    """The shortest form of a sum: 1/(b + t) − t/(b + t)² becomes b/(b + t)²."""
    total = add(*terms, cancel=True)
    if total.op != "add" or len(terms) == 1:
        return total
    forms = []
    for form in dict.fromkeys([without_brackets(total), total]):
        forms.append(_with_powers_outside(form, denominators=False))
        if len(form.args) <= _MOST_TERMS:
            forms.append(_with_powers_outside(form, denominators=True))
    return min([*forms, total], key=lambda form: math.inf if form.op == "missing" else form.length)


def sign_taken_in(node: Node) -> Node:
    """−x·(a − b) as x·(b − a)."""
    coefficient, factors = split(node)
    sums = [f for f in factors if f.op == "add" and any(split(x)[0] < 0 for x in f.args)]
    # A difference that the author wrote, such as 1 − β⁴, is left for the reader to recognise.
    derived = [f for f in sums if all(map(_is_quotient, f.args))]
    if coefficient > 0 or not derived:
        return node
    turned = _positive_first([neg(term) for term in derived[0].args])
    return mul(rational(-coefficient), *(turned if f is derived[0] else f for f in factors))


def _is_quotient(term: Node) -> bool:
    return any(map(is_reciprocal, split(term)[1]))


def _positive_first(terms: list[Node]) -> Node:
    first = next((i for i, term in enumerate(terms) if split(term)[0] > 0), 0)
    return add(terms[first], *terms[:first], *terms[first + 1 :], cancel=True)


def _with_powers_outside(total: Node, *, denominators: bool) -> Node:
    """The lowest power of each shared factor goes outside, and perhaps every denominator."""
    if total.op != "add":
        return total
    coefficients, factors = zip(*map(split, total.args), strict=True)
    powers = [dict(map(as_power, term)) for term in factors]
    outside = []
    for base in dict.fromkeys(base for term in powers for base in term):
        exponents = [term.get(base, Fraction(0)) for term in powers]
        if denominators or min(exponents) > 0:
            outside.append(power(base, rational(min(exponents))))
        elif max(exponents) < 0:
            outside.append(power(base, rational(max(exponents))))
    number = abs(coefficients[0]) if len(set(map(abs, coefficients))) == 1 else Fraction(1)
    common = mul(rational(-number if max(coefficients) < 0 else number), *outside, cancel=True)
    inverse = power(common, rational(-1), cancel=True)
    rest = add(*(mul(term, inverse, cancel=True) for term in total.args), cancel=True)
    rest = min(without_brackets(rest), rest, key=lambda form: form.length)
    return mul(common, _positive_first([*rest.args]) if rest.op == "add" else rest, cancel=True)
