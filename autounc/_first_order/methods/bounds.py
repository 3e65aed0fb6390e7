"""Limits and changes that carry no probability: `increment` and `worst_case`."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from autounc._arguments import ComplexNumbers, PerOutput
from autounc._arrays import Array, keyword_pytree, namespace, norm, pytree, static, to_host
from autounc._doubts import warn
from autounc._errors import InputError, suggest
from autounc._first_order.linear import linear
from autounc._inputs.inputs import as_joint
from autounc._inputs.quantity import NamedInputs
from autounc._joint.joint import Entry, Joint, to_flat
from autounc._joint.sources import Cause
from autounc._model.binding import Model
from autounc._model.jacobian.derivatives import in_either_mode
from autounc._model.outputs import Outputs, require_finite
from autounc._model.packing import Rows
from autounc._model.program.program import Program
from autounc._model.trace import FlatModel
from autounc._results.flat import FlatEstimates, flat_of
from autounc._results.result import Estimated
from autounc._stated.labels import in_order_of
from autounc._stated.parameters import finite, positive
from autounc._stated.trees import is_container, taken_apart
from autounc._text.notation import notation
from autounc._units.widths import ambiguity, is_relative, parse_width, width_factor


def _relative(outputs: Outputs, amount: Array, value: Array) -> Any:
    if isinstance(value, np.ndarray) and not value.all():
        warn(f"{outputs.name_at(int(np.argmin(value != 0)))} is 0, so it has no relative figure.")
    with np.errstate(all="ignore"):
        return outputs.build(namespace(amount, value).divide(amount, value))


@keyword_pytree
class FlatWorstCase(FlatEstimates):
    # (sources, outputs): the part of the bound that is owed to each input and shared source.
    terms: Array
    sources: tuple[str, ...] = static()


@keyword_pytree
class FlatIncrement(FlatEstimates):
    exact: Array
    differential: Array


@pytree
class WorstCase(Estimated[FlatWorstCase]):
    """The result of `worst_case`. Members are structured as the model returns its outputs."""

    @property
    def bound(self) -> PerOutput:
        """The limiting error Σ|c|·a."""
        return self._structured(self._flat.terms.sum(axis=-2))

    @property
    def relative_bound(self) -> PerOutput:
        """The limiting error as a share of the magnitude of `.value`."""
        return _relative(self._flat.outputs, self._flat.terms.sum(axis=-2), abs(self._flat.value))

    @property
    def contributions(self) -> dict[str, PerOutput]:
        """The part of `.bound` that is owed to each input, and to each shared source."""
        terms = self._flat.terms
        return {
            name: self._structured(terms[..., n, :]) for n, name in enumerate(self._flat.sources)
        }

    def __repr__(self) -> str:
        if not isinstance(self._flat.terms, np.ndarray):
            return "<worst case>"
        flat, bounds = self._flat, self._flat.terms.sum(axis=0)
        return "\n".join(
            f"{name} = {flat.outputs.with_unit(n, notation(flat.value[n], bounds[n]))} at worst"
            for n, name in enumerate(flat.outputs.names[:20])
        )


@pytree
class Increment(Estimated[FlatIncrement]):
    """The result of `increment`. Members are structured as the model returns its outputs."""

    @property
    def exact(self) -> PerOutput:
        """f(x + Δ) − f(x)."""
        return self._structured(self._flat.exact)

    @property
    def differential(self) -> PerOutput:
        """Σ c·Δ."""
        return self._structured(self._flat.differential)

    @property
    def relative_exact(self) -> PerOutput:
        """`.exact` divided by `.value`."""
        return _relative(self._flat.outputs, self._flat.exact, self._flat.value)

    @property
    def relative_differential(self) -> PerOutput:
        """`.differential` divided by `.value`."""
        return _relative(self._flat.outputs, self._flat.differential, self._flat.value)

    def __repr__(self) -> str:
        if not isinstance(self._flat.exact, np.ndarray):
            return "<increment>"
        flat, shown = self._flat, self._flat.outputs.with_unit
        rows = zip(flat.outputs.names[:20], flat.exact, flat.differential, strict=False)
        return "\n".join(
            f"{name} changes by {shown(n, f'{a:.6g}')} (differential {b:.6g})"
            for n, (name, a, b) in enumerate(rows)
        )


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
    trace = Program.of(model, joint, varied=steps).trace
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

    def is_amount(x: Any) -> bool:
        return x is not None and not is_container(x) and not callable(x)

    found: dict[str, Any] = {}
    for name, amount in given.items():
        if name in joint.subtrees:
            taken_apart(name, amount, is_amount, found)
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
        given = in_order_of(entry.axes, name, given, entry.name)
        amount = finite(name, given, complex_too=entry.is_complex)
    if np.ndim(amount) and np.shape(amount) != entry.shape:
        raise InputError(
            f"{name} has the shape {np.shape(amount)}, but the input has {entry.shape}."
        )
    xp = namespace(amount, entry.value)
    return to_flat(xp.asarray(amount + xp.zeros_like(entry.value)))


def worst_case(model: Model, inputs: NamedInputs, *, k: float = 2.0) -> WorstCase:
    """The limiting error Σ|c|·a over sources with half-widths a; k·u stands in where none exists.

    A source counts once, however many inputs or earlier stages it enters by, so it can cancel.
    Correlation coefficients play no part.

    Args:
        model: A function of the inputs by name, written with `jax.numpy`.
        inputs: What is known of each of its parameters.
        k: How many u stand in for the half-width of an unbounded source.

    >>> import autounc as au
    >>> inputs = {"U": au.Uniform(10, "1 %"), "i": au.Uniform(2, "1 %")}
    >>> print(f"{au.worst_case(lambda U, i: U * i, inputs).relative_bound:.1%}")
    2.0%
    """
    factor = positive("k", k)
    first = flat_of(linear(model, inputs)).concrete("worst_case")
    joint = first.joint
    terms: dict[str, Array] = {}
    components, starts = first.component_matrix, joint.cause_offsets
    named = sorted(((*_owner(joint, n), n) for n in range(len(joint.causes))), key=lambda x: x[0])
    for _, name, number in named:
        rows = components[starts[number] : starts[number + 1]]
        terms[name] = terms.get(name, 0.0) + _bound(joint.causes[number], rows, factor)
    matrix = np.array(list(terms.values())).reshape(len(terms), first.outputs.size)
    return WorstCase(
        FlatWorstCase(value=first.value, outputs=first.outputs, terms=matrix, sources=tuple(terms))
    )


def _owner(joint: Joint, cause: int) -> tuple[int, str]:
    """A place in the list and a name: its input's, or its own if it moves several."""
    terms = joint.terms_by_cause[cause]
    moved = {term.entry for term in terms if term.effect.u.any()} or {terms[0].entry}
    if len(moved) == 1:
        return min(moved), joint.entries[min(moved)].name
    if joint.causes[cause].shared or joint.causes[cause].name:
        return len(joint.entries), joint.cause_name(cause)
    return len(joint.entries), ", ".join(joint.entries[number].name for number in sorted(moved))


def _bound(cause: Cause, components: np.ndarray, k: Array) -> np.ndarray:
    """The most that one cause can do to each output."""
    if cause.basis is not None:
        return k * abs(cause.basis @ components).sum(axis=0)
    low, high = cause.law.support(*cause.parameters)
    if np.isinf(high - low).all():
        # A cause that a method made, such as a fit's scatter, has an arbitrary basis.
        stated = cause.name or cause.shared
        return k * (abs(components).sum(axis=0) if stated else norm(components))
    reach = cause.flat(np.maximum(-low, high))
    return np.where(np.isfinite(reach), reach, k) @ abs(components)
