"""The step from each older format to the next, on the stored content."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from autounc._doubts import Doubt, DoubtKind
from autounc._joint.identity import derived_number
from autounc._storage.codecs import TEXT, as_json, expect
from autounc._storage.schema.kinds import OUTPUTS
from autounc._storage.schema.structure import DOUBTS

VERSION = 3
_KINDS_OF_FORMAT_1 = (
    *("inputs", "quantity", "first order", "second order", "sweep", "monte carlo", "convolution"),
    *("sobol indices", "worst case", "increment", "fit", "validation", "formula", "report"),
)
# In format 1, the most elements whose draws a Monte Carlo result kept for their dof or kind.
_MOST_TRACEABLE = 256
_SLICE = re.compile(r"\[.*(:|\.\.\.|\[).*\]")
# In formats 1 and 2, a warning about derivatives began with an output's name and ended with this.
_DISTRUST = "Derivatives cannot be trusted here; use monte_carlo."


def to_format_2(kind: str, content: Any) -> tuple[str, Any]:
    """Give each cause an identity that follows from its inputs, so that every load agrees."""
    expect(kind in _KINDS_OF_FORMAT_1, f"is {kind!r:.40}, which is no known kind")
    for part in list(_objects(content)):
        if "traceable" in part:
            draws, ours = part.pop("traceable"), part["schedule"]["sampler"] == "random"
            causes = _traceable(part["joint"]["causes"])
            part["followed"] = None if ours else {"causes": causes, "draws": draws}
    # From all the content, since two results may have had equal inputs that are independent.
    whole = derived_number(json.dumps(content, sort_keys=True))
    for part in _objects(content):
        if {"entries", "causes", "terms"} <= part.keys():
            _identify(part, whole)
    return kind, content


def to_format_3(kind: str, content: Any) -> tuple[str, Any]:
    """Give warnings the data that reports and fits used to read from their text."""
    for part in list(_objects(content)):
        # Only its name showed that an array was a slice, such as `T[1:]`.
        if part.get("kind") == "array" and _SLICE.search(str(part.get("name"))):
            part["cut_from"] = ""
        is_result = {"outputs", "joint", "rows"} <= part.keys()
        if is_result or {"entries", "causes", "terms"} <= part.keys():
            distrusts = is_result and any(_DISTRUST in text for text in part["warnings"])
            names = OUTPUTS.read(part["outputs"]).names if distrusts else ()
            doubts = DOUBTS.write(_as_doubt(text, names) for text in part["warnings"])
            part["warnings"] = json.loads(as_json(doubts))
    return kind, content


# For each older version, the step from its (kind, content) to those of the next.
MIGRATIONS = {1: to_format_2, 2: to_format_3}


def _as_doubt(text: Any, names: Sequence[str]) -> Doubt:
    if TEXT.read(text).startswith("A Poisson count of 0 has u = 0"):
        return Doubt(text, DoubtKind.ZERO_COUNT)
    if _DISTRUST not in text:
        return Doubt(text)
    openings = text, text.removeprefix("The derivative of ")
    named = [n for n, name in enumerate(names) if any(x.startswith(f"{name} ") for x in openings)]
    kind = DoubtKind.UNLISTED_DERIVATIVES if "more outputs)" in text else DoubtKind.DERIVATIVES
    return Doubt(text, kind, places=named)


def _objects(data: Any) -> Iterator[dict[str, Any]]:
    if isinstance(data, dict):
        yield data
        for item in data.values():
            yield from _objects(item)


def _identify(joint: dict[str, Any], whole: float) -> None:
    names: dict[int, str] = {}
    for place, entry in enumerate(joint["entries"]):
        terms = [term for term in joint["terms"] if term["entry"] == place]
        for number, term in enumerate(terms, 1):
            label = f".{term['effect']['label'] or number}" if len(terms) > 1 else ""
            if not term["effect"]["carried"]:
                names.setdefault(term["cause"], entry["name"] + label)
            term["effect"] |= {"share": None, "signed": False}
    remainders = {table["causes"][-1] for table in joint["tables"]}
    for number, cause in enumerate(joint["causes"]):
        joined = isinstance(cause["ensemble"], int)
        ensemble = derived_number(whole, "ensemble", cause["ensemble"]) if joined else 0.0
        cause["identity"] = [derived_number(whole, number), ensemble, 0.0]
        cause |= {"name": names.get(number), "basis": None, "is_remainder": number in remainders}
    for number, table in enumerate(joint["tables"]):
        table["run"] = derived_number(whole, "table", number)
        table |= {"absorbed": [], "remainder_share": 1.0, "inherited": 0.0}
    joint["ties"] = []


def _traceable(causes: list[dict[str, Any]]) -> list[int]:
    """The causes whose draws format 1 stored."""
    chosen = {number for number, cause in enumerate(causes) if cause["shared"]}
    room = _MOST_TRACEABLE
    for number in sorted(range(len(causes)), key=lambda n: math.prod(causes[n]["shape"])):
        cause, size = causes[number], math.prod(causes[number]["shape"])
        has_dof = cause["kind"] == "random" or any(map(str.isdigit, json.dumps(cause["dof"])))
        if has_dof and size <= room:
            chosen.add(number)
            room -= size
    return sorted(chosen)
