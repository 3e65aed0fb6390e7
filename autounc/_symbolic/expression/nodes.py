"""Expressions as a graph of shared nodes.

Formulas are derived on this graph and become SymPy only when someone asks. SymPy reorders what
the author wrote and gives no bound on the time that building an expression may take.
"""

import functools
import time
from collections.abc import Iterable
from fractions import Fraction
from typing import Any
from weakref import WeakValueDictionary

# Past these, SymPy can neither print nor substitute into an expression in reasonable time.
MAX_SIZE = 20_000
MAX_DEPTH = 80
MAX_BITS = 400
# SymPy needs the cases that stand inside a comparison to be multiplied out.
MAX_CHOICES = 5
# What is printed as a symbol, and has its last argument as its value: a quantity with a name, and
# the derivative of one by an input.
NAMES = ("named", "slope")
TOO_LARGE = "the model is too large to write out"


class NoFormula(Exception):
    """Something cannot be written as a formula. The message is a clause that says why."""


class Node:
    """One operation and its arguments. Equal expressions are one object; build with `make`."""

    __slots__ = (
        "__weakref__",
        "args",
        "choices",
        "depth",
        "inputs",
        "length",
        "op",
        "size",
        "value",
    )

    def __init__(self, op: str, args: tuple["Node", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        # Shared parts count once for each use, as they would on paper.
        self.size: int = 1 + sum(arg.size for arg in args)
        # Naming its parts does not make a formula too deep.
        is_label = op == "named" and args[0].op not in NAMES
        self.depth: int = (not is_label) + max((arg.depth for arg in args), default=0)
        # How many symbols, numbers and function names are printed.
        self.length: int = _length(op, args, value)
        own = frozenset([value] if op == "input" else [])
        self.inputs: frozenset[str] = own.union(*(arg.inputs for arg in args))
        # The conditions of the choices within. A chain of cases counts as one choice.
        self.choices: frozenset[Node] = frozenset().union(*(arg.choices for arg in args))
        if op == "where":
            chained = args[2].args[:1] if args[2].op == "where" else ()
            self.choices = self.choices.difference(chained) | {args[0]}


def _length(op: str, args: tuple[Node, ...], value: Any) -> int:
    if op == "rational":
        return (abs(value.numerator) != 1) + (value.denominator != 1)
    if op in NAMES:
        return 1 if op == "named" else 2
    if op == "add":
        return sum(arg.length + _shows_a_one(arg) for arg in args)
    return (op not in ("mul", "pow")) + sum(arg.length for arg in args)


def _shows_a_one(term: Node) -> bool:
    """Whether a term is 1 or 1/(…), with either sign."""
    return all(
        abs(factor.value.numerator) == 1 if factor.op == "rational" else is_reciprocal(factor)
        for factor in (term.args if term.op == "mul" else (term,))
    )


def is_reciprocal(node: Node) -> bool:
    return node.op == "pow" and node.args[1].op == "rational" and node.args[1].value < 0


_KNOWN: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def make(op: str, *args: Node, value: Any = None) -> Node:
    """The node for an operation, exactly as given. A missing argument makes it missing too."""
    if gap := first_missing(args):
        return gap
    key = (op, args, value)
    node = _KNOWN.get(key) or _KNOWN.setdefault(key, Node(op, args, value))
    tangled = op == "where" and len(args[0].choices) > MAX_CHOICES
    return missing(TOO_LARGE) if tangled or node.size > MAX_SIZE or node.depth > MAX_DEPTH else node


def missing(reason: str) -> Node:
    """Stands for a value with no formula, so that only the outputs which use it are lost."""
    return make("missing", value=reason)


def first_missing(nodes: Iterable[Node]) -> Node | None:
    for node in nodes:
        if node.op == "missing":
            return node
    return None


def rational(value: int | Fraction) -> Node:
    return _rational(value.numerator, value.denominator)


# Every product asks for the same few, and a Fraction is slow to make and to hash.
@functools.lru_cache(maxsize=256)
def _rational(numerator: int, denominator: int) -> Node:
    if max(numerator.bit_length(), denominator.bit_length()) > MAX_BITS:
        return missing(TOO_LARGE)
    return make("rational", value=Fraction(numerator, denominator))


def variable(name: str) -> Node:
    return make("input", value=name)


def named(name: str, node: Node) -> Node:
    """A quantity that is printed as its name, and that the algebra does not look into."""
    return make("named", node, value=name)


def walk(roots: Iterable[Node], *, closed: bool = False) -> list[Node]:
    """Every node under the roots once, each after its arguments. `closed` stops at names."""
    seen: dict[Node, None] = {}

    def visit(node: Node) -> None:
        if node not in seen:
            for arg in () if closed and node.op in NAMES else node.args:
                visit(arg)
            seen[node] = None

    for root in roots:
        visit(root)
    return list(seen)


class Allowance:
    """A bound on work.

    Steps are counted so that a model gets the same answer on every machine. The clock, which
    counts only this thread's own processor time, is a backstop for unusually dear steps.
    """

    def __init__(self, steps: int, seconds: float) -> None:
        self._steps = steps
        self._deadline = time.thread_time() + seconds

    def spend(self, steps: int) -> None:
        if steps > self._steps or time.thread_time() > self._deadline:
            raise NoFormula(TOO_LARGE)
        self._steps -= steps


ZERO, ONE, TWO, MINUS_ONE = rational(0), rational(1), rational(2), rational(-1)
HALF = rational(Fraction(1, 2))
PI, TRUE, FALSE = make("pi"), make("true"), make("false")
INFINITY, UNDEFINED = make("infinity"), make("nan")
