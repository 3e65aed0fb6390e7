"""This process's own threads, for work that leaves the interpreter free."""

import concurrent.futures
import functools
import os
from collections.abc import Callable
from typing import Any

import numpy as np


def own_threads() -> concurrent.futures.ThreadPoolExecutor:
    """One thread a core, kept between calls. Work on one of them must never wait for another."""
    return _pool_of(os.getpid())


def in_background(work: Callable[[], Any]) -> concurrent.futures.Future[Any]:
    """With the caller's settings for NumPy's errors."""
    return own_threads().submit(np.errstate(**np.geterr())(work))


@functools.cache
def _pool_of(process: int) -> concurrent.futures.ThreadPoolExecutor:
    """A forked process needs its own."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return concurrent.futures.ThreadPoolExecutor(cores or 1, "autounc")
