"""From a mapping of names to whatever is known of them, to a `Joint`."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from autounc._errors import InputError, listing, recorded_warnings, warn
from autounc._inputs.assembly import Description, assemble
from autounc._inputs.conversion import described, is_one_input, is_tree
from autounc._inputs.correlation import with_blocks
from autounc._inputs.identification import identified, mark_of, reused_descriptions
from autounc._inputs.joint import Joint
from autounc._inputs.labels import matched, reordering
from autounc._inputs.quantity import Quantity, axes_of_input, description_of
from autounc._inputs.rearranging import rearranged
from autounc._inputs.sources import Source
from autounc._inputs.trees import Tree, is_under, taken_apart


class Leaves(NamedTuple):
    """What was given for each input, with every tree taken apart."""

    given: dict[str, Any]
    trees: tuple[Tree, ...]


def by_name(mapping: Any) -> Mapping[str, Any]:
    """The columns of a DataFrame, and the items of a Series, have names too."""
    if hasattr(mapping, "iloc") and all(isinstance(name, str) for name in mapping.keys()):  # noqa: SIM118
        if {"value", "u"} <= set(
            getattr(mapping, "columns", ())
        ) and mapping.index.dtype.kind == "O":
            raise InputError(
                "This table has an input in each row, but a column is taken as an input. Write "
                "{name: Normal(row.value, row.u) for name, row in table.iterrows()}."
            )
        return dict(mapping.items())
    if not isinstance(mapping, Mapping):
        raise InputError(
            f"The inputs must map each parameter's name to what is known of it, as in "
            f'{{"x": Normal(1.0, 0.1)}}, but are a {type(mapping).__name__}.'
        )
    for name in mapping:
        if not isinstance(name, str) or not name:
            raise InputError(f"The name of an input must be text, not {name!r}.")
    return mapping


def leaves_of(mapping: Any) -> Leaves:
    given: dict[str, Any] = {}
    trees = []
    for name, item in by_name(mapping).items():
        own: dict[str, Any] = {}
        tree = taken_apart(name, item, is_one_input, own) if is_tree(item) else None
        if isinstance(tree, Tree):
            if not own:
                raise InputError(
                    f"Input {name!r} holds no number. Give it to the model directly, with "
                    "functools.partial."
                )
            trees.append(tree)
        own = own or {name: item}
        if twice := [path for path in own if path in given]:
            raise InputError(f"Two inputs have the path {listing(twice)}. Rename one.")
        given |= own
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
    points = [] if apart is None else [name for name in known if not is_under(name, apart)]
    with recorded_warnings() as doubts:
        for names, broadcast in ((points, True), (list(known), False)):
            moves = matched(
                {x: known[x].axes for x in names}, broadcast=broadcast, paired=broadcast
            )
            known |= {name: rearranged(name, known[name], move) for name, move in moves.items()}
    joint = assemble(known, trees=leaves.trees)
    joint = dataclasses.replace(joint, warnings=(*joint.warnings, *doubts)) if doubts else joint
    origins = {
        source.origin.joint
        for description in known.values()
        for source in description.sources
        if isinstance(source, Source) and source.origin
    }
    meet = any(len(terms) > 1 for terms in joint.terms_by_cause) or len(origins) > 1
    # Blocks that meet in one cause are possible apart, but need not be together.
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
    return told(joint, reused_descriptions(joint))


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


def told(joint: Joint, doubts: Sequence[str]) -> Joint:
    """Warn of whatever has not been said of these inputs, and keep it for their results."""
    new = [doubt for doubt in doubts if doubt not in joint.warnings]
    for doubt in new:
        warn(doubt)
    return dataclasses.replace(joint, warnings=(*joint.warnings, *new)) if new else joint
