"""From whatever a user gives for each name to a `Joint`, or to an error that says what to give."""

import dataclasses
import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from autounc._doubts import GatheredDoubts, warn
from autounc._errors import InputError, listing
from autounc._inputs.distributions import Normal, from_scipy
from autounc._inputs.foreign_numbers import foreign_description
from autounc._inputs.quantity import Quantity, as_quantity, axes_of_input, description_of
from autounc._joint.assembly.descriptions import (
    Description,
    assemble,
    identified,
    mark_of,
    reused_descriptions,
)
from autounc._joint.assembly.rearranging import rearranged
from autounc._joint.correlation.statements import with_blocks
from autounc._joint.joint import Joint, with_doubts
from autounc._joint.sources import Source
from autounc._stated.labels import axes_of, matched, reordering
from autounc._stated.libraries import expander
from autounc._stated.parameters import is_pint
from autounc._stated.trees import Tree, is_container, leaves_under, taken_apart
from autounc._units.si import unit_of
from autounc._units.widths import is_written, read_written


class Leaves(NamedTuple):
    """What was given for each input, with every tree taken apart."""

    given: dict[str, Any]
    trees: tuple[Tree, ...]


def _is_one_input(given: Any) -> bool:
    """Whether this is a leaf of a tree, and not a container or something static."""
    if isinstance(given, jax.Array):
        return not jax.dtypes.issubdtype(given.dtype, jax.dtypes.extended)
    if isinstance(given, str):
        return is_written(given)
    plain = isinstance(given, Quantity | numbers.Number) or is_pint(given) or expander(given)
    return bool(
        plain or _is_scipy(given) or (hasattr(given, "__array__") and not is_container(given))
    )


def _is_tree(given: Any) -> bool:
    """A list or tuple is a vector if it holds scalars, or an array if it holds like arrays."""
    if isinstance(given, Quantity | float | np.ndarray) or not is_container(given) or _cure(given):
        return False
    return _even_shape(given) is None


def _even_shape(given: Any) -> tuple[int, ...] | None:
    if isinstance(given, Quantity):
        return None if np.ndim(given.value) else ()
    if not isinstance(given, list | tuple) or hasattr(given, "_fields"):
        return None if is_container(given) else getattr(given, "shape", ())
    shapes = {() if type(item) in (float, int) else _even_shape(item) for item in given}
    (shape, *others) = shapes or [()]
    return None if others or shape is None else (len(given), *shape)


def described(name: str, given: Any) -> Description:
    if isinstance(given, Quantity):
        return description_of(given)
    if isinstance(given, str):
        value, u, unit = read_written(name, given)
        return description_of(Normal(value, u, unit=unit))
    if is_pint(given):
        return dataclasses.replace(described(name, given.magnitude), unit=unit_of(given))
    if _is_scipy(given):
        return description_of(from_scipy(given))
    if cure := _cure(given):
        raise InputError(f"Input {name!r} is a {type(given).__name__}, not a number. {cure}")
    if (items := _objects(given)) is None:
        return description_of(as_quantity(name, given))
    if all(expander(item) or isinstance(item, numbers.Number) for item in items.flat):
        return dataclasses.replace(foreign_description(name, items), axes=axes_of(given))
    if items.ndim != 1:
        raise InputError(
            f"Input {name!r} has distributions in {items.ndim} dimensions. Give one distribution "
            "arrays: Normal(values, uncertainties)."
        )
    each = [Quantity._of(described(f"{name}[{n}]", item)) for n, item in enumerate(items)]
    return dataclasses.replace(description_of(as_quantity(name, each)), axes=axes_of(given))


def _is_scipy(given: object) -> bool:
    return type(given).__module__.startswith("scipy.stats") and hasattr(given, "support")


def holds_inputs(given: Any) -> bool:
    """Whether this is an input of any library, or a list or array that holds one."""
    if isinstance(given, list | tuple):
        return any(map(holds_inputs, given))
    if isinstance(given, float | int | jax.Array):
        return False
    if isinstance(given, str):
        return is_written(given)
    if isinstance(given, Quantity) or is_pint(given) or _is_scipy(given) or expander(given):
        return not is_pint(given) or holds_inputs(given.magnitude)
    kinds = getattr(given, "dtypes", [getattr(given, "dtype", None)])
    kinds = kinds if hasattr(kinds, "__iter__") else [kinds]
    has_objects = any(getattr(kind, "kind", "f") in "OU" for kind in kinds)
    return has_objects and any(map(holds_inputs, np.asarray(given, object).flat))


def _objects(given: Any) -> np.ndarray | None:
    """An array of objects, unless they are all plain numbers."""
    if isinstance(given, list | tuple) and any(map(is_pint, given)):
        return np.fromiter(given, object)
    return np.array(np.asarray(given, object), object) if holds_inputs(given) else None


def _cure(given: Any) -> str | None:
    """What to write in place of an object that is no input; None if it may be one."""
    if hasattr(given, "as_inputs"):
        return 'Give its outputs as inputs: result.as_inputs("name") | {other inputs}.'
    if hasattr(given, "monte_carlo"):
        return "Give its outputs as inputs: report.linear.as_inputs() | {other inputs}."
    if hasattr(given, "chi_squared"):
        return "Give its parameters: fit.parameters | {other inputs}."
    if type(given).__module__.startswith("scipy.stats") and hasattr(given, "cov"):
        return "Write MultivariateNormal(mean, covariance)."
    if isinstance(given, type) and issubclass(given, Quantity):
        return f"Call it: {given.__name__}(value, width)."
    if type(given) is dict and {"value", "u"} <= set(given) <= {"value", "u", "unit", "dof"}:
        return "Write Normal(**that_dict)."
    if not (_is_one_input(given) or is_container(given) or isinstance(given, Sequence)):
        return (
            "Describe a quantity as Normal(value, u) or the like. Give anything else to the model "
            "directly, with functools.partial."
        )
    return None


def by_name(mapping: Any) -> Mapping[str, Any]:
    """The columns of a DataFrame, and the items of a Series, have names too."""
    if hasattr(mapping, "iloc") and all(isinstance(name, str) for name in mapping.keys()):  # noqa: SIM118
        columns = set(getattr(mapping, "columns", ()))
        if {"value", "u"} <= columns and mapping.index.dtype.kind == "O":
            raise InputError(
                "This table has an input in each row, but a column is taken as an input. Write "
                "{name: Normal(row.value, row.u) for name, row in table.iterrows()}."
            )
        return dict(mapping.items())
    if not isinstance(mapping, Mapping):
        kind = "function" if callable(mapping) else type(mapping).__name__
        raise InputError(
            f"The inputs must map each parameter's name to what is known of it, as in "
            f'{{"x": Normal(1.0, 0.1)}}, but are a {kind}.'
        )
    for name in mapping:
        if not isinstance(name, str) or not name:
            raise InputError(f"The name of an input must be text, not {name!r}.")
    return mapping


def leaves_of(mapping: Any) -> Leaves:
    given: dict[str, Any] = {}
    trees = []
    for name, item in by_name(mapping).items():
        if {"value", "u", "expanded"} <= set(getattr(item, "_fields", ())):
            warn(
                f"Input {name!r} holds a report's figures, which are taken as exact numbers. To "
                "carry their uncertainty, give report.linear.as_inputs() | {other inputs}."
            )
        leaves: dict[str, Any] = {}
        tree = taken_apart(name, item, _is_one_input, leaves) if _is_tree(item) else None
        if isinstance(tree, Tree):
            if not leaves:
                raise InputError(
                    f"Input {name!r} holds no number. Give it to the model directly, with "
                    "functools.partial."
                )
            trees.append(tree)
        leaves = leaves or {name: item}
        if twice := [path for path in leaves if path in given]:
            raise InputError(f"Two inputs have the path {listing(twice)}. Rename one.")
        given |= leaves
    return Leaves(given, tuple(trees))


def described_joint(mapping: Any, trees: tuple[Tree, ...] = ()) -> Joint:
    """The joint of some descriptions, whose own causes have no identity yet."""
    return _joint_of(Leaves(dict(mapping), trees))


def _joint_of(leaves: Leaves, apart: Collection[str] | None = None) -> Joint:
    """If `apart` is given, all inputs but those broadcast together, so their axes are lined up."""
    known: dict[str, Description] = {x: described(x, given) for x, given in leaves.given.items()}
    for name, description in known.items():
        if description.value.size == 0:
            raise InputError(f"Input {name!r} is an empty array. Give it at least one element.")
    fixed = known if apart is None else leaves_under(leaves.trees, apart)
    points = [name for name in known if name not in fixed]
    with GatheredDoubts() as doubts:
        for names, broadcast in ((points, True), (list(known), False)):
            labelled = {name: known[name].axes for name in names}
            moves = matched(labelled, broadcast=broadcast, paired=broadcast)
            known |= {name: rearranged(name, known[name], move) for name, move in moves.items()}
    joint = with_doubts(assemble(known, trees=leaves.trees), doubts, issued=True)
    origins = {
        source.origin.joint
        for description in known.values()
        for source in description.sources
        if isinstance(source, Source) and source.origin
    }
    meet = any(len(terms) > 1 for terms in joint.terms_by_cause) or len(origins) > 1
    # Valid correlation matrices that share a cause may join into an invalid one.
    return with_blocks(joint, joint.blocks) if meet and joint.blocks else joint


def identified_joint(
    mapping: Any, *, on_purpose: bool = False, apart: Collection[str] | None = None
) -> Joint:
    """`on_purpose` if the user is making `Inputs`, and so means new quantities."""
    leaves = leaves_of(mapping)
    joint, marks = _joint_of(leaves, apart), {}
    for number, given in enumerate(leaves.given.values()):
        first = given[0] if isinstance(given, list | tuple) else given
        if isinstance(first, Quantity):
            marks[number] = mark_of(description_of(first)) * (-1 if on_purpose else 1)
    joint = identified(joint, marks)
    ambiguous = [
        f"{name!r} names an input, and also an element or a part of another. Both are counted, but "
        "tables and look-ups by name cannot tell them apart. Rename one."
        for name in joint.ambiguous_names
    ]
    return with_doubts(joint, [*reused_descriptions(joint), *ambiguous])


def elements_in_doubt(mapping: Any, joint: Joint, correlation: Any) -> list[str]:
    """A warning if a correlation counts the elements of an input that its labels have moved."""
    labelled = {entry.name: entry.axes for entry in joint.entries if entry.axes}
    given = leaves_of(mapping).given if labelled else {}
    moved = [x for x, axes in labelled.items() if reordering(axes_of_input(given[x]), axes)]
    if isinstance(correlation, Mapping):
        stated = [name for key in correlation for name in key]
        moved = [name for name in moved if any(x.startswith(f"{name}[") for x in stated)]
    if not moved:
        return []
    return [
        f"The elements of {listing(moved, 6)} were put in the order of another input's labels, and "
        "correlation= counts them in that new order. Give the inputs one order of labels first."
    ]
