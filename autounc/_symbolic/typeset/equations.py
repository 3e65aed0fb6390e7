"""A model's formulas as strings, ready for any renderer."""

from collections.abc import Mapping
from dataclasses import dataclass

from autounc._symbolic.expression.model import FormulaMapping, ModelFormulas
from autounc._symbolic.typeset.notation import COLUMN_WIDTH, TEXT_WIDTH, Equality, Notation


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


def typeset(record: ModelFormulas, notation: Notation) -> Typeset:
    outputs = {name: notation.symbols[name] for name in record.outputs}
    model = {name: equation(notation, x) for name, x in notation.model.items()}
    coefficients: dict[str, FormulaMapping[Equation]] = {
        name: FormulaMapping({by: equation(notation, x) for by, x in row.items()})
        for name, row in notation.coefficients.items()
    }
    return Typeset(
        symbols=FormulaMapping(notation.inputs | outputs | notation.inputs, record),
        output_symbols=FormulaMapping(outputs),
        model=FormulaMapping(model, record),
        definitions=tuple(equation(notation, x) for x in notation.definitions + notation.steps),
        coefficients=FormulaMapping(coefficients, record),
    )


def equation(notation: Notation, equality: Equality) -> Equation:
    """Cut into lines for the width of a page."""
    box, text = notation.right_side(equality)

    def cut(width: float) -> tuple[str, ...]:
        # The rest goes to the equals sign and the indent of a continued line.
        room = max(width - notation.left_width - 2.0, 10.0)
        return tuple(line.latex for line in notation.lines(equality, room))

    whole = f"{equality.left_text} = {text}"
    printed = (equality.left.latex, box.latex, cut(TEXT_WIDTH), whole, text, cut(COLUMN_WIDTH))
    return Equation(*printed, equality.names, notation.uses(equality))
