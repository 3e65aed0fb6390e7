"""What every kind of result has: an estimate for each of the model's outputs."""

from typing import Any

from autounc._arrays import Array
from autounc._model.outputs import Outputs


class Estimated:
    # Flat outputs lie along the last axis. Axes before it come from `sweep` or `jax.vmap`.
    _value: Array
    _outputs: Outputs

    @property
    def value(self) -> Any:
        """The estimates, in the structure that the model returns."""
        return self._outputs.build(self._value)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the flat outputs: `y`, `y[0]`, `R`, `T[2]`, `z.real`."""
        return self._outputs.names
