"""Finding which sources have one cause, and gathering the links between the causes."""

import collections
import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np

from autounc._arrays import Array, is_traced, namespace
from autounc._errors import InputError, listing
from autounc._joint.assembly.draw_tables import (
    TableJoiner,
    has_true_slopes,
    noise_in_slopes,
    sub_table,
    without_noise,
)
from autounc._joint.correlation.blocks import Link, merge_links, sub_link
from autounc._joint.correlation.operators import AnyBlock, AxesBlock
from autounc._joint.identity import DESCRIPTION, ENSEMBLE, are_one, keys_in_conflict
from autounc._joint.joint import DrawTable, Entry, Joint, Term, Tie
from autounc._joint.sources import Cause, Effect, Origin, Source

# An earlier joint, and which use of it this is. A description's every use is a new copy.
_Copy = tuple[Joint, int]


class Numbering:
    """Give `place` each of the sources in turn, and then ask for the `joint`."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._causes: list[Cause] = []
        # For each key, the numbers that its cause may have; with weights if only data can tell.
        self._numbers: dict[Hashable, list[tuple[int, Array | None]]] = {}
        self._by_name: dict[str | None, list[int]] = collections.defaultdict(list)
        self._ensembles: dict[Hashable, int] = {}
        self._uses: collections.Counter[Origin] = collections.Counter()
        self._renumbered: dict[_Copy, dict[int, int]] = {}
        # Traced flags, true where causes prove to be one and their links cannot be followed.
        self._lost: list[Array] = []
        self._along: list[AxesBlock] = []
        self._tabled: set[int] = set()
        # Each effect, its cause by number and as it came, and the earlier joint that it is from.
        self._placed: list[tuple[Effect, int, Cause, _Copy | None]] = []
        self._has_tracers = is_traced([source.cause.identity for source in sources])
        self._in_full = _with_unlike_bases(sources, self._has_tracers)
        # Causes of which some source has one element only, as a point of a sweep has.
        self._in_parts = {
            self._group(x.cause) for x in sources if x.cause.basis is not None and not x.cause.shape
        } & self._in_full

    def place(self, source: Source) -> list[tuple[int, Effect]]:
        """The number of a source's cause, with its effect."""
        cause, effect, origin = source.cause, source.effect, source.origin
        if origin is not None and cause.identity is not None:
            # Where the source came into `jit` alone, its origin still holds its concrete identity.
            known = origin.joint.causes[origin.term.cause].identity
            cause = cause.changed(identity=known) if is_traced(cause.identity) else cause
        elements = True if cause.basis is None else cause.basis.any(axis=1)
        if cause.basis is not None and self._group(cause) in self._in_full:
            effect = dataclasses.replace(effect, u=effect.u @ cause.basis.T)
            cause = dataclasses.replace(cause, basis=None, shape=(len(cause.basis),))
        # The two parts of a complex value may come with one described cause.
        key: Hashable = cause.key or (id(source.cause) if effect.share is not None else object())
        if origin is not None:
            copy = (origin.joint, 0 if cause.identity is not None else self._uses[origin])
            if cause.identity is None:
                self._uses[origin] += 1
            key = cause.key or (copy, origin.term.cause)
            if isinstance(cause.ensemble, int):
                ensemble = _ensemble_key(copy, origin.joint.causes[origin.term.cause], cause)
                number = self._ensembles.setdefault(ensemble, len(self._ensembles))
                cause = dataclasses.replace(cause, ensemble=number)
        if cause.correlation and cause.ensemble is None and _may_be_finite(cause.dof):
            # Correlated elements do not estimate u independently, so they count as one sample.
            cause = cause.changed(ensemble=self._ensembles.setdefault(key, len(self._ensembles)))
        if key not in self._numbers:
            tabled = origin and any(origin.term.cause in t.causes for t in origin.joint.tables)
            self._numbers[key] = self._add(cause, bool(tabled))
        placed = self._numbers[key][-1][0]
        if cause.shared:
            _require_one_cause(self._causes[placed], cause)
        elif cause.shape != self._causes[placed].shape and not effect.dense:
            self._causes[placed] = dataclasses.replace(self._causes[placed], shape=cause.shape)
        if self._group(cause) in self._in_parts:
            self._causes[placed] = _with_elements(self._causes[placed], cause, elements)
        if origin is not None:
            self._renumbered.setdefault(copy, {})[origin.term.cause] = placed
        self._placed.append((effect, placed, cause, None if origin is None else copy))
        return [(n, effect if w is None else effect.times(w)) for n, w in self._numbers[key]]

    def _group(self, cause: Cause) -> Hashable:
        return cause.name if self._has_tracers else cause.key

    def _add(self, cause: Cause, tabled: bool) -> list[tuple[int, Array | None]]:
        """A traced cause may equal an earlier one at run time. Its effects then go to that one."""
        candidates: list[tuple[int, Array | None]] = []
        left: Array = None
        for number in self._possible_matches(cause):
            same = are_one(self._causes[number].identity, cause.identity)
            if tabled and number in self._tabled:
                self._lost.append(same)
            candidates.append((number, same * (1.0 if left is None else left)))
            left = ~same * (1.0 if left is None else left)
        if cause.identity is not None and not cause.shared:
            self._by_name[cause.name].append(len(self._causes))
        if tabled:
            self._tabled.add(len(self._causes))
        if isinstance(cause.correlation, AxesBlock):
            self._along.append(AxesBlock(cause.correlation.factors, (len(self._causes),)))
        self._causes.append(cause.changed(correlation=None) if cause.correlation else cause)
        return [*candidates, (len(self._causes) - 1, left)]

    def _possible_matches(self, cause: Cause) -> list[int]:
        """The causes that only traced identities can tell from this one."""
        if not self._has_tracers or cause.identity is None or cause.shared:
            return []
        return [
            number
            for number in self._by_name[cause.name]
            if ((other := self._causes[number]).law, other.size) == (cause.law, cause.size)
            and is_traced(other.identity, cause.identity)
        ]

    def joint(self, entries: tuple[Entry, ...], terms: tuple[Term, ...]) -> tuple[Joint, list[str]]:
        """The joint with all that earlier ones say of its causes, and the warnings to issue."""
        causes = tuple(self._causes)
        _require_one_dof_per_ensemble(causes)
        if not self._renumbered:
            return Joint(entries, causes, terms, tuple(self._along)), []
        ties, links, tables = self._ties(), list[Link](), list[tuple[_Copy, DrawTable]]()
        links += filter(None, map(self._link_of, ties))
        for copy, numbers in self._renumbered.items():
            earlier = copy[0]
            matrices = (block for block in earlier.blocks if not isinstance(block, AxesBlock))
            links += filter(None, (sub_link(earlier, block, numbers) for block in matrices))
            kept = (sub_table(earlier, table, numbers, causes) for table in earlier.tables)
            tables += ((copy, table) for table in kept if table)
        if tables and not self._has_tracers and not is_traced([t for _, t in tables], terms):
            for number in (n for n, cause in enumerate(causes) if cause.is_remainder):
                terms = self._with_true_slopes(number, tables, terms)
            causes = tuple(self._causes)
        joiner = TableJoiner(causes, [table for _, table in tables])
        blocks = merge_links(causes, [*self._along, *links, *joiner.links])
        warnings = joiner.warnings + self._contradictions(links, joiner.links, blocks)
        cut = tuple(tie for tie in ties if any(c.key not in self._numbers for c in tie.causes))
        self._look_for_absent()
        if self._lost:
            nan_if_lost = namespace(*self._lost).where(sum(self._lost), np.nan, 1.0)
            terms = tuple(dataclasses.replace(t, effect=t.effect.times(nan_if_lost)) for t in terms)
        return Joint(entries, causes, terms, blocks, tuple(joiner.tables), ties=cut), warnings

    def _with_true_slopes(
        self, remainder: int, tables: list[tuple[_Copy, DrawTable]], terms: tuple[Term, ...]
    ) -> tuple[Term, ...]:
        """Remove `noise_in_slopes` from a remainder, if its run's causes are also used otherwise.

        All its copies change alike, and the `tables` with them, so the trials stay as they were.
        """
        causes, uses = self._causes, [x for x in self._placed if x[1] == remainder]
        noisy = {copy for _, _, cause, copy in uses if not has_true_slopes(cause)}
        places = [
            n for n, (copy, t) in enumerate(tables) if copy in noisy and remainder in t.causes
        ]
        if not places or not all(x.dense and isinstance(x.u, np.ndarray) for x, *_ in uses):
            return terms
        first = min((tables[n][1] for n in places), key=lambda table: len(table.causes))
        plain = {n for n in first.causes if not causes[n].is_remainder}
        same_run = {copy for copy, t in tables if remainder in t.causes or t.run == first.run}
        is_met = any(
            has_true_slopes(cause) and cause.is_remainder if copy in same_run else number in plain
            for _, number, cause, copy in self._placed
        )
        if not (plain and is_met and all(plain <= set(tables[n][1].causes) for n in places)):
            return terms
        noise = noise_in_slopes(causes, first, remainder)
        for n in places:
            tables[n] = tables[n][0], without_noise(causes, tables[n][1], remainder, noise)
        identity = np.array(causes[remainder].identity)
        identity[DESCRIPTION] = -1.0
        causes[remainder] = causes[remainder].changed(identity=identity)
        effects = {id(effect) for effect, *_, copy in uses if copy in noisy}
        added = [
            Term(dataclasses.replace(term.effect, u=term.effect.u @ slopes.T), term.entry, cause)
            for term in terms
            if term.cause == remainder and id(term.effect) in effects
            for cause, slopes in noise.items()
        ]
        return tuple(sorted([*terms, *added], key=lambda term: term.entry))

    def _ties(self) -> list[Tie]:
        """The blocks of which some causes were left behind, now or earlier, and some are here."""
        ties: list[Tie] = []
        for (earlier, _), numbers in self._renumbered.items():
            ties += earlier.ties
            for block in earlier.blocks:
                if not isinstance(block, AxesBlock) and not numbers.keys() >= set(block.causes):
                    members = tuple(earlier.causes[cause] for cause in block.causes)
                    ties.append(Tie(block.matrix, members, block.elementwise))
        by_keys = {tuple(cause.key for cause in tie.causes): tie for tie in ties}
        return [
            tie
            for keys, tie in by_keys.items()
            if all(keys) and (self._has_tracers or any(key in self._numbers for key in keys))
        ]

    def _look_for_absent(self) -> None:
        """A traced cause may prove to be one that an earlier joint was correlated with."""
        for earlier, _ in self._renumbered if self._has_tracers else ():
            present = {cause.name for cause in earlier.causes}
            for absent in (c for tie in earlier.ties for c in tie.causes if c.name not in present):
                matches = self._possible_matches(absent) if absent.key not in self._numbers else []
                self._lost += (are_one(self._causes[n].identity, absent.identity) for n in matches)

    def _link_of(self, tie: Tie) -> Link | None:
        known = (self._numbers.get(cause.key) for cause in tie.causes)
        numbers = {place: candidates[-1][0] for place, candidates in enumerate(known) if candidates}
        whole = tie.whole()
        return sub_link(whole, whole.blocks[0], numbers)

    def _contradictions(
        self, links: list[Link], last: list[Link], blocks: Sequence[AnyBlock]
    ) -> list[str]:
        if len(self._renumbered) < 2 or len(links) < 2 or is_traced(blocks):
            return []
        reverse = merge_links(self._causes, [*self._along, *links[::-1], *last])
        for block, other in zip(blocks, reverse, strict=True):
            if isinstance(block, AxesBlock):
                continue
            stated = [self._causes[n].shared or self._causes[n].name for n in block.causes]
            if all(stated) and not np.allclose(block.matrix, other.matrix, rtol=0, atol=1e-9):
                return [
                    f"The correlation of {listing(map(str, stated), 6)} was stated in two ways on "
                    "the way here, and only the last counts. State it once, in the Inputs that "
                    "all stages use."
                ]
        return []


def _may_be_finite(dof: Array) -> bool:
    return is_traced(dof) or bool(np.isfinite(dof).any())


def _ensemble_key(copy: _Copy, earlier: Cause, cause: Cause) -> Hashable:
    """`earlier` stands where `cause` stood in the joint that it comes from."""
    if earlier.identity is None:
        return copy, cause.ensemble
    if not is_traced(earlier.identity) and earlier.identity[ENSEMBLE]:
        return float(earlier.identity[ENSEMBLE])
    joint = copy[0]
    causes = (*joint.causes, *(member for tie in joint.ties for member in tie.causes))
    members = [other.identity for other in causes if other.ensemble == earlier.ensemble]
    traced = [id(identity) for identity in members if is_traced(identity)]
    return ("traced", min(traced)) if traced else (copy, cause.ensemble)


def _with_unlike_bases(sources: Sequence[Source], by_name: bool) -> set[Hashable]:
    """The causes that must be expanded in full, since their copies have different bases."""
    if all(source.cause.basis is None for source in sources):
        return set()
    origins = {source.origin.joint for source in sources if source.origin}
    tied = [cause for joint in origins for tie in joint.ties for cause in tie.causes]
    causes = [*(source.cause for source in sources), *tied]
    return keys_in_conflict((cause.name if by_name else cause.key, cause.basis) for cause in causes)


def _with_elements(known: Cause, new: Cause, elements: Array) -> Cause:
    """With the dof and the shape of distribution that another copy has for some elements."""

    def merged(old: Array, other: Array) -> Array:
        if not is_traced(old, other) and _same(old, other):
            return old
        xp = namespace(elements, old, other)
        old = xp.broadcast_to(old, known.shape if np.size(old) < known.size else np.shape(old))
        return xp.where(elements, new.flat(other), old.reshape(-1)).reshape(known.shape)

    if not known.law.is_tabulated:
        parameters = tuple(map(merged, known.parameters, new.parameters))
        known = dataclasses.replace(known, parameters=parameters)
    return dataclasses.replace(known, dof=merged(known.dof, new.dof))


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


def _require_one_dof_per_ensemble(causes: Sequence[Cause]) -> None:
    seen: dict[str, float] = {}
    for cause in causes:
        if isinstance(cause.ensemble, str) and not is_traced(cause.dof):
            for dof in np.unique(cause.dof):
                if not _same(seen.setdefault(cause.ensemble, dof), dof):
                    raise InputError(
                        f"The sources with ensemble={cause.ensemble!r} come from one sample, but "
                        f"have dof={seen[cause.ensemble]:g} and dof={dof:g}. Give them one dof."
                    )
