"""A pytree of inputs under one name. Each leaf is an input of its own, named by its path."""

import collections
import dataclasses
import enum
import functools
import re
import types
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, NoReturn

import jax

from autounc._errors import InputError


class Container(enum.Enum):
    DICT = "dict"
    LIST = "list"
    TUPLE = "tuple"
    NAMED_TUPLE = "namedtuple"
    # Anything whose children are attributes, such as a dataclass or an Equinox module.
    OBJECT = "object"


@dataclasses.dataclass(frozen=True, eq=False)
class Static:
    """A leaf that is no number, such as a module's activation function."""

    value: Any

    def __eq__(self, other: object) -> bool:
        plain = isinstance(self.value, str | bytes)
        return isinstance(other, Static) and (
            self.value is other.value or (plain and self.value == other.value)
        )

    def __hash__(self) -> int:
        return hash(type(self.value))


class Unsaved:
    """What stands in a loaded tree for one of the user's objects: its attributes, but no code."""

    __slots__ = ("__dict__", "__path")

    def __init__(self, path: str) -> None:
        self.__path = path

    def __call__(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(self._cure())

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(name if name.startswith("_") else self._cure())

    def _cure(self) -> str:
        root = re.split(r"[.\[]", self.__path)[0]
        return (
            f"{self.__path} comes from a file, which holds its numbers but not its code or static "
            f"fields. Give it those: inputs.with_structure({root}=an_object_like_it)."
        )


@dataclasses.dataclass(frozen=True)
class Tree:
    """How to put a container together. A child is a tree, the name of an input, or static."""

    name: str
    container: Container
    keys: tuple[Any, ...]
    children: tuple["Tree | str | Static", ...]
    # The user's class, or JAX's description of one level. A saved file has neither.
    maker: Any = None

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """Those of the inputs at its leaves."""
        each = (x.names if isinstance(x, Tree) else (x,) for x in self.children)
        return tuple(name for names in each for name in names if isinstance(name, str))

    def subtrees(self) -> Iterator["Tree"]:
        yield self
        for child in self.children:
            yield from child.subtrees() if isinstance(child, Tree) else ()

    def build(self, leaf: Callable[[str], Any]) -> Any:
        items = [
            x.build(leaf) if isinstance(x, Tree) else leaf(x) if isinstance(x, str) else x.value
            for x in self.children
        ]
        if isinstance(self.maker, jax.tree_util.PyTreeDef):
            return self.maker.unflatten(items)
        if self.container is Container.DICT:
            return dict(zip(self.keys, items, strict=True))
        if self.container is Container.NAMED_TUPLE:
            return (self.maker or collections.namedtuple("Parameters", self.keys))(*items)
        if self.container is not Container.OBJECT:
            return tuple(items) if self.container is Container.TUPLE else items
        # A class may check its arguments, or take other ones, so it is not called.
        made = self.maker.__new__(self.maker) if self.maker else Unsaved(self.name)
        for key, item in zip(self.keys, items, strict=True):
            object.__setattr__(made, key, item)
        return made


def taken_apart(
    name: str, given: Any, is_input: Callable[[Any], bool], leaves: dict[str, Any]
) -> Tree | str | Static:
    """The structure of a value. Its inputs are put into `leaves`, under their paths."""
    if is_input(given):
        leaves[name] = given
        return name
    if (level := _one_level(given)) is None:
        return Static(given)
    container, items, maker = level
    children = tuple(
        taken_apart(_path(name, container, key), item, is_input, leaves)
        for key, item in items.items()
    )
    return Tree(name, container, tuple(items), children, maker)


def leaves_under(trees: Iterable[Tree], paths: Collection[str]) -> set[str]:
    """Some names, and those of the inputs at the leaves of the trees that have them."""
    branches = (branch for tree in trees for branch in tree.subtrees() if branch.name in paths)
    return {*paths, *(name for branch in branches for name in branch.names)}


def is_container(given: Any) -> bool:
    return _one_level(given) is not None


def _path(name: str, container: Container, key: Any) -> str:
    if isinstance(key, str) and key.isidentifier():
        return f"{name}.{key}"
    return f"{name}[{key!r}]"


def _one_level(given: Any) -> tuple[Container, dict[Any, Any], Any] | None:
    """JAX would sort the keys of a dict, and takes no dataclass that is not registered."""
    if isinstance(given, Mapping):
        return Container.DICT, dict(given), None
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return Container.NAMED_TUPLE, dict(zip(given._fields, given, strict=True)), type(given)
    if isinstance(given, list | tuple):
        container = Container.LIST if isinstance(given, list) else Container.TUPLE
        return container, dict(enumerate(given)), None
    if isinstance(given, Unsaved):
        return Container.OBJECT, dict(vars(given)), None
    if isinstance(given, types.SimpleNamespace):
        return Container.OBJECT, dict(vars(given)), type(given)
    children, structure = jax.tree.flatten_with_path(given, is_leaf=lambda x: x is not given)
    if given is not None and not jax.tree_util.treedef_is_leaf(structure):
        keys = [
            getattr(path[0], "name", None) or getattr(path[0], "key", n)
            for n, (path, _) in enumerate(children)
        ]
        container = (
            Container.OBJECT if all(isinstance(key, str) for key in keys) else Container.DICT
        )
        return container, dict(zip(keys, (child for _, child in children), strict=True)), structure
    if dataclasses.is_dataclass(given) and not isinstance(given, type):
        items = {field.name: getattr(given, field.name) for field in dataclasses.fields(given)}
        return Container.OBJECT, items, type(given)
    return None
