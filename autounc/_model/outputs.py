"""The structure of what a model returns, in the order in which the user wrote it."""

import bisect
import collections
import dataclasses
import functools
import math
import numbers
import pickle
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from autounc._arrays import Array, Shape, frozen, is_traced, namespace
from autounc._doubts import Doubt, DoubtKind, warn
from autounc._errors import InputError, ModelError, UnknownNameError, listing, suggest
from autounc._joint.joint import from_flat, offsets, to_flat
from autounc._stated.labels import (
    Axes,
    LabelledAxis,
    axes_of,
    in_order_of,
    is_same_axis,
    padded,
    selected_axes,
)
from autounc._stated.names import Name, element_name, element_names, readings, set_apart
from autounc._stated.parameters import as_numbers

# A product, as the name and the power of each factor.
Powers = tuple[tuple[str, float], ...]


@dataclasses.dataclass(frozen=True)
class Outputs:
    """A tree of outputs. JAX's own trees would sort the keys of a dict."""

    name: str
    kind: str = "array"  # or "dict", "tuple", "list", "namedtuple"
    shape: Shape = ()
    is_complex: bool = False
    keys: tuple[Any, ...] = ()
    children: tuple["Outputs", ...] = ()
    named_type: Any = dataclasses.field(default=None, compare=False)
    # From `with_units`: one unit for an array, or one for each element. None is unknown, and empty
    # text a pure number. A plain model has none at all.
    units: tuple[str | None, ...] = ()
    # For a plain model: the unit that follows from the inputs', and the constants that scale it.
    implied: tuple[Powers, frozenset[float]] | None = dataclasses.field(default=None, compare=False)
    # Whether a bare number is added on the way, which may change the unit as 273.15 does.
    is_shifted: bool = dataclasses.field(default=False, compare=False)
    # The labels of an array's axes, as far as they follow from those of the inputs.
    axes: Axes = ()
    # The path: the names of the elements, arrays and containers that hold this, innermost first.
    within: tuple[str, ...] = dataclasses.field(default=(), compare=False)
    # For a slice, whose elements are numbered afresh: the first flat name of the whole array. It is
    # empty where an older file does not say.
    cut_from: str | None = dataclasses.field(default=None, compare=False)
    # The name that this would have, had `with_distinct_names` not changed it.
    plain_name: str | None = dataclasses.field(default=None, compare=False)

    @functools.cached_property
    def size(self) -> int:
        """The number of flat, real outputs."""
        if self.kind == "array":
            return math.prod(self.shape) * (2 if self.is_complex else 1)
        return sum(child.size for child in self.children)

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        pieces = (element_names(x.name, x.shape, x.is_complex) for x, _ in self.leaves())
        return tuple(name for piece in pieces for name in piece)

    @property
    def key(self) -> Hashable:
        """For caches: the structure with its NamedTuple classes, which equality leaves out."""
        return self, *(part.named_type for part, _ in self.branches())

    @property
    def is_converted(self) -> bool:
        """Whether these are the outputs of a model from `with_units`."""
        return any(leaf.units for leaf, _ in self.leaves())

    def doubt(
        self, text: str, kind: DoubtKind, places: np.ndarray, inputs: Iterable[str] = ()
    ) -> Doubt:
        """A doubt about the flat outputs at some places."""
        leaves, starts = zip(*self.leaves(), strict=True)
        holders = np.unique(np.searchsorted(starts, places, "right") - 1)
        names = (leaves[number].name for number in holders)
        return Doubt(text, kind, outputs=names, inputs=inputs, places=places)

    def first_of(self, places: np.ndarray, where: str = "") -> str:
        """Some flat outputs for a message: the first by name, and a count of the rest."""
        others = f" (like {len(places) - 1:,} more outputs)" if len(places) > 1 else ""
        return self.name_at(int(places[0])) + where + others

    def name_at(self, index: int) -> str:
        leaf, place = self._leaf_at(index)
        return element_name(leaf.name, leaf.shape, leaf.is_complex, place)

    def path_at(self, index: int) -> tuple[str, ...]:
        """The names of a flat output and of all that holds it: `z[0].real`, `z[0]`, `z`."""
        leaf, place = self._leaf_at(index)
        name = Name.at(leaf.name, leaf.shape, leaf.is_complex, place)
        own = (str(name), str(name._replace(part="")), leaf.name)
        return (*dict.fromkeys(own), *leaf.within)

    def scalar_at(self, index: int) -> "Outputs":
        """One flat output on its own, with its name and unit."""
        leaf, place = self._leaf_at(index)
        return leaf._part(self.path_at(index), (), False, [place // (1 + leaf.is_complex)])

    def with_unit(self, index: int, text: str) -> str:
        """A figure of one flat output, followed by its unit if it has one."""
        return " ".join([text, *filter(None, self.scalar_at(index).units)])

    def _leaf_at(self, index: int) -> tuple["Outputs", int]:
        leaf, start = self._leaves[bisect.bisect(self._leaves, index, key=lambda x: x[1]) - 1]
        return leaf, index - start

    def _part(
        self, path: tuple[str, ...], shape: Shape, is_complex: bool, elements: Any
    ) -> "Outputs":
        units = [self.units[n] for n in elements] if self.units[1:] else self.units
        cut_from = self.cut_from or (self.name_at(0) if shape else None)
        origin: dict[str, Any] = {"implied": self.implied, "within": path[1:], "cut_from": cut_from}
        origin["is_shifted"] = self.is_shifted
        return Outputs(path[0], "array", shape, is_complex, **origin).in_units(units)

    def in_units(self, units: Sequence[str | None]) -> "Outputs":
        """An array with these units, which are kept once if they are all the same."""
        return dataclasses.replace(self, units=tuple(units if len(set(units)) > 1 else units[:1]))

    def branches(self, start: int = 0) -> Iterator[tuple["Outputs", int]]:
        """This and all that it holds, each with the place of its first flat output."""
        yield self, start
        for child in self.children:
            yield from child.branches(start)
            start += child.size

    @functools.cached_property
    def _leaves(self) -> list[tuple["Outputs", int]]:
        return list(self.leaves())

    def leaves(self) -> Iterator[tuple["Outputs", int]]:
        """Each array, and the place of its first flat output."""
        return ((part, start) for part, start in self.branches() if part.kind == "array")

    def build(self, flat: Array) -> Any:
        """The model's own structure, from the last axis of an array."""
        if self.kind == "array":
            return frozen(from_flat(flat, self.shape, self.is_complex))
        starts = offsets([child.size for child in self.children])
        items = [c.build(flat[..., starts[n] : starts[n + 1]]) for n, c in enumerate(self.children)]
        return self.holding(items)

    def holding(self, items: list[Any]) -> Any:
        """This level's container, with an item for each child."""
        if self.kind == "dict":
            return dict(zip(self.keys, items, strict=True))
        if self.kind == "namedtuple":
            return (self.named_type or _named_tuple(self.keys))(*items)
        return tuple(items) if self.kind == "tuple" else items

    def flatten(self, name: str, given: Any, points: Axes = ()) -> Array:
        """The inverse of `build`, for an argument. One number stands for every output.

        Labelled arrays are matched to the outputs' labels, and to those of a sweep's `points`.
        """
        if self.kind == "array":
            given = in_order_of(points + padded(self.axes, self.shape), name, given)
            array = as_numbers(name, given, complex_too=self.is_complex)
            xp = namespace(array)
            if self.is_complex and array.dtype.kind != "c":
                array = from_flat(xp.stack([array, array], axis=-1), (), True)
            leading = array.shape[: max(0, array.ndim - len(self.shape))]
            try:
                return to_flat(xp.broadcast_to(array, leading + self.shape)).reshape(*leading, -1)
            except ValueError:
                raise InputError(
                    f"{name} has the shape {array.shape}, but {self.name} has {self.shape}."
                ) from None
        items = self._items(name, given, points)
        pieces = [
            c.flatten(name, item, points) for c, item in zip(self.children, items, strict=True)
        ]
        xp, leading = namespace(*pieces), np.broadcast_shapes(*(p.shape[:-1] for p in pieces))
        return xp.concatenate([xp.broadcast_to(p, leading + p.shape[-1:]) for p in pieces], axis=-1)

    def _items(self, name: str, given: Any, points: Axes) -> Sequence[Any]:
        if axes := axes_of(given):
            keys = LabelledAxis(len(self.keys), labels=np.fromiter(self.keys, object))
            if axes[-1] and axes[-1].order_for(keys) is not None and hasattr(given, "loc"):
                return [
                    given.loc[..., key] if hasattr(given, "dims") else given[key]
                    for key in self.keys
                ]
            own = [*points, *(axis for leaf, _ in self.leaves() for axis in leaf.axes)]
            if all(any(a and b and is_same_axis(a, b) for b in own) for a in axes):
                return [given] * len(self.children)
            if self.kind in ("dict", "namedtuple"):
                given = in_order_of((keys,), name, given)
        if isinstance(given, Mapping):
            if set(given) == set(self.keys):
                return [given[key] for key in self.keys]
        elif not isinstance(given, tuple | list) and np.ndim(given) == 0:
            return [given] * len(self.children)
        elif len(given) == len(self.children):
            return given
        raise InputError(f"{name} must be one number, or have an item for each of {self.keys}.")

    @functools.cached_property
    def _by_key(self) -> dict[Any, tuple["Outputs", int]]:
        """The user's own keys come before the names that we make."""
        starts = offsets([child.size for child in self.children])
        named = {part.name: (part, start) for part, start in self.branches() if part.name}
        return named | dict(zip(self.keys, zip(self.children, starts, strict=False), strict=True))

    def find(self, key: Any) -> tuple["Outputs", np.ndarray] | None:
        """The part under a key or a name that a user gives, and the places of its flat outputs."""
        if isinstance(key, Hashable if self.children else str):
            part, start = self._by_key.get(key, (None, 0))
            if part is not None:
                return part, start + np.arange(part.size)
        for name in readings(key):
            leaf, start = self._by_key.get(name.path, (self, 0))
            is_array = leaf.kind == "array" and leaf.name == name.path
            if is_array and (own := name.places(leaf.shape, leaf.is_complex)):
                places, both = start + np.array(own), len(own) > 1
                path = self.path_at(places[0])[1 if both else 0 :]
                return leaf._part(path, (), both, [own[0] // (1 + leaf.is_complex)]), places
        return None

    def select(self, key: Any) -> tuple["Outputs", np.ndarray]:
        """The same, or else the part at a position or an index."""
        if found := self.find(key):
            return found
        if self.kind == "array" and not isinstance(key, str):
            return self._elements(key)
        if isinstance(key, int | np.integer) and -len(self.keys) <= key < len(self.keys):
            meant = self.keys[key]
            if self.kind == "dict" and any(isinstance(x, numbers.Number) for x in self.keys):
                warn(
                    f"The outputs have the keys {listing(self.keys, 6)}. {key} is not "
                    f"one of them, so it was taken as a position. Write {meant!r} for that output."
                )
            return self.select(meant)
        known = [leaf.name for leaf, _ in self.leaves()]
        raise UnknownNameError(f"There is no output {key!r}. {suggest(key, known)}")

    def keyed_by_name(self, given: Mapping[Any, Any]) -> dict[str, Any]:
        """A user's mapping, with the output's name in place of a key that is not text."""
        found = {key: None if isinstance(key, str) else self.find(key) for key in given}
        return {part[0].name if part else key: given[key] for key, part in found.items()}

    def _elements(self, key: Any) -> tuple["Outputs", np.ndarray]:
        if self.shape == () and isinstance(key, int) and key == 0:
            return self, np.arange(self.size)
        try:
            chosen = np.arange(math.prod(self.shape)).reshape(self.shape)[key]
        except IndexError:
            chosen = np.zeros(0, int)
        if chosen.size == 0:
            raise UnknownNameError(f"{self.name} has the shape {self.shape}, and no [{key!r}].")
        name = element_name(self.name, self.shape, False, chosen.flat[0])
        if chosen.shape:
            name = f"{self.name}[{_index_text(key)}]"
        places = np.stack([2 * chosen, 2 * chosen + 1], axis=-1) if self.is_complex else chosen
        path = (name, self.name, *self.within)
        part = self._part(path, chosen.shape, self.is_complex, chosen.flat)
        axes = selected_axes(self.axes, self.shape, chosen)
        return dataclasses.replace(part, axes=axes), places.reshape(-1)

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        try:
            pickle.dumps(self.named_type)
        except (pickle.PicklingError, AttributeError):
            state["named_type"] = None  # A local class; one with the same fields stands in.
        return state


def _index_text(key: Any) -> str:
    if isinstance(key, tuple):
        return ",".join(map(_index_text, key))
    if isinstance(key, slice):
        parts = (key.start, key.stop) + (() if key.step is None else (key.step,))
        return ":".join("" if part is None else str(part) for part in parts)
    return "..." if key is Ellipsis else " ".join(str(key).split())


@functools.cache
def _named_tuple(fields: tuple[str, ...]) -> Any:
    return collections.namedtuple("Outputs", fields)


def take_apart(returned: Any) -> tuple[Outputs, list[Array]]:
    """The structure of a model's return value, and its arrays."""
    outputs, arrays = structure_of(returned)
    return with_distinct_names(outputs), arrays


def with_distinct_names(outputs: Outputs) -> Outputs:
    """The same outputs, of which no two share a name or a flat name, whatever their order.

    A key that is text keeps its name. A name that was made from a longer path, a number or an
    index is changed: beside "a.b", the b of a is "(a.b)".
    """

    def paths(part: Outputs, keys: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], Outputs]]:
        for key, child in zip(part.keys, part.children, strict=True):
            yield (*keys, key), child
            yield from paths(child, (*keys, key))

    parts = dict(paths(outputs, ()))
    wanted, elements = {part.name for part in parts.values()}, collections.defaultdict(list)
    for element in (element for name in wanted for element in readings(name)):
        elements[element.path].append(element)
    names: dict[tuple[Any, ...], str] = {}
    taken: set[str] = set()

    def is_taken(part: Outputs, name: str) -> bool:
        clashes = any(x.places(part.shape, part.is_complex) for x in elements.get(name, ()))
        return clashes or name in taken or (name != part.name and name in wanted)

    for keys in sorted(parts, key=lambda x: (len(x), x[-1] != parts[x].name, repr(x))):
        names[keys] = set_apart(parts[keys].name, functools.partial(is_taken, parts[keys]))
        taken.add(names[keys])

    def renamed(part: Outputs, keys: tuple[Any, ...], within: tuple[str, ...]) -> Outputs:
        name = names.get(keys, part.name)
        path = _path_into(name, part.kind, within)
        pairs = zip(part.keys, part.children, strict=True)
        children = tuple(renamed(child, (*keys, key), path) for key, child in pairs)
        if name != part.name:
            part = dataclasses.replace(part, name=name, plain_name=part.name)
        return dataclasses.replace(part, within=within, children=children)

    return renamed(outputs, (), outputs.within)


def _path_into(name: str, kind: str, within: tuple[str, ...]) -> tuple[str, ...]:
    """The `within` of a container's items. An unnamed tuple or list is called y."""
    return (name or "y", *within) if name or kind in ("tuple", "list") else within


def structure_of(
    returned: Any, name: str = "", within: tuple[str, ...] = ()
) -> tuple[Outputs, list[Array]]:
    """As `take_apart`, but quicker, with names that may clash."""
    if isinstance(returned, Mapping):
        kind, keys, items = "dict", tuple(returned), list(returned.values())
    elif isinstance(returned, tuple) and hasattr(returned, "_fields"):
        kind, keys, items = "namedtuple", tuple(returned._fields), list(returned)
    elif isinstance(returned, tuple | list):
        kind = "tuple" if isinstance(returned, tuple) else "list"
        keys, items = tuple(range(len(returned))), list(returned)
    else:
        array = _output_array(returned, name)
        is_complex = array.dtype.kind == "c"
        return Outputs(name or "y", "array", array.shape, is_complex, within=within), [array]
    if not items:
        raise ModelError(f"The model returned an empty {kind}. Return at least one number.")
    numbered = kind in ("tuple", "list")
    prefix, path = f"{name}." if name else "", _path_into(name, kind, within)
    parts = [
        structure_of(item, f"{name or 'y'}[{key}]" if numbered else f"{prefix}{key}", path)
        for key, item in zip(keys, items, strict=True)
    ]
    named_type = type(returned) if kind == "namedtuple" else None
    children, arrays = zip(*parts, strict=True)
    whole = Outputs(name, kind, keys=keys, children=children, named_type=named_type, within=within)
    return whole, [array for some in arrays for array in some]


def _output_array(returned: Any, name: str) -> Array:
    array = returned if isinstance(returned, jax.Array) else np.asarray(returned)
    if array.size == 0 or getattr(array.dtype, "kind", "O") not in "biufc":
        what = "None" if returned is None else f"a {type(returned).__name__}"
        what = "an empty array" if array.size == 0 else what
        raise ModelError(
            f"The model returned {what}{f' for {name!r}' if name else ''}. It must return a number "
            "or an array, or a tuple, dict or NamedTuple of them."
        )
    return array


def flat_vector(arrays: Sequence[Array]) -> Array:
    pieces = [to_flat(array).astype(float) for array in arrays]
    return pieces[0] if len(pieces) == 1 else namespace(*pieces).concatenate(pieces)


def require_finite(outputs: Outputs, y: Array, at: str = "the estimates") -> None:
    if is_traced(y) or np.isfinite(y).all():
        return
    *point, place = np.argwhere(~np.isfinite(y))[0].tolist()
    where = f" at the point {point}" if point else ""
    raise ModelError(
        f"The model gives {outputs.name_at(place)} = {y[(*point, place)]}{where} at {at}. "
        "Check that they are in its domain and in the units that it expects; if it "
        "solves an equation, no root was found, so try a better guess."
    )


def stated_units(outputs: Outputs, units: Any) -> dict[str, str]:
    """Units by output name, from such a mapping or from one unit for all."""
    leaves = [leaf.name for leaf, _ in outputs.leaves()]
    if isinstance(units, str):
        return dict.fromkeys(leaves, units)
    if units is None:
        return {}
    if not isinstance(units, Mapping):
        raise InputError(
            f'units={units!r} must be one unit, or a mapping such as {{{leaves[0]!r}: "mV"}}.'
        )
    holders = {name for leaf, _ in outputs.leaves() for name in leaf.within}
    stated, by_stem = {}, {}
    for key, unit in units.items():
        if not isinstance(unit, str | None):
            raise InputError(f'The unit of {key!r} is {unit!r}, but must be text such as "mV".')
        if found := outputs.find(key):
            stated[found[0].name] = unit
        elif key in holders:
            stated[key] = unit
        # A stem that is no output stands for the user's own keys "T.in" and "T[0]".
        elif alike := [x for x in leaves if x.startswith((f"{key}.", f"{key}["))]:
            by_stem[str(key)] = dict.fromkeys(alike, unit)
        else:
            raise UnknownNameError(
                f"units has {key!r}, which is not an output. {suggest(key, leaves)}"
            )
    implied = {x: unit for key in sorted(by_stem, key=len) for x, unit in by_stem[key].items()}
    return {name: unit for name, unit in (implied | stated).items() if unit is not None}


def unit_of(units: Mapping[str, str], outputs: Outputs, place: int) -> str | None:
    """The unit of a flat output: its own, or else that of the nearest thing that holds it."""
    return nearest_unit(units, outputs.path_at(place)) or None


def nearest_unit(units: Mapping[str, str], path: Iterable[str]) -> str | None:
    return next((units[name] for name in path if name in units), None)


def element_units(units: Mapping[str, str], leaf: Outputs) -> list[str | None]:
    """One unit for a whole array, or one for each element if some element has its own."""
    has_elements = leaf.shape or leaf.is_complex
    if not has_elements or not any(name != leaf.name and leaf.find(name) for name in units):
        return [nearest_unit(units, (leaf.name, *leaf.within))]
    firsts = range(0, leaf.size, 1 + leaf.is_complex)
    return [nearest_unit(units, leaf.path_at(place)) for place in firsts]


def in_stated_units(outputs: Outputs, units: Mapping[str, str]) -> Outputs:
    """The same outputs, carrying the units that are stated for them."""
    each = ((leaf, element_units(units, leaf)) for leaf, _ in outputs.leaves())
    return with_leaves(outputs, [leaf.in_units(own) if any(own) else leaf for leaf, own in each])


def carried_units(outputs: Outputs) -> dict[str, str]:
    """The units that `with_units` gave the outputs, by name; empty text for a pure number."""
    found: dict[str, str | None] = {}
    for leaf, _ in outputs.leaves():
        names = element_names(leaf.name, leaf.shape, False) if leaf.units[1:] else [leaf.name]
        found |= zip(names, leaf.units, strict=False)
    return {name: unit for name, unit in found.items() if unit is not None}


def with_leaves(outputs: Outputs, leaves: Sequence[Outputs]) -> Outputs:
    """The same structure with other arrays."""
    remaining = iter(leaves)

    def rebuilt(part: Outputs) -> Outputs:
        if part.kind == "array":
            return next(remaining)
        return dataclasses.replace(part, children=tuple(map(rebuilt, part.children)))

    return rebuilt(outputs)
