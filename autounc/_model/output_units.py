"""The units of outputs: those that a user states by name, and those that a result carries."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from autounc._errors import InputError, UnknownNameError, suggest
from autounc._inputs.joint import element_names
from autounc._model.outputs import Outputs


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
    known = {owner for leaf in leaves for owner in _owners(leaf)}
    for name, unit in units.items():
        if name not in known and not any(name in _owners(flat) for flat in outputs.names):
            raise UnknownNameError(
                f"units has {name!r}, which is not an output. {suggest(name, leaves)}"
            )
        if not isinstance(unit, str | None):
            raise InputError(f'The unit of {name!r} is {unit!r}, but must be text such as "mV".')
    return {name: unit for name, unit in units.items() if unit is not None}


def unit_of(units: Mapping[str, str], name: str) -> str | None:
    """The unit of a flat output: its own, or else that of the array that holds it."""
    return _stated(units, name) or None


def _stated(units: Mapping[str, str], name: str) -> str | None:
    return next((units[owner] for owner in _owners(name) if owner in units), None)


def _owners(name: str) -> list[str]:
    """`z[0].real`, `z[0]`, `z`."""
    return [name, *(name[:cut] for cut in range(len(name) - 1, 0, -1) if name[cut] in ".[")]


def element_units(units: Mapping[str, str], leaf: Outputs) -> list[str | None]:
    """One unit for a whole array, or one for each element if some element has its own."""
    if not any(name.startswith((f"{leaf.name}[", f"{leaf.name}.")) for name in units):
        return [_stated(units, leaf.name)]
    names = element_names(leaf.name, leaf.shape, leaf.is_complex)
    return [_stated(units, name) for name in names[:: 1 + leaf.is_complex]]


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
