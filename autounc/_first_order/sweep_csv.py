"""A sweep as one table, with a line for each point."""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from autounc._arrays import Array
from autounc._atomic import write_atomically
from autounc._csv_text import csv_text
from autounc._errors import InputError, require_choice
from autounc._inputs.joint import element_names, to_flat
from autounc._inputs.labels import Axes, padded
from autounc._inputs.pointwise import entry_u
from autounc._results.result import coverage_probability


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
            "budget(result.at(index)).write for the table of one point."
        )
    write_atomically(path, content)
