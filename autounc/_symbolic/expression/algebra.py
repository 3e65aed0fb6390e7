"""Sums, products, powers and conditions that keep the author's order.

Nothing cancels unless `cancel` is set: a model's `(L + d) - L` is shown as written, and keeps the
rounding error that the check must allow for. Derivatives, which nobody wrote, do cancel.

A product holds at most one rational, which comes first and carries the sign. Decimals are
positive and are otherwise treated like symbols, so that the author's constants stay recognisable.
"""

import operator
from fractions import Fraction

from autounc._symbolic.expression.nodes import (
    FALSE,
    HALF,
    INFINITY,
    MINUS_ONE,
    ONE,
    TRUE,
    TWO,
    ZERO,
    Node,
    first_missing,
    make,
    rational,
    walk,
)

E = make("exp", ONE)
_UNITY: Fraction = ONE.value


def decimal(value: float) -> Node:
    # Larger whole numbers are measured constants: 1430² says more than 2044900.
    if value == int(value) and abs(value) <= 360:
        return rational(int(value))
    magnitude = make("decimal", value=abs(value))
    return magnitude if value > 0 else make("mul", MINUS_ONE, magnitude)


def split(node: Node) -> tuple[Fraction, tuple[Node, ...]]:
    """The rational coefficient and the other factors."""
    factors = node.args if node.op == "mul" else (node,)
    if factors[0].op == "rational":
        return factors[0].value, factors[1:]
    return _UNITY, factors


def as_power(node: Node) -> tuple[Node, Fraction]:
    """The base and the rational exponent, which is 1 for anything but such a power."""
    if node.op == "pow" and node.args[1].op == "rational":
        return node.args[0], node.args[1].value
    return node, _UNITY


def as_number(node: Node) -> Fraction | None:
    """The exact value of a plain signed number."""
    coefficient, factors = split(node)
    if not factors:
        return coefficient
    if len(factors) == 1 and factors[0].op == "decimal":
        return coefficient * Fraction(repr(factors[0].value))
    return None


def add(*terms: Node, cancel: bool = False) -> Node:
    if gap := first_missing(terms):
        return gap
    alike: dict[object, tuple[Fraction, tuple[Node, ...]]] = {}
    for term in _flatten("add", terms):
        coefficient, factors = split(term)
        key = (frozenset(factors), cancel or coefficient > 0)
        earlier, factors = alike.get(key, (Fraction(0), factors))
        if coefficient:
            alike[key] = (earlier + coefficient, factors)
    kept = [_assemble(*term) for term in alike.values() if term[0]]
    if len(kept) > 1 and any(term.op == "add" for term in kept):
        return add(*kept, cancel=cancel)
    return make("add", *kept) if len(kept) > 1 else kept[0] if kept else ZERO


def mul(*factors: Node, cancel: bool = False) -> Node:
    if gap := first_missing(factors):
        return gap
    coefficient = _UNITY
    exponents: dict[tuple[Node, bool], Fraction] = {}
    for factor in _flatten("mul", factors):
        if factor.op == "rational":
            coefficient *= factor.value
        else:
            base, exponent = as_power(factor)
            key = (base, cancel or exponent > 0)
            exponents[key] = exponents[key] + exponent if key in exponents else exponent
    powers = [(b, power(b, rational(n), cancel=cancel)) for (b, _), n in exponents.items() if n]
    merged = [factor for _, factor in powers]
    if any(f.op in ("mul", "rational") or as_power(f)[0] is not base for base, f in powers):
        return mul(rational(coefficient), *merged, cancel=cancel)
    merged.sort(key=_conventional_rank if cancel else _constant_rank)
    return _assemble(coefficient, tuple(merged))


def power(base: Node, exponent: Node, *, cancel: bool = False) -> Node:
    if gap := first_missing((base, exponent)):
        return gap
    if exponent is ZERO or base is ONE:
        return ONE
    if exponent is ONE:
        return base
    if base is E:
        return make("exp", exponent)
    n = exponent.value if exponent.op == "rational" else None
    if n is not None and base is ZERO and n > 0:
        return ZERO
    if n is not None and base.op == "pow" and base.args[1] is HALF:
        return power(base.args[0], rational(n / 2), cancel=cancel)
    # Otherwise only whole exponents may be distributed or merged: (x²)^½ is not x.
    if n is not None and n.denominator == 1:
        inner, m = as_power(base)
        if base.op == "rational" and base is not ZERO and abs(n) <= 8:
            return rational(base.value ** int(n))
        if m != 1:
            return power(inner, rational(m * n), cancel=cancel)
        if base.op == "mul" and (cancel or n == -1):
            return mul(*(power(f, exponent, cancel=cancel) for f in base.args), cancel=cancel)
    return make("pow", base, exponent)


def neg(a: Node) -> Node:
    return mul(MINUS_ONE, a)


def sub(a: Node, b: Node) -> Node:
    return add(a, neg(b))


def less_one(exponent: Node) -> Node:
    number = as_number(exponent)
    if number is None or exponent.op == "rational":
        return add(exponent, MINUS_ONE, cancel=True)
    return decimal(float(number - 1))


def inverse(a: Node) -> Node:
    return power(a, MINUS_ONE)


def div(a: Node, b: Node) -> Node:
    return mul(a, inverse(b))


def square(a: Node) -> Node:
    coefficient, factors = split(a)
    return power(_assemble(abs(coefficient), factors), TWO)


def sqrt(a: Node) -> Node:
    return power(a, HALF)


def hypot(a: Node, b: Node) -> Node:
    if ZERO in (a, b):
        return call("abs", b if a is ZERO else a)
    return sqrt(add(square(a), square(b)))


_AT_ZERO = dict.fromkeys(("exp", "cos", "cosh"), ONE) | dict.fromkeys(("sin", "sinh", "abs"), ZERO)


def call(name: str, *args: Node) -> Node:
    """A function of the table in `functions`, without the exp(0) that complex parts leave."""
    if args == (ZERO,) and name in _AT_ZERO:
        return _AT_ZERO[name]
    if name == "abs" and (args[0].op == "abs" or args[0].op == "rational"):
        return args[0] if args[0].op == "abs" else rational(abs(args[0].value))
    return ZERO if (name, args) == ("log", (ONE,)) else make(name, *args)


def _flatten(op: str, nodes: tuple[Node, ...]) -> list[Node]:
    return [part for node in nodes for part in (node.args if node.op == op else (node,))]


def _assemble(coefficient: Fraction, factors: tuple[Node, ...]) -> Node:
    if not coefficient or not factors:
        return rational(coefficient)
    if coefficient != 1:
        return make("mul", rational(coefficient), *factors)
    return make("mul", *factors) if len(factors) > 1 else factors[0]


def _constant_rank(factor: Node) -> int:
    base, _ = as_power(factor)
    return 0 if base.op == "decimal" else 2 if base.inputs or _has_name(base) else 1


def _conventional_rank(factor: Node) -> int:
    """Numbers, then symbols, then brackets, then functions."""
    base, _ = as_power(factor)
    rank = _constant_rank(factor)
    return {"input": 2, "named": 2, "add": 3, "slope": 5}.get(base.op, 4) if rank == 2 else rank


def _has_name(node: Node) -> bool:
    return node.op == "named" or any(map(_has_name, node.args))


# Comparisons, logic and choices. Formulas describe finite values, so guards against NaN vanish.
RELATIONS = {name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")}
_OPPOSITE = {"lt": "ge", "le": "gt", "gt": "le", "ge": "lt", "eq": "ne", "ne": "eq"}
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}
_INFINITE = {INFINITY: 1, neg(INFINITY): -1}


def truth(value: object) -> Node:
    return TRUE if value else FALSE


def compare(relation: str, a: Node, b: Node) -> Node:
    holds = RELATIONS[relation]
    if gap := first_missing((a, b)):
        return gap
    if a is b or a in _INFINITE or b in _INFINITE:
        return truth(holds(_INFINITE.get(a, 0), _INFINITE.get(b, 0)))
    if b.inputs and not a.inputs:
        return compare(_MIRRORED.get(relation, relation), b, a)
    x, y = as_number(a), as_number(b)
    if x is not None and y is not None:
        return truth(holds(x, y))
    if y is not None and is_switch(a):
        condition, *cases = a.args
        return either(condition, *(compare(relation, case, b) for case in cases))
    return make(relation, a, b)


def is_switch(node: Node) -> bool:
    """Whether this chooses between plain numbers, as the index that `lax.cond` makes does."""
    return node.op == "where" and all(case.op == "rational" for case in node.args[1:])


def negation(a: Node) -> Node:
    if a in (TRUE, FALSE):
        return truth(a is FALSE)
    if a.op in _OPPOSITE:
        return make(_OPPOSITE[a.op], *a.args)
    if a.op == "missing":
        return a
    return (disjunction if a.op == "and" else conjunction)(*map(negation, a.args))


def conjunction(a: Node, b: Node) -> Node:
    if FALSE in (a, b):
        return FALSE
    return b if a in (TRUE, b) else a if b is TRUE else make("and", a, b)


def disjunction(a: Node, b: Node) -> Node:
    if TRUE in (a, b):
        return TRUE
    return b if a in (FALSE, b) else a if b is FALSE else make("or", a, b)


def either(condition: Node, a: Node, b: Node) -> Node:
    """`where` for truth values."""
    return disjunction(conjunction(condition, a), conjunction(negation(condition), b))


def where(condition: Node, a: Node, b: Node) -> Node:
    if condition is TRUE or a is b:
        return a
    return b if condition is FALSE else make("where", condition, a, b)


def first_choice(relation: Node) -> tuple[Node, Node, Node]:
    """A condition inside a comparison, and the comparison where that holds and where it fails."""
    nodes = walk([relation])
    condition = next(n.args[0] for n in nodes[::-1] if n.op == "where" and not n.args[0].choices)

    def given(holds: bool) -> Node:
        new: dict[Node, Node] = {}
        for node in nodes:
            args = [new[arg] for arg in node.args]
            decided = node.op == "where" and node.args[0] is condition
            new[node] = (
                args[1 if holds else 2] if decided else make(node.op, *args, value=node.value)
            )
        return new[relation]

    return condition, given(True), given(False)


def extreme(op: str, a: Node, b: Node) -> Node:
    """The "max" or "min" of two values."""
    first = compare("ge" if op == "max" else "le", a, b)
    if first in (TRUE, FALSE):
        return where(first, a, b)
    if is_switch(a) and b.op == "rational":
        condition, *cases = a.args
        return where(condition, *(extreme(op, case, b) for case in cases))
    return make(op, a, b)
