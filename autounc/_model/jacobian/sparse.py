"""A sparse Jacobian, as of an image, a spectrum or a filter, and the law of propagation with it.

It may have a low-rank part too. That is a product of two thin matrices, which is never formed.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from autounc._arrays import Array, nonzero, pytree, static
from autounc._joint.correlation.operators import AxesBlock
from autounc._joint.joint import Entry, Joint, Term, offsets
from autounc._joint.propagation.components import (
    DofDenominator,
    Spread,
    loadings,
    mix,
    require_joint_meaning,
)
from autounc._joint.sources import Effect
from autounc._joint.sparse_loading import as_loading
from autounc._limits import (
    HELD_COEFFICIENTS,
    TOO_MANY_OUTPUTS,
    WORKING_ELEMENTS,
    require_dense,
    short_slices,
)
from autounc._model.jacobian.blockwise import BlockwiseJacobian
from autounc._model.jacobian.dense import finite
from autounc._model.jacobian.sparsity import Sparse, SparseParts
from autounc._model.packing import Rows

# Where the sparse and the low-rank part cancel to less than this share of their squares, sums of
# products would lose too many digits. Such an output's components are formed one by one.
_LEAST_LEFT = 1e-3


@pytree
class SparseJacobian(BlockwiseJacobian):
    """It falls back on blocks only where dense sources or correlations would fill it in."""

    parts: SparseParts = static(default=None)
    # Whether `rows` come from the model, and so include coefficients too small for `parts`.
    has_exact_rows: bool = static(default=False)

    @functools.cached_property
    def selected_parts(self) -> SparseParts:
        if isinstance(index := self.index, slice):
            return self.parts
        return SparseParts(self.parts.matrix[index], self.parts.left[index], self.parts.right)

    def _rows_of_varied(self, entries: Sequence[int]) -> Rows:
        if self.has_exact_rows:
            return super()._rows_of_varied(entries)
        parts, spans = self.selected_parts, map(self.linearisation.span, entries)
        return {
            number: (parts.matrix[:, span].toarray() + parts.left @ parts.right[:, span]).T
            for number, span in zip(entries, spans, strict=True)
        }

    def products(self, steps: np.ndarray) -> np.ndarray:
        return np.array([self.selected_parts.times(step) for step in steps])

    def times(self, steps: Rows) -> np.ndarray:
        parts = dataclasses.replace(self.selected_parts, matrix=self._finite_matrix())
        return np.array([parts.times(step) for step in self.linearisation.joined(steps)])

    def _finite_matrix(self) -> Sparse:
        matrix = self.selected_parts.matrix
        return _with_data(matrix, finite(matrix.data))

    def power_sums(self, steps: Rows, power: int, scale: np.ndarray) -> np.ndarray:
        """With a low-rank part, the sums of the first power are upper bounds."""
        joined, matrix = abs(self.linearisation.joined(steps)), self._finite_matrix()
        sizes, masks = joined.max(axis=0), (joined != 0).astype(float)
        terms = matrix.data * sizes[matrix.indices] / np.repeat(scale, np.diff(matrix.indptr))
        sums = _with_data(matrix, np.minimum(abs(terms) ** power, 1e300)) @ masks.T
        units = nonzero(abs(self.selected_parts.right * sizes).max(axis=1))
        left = self.selected_parts.left * units / scale[:, None]
        for number, mask in enumerate(masks if len(units) else ()):
            right = self.selected_parts.right * sizes * mask / units[:, None]
            if power == 1:
                sums[:, number] += abs(left) @ abs(right).sum(axis=1)
            else:
                across = 2 * (_with_data(matrix, terms) @ right.T) + left @ (right @ right.T)
                sums[:, number] += np.einsum("ij,ij->i", across, left)
        return np.maximum(sums.T, 0.0)

    def spread(self, joint: Joint) -> Spread:
        from scipy import sparse

        whole, parts = self.linearisation, self.selected_parts
        loading = sparse.csr_array((whole.size, joint.cause_offsets[-1]))
        if any(joint.terms_by_entry[number] for number in whole.entries):
            rows, drawn, u = loadings(joint, whole.entries)
            loading = sparse.csr_array((u, (rows, drawn)), shape=loading.shape)
            loading.eliminate_zeros()  # The slope in an exact element may be infinite.
        parts = parts.before_product_with(loading)
        spread: Spread | None = None
        if loading.shape[1] and (direct := product(parts.matrix, loading)) is not None:
            if len(parts.right):
                spread = _LowRankSpread.balanced(joint, direct, parts.left, parts.right @ loading)
            else:
                spread = _SparseSpread.of(joint, direct)
        return spread or super().spread(joint)


def _with_data(matrix: Sparse, data: np.ndarray) -> Sparse:
    """The same pattern with other numbers."""
    return type(matrix)((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def product(left: Sparse, right: Sparse, most: int = 4 * HELD_COEFFICIENTS) -> Sparse | None:
    """None if it would take more multiplications than this."""
    count = np.bincount(left.indices, minlength=left.shape[1]) @ np.diff(right.indptr)
    return left @ right if count <= most else None


def _mixed(joint: Joint, own: Sparse) -> Sparse | None:
    """A·R, or None if that would be too full.

    A correlation along axes would always fill it, so its part is kept only where A has an element.
    """
    from scipy import sparse

    matrices, order = [], []
    for block in joint.blocks:
        require_joint_meaning(joint, block)
        order.append(joint.rows_of(block.causes))
        if isinstance(block, AxesBlock):
            matrices.append(sparse.csr_array((len(order[-1]),) * 2))
        else:
            each = sparse.eye_array(len(order[-1]) // len(block.matrix))
            matrices.append(sparse.kron(sparse.csr_array(block.matrix), each, "csr"))
    order.append(np.setdiff1d(np.arange(own.shape[1]), np.concatenate(order)))
    places = np.argsort(np.concatenate(order))
    whole = sparse.block_diag([*matrices, sparse.eye_array(len(order[-1]))], "csr")
    if (mixed := product(own, whole[places][:, places])) is None:
        return None
    for cause, block in joint.along.items():
        start, stop = joint.cause_offsets[cause : cause + 2]
        part = own[:, start:stop].sorted_indices()
        counts = np.diff(part.indptr)
        for count in np.unique(counts[counts > 1]):
            slots = part.indptr[:-1][counts == count, None] + np.arange(count)
            part.data[slots] = block.among(part.indices[slots].astype(int), part.data[slots])
        mixed = mixed + sparse.csr_array((part.data, part.indices + start, part.indptr), own.shape)
    return mixed


@dataclasses.dataclass(frozen=True, eq=False)
class _SparseSpread(Spread):
    """As `Components`, but transposed: (outputs, cause elements)."""

    joint: Joint
    own: Sparse
    mixed: Sparse
    scale: np.ndarray

    @staticmethod
    def of(joint: Joint, own: Sparse, least_scale: Array = 0.0) -> "_SparseSpread | None":
        """Scales `own` in place. None if correlations would fill it in."""
        scale = nonzero(np.maximum(abs(own).max(axis=1).toarray().ravel(), least_scale))
        own.data /= np.repeat(scale, np.diff(own.indptr))
        mixed = _mixed(joint, own) if joint.blocks else own
        return None if mixed is None else _SparseSpread(joint, own, mixed, scale)

    @functools.cached_property
    def _squares(self) -> np.ndarray:
        return self.own.power(2).sum(axis=1)

    def _contributions(self, weights: np.ndarray) -> np.ndarray:
        """Each output's weighted sum of the variance contributions of the causes' elements."""
        return (self.own * self.mixed) @ weights

    def _squared_contributions(self, weights: np.ndarray) -> np.ndarray:
        return (self.own * self.mixed).power(2) @ weights

    def _products(self) -> np.ndarray:
        return (self.own @ self.mixed.T).toarray()

    def _dense(self) -> np.ndarray:
        return self.own.toarray()

    def sums(self) -> tuple[Array, Array]:
        return self._total, self._squares

    @functools.cached_property
    def _total(self) -> np.ndarray:
        return (
            self._squares
            if self.mixed is self.own
            else self._contributions(np.ones(self.own.shape[1]))
        )

    def covariance(self) -> tuple[Array, Array]:
        if self.joint.along:
            outputs, elements = self.own.shape
            require_dense(outputs, elements, "The outputs' components", TOO_MANY_OUTPUTS)
            own = self._dense()
            products = own @ mix(self.joint, own.T)
        else:
            products = self._products()
        products, alive = (products + products.T) / 2, self.variance != 0
        products[~alive] = products[:, ~alive] = 0.0
        return products, self.scale

    def dof_denominator(self) -> Array:
        causes, denominator, one = self.joint.causes, DofDenominator(), np.ones(1)
        weights = np.concatenate([cause.flat(cause.dof) for cause in causes]) ** -0.5
        for ensemble in dict.fromkeys(x.ensemble for x in causes if np.isfinite(x.dof).any()):
            members = [cause.ensemble == ensemble for cause in causes]
            own = weights * np.repeat(members, [cause.size for cause in causes])
            term = (
                np.sqrt(self._squared_contributions(own**2))
                if ensemble is None
                else self._contributions(own)
            )
            denominator.add(term[None], one, ensemble)
        return denominator.total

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
    u = as_loading(components.tocsr(), shape)
    return None if u is None else Effect(u, dense=True)


def _formed(left: np.ndarray, right: np.ndarray, most: int = HELD_COEFFICIENTS) -> Sparse | None:
    from scipy import sparse

    return product(sparse.csr_array(left), sparse.csr_array(right), min(most, HELD_COEFFICIENTS))


@dataclasses.dataclass(frozen=True, eq=False)
class _LowRankSpread(_SparseSpread):
    """`left @ right` is to be added to `own`, and `left @ mixed_right` to `mixed`."""

    left: np.ndarray
    # Its rows are orthonormal, so that reductions which are much alike cost no digits.
    right: np.ndarray
    mixed_right: np.ndarray
    # The same product unscaled, with the zeros that it had.
    factors: tuple[np.ndarray, np.ndarray]

    @staticmethod
    def balanced(
        joint: Joint, direct: Sparse, left: np.ndarray, right: np.ndarray
    ) -> "_LowRankSpread | None":
        """With whatever would cancel between the two parts moved into the sparse one."""
        from scipy import sparse

        # A source that moves most outputs, such as an offset, often cancels against a mean.
        counts = np.bincount(direct.indices, minlength=direct.shape[1])
        is_common = 2 * counts > direct.shape[0]
        direct = direct + sparse.csr_array(left) @ sparse.csr_array(right * is_common)
        rest = right * ~is_common
        spread = _LowRankSpread.of_parts(joint, direct, left, rest)
        if spread is None or not (cancels := spread.cancels).any():
            return spread
        if (formed := _formed(left * cancels[:, None], rest)) is None:
            return None
        return _LowRankSpread.of_parts(joint, direct + formed, left * ~cancels[:, None], rest)

    @staticmethod
    def of_parts(
        joint: Joint, direct: Sparse, effects: np.ndarray, slopes: np.ndarray
    ) -> "_LowRankSpread | None":
        basis, triangle = np.linalg.qr(slopes.T)
        left = effects @ triangle.T
        if (plain := _SparseSpread.of(joint, direct.copy(), abs(left).max(axis=1))) is None:
            return None
        parts = left / plain.scale[:, None], basis.T, mix(joint, basis).T, (effects, slopes)
        return _LowRankSpread(joint, plain.own, plain.mixed, plain.scale, *parts)

    def _paired(
        self, other: Sparse, weights: np.ndarray, times: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Each output's weighted sum of its components times those that a symmetric matrix makes.

        `times` applies that matrix, and `other` is what it makes of the sparse part.
        """
        right = self.right.T
        weighted = times(right) * weights[:, None]
        across = self.own @ (weighted + times(right * weights[:, None]))
        across += self.left @ (self.right @ weighted)
        return (self.own * other) @ weights + np.einsum("ij,ij->i", across, self.left)

    @functools.cached_property
    def _squares(self) -> np.ndarray:
        return self._paired(self.own, np.ones(self.own.shape[1]), np.asarray)

    @property
    def cancels(self) -> np.ndarray:
        """Marks the outputs in which the sparse and the low-rank part nearly cancel."""
        apart = self.own.power(2).sum(axis=1) + np.einsum("ij,ij->i", self.left, self.left)
        return self._squares < _LEAST_LEFT * apart

    def _contributions(self, weights: np.ndarray) -> np.ndarray:
        return self._paired(self.mixed, weights, functools.partial(mix, self.joint))

    def _squared_contributions(self, weights: np.ndarray) -> np.ndarray:
        """For the low-rank part alone, and then corrected at the sparse non-zeros."""
        pairs = len(self.right) ** 2
        moments, total = np.zeros((pairs, pairs)), np.empty(len(self.left))
        for n in short_slices(len(weights), pairs):
            terms = (self.right[:, None, n] * self.mixed_right[:, n]).reshape(pairs, -1)
            moments += (terms * weights[n]) @ terms.T
        for n in short_slices(len(total), pairs):
            both = (self.left[n, :, None] * self.left[n, None]).reshape(-1, pairs)
            total[n] = np.einsum("ij,ij->i", both @ moments, both)
        pattern = abs(self.own) + abs(self.mixed)
        own, mixed = (self._on(pattern, right) for right in (self.right, self.mixed_right))
        whole = (self.own + own) * (self.mixed + mixed)
        return np.maximum(total + (whole.power(2) - (own * mixed).power(2)) @ weights, 0.0)

    def _on(self, pattern: Sparse, right: np.ndarray) -> Sparse:
        """`left @ right`, only where the pattern has an element."""
        found, counts = pattern.copy(), np.diff(pattern.indptr)
        each = zip(self.left.T, right, strict=True)
        found.data = sum(np.repeat(a, counts) * b[pattern.indices] for a, b in each)
        return found

    def _products(self) -> np.ndarray:
        across = self.mixed @ self.right.T + self.own @ self.mixed_right.T
        across += self.left @ (self.right @ self.mixed_right.T)
        return super()._products() + across @ self.left.T

    def _dense(self) -> np.ndarray:
        return super()._dense() + self.left @ self.right

    def carried(self, entries: Sequence[Entry]) -> Joint | None:
        """As one sparse matrix, which there is room for if each reduction is of few elements."""
        # Past a quarter of its elements, a dense matrix takes less memory to form.
        if (through := _formed(*self.factors, math.prod(self.own.shape) // 4)) is None:
            return None
        whole = _SparseSpread.of(self.joint, (self.own * self.scale[:, None]).tocsr() + through)
        return None if whole is None else whole.carried(entries)
