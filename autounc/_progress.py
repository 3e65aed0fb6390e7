"""A progress bar for long runs: on a terminal and in a notebook, never in a pipe."""

import contextlib
import importlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

ProgressCallback = Callable[[int, int], None]

_PATIENCE = 1.0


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
    progress: Any, title: str = "Monte Carlo", unit: str = "trials"
) -> Iterator[ProgressCallback]:
    """`progress` is None to show a bar once a run proves long, a bool, or a function."""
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
