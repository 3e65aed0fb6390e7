"""JAX's debugging switches are for the user's code. Ours broadcasts, and computes with NaN.

So every public call runs with those switches off, and turns them on again around the model.
"""

import contextlib
import contextvars
import functools
import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar, cast

import jax

_Function = TypeVar("_Function", bound=Callable[..., Any])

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


def make_lenient(public: dict[str, Any], names: Iterable[str]) -> None:
    """Wrap the package's public functions, in its own namespace, and its classes' members."""
    for name in names:
        if inspect.isclass(thing := public[name]):
            _wrap_members(thing)
        elif inspect.ismodule(thing):
            make_lenient(vars(thing), thing.__all__)
        else:
            public[name] = lenient(thing)
            # Pickle looks a function up by its name, and must find this one.
            public[name].__module__ = public["__name__"]


def _wrap_members(cls: type) -> None:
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


_done: set[type] = set()
_OPERATORS = ("__init__", "__getitem__", "__add__", "__radd__", "__sub__", "__or__", "__ror__")
