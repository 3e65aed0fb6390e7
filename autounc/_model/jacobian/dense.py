"""What may be asked of a Jacobian, with the answers for one that is kept as dense arrays."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from autounc._arrays import Array, pytree, static
from autounc._errors import InputError
from autounc._joint.joint import Joint
from autounc._joint.propagation.components import Components, Spread, combine, component_matrix
from autounc._model.packing import Rows


@pytree
class Jacobian:
    """T, which has a row for each flat element of an input and a column for each flat output.

    Variance, checks, chains and storage use these members alone, whatever the route to T was.
    """

    # Each input's rows, or None where they are deferred or do not exist.
    kept: tuple[Array | None, ...]
    # The model's outputs that it is for.
    columns: tuple[int, ...] | range = static()
    # Computes the rows that were too many to keep, given the inputs and the columns.
    deferred: Callable[[Sequence[int], np.ndarray], Rows] | None = static(default=None)

    @property
    def is_dense(self) -> bool:
        """Whether the rows of the uncertain inputs are `kept`, unless a file has dropped them."""
        return True

    def rows(self, entries: Sequence[int]) -> list[Array | None]:
        """The rows of some inputs, as (elements, outputs); None for one that has no derivative."""
        absent = [number for number in entries if self.kept[number] is None]
        computed = self.deferred(absent, np.array(self.columns)) if absent and self.deferred else {}
        return [computed.get(number, self.kept[number]) for number in entries]

    def uncertain_rows(self, joint: Joint) -> list[Array | None]:
        """For every input of a joint: its rows if it has sources, and otherwise None."""
        rows = dict(zip(joint.uncertain, self.rows(joint.uncertain), strict=True))
        if any(piece is None for piece in rows.values()):
            raise InputError(
                "This result was stored without its Jacobian, which was too large. It has .value, "
                ".u and intervals; for more, run the model again."
            )
        return [rows.get(number) for number in range(len(self.kept))]

    def selected(self, places: np.ndarray) -> Self:
        """The same for the outputs at some places."""
        if is_all(places, len(self.columns)):
            return self
        kept = tuple(None if rows is None else rows[..., places] for rows in self.kept)
        if self.is_dense and self.deferred is None:
            return dataclasses.replace(self, kept=kept, columns=range(len(places)))
        columns = tuple(self.columns[place] for place in places.tolist())
        return dataclasses.replace(self, kept=kept, columns=columns)

    def components(self, joint: Joint) -> Components:
        matrix = component_matrix(joint, self.uncertain_rows(joint), len(self.columns))
        return combine(joint, matrix)

    def spread(self, joint: Joint) -> Spread:
        """What the sources of a joint do to the outputs."""
        return self.components(joint)

    def times(self, steps: Rows) -> np.ndarray:
        """The outputs' first-order changes, (count, outputs), for (count, elements) of each input.

        Here and in `power_sums`, a coefficient that is not finite counts as 0.
        """
        changes: Array = sum(step @ finite(self.kept[number]) for number, step in steps.items())
        return changes

    def power_sums(self, steps: Rows, power: int, scale: np.ndarray) -> np.ndarray:
        """The same with |c·step/scale| to the power 1 or 2 in place of c·step.

        The steps must not differ in how far they move an element, unless they do not move it.
        """
        sums: Array = sum(
            block_power_sums(self.kept[number], step, power, scale)
            for number, step in steps.items()
        )
        return sums


def finite(rows: Array) -> np.ndarray:
    return rows if np.isfinite(rows.sum()) else np.where(np.isfinite(rows), rows, 0.0)


def block_power_sums(rows: Array, steps: np.ndarray, power: int, scale: Array) -> np.ndarray:
    """`Jacobian.power_sums` for one dense block."""
    if power == 1:
        return abs(steps) @ abs(finite(rows)) / scale
    terms = finite(rows) * abs(steps).max(axis=0)[:, None]
    terms /= scale
    terms *= terms
    return (steps != 0).astype(float) @ np.minimum(terms, 1e300, out=terms)


def is_all(indices: np.ndarray, count: int) -> bool:
    """Whether they select everything, in order, so that no copy is needed."""
    return len(indices) == count and bool((np.diff(indices) == 1).all())
