"""The result of `sobol_indices`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from autounc._arguments import PerOutput
from autounc._arrays import Array, keyword_pytree, pytree, static
from autounc._errors import UnknownNameError, suggest
from autounc._model.outputs import Outputs
from autounc._results.flat import FlatEstimates
from autounc._results.printed import Printed
from autounc._results.result import Estimated


class _ByGroup(dict[str, Any]):
    """A member's name finds its group."""

    def __init__(self, items: Mapping[str, Any], find: Callable[[str], str | None]) -> None:
        super().__init__(items)
        self._find = find

    def __missing__(self, name: str) -> Any:
        if (group := self._find(name)) is None:
            raise UnknownNameError(f"There is no index for {name!r}. {suggest(name, self)}")
        return self[group]


@keyword_pytree
class FlatSobolIndices(FlatEstimates):
    u: Array
    # (groups, outputs): the first-order and total indices, and their standard errors.
    first: Array
    total: Array
    first_error: Array
    total_error: Array
    # The members of each group.
    groups: tuple[tuple[str, ...], ...] = static()
    # For inputs that have shared sources only: (input, group).
    aliases: tuple[tuple[str, int], ...] = static()
    trials: int = static()
    warnings: tuple[str, ...] = static()

    @property
    def labels(self) -> list[str]:
        return [", ".join(members) for members in self.groups]

    def _fields_at(self, outputs: Outputs, places: np.ndarray) -> dict[str, Any]:
        own = ("u", "first", "total", "first_error", "total_error")
        return super()._fields_at(outputs, places) | {f: getattr(self, f)[..., places] for f in own}


@pytree
class SobolIndices(Printed, Estimated[FlatSobolIndices]):
    """Shares of each output's variance, by input. Each is structured like `.value`.

    Correlated inputs form one group, named "a, b", which either member's name also finds. A source
    that several inputs share is a group under its shared name.
    """

    @property
    def trials(self) -> int:
        """How many times the model ran for each input."""
        return self._flat.trials

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts that were raised on the way to this result."""
        return self._flat.warnings

    @property
    def u(self) -> PerOutput:
        """The standard deviation of each output."""
        return self._structured(self._flat.u)

    @property
    def first(self) -> Mapping[str, PerOutput]:
        """The share that would go, on average, if this input were known exactly."""
        return self._by_group(self._flat.first)

    @property
    def total(self) -> Mapping[str, PerOutput]:
        """The share that would remain if all others were known: with its interactions."""
        return self._by_group(self._flat.total)

    @property
    def first_standard_error(self) -> Mapping[str, PerOutput]:
        """The sampling error of `.first`."""
        return self._by_group(self._flat.first_error)

    @property
    def total_standard_error(self) -> Mapping[str, PerOutput]:
        """The sampling error of `.total`."""
        return self._by_group(self._flat.total_error)

    def _by_group(self, table: Array) -> Mapping[str, Any]:
        labels = self._flat.labels
        homes = {name: labels[number] for name, number in self._flat.aliases}
        homes |= {m: label for label, ms in zip(labels, self._flat.groups, strict=True) for m in ms}
        return _ByGroup(dict(zip(labels, map(self._structured, table), strict=True)), homes.get)

    def __repr__(self) -> str:
        labels = self._flat.labels
        width = max(map(len, ["input", *labels]))
        lines = []
        for place, output in enumerate(self.names[:20]):
            lines += [
                f"Sobol indices of {output}",
                f"{'input':{width}}  {'first':>16}  {'total':>16}",
            ]
            for row, label in enumerate(labels):
                pairs = (
                    (self._flat.first, self._flat.first_error),
                    (self._flat.total, self._flat.total_error),
                )
                cells = (f"{x[row, place]:z7.4f} ± {error[row, place]:.4f}" for x, error in pairs)
                lines.append(f"{label:{width}}  {'  '.join(cells)}")
        return "\n".join(lines)
