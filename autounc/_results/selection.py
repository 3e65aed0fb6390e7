"""Picking outputs of a result, and finding their units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from autounc._doubts import warn
from autounc._errors import InputError
from autounc._model.outputs import Outputs, carried_units, element_units, nearest_unit, stated_units
from autounc._model.units.slips import contradictions
from autounc._model.units.with_units import is_unit
from autounc._units.si import known_in_si


def chosen_keys(outputs: Outputs, keys: Any) -> Sequence[Any]:
    """A list of names or indices, from one or from several."""
    return [keys] if not isinstance(keys, list | tuple | range) or outputs.find(keys) else keys


def places_of(outputs: Outputs, keys: Any) -> list[int]:
    """The flat places under a name or an index, or under each of a list of them."""
    places = [int(place) for key in chosen_keys(outputs, keys) for place in outputs.select(key)[1]]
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
    for leaf, _ in outputs.leaves() if stated and outputs.is_converted else ():
        pairs = np.broadcast(np.array(leaf.units, object), np.array(element_units(stated, leaf)))
        for own, label in dict.fromkeys(pairs):
            _require_same(leaf.name, own, label and str(label))
    paths = {x: (x, *found[0].within) for x in carried if (found := outputs.find(x))}
    return {x: unit for x, unit in carried.items() if not nearest_unit(stated, paths[x])} | stated


def _require_same(name: str, own: str | None, label: str | None) -> None:
    if not label or label == own or (not own and not is_unit(label)):
        return
    have, wanted = known_in_si(own), known_in_si(label)
    if have and wanted:
        # Of an output that was not checked, it is only known that it is in SI.
        is_same = have.same_size(wanted) and have.offset == wanted.offset
        if wanted.is_coherent if own is None else is_same:
            return
    state = "in SI" if own is None else f"in {own!r}" if own else "a pure number"
    raise InputError(
        f"{name} is {state}, and units= here would only label it {label!r}. To convert it, give "
        f"the unit to the model: with_units(model, {{{name!r}: {label!r}}})."
    )
