"""What autounc raises and warns of."""

import contextvars
import difflib
import os
from collections.abc import Iterable

PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """An input, argument or file that cannot be right. The message gives the cure."""

    __module__ = "autounc"


class UnknownNameError(InputError, KeyError, IndexError):
    """A failed look-up, which mappings and sequences also recognise as theirs."""

    __str__ = ValueError.__str__


class ModelError(Exception):
    """A model that cannot be traced, evaluated or solved."""

    __module__ = "autounc"


# The latest exception of a black box that was taken as NaN, for the message about that NaN.
last_failure = contextvars.ContextVar[str | None]("last_failure", default=None)


def explained_nan(message: str) -> str:
    failure = last_failure.get()
    last_failure.set(None)
    return f"{message}\n{failure}" if failure else message


class UncertaintyWarning(UserWarning):
    """A number was computed, but there is reason to doubt it."""

    __module__ = "autounc"


def suggest(name: object, known: Iterable[str], most: int = 12) -> str:
    """A sentence that offers the nearest known name, or else lists the known ones."""
    names = list(known)
    by_lower_case = {known_name.lower(): known_name for known_name in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose from {listing(names, most)}." if names else "There are none to choose from."


def listing(names: Iterable[str], most: int = 12) -> str:
    """Quoted names for a message, cut short where there are many."""
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def require_choice(parameter: str, given: object, choices: Iterable[str]) -> None:
    """Refuse an argument that is not one of a few words."""
    words = list(choices)
    if not isinstance(given, str) or given not in words:
        raise InputError(f"{parameter}={given!r} is not known. {suggest(given, words, len(words))}")
