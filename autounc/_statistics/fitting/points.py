"""The data of a fit, checked and gathered into one `Joint`, with the points that count."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from autounc._arrays import Array
from autounc._doubts import DoubtKind
from autounc._errors import InputError
from autounc._inputs.inputs import as_joint
from autounc._inputs.named import holds_inputs
from autounc._inputs.quantity import aligned, as_quantity
from autounc._joint.gaps import gaps_in, require_no_gaps, without_gaps
from autounc._joint.joint import Joint
from autounc._statistics.fitting.widths import X, Y


class Points(NamedTuple):
    # With the entries y and x, and then one for each prior.
    data: Joint
    # For each flat element of y, whether it counts.
    kept: np.ndarray
    # The variables, if x is a tuple of several. The entry x is then unused.
    several: tuple[Array, ...] | None = None


def _is_several(x: Any) -> bool:
    """Whether x is a tuple of variables, and not a tuple of points."""
    return isinstance(x, tuple) and not holds_inputs(x) and all(map(np.ndim, x))


def gathered(x: Any, y: Any, priors: Mapping[str, Any], omit: bool) -> Points:
    several = _is_several(x)
    variables = {f"x[{n}]": item for n, item in enumerate(x)} if several else {"x": x}
    given = aligned({"y": y, **variables})
    described = {"y": _listed(given["y"], omit), "x": 0.0 if several else _listed(given["x"], omit)}
    described |= {f"prior of {name}": prior for name, prior in priors.items()}
    data = as_joint(described, as_data=True, gaps=True)
    # Here a count of 0 is not exact, since its width is taken at the curve.
    doubts = (x for x in data.warnings if x.kind is not DoubtKind.ZERO_COUNT)
    data = dataclasses.replace(data, warnings=tuple(doubts))
    if data.terms_by_entry[X] and not data.terms_by_entry[Y]:
        raise InputError(
            "x is uncertain, so y must be given as an input too: Normal(y, u), even with u = 0."
        )
    for prior in data.entries[2:]:
        require_no_gaps(prior.name, prior.value)
    plain = as_joint({name: given[name] for name in variables if several}, gaps=True)
    observed = data.entries[Y]
    absent = np.zeros(observed.shape, bool)
    for entry in (*data.entries[:2], *plain.entries):
        if not omit:
            require_no_gaps(entry.name, entry.value, but_masked=True)
        absent |= _over_points(entry.name, gaps_in(entry.value), observed.shape)
    if absent.all():
        raise InputError("Every point has a missing value, so there is nothing to fit.")
    kept = np.repeat(~absent.reshape(-1), observed.parts)
    each = tuple(entry.value for entry in without_gaps(plain).entries)
    return Points(without_gaps(data), kept, each if several else None)


def _listed(given: Any, omit: bool) -> Any:
    """In a list, None or NaN holds the place of a missing number or input."""
    if not isinstance(given, list | tuple):
        return given
    if given and (hasattr(given[0], "as_inputs") or hasattr(given[0], "monte_carlo")):
        raise InputError(
            f"The data are a list of {type(given[0]).__name__}s. Give their outputs as inputs, as "
            'in result.as_inputs()["y"] or report.linear.as_inputs()["y"].'
        )
    if not omit:
        return given
    missing = [item is None or (isinstance(item, float) and np.isnan(item)) for item in given]
    if not any(missing):
        return given
    items = [0.0 if gap else item for item, gap in zip(given, missing, strict=True)]
    return as_quantity("A listed value", items) + np.where(missing, np.nan, 0.0)


def _over_points(name: str, gaps: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Which points lack a value of one variable, which may have a further axis of components."""
    if not gaps.any():
        return np.array(False)
    if gaps.shape == shape:
        return gaps
    readings: list[Any] = []
    if gaps.ndim > len(shape):
        if gaps.shape[: len(shape)] == shape:
            readings.append(gaps.reshape(*shape, -1).any(axis=-1))
        if gaps.shape[-len(shape) :] == shape:
            readings.append(gaps.reshape(-1, *shape).any(axis=0))
    else:
        for padded in {
            (1,) * (len(shape) - gaps.ndim) + gaps.shape,
            gaps.shape + (1,) * (len(shape) - gaps.ndim),
        }:
            if all(n in (1, whole) for n, whole in zip(padded, shape, strict=True)):
                readings.append(gaps.reshape(padded))
    if len(readings) != 1:
        raise InputError(
            f"{name} has missing entries, but its shape {gaps.shape} does not say to which points "
            f"of y, of shape {shape}, they belong. Mark them in y, and fill them in {name}."
        )
    return readings[0]
