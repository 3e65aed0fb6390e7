"""Noticing where first order gives a confident but wrong u. Start at `checked`.

The model is evaluated to either side of each input, at the edge of its likely range. A model that
responds there as its derivatives predict costs no more. Otherwise three nearer pairs of points
tell ordinary curvature, which causes no warning, from a zero slope, a kink or a false derivative.

Before that, a black box is checked for noise and rounding, and a float32 model for its resolution.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from autounc._arrays import EPSILON, Array, is_traced, nonzero, norm
from autounc._doubts import DoubtKind, warn
from autounc._errors import ModelError, listing
from autounc._first_order.checks.probes import CheckedPoint, Direction, Probes, overpredicted
from autounc._first_order.result import FlatFirstOrder
from autounc._joint.propagation.pointwise import entry_u
from autounc._model.boxes.differences import element_blocks
from autounc._model.jacobian.dense import Jacobian
from autounc._model.packing import Rows
from autounc._model.program.periods import periods_jumped, warn_of_wrap
from autounc._model.program.program import Program

# In units of u(y): a departure from first order at that edge from which nearer points are tried.
# Each of the warnings below needs a larger one.
CLOSER_LOOK = 0.05
# A second-order response this large, in units of u(y), would add 5 % to u(y).
MATERIAL = 0.226
# A slope counts as zero where it gives less than this share of the response, and so 1 % of its
# variance.
FLAT = 0.1
# For a smooth model, the even part of the response over the step squared is constant. This factor
# over steps that differ 64-fold means a power of 1.78 or 2.22; a kink has 1, and a jump 0.
UNEVEN = 2.5
# A slope that is wrong by this much, in units of u(y), shows in the second digit of u.
FALSE_SLOPE = 0.1
# The error of a false slope stays as the step shrinks, while that of curvature goes. It must keep
# this share of what it is at one u.
LASTING = 0.5
# A warning of zero slopes names each input whose response is this share of the largest.
WORTH_NAMING = 0.1
# Interactions are left to Monte Carlo, unless they are this many times u(y): then u is no guide.
DWARFING = 10.0
# In units of u: a step at which higher terms hardly add to a bend, and rounding does not hide it.
BEND_STEP = 1 / 16
# Noise, or an error in a slope, that is this share of u begins to show in its second digit.
NOISY = 0.01

# For so many outputs, an array is searched for a few elements that the rest would hide.
_MOST_SEARCHES = 4

_DISTRUST = "Derivatives cannot be trusted here; use monte_carlo."
_STATIONARY = "{y} has a zero slope in {x} at or near the estimate, so u leaves out its effect."
_VANISHING = (
    "{y} responds to {x}, but its sensitivity coefficient is 0 or far too small, as with round, "
    "floor, a table, a bisection (use implicit), or a derivative that overflows."
)
_KINK = "{y} has a kink, a step or a sharp bend within one standard uncertainty of {x}."
_FALSE = (
    "The derivative of {y} in {x} disagrees with how the model responds, as with stop_gradient, "
    "a wrong custom rule, or a step that has no derivative."
)
_FALSE_BEND = (
    "{y} bends with {x} otherwise than its second derivative says, as where a special value stands "
    "in for a formula at one point. Write a series there, or a function such as jnp.sinc."
)
_UNSEEN = "{y} responds to {x} far more than its slopes show, as a product of zeros does."
_LOCAL = (
    "{y} follows its sensitivity coefficients only very near the estimates of {x}, as a median, a "
    "maximum or a clipped value does, so u is too large."
)


def checked(program: Program, point: CheckedPoint, check: bool) -> Rows:
    """Warn of whatever puts the coefficients at a point in doubt, and return `rough_slopes`."""
    is_single = program.epsilon > EPSILON and point.input_u
    if is_single and program.warn_if_unresolved(_magnitudes(point), point.u, point.where):
        return {}
    rough = rough_slopes(program, point) if program.trace.boxes else {}
    if check and not rough:
        diagnose(program, point)
    return rough


def warn_of_infinite_slopes(result: FlatFirstOrder) -> None:
    if is_traced(result.u) or np.isfinite(result.u).all() or is_traced(result):
        return
    joint, places = result.joint, np.flatnonzero(~np.isfinite(result.u))
    rows = result.jacobian.selected(places[:1]).uncertain_rows(joint)
    elements = {
        joint.entries[n]: np.flatnonzero(~np.isfinite(x[:, 0]) & (entry_u(joint, n) > 0))[:4]
        for n, x in enumerate(rows)
        if x is not None
    }
    names = [entry.name_at(element) for entry, each in elements.items() for element in each]
    text = (
        f"The derivative of {result.outputs.name_at(places[0])} in "
        f"{listing(names, 4) or 'an input'} is not finite at the estimates, as at a kink or a "
        f"singular point. {_DISTRUST}"
    )
    inputs = (entry.name for entry, each in elements.items() if len(each))
    warn(result.outputs.doubt(text, DoubtKind.DERIVATIVES, places, inputs))


@contextlib.contextmanager
def failures_ignored() -> Iterator[None]:
    """A model may refuse a nearby point, which says nothing of its derivatives."""
    with np.errstate(all="ignore"), contextlib.suppress(ModelError):
        yield


def diagnose(program: Program, point: CheckedPoint, *, smooth_is_fine: bool = False) -> None:
    """Warn where the model does not respond as the coefficients say.

    `smooth_is_fine` is for a result that has counted the curvature already.
    """
    with failures_ignored():
        if point.input_u:
            probes = Probes(program, point)
            everywhere = np.arange(len(point.u))
            if missed := _missed(probes, [*probes.directions, probes.all_together], everywhere):
                _judge(probes, missed, smooth_is_fine)


class _Responses(NamedTuple):
    """The changes of some outputs along some directions. The pairs are (2, directions, places)."""

    directions: list[Direction]
    places: np.ndarray
    # Predicted for a step of one u, found for that step, and found at the edge of the likely range.
    predicted: np.ndarray
    one: np.ndarray
    far: np.ndarray

    @property
    def reach(self) -> np.ndarray:
        return np.array([direction.reach for direction in self.directions])[:, None]

    def only(self, rows: np.ndarray, columns: np.ndarray) -> "_Responses":
        arrays = (x[..., rows, :][..., columns] for x in (self.predicted, self.one, self.far))
        return _Responses([self.directions[row] for row in rows], self.places[columns], *arrays)


def _miss(changes: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    return np.fmax(abs(changes[0] - predicted), abs(changes[1] + predicted))


def _weighted_miss(changes: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """The even part counts for a quarter, since curvature below `MATERIAL` causes no warning."""
    bend = (changes[0] + changes[1]) / 2
    return _miss(changes - np.where(np.isfinite(bend), 0.75 * bend, 0.0), predicted)


def _missed(probes: Probes, directions: list[Direction], places: np.ndarray) -> _Responses | None:
    """The directions and outputs that depart from first order by over `CLOSER_LOOK`, if any do."""
    point, kept, pieces = probes.point, [], []
    index = places if len(places) < len(point.u) else slice(None)
    allowed = (CLOSER_LOOK * point.u + 16 * EPSILON * abs(point.y))[index]
    is_missed = np.zeros(len(places), bool)
    for start, steps in zip(itertools.count(0, probes.pairs), probes.steps(directions)):
        reach = np.array([x.reach for x in directions[start : start + len(steps)]])[:, None]
        predicted = probes.predicted(steps)[:, index]
        far = probes.changes(reach * steps)[..., index]
        misses = _weighted_miss(far, reach * predicted) > allowed
        is_missed |= misses.any(axis=0)
        rows = np.flatnonzero(misses.any(axis=1))
        kept += [directions[start + row] for row in rows]
        pieces.append(np.concatenate([predicted[None, rows], far[:, rows]]))
    if not kept:
        return None
    both, places = np.concatenate(pieces, axis=1)[..., is_missed], places[is_missed]
    responses = _Responses(kept, places, both[0], probes.respond(kept, 1.0, places), both[1:])
    # Ordinary curvature misses far less at one u than at the edge, so most models end here.
    at_edge = _weighted_miss(responses.far, responses.reach * both[0]) / responses.reach**2
    miss = norm(np.nan_to_num(np.fmax(_weighted_miss(responses.one, both[0]), at_edge)))
    columns = np.flatnonzero(miss > CLOSER_LOOK * point.u[places])
    return responses.only(np.arange(len(kept)), columns) if len(columns) else None


def _judge(probes: Probes, responses: _Responses, smooth_is_fine: bool) -> None:
    point, places, u = probes.point, responses.places, probes.point.u[responses.places]
    floor = _rounding_floor(point, places, responses.one, probes.program.epsilon)
    is_apart = np.array([x is not probes.all_together for x in responses.directions])
    apart = responses.only(np.flatnonzero(is_apart), np.arange(len(places)))
    faults = _faults(probes, apart, floor)
    if suspects := list(_hidden(probes, apart, ~faults.any())):
        steps = list(probes.steps(suspects))
        predicted = np.concatenate([probes.predicted(x)[:, places] for x in steps])
        one = probes.respond(suspects, 1.0, places)
        more = _faults(probes, _Responses(suspects, places, predicted, one, one), floor)
        faults = _Faults(*map(np.concatenate, zip(faults, more, strict=True)))
    directions = [*apart.directions, *suspects]

    periods = np.zeros(len(point.u))
    periods[places] = faults.periods.max(axis=0, initial=0.0)
    if periods.any():
        row = faults.periods[:, faults.periods.any(axis=0).argmax()].argmax()
        effect = (
            f"within the range of {point.name(directions[row].elements)!r}. First order is not "
            "affected, but monte_carlo and perturbation are."
        )
        warn_of_wrap(point.outputs, periods, effect, point.where)
    messages = None if smooth_is_fine else _STATIONARY, _VANISHING, _KINK, _FALSE
    for message, marks in zip(messages, faults, strict=False):
        if message:
            _report_by_input(point, message, marks & (periods[places] == 0), directions, places)

    undecided = ~faults.any()
    bend = abs(responses.one[:, ~is_apart].sum(axis=(0, 1))) / 2
    is_dwarfed = np.isfinite(bend) & (bend > DWARFING * u + floor)
    _report(point, _UNSEEN, places[is_dwarfed & undecided], "the inputs together")
    undecided &= ~periods_jumped(responses.far, point.outputs).any(axis=0) & (u > 64 * floor)
    _report(point, _LOCAL, overpredicted(probes, places[undecided]), "the inputs")


class _Faults(NamedTuple):
    """Each is (directions, places)."""

    stationary: np.ndarray
    vanishing: np.ndarray
    kinked: np.ndarray
    false: np.ndarray
    periods: np.ndarray

    def any(self) -> np.ndarray:
        return np.any([marks.any(axis=0) for marks in self], axis=0)


def _faults(probes: Probes, responses: _Responses, floor: np.ndarray) -> _Faults:
    directions, places, predicted, one, far = responses
    if not directions:
        return _Faults(*np.zeros((5, 0, len(places)), bool))
    point, u = probes.point, probes.point.u[places]
    near, middle = (probes.respond(directions, step, places) for step in (1 / 64, 1 / 4))
    size = np.fmax(np.fmax(*abs(one)), np.fmax(*abs(far)) / responses.reach**2)
    size = np.where(np.isfinite(size) & (size > floor), size, 0.0)
    # The root sum of squares of c·u over the elements that each direction moves.
    jacobian, scale = point.jacobian.selected(places), nonzero(size.max(axis=0))
    squares = [jacobian.power_sums(point.by_input(x), 2, scale) for x in probes.steps(directions)]
    flat = _flat(scale * np.sqrt(np.concatenate(squares)), size, u)

    # The even part of a smooth response falls with the square of the step.
    bends = [(pair[0] + pair[1]) / 2 for pair in (near, middle, one)]
    ratios = np.array([bends[0] * 64**2, bends[1] * 4**2]) / bends[2]
    uneven = ((ratios < 1 / UNEVEN) | (ratios > UNEVEN)).any(axis=0)
    kinked = uneven & (abs(bends[2]) > np.maximum(64**2 * floor, MATERIAL * u)) & ~flat & (size > 0)

    steps = (near, 1 / 64), (middle, 1 / 4), (one, 1)
    gaps = abs(np.array([(pair[0] - pair[1]) / (2 * step) for pair, step in steps]) - predicted)
    false = (gaps > FALSE_SLOPE * u + 64 * floor).all(axis=0) & (gaps[0] > LASTING * gaps[2])
    smooth = (ratios[0] > 1 / UNEVEN) & (ratios[0] < UNEVEN) & ~false

    periods = periods_jumped(one, point.outputs)
    periods = np.where(periods > 0, periods, periods_jumped(far, point.outputs)) * (flat | kinked)
    false &= ~flat & ~kinked & (size > 0)
    return _Faults(flat & smooth, flat & ~smooth, kinked, false, periods)


def _hidden(probes: Probes, responses: _Responses, wanted: np.ndarray) -> Iterator[Direction]:
    """Elements with a non-linear response, which the slopes of the rest of their array may mask.

    A direction with a material miss is split into the elements with the lesser and the greater c·u.
    The search follows the part whose miss is larger beside its slopes, down to one element or to a
    set that is flat throughout. So an array is judged as its elements would be one by one.
    """
    point, places = probes.point, responses.places
    is_group = np.array([len(x.elements) > 1 for x in responses.directions], bool)[:, None]
    shares = _miss(responses.one, responses.predicted) / point.u[places]
    shares = np.where(is_group & wanted & np.isfinite(shares), shares, 0.0)
    for index in np.argsort(-shares, axis=None, kind="stable")[:_MOST_SEARCHES]:
        row, column = np.unravel_index(index, shares.shape)
        if shares[row, column] <= MATERIAL:
            return
        place, (elements, reach) = places[[column]], responses.directions[row]
        rows: Array = point.jacobian.selected(place).rows(list(point.input_u))
        input_u = np.concatenate(list(point.input_u.values()))
        slopes = np.nan_to_num(abs(np.concatenate(rows)[:, 0]) * input_u / point.u[place])
        while True:
            is_less = slopes[elements] < slopes[elements].mean()
            if is_less.all() or not is_less.any():
                is_less = np.arange(len(elements)) % 2 == 0
            parts = [Direction(elements[half], reach) for half in (is_less, ~is_less)]
            predicted = np.concatenate([probes.predicted(x)[:, place] for x in probes.steps(parts)])
            miss = _miss(probes.respond(parts, 1.0, place), predicted)[:, 0] / point.u[place]
            if not (miss > MATERIAL).any():
                break
            slope = np.array([norm(slopes[part.elements]) for part in parts])
            chosen = np.where(miss > MATERIAL, miss / (slope + EPSILON), 0.0).argmax()
            elements = parts[chosen].elements
            least = miss[chosen] / len(elements) ** 0.5  # of the elements' root sum of squares
            if len(elements) == 1 or (least > MATERIAL and slope[chosen] < FLAT * least):
                yield parts[chosen]
                break


def _flat(slope: np.ndarray, size: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Where a response far exceeds c·u, and all such responses together would change u."""
    flat = (slope < FLAT * size) & (norm(size * (slope < FLAT * size)) > MATERIAL * u)
    return flat & (size > WORTH_NAMING * size.max(axis=0, where=flat, initial=0.0))


def warn_of_false_bends(
    point: CheckedPoint,
    changes: np.ndarray,
    bends: np.ndarray,
    names: Sequence[str],
    epsilon: float,
) -> None:
    """`bends`, (variables, outputs), are half the second derivatives for a step of one u.

    `changes` are the responses to `BEND_STEP` of that to both sides.
    """
    places = np.arange(len(point.u))
    miss = np.nan_to_num(abs(changes.mean(axis=0) / BEND_STEP**2 - bends), posinf=0.0)
    miss *= miss > _rounding_floor(point, places, changes, epsilon) / BEND_STEP**2
    if len(places := places[norm(miss) > MATERIAL * point.u]):
        _report(point, _FALSE_BEND, places, repr(names[miss[:, places[0]].argmax()]))


def _rounding_floor(
    point: CheckedPoint, places: np.ndarray, changes: np.ndarray, epsilon: float
) -> np.ndarray:
    """How much each of some outputs may change through rounding alone."""
    floor = abs(point.y)
    for leaf, start in point.outputs.leaves():
        floor[start : start + leaf.size] = floor[start : start + leaf.size].max()
    jacobian = point.jacobian.selected(places)
    known = [n for n, rows in enumerate(jacobian.kept) if rows is not None or n in point.input_u]
    sizes = {number: point.values[number][None] for number in known}
    floor = floor[places] + jacobian.power_sums(sizes, 1, np.ones(len(places)))[0]
    # What is left of a cancellation is tiny beside the inputs, and has few significant bits.
    largest = max(1.0, *(abs(value).max() for value in point.values))
    mantissas = np.frexp(np.nan_to_num(changes))[0] * 2**26
    residue = (mantissas == np.round(mantissas)).all(axis=(0, 1))
    return np.maximum(epsilon * floor, 64 * EPSILON * np.maximum(floor, largest * residue))


def _report_by_input(
    point: CheckedPoint,
    message: str,
    marks: np.ndarray,
    directions: list[Direction],
    places: np.ndarray,
) -> None:
    """`marks` is (directions, places). The text names the inputs of the first output."""
    marks = marks & np.isfinite(point.u[places])
    if (is_marked := marks.any(axis=0)).any():
        first = (directions[row].elements for row in np.flatnonzero(marks[:, is_marked.argmax()]))
        every = (directions[row].elements for row in np.flatnonzero(marks.any(axis=1)))
        inputs = dict.fromkeys(entry.name for x in every for entry in point.owners(x))
        culprits = listing(dict.fromkeys(map(point.name, first)), 4)
        _report(point, message, places[is_marked], culprits, list(inputs))


def _report(
    point: CheckedPoint, message: str, places: np.ndarray, culprits: str, inputs: Sequence[str] = ()
) -> None:
    if len(places := places[np.isfinite(point.u[places])]):
        text = message.format(y=point.outputs.first_of(places, point.where), x=culprits)
        warn(point.outputs.doubt(f"{text} {_DISTRUST}", DoubtKind.DERIVATIVES, places, inputs))


def rough_slopes(program: Program, point: CheckedPoint, *, are_local: bool = True) -> Rows:
    """For each input in which some outputs have no usable slope, a mask of those. It warns of them.

    Such an output is constant over a short step but not over the input's range, or is noisy.
    If the slopes `are_local`, and not secants already, a secant at some step must confirm them.
    """
    if not point.input_u:
        return {}
    probes, places = Probes(program, point), np.arange(len(point.u))
    directions = probes.directions
    reach = min(direction.reach for direction in directions)
    with failures_ignored():
        near, middle, far = (probes.respond(directions, x, places) for x in (1 / 64, 1 / 8, reach))
        pairs = (near, 1 / 64), (middle, 1 / 8), (far, reach)
        slopes = np.array([(up - down) / (2 * step) for (up, down), step in pairs])
        misses = abs(slopes - np.concatenate([*map(probes.predicted, probes.steps(directions))]))
        floor = 8 * program.epsilon * _magnitudes(point)
        allowed = NOISY * np.fmax(point.u, np.minimum(*abs(far)) / reach) + floor
        marks = (near == 0).all(axis=0) & (np.sign(far).prod(axis=0) < 0)
        marks &= (misses[2] > allowed) | (abs(slopes[2]) > allowed + 64 * floor)
        marks |= abs(slopes[0] - slopes[1]) / 64 > allowed
        if are_local:
            marks |= (misses[0] > allowed) & ~(misses <= allowed).any(axis=0)
        rough: Rows = {}
        for row in np.flatnonzero(marks.any(axis=1)):
            for number in map(point.entries.index, point.owners(directions[row].elements)):
                rough[number] = rough.get(number, False) | marks[row]
        if rough:
            _warn_of_roughness(point, rough, are_local)
        return rough
    return {}


def _warn_of_roughness(point: CheckedPoint, rough: Rows, has_secants: bool) -> None:
    places = np.flatnonzero(np.any(list(rough.values()), axis=0))
    names = [point.entries[number].name for number in rough]
    effect = "Its step was taken from u instead, so" if has_secants else "So"
    text = (
        f"{point.outputs.first_of(places, point.where)} has no usable slope in {listing(names, 4)} "
        f"at a small step, as when code rounds, looks up or is noisy. {effect} its u is only a "
        "rough guide. Remove the rounding or tighten the solver's tolerance, or use monte_carlo."
    )
    warn(point.outputs.doubt(text, DoubtKind.DERIVATIVES, places, names))


def with_secants(program: Program, point: CheckedPoint, rough: Rows) -> Jacobian:
    """T, with secants over each input's likely range in place of the `rough` slopes.

    The arrays of the point may have the axes of a sweep in front.
    """
    axes, uncertain = point.y.ndim - 1, list(point.input_u)

    def listed(array: Array) -> Array:
        return array.reshape(-1, *array.shape[axes:])

    rows: dict[int, Array] = dict(enumerate(point.jacobian.kept))
    rows |= zip(uncertain, point.jacobian.rows(uncertain), strict=True)
    values = {n: listed(x) for n, x in enumerate(point.values) if axes or n in uncertain}
    for number, marks in rough.items():
        slopes = listed(np.array(rows[number]))
        steps = point.reach[number] * listed(point.input_u[number])
        for items, changes in element_blocks(program.at, values, number, listed(point.y)):
            step = steps[items]
            up, down = changes(np.arange(len(step)), np.outer([1, -1], step))
            secants = (up - down) / nonzero(2 * step[:, None])
            is_better = marks & np.isfinite(secants) & (step > 0)[:, None]
            slopes[items] = np.where(is_better, secants, slopes[items])
        rows[number] = slopes.reshape(rows[number].shape)
    return Jacobian(tuple(rows.values()), range(point.outputs.size))


def _magnitudes(point: CheckedPoint) -> np.ndarray:
    """|y| + Σ|c·x|, in proportion to which each output is rounded."""
    sizes = {number: point.values[number][None] for number in point.input_u}
    return abs(point.y) + point.jacobian.power_sums(sizes, 1, np.ones(len(point.u)))[0]
