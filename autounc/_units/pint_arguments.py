"""Pint quantities as the estimate, the limits or the width of a distribution."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from autounc._errors import InputError
from autounc._stated.parameters import is_pint
from autounc._units.pint_registry import unit_text
from autounc._units.widths import is_relative, same_unit, width_factor

# The parameters of distributions that are places on the input's scale, and those that are widths.
_PLACES = ("value", "values", "samples", "loc", "median", "low", "high", "mode", "bound", "mean")
WIDTHS = ("u", "half_width", "scale", "expanded", "limit", "d", "minus", "plus")


def without_pint(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """A distribution's arguments as plain numbers in one unit, which becomes its `unit`.

    Also the scales of those widths that wait for the whole input's estimate or unit, as text does.
    """
    plain, waiting = dict(given), {}
    places = [name for name in _PLACES if is_pint(given.get(name))]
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
    for name in (name for name in WIDTHS if is_pint(given.get(name))):
        magnitude, scale = given[name].magnitude, unit_text(given[name]) or ""
        if scale.startswith("Δ"):  # A difference of temperatures, which is what a width is.
            magnitude, scale = given[name].to("K").magnitude, "K"
        plain[name] = magnitude
        if not scale or scale == unit:
            continue
        could_be_text = isinstance(magnitude, int | float) or is_relative(scale)
        # The estimate of a truncated normal rests on its scale, which therefore cannot wait.
        if "loc" not in given and could_be_text:
            waiting[name] = scale
        elif unit or could_be_text:
            plain[name] = magnitude * width_factor(scale, np.asarray(plain.get("loc", 0.0)), unit)
        else:
            unit = plain["unit"] = scale
    return plain, waiting
