"""Assertions that many tests share."""

import contextlib

import jax
import numpy as np
import pytest


def close(expected, rel=1e-6, abs=0):
    """A published figure has about seven digits. Unlike pytest's default, 1e-13 is not 0."""
    plain = expected if isinstance(expected, dict) else np.asarray(expected)[()]
    return pytest.approx(plain, rel=rel, abs=abs)


def within_noise(found, expected, standard_error):
    """Four and a half standard errors: a sound sampler fails once in 150,000 checks."""
    assert np.all(np.abs(np.subtract(found, expected)) <= 4.5 * np.asarray(standard_error)), (
        f"{found} is not {expected} ± {standard_error}"
    )


def matches(result, *, value=None, u=None, interval=None, p=0.95):
    """A Monte Carlo result agrees with the limit of infinitely many trials."""
    errors = result.standard_errors(p)
    if value is not None:
        within_noise(result.value, value, errors.value)
    if u is not None:
        within_noise(result.u, u, errors.u)
    if interval is not None:
        within_noise(result.interval(p), interval, (errors.low, errors.high))


@contextlib.contextmanager
def compilations():
    """A list that gains an item for each program that XLA compiles."""
    seen, listening = [], True

    def listener(event, seconds, **_):
        if listening and event.endswith("backend_compile_duration"):
            seen.append(seconds)

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        yield seen
    finally:
        listening = False  # The oldest JAX that we support cannot unregister a listener.
