"""Results that rest on sensitivity coefficients (JCGM 100 clauses 5 and 6, and annex G)."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from autounc._arrays import Array, Shape, frozen, is_traced, namespace, nonzero, pytree, static
from autounc._errors import InputError, UnknownNameError, listing, require_choice, suggest, warn
from autounc._inputs.assembly import with_terms
from autounc._inputs.components import Components, combine, component_matrix
from autounc._inputs.joint import Entry, Joint
from autounc._inputs.student import student_cdf, student_quantile
from autounc._limits import DENSE_ELEMENTS, require_dense
from autounc._results.chaining import carried
from autounc._results.regions import Region, first_order_factor
from autounc._results.result import KINDS, Result, coverage_probability, interval_from


class Sensitivities(Mapping[str, Any]):
    """The sensitivity coefficients by input, each structured like the result's `.value`.

    For an array input the input's axes come first, as in T. A complex input has two keys,
    "z.real" and "z.imag". One element can be had by its flat name, such as "x[2]".
    """

    def __init__(self, entries: Sequence[Entry], build: Callable[[int, Any], Any]) -> None:
        self._entries, self._build = entries, build
        self._keys: dict[str, tuple[int, slice]] = {}
        for number, entry in enumerate(entries):
            parts = (".real", ".imag") if entry.is_complex else ("",)
            for start, part in enumerate(parts):
                self._keys[entry.name + part] = number, slice(start, None, len(parts))

    def __getitem__(self, name: str) -> Any:
        if name in self._keys:
            return self._build(*self._keys[name])
        for number, entry in enumerate(self._entries):
            if str(name).startswith(entry.name + "[") and name in (names := entry.names):
                return self._build(number, names.index(name))
        raise UnknownNameError(f"There is no coefficient for {name!r}. {suggest(name, self)}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        return repr(dict(self))


@pytree
class Linearised(Result):
    """Each output is taken to follow a t distribution with its effective degrees of freedom."""

    _truncate: bool = static()

    _components: ClassVar[Any]
    _coefficients: ClassVar[Callable[..., Any]]
    _restricted: ClassVar[Callable[..., Any]]

    @property
    def dof(self) -> Any:
        """The effective degrees of freedom, by Welch and Satterthwaite."""
        return self._outputs.build(self._dof())

    @property
    def sensitivity(self) -> Mapping[str, Any]:
        """The sensitivity coefficients ∂y/∂x, by input, each structured like `.value`."""
        return Sensitivities(self._joint.entries, self._coefficients)

    def k(self, p: float = 0.95, *, truncate: bool | None = None) -> Any:
        """The coverage factor from Student's t. `truncate` rounds the dof down, as tables do."""
        return self._outputs.build(self._factor((1 + coverage_probability(p)) / 2, truncate))

    def expanded(self, p: float = 0.95, *, truncate: bool | None = None) -> Any:
        """The expanded uncertainty U = k·u."""
        k = self._factor((1 + coverage_probability(p)) / 2, truncate)
        return self._outputs.build(k * self._u)

    def interval(
        self, p: float = 0.95, kind: str = "symmetric", *, truncate: bool | None = None
    ) -> tuple[Any, Any]:
        """The ends `(low, high)` of a coverage interval; see `Result.interval`."""
        require_choice("kind", kind, KINDS)
        low, high = self._interval(coverage_probability(p), kind, truncate)
        return self._outputs.build(low), self._outputs.build(high)

    def part(self, kind: str) -> Self:
        """The result with only the "random" or the "systematic" sources. The two sum to V."""
        require_choice("kind", kind, ("random", "systematic"))
        self._require_single("part")
        here = self._on_host()
        joint = here._joint
        if names := correlated_across_kinds(joint):
            raise InputError(
                f"{listing(names)} are correlated but differ in kind, so V has no random and "
                "systematic parts. Give them one kind=, or correlate sources of the same kind."
            )
        return here._restricted(with_terms(joint, lambda t: joint.causes[t.cause].kind == kind))

    def _dof(self) -> Array:
        dofs = [cause.dof for cause in self._joint.causes]
        if not is_traced(dofs) and all(np.isinf(np.asarray(dof)).all() for dof in dofs):
            return np.full(self._u.shape, np.inf)
        with np.errstate(invalid="ignore"):
            return self._each(lambda result: result._components.dof)

    def _tabulated_dof(self, truncate: bool | None = None) -> Array:
        dof = self._dof()
        xp = namespace(dof)
        rounded = self._truncate if truncate is None else truncate
        return xp.where(dof < 1, dof, xp.floor(dof * (1 + 1e-12))) if rounded else dof

    def _factor(self, below: Array, truncate: bool | None = None) -> Array:
        return student_quantile(below, self._tabulated_dof(truncate))

    def _interval(self, p: Array, kind: str, truncate: bool | None = None) -> tuple[Array, Array]:
        return interval_from(lambda q: self._value + self._factor(q, truncate) * self._u, p, kind)

    def _probability(self, low: Array, high: Array) -> Array:
        dof, u = self._tabulated_dof(), nonzero(self._u)
        below, above = (low - self._value) / u, (high - self._value) / u
        xp = namespace(below, above, dof)
        side = xp.where(below > 0, -1.0, 1.0)  # The lower tail keeps its digits.
        between = abs(student_cdf(side * above, dof) - student_cdf(side * below, dof))
        return xp.where(self._u == 0, (below <= 0) & (above >= 0), between)

    def _scaled_covariance(self) -> tuple[Array, Array]:
        return self._components.scaled_covariance, self._components.scale

    def _region_factor(self, region: Region) -> float:
        return first_order_factor(region, self._tabulated_dof())


def correlated_across_kinds(joint: Joint) -> list[str]:
    """The names of two causes, one random and one systematic, that are correlated; if any."""
    for block in joint.blocks:
        owners = joint.block_owners(block)
        random = np.array([joint.causes[owner].kind == "random" for owner in owners])
        across = random[:, None] & ~random
        pairs = np.argwhere(across if is_traced(block) else across & (block.matrix != 0))
        if len(pairs):
            return [joint.cause_name(owners[row]) for row in pairs[0]]
    return []


class Deferred(NamedTuple):
    """How to get rows of T that were too many to keep: `rows(entries, columns)`."""

    rows: Callable[[Sequence[int], np.ndarray], dict[int, Array]]
    columns: tuple[int, ...] | range


@pytree
class FirstOrder(Linearised):
    """The result of `linear` and `perturbation`: V = TᵀHT.

    >>> import autounc as au
    >>> result = au.linear(lambda a, b: a * b, {"a": au.Normal(2, 0.1), "b": au.Normal(3, 0.2)})
    >>> print(result, result.sensitivity["a"], f"{result.expanded(0.95):.2f}")
    y = 6.00 ± 0.50 3.0 0.98
    """

    # Each input's rows of T, or None where they are deferred or do not exist.
    _rows: tuple[Array | None, ...]
    _known_dof: Array | None
    _deferred: Deferred | None = static()
    _method: str = static()

    @property
    def _title(self) -> str:  # type: ignore[override]
        return self._method

    @property
    def jacobian(self) -> Array:
        """T, with a row for each flat input and a column for each flat output."""
        entries = self._joint.entries
        rows = self._rows_of(range(len(entries)))
        if lacking := [entry.name for entry, x in zip(entries, rows, strict=True) if x is None]:
            warn(f"The model has no derivative in the exact {listing(lacking)}; T has NaN there.")
        batch, outputs = self._value.shape[:-1], self._outputs.size
        sizes = [
            math.prod(self._input_shape(n)) * (1 + e.is_complex) for n, e in enumerate(entries)
        ]
        pieces = [
            np.full((*batch, size, outputs), np.nan) if piece is None else piece
            for size, piece in zip(sizes, rows, strict=True)
        ]
        return frozen(namespace(*pieces).concatenate(pieces, axis=-2))

    def _rows_of(self, entries: Sequence[int]) -> list[Array | None]:
        absent = [number for number in entries if self._rows[number] is None]
        found: dict[int, Array] = {}
        if absent and self._deferred:
            size = sum(self._joint.entries[number].size for number in absent)
            cure = "Use .u, or first select fewer outputs, as in result[:100]."
            require_dense(size, self._outputs.size, "The Jacobian", cure)
            found = self._deferred.rows(absent, np.array(self._deferred.columns))
        return [found.get(number, self._rows[number]) for number in entries]

    def _coefficients(self, number: int, rows: slice | int) -> Any:
        entry, (piece,) = self._joint.entries[number], self._rows_of([number])
        if piece is None:
            raise InputError(
                f"There is no sensitivity coefficient for the exact input {entry.name!r}, because "
                f"{self._method} could not vary it."
            )
        shape = self._input_shape(number) if isinstance(rows, slice) else ()
        return self._outputs.build(piece[..., rows, :].reshape(*piece.shape[:-2], *shape, -1))

    def _input_shape(self, number: int) -> Shape:
        """The shape of an input as the model sees it."""
        return self._joint.entries[number].shape

    @functools.cached_property
    def _uncertain_rows(self) -> list[Array | None]:
        """The rows of T that have sources, deferred or not."""
        uncertain = self._joint.uncertain
        found = dict(zip(uncertain, self._rows_of(uncertain), strict=True))
        if any(piece is None for piece in found.values()):
            raise InputError(
                "This result was stored without its Jacobian, which was too large. It has .value, "
                ".u and intervals; for more, run the model again."
            )
        return [found.get(number) for number in range(len(self._rows))]

    @property
    def _component_matrix(self) -> Array:
        with np.errstate(invalid="ignore"):
            return component_matrix(self._joint, self._uncertain_rows, self._outputs.size)

    @functools.cached_property
    def _components(self) -> Components:
        with np.errstate(invalid="ignore"):
            return combine(self._joint, self._component_matrix)

    def _with_u(self) -> Self:
        """This result with the u that its components give."""
        with np.errstate(invalid="ignore"):
            result = dataclasses.replace(self, _u=self._components.u)
        if not is_traced(result._u):
            vars(result)["_components"] = self._components
        return result

    def _dof(self) -> Array:
        return super()._dof() if self._known_dof is None else self._known_dof

    def _restricted(self, joint: Joint) -> "FirstOrder":
        rows = (
            a if a is not None else b for a, b in zip(self._rows, self._uncertain_rows, strict=True)
        )
        return dataclasses.replace(self, _joint=joint, _rows=tuple(rows), _known_dof=None)._with_u()

    def _carried(self, entries: Sequence[Entry]) -> Joint:
        return carried(entries, self._joint, self._component_matrix)

    def _selected(self, places: np.ndarray) -> dict[str, Any]:
        deferred = self._deferred
        if deferred:
            deferred = deferred._replace(columns=tuple(deferred.columns[n] for n in places))
        return {
            "_rows": tuple(None if rows is None else rows[..., places] for rows in self._rows),
            "_known_dof": None if self._known_dof is None else self._known_dof[..., places],
            "_deferred": deferred,
        }

    def _self_contained(self) -> Self:
        """This result without its reference to the model, and with T if that can be formed."""
        if self._deferred is None:
            return self
        fits = self._joint.size * self._outputs.size <= DENSE_ELEMENTS // 16
        rows = tuple(self._rows_of(range(len(self._rows)))) if fits else self._rows
        return dataclasses.replace(self, _rows=rows, _deferred=None)

    def __getstate__(self) -> dict[str, Any]:
        whole = self._self_contained()
        return {field.name: getattr(whole, field.name) for field in dataclasses.fields(whole)}
