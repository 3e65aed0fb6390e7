"""A model's equations with the symbols that they share: as strings for reports, and for a paper."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

from autounc._errors import InputError, require_choice
from autounc._symbolic.expression.algebra import (
    NAMES,
    RELATIONS,
    ZERO,
    Node,
    named,
    outside_names,
    variable,
    walk,
)
from autounc._symbolic.expression.model import Derived, FormulaMapping, ModelFormulas
from autounc._symbolic.typeset.boxes import (
    POWER,
    Box,
    bracketed,
    fraction,
    measured,
    prefixed,
    symbol_box,
)
from autounc._symbolic.typeset.printers import OVERHANG, Latex, PlainText, lines, pieces, plain_name
from autounc._symbolic.typeset.symbols import appearance, distinct_symbols
from autounc._text.characters import greek_name
from autounc._text.notation import latex_with_decimal

# In symbols and numbers. While every formula is this short, names would only be in the way.
_SHORT = 30
_WORTH_NAMING = 5
_MAX_HEIGHT = 2
_CONDITIONS = (*RELATIONS, "and", "or")
# Widths are in ems. The article class leaves 32.5 on A4 paper at 12 pt, and more at smaller sizes.
TEXT_WIDTH = 32.0
# A column of article, elsarticle, revtex4-2 or IEEEtran has 22 to 25 at 10 pt, and 19.5 at 12 pt.
COLUMN_WIDTH = 22.0
# A slide of beamer is 28 ems wide.
_WIDTHS = {"column": COLUMN_WIDTH, "page": TEXT_WIDTH, "slide": 28.0}
_LABEL_CHARACTERS = "A-Za-z0-9_.:-"
NUMBER_WIDTH = 2.0
# The equals sign with its spaces, which is also about the indent of a continued line.
EQUALS_WIDTH = 1.4
# Equations with a wider left side than this are not aligned on their equals signs in a column.
WIDEST_ALIGNED = 4.5
# What these operations print as. An input must not look the same.
_RESERVED = {"pi": r"\pi", "gamma": r"\Gamma", "lgamma": r"\Gamma", "polygamma": r"\psi"}


def _choose_named(roots: list[Node], given: Mapping[Node, Box], room: float) -> set[Node]:
    """What is repeated often, and what must be set apart for every line to fit the room."""
    order = [node for node in walk(roots, outside_names) if node not in given]
    name = measured("w_{00}")
    names = dict(given) | dict.fromkeys(_repeated(roots, order), name)
    latex = Latex(names)
    for node in order:
        # A brace of cases is hard to read inside anything else.
        for arg in node.args[: 2 if node.op == "where" else None]:
            if arg.op == "where":
                names[arg] = name
        while node.args and (part := _part_in_the_way(node, latex, room, name.width)):
            names[part] = name
            for changed in (*node.args, node):
                latex.forget(changed)
    return set(names) - set(given)


def _repeated(roots: list[Node], order: list[Node]) -> set[Node]:
    if all(root.length <= _SHORT for root in roots):
        return set()
    printings, chosen = Counter(roots), set()
    for node in reversed(order):
        count = printings[node]
        saving = (count - 1) * node.length
        if node.length >= _WORTH_NAMING and saving >= 2 * _WORTH_NAMING and _is_quantity(node):
            chosen.add(node)
            count = 1
        for arg in node.args:
            printings[arg] += count
    # Leave out those that the naming of their own parts has made trivial, such as w/2.
    sizes: dict[Node, int] = {}
    for node in order:
        size = node.length - sum(x.length - sizes.get(x, x.length) for x in node.args)
        if size < _WORTH_NAMING:
            chosen.discard(node)
        sizes[node] = 1 if node in chosen else size
    return chosen


def _is_quantity(node: Node) -> bool:
    """A condition makes a poor definition, and so does 1/(…) where (…) would do."""
    return node.op not in _CONDITIONS and not node.is_reciprocal()


def _part_in_the_way(node: Node, latex: Latex, room: float, least: float) -> Node | None:
    """The part to name next, while the node is too tall or cannot be broken into lines."""
    box, names = latex.written_out(node), latex.names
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
        parts = [part for x in node.args if x.is_reciprocal() for part in _nameable(x, names)]
        least = room / 5
    conditions = [arg for arg in node.args if arg.op in _CONDITIONS and arg not in names]
    for candidates in (parts, conditions):
        if wide := [part for part in candidates if part.args and latex.box(part).width > least]:
            return max(wide, key=lambda part: latex.box(part).width)
    return None


def _nameable(node: Node, names: Mapping[Node, Box]) -> list[Node]:
    if node in names:
        return []
    parts = [node] if _is_quantity(node) else node.args
    return [part for part in parts if part not in names and _is_quantity(part)]


class Equality(NamedTuple):
    """An equation before it is cut into lines. `names` are those on its left side."""

    names: tuple[str, ...]
    left: Box
    left_text: str
    right: Node
    # If so, the right side is written out although it has a name.
    defines: bool = True


@dataclass(frozen=True)
class Equation:
    """`left` = `right`, in maths-mode LaTeX.

    `lines` is `right` broken to fit the page; each line but the first starts with its operator.
    `text` is the whole equation as one plain line, and `right_text` is its right side.
    """

    left: str
    right: str
    lines: tuple[str, ...]
    text: str
    right_text: str
    # Like `lines`, for one column of two.
    column_lines: tuple[str, ...] = ()
    # The quantities on the left side, and the `names` of the equations that the right side uses.
    names: tuple[str, ...] = ()
    uses: frozenset[tuple[str, ...]] = frozenset()

    def aligned(self, *, in_column: bool = False) -> str:
        """The rows of this equation in an `align` environment."""
        lines = (self.column_lines if in_column else ()) or self.lines
        return f"{self.left} &= " + " \\\\\n  &\\quad {} ".join(lines)


@dataclass(frozen=True)
class Typeset:
    """Symbols and equations, keyed by flat names in the user's order.

    Where an output has the name of an input, `symbols` has the input's symbol and
    `output_symbols` the output's. A definition uses only those before it, and may use outputs.
    The author's own come first, in the order written, and then what only coefficients need.
    """

    symbols: Mapping[str, str]
    output_symbols: Mapping[str, str]
    model: Mapping[str, Equation]
    definitions: tuple[Equation, ...]
    coefficients: Mapping[str, Mapping[str, Equation]]


class Notation:
    """`definitions` are what the model needs, and `steps` what only its coefficients do."""

    def __init__(self, record: ModelFormulas) -> None:
        self._record = record
        # Each expression is a node with its output's name.
        formulas = {
            name: record.written.get(name) or Derived(named(name, x.expression), x.sensitivities)
            for name, x in record.formulas.items()
        }
        outputs = [f.expression for f in formulas.values()]
        slopes = [node for f in formulas.values() for node in f.sensitivities.values()]
        order = walk([*outputs, *slopes])
        quantities = [node for node in order if node.op in NAMES]
        self._labels = _output_labels(record)
        variables = [x.value for x in quantities if x.op == "named" and x not in outputs]
        self._labels |= {name: name for name in variables}
        self.inputs, self.symbols = _symbols(record, self._labels, order)

        boxes = {variable(name): symbol_box(symbol) for name, symbol in self.inputs.items()}
        self._lefts = {node: self._left_side(node) for node in quantities}
        boxes |= {node: left.left for node, left in self._lefts.items()}
        self.coefficients = {
            name: {by: self._slope(name, by, x, False) for by, x in f.sensitivities.items()}
            for name, f in formulas.items()
        }
        equalities = [x for row in self.coefficients.values() for x in row.values()]
        equalities += self._lefts.values()
        self.left_width = max((x.left.width for x in equalities), default=0)
        # Names are invented for the narrowest layout, so that w₁ means the same in every one.
        bodies = [node.args[-1] for node in quantities]
        unnamed = _choose_named([*bodies, *slopes], boxes, self.room(COLUMN_WIDTH))
        # What is the whole of some quantity's formula has a name already.
        self._owners = {x.args[0]: x for x in reversed(quantities) if x.op == "named"}
        self._owners = {body: x for body, x in self._owners.items() if body in unnamed}
        self._invented = unnamed - set(self._owners)

        local = [x for x in record.intermediates.values() if x in self._lefts]
        definitions = self._in_order([*local, *(x.args[0] for x in outputs)], set(outputs))
        steps = self._in_order(slopes, {*outputs, *definitions})
        names = [*record.quantities, *self._labels]
        letter = _free_letter([*self.inputs.values(), *self.symbols.values()], names)
        for n, node in enumerate((x for x in definitions + steps if x in self._invented), start=1):
            text = f"{letter}{n}"
            self._lefts[node] = Equality((text,), measured(f"{letter}_{{{n}}}"), text, node)
        self.model = {name: self._defining(f.expression) for name, f in formulas.items()}
        self.definitions = list(map(self._defining, definitions))
        self.steps = list(map(self._defining, steps))
        self._lefts |= {body: self._lefts[x] for body, x in self._owners.items()}
        self._latex = Latex(boxes | {node: x.left for node, x in self._lefts.items()})
        pi = "pi()" if "pi" in names else "pi"
        self._plain = PlainText({node: x.left_text for node, x in self._lefts.items()}, pi)

    def groups(self, coefficients: bool = True) -> list[list[Equality]]:
        """The model and its definitions, each output's non-zero coefficients, and the steps."""
        groups = [[*self.model.values(), *self.definitions]]
        if coefficients:
            for row in self.coefficients.values():
                groups.append([x for x in row.values() if x.right is not ZERO])
            groups.append(self.steps)
        return [group for group in groups if group]

    def equations(self) -> list[list[Equation]]:
        return [list(map(self._equation, group)) for group in self.groups()]

    def typeset(self) -> Typeset:
        def equations(row: Mapping[str, Equality]) -> dict[str, Equation]:
            return {name: self._equation(equality) for name, equality in row.items()}

        record, rows = self._record, self.coefficients.items()
        outputs = {name: self.symbols[name] for name in record.outputs}
        return Typeset(
            symbols=FormulaMapping(self.inputs | outputs | self.inputs, record),
            output_symbols=FormulaMapping(outputs),
            model=FormulaMapping(equations(self.model), record),
            definitions=tuple(map(self._equation, self.definitions + self.steps)),
            coefficients=FormulaMapping({y: FormulaMapping(equations(x)) for y, x in rows}, record),
        )

    def fragment(self, label: str, span: str, numbered: bool, coefficients: bool, mark: str) -> str:
        """One `align` for a paper, since a space opens between two that follow each other."""
        require_choice("span", span, _WIDTHS)
        require_choice("decimal", mark, (".", ","))
        if not isinstance(label, str) or not re.fullmatch(f"[{_LABEL_CHARACTERS}]+", label):
            raise InputError(
                f"label={label!r} cannot start a LaTeX label. Use letters, digits and . : - _, as "
                "in label='eq:flow'."
            )
        taken: set[str] = set()

        def rows(equality: Equality) -> str:
            text = latex_with_decimal(self._rows(equality, _WIDTHS[span], numbered), mark)
            return rf"{text} \label{{{_label(label, equality.names, taken)}}}" if numbered else text

        groups = [" \\\\\n".join(map(rows, group)) for group in self.groups(coefficients)]
        if not groups:
            return ""
        environment = "align" if numbered else "align*"
        return (
            "\\begingroup\\allowdisplaybreaks\\setlength{\\jot}{4pt}%\n"
            f"\\begin{{{environment}}}\n"
            + " \\\\[6pt]\n".join(groups)
            + f"\n\\end{{{environment}}}\\endgroup\\ignorespaces\n"
        )

    def _rows(self, equality: Equality, width: float, numbered: bool) -> str:
        room, left = self.room(width), equality.left
        first, *rest = map(_with_large_cases, self._lines(equality, room))
        if self.left_width <= WIDEST_ALIGNED:
            rows = [f"{left.latex} &= {first.latex}"]
        elif left.width + first.width <= room:
            rows = [f"&{left.latex} = {first.latex}"]
        else:
            rows = [f"&{left.latex}", rf"&\; = {first.latex}"]
        rows += [rf"&\quad {{}} {line.latex}" for line in rest]
        # An equation stays on one page, unless it is so long that this would leave a gap.
        end = " \\\\*\n  " if len(rows) <= 4 else " \\\\\n  "
        guard = "{}" if rows[0].startswith(("[", "*")) else ""
        return guard + (r" \notag" + end if numbered else end).join(rows)

    def room(self, width: float) -> float:
        """What a numbered equation in a column has for its right side."""
        left = self.left_width if self.left_width <= WIDEST_ALIGNED else 0.0
        return width - NUMBER_WIDTH - left - EQUALS_WIDTH

    def _equation(self, equality: Equality) -> Equation:
        def cut(width: float) -> tuple[str, ...]:
            # The rest goes to the equals sign and the indent of a continued line.
            room = max(width - self.left_width - 2.0, 10.0)
            return tuple(line.latex for line in self._lines(equality, room))

        node, lefts = equality.right, self._lefts
        written_out = equality.defines or node not in lefts
        box = self._latex.written_out(node) if written_out else self._latex.box(node)
        text = self._plain.text(node, written_out=written_out)
        parts = walk(node.args if written_out else [node], lambda x: () if x in lefts else x.args)
        uses = frozenset(lefts[part].names for part in parts if part in lefts)
        whole = f"{equality.left_text} = {text}"
        printed = (equality.left.latex, box.latex, cut(TEXT_WIDTH), whole, text, cut(COLUMN_WIDTH))
        return Equation(*printed, equality.names, uses)

    def _lines(self, equality: Equality, room: float) -> list[Box]:
        if equality.defines or equality.right not in self._lefts:
            return lines(self._latex, equality.right, room)
        return [self._latex.box(equality.right)]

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

    def _in_order(self, roots: Iterable[Node], listed: set[Node]) -> list[Node]:
        """The names in some formulas that are not yet listed, each after those that it uses."""
        nodes = walk(roots, lambda x: () if x in listed else outside_names(x) or x.args[-1:])
        return [x for x in nodes if x not in listed and (x.op in NAMES or x in self._invented)]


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


def _with_large_cases(line: Box) -> Box:
    """A brace of cases would set its fractions in the size of subscripts."""
    if r"\frac" not in line.latex:
        return line
    latex = line.latex.replace(r"\begin{cases}", r"\begin{cases} \displaystyle")
    return replace(line, latex=re.sub(r" \\\\ (?!\\qquad)", r" \\\\[6pt] \\displaystyle ", latex))


def _label(prefix: str, names: tuple[str, ...], taken: set[str]) -> str:
    stem = ":".join([prefix, *map(_in_ascii, names)])
    label = next(x for n in count(1) if (x := f"{stem}-{n}" if n > 1 else stem) not in taken)
    taken.add(label)
    return label


def _in_ascii(name: str) -> str:
    """`T[2]` becomes T.2, and `β` beta."""
    dotted = re.sub(r"[\[,]", ".", name.replace("]", ""))
    return re.sub(f"[^{_LABEL_CHARACTERS}]", lambda c: greek_name(c[0]) or "-", dotted)
