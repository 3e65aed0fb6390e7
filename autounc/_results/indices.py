"""The result of `sobol_indices`."""

import html
from collections.abc import Callable, Mapping
from typing import Any

from autounc._arrays import Array, pytree, static
from autounc._errors import UnknownNameError, suggest
from autounc._model.outputs import Outputs
from autounc._results.estimates import Estimated


class _ByGroup(dict[str, Any]):
    """A member's name finds its group."""

    def __init__(self, items: Mapping[str, Any], find: Callable[[str], str | None]) -> None:
        super().__init__(items)
        self._find = find

    def __missing__(self, name: str) -> Any:
        if (group := self._find(name)) is None:
            raise UnknownNameError(f"There is no index for {name!r}. {suggest(name, self)}")
        return self[group]


@pytree
class SobolIndices(Estimated):
    """Shares of each output's variance, by input. Each is structured like `.value`.

    Correlated inputs form one group, named "a, b", which either member's name also finds. A source
    that several inputs share is a group under its shared name.
    """

    _value: Array
    _u: Array
    # (groups, outputs): the first-order and total indices, and their standard errors.
    _first: Array
    _total: Array
    _first_error: Array
    _total_error: Array
    # The members of each group.
    _groups: tuple[tuple[str, ...], ...] = static()
    # For inputs that have shared sources only: (input, group).
    _aliases: tuple[tuple[str, int], ...] = static()
    _outputs: Outputs = static()
    trials: int = static()
    warnings: tuple[str, ...] = static()

    @property
    def u(self) -> Any:
        """The standard deviation of each output."""
        return self._outputs.build(self._u)

    @property
    def first(self) -> Mapping[str, Any]:
        """The share that would go, on average, if this input were known exactly."""
        return self._by_group(self._first)

    @property
    def total(self) -> Mapping[str, Any]:
        """The share that would remain if all others were known: with its interactions."""
        return self._by_group(self._total)

    @property
    def first_standard_error(self) -> Mapping[str, Any]:
        """The sampling error of `.first`."""
        return self._by_group(self._first_error)

    @property
    def total_standard_error(self) -> Mapping[str, Any]:
        """The sampling error of `.total`."""
        return self._by_group(self._total_error)

    @property
    def _labels(self) -> list[str]:
        return [", ".join(members) for members in self._groups]

    def _by_group(self, table: Array) -> Mapping[str, Any]:
        labels = self._labels
        homes = {name: labels[number] for name, number in self._aliases}
        homes |= {m: label for label, ms in zip(labels, self._groups, strict=True) for m in ms}
        return _ByGroup(dict(zip(labels, map(self._outputs.build, table), strict=True)), homes.get)

    def __repr__(self) -> str:
        labels = self._labels
        width = max(map(len, ["input", *labels]))
        lines = []
        for place, output in enumerate(self.names[:20]):
            lines += [
                f"Sobol indices of {output}",
                f"{'input':{width}}  {'first':>16}  {'total':>16}",
            ]
            for row, label in enumerate(labels):
                pairs = ((self._first, self._first_error), (self._total, self._total_error))
                cells = (f"{x[row, place]:7.4f} ± {error[row, place]:.4f}" for x, error in pairs)
                lines.append(f"{label:{width}}  {'  '.join(cells)}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
