"""Carrying out a command: evaluating or loading, then printing and writing."""

import argparse
import contextlib
import dataclasses
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import autounc
from autounc._atomic import require_replaceable
from autounc._budget.budget import budget
from autounc._budget.printable import Printable, Shown, writer_for
from autounc._cli.arguments import (
    argument_parser,
    as_flags,
    display_options,
    table_options,
    with_options,
)
from autounc._cli.head_start import keep_compiled_code
from autounc._cli.model_file import from_python, from_sheet, gathered_inputs, is_sheet
from autounc._doubts import GatheredDoubts, distinct
from autounc._errors import InputError, ModelError, UncertaintyWarning
from autounc._report.evaluation import evaluate
from autounc._report.report import WRITERS
from autounc._startup import INTERRUPTED, end_start_up
from autounc._text.characters import for_stream


def _run(arguments: argparse.Namespace, words: list[str]) -> Any:
    options = table_options(arguments)
    with GatheredDoubts() as of_python:
        job = None if is_sheet(arguments.model) else from_python(arguments.model)
    with GatheredDoubts() as of_tables:
        try:
            job = job or from_sheet(arguments.model, options["inputs"])
            inputs = gathered_inputs(job, arguments.inputs, arguments.observations, options)
        except InputError as error:
            raise InputError(as_flags(str(error), partial(with_options, words))) from None
    settings = {x: getattr(arguments, x) for x in ("trials", "seed", "method", "limits", "rule")}
    if arguments.p is not None:
        settings["p"] = arguments.p
    else:
        settings["k"] = job.k if arguments.k is None else arguments.k
    report = evaluate(job.model, inputs, units=job.units, along=job.along, **settings)
    said = distinct(of_python, of_tables, report.warnings)
    doubts = distinct(as_flags(doubt) if doubt in of_tables else doubt for doubt in said)
    return dataclasses.replace(report, warnings=doubts)


def _require_writable(paths: Sequence[str], sources: Sequence[str | None]) -> None:
    """Before the work, not after it."""
    read = [x for x in map(os.path.expanduser, filter(None, sources)) if os.path.exists(x)]
    for path in paths:
        writer_for(path, WRITERS)
        require_replaceable(path)
        if os.path.exists(path) and any(os.path.samefile(path, source) for source in read):
            raise InputError(f"-o {path} would overwrite a file that is being read. Rename it.")
        if not os.path.isdir(os.path.dirname(path) or "."):
            raise InputError(f"The folder of {path} does not exist. Make it first.")


def _deliver(found: Any, arguments: argparse.Namespace) -> None:
    """A saved result is shown as its budget if it has one, and otherwise as it prints."""
    shown = found
    if not isinstance(found, Printable):
        with contextlib.suppress(InputError):
            shown = budget(found)
    options = display_options(arguments)
    page = Shown(shown, options) if isinstance(shown, Printable) else shown
    try:
        is_unicode = for_stream("═ν", sys.stdout) == "═ν"
        if sys.stdout.isatty() and is_unicode and isinstance(shown, Printable):
            from rich.console import Console

            Console().print(page)
        else:
            print(for_stream(str(page), sys.stdout), flush=True)
    except BrokenPipeError:
        # The reader has seen enough, as with `| head`. The files are still wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    for path in arguments.output:
        if path.lower().endswith(".json"):
            autounc.save(found, path, samples=not arguments.no_samples)
        elif isinstance(shown, Printable):
            shown.write(path, **options)
        else:
            raise InputError(f"A {type(found).__name__} has no budget to write. Save a report.")


def _execute(words: list[str]) -> None:
    arguments = argument_parser().parse_args(words)
    given = (getattr(arguments, name, None) for name in ("model", "inputs", "observations", "file"))
    _require_writable(arguments.output, list(given))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UncertaintyWarning)  # The report prints them.
        found = (
            _run(arguments, words) if arguments.command == "run" else autounc.load(arguments.file)
        )
    with warnings.catch_warnings(record=True) as late:
        _deliver(found, arguments)
    for message in dict.fromkeys(str(warning.message) for warning in late):
        _tell(f"warning: {message}")


def _tell(message: str) -> None:
    print(for_stream(f"autounc: {message}", sys.stderr), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0; with 2 for bad input; or with 130 after Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        end_start_up()
        if argv is None and sys.argv[1:2] == ["run"]:
            keep_compiled_code()
        _execute(list(sys.argv[1:] if argv is None else argv))
    except (InputError, ModelError) as error:
        _tell(str(error))
        return 2
    except KeyboardInterrupt:
        _tell("interrupted")
        return INTERRUPTED
    return 0
