"""The symbols and names that all the equations of one model share, and the order of those."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import count
from typing import NamedTuple

from autounc._symbolic.expression.algebra import RELATIONS
from autounc._symbolic.expression.model import ModelFormulas
from autounc._symbolic.expression.nodes import NAMES, ZERO, Node, is_reciprocal, variable, walk
from autounc._symbolic.typeset.boxes import (
    POWER,
    Box,
    bracketed,
    fraction,
    measured,
    prefixed,
    symbol_box,
)
from autounc._symbolic.typeset.latex import Latex
from autounc._symbolic.typeset.line_breaks import OVERHANG, lines, pieces
from autounc._symbolic.typeset.plain_text import PlainText, plain_name
from autounc._symbolic.typeset.symbols import appearance, distinct_symbols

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


# Widths are in ems. The article class leaves 32.5 on A4 paper at 12 pt, and more at smaller sizes.
TEXT_WIDTH = 32.0
# A column of article, elsarticle, revtex4-2 or IEEEtran has 22 to 25 at 10 pt, and 19.5 at 12 pt.
COLUMN_WIDTH = 22.0
NUMBER_WIDTH = 2.0
# The equals sign with its spaces, which is also about the indent of a continued line.
EQUALS_WIDTH = 1.4
# Equations with a wider left side than this are not aligned on their equals signs in a column.
WIDEST_ALIGNED = 4.5
# What these operations print as. An input must not look the same.
_RESERVED = {"pi": r"\pi", "gamma": r"\Gamma", "lgamma": r"\Gamma", "polygamma": r"\psi"}


class Equality(NamedTuple):
    """An equation before it is cut into lines. `names` are those on its left side."""

    names: tuple[str, ...]
    left: Box
    left_text: str
    right: Node
    # If so, the right side is written out although it has a name.
    defines: bool = True


class Notation:
    """`definitions` are what the model needs, and `steps` what only its coefficients do."""

    def __init__(self, record: ModelFormulas) -> None:
        formulas = record.printed
        outputs = [f.expression for f in formulas.values()]
        slopes = [node for f in formulas.values() for node in f.sensitivities.values()]
        order = walk([*outputs, *slopes])
        quantities = [node for node in order if node.op in NAMES]
        self._labels = _output_labels(record)
        self._labels |= {
            x.value: x.value for x in quantities if x.op == "named" and x not in outputs
        }
        self.inputs, self.symbols = _symbols(record, self._labels, order)

        boxes = {variable(name): symbol_box(symbol) for name, symbol in self.inputs.items()}
        self._lefts = {node: self._left_side(node) for node in quantities}
        boxes |= {node: left.left for node, left in self._lefts.items()}
        self.coefficients = {
            name: {by: self._slope(name, by, x, False) for by, x in f.sensitivities.items()}
            for name, f in formulas.items()
        }
        equalities = [x for row in self.coefficients.values() for x in row.values()]
        self.left_width = max(
            (x.left.width for x in (*equalities, *self._lefts.values())), default=0
        )
        # Names are invented for the narrowest layout, so that w₁ means the same in every one.
        bodies = [node.args[-1] for node in quantities]
        unnamed = choose_named([*bodies, *slopes], boxes, self.room(COLUMN_WIDTH), "w_{00}")
        # What is the whole of some quantity's formula has a name already.
        self._owners = {x.args[0]: x for x in reversed(quantities) if x.op == "named"}
        self._owners = {body: x for body, x in self._owners.items() if body in unnamed}
        self._invented = unnamed - set(self._owners)

        self._listed = set(outputs)
        local = [x for x in record.intermediates.values() if x in self._lefts]
        definitions = self._in_order([*local, *(x.args[0] for x in outputs)])
        steps = self._in_order(slopes)
        letter = _free_letter([*self.inputs.values(), *self.symbols.values()], self._names(record))
        for n, node in enumerate((x for x in definitions + steps if x in self._invented), start=1):
            text = f"{letter}{n}"
            self._lefts[node] = Equality((text,), measured(f"{letter}_{{{n}}}"), text, node)
        self.model = {name: self._defining(f.expression) for name, f in formulas.items()}
        self.definitions = list(map(self._defining, definitions))
        self.steps = list(map(self._defining, steps))
        self._known = known = self._lefts | {
            body: self._lefts[x] for body, x in self._owners.items()
        }
        self._latex = Latex(boxes | {node: x.left for node, x in known.items()})
        pi = "pi()" if "pi" in self._names(record) else "pi"
        self._plain = PlainText({node: x.left_text for node, x in known.items()}, pi)

    def groups(self, coefficients: bool = True) -> list[list[Equality]]:
        """The model and its definitions, each output's non-zero coefficients, and the steps."""
        groups = [[*self.model.values(), *self.definitions]]
        if coefficients:
            rows = self.coefficients.values()
            groups += [
                *([x for x in row.values() if x.right is not ZERO] for row in rows),
                self.steps,
            ]
        return [group for group in groups if group]

    def room(self, width: float) -> float:
        """What a numbered equation in a column has for its right side."""
        left = self.left_width if self.left_width <= WIDEST_ALIGNED else 0.0
        return width - NUMBER_WIDTH - left - EQUALS_WIDTH

    def right_side(self, equality: Equality) -> tuple[Box, str]:
        node = equality.right
        if self._is_written_out(equality):
            return self._latex.written_out(node), self._plain.written_out(node)
        return self._latex.box(node), self._plain.text(node)

    def uses(self, equality: Equality) -> frozenset[tuple[str, ...]]:
        """The `names` of the equations whose left sides appear on the right side of this one."""
        pending = [*equality.right.args] if self._is_written_out(equality) else [equality.right]
        seen = set(pending)
        while pending:
            if (node := pending.pop()) not in self._known:
                pending += set(node.args) - seen
                seen.update(node.args)
        return frozenset(self._known[node].names for node in seen if node in self._known)

    def lines(self, equality: Equality, room: float) -> list[Box]:
        if self._is_written_out(equality):
            return lines(self._latex, equality.right, room)
        return [self._latex.box(equality.right)]

    def _is_written_out(self, equality: Equality) -> bool:
        return equality.defines or not self._latex.has_name(equality.right)

    def _names(self, record: ModelFormulas) -> list[str]:
        return [*record.quantities, *self._labels]

    def _left_side(self, node: Node) -> Equality:
        if node.op == "slope":
            return self._slope(node.args[0].value, node.args[1].value, node.args[2], True)
        box, text = symbol_box(self.symbols[node.value]), plain_name(self._labels[node.value])
        return Equality((node.value,), box, text, node.args[0])

    def _slope(self, name: str, by: str, node: Node, defines: bool) -> Equality:
        box = fraction(_partial(self.symbols[name]), _partial(self.inputs[by]))
        text = f"d({plain_name(self._labels[name])})/d({plain_name(by)})"
        return Equality((name, by), Box(box.latex, box.width, POWER, 1), text, node, defines)

    def _defining(self, node: Node) -> Equality:
        equality = self._lefts[node]
        body = equality.right
        # Two quantities may have one formula, or one may be just another name for the other.
        is_own = node in self._invented or self._owners.get(body, node) is node
        is_own &= body.op not in NAMES and (body is node or body not in self._invented)
        return equality._replace(defines=is_own)

    def _in_order(self, roots: Iterable[Node]) -> list[Node]:
        """The names in some formulas that are not yet listed, each after those that it uses."""
        found: list[Node] = []

        def visit(node: Node) -> None:
            if node in self._listed:
                return
            self._listed.add(node)
            for arg in node.args[-1:] if node.op in NAMES else node.args:
                visit(arg)
            if node.op in NAMES or node in self._invented:
                found.append(node)

        for root in roots:
            visit(root)
        return found


def _partial(symbol: str) -> Box:
    box = symbol_box(symbol)
    if symbol.startswith((r"\delta ", r"\Delta ")):
        box = bracketed(box)
    space = r"\," if box.latex.startswith(r"\math") else ""
    return prefixed(rf"\partial {space}", 0.6 + 0.2 * bool(space), box, POWER)


def _output_labels(record: ModelFormulas) -> dict[str, str]:
    """Outputs' names, changed where an input has the same: y = x + y would be false."""
    labels = {name: name for name in record.outputs}
    taken = {*labels, *record.quantities}
    for name in sorted(record.outputs.keys() & record.quantities.keys()):
        cut = min((name.index(mark) for mark in "[." if mark in name), default=len(name))
        variants = (f"{name[:cut]}_out{n or ''}{name[cut:]}" for n in count())
        labels[name] = next(v for v in variants if v not in taken)
        taken.add(labels[name])
    return labels


def _symbols(
    record: ModelFormulas, labels: dict[str, str], nodes: list[Node]
) -> tuple[dict[str, str], dict[str, str]]:
    """Those of the inputs, and those of the outputs and the intermediate quantities."""
    reserved = {_RESERVED[node.op] for node in nodes if node.op in _RESERVED}
    reserved |= {"e" for node in nodes if node.op == "exp" and node.args[0].length == 0}
    chosen = record.quantities | {label: record.symbols.get(name) for name, label in labels.items()}
    # A local variable gives way, so that a table without formulas has the same symbols.
    minor = {name for name in labels if name not in record.outputs and not chosen[name]}
    symbols = distinct_symbols([x for x in chosen if x not in minor], chosen, reserved)
    rest = [name for name in labels if name in minor]
    symbols |= distinct_symbols(rest, {}, [*reserved, *symbols.values()])
    return {n: symbols[n] for n in record.quantities}, {n: symbols[x] for n, x in labels.items()}


def _free_letter(symbols: Iterable[str], names: Iterable[str]) -> str:
    """A letter for named sub-expressions that starts no other symbol."""
    used = [*map(appearance, symbols), *names]
    letters = (letter * times for times in count(1) for letter in "wqgABCDFG")
    return next(x for x in letters if not any(symbol.startswith(x) for symbol in used))
