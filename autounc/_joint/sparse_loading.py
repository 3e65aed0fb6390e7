"""The matrix of a dense effect where it is mostly zeros, as after a filter on an image."""

import dataclasses
import math
from typing import Any

import numpy as np

from autounc._arrays import Array, Shape, namespace, pytree, static
from autounc._limits import HELD_COEFFICIENTS, WORKING_ELEMENTS, require_dense

# As many elements as the largest filter whose sparsity pattern can be found.
_MOST_SLOTS = 1024


@pytree
class SparseLoading(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for an array of shape (..., size) that has `values` in the columns `picks`.

    A column that is picked twice gets the sum. Whatever has no method here works on the whole
    array, or is refused if that would be too large.
    """

    values: Array
    picks: Array
    size: int = static()

    @classmethod
    def of(cls, matrix: Any, shape: Shape) -> "SparseLoading":
        """From a `scipy.sparse.csr_array` with a row for each element of an array."""
        counts = np.diff(matrix.indptr)
        is_used = np.arange(counts.max(initial=1)) < counts[:, None]
        values, picks = np.zeros(is_used.shape), np.zeros(is_used.shape, np.int32)
        values[is_used], picks[is_used] = matrix.data, matrix.indices
        return cls(values.reshape(*shape, -1), picks.reshape(*shape, -1), matrix.shape[1])

    @property
    def shape(self) -> Shape:
        return (*self.values.shape[:-1], self.size)

    @property
    def ndim(self) -> int:
        return self.values.ndim

    def any(self) -> Array:
        return self.values.any()

    def __mul__(self, factor: Array) -> Array:
        if np.shape(factor) == (self.size,):
            factor = namespace(factor, self.picks).asarray(factor)[self.picks]
        elif np.shape(factor)[-1:] not in ((), (1,)):
            return np.asarray(self) * factor
        values = self.values * factor
        picks = namespace(self.picks).broadcast_to(self.picks, values.shape)
        return dataclasses.replace(self, values=values, picks=picks)

    def __matmul__(self, draws: Array) -> Array:
        """One slot at a time, which takes no more memory than the result."""
        draws, along = namespace(draws, self.picks).asarray(draws), (None,) * (draws.ndim - 1)
        slots = range(self.values.shape[-1])
        return sum(self.values[(..., n, *along)] * draws[self.picks[..., n]] for n in slots)

    def gathered(self, amounts: Array, shape: Shape) -> Array:
        """Adds up what each slot has, (*shape, slots, outputs), by column: (size, outputs)."""
        xp, outputs = namespace(amounts, self.picks), amounts.shape[-1]
        picks = xp.broadcast_to(self.picks, (*shape, self.picks.shape[-1])).reshape(-1)
        amounts = amounts.reshape(-1, outputs)
        if xp is not np:
            return xp.zeros((self.size, outputs)).at[picks].add(amounts)
        return np.stack([np.bincount(picks, each, self.size) for each in amounts.T], axis=-1)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        rows = math.prod(self.shape[:-1])
        what = "For this, the effects of the earlier stage's sources"
        require_dense(rows, self.size, what, "Select fewer of its outputs, or write one model.")
        whole = np.zeros((rows, self.size), dtype)
        picks, values = (np.reshape(x, (rows, -1)) for x in (self.picks, self.values))
        np.add.at(whole, (np.arange(rows)[:, None], picks), values)
        return whole.reshape(self.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *given: Any, **options: Any) -> Any:
        whole = (np.asarray(x) if isinstance(x, SparseLoading) else x for x in given)
        return getattr(ufunc, method)(*whole, **options)

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.asarray(self)[key]

    def reshape(self, *shape: Any) -> np.ndarray:
        return np.asarray(self).reshape(*shape)


def as_loading(matrix: Any, shape: Shape) -> Array | None:
    """A dense effect's u, from a `csr_array`: sparse if it is large. None if neither form fits."""
    (rows, columns), slots = matrix.shape, int(np.diff(matrix.indptr).max())
    if rows * columns > 2 * WORKING_ELEMENTS and slots <= _MOST_SLOTS:
        return SparseLoading.of(matrix, shape) if rows * slots <= HELD_COEFFICIENTS else None
    return matrix.toarray().reshape(*shape, -1) if rows * columns <= HELD_COEFFICIENTS else None


def stored(u: Array) -> Array:
    """The numbers of an effect, without the zeros that a sparse one leaves out."""
    return u.values if isinstance(u, SparseLoading) else u
