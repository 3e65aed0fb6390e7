"""Partial derivatives, tidied as an author would: like terms collected, common factors outside.

`ChainRule` writes them in the named quantities, in the shortest of the forms that a person tries:
the derivative of q = a·b/d² by d is −2·a·b/d³ term by term, and −2·q/d by way of ln q.
"""

import functools
import math
from collections.abc import Callable, Container
from fractions import Fraction

from autounc._symbolic.expression.algebra import (
    MINUS_ONE,
    ONE,
    ZERO,
    Allowance,
    Node,
    NoFormula,
    add,
    call,
    compare,
    decimal,
    less_one,
    make,
    mul,
    outside_names,
    power,
    rational,
    rewritten,
    variable,
    walk,
    where,
)
from autounc._symbolic.expression.functions import FUNCTIONS
from autounc._symbolic.expression.numbers import numbers_multiplied

# Lengths are in symbols and numbers. A coefficient as short as v²/2 gains nothing from being E/m.
_PLAIN_ENOUGH = 3
# A longer derivative of an intermediate quantity is a step with an equation of its own,
_LONGEST_IN_PLACE = 7
# unless the formula that uses it would be no longer than this with the step written in.
_ONE_LINE = 14
# Nobody puts more terms than this over one denominator.
_MOST_TERMS = 6


class Derivative:
    """Differentiates by one input, and remembers the parts that outputs share."""

    def __init__(self, name: str, allowance: Allowance) -> None:
        self._name, self._allowance = name, allowance
        self._remembered = functools.cache(self._by_rule)

    def of(self, node: Node) -> Node:
        return self._remembered(node) if self._name in node.inputs else ZERO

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
        total = add(*terms, cancel=True)
        return total if total.op != "add" or len(terms) == 1 else self._tidied(total)

    def _tidied(self, total: Node) -> Node:
        return min(
            _factored(total), _factored(_without_brackets(total)), key=lambda node: node.size
        )

    def _term(self, node: Node, position: int) -> Node:
        inner = self.of(node.args[position])
        if node.op == "add" or inner is ZERO:
            return inner
        if node.op == "mul":
            return _tidy_product(*node.args[:position], inner, *node.args[position + 1 :])
        if node.op != "pow":
            if (slope := FUNCTIONS[node.op].slopes[position]) is None:
                raise NoFormula(f"{node.op} has no closed-form derivative by its first argument")
            return _tidy_product(inner, slope(*node.args))
        base, exponent = node.args
        if position == 0:
            return _tidy_product(exponent, inner, power(base, less_one(exponent)))
        return _tidy_product(inner, node, call("log", base))


def _tidy_product(*factors: Node) -> Node:
    """A product in which 2 · 0.3 has become 0.6, wherever that loses no digit."""
    product = mul(*factors, cancel=True)
    coefficient, rest = product.split()
    numbers = [factor for factor in rest if factor.op == "decimal"]
    if len(numbers) != 1:
        return product
    others = [factor for factor in rest if factor is not numbers[0]]
    for outside in (Fraction(1), Fraction(1, coefficient.denominator)):
        value = Fraction(repr(numbers[0].value)) * coefficient / outside
        if 1e-200 < abs(value) < 1e200 and Fraction(f"{float(value):.10g}") == value:
            return mul(rational(outside), decimal(float(value)), *others, cancel=True)
    return product


def _without_brackets(total: Node) -> Node:
    """A sum with each multiple of a sum opened, so that those terms can cancel against others."""
    terms = []
    for term in total.parts("add"):
        coefficient, factors = term.split()
        is_multiple = len(factors) == 1 and factors[0].op == "add"
        terms += [rational(coefficient) * x for x in factors[0].args] if is_multiple else [term]
    return add(*terms, cancel=True)


def _factored(total: Node) -> Node:
    """A sum with the factors that all its terms share taken outside."""
    if total.op != "add":
        return total
    terms = [term.split() for term in total.args]
    common = [f for f in terms[0][1] if all(f in factors for _, factors in terms[1:])]
    sign = -1 if all(coefficient < 0 for coefficient, _ in terms) else 1
    rest = [mul(rational(sign * c), *(f for f in fs if f not in common)) for c, fs in terms]
    return mul(rational(sign), *common, _positive_first(rest), cancel=True)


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
        self._remembered_relative = functools.cache(self._relative_by_rule)

    def _by_rule(self, node: Node) -> Node:
        if node.op == "named":
            return self._of_named(node)
        plain = super()._by_rule(node)
        # The slope of (a/b)^x by a is shorter with that power in it than with (a/b)^(x−1).
        if node.op == "pow" and node.args[1].op != "rational":
            return self._shorter(plain, _tidy_product(node, self._relative(node)), node)
        return plain

    def _sum(self, terms: list[Node]) -> Node:
        self._allowance.spend(sum(len(term.args) for term in terms))
        return super()._sum(terms)

    def _tidied(self, total: Node) -> Node:
        """The shortest form of a sum: 1/(b + t) − t/(b + t)² becomes b/(b + t)²."""
        forms = []
        for form in dict.fromkeys([_without_brackets(total), total]):
            forms.append(_with_powers_outside(form, denominators=False))
            if len(form.args) <= _MOST_TERMS:
                forms.append(_with_powers_outside(form, denominators=True))
        return min([*forms, total], key=lambda x: math.inf if x.op == "missing" else x.length)

    def _of_named(self, node: Node) -> Node:
        (body,), is_output = node.args, node.value in self._outputs
        slope = _abbreviated(self.of(body), node)
        is_plain = is_output and slope.length <= _PLAIN_ENOUGH and not slope.has_name
        if body.op in ("mul", "pow") and not is_plain:
            by_logarithm = _tidy_product(node, self._relative(body))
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
        return self._remembered_relative(node) if self._name in node.inputs else ZERO

    def _relative_by_rule(self, node: Node) -> Node:
        self._allowance.spend(1 + len(node.args))
        if node.op == "mul":
            return self._sum([x for x in map(self._relative, node.args) if x is not ZERO])
        if node.op == "exp":
            return self.of(node.args[0])
        if node.op == "pow":
            base, exponent = node.args
            terms = [(exponent, self._relative(base)), (self.of(exponent), call("log", base))]
            return self._sum([_tidy_product(*term) for term in terms if ZERO not in term])
        slope = self.of(node)
        quotient = _tidy_product(slope, power(node, MINUS_ONE))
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
    powers = map(Node.as_power, walk([node], outside_names))
    return {base for base, exponent in powers if exponent < 0}


def _abbreviated(slope: Node, quantity: Node) -> Node:
    """A quantity's derivative with its name in place of its formula: x/r for x/√(x² + y²)."""
    (body,) = quantity.args
    base, exponent = body.as_power()
    if body.length < 2:
        return slope

    def change(node: Node) -> Node:
        if node is body:
            return quantity
        other, n = node.as_power()
        if other is base and n != 1 and (n / exponent).denominator == 1:
            return power(quantity, rational(n / exponent))
        return node

    shorter = mul(rewritten(slope, change, cancel=True), cancel=True)
    return shorter if shorter.length < slope.length and shorter.op != "missing" else slope


def sign_taken_in(node: Node) -> Node:
    """−x·(a − b) as x·(b − a)."""
    coefficient, factors = node.split()
    sums = [f for f in factors if f.op == "add" and any(x.split()[0] < 0 for x in f.args)]
    # A difference that the author wrote, such as 1 − β⁴, is left for the reader to recognise.
    derived = [f for f in sums if all(any(map(Node.is_reciprocal, x.split()[1])) for x in f.args)]
    if coefficient > 0 or not derived:
        return node
    turned = _positive_first([-term for term in derived[0].args])
    return mul(rational(-coefficient), *(turned if f is derived[0] else f for f in factors))


def _positive_first(terms: list[Node]) -> Node:
    """A sum in which a positive term leads, so that b − a is not written −a + b."""
    first = next((i for i, term in enumerate(terms) if term.split()[0] > 0), 0)
    return add(terms[first], *terms[:first], *terms[first + 1 :], cancel=True)


def _with_powers_outside(total: Node, *, denominators: bool) -> Node:
    """The lowest power of each shared factor goes outside, and perhaps every denominator."""
    if total.op != "add":
        return total
    coefficients, factors = zip(*map(Node.split, total.args), strict=True)
    powers = [dict(map(Node.as_power, term)) for term in factors]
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
    rest = min(_without_brackets(rest), rest, key=lambda form: form.length)
    return mul(common, _positive_first([*rest.args]) if rest.op == "add" else rest, cancel=True)
