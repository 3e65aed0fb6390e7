"""The read-only mapping in which formulas are handed out."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from autounc._errors import suggest
from autounc._symbolic.expression.model import ModelFormulas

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
