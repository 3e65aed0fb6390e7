"""Why first order and Monte Carlo differ. A cause is something without which the gap would shrink.

The gap has two parts. Convolution keeps the sources' distributions and drops the model's curvature,
so what parts it from Monte Carlo is non-linearity. What parts it from first order is the shape of
the sources, and that is found again with some of them made normal.
"""

import enum
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from autounc._first_order.flat import FlatFirstOrder
from autounc._monte_carlo.validation.linearised import as_drawn, exact_ends, made_normal
from autounc._report.makeup import Makeup, ShapedCause

# A second cause, or a second input, is named if it does this share of what the first does. Less
# would distract.
FURTHER_CAUSE = 0.3
# The rough effects of shapes are good to about a factor of 10. Below this share of the gap, they
# do not explain it.
LEAST_EXPLAINED = 0.1


class GapCause(enum.Enum):
    NON_LINEARITY = "non-linearity"
    NON_NORMAL = "non-normal source"
    FEW_DOF = "few degrees of freedom"


class Blame(NamedTuple):
    cause: GapCause
    # For a cause other than non-linearity, the sources that it lies in.
    sources: tuple[ShapedCause, ...] = ()


def blames_by_removal(
    first: FlatFirstOrder, p: float, makeup: Makeup, gaps: np.ndarray, curved: np.ndarray
) -> list[Blame]:
    """For a single output, the greatest first.

    `gaps` is Monte Carlo's ends less first order's, and `curved` the part due to non-linearity.
    """
    left = {GapCause.NON_LINEARITY: gaps - curved}
    sources: dict[GapCause, Sequence[ShapedCause]] = {GapCause.NON_LINEARITY: ()}
    for cause, shapes in _kinds(makeup):
        sources[cause], left[cause] = shapes, curved
        if len(shapes) < len(makeup.shapes):
            without = made_normal(first, [shape.cause for shape in shapes])
            assumed = np.array(as_drawn(without).interval(np.array(p)))
            left[cause] = curved + (exact_ends(without, p) - assumed)[:, 0]
    end = int(abs(gaps).argmax())
    gains = {cause: np.nan_to_num(abs(gaps[end]) - abs(x).max()) for cause, x in left.items()}
    if max(gains.values()) < FURTHER_CAUSE * abs(gaps[end]):
        # Causes pull both ways, so that without the greatest the gap would pass through 0.
        gains = {c: np.nan_to_num((gaps - x)[end] * np.sign(gaps[end])) for c, x in left.items()}
    ranked = sorted(gains, key=lambda cause: -gains[cause])
    named = [x for x in ranked[1:] if gains[x] > FURTHER_CAUSE * gains[ranked[0]]]
    return [
        Blame(cause, _chief(sources[cause], (gaps - left[cause])[end] * (2 * end - 1)))
        for cause in (ranked[0], *named)
    ]


def blame_by_size(makeup: Makeup, gap: float) -> Blame:
    """Without convolution, from the rough effects of the shapes. `gap` is in units of u."""
    sizes = {cause: (abs(sum(x.effect for x in own)), own) for cause, own in _kinds(makeup)}
    if sum(size for size, _ in sizes.values()) <= LEAST_EXPLAINED * gap:
        return Blame(GapCause.NON_LINEARITY)
    cause = max(sizes, key=lambda cause: sizes[cause][0])
    shapes = sizes[cause][1]
    return Blame(cause, _chief(shapes, sum(shape.effect for shape in shapes)))


def _kinds(makeup: Makeup) -> Iterator[tuple[GapCause, list[ShapedCause]]]:
    kinds = (GapCause.NON_NORMAL, makeup.others), (GapCause.FEW_DOF, makeup.students)
    return ((cause, shapes) for cause, shapes in kinds if shapes)


def _chief(shapes: Sequence[ShapedCause], outwards: float) -> tuple[ShapedCause, ...]:
    """Those that do most to move the ends in the direction in which all of them together do."""
    along = [shape for shape in shapes if shape.effect * outwards > 0] or shapes
    return tuple(x for x in along if abs(x.effect) >= FURTHER_CAUSE * abs(along[0].effect))
