"""What to say when a public function is given a keyword that it lacks."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any

from autounc._errors import listing, suggest


def with_keywords_explained(function: Callable[..., Any], home: str) -> Callable[..., Any]:
    """Python's own `TypeError`, with a cure. `home` is the module of the other public functions."""

    @functools.wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except TypeError as error:
            known = inspect.signature(function).parameters
            refusal = f"{function.__name__}() got an unexpected keyword argument "
            for name in keywords.keys() - known.keys():
                if str(error).startswith(said := f"{refusal}{name!r}"):
                    options = [key for key, x in known.items() if x.kind is not x.VAR_KEYWORD]
                    cure = f"{suggest(name, options)}{_elsewhere(name, home)}"
                    raise TypeError(f"{said}. {cure}") from None
            raise

    return run


def _elsewhere(keyword: str, home: str) -> str:
    module = sys.modules[home]
    public = {name: getattr(module, name) for name in module.__all__}
    owners = [
        name
        for name, other in public.items()
        if inspect.isfunction(other) and keyword in inspect.signature(other).parameters
    ]
    return f" {keyword}= is an option of {listing(owners)}." if owners else ""
