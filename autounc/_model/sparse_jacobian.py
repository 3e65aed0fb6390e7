"""A Jacobian with a few non-zeros for each output, from a few directional derivatives.

The elements of an input are coloured by their index modulo a prime, and those of one colour are
moved together. Where an output depends on just one of them, a second move, in which each is
weighted by its index, tells which. Further primes part the elements that met in an output.

So the pattern is measured, and needs no rule for any of JAX's operations. Each output's row must
then predict its response to random moves of all elements. Rows that do not, such as that of a mean,
are found in reverse mode.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from autounc._arrays import Array
from autounc._inputs.joint import offsets
from autounc._limits import DENSE_ELEMENTS, WORKING_ELEMENTS
from autounc._model.derivatives import differentiate, of_some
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


class _TooDenseError(Exception):
    """Going on would cost as much as the dense Jacobian."""


def _slope(model: FlatModel, entries: tuple[int, ...], values: Packed, step: Array) -> Array:
    function, x = of_some(model, by_number(values), entries)
    return jax.jvp(function, (x,), (step,))[1]


def responder(
    trace: Trace, values: Sequence[Array], entries: tuple[int, ...]
) -> Callable[[np.ndarray], np.ndarray]:
    """The outputs' first-order response, as a function of one move of some inputs' elements."""
    given = trace.constants, Packed.of(dict(enumerate(values)))
    step = np.zeros(sum(len(values[number]) for number in entries))
    run, given = trace.compiled(_slope, entries, given[1], step), jax.device_put(given)
    return lambda step: np.asarray(run(*given, step))


def sparse_jacobian(
    trace: Trace, values: Sequence[Array], scales: Mapping[int, np.ndarray]
) -> dict[int, Sparse] | None:
    """For the inputs whose elements are given a scale; None if it is dense or not finite."""
    entries, outputs = tuple(scales), trace.outputs.size
    starts = offsets([len(values[number]) for number in entries])
    step, run = np.zeros(starts[-1]), responder(trace, values, entries)
    # Blocks take one derivative for each input element or each output, but many at a time.
    passes, room, found = min(starts[-1], outputs) // 2, MOST_NON_ZEROS, {}

    def spend(count: int) -> None:
        nonlocal passes
        if (passes := passes - count) < 0:
            raise _TooDenseError

    for number, start, stop in zip(entries, starts, starts[1:], strict=False):

        def respond(where: slice, move: Array, own: np.ndarray = step[start:stop]) -> np.ndarray:
            spend(1)
            own[where] = move
            response = run(step)
            own[where] = 0.0
            return response

        def in_reverse(places: np.ndarray, number: int = number) -> np.ndarray:
            return differentiate(trace, values, [[number]], reverse=True, columns=places)[1][number]

        try:
            search = _Colouring(respond, scales[number], outputs, room)
            found[number] = search.rows(in_reverse, spend)
        except _TooDenseError:
            return None
        room -= found[number].nnz
        if not np.isfinite(found[number].data).all():
            return None
    return found


class _Colouring:
    """For the part of the Jacobian that belongs to one input."""

    def __init__(
        self, respond: Callable[..., np.ndarray], scale: np.ndarray, outputs: int, room: int
    ) -> None:
        self._respond, self._room, self._shape = respond, room, (outputs, len(scale))
        # Not a seed from which the user's estimates may have come, whose slopes would then match.
        self._random = np.random.default_rng([len(scale), 0x5EED_C010])
        self._scale = np.where(scale > 0, scale, scale.max() or 1.0)
        # Unequal, so that the mean of two indices is no whole number.
        self._weights = self._scale * self._random.uniform(1, 2, len(scale))
        self._wanted = np.ones(outputs, bool)

    def rows(self, in_reverse: Callable[..., np.ndarray], spend: Callable[[int], None]) -> Sparse:
        from scipy import sparse

        size = self._shape[1]
        if size <= SMALL_INPUT:
            return self._all_colours(size)
        moves = self._scale * self._random.normal(size=(2, size))
        responses = [self._respond(slice(None), move) for move in moves]
        if not np.isfinite(responses).all():
            raise _TooDenseError
        noise = ROW_TOLERANCE * np.maximum(*map(abs, responses))
        found = sparse.csr_array(self._shape)
        for modulus in (*(m for m in _MODULI if m < size), size):
            # Reverse mode takes one pass for each output that is left, and a colour takes two.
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
        spend(int(self._wanted.sum()))
        return self._completed(found, in_reverse) if self._wanted.any() else found

    def _require_room(self, non_zeros: int) -> None:
        if non_zeros > self._room:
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

    def _completed(self, found: Sparse, in_reverse: Callable[..., np.ndarray]) -> Sparse:
        from scipy import sparse

        kept, wanted = np.flatnonzero(~self._wanted), np.flatnonzero(self._wanted)
        size = min(len(wanted), max(1, WORKING_ELEMENTS // 4 // self._shape[1]))
        pieces = [found[kept]]
        for start in range(0, len(wanted), size):
            places = wanted[start : start + size]
            pieces.append(sparse.csr_array(in_reverse(np.resize(places, size)).T[: len(places)]))
            self._require_room(sum(piece.nnz for piece in pieces))
        return sparse.vstack(pieces, "csr")[np.argsort(np.concatenate([kept, wanted]))]
