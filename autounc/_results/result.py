"""What every result has, whatever the method."""

import dataclasses
import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import jax
import numpy as np

from autounc._arrays import Array, frozen, is_traced, namespace, nonzero, pytree, static, to_host
from autounc._errors import InputError, UnknownNameError, require_choice, warn
from autounc._inputs.components import correlation_of, unscaled
from autounc._inputs.inputs import Inputs, wrap
from autounc._inputs.joint import Joint
from autounc._inputs.parameters import probability, require
from autounc._limits import require_dense
from autounc._model.outputs import Outputs
from autounc._notation import notation
from autounc._results.estimates import Estimated
from autounc._results.regions import Region

KINDS = ("symmetric", "shortest", "upper", "lower")
_SHOWN = 20


def coverage_probability(p: Any) -> Array:
    p = probability("p", p)
    if p.shape:
        raise InputError(f"p must be one number, not an array of shape {p.shape}.")
    return p


@pytree
class Result(Estimated):
    """Estimates of a model's outputs with their uncertainty. Immutable, and a JAX pytree.

    Members that have a value for each output come in the structure that the model returns. For a
    complex output they hold the figure of the real part plus i times that of the imaginary part.
    """

    _value: Array
    _u: Array
    _joint: Joint
    _outputs: Outputs = static()
    _warnings: tuple[str, ...] = static()

    _title: ClassVar[str]

    # A method supplies these, over flat outputs.
    _scaled_covariance: ClassVar[Callable[..., tuple[Array, Array]]]
    _interval: ClassVar[Callable[..., tuple[Array, Array]]]
    _probability: ClassVar[Callable[..., Array]]
    _region_factor: ClassVar[Callable[..., float]]
    _carried: ClassVar[Callable[..., Joint]]

    @property
    def u(self) -> Any:
        """The standard uncertainties."""
        return self._outputs.build(self._u)

    @property
    def inputs(self) -> Inputs:
        """The inputs that this result came from."""
        self._require_single("inputs")
        return wrap(self._on_host()._joint)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts that were raised on the way to this result."""
        return self._warnings

    @property
    def covariance(self) -> Array:
        """The covariance matrix V of the flat outputs."""
        scaled, scale = self._each(lambda result: result._dense_covariance())
        if not is_traced(scale) and (np.isfinite(scale) & (abs(np.log10(scale)) > 154)).any():
            warn(
                "Some u² is beyond the range of float64, so the covariance holds inf or 0. Use "
                ".u and .correlation, which are unaffected, or a more suitable unit."
            )
        with np.errstate(all="ignore"):
            return frozen(unscaled(scaled, scale))

    @property
    def correlation(self) -> Array:
        """Pearson's r between the flat outputs, which is 0 where either u is 0."""
        return frozen(correlation_of(self._each(lambda result: result._dense_covariance())[0]))

    def interval(self, p: float = 0.95, kind: str = "symmetric") -> tuple[Any, Any]:
        """The ends `(low, high)` of a coverage interval with the coverage probability p.

        `kind` is "symmetric", with equal tails; "shortest"; "upper", which gives an upper limit
        and has low = −inf; or "lower".
        """
        require_choice("kind", kind, KINDS)
        low, high = self._interval(coverage_probability(p), kind)
        return self._outputs.build(low), self._outputs.build(high)

    def expanded(self, p: float = 0.95) -> Any:
        """The expanded uncertainty U: half the length of the symmetric interval."""
        return self._outputs.build(self._expanded(coverage_probability(p)))

    def k(self, p: float = 0.95) -> Any:
        """The coverage factor U/u."""
        return self._outputs.build(self._expanded(coverage_probability(p)) / nonzero(self._u))

    def probability(self, low: Any = None, high: Any = None) -> Any:
        """The probability that each output lies within limits, which are included.

        A limit is one number, or is structured like `.value`. `None` is no limit.
        """
        lows = self._outputs.flatten("low", -np.inf if low is None else low)
        highs = self._outputs.flatten("high", np.inf if high is None else high)
        require("low", lows, lambda x: x <= highs, "must not be above high")
        return self._outputs.build(self._probability(lows, highs))

    def region(self, p: float = 0.95, shape: str = "ellipsoid") -> Region:
        """A region, "ellipsoid" or "box", that holds all outputs together with probability p."""
        require_choice("shape", shape, ("ellipsoid", "box"))
        self._require_single("region")
        self._require_concrete("region")
        p, here = float(coverage_probability(p)), self._on_host()
        correlation = here.correlation if shape == "ellipsoid" else None
        unit = Region(1.0, p, shape, here._value, here._u, correlation, self._outputs)
        return dataclasses.replace(unit, k=float(here._region_factor(unit)))

    def as_inputs(
        self, names: str | Sequence[str] | None = None, *, units: Mapping[str, str] | None = None
    ) -> Inputs:
        """The outputs as the inputs of a next stage, with covariance, dof and shared sources.

        Dict keys and NamedTuple fields name the inputs, and other outputs are called `y`.
        `names` gives them other names, in order.
        """
        from autounc._results.chaining import next_entries

        self._require_single("as_inputs")
        here = self._on_host()
        return wrap(here._carried(next_entries(self._outputs, here._value, names, units)))

    def __getitem__(self, key: Any) -> Self:
        outputs, places = self._outputs.select(key)
        chosen = {"_value": self._value[..., places], "_u": self._u[..., places]}
        return dataclasses.replace(self, _outputs=outputs, **chosen, **self._selected(places))

    def __contains__(self, key: Any) -> bool:
        try:
            self._outputs.select(key)
        except UnknownNameError:
            return False
        return True

    def _selected(self, places: np.ndarray) -> dict[str, Any]:
        """A method's own fields, for some of the flat outputs."""
        return {}

    def _expanded(self, p: Array) -> Array:
        low, high = self._interval(p, "symmetric")
        return (high - low) / 2

    def _dense_covariance(self) -> tuple[Array, Array]:
        size = self._outputs.size
        cure = "Use .u, or first select fewer outputs, as in result[:100]."
        require_dense(size, size, "The covariance matrix", cure)
        return self._scaled_covariance()

    @property
    def _mapped_axes(self) -> int:
        """How many leading axes `jax.vmap` has put on every array in this result."""
        return self._value.ndim - 1

    def _on_host(self) -> Self:
        """This result without the JAX arrays that passing through `jit` leaves in it."""
        return jax.tree.map(to_host, self) if isinstance(self._value, jax.Array) else self

    def _each(self, compute: Callable[[Any], Any]) -> Any:
        """Apply a function of one result, also where `jax.vmap` has stacked many."""
        if not self._mapped_axes:
            return compute(self._on_host())
        return jax.tree.map(to_host, jax.vmap(lambda one: one._each(compute))(self))

    def _require_single(self, what: str) -> None:
        if self._mapped_axes:
            raise InputError(
                f"{what} needs one result, but jax.vmap has stacked several. Pick one: "
                "jax.tree.map(lambda x: x[0], result)."
            )

    def _require_concrete(self, what: str) -> None:
        if is_traced(self):
            raise InputError(
                f"{what} needs concrete numbers. Return the result from jit, vmap or grad first."
            )

    def _statements(self) -> list[tuple[str, str]]:
        """Pairs of a name and "value ± u", for display."""
        if is_traced(self):
            return [(leaf.name, "<traced>") for leaf, _ in self._outputs.leaves()]
        value, u = np.asarray(self._value), np.asarray(self._u)
        shown = []
        for number, (*point, place) in zip(range(_SHOWN), np.ndindex(value.shape), strict=False):
            name = self._outputs.name_at(place) + (f" at {point}" if point else "")
            shown.append((name, notation(value.flat[number], u.flat[number])))
        return shown + ([("…", f"{value.size - _SHOWN:,} more")] if value.size > _SHOWN else [])

    def __str__(self) -> str:
        lines = (f"{name} {'' if name == '…' else '= '}{text}" for name, text in self._statements())
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<{self._title}: {'; '.join(str(self).splitlines())}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(name)}</th><td>{text}</td></tr>"
            for name, text in self._statements()
        )
        doubts = "".join(f"<p>⚠ {html.escape(text)}</p>" for text in self._warnings)
        table = f"<table><caption>{self._title}</caption>{rows}</table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{doubts}</div>'


def tail_probabilities(p: Array, kind: str) -> tuple[Array, Array]:
    """The cumulative probabilities at the ends of an interval that is not the shortest."""
    return {"upper": (None, p), "lower": (1 - p, None)}.get(kind, ((1 - p) / 2, (1 + p) / 2))


def interval_from(quantile: Callable[[Array], Array], p: Array, kind: str) -> tuple[Array, Array]:
    below, above = tail_probabilities(p, kind)
    low, high = (None if q is None else quantile(q) for q in (below, above))
    if low is None:
        low = namespace(high).full_like(high, -np.inf)
    return low, namespace(low).full_like(low, np.inf) if high is None else high
