"""Tracing the model on every call, and compiling it only when the trace is new.

`jax.jit` alone would go on using the value that a global had at the first call.
"""

import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, is_traced, namespace
from autounc._doubts import DoubtKind, warn
from autounc._errors import InputError, ModelError
from autounc._joint.joint import Joint
from autounc._model.binding import Model, explained, plain_value
from autounc._model.boxes.black_box import BlackBox, known_inputs
from autounc._model.jaxprs import nested_jaxprs, once_for_each_jaxpr
from autounc._model.outputs import Outputs, take_apart
from autounc._model.program.labelled_axes import lined_up, with_labels, with_labels_by_trial
from autounc._model.trace import Trace
from autounc._precision import has_float64, in_hosts_precision, is_single_host


def trace_as_written(model: Model, joint: Joint, varied: Collection[int] = ()) -> Trace:
    """Trace with every input as an argument, so that exact ones have coefficients too.

    A model may need an exact input as a Python value, for `range(n)` or `if gain > 1`. If tracing
    fails, the exact integers are held fixed, and then every exact input; never `varied` ones.
    """
    if isinstance(model, BlackBox):
        return _whole_box(model, joint)
    call = lined_up(model, joint)
    try:
        return _trace(call, joint, ())
    except (InputError, ModelError):
        raise
    except Exception as error:
        failure = error
    exact = [
        number
        for number, terms in enumerate(joint.terms_by_entry)
        if not terms and number not in varied and not is_traced(joint.entries[number].value)
    ]
    integers = [number for number in exact if joint.entries[number].plain_type]
    for fixed in filter(None, dict.fromkeys([tuple(integers), tuple(exact)])):
        try:
            return _trace(call, joint, fixed)
        except Exception as error:
            failure = error
    raise explained(failure) from failure


def _whole_box(box: BlackBox, joint: Joint) -> Trace:
    """Trees are built and labels lined up inside the box, and its numbers stay float64."""
    bound = lined_up(box.function, joint)
    inner = dataclasses.replace(
        box, function=lambda *x: bound(dict(zip(joint.positions, x, strict=True)))
    )
    trace = _trace(lambda values: inner(*values.values()), joint, (), is_narrowed=False)
    if is_traced(joint) or any(x.value.shape != x.shape for x in joint.entries):
        return trace

    def call(values: Mapping[str, Any]) -> list[Array]:
        if box.vectorized:
            values = {name: namespace(x).asarray(x)[None] for name, x in values.items()}
        try:
            arrays = take_apart(bound(values))[1]
        except Exception as error:
            raise explained(error) from error
        return [x[0] for x in arrays] if box.vectorized else arrays

    return trace.with_outputs(with_labels_by_trial(trace.outputs, call, joint))


def _trace(
    call: Callable[..., Any], joint: Joint, fixed: Collection[int], is_narrowed: bool = True
) -> Trace:
    positions = tuple(n for n in range(len(joint.entries)) if n not in fixed)
    free = [joint.entries[position] for position in positions]
    names = tuple(entry.name for entry in free)
    found: list[Outputs] = []

    def model(*arguments: Array) -> list[Array]:
        arguments = in_hosts_precision(arguments) if is_narrowed else arguments
        values = dict.fromkeys(joint.positions) | dict(zip(names, arguments, strict=True))
        values |= {joint.entries[n].name: plain_value(joint.entries[n]) for n in fixed}
        with known_inputs(arguments, free):
            outputs, arrays = take_apart(call(values))
        found.append(outputs)
        return arrays

    kinds = [_kind(entry.shape, entry.is_complex, has_float64()) for entry in free]
    closed = jax.make_jaxpr(model)(*kinds)
    warn_of_single_precision(closed)
    outputs = with_labels(found[0], closed.jaxpr, free)
    return Trace(closed, names, positions, outputs, tuple(closed.consts))


@functools.lru_cache(maxsize=1024)
def _kind(shape: tuple[int, ...], is_complex: bool, is_double: bool) -> jax.ShapeDtypeStruct:
    real = np.float64 if is_double else np.float32
    return jax.ShapeDtypeStruct(shape, np.result_type(real, np.complex64 if is_complex else real))


_SINGLE = frozenset(map(np.dtype, (np.float16, np.float32, np.complex64, jnp.bfloat16)))


def warn_of_single_precision(closed: Any) -> None:
    if not is_single_host() and _has_single_precision(closed.jaxpr):
        warn(
            "The model uses a float32 constant or step, which is good to 7 digits only. Import "
            "autounc before making any JAX array, and keep the model's arrays in float64; or set "
            "JAX_ENABLE_X64=0 for a program that is meant to be in float32.",
            DoubtKind.PRECISION,
        )


def _has_single_precision(jaxpr: Any) -> bool:
    """Libraries use float32 inside for their own ends, so there only constants count."""
    atoms = (atom for x in jaxpr.eqns for atom in (*x.invars, *x.outvars))
    return any(map(_is_single, atoms)) or _has_single_constant(jaxpr)


@once_for_each_jaxpr
def _has_single_constant(jaxpr: Any) -> bool:
    bodies = (body for equation in jaxpr.eqns for body in nested_jaxprs(equation))
    return any(map(_is_single, jaxpr.constvars)) or any(map(_has_single_constant, bodies))


def _is_single(atom: Any) -> bool:
    return getattr(atom.aval, "dtype", None) in _SINGLE
