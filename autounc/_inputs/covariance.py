"""Inputs that are known by their estimates and one covariance matrix."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from autounc._doubts import warn
from autounc._errors import InputError, listing
from autounc._inputs.distributions import Normal
from autounc._inputs.named import Leaves, described_joint, leaves_of
from autounc._joint.correlation.statements import as_one_sample, split_covariance
from autounc._joint.joint import Joint, offsets
from autounc._stated.labels import axes_of, in_order_of, reordering
from autounc._stated.parameters import finite
from autounc._stated.trees import Container


def leaves_in_flat_order(values: Any, names: Sequence[str] | None) -> Leaves:
    """Estimates for the rows of a matrix: by name, or a vector with a name for each element."""
    if names is not None:
        names = [names] if isinstance(names, str) else list(names)
        if (
            isinstance(values, Mapping)
            or np.shape(values) != (len(set(names)),)
            or len(set(names)) < len(names)
        ):
            raise InputError(f"names={names} must give each element of a vector a name of its own.")
        if hasattr(values, "iloc"):
            values = values[names] if set(values.index) == set(names) else values
        values = dict(zip(names, values, strict=True))
    elif not isinstance(values, Mapping) and not hasattr(values, "iloc"):
        raise InputError(
            'The estimates need names: Inputs.from_covariance(popt, pcov, names=["a", "b"]), or '
            'one name for the whole vector, as in {"p": popt}.'
        )
    leaves = leaves_of(values)
    for branch in (branch for tree in leaves.trees for branch in tree.subtrees()):
        keys = list(map(str, branch.keys)) if branch.container is Container.DICT else []
        if keys != sorted(keys):
            warn(
                f"The covariance is read in the order in which {branch.name} is written "
                f"({listing(keys, 4)}), but JAX flattens a dict in sorted order. Write its keys "
                "in that order, and order the matrix to match."
            )
    return leaves


def joint_of_covariance(
    leaves: Leaves, covariance: Any, dof: Any, units: Mapping[str, str | None]
) -> Joint:
    """The matrix has a row for each flat element, in the order in which they were given."""
    estimates = {name: finite(name, value) for name, value in leaves.given.items()}
    if hasattr(covariance, "loc") and set(getattr(covariance, "columns", ())) == set(estimates):
        covariance = covariance.loc[list(estimates), list(estimates)].to_numpy()
    elif len(estimates) == 1:
        covariance = in_order_of(axes_of(*leaves.given.values()), "values", covariance)
    starts = offsets([estimate.size for estimate in estimates.values()])
    u, correlation = split_covariance(starts[-1], covariance)
    rows = {
        name: np.arange(start, start + x.size).reshape(x.shape)
        for (name, x), start in zip(estimates.items(), starts, strict=False)
    }
    quantities = {
        name: Normal(given, u[rows[name]], dof=dof, unit=units[name])
        for name, given in leaves.given.items()
    }
    joint = described_joint(quantities, leaves.trees)
    if joint.size != starts[-1]:
        raise InputError(
            f"dof has the shape {np.shape(dof)}, but the estimates come from one sample. Give one "
            "number."
        )
    # Labelled inputs are now in one order of labels, and their rows must follow them.
    for entry in joint.entries:
        if move := reordering(axes_of(leaves.given[entry.name]), entry.axes):
            rows[entry.name] = move.applied(rows[entry.name])
    order = np.concatenate([places.reshape(-1) for places in rows.values()])
    return as_one_sample(joint, correlation[np.ix_(order, order)])
