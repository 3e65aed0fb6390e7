"""Tracing the model on every call, and compiling it only when the trace is new.

`jax.jit` alone would go on using the value that a global had at the first call.
"""

import functools
from collections.abc import Callable, Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, is_traced
from autounc._doubts import DoubtKind, warn
from autounc._errors import InputError, ModelError
from autounc._joint.joint import Joint
from autounc._model.binding import Model, bind, explained, plain_value
from autounc._model.jaxprs import nested_jaxprs
from autounc._model.outputs import Outputs, take_apart
from autounc._model.program.labelled_axes import with_labels
from autounc._model.trace import Trace


def trace_as_written(model: Model, joint: Joint, varied: Collection[int] = ()) -> Trace:
    """Trace with every input as an argument, so that exact ones have coefficients too.

    A model may need an exact input as a Python value, for `range(n)` or `if gain > 1`. If tracing
    fails, the exact integers are held fixed, and then every exact input; never `varied` ones.
    """
    call = bind(model, joint)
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


def _trace(call: Callable[..., Any], joint: Joint, fixed: Collection[int]) -> Trace:
    positions = tuple(n for n in range(len(joint.entries)) if n not in fixed)
    free = [joint.entries[position] for position in positions]
    names = tuple(entry.name for entry in free)
    found: list[Outputs] = []

    def model(*arguments: Array) -> list[Array]:
        values = dict.fromkeys(joint.positions) | dict(zip(names, arguments, strict=True))
        values |= {joint.entries[n].name: plain_value(joint.entries[n]) for n in fixed}
        outputs, arrays = take_apart(call(values))
        found.append(outputs)
        return arrays

    kinds = [_kind(entry.shape, entry.is_complex) for entry in free]
    closed = jax.make_jaxpr(model)(*kinds)
    warn_of_single_precision(closed)
    outputs = with_labels(found[0], closed.jaxpr, free)
    return Trace(closed, names, positions, outputs, tuple(closed.consts))


@functools.lru_cache(maxsize=1024)
def _kind(shape: tuple[int, ...], is_complex: bool) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, np.complex128 if is_complex else np.float64)


_SINGLE = frozenset(map(np.dtype, (np.float16, np.float32, np.complex64, jnp.bfloat16)))


def warn_of_single_precision(closed: Any) -> None:
    if _has_single_precision(closed.jaxpr, inside=False):
        warn(
            "The model uses a float32 constant or step, which is good to 7 digits only. Import "
            "autounc before making any JAX array, and keep the model's arrays in float64.",
            DoubtKind.PRECISION,
        )


def _has_single_precision(jaxpr: Any, inside: bool) -> bool:
    """Libraries use float32 inside for their own ends, so there only constants count."""
    atoms = list(jaxpr.constvars)
    for equation in jaxpr.eqns:
        if not inside:
            atoms += [*equation.invars, *equation.outvars]
        if any(_has_single_precision(j, inside=True) for j in nested_jaxprs(equation)):
            return True
    return any(getattr(atom.aval, "dtype", None) in _SINGLE for atom in atoms)
