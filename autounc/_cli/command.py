"""The command line: arguments, and nothing else."""

import argparse
import contextlib
import dataclasses
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from autounc import __version__
from autounc._budget.budget import budget
from autounc._budget.printable import Printable, writer_for
from autounc._cli.model_file import gathered_inputs, read_model
from autounc._errors import InputError, ModelError, UncertaintyWarning, recorded_warnings
from autounc._monte_carlo.method import TRIALS
from autounc._report.evaluation import evaluate
from autounc._report.report import WRITERS
from autounc._storage.saving import load, save

_EXAMPLES = """\
examples:
  autounc run impedance.py -o impedance.tex -o impedance.json
  autounc run model.py --inputs budget.xlsx --observations readings.csv -p 0.99
  autounc show impedance.json -o impedance.html

a model file:
  import autounc as au

  def model(U, I):
      return {"R": U / I}

  inputs = {"U": au.Normal(5.0, 0.003, unit="V"), "I": au.Uniform(0.02, "0.1 %", unit="A")}
  units = {"R": "ohm"}
"""
_TEXT_OPTIONS = ("decimal", "delimiter", "encoding")
_READINGS_OPTIONS = ("columns", "names", "header")


def _count(text: str) -> int:
    try:
        if (number := float(text)).is_integer():
            return int(number)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number such as 100000 or 1e6")


def _sheet(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = argparse.ArgumentParser(
        "autounc", description="Evaluate the measurement uncertainty of a JAX model.", **style
    )
    parser.add_argument("--version", action="version", version=f"autounc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="evaluate a model file, and print its report", **style)
    run.add_argument(
        "model", metavar="MODEL.py", help="defines model, and may define inputs and units"
    )
    run.add_argument("--inputs", metavar="FILE", help="a budget sheet, or saved inputs or a result")
    run.add_argument("--observations", metavar="FILE", help="columns of repeated readings")
    run.add_argument(
        "--trials", metavar="N", type=_count, default=TRIALS, help="of Monte Carlo (1e6)"
    )
    run.add_argument("--seed", metavar="N", type=int, default=0, help="fixes the draws (0)")
    run.add_argument("-p", type=float, default=0.95, help="the coverage probability (0.95)")
    show = commands.add_parser("show", help="print a saved report or result")
    show.add_argument("file", metavar="RESULT.json")
    for command in (run, show):
        command.add_argument(
            "-o",
            "--output",
            metavar="FILE",
            action="append",
            default=[],
            help="also write .tex, .pdf, .html, .md, .csv, .txt or .json; may be repeated",
        )
    table = run.add_argument_group("for tables that leave something open").add_argument
    table("--decimal", metavar="MARK", help='the decimal mark, "." or ","')
    table("--delimiter", metavar="CHAR", help="one character, or tab, space or none")
    table("--encoding", metavar="NAME", help="a code page, such as cp1251")
    table("--sheet", metavar="NAME", type=_sheet, help="the sheet of a workbook, by name or number")
    table(
        "--observations-sheet", metavar="NAME", type=_sheet, help="the same for the readings alone"
    )
    table("--ignore", metavar="NAME", nargs="+", help="columns of the budget sheet to leave out")
    table("--columns", metavar="NAME", nargs="+", help="the columns of readings to use")
    table("--names", metavar="NAME", nargs="+", help="headings for readings that have none")
    table("--header", metavar="ROW", type=int, help="the number of the readings' header row")
    table("--independent", action="store_true", help="the readings were not simultaneous")
    return parser


def _table_options(arguments: argparse.Namespace) -> dict[str, dict[str, Any]]:
    common = {name: getattr(arguments, name) for name in (*_TEXT_OPTIONS, "sheet")}
    readings = {name: getattr(arguments, name) for name in _READINGS_OPTIONS}
    readings["sheet"] = arguments.observations_sheet or arguments.sheet
    readings["simultaneous"] = not arguments.independent
    return {"inputs": common | {"ignore": arguments.ignore}, "observations": common | readings}


def _as_flags(message: str) -> str:
    """The readers' messages name Python keywords; here those are flags."""
    keywords = "|".join([*_TEXT_OPTIONS, *_READINGS_OPTIONS, "sheet", "ignore"])
    message = message.replace("simultaneous=False", "--independent")
    message = re.sub(
        rf"\b({keywords})=\[([^\]]*)\]", lambda m: f"--{m[1]} {m[2].replace(', ', ' ')}", message
    )
    return re.sub(
        rf"\b({keywords})=(?=(\S?))",
        lambda m: f"--{m[1]}" + " " * bool(re.match(r"[\w\"']", m[2])),
        message,
    )


def _run(arguments: argparse.Namespace) -> Any:
    with recorded_warnings() as recorded:
        model, inputs, units = read_model(arguments.model)
        try:
            options = _table_options(arguments)
            inputs = gathered_inputs(inputs, arguments.inputs, arguments.observations, options)
        except InputError as error:
            raise InputError(_as_flags(str(error))) from None
    settings = {"p": arguments.p, "trials": arguments.trials, "seed": arguments.seed}
    report = evaluate(model, inputs, units=units, **settings)
    doubts = dict.fromkeys([*map(_as_flags, recorded), *report.warnings])
    return dataclasses.replace(report, warnings=tuple(doubts))


def _require_writable(paths: Sequence[str], sources: Sequence[str | None]) -> None:
    """Before the work, not after it."""
    read = {os.path.realpath(source) for source in sources if source}
    for path in paths:
        writer_for(path, WRITERS)
        if os.path.realpath(path) in read:
            raise InputError(f"-o {path} would overwrite a file that is being read. Rename it.")
        if not os.path.isdir(os.path.dirname(path) or "."):
            raise InputError(f"The folder of {path} does not exist. Make it first.")


def _deliver(found: Any, paths: Sequence[str]) -> None:
    """A saved result is shown as its budget if it has one, and otherwise as it prints."""
    shown = found
    if not isinstance(found, Printable):
        with contextlib.suppress(InputError):
            shown = budget(found)
    try:
        if sys.stdout.isatty() and isinstance(shown, Printable):
            from rich.console import Console

            Console().print(shown)
        else:
            print(shown, flush=True)
    except BrokenPipeError:
        # The reader has seen enough, as with `| head`. The files are still wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    for path in paths:
        if path.lower().endswith(".json"):
            save(found, path)
        elif isinstance(shown, Printable):
            shown.write(path)
        else:
            raise InputError(f"A {type(found).__name__} has no budget to write. Save a report.")


def _execute(arguments: argparse.Namespace) -> None:
    given = (getattr(arguments, name, None) for name in ("model", "inputs", "observations", "file"))
    _require_writable(arguments.output, list(given))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UncertaintyWarning)  # The report prints them.
        found = _run(arguments) if arguments.command == "run" else load(arguments.file)
    with warnings.catch_warnings(record=True) as late:
        _deliver(found, arguments.output)
    for message in dict.fromkeys(str(warning.message) for warning in late):
        print(f"autounc: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0; with 2 for bad input; or with 130 after Ctrl-C."""
    arguments = _parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        _execute(arguments)
    except (InputError, ModelError) as error:
        print(f"autounc: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("autounc: interrupted", file=sys.stderr)
        return 130
    return 0
