"""Where a model's arithmetic is too coarse for its uncertainties: a rough black box, or float32."""

import contextlib

import numpy as np

from autounc._arrays import EPSILON, Array, nonzero
from autounc._doubts import DoubtKind, warn
from autounc._errors import ModelError, listing
from autounc._first_order.checks.diagnostics import diagnose
from autounc._first_order.checks.probes import CheckedPoint, Probes
from autounc._model.boxes.differences import element_blocks
from autounc._model.jacobian.dense import Jacobian
from autounc._model.packing import Rows
from autounc._model.program.program import Program

# Noise, or an error in a slope, that is this share of u begins to show in its second digit.
NOISY = 0.01


def checked(program: Program, point: CheckedPoint, check: bool) -> Rows:
    """Warn of whatever puts the coefficients at a point in doubt, and return `rough_slopes`."""
    is_single = program.epsilon > EPSILON and point.input_u
    if is_single and program.warn_if_unresolved(_magnitudes(point), point.u, point.where):
        return {}
    rough = rough_slopes(program, point) if program.trace.boxes else {}
    if check and not rough:
        diagnose(program, point)
    return rough


def rough_slopes(program: Program, point: CheckedPoint, *, are_local: bool = True) -> Rows:
    """For each input in which some outputs have no usable slope, a mask of those. It warns of them.

    Such an output stays still over a short step though not over the input's range, or is noisy.
    Slopes that `are_local`, and not from a step of u already, must also hold at some step.
    """
    if not point.input_u:
        return {}
    probes, places = Probes(program, point), np.arange(len(point.u))
    directions = probes.directions
    reach = min(direction.reach for direction in directions)
    # A model may refuse a nearby point, which says nothing of its slopes.
    with np.errstate(all="ignore"), contextlib.suppress(ModelError):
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


def _warn_of_roughness(point: CheckedPoint, rough: Rows, is_mended: bool) -> None:
    places = np.flatnonzero(np.any(list(rough.values()), axis=0))
    names = [point.entries[number].name for number in rough]
    effect = "Its step was taken from u instead, so" if is_mended else "So"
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
