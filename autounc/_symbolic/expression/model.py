"""The formulas of a whole model, and the mapping in which users get them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from autounc._errors import listing, suggest
from autounc._symbolic.expression.algebra import Node


@dataclass(frozen=True)
class Derived:
    """One output's formula, and its derivative by each flat input."""

    expression: Node
    sensitivities: Mapping[str, Node]

    @property
    def roots(self) -> list[Node]:
        return [self.expression, *self.sensitivities.values()]


@dataclass(frozen=True)
class ModelFormulas:
    """All that a `Formula` knows, in the user's order."""

    # The LaTeX that the user chose for each flat input, if any.
    inputs: Mapping[str, str | None]
    # For each flat output its formula, or a clause that says why it has none.
    outputs: Mapping[str, Derived | str]
    # Like `inputs`, for those that the model takes as Python values. They appear as numbers.
    fixed: Mapping[str, str | None] = field(default_factory=dict)
    # Why there is nothing at all, for a model with too many quantities even to list.
    refusal: str | None = None
    # The LaTeX that the user chose for flat outputs and intermediate quantities.
    symbols: Mapping[str, str] = field(default_factory=dict)
    # The model's local variables by flat name, in the order written.
    intermediates: Mapping[str, Node] = field(default_factory=dict)
    # Formulas in terms of those, which are printed in place of the ones in `outputs`.
    written: Mapping[str, Derived] = field(default_factory=dict)

    @property
    def quantities(self) -> dict[str, str | None]:
        return {**self.inputs, **self.fixed}

    @property
    def formulas(self) -> dict[str, Derived]:
        return {name: item for name, item in self.outputs.items() if isinstance(item, Derived)}

    @property
    def reason(self) -> str | None:
        if self.refusal:
            return f"No formulas: {self.refusal}."
        by_cause: dict[str, list[str]] = {}
        for name, item in self.outputs.items():
            if isinstance(item, str):
                by_cause.setdefault(item, []).append(name)
        lines = [f"No formula for {listing(names, 4)}: {why}." for why, names in by_cause.items()]
        rest = ["Other outputs have other causes."] if len(lines) > 3 else []
        return " ".join(lines[:3] + rest) or None


_Value = TypeVar("_Value")


class FormulaMapping(Mapping[str, _Value]):
    """Values by flat name. Given a record, it knows why an output of that record is absent.

    `convert` is applied at each look-up, so that nobody waits for entries they never read.
    """

    def __init__(
        self,
        entries: Mapping[str, Any],
        record: ModelFormulas | None = None,
        convert: Callable[[Any], _Value] | None = None,
    ) -> None:
        self._entries, self._convert = dict(entries), convert
        self._refusal = record.refusal if record else None
        outputs = record.outputs if record else {}
        self._absent = {name: why for name, why in outputs.items() if isinstance(why, str)}

    def __getitem__(self, name: str) -> _Value:
        if name in self._entries:
            return self._convert(self._entries[name]) if self._convert else self._entries[name]
        if why := self._absent.get(name, self._refusal):
            raise KeyError(f"No formula for {name!r}: {why}.")
        raise KeyError(f"{name!r} is not known. {suggest(name, self._entries)}")

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return hash(frozenset(self._entries))

    def __repr__(self) -> str:
        return repr(dict(self))
