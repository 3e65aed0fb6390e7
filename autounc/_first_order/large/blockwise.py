"""First order for so many inputs and outputs that T is only ever seen a block at a time."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np

from autounc._arrays import EPSILON, Array, nonzero, root
from autounc._errors import ModelError
from autounc._joint.joint import Joint
from autounc._joint.propagation.components import (
    DofPool,
    combine,
    component_matrix,
    deviations,
    mix,
)
from autounc._limits import WORKING_ELEMENTS
from autounc._model.batching import batch_size, in_batches
from autounc._model.jacobian.derivatives import Rows, differentiate, in_either_mode, prefers_reverse
from autounc._model.trace import FlatModel, Trace
from autounc._progress import reporter

_HINT = "(sweep is quicker for a model of one point)"


def deferred_rows(
    trace: Trace, values: Sequence[Array], entries: Sequence[int], columns: np.ndarray
) -> Rows:
    """The rows of T for those of the inputs in which the model has a derivative."""
    rows: Rows = {}
    for entry in set(entries).intersection(trace.positions):
        try:
            rows |= in_either_mode(
                lambda mode, entry=entry: differentiate(  # type: ignore[misc]
                    trace, values, [[entry]], reverse=mode, columns=columns
                )[1],
                prefers_reverse(len(values[entry]), len(columns)),
            )
        except ModelError:
            continue
    return rows


def spread_by_blocks(trace: Trace, joint: Joint, uncertain: Sequence[int]) -> tuple[Array, Array]:
    """u and the effective dof of every output."""

    def compute(reverse: bool) -> tuple[Array, Array]:
        with np.errstate(invalid="ignore"):
            return (_by_outputs if reverse else _by_causes)(trace, joint, uncertain)

    return in_either_mode(compute, trace.outputs.size <= joint.cause_offsets[-1])


def _blocks(count: int, other: int) -> Iterator[np.ndarray]:
    """Equal blocks of indices, so that one compilation serves; the last runs past the end."""
    size = min(count, max(1, WORKING_ELEMENTS // 4 // other))
    with reporter(None, f"Jacobian {_HINT}", f"derivatives {_HINT}") as report:
        for start in range(0, count, size):
            yield np.arange(start, start + size)
            report(min(count, start + size), count)


def _by_outputs(trace: Trace, joint: Joint, uncertain: Sequence[int]) -> tuple[Array, Array]:
    outputs, values = trace.outputs.size, joint.flat_values()
    limited = any(np.isfinite(cause.dof).any() for cause in joint.causes)
    u, dof = np.empty(outputs), np.full(outputs, np.inf)
    for block in _blocks(outputs, max(joint.size, joint.cause_offsets[-1])):
        columns = np.minimum(block, outputs - 1)
        _, rows = differentiate(trace, values, [uncertain], reverse=True, columns=columns)
        by_entry = [rows.get(number) for number in range(len(values))]
        components = combine(joint, component_matrix(joint, by_entry, len(columns)))
        u[columns] = components.u
        if limited:
            dof[columns] = components.dof
    return u, dof


def _responses(model: FlatModel, batch: int, values: Sequence[Array], steps: Rows) -> Array:
    """A kernel: the first-order change of the outputs along each of several directions."""

    def function(moved: Rows) -> Array:
        return model([moved.get(number, value) for number, value in enumerate(values)])

    start = {number: values[number] for number in steps}
    return in_batches(lambda step: jax.jvp(function, (start,), (step,))[1], steps, batch)


def _by_causes(trace: Trace, joint: Joint, uncertain: Sequence[int]) -> tuple[Array, Array]:
    """The sums of `Components`, gathered over blocks of the causes' elements."""
    count, starts = joint.cause_offsets[-1], joint.cause_offsets

    def respond(z: np.ndarray) -> np.ndarray:
        moved = deviations(joint, np.split(z, starts[1:-1]), z.shape[1])
        steps = {number: moved[number].T for number in uncertain}
        return np.asarray(trace.run(_responses, batch_size(trace), joint.flat_values(), steps))

    # The response to a few mixtures of all causes has the size of u.
    scale = nonzero(abs(respond(np.random.default_rng(0).normal(size=(count, 3)))).max(axis=0))
    dofs = np.concatenate([cause.flat(cause.dof) for cause in joint.causes])
    owners = np.repeat(np.arange(len(joint.causes)), np.diff(starts))
    variance, squares = np.zeros((2, trace.outputs.size))
    pool = DofPool()
    for block in _blocks(count, max(trace.outputs.size, joint.size, count)):
        z = (np.arange(count)[:, None] == block).astype(float)
        own = respond(z) / scale
        matrices = [each.matrix for each in joint.blocks]
        owed = own * (respond(mix(joint, z, matrices)) / scale if joint.blocks else own)
        variance += owed.sum(axis=0)
        squares += (own**2).sum(axis=0)
        elements = block[block < count]
        for cause in np.unique(owners[elements]):
            rows = np.flatnonzero(owners[elements] == cause)
            pool.add(owed[rows], dofs[elements[rows]], joint.causes[cause].ensemble)
    variance = np.where(variance <= 4 * EPSILON * squares, 0.0, variance)
    return scale * root(variance), pool.effective(variance)
