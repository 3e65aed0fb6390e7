"""A model's formulas as strings, ready for any renderer."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import count

from autounc._symbolic.expression.mapping import FormulaMapping
from autounc._symbolic.expression.model import ModelFormulas
from autounc._symbolic.expression.nodes import Node, variable, walk
from autounc._symbolic.typeset.boxes import Box, bracketed, measured, symbol_box
from autounc._symbolic.typeset.latex import Latex
from autounc._symbolic.typeset.naming import choose_named
from autounc._symbolic.typeset.plain_text import PlainText, plain_name
from autounc._symbolic.typeset.symbols import appearance, distinct_symbols

# In ems. The article class leaves 32.5 on A4 paper at 12 pt, and more at smaller sizes.
TEXT_WIDTH = 32.0
# What these operations print as. An input must not look the same.
_RESERVED = {"pi": r"\pi", "gamma": r"\Gamma", "lgamma": r"\Gamma", "polygamma": r"\psi"}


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

    def aligned(self) -> str:
        """The rows of this equation in an `align` environment."""
        return f"{self.left} &= " + " \\\\\n  &\\quad {} ".join(self.lines)


@dataclass(frozen=True)
class Typeset:
    """Symbols and equations, keyed by flat names in the user's order.

    Where an output has the name of an input, `symbols` has the input's symbol and
    `output_symbols` the output's. A definition uses only those before it, and may use outputs.
    """

    symbols: Mapping[str, str]
    output_symbols: Mapping[str, str]
    model: Mapping[str, Equation]
    definitions: tuple[Equation, ...]
    coefficients: Mapping[str, Mapping[str, Equation]]


def typeset(record: ModelFormulas) -> Typeset:
    formulas = record.formulas
    roots = [f.expression for f in formulas.values()]
    roots += [node for f in formulas.values() for node in f.sensitivities.values()]
    page = _Page(record, roots)
    model = {name: page.model(name, f.expression) for name, f in formulas.items()}
    coefficients: dict[str, FormulaMapping[Equation]] = {
        name: FormulaMapping(
            {by: page.coefficient(name, by, node) for by, node in f.sensitivities.items()}
        )
        for name, f in formulas.items()
    }
    return Typeset(
        symbols=FormulaMapping(page.inputs | page.outputs | page.inputs, record),
        output_symbols=FormulaMapping(page.outputs),
        model=FormulaMapping(model, record),
        definitions=tuple(map(page.definition, page.defined)),
        coefficients=FormulaMapping(coefficients, record),
    )


class _Page:
    """The symbols and names that all the equations of one model share."""

    def __init__(self, record: ModelFormulas, roots: list[Node]) -> None:
        order = walk(roots)
        self._labels = _output_labels(record)
        self.inputs, self.outputs = _symbols(record, self._labels, order)
        boxes = {variable(name): symbol_box(symbol) for name, symbol in self.inputs.items()}
        left = max((symbol_box(self.outputs[name]).width for name in record.formulas), default=0)
        left = max([left, 1.6, *(box.width for box in boxes.values())])
        # The rest goes to ∂, the equals sign and the indent of a continued line.
        self._room = max(TEXT_WIDTH - left - 3.5, 10.0)
        named = choose_named(roots, boxes, self._room, "w_{00}")

        # An output that other formulas use already has a name.
        self._owners = {f.expression: name for name, f in reversed(record.formulas.items())}
        texts = {}
        for node in named & set(self._owners):
            box = symbol_box(self.outputs[self._owners[node]])
            if box.width <= measured("w_{00}").width:
                boxes[node], texts[node] = box, plain_name(self._labels[self._owners[node]])
        self.defined = [node for node in order if node in named and node not in boxes]
        letter = _free_letter([*self.inputs.values(), *self.outputs.values()], record)
        for n, node in enumerate(self.defined, start=1):
            boxes[node], texts[node] = measured(f"{letter}_{{{n}}}"), f"{letter}{n}"
        self._latex = Latex(boxes)
        self._plain = PlainText(texts, "pi()" if "pi" in record.inputs else "pi")
        self._named = set(texts)

    def model(self, output: str, node: Node) -> Equation:
        own = self._owners[node] == output and node not in self.defined
        return self._equation(self.outputs[output], plain_name(self._labels[output]), node, own)

    def definition(self, node: Node) -> Equation:
        return self._equation(self._latex.box(node).latex, self._plain.text(node), node, True)

    def coefficient(self, output: str, by: str, node: Node) -> Equation:
        above, below = (_operand(symbol) for symbol in (self.outputs[output], self.inputs[by]))
        text = f"d({plain_name(self._labels[output])})/d({plain_name(by)})"
        return self._equation(rf"\frac{{\partial {above}}}{{\partial {below}}}", text, node, False)

    def _equation(self, left: str, left_text: str, node: Node, defines: bool) -> Equation:
        if node in self._named and not defines:
            box, text = self._latex.box(node), self._plain.text(node)
        else:
            box, text = self._latex.written_out(node), self._plain.written_out(node)
        fits = box.width <= self._room + 1.0 or node.op == "input"
        lines = (box.latex,) if fits else _filled(self._latex.pieces(node), self._room)
        return Equation(left, box.latex, lines, f"{left_text} = {text}", text)


def _operand(symbol: str) -> str:
    box = symbol_box(symbol)
    if symbol.startswith((r"\delta ", r"\Delta ")):
        return bracketed(box).latex
    return rf"\,{box.latex}" if symbol.startswith(r"\math") else box.latex


def _filled(pieces: list[Box], room: float) -> tuple[str, ...]:
    lines: list[list[str]] = []
    used = room
    for piece in pieces:
        if not lines or used + piece.width > room:
            lines.append([])
            used = 0.0
        lines[-1].append(piece.latex)
        used += piece.width
    return tuple(" ".join(line) for line in lines)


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
    reserved = {_RESERVED[node.op] for node in nodes if node.op in _RESERVED}
    reserved |= {"e" for node in nodes if node.op == "exp" and not node.inputs}
    names = {name: name for name in (*record.quantities, *labels.values())}
    chosen = record.quantities | {x: record.symbols.get(name) for name, x in labels.items()}
    symbols = distinct_symbols(names, chosen, reserved)
    return {n: symbols[n] for n in record.quantities}, {n: symbols[x] for n, x in labels.items()}


def _free_letter(symbols: Iterable[str], record: ModelFormulas) -> str:
    """A letter for named sub-expressions that starts no other symbol."""
    used = [*map(appearance, symbols), *record.quantities, *record.outputs]
    letters = (letter * times for times in count(1) for letter in "wqgABCDFG")
    return next(x for x in letters if not any(symbol.startswith(x) for symbol in used))
