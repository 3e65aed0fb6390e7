"""Any Python callable as a model, called once for each point with plain numbers."""

from collections.abc import Mapping

import numpy as np

from autounc._arrays import Array, is_traced
from autounc._errors import InputError, ModelError
from autounc._inputs.joint import Joint, from_flat
from autounc._model.binding import Model, bind, explained
from autounc._model.outputs import Outputs, flat_vector, take_apart
from autounc._model.tracing import plain_value


class BlackBox:
    """`outputs` and `value` are those of the model at the estimates."""

    def __init__(self, model: Model, joint: Joint) -> None:
        if is_traced(joint):
            raise InputError("A model that is not traced cannot run inside jit, vmap or grad.")
        self._call = bind(model, joint)
        self._entries = joint.entries
        self.outputs, self.value = self._evaluate({})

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
        if outputs != self.outputs:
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
