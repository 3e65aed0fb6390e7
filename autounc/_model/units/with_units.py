"""Declaring that a model is written in coherent SI. `conversion` does the work."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any, NoReturn

from autounc._arguments import Units
from autounc._errors import InputError
from autounc._model.binding import Model
from autounc._units.si import in_si, known_in_si


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ModelInSI:
    """What `with_units` returns. A `Program` knows the inputs, and converts."""

    written: Model
    units: Units | None
    check: bool

    def __call__(self, *arguments: Any, **inputs: Any) -> NoReturn:
        raise InputError(
            "A model from with_units was called with plain numbers, which have no units to "
            "convert from. Hand it straight to a method such as linear or evaluate, and put "
            "implicit, jit, partial and the like inside: with_units(implicit(...)). fit takes a "
            "plain curve, with units= for its parameters."
        )

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.written)

    def __repr__(self) -> str:
        name = getattr(self.written, "__name__", None) or repr(self.written)
        return f"with_units({name}, {self.units!r}{'' if self.check else ', check=False'})"


def with_units(model: Model, units: Units | None = None, *, check: bool = True) -> Model:
    """A model for inputs in any units, from one that is written in coherent SI.

    Each input is converted from its `unit`: degrees to radians, °C to kelvins, % to a fraction.
    An input without a unit is a pure number, and a difference of temperatures is in "K" or
    "delta_degC". Results carry the outputs' units into reports and `as_inputs`.

    Args:
        model: A function of the inputs by name, which takes and returns plain numbers in SI.
        units: The unit of all outputs, or a mapping from their names. An output that has none
            stays in SI, with its derived unit.
        check: Whether unlike dimensions are a `ModelError`. False is for an empirical formula,
            whose bare constants have dimensions. No unit is then derived.

    >>> import autounc as au
    >>> speed = au.with_units(lambda d, t: d / t, "km/h")
    >>> inputs = {"d": au.Normal(400, 0.5, unit="m"), "t": au.Normal(0.8, 0.002, unit="min")}
    >>> print(f"{au.linear(speed, inputs).value:.1f}")
    30.0
    """
    if not callable(model):
        raise InputError(
            f"with_units takes a function and then its units, but got a {type(model).__name__}."
        )
    if not isinstance(units, str | Mapping | None):
        raise InputError(
            f"units={units!r} must be one unit as text, or a mapping from the outputs' names, "
            'such as {"P": "kW"} or {"y[0]": "mm"}.'
        )
    if isinstance(units, Mapping):
        units = dict(units)
    for unit in units.values() if isinstance(units, dict) else [units]:
        if not isinstance(unit, str | None):
            raise InputError(f'units has {unit!r}, but a unit must be text such as "mV".')
        in_si(unit)
    written = model.written if isinstance(model, ModelInSI) else model
    return ModelInSI(written=written, units=units, check=bool(check))


def converting_to(model: Model, units: Any) -> Model:
    """A model that declares no units of its own, with those of these labels that are units."""
    if not isinstance(model, ModelInSI) or model.units is not None:
        return model
    if isinstance(units, Mapping):
        return dataclasses.replace(model, units={x: units[x] for x in units if is_unit(units[x])})
    return dataclasses.replace(model, units=units) if is_unit(units) else model


def is_unit(label: object) -> bool:
    """A pure number may be labelled with anything else, such as dB or microstrain.

    Pint's pH is a picohenry.
    """
    unit = known_in_si(label) if isinstance(label, str) and label != "pH" else None
    return unit is not None and not unit.has("strain")
