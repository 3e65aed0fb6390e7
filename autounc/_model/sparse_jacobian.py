"""A Jacobian with a few non-zeros for each output, or for each element of an input.

The first kind, as of a filter, is found from directional derivatives. The second, as of an image
that is summed into a spectrum, is found in the same way from its transpose, in reverse mode.
"""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence

import jax
import numpy as np

from autounc._arrays import Array
from autounc._errors import ModelError
from autounc._inputs.joint import offsets
from autounc._model.colouring import MOST_NON_ZEROS, Colouring, Sparse, TooDenseError, moving_all
from autounc._model.derivatives import differentiate, first_that_works, of_some
from autounc._model.packing import Packed, by_number
from autounc._model.trace import FlatModel, Trace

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
