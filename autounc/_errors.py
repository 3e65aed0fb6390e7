"""What autounc raises and warns of."""

import contextlib
import contextvars
import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator

PACKAGE = os.path.dirname(__file__) + os.sep

_records: contextvars.ContextVar[tuple[list[str], ...]] = contextvars.ContextVar(
    "records", default=()
)


class InputError(ValueError):
    """An input, argument or file that cannot be right. The message gives the cure."""

    __module__ = "autounc"


class UnknownNameError(InputError, KeyError, IndexError):
    """A failed look-up, which mappings and sequences also recognise as theirs."""

    __str__ = ValueError.__str__


class ModelError(Exception):
    """A model that cannot be traced, evaluated or solved."""

    __module__ = "autounc"


class UncertaintyWarning(UserWarning):
    """A number was computed, but there is reason to doubt it."""

    __module__ = "autounc"


def warn(message: str) -> None:
    """Issue an `UncertaintyWarning` at the nearest line outside this package."""
    for record in _records.get():
        record.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UncertaintyWarning, stacklevel=level)


@contextlib.contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collect what `warn` says, so that a result can repeat it whatever the warning filters."""
    record: list[str] = []
    token = _records.set((*_records.get(), record))
    try:
        yield record
    finally:
        _records.reset(token)


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists the known ones."""
    names = list(known)
    by_lower_case = {known_name.lower(): known_name for known_name in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose from {listing(names)}." if names else "There are none to choose from."


def listing(names: Iterable[str], most: int = 12) -> str:
    """Quoted names for a message, cut short where there are many."""
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def require_choice(parameter: str, given: object, choices: Iterable[str]) -> None:
    """Refuse an argument that is not one of a few words."""
    words = list(choices)
    if not isinstance(given, str) or given not in words:
        raise InputError(f"{parameter}={given!r} is not known. {suggest(given, words)}")
