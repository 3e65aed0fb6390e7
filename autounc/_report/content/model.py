"""The equations of the model."""

from collections.abc import Sequence

from autounc._report.content.blocks import Block, Equations, Paragraph
from autounc._report.content.voice import Voice


def model_blocks(voice: Voice, outputs: Sequence[str]) -> list[Block]:
    """The equations of some outputs, with the sub-expressions that their formulas name."""
    if voice.formula is None:
        return []
    page, reason = voice.formula.typeset, voice.formula.reason
    blocks: list[Block] = []
    if equations := [page.model[name] for name in outputs if name in page.model]:
        # The formulas of one output may use the symbol of another.
        few = len(page.model) <= 12
        blocks.append(Equations(list(page.model.values()) if few else equations))
        if page.definitions:
            lead = ("Here, and in the sensitivity coefficients,",)
            blocks += [Paragraph(lead), Equations(page.definitions)]
    return [*blocks, Paragraph((reason,))] if reason else blocks


def definition_blocks(voice: Voice, outputs: Sequence[str]) -> list[Block]:
    """The same for a budget that stands alone."""
    blocks = model_blocks(voice, outputs)
    return (
        [Paragraph(("The model is",)), *blocks]
        if blocks and isinstance(blocks[0], Equations)
        else blocks
    )
