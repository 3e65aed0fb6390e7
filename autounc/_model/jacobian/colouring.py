"""A matrix with a few non-zeros in each row, from its products with a few vectors.

The elements of a vector are coloured by their index modulo a prime, and those of one colour are
moved together. Where an output depends on just one of them, a second move, in which each is
weighted by its index, tells which. Further primes part the elements that met in an output.

So the pattern is measured, and needs no rule for any of JAX's operations. Each output's row must
then predict its response to random moves of all elements. Rows that do not, such as that of a mean,
are asked for whole.

The first kind, as of a filter, is found from directional derivatives. The second, as of an image
that is summed into a spectrum, is found in the same way from its transpose, in reverse mode.
"""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from autounc._arrays import Array
from autounc._errors import ModelError
from autounc._joint.joint import offsets
from autounc._limits import DENSE_ELEMENTS, WORKING_ELEMENTS
from autounc._model.jacobian.derivatives import differentiate, first_that_works, of_some
from autounc._model.packing import SMALL_INPUT, Packed, by_number
from autounc._model.trace import FlatModel, Trace

# A `scipy.sparse.csr_array` of (outputs, elements).
Sparse = Any

MOST_NON_ZEROS = DENSE_ELEMENTS // 4
# A row may miss a response by this share of its terms' sizes, which leaves u good to 8 digits.
ROW_TOLERANCE = 1e-9
# A prime is passed over if more than this share of the responses to one colour are mixed.
_MOST_MIXED = 0.1
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71, 79, 89, 101)
_MODULI = (1, *_PRIMES, 113, 127, 149, 173, 199, 233, 271, 317, 373, 439, 521, 617, 733, 863, 1021)


class TooDenseError(Exception):
    """Going on would cost as much as the dense Jacobian."""


def moving_all(scale: np.ndarray) -> np.ndarray:
    """Exact elements have coefficients too, so they are moved as far as any other."""
    return np.where(scale > 0, scale, scale.max() or 1.0)


class Colouring:
    """`respond(where, move)` gives the product with a vector that is 0 but for those elements.

    `scale` is how far each element is likely to move. The search may take so many `passes`, of
    which that attribute then has the rest, and has `room` for so many non-zeros.
    """

    def __init__(
        self,
        respond: Callable[..., np.ndarray],
        scale: np.ndarray,
        outputs: int,
        passes: int,
        room: int,
    ) -> None:
        self._product, self._shape = respond, (outputs, len(scale))
        self.passes, self._room = passes, room
        # Not a seed from which the user's estimates may have come, whose slopes would then match.
        self._random = np.random.default_rng([len(scale), 0x5EED_C010])
        self._scale = moving_all(scale)
        # Unequal, so that the mean of two indices is no whole number.
        self._weights = self._scale * self._random.uniform(1, 2, len(scale))
        self._wanted = np.ones(outputs, bool)

    def rows(self, whole: Callable[..., np.ndarray]) -> Sparse:
        """`whole(places)` gives the rows of some outputs, as (elements, places)."""
        from scipy import sparse

        size = self._shape[1]
        if size <= SMALL_INPUT:
            return self._all_colours(size)
        moves = self._scale * self._random.normal(size=(2, size))
        responses = [self._respond(slice(None), move) for move in moves]
        if not np.isfinite(responses).all():
            raise TooDenseError
        noise = ROW_TOLERANCE * np.maximum(*map(abs, responses))
        found = sparse.csr_array(self._shape)
        for modulus in (*(m for m in _MODULI if m < size), size):
            # A whole row takes one pass for each output that is left, and a colour takes two.
            if self._wanted.sum() <= 2 * modulus or modulus > _MODULI[-1]:
                break
            if self._is_worth_trying(modulus, noise):
                new = self._all_colours(modulus)
                found = found - found.multiply(new != 0) + new if found.nnz else new
                self._require_room(found.nnz)
                sizes, self._wanted = abs(found), np.zeros_like(self._wanted)
                for move, response in zip(moves, responses, strict=True):
                    miss = abs(found @ move - response)
                    self._wanted |= ~(miss <= ROW_TOLERANCE * (sizes @ abs(move)))
        self._spend(int(self._wanted.sum()))
        return self._completed(found, whole) if self._wanted.any() else found

    def _spend(self, passes: int) -> None:
        self.passes -= passes
        if self.passes < 0:
            raise TooDenseError

    def _respond(self, where: slice, move: np.ndarray) -> np.ndarray:
        self._spend(1)
        return self._product(where, move)

    def _require_room(self, non_zeros: int) -> None:
        if non_zeros > self._room:
            raise TooDenseError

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
            ratio = (
                self._respond(where, weights * np.arange(1, len(weights) + 1))[places] / response
            )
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

    def _completed(self, found: Sparse, whole: Callable[..., np.ndarray]) -> Sparse:
        from scipy import sparse

        kept, wanted = np.flatnonzero(~self._wanted), np.flatnonzero(self._wanted)
        size = min(len(wanted), max(1, WORKING_ELEMENTS // 4 // self._shape[1]))
        pieces = [found[kept]]
        for start in range(0, len(wanted), size):
            places = wanted[start : start + size]
            pieces.append(sparse.csr_array(whole(np.resize(places, size)).T[: len(places)]))
            self._require_room(sum(piece.nnz for piece in pieces))
        return sparse.vstack(pieces, "csr")[np.argsort(np.concatenate([kept, wanted]))]


# With so many elements for each output, an input's part is sought in reverse mode first.
_LEAST_FOR_REVERSE = 16

Response = Callable[[np.ndarray], np.ndarray]


def _slope(model: FlatModel, entries: tuple[int, ...], values: Packed, step: Array) -> Array:
    function, x = of_some(model, by_number(values), entries)
    return jax.jvp(function, (x,), (step,))[1]


def _pulled(model: FlatModel, entries: tuple[int, ...], values: Packed, weights: Array) -> Array:
    return jax.vjp(*of_some(model, by_number(values), entries))[1](weights)[0]


def responder(
    trace: Trace, values: Sequence[Array], entries: tuple[int, ...], *, reverse: bool = False
) -> Response:
    """The outputs' first-order response, as a function of one move of some inputs' elements.

    In reverse, it is those elements' slopes as a function of a weight for each output.
    """
    given = trace.constants, Packed.of(dict(enumerate(values)))
    step = np.zeros(trace.outputs.size if reverse else sum(len(values[n]) for n in entries))
    run = trace.compiled(_pulled if reverse else _slope, entries, given[1], step)
    given = jax.device_put(given)
    return lambda step: np.asarray(run(*given, step))


def sparse_jacobian(
    trace: Trace, values: Sequence[Array], scales: Mapping[int, np.ndarray]
) -> dict[int, Sparse] | None:
    """For the inputs whose elements are given a scale; None if it is dense or not finite."""
    entries, outputs = tuple(scales), trace.outputs.size
    starts = offsets([len(values[number]) for number in entries])
    step, forward = np.zeros(starts[-1]), responder(trace, values, entries)
    # Blocks take one derivative for each input element or each output, but many at a time.
    passes, room, found = min(starts[-1], outputs) // 2, MOST_NON_ZEROS, {}
    for number, start, stop in zip(entries, starts, starts[1:], strict=False):
        respond = functools.partial(_respond, forward, step, step[start:stop])

        def in_reverse(places: np.ndarray, number: int = number) -> np.ndarray:
            return differentiate(trace, values, [[number]], reverse=True, columns=places)[1][number]

        rows = None
        if stop - start >= _LEAST_FOR_REVERSE * outputs:
            with contextlib.suppress(TooDenseError, ModelError):
                given = trace, values, number, respond, scales[number], passes, room
                rows, passes = first_that_works([functools.partial(_transposed, *given)])
        if rows is None:
            search = Colouring(respond, scales[number], outputs, passes, room)
            try:
                rows, passes = search.rows(in_reverse), search.passes
            except TooDenseError:
                return None
        found[number], room = rows, room - rows.nnz
        if not np.isfinite(rows.data).all():
            return None
    return found


def _respond(
    response: Response, step: np.ndarray, part: np.ndarray, where: slice, move: Array
) -> np.ndarray:
    """To a move of some elements of a `part` of the step, which is otherwise 0."""
    part[where] = move
    found = response(step)
    part[where] = 0.0
    return found


def _transposed(
    trace: Trace,
    values: Sequence[Array],
    number: int,
    forward: Callable[..., Array],
    scale: np.ndarray,
    passes: int,
    room: int,
) -> tuple[Sparse, int]:
    """One input's part of the Jacobian, and the passes that are left."""
    # Each output is weighed against its own response, so that none is lost beside a larger one.
    random = np.random.default_rng([len(scale), 0x5EED_BACC])
    moves = moving_all(scale) * random.normal(size=(3, len(scale)))
    sizes = np.max([abs(forward(slice(None), move)) for move in moves], axis=0)
    if not np.isfinite(sizes).all():
        raise TooDenseError
    weights, backward = np.zeros(len(sizes)), responder(trace, values, (number,), reverse=True)
    respond = functools.partial(_respond, backward, weights, weights)
    search = Colouring(respond, 1 / np.where(sizes > 0, sizes, np.inf), len(scale), passes, room)
    rows = search.rows(lambda places: np.array([forward(n, 1.0) for n in places]).T)
    return rows.T.tocsr(), search.passes
