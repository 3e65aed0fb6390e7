"""Why first order and Monte Carlo differ, from what each output's variance is made of.

The gap has two parts. Convolution keeps the sources' distributions and drops the model's curvature,
so what parts it from Monte Carlo is non-linearity. What parts it from first order is the shape of
the sources, and that is found again with some of them made normal.
"""

import dataclasses
import enum
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from autounc._arrays import nonzero
from autounc._errors import ModelError
from autounc._first_order.result import FlatFirstOrder
from autounc._joint.student import student_quantile
from autounc._limits import WORKING_ELEMENTS
from autounc._model.program.program import Program
from autounc._monte_carlo.drawing.sampling import Sampler
from autounc._monte_carlo.drawing.schedule import Batch, batch_draws
from autounc._monte_carlo.result import FlatMonteCarlo
from autounc._monte_carlo.validation.control_variate import as_drawn, exact_ends, made_normal

# Beside the input that does most, those that do this share of it are named too. Both factors of a
# product do all of it, while the numerator of a like ratio does a third.
ALSO_CURVED = 0.5

# Enough trials to rank the inputs. All passes together get at most a quarter of the run's.
_MOST_TRIALS, _LEAST_TRIALS = 2048, 8


def non_linear_inputs(
    program: Program,
    first: FlatFirstOrder,
    mc: FlatMonteCarlo,
    places: Sequence[int],
    draws: np.ndarray | None,
) -> dict[str, tuple[str, ...]]:
    """For the outputs at some places, the inputs whose straightening does most to straighten them.

    It is empty where finding that would take too long. `draws` are the first of the run, if they
    are at hand.
    """
    joint, names = first.joint, [first.outputs.name_at(place) for place in places]
    uncertain = joint.uncertain
    if len(uncertain) == 1:
        return dict.fromkeys(names, (joint.entries[uncertain[0]].name,))
    passes, batch = 1 + len(uncertain), next(mc.schedule.batches())
    room = WORKING_ELEMENTS // (passes * max(joint.size, first.outputs.size))
    count = min(_MOST_TRIALS, batch.stop, mc.trials // (4 * passes), room)
    if not places or count < _LEAST_TRIALS:
        return {}
    rows = first.jacobian.selected(np.array(places)).uncertain_rows(joint)
    sampler, causes = Sampler.of(joint), range(len(joint.causes))
    if draws is None or draws.shape[1] < count:
        schedule = dataclasses.replace(mc.schedule, sampler="random")
        draws = batch_draws(sampler, mc.seed, schedule, causes, Batch(0, 0, count))
    drawn = sampler.input_values(np.split(draws[:, :count], joint.cause_offsets[1:-1]), count)
    estimates, moved = joint.flat_values(), {}
    linear = np.zeros((passes, count, len(places)))
    for held, number in enumerate(uncertain, 1):
        x = np.repeat(np.asarray(drawn[number]).T[None], passes, axis=0)
        x[held] = estimates[number]
        slopes = np.nan_to_num(np.asarray(rows[number]), posinf=0.0, neginf=0.0)
        linear += (x - estimates[number]) @ slopes
        moved[number] = x.reshape(passes * count, -1)
    try:
        y = program.at(moved).reshape(passes, count, -1)
    except ModelError:
        return {}  # The model refuses one of these points, which no result depends on.
    residuals = abs(y[..., places] - first.value[list(places)] - linear)
    sizes = np.where(np.isfinite(residuals).all(axis=0), residuals, 0.0).mean(axis=1)
    found = {}
    for name, gains in zip(names, (sizes[0] - sizes[1:]).T, strict=True):
        ranked = [n for n in np.argsort(-gains) if 0 < gains[n] >= ALSO_CURVED * gains.max()]
        found[name] = tuple(joint.entries[uncertain[n]].name for n in ranked)
    return found


class ShapedCause(NamedTuple):
    """A cause that is not drawn from a normal distribution, as one output sees it."""

    cause: int
    name: str
    # None for the trials of an earlier Monte Carlo stage.
    distribution: str | None
    share: float
    # About how far it moves the ends of the interval outwards, in units of u.
    effect: float
    # Finite for a t distribution alone.
    dof: float = math.inf


class Makeup(NamedTuple):
    # Those with the greatest effect first.
    shapes: tuple[ShapedCause, ...] = ()
    # The standard deviation of the draws, which a t source makes larger than u.
    spread: float = math.nan

    @property
    def students(self) -> list[ShapedCause]:
        return [shape for shape in self.shapes if shape.dof < math.inf]

    @property
    def others(self) -> list[ShapedCause]:
        return [shape for shape in self.shapes if shape.dof == math.inf]

    @property
    def student_dof(self) -> float:
        """The least degrees of freedom of a t source that contributes."""
        return min((shape.dof for shape in self.shapes), default=math.inf)


def variance_shares(first: FlatFirstOrder) -> np.ndarray:
    """Each cause element's share with its part of the covariances, so that these sum to 1."""
    components = first.components
    with np.errstate(all="ignore"):
        return np.nan_to_num(components.own * components.mixed / nonzero(components.variance))


def makeups(first: FlatFirstOrder, p: float) -> list[Makeup]:
    tails = np.array([1 - p, 1 + p]) / 2
    with np.errstate(all="ignore"):
        shares = variance_shares(first).T
        return [_makeup(first, x, float(u), tails) for x, u in zip(shares, first.u, strict=True)]


def _makeup(first: FlatFirstOrder, shares: np.ndarray, u: float, tails: np.ndarray) -> Makeup:
    joint, normal = first.joint, student_quantile(tails, np.array(np.inf))
    tabled = {cause for table in joint.tables for cause in table.causes}
    shapes, inflation = [], 0.0
    for number, cause in enumerate(joint.causes):
        own = shares[slice(*joint.cause_offsets[number : number + 2])]
        if not own.any() or (cause.law.is_normal and number not in tabled):
            continue
        name, share, top = joint.cause_name(number), float(own.sum()), int(abs(own).argmax())
        if cause.law.is_student:
            nu = cause.flat(cause.parameters[0])
            least = float(nu[own != 0].min())
            if least <= 2:
                inflation = math.inf
            elif cause.spread is None:  # Or else an earlier Monte Carlo stage has put it in u.
                inflation += float(own[own != 0] @ (2 / (nu[own != 0] - 2)))
            effect = float(student_quantile(tails[1], nu[top]) - normal[1]) * abs(share)
            shapes.append(ShapedCause(number, name, cause.law.name, share, effect, least))
        elif cause.law.is_normal:  # Its table has a shape that nothing here describes.
            shapes.append(ShapedCause(number, name, None, share, float(own @ own)))
        else:
            parameters = cause.flat_parameters()
            parameters = parameters if cause.law.is_tabulated else tuple(x[top] for x in parameters)
            moves = (cause.law.quantile(tails, *parameters) - normal) * [-1, 1]
            # A source's excess kurtosis reaches the output in proportion to its share squared.
            effect = float(moves[abs(moves).argmax()] * (own @ own))
            shapes.append(ShapedCause(number, name, cause.law.name, share, effect))
    shapes.sort(key=lambda shape: -abs(shape.effect))
    return Makeup(tuple(shapes), u * float(np.sqrt(1 + inflation)))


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
