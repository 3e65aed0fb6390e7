"""Finding a sparse Jacobian, and any low-rank part of it, from its products with a few vectors.

The elements of a vector are coloured by their index modulo a prime, and those of one colour are
moved together. Where an output depends on just one of them, a second move, in which each is
weighted by its index, tells which. Further primes separate elements that share an output.

So the pattern is measured, and needs no rule for any of JAX's operations. Each output's row must
then predict its response to random moves of all elements. Rows that do not, such as that of a mean,
are computed in full.

That finds a Jacobian with a few non-zeros for each output, as of a filter. One with a few for each
element of an input, as of an image that is summed into a spectrum, is found from its transpose.

The low-rank part comes from reductions: small values that the model makes from a large array and
then uses in large outputs, such as a mean, a norm or the coefficients of a baseline. With those
held fixed the Jacobian is sparse. By the chain rule, the rest is the derivative of the outputs by
the reductions times the derivative of the reductions by the inputs.
"""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from autounc._joint.joint import offsets
from autounc._limits import HELD_COEFFICIENTS, points_at_once
from autounc._model.batching import value_at
from autounc._model.jacobian.derivatives import ROW_TOLERANCE, Linearisation
from autounc._model.jaxprs import (
    called,
    equations_within,
    flat_size,
    inlined,
    live_equations,
    with_arguments_for,
)
from autounc._model.packing import SMALL_INPUT
from autounc._model.trace import Trace

# A `scipy.sparse.csr_array` of (outputs, elements).
Sparse = Any
_Product = Callable[..., Any]
_Moves = Sequence[np.ndarray]

# The time for degrees of freedom grows with the fourth power of the rank.
MAX_RANK = 16
# With so many elements for each output, an input's part is sought in reverse mode first.
_LEAST_FOR_REVERSE = 16
# The search may always take so many passes, which matters only where a test forces it.
_LEAST_PASSES = 128
# A prime is skipped if over this share of the responses to a colour involve several elements.
_MOST_MIXED = 0.1
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71, 79, 89, 101)
_MODULI = (1, *_PRIMES, 113, 127, 149, 173, 199, 233, 271, 317, 373, 439, 521, 617, 733, 863, 1021)
_INDEXING = ("slice", "dynamic_slice", "gather")


@dataclasses.dataclass(frozen=True, eq=False)
class SparseParts:
    """A Jacobian of (outputs, elements) that is `matrix + left @ right`. The rank may be 0."""

    matrix: Sparse
    left: np.ndarray
    right: np.ndarray

    def times(self, step: np.ndarray) -> np.ndarray:
        direct = self.matrix @ step
        return direct + self.left @ (self.right @ step) if len(self.right) else direct

    def misses(self, moves: Sequence[np.ndarray], responses: Sequence[np.ndarray]) -> np.ndarray:
        """Marks the outputs whose responses to some moves it does not predict."""
        sizes = SparseParts(abs(self.matrix), abs(self.left), abs(self.right))
        missed = np.zeros(self.matrix.shape[0], bool)
        for move, response in zip(moves, responses, strict=True):
            miss = abs(self.times(move) - response)
            missed |= ~(np.isfinite(miss) & (miss <= ROW_TOLERANCE * sizes.times(abs(move))))
        return missed

    def before_product_with(self, loading: Sparse) -> "SparseParts":
        """The same Jacobian, with the columns that would fill in a product in the low-rank part.

        Such a column is that of a mean from an earlier stage: it moves many outputs, and many
        causes move it. `loading` is (elements, cause elements).
        """
        outputs, size = self.matrix.shape
        work = np.bincount(self.matrix.indices, minlength=size) * np.diff(loading.indptr)
        fills = work > MAX_RANK * (outputs + loading.shape[1])
        if not 0 < fills.sum() <= MAX_RANK - len(self.right):
            return self
        if not np.isfinite(left := self.matrix[:, np.flatnonzero(fills)].toarray()).all():
            return self
        rest = (self.matrix * ~fills).tocsr()
        right = np.flatnonzero(fills)[:, None] == np.arange(size)
        rest.eliminate_zeros()
        return SparseParts(rest, np.hstack([self.left, left]), np.vstack([self.right, right]))

    @property
    def count(self) -> int:
        """How many numbers it holds."""
        return self.matrix.nnz + self.left.size + self.right.size

    @classmethod
    def of(cls, matrix: Sparse) -> "SparseParts":
        return cls(matrix, np.zeros((matrix.shape[0], 0)), np.zeros((0, matrix.shape[1])))


def random_moves(u: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Random moves of all elements, on the scale of their u, of their values, and of 1.

    A term can hide behind a far larger one of the same output, but hardly on all three scales.
    """
    # An unusual seed, so that the moves are unrelated to estimates that the user has simulated.
    z = np.random.default_rng([len(u), 0x5EED_C010]).uniform(-1, 1, len(u))
    z += np.sign(z)
    return [u * z, values * np.roll(z, 1), np.roll(z, 2)]


class _TooDenseError(Exception):
    """The search cannot go on, or would cost as much as the dense Jacobian."""


@dataclasses.dataclass
class _Allowance:
    """What a search may still use: passes of the model, and room for non-zeros."""

    passes: int
    non_zeros: int


class _Colouring:
    """`product(where, move)` multiplies by a vector that is 0 but for those elements.

    The first of the `moves` is on the scale on which the elements are likely to move.
    """

    def __init__(self, product: _Product, moves: _Moves, outputs: int, left: _Allowance) -> None:
        self._product, self._moves, self._shape = product, moves, (outputs, len(moves[0]))
        self._left, self._random = left, np.random.default_rng(0)
        # Unequal, so that the mean of two indices is no whole number. Exact elements have
        # coefficients too, so they are moved as far as any other.
        sizes = abs(moves[0])
        self._weights = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self._weights *= self._random.uniform(1, 2, len(sizes))
        self._wanted = np.ones(outputs, bool)

    def rows(self, whole: Callable[[np.ndarray], np.ndarray]) -> Sparse:
        """`whole` computes the rows of some outputs in full, as (elements, outputs)."""
        if self._shape[1] <= SMALL_INPUT:
            matrix = self._all_colours(self._shape[1])
            self._wanted = ~np.isfinite(matrix.sum(axis=1))
        else:
            matrix = self._by_primes()
        self._spend(int(self._wanted.sum()))
        return self._completed(matrix, whole) if self._wanted.any() else matrix

    def _by_primes(self) -> Sparse:
        from scipy import sparse

        size, responses = self._shape[1], [self._respond(slice(None), x) for x in self._moves]
        noise, matrix = ROW_TOLERANCE * abs(responses[0]), sparse.csr_array(self._shape)
        for modulus in (*(m for m in _MODULI if m < size), size):
            # A whole row takes one pass for each output that is left, and a colour takes two.
            if self._wanted.sum() <= 2 * modulus or modulus > _MODULI[-1]:
                break
            if self._is_worth_trying(modulus, noise):
                new = self._all_colours(modulus)
                matrix = matrix - matrix.multiply(new != 0) + new if matrix.nnz else new
                self._require_room(matrix.nnz)
                self._wanted = SparseParts.of(matrix).misses(self._moves, responses)
        return matrix

    def _spend(self, passes: int) -> None:
        self._left.passes -= passes
        if self._left.passes < 0:
            raise _TooDenseError

    def _respond(self, where: slice, move: np.ndarray) -> np.ndarray:
        self._spend(1)
        return self._product(where, move)

    def _require_room(self, non_zeros: int) -> None:
        if non_zeros > self._left.non_zeros:
            raise _TooDenseError

    def _is_worth_trying(self, modulus: int, noise: np.ndarray) -> bool:
        places, response, _, alone = self._colour(int(self._random.integers(modulus)), modulus)
        matters = abs(response) > noise[places]
        return bool((matters & ~alone).sum() <= _MOST_MIXED * matters.sum())

    def _colour(self, first: int, modulus: int) -> tuple[np.ndarray, ...]:
        """The outputs that respond, by how much, to which element, and whether to that alone."""
        where = slice(first, None, modulus)
        weights = self._weights[where]
        response = self._respond(where, weights)
        places = np.flatnonzero((response != 0) & self._wanted)
        response, ratio = response[places], np.ones(len(places))
        if len(weights) > 1:
            by_index = weights * np.arange(1, len(weights) + 1)
            ratio = self._respond(where, by_index)[places] / response
        rank = np.clip(np.rint(np.nan_to_num(ratio)), 1, len(weights))
        alone = abs(ratio - rank) <= 1e-7 + 1e-10 * rank
        return places, response, first + modulus * (rank.astype(np.int32) - 1), alone

    def _all_colours(self, modulus: int) -> Sparse:
        from scipy import sparse

        pieces, count = [], 0
        for first in range(modulus):
            places, response, elements, alone = self._colour(first, modulus)
            piece = response / self._weights[elements], places.astype(np.int32), elements
            pieces.append(piece if alone.all() else tuple(x[alone] for x in piece))
            self._require_room(count := count + int(alone.sum()))
        slopes, places, elements = map(np.concatenate, zip(*pieces, strict=True))
        return sparse.csr_array((slopes, (places, elements)), shape=self._shape)

    def _completed(self, matrix: Sparse, whole: Callable[[np.ndarray], np.ndarray]) -> Sparse:
        from scipy import sparse

        kept, wanted = np.flatnonzero(~self._wanted), np.flatnonzero(self._wanted)
        size = min(len(wanted), points_at_once(self._shape[1]))
        pieces = [matrix[kept]]
        for start in range(0, len(wanted), size):
            places = wanted[start : start + size]
            pieces.append(sparse.csr_array(whole(np.resize(places, size)).T[: len(places)]))
            self._require_room(sum(piece.nnz for piece in pieces))
        return sparse.vstack(pieces, "csr")[np.argsort(np.concatenate([kept, wanted]))]


def sparse_parts(whole: Linearisation, u: np.ndarray) -> SparseParts | None:
    """None if the Jacobian is too dense, or the model has no forward mode. `u` is the elements'."""
    from scipy import sparse

    # Blocks take one derivative for each input element or each output, but many at a time.
    left = _Allowance(max(_LEAST_PASSES, min(whole.size, whole.outputs) // 2), HELD_COEFFICIENTS)
    step, pieces = np.zeros(whole.size), []
    for number in whole.entries:
        span, rows = whole.span(number), None
        forward = _of_a_part(whole.forward, step, span, slice(None))
        moves = random_moves(u[span], whole.values[number])
        if len(moves[0]) >= _LEAST_FOR_REVERSE * whole.outputs:
            spent = dataclasses.replace(left)  # A failure leaves forward mode all its passes.
            with contextlib.suppress(_TooDenseError):
                rows, left = _transposed(whole, span, forward, moves, spent), spent
        if rows is None:
            search = _Colouring(forward, moves, whole.outputs, left)
            try:
                rows = search.rows(functools.partial(whole.rows, span))
            except _TooDenseError:
                return None
        pieces.append(rows)
        left.non_zeros -= rows.nnz
    return SparseParts.of(sparse.hstack(pieces, "csr") if pieces[1:] else pieces[0])


def _of_a_part(product: _Product, vector: np.ndarray, moved: slice, read: slice) -> _Product:
    """A product that takes a move of some elements of one part of a vector of zeros."""

    def respond(where: slice, move: np.ndarray) -> np.ndarray:
        vector[moved][where] = move
        response = product(vector[None])
        vector[moved][where] = 0.0
        if response is None:
            raise _TooDenseError
        return response[0, read]

    return respond


def _transposed(
    whole: Linearisation, span: slice, forward: _Product, moves: _Moves, left: _Allowance
) -> Sparse:
    """One input's part of the Jacobian, found in reverse mode."""
    # Each output is weighed against its own response, so that none is lost beside a larger one.
    responses = [forward(slice(None), move) for move in moves]
    if not np.isfinite(responses).all():
        raise _TooDenseError
    weights = [1 / np.where(response != 0, response, np.inf) for response in responses]
    backward = _of_a_part(whole.reverse, np.zeros(whole.outputs), slice(None), span)
    search = _Colouring(backward, weights, len(moves[0]), left)
    return search.rows(lambda places: np.array([forward(n, 1.0) for n in places]).T).T.tocsr()


def low_rank_parts(whole: Linearisation, u: np.ndarray) -> SparseParts | None:
    """None if the Jacobian is not of this kind. `u` is that of the elements."""
    trace, values = whole.trace, whole.values
    opened = trace.rewritten(inlined, _body_with_reductions)
    reductions = _reductions(opened)
    starts = offsets(list(map(flat_size, reductions)))
    if not 0 < starts[-1] <= MAX_RANK or not whole.has_reverse_mode():
        return None
    to_reductions = opened.up_to(reductions)
    at = value_at(to_reductions, values)
    added = range(len(values), len(values) + len(reductions))
    held = opened.rewritten(with_arguments_for, reductions)
    held = dataclasses.replace(held, positions=(*trace.positions, *added))
    given = [*values, *(at[a:b] for a, b in itertools.pairwise(starts))]
    if (direct := sparse_parts(Linearisation(held, given, whole.entries), u)) is None:
        return None
    left = Linearisation(held, given, added).rows().T
    right = Linearisation(to_reductions, values, whole.entries).rows().T
    parts = SparseParts(direct.matrix, left, right)
    moves = random_moves(u, np.concatenate([values[number] for number in whole.entries]))
    responses = [x[0] for move in moves if (x := whole.forward(move[None])) is not None]
    return parts if responses and not parts.misses(moves, responses).any() else None


def _is_reduction(equation: Any, result: Any) -> bool:
    kind, largest = result.aval, max((x.aval.size for x in equation.invars), default=0)
    is_narrow = 0 < kind.size <= SMALL_INPUT < largest and equation.primitive.name not in _INDEXING
    return is_narrow and kind.dtype in (np.float64, np.complex128)


def _body_with_reductions(equation: Any) -> Any:
    """The body of a call that hides a reduction. A call such as `std` is itself one, and is kept.

    A custom rule is dropped with its call. If that changes a derivative, the random moves show it.
    """
    is_wide = any(result.aval.size > SMALL_INPUT for result in equation.outvars)
    body = called(equation) if is_wide else None
    inner = equations_within(body.jaxpr) if body else ()
    return body if any(_is_reduction(x, result) for x in inner for result in x.outvars) else None


def _reductions(trace: Trace) -> list[Any]:
    """The first reductions of the inputs that are met on the way back from the large outputs."""
    jaxpr, reductions = trace.closed.jaxpr, []

    def is_live(equation: Any, needed: set[int]) -> bool:
        used = [x for x in equation.outvars if id(x) in needed and id(x) in trace.varying]
        reduced = [x for x in used if _is_reduction(equation, x)]
        reductions.extend(reduced)
        return len(reduced) < len(used)

    live_equations(jaxpr, [x for x in jaxpr.outvars if x.aval.size > SMALL_INPUT], is_live)
    return reductions
