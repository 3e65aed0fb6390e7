"""Silencing another library's warnings in one thread, and in no other.

`warnings.catch_warnings` puts back the whole list of filters that it found. Two threads that use it
can therefore leave each other's filters in force for good.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any


class _InOneThread(threading.local):
    """Stands for a filter's pattern. Built-in methods cannot be interrupted by another thread."""

    match: Any = frozenset().__contains__


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Ignore the warnings that this thread raises."""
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
