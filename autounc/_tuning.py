"""What XLA is to aim for when it compiles a program."""

import contextlib
import enum
import functools
from typing import Any

import jax


class Tuning(enum.Enum):
    """Only `PLAIN` code can be called inside `jit`."""

    PLAIN = ()
    # XLA stops at 256 bits unless told. Where 512 exist, they nearly halve the time of draws.
    LONG_RUN = (("xla_cpu_prefer_vector_width", 512),)
    # For code that runs on a few numbers a few times, so that only compiling it takes any time.
    SHORT_RUN = (("xla_backend_optimization_level", 0), ("xla_cpu_use_fusion_emitters", False))


@functools.cache
def compiler_options(tuning: Tuning) -> dict[str, Any] | None:
    """For `jax.jit`: as many of the options, from the first, as this version of XLA has."""
    for count in range(len(tuning.value), 0, -1):
        options = dict(tuning.value[:count])
        with contextlib.suppress(Exception):
            jax.jit(lambda: None, compiler_options=options).lower().compile()
            return options
    return None
