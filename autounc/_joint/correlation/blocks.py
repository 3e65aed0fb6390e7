"""Joining statements of correlation into blocks, and checking that they can all be true."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from autounc._arrays import EPSILON, Array, assign, is_traced, namespace
from autounc._doubts import warn
from autounc._errors import InputError
from autounc._joint.correlation.operators import (
    AnyBlock,
    AxesBlock,
    CorrelationBlock,
    require_factorisable,
)
from autounc._joint.joint import Joint, offsets
from autounc._joint.sources import Cause

# Half a unit in the second decimal place, to which correlations are commonly printed.
PRINTED_ROUNDING = 0.005


class Link(NamedTuple):
    """A correlation matrix with a row for each listed cause, or for one element of it.

    Where `stated` is false, the link leaves the coefficient as it is.
    """

    causes: Sequence[int]
    elements: Sequence[int] | None
    matrix: Array
    stated: np.ndarray | None = None


def connected(groups: Iterable[Sequence[int]]) -> list[list[int]]:
    """Merge the groups that have a member in common."""
    group_of: dict[int, set[int]] = {}
    for group in groups:
        parts = {id(part): part for member in group if (part := group_of.get(member))}
        merged = max(parts.values(), key=len, default=set())
        for member in set(group).union(*(p for p in parts.values() if p is not merged)):
            merged.add(member)
            group_of[member] = merged
    return sorted(sorted(part) for part in {id(part): part for part in group_of.values()}.values())


def sub_link(joint: Joint, block: AnyBlock, numbers: Mapping[int, int]) -> Link | None:
    """What a block says about some of its causes, under their new numbers."""
    sizes = joint.block_sizes(block)
    rows = [(c, element) for c, n in zip(block.causes, sizes, strict=True) for element in range(n)]
    kept = np.array([row for row, (cause, _) in enumerate(rows) if cause in numbers], dtype=int)
    if len(kept) < 2:
        return None
    return Link(
        [numbers[rows[row][0]] for row in kept],
        None if block.elementwise else [rows[row][1] for row in kept],
        block.matrix if len(kept) == len(rows) else block.matrix[np.ix_(kept, kept)],
    )


def merge_links(causes: Sequence[Cause], links: Sequence[Link | AxesBlock]) -> tuple[AnyBlock, ...]:
    """One block for each set of connected causes. A later link overrides an earlier one."""
    groups = connected(link.causes for link in links)
    group_of = {cause: number for number, group in enumerate(groups) for cause in group}
    sorted_links: list[list[Link | AxesBlock]] = [[] for _ in groups]
    for link in links:
        sorted_links[group_of[link.causes[0]]].append(link)
    return tuple(_block(causes, *pair) for pair in zip(groups, sorted_links, strict=True))


def _block(causes: Sequence[Cause], members: list[int], stated: list[Link | AxesBlock]) -> AnyBlock:
    if isinstance(stated[0], AxesBlock) and len(stated) == 1:
        return stated[0]
    links = [x if isinstance(x, Link) else _as_link(x) for x in stated]
    all_scalars = all(causes[member].shape == () for member in members)
    elementwise = all_scalars or all(link.elements is None for link in links)
    starts = offsets([1 if elementwise else causes[member].size for member in members])
    require_factorisable(starts[-1])
    start = dict(zip(members, starts, strict=False))
    matrix = np.eye(starts[-1])
    for link in links:
        first = np.array([start[cause] for cause in link.causes])
        for rows in [first] if elementwise else _rows_by_element(causes, link, first):
            index, values = (rows[:, None], rows), link.matrix
            if link.stated is not None:
                values = namespace(values, matrix).where(link.stated, values, matrix[index])
            matrix = assign(matrix, index, values)
    return CorrelationBlock(matrix, tuple(members), elementwise)


def _as_link(block: AxesBlock) -> Link:
    matrix = block.matrix
    return Link(block.causes * len(matrix), range(len(matrix)), matrix)


def _rows_by_element(causes: Sequence[Cause], link: Link, first: np.ndarray) -> list[np.ndarray]:
    if link.elements is not None:
        return [first + np.array(link.elements)]
    shapes = {causes[cause].shape for cause in link.causes}
    if len(shapes) > 1:
        raise InputError(
            f"Inputs of the shapes {sorted(shapes)} cannot be correlated as wholes here. Name "
            'their elements, as in "x[0]".'
        )
    return [first + element for element in range(causes[link.causes[0]].size)]


def nearest_possible(matrix: np.ndarray) -> np.ndarray:
    """A correlation matrix with its negative eigenvalues removed."""
    values, vectors = np.linalg.eigh(matrix)
    repaired = (vectors * np.maximum(values, 0.0)[..., None, :]) @ np.swapaxes(vectors, -1, -2)
    u = np.sqrt(np.diagonal(repaired, axis1=-2, axis2=-1))
    return repaired / u[..., :, None] / u[..., None, :]


def is_possible(matrix: np.ndarray) -> bool:
    values = np.linalg.eigvalsh(matrix)
    return bool(values.min() >= -64 * EPSILON * matrix.shape[-1] * values.max())


def made_possible(matrix: Array, whose: Callable[[np.ndarray], str]) -> Array:
    """The matrix itself, or its repair if rounding explains why it is not semi-definite.

    `whose` gives a message's words for the rows at fault.
    """
    if is_traced(matrix) or is_possible(matrix):
        return matrix
    repaired = nearest_possible(matrix)
    change = abs(repaired - matrix).max()
    values, vectors = np.linalg.eigh(matrix)
    names = whose(abs(vectors[:, 0]) > 0.1 * abs(vectors[:, 0]).max())
    if change > PRINTED_ROUNDING:
        raise InputError(
            f"The correlations {names} cannot all be true: their matrix has the eigenvalue "
            f"{values[0]:.3g}, so some variance would be negative. Check their signs, and "
            "remember that a pair left out counts as r = 0."
        )
    warn(
        f"The correlations {names} are just beyond the possible, as rounding can make them. "
        f"They were moved by at most {change:.1g}; give more digits to avoid that."
    )
    return repaired
