"""Where batches run: on this machine's threads, or on an executor or a Dask cluster.

Summaries are always merged in the batches' order, so the result does not depend on the workers.
"""

import collections
import concurrent.futures
import functools
import pickle
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from autounc._arrays import Array
from autounc._doubts import warn
from autounc._errors import InputError, ModelError
from autounc._model.program.program import Program
from autounc._monte_carlo.checks import far_outputs
from autounc._monte_carlo.drawing.sampling import Sampler
from autounc._monte_carlo.drawing.schedule import Batch, Schedule
from autounc._monte_carlo.summaries import BatchRequest, BatchSummary, summarise
from autounc._monte_carlo.trials import Evaluator, evaluator
from autounc._precision import host_precision, is_single_host
from autounc._public_calls import lenient
from autounc._threads import own_threads

_FRESH_MODULE = (
    "A worker imports the model's module afresh, so pass what you have changed in it as an input "
    "instead."
)


class _StaleModelError(Exception):
    """A worker's model has the right estimates, but not the right spread."""


class Job(NamedTuple):
    """All that decides the trials of a run."""

    program: Program
    sampler: Sampler
    seed: Array
    # As in `Schedule`.
    generator: Any = None


def _probed(job: Job, ready: Evaluator) -> np.ndarray:
    try:
        return far_outputs(ready, job.program.spare_calls // 8)
    except ModelError:  # The model refuses the far tails.
        return ready.at(job.sampler.joint.flat_values(), 1)


@lenient
def run_batch(
    ready: Evaluator,
    seed: Array,
    schedule: Schedule,
    request: BatchRequest,
    batch: Batch,
    into: np.ndarray | None = None,
) -> BatchSummary:
    samples = np.empty((ready.outputs.size, batch.stop - batch.start)) if into is None else into
    ready.fill(samples, seed, schedule, batch)
    return summarise(samples, request)


@functools.lru_cache(maxsize=2)
@lenient
def _prepared(payload: bytes) -> tuple[Evaluator, Array, Schedule, BatchRequest]:
    """A worker traces and compiles once for all its batches."""
    is_single, version, rest = pickle.loads(payload)
    with host_precision(is_single):
        job, schedule, request, expected = pickle.loads(rest)
    ready = evaluator(job.program, job.sampler)
    found = _probed(job, ready)
    if version != jax.__version__:
        raise InputError(
            f"A worker has JAX {jax.__version__} and this process {version}, so they would draw "
            "different numbers. Install one version everywhere."
        )
    is_alike = found.shape == expected.shape
    if not (is_alike and np.allclose(found[:, 0], expected[:, 0], 1e-11, 0, equal_nan=True)):
        raise ModelError(f"The model gives another value on a worker than here. {_FRESH_MODULE}")
    # Another processor may round otherwise, and a cancellation magnifies that.
    size = np.where(np.isfinite(expected), abs(expected), 0.0).max(axis=1, keepdims=True)
    if not np.isclose(found, expected, 1e-9, 1e-11 * size, equal_nan=True).all():
        raise _StaleModelError
    return ready, job.seed, schedule, request


def _run_payload(payload: bytes, batch: Batch) -> BatchSummary:
    return run_batch(*_prepared(payload), batch)


def _in_order(
    submit: Callable[[Batch], Any], batches: Iterable[Batch], ahead: int
) -> Iterator[Any]:
    """Results in the batches' order, with a bounded number of them under way."""
    waiting: collections.deque[Any] = collections.deque()
    try:
        for batch in batches:
            waiting.append(submit(batch))
            if len(waiting) > ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


def require_usable(executor: Any) -> None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor={executor!r} must be a concurrent.futures executor or a Dask Client."
        )
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise InputError(
            "This pool forks its processes, in which JAX would hang. Make it with "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )


def summaries(
    job: Job,
    ready: Evaluator,
    executor: Any,
    schedule: Schedule,
    request: BatchRequest,
    batches: Sequence[Batch],
    store: np.ndarray | None,
) -> Generator[BatchSummary, None, None]:
    """Run the batches. Workers that share this memory write samples straight into `store`."""

    def here(batch: Batch) -> BatchSummary:
        into = None if store is None else store[:, batch.start : batch.stop]
        return run_batch(ready, job.seed, schedule, request, batch, into)

    if executor is None and job.program.trace.boxes:
        yield from map(here, batches)  # The user's code may not be thread-safe.
    elif executor is None or isinstance(executor, concurrent.futures.ThreadPoolExecutor):
        pool: Any = executor or own_threads()
        ahead = 4 * getattr(pool, "_max_workers", 4)
        yield from _in_order(functools.partial(pool.submit, here), batches, ahead)
    else:
        done = 0
        try:
            for summary in _elsewhere(executor, _payload(job, ready, schedule, request), batches):
                yield summary
                done += 1
        except _StaleModelError:
            warn(
                "Away from the estimates, the model gives other values on a worker than here, so "
                f"the trials ran here. {_FRESH_MODULE}"
            )
            yield from summaries(job, ready, None, schedule, request, batches[done:], store)


def _payload(job: Job, ready: Evaluator, schedule: Schedule, request: BatchRequest) -> bytes:
    import cloudpickle

    try:
        rest = cloudpickle.dumps((job, schedule, request, _probed(job, ready)))
        return pickle.dumps((is_single_host(), jax.__version__, rest))
    except (pickle.PicklingError, TypeError) as error:
        raise ModelError(
            f"The model cannot be sent to workers: {error}. Keep open files, locks and the like "
            "out of what it refers to."
        ) from error


def _elsewhere(executor: Any, payload: bytes, batches: Iterable[Batch]) -> Iterator[BatchSummary]:
    workers, sent = getattr(executor, "_max_workers", 4), payload
    if hasattr(executor, "nthreads"):
        # As a task, unlike scattered data, Dask can make the payload again if a worker is lost.
        workers, sent = sum(executor.nthreads().values()), executor.submit(bytes, payload)
    submit = functools.partial(executor.submit, _run_payload, sent)
    return _in_order(submit, batches, 4 * max(2, workers))
