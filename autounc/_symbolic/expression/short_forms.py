"""Shorter ways to write a sum. Each is tried, and kept only where it saves symbols."""

import math
from fractions import Fraction

from autounc._symbolic.expression.algebra import add, as_power, mul, neg, power, split
from autounc._symbolic.expression.derivatives import without_brackets
from autounc._symbolic.expression.nodes import Node, is_reciprocal, rational

# Nobody puts more terms than this over one denominator.
_MOST_TERMS = 6


def short_sum(terms: list[Node]) -> Node:
    """1/(b + t) − t/(b + t)² becomes b/(b + t)²."""
    total = add(*terms, cancel=True)
    if total.op != "add" or len(terms) == 1:
        return total
    forms = []
    for form in dict.fromkeys([without_brackets(total), total]):
        forms.append(_factored(form, denominators=False))
        if len(form.args) <= _MOST_TERMS:
            forms.append(_factored(form, denominators=True))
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


def _factored(total: Node, *, denominators: bool) -> Node:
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
