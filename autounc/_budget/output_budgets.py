"""From a result to the budget of each output, whose shares sum to 1."""

import collections
import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from autounc._arrays import Array, norm
from autounc._budget.groups import Groups, combined, components_of
from autounc._budget.options import Options
from autounc._budget.rows import Coordinate, OutputBudget, OutputSummary, Row
from autounc._doubts import DoubtKind
from autounc._errors import InputError, UnknownNameError, suggest
from autounc._first_order.methods.convolution import FlatConvolution
from autounc._first_order.methods.second_order import FlatSecondOrder
from autounc._first_order.result import FlatFirstOrder
from autounc._first_order.sweep.result import FlatSweep, point_coordinates, point_result
from autounc._joint.joint import Entry, Joint, Term
from autounc._joint.propagation.components import weigh
from autounc._joint.propagation.pointwise import entry_components, entry_u
from autounc._joint.sources import Cause
from autounc._joint.student import student_cdf
from autounc._model.outputs import unit_of
from autounc._monte_carlo.sobol import FlatSobolIndices
from autounc._results.flat import Method
from autounc._stated.names import Name
from autounc._symbolic.formula import Formula, typeset_of
from autounc._units.widths import width_factor


class Contribution(NamedTuple):
    """Rows that belong together: one source, over the elements that it moves independently."""

    # None for a shared source that moves several inputs.
    entry: int | None
    # The flat element of the input that each row moves; None where a row moves several.
    elements: np.ndarray | None
    label: str | None
    # None for what was carried over from an earlier result, if it mixes unlike causes.
    cause: Cause | None
    # NaN where a row has no single u, because it moves several elements by different amounts.
    u: np.ndarray
    dof: np.ndarray
    # c·u, with its sign: (rows, outputs).
    amounts: np.ndarray
    terms: tuple[Term, ...]


def contributions(
    joint: Joint, rows: Sequence[Array], *, origins: bool = False
) -> Iterator[Contribution]:
    """Each input's own sources in order, and then the sources that several inputs share.

    What an input carries over from an earlier stage is one row of it, unless `origins` asks for the
    sources that were first stated.
    """
    several = [
        n
        for n, terms in enumerate(joint.terms_by_cause)
        if terms and _stands_apart(joint, n, origins)
    ]
    for number, terms in enumerate(joint.terms_by_entry):
        terms = [term for term in terms if term.cause not in several]
        carried = [t for t in terms if t.effect.carried and not joint.causes[t.cause].shared]
        # At one point of a sweep, a source that is correlated along its axes keeps its row.
        named = [t for t in carried if t.cause in joint.along and t.effect.label]
        for t in named:
            yield _carried(joint, number, [t], rows[number])._replace(label=t.effect.label)
        if rest := [term for term in carried if term not in named]:
            yield _carried(joint, number, rest, rows[number])
        own = [term for term in terms if term not in carried]
        for cause in dict.fromkeys(term.cause for term in own):
            yield _source(joint, [term for term in own if term.cause == cause], rows)
    for cause in several:
        yield _apart(joint, cause, rows)


def _stands_apart(joint: Joint, number: int, origins: bool) -> bool:
    """Whether a cause gets one row for all that it does, as its effects may cancel."""
    cause, terms = joint.causes[number], joint.terms_by_cause[number]
    ways_in = {(term.entry, term.effect.carried) for term in terms}
    if cause.shared:
        return len({entry for entry, _ in ways_in}) > 1
    if all(carried for _, carried in ways_in):
        return origins and cause.name is not None
    return len(ways_in) > 1


def _apart(joint: Joint, number: int, rows: Sequence[Array]) -> Contribution:
    cause, terms = joint.causes[number], joint.terms_by_cause[number]
    if cause.shared:
        return _source(joint, terms, rows)
    named = dataclasses.replace(cause, shared=joint.cause_name(number))
    amounts = components_of(joint, terms, rows)
    moving = tuple(term for term in terms if term.effect.u.any()) or tuple(terms)
    u, dof = np.full(1, np.nan), cause.flat(cause.dof)
    return Contribution(None, None, named.shared, named, u, dof, amounts, moving)


def loading(entry: Entry, term: Term) -> np.ndarray:
    """The u of a term on each flat element of its input."""
    u = term.effect.u[..., 0] if term.effect.dense else term.effect.u
    flat = np.zeros((entry.size // (1 + entry.is_complex), 1 + entry.is_complex))
    flat[:, int(term.effect.imaginary)] = np.broadcast_to(u, entry.shape).reshape(-1)
    return flat.reshape(-1)


def _source(joint: Joint, terms: Sequence[Term], rows: Sequence[Array]) -> Contribution:
    cause = joint.causes[terms[0].cause]
    amounts = components_of(joint, terms, rows)
    entries = {term.entry for term in terms}
    labels = {term.effect.label for term in terms} - {None}
    label = labels.pop() if len(labels) == 1 else cause.shared
    dof = cause.flat(cause.dof)
    first = joint.entries[terms[0].entry]
    if len(entries) > 1:
        u = np.concatenate([loading(joint.entries[term.entry], term) for term in terms])
        one_unit = len({joint.entries[number].unit for number in entries}) == 1
        common = _common_u(u) if one_unit else np.nan
        return Contribution(
            None, None, label, cause, np.full(1, common), dof, amounts, tuple(terms)
        )

    u = np.sum([loading(first, term) for term in terms], axis=0)
    step = 1 + first.is_complex
    elements: np.ndarray | None = np.arange(int(terms[0].effect.imaginary), first.size, step)
    if cause.size * step != first.size or len({term.effect.imaginary for term in terms}) > 1:
        moved = np.flatnonzero(u)
        elements = moved if len(moved) == cause.size == 1 else None
    u = np.full(cause.size, _common_u(u)) if elements is None else u[elements]
    signs = np.where(u < 0, -1.0, 1.0)[:, None]
    found = (cause, abs(u), dof, amounts * signs, tuple(terms))
    return Contribution(terms[0].entry, elements, label, *found)


def _common_u(u: np.ndarray) -> float:
    moved = u[u != 0]
    if not len(moved):
        return 0.0
    return moved[0] if np.allclose(moved, moved[0], rtol=1e-12, atol=0) else np.nan


def _carried(joint: Joint, number: int, terms: Sequence[Term], rows: Array) -> Contribution:
    entry = joint.entries[number]
    components = entry_components(joint, number, terms)
    u, dof = components.u.reshape(-1), components.dof.reshape(-1)
    amounts = weigh(rows, u[:, None])
    causes = [joint.causes[term.cause] for term in terms]
    # A sum of normal causes is normal, and a combination within one multivariate t is a t.
    forms = {(c.law.name, c.evaluation, c.kind, c.law.is_student and c.ensemble) for c in causes}
    name, *_, ensemble = next(iter(forms))
    alike = len(forms) == 1 and (name == "normal" or (name == "t" and ensemble is not None))
    cause = causes[0] if alike else None
    return Contribution(number, np.arange(entry.size), None, cause, u, dof, amounts, tuple(terms))


# Unless told otherwise, the longest arrays are grouped until a table has no more rows than this.
ROWS_BEFORE_GROUPING = 500
MOST_ROWS = 100_000
# In print, an array with more elements than this is one row. In a matrix, any array is.
LONGEST_LISTED = 10
_MOST_EFFECTS = 12


class SourceRows:
    """The sources of a result, from which the rows of each output are read. Shares are left 0."""

    def __init__(self, result: FlatFirstOrder, groups: Groups, options: Options) -> None:
        self._result, self._groups, self._outputs = result, groups, result.outputs
        self._joint = joint = result.joint
        self._combined: dict[tuple[Term, ...], np.ndarray] = {}
        pairs = zip(result.uncertain_rows, result.rows, strict=True)
        self._slopes = [kept if known is None else known for known, kept in pairs]
        self._own: dict[int, list[Contribution]] = collections.defaultdict(list)
        self._shared: dict[int | None, list[Contribution]] = collections.defaultdict(list)
        for part in contributions(groups.rest, result.uncertain_rows, origins=options.origins):
            if part.entry is None or part.elements is None:
                self._shared[part.entry].append(part)
            else:
                self._own[part.entry].append(part)
        self._whole_u = [entry_u(joint, number) for number in range(len(joint.entries))]
        self._values = joint.flat_values()
        self._grouped = self._choose_groups(options)

    def rows(self, place: int) -> list[Row]:
        rows: list[Row] = []
        for number in range(len(self._joint.entries)):
            rows += self._input_rows(number, place)
            rows += self._shared_rows(number, place)
        rows += self._shared_rows(None, place)
        taken = self._groups.inputs
        rows = [x for x in rows if x.arrays[0] not in taken or (x.role != "input" and x.u != 0)]
        return self._groups.rows(place) + rows

    def _size(self, part: Contribution, at: slice, place: int) -> float:
        """The contribution of one of a source's rows, or of all with their covariances."""
        amounts, joint = part.amounts[at, place], self._joint
        if len(amounts) == 1 or not np.isfinite(amounts).all():
            return float(abs(amounts).max())
        if not any(term.effect.carried or term.cause in joint.linked for term in part.terms):
            return float(norm(amounts))
        if part.terms not in self._combined:
            self._combined[part.terms] = combined(self._result, part.terms).u
        return float(self._combined[part.terms][place])

    def _choose_groups(self, options: Options) -> set[int]:
        entries, positions, group = self._joint.entries, self._joint.positions, options.group
        lengths = [e.size * max(1, len(self._own[n])) for n, e in enumerate(entries)]
        arrays = sorted((n for n, e in enumerate(entries) if e.shape), key=lambda n: -lengths[n])
        along = {
            t.entry
            for t in self._joint.terms
            if t.cause in self._joint.along and not t.effect.carried
        }
        longest = 0 if options.layout == "matrix" else LONGEST_LISTED
        long = {n for n in arrays if math.prod(entries[n].shape) > longest}
        usual = along | long if options.in_print else along
        grouped = {n for n in arrays if group is True or (group is not False and n in usual)}
        for name in () if isinstance(group, bool | None) else group:
            if name not in positions or positions[name] not in arrays:
                known = suggest(name, (entries[n].name for n in arrays))
                raise UnknownNameError(f"group has {name!r}, which is no array input. {known}")
            grouped.add(positions[name])

        def length() -> int:
            return sum(x // entries[n].size if n in grouped else x for n, x in enumerate(lengths))

        most = min(ROWS_BEFORE_GROUPING, MOST_ROWS // self._outputs.size)
        while group is not False and arrays and length() > most:
            grouped.add(arrays.pop(0))
        if length() * self._outputs.size > MOST_ROWS:
            raise InputError(
                f"This budget would have {length() * self._outputs.size:,} rows, past the limit "
                f"of {MOST_ROWS:,}. Use group=True for arrays, or select fewer outputs."
            )
        return grouped

    def _input_rows(self, number: int, place: int) -> Iterator[Row]:
        """An input element by element, each with its sources; or all its elements at once."""
        entry, own = self._joint.entries[number], self._own[number]
        spans = [slice(n, n + 1) for n in range(0 if number in self._grouped else entry.size)]
        shares_one = len(self._joint.terms_by_entry[number]) > sum(len(p.terms) for p in own)
        for span in spans or [slice(0, entry.size)]:
            whole = self._whole(number, span, place)
            parts = [(part, at) for part in own if (at := _within(part, span)).start < at.stop]
            if not parts:
                yield dataclasses.replace(whole, role="input") if whole.input_u != 0 else whole
            alone = len(parts) == 1 and not shares_one
            sources = [part for part, _ in parts]
            naming = _part_names if whole.count > 1 and entry.is_complex else _source_names
            for (part, at), name in zip(parts, naming(sources), strict=True):
                yield dataclasses.replace(
                    whole,
                    name=whole.name if alone else f"{whole.name}.{name}",
                    role="source",
                    source=None if alone else name,
                    label=whole.label or (part.label if alone else None),
                    count=at.stop - at.start,
                    u=_common(part.u[at]),
                    dof=_common(part.dof[at]),
                    contribution=self._size(part, at, place),
                    **_description(part, at, entry),
                )

    def _whole(self, number: int, span: slice, place: int) -> Row:
        entry, slopes = self._joint.entries[number], self._slopes[number]
        count = span.stop - span.start
        name = entry.name_at(span.start) if count == 1 else entry.name
        u = _common(self._whole_u[number][span])
        slope = None if slopes is None else _common(slopes[span, place])
        return Row(
            self._outputs.name_at(place),
            name,
            "exact",
            0.0,
            inputs=(name,),
            arrays=(entry.name,),
            label=entry.label,
            count=count,
            estimate=_common(self._values[number][span], tolerance=0.0),
            u=u,
            input_u=u,
            unit=entry.unit,
            sensitivity=None if u == 0 and slope is not None and np.isnan(slope) else slope,
            contribution=0.0 if u == 0 else None,
        )

    def _shared_rows(self, number: int | None, place: int) -> list[Row]:
        parts, rows = self._shared[number], []
        names = _source_names(parts, common=True)
        if number is not None and self._joint.entries[number].is_complex:
            names = _part_names(parts, common=True)
        for part, source in zip(parts, names, strict=True):
            entries = [self._joint.entries[n] for n in dict.fromkeys(t.entry for t in part.terms)]
            u = _common(part.u)
            u = None if u is None or np.isnan(u) else u
            single, inputs = len(part.amounts) == 1, tuple(entry.name for entry in entries)
            shared = part.cause.shared if part.cause else None
            rows.append(
                Row(
                    self._outputs.name_at(place),
                    shared or f"{entries[0].name}.{source}",
                    "shared",
                    0.0,
                    inputs=inputs,
                    arrays=inputs,
                    source=shared or source,
                    label=part.label if shared and part.label != shared else None,
                    u=None if u is None else abs(u),
                    unit=None if u is None else entries[0].unit,
                    dof=_common(part.dof),
                    sensitivity=float(part.amounts[0, place] / u) if u and single else None,
                    contribution=self._size(part, slice(None), place),
                    effects=_effects(self._joint, part) if u is None and single else (),
                    is_earlier=any(term.effect.carried for term in part.terms),
                    **_description(part, slice(None), entries[0]),
                )
            )
        return rows


def _within(part: Contribution, span: slice) -> slice:
    """The rows of a contribution that move a run of elements."""
    assert part.elements is not None
    start, stop = np.searchsorted(part.elements, [span.start, span.stop])
    return slice(int(start), int(stop))


def _source_names(parts: Sequence[Contribution], common: bool = False, lead: str = "") -> list[str]:
    """Each source's label, with a number where that is missing or repeated."""
    labels = [part.label or _stand_in(part) or ("common" if common else None) for part in parts]
    if labels == [None]:
        return [lead or "own part"]
    counts = collections.Counter(labels)
    names = (x if x and counts[x] == 1 else f"{x or 'source'} {n}" for n, x in enumerate(labels, 1))
    return [f"{lead}, {name}" if lead else name for name in names]


def _part_names(parts: Sequence[Contribution], common: bool = False) -> list[str]:
    """Those of the sources of a complex input whose two parts are not rows of their own."""
    sides = [{term.effect.imaginary for term in part.terms} for part in parts]
    names = dict(enumerate(_source_names(parts, common)))
    for side, lead in (({False}, "real part"), ({True}, "imaginary part")):
        places = [n for n, own in enumerate(sides) if own == side]
        names |= zip(places, _source_names([parts[n] for n in places], common, lead), strict=True)
    return list(names.values())


def _stand_in(part: Contribution) -> str | None:
    """What a source with no label is called, if its origin tells."""
    cause = part.cause
    if part.terms[0].effect.carried and not (cause and cause.shared):
        return "earlier result"
    return "readings" if cause and (cause.law.name, cause.evaluation) == ("t", "A") else None


def _description(part: Contribution, at: slice, entry: Entry) -> dict[str, Any]:
    if (cause := part.cause) is None:
        return {"distribution": "combined"}
    divisor = _divisor(part, at)
    width, width_unit = _stated_width(part, at, entry)
    return {
        "distribution": cause.law.name,
        "evaluation": cause.evaluation,
        "kind": cause.kind,
        "divisor": divisor,
        "width": width and divisor and width * divisor,
        "width_unit": width_unit,
    }


def _stated_width(part: Contribution, at: slice, entry: Entry) -> tuple[float | None, str | None]:
    """u in the unit of its width, if that is one unit or a ratio; otherwise in its input's."""
    effect = part.terms[0].effect
    if {term.effect.scale for term in part.terms} == {effect.scale} != {""}:
        with contextlib.suppress(InputError):  # It is a sum, or needs the instrument's range.
            worth = float(width_factor(effect.scale, np.ones(()), entry.unit))
            if effect.share is not None:
                shares = np.concatenate([np.ravel(cast(Array, x.effect.share)) for x in part.terms])
                if share := _common(shares[at] if len(shares) == len(part.u) > 1 else shares):
                    return abs(share) / worth, effect.scale.removesuffix(" of reading")
            elif (u := _common(part.u[at])) is not None and not math.isnan(u):
                return abs(u) / worth, effect.scale
    u = _common(part.u[at])
    return None if u is None or math.isnan(u) else abs(u), None


def _divisor(part: Contribution, at: slice) -> float | None:
    """As it was stated; failing that, what turns the half-width of a bounded source into u."""
    stated = [term.effect.divisor for term in part.terms if term.effect.divisor is not None]
    if len(stated) == len(part.terms):
        each = np.concatenate([np.ravel(divisor) for divisor in stated])
        return _common(each[at] if len(each) == len(part.u) and len(stated) == 1 else each)
    if part.cause is None or part.cause.law.is_tabulated or part.terms[0].effect.carried:
        return None
    low, high = (np.ravel(end) for end in part.cause.law.support(*part.cause.parameters))
    return _common(high) if np.isfinite(high).all() and np.allclose(low, -high) else None


def _effects(joint: Joint, part: Contribution) -> tuple[tuple[str, float, str | None], ...]:
    if sum(joint.entries[term.entry].size for term in part.terms) > _MOST_EFFECTS:
        return ()
    found = []
    for term in part.terms:
        entry = joint.entries[term.entry]
        each = zip(entry.names, loading(entry, term), strict=True)
        found += [(name, float(u), entry.unit) for name, u in each if u]
    return tuple(found)


def _common(values: np.ndarray, tolerance: float = 1e-12) -> float | None:
    """The one value that all elements have, if they do."""
    same = len(values) == 1 or np.allclose(values, values[0], tolerance, 0.0, equal_nan=True)
    return float(values[0]) + 0.0 if same else None


# More higher-order terms than this are one row, unless group=False.
_MOST_PAIRS = 200
# What rounding alone leaves of a share.
_NOISE = 1e-12
# A thousand times the precision of a float.
_ROUNDING_ERROR = 2e-13
# A contribution of this share of u changes no bit of it.
_UNFELT = 1e-9


def summaries(
    result: Any, units: Mapping[str, str], p: float, k: float | None = None
) -> list[OutputSummary]:
    """Each output's estimate, u and symmetric coverage interval: that for p, or else ±k·u."""
    if k is not None:
        return _at_fixed_factor(result, summaries(result, units, p), k)
    first = result.first if isinstance(result, FlatConvolution) else result
    coverage, scale = np.array(p), np.ones(())
    with np.errstate(all="ignore"):
        low, high = result.interval(coverage, "symmetric")
        if isinstance(result, FlatFirstOrder):
            factor = np.broadcast_to(result.factor((1 + coverage) / 2), low.shape)
            expanded, scale = factor * result.u, result.scale_per_u
        else:
            expanded = (high - low) / 2
            factor = expanded / result.u
        dof = first.dof.tolist() if isinstance(first, FlatFirstOrder) else [None] * len(low)
    figures = {"estimate": result.value, "u": result.u, "k": factor, "expanded": expanded}
    figures |= {"low": low, "high": high, "scale_per_u": np.broadcast_to(scale, low.shape)}
    columns = {field: np.asarray(x).tolist() for field, x in figures.items()}
    return [
        OutputSummary(
            name=name,
            method=result.method,
            unit=unit_of(units, result.outputs, n),
            dof=dof[n],
            **{field: column[n] for field, column in columns.items()},
        )
        for n, name in enumerate(result.names)
    ]


def _at_fixed_factor(result: Any, found: list[OutputSummary], k: float) -> list[OutputSummary]:
    with np.errstate(all="ignore"):
        if isinstance(result, FlatFirstOrder):  # Where u ≪ y, the ends have lost its digits.
            held = 1 - 2 * student_cdf(np.array(-k / result.scale_per_u), result.tabulated_dof())
        else:
            held = result.probability(result.value - k * result.u, result.value + k * result.u)
    each = np.broadcast_to(held, len(found)).tolist()
    return [x.with_factor(k, p) for x, p in zip(found, each, strict=True)]


def output_budgets(
    result: FlatFirstOrder | FlatConvolution | FlatSobolIndices,
    formula: Formula | None,
    units: Mapping[str, str],
    p: float,
    options: Options,
    k: float | None = None,
) -> list[OutputBudget]:
    if isinstance(result, FlatSobolIndices):
        return [_indices(result, place, units) for place in range(result.outputs.size)]
    if isinstance(result, FlatSweep):
        return _at_each_point(result, units, p, options, k)
    first = result.first if isinstance(result, FlatConvolution) else result
    found, group = [], options.group
    doubts = [x for x in first.warnings if x.kind is DoubtKind.DERIVATIVES]
    with np.errstate(all="ignore"):
        groups, totals = Groups(first, dict(options.subtotals)), summaries(result, units, p, k)
        sources = SourceRows(first, groups, options)
        for place, summary in enumerate(
            groups.quoted(totals) if options.quote == "groups" else totals
        ):
            rows = _without_noise(sources.rows(place), summary)
            rows = [_completed(row, summary.u, formula) for row in rows]
            extra = _higher_order(first, place, group) if isinstance(first, FlatSecondOrder) else []
            rows += _correlation(first.joint, summary.name, rows + extra)
            doubted = frozenset(name for x in doubts if place in x.places for name in x.inputs)
            is_converted = result.outputs.is_converted
            found.append(OutputBudget(summary, (*rows, *extra), is_converted, doubted=doubted))
    return found


def _at_each_point(
    result: FlatSweep, units: Mapping[str, str], p: float, options: Options, k: float | None
) -> list[OutputBudget]:
    """Output by output. Each is named as an element of an array, whose axes are the points'."""
    coordinates, budgets = point_coordinates(result), []
    for index in np.ndindex(result.points):
        point = tuple(Coordinate(name, x[index].item(), unit) for name, x, unit in coordinates)
        for x in output_budgets(point_result(result, index), None, units, p, options, k):
            name = str(Name(x.summary.name, index))
            rows = tuple(dataclasses.replace(row, output=name) for row in x.rows)
            budgets.append(
                OutputBudget(dataclasses.replace(x.summary, name=name), rows, point=point)
            )
    size = result.outputs.size
    return [budget for place in range(size) for budget in budgets[place::size]]


def _without_noise(rows: list[Row], summary: OutputSummary) -> list[Row]:
    """With 0 for a coefficient that is only what rounding has left of effects that cancel.

    Such an input's whole effect is lost beside the largest, and its contribution beside u.
    """
    effects = [
        max(abs((row.sensitivity or 0.0) * (row.estimate or 0.0)), row.contribution or 0.0)
        for row in rows
    ]
    least = _ROUNDING_ERROR * max([abs(summary.estimate), summary.u, *effects])
    return [
        dataclasses.replace(
            row, sensitivity=row.sensitivity and 0.0, contribution=row.contribution and 0.0
        )
        if 0 < effect <= least < math.inf and (row.contribution or effect) <= _UNFELT * summary.u
        else row
        for row, effect in zip(rows, effects, strict=True)
    ]


def _completed(row: Row, u: float, formula: Formula | None) -> Row:
    # The ratio comes first, since the square of 1e±170 does not exist.
    ratio = (row.contribution or 0.0) / u if 0 < u < math.inf else math.nan
    text = None
    if formula is not None and row.role not in ("shared", "subtotal"):
        equation = typeset_of(formula).coefficients.get(row.output, {}).get(row.inputs[0])
        text = equation.right_text if equation else None
    return dataclasses.replace(row, share=ratio * ratio, formula=text)


def _correlation(joint: Joint, output: str, rows: list[Row]) -> list[Row]:
    """What is left of u². Inputs from an earlier result are correlated without any block."""
    rest = 1 - math.fsum(row.share for row in rows)
    stated = any(x.correlates for x in joint.blocks if x.causes[0] not in joint.along)
    carried = sum(t.effect.carried * joint.entries[t.entry].size for t in joint.terms) > 1
    small = abs(rest) <= _NOISE
    is_split = any(row.role == "subtotal" for row in rows)  # A shared source may be in two rows.
    if stated or ((carried or joint.along or is_split) and not small):
        return [Row(output, "correlation", "correlation", 0.0 if small else rest)]
    return []


def _higher_order(result: FlatSecondOrder, place: int, group: Any) -> list[Row]:
    output, u = result.outputs.name_at(place), float(result.u[place])
    alone = result.at([place])
    ordered = alone.pair_variances[..., 0]
    shares = np.triu(ordered + np.tril(ordered, -1).T) / alone.scaled_variance[0]
    pairs = np.argwhere(np.nan_to_num(shares) != 0)

    def row(name: str, share: float, **rest: Any) -> Row:
        size = u * math.sqrt(share) if share >= 0 else None
        return Row(output, name, "higher order", share, contribution=size, **rest)

    if len(pairs) > (100 * _MOST_PAIRS if group is False else _MOST_PAIRS):
        return [row("higher order", float(shares.sum()), count=len(pairs))]
    named = [(result.variables[i], result.variables[j], float(shares[i, j])) for i, j in pairs]
    return [row(f"{a} × {b}", share, inputs=(a, b)) for a, b, share in named]


def _indices(result: FlatSobolIndices, place: int, units: Mapping[str, str]) -> OutputBudget:
    output = result.outputs.name_at(place)
    tables = (result.first, result.first_error, result.total, result.total_error)
    columns = [np.asarray(table)[:, place].tolist() for table in tables]
    rows = [
        Row(output, name, "index", first, members, share_error=a, total=total, total_error=b)
        for name, members, first, a, total, b in zip(
            result.labels, result.groups, *columns, strict=True
        )
    ]
    rows.append(Row(output, "interactions", "interaction", 1 - math.fsum(columns[0])))
    value, u = float(result.value[place]), float(result.u[place])
    return OutputBudget(
        OutputSummary(
            output, Method.SOBOL_INDICES, unit_of(units, result.outputs, place), value, u
        ),
        tuple(rows),
    )
