"""The change of the outputs for errors of known size and sign."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from autounc._arguments import ComplexNumbers
from autounc._arrays import Array, namespace, to_host
from autounc._errors import InputError, suggest, warn
from autounc._first_order.bounds import FlatIncrement, Increment
from autounc._inputs.inputs import as_joint
from autounc._inputs.joint import Entry, Joint, to_flat
from autounc._inputs.parameters import finite
from autounc._inputs.quantity import NamedInputs
from autounc._inputs.trees import is_container, taken_apart
from autounc._inputs.units import ambiguity, is_relative, parse_width, width_factor
from autounc._model.binding import Model
from autounc._model.derivatives import Rows, in_either_mode
from autounc._model.outputs import require_finite
from autounc._model.trace import FlatModel
from autounc._model.tracing import trace_model


def increment(
    model: Model, inputs: NamedInputs, errors: Mapping[str, ComplexNumbers | str]
) -> Increment:
    """The exact change f(x + Δ) − f(x), and the differential Σ c·Δ, for known errors Δ.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        errors: By input, a signed number in its unit, or text such as "-1 %" or "3 mV".

    >>> import autounc as au
    >>> change = au.increment(lambda U, i: U * i, {"U": 10, "i": 2}, {"U": "1 %", "i": "1 %"})
    >>> print(f"{change.relative_exact:.2%} {change.relative_differential:.2%}")
    2.01% 2.00%
    """
    joint = as_joint(inputs)
    steps = amounts_by_entry(joint, errors, "errors")
    trace = trace_model(model, joint, varied=steps)
    found = in_either_mode(
        lambda mode: trace.run(_changes, mode, joint.flat_values(), steps), False
    )
    y, shifted, differential = map(to_host, found)
    require_finite(trace.outputs, y)
    require_finite(trace.outputs, shifted, "the estimates plus the errors")
    require_finite(trace.outputs, differential, "the estimates, as its differential")
    return Increment(
        FlatIncrement(value=y, outputs=trace.outputs, exact=shifted - y, differential=differential)
    )


def _changes(
    model: FlatModel, reverse: bool, values: Sequence[Array], steps: Rows
) -> tuple[Array, Array, Array]:
    def along(t: Array) -> Array:
        return model([x + t * steps[n] if n in steps else x for n, x in enumerate(values)])

    return along(0.0), along(1.0), (jax.jacrev if reverse else jax.jacfwd)(along)(0.0)


def amounts_by_entry(joint: Joint, given: Any, what: str) -> Rows:
    """Flat amounts for some inputs, from a mapping of their names to numbers or text."""
    if not isinstance(given, Mapping):
        raise InputError(f'{what} must map names of inputs to amounts, as in {{"x": 0.1}}.')
    amounts = {}
    for name, amount in _by_path(joint, given).items():
        if name not in joint.positions:
            raise InputError(
                f"{what} names {name!r}, which is no input. {suggest(name, joint.positions)}"
            )
        entry = joint.entries[joint.positions[name]]
        amounts[joint.positions[name]] = _amount(f"{what}[{name!r}]", amount, entry)
    return amounts


def _by_path(joint: Joint, given: Mapping[str, Any]) -> dict[str, Any]:
    """The amounts for a tree of inputs may come as a tree."""
    found: dict[str, Any] = {}
    for name, amount in given.items():
        if name in joint.subtrees:
            taken_apart(
                name,
                amount,
                lambda x: x is not None and not is_container(x) and not callable(x),
                found,
            )
        else:
            found[name] = amount
    return found


def _amount(name: str, given: Any, entry: Entry) -> Array:
    if isinstance(given, str):
        text = given.strip()
        magnitude, scale = parse_width(name, text.lstrip("-−"))
        if doubt := ambiguity(scale, entry.unit):
            warn(doubt)
        factor = width_factor(scale, 1.0, entry.unit)
        amount = magnitude * factor * (entry.value if is_relative(scale) else 1.0)
        amount = -amount if text.startswith(("-", "−")) else amount
    else:
        amount = finite(name, given, complex_too=entry.is_complex)
    if np.ndim(amount) and np.shape(amount) != entry.shape:
        raise InputError(
            f"{name} has the shape {np.shape(amount)}, but the input has {entry.shape}."
        )
    xp = namespace(amount, entry.value)
    return to_flat(xp.asarray(amount + xp.zeros_like(entry.value)))
