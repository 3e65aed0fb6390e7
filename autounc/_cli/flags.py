"""The readers' messages name Python keywords and calls; on the command line those are flags."""

import ast
import re
import shlex
from collections.abc import Callable, Mapping
from typing import Any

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
