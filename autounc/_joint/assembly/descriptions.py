"""The description of one input: sums and lists of them, and the way to a `Joint` and back."""

import collections
import dataclasses
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from autounc._arrays import Array, is_traced, namespace, pytree, static
from autounc._doubts import Doubt, DoubtKind, distinct
from autounc._errors import InputError, listing
from autounc._joint.assembly.numbering import Numbering
from autounc._joint.assembly.student_scale import on_one_scale
from autounc._joint.correlation.along_axes import placed
from autounc._joint.correlation.operators import StatedCorrelation
from autounc._joint.identity import DESCRIPTION, ENSEMBLE, new_numbers, random_number
from autounc._joint.joint import Entry, Joint, Term, with_doubts
from autounc._joint.sources import Cause, Origin, Source, Statement
from autounc._stated.labels import Axes, common_axes
from autounc._stated.parameters import common_shape
from autounc._stated.trees import Tree
from autounc._units.si import same_unit
from autounc._units.widths import ambiguity, is_relative


@pytree
class Description:
    """The content of a `Quantity`."""

    value: Array
    sources: tuple[Source | Statement, ...]
    plain_type: str | None = static(default=None)
    unit: str | None = static(default=None)
    label: str | None = static(default=None)
    symbol: str | None = static(default=None)
    # What was warned of when it was made, for results to repeat.
    warnings: tuple[Doubt, ...] = static(default=())
    axes: Axes = static(default=())
    unit_attribute: str | None = static(default=None)


def describe(joint: Joint, number: int) -> Description:
    """One input of a joint. A source that is linked to others remembers where it came from."""
    sources = []
    for term in joint.terms_by_entry[number]:
        cause = joint.described_cause(term.cause)
        tied = term.cause in joint.tied or isinstance(cause.ensemble, int)
        sources.append(Source(term.effect, cause, Origin(joint, term) if tied else None))
    entry = joint.entries[number]
    names = (entry.plain_type, entry.unit, entry.label, entry.symbol)
    warnings = joint.warnings if sources else ()
    return Description(
        entry.value, tuple(sources), *names, warnings, entry.axes, entry.unit_attribute
    )


def with_terms(joint: Joint, keep: Callable[[Term], bool]) -> Joint:
    """The same inputs with only some of their sources."""
    described = {}
    for number, (entry, terms) in enumerate(zip(joint.entries, joint.terms_by_entry, strict=True)):
        known = describe(joint, number)
        kept = tuple(s for s, term in zip(known.sources, terms, strict=True) if keep(term))
        described[entry.name] = dataclasses.replace(known, sources=kept)
    return assemble(described, trees=joint.trees)


def assemble(
    described: Mapping[str, Description], *, named: bool = True, trees: tuple[Tree, ...] = ()
) -> Joint:
    """Number the causes, join those that are one, and bring along the links between them."""
    owned: list[tuple[int, Source]] = []
    entries: list[Entry] = []
    for name, known in described.items():
        try:
            if named:
                _require_complete(known)
            owned += [(len(entries), source) for source in _named_sources(name, known)]
        except InputError as error:
            raise _with_input_name(error, name if named else None) from None
        value, names = known.value, (known.unit, known.label, known.symbol, known.plain_type)
        labels = known.axes, known.unit_attribute
        entries.append(Entry(value, name, value.shape, value.dtype.kind == "c", *names, *labels))
    sources = on_one_scale([source for _, source in owned])
    numbering = Numbering(sources)
    terms: list[Term] = []
    for (entry, _), source in zip(owned, sources, strict=True):
        try:
            terms += [Term(effect, entry, cause) for cause, effect in numbering.place(source)]
        except InputError as error:
            raise _with_input_name(error, entries[entry].name if named else None) from None
    joint, doubts = numbering.joint(tuple(entries), tuple(terms))
    joint = dataclasses.replace(joint, trees=trees) if trees else joint
    joint = with_doubts(joint, _doubts_with_inputs(described), issued=True)
    # A quantity that is only asked for its u has no name, and stays silent.
    return with_doubts(joint, doubts, issued=not named)


def _doubts_with_inputs(described: Mapping[str, Description]) -> Iterator[Doubt]:
    """The descriptions' doubts. One about units gets the names of the inputs that first hold it."""
    holders: dict[Doubt, list[str]] = {}
    for name, known in described.items():
        for doubt in known.warnings:
            holders.setdefault(doubt, []).extend(doubt.inputs or [name])
    for doubt, names in holders.items():
        if doubt.kind is DoubtKind.UNITS:
            yield Doubt(doubt, doubt.kind, inputs=dict.fromkeys(names))
        else:
            yield doubt


def _with_input_name(error: InputError, name: str | None) -> InputError:
    return InputError(f"Input {name!r}: {error}" if name else str(error))


def _resolved_sources(known: Description) -> Iterator[Source]:
    """With widths as numbers. A source that moves both parts of a complex value becomes two."""
    for stated in known.sources:
        source = stated.resolved(known.value, known.unit)
        yield source
        if isinstance(stated, Statement) and source.effect.signed and known.value.dtype.kind == "c":
            effect = dataclasses.replace(source.effect, imaginary=True).taken_at(known.value)
            yield dataclasses.replace(source, effect=effect)


def _named_sources(name: str, known: Description) -> Iterator[Source]:
    """Resolved, and with a name for each cause that is new."""
    number, last = 0, None
    for source in _resolved_sources(known):
        effect, cause = source.effect, source.cause
        # The two parts of one source keep one cause, which is how `Numbering` knows them.
        if not (effect.imaginary and effect.share is not None and cause is last):
            number += 1
            new_name = f"{name}.{effect.label or number}" if len(known.sources) > 1 else name
            named = cause.changed(name=new_name) if cause.identity is None else cause
        last = cause
        yield Source(effect, named, source.origin)


def _require_complete(description: Description) -> None:
    for source in description.sources:
        if isinstance(source.cause.correlation, StatedCorrelation):
            raise InputError(
                "a source's correlation= is among the elements of an array, but this is one "
                'number. To correlate two inputs, write Inputs(..., correlation={("a", "b"): r}).'
            )
        relative = isinstance(source, Statement) and any(map(is_relative, source.scales))
        if relative and not is_traced(description.value) and not description.value.any():
            raise InputError(
                "a relative width of an estimate of 0 is 0. Add the source to the reading that "
                'it is a share of, as in 10.0 + Uniform(0, "0.1 %"), or give a plain number.'
            )


def common_unit(parts: Sequence[Description]) -> str | None:
    units = [part.unit for part in parts if part.unit]
    for unit in units[1:]:
        if not same_unit(units[0], unit):
            raise InputError(
                f"The parts of one input have the units {units[0]!r} and {unit!r}, and nothing is "
                f'converted unasked. Use one unit, and write other widths as text: "3 {unit}".'
            )
    return units[0] if units else None


def summed(first: Description, second: Description) -> Description:
    shape = common_shape(**{"one term": first.value, "the other": second.value})
    total = Description(
        namespace(first.value, second.value).asarray(first.value + second.value),
        first.sources + second.sources,
        unit=common_unit([first, second]),
        label=first.label or second.label,
        symbol=first.symbol or second.symbol,
        unit_attribute=first.unit_attribute or second.unit_attribute,
        warnings=distinct(first.warnings, second.warnings),
        axes=common_axes([first.axes, second.axes], shape),
    )
    return with_checked_widths(with_placed_sources(total))


def with_placed_sources(known: Description) -> Description:
    """With each stated correlation laid along the axes of the estimate, if that has any."""
    sources = tuple(placed(source, known.value.shape, known.axes) for source in known.sources)
    return dataclasses.replace(known, sources=sources)


def with_checked_widths(known: Description) -> Description:
    """With a doubt for each width in text that can be read in two ways."""
    scales = (x for s in known.sources if isinstance(s, Statement) for x in s.scales)
    texts = filter(None, (ambiguity(scale, known.unit) for scale in scales))
    return with_doubts(known, (Doubt(text, DoubtKind.UNITS) for text in texts))


def stacked(items: Sequence[Description]) -> Description:
    """One vector from a list of scalar quantities."""
    if any(item.value.shape for item in items):
        raise InputError(
            "A list of distributions must hold scalars. For more, give one distribution arrays: "
            "Normal(values, uncertainties)."
        )
    unit = common_unit(items)
    sources: list[Source] = []
    for place, item in zip(np.eye(len(items)), items, strict=True):
        for source in _resolved_sources(dataclasses.replace(item, unit=unit)):
            effect = source.effect.times(place[:, None] if source.effect.dense else place)
            sources.append(dataclasses.replace(source, effect=effect))
    values = [item.value for item in items]
    checked = [with_checked_widths(dataclasses.replace(item, unit=unit)) for item in items]
    warnings = distinct(*(item.warnings for item in checked))
    return Description(
        namespace(*values).stack(values), tuple(sources), unit=unit, warnings=warnings
    )


_marks: weakref.WeakKeyDictionary[object, float] = weakref.WeakKeyDictionary()


def mark_of(description: object) -> float:
    """A number for one object, for as long as that lives."""
    return _marks.get(description) or _marks.setdefault(description, random_number())


def identified(joint: Joint, marks: Mapping[int, float] | None = None) -> Joint:
    """The joint, with an identity for each cause that lacks one.

    A cause joins the ensemble of those that have its ensemble's number here. `marks` says which
    object described each entry; it is negative where the user made `Inputs` of that on purpose.
    """
    lacking = [n for n, cause in enumerate(joint.causes) if _lacks_identity(cause)]
    if not lacking:
        return joint
    causes: list[Any] = list(joint.causes)
    ensembles = {
        cause.ensemble: cause.identity[ENSEMBLE]
        for cause in causes
        if isinstance(cause.ensemble, int) and not _lacks_identity(cause)
    }
    for number, new in zip(lacking, new_numbers(len(lacking)).tolist(), strict=True):
        cause = causes[number]
        mark = marks.get(joint.terms_by_cause[number][0].entry, 0.0) if marks else 0.0
        if cause.identity is not None:
            new, _, mark = cause.identity
        ensemble = ensembles.setdefault(cause.ensemble, new) if type(cause.ensemble) is int else 0.0
        # An ensemble that came into `jit` as data has no number that could be copied.
        identity = np.array([new, ensemble if isinstance(ensemble, float) else 0.0, mark])
        causes[number] = cause.changed(identity=identity)
    return dataclasses.replace(joint, causes=tuple(causes))


def _lacks_identity(cause: Cause) -> bool:
    if cause.identity is None:
        return True
    newly_joined = isinstance(cause.ensemble, int) and isinstance(cause.identity, np.ndarray)
    return newly_joined and not cause.identity[ENSEMBLE]


def reused_descriptions(joint: Joint) -> list[str]:
    """A warning if one object went into two of the results or dicts that are joined here."""
    if not any(term.effect.carried for term in joint.terms):
        return []
    marks = collections.defaultdict(list)
    for cause, terms in zip(joint.causes, joint.terms_by_cause, strict=True):
        identity: Array = cause.identity
        if cause.shared or is_traced(identity) or not identity[DESCRIPTION]:
            continue
        if any(is_traced(term.effect.u) or term.effect.u.any() for term in terms):
            mark = float(identity[DESCRIPTION])
            marks[cause.name, abs(mark)].append(mark)
    twice = [name for (name, _), uses in marks.items() if len(uses) > 1 and max(uses) > 0]
    if not twice:
        return []
    return [
        f"One description of {listing(dict.fromkeys(map(str, twice)), 6)} was used more than once "
        "on the way here, and each use counts as an independent quantity. If it is one quantity, "
        "make one au.Inputs of it and take it from there each time. If each is a new one, "
        "describe it anew."
    ]
