"""Whatever a user may give as one input, as a description; or a refusal with the cure."""

import dataclasses
import numbers
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from autounc._errors import InputError
from autounc._inputs.assembly import Description
from autounc._inputs.distributions import Normal, from_scipy
from autounc._inputs.foreign.importing import foreign_description
from autounc._inputs.foreign.libraries import expander
from autounc._inputs.labels import axes_of
from autounc._inputs.parameters import is_pint
from autounc._inputs.pint_registry import unit_text
from autounc._inputs.quantity import Quantity, as_quantity, description_of
from autounc._inputs.trees import is_container
from autounc._inputs.written import is_written, read_written


def is_one_input(given: Any) -> bool:
    """Whether this is a leaf of a tree, and not a container or something static."""
    if isinstance(given, jax.Array):
        return not jax.dtypes.issubdtype(given.dtype, jax.dtypes.extended)
    if isinstance(given, str):
        return is_written(given)
    plain = isinstance(given, Quantity | numbers.Number) or is_pint(given) or expander(given)
    return bool(
        plain or _is_scipy(given) or (hasattr(given, "__array__") and not is_container(given))
    )


def is_tree(given: Any) -> bool:
    """A list or tuple is a vector if it holds scalars, or an array if it holds like arrays."""
    if isinstance(given, Quantity | float | np.ndarray) or not is_container(given) or _cure(given):
        return False
    return _even_shape(given) is None


def _even_shape(given: Any) -> tuple[int, ...] | None:
    if isinstance(given, Quantity):
        return None if np.ndim(given.value) else ()
    if not isinstance(given, list | tuple) or hasattr(given, "_fields"):
        return None if is_container(given) else getattr(given, "shape", ())
    shapes = {() if type(item) in (float, int) else _even_shape(item) for item in given}
    (shape, *others) = shapes or [()]
    return None if others or shape is None else (len(given), *shape)


def described(name: str, given: Any) -> Description:
    if isinstance(given, Quantity):
        return description_of(given)
    if isinstance(given, str):
        value, u, unit = read_written(name, given)
        return description_of(Normal(value, u, unit=unit))
    if is_pint(given):
        return dataclasses.replace(described(name, given.magnitude), unit=unit_text(given))
    if _is_scipy(given):
        return description_of(from_scipy(given))
    if cure := _cure(given):
        raise InputError(f"Input {name!r} is a {type(given).__name__}, not a number. {cure}")
    if (items := _objects(given)) is None:
        return description_of(as_quantity(name, given))
    if all(expander(item) or isinstance(item, numbers.Number) for item in items.flat):
        return dataclasses.replace(foreign_description(name, items), axes=axes_of(given))
    if items.ndim != 1:
        raise InputError(
            f"Input {name!r} has distributions in {items.ndim} dimensions. Give one distribution "
            "arrays: Normal(values, uncertainties)."
        )
    each = [Quantity._of(described(f"{name}[{n}]", item)) for n, item in enumerate(items)]
    return dataclasses.replace(description_of(as_quantity(name, each)), axes=axes_of(given))


def _is_scipy(given: object) -> bool:
    return type(given).__module__.startswith("scipy.stats") and hasattr(given, "support")


def holds_inputs(given: Any) -> bool:
    """Whether this is an input of any library, or a list or array that holds one."""
    if isinstance(given, list | tuple):
        return any(map(holds_inputs, given))
    if isinstance(given, float | int | jax.Array):
        return False
    if isinstance(given, str):
        return is_written(given)
    if isinstance(given, Quantity) or is_pint(given) or _is_scipy(given) or expander(given):
        return not is_pint(given) or holds_inputs(given.magnitude)
    kinds = getattr(given, "dtypes", [getattr(given, "dtype", None)])
    kinds = kinds if hasattr(kinds, "__iter__") else [kinds]
    has_objects = any(getattr(kind, "kind", "f") in "OU" for kind in kinds)
    return has_objects and any(map(holds_inputs, np.asarray(given, object).flat))


def _objects(given: Any) -> np.ndarray | None:
    """An array of objects, unless they are all plain numbers."""
    if isinstance(given, list | tuple) and any(map(is_pint, given)):
        return np.fromiter(given, object)
    return np.array(np.asarray(given, object), object) if holds_inputs(given) else None


def _cure(given: Any) -> str | None:
    """For things that hold inputs, or are taken for them."""
    if hasattr(given, "as_inputs"):
        return 'Give its outputs as inputs: result.as_inputs("name") | {other inputs}.'
    if hasattr(given, "monte_carlo"):
        return "Give its outputs as inputs: report.linear.as_inputs() | {other inputs}."
    if hasattr(given, "chi_squared"):
        return "Give its parameters: fit.parameters | {other inputs}."
    if type(given).__module__.startswith("scipy.stats") and hasattr(given, "cov"):
        return "Write MultivariateNormal(mean, covariance)."
    if isinstance(given, type) and issubclass(given, Quantity):
        return f"Call it: {given.__name__}(value, width)."
    if type(given) is dict and {"value", "u"} <= set(given) <= {"value", "u", "unit", "dof"}:
        return "Write Normal(**that_dict)."
    if not (is_one_input(given) or is_container(given) or isinstance(given, Sequence)):
        return (
            "Describe a quantity as Normal(value, u) or the like. Give anything else to the model "
            "directly, with functools.partial."
        )
    return None
