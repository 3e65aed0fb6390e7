"""The result of `sweep`: a first-order result at every point of an array."""

import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from autounc._arguments import DecimalSign, FilePath, RegionShape
from autounc._arrays import Array, Shape, keyword_pytree, namespace, pytree, static, to_host
from autounc._atomic import write_atomically
from autounc._errors import InputError, require_choice
from autounc._first_order.result import FirstOrder, FlatFirstOrder
from autounc._joint.joint import Entry, Joint, Term, to_flat
from autounc._joint.propagation.components import Components, effect_components
from autounc._joint.propagation.pointwise import combine_points, entry_u, point_components
from autounc._joint.sources import Cause, Effect
from autounc._joint.sparse_loading import SparseLoading
from autounc._limits import require_dense
from autounc._model.jacobian.dense import Jacobian
from autounc._results.chaining import each_part
from autounc._results.flat import Method
from autounc._results.regions import Metric
from autounc._results.result import coverage_probability
from autounc._stated.labels import Axes, common_axes, padded
from autounc._stated.names import element_names
from autounc._text.csv import csv_text


def checked_index(index: Any, points: Shape, axes: Axes) -> tuple[int, ...]:
    """Whole numbers are positions. Anything else, and any value of a mapping, is a label."""
    axes = padded(axes, points)
    if by_label := isinstance(index, Mapping):
        names = [axis and axis.name for axis in axes]
        if set(index) != set(names):
            raise InputError(f"index={index!r} must have a label for each of {names}.")
        index = tuple(index[name] for name in names)
    # A label of a MultiIndex is a tuple too.
    items = index if isinstance(index, tuple) and len(index) == len(points) else (index,)
    found = []
    for item, size, axis in zip(items, points, axes, strict=False):
        if isinstance(item, int | np.integer) and not by_label:
            places = [int(item)] if -size <= item < size else []
        else:
            places = axis.places_of(item) if axis else []
        found += places if len(places) == 1 else []
    if len(found) != len(points) or (not points and index != ()):
        raise InputError(
            f"index={index!r} must be a whole number within each axis of the points, whose shape "
            f"is {points}, or a label that occurs there once."
        )
    return tuple(found)


def at_point(joint: Joint, points: Shape, whole: Collection[int], index: tuple[int, ...]) -> Joint:
    """Every cause stays the same quantity, so the point stays correlated with the others."""

    def picked(array: Array, own: Shape = ()) -> Array:
        return np.array(np.broadcast_to(array, points + own)[index])

    def element(term: Term) -> int | None:
        """The one element of its cause that a term has here."""
        if term.entry in whole or term.effect.dense:
            return None
        return int(picked(np.arange(joint.causes[term.cause].size).reshape(term.effect.draw)))

    elements = [{element(term) for term in terms} for terms in joint.terms_by_cause]
    alone = {n for n, found in enumerate(elements) if len(found) == 1 and None not in found}
    # What links single elements needs its causes whole.
    for table in joint.tables:
        alone -= set(table.causes)
    for block in joint.blocks:
        if not (block.elementwise and alone.issuperset(block.causes)):
            alone -= set(block.causes)

    def moved(term: Term) -> Term:
        effect, size = term.effect, joint.causes[term.cause].size
        if term.entry in whole:
            return term
        changes: dict[str, Any] = {"draw": (), "share": None, "u": None}
        if effect.divisor is not None:
            changes["divisor"] = picked(effect.divisor)
        if effect.dense:
            changes["u"] = np.asarray(jax.tree.map(lambda x: picked(x, x.shape[-1:]), effect.u))
        elif size == 1:
            changes["u"] = picked(effect.u)
        elif term.cause in alone:
            changes |= {"u": picked(effect.u)[None], "dense": True}
        else:
            u = picked(effect.u) * (np.arange(size) == element(term))
            changes |= {"u": u, "dense": True, "carried": True, "divisor": None}
        return dataclasses.replace(term, effect=dataclasses.replace(effect, **changes))

    entries = (
        entry
        if n in whole
        else dataclasses.replace(entry, value=picked(entry.value), shape=(), axes=())
        for n, entry in enumerate(joint.entries)
    )
    causes = (
        _one_element(cause, *elements[n]) if n in alone and cause.size > 1 else cause
        for n, cause in enumerate(joint.causes)
    )
    terms = tuple(map(moved, joint.terms))
    return dataclasses.replace(joint, entries=tuple(entries), causes=tuple(causes), terms=terms)


def _one_element(cause: Cause, place: Any) -> Cause:
    """Its basis says which of the array's elements it is, for when they turn up again."""
    parameters = cause.flat_parameters()
    if not cause.law.is_tabulated:
        parameters = tuple(np.array(each[place]) for each in parameters)
    basis = 1.0 * (np.arange(cause.size) == place)[:, None]
    return dataclasses.replace(
        cause,
        parameters=parameters,
        dof=np.array(cause.flat(cause.dof)[place]),
        shape=(),
        basis=basis if cause.basis is None else cause.basis @ basis,
    )


def pieces(
    joint: Joint, rows: Sequence[Array], whole: Sequence[int]
) -> list[tuple[int, Effect, Array]]:
    """What `combine_points` needs, from rows of T of shape (*points, elements, outputs)."""
    found = []
    for term in joint.terms:
        entry, effect, piece = joint.entries[term.entry], term.effect, rows[term.entry]
        if term.entry in whole:
            xp, points = namespace(piece, effect.u), piece.shape[:-2]
            side_by_side = xp.moveaxis(piece, -2, 0).reshape(entry.size, -1)
            components = effect_components(entry, effect, side_by_side)
            components = xp.moveaxis(components.reshape(-1, *points, piece.shape[-1]), 0, -2)
            found.append((term.cause, Effect(np.zeros(0), dense=True), components))
        else:
            sensitivity = piece[..., int(effect.imaginary), :]
            found.append((term.cause, effect, point_components(effect, sensitivity)))
    return found


def swept_components(
    joint: Joint, rows: Sequence[Array], whole: Sequence[int], shape: Shape
) -> Components:
    return combine_points(joint, pieces(joint, rows, whole), shape[:-1], shape[-1])


@functools.partial(jax.jit, static_argnums=(2, 3))
def _covariance(
    joint: Joint, rows: Sequence[Array], whole: Sequence[int], shape: Shape
) -> tuple[Array, Array]:
    return swept_components(joint, rows, whole, shape).covariance()


@keyword_pytree
class FlatSweep(FlatFirstOrder):
    points: Shape = static()
    whole: tuple[int, ...] = static()

    @property
    def mapped_axes(self) -> int:
        return self.value.ndim - 1 - len(self.points)

    @property
    def point_axes(self) -> Axes:
        swept = [entry.axes for n, entry in enumerate(self.joint.entries) if n not in self.whole]
        return common_axes(swept, self.points)

    @functools.cached_property
    def spread(self) -> Components:
        with np.errstate(invalid="ignore"):
            return swept_components(self.joint, self.rows, self.whole, self.value.shape)

    def jacobian_at(self, index: tuple[int, ...]) -> Jacobian:
        kept = tuple(None if rows is None else rows[index] for rows in self.rows)
        return dataclasses.replace(self.jacobian, kept=kept)

    def dense_covariance(self) -> tuple[Array, Array]:
        size = self.outputs.size
        cure = "Use .u, or select fewer outputs."
        require_dense(math.prod(self.points) * size, size, "The covariance", cure)
        found = _covariance(self.joint, self.rows, self.whole, self.value.shape)
        return jax.tree.map(to_host, found)

    def input_shape(self, number: int) -> Shape:
        return self.joint.entries[number].shape if number in self.whole else ()

    def metric(self, shape: RegionShape) -> Metric:
        raise InputError("A sweep has a region at each point. Use linear at the point you want.")

    def carried(self, entries: Sequence[Entry]) -> Joint:
        terms = []
        for cause, effect, piece in pieces(self.joint, self.rows, self.whole):
            xp, axis = namespace(piece), len(self.points)
            for number, imaginary, share in each_part(entries, piece, axis):
                own = entries[number].shape[axis:]
                u = xp.moveaxis(share, axis, -1)
                carried: dict[str, Any] = {"imaginary": imaginary, "carried": True}
                if isinstance(loading := effect.u, SparseLoading):
                    picks = xp.expand_dims(loading.picks, tuple(range(-1 - len(own), -1)))
                    u = SparseLoading(u, xp.broadcast_to(picks, u.shape), loading.size)
                if effect.dense:
                    terms.append(Term(Effect(u, dense=True, **carried), number, cause))
                else:
                    draw = effect.draw + (1,) * len(own)
                    terms.append(Term(Effect(u[..., 0], draw, **carried), number, cause))
        terms.sort(key=lambda term: term.entry)
        return dataclasses.replace(self.joint, entries=tuple(entries), terms=tuple(terms))


@pytree
class Sweep(FirstOrder):
    """The result of `sweep`. The points' axes come first in every member.

    `.covariance` and `.correlation` are between the outputs at each point. `.as_inputs()` keeps
    the correlation between points too. There is no `.region`, since each point has its own.
    """

    _flat: FlatSweep

    def at(self, index: Hashable | Mapping[str, Hashable]) -> FirstOrder:
        """The result at one point, as `linear` gives it. It stays correlated with the others.

        Args:
            index: The point's place along each axis, or its label. A whole number is a place,
                except in a dict by dimension: `{"x": 3}`.
        """
        flat = self._flat.concrete("at")
        place = checked_index(index, flat.points, flat.point_axes)
        if np.isnan(flat.value[place]).any():
            raise InputError(f"The sweep has no result at {list(place)}. Choose another point.")
        return FirstOrder(point_result(flat, place))

    def to_csv(self, *, p: float = 0.95, decimal: DecimalSign = ".") -> str:
        """A line for each point: the swept inputs, and each output with its u, dof and U.

        Args:
            p: The coverage probability of U.
            decimal: With ",", semicolons part the fields.
        """
        return sweep_csv(self._flat.concrete("to_csv"), p, decimal)

    def write(self, path: FilePath, *, p: float = 0.95, decimal: DecimalSign = ".") -> None:
        """Write what `to_csv` gives. A failure leaves an existing file whole.

        Args:
            path: The name of a .csv file.
            p: The coverage probability of U.
            decimal: With ",", semicolons part the fields.
        """
        write_sweep(path, self.to_csv(p=p, decimal=decimal))


def point_result(flat: FlatSweep, place: tuple[int, ...]) -> FlatFirstOrder:
    return FlatFirstOrder(
        value=flat.value[place],
        u=flat.u[place],
        joint=at_point(flat.joint, flat.points, flat.whole, place),
        outputs=flat.outputs,
        method=Method.FIRST_ORDER,
        jacobian=flat.jacobian_at(place),
        warnings=flat.warnings,
    )


def point_coordinates(flat: FlatSweep) -> list[tuple[str, Array, str | None]]:
    """The labels and the swept inputs, with their units, that it takes to tell points apart."""
    axes = zip(
        _places(flat.points, flat.point_axes), padded(flat.point_axes, flat.points), strict=True
    )
    known = [(*place, None) for place, axis in axes if axis and axis.labels is not None]
    swept = (
        x for n, x in enumerate(flat.joint.entries) if n not in flat.whole and not x.is_complex
    )
    needed: list[tuple[str, Array, str | None]] = []
    for name, values, unit in [*known, *((x.name, x.value, x.unit) for x in swept)]:
        more = [*needed, (name, np.broadcast_to(values, flat.points), unit)]
        before, after = (
            len(set(zip(*(x[1].flat for x in y), strict=True))) for y in (needed, more)
        )
        needed = more if after > max(before, 1) else needed
    return needed


def sweep_csv(result: Any, p: float, decimal: str) -> str:
    """From the flat record of a sweep. The numbers are unrounded."""
    require_choice("decimal", decimal, (".", ","))
    columns = [
        *_places(result.points, result.point_axes),
        *_inputs(result),
        *_outputs(result, coverage_probability(p)),
    ]
    names: dict[str, None] = {}
    for name, _ in columns[::-1]:  # An output keeps its name where an input has the same.
        names[next(x for n in itertools.count() if (x := name + "_in" * n) not in names)] = None
    numbers = (np.broadcast_to(values, result.points).reshape(-1).tolist() for _, values in columns)
    return csv_text(itertools.chain([list(names)[::-1]], zip(*numbers, strict=True)), decimal)


def _places(points: tuple[int, ...], axes: Axes) -> Iterator[tuple[str, Array]]:
    for number, (index, axis) in enumerate(
        zip(np.indices(points, sparse=True), padded(axes, points), strict=True)
    ):
        name = (axis and axis.name) or ("point" if len(points) == 1 else f"point_{number}")
        if axis is None or axis.labels is None:
            yield name, index
        else:
            numeric = axis.labels.dtype.kind in "iuf"
            yield name, (axis.labels if numeric else np.array(list(map(str, axis.labels))))[index]


def _inputs(result: Any) -> Iterator[tuple[str, Array]]:
    joint = result.joint
    for number, entry in enumerate(joint.entries):
        if entry.shape and number not in result.whole:
            values = to_flat(np.asarray(entry.value)).reshape(*entry.shape, -1)
            u = np.reshape(entry_u(joint, number), values.shape)
            for part, name in enumerate(element_names(entry.name, (), entry.is_complex)):
                yield name, values[..., part]
                if joint.terms_by_entry[number]:
                    yield f"u_{name}", u[..., part]


def _outputs(result: Any, p: Array) -> Iterator[tuple[str, Array]]:
    with np.errstate(invalid="ignore"):
        dof, expanded = result.dof, result.factor((1 + p) / 2) * result.u
    for place, name in enumerate(result.names):
        yield name, result.value[..., place]
        yield f"u_{name}", result.u[..., place]
        yield f"dof_{name}", dof[..., place]
        # Not U_y, which programs that ignore case would take for u_y.
        yield f"expanded_{name}", expanded[..., place]
        for unit in filter(None, result.outputs.scalar_at(place).units):
            yield f"unit_{name}", np.array(unit)


def write_sweep(path: Any, content: str) -> None:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".csv":
        raise InputError(
            f"A sweep is written as .csv, but path={path!r}. Use save to keep all of it, or "
            "budget(result).write for a table of its sources."
        )
    write_atomically(path, content)
