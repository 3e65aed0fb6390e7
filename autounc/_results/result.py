"""What users see of every result, whatever the method."""

import dataclasses
import html
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar, get_args

import numpy as np

from autounc._arguments import (
    IntervalKind,
    Limits,
    Matrix,
    Numbers,
    OutputKey,
    PerOutput,
    RegionShape,
)
from autounc._arrays import Array, frozen, is_traced, keyword_pytree, namespace, nonzero, pytree
from autounc._doubts import warn
from autounc._errors import InputError, UnknownNameError, require_choice
from autounc._inputs.inputs import Inputs, wrap
from autounc._joint.propagation.components import unscaled
from autounc._model.outputs import carried_units
from autounc._results.chaining import next_entries
from autounc._results.curves import KnotCurve, SampleCurve
from autounc._results.exports import to_pandas, to_uncertainties, to_xarray
from autounc._results.flat import Face, FlatEstimates, FlatResult, interval_from
from autounc._results.regions import Region
from autounc._stated.parameters import as_numbers, probability, require
from autounc._text.format_spec import formatted_array
from autounc._text.notation import notation

if TYPE_CHECKING:
    import pandas
    import xarray

Estimates_co = TypeVar("Estimates_co", bound=FlatEstimates, covariant=True)
Result_co = TypeVar("Result_co", bound=FlatResult, covariant=True)

_SHOWN = 20


def coverage_probability(p: object) -> Array:
    checked = probability("p", p)
    if checked.shape:
        raise InputError(f"p must be one number, not an array of shape {checked.shape}.")
    return checked


class Estimated(Face[Estimates_co]):
    """What every kind of result has: an estimate for each of the model's outputs."""

    @property
    def value(self) -> PerOutput:
        """The estimates, in the structure that the model returns."""
        return self._structured(self._flat.value)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the flat outputs: `y`, `y[0]`, `R`, `T[2]`, `z.real`."""
        return self._flat.names

    @property
    def units(self) -> dict[str, str]:
        """The outputs' units by name, if the model came from `with_units`. A pure number has ""."""
        return carried_units(self._flat.outputs)

    def _structured(self, flat: Array) -> PerOutput:
        return self._flat.outputs.build(flat)


@pytree
class Result(Estimated[Result_co]):
    """Estimates of a model's outputs with their uncertainty. Immutable, and a JAX pytree.

    Members that have a value for each output come in the structure that the model returns. For a
    complex output they hold the figure of the real part plus i times that of the imaginary part.
    """

    @property
    def u(self) -> PerOutput:
        """The standard uncertainties."""
        return self._structured(self._flat.u)

    @property
    def relative_u(self) -> PerOutput:
        """The relative standard uncertainties u/|y|, which are not finite where y is 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._structured(self._flat.u / abs(self._flat.value))

    @property
    def inputs(self) -> Inputs:
        """The inputs that this result came from."""
        return wrap(self._flat.single("inputs").joint)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts that were raised on the way to this result."""
        return self._flat.warnings

    @property
    def covariance(self) -> Matrix:
        """The covariance matrix V of the flat outputs."""
        scaled, scale = self._flat.each(lambda one: one.dense_covariance())
        if not is_traced(scale) and (np.isfinite(scale) & (abs(np.log10(scale)) > 154)).any():
            warn(
                "Some u² is beyond the range of float64, so the covariance holds inf or 0. Use "
                ".u and .correlation, which are unaffected, or a more suitable unit."
            )
        with np.errstate(all="ignore"):
            return frozen(unscaled(scaled, scale))

    @property
    def correlation(self) -> Matrix:
        """Pearson's r between the flat outputs, which is 0 where either u is 0."""
        return frozen(self._flat.correlation)

    def interval(
        self, p: float = 0.95, kind: IntervalKind = "symmetric"
    ) -> tuple[PerOutput, PerOutput]:
        """The ends `(low, high)` of a coverage interval.

        Args:
            p: The coverage probability.
            kind: "symmetric", with equal tails; "shortest"; "upper", which gives an upper limit
                and has low = −inf; or "lower".
        """
        require_choice("kind", kind, get_args(IntervalKind))
        low, high = self._flat.interval(coverage_probability(p), kind)
        return self._structured(low), self._structured(high)

    def expanded(self, p: float = 0.95) -> PerOutput:
        """The expanded uncertainty U: half the length of the symmetric interval.

        Args:
            p: The coverage probability.
        """
        return self._structured(self._flat.expanded(coverage_probability(p)))

    def k(self, p: float = 0.95) -> PerOutput:
        """The coverage factor U/u.

        Args:
            p: The coverage probability.
        """
        flat = self._flat
        return self._structured(flat.expanded(coverage_probability(p)) / nonzero(flat.u))

    def probability(self, low: Limits | None = None, high: Limits | None = None) -> PerOutput:
        """The probability that each output lies within limits, which are included.

        Args:
            low: One number, or numbers structured like `.value`. `None` is no limit.
            high: The same for the upper limit.
        """
        outputs, points = self._flat.outputs, self._flat.point_axes
        lows = outputs.flatten("low", -np.inf if low is None else low, points)
        highs = outputs.flatten("high", np.inf if high is None else high, points)
        require("low", lows, lambda x: x <= highs, "must not be above high")
        return self._structured(self._flat.probability(lows, highs))

    def region(self, p: float = 0.95, shape: RegionShape = "ellipsoid") -> Region:
        """A region that holds all outputs together.

        Args:
            p: The coverage probability.
            shape: "ellipsoid" or "box".
        """
        require_choice("shape", shape, get_args(RegionShape))
        flat, p = self._flat.concrete("region"), float(coverage_probability(p))
        metric = flat.metric(shape)
        k = float(flat.region_factor(metric, p))
        return Region(k=k, p=p, shape=shape, _metric=metric, _outputs=flat.outputs)

    def as_inputs(
        self, names: str | Sequence[str] | None = None, *, units: Mapping[str, str] | None = None
    ) -> Inputs:
        """The outputs as the inputs of a next stage, with covariance, dof and shared sources.

        Args:
            names: Their names, in order. By default dict keys and NamedTuple fields name the
                inputs, and other outputs are called `y`.
            units: Labels for their units, by name. Those from `with_units` come along unasked.
        """
        flat = self._flat.single("as_inputs")
        return wrap(
            flat.carried(next_entries(flat.outputs, flat.value, names, units, flat.point_axes))
        )

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each output or each point of a sweep, with the labels that came in.

        The columns are `value`, `u`, and `low` and `high`, the ends of the 95 % interval.
        """
        return to_pandas(self._flat.concrete("to_pandas"))

    def to_xarray(self, by_source: bool = False) -> "xarray.Dataset":
        """A Dataset with the variables `y` and `u_y` for an output y, and the labels that came in.

        Args:
            by_source: Whether to add `u_y_<source>`, the u that each source alone gives y.
        """
        return to_xarray(self._flat.concrete("to_xarray"), by_source)

    def to_uncertainties(self) -> Any:
        """The outputs as numbers of the `uncertainties` package, in the model's structure.

        They are correlated with each other, with other results, and with the numbers of that
        package that came in. They have no degrees of freedom and no shape.
        """
        return to_uncertainties(self._flat.concrete("to_uncertainties"))

    def __getitem__(self, key: OutputKey) -> Self:
        return dataclasses.replace(self, _flat=self._flat.selected(*self._flat.outputs.select(key)))

    def __contains__(self, key: OutputKey) -> bool:
        try:
            self._flat.outputs.select(key)
        except UnknownNameError:
            return False
        return True

    def _statements(self) -> list[tuple[str, str]]:
        """Pairs of a name and "value ± u", for display."""
        flat = self._flat
        if is_traced(flat):
            return [(leaf.name, "<traced>") for leaf, _ in flat.outputs.leaves()]
        value, u = np.asarray(flat.value), np.asarray(flat.u)
        shown = []
        for number, (*point, place) in zip(range(_SHOWN), np.ndindex(value.shape), strict=False):
            name = flat.outputs.name_at(place) + (f" at {point}" if point else "")
            text = notation(value.flat[number], u.flat[number])
            shown.append((name, flat.outputs.with_unit(place, text)))
        return shown + ([("…", f"{value.size - _SHOWN:,} more")] if value.size > _SHOWN else [])

    def __str__(self) -> str:
        lines = (f"{name} {'' if name == '…' else '= '}{text}" for name, text in self._statements())
        return "\n".join(lines)

    def __format__(self, spec: str) -> str:
        """As in `uncertainties`: `.2u`, `S`, `L`, `.3f`. Several outputs have a line each."""
        if not spec:
            return str(self)
        flat, found = self._flat, []
        for leaf, start in flat.outputs.leaves():
            own = slice(start, start + leaf.size)
            value, u = leaf.build(flat.value[..., own]), leaf.build(flat.u[..., own])
            found.append((leaf.name, formatted_array(value, u, spec)))
        return found[0][1] if len(found) == 1 else "\n".join(f"{x} = {text}" for x, text in found)

    def __repr__(self) -> str:
        return f"<{self._flat.method.value}: {'; '.join(str(self).splitlines())}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(name)}</th><td>{html.escape(text)}</td></tr>"
            for name, text in self._statements()
        )
        doubts = "".join(f"<p>⚠ {html.escape(text)}</p>" for text in self.warnings)
        table = f"<table><caption>{self._flat.method.value}</caption>{rows}</table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{doubts}</div>'


class Printed:
    """A class whose `__repr__` is its whole report."""

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


@keyword_pytree
class FlatDistributed(FlatResult):
    @property
    @abstractmethod
    def curve(self) -> SampleCurve | KnotCurve:
        """The distribution function of each output, from which the rest is read."""

    def quantile(self, p: Array) -> Array:
        values = self.curve.quantile(p)
        return namespace(values).moveaxis(values, 0, -1)

    def interval(self, p: Array, kind: IntervalKind = "symmetric") -> tuple[Array, Array]:
        if kind == "shortest":
            return self.each(lambda one: one.curve.shortest(p))
        return self.each(lambda one: interval_from(one.quantile, p, kind))

    def probability(self, low: Array, high: Array) -> Array:
        return self.each(lambda one: one.curve.cdf(high) - one.curve.cdf(low, strictly=True))


Distributed_co = TypeVar("Distributed_co", bound=FlatDistributed, covariant=True)


@pytree
class Distributed(Result[Distributed_co]):
    def cdf(self, x: Limits) -> PerOutput:
        """The probability of a value at or below x.

        Args:
            x: Structured like `.value`. One number serves every output, and leading axes give
                several points.
        """
        points = self._points(x)
        return self._structured(self._flat.each(lambda one: one.curve.cdf(points)))

    def quantile(self, p: Numbers) -> PerOutput:
        """The value at which the cdf reaches p.

        Args:
            p: Probabilities from 0 to 1, whose axes lead in what is returned.
        """
        q = require("p", as_numbers("p", p), lambda p: (p >= 0) & (p <= 1), "must be from 0 to 1")
        return self._structured(self._flat.each(lambda one: one.quantile(q)))

    def _points(self, x: Limits) -> Array:
        points = self._flat.outputs.flatten("x", x)
        return require("x", points, lambda x: ~np.isnan(x), "is not a number")
