"""The equations of the model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from autounc._budget.formatter import Formatter
from autounc._page.blocks import Block, Equations, Paragraph
from autounc._symbolic.formula import typeset_of

if TYPE_CHECKING:
    from autounc._symbolic.typeset.equations import Equation, Typeset


def model_blocks(formatter: Formatter, outputs: Sequence[str]) -> list[Block]:
    """The equations of some outputs, with those of the symbols that their formulas use."""
    if formatter.formula is None:
        return []
    page, reason = typeset_of(formatter.formula), formatter.formula.reason
    needed = _needed(page, outputs)
    blocks: list[Block] = []
    if model := [equation for equation in page.model.values() if equation in needed]:
        blocks.append(Equations(model))
    if definitions := [equation for equation in page.definitions if equation in needed]:
        blocks += [
            Paragraph(("Here, and in the sensitivity coefficients,",)),
            Equations(definitions),
        ]
    return [*blocks, Paragraph((reason,))] if reason else blocks


def definition_blocks(formatter: Formatter, outputs: Sequence[str]) -> list[Block]:
    """The same for a budget that stands alone."""
    blocks = model_blocks(formatter, outputs)
    has_equations = any(isinstance(block, Equations) for block in blocks)
    return [Paragraph(("The model is",)), *blocks] if has_equations else blocks


def _needed(page: "Typeset", outputs: Sequence[str]) -> set["Equation"]:
    """A formula may use a named sub-expression or another output, and those may use more."""
    names = [name for name in outputs if name in page.model]
    fresh = {page.model[name] for name in names}
    fresh |= {equation for name in names for equation in page.coefficients[name].values()}
    rest, needed = {*page.model.values(), *page.definitions}, set()
    while fresh:
        needed |= fresh
        rest -= fresh
        used = {name for equation in fresh for name in equation.uses}
        fresh = {equation for equation in rest if equation.names in used}
    return needed
