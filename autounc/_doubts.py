"""Warnings as data. They are gathered while a public call runs, and issued once as it returns.

Each thread gathers its own, and Python's warning filters are never changed for them. So a method
can drop a warning that is now moot, and a result can repeat its warnings whatever the filters are.
"""

import contextlib
import contextvars
import enum
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from autounc._errors import PACKAGE, UncertaintyWarning


class DoubtKind(enum.StrEnum):
    """What a warning is about. Saved files hold these values."""

    OTHER = "other"
    UNITS = "units"
    PRECISION = "precision"
    # The sensitivity coefficients are no guide to the outputs at `places`.
    DERIVATIVES = "derivatives"
    # The same for further outputs, which a file of format 1 or 2 counted but did not list.
    UNLISTED_DERIVATIVES = "derivatives of unlisted outputs"
    WRAP = "wrap"
    TRIALS = "trials"
    NO_VARIANCE = "no variance"
    ZERO_COUNT = "zero count"


class Doubt(str):
    """The text of a warning, with what it is about. Code decides from the latter alone.

    `outputs` and `inputs` name whole arrays. `places` are the flat outputs of the result that holds
    the doubt.
    """

    kind: DoubtKind
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    places: np.ndarray

    def __new__(
        cls,
        text: str,
        kind: DoubtKind = DoubtKind.OTHER,
        *,
        outputs: Iterable[str] = (),
        inputs: Iterable[str] = (),
        places: Sequence[int] | np.ndarray = (),
    ) -> Self:
        doubt = super().__new__(cls, text)
        doubt.kind, doubt.outputs, doubt.inputs = kind, tuple(outputs), tuple(inputs)
        doubt.places = np.asarray(places, int)
        return doubt

    @property
    def text(self) -> str:
        return str(self)

    def selected(self, places: np.ndarray) -> "Doubt":
        """The same doubt, for a result that has only the outputs at these places."""
        kept = np.flatnonzero(np.isin(places, self.places)) if self.places.size else ()
        return Doubt(self, self.kind, outputs=self.outputs, inputs=self.inputs, places=kept)


def distinct(*groups: Iterable[str]) -> tuple[Doubt, ...]:
    """Each text once, in order."""
    unique = dict.fromkeys(text for group in groups for text in group)
    return tuple(text if isinstance(text, Doubt) else Doubt(text) for text in unique)


_gathering: contextvars.ContextVar[list[Doubt] | None] = contextvars.ContextVar(
    "gathering", default=None
)


def warn(message: str, kind: DoubtKind = DoubtKind.OTHER, inputs: Iterable[str] = ()) -> None:
    """Raise a doubt. One that is a `Doubt` already keeps its data."""
    pass_on([message if isinstance(message, Doubt) else Doubt(message, kind, inputs=inputs)])


def pass_on(doubts: Iterable[Doubt]) -> None:
    """Hand doubts to the enclosing context, or else warn at the nearest line of user code."""
    if (outer := _gathering.get()) is not None:
        outer.extend(doubts)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(PACKAGE):
        frame, level = frame.f_back, level + 1
    for doubt in distinct(doubts):
        warnings.warn(doubt, UncertaintyWarning, stacklevel=level)


class WithheldDoubts:
    """A context whose list receives the doubts that are raised in it. Nobody else sees them."""

    def __enter__(self) -> list[Doubt]:
        self._doubts: list[Doubt] = []
        self._token = _gathering.set(self._doubts)
        return self._doubts

    def __exit__(self, *error: object) -> None:
        _gathering.reset(self._token)


class GatheredDoubts(WithheldDoubts):
    """The same, but what is left in the list is passed on at the end, also after an error."""

    def __exit__(self, *error: object) -> None:
        super().__exit__()
        if self._doubts and isinstance(error[1], Exception | None):
            pass_on(self._doubts)


class _InOneThread(threading.local):
    """A warning filter's pattern that matches in one thread only. Built-in methods are atomic."""

    match: Any = frozenset().__contains__


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Ignore another library's warnings in this thread, and in no other.

    `warnings.catch_warnings` puts back the whole list of filters that it found, so two threads that
    use it can leave each other's filters in force for good.
    """
    pattern = _InOneThread()
    pattern.match = "".__le__  # true of every message
    entry = ("ignore", pattern, Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        del pattern.match  # in case another thread has copied the list
        with contextlib.suppress(ValueError):
            filters.remove(entry)
