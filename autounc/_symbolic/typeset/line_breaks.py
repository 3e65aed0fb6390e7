"""Cuts a formula into lines: between terms, between factors, and if need be inside brackets."""

from dataclasses import replace
from itertools import zip_longest

from autounc._symbolic.expression.functions import FUNCTIONS
from autounc._symbolic.expression.nodes import ONE, Node
from autounc._symbolic.typeset.boxes import (
    ATOM,
    PRODUCT,
    SCRIPT,
    SUM,
    Box,
    at_least,
    fraction,
    juxtaposed,
    measured,
    prefixed,
    row,
    signed,
)
from autounc._symbolic.typeset.latex import Latex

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
    if box.width + _OPERATOR <= room or latex.has_name(node) or node.op == "where":
        return [box]
    return _enclosed(latex, node, room) if node.op == "add" else _cut(latex, node, room)


def _enclosed(latex: Latex, node: Node, room: float, beside: float = 0.0) -> list[Box]:
    """Brackets of a fixed size, since \\left and \\right cannot stand on different lines."""
    box = latex.box(node)
    size = r"\bigg" if box.height else r"\big"
    fits = box.width + beside + _OPERATOR + 2 * _BRACKET <= room
    inside = [box] if fits or latex.has_name(node) else _cut(latex, node, room)
    inside[0] = prefixed(f"{size}l(", _BRACKET, inside[0], ATOM)
    inside[-1] = _suffixed(inside[-1], f"{size}r)", _BRACKET)
    return inside


def _raised(latex: Latex, base: Node, exponent: Box, room: float) -> list[Box]:
    width = SCRIPT * exponent.width
    *rest, last = _enclosed(latex, base, room, width)
    return [*rest, _suffixed(last, f"^{{{exponent.latex}}}", width)]


def _suffixed(box: Box, suffix: str, width: float) -> Box:
    return replace(box, latex=box.latex + suffix, width=box.width + width)


def _product(latex: Latex, node: Node, room: float) -> list[Box]:
    negative, above, below, beside = latex.factors(node)
    inner = room - _OPERATOR

    def is_narrow(factor: Node) -> bool:
        return at_least(latex.box(factor), PRODUCT).width <= inner

    top, bottom = (
        _runs([latex.box(f) for f in side if is_narrow(f)], inner) for side in (above, below)
    )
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


def _runs(factors: list[Box], room: float) -> list[Box]:
    """A long product as several short ones."""
    runs: list[list[Box]] = []
    for factor in factors:
        if runs and juxtaposed([*runs[-1], factor]).width <= room:
            runs[-1].append(factor)
        else:
            runs.append([factor])
    return [juxtaposed(run) for run in runs]
