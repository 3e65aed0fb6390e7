"""This process's own threads, for work that releases the GIL."""

import concurrent.futures
import functools
import os
import threading
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

_NAME = "autounc"


def own_threads() -> concurrent.futures.ThreadPoolExecutor:
    """One thread a core, kept between calls. Work on one of them must never wait for another."""
    return _pool_of(os.getpid())


def in_background(work: Callable[[], Any]) -> concurrent.futures.Future[Any]:
    """With the caller's settings for NumPy's errors."""
    return own_threads().submit(np.errstate(**np.geterr())(work))


def on_all_cores(work: Callable[[Any], Any], items: Collection[Any]) -> list[Any]:
    """The result for each item.

    The caller does them all if it is itself one of the threads, or once they have ended at exit.
    """
    is_own = threading.current_thread().name.startswith(f"{_NAME}_")
    if len(items) < 2 or is_own or not threading.main_thread().is_alive():
        return list(map(work, items))
    return list(own_threads().map(work, items))


@functools.cache
def _pool_of(process: int) -> concurrent.futures.ThreadPoolExecutor:
    """A forked process needs its own."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return concurrent.futures.ThreadPoolExecutor(cores or 1, _NAME)
