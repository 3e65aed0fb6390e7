"""The contract between folders: a result as flat data, which the whole package may read.

A user's result is a thin face on one of these records. The face checks arguments and gives
figures the model's structure. The record has one array for all outputs, along its last axis; axes
before that come from `sweep` or `jax.vmap`. `flat_of` gives the record behind a face.
"""

import dataclasses
import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, Self, TypeVar

import jax
import numpy as np

from autounc._arguments import IntervalKind, RegionShape
from autounc._arrays import Array, is_traced, keyword_pytree, namespace, static, to_host
from autounc._doubts import Doubt, distinct
from autounc._errors import InputError
from autounc._joint.joint import Entry, Joint
from autounc._joint.propagation.components import correlation_of
from autounc._limits import TOO_MANY_OUTPUTS, require_dense
from autounc._model.outputs import Outputs
from autounc._results.regions import Metric
from autounc._stated.labels import Axes

Flat_co = TypeVar("Flat_co", covariant=True)
_Found = TypeVar("_Found")


class Method(enum.Enum):
    """How a result was found. The value is what a reader is shown."""

    FIRST_ORDER = "first order"
    SECOND_ORDER = "second order"
    PERTURBATION = "sequential perturbation"
    DITHERING = "dithering"
    NUMERICAL = "numerical derivatives"
    SWEEP = "sweep"
    CONVOLUTION = "convolution"
    MONTE_CARLO = "Monte Carlo"
    SOBOL_INDICES = "Sobol indices"

    @property
    def heading(self) -> str:
        return self.value[0].upper() + self.value[1:]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Face(Generic[Flat_co]):
    """What a user is handed: public members, over a record that stays out of sight."""

    _flat: Flat_co


def flat_of(face: Face[Flat_co]) -> Flat_co:
    return face._flat


class SourcePart(NamedTuple):
    """The standard uncertainty that one source alone gives each output."""

    # "V", "V.calibration", or a shared name.
    name: str
    # None for a shared source. It has a label only if the input has other sources.
    input: str | None
    label: str | None
    u: Array


@keyword_pytree
class FlatEstimates:
    """An estimate for each of the model's outputs."""

    value: Array
    outputs: Outputs = static()

    @property
    def names(self) -> tuple[str, ...]:
        return self.outputs.names

    def selected(self, outputs: Outputs, places: np.ndarray) -> Self:
        """The same for the flat outputs at some places, which have the structure given."""
        return dataclasses.replace(self, outputs=outputs, **self._fields_at(outputs, places))

    def at(self, places: Sequence[int]) -> Self:
        """The same for some flat outputs, which keep their names."""
        if list(places) == list(range(min(self.outputs.size, len(places) + 1))):
            return self
        parts = tuple(map(self.outputs.scalar_at, places))
        outputs = Outputs("", "dict", keys=tuple(part.name for part in parts), children=parts)
        return self.selected(outputs, np.array(places, int))

    def _fields_at(self, outputs: Outputs, places: np.ndarray) -> dict[str, Any]:
        """Each field that runs over the outputs, for some of them. A subclass adds its own."""
        return {"value": self.value[..., places]}


@keyword_pytree
class FlatResult(FlatEstimates, ABC):
    """Estimates with their uncertainty. A new kind of result supplies the abstract methods."""

    u: Array
    joint: Joint
    method: Method = static()
    warnings: tuple[Doubt, ...] = static(default=())

    @abstractmethod
    def scaled_covariance(self) -> tuple[Array, Array]:
        """V divided by a scale for each output, so that its squares exist; and those scales."""

    @abstractmethod
    def interval(self, p: Array, kind: IntervalKind = "symmetric") -> tuple[Array, Array]:
        """The low and the high ends of each output's coverage interval."""

    @abstractmethod
    def probability(self, low: Array, high: Array) -> Array:
        """The probability that each output lies within its limits, which are included."""

    @abstractmethod
    def region_factor(self, metric: Metric, p: float) -> float:
        """The distance in a metric within which all outputs lie with the probability p."""

    @abstractmethod
    def carried(self, entries: Sequence[Entry]) -> Joint:
        """The inputs of a next stage: these entries, with the sources of the outputs."""

    def by_source(self) -> list[SourcePart]:
        raise InputError(
            f"{self.method.heading} has no sensitivity coefficients, and so no u by source. Use "
            "the result of linear, or a report."
        )

    def expanded(self, p: Array) -> Array:
        low, high = self.interval(p)
        return (high - low) / 2

    def dense_covariance(self) -> tuple[Array, Array]:
        """`scaled_covariance`, if there is room for it."""
        size = self.outputs.size
        require_dense(size, size, "The covariance matrix", TOO_MANY_OUTPUTS)
        return self.scaled_covariance()

    @property
    def correlation(self) -> Array:
        return correlation_of(self.each(lambda one: one.dense_covariance())[0])

    def metric(self, shape: RegionShape) -> Metric:
        correlation = self.correlation if shape == "ellipsoid" else None
        return Metric(self.value, self.u, correlation)

    def warned(self, warnings: Sequence[str]) -> Self:
        """With the warnings of its inputs, and these."""
        all_of = distinct(self.joint.warnings, warnings)
        return dataclasses.replace(self, warnings=all_of) if all_of else self

    def _fields_at(self, outputs: Outputs, places: np.ndarray) -> dict[str, Any]:
        doubts = tuple(doubt.selected(places) for doubt in self.warnings)
        return super()._fields_at(outputs, places) | {"u": self.u[..., places], "warnings": doubts}

    @property
    def mapped_axes(self) -> int:
        """How many leading axes `jax.vmap` has put on every array in this record."""
        return self.value.ndim - 1

    @property
    def point_axes(self) -> Axes:
        """The labels of a sweep's points."""
        return ()

    def on_host(self) -> Self:
        """Without the JAX arrays that passing through `jit` leaves in it."""
        return jax.tree.map(to_host, self) if isinstance(self.value, jax.Array) else self

    def each(self, compute: Callable[[Self], _Found]) -> _Found:
        """Apply a function of one result, also where `jax.vmap` has stacked many."""
        if not self.mapped_axes:
            return compute(self.on_host())
        return jax.tree.map(to_host, jax.vmap(lambda one: one.each(compute))(self))

    def single(self, what: str) -> Self:
        """On the host, for something that cannot take what `jax.vmap` has stacked."""
        if self.mapped_axes:
            raise InputError(
                f"{what} needs one result, but jax.vmap has stacked several. Pick one: "
                "jax.tree.map(lambda x: x[0], result)."
            )
        return self.on_host()

    def concrete(self, what: str) -> Self:
        """The same, for something that cannot take tracers either."""
        if is_traced(self):
            raise InputError(
                f"{what} needs concrete numbers. Return the result from jit, vmap or grad first."
            )
        return self.single(what)


def interval_from(
    quantile: Callable[[Array], Array], p: Array, kind: IntervalKind
) -> tuple[Array, Array]:
    """An interval that is not the shortest, or that of a symmetric distribution."""
    if kind == "upper":
        high = quantile(p)
        return namespace(high).full_like(high, -np.inf), high
    if kind == "lower":
        low = quantile(1 - p)
        return low, namespace(low).full_like(low, np.inf)
    return quantile((1 - p) / 2), quantile((1 + p) / 2)
