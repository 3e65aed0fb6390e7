"""Units for a traced model: conversion for one in SI, and warnings for a plain one."""

import collections
import contextlib
import dataclasses
import hashlib
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, is_traced
from autounc._doubts import DoubtKind, warn
from autounc._joint.joint import Joint, from_flat
from autounc._model.binding import bind, plain_value
from autounc._model.outputs import flat_vector, take_apart, with_leaves
from autounc._model.points import at_points
from autounc._model.trace import Trace
from autounc._model.units.conversion import Conversion, conversion, estimates_in_si, input_unit
from autounc._model.units.dimensions import Point
from autounc._model.units.flow import flow_of
from autounc._model.units.slips import is_shifted, plain_slips
from autounc._model.units.with_units import ModelInSI

_Found = TypeVar("_Found")

_MOST_REMEMBERED = 256
_remembered: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
_lock = threading.Lock()


def _once(key: Hashable, find: Callable[[], _Found]) -> _Found:
    if (found := _remembered.get(key)) is None:
        found = find()
        with _lock:
            _remembered[key] = found
            if len(_remembered) > _MOST_REMEMBERED:
                _remembered.popitem(last=False)
    return found


def with_slips_told(trace: Trace, joint: Joint) -> Trace:
    """A plain model's trace, whose outputs know what unit its inputs give them."""
    units = {joint.entries[n].name: joint.entries[n].unit for n in trace.positions}
    if not any(units.values()):
        return trace

    def find() -> Any:
        flow = flow_of(trace.closed.jaxpr, units, in_si=False)
        leaves = [
            dataclasses.replace(leaf, implied=(x.unit, x.numbers), is_shifted=is_shifted(x, flow))
            if x.inputs and x.unit is not None and not x.is_free
            else leaf
            for (leaf, _), x in zip(trace.outputs.leaves(), flow.outputs, strict=True)
        ]
        return plain_slips(flow, units), with_leaves(trace.outputs, leaves)

    structure = trace.outputs, _named_types(trace.outputs)
    key = trace.fingerprint.key, structure, *units.items(), *map(type, units.values())
    doubts, outputs = _once(key, find)
    for doubt in doubts:
        warn(doubt, DoubtKind.UNITS)
    return trace.with_outputs(outputs)


def _named_types(outputs: Any) -> Hashable:
    """What equality of two structures leaves out."""
    return outputs.named_type, tuple(map(_named_types, outputs.children))


def traced_conversion(model: ModelInSI, written: Trace, joint: Joint) -> Conversion:
    """What a model in SI needs done to its outputs, given its trace as written."""

    def find() -> Conversion:
        units = {joint.entries[n].name: joint.entries[n].unit or "" for n in written.positions}
        measured = [n for n, entry in enumerate(joint.entries) if any(input_unit(entry).dimension)]
        if not set(measured) <= set(written.positions):
            # The model needs some of them as Python values, so they are bare numbers in its trace.
            at, movable = _untraced(model, written, joint), sorted({*measured, *written.positions})
            return conversion(model, joint, written.outputs, at=at, movable=movable)
        return conversion(
            model,
            joint,
            written.outputs,
            at=_evaluator(written, joint),
            movable=written.positions,
            flow=flow_of(written.closed, units, in_si=True),
            is_actual=not is_traced(written.constants),
        )

    # A power may be an input or a constant, so the verdict holds for these numbers only.
    digest = hashlib.sha256()
    for array in (*(entry.value for entry in joint.entries), *written.constants):
        with contextlib.suppress(TypeError):  # A tracer, or a random key.
            digest.update(np.asarray(array).tobytes())
    stated = tuple((x.name, x.unit, input_unit(x), is_traced(x.value)) for x in joint.entries)
    structure = written.outputs, _named_types(written.outputs)
    key = written.fingerprint.key, structure, stated, repr(model.units), model.check
    return _once((key, digest.digest()), find)


def _evaluator(written: Trace, joint: Joint) -> Callable[[Point], np.ndarray]:
    """On concrete numbers, also inside `jit`, where constants that are traced are made up."""
    random = np.random.default_rng(0)
    constants = tuple(
        random.uniform(0.5, 0.9, x.shape).astype(x.dtype) if _is_traced_number(x) else x
        for x in written.constants
    )
    with jax.core.eval_context():
        concrete = dataclasses.replace(written, constants=constants)
        run = at_points(concrete, [np.zeros(0)] * len(joint.entries))

    def at(point: Point) -> np.ndarray:
        # If the model cannot run, the method that runs it next has the message.
        with contextlib.suppress(Exception), jax.core.eval_context():
            return run({number: x[None] for number, x in point.items()})[0]
        return np.full(written.outputs.size, np.nan)

    return at


def _untraced(model: ModelInSI, written: Trace, joint: Joint) -> Callable[[Point], np.ndarray]:
    call, entries = bind(model.written, joint), estimates_in_si(joint).entries

    def at(point: Point) -> np.ndarray:
        with contextlib.suppress(Exception), jax.core.eval_context():
            values = {
                x.name: jnp.asarray(from_flat(point[n], x.shape, x.is_complex))
                if n in point
                else plain_value(x)
                for n, x in enumerate(entries)
            }
            y = flat_vector([np.asarray(x) for x in take_apart(call(values))[1]])
            return y.reshape(written.outputs.size)
        return np.full(written.outputs.size, np.nan)

    return at


def _is_traced_number(array: Array) -> bool:
    return is_traced(array) and getattr(array.dtype, "kind", "O") in "biufc"
