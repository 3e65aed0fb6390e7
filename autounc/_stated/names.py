"""Names as data. Text is made from them here, and text that a user types is looked up here."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from autounc._arrays import Shape

PARTS = (".real", ".imag")
_WRITTEN = re.compile(r"(.+?)(?:\[([0-9]+(?:,[0-9]+)*)\])?(\.real|\.imag)?", re.DOTALL)


class Name(NamedTuple):
    """The path of an input or an output, with the index of an element and a complex part."""

    path: str
    element: tuple[int, ...] = ()
    part: str = ""

    def __str__(self) -> str:
        where = f"[{','.join(map(str, self.element))}]" if self.element else ""
        return self.path + where + self.part

    @classmethod
    def at(cls, path: str, shape: Shape, is_complex: bool, place: int) -> "Name":
        """The name of one of an array's flat, real elements."""
        element, part = divmod(int(place), 2 if is_complex else 1)
        index = tuple(map(int, np.unravel_index(element, shape))) if shape else ()
        return cls(path, index, PARTS[part] if is_complex else "")

    def places(self, shape: Shape, is_complex: bool) -> range:
        """The inverse of `at`: both parts if none is named, and none if the array lacks it."""
        inside = len(self.element) == len(shape) and all(map(int.__lt__, self.element, shape))
        if not inside or (self.part and not is_complex):
            return range(0)
        step = 2 if is_complex else 1
        first = step * int(np.ravel_multi_index(self.element, shape)) if shape else 0
        both = range(first, first + step)
        return both[PARTS.index(self.part) :][:1] if self.part else both


def readings(text: object) -> list[Name]:
    """The elements and parts that a user's text could mean. The caller knows which exist."""
    if not isinstance(text, str) or not (match := _WRITTEN.fullmatch(text)):
        return []
    path, index, part = match.groups("")
    found = [Name(text.removesuffix(part), (), part)] if part else []
    if index:
        found.append(Name(path, tuple(map(int, index.split(","))), part))
    return [name for name in found if str(name) == text]


def element_names(name: str, shape: Shape, is_complex: bool) -> list[str]:
    """Flat names: `x`, `T[2]`, `A[0,1]`, `z.real`."""
    names = [f"{name}[{','.join(map(str, i))}]" for i in np.ndindex(shape)] if shape else [name]
    return [element + part for element in names for part in PARTS] if is_complex else names


def element_name(name: str, shape: Shape, is_complex: bool, index: int) -> str:
    """One of `element_names`, without making the rest."""
    return str(Name.at(name, shape, is_complex, index))


def set_apart(name: str, is_taken: Callable[[str], object]) -> str:
    """A name that we made, in brackets if it would be taken for another."""
    while is_taken(name):
        name = f"({name})"
    return name
