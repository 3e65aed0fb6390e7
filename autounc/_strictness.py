"""JAX's debugging switches are for the user's code. Ours broadcasts, and computes with NaN.

So every public call runs with those switches off, and turns them on again around the model.
"""

import contextlib
import contextvars
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax

from autounc._keywords import with_keywords_explained

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Class = TypeVar("_Class")

_SWITCHES: tuple[Any, ...] = (
    jax.numpy_rank_promotion,
    jax.numpy_dtype_promotion,
    jax.debug_nans,
    jax.debug_infs,
)
_OFF = ("allow", "standard", False, False)
_users: contextvars.ContextVar[tuple[Any, ...]] = contextvars.ContextVar("users", default=_OFF)


@contextlib.contextmanager
def _switched(wanted: tuple[Any, ...]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for switch, value in zip(_SWITCHES, wanted, strict=True):
            stack.enter_context(switch(value))
        yield


def lenient(function: _Function) -> _Function:
    """Run a function with the switches off."""

    @functools.wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        found = tuple([switch.value for switch in _SWITCHES])
        if found == _OFF:
            return function(*arguments, **keywords)
        token = _users.set(found)
        try:
            with _switched(_OFF):
                return function(*arguments, **keywords)
        finally:
            _users.reset(token)

    return cast(_Function, run)


def as_the_user_set_them() -> contextlib.AbstractContextManager[None]:
    """For the model. A NaN in it is ours to report, as an invalid trial or a `ModelError`."""
    found = _users.get()
    return contextlib.nullcontext() if found == _OFF else _switched((*found[:2], *_OFF[2:]))


def made_lenient(public: Any, home: str) -> Any:
    """A public function, class or module, for the namespace of the module `home`."""
    if inspect.isclass(public):
        return lenient_members(public)
    if inspect.ismodule(public):
        for name in public.__all__:
            setattr(public, name, made_lenient(getattr(public, name), public.__name__))
        return public
    function = lenient(with_keywords_explained(public, home))
    function.__module__ = home  # Pickle looks a function up by its name, and must find this one.
    return function


def lenient_members(cls: type[_Class]) -> type[_Class]:
    """As a decorator, for a class whose objects can be had before its name is looked up."""
    for base in cls.__mro__:
        if not base.__module__.startswith("autounc.") or base in _done:
            continue
        _done.add(base)
        for name, member in list(vars(base).items()):
            if name.startswith("_") and name not in _OPERATORS:
                continue
            if inspect.isfunction(member):
                setattr(base, name, lenient(member))
            elif isinstance(member, property) and member.fget:
                setattr(base, name, member.getter(lenient(member.fget)))
            elif isinstance(member, classmethod):
                setattr(base, name, classmethod(lenient(member.__func__)))
    return cls


_done: set[type] = set()
_OPERATORS = ("__init__", "__getitem__", "__add__", "__radd__", "__sub__", "__or__", "__ror__")
