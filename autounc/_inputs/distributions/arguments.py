"""What every way of making a distribution does first with its arguments."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np

from autounc._errors import recorded_warnings
from autounc._inputs.gaps import with_stand_ins
from autounc._inputs.labels import Axes, common_axes
from autounc._inputs.pint_arguments import WIDTHS, without_pint
from autounc._inputs.quantity import Quantity, broadcast
from autounc._inputs.sums import with_doubts
from autounc._inputs.units import ScaledWidth

_Parameters = ParamSpec("_Parameters")
_Made = TypeVar("_Made")


def with_checked_arguments(make: Callable[_Parameters, _Made]) -> Callable[_Parameters, _Made]:
    """Take labelled arrays, Pint's quantities and gaps; and warn of shapes that look like slips."""
    names = list(inspect.signature(make).parameters)

    @functools.wraps(make)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        if all(isinstance(x, float | int | str) for x in (*arguments[1:], *keywords.values())):
            return make(*arguments, **keywords)
        places = [f"{names[n] if n < len(names) else n}" for n in range(1, len(arguments))]
        positional = dict(zip(places, arguments[1:], strict=True))
        if positional.keys() & keywords.keys():
            return make(*arguments, **keywords)  # Python has the message for this.
        with recorded_warnings() as told:
            plain, waiting = without_pint(positional | keywords)
            given, axes = broadcast(plain)
        build: Any = make
        # The arguments of a tabulated law are its table, and not one for each element.
        whole, gaps = (given, None) if arguments[0]._tabulated else with_stand_ins(given)
        whole = whole | {name: ScaledWidth(whole[name], x) for name, x in waiting.items()}
        named = {key: x for key, x in whole.items() if key not in positional}
        made = build(arguments[0], *map(whole.get, places), **named)
        quantity: Quantity = arguments[0] if made is None else made
        if gaps is not None:
            known = quantity._known
            quantity._known = dataclasses.replace(known, value=known.value + gaps)
        if any(axes):
            labels = common_axes(axes, quantity._known.value.shape)
            warnings = (*quantity._known.warnings, *told)
            quantity._known = dataclasses.replace(quantity._known, axes=labels, warnings=warnings)
        # Axes that are matched by name are no slip.
        quantity._known = with_doubts(quantity._known, *_doubts({} if _are_named(axes) else given))
        return made

    return checked


def _are_named(each: list[Axes]) -> bool:
    return sum(any(axis and axis.dimension for axis in axes) for axes in each) > 1


def _doubts(given: Mapping[str, Any]) -> Iterator[str]:
    value = given.get("value", given.get("loc"))
    for name in WIDTHS if value is not None else ():
        width = given.get(name)
        shapes = _shape(value), _shape(width)
        if shapes == ((), (2,)):
            # A list of widths about 0 is the usual way to add independent sources to an array.
            is_reading = isinstance(value, int | float) and value != 0
            if isinstance(width, tuple) or (isinstance(width, list) and is_reading):
                yield (
                    f"One estimate with two numbers for {name} is a vector of two elements. For "
                    "unequal widths below and above, use Asymmetric(value, minus, plus). For a "
                    "vector, give an estimate for each element."
                )
        elif all(shapes):
            together = np.broadcast_shapes(*shapes)
            if np.prod(together) > max(map(np.prod, shapes)):
                yield (
                    f"The estimates have the shape {shapes[0]} and {name} has {shapes[1]}, which "
                    f"make an input of the shape {together}. Give {name} the estimates' shape, or, "
                    "if that is meant, broadcast the estimates first."
                )


def _shape(given: Any) -> tuple[int, ...]:
    """Also of a list of tracers, which NumPy would try to read."""
    if isinstance(given, list | tuple):
        return (len(given), *(_shape(given[0]) if given else ()))
    return np.shape(given)
