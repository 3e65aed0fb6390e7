"""The identity by which a cause is recognised in every input and result that has it.

An identity is three random whole numbers in a float64 array, so that it passes through `jit` and
`grad` as data: one for the cause, one for its ensemble, and one for the object that described it.

One that is made inside a JAX transformation is compiled into the code, and would come out of every
call alike. It is marked by a minus sign, and drawn afresh when the transformation returns it.
"""

import collections
import functools
import hashlib
import itertools
import math
import os
import threading
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import jax
import numpy as np

from autounc._arrays import Array, is_traced, namespace
from autounc._precision import current_trace, is_single_host, is_transforming

OWN, ENSEMBLE, DESCRIPTION = range(3)


class _IssuedNumbers(threading.local):
    """The numbers that each recent transformation gave out."""

    def __init__(self) -> None:
        self.recent: collections.deque[tuple[Any, set[float]]] = collections.deque(maxlen=64)

    def in_this_trace(self) -> set[float]:
        trace = current_trace()
        return next((numbers for known, numbers in self.recent if known == trace), set())

    def in_running_traces(self) -> set[float]:
        """Those of this transformation, and of all that it is nested in."""
        running = (numbers for known, numbers in self.recent if _is_running(known))
        return self.in_this_trace().union(*running)

    def record(self, numbers: list[float]) -> None:
        if known := self.in_this_trace():
            known.update(numbers)
        else:
            self.recent.append((current_trace(), set(numbers)))


def _is_running(state: Any) -> bool:
    trace: Any = getattr(state, "_trace_ref", lambda: None)()
    return hasattr(trace, "is_valid") and trace.is_valid()


_issued = _IssuedNumbers()
_lock = threading.Lock()


def random_numbers(*shape: int) -> np.ndarray:
    """Positive and of 52 bits. They come from the system, so no seed or fork can repeat them."""
    if is_single_host():
        return np.reshape([random_number() for _ in range(math.prod(shape))], shape)
    bits = np.frombuffer(os.urandom(8 * math.prod(shape)), np.uint64).reshape(shape)
    return (bits >> np.uint64(12)).astype(float) + 1


def random_number() -> float:
    """One of `random_numbers`, without the cost of an array."""
    if is_single_host():  # So few bits would soon repeat by chance, so they are counted instead.
        return _number_from(next(_counter_of(os.getpid())).to_bytes(8))
    return _number_from(os.urandom(8))


@functools.cache
def _counter_of(process: int) -> Iterator[int]:
    return itertools.count(int.from_bytes(os.urandom(4)))


def _number_from(bits: bytes) -> float:
    if is_single_host():  # One of the whole numbers from 2**24 to 2**120 that float32 can hold.
        exponent, fraction = divmod(int.from_bytes(bits) % (96 << 23), 2**23)
        return math.ldexp(2**23 + fraction, exponent + 1)
    return float(int.from_bytes(bits) >> 12) + 1


def new_numbers(count: int) -> np.ndarray:
    """Numbers for new causes."""
    global _last_issued
    numbers = random_numbers(count)
    if not is_transforming():
        return numbers
    with _lock:
        falling = _last_issued - np.cumsum(numbers % 2**20 + 1)
        _last_issued = float(falling.min(initial=_last_issued))
    _issued.record(falling.tolist())
    return falling


# Numbers that are made inside transformations fall in random steps, and so tell their order.
_last_issued = -(random_number() // 2)


def derived_number(*parts: Any) -> float:
    """A number that is the same whenever it is made from the same arrays and text."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return _number_from(digest.digest()[:8])


def key_of(identity: Array) -> Hashable:
    """Equal for two identities that are known to be the same. A tracer is known only as itself."""
    return ("traced", id(identity)) if is_traced(identity) else float(identity[OWN])


def are_one(first: Array, second: Array) -> Array:
    """Whether two identities, of which one at least is traced, turn out to be the same."""
    xp, number = namespace(first, second), first[OWN]
    same = number == second[OWN]
    if is_traced(first) and is_traced(second):
        # Compiled code that has returned gave one number to the quantities of all its calls. A
        # number that is newer than this code can only come from a transformation that calls it.
        running = xp.isin(number, np.array([*_issued.in_running_traces(), 0.0]))
        same &= (number > 0) | (number < _last_issued) | running
    return same


def keys_in_conflict(copies: Iterable[tuple[Hashable, Array]]) -> set[Hashable]:
    """The keys whose copies of an array, or of None, are not known to be equal."""
    firsts: dict[Hashable, Array] = {}
    conflicts = set()
    for key, array in copies:
        first: Array = firsts.setdefault(key, array)
        if first is not array and (is_traced(first, array) or not np.array_equal(first, array)):
            conflicts.add(key)
    return conflicts


def has_left_its_trace(identity: Array) -> bool:
    """Whether it was made inside a transformation, and has just come out of that."""
    if not isinstance(identity, jax.Array) or isinstance(identity, jax.core.Tracer):
        return False
    first = np.asarray(identity).flat[:1]
    return bool((first < 0).any()) and float(first[0]) not in _issued.in_this_trace()
