"""Any Python callable as a model, called once for each point with plain numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from autounc._arrays import Array, is_traced
from autounc._doubts import warn
from autounc._errors import InputError, ModelError
from autounc._joint.joint import Joint, from_flat
from autounc._model.binding import Model, bind, explained, plain_value
from autounc._model.outputs import Outputs, flat_vector, take_apart
from autounc._model.units.conversion import conversion, estimates_in_si, input_unit
from autounc._model.units.with_units import ModelInSI
from autounc._quiet import quietly
from autounc._units.si import PURE


class BlackBox:
    """`outputs` and `value` are those of the model at the estimates."""

    def __init__(self, model: Model, joint: Joint) -> None:
        if is_traced(joint):
            raise InputError("A model that is not traced cannot run inside jit, vmap or grad.")
        self._entries = joint.entries
        if not isinstance(model, ModelInSI):
            self._call = bind(model, joint)
            self.outputs, self.value = self._evaluate({})
            self._structure = self.outputs
            return
        written = BlackBox(model.written, estimates_in_si(joint))
        units = {entry.name: input_unit(entry) for entry in joint.entries}
        # A count or a switch must reach the model as it was given.
        movable = [
            n
            for n, x in enumerate(joint.entries)
            if not x.plain_type or units[x.name].dimension != PURE
        ]
        found = conversion(model, joint, written.outputs, at=written._probed, movable=movable)
        for doubt in found.doubts:
            warn(doubt)

        def call(values: Mapping[str, Any]) -> Any:
            returned = written._call({name: units[name].to_si(x) for name, x in values.items()})
            structure, arrays = take_apart(returned)
            if structure != written.outputs:
                return returned  # `__call__` has the message for this.
            with np.errstate(divide="ignore", invalid="ignore"):
                converted = [np.asarray(x) for x in found.applied(arrays)]
            return model.finished(structure.build(flat_vector(converted)))

        self._call = call
        self._structure, self.value = self._evaluate({})
        self.outputs = found.outputs

    def _probed(self, moved: Mapping[int, Array]) -> Array:
        """Far from the estimates a model may refuse or complain, and that is no fault of its."""
        try:
            with quietly():
                return self(moved, forgiving=True)
        except ModelError:
            return np.full(self.outputs.size, np.nan)

    def __call__(self, moved: Mapping[int, Array], *, forgiving: bool = False) -> Array:
        """The flat outputs where some inputs have other flat values.

        If `forgiving`, an arithmetic failure such as `math.sqrt(-1)` gives NaN, as in JAX.
        """
        try:
            outputs, y = self._evaluate(moved)
        except ModelError as error:
            if forgiving and isinstance(error.__cause__, ArithmeticError | ValueError):
                return np.full(self.outputs.size, np.nan)
            raise
        if outputs != self._structure:
            if (
                forgiving
                and outputs.size > self.outputs.size
                and outputs.names[0].endswith(".real")
            ):
                return np.full(self.outputs.size, np.nan)  # Python's (-1.0) ** 0.5 is complex.
            raise ModelError(
                f"The model returned {outputs.names[:8]} at one point and "
                f"{self.outputs.names[:8]} at another. It must always return the same structure."
            )
        return y

    def _evaluate(self, moved: Mapping[int, Array]) -> tuple[Outputs, Array]:
        values = {}
        for number, entry in enumerate(self._entries):
            if number in moved:
                x = from_flat(moved[number], entry.shape, entry.is_complex)
                values[entry.name] = x.copy() if entry.shape else x.item()
            else:
                values[entry.name] = plain_value(entry)
        try:
            returned = self._call(values)
        except Exception as error:
            raise explained(error) from error
        outputs, arrays = take_apart(returned)
        return outputs, flat_vector([np.asarray(array) for array in arrays])
