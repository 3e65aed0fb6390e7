"""Comparisons, logic and choices. Formulas describe finite values, so guards against NaN vanish."""

import operator

from autounc._symbolic.expression.algebra import as_number, neg
from autounc._symbolic.expression.nodes import (
    FALSE,
    INFINITY,
    TRUE,
    Node,
    first_missing,
    make,
    walk,
)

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
