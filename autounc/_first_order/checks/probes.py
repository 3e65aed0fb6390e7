"""The model's response to moves of its inputs, for `diagnostics` to judge."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from autounc._arrays import Array
from autounc._first_order.result import FlatFirstOrder
from autounc._joint.joint import Entry, Joint, offsets
from autounc._joint.propagation.components import deviations
from autounc._joint.propagation.pointwise import entry_u
from autounc._limits import points_at_once
from autounc._model.jacobian.dense import Jacobian
from autounc._model.outputs import Outputs
from autounc._model.packing import SMALL_INPUT, Rows
from autounc._model.program.program import Program

# In units of an input's u: the edge of its likely range, which holds 99.7 % of a normal one.
REACH = 3.0
# The least slope of the model's response, regressed on the linear one over random draws of all
# inputs. Below it, u is too large by half or more. A median of many has 0.02, a sine at 1 rad 0.61.
FOLLOWED = 0.55

_MOST_DIRECTIONS = 128
# A call of a model that is no wider than this takes as long for these pairs of points as for one.
_NARROW, _PAIRS_IF_NARROW = 2048, 8
_DRAWS = 24
# Fewer will do once they have moved every output by 2u in all, and none has strayed from its slopes
# by this share of that. The rest could then hardly bring it down to `FOLLOWED`.
_LEAST_DRAWS, _STRAYED = 6, 0.1
# Past this many, normal variates take longer to draw than the model takes to run.
_MOST_FRESH = 4096


@dataclasses.dataclass(frozen=True, eq=False)
class CheckedPoint:
    """What is checked: the estimates, and what first order makes of them.

    The elements of the uncertain inputs are numbered consecutively, as one vector.
    """

    entries: tuple[Entry, ...]
    values: tuple[Array, ...]
    # For each uncertain input: its flat u, and how far its distribution extends in units of u.
    input_u: Rows
    reach: dict[int, float]
    jacobian: Jacobian
    outputs: Outputs
    y: Array
    u: Array
    where: str = ""
    # For joint draws of the inputs. None for one point of a sweep.
    joint: Joint | None = None

    @classmethod
    def of(cls, result: FlatFirstOrder) -> "CheckedPoint":
        joint = result.joint
        return cls(
            joint.entries,
            joint.flat_values(),
            {number: entry_u(joint, number) for number in joint.uncertain},
            {number: _reach(joint, number) for number in joint.uncertain},
            result.jacobian,
            result.outputs,
            result.value,
            result.u,
            joint=joint,
        )

    @functools.cached_property
    def starts(self) -> list[int]:
        return offsets([len(u) for u in self.input_u.values()])

    def by_input(self, vectors: np.ndarray) -> Rows:
        """From (count, elements) of all uncertain inputs."""
        spans = zip(self.input_u, self.starts, self.starts[1:], strict=False)
        return {number: vectors[:, start:stop] for number, start, stop in spans}

    def owners(self, elements: np.ndarray) -> list[Entry]:
        """The inputs that some elements belong to."""
        numbers, counts = list(self.input_u), np.diff(np.searchsorted(elements, self.starts))
        return [self.entries[numbers[place]] for place in np.flatnonzero(counts)]

    def name(self, elements: np.ndarray) -> str:
        """What a message calls some elements."""
        owners = self.owners(elements)
        if len(elements) > 1:
            return " or ".join(entry.name for entry in owners[:3])
        start = self.starts[np.searchsorted(self.starts, elements[0], "right") - 1]
        return owners[0].name_at(elements[0] - start)


def _reach(joint: Joint, number: int) -> float:
    """`REACH`, or less for a bounded input, beyond whose limits the model does not matter."""
    first, *others = joint.terms_by_entry[number]
    cause = joint.causes[first.cause]
    low, high = cause.law.support(*cause.parameters)
    return REACH if others else float(np.clip(np.minimum(-low, high).min(), 1.0, REACH))


class Direction(NamedTuple):
    """Some elements, in rising order, that are moved together by one u each."""

    elements: np.ndarray
    # How far their distributions extend, in units of u.
    reach: float


class Probes:
    """Runs the model at `pairs` pairs of points in every call, so that one compilation serves.

    Each element of a small input is a direction. A large input is two, chosen at random, since a
    median follows its slope only if all its elements move at once.
    """

    def __init__(self, program: Program, point: CheckedPoint) -> None:
        self.program, self.point = program, point
        self._moves = np.concatenate(list(point.input_u.values()))
        directions, seen = [], dict[tuple[float, ...], int]()
        for (number, u), start in zip(point.input_u.items(), point.starts, strict=False):
            parts = list(np.arange(len(u))[:, None]) if len(u) <= SMALL_INPUT else []
            if len(u) > 1:
                # Signs without a pattern, so that the elements neither cancel nor add up. They
                # follow from the input's numbers, and not from its name or its place.
                key = float(point.values[number].sum()), float(u.sum())
                seen[key] = seen.get(key, 0) + 1
                random = np.random.default_rng([*np.array(key).view(np.uint64), seen[key]])
                bits = np.frombuffer(random.bytes(len(u)), np.int8)
                self._moves[start : start + len(u)] *= 1 - (bits & 2)
                if len(u) > SMALL_INPUT:
                    parts = [np.flatnonzero((bits & 1) == half) for half in (0, 1)]
            directions += [Direction(start + x, point.reach[number]) for x in parts if len(x)]
        count = min(len(directions), _MOST_DIRECTIONS)
        self.directions = [_merged(directions[n::count]) for n in range(count)]
        self.all_together = Direction(np.arange(len(self._moves)), 1.0)
        width = max(program.trace.width, sum(map(len, point.values)))
        is_cheap = width <= _NARROW and not program.is_pointwise
        wanted = max(count + 1, _PAIRS_IF_NARROW if is_cheap else 0)
        rounds = -(-wanted // points_at_once(width))
        self.pairs = -(-wanted // rounds)
        self._points = {n: np.tile(point.values[n], (2 * self.pairs, 1)) for n in point.input_u}

    def steps(self, directions: Sequence[Direction]) -> Iterator[np.ndarray]:
        """Their moves, as (count, elements) for as many at a time as there are `pairs`."""
        for start in range(0, len(directions), self.pairs):
            steps = np.zeros((len(directions[start : start + self.pairs]), len(self._moves)))
            for step, (elements, _) in zip(steps, directions[start:], strict=False):
                index = elements if len(elements) < len(step) else slice(None)
                step[index] = self._moves[index]
            yield steps

    def predicted(self, steps: np.ndarray) -> np.ndarray:
        """The changes of the outputs to first order, (count, outputs)."""
        return self.point.jacobian.times(self.point.by_input(steps))

    def changes(self, steps: np.ndarray) -> np.ndarray:
        """The changes of the outputs to both sides of the estimates, (2, count, outputs)."""
        for number, step in self.point.by_input(steps).items():
            up, down = self._points[number].reshape(2, self.pairs, -1)[:, : len(step)]
            np.add(self.point.values[number], step, out=up)
            np.subtract(self.point.values[number], step, out=down)
        outputs = self.program.at(self._points).reshape(2, self.pairs, -1)
        return outputs[:, : len(steps)] - self.point.y

    def respond(
        self, directions: Sequence[Direction], distance: float, places: np.ndarray
    ) -> np.ndarray:
        """The same at so many u along some directions, for the outputs at some places."""
        changes = [self.changes(distance * steps)[..., places] for steps in self.steps(directions)]
        return np.concatenate(changes, axis=1)


def _merged(directions: Sequence[Direction]) -> Direction:
    if len(directions) == 1:
        return directions[0]
    elements = np.concatenate([x.elements for x in directions])
    return Direction(elements, min(x.reach for x in directions))


def overpredicted(probes: Probes, wanted: np.ndarray) -> np.ndarray:
    """Of the outputs at some places, those that random draws move much less than their slopes say.

    Each slope of a median, a maximum or a clipped value is true, but only very near the estimates.
    """
    point, joint = probes.point, probes.point.joint
    if joint is None or not len(wanted):
        return wanted[:0]
    roots, u = [block.root() for block in joint.blocks], point.u[wanted]
    followed, actual, expected = np.zeros((3, len(wanted)))
    limits = np.concatenate([point.reach[number] * x for number, x in point.input_u.items()])
    starts = offsets(joint.score_counts)
    for done, z in enumerate(_normal_scores(starts[-1], probes.pairs), 1):
        draws = np.split(z, starts[1:-1])
        for block, root in zip(joint.blocks, roots, strict=True):
            mixed = root(np.concatenate([draws[cause] for cause in block.causes]))
            ends = offsets([joint.causes[cause].size for cause in block.causes])[1:-1]
            for cause, rows in zip(block.causes, np.split(mixed, ends), strict=True):
                draws[cause] = rows
        moved = deviations(joint, draws, len(z.T))
        steps = np.clip(np.concatenate([moved[n] for n in point.input_u]).T, -limits, limits)
        up, down = probes.changes(steps)[..., wanted]
        predicted = np.where(np.isfinite(up - down), probes.predicted(steps)[:, wanted], 0.0) / u
        response = np.where(np.isfinite(up - down), up - down, 0.0) / (2 * u)
        followed += (response * predicted).sum(axis=0)
        actual += (response**2).sum(axis=0)
        expected += (predicted**2).sum(axis=0)
        is_near = (actual - 2 * followed + expected <= _STRAYED**2 * expected) & (expected >= 4)
        if done * probes.pairs >= _LEAST_DRAWS and is_near.all():
            break
    # Across a pole the model goes against its slopes too, but u is not too large there.
    return wanted[(followed < FOLLOWED * expected) & (actual < expected)]


def _normal_scores(elements: int, draws: int) -> Iterator[np.ndarray]:
    """Some draws at a time, (elements, draws). Long draws reuse magnitudes, with new signs."""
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
