"""Formulas as LaTeX, using amsmath and nothing else."""

from collections.abc import Mapping
from dataclasses import replace

from autounc._symbolic.expression.functions import FUNCTIONS
from autounc._symbolic.expression.nodes import HALF, ONE, ZERO, Node
from autounc._symbolic.typeset.boxes import (
    ATOM,
    LOGIC,
    POWER,
    PRODUCT,
    RELATION,
    SCRIPT,
    SUM,
    Box,
    at_least,
    bracketed,
    fraction,
    juxtaposed,
    measured,
    prefixed,
    row,
    signed,
)
from autounc._symbolic.typeset.reading import as_quotient, cases, digits, is_quotient

_CONSTANTS = {"pi": r"\pi", "infinity": r"\infty", "nan": r"\text{undefined}"}
_CONSTANTS |= {"true": r"\text{true}", "false": r"\text{false}"}
_RELATIONS = {"lt": "<", "le": r"\leq", "gt": ">", "ge": r"\geq", "eq": "=", "ne": r"\neq"}
_FENCES = {
    "abs": (r"\lvert ", r"\rvert "),
    "floor": (r"\lfloor ", r"\rfloor "),
    "ceil": (r"\lceil ", r"\rceil "),
}
# These take their exponent on the name, as in sin²(x).
_RAISED_NAMES = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "log")
# A quotient of this many symbols is written with a slash inside a function, as in ln(a/b).
_SLASHED = 2


class Latex:
    """Sets nodes, given a box for each input and each named sub-expression."""

    def __init__(self, names: Mapping[Node, Box]) -> None:
        self._names = names
        self._known: dict[Node, Box] = {}

    def box(self, node: Node) -> Box:
        return self._names.get(node) or self.written_out(node)

    def written_out(self, node: Node) -> Box:
        """The box of a node, even if it has a name."""
        if node not in self._known:
            self._known[node] = self._set(node) if node.op != "input" else self._names[node]
        return self._known[node]

    def forget(self, node: Node) -> None:
        """Set this node afresh next time, since a part of it has been given a name."""
        self._known.pop(node, None)

    def has_name(self, node: Node) -> bool:
        return node in self._names

    def factors(self, node: Node) -> tuple[bool, list[Node], list[Node], list[Node]]:
        """A term's sign, and its factors above, below and beside the line."""
        negative, above, below = as_quotient(node, self._names)
        tall = [f for f in above if self.box(f).height]
        alone = len(above) == 1 and above[0].op != "slope" and self.box(above[0]).height < 2
        beside = tall if below and not alone else []
        return negative, [f for f in above if f not in beside], below, beside

    def on_one_line(self, node: Node) -> Box:
        """A node with a slash in its simple quotients, as the exponent 1/κ − 1 has."""
        if node.op == "add" and node not in self._names:
            first, *rest = (
                at_least(self.on_one_line(x), PRODUCT if x.op == "add" else SUM) for x in node.args
            )
            return row([first, *map(signed, rest)], " ", 0.0, SUM)
        if is_quotient(node) and node not in self._names:
            negative, above, below = as_quotient(node, self._names)
            boxes = [self.box(factor) for factor in (*(above or [ONE]), *below)]
            if len(below) == 1 and not any(box.height for box in boxes):
                top = at_least(juxtaposed(boxes[:-1]), PRODUCT)
                box = row([top, at_least(boxes[-1], POWER)], "/", 0.5, PRODUCT)
                return prefixed("-", 0.8, box, SUM) if negative else box
        return self.box(node)

    def _set(self, node: Node) -> Box:
        op, args = node.op, node.args
        if is_quotient(node):
            return self._quotient(node)
        if op in ("rational", "decimal"):
            return _number(node)
        if op in _CONSTANTS:
            return measured(_CONSTANTS[op])
        if op == "add":
            first, *rest = map(self._term, args)
            return row([first, *map(signed, rest)], " ", 0.0, SUM)
        if op == "pow":
            return self._power(*args)
        if op in _RELATIONS:
            sides = (at_least(self.box(arg), SUM) for arg in args)
            return row(sides, f" {_RELATIONS[op]} ", 1.4, RELATION)
        if op in ("and", "or"):
            sides = (at_least(self.box(arg), LOGIC if arg.op == op else RELATION) for arg in args)
            return row(sides, rf"\ \text{{{op}}}\ ", 2.4, LOGIC)
        return self.cases(node) if op == "where" else self._function(op, args)

    def _term(self, node: Node) -> Box:
        return at_least(self.box(node), PRODUCT if node.op == "add" else SUM)

    def _quotient(self, node: Node) -> Box:
        negative, above, below, beside = self.factors(node)
        top, bottom = [self.box(f) for f in above], [self.box(f) for f in below]
        numbers = sum(factor.op == "rational" for factor in above[:1])
        if below and _has_simple_coefficient(above[numbers:], below):
            top = [fraction(juxtaposed(top[:numbers]), bottom[0]), *top[numbers:]]
        elif below:
            top = [fraction(juxtaposed(top), juxtaposed(bottom))]
        box = at_least(juxtaposed([*top, *map(self.box, beside)]), PRODUCT)
        return prefixed("-", 0.8, box, SUM) if negative else box

    def _power(self, base: Node, exponent: Node) -> Box:
        if exponent is HALF:
            return _root(r"\sqrt", self.box(base))
        script = self.on_one_line(exponent)
        whole = exponent.op == "rational" and exponent.value.denominator == 1
        if whole and exponent.value > 1 and self._raises_name(base):
            name = f"{FUNCTIONS[base.op].latex}^{{{script.latex}}}"
            return replace(self._applied(name, base.args), level=POWER)
        below = at_least(self.box(base), ATOM)
        width = below.width + SCRIPT * script.width + 0.1
        return Box(f"{below.latex}^{{{script.latex}}}", width, POWER, below.height + script.height)

    def _raises_name(self, base: Node) -> bool:
        return base.op in _RAISED_NAMES and base not in self._names

    def _function(self, op: str, args: tuple[Node, ...]) -> Box:
        if op in _FENCES:
            return bracketed(self.box(args[0]), *_FENCES[op])
        if op == "cbrt":
            return _root(r"\sqrt[3]", self.box(args[0]))
        if (op, args) == ("exp", (ONE,)):
            return measured(r"\mathrm{e}")
        if op == "lgamma":
            gamma = bracketed(self._applied(r"\Gamma", args), *_FENCES["abs"])
            return prefixed(r"\ln", 1.1, gamma, POWER)
        if op == "polygamma":
            order = "" if args[0] is ZERO else f"^{{({self.box(args[0]).latex})}}"
            return self._applied(rf"\psi{order}", args[1:])
        if op == "besseli":
            return self._applied(rf"\operatorname{{I}}_{{{self.box(args[0]).latex}}}", args[1:])
        return self._applied(rf"\{op}" if op in ("max", "min") else FUNCTIONS[op].latex, args)

    def _applied(self, name: str, args: tuple[Node, ...]) -> Box:
        # Not an atom, because ln(x)² could be read as ln(x²).
        boxes = (
            self.on_one_line(x) if x.length <= _SLASHED and x.op == "mul" else self.box(x)
            for x in args
        )
        inside = bracketed(row(boxes, ", ", 0.5, LOGIC))
        return prefixed(name, measured(name).width + 0.2, inside, POWER)

    def cases(self, node: Node, *, narrow: bool = False) -> Box:
        """A `narrow` brace has each condition under its value."""
        chain, otherwise = cases(node, self._names)
        values = [self.box(value) for value, _ in chain] + [self.box(otherwise)]
        conditions = [prefixed(r"\text{if}\ ", 1.0, self.box(when), LOGIC) for _, when in chain]
        conditions.append(Box(r"\text{otherwise}", 4.3))
        between = r"\\ \qquad" if narrow else "&"
        lines = [f"{a.latex} {between} {b.latex}" for a, b in zip(values, conditions, strict=True)]
        latex = r"\begin{cases} " + r" \\ ".join(lines) + r" \end{cases}"
        left, right = (max(box.width for box in column) for column in (values, conditions))
        width = max(left, right + 2.0) + 1.3 if narrow else left + right + 2.3
        return Box(latex, width, LOGIC, 2 + max(box.height for box in values + conditions))


def _has_simple_coefficient(above: list[Node], below: list[Node]) -> bool:
    """Whether to write ½ m v² rather than put everything over 2."""
    small = len(below) == 1 and below[0].op == "rational" and below[0].value < 10
    return small and (len(above) > 1 or any(f.length > 1 and f.depth > 2 for f in above))


def _root(command: str, inside: Box) -> Box:
    return Box(f"{command}{{{inside.latex}}}", inside.width + 1.3, POWER, inside.height)


def _number(node: Node) -> Box:
    figures, exponent = digits(node)
    if not exponent:
        return measured(figures)
    ten = measured(f"10^{{{exponent}}}", POWER)
    return ten if figures == "1" else row([measured(figures), ten], r" \times ", 1.3, PRODUCT)
