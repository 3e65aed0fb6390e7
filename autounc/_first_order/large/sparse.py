"""The law of propagation with a sparse Jacobian, as of an image, a spectrum or a filter."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from autounc._arrays import EPSILON, Array, nonzero, root
from autounc._joint.joint import Entry, Joint, Term, offsets
from autounc._joint.propagation.components import DofPool, loadings, require_joint_meaning
from autounc._joint.sources import Effect
from autounc._joint.sparse_loading import SparseLoading
from autounc._limits import WORKING_ELEMENTS
from autounc._model.jacobian.colouring import MOST_NON_ZEROS, Sparse
from autounc._model.jacobian.derivatives import Rows

# As many elements as the largest filter that the search for a pattern can part.
_MOST_SLOTS = 1024


@dataclasses.dataclass(frozen=True, eq=False)
class SparseRows:
    """T for the uncertain inputs, each as (outputs, elements); `others` gives that of the rest."""

    by_entry: dict[int, Sparse]
    others: Callable[[Sequence[int], np.ndarray], Rows]

    def __call__(self, entries: Sequence[int], columns: np.ndarray) -> Rows:
        found = {n: self.by_entry[n][columns].toarray().T for n in entries if n in self.by_entry}
        return found | self.others([number for number in entries if number not in found], columns)

    def of(self, joint: Joint, columns: Sequence[int]) -> Sparse:
        """For some of the outputs, and the inputs that have sources in a joint."""
        from scipy import sparse

        pieces = [self.by_entry[number] for number in joint.uncertain]
        slopes = sparse.hstack(pieces, "csr") if pieces[1:] else pieces[0]
        return slopes if isinstance(columns, range) else slopes[np.array(columns)]

    @staticmethod
    def loading(joint: Joint) -> Sparse:
        """How far each element of a cause moves each element of those inputs."""
        from scipy import sparse

        rows, drawn, u = loadings(joint, joint.uncertain)
        size = sum(joint.entries[number].size for number in joint.uncertain)
        return sparse.csr_array((u, (rows, drawn)), shape=(size, joint.cause_offsets[-1]))

    def components(self, joint: Joint, columns: Sequence[int]) -> "SparseComponents | None":
        """For some of the outputs. None if dense sources or correlations would fill them in."""
        from scipy import sparse

        if not joint.uncertain:
            nothing = sparse.csr_array((len(columns), 0))
            return SparseComponents(joint, nothing, nothing, np.ones(len(columns)))
        own = product(self.of(joint, columns), self.loading(joint))
        return None if own is None else SparseComponents.of(joint, own)


def product(left: Sparse, right: Sparse, most: int = 4 * MOST_NON_ZEROS) -> Sparse | None:
    """None if it would take more multiplications than this."""
    count = np.bincount(left.indices, minlength=left.shape[1]) @ np.diff(right.indptr)
    return left @ right if count <= most else None


def correlation_of_causes(joint: Joint) -> Sparse:
    from scipy import sparse

    matrices, order = [], []
    for block in joint.blocks:
        require_joint_meaning(joint, block)
        order.append(joint.rows_of(block.causes))
        each = sparse.eye_array(len(order[-1]) // len(block.matrix))
        matrices.append(sparse.kron(sparse.csr_array(block.matrix), each, "csr"))
    order.append(np.setdiff1d(np.arange(joint.cause_offsets[-1]), np.concatenate(order)))
    places = np.argsort(np.concatenate(order))
    return sparse.block_diag([*matrices, sparse.eye_array(len(order[-1]))], "csr")[places][
        :, places
    ]


@dataclasses.dataclass(frozen=True, eq=False)
class SparseComponents:
    """As `Components`, but transposed: (outputs, cause elements)."""

    joint: Joint
    own: Sparse
    mixed: Sparse
    scale: np.ndarray

    @staticmethod
    def of(joint: Joint, own: Sparse, least_scale: Array = 0.0) -> "SparseComponents | None":
        """Scales `own` in place. None if correlations would fill it in."""
        scale = nonzero(np.maximum(abs(own).max(axis=1).toarray().ravel(), least_scale))
        own.data /= np.repeat(scale, np.diff(own.indptr))
        mixed = product(own, correlation_of_causes(joint)) if joint.blocks else own
        return None if mixed is None else SparseComponents(joint, own, mixed, scale)

    @functools.cached_property
    def _squares(self) -> np.ndarray:
        return self.own.power(2).sum(axis=1)

    def _owed(self, weights: np.ndarray) -> np.ndarray:
        """Each output's weighted sum of the variances that it owes to the causes' elements."""
        return (self.own * self.mixed) @ weights

    def _owed_squared(self, weights: np.ndarray) -> np.ndarray:
        return (self.own * self.mixed).power(2) @ weights

    def _products(self) -> np.ndarray:
        found = (self.own @ self.mixed.T).toarray()
        return found if self.mixed is self.own else (found + found.T) / 2

    @functools.cached_property
    def variance(self) -> np.ndarray:
        squares = self._squares
        total = squares if self.mixed is self.own else self._owed(np.ones(self.own.shape[1]))
        return np.where(total <= 4 * EPSILON * squares, 0.0, total)

    @property
    def u(self) -> np.ndarray:
        return self.scale * root(self.variance)

    @property
    def scaled_covariance(self) -> np.ndarray:
        found, alive = self._products(), self.variance != 0
        found[~alive] = found[:, ~alive] = 0.0
        return found

    @property
    def dof(self) -> np.ndarray:
        causes, pool, one = self.joint.causes, DofPool(), np.ones(1)
        if all(np.isinf(cause.dof).all() for cause in causes):
            return np.full(len(self.scale), np.inf)
        weights = np.concatenate([cause.flat(cause.dof) for cause in causes]) ** -0.5
        for ensemble in dict.fromkeys(cause.ensemble for cause in causes):
            members = [cause.ensemble == ensemble for cause in causes]
            own = weights * np.repeat(members, [cause.size for cause in causes])
            term = np.sqrt(self._owed_squared(own**2)) if ensemble is None else self._owed(own)
            pool.add(term[None], one, ensemble)
        return pool.effective(self.variance)

    def carried(self, entries: Sequence[Entry]) -> Joint | None:
        """The inputs of a next stage. None if some output mixes too many elements.

        It is None too for a few outputs, whose dense effects can be made smaller.
        """
        if len(self.scale) * self.joint.cause_offsets[-1] <= 2 * WORKING_ELEMENTS:
            return None
        terms, starts = [], offsets([entry.size for entry in entries])
        for number, entry in enumerate(entries):
            for part in range(parts := 1 + entry.is_complex):
                places = slice(starts[number] + part, starts[number + 1], parts)
                rows, scale = self.own[places].tocsc(), self.scale[places, None]
                for cause, span in enumerate(itertools.pairwise(self.joint.cause_offsets)):
                    effect = _effect((rows[:, slice(*span)] * scale).tocoo(), entry.shape)
                    if effect is None:
                        return None
                    effect = dataclasses.replace(effect, imaginary=bool(part), carried=True)
                    terms.append(Term(effect, number, cause))
        return dataclasses.replace(self.joint, entries=tuple(entries), terms=tuple(terms))


def _effect(components: Sparse, shape: tuple[int, ...]) -> Effect | None:
    """A cause that runs along some of an array's axes needs only a u for each element."""
    size = components.shape[1]
    for draw in itertools.product(*({length, 1} for length in shape)) if size > 1 else ():
        if math.prod(draw) == size:
            drawn = np.broadcast_to(np.arange(size).reshape(draw), shape).reshape(-1)
            if (drawn[components.row] == components.col).all():
                return Effect(components.sum(axis=1).reshape(shape), draw)
    rows, elements = components.tocsr(), math.prod(shape)
    slots = np.diff(rows.indptr).max()
    if size * elements > 2 * WORKING_ELEMENTS and slots <= _MOST_SLOTS:
        fits = slots * elements <= MOST_NON_ZEROS
        return Effect(SparseLoading.of(rows, shape), dense=True) if fits else None
    if size * elements > MOST_NON_ZEROS:
        return None
    return Effect(rows.toarray().reshape(*shape, size), dense=True)
