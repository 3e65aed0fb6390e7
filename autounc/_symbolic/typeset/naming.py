"""Chooses the sub-expressions that get a name although the author gave them none."""

from collections import Counter
from collections.abc import Mapping

from autounc._symbolic.expression.algebra import RELATIONS
from autounc._symbolic.expression.nodes import Node, is_reciprocal, walk
from autounc._symbolic.typeset.boxes import Box, measured
from autounc._symbolic.typeset.latex import Latex
from autounc._symbolic.typeset.line_breaks import OVERHANG, pieces

# In symbols and numbers. While every formula is this short, names would only be in the way.
_SHORT = 30
_WORTH_NAMING = 5
_MAX_HEIGHT = 2
_CONDITIONS = (*RELATIONS, "and", "or")


def choose_named(
    roots: list[Node], given: Mapping[Node, Box], room: float, placeholder: str
) -> set[Node]:
    """What is repeated often, and what must be set apart for every line to fit the room."""
    order = [node for node in walk(roots, closed=True) if node not in given]
    name = measured(placeholder)
    names = dict(given) | dict.fromkeys(_repeated(roots, order), name)
    latex = Latex(names)
    for node in order:
        # A brace of cases is hard to read inside anything else.
        for arg in node.args[: 2 if node.op == "where" else None]:
            if arg.op == "where":
                names[arg] = name
        while node.args and (part := _part_in_the_way(node, latex, names, room, name.width)):
            names[part] = name
            for changed in (*node.args, node):
                latex.forget(changed)
    return set(names) - set(given)


def _repeated(roots: list[Node], order: list[Node]) -> list[Node]:
    if all(root.length <= _SHORT for root in roots):
        return []
    printings, chosen = Counter(roots), []
    for node in reversed(order):
        count = printings[node]
        saving = (count - 1) * node.length
        if node.length >= _WORTH_NAMING and saving >= 2 * _WORTH_NAMING and _is_quantity(node):
            chosen.append(node)
            count = 1
        for arg in node.args:
            printings[arg] += count
    return _still_long(set(chosen), order)


def _still_long(chosen: set[Node], order: list[Node]) -> list[Node]:
    """Leaves out those that the naming of their own parts has made trivial, such as w/2."""
    sizes: dict[Node, int] = {}
    kept = []
    for node in order:
        sizes[node] = node.length - sum(x.length - sizes.get(x, x.length) for x in node.args)
        if node in chosen and sizes[node] >= _WORTH_NAMING:
            kept.append(node)
            sizes[node] = 1
    return kept


def _is_quantity(node: Node) -> bool:
    """A condition makes a poor definition, and so does 1/(…) where (…) would do."""
    return node.op not in _CONDITIONS and not is_reciprocal(node)


def _part_in_the_way(
    node: Node, latex: Latex, names: Mapping[Node, Box], room: float, least: float
) -> Node | None:
    """The part to name next, while the node is too tall or cannot be broken into lines."""
    box = latex.written_out(node)
    too_tall = box.height > _MAX_HEIGHT * (2 if node.op == "where" else 1)
    if not too_tall and box.width <= room:
        return None
    parts = [part for arg in node.args for part in _nameable(arg, names)]
    if too_tall and (tall := [part for part in parts if latex.box(part).height]):
        return max(tall, key=lambda part: latex.box(part).height)
    if max(piece.width for piece in pieces(latex, node, room)) <= room + OVERHANG:
        # A denominator that is cut into lines is a last resort.
        below = latex.factors(node)[2] if node.op == "mul" else []
        if sum(latex.box(factor).width for factor in below) <= room:
            return None
        parts = [part for x in node.args if is_reciprocal(x) for part in _nameable(x, names)]
        least = room / 5
    conditions = [arg for arg in node.args if arg.op in _CONDITIONS and arg not in names]
    for candidates in (parts, conditions):
        if wide := [part for part in candidates if part.args and latex.box(part).width > least]:
            return max(wide, key=lambda part: latex.box(part).width)
    return None


def _nameable(node: Node, names: Mapping[Node, Box]) -> list[Node]:
    if node in names:
        return []
    if _is_quantity(node):
        return [node]
    return [arg for arg in node.args if arg not in names and _is_quantity(arg)]
