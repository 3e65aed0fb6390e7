"""Noticing where first order gives a confident but wrong u.

The model is evaluated to either side of each input, at the edge of its likely range. A model that
responds there as its derivatives predict costs no more. Otherwise three nearer pairs of points
tell ordinary curvature, which passes in silence, from a zero slope, a kink or a false derivative.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np

from autounc._arrays import EPSILON, Array, is_traced, norm
from autounc._errors import listing, warn
from autounc._first_order.flat import FlatFirstOrder
from autounc._inputs.components import deviations, entry_u, mix
from autounc._inputs.copula import matrix_root
from autounc._inputs.joint import Entry, Joint
from autounc._limits import WORKING_ELEMENTS
from autounc._model.many_inputs import at_points
from autounc._model.outputs import Outputs
from autounc._model.periods import periods_jumped, wrap_message
from autounc._model.trace import Trace

# In units of an input's u: the edge of its likely range, which holds 99.7 % of a normal one.
REACH = 3.0
# A miss at that edge, in units of u(y), that earns a closer look. Any finding below needs more.
CLOSER_LOOK = 0.05
# A second-order response this large, in units of u(y), would add 5 % to u(y).
MATERIAL = 0.226
# A slope counts as zero where it gives less than this share of the response, and so 1 % of its
# variance.
FLAT = 0.1
# A smooth bend divided by the step squared is the same at any step. A factor of this much over
# steps that differ 64-fold is a power of 1.78 or 2.22; a kink has 1, and a step 0.
UNEVEN = 2.5
# A slope that is wrong by this much, in units of u(y), shows in the second digit of u.
FALSE_SLOPE = 0.1
# The error of a false slope stays as the step shrinks, while that of curvature goes. It must keep
# this share of what it is at one u.
LASTING = 0.5
# Beside the input with the largest unseen response, those with this share of it are named too.
WORTH_NAMING = 0.1
# Interactions are left to Monte Carlo, unless they are this many times u(y): then u is no guide.
DWARFING = 10.0

# Over whole draws of the inputs, the model must follow this share of what its slopes predict.
# Below it, u is too large by half or more; a median of many follows 0.02, and a sine at 1 rad 0.61.
FOLLOWED = 0.55
_DRAWS = 24
# Fewer will do once they have moved every output by 2u in all, and none has strayed from its slopes
# by this share of that. The rest could then hardly bring it down to `FOLLOWED`.
_LEAST_DRAWS, _STRAYED = 6, 0.1

_MOST_DIRECTIONS = 128
_MOST_ELEMENTS_APART = 16
_ADVICE = "Derivatives cannot be trusted here; use monte_carlo."


def warn_of_infinite_slopes(result: FlatFirstOrder) -> None:
    if is_traced(result.u) or np.isfinite(result.u).all() or is_traced(result):
        return
    joint, place = result.joint, int(np.argmin(np.isfinite(result.u)))
    names = [
        joint.entries[number].name_at(element)
        for number, rows in enumerate(result.rows)
        if rows is not None
        for element in np.flatnonzero(~np.isfinite(rows[:, place]) & (entry_u(joint, number) > 0))[
            :4
        ]
    ]
    warn(
        f"The derivative of {result.outputs.name_at(place)} in {listing(names, 4) or 'an input'} "
        f"is not finite at the estimates, as at a kink or a singular point. {_ADVICE}"
    )


class CheckedPoint(NamedTuple):
    """What is checked: the estimates, and what first order makes of them."""

    entries: tuple[Entry, ...]
    values: tuple[Array, ...]
    # For each uncertain input: its flat u, and how far its distribution extends in units of u.
    input_u: dict[int, Array]
    reach: dict[int, float]
    rows: tuple[Array, ...]
    outputs: Outputs
    y: Array
    u: Array
    where: str = ""
    # Gives whole draws of the inputs, unless `entries` are those of one point among many.
    joint: Joint | None = None

    @classmethod
    def of(cls, result: FlatFirstOrder) -> "CheckedPoint":
        joint = result.joint
        return cls(
            joint.entries,
            joint.flat_values(),
            {number: entry_u(joint, number) for number in joint.uncertain},
            {number: _reach(joint, number) for number in joint.uncertain},
            result.rows,
            result.outputs,
            result.value,
            result.u,
            joint=joint,
        )


def _reach(joint: Joint, number: int) -> float:
    """`REACH`, or less for a bounded input, beyond whose limits the model may do as it likes."""
    first, *others = joint.terms_by_entry[number]
    cause = joint.causes[first.cause]
    low, high = cause.law.support(*cause.parameters)
    return REACH if others else float(np.clip(np.minimum(-low, high).min(), 1.0, REACH))


class _Directions(NamedTuple):
    """Ways to move the inputs by one u. The last moves them all."""

    names: list[str]
    steps: dict[int, np.ndarray]  # For each input: (directions, elements)
    reach: np.ndarray  # How far each direction's distribution extends, in units of u.


def _directions(point: CheckedPoint, most: int) -> _Directions:
    names: list[str] = []
    reach: list[float] = []
    moves = {}
    for number, u in point.input_u.items():
        entry = point.entries[number]
        apart = entry.size <= _MOST_ELEMENTS_APART
        moves[number] = len(names) + (np.arange(entry.size) if apart else 0), u
        names += entry.names if apart else [entry.name]
        reach += [point.reach[number]] * (len(names) - len(reach))
    count = min(len(names), most)
    steps = {}
    for number, (rows, u) in moves.items():
        steps[number] = np.zeros((count + 1, len(u)))
        # Signs without a pattern, so that the elements of an array neither cancel nor add up.
        signed = u if len(u) == 1 else u * np.random.default_rng(number).choice([-1, 1], len(u))
        steps[number][rows % count, np.arange(len(u))] = steps[number][count] = signed
    merged = [" or ".join(names[n::count][:3]) for n in range(count)]
    return _Directions(merged, steps, np.array([*(min(reach[n::count]) for n in range(count)), 1]))


def diagnose(trace: Trace, point: CheckedPoint, *, smooth_is_fine: bool = False) -> None:
    """Warn where the model does not respond as the coefficients say.

    `smooth_is_fine` is for a result that has counted the curvature already.
    """
    if not point.input_u:
        return
    most = min(
        _MOST_DIRECTIONS,
        max(2, WORKING_ELEMENTS // 4 // max(trace.width, sum(map(len, point.values)))),
    )
    directions, values = _directions(point, most), point.values
    outputs = at_points(trace, values)

    def respond(distance: Array, steps: Mapping[int, Array] = directions.steps) -> np.ndarray:
        """The changes of the outputs, (2, directions, outputs), to both sides."""
        signed = np.array([1.0, -1.0])[:, None, None] * np.reshape(distance, (-1, 1))
        moved = {
            number: (values[number] + signed * step).reshape(-1, step.shape[1])
            for number, step in steps.items()
        }
        return (outputs(moved) - point.y).reshape(2, -1, len(point.y))

    try:
        with np.errstate(all="ignore"):
            _judge(point, directions, respond, smooth_is_fine)
    except jax.errors.JaxRuntimeError:
        return  # The model refuses a nearby point, which says nothing of its derivatives.


def _judge(
    point: CheckedPoint,
    directions: _Directions,
    respond: Callable[..., np.ndarray],
    smooth_is_fine: bool,
) -> None:
    far = respond(directions.reach)
    u, reach = point.u, directions.reach[:, None]
    if any(point.rows[number] is None for number in directions.steps):
        # Without T, all that can be seen is a u that is far too small.
        _report(point, _all_together(point, respond(1.0)), ["the inputs"], _UNSEEN)
        return
    predicted: Array = sum(step @ _finite(point.rows[n]) for n, step in directions.steps.items())
    miss = np.fmax(abs(far[0] - reach * predicted), abs(far[1] + reach * predicted))
    if not (miss > CLOSER_LOOK * u + 16 * EPSILON * abs(point.y)).any():
        return

    near, middle, one = (respond(step) for step in (1 / 64, 1 / 4, 1.0))
    floor = _rounding_floor(point, one)
    size = np.fmax(np.fmax(*abs(one)), np.fmax(*abs(far)) / reach**2)[:-1]
    size = np.where(np.isfinite(size) & (size > floor), size, 0.0)
    flat = _flat(np.stack([_slope(point, directions, row) for row in range(len(size))]), size, u)

    # The even part of a smooth response falls with the square of the step.
    bends = [(pair[0] + pair[1])[:-1] / 2 for pair in (near, middle, one)]
    ratios = np.array([bends[0] * 64**2, bends[1] * 4**2]) / bends[2]
    uneven = ((ratios < 1 / UNEVEN) | (ratios > UNEVEN)).any(axis=0) & (
        abs(bends[2]) > 64**2 * floor
    )
    kinked = uneven & (abs(bends[2]) > MATERIAL * u) & ~flat & (size > 0)

    secants = np.array(
        [(p[0] - p[1])[:-1] / (2 * h) for p, h in ((near, 1 / 64), (middle, 1 / 4), (one, 1))]
    )
    gaps = secants - predicted[:-1]
    false = (abs(gaps) > FALSE_SLOPE * u + 64 * floor).all(axis=0)
    false &= abs(gaps[0]) > LASTING * abs(gaps[2])
    smooth = (ratios[0] > 1 / UNEVEN) & (ratios[0] < UNEVEN) & ~false

    periods = periods_jumped(one[:, :-1]) * (flat | kinked)
    periods = np.where(periods > 0, periods, periods_jumped(far[:, :-1]) * (flat | kinked))
    if periods.any():
        row, place = np.unravel_index(periods.argmax(), periods.shape)
        effect = (
            f"within the range of {directions.names[row]!r}. First order is not affected, "
            "but monte_carlo and perturbation are."
        )
        warn(
            wrap_message(
                point.outputs.name_at(int(place)) + point.where, periods[row, place], effect
            )
        )
    wraps = periods.any(axis=0)
    flat, kinked, false = flat & ~wraps, kinked & ~wraps, false & ~wraps
    _report(point, flat & smooth & (not smooth_is_fine), directions.names, _STATIONARY)
    _report(point, flat & ~smooth, directions.names, _VANISHING)
    _report(point, kinked, directions.names, _KINK)
    _report(point, false & ~flat & ~kinked & (size > 0), directions.names, _FALSE)
    alone = flat.any(axis=0) | kinked.any(axis=0) | false.any(axis=0) | wraps
    _report(point, _all_together(point, one) & ~alone, ["the inputs together"], _UNSEEN)
    wraps_far = periods_jumped(far).any(axis=0)
    _report(
        point,
        _unfollowed(point, directions, respond, floor) & ~alone & ~wraps_far,
        ["the inputs"],
        _LOCAL,
    )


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
_UNSEEN = "{y} responds to {x} far more than its slopes show, as a product of zeros does."
_LOCAL = (
    "{y} follows its sensitivity coefficients only very near the estimates of {x}, as a median, a "
    "maximum or a clipped value does, so u is too large."
)


def _unfollowed(
    point: CheckedPoint, directions: _Directions, respond: Callable[..., np.ndarray], floor: Array
) -> np.ndarray:
    """Where whole draws move an output much less than its slopes say, though each slope is true."""
    joint, rows = point.joint, len(directions.reach)
    if joint is None or joint.entries is not point.entries:
        return np.zeros((1, len(point.u)), bool)
    generator, roots = np.random.default_rng(0), [matrix_root(b.matrix) for b in joint.blocks]
    followed, found, expected = np.zeros((3, len(point.u)))
    limits = {number: point.reach[number] * u for number, u in point.input_u.items()}
    for done in range(rows, _DRAWS + rows, rows):
        z = mix(joint, generator.normal(size=(joint.cause_offsets[-1], rows)), roots)
        moved = deviations(joint, np.split(z, joint.cause_offsets[1:-1]), rows)
        steps = {n: np.clip(moved[n].T, -limit, limit) for n, limit in limits.items()}
        predicted: Array = sum(step @ _finite(point.rows[n]) for n, step in steps.items())
        up, down = respond(np.ones(rows), steps)
        predicted = np.where(np.isfinite(up - down), predicted, 0.0) / point.u
        response = np.where(np.isfinite(up - down), up - down, 0.0) / (2 * point.u)
        followed += (response * predicted).sum(axis=0)
        found += (response**2).sum(axis=0)
        expected += (predicted**2).sum(axis=0)
        is_near = found - 2 * followed + expected <= _STRAYED**2 * expected
        if done >= _LEAST_DRAWS and (is_near & (expected >= 4)).all():
            break
    # Across a pole the model goes against its slopes too, but u is not too large there.
    return ((followed < FOLLOWED * expected) & (found < expected) & (point.u > 64 * floor))[None]


def _flat(slope: np.ndarray, size: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Where a response dwarfs c·u, and together with others of its kind matters to u."""
    flat = (slope < FLAT * size) & (norm(size * (slope < FLAT * size)) > MATERIAL * u)
    return flat & (size > WORTH_NAMING * size.max(axis=0, where=flat, initial=0.0))


def warn_of_flat_responses(
    point: CheckedPoint, names: list[str], amounts: np.ndarray, changes: np.ndarray
) -> None:
    """The same test from c·u and the changes at ±u, (2, inputs, outputs), of a black box."""
    size = np.fmax(*abs(changes))
    size = np.where(np.isfinite(size) & (size > _rounding_floor(point, changes)), size, 0.0)
    _report(point, _flat(abs(amounts), size, point.u), names, _STATIONARY)


def _finite(rows: np.ndarray) -> np.ndarray:
    return rows if np.isfinite(rows.sum()) else np.where(np.isfinite(rows), rows, 0.0)


def _slope(point: CheckedPoint, directions: _Directions, row: int) -> np.ndarray:
    """The root sum of squares of c·u over the elements that one direction moves."""
    parts = [
        norm(step[row][:, None] * _finite(point.rows[number]))
        for number, step in directions.steps.items()
        if step[row].any()
    ]
    return norm(np.array(parts).reshape(len(parts), len(point.u)))


def _all_together(point: CheckedPoint, one: np.ndarray) -> np.ndarray:
    bend = abs(one[0, -1] + one[1, -1]) / 2
    return (np.isfinite(bend) & (bend > DWARFING * point.u + _rounding_floor(point, one)))[None]


def _rounding_floor(point: CheckedPoint, change: np.ndarray) -> np.ndarray:
    """How much each output may change through rounding alone."""
    y = abs(point.y)
    floor = np.empty_like(y)
    for leaf, start in point.outputs.leaves():
        floor[start : start + leaf.size] = y[start : start + leaf.size].max()
    for value, rows in zip(point.values, point.rows, strict=True):
        if rows is not None:
            floor += abs(value) @ abs(_finite(rows))
    # What is left of a cancellation is tiny beside the inputs, and has few significant bits.
    largest = max(1.0, *(abs(value).max() for value in point.values))
    mantissas = np.frexp(np.nan_to_num(change))[0] * 2**26
    residue = (mantissas == np.round(mantissas)).all(axis=(0, 1))
    return 64 * EPSILON * np.where(residue, np.maximum(floor, largest), floor)


def _report(point: CheckedPoint, found: np.ndarray, names: list[str], message: str) -> None:
    found = found & np.isfinite(point.u)
    if found.any():
        places = np.flatnonzero(found.any(axis=0))
        others = f" (like {len(places) - 1:,} more outputs)" if len(places) > 1 else ""
        culprits = [names[row] for row in np.flatnonzero(found[:, places[0]])]
        x = culprits[0] if culprits[0].startswith("the ") else listing(culprits, 4)
        y = point.outputs.name_at(places[0]) + point.where + others
        warn(f"{message.format(y=y, x=x)} {_ADVICE}")
