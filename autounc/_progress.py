"""A progress bar for long runs: on a terminal and in a notebook, never in a pipe."""

import contextlib
import contextvars
import importlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

ProgressCallback = Callable[[int, int], None]

# In seconds: until a bar appears by default, and between the reports from within a batch.
_PATIENCE, _INTERVAL = 1.0, 0.1
_within_batch = contextvars.ContextVar[ProgressCallback | None]("within_batch", default=None)


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextlib.contextmanager
def _terminal_bar(title: str) -> Iterator[ProgressCallback]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=console.is_terminal) as bar:
        task = bar.add_task(title)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextlib.contextmanager
def _notebook_bar(unit: str) -> Iterator[ProgressCallback]:
    """Plain HTML, because Rich's own notebook bar needs ipywidgets."""
    display = importlib.import_module("IPython.display").display
    handle, shown = display({"text/html": ""}, raw=True, display_id=True), -1

    def update(done: int, total: int) -> None:
        nonlocal shown
        if shown != (shown := 100 * done // total):
            bar = f'<progress value="{done}" max="{total}"></progress> {done:,} of {total:,} {unit}'
            handle.update({"text/html": bar}, raw=True)

    try:
        yield update
    finally:
        handle.update({"text/html": ""}, raw=True)


@contextlib.contextmanager
def reporter(
    progress: Any, title: str = "Monte Carlo", unit: str = "trials", *, total: int = 0
) -> Iterator[ProgressCallback]:
    """`progress` is None to show a bar once a run proves long, a bool, or a function.

    A reporter within another counts the items of the outer one's current batch. For that, the
    outer one needs its `total` before its own first report.
    """
    if outer := _within_batch.get():
        yield outer
        return
    finished, shown, due = 0, 0, time.monotonic() + _INTERVAL

    def report(done: int, planned: int) -> None:
        nonlocal finished, total, shown
        finished, total, shown = done, planned, max(shown, done)
        show(shown, total)

    def within(done: int, _: int) -> None:
        nonlocal shown, due
        if time.monotonic() > due and shown < finished + done < total:
            shown, due = finished + done, time.monotonic() + _INTERVAL
            show(shown, total)

    token = _within_batch.set(within)
    try:
        with _display(progress, title, unit) as show:
            yield report
    finally:
        _within_batch.reset(token)


@contextlib.contextmanager
def _display(progress: Any, title: str, unit: str) -> Iterator[ProgressCallback]:
    if callable(progress):
        yield progress
        return
    notebook = _in_notebook()
    watched = notebook or (sys.stderr is not None and sys.stderr.isatty())
    wanted = watched if progress is None else bool(progress)
    due = time.monotonic() + (_PATIENCE if progress is None else 0.0)
    with contextlib.ExitStack() as stack:
        bar: ProgressCallback | None = None

        def report(done: int, total: int) -> None:
            nonlocal bar
            if bar is None and wanted and time.monotonic() >= due:
                bar = stack.enter_context(_notebook_bar(unit) if notebook else _terminal_bar(title))
            if bar is not None:
                bar(done, total)

        yield report
