"""A Jacobian of so many inputs and outputs that it is only ever seen a block at a time."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from autounc._arrays import Array, nonzero, pytree, static
from autounc._joint.joint import Joint
from autounc._joint.propagation.components import DofDenominator, Spread, deviations, mix
from autounc._limits import TOO_MANY_OUTPUTS, equal_blocks, points_at_once, require_dense
from autounc._model.jacobian.dense import Jacobian, block_power_sums, finite
from autounc._model.jacobian.derivatives import MOST_REPAIR_WORK, Linearisation
from autounc._model.packing import Rows
from autounc._progress import reporter

_HINT = "(sweep is quicker for a model of one point)"


@pytree
class BlockwiseJacobian(Jacobian):
    """`deferred` is for the inputs that are exact, and `linearisation` for the rest."""

    linearisation: Linearisation = static(default=None)

    @property
    def is_dense(self) -> bool:
        return False

    def rows(self, entries: Sequence[int]) -> list[Array | None]:
        size = sum(len(self.linearisation.values[number]) for number in entries)
        require_dense(size, len(self.columns), "The Jacobian", TOO_MANY_OUTPUTS)
        varied = self._rows_of_varied([n for n in entries if n in self.linearisation.entries])
        exact = [number for number in entries if number not in varied]
        rows = varied | dict(zip(exact, super().rows(exact), strict=True))
        return [rows[number] for number in entries]

    def _rows_of_varied(self, entries: Sequence[int]) -> Rows:
        whole, columns = self.linearisation, np.array(self.columns)
        if len(entries) == len(whole.entries):
            return whole.split(whole.rows(columns=columns))
        return {number: whole.rows(whole.span(number), columns) for number in entries}

    def spread(self, joint: Joint) -> Spread:
        return _SpreadByBlocks(self, joint)

    def products(self, steps: np.ndarray) -> np.ndarray | None:
        """`times` for steps of the joined inputs, with any NaN; None if it is not cheap."""
        changes = self.linearisation.forward(steps)
        return None if changes is None else changes[:, self.index]

    @property
    def index(self) -> slice | np.ndarray:
        """The columns, for indexing. A range is all of them."""
        return slice(None) if isinstance(self.columns, range) else np.array(self.columns)

    def times(self, steps: Rows) -> np.ndarray:
        joined = self.linearisation.joined(steps)
        if (changes := self.products(joined)) is None:
            changes = np.full((len(joined), len(self.columns)), np.nan)
        if len(places := np.flatnonzero(~np.isfinite(changes.sum(axis=0)))):
            changes, again = np.array(changes), np.zeros((len(joined), len(places)))
            for down, across, block in self.selected(places)._blocks():
                again[:, across] += joined[:, down] @ finite(block)
            changes[:, places] = again
        return changes

    def power_sums(self, steps: Rows, power: int, scale: np.ndarray) -> np.ndarray:
        joined = self.linearisation.joined(steps)
        sums = np.zeros((len(joined), len(self.columns)))
        for down, across, block in self._blocks():
            sums[:, across] += block_power_sums(block, joined[:, down], power, scale[across])
        return sums

    def _blocks(self) -> Iterator[tuple[slice, slice, np.ndarray]]:
        whole = self.linearisation
        return whole.blocks(np.arange(whole.size), np.array(self.columns))


def _with_progress(count: int, width: int) -> Iterator[tuple[np.ndarray, int]]:
    """Equal blocks of indices, each with the number of those that are not repeats."""
    with reporter(None, f"Jacobian {_HINT}", f"derivatives {_HINT}") as report:
        for block in equal_blocks(count, min(count, points_at_once(width))):
            yield block, block[-1] + 1 - block[0]
            report(block[-1] + 1, count)


@dataclasses.dataclass(frozen=True, eq=False)
class _SpreadByBlocks(Spread):
    jacobian: BlockwiseJacobian
    joint: Joint

    @functools.cached_property
    def _totals(self) -> np.ndarray:
        """The scale, the two sums and the denominator of the dof, as four rows.

        They take a pass for each output or for each element of a cause, whichever are fewer.
        """
        jacobian, elements = self.jacobian, self.joint.cause_offsets[-1]
        whole, places = jacobian.linearisation, np.arange(len(jacobian.columns))
        with np.errstate(invalid="ignore"):
            by_outputs = not elements or (len(places) <= elements and whole.has_reverse_mode())
            if by_outputs or (totals := self._by_causes()) is None:
                return self._by_outputs(places)
            with_nan = np.flatnonzero(np.isnan(totals.sum(axis=0)))
            if 0 < len(with_nan) * whole.width <= MOST_REPAIR_WORK:
                totals[:, with_nan] = self._by_outputs(with_nan)
            return totals

    @property
    def scale(self) -> Array:
        return self._totals[0]

    def sums(self) -> tuple[Array, Array]:
        return self._totals[1], self._totals[2]

    def dof_denominator(self) -> Array:
        return self._totals[3]

    def covariance(self) -> tuple[Array, Array]:
        return self.jacobian.components(self.joint).covariance()

    def _by_outputs(self, places: np.ndarray) -> np.ndarray:
        joint, totals = self.joint, np.zeros((4, len(places)))
        has_dof = any(np.isfinite(cause.dof).any() for cause in joint.causes)
        for block, _ in _with_progress(len(places), max(joint.size, joint.cause_offsets[-1])):
            components = self.jacobian.selected(places[block]).components(joint)
            totals[:3, block] = components.scale, *components.sums()
            if has_dof:
                totals[3, block] = components.dof_denominator()
        return totals

    def _by_causes(self) -> np.ndarray | None:
        joint, jacobian = self.joint, self.jacobian
        count, starts = joint.cause_offsets[-1], joint.cause_offsets

        def respond(z: np.ndarray) -> Array:
            moved = deviations(joint, np.split(z, starts[1:-1]), z.shape[1])
            steps = {number: moved[number].T for number in joint.uncertain}
            return jacobian.products(jacobian.linearisation.joined(steps))

        # The response to a few random draws of all causes has the size of u.
        if (mixtures := respond(np.random.default_rng(0).normal(size=(count, 3)))) is None:
            return None
        totals, denominator = np.zeros((4, len(jacobian.columns))), DofDenominator()
        scale = totals[0] = nonzero(abs(mixtures).max(axis=0))
        dofs = np.concatenate([cause.flat(cause.dof) for cause in joint.causes])
        owners = np.repeat(np.arange(len(joint.causes)), np.diff(starts))
        for block, new in _with_progress(count, max(len(scale), joint.size, count)):
            z = (np.arange(count)[:, None] == block).astype(float)
            own = respond(z)[:new] / scale
            owed = own * (respond(mix(joint, z))[:new] / scale if joint.blocks else own)
            totals[1] += owed.sum(axis=0)
            totals[2] += (own**2).sum(axis=0)
            for cause in np.unique(owners[block]):
                rows = np.flatnonzero(owners[block[:new]] == cause)
                denominator.add(owed[rows], dofs[block[rows]], joint.causes[cause].ensemble)
        totals[3] = denominator.total
        return totals
