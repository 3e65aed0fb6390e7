"""Outputs as the inputs of a next stage.

The new inputs keep the causes of the old, each with its effect on them. Covariance, degrees of
freedom, the random and systematic parts and identity then carry over by construction.
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from autounc._arrays import Array, is_traced, namespace
from autounc._errors import InputError
from autounc._inputs.distributions import Normal
from autounc._inputs.inputs import units_by_name
from autounc._joint.joint import Entry, Joint, Term, from_flat, offsets
from autounc._joint.laws import law_of
from autounc._joint.sources import Cause, Effect
from autounc._limits import HELD_COEFFICIENTS, require_dense
from autounc._model.outputs import Outputs, unit_of
from autounc._results.selection import checked_units
from autounc._stated.labels import Axes, padded
from autounc._stated.names import element_name

_AS_IDENTIFIER = str.maketrans("[.,", "___", "]")
_FEW_OUTPUTS = 1000


def _as_arrays(outputs: Outputs, merge: bool) -> Iterator[Outputs]:
    """The leaves; if `merge`, a tuple of like arrays is one array, with the same flat names."""
    forms = {(child.kind, child.shape, child.is_complex, child.units) for child in outputs.children}
    if outputs.kind == "array":
        yield outputs
    elif merge and outputs.kind in ("tuple", "list") and [form[0] for form in forms] == ["array"]:
        first = outputs.children[0]
        shape = (len(outputs.children), *first.shape)
        axes = first.axes if len({child.axes for child in outputs.children}) == 1 else ()
        whole = Outputs(outputs.name or "y", "array", shape, first.is_complex, axes=axes)
        yield whole.in_units(first.units * len(outputs.children))
    else:
        for child in outputs.children:
            yield from _as_arrays(child, merge)


def next_entries(
    outputs: Outputs,
    value: Array,
    names: str | Sequence[str] | None,
    units: Mapping[str, str] | None,
    point_axes: Axes = (),
) -> list[Entry]:
    given = [names] if isinstance(names, str) else names
    leaves = list(_as_arrays(outputs, merge=given is None or len(given) == 1))
    if given is None:
        given = [(leaf.plain_name or leaf.name).translate(_AS_IDENTIFIER) for leaf in leaves]
    if len(set(given)) != len(leaves) or len(given) != len(leaves):
        raise InputError(
            f"as_inputs needs a different name for each of {[leaf.name for leaf in leaves]}, but "
            f"has {list(given)}."
        )
    if isinstance(units, Mapping):
        units = outputs.keyed_by_name(units)
    stated, starts = units_by_name(units, given), offsets([leaf.size for leaf in leaves])
    entries = []
    for name, leaf, start in zip(given, leaves, starts, strict=False):
        estimate = from_flat(value[..., start : start + leaf.size], leaf.shape, leaf.is_complex)
        unit = _next_unit(leaf, stated[name])
        axes = point_axes + padded(leaf.axes, leaf.shape) if point_axes else leaf.axes
        entries.append(Entry(estimate, name, estimate.shape, leaf.is_complex, unit, axes=axes))
    return entries


def _next_unit(leaf: Outputs, stated: str | None) -> str | None:
    if leaf.units[1:]:
        first = element_name(leaf.name, leaf.shape, False, 0)
        raise InputError(
            f"The elements of {leaf.name} have different units, and an input has one. Return them "
            f"by name, or take them one by one: result[{first!r}].as_inputs()."
        )
    return unit_of(checked_units(leaf, stated), leaf, 0)


def each_part(
    entries: Sequence[Entry], flat: Array, points: int = 0
) -> Iterator[tuple[int, bool, Array]]:
    """Split a last axis over flat outputs: each entry's number, part, and share in its shape."""
    start = 0
    for number, entry in enumerate(entries):
        parts, shape = 1 + entry.is_complex, entry.shape[points:]
        stop = start + parts * int(np.prod(shape))
        for part in range(parts):
            yield (
                number,
                bool(part),
                flat[..., start + part : stop : parts].reshape(flat.shape[:-1] + shape),
            )
        start = stop


def unit_normal(size: int) -> Cause:
    return Cause((), np.array(np.inf), law_of(Normal), (size,))


def require_room_to_carry(joint: Joint, outputs: Outputs) -> None:
    """Many outputs that each depend on many sources would take memory as the square of that."""
    if outputs.size > _FEW_OUTPUTS:
        cure = (
            "First select fewer outputs, as in result[:100], or write both stages as one model. A "
            "mean or the like can also go on as an output of its own, beside the array."
        )
        what = "The effects of the sources on the next stage's inputs"
        require_dense(joint.cause_offsets[-1], outputs.size, what, cure, HELD_COEFFICIENTS)


def carried(entries: Sequence[Entry], joint: Joint, components: Array) -> Joint:
    """New inputs on the causes of `joint`, from components (cause elements, flat outputs)."""
    causes, terms, starts = list(joint.causes), [], joint.cause_offsets
    for number, cause in enumerate(joint.causes):
        rows = components[starts[number] : starts[number + 1]]
        if number not in joint.tied and number not in joint.along and _can_shrink(cause, rows):
            basis, rows = np.linalg.qr(rows)
            basis = basis if cause.basis is None else cause.basis @ basis
            causes[number] = dataclasses.replace(cause, shape=(len(rows),), basis=basis)
        for entry, imaginary, share in each_part(entries, rows):
            loading = namespace(share).moveaxis(share, 0, -1)
            effect = Effect(loading, imaginary=imaginary, dense=True, carried=True)
            terms.append(Term(effect, entry, number))
    terms.sort(key=lambda term: term.entry)
    return dataclasses.replace(
        joint, entries=tuple(entries), causes=tuple(causes), terms=tuple(terms)
    )


def _can_shrink(cause: Cause, rows: Array) -> bool:
    """Many normal elements act on few outputs exactly as a few would.

    The basis says which mixtures of them those few are, for when the many turn up again.
    """
    if len(rows) <= rows.shape[1] or not cause.law.is_normal or is_traced(rows, cause.dof):
        return False
    return cause.dof.ndim == 0 and (cause.ensemble is not None or bool(np.isinf(cause.dof)))
