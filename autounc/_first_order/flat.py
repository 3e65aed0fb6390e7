"""Results that rest on sensitivity coefficients, as flat data (JCGM 100 5, 6 and annex G)."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from autounc._arguments import IntervalKind, Kind
from autounc._arrays import Array, Shape, is_traced, keyword_pytree, namespace, nonzero, static
from autounc._errors import InputError, listing
from autounc._first_order.large.sparse import SparseComponents, SparseRows
from autounc._joint.assembly.descriptions import with_terms
from autounc._joint.assembly.student_scale import with_scales
from autounc._joint.joint import Entry, Joint
from autounc._joint.propagation.components import Components, combine, component_matrix
from autounc._joint.student import student_cdf, student_quantile
from autounc._limits import DENSE_ELEMENTS, require_dense
from autounc._model.outputs import Outputs
from autounc._results.chaining import carried
from autounc._results.flat import FlatResult, interval_from
from autounc._results.regions import Metric, first_order_factor


class DeferredRows(NamedTuple):
    """How to get rows of T that were too many to keep: `rows(entries, columns)`."""

    rows: Callable[[Sequence[int], np.ndarray], dict[int, Array]]
    columns: tuple[int, ...] | range


@keyword_pytree
class FlatFirstOrder(FlatResult):
    """Each output is taken to follow a t distribution with its effective degrees of freedom."""

    # `with_u` finds it, unless T is too large to keep.
    u: Array = None
    # Each input's rows of T, or None where they are deferred or do not exist.
    rows: tuple[Array | None, ...]
    known_dof: Array | None = None
    truncate: bool = static(default=False)
    deferred: DeferredRows | None = static(default=None)

    def rows_of(self, entries: Sequence[int]) -> list[Array | None]:
        absent = [number for number in entries if self.rows[number] is None]
        found: dict[int, Array] = {}
        if absent and self.deferred:
            size = sum(self.joint.entries[number].size for number in absent)
            cure = "Use .u, or first select fewer outputs, as in result[:100]."
            require_dense(size, self.outputs.size, "The Jacobian", cure)
            found = self.deferred.rows(absent, np.array(self.deferred.columns))
        return [found.get(number, self.rows[number]) for number in entries]

    def input_shape(self, number: int) -> Shape:
        """The shape of an input as the model sees it."""
        return self.joint.entries[number].shape

    @functools.cached_property
    def uncertain_rows(self) -> list[Array | None]:
        """The rows of T that have sources, deferred or not."""
        uncertain = self.joint.uncertain
        found = dict(zip(uncertain, self.rows_of(uncertain), strict=True))
        if any(piece is None for piece in found.values()):
            raise InputError(
                "This result was stored without its Jacobian, which was too large. It has .value, "
                ".u and intervals; for more, run the model again."
            )
        return [found.get(number) for number in range(len(self.rows))]

    @property
    def component_matrix(self) -> Array:
        with np.errstate(invalid="ignore"):
            return component_matrix(self.joint, self.uncertain_rows, self.outputs.size)

    @functools.cached_property
    def components(self) -> Components:
        with np.errstate(invalid="ignore"):
            return combine(self.joint, self.component_matrix)

    @functools.cached_property
    def sparse(self) -> SparseComponents | None:
        """The components, where T is too large to be dense but has few non-zeros."""
        if self.deferred and isinstance(self.deferred.rows, SparseRows):
            return self.deferred.rows.components(self.joint, self.deferred.columns)
        return None

    def with_u(self) -> Self:
        """This result with the u that its components give."""
        if self.sparse is not None:
            return dataclasses.replace(self, u=self.sparse.u)
        with np.errstate(invalid="ignore"):
            result = dataclasses.replace(self, u=self.components.u)
        if not is_traced(result.u):
            vars(result)["components"] = self.components
        return result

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
    def _has_spread(self) -> bool:
        return any(cause.spread is not None for cause in self.joint.causes)

    @functools.cached_property
    def _of_scales(self) -> Components | SparseComponents:
        own = dataclasses.replace(self, joint=with_scales(self.joint)) if self._has_spread else self
        return own.sparse or own.components

    @property
    def scale_per_u(self) -> Array:
        """Below 1 where u has the wider spread that an earlier Monte Carlo stage gave a t."""
        if not self._has_spread or self.known_dof is not None:
            return 1.0
        return self.each(
            lambda one: nonzero(one._of_scales.u) / nonzero((one.sparse or one.components).u)
        )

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
        components = self.sparse or self.components
        return components.scaled_covariance, components.scale

    def region_factor(self, metric: Metric, p: float) -> float:
        return first_order_factor(metric, p, self.tabulated_dof()) * np.max(self.scale_per_u)

    def part(self, kind: Kind) -> Self:
        """With only the random or the systematic sources."""
        joint = self.joint
        if names := correlated_across_kinds(joint):
            raise InputError(
                f"{listing(names)} are correlated but differ in kind, so V has no random and "
                "systematic parts. Give them one kind=, or correlate sources of the same kind."
            )
        return self.restricted(with_terms(joint, lambda t: joint.causes[t.cause].kind == kind))

    def restricted(self, joint: Joint) -> Self:
        if self.sparse is not None:
            return dataclasses.replace(self, joint=joint, known_dof=None).with_u()
        rows = (
            a if a is not None else b for a, b in zip(self.rows, self.uncertain_rows, strict=True)
        )
        return dataclasses.replace(self, joint=joint, rows=tuple(rows), known_dof=None).with_u()

    def carried(self, entries: Sequence[Entry]) -> Joint:
        if self.sparse is not None and (joint := self.sparse.carried(entries)):
            return joint
        return carried(entries, self.joint, self.component_matrix)

    def _fields_at(self, outputs: Outputs, places: np.ndarray) -> dict[str, Any]:
        deferred = self.deferred
        if deferred:
            deferred = deferred._replace(columns=tuple(deferred.columns[n] for n in places))
        return super()._fields_at(outputs, places) | {
            "rows": tuple(None if rows is None else rows[..., places] for rows in self.rows),
            "known_dof": None if self.known_dof is None else self.known_dof[..., places],
            "deferred": deferred,
        }

    def self_contained(self) -> Self:
        """This result without its reference to the model, and with T if that can be formed."""
        if self.deferred is None:
            return self
        fits = self.joint.size * self.outputs.size <= DENSE_ELEMENTS // 16
        rows = tuple(self.rows_of(range(len(self.rows)))) if fits else self.rows
        return dataclasses.replace(self, rows=rows, deferred=None)

    def __getstate__(self) -> dict[str, Any]:
        whole = self.self_contained()
        return {field.name: getattr(whole, field.name) for field in dataclasses.fields(whole)}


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
