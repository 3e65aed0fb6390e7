"""Results that are limits and changes, and carry no probability."""

from typing import Any

import numpy as np

from autounc._arguments import PerOutput
from autounc._arrays import Array, keyword_pytree, namespace, pytree, static
from autounc._errors import warn
from autounc._model.outputs import Outputs
from autounc._notation import notation
from autounc._results.flat import FlatEstimates
from autounc._results.result import Estimated


def _relative(outputs: Outputs, amount: Array, value: Array) -> Any:
    if isinstance(value, np.ndarray) and not value.all():
        warn(f"{outputs.name_at(int(np.argmin(value != 0)))} is 0, so it has no relative figure.")
    with np.errstate(all="ignore"):
        return outputs.build(namespace(amount, value).divide(amount, value))


@keyword_pytree
class FlatWorstCase(FlatEstimates):
    # (sources, outputs): the part of the bound that is owed to each input and shared source.
    terms: Array
    sources: tuple[str, ...] = static()


@keyword_pytree
class FlatIncrement(FlatEstimates):
    exact: Array
    differential: Array


@pytree
class WorstCase(Estimated[FlatWorstCase]):
    """The result of `worst_case`. Members are structured as the model returns its outputs."""

    @property
    def bound(self) -> PerOutput:
        """The limiting error Σ|c|·a."""
        return self._structured(self._flat.terms.sum(axis=-2))

    @property
    def relative_bound(self) -> PerOutput:
        """The limiting error as a share of the magnitude of `.value`."""
        return _relative(self._flat.outputs, self._flat.terms.sum(axis=-2), abs(self._flat.value))

    @property
    def contributions(self) -> dict[str, PerOutput]:
        """The part of `.bound` that is owed to each input, and to each shared source."""
        terms = self._flat.terms
        return {
            name: self._structured(terms[..., n, :]) for n, name in enumerate(self._flat.sources)
        }

    def __repr__(self) -> str:
        if not isinstance(self._flat.terms, np.ndarray):
            return "<worst case>"
        rows = zip(
            self._flat.outputs.names[:20],
            self._flat.value,
            self._flat.terms.sum(axis=0),
            strict=False,
        )
        shown = self._flat.outputs.with_unit
        return "\n".join(
            f"{name} = {shown(n, notation(y, a))} at worst" for n, (name, y, a) in enumerate(rows)
        )


@pytree
class Increment(Estimated[FlatIncrement]):
    """The result of `increment`. Members are structured as the model returns its outputs."""

    @property
    def exact(self) -> PerOutput:
        """f(x + Δ) − f(x)."""
        return self._structured(self._flat.exact)

    @property
    def differential(self) -> PerOutput:
        """Σ c·Δ."""
        return self._structured(self._flat.differential)

    @property
    def relative_exact(self) -> PerOutput:
        """`.exact` divided by `.value`."""
        return _relative(self._flat.outputs, self._flat.exact, self._flat.value)

    @property
    def relative_differential(self) -> PerOutput:
        """`.differential` divided by `.value`."""
        return _relative(self._flat.outputs, self._flat.differential, self._flat.value)

    def __repr__(self) -> str:
        if not isinstance(self._flat.exact, np.ndarray):
            return "<increment>"
        rows = zip(
            self._flat.outputs.names[:20], self._flat.exact, self._flat.differential, strict=False
        )
        shown = self._flat.outputs.with_unit
        return "\n".join(
            f"{name} changes by {shown(n, f'{a:.6g}')} (differential {b:.6g})"
            for n, (name, a, b) in enumerate(rows)
        )
