"""An output along its axes, whether those are an array's or the points of a sweep."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import Shape, nonzero
from autounc._budget.formatter import Formatter, percent
from autounc._budget.output_budgets import LONGEST_LISTED
from autounc._errors import InputError, UnknownNameError, suggest
from autounc._joint.joint import Entry, Joint
from autounc._model.outputs import Outputs, element_units, with_leaves
from autounc._page.blocks import Line, say
from autounc._results.flat import FlatResult, SourcePart
from autounc._stated.labels import Axes, LabelledAxis, axes_of, in_order_of, is_same_axis, padded


def long_arrays(outputs: Outputs) -> list[tuple[Outputs, np.ndarray]]:
    """The curves and images among some outputs, each with the places of its flat outputs."""
    leaves = (x for x in outputs.leaves() if math.prod(x[0].shape) > LONGEST_LISTED)
    return [(leaf, start + np.arange(leaf.size)) for leaf, start in leaves]


def listed_places(outputs: Outputs) -> list[int]:
    """The places of all other outputs: the scalars, and then the elements of short arrays."""
    leaves = (x for x in outputs.leaves() if math.prod(x[0].shape) <= LONGEST_LISTED)
    ordered = sorted(leaves, key=lambda x: bool(x[0].shape))
    return [start + n for leaf, start in ordered for n in range(leaf.size)]


def with_axes(outputs: Outputs, along: Any, joint: Joint) -> Outputs:
    """With the coordinates that `along` gives: by output, or the same for every curve."""
    if along is None:
        return outputs
    arrays = [leaf for leaf, _ in outputs.leaves() if leaf.shape]
    if not arrays:
        raise InputError("along= gives an array output its axis, but there is none. Leave it out.")
    if not isinstance(along, Mapping):
        along = {x.name: along for x in [leaf for leaf, _ in long_arrays(outputs)] or arrays}
    axes = {}
    for key, given in along.items():
        leaf = found[0] if (found := outputs.find(key)) else None
        if leaf is None or not leaf.shape:
            cure = suggest(key, [x.name for x in arrays])
            raise UnknownNameError(f"along has {key!r}, which is not an array output. {cure}")
        axes[leaf.name] = stated_axes(f"along[{key!r}]", given, leaf.shape, leaf.axes, joint)
    leaves = [dataclasses.replace(x, axes=axes.get(x.name, x.axes)) for x, _ in outputs.leaves()]
    return with_leaves(outputs, leaves)


def stated_axes(argument: str, given: Any, shape: Shape, known: Axes, joint: Joint) -> Axes:
    """From coordinates for each axis, in a tuple or by title; or for the one axis that they fit."""
    if isinstance(given, Mapping):
        stated = [(x, str(title)) for title, x in given.items()]
    elif isinstance(given, tuple | list) and len(given) == len(shape) > 1:
        stated = [(x, "") for x in given]
    else:
        stated = [(given, "")]
    axes = [None if x is None else _axis(argument, x, title, known, joint) for x, title in stated]
    if len(axes) == 1 and axes[0] and shape.count(axes[0].size) == 1:
        axes = [axes[0] if size == axes[0].size else None for size in shape]
    sizes = tuple(axis.size if axis else size for axis, size in zip(axes, shape, strict=False))
    if sizes != shape or len(axes) != len(shape):
        cure = "a tuple with coordinates, or None, for each axis" if shape[1:] else "one for each"
        raise InputError(
            f"{argument} has the shape {sizes}, but the points have {shape}. Give {cure}."
        )
    return tuple(new or old for new, old in zip(axes, padded(known, shape), strict=True))


def _axis(argument: str, given: Any, title: str, known: Axes, joint: Joint) -> LabelledAxis:
    """An input's name stands for its estimates. A title may end in a unit, as "time / s" does."""
    if is_input := isinstance(given, str):
        if given not in joint.positions:
            cure = suggest(given, [entry.name for entry in joint.entries if entry.shape])
            raise UnknownNameError(f"{argument}={given!r} is not an input. {cure}")
        given = joint.entries[joint.positions[given]]
    name, unit = getattr(given, "name", None), None
    if hasattr(given, "attrs"):  # Of pandas or xarray.
        unit = given.attrs.get("units")
    elif hasattr(given, "magnitude"):  # Of Pint.
        given, unit = given.magnitude, f"{given.units:~}"
    elif hasattr(given, "value"):
        given, unit = given.value, getattr(given, "unit", None)
    if hasattr(given, "attrs") and len(own := axes_of(given)) == 1 and own[0]:
        like = tuple(axis for axis in known if axis and is_same_axis(axis, own[0]))
        given = in_order_of(like[:1] or (() if known[1:] else known), argument, given)
    labels = np.array(given)
    if sum(size > 1 for size in labels.shape) > 1 or not labels.ndim or labels.dtype.kind == "c":
        raise InputError(f"{argument} must be real coordinates along one axis, or an input's name.")
    labels = labels.ravel().astype(object if labels.dtype.kind in "SUb" else labels.dtype)
    # A swept input may have missing points.
    if labels.dtype.kind == "f" and not (is_input or np.isfinite(labels).all()):
        raise InputError(f"{argument} has a coordinate that is not finite.")
    if not (name or title) and (same := _input_with(labels, joint)):
        name, unit = same.name, unit or same.unit
    if title:
        name, _, stated = title.partition(" / ")
        unit = stated or unit
    titles = (None if name is None else str(name),)
    return LabelledAxis(len(labels), None, labels, titles, str(unit) if unit else None)


def _input_with(values: np.ndarray, joint: Joint) -> Entry | None:
    """The exact input that holds these very coordinates, and so can lend them its name."""
    exact = (x for x, terms in zip(joint.entries, joint.terms_by_entry, strict=True) if not terms)
    is_number = values.dtype.kind in "iuf"
    return next((x for x in exact if is_number and np.array_equal(x.value, values)), None)


class Band(NamedTuple):
    """Estimates with their u and the ends of their intervals."""

    value: np.ndarray
    u: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class OutputCurve:
    """One array output, or one output at the points of a sweep. An image has two axes."""

    # It supplies the sources.
    result: FlatResult
    leaf: Outputs
    places: np.ndarray
    # Of all the result's flat outputs, which need not be by its own method.
    figures: Band
    units: Mapping[str, str]
    formatter: Formatter
    # What the intervals are, from `coverage_label`.
    coverage: str
    # Coordinates, as for `stated_axes`.
    x: Any = None

    @property
    def shape(self) -> Shape:
        return self.result.value.shape[:-1] + self.leaf.shape

    @property
    def unit(self) -> str | None:
        """None if the elements differ in it."""
        units = set(element_units(self.units, self.leaf))
        return units.pop() if len(units) == 1 else None

    @functools.cached_property
    def axes(self) -> list[LabelledAxis]:
        result = self.result
        axes = padded(result.point_axes, result.value.shape[:-1])
        axes += padded(self.leaf.axes, self.leaf.shape)
        if self.x is not None:
            axes = stated_axes("x", self.x, self.shape, axes, result.joint)
        return [axis or LabelledAxis(size) for axis, size in zip(axes, self.shape, strict=True)]

    def shaped(self, flat: np.ndarray) -> np.ndarray:
        """With a last axis for the real and imaginary parts, which has length 1 if it is real."""
        return flat[..., self.places].reshape(*self.shape, -1)

    @functools.cached_property
    def band(self) -> Band:
        return Band(*map(self.shaped, self.figures))

    @functools.cached_property
    def u(self) -> np.ndarray:
        """That of first order, to which the sources add up."""
        return magnitude(self.shaped(self.result.u))

    @functools.cached_property
    def sources(self) -> list[SourcePart]:
        """Those that do anything, with their u at each point. The greatest mean share is first."""
        own = self.result.selected(self.leaf, self.places).by_source()
        found = [x._replace(u=magnitude(x.u.reshape(*self.shape, -1))) for x in own]
        felt = [x for x in found if self.shares(x).max(initial=0.0) > np.finfo(float).eps]
        return sorted(felt, key=lambda source: -self.shares(source).mean())

    @property
    def known_sources(self) -> list[SourcePart]:
        """The same, or none where the Jacobian was too large to keep."""
        with contextlib.suppress(InputError):
            return self.sources
        return []

    def shares(self, source: SourcePart) -> np.ndarray:
        """Of the variance, at the points that have one."""
        usable = (self.u > 0) & (self.u < np.inf)
        return (source.u[usable] / nonzero(self.u[usable])) ** 2

    @property
    def adds_up(self) -> bool:
        """Whether the sources add in quadrature, as they do unless they are correlated."""
        return np.allclose(sum(map(self.shares, self.sources)), 1.0, atol=1e-3)

    def source_name(self, source: SourcePart) -> Line:
        if source.input is None:
            return (source.name,)
        symbol = self.formatter.input(source.input)
        return say("{}, {}", symbol, source.label) if source.label else (symbol,)


def coverage_label(p: float, k: float | None = None, decimal: str = ".") -> str:
    text = f"{percent(p).digits} % interval" if k is None else f"±{k:g}u"
    return text.replace(".", decimal)


def magnitude(parts: np.ndarray) -> np.ndarray:
    """The real and imaginary parts along the last axis, added in quadrature."""
    return np.hypot.reduce(abs(parts), axis=-1)
