"""The law of propagation with a Jacobian that is sparse but for a few pools, such as a mean.

The components are then a sparse matrix plus a product of two thin ones, which is never formed.
"""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from autounc._first_order.large.sparse import (
    SparseComponents,
    SparseRows,
    correlation_of_causes,
    product,
)
from autounc._joint.joint import Entry, Joint
from autounc._limits import short_slices
from autounc._model.jacobian.colouring import MOST_NON_ZEROS, Sparse
from autounc._model.jacobian.derivatives import Rows

# Where the two parts leave less than this share of their squares, sums of the parts' products would
# lose too many digits. Such an output's components are formed one by one.
_LEAST_LEFT = 1e-3


@dataclasses.dataclass(frozen=True, eq=False)
class PooledRows(SparseRows):
    """`by_entry` holds the pools fixed. The other two are as in `Pools`."""

    effects: np.ndarray
    slopes: dict[int, np.ndarray]

    def __call__(self, entries: Sequence[int], columns: np.ndarray) -> Rows:
        found = super().__call__(entries, columns)
        for number in found.keys() & self.slopes.keys():
            found[number] = found[number] + (self.effects[columns] @ self.slopes[number]).T
        return found

    def components(self, joint: Joint, columns: Sequence[int]) -> SparseComponents | None:
        from scipy import sparse

        if not joint.uncertain:
            return super().components(joint, columns)
        loading = self.loading(joint)
        if (direct := product(self.of(joint, columns), loading)) is None:
            return None
        effects = self.effects[np.array(columns)]
        pools = np.hstack([self.slopes[number] for number in joint.uncertain]) @ loading
        # A source that moves most outputs, such as an offset, often cancels against a pool.
        counts = np.bincount(direct.indices, minlength=direct.shape[1])
        is_common = 2 * counts > direct.shape[0]
        direct = direct + sparse.csr_array(effects) @ sparse.csr_array(pools * is_common)
        rest = pools * ~is_common
        found = PooledComponents.of_parts(joint, direct, effects, rest)
        if found is None or not (cancels := found.cancels).any():
            return found
        if (own := _formed(effects * cancels[:, None], rest)) is None:
            return None
        return PooledComponents.of_parts(joint, direct + own, effects * ~cancels[:, None], rest)


def _formed(effects: np.ndarray, pools: np.ndarray) -> Sparse | None:
    from scipy import sparse

    return product(sparse.csr_array(effects), sparse.csr_array(pools), MOST_NON_ZEROS)


@dataclasses.dataclass(frozen=True, eq=False)
class PooledComponents(SparseComponents):
    """`left @ right` is to be added to `own`, and `left @ mixed_right` to `mixed`."""

    left: np.ndarray
    # Its rows are orthonormal, so that pools which are much alike cost no digits.
    right: np.ndarray
    mixed_right: np.ndarray
    # The same product unscaled, with the zeros that it had.
    factors: tuple[np.ndarray, np.ndarray]

    @staticmethod
    def of_parts(
        joint: Joint, direct: Sparse, effects: np.ndarray, pools: np.ndarray
    ) -> "PooledComponents | None":
        basis, triangle = np.linalg.qr(pools.T)
        left = effects @ triangle.T
        if (plain := SparseComponents.of(joint, direct.copy(), abs(left).max(axis=1))) is None:
            return None
        mixed = correlation_of_causes(joint) @ basis if joint.blocks else basis
        parts = left / plain.scale[:, None], basis.T, mixed.T, (effects, pools)
        return PooledComponents(joint, plain.own, plain.mixed, plain.scale, *parts)

    def _paired(self, other: Sparse, other_right: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each output's weighted sum of its own components times those of `other`."""
        right = self.right * weights
        across = self.own @ (other_right * weights).T + other @ right.T
        across += self.left @ (right @ other_right.T)
        return (self.own * other) @ weights + np.einsum("ij,ij->i", across, self.left)

    @functools.cached_property
    def _squares(self) -> np.ndarray:
        return self._paired(self.own, self.right, np.ones(self.own.shape[1]))

    @property
    def cancels(self) -> np.ndarray:
        """Marks the outputs of which the two parts leave too little."""
        apart = self.own.power(2).sum(axis=1) + np.einsum("ij,ij->i", self.left, self.left)
        return self._squares < _LEAST_LEFT * apart

    def _owed(self, weights: np.ndarray) -> np.ndarray:
        return self._paired(self.mixed, self.mixed_right, weights)

    def _owed_squared(self, weights: np.ndarray) -> np.ndarray:
        """As if there were only the pools; and then put right where there is more."""
        pairs = len(self.right) ** 2
        moments, total = np.zeros((pairs, pairs)), np.empty(len(self.left))
        for n in short_slices(len(weights), pairs):
            owed = (self.right[:, None, n] * self.mixed_right[:, n]).reshape(pairs, -1)
            moments += (owed * weights[n]) @ owed.T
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
        found = (self.own @ self.mixed.T).toarray() + across @ self.left.T
        return (found + found.T) / 2

    def carried(self, entries: Sequence[Entry]) -> Joint | None:
        """As one sparse matrix, which there is room for if each pool is of few elements."""
        if (through := _formed(*self.factors)) is None:
            return None
        whole = SparseComponents.of(self.joint, (self.own * self.scale[:, None]).tocsr() + through)
        return None if whole is None else whole.carried(entries)
