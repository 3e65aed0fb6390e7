"""For an ambiguous file, an error that lists calls which read it. Each has been tried."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Generic, TypeVar

from autounc._arguments import FilePath
from autounc._doubts import Doubt, WithheldDoubts, pass_on
from autounc._errors import InputError

Found = TypeVar("Found")
ReaderOptions = Mapping[str, Any]

# Each trial reads the whole table again, and nobody chooses among more calls than this.
_MOST_TRIALS = 12
_MOST_CAUSES = 3
_MOST_DESCRIBED = 4


class Unsettled(InputError):
    """A refusal that options can settle. Each of `choices` is one way to take the file."""

    def __init__(self, message: str, choices: Sequence[ReaderOptions] = ()) -> None:
        super().__init__(message)
        self.choices = choices


@dataclass
class ReaderCall(Generic[Found]):
    """One call of a reader. `describe` gives a few words for each input that an `attempt` found."""

    function: str
    path: FilePath
    attempt: Callable[[ReaderOptions], Found]
    describe: Callable[[Found], Iterable[str]]
    _trials: int = 0
    _obstacles: list[str] = field(default_factory=list)

    def run(self, options: ReaderOptions) -> Found:
        """What the options give, or else a refusal with the calls that succeed."""
        try:
            found, doubts = self._quietly(options)
        except Unsettled as error:
            offers = list(self._offers(options, error, []))
            # A call may hold options for further causes, which then need explaining too.
            causes = [cause for causes, _ in offers for cause in causes]
            causes = list(dict.fromkeys(causes if offers else self._obstacles[-1:]))
            causes = [cause for cause in causes if cause != str(error)]
            further = [f"Also, {x.removeprefix(str(self.path)).lstrip(',: ')}" for x in causes]
            lines = [str(error), *further[:_MOST_CAUSES], *(offer for _, offer in offers)]
            raise InputError("\n".join(dict.fromkeys(lines))) from None
        pass_on(doubts)
        return found

    def _quietly(self, options: ReaderOptions) -> tuple[Found, list[Doubt]]:
        """Warnings are withheld, since an attempt that fails or is only a trial must give none."""
        with WithheldDoubts() as doubts:
            return self.attempt(options), doubts

    def _offers(
        self, options: ReaderOptions, refusal: InputError, causes: list[str]
    ) -> Iterator[tuple[list[str], str]]:
        for choice in refusal.choices if isinstance(refusal, Unsettled) else ():
            tried = {**options, **choice}
            if options.get("headings") and choice.get("headings"):
                tried["headings"] = {**options["headings"], **choice["headings"]}
            if tried == options or self._trials >= _MOST_TRIALS:
                continue
            keywords = "".join(f", {key}={x!r}" for key, x in tried.items() if x is not None)
            call = f"\n    {self.function}({os.fspath(self.path)!r}{keywords})"
            if ... in (tried.get("headings") or {}).values():
                call = call.replace(": Ellipsis", ": ...")
                yield causes, f"For other meanings, put each in place of its dots:{call}"
                continue
            self._trials += 1
            try:
                found, _ = self._quietly(tried)
            except InputError as error:
                self._obstacles += [] if choice.get("decimal") else [str(error)]
                yield from self._offers(tried, error, [*causes, str(error)])
            else:
                shown = list(islice(self.describe(found), _MOST_DESCRIBED + 1))
                more = " and more" if shown[_MOST_DESCRIBED:] else ""
                yield causes, f"This reads {', '.join(shown[:_MOST_DESCRIBED])}{more}:{call}"
