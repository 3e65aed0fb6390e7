"""A Jacobian that no longer refers to its model, for a file or a pickle."""

from collections.abc import Sequence

import numpy as np

from autounc._arrays import Array
from autounc._joint.joint import Joint
from autounc._model.jacobian.dense import Jacobian
from autounc._model.jacobian.derivatives import Linearisation, Mode, Product
from autounc._model.jacobian.sparse import SparseJacobian
from autounc._model.jacobian.sparsity import SparseParts


def detached(jacobian: Jacobian, joint: Joint, most: int) -> Jacobian:
    """It stays sparse if it is. Deferred rows are computed now, if they fit in `most` numbers.

    The uncertain inputs come first, since the exact ones are of no use without them.
    """
    outputs, kept, uncertain = len(jacobian.columns), list(jacobian.kept), set(joint.uncertain)
    exact, sparse = set(range(len(kept))) - uncertain, None
    if isinstance(jacobian, SparseJacobian) and jacobian.chosen.count <= most:
        sparse, most = jacobian, most - jacobian.chosen.count
        uncertain -= set(sparse.linearisation.entries)
    for group in map(sorted, filter(None, (uncertain, exact))):
        most -= outputs * sum(joint.entries[number].size for number in group)
        for number, rows in zip(group, jacobian.rows(group), strict=True) if most >= 0 else ():
            kept[number] = rows
    if sparse is None:
        return Jacobian(tuple(kept), range(outputs))
    return from_parts(sparse.chosen, sparse.linearisation.entries, joint, kept)


def from_parts(
    parts: SparseParts, entries: Sequence[int], joint: Joint, kept: Sequence[Array | None]
) -> Jacobian:
    """The columns of `parts` are the elements of the `entries`. Other inputs' rows are `kept`."""
    whole = _MatrixLinearisation(parts, entries, joint)
    return SparseJacobian(tuple(kept), range(whole.outputs), linearisation=whole, parts=parts)


class _MatrixLinearisation(Linearisation):
    """Takes its products from a matrix in place of a model."""

    def __init__(self, parts: SparseParts, entries: Sequence[int], joint: Joint) -> None:
        self._set_up(joint.flat_values(), entries, parts.matrix.shape[0])
        self._parts, self.width = parts, max(parts.matrix.shape)

    def _mode(self, mode: Mode) -> Product:
        parts = self._parts
        if mode is not Mode.FORWARD:
            parts = SparseParts(parts.matrix.T, parts.right.T, parts.left.T)
        return lambda vectors: np.asarray(parts.times(vectors[0].T)).T
