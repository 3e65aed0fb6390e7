"""Components for each element of an array on its own: an input's u, and the points of a sweep."""

import functools
import math
from collections.abc import Mapping, Sequence

import jax
import numpy as np

from autounc._arrays import Array, Shape, namespace
from autounc._errors import InputError
from autounc._joint.correlation.operators import AxesBlock
from autounc._joint.joint import Joint, Term, offsets
from autounc._joint.propagation.components import Components, scaled_by_output, weigh
from autounc._joint.sources import Effect
from autounc._joint.sparse_loading import SparseLoading, stored
from autounc._limits import require_dense


def point_components(effect: Effect, sensitivity: Array) -> Array:
    """One effect's components at each point, from sensitivities of shape (..., outputs)."""
    u = stored(effect.u) if effect.dense else effect.u[..., None]
    return weigh(sensitivity[..., None, :], u[..., None])


def combine_points(
    joint: Joint, pieces: Sequence[tuple[int, Effect, Array]], points: Shape, outputs: int
) -> Components:
    """Like `combine`, for a separate measurement at each point of an array.

    Each piece is a cause, its effect and the `point_components` of that.
    """
    parts: dict[int, Array] = {}
    elements: dict[int, Array] = {}
    sparse = {cause for cause, effect, _ in pieces if isinstance(effect.u, SparseLoading)}
    for cause, effect, piece in pieces:
        index = _elements(effect, joint.causes[cause].size)
        if cause in sparse and cause in parts:
            parts[cause], elements[cause] = _merged((parts[cause], piece), (elements[cause], index))
            continue
        if cause in parts and len(index.flat) > 1 and index.shape != elements[cause].shape:
            raise InputError(
                "Outputs of one sweep are combined here with their points on different axes, "
                "which cannot be done point by point. Use linear."
            )
        parts[cause] = parts[cause] + piece if cause in parts else piece
        elements[cause] = index
    xp = namespace(*parts.values(), *jax.tree.leaves(joint.blocks))

    def stacked(arrays: Sequence[Array]) -> Array:
        full = [xp.broadcast_to(array, (*points, array.shape[-2], outputs)) for array in arrays]
        return xp.concatenate(full or [np.zeros((*points, 0, outputs))], axis=-2)

    unmixed, scale = scaled_by_output(stacked(list(parts.values())))
    mixed = unmixed
    if any(cause in parts for block in joint.blocks for cause in block.causes):
        scaled = {cause: part / scale[..., None, :] for cause, part in parts.items()}
        mixed = stacked(list(_mix_points(joint, scaled, elements, sparse).values()))
    causes = [joint.causes[cause] for cause in parts]
    dof = [
        cause.flat(cause.dof)[index] if cause.dof.ndim else cause.dof
        for cause, index in zip(causes, elements.values(), strict=True)
    ]
    sizes = tuple(part.shape[-2] for part in parts.values())
    return Components(unmixed, mixed, scale, tuple(dof), sizes, tuple(c.ensemble for c in causes))


def _elements(effect: Effect, size: int) -> Array:
    """For each point, the elements of the cause that its components belong to."""
    if isinstance(effect.u, SparseLoading):
        return effect.u.picks
    return np.arange(size) if effect.dense else np.arange(size).reshape(*effect.draw, 1)


def _overlap(first: Array, second: Array) -> Array:
    """1 where two lists of elements have the same one: (*points, first, second)."""
    points = math.prod(np.broadcast_shapes(first.shape[:-1], second.shape[:-1]))
    what = "The overlap of an earlier stage's outputs"
    require_dense(points * first.shape[-1], second.shape[-1], what, "Use linear.")
    return 1.0 * (first[..., :, None] == second[..., None, :])


def _merged(pieces: Sequence[Array], elements: Sequence[Array]) -> tuple[Array, Array]:
    """Two lists of components as one, with all that an element does in its first place."""
    xp = namespace(*pieces, *elements)
    points = np.broadcast_shapes(*(x.shape[:-2] for x in pieces), *(x.shape[:-1] for x in elements))
    index = xp.concatenate([xp.broadcast_to(x, (*points, x.shape[-1])) for x in elements], -1)
    both = xp.concatenate([xp.broadcast_to(x, (*points, *x.shape[-2:])) for x in pieces], -2)
    same = _overlap(index, index)
    is_first = xp.tril(same, -1).sum(axis=-1) == 0
    return (same * is_first[..., None]) @ both, index


def _mix_points(
    joint: Joint, parts: Mapping[int, Array], elements: Mapping[int, Array], sparse: set[int]
) -> dict[int, Array]:
    mixed = dict(parts)
    for block in joint.blocks:
        if isinstance(block, AxesBlock):
            if (cause := block.causes[0]) in parts:
                mixed[cause] = _mix_along(block, parts[cause], elements[cause], cause in sparse)
            continue
        sizes = joint.block_sizes(block)
        present = {c: at for c, at in zip(block.causes, offsets(sizes), strict=False) if c in parts}
        for row_cause, row in present.items():
            total: Array = 0.0
            for cause, column in present.items():
                if block.elementwise and not sparse.isdisjoint((row_cause, cause)):
                    same = _overlap(elements[row_cause], elements[cause])
                    total = total + block.matrix[row, column] * (same @ parts[cause])
                elif block.elementwise:
                    total = total + block.matrix[row, column] * parts[cause]
                else:
                    rows, columns = row + elements[row_cause], column + elements[cause]
                    matrix = block.matrix[rows[..., :, None], columns[..., None, :]]
                    total = total + matrix @ parts[cause]
            mixed[row_cause] = total
    return mixed


def _mix_along(block: AxesBlock, part: Array, elements: Array, is_sparse: bool) -> Array:
    """R times the components at each point, (..., elements, outputs)."""
    xp, slots = namespace(part, elements, *jax.tree.leaves(block)), part.shape[-2]
    if slots == 1:
        return part
    if is_sparse and xp is not np:
        what = "The correlation of an earlier stage's sources"
        require_dense(elements.size, slots, what, "Use linear, outside jit.")
        return block.between(elements[..., :, None], elements[..., None, :]) @ part
    vectors = xp.moveaxis(part, -2, -1)
    if is_sparse:
        picks, vectors = np.broadcast_arrays(elements[..., None, :], vectors)
        mixed = block.among(picks.reshape(-1, slots), vectors.reshape(-1, slots))
    else:
        mixed = block.apply(vectors.reshape(-1, slots).T).T
    return xp.moveaxis(mixed.reshape(vectors.shape), -1, -2)


def entry_components(joint: Joint, number: int, terms: Sequence[Term] | None = None) -> Components:
    """The components of each element of one input; a complex element has two outputs."""
    entry = joint.entries[number]
    real, imag = np.eye(entry.parts)[[0, -1]]
    pieces = [
        (t.cause, t.effect, point_components(t.effect, imag if t.effect.imaginary else real))
        for t in (joint.terms_by_entry[number] if terms is None else terms)
    ]
    return combine_points(joint, pieces, entry.shape, entry.parts)


def entry_u(joint: Joint, number: int) -> Array:
    """The standard uncertainty of each flat element of one input."""
    entry, terms = joint.entries[number], joint.terms_by_entry[number]
    if not terms:
        return np.zeros(entry.size)
    widths = [term.effect.u for term in terms]
    is_plain = not (entry.is_complex or any(term.effect.dense for term in terms))
    # JAX's hypot has another derivative at 0 than `root` has.
    if is_plain and (
        len(terms) == 1 or (namespace(*widths) is np and _are_independent(joint, terms))
    ):
        u = functools.reduce(np.hypot, widths[1:], abs(widths[0]))
        return (namespace(u).broadcast_to(u, entry.shape) if entry.shape else u).reshape(-1)
    return entry_components(joint, number).u.reshape(-1)


def _are_independent(joint: Joint, terms: Sequence[Term]) -> bool:
    causes = {term.cause for term in terms}
    return len(causes) == len(terms) and causes.isdisjoint(joint.tied)
