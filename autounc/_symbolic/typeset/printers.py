"""Formulas as one line of plain text, and as LaTeX that needs only amsmath, cut into lines."""

import functools
import re
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import zip_longest

from autounc._symbolic.expression.algebra import HALF, ONE, ZERO, Node, make, rational
from autounc._symbolic.expression.functions import FUNCTIONS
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


def as_quotient(node: Node, named: Container[Node]) -> tuple[bool, list[Node], list[Node]]:
    """A term's sign, and its factors above and below the line. A named factor stays whole."""
    negative, above, below = False, [], []
    for factor in node.parts("mul"):
        if factor.op == "rational":
            negative ^= factor.value < 0
            above.append(rational(abs(factor.value.numerator)))
            below.append(rational(factor.value.denominator))
        elif factor.is_reciprocal() and (factor is node or factor not in named):
            base, n = factor.as_power()
            below.append(base if n == -1 else make("pow", base, rational(-n)))
        else:
            above.append(factor)
    return negative, [f for f in above if f is not ONE], [f for f in below if f is not ONE]


def is_quotient(node: Node) -> bool:
    """Whether a node is written by way of `as_quotient`."""
    whole = node.op == "rational" and node.value >= 0 and node.value.denominator == 1
    return not whole and (node.op in ("mul", "rational") or node.is_reciprocal())


def cases(node: Node, named: Container[Node]) -> tuple[list[tuple[Node, Node]], Node]:
    """A chain of choices as (value, condition) pairs, and the value otherwise."""
    rows: list[tuple[Node, Node]] = []
    while node.op == "where" and not (rows and node in named):
        condition, value, node = node.args
        rows.append((value, condition))
    return rows, node


def digits(node: Node) -> tuple[str, int]:
    """The digits of an unsigned number, and the power of ten where it reads better with one."""
    number = Decimal(repr(node.value)) if node.op == "decimal" else Decimal(int(node.value))
    figures = "".join(map(str, number.as_tuple().digits)).rstrip("0") or "0"
    exponent = number.adjusted()
    if exponent < -3 or (exponent > 5 and exponent - len(figures) >= 3):
        return f"{figures[0]}.{figures[1:]}".rstrip("."), exponent
    return f"{number:f}".removesuffix(".0"), 0


_PLAIN_RELATIONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_SPELLINGS = {"log": "ln", "infinity": "inf", "expi": "Ei"}


def plain_name(name: str) -> str:
    """A name, quoted where it could be read as arithmetic or could steer a terminal."""
    return name if re.fullmatch(r"[^\W\d][\w.]*(\[[\d,]+\])*[\w.]*", name) else repr(name)


class PlainText:
    def __init__(self, names: Mapping[Node, str], pi: str = "pi") -> None:
        self._names, self._pi = names, pi
        self._form = functools.cache(self._new_form)

    def text(self, node: Node, at_least: int = LOGIC, *, written_out: bool = False) -> str:
        """A node that has a name prints as that, unless it is to be `written_out`."""
        if node in self._names and not written_out:
            text, level = self._names[node], PRODUCT if node.op == "slope" else ATOM
        else:
            text, level = self._form(node)
        return text if level >= at_least else f"({text})"

    def _new_form(self, node: Node) -> tuple[str, int]:
        op, args = node.op, node.args
        if is_quotient(node):
            return self._quotient(node)
        if op in ("rational", "decimal"):
            figures, exponent = digits(node)
            return f"{figures}e{exponent}" if exponent else figures, ATOM
        if op == "input":
            return plain_name(node.value), ATOM
        if op == "add":
            first, *rest = (self.text(x, PRODUCT if x.op == "add" else SUM) for x in args)
            return first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in rest), SUM
        if op == "pow" and args[1] is HALF:
            return f"sqrt({self.text(args[0])})", ATOM
        if op == "pow":
            return "^".join(self.text(arg, ATOM) for arg in args), POWER
        if op in _PLAIN_RELATIONS:
            return f" {_PLAIN_RELATIONS[op]} ".join(self.text(arg, SUM) for arg in args), RELATION
        if op in ("and", "or"):
            return f" {op} ".join(self.text(arg, RELATION) for arg in args), LOGIC
        if op == "where":
            rows, otherwise = cases(node, self._names)
            chain = [f"{self.text(a, SUM)} if {self.text(when)} else " for a, when in rows]
            return "".join(chain) + self.text(otherwise, SUM), LOGIC
        name = self._pi if op == "pi" else _SPELLINGS.get(op, op)
        return f"{name}({', '.join(map(self.text, args))})" if args else name, ATOM

    def _quotient(self, node: Node) -> tuple[str, int]:
        negative, above, below = as_quotient(node, self._names)
        text = "*".join(self.text(factor, POWER) for factor in above) or "1"
        if below:
            divisor = "*".join(self.text(factor, POWER) for factor in below)
            text += f"/({divisor})" if len(below) > 1 else f"/{divisor}"
        return (f"-{text}", SUM) if negative else (text, PRODUCT)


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
        self.names = names
        self._known: dict[Node, Box] = {}

    def box(self, node: Node) -> Box:
        return self.names.get(node) or self.written_out(node)

    def written_out(self, node: Node) -> Box:
        """The box of a node, even if it has a name."""
        if node not in self._known:
            self._known[node] = self._set(node) if node.op != "input" else self.names[node]
        return self._known[node]

    def forget(self, node: Node) -> None:
        """Set this node afresh next time, since a part of it has been given a name."""
        self._known.pop(node, None)

    def factors(self, node: Node) -> tuple[bool, list[Node], list[Node], list[Node]]:
        """A term's sign, and its factors above, below and beside the line."""
        negative, above, below = as_quotient(node, self.names)
        tall = [f for f in above if self.box(f).height]
        alone = len(above) == 1 and above[0].op != "slope" and self.box(above[0]).height < 2
        beside = tall if below and not alone else []
        return negative, [f for f in above if f not in beside], below, beside

    def on_one_line(self, node: Node) -> Box:
        """A node with a slash in its simple quotients, as the exponent 1/κ − 1 has."""
        if node.op == "add" and node not in self.names:
            return _sum(node, self.on_one_line)
        if is_quotient(node) and node not in self.names:
            negative, above, below = as_quotient(node, self.names)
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
            figures, exponent = digits(node)
            ten = measured(f"10^{{{exponent}}}", POWER)
            if figures == "1" and exponent:
                return ten
            number = measured(figures)
            return row([number, ten], r" \times ", 1.3, PRODUCT) if exponent else number
        if op in _CONSTANTS:
            return measured(_CONSTANTS[op])
        if op == "add":
            return _sum(node, self.box)
        if op == "pow":
            return self._power(*args)
        if op in _RELATIONS:
            sides = (at_least(self.box(arg), SUM) for arg in args)
            return row(sides, f" {_RELATIONS[op]} ", 1.4, RELATION)
        if op in ("and", "or"):
            sides = (at_least(self.box(arg), LOGIC if arg.op == op else RELATION) for arg in args)
            return row(sides, rf"\ \text{{{op}}}\ ", 2.4, LOGIC)
        return self.cases(node) if op == "where" else self._function(op, args)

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
        if whole and exponent.value > 1 and base.op in _RAISED_NAMES and base not in self.names:
            name = f"{FUNCTIONS[base.op].latex}^{{{script.latex}}}"
            return replace(self._applied(name, base.args), level=POWER)
        below = at_least(self.box(base), ATOM)
        width = below.width + SCRIPT * script.width + 0.1
        return Box(f"{below.latex}^{{{script.latex}}}", width, POWER, below.height + script.height)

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
        chain, otherwise = cases(node, self.names)
        values = [self.box(value) for value, _ in chain] + [self.box(otherwise)]
        conditions = [prefixed(r"\text{if}\ ", 1.0, self.box(when), LOGIC) for _, when in chain]
        conditions.append(Box(r"\text{otherwise}", 4.3))
        between = r"\\ \qquad" if narrow else "&"
        lines = [f"{a.latex} {between} {b.latex}" for a, b in zip(values, conditions, strict=True)]
        latex = r"\begin{cases} " + r" \\ ".join(lines) + r" \end{cases}"
        left, right = (max(box.width for box in column) for column in (values, conditions))
        width = max(left, right + 2.0) + 1.3 if narrow else left + right + 2.3
        return Box(latex, width, LOGIC, 2 + max(box.height for box in values + conditions))


def _sum(node: Node, box_of: Callable[[Node], Box]) -> Box:
    first, *rest = (at_least(box_of(x), PRODUCT if x.op == "add" else SUM) for x in node.args)
    return row([first, *map(signed, rest)], " ", 0.0, SUM)


def _has_simple_coefficient(above: list[Node], below: list[Node]) -> bool:
    """Whether to write ½ m v² rather than put everything over 2."""
    small = len(below) == 1 and below[0].op == "rational" and below[0].value < 10
    return small and (len(above) > 1 or any(f.length > 1 and f.depth > 2 for f in above))


def _root(command: str, inside: Box) -> Box:
    return Box(f"{command}{{{inside.latex}}}", inside.width + 1.3, POWER, inside.height)


# In ems: an operator at the start of a line, and a large bracket.
_OPERATOR, _BRACKET = 1.3, 0.8
# Brackets around a part that fits may jut out this far. A number gives way, and moves below.
OVERHANG = 2 * _BRACKET


def lines(latex: Latex, node: Node, room: float) -> list[Box]:
    """The node written out. Each line but the first starts with its operator."""
    filled: list[Box] = []
    for piece in pieces(latex, node, room):
        # A bracket that spans lines is easier to follow from the start of one.
        opens = piece.latex.startswith(r"\times \big")
        if filled and filled[-1].width + piece.width <= room and not opens:
            piece = row([filled.pop(), piece], " ", 0.0, SUM)
        filled.append(piece)
    return filled


def pieces(latex: Latex, node: Node, room: float) -> list[Box]:
    """A node in as few parts as will each fit the room, where that can be done."""
    box = latex.written_out(node)
    return [box] if box.width <= room else _cut(latex, node, room)


def _cut(latex: Latex, node: Node, room: float) -> list[Box]:
    if node.op == "add":
        found: list[Box] = []
        for term in node.args:
            first, *rest = _factor(latex, term, room, SUM)
            found += [signed(first) if found else first, *rest]
        return found
    if node.op == "mul":
        return _product(latex, node, room)
    if node.op == "where":
        return [latex.cases(node, narrow=True)]
    if node.op == "pow":
        return _raised(latex, node.args[0], latex.on_one_line(node.args[1]), room)
    if len(node.args) == 1 and node.op in FUNCTIONS and (name := FUNCTIONS[node.op].latex):
        width = measured(name).width + 0.2
        first, *rest = _enclosed(latex, node.args[0], room, width)
        return [prefixed(name, width, first, ATOM), *rest]
    return [latex.written_out(node)]


def _factor(latex: Latex, node: Node, room: float, level: int) -> list[Box]:
    """A part of a larger formula, which may have a name or need brackets."""
    box = at_least(latex.box(node), PRODUCT if node.op == "add" else level)
    if box.width + _OPERATOR <= room or node in latex.names or node.op == "where":
        return [box]
    return _enclosed(latex, node, room) if node.op == "add" else _cut(latex, node, room)


def _enclosed(latex: Latex, node: Node, room: float, beside: float = 0.0) -> list[Box]:
    """Brackets of a fixed size, since \\left and \\right cannot stand on different lines."""
    box = latex.box(node)
    size = r"\bigg" if box.height else r"\big"
    fits = box.width + beside + _OPERATOR + 2 * _BRACKET <= room
    inside = [box] if fits or node in latex.names else _cut(latex, node, room)
    inside[0] = prefixed(f"{size}l(", _BRACKET, inside[0], ATOM)
    inside[-1] = row([inside[-1], Box(f"{size}r)", _BRACKET)], "", 0.0, inside[-1].level)
    return inside


def _raised(latex: Latex, base: Node, exponent: Box, room: float) -> list[Box]:
    width = SCRIPT * exponent.width
    *rest, last = _enclosed(latex, base, room, width)
    return [*rest, row([last, Box(f"^{{{exponent.latex}}}", width)], "", 0.0, last.level)]


def _product(latex: Latex, node: Node, room: float) -> list[Box]:
    negative, above, below, beside = latex.factors(node)
    inner = room - _OPERATOR

    def is_narrow(factor: Node) -> bool:
        return at_least(latex.box(factor), PRODUCT).width <= inner

    top, bottom = (_runs(map(latex.box, filter(is_narrow, x)), inner) for x in (above, below))
    groups = [
        [fraction(over or latex.box(ONE), under) if under else at_least(over, PRODUCT)]
        for over, under in zip_longest(top, bottom)
    ]
    for factor in [*(f for f in above if not is_narrow(f)), *beside]:
        # A short factor stays on the line where the bracket opens: q (a + b + ...).
        lead = groups[-1][0].width + 0.2 if groups and len(groups[-1]) == 1 else room
        first, *rest = group = _factor(latex, factor, room, PRODUCT)
        if rest and lead < room / 3 and lead + first.width <= inner:
            groups[-1] = [juxtaposed([groups[-1][0], first]), *rest]
        else:
            groups.append(group)
    groups += [_raised(latex, f, measured("-1"), room) for f in below if not is_narrow(f)]
    for group in groups[1:]:
        group[0] = prefixed(r"\times ", _OPERATOR, group[0], PRODUCT)
    first, *rest = (piece for group in groups for piece in group)
    return [prefixed("-", 0.8, first, SUM) if negative else first, *rest]


def _runs(factors: Iterable[Box], room: float) -> list[Box]:
    """A long product as several short ones."""
    runs: list[list[Box]] = []
    for factor in factors:
        if runs and juxtaposed([*runs[-1], factor]).width <= room:
            runs[-1].append(factor)
        else:
            runs.append([factor])
    return [juxtaposed(run) for run in runs]
