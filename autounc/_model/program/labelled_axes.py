"""Following the labelled axes of inputs through a model, which sees only plain arrays.

That shows which labels an output has, and whether the model pairs axes that do not belong together.
Only then are the inputs lined up by dimension, since `A @ x` needs its arguments as they are.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax

from autounc._doubts import warn
from autounc._errors import listing
from autounc._joint.joint import Entry, Joint
from autounc._model.jaxprs import ELEMENTWISE, Interpreter, called, shape_of
from autounc._model.outputs import Outputs, with_leaves
from autounc._stated.labels import Axes, LabelledAxis, Move, is_same_axis, matched, padded

Call = Callable[[Mapping[str, Any]], Any]

# Each element of the result belongs to the same place as that of the operands.
_IN_PLACE = ELEMENTWISE | {"cumlogsumexp", "cummax", "cummin", "cumprod", "cumsum"}


class _AxisTracker(Interpreter[Axes]):
    """Gives each array its labelled axes, or () if it has none or they are not known.

    `clashes` are the pairs of unlike axes whose elements the model combines.
    """

    def __init__(self) -> None:
        self.clashes: list[tuple[LabelledAxis, LabelledAxis]] = []

    def constant(self, atom: Any, array: Any) -> Axes:
        return ()

    def apply(self, equation: Any, operands: list[Axes]) -> list[Axes]:
        unknown: list[Axes] = [()] * len(equation.outvars)
        if not any(map(any, operands)):
            return unknown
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
        return unknown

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
    results = _AxisTracker().run(jaxpr, [entry.axes for entry in arguments])
    leaves = [
        dataclasses.replace(leaf, axes=padded(axes, shape_of(variable))) if any(axes) else leaf
        for (leaf, _), variable, axes in zip(outputs.leaves(), jaxpr.outvars, results, strict=True)
    ]
    return with_leaves(outputs, leaves)


def lined_up(call: Call, joint: Joint, counts: Mapping[str, Any]) -> Call:
    """The call, with its labelled inputs broadcast by dimension if they would otherwise clash.

    `counts` are the exact integers and switches, which the model may need as Python values.
    """
    labelled = {entry.name: entry.axes for entry in joint.entries if entry.axes}
    if len(set(labelled.values())) < 2:
        return call
    if (clashes := _clashes(call, joint, counts)) == []:
        return call
    moves = matched(labelled, broadcast=True)
    moved = _after_moves(call, moves)
    after = _clashes(moved, joint, counts) if moves else None
    if after is not None and (clashes is None or len(after) < len(clashes)):
        return moved
    if moves:
        warn(
            f"The axes of {listing(labelled, 6)} do not line up by name, and the model pairs them "
            "by position. Use sweep, or pass .to_numpy() if position is meant."
        )
    return call


def _after_moves(call: Call, moves: Mapping[str, Move]) -> Call:
    return lambda values: call(
        {**values, **{x: move.applied(values[x]) for x, move in moves.items()}}
    )


def _clashes(
    call: Call, joint: Joint, counts: Mapping[str, Any]
) -> list[tuple[LabelledAxis, LabelledAxis]] | None:
    """None if the model cannot be traced with these shapes."""
    free = [
        x for x, terms in zip(joint.entries, joint.terms_by_entry, strict=True) if terms or x.axes
    ]
    fixed = {x.name: counts.get(x.name, x.value) for x in joint.entries}
    tracker = _AxisTracker()
    try:
        closed = jax.make_jaxpr(
            lambda *given: call(fixed | {x.name: v for x, v in zip(free, given, strict=True)})
        )(*(jax.ShapeDtypeStruct(x.shape, x.value.dtype) for x in free))
    except Exception:  # The method's own trace explains it.
        return None
    tracker.run(closed.jaxpr, [entry.axes for entry in free])
    return tracker.clashes
