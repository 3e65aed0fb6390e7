"""The model's response to moves of its inputs, for `diagnostics` to judge.

Each slope of a median, a maximum or a clipped value is true, but only very near the estimates.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from autounc._arrays import Array
from autounc._first_order.flat import FlatFirstOrder
from autounc._joint.correlation.copula import matrix_root
from autounc._joint.joint import Entry, Joint
from autounc._joint.propagation.components import deviations, mix
from autounc._joint.propagation.pointwise import entry_u
from autounc._limits import WORKING_ELEMENTS
from autounc._model.equations.starting_points import near_the_estimates
from autounc._model.many_inputs import at_points
from autounc._model.outputs import Outputs
from autounc._model.trace import Trace

# In units of an input's u: the edge of its likely range, which holds 99.7 % of a normal one.
REACH = 3.0

_MOST_DIRECTIONS = 128
_MOST_ELEMENTS_APART = 16
# A call of a model that is no wider than this takes as long for these pairs of points as for one.
_NARROW, _PAIRS_IF_NARROW = 2048, 8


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

    def finite_rows(self) -> dict[int, np.ndarray]:
        """The rows of T that exist, with 0 for what is not finite."""
        return {
            number: rows if np.isfinite(rows.sum()) else np.where(np.isfinite(rows), rows, 0.0)
            for number, rows in enumerate(self.rows)
            if rows is not None
        }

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


class Directions(NamedTuple):
    """Ways to move the inputs by one u. The last moves them all."""

    names: list[str]
    steps: dict[int, np.ndarray]  # For each input: (directions, elements)
    reach: np.ndarray  # How far each direction's distribution extends, in units of u.


def _directions(point: CheckedPoint, most: int) -> Directions:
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
        signed = u if len(u) == 1 else u * np.random.default_rng(number).choice([-1.0, 1.0], len(u))
        places = np.arange(len(u)) if np.ndim(rows) else slice(None)
        steps[number][rows % count, places] = steps[number][count] = signed
    merged = [" or ".join(names[n::count][:3]) for n in range(count)]
    return Directions(merged, steps, np.array([*(min(reach[n::count]) for n in range(count)), 1]))


class Probes:
    """Runs the model at `pairs` pairs of points in every call, so that one compilation serves."""

    def __init__(self, trace: Trace, point: CheckedPoint) -> None:
        width = max(trace.width, sum(map(len, point.values)))
        most = min(_MOST_DIRECTIONS, max(2, WORKING_ELEMENTS // 4 // width))
        self.point, self.directions = point, _directions(point, most)
        self.pairs = max(len(self.directions.reach), _PAIRS_IF_NARROW * (width <= _NARROW))
        self._outputs = at_points(near_the_estimates(trace, point.values), point.values)
        self._moved = {n: np.tile(point.values[n], (2 * self.pairs, 1)) for n in point.input_u}

    def along(self, steps: Mapping[int, Array], distance: Array = 1.0) -> np.ndarray:
        """The changes of the outputs, (2, steps, outputs), to both sides of the estimates."""
        distance = np.reshape(distance, (-1, 1))
        for number, step in steps.items():
            up, down = self._moved[number].reshape(2, self.pairs, -1)[:, : len(step)]
            np.multiply(step, distance, out=up)
            np.subtract(self.point.values[number], up, out=down)
            up += self.point.values[number]
        found = self._outputs(self._moved).reshape(2, self.pairs, -1)
        return found[:, : len(step)] - self.point.y

    def respond(self, distance: Array) -> np.ndarray:
        """The same in the directions, at so many u."""
        return self.along(self.directions.steps, distance)


# Over whole draws of the inputs, the model must follow this share of what its slopes predict.
# Below it, u is too large by half or more; a median of many follows 0.02, and a sine at 1 rad 0.61.
FOLLOWED = 0.55
_DRAWS = 24
# Fewer will do once they have moved every output by 2u in all, and none has strayed from its slopes
# by this share of that. The rest could then hardly bring it down to `FOLLOWED`.
_LEAST_DRAWS, _STRAYED = 6, 0.1
# Past this many, normal variates take longer to draw than the model takes to run.
_MOST_FRESH = 4096


def unfollowed(probes: Probes, wanted: np.ndarray) -> np.ndarray:
    """Marks those of the wanted outputs that whole draws move much less than their slopes say."""
    point, joint = probes.point, probes.point.joint
    if joint is None or joint.entries is not point.entries:
        return np.zeros_like(wanted)
    roots, slopes = [matrix_root(block.matrix) for block in joint.blocks], point.finite_rows()
    followed, found, expected = np.zeros((3, len(point.u)))
    limits = {number: point.reach[number] * u for number, u in point.input_u.items()}
    for done, z in enumerate(_normal_scores(joint.cause_offsets[-1], probes.pairs), 1):
        steps = _clipped(joint, mix(joint, z, roots), limits)
        predicted: Array = sum(step @ slopes[number] for number, step in steps.items())
        up, down = probes.along(steps)
        predicted = np.where(np.isfinite(up - down), predicted, 0.0) / point.u
        response = np.where(np.isfinite(up - down), up - down, 0.0) / (2 * point.u)
        followed += (response * predicted).sum(axis=0)
        found += (response**2).sum(axis=0)
        expected += (predicted**2).sum(axis=0)
        is_near = (found - 2 * followed + expected <= _STRAYED**2 * expected) & (expected >= 4)
        if done * probes.pairs >= _LEAST_DRAWS and is_near[wanted].all():
            break
    # Across a pole the model goes against its slopes too, but u is not too large there.
    return wanted & (followed < FOLLOWED * expected) & (found < expected)


def _normal_scores(elements: int, draws: int) -> Iterator[np.ndarray]:
    """Some draws at a time, (elements, draws). Many elements share their sizes, but not signs."""
    generator, count = np.random.default_rng(0), elements * draws
    for _ in range(0, _DRAWS, draws):
        if count <= _MOST_FRESH:
            yield generator.normal(size=(elements, draws))
            continue
        sizes = generator.normal(size=_MOST_FRESH + 1)
        bits = np.unpackbits(np.frombuffer(generator.bytes(count // 8 + 1), np.uint8), count=count)
        z = np.resize(sizes, count)
        z *= 2 * bits.view(np.int8) - 1
        yield z.reshape(draws, elements).T


def _clipped(joint: Joint, z: np.ndarray, limits: dict[int, Array]) -> dict[int, np.ndarray]:
    """Each input's moves, (draws, elements), kept within its likely range."""
    moved = deviations(joint, np.split(z, joint.cause_offsets[1:-1]), z.shape[1])
    return {n: np.clip(moved[n].T, -limit, limit) for n, limit in limits.items()}
