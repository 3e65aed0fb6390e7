"""Pint quantities as the estimate, the limits or the width of a distribution."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from autounc._errors import InputError
from autounc._inputs.units import is_relative, same_unit, width_factor

_PLACES = ("value", "values", "samples", "loc", "low", "high", "mode", "bound", "mean")
_WIDTHS = ("u", "half_width", "scale", "expanded", "limit", "d")


def is_pint(given: object) -> bool:
    return hasattr(given, "magnitude") and hasattr(given, "units") and hasattr(given, "to")


def unit_text(quantity: Any) -> str | None:
    return format(quantity.units, "~P") or None


def without_pint(given: Mapping[str, Any]) -> dict[str, Any]:
    """A distribution's arguments as plain numbers in one unit, which becomes its `unit`."""
    plain = dict(given)
    places = [name for name in _PLACES if is_pint(given.get(name))]
    widths = [name for name in _WIDTHS if is_pint(given.get(name))]
    unit = given.get("unit")
    if places:
        first, own = given[places[0]], unit_text(given[places[0]])
        target = unit if unit and not same_unit(unit, own or "") else first.units
        for name in places:
            try:
                plain[name] = given[name].to(target).magnitude
            except (TypeError, AttributeError) as error:  # Pint's errors derive from these.
                raise InputError(
                    f"{name}={given[name]} cannot be given in {target}: {error}"
                ) from None
        unit = plain["unit"] = unit or own
    for name in widths:
        magnitude, scale = given[name].magnitude, unit_text(given[name]) or ""
        if scale.startswith("Δ"):  # A difference of temperatures, which is what a width is.
            magnitude, scale = given[name].to("K").magnitude, "K"
        if isinstance(magnitude, int | float) and scale != unit:
            plain[name] = f"{float(magnitude)!r} {scale}"  # It waits for the whole input's unit.
        elif unit or is_relative(scale):
            estimate = np.asarray(plain.get("value", plain.get("loc")))
            plain[name] = magnitude * (
                1.0 if scale == unit else width_factor(scale, estimate, unit)
            )
        else:
            plain[name], plain["unit"] = magnitude, scale or None
    return plain
