"""What surrounds every public call: its doubts are gathered, and JAX's strict switches are off.

Those switches, such as `jax_debug_nans`, are for the user's code. Ours broadcasts and computes with
NaN, so they are on only around the model. For float64 it is the reverse; see `_precision`.
"""

import contextlib
import contextvars
import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar, cast

import jax

from autounc._doubts import GatheredDoubts
from autounc._errors import ModelError, explained_nan, listing, suggest
from autounc._precision import has_float64, host_precision, is_single_host, is_transforming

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
        for switch, value in zip((*_SWITCHES, jax.enable_x64), wanted, strict=False):
            stack.enter_context(switch(value))
        yield


def lenient(function: _Function) -> _Function:
    """Run a function with the switches off, and with float64 if possible."""

    @functools.wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        if not has_float64() and not is_transforming():
            with host_precision(is_single=True):
                return run(*arguments, **keywords)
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
    """The user's switches, for the model. NaN checks stay off, since the methods report NaN."""
    found, is_single = _users.get(), is_single_host()
    if found == _OFF and not is_single:
        return contextlib.nullcontext()
    return _switched((*found[:2], *_OFF[2:], not is_single))


def _public_call(function: _Function, home: str | None = None) -> _Function:
    """`home` is the module of the other public functions, whose keywords may have been meant."""
    relaxed = lenient(function)

    @functools.wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        try:
            with GatheredDoubts():
                return relaxed(*arguments, **keywords)
        except ModelError as error:
            error.args = (explained_nan(str(error)),)
            raise
        except TypeError as error:
            if home and (message := _unknown_keyword(error, function, keywords, home)):
                raise TypeError(message) from None
            raise

    return cast(_Function, run)


def _unknown_keyword(
    error: TypeError, function: Callable[..., Any], keywords: Iterable[str], home: str
) -> str | None:
    """Python's own message with a cure, if the error is about a keyword of this function."""
    known, module = inspect.signature(function).parameters, sys.modules[home]
    for keyword in keywords:
        refusal = f"{function.__name__}() got an unexpected keyword argument {keyword!r}"
        if keyword in known or not str(error).startswith(refusal):
            continue
        options = [name for name, x in known.items() if x.kind is not x.VAR_KEYWORD]
        owners = [
            name
            for name in module.__all__
            if inspect.isfunction(other := getattr(module, name))
            and keyword in inspect.signature(other).parameters
        ]
        elsewhere = f" {keyword}= is an option of {listing(owners)}." if owners else ""
        return f"{refusal}. {suggest(keyword, options)}{elsewhere}"
    return None


def made_public(public: Any, home: str) -> Any:
    """A public function, class or module, for the namespace of the module `home`."""
    if inspect.isclass(public):
        return public_members(public)
    if inspect.ismodule(public):
        for name in public.__all__:
            setattr(public, name, made_public(getattr(public, name), public.__name__))
        return public
    function = _public_call(public, home)
    function.__module__ = home  # Pickle looks a function up by its name, and must find this one.
    return function


def public_members(cls: type[_Class]) -> type[_Class]:
    """As a decorator, for a class whose objects can be had before its name is looked up."""
    for base in cls.__mro__:
        if not base.__module__.startswith("autounc.") or base in _done:
            continue
        _done.add(base)
        for name, member in list(vars(base).items()):
            if name.startswith("_") and name not in _OPERATORS:
                continue
            if inspect.isfunction(member):
                setattr(base, name, _public_call(member))
            elif isinstance(member, property) and member.fget:
                setattr(base, name, member.getter(_public_call(member.fget)))
            elif isinstance(member, classmethod):
                setattr(base, name, classmethod(_public_call(member.__func__)))
    return cls


_done: set[type] = set()
_OPERATORS = ("__init__", "__getitem__", "__add__", "__radd__", "__sub__", "__or__", "__ror__")
