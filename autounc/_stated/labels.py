"""The labels of pandas and xarray objects, and how to match arrays by them.

Neither library is imported. Labels are kept as NumPy arrays, so results and files need neither.
"""

import contextlib
import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from autounc._arrays import Array, Shape, namespace
from autounc._doubts import warn
from autounc._errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class LabelledAxis:
    """One axis of an array. Those of xarray are matched by `dimension`, and others by labels."""

    size: int
    dimension: str | None = None
    # None for a dimension without coordinates. Those of a MultiIndex are tuples.
    labels: np.ndarray | None = None
    # The name of a pandas index, or those of its levels.
    titles: tuple[str | None, ...] = ()
    unit: str | None = None

    @property
    def name(self) -> str | None:
        return self.dimension or (self.titles[0] if len(self.titles) == 1 else None)

    def places_of(self, label: Any) -> list[int]:
        if self.labels is None:
            return []
        if self.labels.dtype.kind in "mM":
            with contextlib.suppress(ValueError, TypeError):
                label = self.labels.dtype.type(label)
        return [place for place, known in enumerate(self.labels) if _are_equal(known, label)]

    def has_labels_of(self, other: "LabelledAxis") -> bool:
        if self.labels is None or other.labels is None:
            return self.size == other.size
        same_kind = self.labels.dtype.kind == other.labels.dtype.kind
        numeric = {self.labels.dtype.kind, other.labels.dtype.kind} <= set("iuf")
        return (same_kind or numeric) and _are_equal(self._in_levels_of(other), other.labels)

    def order_for(self, other: "LabelledAxis") -> np.ndarray | None:
        """The positions that put it in another's order; None unless both have each label once."""
        if self.labels is None or other.labels is None or self.size != other.size:
            return None
        places = {label: place for place, label in enumerate(_hashable(self._in_levels_of(other)))}
        order = [places.pop(label, -1) for label in _hashable(other.labels)]
        return np.array(order) if min(order) >= 0 else None

    def _in_levels_of(self, other: "LabelledAxis") -> Any:
        """The labels, with the levels of a MultiIndex in another's order if their names tell."""
        own, labels = self.titles, self.labels
        if labels is None or own == other.titles or set(own) != set(other.titles) or None in own:
            return labels
        levels = list(map(own.index, other.titles))
        return np.fromiter((tuple(label[n] for n in levels) for label in labels), object)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LabelledAxis) or hash(self) != hash(other):
            return False
        with contextlib.suppress(InputError):
            return self.labels is other.labels or self.has_labels_of(other)
        return False

    def __hash__(self) -> int:
        return hash((self.size, self.dimension, self.titles, self.labels is None))


def _are_equal(first: Any, second: Any) -> bool:
    try:
        return first is second or np.array_equal(first, second)
    except TypeError:  # pandas.NA is neither equal nor unequal to anything.
        with contextlib.suppress(TypeError):
            if list(first) == list(second):
                return True
        raise InputError(
            "An index has a missing label, so its elements cannot be matched by label. Name or "
            "drop that element, or pass .to_numpy() if position is meant."
        ) from None


def _hashable(labels: np.ndarray) -> list[Hashable]:
    """Times compare as nanoseconds, whatever unit each index keeps them in."""
    kind = labels.dtype.kind
    return labels.astype(f"{kind}8[ns]" if kind in "mM" else object).tolist()


# They belong to the last axes of an array, as in broadcasting. None is an axis without labels.
Axes: TypeAlias = tuple[LabelledAxis | None, ...]


def axes_of(given: Any) -> Axes:
    """Of a Series, DataFrame or DataArray; and none for anything else."""
    if hasattr(given, "iloc") and hasattr(given, "axes"):
        return tuple(_axis(index, None) for index in given.axes)
    if not (hasattr(given, "dims") and hasattr(given, "indexes") and hasattr(given, "shape")):
        return ()
    indexes = given.indexes
    return tuple(
        _axis(indexes[dim], str(dim), given[dim].attrs.get("units"))
        if dim in indexes
        else LabelledAxis(size, str(dim))
        for dim, size in zip(given.dims, given.shape, strict=True)
    )


def _axis(index: Any, dimension: str | None, unit: Any = None) -> LabelledAxis:
    titles = tuple(None if name is None else str(name) for name in index.names)
    return LabelledAxis(
        len(index), dimension, index.to_numpy(), titles, str(unit) if unit else None
    )


class Move(NamedTuple):
    """How to rearrange an array: for each new axis, the old one or None, and its new order."""

    sources: tuple[int | None, ...]
    orders: tuple[np.ndarray | None, ...]
    axes: Axes

    def applied(self, array: Array, trailing: int = 0) -> Array:
        """To an array that broadcasts against the labelled one, but for some trailing axes."""
        if np.ndim(array) == trailing:
            return array
        kept = [source for source in self.sources if source is not None]
        array = array.reshape((1,) * max(0, len(kept) + trailing - array.ndim) + array.shape)
        first, xp = array.ndim - trailing - len(kept), namespace(array)
        array = xp.moveaxis(array, [first + x for x in kept], range(first, first + len(kept)))
        for axis, (source, order) in enumerate(zip(self.sources, self.orders, strict=True), first):
            if source is None:
                array = xp.expand_dims(array, axis)
            elif order is not None and array.shape[axis] > 1:
                array = xp.take(array, order, axis=axis)
        return array

    def shape(self, shape: Shape) -> Shape:
        blank = Move(self.sources, (None,) * len(self.orders), self.axes)
        return blank.applied(np.broadcast_to(0.0, shape)).shape


def matched(
    labelled: Mapping[str, Axes], *, broadcast: bool, paired: bool = True
) -> dict[str, Move]:
    """The moves that put some arrays in one order of labels, for those that need one.

    With `broadcast` their axes are lined up too. `paired` is false where elements are not known to
    go together, so that unlike labels on nameless axes are no cause for a warning.
    """
    common: list[tuple[str, LabelledAxis]] = []
    places: dict[str, list[int]] = {}
    for name in sorted(filter(labelled.get, labelled), key=lambda x: -len(labelled[x])):
        places[name] = _places(name, labelled[name], common, paired)
    moves = {}
    for name, positions in places.items():
        axes = labelled[name]
        orders = [_order(name, axis, *common[n]) for axis, n in zip(axes, positions, strict=True)]
        wanted = range(min(positions), len(common)) if broadcast else positions
        sources = tuple(positions.index(n) if n in positions else None for n in wanted)
        if sources != tuple(range(len(axes))) or any(order is not None for order in orders):
            new_orders = tuple(None if x is None else orders[x] for x in sources)
            new = (None if x is None else _reordered(axes[x], orders[x]) for x in sources)
            moves[name] = Move(sources, new_orders, tuple(new))
    return moves


def reordering(axes: Axes, like: Axes) -> Move | None:
    """The move that puts labels in the order of another array's; None if there is no need."""
    orders: list[np.ndarray | None] = []
    for axis in axes:
        same = (other for other in like if axis and other and is_same_axis(axis, other))
        other = next(same, None)
        in_order = not axis or not other or axis.has_labels_of(other)
        orders.append(axis.order_for(other) if axis and other and not in_order else None)
    if all(order is None for order in orders):
        return None
    return Move(tuple(range(len(axes))), tuple(orders), tuple(map(_reordered, axes, orders)))


def _places(
    name: str, axes: Axes, common: list[tuple[str, LabelledAxis]], paired: bool
) -> list[int]:
    """Where each axis stands among the common ones, to which those that are new are added."""
    places: list[int] = []
    earlier = len(common)
    for number, axis in enumerate(axes):
        labelled = axis or LabelledAxis(1)
        by_position = earlier - len(axes) + number
        free = [
            n for n in dict.fromkeys([by_position, *range(earlier)]) if n >= 0 and n not in places
        ]
        place = next((n for n in free if is_same_axis(labelled, common[n][1])), None)
        if place is None and paired and by_position in free:
            place = None if labelled.dimension and common[by_position][1].dimension else by_position
        if place is None:
            place = len(common)
            common.append((name, labelled))
        places.append(place)
    return places


def is_same_axis(first: LabelledAxis, second: LabelledAxis) -> bool:
    if first.dimension and second.dimension:
        return first.dimension == second.dimension
    if first.dimension or second.dimension:
        named, other = (first, second) if first.dimension else (second, first)
        if other.titles == (named.dimension,):
            return True
    if first.labels is None or second.labels is None:
        return False
    return first.has_labels_of(second) or first.order_for(second) is not None


def _order(
    name: str, axis: LabelledAxis | None, leader: str, first: LabelledAxis
) -> np.ndarray | None:
    if axis is None or axis is first or axis.size != first.size or axis.has_labels_of(first):
        return None
    order = axis.order_for(first)
    if order is None:
        _warn_of_position(leader, name)
    return order


def _warn_of_position(leader: str, name: str) -> None:
    warn(
        f"The labels of {leader} and {name} do not match, so their elements are paired by "
        "position. Give them one index, or pass .to_numpy() if position is meant."
    )


def _reordered(axis: LabelledAxis | None, order: np.ndarray | None) -> LabelledAxis | None:
    if axis is None or axis.labels is None or order is None:
        return axis
    return dataclasses.replace(axis, labels=axis.labels[order])


def common_axes(each: Sequence[Axes], shape: Shape) -> Axes:
    """The labels of what some arrays, which have been matched, broadcast to."""
    common: list[LabelledAxis | None] = [None] * len(shape)
    for axes in each:
        for place, axis in zip(range(len(shape) - 1, -1, -1), axes[::-1], strict=False):
            known = common[place]
            if axis and axis.size == shape[place] and (known is None or known.labels is None):
                common[place] = axis
    while common and common[0] is None:
        del common[0]
    return tuple(common)


def in_order_of(like: Axes, name: str, given: Any, leader: str = "the result") -> Any:
    """An argument with an item for each element, lined up with those elements' labels.

    Every such argument passes through here. Its further axes, as for several points, go first.
    """
    axes = axes_of(given)
    if not axes or not any(like):
        return given
    common = [(leader, axis or LabelledAxis(1)) for axis in like]
    places = _places(name, axes, common, paired=True)
    if len(common) > max(len(like), len(axes)):
        _warn_of_position(leader, name)
        return given
    orders = {n: _order(name, axis, *common[n]) for axis, n in zip(axes, places, strict=True)}
    wanted = [*range(len(like), len(common)), *range(len(like))]
    sources = tuple(places.index(n) if n in places else None for n in wanted)
    return Move(sources, tuple(map(orders.get, wanted)), ()).applied(np.asarray(given))


def matrix_in_order_of(axes: Axes, name: str, matrix: Any) -> Any:
    """A labelled matrix, with its rows and its columns in the order of a vector's labels."""
    return in_order_of(axes * 2 if len(axes) == 1 else (), "the matrix", matrix, name)


def selected_axes(axes: Axes, shape: Shape, chosen: np.ndarray) -> Axes:
    """The labels of what an index picks, given the flat places that it has chosen."""
    if not any(axes) or not chosen.shape:
        return ()
    found: list[LabelledAxis | None] = [None] * chosen.ndim
    pairs = zip(padded(axes, shape), np.unravel_index(chosen, shape), strict=True)
    for number, (axis, places) in enumerate(pairs):
        along = [n for n in range(chosen.ndim) if np.diff(places, axis=n).any()]
        if not along and chosen.ndim == len(shape) and chosen.shape[number] == 1:
            along = [number]
        if axis and len(along) == 1:
            line = np.moveaxis(places, along[0], 0).reshape(chosen.shape[along[0]], -1)[:, 0]
            labels = None if axis.labels is None else axis.labels[line]
            found[along[0]] = dataclasses.replace(axis, size=len(line), labels=labels)
    return tuple(found) if any(found) else ()


def unit_attribute(given: Any) -> str | None:
    """The unit that a DataArray states in its attributes, or that Pint gives its data."""
    if not hasattr(given, "dims") or not hasattr(given, "attrs"):
        return None
    unit = getattr(getattr(given, "data", None), "units", None) or given.attrs.get("units")
    return None if unit is None else str(unit)


def padded(axes: Axes, shape: Shape) -> Axes:
    """With an item for each axis of an array."""
    return (None,) * (len(shape) - len(axes)) + axes
