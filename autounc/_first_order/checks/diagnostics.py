"""Noticing where first order gives a confident but wrong u.

The model is evaluated to either side of each input, at the edge of its likely range. A model that
responds there as its derivatives predict costs no more. Otherwise three nearer pairs of points
tell ordinary curvature, which passes in silence, from a zero slope, a kink or a false derivative.
"""

from collections.abc import Mapping

import jax
import numpy as np

from autounc._arrays import EPSILON, Array, is_traced, nonzero, norm
from autounc._doubts import DoubtKind, warn
from autounc._errors import listing
from autounc._first_order.checks.probes import CheckedPoint, Probes, unfollowed
from autounc._first_order.flat import FlatFirstOrder
from autounc._joint.propagation.pointwise import entry_u
from autounc._model.program.periods import periods_jumped, wrap_message
from autounc._model.trace import Trace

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

DISTRUST = "Derivatives cannot be trusted here; use monte_carlo."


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
    text = (
        f"The derivative of {result.outputs.name_at(place)} in {listing(names, 4) or 'an input'} "
        f"is not finite at the estimates, as at a kink or a singular point. {DISTRUST}"
    )
    warn(result.outputs.doubt(text, DoubtKind.DERIVATIVES, np.flatnonzero(~np.isfinite(result.u))))


def diagnose(trace: Trace, point: CheckedPoint, *, smooth_is_fine: bool = False) -> None:
    """Warn where the model does not respond as the coefficients say.

    `smooth_is_fine` is for a result that has counted the curvature already.
    """
    if not point.input_u:
        return
    try:
        with np.errstate(all="ignore"):
            _judge(Probes(trace, point), smooth_is_fine)
    except jax.errors.JaxRuntimeError:
        return  # The model refuses a nearby point, which says nothing of its derivatives.


def _judge(probes: Probes, smooth_is_fine: bool) -> None:
    point, directions, respond = probes.point, probes.directions, probes.respond
    far = respond(directions.reach)
    u, reach = point.u, directions.reach[:, None]
    if any(point.rows[number] is None for number in directions.steps):
        # Without T, all that can be seen is a u that is far too small.
        one = respond(1.0)
        unseen = _all_together(point, one, _rounding_floor(point, one))
        _report(point, unseen, ["the inputs"], _UNSEEN)
        return
    slopes = point.finite_rows()
    predicted: Array = sum(step @ slopes[n] for n, step in directions.steps.items())
    miss = np.fmax(abs(far[0] - reach * predicted), abs(far[1] + reach * predicted))
    if not (miss > CLOSER_LOOK * u + 16 * EPSILON * abs(point.y)).any():
        return

    near, middle, one = (respond(step) for step in (1 / 64, 1 / 4, 1.0))
    floor = _rounding_floor(point, one)
    size = np.fmax(np.fmax(*abs(one)), np.fmax(*abs(far)) / reach**2)[:-1]
    size = np.where(np.isfinite(size) & (size > floor), size, 0.0)
    flat = _flat(_slopes(directions.steps, slopes, size), size, u)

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
    _report(point, _all_together(point, one, floor) & ~alone, ["the inputs together"], _UNSEEN)
    undecided = ~alone & ~periods_jumped(far).any(axis=0) & (u > 64 * floor)
    if undecided.any():
        _report(point, unfollowed(probes, undecided)[None], ["the inputs"], _LOCAL)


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


def _slopes(steps: Mapping[int, Array], rows: Mapping[int, Array], size: np.ndarray) -> np.ndarray:
    """For each direction, the root sum of squares of c·u over the elements that it moves.

    It is only compared with `size`, which therefore serves to scale the squares.
    """
    scale, squares = nonzero(size.max(axis=0)), np.zeros(size.shape)
    for number, step in steps.items():
        moves = rows[number] * step[-1][:, None]
        moves /= scale
        moves *= moves
        squares += (step[:-1] != 0).astype(float) @ np.minimum(moves, 1e300, out=moves)
    return scale * np.sqrt(squares)


def _all_together(point: CheckedPoint, one: np.ndarray, floor: np.ndarray) -> np.ndarray:
    bend = abs(one[0, -1] + one[1, -1]) / 2
    return (np.isfinite(bend) & (bend > DWARFING * point.u + floor))[None]


def _rounding_floor(point: CheckedPoint, change: np.ndarray) -> np.ndarray:
    """How much each output may change through rounding alone."""
    y = abs(point.y)
    floor = np.empty_like(y)
    for leaf, start in point.outputs.leaves():
        floor[start : start + leaf.size] = y[start : start + leaf.size].max()
    for number, rows in point.finite_rows().items():
        floor += abs(point.values[number]) @ abs(rows)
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
        text = f"{message.format(y=y, x=x)} {DISTRUST}"
        warn(point.outputs.doubt(text, DoubtKind.DERIVATIVES, places))
