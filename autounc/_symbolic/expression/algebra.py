"""Expressions as a graph of shared nodes, with an algebra that keeps the author's order.

Formulas are derived on this graph and become SymPy only when someone asks. SymPy reorders what
the author wrote and gives no bound on the time that building an expression may take.

Nothing cancels unless `cancel` is set: a model's `(L + d) - L` is shown as written, and keeps the
rounding error that the check must allow for. Derivatives, which nobody wrote, do cancel.

A product holds at most one rational, which comes first and carries the sign. Decimals are
positive and are otherwise treated like symbols, so that the author's constants stay recognisable.
"""

import functools
import operator
import time
from collections.abc import Callable, Iterable, Sequence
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

    def __init__(self, op: str, args: tuple["Node", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        # Shared parts count once for each use, as they would on paper.
        self.size: int = 1 + sum(arg.size for arg in args)
        # Naming its parts does not make a formula too deep.
        is_label = op == "named" and args[0].op not in NAMES
        self.depth: int = (not is_label) + max((arg.depth for arg in args), default=0)
        # How many symbols, numbers and function names are printed.
        self.length: int = self._length()
        self.has_name: bool = op == "named" or any(arg.has_name for arg in args)
        own = frozenset([value] if op == "input" else [])
        self.inputs: frozenset[str] = own.union(*(arg.inputs for arg in args))
        # The conditions of the choices within. A chain of cases counts as one choice.
        self.choices: frozenset[Node] = frozenset().union(*(arg.choices for arg in args))
        if op == "where":
            chained = args[2].args[:1] if args[2].op == "where" else ()
            self.choices = self.choices.difference(chained) | {args[0]}

    def _length(self) -> int:
        if self.op == "rational":
            return (abs(self.value.numerator) != 1) + (self.value.denominator != 1)
        if self.op in NAMES:
            return 1 if self.op == "named" else 2
        if self.op == "add":
            return sum(arg.length + _shows_a_one(arg) for arg in self.args)
        return (self.op not in ("mul", "pow")) + sum(arg.length for arg in self.args)

    def __add__(self, other: "Node") -> "Node":
        return add(self, other)

    def __sub__(self, other: "Node") -> "Node":
        return add(self, -other)

    def __neg__(self) -> "Node":
        return mul(MINUS_ONE, self)

    def __mul__(self, other: "Node") -> "Node":
        return mul(self, other)

    def __truediv__(self, other: "Node") -> "Node":
        return mul(self, inverse(other))

    def parts(self, op: str) -> tuple["Node", ...]:
        """The terms for "add" and the factors for "mul". Any other node is its own only part."""
        return self.args if self.op == op else (self,)

    def split(self) -> tuple[Fraction, tuple["Node", ...]]:
        """The rational coefficient and the other factors."""
        factors = self.parts("mul")
        return (factors[0].value, factors[1:]) if factors[0].op == "rational" else (_UNITY, factors)

    def as_power(self) -> tuple["Node", Fraction]:
        """The base and the rational exponent, which is 1 for anything but such a power."""
        if self.op == "pow" and self.args[1].op == "rational":
            return self.args[0], self.args[1].value
        return self, _UNITY

    def as_number(self) -> Fraction | None:
        """The exact value of a plain signed number."""
        coefficient, factors = self.split()
        if len(factors) == 1 and factors[0].op == "decimal":
            return coefficient * Fraction(repr(factors[0].value))
        return None if factors else coefficient

    def is_reciprocal(self) -> bool:
        return self.op == "pow" and self.as_power()[1] < 0


def _shows_a_one(term: Node) -> bool:
    """Whether a term is 1 or 1/(…), with either sign."""
    return all(
        abs(factor.value.numerator) == 1 if factor.op == "rational" else factor.is_reciprocal()
        for factor in term.parts("mul")
    )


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
    return next((node for node in nodes if node.op == "missing"), None)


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


def outside_names(node: Node) -> Sequence[Node]:
    """For a `walk` that stops at names."""
    return () if node.op in NAMES else node.args


def walk(
    roots: Iterable[Node], below: Callable[[Node], Sequence[Node]] = lambda node: node.args
) -> list[Node]:
    """Every node under the roots once, each after those that are `below` it."""
    seen: dict[Node, None] = {}

    def visit(node: Node) -> None:
        if node not in seen:
            for arg in below(node):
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
E, LN_2, LN_10 = make("exp", ONE), make("log", TWO), make("log", rational(10))
_UNITY = Fraction(1)


def decimal(value: float) -> Node:
    # Larger whole numbers are measured constants: 1430² says more than 2044900.
    if value == int(value) and abs(value) <= 360:
        return rational(int(value))
    magnitude = make("decimal", value=abs(value))
    return magnitude if value > 0 else make("mul", MINUS_ONE, magnitude)


def add(*terms: Node, cancel: bool = False) -> Node:
    if gap := first_missing(terms):
        return gap
    alike: dict[object, tuple[Fraction, tuple[Node, ...]]] = {}
    for term in (part for x in terms for part in x.parts("add")):
        coefficient, factors = term.split()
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
    for factor in (part for x in factors for part in x.parts("mul")):
        if factor.op == "rational":
            coefficient *= factor.value
        else:
            base, exponent = factor.as_power()
            key = (base, cancel or exponent > 0)
            exponents[key] = exponents[key] + exponent if key in exponents else exponent
    powers = [(b, power(b, rational(n), cancel=cancel)) for (b, _), n in exponents.items() if n]
    merged = [factor for _, factor in powers]
    if any(f.op in ("mul", "rational") or f.as_power()[0] is not base for base, f in powers):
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
        inner, m = base.as_power()
        if base.op == "rational" and base is not ZERO and abs(n) <= 8:
            return rational(base.value ** int(n))
        if m != 1:
            return power(inner, rational(m * n), cancel=cancel)
        if base.op == "mul" and (cancel or n == -1):
            return mul(*(power(f, exponent, cancel=cancel) for f in base.args), cancel=cancel)
    return make("pow", base, exponent)


def less_one(exponent: Node) -> Node:
    number = exponent.as_number()
    if number is None or exponent.op == "rational":
        return add(exponent, MINUS_ONE, cancel=True)
    return decimal(float(number - 1))


def inverse(a: Node) -> Node:
    return power(a, MINUS_ONE)


def square(a: Node) -> Node:
    coefficient, factors = a.split()
    return power(_assemble(abs(coefficient), factors), TWO)


def sqrt(a: Node) -> Node:
    return power(a, HALF)


def hypot(a: Node, b: Node) -> Node:
    if ZERO in (a, b):
        return call("abs", b if a is ZERO else a)
    return sqrt(square(a) + square(b))


_AT_ZERO = dict.fromkeys(("exp", "cos", "cosh"), ONE) | dict.fromkeys(("sin", "sinh", "abs"), ZERO)


def call(name: str, *args: Node) -> Node:
    """A function of the table in `functions`, without the exp(0) that complex parts leave."""
    if args == (ZERO,) and name in _AT_ZERO:
        return _AT_ZERO[name]
    if name == "abs" and args[0].op in ("abs", "rational"):
        return args[0] if args[0].op == "abs" else rational(abs(args[0].value))
    return ZERO if (name, args) == ("log", (ONE,)) else make(name, *args)


def _assemble(coefficient: Fraction, factors: tuple[Node, ...]) -> Node:
    if not coefficient or not factors:
        return rational(coefficient)
    if coefficient != 1:
        return make("mul", rational(coefficient), *factors)
    return make("mul", *factors) if len(factors) > 1 else factors[0]


def _constant_rank(factor: Node) -> int:
    base, _ = factor.as_power()
    return 0 if base.op == "decimal" else 2 if base.inputs or base.has_name else 1


def _conventional_rank(factor: Node) -> int:
    """Numbers, then symbols, then brackets, then functions."""
    base, _ = factor.as_power()
    rank = _constant_rank(factor)
    return {"input": 2, "named": 2, "add": 3, "slope": 5}.get(base.op, 4) if rank == 2 else rank


# Comparisons, logic and choices. Formulas describe finite values, so guards against NaN vanish.
RELATIONS = {name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")}
_OPPOSITE = {"lt": "ge", "le": "gt", "gt": "le", "ge": "lt", "eq": "ne", "ne": "eq"}
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}
_INFINITE = {INFINITY: 1, -INFINITY: -1}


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
    x, y = a.as_number(), b.as_number()
    if x is not None and y is not None:
        return truth(holds(x, y))
    if y is not None and _is_switch(a):
        condition, *cases = a.args
        return either(condition, *(compare(relation, case, b) for case in cases))
    return make(relation, a, b)


def _is_switch(node: Node) -> bool:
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


def extreme(op: str, a: Node, b: Node) -> Node:
    """The "max" or "min" of two values."""
    first = compare("ge" if op == "max" else "le", a, b)
    if first in (TRUE, FALSE):
        return where(first, a, b)
    if _is_switch(a) and b.op == "rational":
        condition, *cases = a.args
        return where(condition, *(extreme(op, case, b) for case in cases))
    return make(op, a, b)


def rewritten(root: Node, change: Callable[[Node], Node], *, cancel: bool = False) -> Node:
    """A formula with each part put through `change`, from the inside out. Names stay closed."""
    new: dict[Node, Node] = {}
    for node in walk([root], outside_names):
        args = node.args if node.op in NAMES else tuple(new[arg] for arg in node.args)
        new[node] = change(node if args == node.args else _rebuilt(node.op, args, cancel))
    return new[root]


def _rebuilt(op: str, args: tuple[Node, ...], cancel: bool) -> Node:
    rules: dict[str, Callable[..., Node]] = {"add": add, "mul": mul, "pow": power}
    if op in rules:
        return rules[op](*args, cancel=cancel)
    return where(*args) if op == "where" else make(op, *args)
