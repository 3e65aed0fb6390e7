"""Results that are limits and changes, and carry no probability."""

from typing import Any

import numpy as np

from autounc._arrays import Array, namespace, pytree, static
from autounc._errors import warn
from autounc._model.outputs import Outputs
from autounc._notation import notation
from autounc._results.estimates import Estimated


def _relative(outputs: Outputs, amount: Array, value: Array) -> Any:
    if isinstance(value, np.ndarray) and not value.all():
        warn(f"{outputs.name_at(int(np.argmin(value != 0)))} is 0, so it has no relative figure.")
    with np.errstate(all="ignore"):
        return outputs.build(namespace(amount, value).divide(amount, value))


@pytree
class WorstCase(Estimated):
    """The result of `worst_case`. Members are structured as the model returns its outputs."""

    _value: Array
    _outputs: Outputs = static()
    _terms: Array
    _names: tuple[str, ...] = static()

    @property
    def bound(self) -> Any:
        """The limiting error Σ|c|·a."""
        return self._outputs.build(self._terms.sum(axis=-2))

    @property
    def relative_bound(self) -> Any:
        """The limiting error as a share of the magnitude of `.value`."""
        return _relative(self._outputs, self._terms.sum(axis=-2), abs(self._value))

    @property
    def contributions(self) -> dict[str, Any]:
        """The part of `.bound` that is owed to each input, and to each shared source."""
        terms = self._terms
        return {name: self._outputs.build(terms[..., n, :]) for n, name in enumerate(self._names)}

    def __repr__(self) -> str:
        if not isinstance(self._terms, np.ndarray):
            return "<worst case>"
        rows = zip(self._outputs.names[:20], self._value, self._terms.sum(axis=0), strict=False)
        return "\n".join(f"{name} = {notation(y, a)} at worst" for name, y, a in rows)


@pytree
class Increment(Estimated):
    """The result of `increment`. Members are structured as the model returns its outputs."""

    _value: Array
    _outputs: Outputs = static()
    _exact: Array
    _differential: Array

    @property
    def exact(self) -> Any:
        """f(x + Δ) − f(x)."""
        return self._outputs.build(self._exact)

    @property
    def differential(self) -> Any:
        """Σ c·Δ."""
        return self._outputs.build(self._differential)

    @property
    def relative_exact(self) -> Any:
        """`.exact` divided by `.value`."""
        return _relative(self._outputs, self._exact, self._value)

    @property
    def relative_differential(self) -> Any:
        """`.differential` divided by `.value`."""
        return _relative(self._outputs, self._differential, self._value)

    def __repr__(self) -> str:
        if not isinstance(self._exact, np.ndarray):
            return "<increment>"
        rows = zip(self._outputs.names[:20], self._exact, self._differential, strict=False)
        return "\n".join(f"{name} changes by {a:.6g} (differential {b:.6g})" for name, a, b in rows)
