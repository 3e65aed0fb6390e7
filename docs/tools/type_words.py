"""A type annotation in the words of docs/api.md, as reStructuredText.

Spelt out, the type of an array-like argument fills half a screen, and names private modules.
"""

import dataclasses
import inspect
import json
import re
import types
import typing
from collections import abc
from typing import Any, Literal, get_args, get_origin

from typing_extensions import TypeAliasType

import autounc as au

WORDS = {
    "Any": "",
    "object": "",
    "SupportsFloat": "number",
    "float": "number",
    "int": "integer",
    "integer": "integer",
    "complex": "complex number",
    "SupportsArray": "array",
    "Array": "array",
    "ndarray": "array",
    "np.ndarray": "array",
    "str": "text",
    "Hashable": "label",
    "PathLike": "path",
    "Callable": "function",
    "Executor": "executor",
    "ScipyDistribution": "frozen SciPy distribution",
    "Axes": "Matplotlib axes",
    "Face": "result",
    "Assessed": "Report",
    "Self": "the same class",
    "NoneType": "None",
}
NUMERIC = {"*number*", "*complex number*", "*array*"}


def word(name: str) -> list[str]:
    name = WORDS.get(name, name)
    return [f"`{name}`" if name in au.__all__ else f"*{name}*"] if name else []


def listed(items: list[str], last: str = "or") -> str:
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def container(name: str, items: list[str]) -> list[str]:
    return (
        [f"*{name} of* " + (f"({listed(items)})" if items[1:] else items[0])]
        if items
        else word(name)
    )


def of_class(kind: type) -> list[str]:
    """A class that has no public name goes by its public base, or else by its fields."""
    if kind.__name__ in WORDS or not kind.__module__.startswith("autounc"):
        return word(kind.__name__.rpartition(".")[2])
    for base in kind.__mro__:
        if getattr(au, base.__name__, None) is base:
            return word(base.__name__)
    if dataclasses.is_dataclass(kind) or issubclass(kind, tuple):
        fields = listed([f"`.{name}`" for name in inspect.get_annotations(kind)], "and")
        return [f"*{'function' if '__call__' in vars(kind) else 'record'} with* {fields}"]
    raise LookupError(f"{kind} is in a public signature. Give it a word in WORDS of {__file__}.")


def choices(annotation: Any) -> list[str]:
    """The things that an annotation allows, each once. There are none if it allows anything."""
    if isinstance(annotation, TypeAliasType):
        return choices(annotation.__value__)
    origin, parts = get_origin(annotation), get_args(annotation)
    if isinstance(annotation, str):
        return [found for name in annotation.split(" | ") for found in word(name)]
    if origin in (typing.Union, types.UnionType):
        found = list(dict.fromkeys(choice for part in parts for choice in choices(part)))
        return sorted(found, key=lambda choice: choice == "*None*")
    if origin is Literal:
        return [f"`{json.dumps(part)}`" for part in parts]
    if origin is typing.Unpack:
        return [f"`{name}=`" for name in parts[0].__annotations__]
    if origin in (dict, abc.Mapping):
        return container("dict", choices(parts[1]))
    if origin is tuple and ... not in parts:
        return container("pair" if len(parts) == 2 else "tuple", choices(typing.Union[parts]))  # noqa: UP007
    if origin in (tuple, list, abc.Sequence, abc.Iterable, abc.Collection):
        items = choices(parts[0])
        if items and set(items) <= NUMERIC:
            return word("array")
        return container("tuple" if origin is tuple else "list", items)
    kind = origin or annotation
    return of_class(kind) if inspect.isclass(kind) else word(kind.__name__)


def in_words(annotation: Any) -> str:
    found = [] if annotation in (None, inspect.Signature.empty) else choices(annotation)
    return "" if found == ["*None*"] else listed(found)


def returned_by(function: Any) -> str:
    """At run time `PerOutput` is `Any`, so it is told from the source."""
    annotation = inspect.signature(function).return_annotation
    if Any in (annotation, *get_args(annotation)):
        written = re.search(r"\) -> (.*):\n", inspect.getsource(function))
        if written and "PerOutput" in written[1]:
            each = "*per output*" if annotation is Any else "*pair, each per output*"
            return each + " or *None*" * written[1].endswith("None")
    return in_words(annotation)
