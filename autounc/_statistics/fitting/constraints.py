"""What is known of a fit's parameters beforehand: their priors and their bounds."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from autounc._arrays import Array, is_traced, namespace
from autounc._errors import InputError
from autounc._joint.joint import Entry, Joint, offsets
from autounc._joint.propagation.pointwise import entry_u
from autounc._stated.parameters import as_numbers, require, require_names
from autounc._units.si import same_unit


def require_parameters(keyword: str, given: Any, names: Sequence[str], example: str) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f'{keyword}= must be given by name: {{"{names[0]}": {example}}}.')
    require_names(keyword, given, names, "not fitted")


def places_of_priors(data: Joint, names: Sequence[str], parameters: Sequence[Entry]) -> np.ndarray:
    """The flat parameter that each flat element of the priors is about."""
    starts = offsets([entry.size for entry in parameters])
    known = {entry.name: (entry, start) for entry, start in zip(parameters, starts, strict=False)}
    places = [np.zeros(0, int)]
    for number, name in enumerate(names, 2):
        prior, (parameter, start) = data.entries[number], known[name]
        if (prior.shape, prior.is_complex) != (parameter.shape, parameter.is_complex):
            raise InputError(
                f"The prior of {name!r} has {prior.value.dtype} values of shape {prior.shape}, but "
                f"its guess has {parameter.value.dtype} values of shape {parameter.shape}."
            )
        if not is_traced(u := entry_u(data, number)) and not u.all():
            raise InputError(
                f"The prior of {name!r} has no uncertainty. Give it one, as in Normal(1, 0.01). To "
                "fix a parameter, write its value into the curve and leave it out of guess."
            )
        places.append(start + np.arange(parameter.size))
    return np.concatenate(places)


def with_units_of_priors(
    parameters: Sequence[Entry], data: Joint, names: Sequence[str], units: Mapping[str, str | None]
) -> list[Entry]:
    """The parameters with their units: those given, or else those of their priors."""
    priors = dict(zip(names, data.entries[2:], strict=True))
    entries = []
    for entry in parameters:
        own, prior = units[entry.name], priors[entry.name].unit if entry.name in priors else None
        if own and prior and not same_unit(own, prior):
            raise InputError(
                f"The prior of {entry.name!r} is in {prior!r}, but units= says {own!r}, and "
                "nothing is converted unasked. Use one unit."
            )
        entries.append(dataclasses.replace(entry, unit=own or prior))
    return entries


def flat_bounds(bounds: Mapping[str, Any], parameters: Sequence[Entry]) -> Array:
    """A row of low and a row of high limits, for the flat parameters."""
    pieces = [
        _bounds_of(entry, bounds[entry.name])
        if entry.name in bounds
        else np.outer([-np.inf, np.inf], np.ones(entry.size))
        for entry in parameters
    ]
    return namespace(*pieces).concatenate(pieces, axis=1)


def _bounds_of(entry: Entry, given: Any) -> Array:
    name = f"bounds[{entry.name!r}]"
    if entry.is_complex:
        raise InputError(f"{entry.name!r} is complex, so it has no bounds. Fit its parts apart.")
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise InputError(f"{name}={given!r} must be (low, high), with None for no limit.")
    low, high = (
        as_numbers(name, none if limit is None else limit)
        for limit, none in zip(given, (-np.inf, np.inf), strict=True)
    )
    xp = namespace(low, high)
    try:
        low, high = (xp.broadcast_to(limit, entry.shape) for limit in (low, high))
    except ValueError:
        raise InputError(f"{name} must be numbers, or have the shape {entry.shape}.") from None
    rule = "must be below the high limit. To fix a parameter, write its value into the curve"
    require(f"{name}'s low limit", low, lambda low: low < high, rule)
    inside = lambda guess: (low <= guess) & (guess <= high)  # noqa: E731
    require(
        f"guess[{entry.name!r}]", entry.value, inside, "is outside its bounds. Start within them"
    )
    return xp.stack([low.reshape(-1), high.reshape(-1)])
