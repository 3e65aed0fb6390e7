"""Picking outputs of a result, and finding their units."""

import itertools
from typing import Any

from autounc._errors import InputError, warn
from autounc._inputs.si import known_in_si
from autounc._model.output_units import carried_units, element_units, stated_units, unit_of
from autounc._model.outputs import Outputs
from autounc._model.unit_slips import contradictions

__all__ = ["checked_units", "places_of", "unit_of"]


def places_of(outputs: Outputs, keys: Any) -> list[int]:
    """The flat places under a name or an index, or under each of a list of them."""
    several = keys if isinstance(keys, list | tuple | range) else [keys]
    places = [int(place) for key in several for place in outputs.select(key)[1]]
    if not places:
        raise InputError("No output is selected. Name at least one.")
    return list(dict.fromkeys(places))


def checked_units(outputs: Outputs, units: Any) -> dict[str, str]:
    """Units by output name: those that the outputs carry, and the labels that a user gives.

    A label converts nothing. It is refused if it contradicts `with_units`, and gets a warning if it
    contradicts a plain model.
    """
    stated, carried = stated_units(outputs, units), carried_units(outputs)
    for doubt in contradictions(outputs, stated):
        warn(doubt)
    for leaf, _ in outputs.leaves() if stated and carried else ():
        for own, label in zip(itertools.cycle(leaf.units), labels := element_units(stated, leaf)):
            for unit in leaf.units if len(labels) == 1 else [own]:
                _require_same(leaf.name, unit, label)
    return {name: x for name, x in carried.items() if unit_of(stated, name) is None} | stated


def _require_same(name: str, own: str | None, label: str | None) -> None:
    if own is None or not label or label == own:
        return
    have, wanted = known_in_si(own), known_in_si(label)
    # A pure number may be called anything that is not a unit, such as dB or pH.
    if not own and (wanted is None or label == "pH"):
        return
    if not (have and wanted and have.same_size(wanted) and have.offset == wanted.offset):
        raise InputError(
            f"{name} is {f'in {own!r}' if own else 'a pure number'}, and units= here would only "
            f"label it {label!r}. To convert it, give the unit to the model: "
            f"with_units(model, {{{name!r}: {label!r}}})."
        )
