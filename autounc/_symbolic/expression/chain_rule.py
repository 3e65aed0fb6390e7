"""Coefficients in terms of the named quantities, in the shortest of the forms that a person tries.

The derivative of q = a·b/d² by d is −2·a·b/d³ term by term, and −2·q/d by way of ln q.
"""

from collections.abc import Callable, Container

from autounc._symbolic.expression.algebra import as_power, call, mul, power
from autounc._symbolic.expression.derivatives import Derivative, tidy_product
from autounc._symbolic.expression.nodes import (
    MINUS_ONE,
    NAMES,
    ZERO,
    Allowance,
    Node,
    make,
    rational,
    variable,
    walk,
)
from autounc._symbolic.expression.rewriting import numbers_multiplied, rewritten
from autounc._symbolic.expression.short_forms import short_sum, sign_taken_in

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
        return short_sum(terms)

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
