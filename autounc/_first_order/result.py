"""Results that rest on sensitivity coefficients (JCGM 100 5, 6 and annex G)."""

import collections
import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self, cast, get_args

import numpy as np

from autounc._arguments import IntervalKind, Kind, Matrix, PerOutput
from autounc._arrays import (
    Array,
    Shape,
    frozen,
    is_traced,
    keyword_pytree,
    namespace,
    nonzero,
    pytree,
    static,
)
from autounc._doubts import warn
from autounc._errors import InputError, UnknownNameError, listing, require_choice, suggest
from autounc._joint.assembly.descriptions import with_terms
from autounc._joint.assembly.student_scale import with_scales
from autounc._joint.correlation.statements import look_up
from autounc._joint.joint import Entry, Joint, Term
from autounc._joint.propagation.components import Components, Spread, combine, component_matrix
from autounc._joint.student import student_cdf, student_quantile
from autounc._limits import HELD_COEFFICIENTS, SAVED_COEFFICIENTS
from autounc._model.jacobian.dense import Jacobian
from autounc._model.jacobian.routes import detached
from autounc._model.outputs import Outputs
from autounc._results.chaining import carried, require_room_to_carry
from autounc._results.flat import FlatResult, SourcePart, interval_from
from autounc._results.regions import Metric, first_order_factor
from autounc._results.result import Result, coverage_probability
from autounc._stated.names import PARTS


@keyword_pytree
class FlatFirstOrder(FlatResult):
    """Each output is taken to follow a t distribution with its effective degrees of freedom."""

    # `with_u` finds it.
    u: Array = None
    jacobian: Jacobian
    # Where finding them again would take long, or is impossible without the model.
    known_dof: Array | None = None
    truncate: bool = static(default=False)

    @property
    def rows(self) -> tuple[Array | None, ...]:
        """Each input's rows of T, where they are stored."""
        return self.jacobian.kept

    def rows_of(self, entries: Sequence[int]) -> list[Array | None]:
        return self.jacobian.rows(entries)

    def input_shape(self, number: int) -> Shape:
        """The shape of an input as the model sees it."""
        return self.joint.entries[number].shape

    @functools.cached_property
    def uncertain_rows(self) -> list[Array | None]:
        """The rows of T of the uncertain inputs, computed now if they are not stored."""
        return self.jacobian.uncertain_rows(self.joint)

    @property
    def component_matrix(self) -> Array:
        with np.errstate(invalid="ignore"):
            return component_matrix(self.joint, self.uncertain_rows, self.outputs.size)

    @functools.cached_property
    def spread(self) -> Spread:
        with np.errstate(invalid="ignore"):
            return self.jacobian.spread(self.joint)

    @functools.cached_property
    def components(self) -> Components:
        """As dense matrices, which a large Jacobian may refuse."""
        if self.jacobian.is_dense:
            return cast(Components, self.spread)
        with np.errstate(invalid="ignore"):
            return combine(self.joint, self.component_matrix)

    def with_u(self) -> Self:
        """This result with the u that its Jacobian and its sources give."""
        with np.errstate(invalid="ignore"):
            result = dataclasses.replace(self, u=self.spread.u, known_dof=None)
        if not is_traced(result.u):
            vars(result)["spread"] = self.spread
        keeps_dof = not (self.jacobian.is_dense or self._has_widened_t)
        return dataclasses.replace(result, known_dof=result.dof) if keeps_dof else result

    @property
    def dof(self) -> Array:
        if self.known_dof is not None:
            return self.known_dof
        dofs = [cause.dof for cause in self.joint.causes]
        if not is_traced(dofs) and all(np.isinf(np.asarray(dof)).all() for dof in dofs):
            return np.full(self.u.shape, np.inf)
        with np.errstate(invalid="ignore"):
            return self.each(lambda result: result._of_scales.dof)

    @property
    def _has_widened_t(self) -> bool:
        """Whether an earlier Monte Carlo stage has drawn a t source, and so widened its u."""
        return any(cause.spread is not None for cause in self.joint.causes)

    @functools.cached_property
    def _of_scales(self) -> Spread:
        """The spread with each such t source at its scale, in place of its standard deviation."""
        if not self._has_widened_t:
            return self.spread
        return dataclasses.replace(self, joint=with_scales(self.joint)).spread

    @property
    def scale_per_u(self) -> Array:
        """Below 1 where u has the wider spread that an earlier Monte Carlo stage gave a t."""
        if not self._has_widened_t or self.known_dof is not None:
            return 1.0
        return self.each(lambda one: nonzero(one._of_scales.u) / nonzero(one.spread.u))

    def tabulated_dof(self, truncate: bool | None = None) -> Array:
        dof = self.dof
        xp = namespace(dof)
        rounded = self.truncate if truncate is None else truncate
        return xp.where(dof < 1, dof, xp.floor(dof * (1 + 1e-12))) if rounded else dof

    def factor(self, below: Array, truncate: bool | None = None) -> Array:
        return student_quantile(below, self.tabulated_dof(truncate)) * self.scale_per_u

    def interval(
        self, p: Array, kind: IntervalKind = "symmetric", truncate: bool | None = None
    ) -> tuple[Array, Array]:
        return interval_from(lambda q: self.value + self.factor(q, truncate) * self.u, p, kind)

    def probability(self, low: Array, high: Array) -> Array:
        dof, u = self.tabulated_dof(), nonzero(self.u) * self.scale_per_u
        below, above = (low - self.value) / u, (high - self.value) / u
        xp = namespace(below, above, dof)
        side = xp.where(below > 0, -1.0, 1.0)  # The lower tail keeps its digits.
        between = abs(student_cdf(side * above, dof) - student_cdf(side * below, dof))
        return xp.where(self.u == 0, (below <= 0) & (above >= 0), between)

    def scaled_covariance(self) -> tuple[Array, Array]:
        return self.spread.covariance()

    def region_factor(self, metric: Metric, p: float) -> float:
        return first_order_factor(metric, p, self.tabulated_dof()) * np.max(self.scale_per_u)

    def part(self, *names: str) -> Self:
        """With only the sources of some kinds, or those that some names stand for."""
        if set(names) & set(get_args(Kind)) and (pair := correlated_across_kinds(self.joint)):
            raise InputError(
                f"{listing(pair)} are correlated but differ in kind, so V has no random and "
                "systematic parts. Give them one kind=, or correlate sources of the same kind."
            )
        return dataclasses.replace(self, joint=named_part(self.joint, names)).with_u()

    def u_from(self, terms: Sequence[Term]) -> Array:
        """The u that some terms give alone. The effects of one cause add linearly."""
        joint = self.joint
        numbers = {cause: n for n, cause in enumerate({term.cause: None for term in terms})}
        if joint.linked.isdisjoint(numbers):  # This is far quicker where there are many inputs.
            own = tuple(dataclasses.replace(term, cause=numbers[term.cause]) for term in terms)
            joint = Joint(joint.entries, tuple(joint.causes[cause] for cause in numbers), own)
        else:
            joint = with_terms(joint, set(terms).__contains__)
        with np.errstate(invalid="ignore"):
            return dataclasses.replace(self, joint=joint).spread.u

    def by_source(self) -> list[SourcePart]:
        return [SourcePart(*names, self.u_from(terms)) for names, terms in _sources(self.joint)]

    def carried(self, entries: Sequence[Entry]) -> Joint:
        if joint := self.spread.carried(entries):
            return joint
        require_room_to_carry(self.joint, self.outputs)
        return carried(entries, self.joint, self.component_matrix)

    def _fields_at(self, outputs: Outputs, places: np.ndarray) -> dict[str, Any]:
        return super()._fields_at(outputs, places) | {
            "jacobian": self.jacobian.selected(places),
            "known_dof": None if self.known_dof is None else self.known_dof[..., places],
        }

    def self_contained(self, most: int = SAVED_COEFFICIENTS) -> Self:
        """This result without its reference to the model, and with T if that fits in `most`."""
        if self.jacobian.is_dense and self.jacobian.deferred is None:
            return self
        jacobian = detached(self.jacobian, self.joint, most)
        is_lost = jacobian.is_dense and any(jacobian.kept[n] is None for n in self.joint.uncertain)
        dof = self.dof if is_lost else self.known_dof
        return dataclasses.replace(self, jacobian=jacobian, known_dof=dof)

    def __getstate__(self) -> dict[str, Any]:
        whole = self.self_contained(HELD_COEFFICIENTS)
        return {field.name: getattr(whole, field.name) for field in dataclasses.fields(whole)}

    def __deepcopy__(self, _: Any) -> Self:
        return self  # It never changes.


def _sources(joint: Joint) -> Iterator[tuple[tuple[str, str | None, str | None], list[Term]]]:
    """The names of each `SourcePart`, and its terms.

    An earlier result is one source, as in a budget, and so are the two parts of a complex one.
    """
    shared: dict[int, list[Term]] = collections.defaultdict(list)
    for entry, terms in zip(joint.entries, joint.terms_by_entry, strict=True):
        own: dict[tuple[str | None, int], list[Term]] = collections.defaultdict(list)
        seen: collections.Counter[tuple[str | None, bool]] = collections.Counter()
        for term in terms:
            label, uses = term.effect.label, joint.terms_by_cause[term.cause]
            is_earlier = all(x.effect.carried for x in uses)
            if joint.causes[term.cause].shared or (
                not is_earlier and len({(x.entry, x.effect.carried) for x in uses}) > 1
            ):
                shared[term.cause].append(term)
            elif is_earlier:
                own["earlier result", 1].append(term)
            else:
                seen[label, term.effect.imaginary] += 1
                own[label, seen[label, term.effect.imaginary]].append(term)
        is_alone = sum(map(len, own.values())) == len(terms) and len(own) == 1
        for n, ((label, repeat), members) in enumerate(own.items(), 1):
            label = label if label and repeat == 1 else f"{label or 'source'} {n}"
            name = entry.name if is_alone else f"{entry.name}.{label}"
            yield (name, entry.name, None if is_alone else label), members
    for cause, members in shared.items():
        yield (joint.cause_name(cause), None, None), members


def correlated_across_kinds(joint: Joint) -> list[str]:
    """The names of two causes, one random and one systematic, that are correlated; if any."""
    for block in (block for block in joint.blocks if len(block.causes) > 1):
        owners = joint.block_owners(block)
        random = np.array([joint.causes[owner].kind == "random" for owner in owners])
        across = random[:, None] & ~random
        pairs = np.argwhere(across if is_traced(block) else across & (block.matrix != 0))
        if len(pairs):
            return [joint.cause_name(owners[row]) for row in pairs[0]]
    return []


def named_masks(joint: Joint, names: Sequence[str]) -> dict[Term, Array]:
    """The terms that some names stand for, each with 1 at the elements that they name."""
    masks: dict[Term, Array] = {}
    for name in names:
        terms, element = _terms_named(joint, name)
        for term in terms:
            mask = np.zeros(joint.entries[term.entry].shape if element else ())
            mask[element or ()] = 1.0
            masks[term] = np.maximum(masks.get(term, 0.0), mask)
    return masks


def masked_term(term: Term, mask: Array) -> Term:
    if not np.ndim(mask):
        return term
    effect = term.effect.times(mask[..., None] if term.effect.dense else mask)
    return dataclasses.replace(term, effect=effect)


def named_part(joint: Joint, names: Sequence[str]) -> Joint:
    masks = named_masks(joint, names)
    whole = joint.with_effects(lambda term: masked_term(term, masks.get(term, 1.0)).effect)
    kept = {new for new, old in zip(whole.terms, joint.terms, strict=True) if old in masks}
    return with_terms(whole, kept.__contains__)


def _terms_named(joint: Joint, name: str) -> tuple[list[Term], tuple[int, ...] | None]:
    """A kind comes first, then an input, and then whatever else a source is known by."""
    if name in get_args(Kind):
        return [term for term in joint.terms if joint.causes[term.cause].kind == name], None
    if name in joint.positions or name in joint.subtrees:
        numbers = {joint.positions[leaf] for leaf in joint.names_under(name)}
        return [term for term in joint.terms if term.entry in numbers], None
    by_name = collections.defaultdict(list)
    for term in joint.terms:
        cause = joint.causes[term.cause]
        # A source of an earlier stage is known by its input and its label there.
        earlier = cause.name.rsplit(".", 1) if term.effect.carried and cause.name else ()
        for known in filter(None, {cause.shared, term.effect.label, cause.name, *earlier}):
            by_name[known].append(term)
    try:
        reference = look_up(joint, name)
    except InputError:
        if name in by_name:
            return by_name[name], None
        cure = suggest(name, dict.fromkeys([*get_args(Kind), *joint.positions, *by_name]))
        raise UnknownNameError(f"There is no kind, input or source {name!r}. {cure}") from None
    return reference.terms, reference.element


class Sensitivities(Mapping[str, Any]):
    """The sensitivity coefficients by input, each structured like the result's `.value`.

    For an array input the input's axes come first, as in T. A complex input has two keys,
    "z.real" and "z.imag". One element can be had by its flat name, such as "x[2]". The name
    of a tree of inputs gives the tree of their coefficients.
    """

    def __init__(self, joint: Joint, build: Callable[[int, Any], Any]) -> None:
        self._joint, self._build = joint, build
        self._keys: dict[str, tuple[int, slice]] = {}
        for number, entry in enumerate(joint.entries):
            parts = PARTS if entry.is_complex else ("",)
            for start, part in enumerate(parts):
                self._keys[entry.name + part] = number, slice(start, None, len(parts))

    def __getitem__(self, name: str) -> Any:
        if name in self._keys:
            return self._build(*self._keys[name])
        if name in self._joint.subtrees:
            return self._joint.subtrees[name].build(self.__getitem__)
        if (found := self._joint.element(name)) and len(found[2]) == 1:
            return self._build(found[0], found[2][0])
        raise UnknownNameError(f"There is no coefficient for {name!r}. {suggest(name, self)}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        return repr(dict(self))


@pytree
class FirstOrder(Result[FlatFirstOrder]):
    """The result of `linear` and `perturbation`, which rests on sensitivity coefficients.

    >>> import autounc as au
    >>> result = au.linear(lambda a, b: a * b, {"a": au.Normal(2, 0.1), "b": au.Normal(3, 0.2)})
    >>> print(result, result.sensitivity["a"], f"{result.expanded(0.95):.2f}")
    y = 6.00 ± 0.50 3.0 0.98
    """

    @property
    def dof(self) -> PerOutput:
        """The effective degrees of freedom, by Welch and Satterthwaite."""
        return self._structured(self._flat.dof)

    @property
    def sensitivity(self) -> Mapping[str, PerOutput]:
        """The sensitivity coefficients ∂y/∂x, by input, each structured like `.value`."""
        return Sensitivities(self._flat.joint, self._coefficients)

    @property
    def jacobian(self) -> Matrix:
        """T, with a row for each flat input and a column for each flat output."""
        flat = self._flat
        entries = flat.joint.entries
        rows = flat.rows_of(range(len(entries)))
        if lacking := [entry.name for entry, x in zip(entries, rows, strict=True) if x is None]:
            warn(f"The model has no derivative in the exact {listing(lacking)}; T has NaN there.")
        batch, outputs = flat.value.shape[:-1], flat.outputs.size
        sizes = [math.prod(flat.input_shape(n)) * (1 + e.is_complex) for n, e in enumerate(entries)]
        pieces = [
            np.full((*batch, size, outputs), np.nan) if piece is None else piece
            for size, piece in zip(sizes, rows, strict=True)
        ]
        return frozen(namespace(*pieces).concatenate(pieces, axis=-2))

    def k(self, p: float = 0.95, *, truncate: bool | None = None) -> PerOutput:
        """The coverage factor from Student's t.

        It is smaller after a Monte Carlo stage, whose u already allows for a source's few readings.

        Args:
            p: The coverage probability.
            truncate: Whether to round the dof down, as tables do. By default, as `linear` was told.
        """
        return self._structured(self._flat.factor((1 + coverage_probability(p)) / 2, truncate))

    def expanded(self, p: float = 0.95, *, truncate: bool | None = None) -> PerOutput:
        """The expanded uncertainty U = k·u.

        Args:
            p: The coverage probability.
            truncate: As for `k`.
        """
        k = self._flat.factor((1 + coverage_probability(p)) / 2, truncate)
        return self._structured(k * self._flat.u)

    def interval(
        self, p: float = 0.95, kind: IntervalKind = "symmetric", *, truncate: bool | None = None
    ) -> tuple[PerOutput, PerOutput]:
        """The ends `(low, high)` of a coverage interval.

        Args:
            p: The coverage probability.
            kind: "symmetric" or "shortest", which are the same here; "upper", which gives an upper
                limit and has low = −inf; or "lower".
            truncate: As for `k`.
        """
        require_choice("kind", kind, get_args(IntervalKind))
        low, high = self._flat.interval(coverage_probability(p), kind, truncate)
        return self._structured(low), self._structured(high)

    def part(self, kind: Kind | str | Iterable[str]) -> Self:
        """The result with only some of its sources.

        The covariances of parts sum to V, unless they overlap or are correlated with each other.

        Args:
            kind: "random" or "systematic"; or the name of an input, an element ("x[2]") or a source
                ("x.label", a label or a shared name); or a list of those.
        """
        names = list(kind) if isinstance(kind, Iterable) and not isinstance(kind, str) else [kind]
        return dataclasses.replace(self, _flat=self._flat.single("part").part(*map(str, names)))

    def _coefficients(self, number: int, rows: slice | int) -> Any:
        flat = self._flat
        entry, (piece,) = flat.joint.entries[number], flat.rows_of([number])
        if piece is None:
            raise InputError(
                f"There is no sensitivity coefficient for the exact input {entry.name!r}, because "
                f"{flat.method.value} could not vary it, or its coefficients were too many to save."
            )
        shape = flat.input_shape(number) if isinstance(rows, slice) else ()
        return flat.outputs.build(piece[..., rows, :].reshape(*piece.shape[:-2], *shape, -1))
