"""Calling the user's function with named inputs, and explaining its failures."""

import functools
import inspect
import os
import re
import sysconfig
import traceback
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from autounc._arrays import Array, special
from autounc._errors import PACKAGE, InputError, ModelError, listing, suggest
from autounc._joint.joint import Entry, Joint
from autounc._precision import FLOAT32_CURE
from autounc._public_calls import as_the_user_set_them

Model = Callable[..., Any]


def bind(model: Model, joint: Joint) -> Callable[[Mapping[str, Any]], Any]:
    """Check the inputs against the model's parameters; return a call on the inputs' values."""
    call = _by_name(model, joint.parameters)

    def bound(values: Mapping[str, Any]) -> Any:
        with as_the_user_set_them():
            return call(joint.arguments(values))

    return bound


def plain_value(entry: Entry) -> Any:
    """An input's estimate as ordinary Python code expects it."""
    value = np.array(entry.value, dtype=entry.plain_type)
    return value if entry.shape else value.item()


def require_callable(model: object) -> None:
    if not callable(model):
        raise InputError(
            f"The model must be a function, but is a {type(model).__name__}. The model comes "
            "first, then the inputs."
        )


def _by_name(model: Model, names: Collection[str]) -> Callable[[Mapping[str, Any]], Any]:
    require_callable(model)
    try:
        parameters = list(inspect.signature(model).parameters.values())
    except (TypeError, ValueError):
        return lambda values: model(**values)
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    absent = [name for name in named if name not in names]
    missing = [name for name in absent if named[name].default is inspect.Parameter.empty]
    unknown = [name for name in names if name not in named]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    if unknown and not takes_any:
        taken = listing((name for name in names if name in named), most=50)
        leave_out = f"Leave it out, as with inputs.select({taken}), or add it to the model."
        hints = suggest(unknown[0], absent) if absent else "", "" if missing else leave_out
        cure = " ".join(filter(None, hints))
        raise InputError(f"The model has no parameter {unknown[0]!r}. {cure}")
    if missing:
        raise InputError(
            f"The model needs {listing(missing)}, which the inputs lack. Add a distribution, or "
            "a plain number for an exact value."
        )
    positional = [p for p in parameters if p.kind is p.POSITIONAL_ONLY]

    def call(values: Mapping[str, Any]) -> Any:
        rest = dict(values)
        first = [rest.pop(p.name, p.default) for p in positional]
        return model(*first, **rest)

    return call


@functools.cache
def library_folders() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    folders = {paths["stdlib"], paths["purelib"], os.path.dirname(os.path.dirname(jax.__file__))}
    return (PACKAGE, "<frozen", *(folder + os.sep for folder in folders))


def users_line(error: BaseException) -> str:
    """The deepest line of a traceback that is not in a library, as two lines of a message."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(library_folders())]
    if not own:
        return ""
    frame = own[-1]
    where = f"\n  {frame.filename}, line {frame.lineno}"
    return f"{where}:\n    {frame.line}" if frame.line else where


_BLACK_BOX = (
    "Or leave the code as it is, and wrap the whole function or that one step: au.black_box(f)."
)


def raised(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"The model raised {type(error).__name__}: {first_line}{users_line(error)}"


def point_text(inputs: Iterable[tuple[Entry, Array]]) -> str:
    """The flat values of some inputs, for a message."""
    shown = [
        f"{x.name_at(n)}={value:.6g}" for x, flat in inputs for n, value in enumerate(flat[:13])
    ]
    return ", ".join(shown[:12]) + (", …" if len(shown) > 12 else "")


def explained(error: Exception) -> ModelError:
    """What went wrong in the model, where, and the JAX spelling if there is one."""
    where = users_line(error)
    errors = jax.errors
    if isinstance(error, errors.TracerBoolConversionError):
        return ModelError(
            f"The model branches on an input, which JAX cannot follow.{where}\nWrite "
            "jnp.where(condition, a, b) for `if`, jnp.maximum and jnp.minimum for max and min, "
            f"& and | for `and` and `or`, and jax.lax.while_loop for `while`. {_BLACK_BOX}"
        )
    if isinstance(error, errors.TracerIntegerConversionError):
        return ModelError(
            f"The model uses an uncertain input as a count or an index.{where}\nGive that input "
            f"as a plain int, or look the value up with jnp.interp. {_BLACK_BOX}"
        )
    conversions = (errors.TracerArrayConversionError, errors.ConcretizationTypeError)
    if isinstance(error, conversions) or isinstance(error.__cause__, conversions):
        return ModelError(
            f"The model hands an input to code that needs a plain number.{where}\n"
            f"{_jax_spelling(where)} {_BLACK_BOX}"
        )
    if isinstance(error, errors.NonConcreteBooleanIndexError):
        return ModelError(
            f"The model selects elements by a condition on an input.{where}\nKeep the shape "
            f"fixed: jnp.where(condition, x, 0). {_BLACK_BOX}"
        )
    text = str(error)
    if re.search("float32|complex64|int32", text) and re.search("float64|complex128|int64", text):
        return ModelError(f"{raised(error)}\n{FLOAT32_CURE}")
    # Code that was not written for JAX fails on a tracer in many ways.
    is_unported = isinstance(error, TypeError | AttributeError) and re.search("JAX|Tracer", text)
    cure = f"\nWrite it with jax.numpy. {_BLACK_BOX}" if is_unported else ""
    return ModelError(raised(error) + cure)


def _jax_spelling(line: str) -> str:
    renamed = {"fabs": "abs", "pow": "power", "fsum": "sum"}
    for module, name in re.findall(r"\b(math|cmath|np|numpy)\.(\w+)\(", line):
        if hasattr(jnp, spelling := renamed.get(name, name)):
            return f"Write jnp.{spelling} for {module}.{name}, after `import jax.numpy as jnp`."
        if hasattr(special(jnp.zeros(())), name):
            return f"Write jax.scipy.special.{name} for {module}.{name}."
    return "Use jax.numpy and jax.scipy in place of math, NumPy, SciPy and float()."
