"""Results as objects of pandas, xarray and `uncertainties`, which are imported only here."""

import collections
import importlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from autounc._arrays import Array, Shape
from autounc._doubts import warn
from autounc._errors import InputError
from autounc._inputs.foreign_numbers import as_uncertainties
from autounc._joint.joint import Entry
from autounc._model.outputs import Outputs
from autounc._results.flat import FlatResult
from autounc._stated.labels import Axes, LabelledAxis, padded


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"to_{name} needs {name}. Install it: pip install {name}") from error


def to_pandas(result: FlatResult, columns: dict[str, Array] | None = None) -> Any:
    """A report gives its own columns, and also gets one for each axis that the index lacks."""
    pandas, points, outputs = _library("pandas"), result.value.shape[:-1], result.outputs
    is_report = columns is not None
    if columns is None:
        with np.errstate(invalid="ignore"):
            low, high = result.interval(np.array(0.95))
        columns = {"value": result.value, "u": result.u, "low": low, "high": high}
    axes = list(_all_axes(result.point_axes, points))
    leaves = [leaf for leaf, _ in outputs.leaves()]
    (own, shape, is_complex), *unlike = {(x.axes, x.shape, x.is_complex) for x in leaves}
    if own and not unlike and not is_complex:
        axes += [_of_outputs([leaf.name for leaf in leaves])] if leaves[1:] else []
        axes += _all_axes(own, shape)
    elif outputs.size > 1 or not points:
        axes.append(_of_outputs(outputs.names))
        if is_report:
            columns |= {x: y for x, y in _coordinates(pandas, outputs) if x not in columns}
    levels = [_index(pandas, axis) for axis in axes]
    index = levels[0]
    if len(levels) > 1:
        places = np.indices([axis.size for axis in axes]).reshape(len(axes), -1)
        pieces = [level[own] for level, own in zip(levels, places, strict=True)]
        index = pandas.MultiIndex.from_arrays(
            [piece.get_level_values(n) for piece in pieces for n in range(piece.nlevels)]
        )
    if outputs.is_converted:
        units = [
            np.repeat(np.array(x.units or [None], object), x.size // len(x.units or [None]))
            for x in leaves
        ]
        columns["unit"] = np.broadcast_to(np.concatenate(units), result.value.shape)
    return pandas.DataFrame({name: np.reshape(x, -1) for name, x in columns.items()}, index=index)


def _coordinates(pandas: Any, outputs: Outputs) -> Iterator[tuple[str, Array]]:
    """For each labelled axis, the label of every flat output. It is missing for those without."""
    pieces = collections.defaultdict(list)
    for leaf, start in outputs.leaves():
        places = np.arange(leaf.size)
        for number, axis in enumerate(_all_axes(leaf.axes, leaf.shape)):
            if axis.labels is not None:
                index = np.unravel_index(places // (1 + leaf.is_complex), leaf.shape)[number]
                labels = pandas.Series(axis.labels[index], start + places)
                pieces[axis.name or f"dim_{number}"].append(labels)
    for name, series in pieces.items():
        whole = pandas.concat(series)
        yield name, whole[~whole.index.duplicated()].reindex(range(outputs.size)).to_numpy()


def _of_outputs(names: Sequence[str]) -> LabelledAxis:
    return LabelledAxis(len(names), labels=np.array(names, object), titles=("output",))


def _all_axes(axes: Axes, shape: Shape) -> Iterator[LabelledAxis]:
    return (
        axis or LabelledAxis(size) for axis, size in zip(padded(axes, shape), shape, strict=True)
    )


def _index(pandas: Any, axis: LabelledAxis) -> Any:
    if axis.labels is None:
        return pandas.RangeIndex(axis.size, name=axis.name)
    if len(axis.titles) > 1:
        return pandas.MultiIndex.from_tuples(axis.labels, names=axis.titles)
    return pandas.Index(axis.labels, name=axis.name, tupleize_cols=False)


def to_xarray(result: FlatResult, by_source: bool, quoted: Sequence[Array] = ()) -> Any:
    """A report gives the estimates and u that it has `quoted`."""
    if not isinstance(by_source, bool):
        raise InputError(f"by_source={by_source!r} must be True or False.")
    xarray, pandas, points = _library("xarray"), _library("pandas"), result.value.shape[:-1]
    variables: dict[str, Any] = {}
    known: dict[str, LabelledAxis] = {}

    def dimensions(axes: Axes, shape: Shape, stem: str) -> Iterator[str]:
        for number, axis in enumerate(_all_axes(axes, shape)):
            # Two axes may have one name and other labels.
            is_free = axis.name and known.get(axis.name, axis).has_labels_of(axis)
            name = axis.name if axis.name and is_free else f"{stem}_{number}"
            if name not in known or axis.labels is not None:
                known[name] = axis
            yield name

    along = tuple(dimensions(result.point_axes, points, "dim"))
    value, u = quoted or (result.value, result.u)
    # A netCDF file allows no slash in a name.
    parts = [(x.name.replace("/", "_"), x.u) for x in result.by_source()] if by_source else []
    for leaf, start in result.outputs.leaves():
        own = (*along, *dimensions(leaf.axes, leaf.shape, f"{leaf.name}_dim"))
        each = [(f"u_{leaf.name}_{source}", part) for source, part in parts]
        for name, flat in ((leaf.name, value), (f"u_{leaf.name}", u), *each):
            taken = {*variables, *known}
            free = next(x for n in itertools.count() if (x := name + "_out" * n) not in taken)
            if free != name:
                warn(f"The Dataset already has a {name!r}, so that output is called {free!r}.")
            array = np.array(leaf.build(flat[..., start : start + leaf.size]))
            variables[free] = own, array, _unit(leaf.units[0] if len(leaf.units) == 1 else None)
    dataset = xarray.Dataset(variables)
    for name, axis in known.items():
        if axis.labels is not None:
            index = _index(pandas, axis)
            if index.nlevels > 1:
                dataset = dataset.assign_coords(
                    xarray.Coordinates.from_pandas_multiindex(index, name)
                )
            else:
                dataset = dataset.assign_coords({name: (name, index, _unit(axis.unit))})
    return dataset


def _unit(unit: str | None) -> dict[str, str]:
    return {"units": unit} if unit else {}


def to_uncertainties(result: FlatResult) -> Any:
    package, outputs = _library("uncertainties"), result.outputs
    if any(leaf.is_complex for leaf, _ in outputs.leaves()):
        raise InputError(
            "The uncertainties package has no complex numbers. Return the real and imaginary parts "
            "from the model."
        )
    if not np.isfinite(result.u).all():
        raise InputError(
            "to_uncertainties needs a finite u for each output. Select those that have."
        )
    entries = [
        Entry(value, leaf.name, value.shape)
        for leaf, start in outputs.leaves()
        for value in [np.asarray(leaf.build(result.value[..., start : start + leaf.size]))]
    ]
    return _structured(outputs, iter(as_uncertainties(result.carried(entries), package)))


def _structured(outputs: Outputs, arrays: Iterator[Array]) -> Any:
    if not outputs.children:
        return next(arrays)[..., 0][()]
    return outputs.holding([_structured(child, arrays) for child in outputs.children])
