"""Following the labelled axes of inputs through a model, which sees only plain arrays.

That shows which labels an output has, and whether the model pairs axes that do not belong together.
Only then are the inputs lined up by dimension, since `A @ x` needs its arguments as they are.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from autounc._arrays import Array, Shape, is_traced
from autounc._doubts import warn
from autounc._errors import ModelError, listing
from autounc._joint.joint import Entry, Joint
from autounc._model.binding import Model, bind, plain_value
from autounc._model.boxes.black_box import BOX, known_inputs
from autounc._model.jaxprs import ELEMENTWISE, Interpreter, called, shape_of
from autounc._model.outputs import Outputs, with_leaves
from autounc._stated.labels import Axes, LabelledAxis, Move, is_same_axis, matched, padded

Call = Callable[[Mapping[str, Any]], Any]
# A jaxpr, and the inputs that are its arguments.
_Traced = tuple[Any, Sequence[Entry]]

# Each element of the result belongs to the same place as that of the operands.
_IN_PLACE = ELEMENTWISE | {"cumlogsumexp", "cummax", "cummin", "cumprod", "cumsum"}


class _AxisTracker(Interpreter[Axes]):
    """Gives each array its labelled axes, or () if it has none or they are not known.

    `clashes` are the pairs of unlike axes whose elements the model combines. Given `presumed`,
    the labels of inputs by their shape, it also guesses where lost labels would have gone: through
    reshapes, branches, loops and black boxes. Such a guess may cause a warning, and nothing else.
    """

    def __init__(self, presumed: Mapping[Shape, Axes] | None = None) -> None:
        self.clashes: list[tuple[LabelledAxis, LabelledAxis]] = []
        self._presumed = presumed
        # The axes that each result of a reshape had before, since a box gets flat operands.
        self._unflattened: dict[int, Axes] = {}

    def constant(self, atom: Any, array: Any) -> Axes:
        return ()

    def join(self, first: Axes, second: Axes) -> Axes:
        return second if any(second) and not any(first) else first

    def element(self, scanned: Axes) -> Axes:
        return scanned[1:]

    def apply(self, equation: Any, operands: list[Axes]) -> list[Axes]:
        if self._presumed is not None and equation.primitive is BOX:
            self._pair_by_position(map(self._unflattened.get, map(id, equation.invars), operands))
        if not any(map(any, operands)):
            return self._lost(equation, ())
        operands = list(map(padded, operands, map(shape_of, equation.invars)))
        name, options, first = equation.primitive.name, equation.params, operands[0]
        if name in _IN_PLACE:
            return [tuple(map(self._common_axis, zip(*filter(None, operands), strict=True)))]
        if body := called(equation):
            return self.run(body, operands)
        if name == "broadcast_in_dim":
            places = dict(zip(options["broadcast_dimensions"], first, strict=True))
            sizes = enumerate(options["shape"])
            return [
                tuple(x if (x := places.get(n)) and x.size == size else None for n, size in sizes)
            ]
        if name == "transpose":
            return [tuple(first[n] for n in options["permutation"])]
        if name.startswith("reduce_") and "axes" in options:
            return [_without(first, options["axes"])]
        if name == "dot_general":
            summed, batched = options["dimension_numbers"]
            # A sum over two dimensions with different names is what a matrix is for.
            kept = [
                _without(x, (*a, *b)) for x, a, b in zip(operands, summed, batched, strict=True)
            ]
            return [(*(first[n] for n in batched[0]), *kept[0], *kept[1])]
        if self._presumed is None:
            return self._lost(equation, first)
        return self._guessed(equation, operands)

    def _guessed(self, equation: Any, operands: list[Axes]) -> list[Axes]:
        name, first = equation.primitive.name, operands[0]
        if (results := self.enter(equation, operands)) is not None:
            return results
        if name in ("reshape", "squeeze"):
            self._unflattened[id(equation.outvars[0])] = first
            before, after = map(shape_of, (equation.invars[0], equation.outvars[0]))
            if [n for n in before if n > 1] == [n for n in after if n > 1]:
                long = (axis for axis, n in zip(first, before, strict=True) if n > 1)
                return [tuple(next(long) if n > 1 else None for n in after)]
        return self._lost(equation, first)

    def _pair_by_position(self, operands: Iterable[Axes]) -> None:
        """A black box may combine any axes of its operands that NumPy would broadcast together."""
        for first, second in itertools.combinations(operands, 2):
            for a, b in zip(reversed(first), reversed(second), strict=False):
                if a and b and a.size == b.size:
                    self._common_axis([a, b])

    def _lost(self, equation: Any, first: Axes) -> list[Axes]:
        """An array that has an input's shape again, or has kept its rank, is presumed like it."""
        name, found = equation.primitive.name, list[Axes]()
        if self._presumed is None or name in _IN_PLACE or name in ("broadcast_in_dim", "iota"):
            return [()] * len(equation.outvars)
        for shape in map(shape_of, equation.outvars):
            pairs = zip(first, shape, strict=True) if len(first) == len(shape) else ()
            kept = tuple(axis if axis and axis.size == size else None for axis, size in pairs)
            found.append(kept or self._presumed.get(shape, ()))
        return found

    def _common_axis(self, together: Sequence[LabelledAxis | None]) -> LabelledAxis | None:
        labelled = [axis for axis in together if axis and axis.size > 1]
        self.clashes += ((labelled[0], x) for x in labelled[1:] if not _agree(labelled[0], x))
        return max(labelled, key=lambda axis: axis.labels is not None, default=None)


def _agree(first: LabelledAxis, second: LabelledAxis) -> bool:
    return first is second or (is_same_axis(first, second) and first.has_labels_of(second))


def _without(axes: Axes, places: Sequence[int]) -> Axes:
    return tuple(axis for n, axis in enumerate(axes) if n not in places)


def with_labels(outputs: Outputs, jaxpr: Any, arguments: Sequence[Entry]) -> Outputs:
    """The outputs of a trace, with the labels that reach them."""
    if not any(entry.axes for entry in arguments):
        return outputs
    return _labelled(outputs, _AxisTracker().run(jaxpr, [entry.axes for entry in arguments]))


def _labelled(outputs: Outputs, each: Sequence[Axes]) -> Outputs:
    leaves = [
        dataclasses.replace(leaf, axes=padded(axes, leaf.shape)) if any(axes) else leaf
        for (leaf, _), axes in zip(outputs.leaves(), each, strict=True)
    ]
    return with_leaves(outputs, leaves)


def with_labels_by_trial(outputs: Outputs, call: Call, joint: Joint) -> Outputs:
    """The same for a black box, whose `call` returns a list of arrays.

    If it cannot be traced, an output has the labels of each axis that it follows when the inputs
    are rolled along that. This takes one call for each axis, and one more.
    """
    shapes = [leaf.shape for leaf, _ in outputs.leaves()]
    axes: list[LabelledAxis] = []
    for axis in (axis for entry in joint.entries for axis in entry.axes if axis):
        if any(axis.size in x for x in shapes) and not any(_agree(axis, x) for x in axes):
            axes.append(axis)
    if not axes:
        return outputs

    def values(along: LabelledAxis | None) -> Iterator[tuple[str, Any]]:
        for entry in joint.entries:
            x = np.array(entry.value, entry.plain_type)
            if entry.axes and not entry.plain_type:  # Equal elements would not show their places.
                x = x + 1e-4 * np.linspace(0, abs(x).max() or 1, x.size).reshape(x.shape)
            for place, own in enumerate(entry.axes, -len(entry.axes)):
                x = np.roll(x, 1, place) if own and along and _agree(own, along) else x
            yield entry.name, x if x.shape else x.item()

    if traced := _traced(call, joint, dict(values(None))):
        return with_labels(outputs, *traced)
    found: list[list[LabelledAxis | None]] = [[None] * len(shape) for shape in shapes]
    with contextlib.suppress(ModelError), np.errstate(all="ignore"):  # It may need them sorted.
        arrays = call(dict(values(None)))
        for axis in axes:
            for labels, before, after in zip(found, arrays, call(dict(values(axis))), strict=True):
                tolerance = 1e-9 * np.nan_to_num(abs(before * 1.0)).max()
                for place in (n for n, size in enumerate(before.shape) if size == axis.size):
                    if np.allclose(np.roll(before, 1, place), after, 0, tolerance, equal_nan=True):
                        labels[place] = labels[place] or axis
                        break
    return _labelled(outputs, list(map(tuple, found)))


def lined_up(model: Model, joint: Joint) -> Call:
    """The bound model, with its labelled inputs broadcast by dimension if they would clash."""
    call = bind(model, joint)
    labelled = {entry.name: entry.axes for entry in joint.entries if entry.axes}
    if len(set(labelled.values())) < 2:
        return call
    # The model may need exact integers and switches as Python values. In a sweep, an entry has the
    # shape of one point and the values of all.
    counts = {
        x.name: plain_value(x)
        for x in joint.entries
        if x.plain_type and not is_traced(x.value) and x.value.shape == x.shape
    }
    traced = _traced(call, joint, counts)
    clashes = _clashes(traced)
    presumed = {x.shape: padded(x.axes, x.shape) for x in joint.entries if x.axes and x.shape[1:]}
    if clashes == [] and not _clashes(traced, presumed):
        return call
    moves = matched(labelled, broadcast=True)
    moved = _after_moves(call, moves)
    after = _clashes(_traced(moved, joint, counts)) if moves and clashes != [] else None
    if after is not None and (clashes is None or len(after) < len(clashes)):
        return moved
    if moves:
        lost = " after a step such as a reshape has lost their labels" if clashes == [] else ""
        warn(
            f"The axes of {listing(labelled, 6)} do not line up by name, and the model pairs them "
            f"by position{lost}. Broadcast them first, as with xarray.broadcast, or pass "
            ".to_numpy() if position is meant."
        )
    return call


def _after_moves(call: Call, moves: Mapping[str, Move]) -> Call:
    return lambda given: call({**given, **{x: move.applied(given[x]) for x, move in moves.items()}})


def _traced(call: Call, joint: Joint, counts: Mapping[str, Any]) -> _Traced | None:
    """None if the model cannot be traced with these shapes."""
    free = [
        x for x, terms in zip(joint.entries, joint.terms_by_entry, strict=True) if terms or x.axes
    ]
    fixed = {x.name: counts.get(x.name, x.value) for x in joint.entries}

    def model(*given: Array) -> Any:
        with known_inputs(given, free):
            return call(fixed | {x.name: value for x, value in zip(free, given, strict=True)})

    kinds = (jax.ShapeDtypeStruct(x.shape, x.value.dtype) for x in free)
    try:
        closed = jax.make_jaxpr(model)(*kinds)
    except Exception:  # The method's own trace explains it.
        return None
    return closed.jaxpr, free


def _clashes(
    traced: _Traced | None, presumed: Mapping[Shape, Axes] | None = None
) -> list[tuple[LabelledAxis, LabelledAxis]] | None:
    if traced is None:
        return None
    tracker = _AxisTracker(presumed)
    tracker.run(traced[0], [entry.axes for entry in traced[1]])
    return tracker.clashes
