"""The command's arguments, and the readers' messages put in terms of its flags."""

import argparse
import ast
import re
import shlex
from collections.abc import Callable, Mapping
from typing import Any, get_args

from autounc._arguments import DecisionRule
from autounc._budget.options import SECTIONS, LayoutName, Quote
from autounc._monte_carlo.method import TRIALS
from autounc._page.blocks import TableSpan
from autounc._version import VERSION

_EXAMPLES = """\
examples:
  autounc run impedance.py -o impedance.tex -o impedance.json
  autounc run budget.xlsx --layout calibration -o budget.pdf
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


def _limit(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor none") from None


def _sheet(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def _heading(text: str) -> tuple[str, str]:
    heading, _, meaning = text.rpartition("=")
    if not heading:
        raise argparse.ArgumentTypeError(f"{text!r} is not a heading with its meaning: Wert=value")
    return heading, meaning


def _group(text: str) -> tuple[str, list[str]]:
    name, _, members = text.partition("=")
    if not (name and members):
        raise argparse.ArgumentTypeError(f"{text!r} is not a group such as Background=B_e,B_mu")
    # A comma within brackets belongs to an index.
    return name, [member.strip() for member in re.split(r",(?![^\[]*\])", members)]


def _period(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    try:
        return name, float(number)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a period such as 360 or phi=360"
        ) from None


def argument_parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = argparse.ArgumentParser(
        "autounc", description="Evaluate the measurement uncertainty of a JAX model.", **style
    )
    parser.add_argument("--version", action="version", version=f"autounc {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser(
        "run", help="print the report of a model file or a budget sheet", **style
    )
    run.add_argument(
        "model",
        metavar="FILE",
        help="Python that defines model, and perhaps inputs, units and along; or a budget sheet",
    )
    run.add_argument("--inputs", metavar="FILE", help="a budget sheet, or saved inputs or a result")
    run.add_argument("--observations", metavar="FILE", help="columns of repeated readings")
    run.add_argument(
        "--trials", metavar="N", type=_count, default=TRIALS, help="of Monte Carlo (1e6)"
    )
    run.add_argument("--seed", metavar="N", type=int, default=0, help="fixes the draws (0)")
    coverage = run.add_mutually_exclusive_group().add_argument
    coverage("-p", type=float, help="the coverage probability (0.95)")
    coverage("-k", type=float, help="a fixed coverage factor (that of a sheet that states one)")
    run.add_argument("--method", choices=("first order", "Monte Carlo"), help="the one to quote")
    run.add_argument(
        "--limits", nargs=2, metavar=("LOW", "HIGH"), type=_limit, help="of tolerance; or none"
    )
    run.add_argument("--rule", choices=get_args(DecisionRule), help="the decision rule for those")
    show = commands.add_parser("show", help="print a saved report or result")
    show.add_argument("file", metavar="RESULT.json")
    for command in (run, show):
        command.add_argument(
            "-o",
            "--output",
            metavar="FILE",
            action="append",
            default=[],
            help="also write .tex, .sty, .pdf, .html, .md, .csv, .txt or .json; may be repeated",
        )
        look = command.add_argument_group("how it is shown").add_argument
        look("--layout", choices=get_args(LayoutName), help="stated widths; or all in one table")
        look("--relative", action="store_true", help="the matrix in per cent")
        look(
            "--group",
            metavar="NAME=A,B",
            nargs="+",
            action="extend",
            type=_group,
            help="subtotals of inputs or sources",
        )
        look("--quote", choices=get_args(Quote), help="whether +/- is u, U or the u of each group")
        look("--rounding", choices=["up"], help="of the result's u and U")
        look("--sections", metavar="NAME", nargs="+", choices=SECTIONS, help=", ".join(SECTIONS))
        look("--no-notes", action="store_true", help="tables without their notes")
        look("--span", choices=get_args(TableSpan), help="the width that LaTeX is laid out for")
        command.add_argument(
            "--no-samples", action="store_true", help="leave Monte Carlo's trials out of a .json"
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
    table(
        "--headings",
        metavar="HEADING=MEANING",
        nargs="+",
        type=_heading,
        help="what the budget sheet's own headings mean",
    )
    table("--columns", metavar="NAME", nargs="+", help="the columns of readings to use")
    table("--names", metavar="NAME", nargs="+", help="headings for readings that have none")
    table("--header", metavar="ROW", type=int, help="the number of the readings' header row")
    table("--independent", action="store_true", help="the readings were not simultaneous")
    table("--omit-failed", action="store_true", help="leave out gaps and failed readings")
    table(
        "--autocorrelation",
        action=argparse.BooleanOptionalAction,
        help="allow for serial correlation in the readings, or take them as independent",
    )
    table(
        "--observations-period",
        metavar="[NAME=]TURN",
        nargs="+",
        type=_period,
        help="the period of readings that are angles",
    )
    return parser


def display_options(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("layout", "relative", "quote", "rounding", "sections", "span")
    groups: dict[str, list[str]] = {}
    for name, members in arguments.group or ():
        groups.setdefault(name, []).extend(members)
    options = {name: getattr(arguments, name) for name in names}
    return options | {"notes": not arguments.no_notes, "group": groups or None}


def table_options(arguments: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """The keywords for reading the "inputs" and the "observations"."""
    common = {name: getattr(arguments, name) for name in (*_TEXT_OPTIONS, "sheet")}
    readings = {name: getattr(arguments, name) for name in _READINGS_OPTIONS}
    readings["sheet"] = arguments.observations_sheet or arguments.sheet
    readings["simultaneous"] = not arguments.independent
    readings["nan_policy"] = "omit" if arguments.omit_failed else "raise"
    periods = dict(arguments.observations_period or ())
    readings["period"] = periods[""] if list(periods) == [""] else periods or None
    readings["autocorrelation"] = arguments.autocorrelation
    budget = {"ignore": arguments.ignore, "headings": dict(arguments.headings or ())}
    return {"inputs": common | budget, "observations": common | readings}


_KEYWORDS = "decimal|delimiter|encoding|sheet|columns|names|header|ignore|headings"
_SWITCHES = {
    "simultaneous=False": "--independent",
    "nan_policy='omit'": "--omit-failed",
    "autocorrelation=True": "--autocorrelation",
    "autocorrelation=False": "--no-autocorrelation",
}
_CALL = re.compile(r"    (read_\w+)\(.*\)")


def as_flags(message: str, command: Callable[[str, Mapping[str, Any]], str] | None = None) -> str:
    """`command` gives the command line that stands for a call of a reader with some keywords."""
    lines = []
    for line in message.split("\n"):
        if command and (found := _CALL.fullmatch(line)):
            call: Any = ast.parse(line.strip(), mode="eval").body
            keywords = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
            lines.append(f"    {command(found[1], keywords)}")
        else:
            lines.append(_in_prose(line))
    return "\n".join(lines)


def _in_prose(line: str) -> str:
    for keyword, flag in _SWITCHES.items():
        line = line.replace(keyword, flag)
    line = re.sub(r"\bperiod= ?", "--observations-period ", line)
    line = re.sub(
        rf"\b({_KEYWORDS})=\[([^\]]*)\]", lambda m: f"--{m[1]} {m[2].replace(', ', ' ')}", line
    )
    return re.sub(
        rf"\b({_KEYWORDS})=(?=(\S?))",
        lambda m: f"--{m[1]}" + " " * bool(re.match(r"[\w\"']", m[2])),
        line,
    )


def with_options(words: list[str], function: str, keywords: Mapping[str, Any]) -> str:
    """The command as it was typed, and then the flags that it lacks. A later flag prevails."""
    words = ["autounc", *words]
    for key, value in keywords.items():
        if key == "period":  # It can only have been typed.
            continue
        is_readings_sheet = key == "sheet" and function == "read_observations"
        flag = _SWITCHES.get(
            f"{key}={value!r}", "--observations-sheet" if is_readings_sheet else ""
        )
        if flag in _SWITCHES.values():
            values = []
        elif isinstance(value, dict):
            values = [f"{name}={'...' if x is ... else x}" for name, x in value.items()]
        else:
            values = list(map(str, value if isinstance(value, list) else [value]))
        added = [flag or f"--{key}", *values]
        if not any(words[i : i + len(added)] == added for i in range(len(words))):
            words += added
    return shlex.join(words)
