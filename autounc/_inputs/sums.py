"""One description from several: a sum of them, or a vector of scalars."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from autounc._arrays import namespace
from autounc._errors import InputError, warn
from autounc._inputs.assembly import Description, resolved_sources
from autounc._inputs.labels import common_axes
from autounc._inputs.parameters import common_shape
from autounc._inputs.sources import Source, Statement
from autounc._inputs.units import ambiguity, same_unit


def common_unit(parts: Sequence[Description]) -> str | None:
    units = [part.unit for part in parts if part.unit]
    for unit in units[1:]:
        if not same_unit(units[0], unit):
            raise InputError(
                f"The parts of one input have the units {units[0]!r} and {unit!r}, and nothing is "
                f'converted unasked. Use one unit, and write other widths as text: "3 {unit}".'
            )
    return units[0] if units else None


def summed(first: Description, second: Description) -> Description:
    shape = common_shape(**{"one term": first.value, "the other": second.value})
    total = Description(
        namespace(first.value, second.value).asarray(first.value + second.value),
        first.sources + second.sources,
        unit=common_unit([first, second]),
        label=first.label or second.label,
        symbol=first.symbol or second.symbol,
        warnings=tuple(dict.fromkeys(first.warnings + second.warnings)),
        axes=common_axes([first.axes, second.axes], shape),
    )
    return with_doubts(total)


def with_doubts(known: Description, *doubts: str) -> Description:
    """Warn of these and of widths that can be read in two ways, unless that has been done."""
    scales = (x for s in known.sources if isinstance(s, Statement) for x in s.scales)
    found = [*doubts, *filter(None, (ambiguity(scale, known.unit) for scale in scales))]
    new = [text for text in dict.fromkeys(found) if text not in known.warnings]
    for doubt in new:
        warn(doubt)
    return dataclasses.replace(known, warnings=(*known.warnings, *new)) if new else known


def stacked(items: Sequence[Description]) -> Description:
    """One vector from a list of scalar quantities."""
    if any(item.value.shape for item in items):
        raise InputError(
            "A list of distributions must hold scalars. For more, give one distribution arrays: "
            "Normal(values, uncertainties)."
        )
    unit = common_unit(items)
    sources: list[Source] = []
    for place, item in zip(np.eye(len(items)), items, strict=True):
        for source in resolved_sources(dataclasses.replace(item, unit=unit)):
            effect = source.effect.times(place[:, None] if source.effect.dense else place)
            sources.append(dataclasses.replace(source, effect=effect))
    values = [item.value for item in items]
    told = (with_doubts(dataclasses.replace(item, unit=unit)).warnings for item in items)
    warnings = tuple(dict.fromkeys(text for texts in told for text in texts))
    return Description(
        namespace(*values).stack(values), tuple(sources), unit=unit, warnings=warnings
    )
