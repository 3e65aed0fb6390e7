"""Picking outputs of a result, and finding their units."""

from collections.abc import Mapping
from typing import Any

from autounc._errors import InputError, UnknownNameError, suggest
from autounc._model.outputs import Outputs


def places_of(outputs: Outputs, keys: Any) -> list[int]:
    """The flat places under a name or an index, or under each of a list of them."""
    several = keys if isinstance(keys, list | tuple | range) else [keys]
    places = [int(place) for key in several for place in outputs.select(key)[1]]
    if not places:
        raise InputError("No output is selected. Name at least one.")
    return list(dict.fromkeys(places))


def checked_units(outputs: Outputs, units: Any) -> dict[str, str]:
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
    return next((units[owner] or None for owner in _owners(name) if owner in units), None)


def _owners(name: str) -> list[str]:
    """`z[0].real`, `z[0]`, `z`."""
    return [name, *(name[:cut] for cut in range(len(name) - 1, 0, -1) if name[cut] in ".[")]
