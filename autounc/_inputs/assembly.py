"""From descriptions of single inputs to a `Joint`, and back."""

import collections
import dataclasses
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from autounc._arrays import Array, is_traced, pytree, static
from autounc._errors import InputError
from autounc._inputs.blocks import Link, merge_links, sub_link
from autounc._inputs.joint import DrawTable, Entry, Joint, Term, offsets
from autounc._inputs.sources import Cause, Origin, Source, Statement
from autounc._inputs.units import is_relative


@pytree
class Description:
    """The content of a `Quantity`."""

    value: Array
    sources: tuple[Source | Statement, ...]
    plain_type: str | None = static(default=None)
    unit: str | None = static(default=None)
    label: str | None = static(default=None)
    symbol: str | None = static(default=None)


def describe(joint: Joint, number: int) -> Description:
    """One input of a joint. A source that is linked to others remembers where it came from."""
    sources = []
    for term in joint.terms_by_entry[number]:
        cause = joint.causes[term.cause]
        tied = term.cause in joint.linked or term.effect.carried or isinstance(cause.ensemble, int)
        sources.append(Source(term.effect, cause, Origin(joint, term) if tied else None))
    entry = joint.entries[number]
    return Description(
        entry.value, tuple(sources), entry.plain_type, entry.unit, entry.label, entry.symbol
    )


def with_terms(joint: Joint, keep: Callable[[Term], bool]) -> Joint:
    """The same inputs with only some of their sources."""
    described = {}
    for number, (entry, terms) in enumerate(zip(joint.entries, joint.terms_by_entry, strict=True)):
        known = describe(joint, number)
        kept = tuple(s for s, term in zip(known.sources, terms, strict=True) if keep(term))
        described[entry.name] = dataclasses.replace(known, sources=kept)
    return assemble(described)


def assemble(described: Mapping[str, Description], *, named: bool = True) -> Joint:
    """Number the causes, join the shared ones, and bring along the links between them."""
    builder = _Builder()
    for name, description in described.items():
        try:
            if named:
                _require_something_to_scale(description)
            builder.add(name, description)
        except InputError as error:
            raise InputError(f"Input {name!r}: {error}" if named else str(error)) from None
    return builder.finish()


def _require_something_to_scale(description: Description) -> None:
    for source in description.sources:
        relative = isinstance(source, Statement) and any(map(is_relative, source.scales))
        if relative and not is_traced(description.value) and not description.value.any():
            raise InputError(
                "a relative width of an estimate of 0 is 0. Add the source to the reading that "
                'it is a share of, as in 10.0 + Uniform(0, "0.1 %"), or give a plain number.'
            )


class _Builder:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.causes: list[Cause] = []
        self.terms: list[Term] = []
        self.numbers: dict[Hashable, int] = {}
        self.ensembles: dict[Hashable, int] = {}
        self.uses: collections.Counter[Origin] = collections.Counter()
        # For each copy of each earlier joint, the numbers that its causes have here.
        self.renumbered: dict[tuple[Joint, int], dict[int, int]] = {}

    def add(self, name: str, known: Description) -> None:
        for stated in known.sources:
            source = stated.resolved(known.value, known.unit)
            self.terms.append(Term(source.effect, len(self.entries), self._cause_number(source)))
        value = known.value
        names = (known.unit, known.label, known.symbol, known.plain_type)
        self.entries.append(Entry(value, name, value.shape, value.dtype.kind == "c", *names))

    def _cause_number(self, source: Source) -> int:
        cause, origin = source.cause, source.origin
        key: Hashable = cause.shared or len(self.terms)
        if origin is not None:
            # A description used twice gives two independent inputs, so each use is a copy.
            copy = (origin.joint, self.uses[origin])
            self.uses[origin] += 1
            earlier = origin.term.cause
            key = cause.shared or (copy, earlier)
            if isinstance(cause.ensemble, int):
                ensemble = self.ensembles.setdefault((copy, cause.ensemble), len(self.ensembles))
                cause = dataclasses.replace(cause, ensemble=ensemble)
        number = self.numbers.setdefault(key, len(self.causes))
        if number == len(self.causes):
            self.causes.append(cause)
        elif cause.shared:
            _require_one_cause(self.causes[number], cause)
        if origin is not None:
            self.renumbered.setdefault(copy, {})[earlier] = number
        return number

    def finish(self) -> Joint:
        _require_one_dof_per_ensemble(self.causes)
        links: list[Link] = []
        tables: list[DrawTable] = []
        for (earlier, _), numbers in self.renumbered.items():
            links += filter(None, (sub_link(earlier, block, numbers) for block in earlier.blocks))
            tables += filter(None, (_sub_table(earlier, t, numbers) for t in earlier.tables))
        parts = (tuple(self.entries), tuple(self.causes), tuple(self.terms))
        warnings = dict.fromkeys(
            text for earlier, _ in self.renumbered for text in earlier.warnings
        )
        return Joint(*parts, merge_links(self.causes, links), tuple(tables), tuple(warnings))


def _sub_table(joint: Joint, table: DrawTable, numbers: Mapping[int, int]) -> DrawTable | None:
    kept = [cause in numbers for cause in table.causes]
    if not any(kept):
        return None
    draws = table.draws
    if not all(kept):
        starts = offsets([joint.causes[cause].size for cause in table.causes])
        draws = draws[np.repeat(kept, np.diff(starts))]
    return DrawTable(draws, tuple(numbers[cause] for cause in table.causes if cause in numbers))


def _same(first: Array, second: Array) -> bool:
    if is_traced(first, second):
        return True
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-9, atol=0)


def _require_one_cause(first: Cause, second: Cause) -> None:
    if first.law is not second.law:
        differ = f"distribution ({first.law.name} and {second.law.name})"
    elif not all(map(_same, first.parameters, second.parameters)):
        differ = "the shape of their distribution"
    elif not _same(first.dof, second.dof):
        differ = f"dof ({first.dof:g} and {second.dof:g})"
    elif first.kind != second.kind:
        differ = f"kind ({first.kind} and {second.kind})"
    elif first.ensemble != second.ensemble and str in (type(first.ensemble), type(second.ensemble)):
        differ = f"ensemble ({first.ensemble!r} and {second.ensemble!r})"
    else:
        return
    raise InputError(
        f"the sources with shared={first.shared!r} are one cause, but differ in {differ}. Only "
        "their widths may differ; otherwise use correlation=."
    )


def _require_one_dof_per_ensemble(causes: list[Cause]) -> None:
    seen: dict[str, float] = {}
    for cause in causes:
        if isinstance(cause.ensemble, str) and not is_traced(cause.dof):
            for dof in np.unique(cause.dof):
                if not _same(seen.setdefault(cause.ensemble, dof), dof):
                    raise InputError(
                        f"The sources with ensemble={cause.ensemble!r} come from one sample, but "
                        f"have dof={seen[cause.ensemble]:g} and dof={dof:g}. Give them one dof."
                    )
